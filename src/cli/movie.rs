//! `spinodal movie`.

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Arguments {}

pub fn execute(_: Arguments) -> Result<()> {
    Err(Error::run("`movie` is not built yet", "use another command"))
}
