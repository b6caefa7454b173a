"""Section 4 of Huang, Lin and Ardekani (2021), in f64. Its rising bubble has a module of its own."""

from collections.abc import Sequence

import numpy as np

from cases import Check, Findings, Picture
from figures import Chart, charts, maps, phases
from runs import Config, Field, Run, run
from shapes import contour
from sources import HUANG

F64 = {"precision": "f64"}
MOMENTS = [0, 0.25, 0.35, 0.6, 1, 5]


def model(tensions: Sequence[Sequence[float]], eta: float = 0.01) -> Config:
    return {"type": "n-phase", "surface_tensions": tensions, "eta": eta, "mobility": 1e-7}


def inside(depth: str, eta: float = 0.01) -> str:
    return f"tanh(({depth})/{2**0.5 * eta})"


def disc(x: float, y: float, radius: float) -> str:
    return f"{radius} - sqrt((x - {x})^2 + (y - {y})^2)"


def centres(cells: int) -> Field:
    return (np.arange(cells) + 0.5) / cells


def layers(cells: int, level: float, tension: float, flow: Config, eta: float = 0.01) -> Config:
    """Nothing varies along x, so four cells stand for that axis."""
    return {
        "grid": {"cells": [4, cells], "size": [4 / cells, 1], "boundary": ["periodic", "no-flux"]},
        "model": model([[0, tension], [tension, 0]], eta),
        "flow": flow,
        "initial": {"phi1": inside(f"{level} - y", eta)},
        **F64,
    }


def boundary_layer(device: str, cells: int, time: float, eta: float) -> tuple[Field, Field]:
    """Our profile, and the exact one (67) times the smooth share of its phase."""
    solute = {"phases": [1], "diffusivity": 0.1, "density": 1, "viscosity": 1}
    sides = {"bottom": {"velocity": "free-slip", "value": {"a": 1}}, "top": "free-slip"}
    config = layers(cells, 0.7, 1e-12, {"viscosity": 0, "solutes": {"a": solute}, "sides": sides}, eta)
    y, modes = centres(cells), (np.arange(200)[:, None] + 0.5) * np.pi / 0.7
    sharp = 1 - (2 / (0.7 * modes) * np.exp(-0.1 * time * modes**2) * np.sin(modes * y)).sum(axis=0)
    with run(config, device, {"time": {"end": time, "dt": time / (2.5 * cells)}}) as result:
        return np.array(result.final("a")[:, 0]), sharp * (1 + np.tanh((0.7 - y) / (2**0.5 * eta))) / 2


@HUANG.case("diffusion-orders", "4.1, Figures 1 to 4: the orders of a solute's diffusion")
def diffusion_orders(device: str) -> Findings:
    """The errors are against their semi-sharp solution, and an order is the slope over all five grids.
    At t = 1, η is one cell. We allow 0.25 around the orders that they report."""
    sizes, chart = [16, 32, 64, 128, 256], Chart("Cell size", "Error", log="xy")
    for time, orders in ((0.05, (2, 2)), (1, (2, 2.5))):
        pairs = [boundary_layer(device, cells, time, 1 / cells if time == 1 else 0.01) for cells in sizes]
        largest = [np.abs(ours - exact).max() for ours, exact in pairs]
        mean = [np.sqrt(np.square(ours - exact).mean()) for ours, exact in pairs]
        for norm, errors, order in zip(("largest", "mean"), (largest, mean), orders, strict=True):
            chart.lines[f"{norm}, t = {time}"] = (1 / np.array(sizes), errors)
            slope = -np.polyfit(np.log(sizes), np.log(errors), 1)[0]
            yield Check.near(f"The order of the {norm} error at t = {time}", slope, order, 0.25)
    y, (ours, exact) = centres(256), pairs[-1]
    profile = Chart("y", "Amount at t = 1", {"ours": (y, ours)}, {"exact": (y[::8], exact[::8])})
    yield charts("Figures 1 and 2", profile, chart)


@HUANG.case("diffusion-across", "4.2, Figure 5: a solute that crosses an interface, and one that cannot")
def diffusion_across(device: str) -> Findings:
    """At t = 10, against the steady sharp profiles, outside the interface."""
    y, heavy = centres(128), {"density": 50, "viscosity": 1e-4}
    apart = {
        "a": {"phases": [1], "diffusivity": 0.02, **heavy},
        "b": {"phases": [2], "diffusivity": 0.08, **heavy},
    }
    crossing = {"a": {"diffusivity": [0.02, 0.08], **heavy}}
    kinked, panels = np.where(y < 0.3, 1 - 36 / 19 * y, 0.1 - 9 / 19 * (y - 1)), []
    for name, solutes, exact in (("step", apart, np.where(y < 0.3, 1, 0.1)), ("kinked", crossing, kinked)):
        sides = {
            side: {"velocity": "free-slip", "value": {solute: value}}
            for side, solute, value in (("bottom", "a", 1), ("top", list(solutes)[-1], 0.1))
        }
        flow = {"density": [1000, 1], "viscosity": [1e-3, 2e-5], "solutes": solutes, "sides": sides}
        times = [0.1, 0.5, 1, 3, 10]
        keys = {"time": {"end": 10, "dt": 1e-3}, "output.fields": {"times": times}}
        with run(layers(128, 0.3, 0.0728, flow), device, keys) as result:
            profiles = np.sum([result.snapshots(solute)[-len(times) :] for solute in solutes], axis=0)[..., 0]
        error = float(np.abs(profiles[-1] - exact)[np.abs(y - 0.3) > 0.04].max())
        yield Check(f"The error of the {name} profile", error, 0, 0.02)
        lines = {f"t = {time}": (y, own) for time, own in zip(times, profiles, strict=True)}
        panels.append(Chart("y", "Amount", dict(lines), {"steady": (y[::4], exact[::4])}))
    yield charts("Figure 5", *panels)


@HUANG.case("galilean", "4.4, Figures 10 to 12: Galilean invariance", slow=True)
def galilean_invariance(device: str) -> Findings:
    """A moving observer's fields less those of one at rest, over each field's range. A tenth of a phase's
    range is a shift of its interface by 0.28 cells, after a trip of 100. Our step is five times theirs."""
    tensions = [
        [0, 0.04, 0.0728, 0.04],
        [0.04, 0, 0.055, 0.055],
        [0.0728, 0.055, 0, 0.055],
        [0.04, 0.055, 0.055, 0],
    ]
    solutes = {
        "a": {"phases": [2, 4], "diffusivity": [1e-3, 1e-2], "density": 5, "viscosity": 1e-3},
        "b": {"phases": [3, 4], "diffusivity": [1e-1, 1e-2], "density": 1, "viscosity": 1e-2},
    }
    shapes = (disc(0.3, 0.7, 0.15), disc(0.75, 0.6, 0.1), "0.1 - abs(y - 0.3)")
    config = {
        "grid": {"cells": [100, 100], "size": [1, 1]},
        "model": model(tensions),
        "flow": {"density": [1e4, 1e3, 1e2, 1], "viscosity": [1e-3, 1e-1, 1e-2, 1e-4], "solutes": solutes},
        "initial": {f"phi{number}": inside(depth) for number, depth in enumerate(shapes, 1)},
        "time": {"end": 1, "dt": 5e-4},
        **F64,
    }
    spots = {
        "flow.solutes.a.initial": f"{disc(0.5, 0.55, 0.05)} > 0",
        "flow.solutes.b.initial": f"{disc(0.4, 0.3, 0.05)} > 0",
    }
    views, panels = [], {}
    for observer, speed in (("At rest", 0), ("Moving", 1)):
        with run(config, device, {**spots, "flow.initial_velocity": [speed, 0]}) as result:
            views.append({name: np.array(result.final(name)) for name in ("phi1", "phi2", "phi3", "a", "b")})
        panels[f"{observer}: phases"] = phases([(1 + views[-1][f"phi{p}"]) / 2 for p in (1, 2, 3)])
        panels |= {f"{observer}: solute {name}": views[-1][name] / views[0][name].max() for name in "ab"}
    for name, still in views[0].items():
        yield Check(
            f"The change of {name}", float(np.abs(views[1][name] - still).max() / np.ptp(still)), 0, 0.1
        )
    yield maps("Figure 10, at t = 1", panels, 3)


@HUANG.case("shear-layer", "4.5, Figures 13 to 15: mass, momentum and energy in a shear layer", slow=True)
def shear_layer(device: str) -> Findings:
    """They give no end, so we take t = 2. Their E_T is `total_energy` plus `solute_energy`, which is E_C."""
    eta = 1 / (30 * 2**0.5)
    layer = inside("0.25 - abs(y - 0.5)", eta)
    solute = {
        "initial": "abs(y - 0.5) > 0.375",
        "phases": [2],
        "diffusivity": 1e-3,
        "density": 20,
        "viscosity": 1e-3,
    }
    flow = {"density": [10, 1], "viscosity": [1e-2, 1e-3], "initial_velocity": [layer, "0.05*sin(2*pi*x)"]}
    config = {
        "grid": {"cells": [128, 128], "size": [1, 1]},
        "model": model([[0, 0.1], [0.1, 0]], eta),
        "flow": {**flow, "solutes": {"a": solute}},
        "initial": {"phi1": layer},
        "time": {"end": 2, "dt": 0.1 / 128},
        "output": {"diagnostics": {"every": 1 / 64}},
        **F64,
    }
    momenta, energies, of_solute = (
        Chart("t", "Change of the momentum along x"),
        Chart("t", "Energy"),
        Chart("t", "E_C"),
    )
    for force in ("balanced", "conservative"):
        with run(config, device, {"flow.force": force}) as result:
            name, (time, along) = f"{force.title()} force", result.history("momentum_x")
            yield Check(f"{name}: the drift of a phase or solute", result.mass_drift(["phi1", "a"]), 0, 1e-12)
            share = max(result.drift("momentum_x"), result.drift("momentum_y")) / abs(along[0])
            most = 1e-11 if force == "conservative" else 0.0025
            yield Check(f"{name}: the drift of the momentum, over its size", share, 0, most)
            component = result.column("solute_energy")
            total = result.column("total_energy") + component
            yield Check(f"{name}: the largest rise of E_T", float(np.diff(total).max()), -np.inf, 0)
            yield Check(f"{name}: the largest rise of E_C", float(np.diff(component).max()), -np.inf, 0)
            momenta.lines[force], of_solute.lines[force] = (time, along - along[0]), (time, component)
            energies.lines[f"E_T, {force}"] = (time, total)
            energies.lines[f"E_K, {force}"] = result.history("kinetic_energy")
    yield charts("Figures 14 and 15", momenta, energies, of_solute)


def film_strip(caption: str, result: Run, names: Sequence[str], solute: str) -> Picture:
    frames = zip(MOMENTS, *(result.snapshots(name) for name in names), strict=True)
    panels = {f"t = {time}": phases([(1 + phi) / 2 for phi in fields]) for time, *fields in frames}
    amounts = zip(MOMENTS, result.snapshots(solute), strict=True)
    return maps(caption, panels | {f"Solute at {time}": own for time, own in amounts}, len(MOMENTS))


@HUANG.case("falling-drop", "4.6, Figures 16 and 17: a miscible drop falls into a pool", slow=True)
def falling_drop(device: str) -> Findings:
    """The preset `falling-drop`. They find the amounts kept, and the solute even at the end."""
    with run("falling-drop", device, {**F64, "output.fields": {"times": MOMENTS}}) as result:
        yield Check("The drift of a phase or solute", result.mass_drift(["phi1", "salt"]), 0, 1e-10)
        share = (1 + result.final("phi1")) / 2
        pool = result.final("salt")[share > 0.5] / share[share > 0.5]
        yield Check(
            "The solute's deviation in the pool, over its mean", float(pool.std() / pool.mean()), 0, 0.1
        )
        yield film_strip("Figure 16", result, ["phi1"], "salt")


def wall_angle(first: Field, second: Field, third: Field) -> float:
    """In the water, by a parabola through its interface with the oil, within 12 cells of the right wall."""
    x, y = contour(0.5 + (first - second) / 4, third < -0.5)
    near = x > first.shape[1] - 12
    return float(90 - np.degrees(np.arctan(np.polyfit(x[near] - first.shape[1], y[near], 2)[1])))


@HUANG.case(
    "contact-lines",
    "4.7, Figures 18 to 20a: falling drops with moving contact lines",
    cause="The state at t = 5 is not at rest. The pool still sloshes, and on a wall with no slip the contact line "
    "follows only by diffusion. They show the angle in a picture, and print no measured value.",
    slow=True,
)
def contact_lines(device: str) -> Findings:
    """The preset `drops-contact-lines`, at their mobility. The angle is that of a parabola through the
    interface, within 12 cells of the wall."""
    with run("drops-contact-lines", device, {**F64, "output.fields": {"times": MOMENTS}}) as result:
        drift = result.mass_drift(["phi1", "phi2", "a", "b", "c"])
        yield Check("The drift of a phase or solute", drift, 0, 1e-10)
        angle = wall_angle(*(result.final(f"phi{p}") for p in (1, 2, 3)))
        yield Check.near("The angle in the water at t = 5", angle, 135, 5)
        yield film_strip("Figure 18, with the solute of the water drop", result, ["phi2", "phi1"], "a")
