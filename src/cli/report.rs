//! `spinodal report`.

use std::path::PathBuf;

use super::print;
use crate::error::Result;
use crate::output::Folder;
use crate::report;

#[derive(clap::Args)]
#[command(
    after_help = "A run writes its report when it stops. Use this to look at one that is still going, or was killed.

Example:
  spinodal report runs/spinodal-2d"
)]
pub struct Arguments {
    /// The folder of a run
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    report::write(&arguments.folder)?;
    print(Folder::open(&arguments.folder)?.report().display())
}
