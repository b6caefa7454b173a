"""Runs spinodal, and reads what it wrote."""

import csv
import json
import os
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.floating]
UNADORNED = {"output.frames": False, "output.checkpoint": False, "plan": "default"}


@dataclass
class Check:
    """One of our values, and the interval that it must lie in."""

    what: str
    found: float
    low: float
    high: float
    published: float | None = None

    @classmethod
    def near(cls, what: str, found: float, expected: float, margin: float) -> "Check":
        return cls(what, found, expected - margin, expected + margin, expected)

    @classmethod
    def within(cls, what: str, found: float, expected: float, share: float) -> "Check":
        return cls.near(what, found, expected, share * abs(expected))

    @property
    def passes(self) -> bool:
        return self.low <= self.found <= self.high


@dataclass
class Run:
    folder: Path

    def final(self, name: str) -> Field:
        field: Field = np.load(self.folder / "final" / f"{name}.npy", mmap_mode="r")
        return field

    def column(self, name: str) -> NDArray[np.float64]:
        with (self.folder / "diagnostics.csv").open(newline="") as table:
            return np.array([float(row[name]) for row in csv.DictReader(table)])

    def energies(self) -> dict[float, float]:
        return dict(zip(self.column("time"), self.column("energy"), strict=True))

    def snapshots(self, name: str) -> list[Field]:
        return [np.load(path) for path in sorted((self.folder / "fields").glob(f"{name}_*.npy"))]


@contextmanager
def run(preset: str, device: str, overrides: Mapping[str, object]) -> Iterator[Run]:
    with tempfile.TemporaryDirectory() as folder:
        command = [os.environ["SPINODAL"], "run", preset, "--out", folder]
        for key, value in {**UNADORNED, **overrides}.items():
            command += ["--set", f"{key}={json.dumps(value)}"]
        quiet = {**os.environ, "RUST_LOG": "error"}
        subprocess.run([*command, "--device", device], check=True, stdout=subprocess.DEVNULL, env=quiet)
        yield Run(Path(folder))
