"""The parameter sets of Sharma and Tierra, sections 4.2 and 4.3, in boxes of a few wavelengths."""

from collections.abc import Iterator

import numpy as np

from runs import Check, Field, run

BASE = {"beta": 1.0, "g0": -4.0, "g2": 1.0, "lambda": 0.1}
CHANGES: list[dict[str, float]] = [
    {},
    *({"beta": value} for value in (10.0, 100.0)),
    *({"g2": value} for value in (10.0, 100.0)),
    *({"g0": value} for value in (0.0, -10.0, -25.0)),
    *({"lambda": value} for value in (0.05, 0.01)),
    *({"beta": value, "lambda": 1 / value} for value in (20, 50)),
]
IN_3D = {"beta": 5, "lambda": 0.01}
MOBILITY = 0.1
CELLS_PER_WAVE = 20
# The run lasts this many growth times of the fastest mode, unless the paper's ends sooner.
GROWTH_TIMES = 60


def short_wave_share(phi: Field) -> float:
    """The share of the variance in waves of under four cells."""
    power = np.abs(np.fft.fftn(phi - phi.mean())) ** 2
    frequency = np.sqrt(sum(f**2 for f in np.meshgrid(*map(np.fft.fftfreq, phi.shape), indexing="ij")))
    return float(power[frequency > 0.25].sum() / power.sum())


def check_set(device: str, changes: dict[str, float], waves: list[int]) -> Iterator[Check]:
    model = {**BASE, **changes}
    drive = max(-model["g0"], 4)
    k2 = drive / (2 * model["lambda"])
    size = [2 * np.pi / np.sqrt(k2) * count for count in waves]
    drop = "tanh((W - sqrt((x {0} 1.2*W)^2 + (y {0} 0.9*W)^2 + z^2))/(0.15*W))"
    overrides = {
        "grid": {
            "cells": [CELLS_PER_WAVE * n for n in waves],
            "size": size,
            "origin": [-s / 2 for s in size],
        },
        "parameters.W": size[0] / 5,
        "initial.phi": f"({drop.format('+')} - {drop.format('-')})/2",
        "time.end": min(0.5, GROWTH_TIMES / (MOBILITY * k2**2 * drive / 2)),
        **{f"model.{key}": value for key, value in model.items()},
    }
    with run("microemulsion-2d", device, overrides) as result:
        energy, mass = result.column("energy"), result.column("phi_mass")
        unresolved = short_wave_share(result.final("phi"))
    name = f"{len(waves)}D, " + (", ".join(f"{key} {value:g}" for key, value in changes.items()) or "base")
    yield Check(f"{name}: largest rise over the drop", np.diff(energy).max() / np.ptp(energy), -1, 1e-5)
    yield Check(f"{name}: drift of the mean", np.ptp(mass) / np.prod(size), 0, 1e-6)
    yield Check(f"{name}: variance in short waves", unresolved, 0, 1e-3)


def microemulsion_parameters(device: str) -> Iterator[Check]:
    for changes in CHANGES:
        yield from check_set(device, changes, [5, 5])
    yield from check_set(device, IN_3D, [3, 3, 1])
