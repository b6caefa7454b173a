//! Steps an explicit scheme whose state stays in the cells, since modes cannot follow its domain.

use super::backup::Backup;
use super::cell_schemes::{Outcome, Stages, formulas_of_sav};
use super::estimate::{Estimate, Norms, Units};
use super::lag::Lag;
use super::projection::Projection;
use super::rates::Rates;
use super::splitting::sum;
use super::stiff_solve::StiffSolves;
use super::{Attempt, Integrator, Method, Planning, Scheme, Step, StepProgram, Storage};
use crate::device::scalars::backward_weights;
use crate::device::{Device, Kernel, KernelId, PassTime, registers};
use crate::error::Result;
use crate::expr::{Expr, moved};
use crate::models::Dynamics;
use crate::solvers::Iterations;
use crate::system::Component;

/// The lag is not divided by g, which would take another solve. That is right while one wavelength grows. While a
/// conserved field coarsens, the true lag is below this share of it.
const COARSENING_SHARE: f64 = 0.1;

pub struct CellStepper {
    storage: Storage,
    components: Vec<Component>,
    units: Units,
    lag: Option<Lag>,
    start: KernelId,
    predict: KernelId,
    projection: Option<Projection>,
    program: StepProgram,
    /// It ends the step, and sums its error.
    advance: KernelId,
    /// If each step is judged.
    undo: Option<KernelId>,
    inspect: Option<KernelId>,
}

impl CellStepper {
    pub fn new(mut planning: Planning, method: Method, initial: Vec<Expr>) -> Result<Self> {
        let (space, cells, system, scheme) =
            (planning.space, planning.cells, planning.space.system, method.scheme);
        let (count, units, kernel) = (initial.len(), Units::of(system), Kernel::over_cells);
        let is_judged = method.is_adaptive && scheme != Scheme::Multistep;
        let has_two_solves = scheme != Scheme::Multistep || !system.has_constant_mobility();
        let counts = [true, scheme.has_history() || is_judged, true, has_two_solves]
            .map(|has| usize::from(has) * count);
        let [state, history, first, second] = planning.device.declare_parts(counts)?;
        let added = space.spreading(scheme);
        let others = if scheme.has_auxiliary() { formulas_of_sav(system) } else { Vec::new() };
        let (rates, solves) =
            (Rates::plan(&mut planning, &added, &others)?, StiffSolves::plan(&mut planning)?);
        let arrays: Vec<_> = [state]
            .into_iter()
            .chain(scheme.has_history().then_some(history))
            .chain(rates.carried.clone())
            .collect();
        let (planning, scratch) = (&mut planning, [first, second]);
        let mut stages =
            Stages { planning, rates, solves, state, history, scratch, program: StepProgram::default() };
        let Outcome { change, kept, correction, lag: of_lag } = stages.plan(scheme, method.energy_offset)?;
        let (device, next) = (&mut *stages.planning.device, sum(&state.loads(), &change));

        let mean = |i: usize| match system.model.keeps_mass(i) {
            true => Expr::from(system.scales.means.get(i).copied().unwrap_or(0.0)),
            false => registers::MEANS[i].into(),
        };
        let offsets: Vec<Expr> = (0..count).map(|i| &next[i] - mean(i)).collect();
        let lag = of_lag.as_ref().map(|_| Lag::of(space, &units));
        let of_lag = lag
            .iter()
            .zip(of_lag)
            .flat_map(|(lag, vectors)| lag.terms(vectors.map(|vector| units.counted(&vector))));
        let sums = [
            units.squares(&[&correction, &change, &next, &offsets]),
            offsets,
            vec![1.0.into()],
            of_lag.collect(),
        ];
        let sums = sums.concat().iter().map(|term| cells.weighted(&system.domain, term)).collect();
        let advance = match kernel("advance").sum(sums).store(state, next) {
            advance if scheme.has_history() => advance.store(history, kept),
            advance if is_judged => advance.store(history, state.loads()),
            advance => advance,
        };

        let is_finite =
            cells.masked(state.read(&system.nan_outside_logarithms(&(0..count).map(Expr::field).sum())), 0.0);
        let inspect = system.log_domain.as_ref().filter(|_| !method.is_adaptive || is_judged);
        let inspect = inspect.map(|_| device.compile(&kernel("inspect").sum(vec![is_finite]))).transpose()?;
        let [ratio, ..] = backward_weights(scheme == Scheme::Multistep);
        let predicted =
            if ratio.is_zero() { state.loads() } else { moved(&state.loads(), ratio, &history.loads()) };
        let mut storage = Storage::new(space, cells, arrays.clone(), scheme.explicitness());
        if !is_judged && (method.is_adaptive || inspect.is_some()) {
            let backup = storage.backup.insert(Backup::of_cells(device, &arrays)?);
            backup.keeps_registers = scheme.has_auxiliary();
        }
        Ok(Self {
            storage,
            components: system.stiffness.components.clone(),
            units,
            lag,
            start: device.compile(&kernel("initial").rare().store(state, cells.all_masked(&initial, 0.0)))?,
            predict: device
                .compile(&kernel("cells").store(cells.values, cells.all_masked(&predicted, f64::NAN)))?,
            projection: Projection::plan(device, system, cells)?,
            advance: device.compile(&advance)?,
            undo: is_judged
                .then(|| device.compile(&kernel("undo").store(state, history.loads())))
                .transpose()?,
            inspect,
            program: stages.program,
        })
    }

    fn scalars(&self, step: Step, node: f64) -> Vec<f64> {
        self.storage.scalars(step, node).listed()
    }

    fn estimate(&self, sums: &[f64], dt: f64) -> Estimate {
        let count = self.components.len();
        let (offsets, volume) = (&sums[4 * count..], sums[5 * count]);
        let means: Vec<f64> = sums.iter().map(|sum| sum / volume).collect();
        let of_walls =
            |own: &Component| self.storage.memory.stabiliser(own.group).hidden_by_walls(dt, own.dynamics);
        let hidden = self.components.iter().filter(|_| self.lag.is_some()).map(of_walls).fold(1.0, f64::max);
        let of_field = |([correction, change, state, spread], offset): ([f64; 4], &f64)| {
            let deviation = (spread.powi(2) - (offset / volume).powi(2)).max(0.0).sqrt();
            Norms { correction: hidden * correction, change, state, deviation, lag: 0.0 }
        };
        let mut estimate =
            Estimate(self.units.norms(&means).into_iter().zip(offsets).map(of_field).collect());
        self.lag.iter().for_each(|lag| lag.note(&mut estimate, &sums[5 * count + 1..]));
        for (norms, component) in estimate.0.iter_mut().zip(&self.components) {
            if component.dynamics == Dynamics::Conserved && norms.lag < 0.0 {
                norms.lag *= COARSENING_SHARE;
            }
        }
        estimate
    }
}

impl Integrator for CellStepper {
    fn storage(&self) -> &Storage {
        &self.storage
    }

    fn storage_mut(&mut self) -> &mut Storage {
        &mut self.storage
    }

    fn start(&self, device: &mut dyn Device) -> Result<()> {
        device.launch(self.start, &[0.0])
    }

    fn update_cells(&self, device: &mut dyn Device) -> Result<()> {
        self.preview_cells(device, Step::default())?;
        self.projection.iter().try_for_each(|projection| projection.apply(device))
    }

    fn preview_cells(&self, device: &mut dyn Device, step: Step) -> Result<()> {
        device.launch(self.predict, &self.scalars(step, 1.0))
    }

    fn attempt(&mut self, device: &mut dyn Device, step: Step, work: &mut Iterations) -> Result<Attempt> {
        self.program.run(device, |node| self.scalars(step, node), work)?;
        if !step.is_measured && self.undo.is_none() {
            return device.launch(self.advance, &self.scalars(step, 1.0)).map(|()| Attempt::Explicit(None));
        }
        let sums = device.reduce(self.advance, &self.scalars(step, 1.0))?.wait()?;
        Ok(Attempt::Explicit(Some(self.estimate(&sums, step.dt))))
    }

    fn undo(&self, device: &mut dyn Device) -> Result<()> {
        self.undo.map_or(Ok(()), |kernel| device.launch(kernel, &[]))
    }

    fn profile(&self, device: &mut dyn Device, step: Step) -> Result<Vec<PassTime>> {
        self.program.profile(device, |node| self.scalars(step, node), Some(self.advance))
    }

    fn is_inside(&self, device: &mut dyn Device, time: f64) -> Result<bool> {
        let Some(inspect) = self.inspect else { return Ok(true) };
        Ok(device.reduce(inspect, &self.scalars(Step { time, ..Step::default() }, 0.0))?.wait()?[0]
            .is_finite())
    }
}
