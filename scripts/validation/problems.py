"""Coarsening problems, each stated once for the engine and once for the reference solver."""

import hashlib
import inspect
import os
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import etdrk4
from etdrk4 import GradientFlow, Reals
from runs import Config, run


@dataclass(frozen=True)
class Problem:
    title: str
    model: Config
    flow: GradientFlow
    # The mean of each unknown.
    means: dict[str, float]
    cells: int
    end: float
    # The reference's step.
    dt: float

    def with_stencils(self) -> "Problem":
        """As the implicit schemes solve it. Other derivatives would grow another pattern from the same noise."""
        return self if self.flow.mobility else replace(self, flow=replace(self.flow, has_stencils=True))

    def initial(self) -> Reals:
        noise = np.random.default_rng(1).uniform(-0.05, 0.05, (len(self.means), self.cells, self.cells))
        return np.asarray(np.array(list(self.means.values()))[:, None, None] + noise)

    def reference(self, coarsening: int = 1) -> Reals:
        """The last field. It takes minutes, so it is kept for as long as these sources stay the same."""
        sources = inspect.getsource(etdrk4) + inspect.getsource(sys.modules[__name__])
        name = f"{self.title}{coarsening}{self.flow.has_stencils}"
        key = hashlib.sha256((sources + name).encode()).hexdigest()[:16]
        path = Path(os.environ.get("CARGO_TARGET_DIR", "target"), "references", f"{key}.npy")
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, etdrk4.solve(self.flow, self.initial(), self.end, coarsening * self.dt))
        return np.asarray(np.load(path))

    def error(self, field: Reals) -> float:
        """As a share of the deviation from the mean."""
        reference = self.reference()
        deviation = reference - reference.mean(axis=(1, 2), keepdims=True)
        return float(np.linalg.norm(field - reference) / np.linalg.norm(deviation))

    def attempt(self, device: str, time: Config, precision: str = "f32") -> tuple[int, float]:
        """The engine's rate evaluations and its error, with these keys of `time`."""
        with tempfile.TemporaryDirectory() as folder:
            files = {name: Path(folder, f"{name}.npy") for name in self.means}
            for path, field in zip(files.values(), self.initial(), strict=True):
                np.save(path, field)
            config = {
                "grid": {"cells": [self.cells] * 2},
                "model": self.model,
                "initial": {name: {"file": str(path)} for name, path in files.items()},
                "time": {"end": self.end, **time},
                "precision": precision,
            }
            with run(config, device, {"output.diagnostics": False}) as result:
                return result.evaluations(), self.error(
                    np.array([result.final(name) for name in files], float)
                )


def double_well(c: Reals) -> Reals:
    return 2 * c * (1 - c) * (1 - 2 * c)


def three_wells(c: Reals) -> Reals:
    """Boyer et al. (2009), (8), with equal tensions and ε = 4."""
    slopes = double_well(np.stack([c[0], c[1], 1 - c[0] - c[1]]))
    return np.asarray(1.5 * (slopes - slopes.mean(axis=0))[:2])


def flory_huggins(c: Reals) -> Reals:
    return np.log(c / (1 - c)) + 2.8 * (1 - 2 * c)


def degenerate(c: Reals) -> Reals:
    return np.maximum(c * (1 - c), 0)


BINARY: Config = {"type": "cahn-hilliard"}
BLEND: Config = {
    **BINARY,
    "potential": "c*log(c) + (1 - c)*log(1 - c) + 2.8*c*(1 - c)",
    "kappa": 2,
    "mobility": "c*(1 - c)",
}
HALF = {"c": 0.5}
LARGE_BINARY = Problem("Binary, 192²", BINARY, GradientFlow(double_well, 1), HALF, 192, 1e4, 0.25)
PROBLEMS = [
    Problem("Binary", BINARY, GradientFlow(double_well, 1), HALF, 64, 2000, 0.125),
    Problem(
        "Ternary",
        {"type": "ternary", "epsilon": 4},
        GradientFlow(three_wells, 3),
        {"c1": 1 / 3, "c2": 1 / 3},
        64,
        2000,
        0.125,
    ),
    Problem(
        "Flory–Huggins, mobility c(1 − c)",
        BLEND,
        GradientFlow(flory_huggins, 2, mobility=degenerate),
        HALF,
        64,
        5000,
        0.125,
    ),
    Problem(
        "Polynomial wells, mobility c(1 − c)",
        {**BINARY, "mobility": "c*(1 - c)"},
        GradientFlow(double_well, 1, mobility=degenerate),
        HALF,
        64,
        1e4,
        0.25,
    ),
    Problem(
        "Allen–Cahn", {"type": "allen-cahn"}, GradientFlow(double_well, 1, False), HALF, 128, 200, 0.0625
    ),
]
