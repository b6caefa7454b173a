"""Runs spinodal, and reads what it wrote."""

import csv
import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.floating]


@dataclass
class Check:
    """One of our values, and the interval that it must lie in."""

    what: str
    found: float
    low: float
    high: float

    @classmethod
    def near(cls, what: str, found: float, expected: float, margin: float) -> "Check":
        return cls(what, found, expected - margin, expected + margin)

    @property
    def passes(self) -> bool:
        return self.low <= self.found <= self.high


@dataclass
class Run:
    folder: Path

    def final(self, name: str) -> Field:
        field: Field = np.load(self.folder / "final" / f"{name}.npy", mmap_mode="r")
        return field

    def energies(self) -> dict[float, float]:
        with (self.folder / "diagnostics.csv").open(newline="") as table:
            rows = csv.DictReader(table)
            return {float(row["time"]): float(row["energy"]) for row in rows}


@contextmanager
def run(preset: str, device: str, overrides: dict[str, object]) -> Iterator[Run]:
    with tempfile.TemporaryDirectory() as folder:
        command = [os.environ["SPINODAL"], "run", preset, "--out", folder]
        for key, value in {"output.frames": False, "plan": "default", **overrides}.items():
            command += ["--set", f"{key}={json.dumps(value)}"]
        quiet = {**os.environ, "RUST_LOG": "warn"}
        subprocess.run([*command, "--device", device], check=True, stdout=subprocess.DEVNULL, env=quiet)
        yield Run(Path(folder))
