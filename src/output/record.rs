//! run.json.

use serde::Serialize;

use super::Folder;
use crate::error::{Error, Result};
use crate::schemes::Stabiliser;

#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Running,
    Finished,
    Failed,
}

#[derive(Debug, Serialize)]
pub struct Record {
    pub format: u32,
    pub status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    pub version: &'static str,
    pub device: String,
    pub device_details: String,
    pub fields: Vec<String>,
    pub stabiliser: Stabiliser,
    pub steps: u64,
    pub rejected_steps: u64,
    pub time: f64,
    pub wall_seconds: f64,
    pub config: serde_json::Value,
}

impl Record {
    /// The version of the run folder's layout.
    pub const FORMAT: u32 = 1;

    /// Replaces the file in one move, so that a reader never sees half of it.
    pub fn write(&self, folder: &Folder) -> Result<()> {
        let (path, draft) = (folder.record(), folder.record().with_extension("json.part"));
        let text = serde_json::to_string_pretty(self).map_err(|error| Error::writing(&path, error))?;
        std::fs::write(&draft, text + "\n")
            .and_then(|()| std::fs::rename(&draft, &path))
            .map_err(|error| Error::writing(&path, error))
    }
}
