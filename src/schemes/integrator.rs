//! What a simulation asks of the thing that steps it.

use serde::{Deserialize, Serialize};

use super::newton::Solved;
use super::{Cells, Estimate, Preparation, Saved, scalars};
use crate::device::{Array, Device, PassTime};
use crate::equations::{Explicitness, Stabiliser};
use crate::error::Result;
use crate::models::Dynamics;

/// One step, or a part of one that is being retried.
#[derive(Debug, Clone, Copy, Default)]
pub struct Step {
    pub time: f64,
    pub dt: f64,
    /// The number of the step plus the share of it that is done, which picks the thermal noise.
    pub draw: f64,
    /// The size of the next step, if that is of the same batch.
    pub next_dt: Option<f64>,
    /// Whether it ends on an output, which needs the state and not its extrapolation.
    pub lands: bool,
    /// Whether a step of a batch gives an estimate.
    pub is_measured: bool,
    /// The time after its end in which a wave may die unseen. It is zero once the initial state's have died.
    pub horizon: f64,
}

/// What a stepper remembers on the host.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Memory {
    /// For each group of unknowns.
    pub stabilisers: Vec<Stabiliser>,
    /// The lowest value that the argument of a logarithm may take.
    pub edge: f64,
    pub last_dt: f64,
    /// The largest size that each unknown has had.
    #[serde(default)]
    pub sizes: Vec<f64>,
}

/// A step that has been tried, and must now be accepted or undone.
pub enum Attempt {
    /// Only an adaptive step has an estimate.
    Explicit(Option<Estimate>),
    Solved(Solved),
    Unsolved,
}

impl Attempt {
    pub fn estimate(&self) -> Option<Estimate> {
        match self {
            Self::Explicit(estimate) => estimate.clone(),
            Self::Solved(solved) => Some(solved.estimate.clone()),
            Self::Unsolved => None,
        }
    }
}

impl Memory {
    pub fn stabiliser(&self, group: usize) -> Stabiliser {
        self.stabilisers.get(group).copied().unwrap_or_default()
    }

    /// Of a step to the last one, or zero to start afresh.
    pub fn ratio(&self, dt: f64) -> f64 {
        scalars::ratio(dt, self.last_dt)
    }

    /// As `scalars.rs` lists them, at the share `node` of a step.
    pub fn scalars(
        &self,
        groups: &[Dynamics],
        step: Step,
        node: f64,
        explicitness: Explicitness,
    ) -> Vec<f64> {
        let Step { time, dt, draw, .. } = step;
        let of_group = |(group, &dynamics): (usize, &Dynamics)| {
            let stabiliser = self.stabiliser(group);
            [stabiliser.bending, stabiliser.gradient, stabiliser.for_step(dt, dynamics, explicitness)]
        };
        [time + node * dt, dt, self.ratio(dt), self.edge, draw]
            .into_iter()
            .chain(groups.iter().enumerate().flat_map(of_group))
            .collect()
    }
}

/// The work that a step took, with its retries.
#[derive(Debug, Clone, Copy, Default)]
pub struct Iterations {
    /// Evaluations of the rate or of its tangent over the grid.
    pub rates: usize,
    pub newton: usize,
    pub krylov: usize,
    /// For the pressure and the electrostatic potential.
    pub multigrid: usize,
    /// For a flow's viscosity, solutes and stabiliser.
    pub diffusion: usize,
}

/// What the present state of a flow says of the next step.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub longest: f64,
    /// What extrapolation missed of the last step, as a share of how much the fields vary.
    pub miss: f64,
}

/// The defaults suit one that never takes a step back, and whose modes are always up to date.
pub trait Integrator: Send {
    /// As of the last `update_cells`.
    fn cells(&self) -> Cells;
    /// As of the last `update_modes`, if the grid has transforms.
    fn modes(&self) -> Option<Array>;
    /// The arrays from which a run can go on.
    fn state(&self) -> Vec<Array>;
    fn memory(&self) -> &Memory;
    fn memory_mut(&mut self) -> &mut Memory;

    fn start(&self, device: &mut dyn Device) -> Result<()>;
    fn update_cells(&self, device: &mut dyn Device) -> Result<()>;
    fn attempt(&mut self, device: &mut dyn Device, step: Step, work: &mut Iterations) -> Result<Attempt>;
    /// Times the parts of a step. It leaves the state unfit to go on from.
    fn profile(&self, device: &mut dyn Device, step: Step) -> Result<Vec<PassTime>>;

    fn accept(&mut self, _device: &mut dyn Device, _step: Step, _attempt: &Attempt) -> Result<()> {
        Ok(())
    }

    /// Puts the state at which `step` will take its rate into the cells.
    fn preview_cells(&self, device: &mut dyn Device, _step: Step) -> Result<()> {
        self.update_cells(device)
    }

    fn update_modes(&self, _device: &mut dyn Device) -> Result<()> {
        Ok(())
    }

    /// Takes back an attempt that was adaptive or implicit.
    fn undo(&self, _device: &mut dyn Device) -> Result<()> {
        Ok(())
    }

    /// Readies a step, once `state` has been written.
    fn refill(&self, _device: &mut dyn Device) -> Result<()> {
        Ok(())
    }

    /// Nothing, if it judges its steps after taking them. Formulas are taken at `time`.
    fn limits(&self, _device: &mut dyn Device, _time: f64) -> Result<Option<Limits>> {
        Ok(None)
    }

    /// What makes the pressure and the electrostatic potential follow the cells, and what they then show.
    fn preparation(&self) -> Preparation {
        Preparation::default()
    }

    /// Whether every stage so far has kept to the domain of the logarithms.
    fn is_inside(&self, _device: &mut dyn Device, _time: f64) -> Result<bool> {
        Ok(true)
    }

    /// Copies the state aside, if steps may need to come back to it.
    fn save(&self, _device: &mut dyn Device) -> Result<Option<Saved>> {
        Ok(None)
    }
}
