"""Runs that write to a folder, and what they have stored."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from . import _engine, _tables
from ._arrays import Array, OnGrid, require_field
from ._configs import Config, Overrides, config_source, override_assignments
from ._progress import progress_bar

Folder = str | os.PathLike[str]

# The subfolder in which a run keeps the arrays that its config was given.
INPUT_FOLDER = "input"
# The engine takes a folder to be empty if it holds only these entries.
IGNORED_ENTRIES = {INPUT_FOLDER, ".lock", "run.json.part"}


@dataclass(frozen=True)
class Frame:
    """A picture that a run drew. A notebook shows it."""

    time: float
    path: Path

    def _repr_png_(self) -> bytes:
        return self.path.read_bytes()


class Snapshot(OnGrid):
    """The fields at one time. `snapshot["c"]` reads one from the disk.

    Attributes:
        step: The steps that the run had taken.
        time: The simulated time.
        fields: The names of its fields.
    """

    def __init__(self, run: "Run", place: int | None, step: int, time: float) -> None:
        super().__init__(run._axes)
        self._stored = run._stored
        # The index among the run's snapshots, or None for the final fields.
        self._index = place
        self.step = step
        self.time = time
        self.fields = run.fields

    def __getitem__(self, name: str) -> Array:
        return self._array(self._stored.field(self._index, require_field(name, self.fields)))

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __repr__(self) -> str:
        return f"<Snapshot of {', '.join(self.fields)} at t = {self.time:g}>"


class Run(OnGrid):
    """A run's folder. Its tables are dicts of arrays, which `pandas.DataFrame` takes.

    Attributes:
        path: The folder.
        record: All of run.json.
        config: The config with its defaults filled in.
        status: "finished", "interrupted", "failed" or "running".
        time: How far it got.
        fields: The names of its fields.
    """

    def __init__(self, path: Folder) -> None:
        self.path = Path(path).absolute()
        self._stored = _engine.Stored(self.path)
        super().__init__(self._stored.axes())
        self.record: dict[str, Any] = json.loads(self._stored.record)
        self.config: dict[str, Any] = self.record["config"]
        self.status: str = self.record["status"]
        self.time: float = self.record["time"]
        self.fields: tuple[str, ...] = tuple(self.record["fields"])

    @cached_property
    def diagnostics(self) -> _tables.Table:
        """The columns of diagnostics.csv."""
        return _tables.read(self.path / "diagnostics.csv")

    @cached_property
    def droplets(self) -> _tables.Table:
        """The columns of droplets.csv, which `output.droplets` asks for."""
        return _tables.read(self.path / "droplets.csv", text_column="field")

    @cached_property
    def phases(self) -> _tables.Table:
        """The columns of phases.csv, which `output.phases` asks for."""
        return _tables.read(self.path / "phases.csv")

    @cached_property
    def structure_factor(self) -> _tables.Table:
        """The columns of structure_factor.csv, which `output.structure_factor` asks for."""
        return _tables.read(self.path / "structure_factor.csv")

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        """The snapshots that `output.fields` asks for, in the order of their times."""
        return [
            Snapshot(self, index, step, time) for index, (step, time) in enumerate(self._stored.snapshots())
        ]

    @property
    def final(self) -> Snapshot:
        """The fields at the end."""
        if not (self.path / "final").is_dir():
            remedy = "let it finish, with output.final on"
            raise _engine.InputError(f"{self.path}: the run has no final fields\n  help: {remedy}")
        return Snapshot(self, None, self.record["steps"], self.time)

    @cached_property
    def frames(self) -> list[Frame]:
        """The pictures of the first view."""
        return [Frame(time, self.path / "frames" / f"{index:06}.png") for index, time in self._stored.frames]

    def __repr__(self) -> str:
        return f"<Run in {self.path}: {self.status}, at t = {self.time:g}>"

    def _repr_png_(self) -> bytes | None:
        return self.frames[-1]._repr_png_() if self.frames else None


def open(path: Folder) -> Run:
    """Opens the folder of a run, whether or not it has finished. Fields are read only when asked for."""
    return Run(path)


def format_duration(limit: float | str | None) -> str | None:
    """A wall limit as `--wall-limit` takes it. A number is in seconds."""
    return limit if limit is None or isinstance(limit, str) else f"{limit:.9f}s"


def run(
    config: Config,
    out: Folder | None = None,
    *,
    device: str | int = "auto",
    overrides: Overrides = None,
    force: bool = False,
    wall_limit: float | str | None = None,
    progress: bool | None = None,
) -> Run:
    """Does what `spinodal run` does, and opens the folder. Ctrl-C writes a checkpoint before it is raised.

    Args:
        config: As for `Simulation`. The arrays of fields are kept in the run's folder, under input/.
        out: The folder to write. The default is runs/NAME, or runs/config for a dict.
        device: As for `Simulation`.
        overrides: As for `Simulation`.
        force: Whether to replace the run that is already in the folder.
        wall_limit: In seconds, or as in "7h50m". Past it, the run writes a checkpoint and raises Stopped.
        progress: Whether a long run shows a bar. By default it does in a notebook or a terminal.
    """
    name = "config" if isinstance(config, Mapping) else Path(config).stem
    folder = Path("runs", name) if out is None else Path(out)
    is_free = not folder.exists() or (folder.is_dir() and set(os.listdir(folder)) <= IGNORED_ENTRIES)
    with tempfile.TemporaryDirectory() as scratch, progress_bar(progress) as on_progress:
        # Nothing may be written into a folder that the engine is about to refuse.
        array_folder = folder / INPUT_FOLDER if is_free or force else Path(scratch)
        source = config_source(config, overrides, array_folder)
        _engine.start(source, folder, str(device), force, format_duration(wall_limit), on_progress)
    return Run(folder)


def resume(
    path: Folder,
    *,
    device: str | int | None = None,
    overrides: Overrides = None,
    wall_limit: float | str | None = None,
    progress: bool | None = None,
) -> Run:
    """Does what `spinodal resume` does. `overrides={"time.end": 1e4}` extends a finished run."""
    with tempfile.TemporaryDirectory() as scratch, progress_bar(progress) as on_progress:
        assignments = override_assignments(overrides, Path(scratch))
        device_name = None if device is None else str(device)
        _engine.resume(Path(path), assignments, device_name, format_duration(wall_limit), on_progress)
    return Run(path)
