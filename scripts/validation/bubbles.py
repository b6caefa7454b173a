"""Bubbles that rise, and drops that collide."""

from collections.abc import Iterator

import numpy as np

from runs import Check, run

# Hysing et al. (2009): the highest velocity and the last centroid, each with the share that we allow.
HYSING = {1: ((0.2417, 0.02), (1.0817, 0.01)), 2: ((0.2502, 0.03), (1.1376, 0.02))}


def hysing_bubbles(device: str) -> Iterator[Check]:
    for case, (velocity, centroid) in HYSING.items():
        with run(f"rising-bubble-{case}", device, {"output.diagnostics.every": 0.01}) as result:
            # Case 2 has a second peak later, on which the codes disagree.
            fastest = float(result.column("rise_velocity")[result.column("time") < 1.3].max())
            yield Check.within(f"Hysing {case}: highest rise velocity", fastest, *velocity)
            yield Check.within(f"Hysing {case}: centroid at t = 3", result.column("centroid")[-1], *centroid)


def layered_bubbles(device: str) -> Iterator[Check]:
    """Boyer et al. (2009), section 4.2. Heights are in radii above the interface."""
    lifted = {"lifted": "(c2 > 0.5)*(y > 2*r)/(4/3*pi*r^3)"}
    for radius, end, heights in ((0.002, 1.0, (-1, 2)), (0.0029, 0.5, (4, 10)), (0.008, 0.4, (4, 10))):
        keys = {"parameters.r": radius, "time.end": end, "output.integrals": lifted}
        with run("bubble-two-layers", device, keys) as result:
            height, dragged = result.column("centroid")[-1] / radius, result.column("lifted")[-1]
            speed = result.column("rise_velocity")
        name = f"bubble of {1000 * radius:g} mm"
        yield Check(f"{name}: height at t = {end}", height, *heights)
        if radius == 0.002:
            yield Check(f"{name}: last speed over the highest", abs(speed[-1]) / speed.max(), 0, 0.05)
        if radius == 0.008:
            yield Check(f"{name}: heavy liquid lifted, in bubbles", dragged, 0.2, np.inf)


def surfactant_collision(device: str) -> Iterator[Check]:
    """After Engblom et al. (2012), section 5.3. The drops can only meet at the centre, where phi then turns to 1."""
    centre = {"centre": "phi*(x^2 + y^2 < 0.001)/(4*(5/160)^2)"}
    for bulk, low, high in ((1e-5, 0.9, 1.1), (4e-3, -1.1, -0.5)):
        with run(
            "surfactant-collision", device, {"parameters.psi_b": bulk, "output.integrals": centre}
        ) as result:
            yield Check(
                f"collision, psi_b = {bulk}: highest central phi", result.column("centre").max(), low, high
            )
