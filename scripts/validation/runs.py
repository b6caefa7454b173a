"""Runs spinodal, and reads what it wrote."""

import csv
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.floating]
Config = Mapping[str, object]
PRESETS = Path(__file__).parents[2] / "configs"
# What the engine says goes to this file, beside the run's folder.
LOG_NAME = "log.txt"
# The exit status of a run that has reached its wall limit.
STOPPED = 130
UNADORNED = {"output.frames": False, "output.checkpoint": False, "plan": "default"}


@dataclass
class Log:
    # Where finished runs stay, if anywhere.
    kept: Path | None = None
    # The grids that the present case has run on.
    grids: list[list[int]] = field(default_factory=list)

    def note(self, cells: list[int]) -> None:
        if cells not in self.grids:
            self.grids.append(cells)


LOG = Log()


@dataclass
class Run:
    folder: Path
    peak_bytes: int

    def final(self, name: str) -> Field:
        values: Field = np.load(self.folder / "final" / f"{name}.npy", mmap_mode="r")
        return values

    def record(self) -> Any:
        return json.loads((self.folder / "run.json").read_text("utf-8"))

    def recorded(self, key: str) -> float:
        return float(self.record()[key])

    def has_failed(self) -> bool:
        """Whether it started, and then stopped with an error."""
        return (self.folder / "run.json").exists() and self.record()["status"] == "failed"

    def has_finished(self) -> bool:
        return bool(self.record()["status"] == "finished")

    def warnings(self) -> list[str]:
        return [
            line
            for line in (self.folder.parent / LOG_NAME).read_text("utf-8").splitlines()
            if line.lstrip().startswith("WARN")
        ]

    def evaluations(self) -> int:
        return int(self.recorded("rate_evaluations"))

    def column(self, name: str) -> NDArray[np.float64]:
        with (self.folder / "diagnostics.csv").open(newline="") as table:
            return np.array([float(row[name]) for row in csv.DictReader(table)])

    def drift(self, name: str) -> float:
        """The furthest that a column strays from its first value."""
        values = self.column(name)
        return float(np.abs(values - values[0]).max())

    def mass_drift(self, fields: Sequence[str]) -> float:
        return max(self.drift(f"{name}_mass") for name in fields)

    def history(self, name: str) -> tuple[Field, Field]:
        return self.column("time"), self.column(name)

    def energies(self) -> dict[float, float]:
        return dict(zip(self.column("time"), self.column("energy"), strict=True))

    def snapshots(self, name: str) -> list[Field]:
        return [np.load(path) for path in sorted((self.folder / "fields").glob(f"{name}_*.npy"))]


@cache
def engine_checksum() -> str:
    return hashlib.sha256(Path(os.environ["SPINODAL"]).read_bytes()).hexdigest()


@contextmanager
def workplace(description: object) -> Iterator[Path]:
    """A folder for one piece of work. If work is kept, the same description gives the same folder again."""
    if LOG.kept is None:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder)
    else:
        place = LOG.kept / hashlib.sha256(repr(description).encode()).hexdigest()[:20]
        place.mkdir(parents=True, exist_ok=True)
        yield place


def launch(command: list[str], log: Path) -> int:
    """Returns the peak of its memory, in bytes."""
    quiet = {**os.environ, "RUST_LOG": "warn"}
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors, env=quiet) as process,
    ):
        # Only this way of waiting tells the memory of one child.
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return 1024 * usage.ru_maxrss


@contextmanager
def run(
    config: str | Config,
    device: str,
    overrides: Config,
    launcher: Sequence[str] = (),
    may_fail: bool = False,
    wall_limit: str | None = None,
) -> Iterator[Run]:
    """`config` is a preset's name, or a whole config. A run that reaches its `wall_limit` counts as failed."""
    text = (PRESETS / f"{config}.json").read_text("utf-8") if isinstance(config, str) else json.dumps(config)
    flags = ["--device", device, *(["--wall-limit", wall_limit] if wall_limit else [])]
    for key, value in {**UNADORNED, **overrides}.items():
        flags += ["--set", f"{key}={json.dumps(value)}"]
    keys = [line for line in text.splitlines() if not line.startswith("//")]
    with workplace((engine_checksum(), keys, flags, launcher)) as place:
        folder, file, peak = place / "out", place / "config.json", place / "peak"
        if not peak.exists():
            file.write_text(text, "utf-8")
            command = [os.environ["SPINODAL"], "run", str(file), "--out", str(folder), "--force", *flags]
            try:
                peak.write_text(str(launch([*launcher, *command], place / LOG_NAME)))
            except subprocess.CalledProcessError as error:
                if not (may_fail and (error.returncode == STOPPED or Run(folder, 0).has_failed())):
                    sys.stderr.write((place / LOG_NAME).read_text("utf-8"))
                    raise
                peak.write_text("0")
        result = Run(folder, int(peak.read_text()))
        LOG.note(result.record()["config"]["grid"]["cells"])
        yield result
