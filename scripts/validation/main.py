"""Runs the experiments of papers and benchmarks, and writes pages of their results and figures."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import runs
from cases import Case, Check
from catalogue import SOURCES, select
from pages import FOLDER, pages
from results import Outcome, Results


def parse() -> argparse.Namespace:
    names = (f"{own.name}: {' '.join(case.name for case in own.cases if case.experiment)}" for own in SOURCES)
    parser = argparse.ArgumentParser(
        prog="scripts/validate",
        description=__doc__,
        epilog="\n\n".join(["The sources and their cases:", *names]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="a source or a case; default: all")
    parser.add_argument("--device", action="append", help="default: cpu, and gpu for the shorter cases")
    parser.add_argument("--out", type=Path, default=Path("runs/validation"), help="default: %(default)s")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the runs here, and reuse them")
    parser.add_argument("--pages", action="store_true", help="run nothing, and only write the pages again")
    parser.add_argument("--list", action="store_true", help="run nothing, and only list the chosen cases")
    arguments = parser.parse_args()
    for name in arguments.names:
        if not select(name):
            parser.error(f"there is no source or case `{name}`; --help lists them")
    return arguments


def print_check(check: Check, device: str) -> None:
    allowed = f"{check.low:.5g} to {check.high:.5g}" if check.is_bounded else ""
    published = "" if check.published is None else f"{check.published:.7g}"
    verdict = "ok" if check.passes else "MISS"
    print(
        f"{check.what:60} {device:4} {check.found:<12.7g} {published:12} {allowed:24} {verdict}", flush=True
    )


def carry_out(case: Case, device: str, results: Results) -> bool:
    """Whether all of its checks pass."""
    outcome, start = Outcome([], [], []), time.monotonic()
    runs.LOG.grids = outcome.grids
    try:
        for finding in case.experiment(device) if case.experiment else ():
            if isinstance(finding, Check):
                print_check(finding, device)
                outcome.checks.append(finding)
            else:
                outcome.captions.append(finding.caption)
                results.draw(case.name, len(outcome.captions), finding)
    except subprocess.CalledProcessError:
        # The engine has said why. The other cases still deserve their hours.
        outcome.checks.append(Check.holds("Every run reaches its end", False))
        print_check(outcome.checks[-1], device)
    results.save(case.name, device, outcome)
    print(f"# {case.name} took {time.monotonic() - start:.0f} s", flush=True)
    return all(check.passes for check in outcome.checks)


def chosen(names: list[str]) -> list[Case]:
    cases = {case.name: case for name in names or [own.name for own in SOURCES] for case in select(name)}
    # The ranks need MPI, so they run only if they are named.
    return [case for name, case in cases.items() if name != "ranks" or name in names]


def run_cases(arguments: argparse.Namespace) -> bool:
    runs.LOG.kept = arguments.keep
    passes = True
    print(f"{'check':60} {'on':4} {'ours':12} {'published':12} allowed")
    for case in chosen(arguments.names):
        if case.experiment is None:
            print(f"# Not run: {case.title}. {case.method}")
            continue
        for device in arguments.device or (["cpu"] if case.is_slow else ["cpu", "gpu"]):
            passes &= carry_out(case, device, Results(arguments.out / FOLDER))
    return passes


def main() -> int:
    arguments = parse()
    if arguments.list:
        print(*(f"{case.name:28} {case.title}" for case in chosen(arguments.names)), sep="\n")
        return 0
    passes = arguments.pages or run_cases(arguments)
    for path, text in pages(arguments.out).items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    print(f"# The results are in {arguments.out / FOLDER}.md")
    return 0 if passes else 1


if __name__ == "__main__":
    sys.exit(main())
