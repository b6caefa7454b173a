//! A dry run: it plans a simulation only to describe it, for the command `check`.
//!
//! The kernels are planned on a plan-only GPU, which has the limits of the real one but runs nothing. So no
//! memory is taken for the fields, and no GPU is opened unless the problem asks for its FFT plans to be
//! timed.

use indicatif::DecimalBytes;

use super::{MemoryBudget, Simulation, memory, open_device, tuning, unknowns_in_cells, unused_initial_state};
use crate::device::{Content, Counters, Device, Hardware};
use crate::discretisation::{Cells, StepKind};
use crate::error::{Error, Result};
use crate::grid::Sample;
use crate::initial;
use crate::problem::{FftPlanChoice, Initial, Problem};
use crate::time::Step;

/// What a dry run has found.
pub struct DryRun {
    /// The planned simulation. It cannot be started.
    pub simulation: Simulation,
    /// How many cells of the initial state were surveyed. It is `None` if all of them were.
    pub sampled_cells: Option<usize>,
    /// The dispatches and the memory traffic of one step on a GPU. It is `None` on the CPU device, and if
    /// they depend on a solver's iterations.
    pub step: Option<Counters>,
}

impl DryRun {
    /// Makes the dry run, and logs the simulation's warnings.
    pub fn plan(problem: &Problem, hardware: &Hardware) -> Result<Self> {
        memory::check_size(problem, hardware)?;
        let fft_plan = match (problem.fft_plan, hardware) {
            (FftPlanChoice::Tune, Hardware::Gpu(_)) => Some(tuning::fastest_plan(problem, hardware)?),
            _ => tuning::untuned_plan(problem, hardware),
        };
        let plan_only = match hardware.profile() {
            Some(profile) => Hardware::PlanOnly(Box::new(profile)),
            None => Hardware::Cpu,
        };
        let (mut device, cells) = open_device(problem, &plan_only.with_plan(fft_plan))?;

        let sample = sample_for_survey(problem)?;
        let mut survey = initial::survey_on_host(problem, &sample)?;
        if has_host_data(problem) {
            // The survey's formulas load from the arrays of another device.
            survey.unknowns = unknowns_in_cells(problem, cells);
        }
        declare_loaded_fields(problem, &mut *device, cells)?;

        let mut simulation = Simulation::from_survey(survey, device, cells, fft_plan)?;
        simulation.log_warnings();
        let has_fixed_cost = fft_plan.is_some() && !simulation.may_iterate();
        let step = if has_fixed_cost { Some(simulation.count_step()?) } else { None };
        let sampled_cells = (!sample.is_all()).then(|| sample.grid.cell_count());
        Ok(Self { simulation, sampled_cells, step })
    }

    /// Plans a problem that differs from this one only in its numbers of cells, to find its memory. The
    /// initial state is not surveyed again, so this is quick on any grid.
    pub fn plan_resized(&self, problem: &Problem, hardware: &Hardware) -> Result<Simulation> {
        let (mut device, cells) = open_device(problem, &hardware.with_plan(self.simulation.fft_plan))?;
        declare_loaded_fields(problem, &mut *device, cells)?;
        let estimates = self.simulation.estimates.clone();
        let fitted = problem.fitted(&estimates.scales);
        let initial = if has_host_data(problem) {
            unknowns_in_cells(&fitted, cells)
        } else {
            unused_initial_state(&fitted)
        };
        Simulation::assemble(&fitted, device, cells, initial, estimates)
    }
}

/// The cells on which to survey an initial state that will not be run. Formulas can be surveyed on a sample. What the
/// host provides is made whole, in the host's memory.
pub fn sample_for_survey(problem: &Problem) -> Result<Sample> {
    if !has_host_data(problem) {
        return Ok(Sample::of(&problem.grid));
    }
    check_host_can_survey(problem)?;
    Ok(Sample::all(&problem.grid))
}

/// Whether the host makes some of the initial state: from files, or from drops and grains.
fn has_host_data(problem: &Problem) -> bool {
    problem.host_loaded_fields() > 0 || matches!(problem.mask, Some(Initial::File(_)))
}

/// A real run needs an array for each loaded field that the cells have no room for, so those count in a dry
/// run too.
fn declare_loaded_fields(problem: &Problem, device: &mut dyn Device, cells: Cells) -> Result<()> {
    for _ in cells.values.components..problem.host_loaded_fields() {
        device.declare(Content::Cells, 1)?;
    }
    Ok(())
}

/// Fails if the host cannot hold the whole initial state, which may be planned for a much larger GPU.
fn check_host_can_survey(problem: &Problem) -> Result<()> {
    let fields = problem.components().max(problem.host_loaded_fields());
    let bytes = (fields * problem.precision.bytes() * problem.grid.cell_count()) as u64;
    if problem.grid.is_adaptive() || MemoryBudget::of(&Hardware::Cpu).require(bytes).is_ok() {
        return Ok(());
    }
    let size = DecimalBytes(bytes);
    Err(Error::run(
        format!(
            "files, drops and grains are checked whole, which takes {size} of memory, more than this host has"
        ),
        "check a smaller grid, or check this one on a machine with more memory",
    ))
}

impl Simulation {
    /// Whether the work of a step may depend on an iteration.
    pub(super) fn may_iterate(&self) -> bool {
        self.integrator.has_fallible_solves()
            || self.solver_choices.iter().any(|choice| choice.solver == "multigrid")
    }

    /// Counts the work of the second of two equal steps. The first also fills the transit array.
    fn count_step(&mut self) -> Result<Counters> {
        let step = Step { dt: 1.0, next_dt: Some(1.0), kind: StepKind::WithinBatch, ..Step::default() };
        self.integrator.host_state.last_dt = step.dt;
        self.run_step(step)?;

        let before = self.device.counters();
        self.run_step(step)?;
        Ok(self.device.counters().since(before))
    }
}
