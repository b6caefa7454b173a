"""Measures the shapes of interfaces. Lengths are in cells, from the box's lowest corner."""

import numpy as np
from numpy.typing import NDArray

from runs import Field

Points = tuple[Field, Field]


def contour(share: Field, where: NDArray[np.bool_] | None = None) -> Points:
    """The x and y at which a phase's share crosses one half, between neighbouring cells."""
    excess = np.asarray(share, dtype=np.float64) - 0.5
    allowed = np.ones(excess.shape, dtype=bool) if where is None else where
    xs, ys = [], []
    for dy, dx in ((0, 1), (1, 0)):
        rows, columns = excess.shape[0] - dy, excess.shape[1] - dx
        here, there = excess[:rows, :columns], excess[dy:, dx:]
        y, x = np.nonzero((here * there < 0) & allowed[:rows, :columns])
        step = here[y, x] / (here[y, x] - there[y, x])
        xs.append(x + 0.5 + dx * step)
        ys.append(y + 0.5 + dy * step)
    return np.concatenate(xs), np.concatenate(ys)


def circle(points: Points, axis_at: float) -> tuple[float, float]:
    """The centre's height and the radius of the best circle that is centred on a vertical line."""
    x, y = points[0] - axis_at, points[1]
    height, intercept = np.polyfit(2 * y, x**2 + y**2, 1)
    return float(height), float(np.sqrt(intercept + height**2))
