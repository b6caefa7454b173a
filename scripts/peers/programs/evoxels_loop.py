"""evoxels' Cahn–Hilliard step on JAX, with its default parameters and without its solver's output."""

import jax
import numpy as np
from evoxels import VoxelFields
from evoxels.pdes import CahnHilliard
from evoxels.timesteppers import PseudoSpectralIMEX
from evoxels.voxelgrid import VoxelGridJax

from harness.grids import Field
from programs.protocol import Problem, serve


class EvoxelsLoop:
    def __init__(self, problem: Problem) -> None:
        shape = problem.initial.shape
        grid = VoxelGridJax(VoxelFields(shape, domain_size=shape).grid_info(), precision="float32")
        stepper = PseudoSpectralIMEX(CahnHilliard(grid, eps=3.0, D=1.0), problem.dt)
        self.state = grid.init_scalar_field(problem.initial)

        def take_steps(state: jax.Array, steps: int) -> jax.Array:
            return jax.lax.fori_loop(0, steps, lambda _, c: stepper.step(0.0, c), state)

        self.take_steps = jax.jit(take_steps, donate_argnums=0)

    def advance(self, steps: int) -> None:
        self.state = self.take_steps(self.state, steps).block_until_ready()

    def field(self) -> Field:
        return np.array(self.state[0])


if __name__ == "__main__":
    serve(EvoxelsLoop)
