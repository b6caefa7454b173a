//! A `Problem` on a device: its state, its clock, and the loop that advances them.
//!
//! A `Simulation` is first *planned*, which declares its arrays and compiles its kernels. `start` then takes
//! the memory and loads the initial state, and each call of `advance_towards` takes some steps. This file
//! does the planning. The other files add methods to `Simulation`:
//!
//! | Subject | Files |
//! | --- | --- |
//! | Taking steps | `stepping.rs`, which goes on to `automatic_steps.rs` or `checked_steps.rs`. `step_failures.rs` has their errors. |
//! | Following the state between steps | `stiffness.rs` for the stabiliser, and `regridding.rs` for an adaptive grid |
//! | Reading and setting the state | `observation.rs`, `read_fields.rs` and `set_fields.rs` |
//! | Checkpoints | `resuming.rs`, and `migration.rs` for an older format |
//! | Before a run | `dry_run.rs`, `memory.rs`, `timing.rs` and `tuning` |

mod automatic_steps;
mod checked_steps;
mod dry_run;
mod memory;
mod migration;
mod observation;
mod read_fields;
mod regridding;
mod resuming;
mod set_fields;
mod step_failures;
mod stepping;
mod stiffness;
#[cfg(test)]
mod tests;
mod timing;
mod tuning;

use std::sync::Arc;

pub use dry_run::{DryRun, sample_for_survey};
#[cfg(test)]
pub use memory::{DeviceMemory, HostMemory, least_memory};
pub use memory::{MemoryBudget, MemoryNeeds, StatedMemory, fewest_cells, spare_host_memory};
pub use read_fields::Composite;
pub use resuming::{CHECKPOINT_FORMAT, HostState};
pub use stepping::Horizon;

use self::checked_steps::UncheckedSteps;
use self::migration::Migration;
use self::observation::Observation;
use self::stepping::{FixedSteps, StepMode};
use crate::device::{Device, FftTuning, Hardware, SlabThickness};
use crate::discretisation::{Cells, Planning, SolverChoice, Solvers};
use crate::error::Result;
use crate::expr::{Expr, Interval, Slot};
use crate::grid::Sample;
use crate::initial::{self, InitialEstimates, Nuclei, Survey};
use crate::keys::no_effect;
use crate::problem::{FftPlanChoice, Problem};
use crate::refinement::Refinement;
use crate::seeds::DropKind;
use crate::solvers::Iterations;
use crate::time::{
    Economy, FormulaLimit, Integrator, StepController, StepLimits, StepSize, StiffnessMonitor,
};

pub struct Simulation {
    pub device: Box<dyn Device>,
    pub time: f64,
    /// The steps that have been accepted.
    pub steps: u64,
    pub rejected_steps: u64,
    /// The evaluations of the rate or of its tangent over the grid, including those of rejected steps.
    pub rate_evaluations: u64,
    /// The size of the last step.
    pub dt: f64,
    /// The iterations that the solvers took in the last step.
    pub work: Iterations,
    /// `None` on the CPU device and on an adaptive grid.
    pub fft_plan: Option<FftTuning>,
    /// What looks wrong with the model on this grid and from this initial state.
    pub warnings: Vec<String>,
    /// How each linear system is solved.
    pub solver_choices: Vec<SolverChoice>,

    /// The problem, fitted to the initial state.
    problem: Problem,
    /// What the survey of the initial state has found.
    estimates: InitialEstimates,

    integrator: Integrator,
    controller: StepController,
    limits: StepLimits,
    step_mode: StepMode,
    /// The steps that may still turn out to have failed. See `checked_steps.rs`.
    unchecked: Option<UncheckedSteps>,
    /// `None` if the user has given the stabiliser, or if it is known in advance for the whole run.
    stiffness_monitor: Option<StiffnessMonitor>,
    /// `None` unless the grid is adaptive.
    refinement: Option<Refinement>,
    /// The drops that appear during the run, if there are any.
    nuclei: Option<Nuclei>,
    /// The time at which the last batch began, until the nuclei that it has reached are laid.
    nuclei_unlaid_since: Option<f64>,
    /// Only a run that is about to resume from a checkpoint of an older format has this.
    migration: Option<Migration>,
    /// A run warns only once that its steps are far too short or too long.
    has_warned_of_steps: bool,

    observation: Observation,
    /// The time within the last step that observers see, unless they see its end.
    earlier_time: Option<f64>,
    /// Whether `Cells::values` shows the state that observers should see. A step uses that array as scratch.
    cells_are_current: bool,
    /// The host's copy of the fields on an adaptive grid, if one has been made since the last step.
    composite: Option<Arc<Composite>>,
}

impl Simulation {
    /// Plans the run and checks the initial state, without taking memory for the fields. It uses the FFT plan
    /// that the problem gives, or else the default.
    pub fn plan(problem: &Problem, hardware: &Hardware) -> Result<Self> {
        Self::plan_with_fft(problem, hardware, tuning::untuned_plan(problem, hardware))
    }

    /// Like `plan`, but it times the FFT plans if the problem asks for that, or if `may_tune` and the run is
    /// long. It also refuses a grid that is far too large, and logs the warnings.
    pub fn plan_tuned(problem: &Problem, hardware: &Hardware, may_tune: bool) -> Result<Self> {
        memory::check_size(problem, hardware)?;
        let simulation = Self::plan(problem, hardware)?;
        simulation.log_warnings();

        let wants_tuning = match simulation.problem.fft_plan {
            FftPlanChoice::Tune => true,
            FftPlanChoice::Auto => may_tune && tuning::is_long_run(&simulation, hardware),
            FftPlanChoice::Given(_) => false,
        };
        if wants_tuning { tuning::with_fastest_plan(simulation, hardware) } else { Ok(simulation) }
    }

    /// Takes the memory, and loads the initial state.
    pub fn start(&mut self) -> Result<()> {
        self.device.prepare()?;
        if let Some(nuclei) = &self.nuclei {
            let time = 0.0;
            self.device.launch(nuclei.load, &[time])?;
        }
        self.refine_to_initial_state()?;
        let longest_step = match self.problem.time.step {
            StepSize::Fixed(dt) => dt,
            StepSize::Automatic { .. } => self.limits.drift_limit(),
        };
        self.integrator.start(&mut *self.device, longest_step)
    }

    /// The grid-sized part of the state, as a checkpoint stores it. Each slot holds `stored_cells` values.
    pub fn stored_slots(&self) -> Vec<Slot> {
        self.integrator.stored_slots()
    }

    /// The problem, fitted to the initial state.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The lowest and the highest value that each field is expected to take during the run.
    pub fn expected_ranges(&self) -> &[[f64; 2]] {
        &self.estimates.ranges
    }

    /// A warning for a tolerance that no solve uses.
    fn idle_solver_tolerance(&self) -> Option<String> {
        let problem = &self.problem;
        // The split pressure of a flow or of a mixture iterates in its first step.
        let may_iterate =
            self.may_iterate() || problem.flow.is_some() || problem.system.model.pressure.is_some();
        (problem.time.is_solver_tolerance_given && !may_iterate)
            .then(|| no_effect("time.solver_tolerance", "every solve of this run is direct"))
    }

    fn log_warnings(&self) {
        for warning in &self.warnings {
            tracing::warn!("{warning}");
        }
    }

    fn plan_with_fft(problem: &Problem, hardware: &Hardware, fft_plan: Option<FftTuning>) -> Result<Self> {
        let (mut device, cells) = open_device(problem, &hardware.with_plan(fft_plan))?;
        let survey = if problem.grid.is_adaptive() {
            // The finest grid may be far too large to hold, so only a sample of its cells is surveyed.
            initial::survey_on_host(problem, &Sample::of(&problem.grid))?
        } else {
            initial::survey(problem, &mut *device, cells, &Sample::all(&problem.grid))?
        };
        let mut simulation = Self::from_survey(survey, device, cells, fft_plan)?;
        simulation.limit_refinement_to_free_memory(hardware);
        Ok(simulation)
    }

    /// Tells an adaptive grid how much memory it may grow to.
    fn limit_refinement_to_free_memory(&mut self, hardware: &Hardware) {
        if let Some(refinement) = &mut self.refinement {
            refinement.offer_memory(memory::free_memory(hardware));
        }
    }

    /// Plans a run that starts at t = 0, once its initial state has been surveyed.
    fn from_survey(
        mut survey: Survey,
        device: Box<dyn Device>,
        cells: Cells,
        fft_plan: Option<FftTuning>,
    ) -> Result<Self> {
        survey.estimates.is_banded_for_ranks =
            device.slab_thickness() == Some(SlabThickness::Thick) && survey.problem.may_be_banded();
        let mut simulation =
            Self::assemble(&survey.problem, device, cells, survey.unknowns, survey.estimates)?;
        simulation.fft_plan = fft_plan;
        simulation.step_mode = simulation.first_step_mode();
        simulation.warnings = survey
            .warnings
            .into_iter()
            .chain(simulation.long_step_warning())
            .chain(simulation.idle_solver_tolerance())
            .collect();
        Ok(simulation)
    }

    /// Plans all kernels of a fitted problem. `initial` gives the unknowns at t = 0. The caller must still
    /// set the `step_mode`.
    fn assemble(
        problem: &Problem,
        mut device: Box<dyn Device>,
        cells: Cells,
        initial: Vec<Expr>,
        estimates: InitialEstimates,
    ) -> Result<Self> {
        // Nothing else of the system is fitted anew, so the stabiliser stays that of a run in the modes.
        let mut problem = problem.clone();
        problem.system.solves_without_modes |= estimates.is_banded_for_ranks;
        let problem = &problem;

        let Problem { system, time, flow, .. } = problem;
        let cells = cells.fitted(&mut *device, system)?;

        // After each nucleus, the integrator starts again from the cells. So in such a run it starts from
        // them at t = 0 too, and `Nuclei::load` puts the initial state there.
        let mut nuclei = None;
        let mut integrator_start = initial.clone();
        if problem.drops.iter().any(DropKind::has_nuclei) {
            nuclei = Some(Nuclei::plan(problem, &mut *device, cells, initial.clone())?);
            integrator_start = unknowns_in_cells(problem, cells);
        }

        // The steps and the outputs share their solvers.
        let mut solvers = Solvers::default();
        let slabs = device.slab_thickness();
        let planning = Planning::new(&mut *device, &mut solvers, problem.numerics(), cells);
        let economy = Economy::new(system, flow.as_ref(), time, problem.precision, slabs);
        let mut integrator =
            Integrator::plan(planning, time.method, economy, flow.as_ref(), integrator_start)?;
        integrator.host_state.log_floor = estimates.log_floor;
        integrator.host_state.largest_sizes =
            (0..system.model.unknown_count()).map(|unknown| estimates.scales.size(unknown)).collect();
        let state = integrator.device_state();
        let planning = Planning::new(&mut *device, &mut solvers, problem.numerics(), cells);
        let observation = Observation::plan(planning, state.transit.map(|_| state.interpolant))?;

        let initial_solutes = flow.iter().flat_map(|flow| &flow.solutes).map(|solute| solute.initial.clone());
        let initial_formulas = initial.into_iter().chain(initial_solutes).collect();
        let refinement = Refinement::plan(
            problem,
            &mut *device,
            cells.values,
            state,
            initial_formulas,
            &estimates.ranges,
        )?;

        let is_stabiliser_known = time.stabiliser.is_some() || (system.forecast_suffices() && flow.is_none());
        let stiffness_monitor = if is_stabiliser_known {
            None
        } else {
            Some(StiffnessMonitor::plan(system, &mut *device, cells)?)
        };

        let formula_limit =
            FormulaLimit::new(&problem.formulas(), &problem.grid, time, unknown_ranges(problem, &estimates));
        let initial_stiffness = estimates.initial.clone();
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
            solver_choices: solvers.choices,
            problem: problem.clone(),
            estimates,
            integrator,
            controller: StepController::new(time, problem.precision, system, formula_limit),
            limits: StepLimits::new(time, system, flow.as_ref()),
            step_mode: StepMode::Fixed(FixedSteps::default()),
            unchecked: None,
            stiffness_monitor,
            refinement,
            nuclei,
            nuclei_unlaid_since: None,
            migration: None,
            has_warned_of_steps: false,
            observation,
            earlier_time: None,
            cells_are_current: false,
            composite: None,
        };
        simulation.set_stabilisers(&initial_stiffness);
        Ok(simulation)
    }
}

/// Opens a device for the problem's grid, and declares the arrays in the cells.
fn open_device(problem: &Problem, hardware: &Hardware) -> Result<(Box<dyn Device>, Cells)> {
    let mut device = hardware.open(&problem.grid, problem.precision)?;
    let cells = Cells::declare(&mut *device, &problem.system, problem.components())?;
    Ok((device, cells))
}

/// The unknowns as loads from `Cells::values`, for a run that starts from whatever has been put there.
fn unknowns_in_cells(problem: &Problem, cells: Cells) -> Vec<Expr> {
    cells.values.loads()[..problem.system.model.unknown_count()].to_vec()
}

/// Stands in for the initial formulas of a simulation that will not start from t = 0.
fn unused_initial_state(problem: &Problem) -> Vec<Expr> {
    vec![0.0.into(); problem.system.model.unknown_count()]
}

/// The values that each unknown is expected to span. The estimates are those of the model's fields, and an
/// unknown may be its field rescaled.
fn unknown_ranges(problem: &Problem, estimates: &InitialEstimates) -> Vec<Interval> {
    let model = &problem.system.model;
    let field_to_unknown = |value: f64| model.unknown_from_field(&value.into()).constant().unwrap_or(value);
    (0..model.unknown_count()).map(|unknown| estimates.ranges[unknown].map(field_to_unknown)).collect()
}
