"""PFHub's benchmarks 1b, 1c and 2a in NumPy and SciPy, in f64. They share nothing with the engine.

Each function yields the energy at each of its times.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.integrate import solve_ivp

from etdrk4 import Reals, advance


def centres(cells: int) -> list[Reals]:
    return list(np.meshgrid(*[(np.arange(cells) + 0.5) * 200 / cells] * 2))


def ripples(x: Reals, y: Reals) -> Reals:
    return np.asarray(
        np.cos(0.105 * x) * np.cos(0.11 * y)
        + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
        + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y)
    )


def wells(c: Reals) -> Reals:
    return 5 * ((c - 0.3) * (0.7 - c)) ** 2


def slope_of_wells(c: Reals) -> Reals:
    return 10 * (c - 0.3) * (0.7 - c) * (1 - 2 * c)


def square(times: Sequence[int], cells: int, dt: float) -> Iterator[float]:
    """1b, by cosines and ETDRK4."""
    along = (np.pi * np.arange(cells) / 200) ** 2
    k2, modes = along[:, None] + along, fft.dctn(0.5 + 0.01 * ripples(*centres(cells)), norm="ortho")

    def rest(own: Any) -> Any:
        return -5 * k2 * fft.dctn(slope_of_wells(fft.idctn(own, norm="ortho")), norm="ortho")

    for start, end in pairwise([0, *times]):
        modes = advance(modes, -10 * k2**2, rest, dt, round((end - start) / dt))
        yield float((wells(fft.idctn(modes, norm="ortho")) + k2 * modes**2).sum() * (200 / cells) ** 2)


def t_shape(times: Sequence[int], spacing: float) -> Iterator[float]:
    """1c, by five-point differences and SciPy's BDF."""
    x, y = np.meshgrid(np.arange(-40, 60, spacing) + spacing / 2, np.arange(0, 120, spacing) + spacing / 2)
    inside = (np.abs(x - 10) < 10) | (y > 100)
    numbers = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    faces = np.hstack([[own[:-1].ravel(), own[1:].ravel()] for own in (numbers, numbers.T)])
    low, high = faces[:, (faces >= 0).all(axis=0)]
    identity = sparse.identity(inside.sum(), format="csr")
    gradient = (identity[high] - identity[low]) / spacing
    k2 = (gradient.T @ gradient).tocsc()

    def rate(_: float, c: Reals) -> Any:
        return -5 * (k2 @ (slope_of_wells(c) + 2 * (k2 @ c)))

    def jacobian(_: float, c: Reals) -> Any:
        return -5 * k2 @ (sparse.diags(60 * (c - 0.5) ** 2 - 0.8) + 2 * k2)

    start = 0.5 + 0.01 * ripples(x, y)[inside]
    for c in solve_ivp(rate, (0, times[-1]), start, "BDF", times, jac=jacobian, rtol=1e-6, atol=1e-8).y.T:
        yield float((wells(c).sum() + np.square(gradient @ c).sum()) * spacing**2)


def ripening(times: Sequence[int], cells: int, dt: float) -> Iterator[float]:
    """2a, by Fourier modes and ETDRK4. The steps are a quarter of `dt` up to the first time."""
    (x, y), i = centres(cells), np.arange(1, 5)[:, None, None]
    waves = np.cos(0.01 * i * x - 4) * np.cos((0.007 + 0.01 * i) * y)
    waves += np.cos((0.11 + 0.01 * i) * x) * np.cos((0.11 + 0.01 * i) * y)
    first = np.cos((0.046 + 0.001 * i) * x + (0.0405 + 0.001 * i) * y)
    second = np.cos((0.031 + 0.001 * i) * x - (0.004 + 0.001 * i) * y)
    modes = fft.rfft2([0.5 + 0.05 * ripples(x, y), *(0.1 * (waves + 1.5 * (first * second) ** 2) ** 2)])
    ky, kx = (2 * np.pi * own(cells, 200 / cells) for own in (fft.fftfreq, fft.rfftfreq))
    k2 = ky[:, None] ** 2 + kx**2
    transport = 5 * np.array([k2, *[np.ones_like(k2)] * 4])
    # The linear part takes all of c's own curvature, and about half of the largest of an η.
    curvatures = np.array([4, 10, 10, 10, 10])[:, None, None]

    def rest(own: Any) -> Any:
        fields = fft.irfft2(own)
        c, eta = fields[0], fields[1:]
        squares = eta * eta
        h = (squares * eta * (6 * squares - 15 * eta + 10)).sum(axis=0)
        pull = 30 * (0.8 - 1.6 * c) * eta * (1 - eta) ** 2
        fields[1:] = eta * (pull - 8 - 6 * eta - 16 * squares + 20 * squares.sum(axis=0))
        fields[0] = -1.2 - 1.6 * h
        return -transport * fft.rfft2(fields)

    for start, end in pairwise([0, *times]):
        step = dt if start else dt / 4
        modes = advance(modes, -transport * (3 * k2 + curvatures), rest, step, round((end - start) / step))
        fields = fft.irfft2(modes)
        c, eta = fields[0], fields[1:]
        h = (eta**3 * (6 * eta**2 - 15 * eta + 10)).sum(axis=0)
        of_grains = ((eta * (1 - eta)) ** 2 - 5 * eta**4).sum(axis=0) + 5 * (eta**2).sum(axis=0) ** 2
        gradients = 1.5 * (fields * fft.irfft2(k2 * modes)).sum(axis=0)
        yield float(
            4e4 * (2 * (c - 0.3) ** 2 * (1 - h) + 2 * (0.7 - c) ** 2 * h + of_grains + gradients).mean()
        )
