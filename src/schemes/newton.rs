//! Newton's method for a step of an implicit scheme.
//!
//! The Jacobian is the tangent of the residual's expressions. The explicit schemes' stabiliser
//! preconditions it from the left, so the size of a residual is about that of the error in the step.
//! Auxiliary fields are solved afresh in each iteration.

use super::estimate::{Estimate, Norms, Units};
use super::implicit::Levels;
use super::jacobian::Jacobian;
use super::splitting::{Splitting, sum};
use super::{Planning, Request, Scheme};
use crate::device::scalars::{DRAW, DT};
use crate::device::{Array, Device, Kernel, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Variable};
use crate::solvers::{Application, BiCgStab, Iterations, Task};

const MOST_ITERATIONS: usize = 16;
/// A residual below this many roundings of the state is noise.
const NOISE_ROUNDINGS: f64 = 8.0;
/// The bounds of the share of its residual that a linear solve may leave.
const LINEAR_TOLERANCE: [f64; 2] = [1e-4, 1e-2];

pub struct Newton {
    /// What goes from step to step, such as the last change of a multistep scheme.
    pub carried: Vec<Array>,
    /// Adds the change that was sent to the modes.
    pub commit: KernelId,
    guess: KernelId,
    evaluate: Vec<Task>,
    /// Leaves the residual for the Krylov solver, and measures it.
    measure: KernelId,
    krylov: BiCgStab,
    update: KernelId,
    send: KernelId,
    units: Units,
    /// For each unknown, those whose rounding it carries.
    mixed: Vec<Vec<usize>>,
    tolerance: f64,
    noise: f64,
}

impl Newton {
    pub fn plan(planning: &mut Planning, splitting: &Splitting, scheme: Scheme) -> Result<Self> {
        let (space, count) = (splitting.space, splitting.modes.components);
        let [change, potentials, tangents, history] = planning.device.declare_parts([
            count,
            count,
            count,
            usize::from(scheme.has_history()) * count,
        ])?;
        let history = scheme.has_history().then_some(history);
        let (levels, delta) = (Levels { space, scheme }, change.loads());
        let ([ratio, a, _], last) = (levels.weights(), history.map_or(vec![0.0.into(); count], Array::loads));

        let in_time = |expr: &Expr| {
            expr.assigning(|variable| match variable {
                Variable::State(i) => Some(Expr::field(i) + &delta[i]),
                Variable::Earlier(i) => Some(Expr::field(i)),
                _ => None,
            })
        };
        let [of_potentials, residuals] = [levels.potentials(), levels.residuals(&delta, &last)]
            .map(|exprs| Vec::from_iter(exprs.iter().map(in_time)));
        let mut cells = planning.cells;
        cells.potentials = Some(potentials);
        let prepared = planning.prepare(Request {
            at_state: &|expr| in_time(&levels.within_step(expr)),
            potentials: Some(of_potentials.clone()),
            ..Request::new(&residuals, cells, true)
        })?;
        let is_used =
            |j: usize| f64::from(residuals.iter().any(|own| own.uses(|used| used == Variable::Potential(j))));
        let of_potentials: Vec<Expr> =
            (0..count).map(|j| is_used(j) * cells.read(&of_potentials[j])).collect();
        let residuals: Vec<Expr> = residuals.iter().map(|residual| cells.read(residual)).collect();
        let read = |formula: &Expr| cells.read(&in_time(&levels.within_step(formula)));
        let jacobian = Jacobian::plan(planning, cells, [change, potentials, tangents], of_potentials, read)?;
        let (device, plain) = (&mut *planning.device, Kernel::over_cells);
        let spectral = |name| plain(name).through(splitting.transit).drawn_by(DRAW);
        let received: Vec<Expr> = (0..count).map(Expr::field).collect();
        let precondition = splitting
            .kernel("precondition")
            .send(splitting.space.filter(&received, |z, part| part / (&a + scheme.implicitness() * z)));
        let preconditioned: Vec<Expr> =
            received.iter().map(|value| cells.masked(value.clone(), 0.0)).collect();
        // The Krylov solver counts each unknown in its own unit.
        let units = Units::of(space.system);
        let krylov = BiCgStab::plan(device, count, |device, direction| {
            let (mut before, along) =
                jacobian.along(device, &units.restored(&direction.loads()), &residuals)?;
            for kernel in [&spectral("jacobian").send(along), &precondition] {
                before.push(Task::launching(device, kernel)?);
            }
            Ok(Application { before, last: spectral("image"), values: units.counted(&preconditioned) })
        })?;

        let guess: Vec<Expr> = last.iter().map(|last| &ratio * last).collect();
        let surprise: Vec<Expr> = delta.iter().zip(&guess).map(|(delta, guess)| delta - guess).collect();
        let state: Vec<Expr> = received.iter().map(|value| cells.read(value)).collect();
        let sizes = units.squares(&[&preconditioned, &delta, &state, &surprise]);
        let weighted = |value: &Expr| cells.with_mask(&space.domain.weighted(value));
        let measure = spectral("residual")
            .sum(
                [
                    &sizes[..],
                    &[cells.masked(1.0.into(), 0.0), weighted(&1.0.into())],
                    &Vec::from_iter(delta.iter().map(weighted)),
                ]
                .concat(),
            )
            .store(krylov.residual, units.counted(&preconditioned).iter().map(|value| -value).collect());
        let mut evaluate = prepared.tasks;
        evaluate.push(Task::launching(device, &spectral("equation").send(residuals))?);
        evaluate.push(Task::launching(device, &precondition)?);

        // The solver's tolerance must not leak mass, so the mean of the change in the domain is taken out.
        let model = &space.system.model;
        let mean = |i: usize| f64::from(model.keeps_mass(i)) * Expr::from(Leaf::Scalar(i));
        let kept: Vec<Expr> = (0..count).map(|i| cells.masked(&delta[i] - mean(i), 0.0)).collect();
        let send = history.into_iter().fold(spectral("change").send(kept.clone()), |kernel, history| {
            kernel.store(history, kept.clone())
        });
        let moves = |i: usize| match model.keeps_mass(i) && !space.domain.is_axisymmetric {
            true => space.wavenumber_squared(),
            false => 1.0.into(),
        };
        let added: Vec<Expr> =
            (0..count).map(|i| moves(i).select(Expr::from(DT).select(&received[i], 0.0), 0.0)).collect();
        Ok(Self {
            carried: history.into_iter().chain(prepared.kept).collect(),
            commit: device.compile(&splitting.advancing("commit", sum(&splitting.modes.loads(), &added)))?,
            guess: device.compile(&plain("guess").store(change, guess))?,
            evaluate,
            measure: device.compile(&measure)?,
            update: device.compile(
                &plain("newton").store(change, sum(&delta, &units.restored(&krylov.solution.loads()))),
            )?,
            send: device.compile(&send)?,
            krylov,
            units,
            mixed: (0..count)
                .map(|i| (0..count).filter(|&j| space.system.shares_rounding(i, j)).collect())
                .collect(),
            tolerance: space.solver_tolerance,
            noise: NOISE_ROUNDINGS * space.precision.epsilon(),
        })
    }

    /// Finds the change from the state in the cells, and leaves that state as it is. Nothing, if it fails.
    pub fn solve(
        &self,
        device: &mut dyn Device,
        scalars: &[f64],
        work: &mut Iterations,
    ) -> Result<Option<Solved>> {
        device.launch(self.guess, scalars)?;
        for iteration in 0..MOST_ITERATIONS {
            Task::run_all(&self.evaluate, device, scalars, work)?;
            let totals = device.reduce(self.measure, scalars)?.wait()?;
            work.rates += 1;
            let norms: Vec<[f64; 4]> = self.units.norms(&totals);
            let noise =
                |i: usize| self.noise * self.mixed[i].iter().map(|&j| norms[j][2]).fold(0.0, f64::max);
            let (mut residual, mut excess) = (0.0, 0.0);
            for (i, [left, change, ..]) in norms.iter().enumerate() {
                residual = f64::hypot(residual, left / self.units.0[i]);
                excess = f64::max(excess, left / (self.tolerance * change + noise(i)));
            }
            // Slow motions hide below the noise of the fast ones, so only an exact guess goes uncorrected.
            if residual == 0.0 || (iteration > 0 && residual.is_finite() && excess <= 1.0) {
                let [cells, volume, masses @ ..] = &totals[4 * norms.len()..] else { break };
                let of_field = |(i, sizes): (usize, &[f64; 4])| {
                    let [_, change, state, correction] = sizes.map(|size| size / cells.sqrt());
                    let correction = (correction - 2.0 * noise(i) / cells.sqrt()).max(0.0);
                    Norms { correction, change, state, ..Norms::default() }
                };
                let estimate = Estimate(norms.iter().enumerate().map(of_field).collect());
                return Ok(Some(Solved {
                    estimate,
                    means: masses.iter().map(|mass| mass / volume).collect(),
                }));
            }
            if !residual.is_finite() {
                break;
            }
            let share = (0.5 / excess).clamp(LINEAR_TOLERANCE[0], LINEAR_TOLERANCE[1]);
            let solved = self.krylov.solve(device, scalars, (share * residual).powi(2))?;
            work.rates += 2 * solved.unwrap_or_else(|spent| spent);
            let Ok(iterations) = solved else { break };
            (work.newton, work.krylov) = (work.newton + 1, work.krylov + iterations);
            device.launch(self.update, &[])?;
        }
        Ok(None)
    }

    /// Sends the change on its way to the modes.
    pub fn send(&self, device: &mut dyn Device, solved: &Solved) -> Result<()> {
        device.launch(self.send, &solved.means)
    }
}

pub struct Solved {
    /// Its correction is the change less the one that the last step foretold.
    pub estimate: Estimate,
    means: Vec<f64>,
}
