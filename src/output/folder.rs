//! The run's folder: its file names, and the rule that nothing in it is overwritten unasked.

use std::fs;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

const RECORD: &str = "run.json";
const DIAGNOSTICS: &str = "diagnostics.csv";
const ENERGY_PLOT: &str = "energy.svg";
const FRAMES: &str = "frames";
const SNAPSHOTS: &str = "fields";
const FINAL: &str = "final";

#[derive(Debug, Clone)]
pub struct Folder(PathBuf);

impl Folder {
    /// Refuses a folder with anything in it, unless `force` is set. It changes nothing yet.
    pub fn claim(path: &Path, force: bool) -> Result<Self> {
        let refuse =
            |cause, remedy| Err(Error::input("--out", format!("{} {cause}", path.display()), remedy));
        match fs::read_dir(path).map(|mut entries| entries.next().is_some()) {
            Ok(true) if !force => {
                refuse("is not empty", "choose another folder, or add --force to replace the run in it")
            }
            Err(_) if path.is_file() => refuse("is a file", "name a folder"),
            _ => Ok(Self(path.to_owned())),
        }
    }

    /// Creates the folder, and removes the files that an earlier run wrote there, and no others.
    pub fn prepare(&self) -> Result<()> {
        fs::create_dir_all(&self.0).map_err(|error| Error::writing(&self.0, error))?;
        let (mut stale, fields) = (vec![self.diagnostics(), self.energy_plot()], self.recorded_fields());
        for folder in [FRAMES, SNAPSHOTS, FINAL] {
            let entries = fs::read_dir(self.0.join(folder)).into_iter().flatten().flatten();

            stale.extend(
                entries
                    .filter(|entry| is_output(folder, &entry.file_name().to_string_lossy(), &fields))
                    .map(|entry| entry.path()),
            );
        }
        stale
            .iter()
            .filter(|path| path.exists())
            .try_for_each(|path| fs::remove_file(path).map_err(|error| Error::writing(path, error)))
    }

    fn recorded_fields(&self) -> Vec<String> {
        let record: Option<serde_json::Value> =
            fs::read(self.record()).ok().and_then(|text| serde_json::from_slice(&text).ok());
        record
            .and_then(|record| serde_json::from_value(record.get("fields")?.clone()).ok())
            .unwrap_or_default()
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn record(&self) -> PathBuf {
        self.0.join(RECORD)
    }

    pub fn diagnostics(&self) -> PathBuf {
        self.0.join(DIAGNOSTICS)
    }

    pub fn energy_plot(&self) -> PathBuf {
        self.0.join(ENERGY_PLOT)
    }

    pub fn snapshot(&self, field: &str, index: usize) -> PathBuf {
        self.0.join(SNAPSHOTS).join(format!("{field}_{index:06}.npy"))
    }

    pub fn final_field(&self, field: &str) -> PathBuf {
        self.0.join(FINAL).join(format!("{field}.npy"))
    }
}

fn is_output(folder: &str, name: &str, fields: &[String]) -> bool {
    let is_index = |text: &str| text.len() >= 6 && text.bytes().all(|byte| byte.is_ascii_digit());
    let is_field = |text: &str| fields.iter().any(|field| field == text);
    match (folder, name.rsplit_once('.')) {
        (FRAMES, Some((stem, "png"))) => is_index(stem),
        (SNAPSHOTS, Some((stem, "npy"))) => {
            stem.rsplit_once('_').is_some_and(|(field, index)| is_field(field) && is_index(index))
        }
        (FINAL, Some((stem, "npy"))) => is_field(stem),
        _ => false,
    }
}

/// Creates a file, and its folder if need be.
pub fn create(path: &Path) -> Result<fs::File> {
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::File::create(path))
        .map_err(|error| Error::writing(path, error))
}
