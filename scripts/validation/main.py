"""Runs the long checks on both devices."""

import argparse
import sys

from coarsening import coarsening_law
from hydrogel import hydrogel_errors, hydrogel_patterns
from kills import killed_runs
from large import large_grids
from lens import lens_angles
from memory import flat_memory
from microemulsion import microemulsion_parameters
from pfhub import pfhub_energies
from references import converged_references
from surfactant import surfactant_adsorption, surfactant_isotherms

CASES = {
    "pfhub": pfhub_energies,
    "references": converged_references,
    "lens": lens_angles,
    "hydrogel-errors": hydrogel_errors,
    "hydrogel-patterns": hydrogel_patterns,
    "microemulsion": microemulsion_parameters,
    "isotherms": surfactant_isotherms,
    "adsorption": surfactant_adsorption,
    "coarsening": coarsening_law,
    "large": large_grids,
    "kills": killed_runs,
    "memory": flat_memory,
}
# These take hours on software Vulkan, so they run on a GPU only when --device asks for one.
SLOW = {"hydrogel-patterns", "coarsening"}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/validate", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--device", action="append", help="default: cpu and gpu")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}; use {', '.join(CASES)}")
    misses = 0
    print(f"{'check':52} {'on':4} {'ours':12} {'published':12} allowed")
    for name in arguments.cases or CASES:
        for device in arguments.device or (["cpu"] if name in SLOW else ["cpu", "gpu"]):
            for check in CASES[name](device):
                allowed = f"{check.low:.5g} to {check.high:.5g}"
                verdict = "ok" if check.passes else "MISS"
                published = "" if check.published is None else f"{check.published:.7g}"
                values = f"{check.found:<12.7g} {published:12} {allowed:24}"
                print(f"{check.what:52} {device:4} {values} {verdict}", flush=True)
                misses += not check.passes
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
