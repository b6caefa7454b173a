"""Draws each scheme's error against its rate evaluations. `scripts/work-precision` starts it."""

import subprocess
import sys
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from problems import PROBLEMS, Problem
from runs import Config

TOLERANCES = {
    "multistep": [1e-2, 1e-3, 1e-4, 1e-5],
    "etdrk2": [1e-2, 1e-3, 1e-4],
    "bdf2": [1e-2, 1e-3, 1e-4],
}
# The others have fixed steps, so many to a run.
STEPS = {
    **dict.fromkeys(["imex1", "ssav1", "ssav2"], (2000, 8000, 32000)),
    **dict.fromkeys(["midpoint", "implicit", "semi-implicit", "convex-concave"], (1000, 4000)),
}
FOR_TERNARY_ALONE = ["semi-implicit", "convex-concave"]
IMPLICIT = ["bdf2", "midpoint", "implicit", *FOR_TERNARY_ALONE]
SCHEMES = [*TOLERANCES, *STEPS]


def settings(problem: Problem, scheme: str) -> Iterator[Config]:
    if scheme in TOLERANCES:
        yield from ({"scheme": scheme, "tolerance": tolerance} for tolerance in TOLERANCES[scheme])
    elif scheme not in FOR_TERNARY_ALONE or problem.model["type"] == "ternary":
        yield from ({"scheme": scheme, "dt": problem.end / steps} for steps in STEPS[scheme])


def curve(problem: Problem, scheme: str) -> Iterator[tuple[int, float]]:
    problem = problem.with_stencils() if scheme in IMPLICIT else problem
    for time in settings(problem, scheme):
        try:
            evaluations, error = problem.attempt("cpu", time, "f64")
        except subprocess.CalledProcessError:
            print(f"{problem.title:36} {time} failed", flush=True)
            continue
        print(f"{problem.title:36} {evaluations:7} {error:8.1e} {time}", flush=True)
        yield evaluations, error


def main(path: str) -> None:
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    *panels, spare = np.ravel(figure.subplots(2, 3, sharex=True, sharey=True))
    for panel, problem in zip(panels, PROBLEMS, strict=True):
        for index, scheme in enumerate(SCHEMES):
            if points := list(curve(problem, scheme)):
                panel.loglog(
                    *zip(*points, strict=True), "o-", color=f"C{index}", linewidth=1 if index else 3, ms=4
                )
        # Twice the reference's step gives an upper bound on its own error.
        panel.axhline(problem.error(problem.reference(coarsening=2)), color="black", linestyle=":")
        panel.set_title(f"{problem.title}\n{problem.cells}², t = {problem.end:g}", fontsize=10)
        panel.set_ylim(1e-5, 2)
        panel.grid(alpha=0.3)
    keys = [Line2D([], [], color=f"C{index}", marker="o", label=name) for index, name in enumerate(SCHEMES)]
    keys.append(Line2D([], [], color="black", linestyle=":", label="the reference at twice its step"))
    spare.legend(handles=keys, loc="center", frameon=False)
    spare.set_axis_off()
    figure.supxlabel("Rate evaluations")
    figure.supylabel("Error of the last field, over its deviation")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1])
