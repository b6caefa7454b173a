"""What diagnostics every 10 steps and a frame every 100 add to the wall time of a run."""

from collections.abc import Iterator
from functools import partial

from harness import grids, spinodal
from harness.options import Options
from harness.problems import BINARY, BINARY_DT
from harness.rounds import interleave
from harness.table import Row, Target, ratio

CELLS = (2048, 2048)
STEPS = {"cpu": 1000, "gpu": 200}
OUTPUTS = {"output.diagnostics": {"every": 10 * BINARY_DT}, "output.frames": {"every": 100 * BINARY_DT}}


def compare(options: Options) -> Iterator[Row]:
    for device in spinodal.DEVICES:
        # The timed runs should not differ in who fills the driver's shader cache.
        wall_seconds(device, 1, OUTPUTS)
        # On a software adapter each run takes about half a minute.
        rounds = 1 if device == "gpu" else options.rounds
        title = f"outputs {grids.label(CELLS)} {device}"
        timed = partial(wall_seconds, device, STEPS[device])
        times = interleave(title, rounds, {"with": partial(timed, OUTPUTS), "without": partial(timed, {})})
        title += ": with / without" + (" (one round)" if rounds == 1 else "")
        yield ratio(title, times["with"], times["without"], "s", Target("≤", 1.15))


def wall_seconds(device: str, steps: int, outputs: spinodal.Overrides) -> float:
    overrides = {"grid.cells": CELLS, "time.end": steps * BINARY_DT, **spinodal.NO_OUTPUTS, **outputs}
    return spinodal.run(BINARY, device, overrides).wall_seconds
