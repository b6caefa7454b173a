//! The files of a run.

mod folder;
pub mod npy;

mod plot;
mod record;
mod writer;

pub use folder::Folder;

pub use record::{Record, Status};
pub use writer::{Job, Writer};
