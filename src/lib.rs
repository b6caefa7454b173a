//! A GPU engine for large 2D and 3D phase-field runs.
//!
//! A model is its free energy. The engine differentiates it, and compiles the result into a few fused
//! kernels that run through wgpu or on the CPU. [`run_command`] is the whole command line.
#![warn(missing_docs)]

mod cli;
mod config;
mod device;
mod error;
mod expr;
mod frames;
mod grid;
mod input;
mod models;
mod output;
mod preflight;
mod report;
mod run;
mod schemes;
mod simulation;
#[cfg(test)]
mod testing;
#[cfg(feature = "workloads")]
#[doc(hidden)]
pub mod workloads;

pub use cli::run_command;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub use input::fuzzing;
