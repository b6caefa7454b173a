"""Section 5 of Boyer and Minjeaud, and their boundary conditions."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cases import Check, Findings
from figures import Chart, charts, maps, mirrored, phases
from runs import Config, Field, run
from sources import BOYER_MINJEAUD

# The half of their box that symmetry leaves, with four cells in an interface.
HALF = {
    "grid": {"cells": [160, 240], "size": [0.4, 0.6], "origin": [0, -0.3], "boundary": "no-flux"},
    "parameters.width": 0.01,
    "output.diagnostics": {"every": 0.1},
}
PARTIAL = {"model.surface_tensions": [1, 0.8, 0.4]}
TOTAL = {"model.surface_tensions": [1, 1, 3], "model.lambda": 21}


@dataclass
class Lens:
    time: Field
    energy: Field
    fractions: Field

    def lag(self, reference: "Lens", start: float = 0) -> float:
        """The largest difference of the energy, over the reference's whole fall."""
        return float(
            np.abs(self.energy - reference.energy)[self.time >= start].max() / np.ptp(reference.energy)
        )

    def picture(self) -> Field:
        return mirrored(phases(list(self.fractions)))


def spread(device: str, keys: Config, scheme: str, dt: float) -> Lens:
    with run("lens", device, {**HALF, **keys, "time": {"end": 5, "scheme": scheme, "dt": dt}}) as result:
        return Lens(*result.history("energy"), np.array([result.final(f"c{i}") for i in (1, 2, 3)]))


@BOYER_MINJEAUD.case(
    "lens-schemes", "5.1, Figures 5.1 and 5.2: three schemes under partial spreading", slow=True
)
def partial_spreading(device: str) -> Findings:
    """The half of their box that symmetry leaves. The paper has lost the lens's radius, and we take 0.1. A lag is
    the largest difference of the energy from that of `implicit` at their shortest step, over its whole fall.
    They find `implicit` the same at all three steps, for which we allow 5 %."""
    steps, schemes = (0.1, 0.01, 0.005), ("implicit", "semi-implicit", "convex-concave")
    lenses = {(scheme, dt): spread(device, PARTIAL, scheme, dt) for scheme in schemes for dt in steps}
    lags = {key: own.lag(lenses["implicit", steps[-1]]) for key, own in lenses.items()}
    for dt in steps:
        yield Check(f"The lag of implicit at {dt}", lags["implicit", dt], 0, 0.05)
        for better, scheme in pairwise(schemes):
            yield Check(f"The lag of {scheme} at {dt}", lags[scheme, dt], lags[better, dt], np.inf)
    shrinks = all(lags[scheme, 0.1] > lags[scheme, 0.01] > lags[scheme, 0.005] for scheme in schemes)
    yield Check.holds("Each lag shrinks with the step", shrinks)
    yield Check(
        "The largest rise of an energy", max(np.diff(own.energy).max() for own in lenses.values()), -np.inf, 0
    )
    panels = (
        Chart(
            "t",
            f"Energy, {scheme}",
            {f"Δt = {dt}": (lenses[scheme, dt].time, lenses[scheme, dt].energy) for dt in steps},
        )
        for scheme in schemes
    )
    yield charts("Figure 5.1", *panels)
    yield maps(
        "Figure 5.2", {f"{scheme}, Δt = {dt}": own.picture() for (scheme, dt), own in lenses.items()}, 3
    )


@BOYER_MINJEAUD.case(
    "total-spreading",
    "5.2, Figures 5.3 and 5.4: total spreading",
    cause="The scheme holds the drop back while it lifts off, in the first unit of time. After that the energies agree, and so do the last shapes. They judge by a plot.",
    slow=True,
)
def total_spreading(device: str) -> Findings:
    """As 5.1, with `semi-implicit`. Their Λ = 7 is a `lambda` of 21. They find the limit reached from a step
    of 0.005, for which we allow 5 %. Their other schemes fail at these steps. Ours retry a step in halves, so
    there is nothing to compare."""
    lenses = {dt: spread(device, TOTAL, "semi-implicit", dt) for dt in (0.01, 0.005, 0.001)}
    yield Check(
        "The largest rise of an energy", max(np.diff(own.energy).max() for own in lenses.values()), -np.inf, 0
    )
    yield Check.shown("The lag at 0.01, behind 0.001", lenses[0.01].lag(lenses[0.001]))
    yield Check("The lag at 0.005", lenses[0.005].lag(lenses[0.001]), 0, 0.05)
    yield Check.shown("The same from t = 1 on", lenses[0.005].lag(lenses[0.001], 1))
    for dt, own in lenses.items():
        # Where they touch, each is ½.
        yield Check(
            f"The drop's contact with the lower liquid at {dt}",
            float(4 * own.fractions[1:].prod(axis=0).max()),
            0,
            0.1,
        )
    yield charts(
        "Figure 5.3",
        Chart("t", "Energy", {f"Δt = {dt}": (own.time, own.energy) for dt, own in lenses.items()}),
    )
    yield maps("Figure 5.4", {f"Δt = {dt}": own.picture() for dt, own in lenses.items()})


@BOYER_MINJEAUD.case("held-patch", "(2.3): values held on part of a side")
def held_patch(device: str) -> Findings:
    """They prove an energy law with such a wall, and show no run. We hold the drop's phase on a patch of the
    bottom that is wider than the drop, so that the drop spreads to its edge."""
    drop = "(1 + tanh(100*(0.1 - sqrt(x^2 + y^2))))/2"
    config = {
        "grid": {"cells": [60, 40], "size": [0.3, 0.2], "boundary": "no-flux"},
        "model": {"type": "ternary", "surface_tensions": [1, 0.8, 0.4], "epsilon": 0.02, "mobility": 1e-4},
        "walls": {"bottom": {"where": "x < 0.15", "value": {"c1": 0, "c2": 0}}},
        "initial": {"c3": drop, "c2": f"(1 - {drop})*(1 + tanh(100*(x - 0.24)))/2"},
        "output": {"diagnostics": {"every": 0.05}},
    }
    panels = {}
    for scheme in ("implicit", "semi-implicit", "convex-concave"):
        with run(config, device, {"time": {"end": 5, "dt": 0.05, "scheme": scheme}}) as result:
            fractions = [result.final(f"c{i}") for i in (1, 2, 3)]
            on_wall, panels[scheme] = 1.5 * fractions[2][0] - 0.5 * fractions[2][1], phases(fractions)
            yield Check(
                f"{scheme}: the largest rise of the energy",
                np.diff(result.column("energy")).max(),
                -np.inf,
                0,
            )
            yield Check(f"{scheme}: the drift of the drop's mass", result.drift("c3_mass") / 0.06, 0, 1e-6)
            yield Check.near(f"{scheme}: the mean of c3 on the patch", float(on_wall[:30].mean()), 1, 0.05)
            yield Check.near(f"{scheme}: the mean of c3 beside it", float(on_wall[36:].mean()), 0, 0.05)
    yield maps("The patch is the left half of the bottom", panels)
