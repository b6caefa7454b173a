//! What a simulation asks of the thing that steps it.

use serde::{Deserialize, Serialize};

use super::control::Estimate;
use super::newton::Solved;
use super::{Cells, Preparation, Saved};
use crate::device::{Array, Device, PassTime};
use crate::equations::Stabiliser;
use crate::error::Result;
use crate::models::Dynamics;

/// Multistep schemes are not stable if steps grow faster than 1 + √2, so they start afresh after a short one.
const LARGEST_RATIO: f64 = 2.0;

/// One step, or a part of one that is being retried.
#[derive(Debug, Clone, Copy, Default)]
pub struct Step {
    pub time: f64,
    pub dt: f64,
    /// The number of the step plus the share of it that is done, which picks the thermal noise.
    pub draw: f64,
}

/// What a stepper remembers on the host.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Memory {
    /// For each group of unknowns.
    pub stabilisers: Vec<Stabiliser>,
    /// The lowest value that the argument of a logarithm may take.
    pub edge: f64,
    pub last_dt: f64,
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
            Self::Explicit(estimate) => *estimate,
            Self::Solved(solved) => Some(solved.estimate),
            Self::Unsolved => None,
        }
    }
}

impl Memory {
    /// As `scalars.rs` lists them, at the share `node` of a step. `caution` scales the stabilisers' bulk.
    pub fn scalars(
        &self,
        groups: &[Dynamics],
        Step { time, dt, draw }: Step,
        node: f64,
        caution: f64,
    ) -> Vec<f64> {
        let Self { stabilisers, edge, last_dt } = self;
        let ratio = if *last_dt > 0.0 && dt <= LARGEST_RATIO * last_dt { dt / last_dt } else { 0.0 };
        let of_group = |(group, &dynamics): (usize, &Dynamics)| {
            let mut stabiliser = stabilisers.get(group).copied().unwrap_or_default();
            stabiliser.bulk *= caution;
            [stabiliser.bending, stabiliser.gradient, stabiliser.for_step(dt, dynamics)]
        };
        [time + node * dt, dt, ratio, *edge, draw]
            .into_iter()
            .chain(groups.iter().enumerate().flat_map(of_group))
            .collect()
    }
}

/// The work that a step took, with its retries.
#[derive(Debug, Clone, Copy, Default)]
pub struct Iterations {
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

    /// Copies the state aside, if fixed steps may need to come back to it.
    fn save(&self, _device: &mut dyn Device) -> Result<Option<Saved>> {
        Ok(None)
    }
}
