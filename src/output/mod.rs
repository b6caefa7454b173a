//! The files in a run's folder: how they are named, written, read back and rewound. `docs/outputs.md` lists
//! them.
//!
//! A new run takes a [`FolderClaim`], which gives it a [`RunFolder`]. The run loop then sends [`Job`]s to a
//! [`Writer`], whose thread waits for the device's results and writes them while stepping goes on.
//!
//! A run may be killed at any moment, and its folder may be read while it runs. So a file gets its name only
//! once it is complete (`atomic_file`), a table grows by whole rows (`table`), and a resumed run first
//! removes everything that was written after its checkpoint (`rewind`).

mod atomic_file;
pub mod checkpoint;
mod checkpoint_thread;
pub mod chunks;
mod claim;
mod connected_components;
mod encoders;
mod energy_plot;
mod files;
mod folder;
mod lock;
pub mod negative_fractions;
mod npy;
mod phase_census;
pub mod phase_diagram;
mod pvd;
mod read_back;
mod record;
mod rewind;
mod snapshot;
mod sync;
mod table;
#[cfg(test)]
mod tests;
mod vthb;
mod vti;
mod writer;

pub use atomic_file::write_atomically;
pub use claim::FolderClaim;
pub use connected_components::ConnectedComponents;
pub use encoders::Encoders;
pub use folder::RunFolder;
pub use lock::FileLock;
pub use phase_census::{ExpectedPhases, PhaseCensus};
pub use record::{RESET_OUTPUT, Record, Seconds, Status};
pub use rewind::Positions;
pub use snapshot::{OutputStamp, SavedFields, Snapshot};
pub use table::escape_formula;
pub use writer::{Frame, Job, Writer};
