//! Conjugate gradients (Hestenes and Stiefel 1952), preconditioned by multigrid.

use super::multigrid::{Multigrid, Operator};
use super::{REGISTERS, ratio, register, total};
use crate::device::{Array, Content, Device, Domain, Kernel, KernelId};
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf};
use crate::grid::Grid;

const MOST_ITERATIONS: usize = 200;
const MEAN: usize = REGISTERS[0];
const PRODUCT: usize = REGISTERS[1];
const FACTOR: usize = REGISTERS[2];
/// 1 from the second iteration on.
const HAS_DIRECTION: Leaf = Leaf::Scalar(0);

/// Σ c·(u − u across) + (`wall` + `reaction`)·u = `source` in each cell, summed over its faces.
pub struct Poisson {
    /// What u is, for messages.
    pub name: &'static str,
    /// c of the upper face along each axis. It is zero at a wall.
    pub conductances: Vec<Expr>,
    /// Like a face's conductance, but to a wall, so that it halves with the cells.
    pub wall: Expr,
    pub reaction: Expr,
    pub source: Expr,
}

pub struct PoissonSolver {
    pub solution: Array,
    name: &'static str,
    tolerance: f64,
    multigrid: Multigrid,
    assemble: KernelId,
    begin: KernelId,
    /// Between the cycle and the step.
    aim: [KernelId; 3],
    step: KernelId,
}

impl PoissonSolver {
    /// A solve ends when the largest residual is `tolerance` of the largest source.
    pub fn plan(device: &mut dyn Device, grid: &Grid, problem: Poisson, tolerance: f64) -> Result<Self> {
        let Poisson { name, conductances, wall, reaction, source } = problem;
        let operator = Operator::declare(device, grid)?;
        let [solution, residual, direction, image] = [(); 4].map(|()| device.declare(Content::Cells, 1));
        let (solution, residual, direction, image) = (solution?, residual?, direction?, image?);
        let multigrid = Multigrid::plan(device, &operator, residual)?;
        let [x, r, p, q, z] =
            [solution, residual, direction, image, multigrid.correction].map(|array| array.load(0));

        // In a closed box u has no level of its own, and only a source of zero mean has a solution.
        let is_closed = f64::from(wall.is_zero() && reaction.is_zero());
        let kernel = |name| Kernel::new(name, Domain::Cells);
        let leaving = |kernel: Kernel, left: Expr| {
            kernel.sum(vec![left.abs()]).maximise(vec![left.abs()]).store(residual, vec![left])
        };
        let assemble =
            kernel("assemble").store(operator.coefficients, [conductances, vec![wall, reaction]].concat());
        let assemble = assemble
            .sum(vec![source.clone()])
            .keep(MEAN, total(0) / grid.cell_count() as f64)
            .store(residual, vec![source]);
        let begin =
            leaving(kernel("begin").store(solution, vec![0.0.into()]), &r - is_closed * register(MEAN));
        let weigh = kernel("weigh")
            .sum(vec![&r * &z])
            .keep(FACTOR, ratio(total(0), register(PRODUCT)))
            .keep(PRODUCT, total(0));
        let turn = kernel("turn")
            .store(direction, vec![Expr::from(HAS_DIRECTION).select(&z + register(FACTOR) * &p, z)]);
        let applied = operator.apply(&p);
        let apply = kernel("apply")
            .sum(vec![&p * &applied])
            .store(image, vec![applied])
            .keep(FACTOR, ratio(register(PRODUCT), total(0)));
        let step =
            leaving(kernel("step").store(solution, vec![x + register(FACTOR) * p]), r - register(FACTOR) * q);
        let [assemble, begin, weigh, turn, apply, step] =
            [assemble, begin, weigh, turn, apply, step].map(|kernel| device.compile(&kernel));
        Ok(Self {
            solution,
            name,
            tolerance,
            multigrid,
            assemble: assemble?,
            begin: begin?,
            aim: [weigh?, turn?, apply?],
            step: step?,
        })
    }

    /// Starts from zero, so that the result depends on the problem alone. Returns the iterations.
    /// `scalars` are those of the problem's expressions.
    pub fn solve(&self, device: &mut dyn Device, scalars: &[f64]) -> Result<usize> {
        device.launch(self.assemble, scalars)?;
        self.multigrid.update(device)?;
        let mut target = None;
        for iteration in 0..=MOST_ITERATIONS {
            let sizes = device.reduce(if iteration == 0 { self.begin } else { self.step }, &[])?.wait()?;
            // A problem that is not finite comes from fields that are not, which the caller will notice.
            if sizes[1] <= *target.get_or_insert(self.tolerance * sizes[1])
                || (iteration == 0 && !sizes[0].is_finite())
            {
                return Ok(iteration);
            }
            self.multigrid.cycle(device)?;
            self.aim.iter().try_for_each(|&kernel| device.launch(kernel, &[f64::from(iteration > 0)]))?;
        }
        Err(Error::run(
            format!("the solve for the {} did not converge in {MOST_ITERATIONS} iterations", self.name),
            "keep its coefficients positive, raise time.solver_tolerance, or use f64",
        ))
    }
}
