"""Writes the validation page, and a page of values and figures for each source."""

import math
from pathlib import Path

from cases import Case, Check, Source
from results import Outcome, Results
from sources import ON_THE_PAGE

FOLDER = "validation"
VERDICTS = ["Reproduced", "**Missed**", "Not reproducible", "Not run"]
REPRODUCED, MISSED, IMPOSSIBLE, NOT_RUN = VERDICTS
NOTICE = "<!-- scripts/validate writes this page from its results. Edit scripts/validation/ instead. -->"
INTRODUCTION = """\
# Validation

Each row is a table or an experiment of a source. It links to our values, our choices and our version of the figures.

```sh
scripts/validate yang              # a paper: runs its cases, and writes these pages into runs/validation/
scripts/validate lens-flow hysing  # single cases; --help lists them, and with no name all are run
scripts/validate huang --keep DIR  # keeps the runs, so that a second call goes on where the first stopped
```

A case takes its source's parameters, quantity and bound. Where the source gives none, the case says what we chose. Most
papers show only pictures, so we check what their text claims of them. The command fails if a check misses.

Runs are in f32 with automatic steps unless a case says otherwise. The column *On* has the devices that a case has
run on, and *GPU* is software Vulkan. [The tests](tests.md) run every model on both devices. [Automatic steps](steps.md#measured),
[Long runs](long-runs.md#how-it-is-checked), [Adaptive grids](adaptive.md#measured) and [Several GPUs](ranks.md#measured) report their own checks.
"""


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


def number(value: float, digits: int = 5) -> str:
    mantissa, _, exponent = f"{value:.{digits if 1e-3 <= abs(value) else 3}g}".partition("e")
    return (f"{mantissa}e{int(exponent)}" if exponent else mantissa).replace("-", "−")


def allowed(check: Check) -> str:
    if check.is_claim or not check.is_bounded:
        return ""
    if not math.isfinite(check.low):
        return f"at most {number(check.high)}"
    if not math.isfinite(check.high):
        return f"at least {number(check.low)}"
    return f"{number(check.low)} to {number(check.high)}"


def found(check: Check) -> str:
    if check.is_claim:
        value = "yes" if check.passes else "no"
    else:
        value = number(check.found) if math.isfinite(check.found) else "none"
    return value if check.passes else f"**{value}, a miss**"


def verdict(case: Case, outcomes: dict[str, Outcome]) -> str:
    if not case.is_possible:
        return IMPOSSIBLE
    if not outcomes:
        return NOT_RUN
    return REPRODUCED if all(c.passes for own in outcomes.values() for c in own.checks) else MISSED


def cause(case: Case) -> str:
    return case.cause or "The cause is not known."


def grids(outcomes: dict[str, Outcome]) -> str:
    sizes = sorted({tuple(cells) for own in outcomes.values() for cells in own.grids}, key=math.prod)
    names = ["×".join(map(str, cells)) for cells in sizes]
    return ", ".join(names) if len(names) < 3 else f"{names[0]} to {names[-1]}"


def summary_row(source: Source, case: Case, outcomes: dict[str, Outcome]) -> list[str]:
    own = verdict(case, outcomes)
    title = f"[{case.title}]({FOLDER}/{source.name}.md#{case.name})" if outcomes else case.title
    remark = cause(case) if own == MISSED else "" if case.experiment else case.method
    return [title, own, grids(outcomes), ", ".join(device.upper() for device in outcomes), remark]


def summary(results: Results) -> str:
    rows = {
        source.name: [summary_row(source, case, results.load(case.name)) for case in source.cases]
        for source in ON_THE_PAGE
    }
    counts = [
        [f"[{source.title}](#{source.name})"]
        + [str(sum(row[1] == own for row in rows[source.name]) or "") for own in VERDICTS]
        for source in ON_THE_PAGE
    ]
    shown = len(VERDICTS) + any(row[-1] for row in counts)
    parts = [INTRODUCTION, table(["Source", *VERDICTS][:shown], [row[:shown] for row in counts])]
    for source in ON_THE_PAGE:
        parts.append(f'## <a name="{source.name}"></a>{source.title}\n\n`scripts/validate {source.name}`\n')
        parts.append(table(["Experiment", "Result", "Cells", "On", "Why"], rows[source.name]))
    return "\n".join(parts)


def details(case: Case, outcomes: dict[str, Outcome]) -> list[str]:
    by_device = [{check.what: check for check in own.checks} for own in outcomes.values()]
    checks = {what: check for own in by_device for what, check in own.items()}
    rows = [
        [
            what,
            *(found(own[what]) if what in own else "" for own in by_device),
            "" if check.published is None else number(check.published, 7),
            allowed(check),
        ]
        for what, check in checks.items()
    ]
    header = ["Check", *(f"Ours, {device.upper()}" for device in outcomes), "Expected", "Allowed"]
    parts = [f"## {case.name}\n", f"**{case.title}.** {case.method}".strip() + "\n", table(header, rows)]
    if verdict(case, outcomes) == MISSED:
        parts.append(f"**Missed.** {cause(case)}\n")
    captions = max((own.captions for own in outcomes.values()), key=len)
    for index, caption in enumerate(captions, 1):
        parts.append(f"![{caption}](figures/{case.name}-{index}.png)\n\n*{caption}*\n")
    return parts


def pages(place: Path) -> dict[Path, str]:
    """The text of each page, from the results under `place`."""
    results = Results(place / FOLDER)
    texts = {place / f"{FOLDER}.md": summary(results)}
    for source in ON_THE_PAGE:
        ran = [(case, own) for case in source.cases if (own := results.load(case.name))]
        if ran:
            head = f"# {source.title}\n\n[Validation](../{FOLDER}.md) has the summary and the rules.\n"
            parts = [part for case, own in ran for part in details(case, own)]
            texts[results.folder / f"{source.name}.md"] = "\n".join([head, *parts])
    return {path: f"{NOTICE}\n{text}" for path, text in texts.items()}
