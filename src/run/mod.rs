//! Runs that write to a folder: starting, stopping, resuming and sweeping them. The command line and the
//! Python package both come here. `docs/long-runs.md` describes what users see.
//!
//! A new run ([`start`]) and a resumed one ([`Resumption`]) take the same path:
//!
//! 1. `session` plans the simulation and its outputs on a device, and loads the state from a
//!    `starting_point`.
//! 2. `run_loop` steps from one time of the `timetable` to the next, and sends results to the output thread.
//! 3. `lifecycle` records how the run ended, and writes its report. After a failure, `blow_up` saves the last
//!    finite fields.

mod blow_up;
mod config_diff;
mod duration;
mod finite;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod lifecycle;
mod overrides;
mod resume;
mod run_loop;
mod session;
mod starting_point;
mod stop;
pub mod sweep;
#[cfg(test)]
mod tests;
mod timetable;

pub use duration::parse_duration;
pub use lifecycle::start;
pub use resume::{ResumeFrom, Resumption};
pub use stop::StopConditions;
pub use timetable::Timetable;

use crate::config::Config;
use crate::device::Hardware;
use crate::simulation::Simulation;

/// An observer of a run, such as a progress bar.
pub trait Progress {
    /// Called once before the first step. A resumed simulation is then already past t = 0.
    fn begin(&mut self, config: &Config, simulation: &Simulation);
    /// Called after each step, or after each batch if the scheme takes its steps in batches.
    fn step_taken(&mut self, simulation: &Simulation);
}

/// What a run needs from its caller, besides its config and its folder.
pub struct Environment<'a> {
    pub hardware: &'a Hardware,
    pub stop: &'a StopConditions,
    pub progress: Box<dyn Progress>,
}
