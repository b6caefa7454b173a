//! Newton's method for a step of an implicit scheme.
//!
//! The Jacobian is the tangent of the residual's expressions. The explicit schemes' stabiliser
//! preconditions it from the left, so the size of a residual is about that of the error in the step.

use super::estimate::{Estimate, Norms, Units};
use super::implicit::Levels;
use super::scalars::DT;
use super::splitting::{Splitting, sum};
use super::{Cells, Iterations, Scheme};
use crate::device::{Array, Content, Device, Domain, Kernel, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::solvers::{Application, BiCgStab};

const MOST_ITERATIONS: usize = 16;
/// A residual below this many roundings of the state is noise.
const NOISE_ROUNDINGS: f64 = 8.0;
/// The bounds of the share of its residual that a linear solve may leave.
const LINEAR_TOLERANCE: [f64; 2] = [1e-4, 1e-2];

pub struct Newton {
    /// The last step's change, for a multistep scheme.
    pub history: Option<Array>,
    /// Adds the change that was sent to the modes.
    pub commit: KernelId,
    guess: KernelId,
    /// The last of them leaves the residual for the Krylov solver, and measures it.
    evaluate: Vec<KernelId>,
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
    pub fn plan(
        device: &mut dyn Device,
        splitting: &Splitting,
        scheme: Scheme,
        cells: Cells,
    ) -> Result<Self> {
        let (space, count) = (splitting.space, cells.values.components);
        let mut declare = || device.declare(Content::Cells, count);
        let (change, potentials, tangents) = (declare()?, declare()?, declare()?);
        let history = scheme.has_history().then(declare).transpose()?;
        let (levels, delta) = (Levels { space, scheme }, change.loads());
        let ([ratio, a, _], last) = (levels.weights(), history.map_or(vec![0.0.into(); count], Array::loads));

        let read = |exprs: Vec<Expr>| -> Vec<Expr> {
            let in_time = |leaf| match leaf {
                Leaf::Field(i, offset) if i < count => Some(Expr::from(leaf) + delta[i].shifted(offset)),
                Leaf::Field(i, offset) => Some(Leaf::Field(i - count, offset).into()),
                _ => None,
            };
            exprs.iter().map(|expr| cells.read(&expr.substitute(in_time))).collect()
        };
        let (of_potentials, residuals) =
            (read(levels.potentials()), read(levels.residuals(&potentials.loads(), &delta, &last)));
        let (plain, spectral) = (
            |name| Kernel::new(name, Domain::Cells),
            |name| Kernel::new(name, Domain::Cells).through(splitting.transit),
        );
        let received: Vec<Expr> = (0..count).map(Expr::field).collect();
        let precondition = splitting
            .kernel("precondition")
            .send(splitting.space.filter(&received, |z, part| part / (&a + scheme.implicitness() * z)));
        let preconditioned: Vec<Expr> =
            received.iter().map(|value| cells.masked(value.clone(), 0.0)).collect();
        // The Krylov solver counts each unknown in its own unit.
        let units = Units::of(space.equations);
        let krylov = BiCgStab::plan(device, count, |direction| {
            let rate = |leaf| match leaf {
                Leaf::Load(slot, offset) if slot == change.slot(slot.component) => {
                    units.0[slot.component] * direction.load(slot.component).shifted(offset)
                }
                Leaf::Load(slot, offset) if slot == potentials.slot(slot.component) => {
                    tangents.load(slot.component).shifted(offset)
                }
                _ => 0.0.into(),
            };
            let along = |exprs: &[Expr]| exprs.iter().map(|expr| expr.tangent(rate)).collect();
            let before = vec![
                plain("tangent").store(tangents, along(&of_potentials)),
                spectral("jacobian").send(along(&residuals)),
                precondition.clone(),
            ];
            Application { before, last: spectral("image"), values: units.counted(&preconditioned) }
        })?;

        let guess: Vec<Expr> = last.iter().map(|last| &ratio * last).collect();
        let surprise: Vec<Expr> = delta.iter().zip(&guess).map(|(delta, guess)| delta - guess).collect();
        let state: Vec<Expr> = received.iter().map(|value| cells.read(value)).collect();
        let sizes = units.squares(&[&preconditioned, &delta, &state, &surprise]);
        let measure = spectral("residual")
            .sum([&sizes[..], &[cells.masked(1.0.into(), 0.0)], &delta].concat())
            .store(krylov.residual, units.counted(&preconditioned).iter().map(|value| -value).collect());
        let evaluate = [
            plain("potential").store(potentials, of_potentials),
            spectral("equation").send(residuals),
            precondition,
            measure,
        ];

        // The solver's tolerance must not leak mass, so the mean of the change in the domain is taken out.
        let model = &space.equations.model;
        let mean = |i: usize| f64::from(model.keeps_mass(i)) * Expr::from(Leaf::Scalar(i));
        let kept: Vec<Expr> = (0..count).map(|i| cells.masked(&delta[i] - mean(i), 0.0)).collect();
        let send = history.into_iter().fold(spectral("change").send(kept.clone()), |kernel, history| {
            kernel.store(history, kept.clone())
        });
        let moves = |i: usize| if model.keeps_mass(i) { space.wavenumber_squared() } else { 1.0.into() };
        let added: Vec<Expr> =
            (0..count).map(|i| moves(i).select(Expr::from(DT).select(&received[i], 0.0), 0.0)).collect();
        Ok(Self {
            history,
            commit: device.compile(&splitting.advancing("commit", sum(&splitting.modes.loads(), &added)))?,
            guess: device.compile(&plain("guess").store(change, guess))?,
            evaluate: evaluate.iter().map(|kernel| device.compile(kernel)).collect::<Result<_>>()?,
            update: device.compile(
                &plain("newton").store(change, sum(&delta, &units.restored(&krylov.solution.loads()))),
            )?,
            send: device.compile(&send)?,
            krylov,
            units,
            mixed: (0..count)
                .map(|i| (0..count).filter(|&j| space.equations.shares_rounding(i, j)).collect())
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
            let [before @ .., measure] = &self.evaluate[..] else { break };
            before.iter().try_for_each(|&kernel| device.launch(kernel, scalars))?;
            let totals = device.reduce(*measure, scalars)?.wait()?;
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
                let (cells, masses) = (totals[4 * norms.len()].max(1.0), &totals[4 * norms.len() + 1..]);
                let of_field = |(i, sizes): (usize, &[f64; 4])| {
                    let [_, change, state, correction] = sizes.map(|size| size / cells.sqrt());
                    let correction = (correction - 2.0 * noise(i) / cells.sqrt()).max(0.0);
                    Norms { correction, change, state, ..Norms::default() }
                };
                let estimate = Estimate(norms.iter().enumerate().map(of_field).collect());
                return Ok(Some(Solved {
                    estimate,
                    means: masses.iter().map(|mass| mass / cells).collect(),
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
