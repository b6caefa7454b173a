//! A GPU engine for large 2D and 3D phase-field runs.
//!
//! A model is its free energy. The engine differentiates it, and compiles the result into a few fused
//! kernels that run through wgpu or on the CPU.
//!
//! A [`Setup`] holds a config and builds a [`Simulation`], which steps and gives fields and diagnostics.
//! [`Model`] defines a free energy in Rust. [`run_command`] is the whole command line.
//!
//! To read the source, start with `docs/architecture.md`, which gives the job of each module and their order.
//!
//! ```
//! let mut simulation = spinodal::Setup::preset("spinodal-2d")?.set("grid.cells", "[64, 48]")?.build()?;
//! let before = simulation.measure()?;
//! simulation.advance_to(100.0)?;
//! assert!(simulation.measure()?.energy < before.energy);
//!
//! let c = simulation.field("c")?;
//! assert_eq!(c.len(), 64 * 48);
//! assert!(c.iter().any(|&value| value > 0.9));
//! # Ok::<(), spinodal::Error>(())
//! ```
#![warn(missing_docs)]

mod cli;
mod config;
mod device;
mod diagnostics;
mod discretisation;
mod domain;
mod error;
mod expr;
mod flow;
mod frames;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod grid;
mod initial;
mod input;
mod keys;
mod library;
mod models;
mod output;
mod panics;
mod preflight;
mod problem;
#[cfg(feature = "python")]
mod python;
mod ranks;
mod refinement;
mod report;
mod retry;
mod run;
mod seeds;
mod simulation;
mod solvers;
mod system;
#[cfg(test)]
mod testing;
mod thermodynamics;
mod time;
#[cfg(feature = "workloads")]
#[doc(hidden)]
pub mod workloads;

pub use cli::run_command;
pub use diagnostics::{FieldSummary, Measurement};
pub use library::{Dynamics, Error, Expr, Model, Setup, Simulation};
