//! `spinodal sweep`.

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Arguments {}

pub fn execute(_: Arguments) -> Result<()> {
    Err(Error::run("`sweep` is not built yet", "use another command"))
}
