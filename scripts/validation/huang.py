"""Section 4 of Huang, Lin and Ardekani (2021), in f64."""

from collections.abc import Iterator, Sequence

import numpy as np

from runs import Check, Config, Run, run
from shapes import contour

F64 = {"precision": "f64"}


def model(tensions: Sequence[Sequence[float]], eta: float = 0.01) -> Config:
    return {"type": "n-phase", "surface_tensions": tensions, "eta": eta, "mobility": 1e-7}


def inside(depth: str, eta: float = 0.01) -> str:
    return f"tanh(({depth})/{2**0.5 * eta})"


def disc(x: float, y: float, radius: float) -> str:
    return f"{radius} - sqrt((x - {x})^2 + (y - {y})^2)"


def largest_drift(result: Run, fields: Sequence[str]) -> float:
    return max(result.drift(f"{name}_mass") for name in fields)


def layers(cells: int, level: float, tension: float, flow: Config) -> Config:
    """Nothing varies along x, so four cells stand for that axis."""
    return {
        "grid": {"cells": [4, cells], "size": [4 / cells, 1], "boundary": ["periodic", "no-flux"]},
        "model": model([[0, tension], [tension, 0]]),
        "flow": flow,
        "initial": {"phi1": inside(f"{level} - y")},
        **F64,
    }


def boundary_layer_error(device: str, cells: int) -> float:
    solute = {"phases": [1], "diffusivity": 0.1, "density": 1, "viscosity": 1}
    sides = {"bottom": {"velocity": "free-slip", "value": {"a": 1}}, "top": "free-slip"}
    config = layers(cells, 0.7, 1e-12, {"viscosity": 0, "solutes": {"a": solute}, "sides": sides})
    y, modes = (np.arange(cells) + 0.5) / cells, (np.arange(200)[:, None] + 0.5) * np.pi / 0.7
    exact = (y < 0.7) * (1 - (2 / (0.7 * modes) * np.exp(-0.005 * modes**2) * np.sin(modes * y)).sum(axis=0))
    with run(config, device, {"time": {"end": 0.05, "dt": 0.05 / (2.5 * cells)}}) as result:
        return float(np.abs(result.final("a")[:, 0] - exact).max())


def diffusion_problems(device: str) -> Iterator[Check]:
    errors = {cells: boundary_layer_error(device, cells) for cells in (32, 64, 128, 256)}
    for cells in list(errors)[1:]:
        yield Check.near(
            f"4.1: order up to {cells} cells", np.log2(errors[cells // 2] / errors[cells]), 2, 0.15
        )

    y, heavy = (np.arange(128) + 0.5) / 128, {"density": 50, "viscosity": 1e-4}
    apart = {
        "a": {"phases": [1], "diffusivity": 0.02, **heavy},
        "b": {"phases": [2], "diffusivity": 0.08, **heavy},
    }
    crossing = {"a": {"diffusivity": [0.02, 0.08], **heavy}}
    kinked = np.where(y < 0.3, 1 - 36 / 19 * y, 0.1 - 9 / 19 * (y - 1))
    for name, solutes, exact in (("step", apart, np.where(y < 0.3, 1, 0.1)), ("kinked", crossing, kinked)):
        sides = {
            side: {"velocity": "free-slip", "value": {solute: value}}
            for side, solute, value in (("bottom", "a", 1), ("top", list(solutes)[-1], 0.1))
        }
        flow = {"density": [1000, 1], "viscosity": [1e-3, 2e-5], "solutes": solutes, "sides": sides}
        with run(layers(128, 0.3, 0.0728, flow), device, {"time": {"end": 20, "dt": 4e-3}}) as result:
            profile = sum(result.final(solute)[:, 0] for solute in solutes)
        error = float(np.abs(profile - exact)[np.abs(y - 0.3) > 0.04].max())
        yield Check(f"4.2: the {name} profile, outside the interface", error, 0, 0.02)


def two_setups(device: str) -> Iterator[Check]:
    paper = {"model.mobility": 1e-7, "flow.mixing": "arithmetic", "time": {"end": 1, "dt": 1e-3}, **F64}
    solutes = {
        "a": {"initial": 1, "phases": [1], "diffusivity": 0.01, "density": 0.5, "viscosity": 0.05},
        "b": {"initial": 0.5, "phases": [2], "diffusivity": 0.05, "density": 1600, "viscosity": 14},
    }
    with run("rising-bubble-2", device, paper) as result:
        pure = result.column("rise_velocity")
    diluted = {"flow.density": [0.5, 200], "flow.viscosity": [0.05, 3], "flow.solutes": solutes}
    with run("rising-bubble-2", device, {**paper, **diluted}) as result:
        difference = float(np.abs(result.column("rise_velocity") - pure).max())
        unevenness = float(np.abs(result.final("a") - (1 + result.final("phi1")) / 2).max())
    yield Check("4.3: rise velocity, Setup 2 less Setup 1", difference, 0, 1e-8)
    yield Check("4.3: a uniform solute's unevenness", unevenness, 0, 1e-10)


def galilean_invariance(device: str) -> Iterator[Check]:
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
    views = []
    for speed in (0, 1):
        with run(config, device, {**spots, "flow.initial_velocity": [speed, 0]}) as result:
            views.append({name: np.array(result.final(name)) for name in ("phi1", "phi2", "phi3", "a", "b")})
    for name, still in views[0].items():
        difference = float(np.abs(views[1][name] - still).max() / np.ptp(still))
        # A tenth of a phase's range is a shift of its interface by 0.28 cells, after a trip of 100.
        yield Check(f"4.4: {name}, moving less still, over its range", difference, 0, 0.1)


def shear_layer(device: str) -> Iterator[Check]:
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
    for force in ("balanced", "conservative"):
        with run(config, device, {"flow.force": force}) as result:
            yield Check(
                f"4.5, {force}: drift of a phase or solute", largest_drift(result, ["phi1", "a"]), 0, 1e-11
            )
            momentum = max(result.drift("momentum_x"), result.drift("momentum_y"))
            # The paper finds 0.25 % with the balanced force.
            allowed = 1e-11 if force == "conservative" else 0.0025 * abs(result.column("momentum_x")[0])
            yield Check(f"4.5, {force}: drift of the momentum", momentum, 0, allowed)
            rise = float(np.diff(result.column("total_energy")).max())
            yield Check(f"4.5, {force}: largest rise of the energy", rise, -np.inf, 0)


def falling_drop(device: str) -> Iterator[Check]:
    with run("falling-drop", device, F64) as result:
        yield Check.near("4.6: the last time", result.column("time")[-1], 5, 0)
        yield Check("4.6: drift of a phase or solute", largest_drift(result, ["phi1", "salt"]), 0, 1e-10)


def contact_lines(device: str) -> Iterator[Check]:
    with run("drops-contact-lines", device, F64) as result:
        yield Check.near("4.7: the last time", result.column("time")[-1], 5, 0)
        yield Check(
            "4.7: drift of a phase or solute",
            largest_drift(result, ["phi1", "phi2", "a", "b", "c"]),
            0,
            1e-10,
        )
        x, y = contour(0.5 + (result.final("phi1") - result.final("phi2")) / 4, result.final("phi3") < -0.5)
    # The slope at the wall, of a parabola through the interface beside it. The water lies below.
    near = x > 128 - 12
    slope = np.polyfit(x[near] - 128, y[near], 2)[1]
    yield Check.near("4.7: the angle in the water", 90 - np.degrees(np.arctan(slope)), 135, 5)
