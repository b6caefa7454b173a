"""Angles at a wall, and where three phases meet."""

from collections.abc import Iterator

import numpy as np

from runs import Check, run
from shapes import circle, contour


def sessile_drops(device: str) -> Iterator[Check]:
    for angle in (45, 90, 135):
        with run("sessile-drop", device, {"parameters.angle": angle}) as result:
            drop = result.final("c")
            height, radius = circle(contour(drop), drop.shape[1] / 2)
        yield Check.near(f"sessile drop at {angle}°", np.degrees(np.arccos(-height / radius)), angle, 3)


def triple_junction(device: str) -> Iterator[Check]:
    """Yang, Lee and Kim (2021), section 4.1."""
    void = np.inf
    for s in (0, 18, 25):
        with run("triple-junction", device, {"model.vacuum_reduction": s}) as result:
            below, last = result.final("c3"), float(result.column("void_area")[-1])
            # By symmetry, each lower interface is an arc that meets a side wall at a right angle.
            _, radius = circle(contour(below, result.final("c2") < 0.01), 0)
            angle = 2 * np.degrees(np.arccos(below.shape[1] / 2 / radius))
            drift = max(result.drift(f"c{phase}_mass") for phase in (1, 2, 3))
        yield Check(f"junction, s = {s}: void area, below the last", last, 0, void)
        yield Check.near(f"junction, s = {s}: angle of c3", angle, 120, 5)
        yield Check(f"junction, s = {s}: drift of a mass", drift, 0, 1e-6)
        void = last
