"""Pressure jumps across interfaces at rest, against Laplace's law."""

from collections.abc import Iterator

import numpy as np

from lens import SIGMA_13, SIGMA_23
from runs import Check, Run, run
from shapes import circle, contour


def pressure_in(result: Run, share: np.ndarray) -> float:
    return float(np.median(result.final("p")[share > 0.95]))


def two_drops(device: str) -> Iterator[Check]:
    """Yang, Lee and Kim (2021), section 4.5."""
    drop = "(1 + tanh(100*(0.15 - sqrt((x - {})^2 + (y - 0.5)^2))))/2"
    config = {
        "grid": {"cells": [1024, 512], "size": [2, 1], "boundary": "no-flux"},
        "model": {"type": "ternary", "surface_tensions": [1, 0.75, 1.5], "epsilon": 0.02, "mobility": 1e-5},
        "flow": {"viscosity": 1},
        "initial": {"c1": drop.format(0.5), "c2": drop.format(1.5)},
        "time": {"end": 0.01, "dt": 2e-4},
    }
    with run(config, device, {}) as result:
        first, second, outer = (pressure_in(result, result.final(name)) for name in ("c1", "c2", "c3"))
    yield Check.within("two drops: first pressure jump", first - outer, 5, 0.02)
    yield Check.within("two drops: second pressure jump", second - outer, 10, 0.02)


def lens_pressure(device: str) -> Iterator[Check]:
    """Boyer et al. (2009), section 4.1.1."""
    spacing = 0.0025
    with run("lens-flow", device, {}) as result:
        upper, lower, drop = (result.final(name) for name in ("c1", "c2", "c3"))
        for name, outer, other, tension in (
            ("upper", upper, lower, SIGMA_13),
            ("lower", lower, upper, SIGMA_23),
        ):
            # The columns well inside the lens, where its caps are spheres.
            inside = np.arange(drop.shape[1]) < 0.8 * (drop.max(axis=0) > 0.9).sum()
            _, radius = circle(contour(outer, inside & (other < 0.1)), 0)
            jump = pressure_in(result, drop) - pressure_in(result, outer)
            yield Check.within(
                f"lens: pressure jump at the {name} cap", jump, 2 * tension / (radius * spacing), 0.01
            )
        kinetic = result.column("kinetic_energy")
    late = kinetic[len(kinetic) // 4 :: len(kinetic) // 4]
    yield Check("lens: last kinetic energy over the highest", kinetic[-1] / kinetic.max(), 0, 1e-4)
    yield Check("lens: its largest ratio from quarter to quarter", float((late[1:] / late[:-1]).max()), 0, 1)


def drop_in_3d(device: str) -> Iterator[Check]:
    """An eighth of a drop of radius 32 and unit tension, and half of it around an axis."""
    jumps = []
    for cells in ([48, 48, 48], [48, 48]):
        config = {
            "grid": {"cells": cells, "boundary": "no-flux"},
            "model": {"type": "n-phase", "surface_tensions": [[0, 1], [1, 0]], "eta": 2, "mobility": 0.1},
            "flow": {"viscosity": [1, 0.1], "density": [10, 1], "axisymmetric": len(cells) == 2},
            "initial": {"phi1": "tanh((32 - sqrt(x^2 + y^2 + z^2))/sqrt(8))"},
            "time": {"end": 200},
        }
        mirrors = {
            f"flow.sides.{side}": "free-slip"
            for side in (["left", "bottom", "back"] if len(cells) == 3 else ["bottom"])
        }
        with run(config, device, mirrors) as result:
            jumps.append(
                pressure_in(result, result.final("phi1")) - pressure_in(result, result.final("phi2"))
            )
    yield Check.within("drop in 3D: pressure jump", jumps[0], 2 / 32, 0.03)
    yield Check.within("drop in 3D, against the axisymmetric one", jumps[0], jumps[1], 0.005)
