"""The problem that most cases time: the default one of `spinodal bench`."""

BINARY_DT = 0.5
BINARY = {
    "grid": {"cells": [1024, 1024]},
    "model": {"type": "cahn-hilliard", "potential": "c^2*(1 - c)^2", "kappa": 1, "mobility": 1},
    "initial": {"c": "0.5 + 0.05*noise()"},
    "time": {"end": 1e6, "dt": BINARY_DT, "scheme": "imex1"},
}
