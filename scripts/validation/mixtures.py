"""Drying films and ionic fluids (Cummings 2017)."""

from collections.abc import Iterator

import numpy as np

from runs import Check, run

VAPOUR_DENSITY = 0.01


def evaporation_rates(device: str) -> Iterator[Check]:
    with run("evaporation-1d", device, {"output.diagnostics.every": 10}) as result:
        time, solvent = result.column("time"), result.column("solvent_mass")
        mass = solvent + VAPOUR_DENSITY * result.column("vapour_mass")
        left = float(np.trapezoid(result.column("outflow"), time))
        drift = max(result.drift(f"{polymer}_mass") for polymer in "pq")
    # From an independent finite-volume solution.
    for moment, expected in ((5000, 52.7), (18000, 44.5)):
        yield Check.within(
            f"evaporation: solvent at t = {moment}", np.interp(moment, time, solvent), expected, 0.03
        )
    yield Check("evaporation: drift of a polymer", drift, 0, 1e-10)
    yield Check.within("evaporation: mass lost, against the outflow", mass[0] - mass[-1], left, 1e-3)

    for name, values in (("beta", (0, 0.01, 0.1, 10)), ("lambda", (0, 1e-6, 1e-5, 1e-3))):
        lost = 0.0
        for value in values:
            with run("evaporation-1d", device, {f"parameters.{name}": value, "time.end": 2000}) as result:
                mass = result.column("solvent_mass") + VAPOUR_DENSITY * result.column("vapour_mass")
            low, high = (lost, np.inf) if value else (-1e-8, 1e-8)
            lost = float(mass[0] - mass[-1])
            yield Check(f"evaporation: mass lost by t = 2000, {name} = {value}", lost, low, high)


def dried_film(device: str) -> Iterator[Check]:
    with run("evaporation-2d", device, {}) as result:
        solvent, vapour = result.column("solvent_mass"), result.final("vapour")
        is_p = result.final("p") > result.final("q")
    # A pillar is of one polymer from the substrate up to near the film's surface.
    upper = int((vapour.mean(axis=1) < 0.5).sum() * 0.75)
    yield Check("dried film: share of the solvent left", solvent[-1] / solvent[0], 0, 0.01)
    yield Check("dried film: pillars", float((is_p[0] != np.roll(is_p[0], 1)).sum()), 4, np.inf)
    yield Check(
        "dried film: share of columns of one polymer",
        float((is_p[:upper] == is_p[0]).all(axis=0).mean()),
        0.9,
        1,
    )


def ionic_patterns(device: str) -> Iterator[Check]:
    """Lamellae have all of their gradient across the electrodes, and a labyrinth half of it."""
    for preset, low, high in (("ionic-lamellar", 0.95, 1), ("ionic-labyrinth", 0.35, 0.65)):
        with run(preset, device, {}) as result:
            phi = result.final("phi")
            inner = phi[len(phi) // 4 : -len(phi) // 4]
            across, along = (float(np.mean(np.diff(inner, axis=axis) ** 2)) for axis in (0, 1))
            yield Check(f"{preset}: share of the gradient along y", across / (across + along), low, high)
            yield Check(f"{preset}: deviation of phi", float(inner.std()), 0.2, 0.5)
