"""A reference solver that shares nothing with the engine: NumPy, f64, and ETDRK4 of Cox and Matthews (2002).

It solves on a periodic square of unit cells. A field has the shape (unknowns, n, n).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Modes = NDArray[np.complex128]
# The first stretches of a run, as their ends in steps and the pieces of each step. Noise decays fast.
CAREFUL_START = [(16, 32), (128, 4)]


@dataclass(frozen=True)
class GradientFlow:
    """With μ = slope(u) − κ∇²u, it is ∂ₜu = ∇·(M∇μ) if conserved, and else ∂ₜu = −μ."""

    slope: Callable[[Reals], Reals]
    kappa: float
    is_conserved: bool = True
    # M is 1 without it. With it the derivatives are the five-point ones, and M is taken at a face's mean.
    mobility: Callable[[Reals], Reals] | None = None
    # Five-point derivatives even with no mobility.
    has_stencils: bool = False


def transform(field: Reals) -> Modes:
    return np.fft.rfft2(field)


def restore(modes: Modes) -> Reals:
    return np.fft.irfft2(modes)


def split(flow: GradientFlow, cells: int) -> tuple[Reals, Callable[[Modes], Modes]]:
    """The linear rate of each mode, and the rest of the rate."""
    kx, ky = np.meshgrid(2 * np.pi * np.fft.rfftfreq(cells), 2 * np.pi * np.fft.fftfreq(cells))
    k2 = 4 * np.sin(kx / 2) ** 2 + 4 * np.sin(ky / 2) ** 2
    if (mobility := flow.mobility) is None:
        k2 = k2 if flow.has_stencils else kx**2 + ky**2
        transport = k2 if flow.is_conserved else np.ones_like(k2)
        return -transport * flow.kappa * k2, lambda modes: -transport * transform(flow.slope(restore(modes)))

    linear = -mobility(np.linspace(0.0, 1.0, 101)).max() * flow.kappa * k2**2

    def rest(modes: Modes) -> Modes:
        u = restore(modes)
        potential = flow.slope(u) + flow.kappa * restore(k2 * modes)
        rate = np.zeros_like(u)
        for axis in (1, 2):
            flux = mobility((u + np.roll(u, -1, axis)) / 2) * (np.roll(potential, -1, axis) - potential)
            rate += flux - np.roll(flux, 1, axis)
        return np.asarray(transform(rate) - linear * modes)

    return linear, rest


def advance(modes: Modes, linear: Reals, rest: Callable[[Modes], Modes], dt: float, steps: int) -> Modes:
    # The weights cancel near z = 0, so they are means over a circle, after Kassam and Trefethen (2005).
    z = (dt * linear)[..., None] + np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
    half, first, middle, last = (
        dt * weight.mean(axis=-1).real
        for weight in [
            (np.exp(z / 2) - 1) / z,
            (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3,
            2 * (2 + z + np.exp(z) * (z - 2)) / z**3,
            (-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3,
        ]
    )
    decay, half_decay = np.exp(dt * linear), np.exp(dt * linear / 2)
    for _ in range(steps):
        at_start, faded = rest(modes), half_decay * modes
        a = faded + half * at_start
        at_a = rest(a)
        at_b = rest(faded + half * at_a)
        at_c = rest(half_decay * a + half * (2 * at_b - at_start))
        modes = decay * modes + first * at_start + middle * (at_a + at_b) + last * at_c
    return modes


def solve(flow: GradientFlow, initial: Reals, end: float, dt: float) -> Reals:
    """The field at `end`, which is a whole number of steps."""
    linear, rest = split(flow, initial.shape[-1])
    modes, taken = transform(initial), 0
    for until, pieces in [*CAREFUL_START, (round(end / dt), 1)]:
        modes = advance(modes, linear, rest, dt / pieces, (until - taken) * pieces)
        taken = until
    return restore(modes)
