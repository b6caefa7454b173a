"""Engblom, Do-Quang, Amberg and Tornberg (2012), sections 4.2 and 4.3."""

from collections.abc import Iterator

import numpy as np

from runs import Check, Field, run

LANGMUIR_CONSTANTS = [0.0020, 0.0056, 0.016, 0.035, 0.075]
BULK_VALUES = [1e-3, 3e-3, 1e-2, 3e-2, 1e-1]


def predicted_profile(variant: int, psi_c: float, phi: Field, psi_b: float) -> Field:
    """(4.12) to (4.14), with Ex = 1 and the bulk at the first cell."""
    deficit = phi[0] ** 2 - phi**2
    attraction = deficit / 4 * (1 if variant == 2 else 2 - phi[0] ** 2 - phi**2)
    local = np.exp(-(attraction + deficit / 4) / (-0.5 / np.log(psi_c)))
    profile: Field = psi_b / (psi_b + local * (1 - psi_b))
    return profile


def surfactant_isotherms(device: str) -> Iterator[Check]:
    for variant in (2, 3):
        for psi_c in LANGMUIR_CONSTANTS:
            errors = []
            for psi_b in BULK_VALUES:
                overrides = {"model.variant": variant, "parameters.psi_c": psi_c, "parameters.psi_b": psi_b}
                with run("surfactant-isotherm", device, overrides) as result:
                    phi, psi = result.final("phi"), result.final("psi")
                    errors.append(np.abs(psi / predicted_profile(variant, psi_c, phi, psi[0]) - 1).max())
            yield Check(
                f"variant {variant}, psi_c {psi_c}: largest error against (4.13)", max(errors), 0, 0.05
            )


def surfactant_adsorption(device: str) -> Iterator[Check]:
    """The amount adsorbed, which is what diffusion limits. The peak of psi is not in proportion to it."""
    # After the drained layer has outgrown the interface, and before it reaches the walls.
    times = np.geomspace(0.1, 1, 12)
    # The law assumes that nothing diffuses back, which the strongest of the paper's surfactants comes near.
    shared = {"parameters.psi_c": 0.002, "time.end": 1, "output.diagnostics": {"times": list(times)}}
    for variant in (2, 3):
        with run("surfactant-adsorption", device, {**shared, "model.variant": variant}) as result:
            adsorbed = result.column("adsorbed")[1:]
        powers = np.arange(0.1, 1.2, 0.005)
        misfits = [np.polyfit(times**power, adsorbed, 1, full=True)[1][0] for power in powers]
        yield Check.near(
            f"variant {variant}: p in adsorbed = a + b*t^p", powers[np.argmin(misfits)], 0.5, 0.1
        )
