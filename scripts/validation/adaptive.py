"""Adaptive grids beside the uniform grid of their finest cells, and beside published results."""

import numpy as np

from bubbles import HYSING
from cases import Check, Findings
from coupled import crossing
from lens import angles
from runs import Config, Run, run
from sources import ENGINE

BARE = {"output.diagnostics": {"count": 2}, "output.final": False}
# The preset's interface of 2.8 cells, with a mobility that falls with the square of its width.
FINE_BUBBLE = {"grid.cells": [512, 1024], "parameters.eta": 1 / 512, "model.mobility": 3e-6 / 16}


def ratio(key: str, uniform: Run, refined: Run) -> float:
    return uniform.recorded(key) / refined.recorded(key)


def drop(cells: list[int], levels: int, radius: float, steps: int) -> Config:
    squares = " + ".join(f"({axis} - {count / 2})^2" for axis, count in zip("xyz", cells, strict=False))
    return {
        "grid": {"cells": cells, "adaptive": {"levels": levels}},
        "model": {"type": "cahn-hilliard", "potential": "c^2*(1 - c)^2", "kappa": 1, "mobility": 1},
        "initial": {"c": f"(1 + tanh(({radius} - sqrt({squares}))/sqrt(2)))/2"},
        "time": {"end": 0.1 * steps, "dt": 0.1},
    }


@ENGINE.case("adaptive-lens", "A lens", slow=True)
def refined_lens(device: str) -> Findings:
    """Table 6 of Boyer, Lapuerta, Minjeaud and Piar. Its end is long before the lens has its angles."""
    with run("lens-adaptive", device, {"output.diagnostics": {"count": 21}}) as result:
        cells = float(result.column("active_cells").mean())
        yield Check("lens: active cells", cells, 0, 176**2, 30032)
        yield Check("lens: evaluations of the rate", result.evaluations(), 0, np.inf)
        drift = max(result.drift(f"c{i}_mass") / result.column(f"c{i}_mass")[0] for i in (1, 2, 3))
        yield Check("lens: largest drift of a mass", drift, 0, 1e-6)
    with run("lens-adaptive", device, {"time.end": 1}) as result:
        yield from angles(result, "lens at t = 1", (1, 0.6, 0.6))


@ENGINE.case("adaptive-wide-lens", "A lens at 8192²", slow=True)
def wide_lens(device: str) -> Findings:
    grid = {"cells": [8192, 8192], "size": [0.6, 0.6], "origin": [-0.3, -0.3], "boundary": "no-flux"}
    keys = {**BARE, "grid": grid, "parameters.width": 6 * 0.6 / 8192, "time": {"end": 3e-7}}
    with (
        run("lens", device, keys) as uniform,
        run("lens", device, {**keys, "grid.adaptive.levels": 6}) as refined,
    ):
        share = refined.column("active_cells").max() / 8192**2
        yield Check("lens at 8192^2: share of the cells", share, 0, 0.1)
        yield Check("lens at 8192^2: share of the memory", refined.peak_bytes / uniform.peak_bytes, 0, 0.2)
        yield Check("lens at 8192^2: times faster", ratio("wall_seconds", uniform, refined), 2, np.inf)
        energies = [result.column("energy")[-1] for result in (refined, uniform)]
        yield Check.within("lens at 8192^2: energy", energies[0], energies[1], 0.01)


@ENGINE.case("adaptive-bubble", "A bubble's speed-up", slow=True)
def refined_bubble(device: str) -> Findings:
    """The uniform grid would take a quarter of an hour to the end, so this stops early."""
    keys = {**BARE, **FINE_BUBBLE, "time.end": 0.15}
    with (
        run("rising-bubble-1", device, keys) as uniform,
        run("rising-bubble-1", device, {**keys, "grid.adaptive.levels": 4}) as refined,
    ):
        yield Check("bubble at 512x1024: times faster", ratio("wall_seconds", uniform, refined), 3, np.inf)


@ENGINE.case("adaptive-hysing", "Hysing's bubble", slow=True)
def refined_hysing(device: str) -> Findings:
    """The benchmark has a sharp interface, so the width is ours to choose. The thinner one drags on the grid."""
    (velocity, _), (centroid, _) = HYSING[1]
    for cells in (1, 2):
        keys = {**FINE_BUBBLE, "grid.adaptive.levels": 4, "output.diagnostics.every": 0.01}
        keys |= {"parameters.eta": cells / 512, "model.mobility": 3e-6 * (cells / 4) ** 2}
        with run("rising-bubble-1", device, keys) as result:
            name, fastest = f"bubble at 512x1024, eta {cells}/512", result.column("rise_velocity").max()
            yield Check.within(f"{name}: highest velocity", fastest, velocity, 0.003)
            yield Check.within(f"{name}: last centroid", result.column("centroid")[-1], centroid, 0.003)
            drift = result.drift("phi1_mass") / abs(result.column("phi1_mass")[0])
            yield Check(f"{name}: drift of the mass", drift, 0, 1e-6)


@ENGINE.case("adaptive-dendrite", "A dendrite's speed-up", slow=True)
def refined_dendrite(device: str) -> Findings:
    with (
        run("pfhub-3a", device, {}) as uniform,
        run("pfhub-3a", device, {"grid.adaptive.levels": 4}) as refined,
    ):
        yield Check("pfhub-3a: times faster", ratio("wall_seconds", uniform, refined), 3, np.inf)
        tips = [crossing(result.final("phi")[0], 0, 0.8) for result in (refined, uniform)]
        yield Check.within("pfhub-3a: tip beside the uniform grid's", tips[0], tips[1], 0.01)


@ENGINE.case("adaptive-pfhub-3a", "A finer dendrite", slow=True)
def converged_dendrite(device: str) -> Findings:
    with run("dendrite-adaptive", device, {}) as result:
        tip = crossing(result.final("phi")[0], 0, 0.2)
    yield Check.within("pfhub-3a at a spacing of 0.2: tip at t = 1500", tip, 265, 0.03)


@ENGINE.case("adaptive-drop", "A drop in 1024³", slow=True)
def refined_drop(device: str) -> Findings:
    with run(drop([1024] * 3, 5, 256, 10), device, BARE) as result:
        yield Check("drop of radius 256 in 1024^3: GB", result.peak_bytes / 1e9, 0, 4)
        yield Check("drop of radius 256 in 1024^3: drift of the mass", result.drift("c_mass") / 7e7, 0, 1e-6)


@ENGINE.case("adaptive-scaling", "The cost of an interface", slow=True)
def refined_scaling(device: str) -> Findings:
    with (
        run(drop([32768] * 2, 9, 1200, 60), device, BARE) as small,
        run(drop([32768] * 2, 9, 12000, 60), device, BARE) as large,
    ):
        tenfolds = large.column("active_cells")[-1] / small.column("active_cells")[-1] / 10
        time, memory = ratio("wall_seconds", large, small), large.peak_bytes / small.peak_bytes
        yield Check("ten times the active cells: times the time", time / tenfolds, 0, 12)
        yield Check("ten times the active cells: times the memory", memory / tenfolds, 0, 12)
