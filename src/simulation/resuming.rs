//! What a checkpoint holds of a simulation, and how a run goes on from it.

use serde::{Deserialize, Serialize};

use super::stepping::StepMode;
use super::{Simulation, open, tuning};
use crate::device::Hardware;
use crate::error::Result;
use crate::expr::Slot;
use crate::initial::InitialEstimates;
use crate::problem::Problem;
use crate::refinement::StoredTree;
use crate::time::IntegratorState;

/// That of the checkpoints that are written now. docs/long-runs.md says how the formats differ.
pub const CHECKPOINT_FORMAT: u32 = 2;

fn first_format() -> u32 {
    1
}

/// All of a run's state that is not grid-sized. The names in the file are part of the checkpoint format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Clock {
    /// The checkpoint format whose arrays go with this clock.
    #[serde(default = "first_format")]
    format: u32,
    pub time: f64,
    pub steps: u64,
    rejected_steps: u64,
    #[serde(default)]
    rate_evaluations: u64,
    dt: f64,
    #[serde(rename = "pace")]
    step_mode: StepMode,
    #[serde(rename = "outlook")]
    estimates: InitialEstimates,
    memory: IntegratorState,
    registers: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tree: Option<StoredTree>,
}

impl Simulation {
    /// Call it before reading `state`.
    pub fn clock(&mut self) -> Result<Clock> {
        self.check_steps()?;
        let Self { time, steps, rejected_steps, rate_evaluations, dt, step_mode, .. } = *self;
        Ok(Clock {
            format: CHECKPOINT_FORMAT,
            time,
            steps,
            rejected_steps,
            rate_evaluations,
            dt,
            step_mode,
            estimates: self.estimates.clone(),
            memory: self.integrator.memory.clone(),
            registers: self.device.read_registers()?.wait()?,
            tree: self.stored_tree(),
        })
    }

    /// Plans a run that goes on from a checkpoint. It needs its `resumed_slots` written, and then `resume`.
    pub fn plan_resumed(problem: &Problem, hardware: &Hardware, clock: &Clock) -> Result<Self> {
        let fft_plan = tuning::given_plan(problem, hardware);
        let mut estimates = clock.estimates.clone();
        estimates.ranges.resize(problem.system.model.fields.len(), [0.0, 1.0]);
        let (mut device, cells) = open(problem, &hardware.with_plan(fft_plan))?;
        let problem = &problem.fitted(&estimates.scales);
        device.write_registers(&clock.registers)?;
        let from_cells = cells.values.loads()[..problem.system.model.unknowns()].to_vec();
        let mut simulation =
            Self::assemble(problem, device, cells, from_cells, estimates)?.with_room_on(hardware);
        clock.tree.iter().try_for_each(|tree| simulation.restore_tree(tree))?;

        let memory = &mut simulation.integrator.memory;
        let planned = std::mem::replace(memory, clock.memory.clone());
        // A stabiliser that does not follow the state is that of the present settings, which the user may have changed.
        if simulation.monitor.is_none() {
            memory.stabilisers = planned.stabilisers;
        }
        if memory.sizes.is_empty() {
            memory.sizes = planned.sizes;
        }
        if clock.format == first_format() {
            simulation.migration = simulation.plan_migration()?;
        }
        let Clock { time, steps, rejected_steps, rate_evaluations, dt, step_mode, .. } = *clock;
        let simulation = Self { time, steps, rejected_steps, rate_evaluations, dt, fft_plan, ..simulation };
        let step_mode =
            if step_mode.suits(problem.time.step) { step_mode } else { simulation.first_step_mode() };
        Ok(Self { step_mode, ..simulation })
    }

    /// Where the arrays of the checkpoint go, in their order.
    pub fn resumed_slots(&self) -> Vec<Slot> {
        self.migration.as_ref().map_or_else(|| self.state(), |migration| migration.slots.clone())
    }

    pub fn resume(&mut self) -> Result<()> {
        for kernel in self.migration.take().into_iter().flat_map(|migration| migration.kernels) {
            self.device.launch(kernel, &[])?;
        }
        self.integrator.resume(&mut *self.device)
    }
}
