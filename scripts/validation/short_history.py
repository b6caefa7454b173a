"""Whether late fields are as accurate when a GPU keeps the last change in 16 bits.

Only large and simple runs do that. So each problem is repeated side by side until its grid is large, which
leaves its reference solution as it is. The same run on the CPU device keeps the change in full.
"""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cases import Check, Findings
from problems import LARGE_BINARY, PROBLEMS, Problem
from runs import Config, run
from sources import ENGINE

# The cells along each side from which a run counts as large.
LARGE_SIDE = 256
# The last is the tightest tolerance at which the change is shortened.
TOLERANCES = (1e-2, 1e-3, 5e-4)
# By how much the rounding may raise the error and the work.
ALLOWED_RATIO = 1.15


@dataclass(frozen=True)
class Units:
    """What the unit of each quantity of a problem stands for."""

    field: float = 1.0
    length: float = 1.0
    time: float = 1.0


# A concentration in mol/m³, with cells of a nanometre and an energy density in J/m³.
SI = Units(field=2e4, length=1e-9, time=1e-3)
ENERGY_DENSITY = 1e8
BINARY_IN_SI: Config = {
    "type": "cahn-hilliard",
    "potential": f"{ENERGY_DENSITY}*(c/{SI.field})^2*(1 - c/{SI.field})^2",
    "kappa": ENERGY_DENSITY * (SI.length / SI.field) ** 2,
    "mobility": (SI.field * SI.length) ** 2 / (ENERGY_DENSITY * SI.time),
}


def work_and_error(
    problem: Problem, model: Config, units: Units, device: str, overrides: Config
) -> tuple[int, float]:
    """The rate evaluations of the repeated problem, and the error of its first repetition."""
    repeats = math.ceil(LARGE_SIDE / problem.cells)
    side = repeats * problem.cells
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder, f"{name}.npy") for name in problem.means}
        for path, field in zip(files.values(), problem.initial(), strict=True):
            np.save(path, units.field * np.tile(field, (repeats, repeats)))
        config = {
            "grid": {"cells": [side] * 2, "size": [side * units.length] * 2},
            "model": model,
            "initial": {name: {"file": str(path)} for name, path in files.items()},
            "time": {"end": problem.end * units.time},
        }
        with run(config, device, {"output.diagnostics": False, **overrides}) as result:
            last = np.array([result.final(name)[: problem.cells, : problem.cells] for name in files], float)
            return result.evaluations(), problem.error(last / units.field)


@ENGINE.case("short-history", "The last change in 16 bits", slow=True)
def short_history(_: str) -> Findings:
    """This compares the two devices, whichever is asked for."""
    simple = [problem for problem in [*PROBLEMS, LARGE_BINARY] if not problem.flow.mobility]
    variants = [(problem.title, problem, problem.model, Units()) for problem in simple]
    variants.append(("Binary, in SI units", PROBLEMS[0], BINARY_IN_SI, SI))

    for title, problem, model, units in variants:
        for tolerance in TOLERANCES:
            time = {"time.tolerance": tolerance}
            full_work, full_error = work_and_error(problem, model, units, "cpu", time)
            work, error = work_and_error(problem, model, units, "gpu", time)
            label = f"{title}, at {tolerance:.0e}"
            yield Check.shown(f"{label}: the error on the CPU", full_error)
            yield Check(f"{label}: the GPU's error over that", error / full_error, 0, ALLOWED_RATIO)
            yield Check(f"{label}: the GPU's work over the CPU's", work / full_work, 0, ALLOWED_RATIO)
