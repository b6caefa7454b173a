"""A GPU engine for large 2D and 3D phase-field runs.

`Simulation` steps a config in memory. `run` does what the command does, and `open` reads the folder of
a run. The engine's messages go to the logger `spinodal`.

>>> import spinodal
>>> sim = spinodal.Simulation("spinodal-2d", overrides={"grid.cells": [64, 48]})
>>> sim.advance_to(100.0)
>>> sim["c"].shape
(48, 64)
"""

import os
import sys

from ._configs import preset, presets
from ._engine import VERSION, InputError, RunError, Stopped
from ._phases import phases
from ._runs import Frame, Run, Snapshot, open, resume, run
from ._simulation import Simulation

__version__ = VERSION
__all__ = [
    "Frame",
    "InputError",
    "Run",
    "RunError",
    "Simulation",
    "Snapshot",
    "Stopped",
    "open",
    "phases",
    "preset",
    "presets",
    "resume",
    "run",
]

# With no desktop session, Mesa's layer for picking the display's GPU only prints false errors.
if sys.platform == "linux" and "XDG_RUNTIME_DIR" not in os.environ:
    os.environ.setdefault("NODEVICE_SELECT", "1")
