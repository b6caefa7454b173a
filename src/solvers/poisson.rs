//! Conjugate gradients (Hestenes and Stiefel 1952), preconditioned by multigrid or by the diagonal.

use super::REGISTERS;
use super::multigrid::{Multigrid, Smoother};
use super::operator::Operator;
use crate::device::{Array, Device, KernelId, Precision};
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf, ratio, register, total};
use crate::grid::Grid;

const MOST_ITERATIONS: usize = 240;
/// Up to this ratio of conductance to reaction, the diagonal's many iterations cost less than a few cycles.
const MILD: f64 = 8.0;
/// A problem that takes this many of them was not mild after all.
const MOST_DIAGONAL_ITERATIONS: usize = 40;
/// What is left of a source without its mean is noise, below this many roundings.
const NOISE_ROUNDINGS: f64 = 8.0;

const MEAN: usize = REGISTERS[0];
const PRODUCT: usize = REGISTERS[1];
const FACTOR: usize = REGISTERS[2];
/// The largest source. Residuals count in this, so that their squares stay in the range of f32.
const SCALE: usize = REGISTERS[3];

/// The scalars of the solver's own kernels, each 0 or 1.
const HAS_DIRECTION: Leaf = Leaf::Scalar(0);
const IS_DIAGONAL: Leaf = Leaf::Scalar(1);
const IS_SCREENED: Leaf = Leaf::Scalar(2);
const IS_CLOSED: Leaf = Leaf::Scalar(3);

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

/// A problem that is compiled for a solver.
#[derive(Clone, Copy)]
pub struct Posed {
    name: &'static str,
    assemble: KernelId,
    /// In a closed box u has no level of its own, and only a source of zero mean has a solution.
    is_closed: bool,
}

/// The arrays and kernels with which any number of problems on one grid are solved in turn.
pub struct PoissonSolver {
    pub solution: Array,
    residual: Array,
    operator: Operator,
    multigrid: Multigrid,
    tolerance: f64,
    noise: f64,
    begin: KernelId,
    weigh: KernelId,
    turn: KernelId,
    apply: KernelId,
    step: KernelId,
}

impl PoissonSolver {
    /// A solve ends when its largest residual has fallen to `tolerance` of the first.
    pub fn plan(device: &mut dyn Device, grid: &Grid, tolerance: f64, precision: Precision) -> Result<Self> {
        let operator = Operator::declare(device, grid)?;
        let [solution, residual, direction, image] = device.declare_parts([1; 4])?;
        let multigrid = Multigrid::plan(device, &operator, residual, Smoother::THOROUGH)?;
        let [x, r, p, q, z] =
            [solution, residual, direction, image, multigrid.correction].map(|array| array.load(0));
        let [product, factor] = [PRODUCT, FACTOR].map(register);

        // It also applies the diagonal preconditioner, so that this needs no pass of its own.
        let leaving = |name, left: Expr, inverse: Expr| {
            let relaxed = &left * inverse;
            (operator.kernel(name).sum(vec![&left * &relaxed]))
                .maximise(vec![Expr::from(IS_SCREENED).select(&relaxed, &left).abs()])
                .store(residual, vec![left])
                .store(multigrid.correction, vec![relaxed])
                .keep(FACTOR, ratio(total(0), product.clone()))
                .keep(PRODUCT, Expr::from(IS_DIAGONAL).select(total(0), &product))
        };
        let source = ratio(&r - register(MEAN) * IS_CLOSED, register(SCALE));
        let begin = leaving("begin", source, operator.inverse_diagonal())
            .store(solution, vec![0.0.into()])
            .store(operator.inverse, vec![operator.inverse_diagonal()]);
        let weigh = (operator.kernel("weigh").sum(vec![&r * &z]))
            .keep(FACTOR, ratio(total(0), product.clone()))
            .keep(PRODUCT, total(0));
        let turned = Expr::from(HAS_DIRECTION).select(&z + &factor * &p, z);
        let applied = operator.apply(&p);
        let apply = (operator.kernel("apply").sum(vec![&p * &applied]))
            .store(image, vec![applied])
            .keep(FACTOR, ratio(product.clone(), total(0)));
        let step = leaving("step", r - &factor * q, operator.inverse.load(0))
            .store(solution, vec![x + factor * p * register(SCALE)]);
        Ok(Self {
            begin: device.compile(&begin)?,
            weigh: device.compile(&weigh)?,
            turn: device.compile(&operator.kernel("turn").store(direction, vec![turned]))?,
            apply: device.compile(&apply)?,
            step: device.compile(&step)?,
            noise: NOISE_ROUNDINGS * precision.epsilon(),
            solution,
            residual,
            operator,
            multigrid,
            tolerance,
        })
    }

    pub fn pose(&self, device: &mut dyn Device, problem: Poisson) -> Result<Posed> {
        let (Poisson { name, conductances, wall, reaction, source }, operator) = (problem, &self.operator);
        let is_closed = wall.is_zero() && reaction.is_zero();
        let assemble = (operator.kernel("assemble").store(operator.conductances, conductances))
            .store(operator.wall, vec![wall])
            .store(operator.reaction, vec![reaction])
            .sum(vec![source.clone()])
            .maximise(vec![source.abs()])
            .store(self.residual, vec![source])
            .keep(MEAN, total(0) / operator.grid.cell_count() as f64)
            .keep(SCALE, total(1));
        Ok(Posed { name, assemble: device.compile(&assemble)?, is_closed })
    }

    /// Starts from zero, so that the result depends on the problem alone. Returns the iterations.
    ///
    /// `scalars` are those of the problem's expressions. If every cell has a reaction, `stiffness` is about
    /// the most that its conductances sum to beside that. Residuals then count against their diagonal.
    pub fn solve(
        &self,
        device: &mut dyn Device,
        problem: &Posed,
        scalars: &[f64],
        stiffness: Option<f64>,
    ) -> Result<usize> {
        device.launch(problem.assemble, scalars)?;
        let first_cycle =
            if stiffness.is_some_and(|ratio| ratio <= MILD) { MOST_DIAGONAL_ITERATIONS } else { 0 };
        let mut target = None;
        for iteration in 0..=MOST_ITERATIONS {
            let (is_diagonal, has_direction) =
                (iteration < first_cycle, ![0, first_cycle].contains(&iteration));
            let flags = [has_direction, is_diagonal, stiffness.is_some(), problem.is_closed].map(f64::from);
            let sizes = device.reduce(if iteration == 0 { self.begin } else { self.step }, &flags)?.wait()?;
            let noise = f64::from(problem.is_closed) * self.noise;
            match (sizes[0].is_finite(), iteration) {
                // Such a problem comes from fields that are not finite, which the caller will notice.
                (false, 0) => return Ok(0),
                (false, _) => break,
                _ if sizes[1] <= *target.get_or_insert(noise.max(self.tolerance * sizes[1])) => {
                    return Ok(iteration);
                }
                _ => {}
            }
            if iteration == first_cycle {
                self.multigrid.update(device, self.multigrid.depth())?;
            }
            if !is_diagonal {
                self.multigrid.cycle(device, self.multigrid.depth())?;
                device.launch(self.weigh, &flags)?;
            }
            [self.turn, self.apply].into_iter().try_for_each(|kernel| device.launch(kernel, &flags))?;
        }
        Err(Error::run(
            format!("the solve for the {} did not converge", problem.name),
            "lower time.dt, keep the coefficients positive, raise time.solver_tolerance, or use f64",
        ))
    }
}
