"""Runs that are killed at random moments and resumed, against runs that are left alone."""

import json
import os
import random
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from runs import Check

KILLS = 50
FRAMES = 400
# A checkpoint at every other frame, so that most kills land in the middle of a write.
COMMON: dict[str, object] = {
    "grid.cells": [48, 40],
    "time.end": 100,
    "output": {
        "diagnostics": {"every": 0.35},
        "frames": {"count": FRAMES, "size": 48},
        "fields": {"every": 1.3, "format": "vti"},
        "checkpoint": {"every": 0.5},
    },
}
VARIANTS: dict[str, dict[str, object]] = {
    "fixed": {"time.dt": 0.1, "output.fields.format": "npy"},
    "adaptive": {"time.dt": "auto", "grid.cells": [16, 12, 10]},
    "multistep": {"time.dt": 0.1, "time.scheme": "ssav2"},
    "thermal": {"time.dt": 0.1, "model.temperature": 1e-4},
}
QUIET = {**os.environ, "RUST_LOG": "error"}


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


def kill_soon_after(command: list[str], milestone: Path, delay: float) -> bool:
    """Kills the command a while after it writes `milestone`. Returns whether it was still running."""
    before = modified(milestone)
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=QUIET) as process:
        while modified(milestone) in (0, before) and process.poll() is None:
            time.sleep(0.0002)
        time.sleep(delay)
        process.kill()
    if process.returncode > 0:
        raise subprocess.CalledProcessError(process.returncode, command)
    return process.returncode < 0


def broken_run(start: list[str], folder: Path, kills: int, chance: random.Random) -> tuple[int, int]:
    """Returns how many kills hit, and how many of those left a file half written."""
    resume = [start[0], "resume", str(folder)]
    hits = torn = 0
    # Moments go by the run's progress, not the clock, so that they spread over it on any machine.
    for frame in [0, *sorted(chance.sample(range(1, FRAMES - 1), kills))][:kills]:
        command = resume if (folder / "run.json").exists() else [*start, "--out", str(folder)]
        # Some land while a resume is still tidying up.
        milestone = "run.json" if frame == 0 or chance.random() < 0.15 else f"frames/{frame:06}.png"
        if kill_soon_after(command, folder / milestone, chance.uniform(0, 0.004)):
            hits += 1
            torn += any(folder.rglob("*.part"))
    subprocess.run(resume, check=True, stdout=subprocess.DEVNULL, env=QUIET)
    return hits, torn


def killed_runs(device: str) -> Iterator[Check]:
    for name, variant in VARIANTS.items():
        start = [os.environ["SPINODAL"], "run", "spinodal-2d", "--device", device]
        for key, value in {**COMMON, **variant}.items():
            start += ["--set", f"{key}={json.dumps(value)}"]
        with tempfile.TemporaryDirectory() as place:
            whole = Path(place, "whole")
            alone = [*start, "--set", "output.checkpoint=false", "--out", str(whole)]
            subprocess.run(alone, check=True, stdout=subprocess.DEVNULL, env=QUIET)
            expected, chance = results(whole), random.Random(name)
            hits = torn = differing = 0
            # A run may outpace its last kills, and then another takes them.
            for attempt in range(KILLS):
                folder = Path(place, str(attempt))
                more_hits, more_torn = broken_run(start, folder, KILLS - hits, chance)
                hits, torn, found = hits + more_hits, torn + more_torn, results(folder)
                differing += sum(found.get(path) != expected.get(path) for path in {*found, *expected})
                if hits == KILLS:
                    break
            yield Check(f"{name}: kills", hits, KILLS, KILLS)
            yield Check(f"{name}: kills during a write", torn, 1, KILLS)
            yield Check(f"{name}: files that differ", differing, 0, 0)
