//! Time stepping: the schemes, the integrator that runs them, and the control of the step's size.
//!
//! | File | Job |
//! | --- | --- |
//! | `schemes` | Each scheme, as one formula in the operations of a `Discretisation` |
//! | `plan.rs` | Turns a scheme into a `StepProgram`, once for each run |
//! | `integrator.rs` | Runs that program for each step, and can take steps back |
//! | `error_tests.rs` | Says how much too long or too short a step was |
//! | `limits.rs`, `formula_limit.rs` | What limits a step besides its error |
//! | `controller.rs` | Chooses the next step from the error and those limits |
//! | `constants.rs` | Every constant of the step control, with its origin |
//!
//! The loop that joins the controller to the integrator is in `simulation/automatic_steps.rs`. docs/steps.md
//! describes the method for users.

mod backup;
pub mod constants;
mod controller;
mod economy;
mod error_tests;
mod flow_trend;
mod formula_limit;
mod integrator;
mod limits;
mod plan;
mod schemes;
mod step_scalars;
mod stiffness_monitor;
mod transit;

pub use backup::SavedState;
pub use controller::{
    BatchReport, ControllerState, Filter, PlannedStep, StepController, StepRequest, Verdict, look_back,
};
pub use economy::Economy;
pub use flow_trend::FlowTrend;
pub use formula_limit::FormulaLimit;
pub use integrator::{Integrator, IntegratorState, Step, StepMeasurement};
pub use limits::StepLimits;
pub use schemes::{ModifiedEnergy, Scheme};
pub use stiffness_monitor::StiffnessMonitor;

use self::schemes::ErrorControl;
use crate::system::Stabiliser;

/// The settings of a run's time stepping, from the config's section `time`.
#[derive(Debug, Clone, Copy)]
pub struct TimeSettings {
    /// The time to reach.
    pub end: f64,
    pub step: StepSize,
    /// The longest automatic step.
    pub longest_step: f64,
    pub method: Method,
    /// Whether the user has named the scheme, in place of leaving it to the default.
    pub is_scheme_given: bool,
    /// The same for the `solver_tolerance`.
    pub is_solver_tolerance_given: bool,
    pub filter: Filter,
    /// The relative residual that an iterative solve may leave.
    pub solver_tolerance: f64,
    /// A stabiliser that the user has given, in place of the one that the engine derives.
    pub stabiliser: Option<Stabiliser>,
}

impl TimeSettings {
    /// The tolerance of automatic steps. Fixed steps get the default, for the few limits that they share.
    pub fn tolerance(&self) -> f64 {
        match self.step {
            StepSize::Automatic { tolerance } => tolerance,
            StepSize::Fixed(_) => constants::DEFAULT_TOLERANCE,
        }
    }
}

/// How the user wants the size of the steps to be chosen.
#[derive(Debug, Clone, Copy)]
pub enum StepSize {
    Fixed(f64),
    /// The `StepController` chooses each step. The docs call such steps *automatic*.
    Automatic {
        tolerance: f64,
    },
}

/// A scheme and its settings.
#[derive(Debug, Clone, Copy)]
pub struct Method {
    pub scheme: Scheme,
    /// Whether an estimate of the error controls the steps. Under noise none does, even if the steps are
    /// automatic. This has nothing to do with an adaptive grid.
    pub controls_error: bool,
    /// The constant C under the square root of S-SAV, if the user has given it.
    pub energy_offset: Option<f64>,
}

impl Method {
    /// Whether the steps come in batches, of which only the last step is measured.
    pub fn has_batches(self) -> bool {
        self.controls_error && self.scheme.error_control() == ErrorControl::Batched
    }
}
