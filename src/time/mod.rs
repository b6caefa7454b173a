//! Time stepping: the schemes, the integrator that runs them, and the control of the step.
//!
//! A scheme is one formula in the operations of a `Discretisation`. `plan` turns it into a `StepProgram`, and the
//! `Integrator` runs that. The `StepController` chooses each step as the least of the error's limit and some other `limits`.

mod backup;
pub mod constants;
mod controller;
mod error_tests;
mod integrator;
mod limits;
mod plan;
mod schemes;
mod stiffness_monitor;
mod timeline;

pub use backup::Saved;
pub use controller::{ControllerState, Filter, PlannedStep, StepController, StepRequest};
pub use integrator::{Integrator, IntegratorState, Step};
pub use limits::StepLimits;
pub use schemes::{ModifiedEnergy, Scheme};
pub use stiffness_monitor::StiffnessMonitor;
pub use timeline::Timeline;

use crate::system::Stabiliser;

/// How far a run goes, and by what steps.
#[derive(Debug, Clone, Copy)]
pub struct Time {
    pub end: f64,
    pub step: StepSize,
    /// The longest automatic step.
    pub longest_step: f64,
    pub method: Method,
    /// Whether the user has chosen the scheme, in place of leaving it to the default.
    pub names_scheme: bool,
    pub filter: Filter,
    /// The share of its residual that a solve may leave.
    pub solver_tolerance: f64,
    /// In place of the one that the engine derives.
    pub stabiliser: Option<Stabiliser>,
}

#[derive(Debug, Clone, Copy)]
pub enum StepSize {
    Fixed(f64),
    Adaptive { tolerance: f64 },
}

/// A scheme and its settings.
#[derive(Debug, Clone, Copy)]
pub struct Method {
    pub scheme: Scheme,
    /// Whether an error estimate chooses the steps. Under noise none does, even if the steps are automatic. This has
    /// nothing to do with an adaptive grid.
    pub is_adaptive: bool,
    /// The constant under S-SAV's square root, if it is given.
    pub energy_offset: Option<f64>,
}

impl Method {
    /// Whether its steps come in batches, of which only the last step is measured.
    pub fn has_batches(self) -> bool {
        self.is_adaptive && self.scheme == Scheme::Multistep
    }
}

impl Time {
    /// That of automatic steps. Fixed ones have the default, for the few limits that they share.
    pub fn tolerance(&self) -> f64 {
        match self.step {
            StepSize::Adaptive { tolerance } => tolerance,
            StepSize::Fixed(_) => constants::DEFAULT_TOLERANCE,
        }
    }
}
