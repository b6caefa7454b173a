//! Plans a run only to describe it. No GPU is opened, and no memory is taken for the fields.

use super::{Simulation, memory, open, tuning};
use crate::device::{Content, Counters, Hardware};
use crate::discretisation::StepKind;
use crate::error::Result;
use crate::grid::Sample;
use crate::initial;
use crate::problem::{Initial, PlanChoice, Problem};
use crate::time::Step;

pub struct Outline {
    /// It cannot be started.
    pub simulation: Simulation,
    /// How many cells of the initial state were looked at, if not all.
    pub sampled_cells: Option<usize>,
    /// Of a step on a GPU, unless that depends on a solver's iterations.
    pub step: Option<Counters>,
}

impl Outline {
    /// Logs the warnings.
    pub fn of(problem: &Problem, hardware: &Hardware) -> Result<Self> {
        memory::check_size(problem, hardware)?;
        let fft_plan = match (problem.plan, hardware) {
            (PlanChoice::Tune, Hardware::Gpu(_)) => Some(tuning::remembered_or_timed(problem, hardware)?),
            _ => tuning::given_plan(problem, hardware),
        };
        let imagined =
            hardware.profile().map_or(Hardware::Cpu, |profile| Hardware::Imagined(Box::new(profile)));
        let (mut device, cells) = open(problem, &imagined.with_plan(fft_plan))?;

        // What the host provides is made whole, in its memory.
        let has_files = problem.loaded_fields() > 0 || matches!(problem.mask, Some(Initial::File(_)));
        let sample = if has_files { Sample::all(&problem.grid) } else { Sample::of(&problem.grid) };
        let mut survey = initial::survey_on_host(problem, &sample)?;
        if has_files {
            survey.unknowns = cells.values.loads()[..survey.unknowns.len()].to_vec();
        }
        for _ in cells.values.components..problem.loaded_fields() {
            device.declare(Content::Cells, 1)?;
        }

        let mut simulation = Simulation::from_survey(survey, device, cells, fft_plan)?;
        simulation.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let iterates = problem.flow.is_some()
            || problem.time.method.scheme.is_implicit()
            || simulation.problem.system.needs_multigrid
            || !(problem.system.terms.auxiliaries.is_empty() || simulation.problem.system.is_fused());
        let step = (fft_plan.is_some() && !iterates).then(|| simulation.count_step()).transpose()?;
        Ok(Self { simulation, sampled_cells: (!sample.is_all()).then(|| sample.grid.cell_count()), step })
    }
}

impl Simulation {
    /// The second of two equal steps, as the first also sets things going.
    fn count_step(&mut self) -> Result<Counters> {
        let step = Step { dt: 1.0, next_dt: Some(1.0), kind: StepKind::WithinBatch, ..Step::default() };
        self.integrator.memory.last_dt = step.dt;
        let mut counted = Counters::default();
        for _ in 0..2 {
            let before = self.device.counters();
            self.run_step(step)?;
            counted = self.device.counters().since(before);
        }
        Ok(counted)
    }
}
