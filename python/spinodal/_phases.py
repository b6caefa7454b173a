"""The thermodynamics of a config, with no run."""

import json
import tempfile
from pathlib import Path
from typing import Any

from . import _engine
from ._configs import Config, Overrides, config_source


def phases(config: Config, *, overrides: Overrides = None) -> dict[str, Any]:
    """Whether a config's mixture separates, into what, and how fast, as `spinodal phases --json` gives it.

    Args:
        config: A dict, the path of a file, or the name of a preset.
        overrides: The keys to change, as with `--set`.
    """
    with tempfile.TemporaryDirectory() as folder:
        found: dict[str, Any] = json.loads(_engine.phases(config_source(config, overrides, Path(folder))))
    return found
