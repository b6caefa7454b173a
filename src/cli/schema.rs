//! `spinodal schema`.

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Arguments {}

pub fn execute(_: Arguments) -> Result<()> {
    Err(Error::run("`schema` is not built yet", "use another command"))
}
