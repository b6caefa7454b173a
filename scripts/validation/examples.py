"""The presets of docs/examples.md, each in a set-up that has an exact result."""

import math

import numpy as np

from cases import Check, Findings
from figures import Chart, charts
from runs import run
from shapes import contour, fit_circle
from sources import LAWS

# The surface tension of `cahn-hilliard` with its default potential, and the presets' κ of 2.25.
TENSION = math.sqrt(2 * 2.25) / 6


@LAWS.case("porous-imbibition", "Imbibition", slow=True)
def imbibition(device: str) -> Findings:
    """`porous-imbibition` with one straight pore, against the law of Washburn (1921). That law leaves out the
    friction at the contact lines. Under a pressure that balances the capillary one, the meniscus must rest."""
    width, length, viscosity = 24, 192, 0.3

    def speed(angle: float, pressure: float) -> float:
        overrides = {
            "grid.cells": [length, 32],
            "mask": f"abs(y - 16) < {width / 2}",
            "definitions": {},
            "flow.viscosity": viscosity,
            "parameters": {"angle": angle, "pressure": pressure},
            "time.end": 3000,
        }
        with run("porous-imbibition", device, overrides) as result:
            times, volumes = result.history("c_mass")
        is_late = times > times[-1] / 2
        return float(np.polyfit(times[is_late], volumes[is_late], 1)[0]) / width

    capillary_pressure = 2 * TENSION * math.cos(math.radians(45)) / width
    speed_per_pressure = width**2 / (12 * viscosity * length)
    washburn = speed_per_pressure * (0.01 + capillary_pressure)
    yield Check.within("speed of a meniscus at 45°", speed(45, 0.01), washburn, 0.1)
    at_rest = speed(135, capillary_pressure) / (speed_per_pressure * capillary_pressure)
    yield Check.near("speed at 135° under the capillary pressure, over that of one fluid", at_rest, 0, 0.05)


@LAWS.case("battery-particle", "A battery particle at a constant current")
def battery_particle(device: str) -> Findings:
    """The filling must rise at the current I. At a high current the particle stays uniform, and its voltage is
    −μ − 2·asinh(I/2J), with the exchange current J = (1 − c)·exp(μ/2) (Bai, Cogswell and Bazant 2011)."""
    chart = Chart("mean filling", "voltage, in kT/e")
    for current in (0.05, 2.5):
        with run("battery-particle", device, {"parameters.I": current, "time.end": "0.8/I"}) as result:
            filling = result.column("c_mass") / 1.2**2
            voltage = result.column("voltage_min")
            spread = result.column("c_max") - result.column("c_min")
        chart.lines[f"I = {current}"] = (filling, voltage)
        yield Check.within(f"charge at I = {current}", filling[-1] - filling[0], 0.8, 1e-3)
        if current < 1:
            yield Check.holds(f"two phases at I = {current}", bool(spread.max() > 0.9))
        else:
            potential = np.log(filling / (1 - filling)) + 4.5 * (1 - 2 * filling)
            exchange = (1 - filling) * np.exp(potential / 2)
            uniform = -potential - 2 * np.arcsinh(current / (2 * exchange))
            chart.marks["a uniform particle"] = (filling[::10], uniform[::10])
            # The noise of the initial state has died away by then.
            error = np.abs(voltage - uniform)[filling > 0.2].max()
            yield Check.near(f"largest error of the voltage at I = {current}", error, 0, 0.01)
    yield charts("The voltage of a particle as it fills", chart)


@LAWS.case(
    "wetting-fillers",
    "Contact angles on a filler",
    slow=True,
    cause="The contact line sticks to the steps of the staircase, and stops short of its angle. The error falls as the interface gets wider: at 5.7 cells it is 2° at 60° and at 135°, but still 5° at 30°.",
)
def filler_angles(device: str) -> Findings:
    """`wetting-fillers` with one filler and one drop on it. Each angle is that between the filler and a circle
    fitted to the drop, against Young's. The drops end at different slopes of the cells' staircase."""
    filler_radius, centre = 36, (80, 56)
    y, x = np.mgrid[0:176, 0:160] + 0.5
    is_clear_of_filler = np.hypot(x - centre[0], y - centre[1]) > filler_radius + 4.5

    def measured_angle(angle: float, kappa: float) -> float:
        overrides = {
            "grid.cells": [160, 176],
            "mask": f"(x - {centre[0]})^2 + (y - {centre[1]})^2 > {filler_radius}^2",
            "model.kappa": kappa,
            "parameters.angle": angle,
            "initial.c": f"(1 - tanh((sqrt((x - {centre[0]})^2 + (y - {centre[1] + 45})^2) - 32)/2.12))/2",
            "time.end": 3e5,
        }
        with run("wetting-fillers", device, overrides) as result:
            height, radius = fit_circle(contour(result.final("c"), is_clear_of_filler), centre[0])
        cosine = (filler_radius**2 + radius**2 - (height - centre[1]) ** 2) / (2 * filler_radius * radius)
        return float(np.degrees(np.arccos(cosine)))

    for angle in (30, 45, 60, 90, 120, 135):
        yield Check.near(f"drop on a filler at {angle}°", measured_angle(angle, 2.25), angle, 3)
    for angle in (45, 120):
        yield Check.shown(
            f"the same at {angle}°, with an interface of only 2.8 cells", measured_angle(angle, 1), angle
        )


@LAWS.case("two-mode-crystal", "A square crystal")
def square_crystal(device: str) -> Findings:
    """One crystal of `two-mode-crystal`, against the two-mode approximation of Wu, Adland and Karma (2010).
    That minimises the energy of ψ = ψ₀ + 2A(cos x + cos y) + 4B·cos x·cos y."""
    undercooling, density = 0.15, -0.18
    y, x = (np.mgrid[0:32, 0:32] + 0.5) * np.pi / 4
    shapes = np.array([2 * (np.cos(x) + np.cos(y)), 4 * np.cos(x) * np.cos(y)])

    # Both shapes have no gradient energy, so steepest descent needs only the polynomial.
    expected = np.array([0.1, 0.05])
    for _ in range(2000):
        psi = density + np.tensordot(expected, shapes, 1)
        expected -= 0.1 * (shapes * (psi**3 - undercooling * psi)).mean(axis=(1, 2))

    overrides = {
        "grid": {"cells": [32, 32], "size": ["8*pi", "8*pi"]},
        "initial.psi": "density + 0.1*(cos(x) + cos(y)) + 0.01*noise()",
    }
    with run("two-mode-crystal", device, overrides) as result:
        found = (shapes * result.final("psi")).mean(axis=(1, 2)) / 4
    for name, amplitude, approximation in zip("AB", found, expected, strict=True):
        yield Check.within(f"amplitude {name}", amplitude, approximation, 0.02)
