"""Runs the long checks on both devices."""

import argparse
import sys

from large import large_grids
from lens import lens_angles
from pfhub import pfhub_energies

CASES = {"large": large_grids, "lens": lens_angles, "pfhub": pfhub_energies}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/validate", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--device", action="append", help="default: cpu and gpu")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}; use {', '.join(CASES)}")
    misses = 0
    for name in arguments.cases or CASES:
        for device in arguments.device or ["cpu", "gpu"]:
            for check in CASES[name](device):
                allowed = f"{check.low:.5g} to {check.high:.5g}"
                verdict = "ok" if check.passes else "MISS"
                print(f"{check.what:32} {device:4} {check.found:<11.6g} {allowed:18} {verdict}", flush=True)
                misses += not check.passes
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
