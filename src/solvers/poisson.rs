//! Conjugate gradients (Hestenes and Stiefel 1952), preconditioned by multigrid or by its sweeps alone.

use std::sync::Arc;

use super::multigrid::Multigrid;
use super::operator::Operator;
use super::smoother::Smoother;
use crate::device::scalars::DRAW;
use crate::device::{Array, Device, KernelId, Pending, Precision, registers};
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf, Register, ratio, total};
use crate::grid::{Grid, Side};

const MOST_ITERATIONS: usize = 240;
/// Up to this ratio of conductance to reaction, sweeps on the finest grid cost less than cycles.
const MILD: f64 = 8.0;
/// How many of them make an iteration, in two runs that a GPU does in a dispatch each.
const MILD_SWEEPS: [usize; 2] = [4, 3];
/// A problem that takes this many such iterations was not mild after all.
const MOST_MILD_ITERATIONS: usize = 12;
/// The error that a solve which `only_damps` may leave, as a share of what it lets through of the shortest wave.
const UNDAMPED: f64 = 0.1;
/// What is left of a source without its mean is noise, below this many roundings.
const NOISE_ROUNDINGS: f64 = 8.0;

const MEAN: Register = registers::OF_SOLVER[0];
const PRODUCT: Register = registers::OF_SOLVER[1];
const FACTOR: Register = registers::OF_SOLVER[2];
/// The largest source. Residuals count in this, so that their squares stay in the range of f32.
const SCALE: Register = registers::OF_SOLVER[3];
/// The mean of the cycle's correction.
const LEVEL: Register = registers::OF_SOLVER[4];

/// The scalars of the solver's own kernels, each 0 or 1.
const HAS_DIRECTION: Leaf = Leaf::Scalar(0);
const IS_SCREENED: Leaf = Leaf::Scalar(1);
const IS_CLOSED: Leaf = Leaf::Scalar(2);

/// Σ c·(u − u across) + (`wall` + `reaction`)·u = `source` in each cell, summed over its faces.
#[derive(Debug, Clone)]
pub struct Poisson {
    /// What u is, for messages.
    pub name: Arc<str>,
    /// c of the upper face along each axis. It is zero at a wall.
    pub conductances: Vec<Expr>,
    /// Like a face's conductance, but to a wall, so that it halves with the cells.
    pub wall: Expr,
    pub reaction: Expr,
    pub source: Expr,
}

impl Poisson {
    pub fn formulas(&self) -> Vec<Expr> {
        self.conductances.iter().chain([&self.wall, &self.reaction, &self.source]).cloned().collect()
    }

    pub fn map(&self, change: impl Fn(&Expr) -> Expr) -> Self {
        let [wall, reaction, source] = [&self.wall, &self.reaction, &self.source].map(&change);
        Self {
            name: self.name.clone(),
            conductances: self.conductances.iter().map(change).collect(),
            wall,
            reaction,
            source,
        }
    }

    /// What `u` leaves of the source.
    pub fn residual(&self, u: &Expr, grid: &Grid) -> Expr {
        let through = |face: Side| {
            let upper = &self.conductances[face.axis];
            let own =
                if face.is_high { upper.clone() } else { grid.openness(face) * upper.shifted(face.offset()) };
            own * (u - u.shifted(face.offset()))
        };
        let outflow = grid.fineness().sq() * grid.faces().map(through).sum::<Expr>();
        &self.source - outflow - (&self.wall + &self.reaction) * u
    }

    /// In a closed box u has no level of its own, and only a source of zero mean has a solution.
    pub fn is_closed(&self) -> bool {
        self.wall.is_zero() && self.reaction.is_zero()
    }
}

/// A problem that is compiled for a solver.
#[derive(Clone)]
pub struct Posed {
    name: Arc<str>,
    assemble: KernelId,
    is_closed: bool,
    /// A solve ends when its largest residual has fallen to this share of the first.
    pub tolerance: f64,
    /// Whether the solve only damps the short waves of a step. It then ends once its residual is small beside what is
    /// left of those waves, whatever the `tolerance`.
    pub only_damps: bool,
}

/// The arrays and kernels with which any number of problems on one grid are solved in turn.
pub struct PoissonSolver {
    pub solution: Array,
    residual: Array,
    operator: Operator,
    multigrid: Multigrid,
    weight: Expr,
    tolerance: f64,
    noise: f64,
    begin: KernelId,
    sweeps: KernelId,
    weigh: KernelId,
    turn: KernelId,
    apply: KernelId,
    step: KernelId,
}

impl PoissonSolver {
    /// `weight` is each cell's share of the volume, and `tolerance` is that of the problems that it poses.
    pub fn plan(
        device: &mut dyn Device,
        grid: &Grid,
        weight: Expr,
        tolerance: f64,
        precision: Precision,
    ) -> Result<Self> {
        let operator = Operator::declare(device, grid)?;
        let [solution, residual, direction, image] = device.declare_parts([1; 4])?;
        let multigrid = Multigrid::plan(device, &operator, residual, Smoother::THOROUGH, false)?;
        let [x, r, p, q, z] =
            [solution, residual, direction, image, multigrid.correction()].map(|array| array.load(0));
        let [product, factor] = [PRODUCT, FACTOR].map(Expr::from);

        // The sum only shows whether the residual is finite.
        let leaving = |name, left: Expr, inverse: Expr| {
            let size = Expr::from(IS_SCREENED).select(&left * inverse, &left).abs();
            operator.kernel(name).sum(vec![size.clone()]).maximise(vec![size]).store(residual, vec![left])
        };
        let weights: Vec<Leaf> = (0..MILD_SWEEPS.iter().sum()).map(Leaf::Scalar).collect();
        let (first, second) = weights.split_at(MILD_SWEEPS[0]);
        let sweeps =
            [multigrid.finest.sweeps(first, 0, true), multigrid.finest.sweeps(second, 0, false)].concat();
        let centred = &r - Expr::from(MEAN) * IS_CLOSED * &weight;
        let source = ratio(centred.clone(), SCALE.into());
        let begin = operator.inverting(
            leaving("begin", source, operator.inverse_diagonal()).store(solution, vec![0.0.into()]),
        );
        // Rounding gives the residual a mean, which no step can take out in a closed box. The cycle magnifies it, and
        // the solve would stall. So each iteration takes the means out of both.
        let sums = vec![&r * &z, r.clone(), &weight * &z, weight.clone()];
        let centred_product = total(0) - total(1) / total(3) * total(2) * IS_CLOSED;
        let weigh = (operator.kernel("weigh").sum(sums))
            .keep(MEAN, total(1) / total(3))
            .keep(LEVEL, total(2) / total(3) * IS_CLOSED)
            .keep(FACTOR, ratio(centred_product.clone(), product.clone()))
            .keep(PRODUCT, centred_product);
        let z = z - weight.select(Expr::from(LEVEL), 0.0);
        let turned = Expr::from(HAS_DIRECTION).select(&z + &factor * &p, z);
        let applied = operator.apply(&p);
        let apply = (operator.kernel("apply").sum(vec![&p * &applied]))
            .store(image, vec![applied])
            .keep(FACTOR, ratio(product.clone(), total(0)));
        let step = leaving("step", centred - &factor * q, operator.inverse())
            .store(solution, vec![x + factor * p * SCALE]);
        Ok(Self {
            begin: device.compile(&begin)?,
            sweeps: device.compile_sequence(&sweeps)?,
            weigh: device.compile(&weigh)?,
            turn: device.compile(&operator.kernel("turn").store(direction, vec![turned]))?,
            apply: device.compile(&apply)?,
            step: device.compile(&step)?,
            noise: NOISE_ROUNDINGS * precision.epsilon(),
            solution,
            residual,
            operator,
            multigrid,
            weight,
            tolerance,
        })
    }

    pub fn pose(&self, device: &mut dyn Device, problem: Poisson) -> Result<Posed> {
        let (is_closed, operator) = (problem.is_closed(), &self.operator);
        let Poisson { name, conductances, wall, reaction, source } = problem;
        let assemble = (operator.assembly(conductances, wall, reaction).drawn_by(DRAW))
            .sum(vec![source.clone(), self.weight.clone()])
            .maximise(vec![source.abs()])
            .store(self.residual, vec![source])
            .keep(MEAN, total(0) / total(1))
            .keep(SCALE, total(2));
        Ok(Posed {
            name,
            assemble: device.compile(&assemble)?,
            is_closed,
            tolerance: self.tolerance,
            only_damps: false,
        })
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
        let mut target = None;
        for iteration in 0..=MOST_ITERATIONS {
            let (kernel, flags) = self.approach(device, (problem, scalars, stiffness), iteration)?;
            let sizes = device.reduce(kernel, &flags)?.wait()?;
            match (sizes[0].is_finite(), iteration) {
                // Such a problem comes from fields that are not finite, which the caller will notice.
                (false, 0) => return Ok(0),
                (false, _) => break,
                _ if sizes[1] <= *target.get_or_insert(problem.target(self.noise, sizes[1], stiffness)) => {
                    return Ok(iteration);
                }
                _ => {}
            }
        }
        Err(Error::unsolved(
            format!("the solve for the {} did not converge", problem.name),
            "lower time.dt, keep the coefficients positive, raise time.solver_tolerance, or use f64",
        ))
    }

    /// Takes so many iterations with no wait. The result says whether `solve` would have taken just those.
    pub fn solve_ahead(
        &self,
        device: &mut dyn Device,
        problem: &Posed,
        scalars: &[f64],
        stiffness: Option<f64>,
        iterations: usize,
    ) -> Result<Pending<bool>> {
        let iterate = |iteration| {
            let (kernel, flags) = self.approach(device, (problem, scalars, stiffness), iteration)?;
            device.reduce_along(kernel, &flags)
        };
        let (all, problem, noise) =
            ((0..=iterations).map(iterate).collect::<Result<Vec<_>>>()?, problem.clone(), self.noise);
        Ok(Pending::new(move || {
            let all = all.into_iter().map(Pending::wait).collect::<Result<Vec<_>>>()?;
            let target = problem.target(noise, all[0][1], stiffness);
            let first_within = all.iter().position(|sizes| sizes[1] <= target);
            Ok(first_within == Some(iterations) && all.iter().all(|sizes| sizes[0].is_finite()))
        }))
    }

    /// Launches an iteration but for its last kernel, which measures the residual. Returns that, with its scalars.
    fn approach(
        &self,
        device: &mut dyn Device,
        (problem, scalars, stiffness): (&Posed, &[f64], Option<f64>),
        iteration: usize,
    ) -> Result<(KernelId, [f64; 3])> {
        let mild = stiffness.filter(|&ratio| ratio <= MILD);
        let first_cycle = 1 + mild.map_or(0, |_| MOST_MILD_ITERATIONS);
        let flags =
            [![1, first_cycle].contains(&iteration), stiffness.is_some(), problem.is_closed].map(f64::from);
        match mild.filter(|_| iteration < first_cycle) {
            _ if iteration == 0 => {
                return device.launch(problem.assemble, scalars).map(|()| (self.begin, flags));
            }
            Some(ratio) => {
                // Gershgorin's bounds on the eigenvalues of the scaled operator.
                let damped = [1.0 / (1.0 + ratio), 2.0 - 1.0 / (1.0 + ratio)];
                device
                    .launch(self.sweeps, &Smoother { sweeps: MILD_SWEEPS.iter().sum(), damped }.weights())?;
            }
            None => {
                if iteration == first_cycle {
                    self.multigrid.update(device, f64::INFINITY)?;
                }
                self.multigrid.cycle(device, f64::INFINITY)?;
            }
        }
        [self.weigh, self.turn, self.apply]
            .into_iter()
            .try_for_each(|kernel| device.launch(kernel, &flags))?;
        Ok((self.step, flags))
    }
}

impl Posed {
    /// The residual that ends a solve, given the first.
    fn target(&self, noise: f64, first: f64, stiffness: Option<f64>) -> f64 {
        let share = match stiffness {
            Some(ratio) if self.only_damps => UNDAMPED / (1.0 + 2.0 * ratio),
            _ => self.tolerance,
        };
        (f64::from(self.is_closed) * noise).max(share * first)
    }
}
