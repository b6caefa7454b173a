"""Draws curves and fields side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from numpy.typing import ArrayLike

from cases import Picture
from runs import Field, Run

Curve = tuple[ArrayLike, ArrayLike]
PHASE_COLOURS = np.array([[0.84, 0.33, 0.25], [0.2, 0.42, 0.72], [0.4, 0.7, 0.38], [0.95, 0.8, 0.3]])
WIDEST = 11.0
FRACTIONS = ("c1", "c2", "c3")


@dataclass
class Chart:
    x: str
    y: str
    # Ours are lines. Published and exact values are marks. The legend leaves out a label that starts with _.
    lines: dict[str, Curve] = field(default_factory=dict)
    marks: dict[str, Curve] = field(default_factory=dict)
    # The axes that are logarithmic, such as "xy".
    log: str = ""

    def draw(self, axes: Axes) -> None:
        for label, (x, y) in self.lines.items():
            axes.plot(x, y, label=label, linewidth=1.3)
        axes.set_prop_cycle(None)
        for label, (x, y) in self.marks.items():
            axes.plot(x, y, "o", label=label, markersize=4, fillstyle="none")
        scales = {f"{axis}scale": "log" for axis in self.log}
        axes.set(xlabel=self.x, ylabel=self.y, **scales)
        axes.xaxis.set_minor_formatter(NullFormatter())
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=7, frameon=False)


def charts(caption: str, *panels: Chart) -> Picture:
    columns = len(panels) if len(panels) <= 3 else math.ceil(len(panels) / 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure((min(WIDEST, 4.2 * columns), 3 * rows), layout="constrained")
    for index, panel in enumerate(panels, 1):
        panel.draw(figure.add_subplot(rows, columns, index))
    return Picture(caption, figure)


def phases(fractions: Sequence[Field]) -> Field:
    """Red, blue, green and yellow where a phase passes ½, and white where none does."""
    colours = np.ones((*fractions[0].shape, 3))
    for fraction, colour in zip(fractions, PHASE_COLOURS, strict=False):
        colours += np.clip(10 * fraction - 4.5, 0, 1)[..., None] * (colour - 1)
    return np.clip(colours, 0, 1)


def colours(result: Run) -> Field:
    """The `phases` of a ternary run at its end."""
    return phases([result.final(name) for name in FRACTIONS])


def colours_at(result: Run, times: Sequence[float]) -> dict[float, Field]:
    """The same for its snapshots, which are at these times."""
    frames = zip(times, *map(result.snapshots, FRACTIONS), strict=True)
    return {time: phases(fields) for time, *fields in frames}


def mirrored(half: Field) -> Field:
    """The whole of a field that is symmetric about its left side."""
    return np.concatenate([half[:, ::-1], half], axis=1)


def maps(
    caption: str, panels: Mapping[str, Field], columns: int = 0, limits: tuple[float, float] = (0, 1)
) -> Picture:
    """A panel is a field, or the colours from `phases`."""
    columns = columns or len(panels)
    rows, (height, width, *_) = math.ceil(len(panels) / columns), next(iter(panels.values())).shape
    across = max(1.1, min(WIDEST / columns, 2.4 * max(1, width / height / 1.5), 3 * width / height))
    figure = Figure((across * columns, (across * height / width + 0.35) * rows), layout="constrained")
    for index, (title, values) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, index)
        axes.imshow(values, origin="lower", vmin=limits[0], vmax=limits[1])
        axes.set_title(title, fontsize=8)
        axes.set(xticks=[], yticks=[])
    return Picture(caption, figure)
