"""What the cases found, as files. The pages are made from these alone."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from cases import Check, Picture

DOTS_PER_INCH = 80
COLOURS = 128


@dataclass
class Outcome:
    """Of one case on one device."""

    checks: list[Check]
    # The cells along each axis, of every grid that it ran on.
    grids: list[list[int]]
    captions: list[str]


def stored(value: float | None) -> float | str | None:
    """JSON has no infinity and no NaN."""
    return None if value is None else float(value) if math.isfinite(value) else str(float(value))


@dataclass
class Results:
    folder: Path

    def path(self, case: str) -> Path:
        return self.folder / "results" / f"{case}.json"

    def picture(self, case: str, number: int) -> Path:
        return self.folder / "figures" / f"{case}-{number}.png"

    def load(self, case: str) -> dict[str, Outcome]:
        """By device. It is empty if the case has not been run."""
        path = self.path(case)
        return {
            device: Outcome(
                [
                    Check(what, float(found), float(low), float(high), published)
                    for what, found, low, high, published in own["checks"]
                ],
                own["grids"],
                own["captions"],
            )
            for device, own in (json.loads(path.read_text("utf-8")) if path.exists() else {}).items()
        }

    def save(self, case: str, device: str, outcome: Outcome) -> None:
        def text(value: object) -> str:
            return json.dumps(value, ensure_ascii=False)

        def entry(own: Outcome) -> str:
            # A line for each check keeps the differences between two runs readable.
            rows = (text([c.what, *map(stored, (c.found, c.low, c.high, c.published))]) for c in own.checks)
            head = f'"grids": {text(own.grids)}, "captions": {text(own.captions)}'
            return f'{{{head}, "checks": [\n  ' + ",\n  ".join(rows) + "\n]}"

        outcomes = sorted({**self.load(case), device: outcome}.items())
        self.path(case).parent.mkdir(parents=True, exist_ok=True)
        entries = ",\n".join(f"{text(name)}: {entry(own)}" for name, own in outcomes)
        self.path(case).write_text(f"{{{entries}}}\n", "utf-8")

    def draw(self, case: str, number: int, picture: Picture) -> None:
        path = self.picture(case, number)
        path.parent.mkdir(parents=True, exist_ok=True)
        picture.figure.savefig(path, dpi=DOTS_PER_INCH, bbox_inches="tight")
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
        small.save(path, optimize=True)
