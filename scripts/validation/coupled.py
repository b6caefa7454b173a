"""Systems with heat, charge, strain or obstacles: PFHub's benchmarks 3, 4 and 6, and related presets."""

import math

import numpy as np

from cases import Check, Findings
from runs import run
from shapes import crossing_distance
from sources import LAWS, PFHUB


@PFHUB.case(
    "pfhub-3a",
    "3a: a dendrite",
    cause="The grid weakens the anisotropy. At a quarter of the spacing, the tip is within about 1 %.",
    slow=True,
)
def pfhub_dendrite(device: str) -> Findings:
    """The expected values are from single solutions, and were not held against PFHub's uploads. That at t
    = 100 is for our spacing of 0.8, and that at t = 1500 for an unstated one. [Adaptive
    grids](../adaptive.md#measured) has the tip at a spacing of 0.2."""
    with run("pfhub-3a", device, {"output.fields": {"times": [100, 1500]}}) as result:
        yield Check.within("pfhub-3a: energy at t = 0", result.column("energy")[0], 2.1222e6, 1e-4)
        early, late = (
            crossing_distance(field[0], level=0, spacing=0.8) for field in result.snapshots("phi")[-2:]
        )
    yield Check.within("pfhub-3a: tip at t = 100", early, 35.0, 0.02)
    yield Check.within("pfhub-3a: tip at t = 1500", late, 265, 0.03)


@PFHUB.case("pfhub-4a", "4a: a strained precipitate", slow=True)
def pfhub_precipitate(device: str) -> Findings:
    """The expected values are from a single solution, and were not held against PFHub's uploads."""
    with run("pfhub-4a", device, {}) as result:
        yield Check.within("pfhub-4a: last energy", result.column("energy")[-1], 13.01, 0.02)
        yield Check.within("pfhub-4a: elastic energy", result.column("elastic_energy")[-1], 4.39, 0.02)
        radius = crossing_distance(result.final("eta")[200, 200:], level=0.5, spacing=1)
    yield Check.within("pfhub-4a: radius along x", radius, 23.7, 0.02)


@PFHUB.case("pfhub-6a", "6a: a charged species")
def pfhub_charges(device: str) -> Findings:
    """The expected values are from an independent f64 cosine solver."""
    with run("pfhub-6a", device, {}) as result:
        energies = result.energies()
    for time, energy in {0: 183.08, 5: 172.83, 20: 145.97, 100: 130.42, 400: 103.84}.items():
        yield Check.within(f"pfhub-6a: energy at t = {time}", energies[time], energy, 0.005)


@LAWS.case("alloy", "Zener's growing plate")
def alloy_front(device: str) -> Findings:
    """Zener's plate: a front that diffusion controls is at 2λ√(Dt), where √π·λ·exp(λ²)·erfc λ is the supersaturation."""
    supersaturation = (0.26 - 0.1) / (0.9 - 0.1)
    # Solve for λ by fixed-point iteration.
    growth_constant = 0.0
    for _ in range(50):
        growth_constant = supersaturation / (
            math.sqrt(math.pi) * math.exp(growth_constant**2) * math.erfc(growth_constant)
        )
    keys = {
        "grid": {"cells": [2048], "size": [1024], "boundary": "no-flux"},
        "initial": {"c": "if(x < 10, precipitate, c0)", "eta": "x < 10"},
        "time.end": 4e4,
        "output.diagnostics": {"times": [1e4]},
    }
    with run("alloy-kks", device, keys) as result:
        early, late = result.column("eta_mass")[-2:]
    # The mass of η is the plate's thickness. With D = 1, 2√(Dt) grows by 200 between the last two rows.
    yield Check.within("alloy-kks: a plate's growth constant", (late - early) / 200, growth_constant, 0.02)


@LAWS.case("copolymer", "The lamellae of a copolymer")
def copolymer_lamellae(device: str) -> Findings:
    """Sharp lamellae of period D have the energy 2σ/D + αD²/384 per length, with σ = 1/3. It is least at D³ = 128/α."""
    alpha = 1e-4
    periods = [90, 110, 130]
    energies = []
    for period in periods:
        keys = {
            "grid": {"cells": [4 * period], "size": [period]},
            "parameters.alpha": alpha,
            "initial.c": f"0.5 + 0.5*tanh(8*sin(2*pi*x/{period}))",
        }
        with run("ohta-kawasaki", device, keys) as result:
            energies.append(result.column("energy")[-1] / period)
    curvature, slope, _ = np.polyfit(periods, energies, 2)
    yield Check.within("ohta-kawasaki: best period", -slope / (2 * curvature), (128 / alpha) ** (1 / 3), 0.03)
    yield Check.within("ohta-kawasaki: energy", energies[1], 2 / 330 + alpha * 110**2 / 384, 0.02)


@LAWS.case("strained-shapes", "Square and rafted precipitates", slow=True)
def strained_shapes(device: str) -> Findings:
    """The mean of sin² 2θ over the interfaces is ½ for circles, and 0 for squares along the soft axes.
    Stiffer precipitates with a positive misfit lie along a tension, and across a compression."""
    facing = {"x": "dx(c)^2", "y": "dy(c)^2", "diagonal": "4*dx(c)^2*dy(c)^2/(grad2(c) + 1e-9)"}
    integrals = {"output.integrals": {f"facing_{name}": formula for name, formula in facing.items()}}
    with run("strained-precipitates", device, integrals) as result:
        x, y, diagonal = (result.column(f"facing_{name}")[-1] for name in facing)
    yield Check("strained-precipitates: mean of sin² 2θ", diagonal / (x + y), 0, 0.4)
    for stress, low, high in ((4, 0.75, 1), (-4, 0, 0.25)):
        with run("rafting", device, {**integrals, "parameters.stress": stress}) as result:
            x, y = (result.column(f"facing_{name}")[-1] for name in "xy")
        yield Check(f"rafting at a stress of {stress}: interface along y", x / (x + y), low, high)


@LAWS.case("cylinder", "Flow past a cylinder", slow=True)
def cylinder(device: str) -> Findings:
    """Schäfer and Turek (1996), cases 2D-1 and 2D-2. The preset's cylinder is a staircase of 20 cells
    across, so we allow 5 %. Their own bands are 0.2 % for the pressure and 0.6 % for the length."""
    # Case 2D-1 is steady. Rows 39 and 40 lie on either side of the cylinder's centre.
    with run("flow-past-obstacles", device, {"parameters.U": 0.3, "time.end": 12}) as result:
        pressure = result.final("p")[39:41].mean(axis=0)
        velocity = result.final("u")[39:41].mean(axis=0)
    # The cylinder covers columns 30 to 49. Extrapolate the pressure by half a cell to its surface.
    front, back = 1.5 * pressure[[29, 50]] - 0.5 * pressure[[28, 51]]
    yield Check.within("cylinder at Re = 20: pressure difference", front - back, 0.1174, 0.05)
    eddy_length = crossing_distance(-velocity[50:], level=0, spacing=0.005)
    yield Check.within("cylinder at Re = 20: length of the eddies", eddy_length, 0.0847, 0.05)

    # Case 2D-2 sheds vortices. Their period is the time between upward zero crossings of v in the wake.
    interval = 0.01
    probe = {"wake": "v*((x - 0.5)^2 + (y - 0.2)^2 < 0.02^2)"}
    keys = {"output.integrals": probe, "output.diagnostics": {"every": interval}}
    with run("flow-past-obstacles", device, keys) as result:
        time = result.column("time")[-250:]
        wake = result.column("wake")[-250:]
    rises = np.flatnonzero((wake[:-1] < 0) & (wake[1:] >= 0))
    crossing_times = time[rises] - interval * wake[rises] / (wake[rises + 1] - wake[rises])
    period = float(np.diff(crossing_times).mean())
    # The diameter is 0.1, and the mean inflow 1.
    yield Check.within("cylinder at Re = 100: Strouhal number", 0.1 / period, 0.3, 0.05)
