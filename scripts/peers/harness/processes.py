"""Starts the programs, all on equal terms."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence

from harness import folders

THREAD_VARIABLES = ("SPINODAL_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "LP_NUM_THREADS")
# These would hold a peer's libraries to code for another processor.
HANDICAPS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


class ComparisonError(Exception):
    """A program failed, or two answers disagree."""


def say(progress: str) -> None:
    print(progress, file=sys.stderr, flush=True)


def give_all_the_same_threads(threads: int) -> None:
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    # JAX has no setting for its threads, but it counts the cores that it may use.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:threads])


def output_of(command: Sequence[object], variables: Mapping[str, str] | None = None) -> str:
    words = [str(word) for word in command]
    environment = {name: value for name, value in os.environ.items() if name not in HANDICAPS}
    environment.update(variables or {}, PYTHONPATH=str(folders.SOURCES), JAX_PLATFORMS="cpu")
    try:
        done = subprocess.run(words, env=environment, capture_output=True, text=True, check=False)
    except OSError as error:
        raise ComparisonError(f"cannot start {words[0]}: {error.strerror}") from error
    if done.returncode != 0:
        raise ComparisonError(
            f"`{shlex.join(words)}` ended with status {done.returncode}:\n{done.stderr.strip()}"
        )
    return done.stdout


def python_program(name: str) -> list[str]:
    return [sys.executable, "-m", f"programs.{name}"]
