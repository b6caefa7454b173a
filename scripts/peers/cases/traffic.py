"""Bytes moved and bytes held on the wgpu device. They are counted, not timed, so one round is enough."""

from collections.abc import Iterator

from harness import grids, spinodal
from harness.options import Options
from harness.problems import BINARY
from harness.table import Row, Target

# The binary model's limits. The ternary one has two independent fields, so it may move twice as much.
MAX_BYTES_PER_CELL_STEP = {(1024, 1024): 26, (128, 128, 128): 44}
# The default scheme moves more, because it also stores the change of the previous step.
MAX_BYTES_PER_AUTOMATIC_STEP = {(1024, 1024): 28, (128, 128, 128): 44}
TERNARY_STEP = {"time.scheme": "imex1", "time.dt": 0.1}
MEMORY_CELLS = (256, 256, 256)
MAX_BYTES_PER_CELL = 13
SECONDS = 0.01


def compare(_: Options) -> Iterator[Row]:
    for cells, bound in MAX_BYTES_PER_CELL_STEP.items():
        binary = spinodal.bench(BINARY, "gpu", cells, seconds=SECONDS)
        ternary = spinodal.bench(f"ternary-{len(cells)}d", "gpu", cells, TERNARY_STEP, SECONDS)
        for model, report, max_bytes in [("binary", binary, bound), ("ternary", ternary, 2 * bound)]:
            title = f"{model} {grids.label(cells)} gpu: moved per cell and step"
            yield Row(title, report["bytes_per_cell_step"], " B", Target("≤", max_bytes))
    for cells, bound in MAX_BYTES_PER_AUTOMATIC_STEP.items():
        report = spinodal.bench(BINARY, "gpu", cells, {"time": {"end": 1e6}}, SECONDS)
        title = f"multistep {grids.label(cells)} gpu"
        yield Row(
            f"{title}: moved per cell and step", report["bytes_per_cell_step"], " B", Target("≤", bound)
        )
        yield Row(
            f"{title}: dispatches per step",
            report["dispatches_per_step"],
            "",
            Target("≤", 2 * len(cells) - 2),
        )
        yield Row(f"{title}: waits per step", report["host_waits_per_step"], "", Target("≤", 0.1))
    held = spinodal.bench(BINARY, "gpu", MEMORY_CELLS, seconds=SECONDS)["device_bytes_per_cell"]
    yield Row(
        f"binary {grids.label(MEMORY_CELLS)} gpu: held per cell", held, " B", Target("≤", MAX_BYTES_PER_CELL)
    )
