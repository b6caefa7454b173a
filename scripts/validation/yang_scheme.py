"""The scheme of Yang, Lee and Kim (2021), (9) to (12), in NumPy. It shares nothing with the engine."""

import numpy as np
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import LinearOperator, gmres

from runs import Field

CELLS, STEP, STEPS = 128, 0.01, 800
MOBILITY, WIDTH, GAMMA, STABILISER = 0.01, 0.036, 0.1, 20


def laplacian(field: Field) -> Field:
    wide = np.pad(field, 1, "edge")
    return (wide[2:, 1:-1] + wide[:-2, 1:-1] + wide[1:-1, 2:] + wide[1:-1, :-2] - 4 * field) * CELLS**2


def change(potential: Field, excess: Field) -> Field:
    """Of one step. Cosines solve it where the width is ε₀, and GMRES adds the `excess` of the stabiliser."""
    along = (2 * CELLS * np.sin(np.pi * np.arange(CELLS) / (2 * CELLS))) ** 2
    k2 = along[:, None] + along
    response = STEP * MOBILITY * k2 / (1 + STEP * MOBILITY * k2 * (0.75 * k2 + STABILISER / WIDTH**2))

    def respond(force: Field) -> Field:
        return np.asarray(idctn(response * dctn(force.reshape(CELLS, CELLS)))).ravel()

    operator = LinearOperator((CELLS**2,) * 2, lambda own: own + respond(excess.ravel() * own), dtype=float)
    return np.asarray(gmres(operator, -respond(potential), rtol=1e-5)[0]).reshape(CELLS, CELLS)


def their_junction(s: float) -> Field:
    """The three fractions of their section 4.1, at t = 8."""
    x, y = np.meshgrid(*[(np.arange(CELLS) + 0.5) / CELLS] * 2)
    c = np.array([(x < 0.5) & (y > 0.4), (x > 0.5) & (y > 0.4), y <= 0.4], float)
    for _ in range(STEPS):
        squared = (WIDTH * (1 - s * c.prod(axis=0))) ** 2
        slopes = c * (c - 1) * (2 * c - 1) + 6 * GAMMA * c * (np.roll(c, 1, 0) * np.roll(c, 2, 0)) ** 2
        bulk = 12 * (slopes - slopes.mean(axis=0)) / squared
        for i in (0, 1):
            c[i] += change(bulk[i] - 0.75 * laplacian(c[i]), STABILISER * (1 / squared - 1 / WIDTH**2))
        c[2] = 1 - c[0] - c[1]
    return c
