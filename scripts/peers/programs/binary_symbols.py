"""The binary step, arranged for the least work: ĉ' = keep·ĉ + drive·FFT(c (c − ½)(c − 1)).

That is ĉ' = ĉ − dt k² (FFT(f'(c)) + k² ĉ) / (1 + dt k² (k² + S)), with f = c² (1 − c)². The spectrum is kept
from step to step, so a step takes two transforms.
"""

import numpy as np

from harness.grids import Field
from programs.protocol import Problem


def keep_and_drive(problem: Problem) -> tuple[Field, Field]:
    *outer, row = problem.initial.shape
    frequencies = [*map(np.fft.fftfreq, outer), np.fft.rfftfreq(row)]
    k2 = np.asarray(
        sum((2 * np.pi * axis) ** 2 for axis in np.meshgrid(*frequencies, indexing="ij", sparse=True))
    )
    denominator = 1 + problem.dt * k2 * (k2 + problem.stabiliser)
    keep = 1 - problem.dt * k2**2 / denominator
    drive = -4 * problem.dt * k2 / denominator
    return keep.astype(np.float32), drive.astype(np.float32)
