//! The command, as users run it.

mod adaptive;
mod dense_output;
mod flow;
mod input;
mod launchers;
mod layers;
mod materials;
mod models;
mod pictures;
mod planning;
#[cfg(feature = "mpi")]
mod ranks;
mod report;
mod resume;
mod runs;
mod sweep;
mod workspace;
