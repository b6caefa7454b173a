"""The memory of a run with 10 000 frames, on a quick disk and on one slower than the solver. Linux only."""

import json
import math
import os
import subprocess
import tempfile
import time
from pathlib import Path

from cases import Check, Findings
from sources import ENGINE

FRAMES = 10_000
# By this frame, shaders are built and every queue has filled.
WARM = 1_000
# Each frame is 64 KiB of pixels, so keeping even one in ten would exceed this many times over.
ALLOWED_MIB = 4
SETTINGS: dict[str, object] = {
    "grid.cells": [32, 32],
    "time": {"end": 0.1 * (FRAMES - 1), "dt": 0.1, "scheme": "imex1"},
    "output": {
        "frames": {"count": FRAMES, "size": 128},
        "diagnostics": {"count": FRAMES},
        "checkpoint": {"count": 20},
    },
}
# A library that makes a disk slow: it pauses in the call that publishes each file.
SLOW_DISK = """
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>
int rename(const char *from, const char *to) {
    usleep(MICROSECONDS);
    return renameat(AT_FDCWD, from, AT_FDCWD, to);
}
"""


def run_command(device: str, settings: dict[str, object]) -> list[str]:
    flags = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    return [os.environ["SPINODAL"], "run", "spinodal-2d", "--device", device, *flags]


def slow_disk(place: Path, pause: float) -> dict[str, str]:
    """The environment of a quiet command that takes `pause` seconds longer for each file."""
    library, define = str(place / "slow.so"), f"-DMICROSECONDS={pause * 1e6:.0f}"
    build = ["cc", "-shared", "-fPIC", define, "-xc", "-", "-o", library]
    subprocess.run(build, input=SLOW_DISK, text=True, check=True)
    return {**os.environ, "RUST_LOG": "error", "LD_PRELOAD": library}


def resident_mib(process: int) -> float:
    pages = int(Path(f"/proc/{process}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def watch(device: str, pause: float) -> tuple[float, int, float]:
    """Returns how far memory rose after frame WARM, the frames written, and the seconds for each."""
    with tempfile.TemporaryDirectory() as place:
        out, environment = Path(place, "out"), slow_disk(Path(place), pause)
        command = [*run_command(device, SETTINGS), "--out", str(out)]
        sizes, began = [], time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment) as run:
            while run.poll() is None:
                size = resident_mib(run.pid)
                # What follows the last frame, such as the report, is not part of the loop.
                if (out / f"frames/{WARM:06}.png").exists() and not (out / "final").exists():
                    sizes.append(size)
                time.sleep(0.01)
        frames = len(list(out.glob("frames/*.png")))
        return max(sizes) - sizes[0], frames, (time.monotonic() - began) / FRAMES


@ENGINE.case("memory", "Memory over a long run")
def flat_memory(device: str) -> Findings:
    growth, frames, pace = watch(device, 0)
    yield Check("quick disk: frames", frames, FRAMES, FRAMES)
    yield Check("quick disk: growth in MiB", growth, 0, ALLOWED_MIB)
    growth, frames, slow_pace = watch(device, 2 * pace)
    yield Check("slow disk: frames", frames, FRAMES, FRAMES)
    yield Check("slow disk: slowdown", slow_pace / pace, 2, math.inf)
    yield Check("slow disk: growth in MiB", growth, 0, ALLOWED_MIB)
