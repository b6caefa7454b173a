"""Where things are. `scripts/compare` makes the temporary folders and removes them."""

import os
from pathlib import Path

SOURCES = Path(__file__).resolve().parent.parent


def installed() -> Path:
    """The peers' installations and builds, which may outlive this run."""
    return Path(os.environ["SPINODAL_PEERS_DIR"]).resolve()


def scratch() -> Path:
    """Fields, configs and outputs, which never do."""
    return Path(os.environ["SPINODAL_SCRATCH_DIR"]).resolve()
