//! A problem brought to life on a device: its state, its clock, and the loop that steps them.

mod automatic_steps;
mod checked_steps;
mod collapse;
mod fields;
mod memory;
mod migration;
mod observation;
mod outline;
mod regridding;
mod replacing;
mod resuming;
mod stepping;
mod stiffness;
#[cfg(test)]
mod tests;
mod timing;
mod tuning;

use std::sync::Arc;

pub use fields::Composite;
#[cfg(test)]
pub use memory::least_memory;
pub use memory::{Memory, fewest_cells};
pub use outline::Outline;
pub use resuming::{CHECKPOINT_FORMAT, Clock};

use self::checked_steps::UncheckedSteps;
use self::migration::Migration;
use self::observation::Observation;
use self::stepping::StepMode;
use crate::device::{Device, Hardware, Tuning};
use crate::discretisation::{Cells, Planning, Solvers};
use crate::error::Result;
use crate::expr::{Expr, Interval, Slot};
use crate::grid::Sample;
use crate::initial::{self, InitialEstimates, Nuclei, Survey};
use crate::problem::Problem;
use crate::refinement::Refinement;
use crate::seeds::Drops;
use crate::solvers::Iterations;
use crate::time::{Integrator, StepController, StepLimits, StepSize, StiffnessMonitor, Timeline};

pub struct Simulation {
    pub device: Box<dyn Device>,
    pub time: f64,
    pub steps: u64,
    pub rejected_steps: u64,
    /// Of the rate or of its tangent over the grid, with those of rejected steps.
    pub rate_evaluations: u64,
    /// The size of the last step.
    pub dt: f64,
    /// What the last step took.
    pub work: Iterations,
    /// The FFT plan, on a GPU.
    pub fft_plan: Option<Tuning>,
    /// What looks wrong with the model on this grid and from this initial state.
    pub warnings: Vec<String>,
    /// Fitted to the initial state.
    problem: Problem,
    estimates: InitialEstimates,
    integrator: Integrator,
    controller: StepController,
    limits: StepLimits,
    step_mode: StepMode,
    unchecked: Option<UncheckedSteps>,
    /// Nothing, if the stabiliser is given or can be foreseen.
    monitor: Option<StiffnessMonitor>,
    refinement: Option<Refinement>,
    nuclei: Option<Nuclei>,
    observation: Observation,
    /// For a run that is about to resume from an older format.
    migration: Option<Migration>,
    /// Whether the cells show the present state. Steps use them as scratch.
    cells_are_current: bool,
    composite: Option<Arc<Composite>>,
    /// A run warns only once that its steps are far too short or too long.
    has_warned_of_steps: bool,
}

impl Simulation {
    /// Plans the run and checks the initial state, without taking memory for the fields. It uses the FFT
    /// plan that the problem gives, or else the default.
    pub fn plan(problem: &Problem, hardware: &Hardware) -> Result<Self> {
        Self::plan_with(problem, hardware, tuning::given_plan(problem, hardware))
    }

    /// As `plan`, but it times FFT plans if the problem asks for that, or if `may_tune` and the run is long.
    /// It also logs the warnings.
    pub fn plan_tuned(problem: &Problem, hardware: &Hardware, may_tune: bool) -> Result<Self> {
        memory::check_size(problem, hardware)?;
        let simulation = Self::plan(problem, hardware)?;
        simulation.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        tuning::tuned(simulation, hardware, may_tune)
    }

    fn plan_with(problem: &Problem, hardware: &Hardware, fft_plan: Option<Tuning>) -> Result<Self> {
        let (mut device, cells) = open(problem, &hardware.with_plan(fft_plan))?;
        let survey = if problem.grid.is_adaptive() {
            initial::survey_on_host(problem, &Sample::of(&problem.grid))?
        } else {
            let all = Sample::all(&problem.grid);
            initial::load_mask(problem, &mut *device, cells, &all)?;
            initial::survey(problem, &mut *device, cells.values, &all)?
        };
        Ok(Self::from_survey(survey, device, cells, fft_plan)?.with_room_on(hardware))
    }

    /// Notes how much memory an adaptive grid may grow to.
    fn with_room_on(mut self, hardware: &Hardware) -> Self {
        self.refinement
            .iter_mut()
            .for_each(|refinement| refinement.offer_room(memory::free_memory(hardware)));
        self
    }

    fn from_survey(
        survey: Survey,
        device: Box<dyn Device>,
        cells: Cells,
        fft_plan: Option<Tuning>,
    ) -> Result<Self> {
        let mut simulation =
            Self::assemble(&survey.problem, device, cells, survey.unknowns, survey.estimates)?;
        simulation.step_mode = simulation.first_step_mode();
        simulation.warnings = survey.warnings.into_iter().chain(simulation.long_step_warning()).collect();
        Ok(Self { fft_plan, ..simulation })
    }

    /// Plans all kernels of a fitted problem. `initial` gives the unknowns at t = 0.
    fn assemble(
        problem: &Problem,
        mut device: Box<dyn Device>,
        cells: Cells,
        initial: Vec<Expr>,
        estimates: InitialEstimates,
    ) -> Result<Self> {
        let Problem { system, time, flow, .. } = problem;
        let cells = cells.fitted(&mut *device, system)?;
        let count = system.model.unknowns();
        let has_nuclei = problem.drops.iter().any(Drops::nucleate);
        let nuclei =
            has_nuclei.then(|| Nuclei::plan(problem, &mut *device, cells, initial.clone())).transpose()?;
        // After each nucleus the integrator starts again from the cells, and so it does at first.
        let start = if has_nuclei { cells.values.loads()[..count].to_vec() } else { initial.clone() };

        let mut solvers = Solvers::default();
        let planning = Planning::new(&mut *device, &mut solvers, problem.numerics(), cells);
        let mut integrator = Integrator::plan(planning, time.method, flow.as_ref(), start)?;
        integrator.memory.log_floor = estimates.log_floor;
        integrator.memory.sizes = (0..count).map(|unknown| estimates.scales.size(unknown)).collect();
        let planning = Planning::new(&mut *device, &mut solvers, problem.numerics(), cells);
        let observation = Observation::plan(planning, integrator.state().modes.first().copied())?;

        let of_solutes = flow.iter().flat_map(|flow| &flow.solutes).map(|solute| solute.initial.clone());
        let formulas = initial.into_iter().chain(of_solutes).collect();
        let refinement = Refinement::plan(
            problem,
            &mut *device,
            cells.values,
            integrator.state(),
            formulas,
            &estimates.ranges,
        )?;
        let is_known = time.stabiliser.is_some() || (system.is_foreseeable() && flow.is_none());
        let monitor = (!is_known).then(|| StiffnessMonitor::plan(system, &mut *device, cells)).transpose()?;
        let timeline =
            Timeline::new(&problem.formulas(), &problem.grid, time, unknown_ranges(problem, &estimates));
        let mut simulation = Self {
            device,
            time: 0.0,
            steps: 0,
            rejected_steps: 0,
            rate_evaluations: 0,
            dt: 0.0,
            work: Iterations::default(),
            fft_plan: None,
            warnings: Vec::new(),
            problem: problem.clone(),
            estimates,
            integrator,
            controller: StepController::new(time, problem.precision, system, timeline),
            limits: StepLimits::new(time, system, flow.as_ref()),
            step_mode: StepMode::Fixed { dt: 0.0, since: 0.0, taken: 0 },
            unchecked: None,
            monitor,
            refinement,
            nuclei,
            observation,
            migration: None,
            cells_are_current: false,
            composite: None,
            has_warned_of_steps: false,
        };
        simulation.stabilise(&simulation.estimates.initial.clone());
        Ok(simulation)
    }

    /// Takes the memory and loads the initial state.
    pub fn start(&mut self) -> Result<()> {
        self.device.prepare()?;
        self.nuclei.iter().try_for_each(|nuclei| self.device.launch(nuclei.load, &[0.0]))?;
        self.resolve_initial_state()?;
        let longest = match self.problem.time.step {
            StepSize::Fixed(dt) => dt,
            StepSize::Adaptive { .. } => self.limits.longest_blind_step(),
        };
        self.integrator.start(&mut *self.device, longest)
    }

    /// The grid-sized state. Each slot holds `stored_cells` values.
    pub fn state(&self) -> Vec<Slot> {
        self.integrator.stored_slots()
    }

    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The values that each field is expected to span during the run.
    pub fn expected_ranges(&self) -> &[[f64; 2]] {
        &self.estimates.ranges
    }
}

fn open(problem: &Problem, hardware: &Hardware) -> Result<(Box<dyn Device>, Cells)> {
    let mut device = hardware.open(&problem.grid, problem.precision)?;
    Cells::declare(&mut *device, &problem.system, problem.components()).map(|cells| (device, cells))
}

/// The values that each unknown is expected to span. An unknown may be its field rescaled.
fn unknown_ranges(problem: &Problem, estimates: &InitialEstimates) -> Vec<Interval> {
    let model = &problem.system.model;
    let unknown_at = |value: f64| model.unknown_from(&value.into()).constant().unwrap_or(value);
    (0..model.unknowns()).map(|unknown| estimates.ranges[unknown].map(unknown_at)).collect()
}
