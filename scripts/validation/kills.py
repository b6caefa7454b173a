"""Runs that are killed at random moments and resumed, against runs that are left alone. Linux only."""

import random
import subprocess
import tempfile
import time
from collections import Counter
from glob import glob
from pathlib import Path

from cases import Check, Findings
from memory import run_command, slow_disk
from sources import ENGINE

KILLS = 50
FRAMES = 200
# Files take this much longer to write, so that kills can land in the middle of one.
PAUSE = 0.003
COMMON: dict[str, object] = {
    "grid.cells": [48, 40],
    "time.end": 50,
    "output": {
        "diagnostics": {"every": 0.35},
        "frames": {"count": FRAMES, "size": 48},
        "fields": {"every": 1.3, "format": "vti"},
        "checkpoint": {"every": 0.4},
        "structure_factor": {"every": 1.1},
    },
}
VARIANTS: dict[str, dict[str, object]] = {
    "fixed": {"time.dt": 0.1, "output.fields.format": "npy"},
    "adaptive": {"time.dt": "auto", "grid.cells": [16, 12, 10]},
    "ssav2": {"time.dt": 0.1, "time.scheme": "ssav2"},
    "thermal": {"time.dt": 0.1, "model.temperature": 1e-4},
    # With so weak a stabiliser, steps leave the logarithms' domain and are taken again in pieces.
    "retried": {
        "grid.cells": [24, 16],
        "time": {"end": 50, "dt": 0.25, "stabiliser": {"gradient": 4}},
        "model.potential": "c*log(c) + (1 - c)*log(1 - c) + 4*c*(1 - c)",
        "model.kappa": 4,
    },
}


def results(folder: Path) -> dict[Path, bytes]:
    """Every file that does not depend on the wall clock."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".ckpt")
    timeless = (path for path in files if path.name not in ("run.json", "report.html"))
    return {path.relative_to(folder): path.read_bytes() for path in timeless}


def modified(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return 0


class Killer:
    def __init__(self, start: list[str], place: Path, seed: str) -> None:
        self.start, self.chance = start, random.Random(seed)
        self.environment = slow_disk(place, PAUSE)
        self.kills = 0
        # The folders in which kills left a file half written.
        self.torn: Counter[str] = Counter()

    def finish(self, command: list[str]) -> None:
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=self.environment)

    def kill_soon_after(self, command: list[str], folder: Path, name: str) -> bool:
        """Kills the command a while after it writes `name`. Returns whether it was still running."""
        milestone = folder / name
        before = modified(milestone)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=self.environment) as process:
            while modified(milestone) in (0, before) and process.poll() is None:
                time.sleep(0.0005)
            # Two kills in three wait for a write of one kind.
            drafts = self.chance.choice(["checkpoint/*.part", "frames/*.part", None])
            time.sleep(self.chance.uniform(0, 5 * PAUSE))
            while drafts and not glob(drafts, root_dir=folder) and process.poll() is None:
                time.sleep(0.0005)
            process.kill()
        if process.returncode > 0:
            raise subprocess.CalledProcessError(process.returncode, command)
        return process.returncode < 0

    def broken_run(self, folder: Path) -> None:
        resume = [self.start[0], "resume", str(folder)]
        # Moments go by the run's progress, not the clock, so that they spread over it on any machine.
        for frame in [0, *sorted(self.chance.sample(range(1, FRAMES), KILLS - self.kills - 1))]:
            command = resume if frame else [*self.start, "--out", str(folder)]
            # Some land at the very start, or while a resume is still tidying up.
            is_early = frame == 0 or self.chance.random() < 0.15
            if self.kill_soon_after(command, folder, "run.json" if is_early else f"frames/{frame:06}.png"):
                self.kills += 1
                self.torn.update({draft.parent.name for draft in folder.rglob("*.part")})
        self.finish(resume)


@ENGINE.case("kills", "Killed runs")
def killed_runs(device: str) -> Findings:
    for name, variant in VARIANTS.items():
        with tempfile.TemporaryDirectory() as place:
            killer = Killer(run_command(device, {**COMMON, **variant}), Path(place), name)
            whole = Path(place, "whole")
            killer.finish([*killer.start, "--set", "output.checkpoint=false", "--out", str(whole)])
            expected, differing = results(whole), 0
            # A run may outpace its last kills, and then another takes them.
            while killer.kills < KILLS:
                folder = Path(tempfile.mkdtemp(dir=place))
                killer.broken_run(folder)
                found = results(folder)
                differing += sum(found.get(path) != expected.get(path) for path in {*found, *expected})
            yield Check(f"{name}: kills in a checkpoint", killer.torn["checkpoint"], 1, KILLS)
            yield Check(f"{name}: kills in a frame", killer.torn["frames"], 1, KILLS)
            yield Check(f"{name}: files that differ", differing, 0, 0)
