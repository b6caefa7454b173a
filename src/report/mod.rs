//! report.html.

use std::path::Path;

use crate::error::Result;

/// Writes report.html from what is in a run's folder.
pub fn write(_folder: &Path) -> Result<()> {
    Ok(())
}
