"""Solutions from an independent f64 code with Fourier derivatives and ETDRK4."""

from cases import Check, Findings
from runs import run
from sources import LAWS

MICROEMULSION: dict[str, object] = {
    "grid": {"cells": [192, 192], "size": [10, 10]},
    "model.g0": -1,
    "initial.phi": "0.1 + 0.4*cos(0.6*pi*x)*cos(0.4*pi*y) + 0.2*sin(0.4*pi*x)",
    "time.end": 1,
}
SURFACTANT: dict[str, object] = {
    "grid.cells": [512],
    "parameters.Cn": 0.125,
    "model.pi": 0.1227,
    "initial.psi": 0.02,
    "time.end": 2,
}
# The preset and its changes, a field, the first and the last energy, and the field's last range.
CASES = [
    ("microemulsion-2d", MICROEMULSION, "phi", (42.8094, 8.606), (-1.0784, 1.0985)),
    ("surfactant-isotherm", SURFACTANT, "psi", (-0.432809, -0.436969), (0.006437, 0.20131)),
]


@LAWS.case("references", "A microemulsion and a surfactant, against converged solutions")
def converged_references(device: str) -> Findings:
    """The expected values are from an independent f64 code with Fourier derivatives and ETDRK4."""
    for preset, overrides, field, (first, last), (low, high) in CASES:
        name = preset.split("-")[0]
        with run(preset, device, overrides) as result:
            energy = result.column("energy")
            yield Check.near(f"{name}: first energy", energy[0], first, (first - last) / 100)
            yield Check.near(f"{name}: last energy", energy[-1], last, (first - last) / 100)
            for what, expected in [("min", low), ("max", high)]:
                found = result.column(f"{field}_{what}")[-1]
                yield Check.near(f"{name}: last {field}_{what}", found, expected, (high - low) / 100)
