"""The model problem of Boyer, Lapuerta, Minjeaud and Piar, at sizes too large for the tests."""

import subprocess
from collections.abc import Iterator

from runs import Check


def multigrid_sizes(device: str) -> Iterator[Check]:
    """No config poses a bare Poisson problem, so this runs a test that is otherwise ignored."""
    test = [
        "cargo",
        "test",
        "--locked",
        "--lib",
        f"large_grids_on_the_{device}",
        "--",
        "--ignored",
        "--nocapture",
    ]
    output = subprocess.run(test, check=True, capture_output=True, text=True).stdout
    rows = [line.split("|")[1:] for line in output.splitlines() if "|" in line]
    if not rows:
        raise RuntimeError(f"the test printed no results:\n{output}")
    for what, found, low, high in rows:
        yield Check(what, float(found), float(low), float(high))
