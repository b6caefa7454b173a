"""Checks that each MPI rank holds little more than its share of the memory. It needs `--features mpi`."""

from cases import Check, Findings
from runs import run
from sources import ENGINE

CELLS = 384


@ENGINE.case("ranks", "The memory of ranks", slow=True)
def memory_of_ranks(device: str) -> Findings:
    """With a 3D frame, a snapshot and a checkpoint, which are what could gather a field."""
    outputs = {"frames": {"count": 1}, "fields": {"count": 1}, "checkpoint": True, "final": False}
    for solver in ("transforms", "banded", "multigrid"):
        keys: dict[str, object] = {
            "grid.cells": [CELLS] * 3,
            "grid.solver": solver,
            "time.end": 1e-3,
            "time.dt": 1e-3,
            "time.scheme": "multistep",
            "output": outputs,
        }
        peaks = {}
        for ranks in (1, 2, 4):
            launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(ranks)]
            with run("spinodal-3d", device, keys, launcher) as result:
                peaks[ranks] = result.peak_bytes
        for ranks in (2, 4):
            yield Check(
                f"{solver}, {ranks} ranks: peak over its share", ranks * peaks[ranks] / peaks[1], 0, 1.25
            )
