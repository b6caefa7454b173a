"""Ji, Yang and Zhang: the errors of their Table 3, and the patterns of their section 4.2."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from runs import Check, Field, run

UNIT_STEP = 1.25e-5
REFERENCE_STEP = 1e-6
MULTIPLES = [32, 16, 8, 4, 2, 1]
TABLE_3 = {
    "phi1, maximum": [1.5077e-7, 7.5075e-8, 3.7275e-8, 1.8280e-8, 8.8792e-9, 4.2269e-9],
    "phi1, L2": [3.6982e-6, 1.8461e-6, 9.1999e-7, 4.5713e-7, 2.2628e-7, 1.1070e-7],
    "phi2, maximum": [1.0005e-6, 4.9805e-7, 2.4727e-7, 1.2116e-7, 5.8679e-8, 2.7773e-8],
    "phi2, L2": [2.4457e-5, 1.2206e-5, 6.0813e-6, 3.0185e-6, 1.4908e-6, 7.2600e-7],
    "r": [1.5126e-5, 7.5351e-6, 3.7442e-6, 1.8499e-6, 9.0298e-7, 4.2965e-7],
}
# One of the nine periods in their box, with the same spacing and a cell on each maximum.
CELLS = 86
PERIOD = {"cells": [CELLS] * 2, "size": [64 / 3] * 2, "origin": [-32 / 3 / CELLS] * 2}


def solve(device: str, scheme: str, dt: float) -> Field:
    """phi1, phi2 and r of the whole box, stacked."""
    overrides = {"grid": PERIOD, "time.scheme": scheme, "time.dt": dt, "output.diagnostics.count": 2}
    with run("hydrogel-accuracy", device, overrides) as result:
        r = np.sqrt(9 * result.column("modified_energy")[-1])
        return np.stack([result.final("phi1"), result.final("phi2"), np.full((CELLS, CELLS), r)])


def norms(error: Field) -> list[float]:
    largest = np.abs(error).max(axis=(1, 2))
    l2 = 64 * np.sqrt(np.square(error).mean(axis=(1, 2)))
    return [largest[0], l2[0], largest[1], l2[1], largest[2]]


def hydrogel_errors(device: str) -> Iterator[Check]:
    # Software Vulkan does the two longest steps.
    multiples = MULTIPLES if device == "cpu" else MULTIPLES[:2]
    exact = solve("cpu", "ssav2", 4e-5)
    errors = [solve(device, "ssav1", multiple * UNIT_STEP) - exact for multiple in multiples]
    # Their reference is itself of first order, which our shortest step shows the size of.
    of_reference = errors[-1] * REFERENCE_STEP / (multiples[-1] * UNIT_STEP)
    for column, (multiple, error) in enumerate(zip(multiples, errors, strict=True)):
        for found, (name, row) in zip(norms(error - of_reference), TABLE_3.items(), strict=True):
            yield Check.within(f"hydrogel: {name} error at {multiple} dt", found, row[column], 0.05)
    first = np.log2(norms(errors[0])[2] / norms(errors[-1])[2]) / (len(errors) - 1)
    yield Check.near("hydrogel: order of ssav1", first, 1, 0.05)
    coarse, fine = (norms(solve(device, "ssav2", dt) - exact)[2] for dt in (4e-3, 2e-3))
    yield Check.near("hydrogel: order of ssav2", np.log2(coarse / fine), 2, 0.1)


def region_sizes(inside: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The cells in each connected region of a periodic grid."""
    labels = np.where(inside, np.arange(1, inside.size + 1).reshape(inside.shape), 0)
    while True:
        around = [np.roll(labels, step, axis) for step in (1, -1) for axis in (0, 1)]
        spread = np.maximum.reduce([labels, *around]) * inside
        if np.array_equal(spread, labels):
            return np.unique(labels[inside], return_counts=True)[1]
        labels = spread


def hydrogel_patterns(device: str) -> Iterator[Check]:
    for preset in ["hydrogel-balls", "hydrogel-network"]:
        with run(preset, device, {}) as result:
            gel = result.final("phi3") < 0.5
        pieces, pores = region_sizes(gel), region_sizes(~gel)
        # Balls float in one body of water, and a network encloses its pores.
        many, one = (pieces, pores) if preset == "hydrogel-balls" else (pores, pieces)
        yield Check(f"{preset}: separate balls or pores", len(many), 8, np.inf)
        yield Check(f"{preset}: share of the matrix in one piece", one.max() / one.sum(), 0.99, 1)
