"""The rising bubbles of Hysing et al. (2009)."""

from cases import Check, Findings
from runs import run
from sources import LAWS

# Hysing et al. (2009): the highest velocity and the last centroid, each with the share that we allow.
HYSING = {1: ((0.2417, 0.02), (1.0817, 0.01)), 2: ((0.2502, 0.03), (1.1376, 0.02))}


@LAWS.case("hysing", "The rising bubbles of Hysing et al. (2009)")
def hysing_bubbles(device: str) -> Findings:
    """The benchmark's interface is sharp, so the width, the mobility and the harmonic mean of the
    viscosities are ours."""
    for case, (velocity, centroid) in HYSING.items():
        with run(f"rising-bubble-{case}", device, {"output.diagnostics.every": 0.01}) as result:
            # Case 2 has a second peak later, on which the codes disagree.
            fastest = float(result.column("rise_velocity")[result.column("time") < 1.3].max())
            yield Check.within(f"Hysing {case}: highest rise velocity", fastest, *velocity)
            yield Check.within(f"Hysing {case}: centroid at t = 3", result.column("centroid")[-1], *centroid)
