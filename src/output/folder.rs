//! The layout of a run's folder: the name and the place of each file.

use std::fs;
use std::path::{Path, PathBuf};

use super::{SavedFields, Snapshot};
use crate::config::FieldFormat;
use crate::error::{Error, Result};

pub(super) const CHECKPOINT_FOLDER: &str = "checkpoint";
pub(super) const SNAPSHOT_FOLDER: &str = "fields";
pub(super) const FINAL_FOLDER: &str = "final";
pub(super) const FAILED_FOLDER: &str = "failed";
/// The start of the name of a VTK snapshot. Such a file holds every field, so it is not named after one.
pub(super) const VTK_PREFIX: &str = "fields_";
pub(super) const CHECKPOINT_SUFFIX: &str = ".ckpt";
/// The number in a file's name is padded with zeros to at least this many digits.
const FEWEST_DIGITS: usize = 6;

/// The folder of one run. Most of its methods give the path of a file, whether or not that file exists.
#[derive(Debug, Clone)]
pub struct RunFolder(pub(super) PathBuf);

impl RunFolder {
    /// Opens a folder that already holds a run. A new run gets its folder from a `FolderClaim` instead.
    pub fn open(path: &Path) -> Result<Self> {
        let folder = Self(path.to_owned());
        if folder.holds_run() {
            return Ok(folder);
        }

        let cause = if path.is_dir() {
            "it has no run.json, so it holds no run"
        } else if path.exists() {
            "it is not a folder"
        } else {
            "there is no such folder"
        };
        let remedy = "name the folder that `spinodal run` wrote, such as runs/NAME";
        Err(Error::input(path.display(), cause, remedy))
    }

    /// A checkpoint is enough to make a run, because it holds a copy of run.json.
    pub(super) fn holds_run(&self) -> bool {
        self.record().is_file() || !self.checkpoints().is_empty()
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn record(&self) -> PathBuf {
        self.0.join("run.json")
    }

    pub fn diagnostics(&self) -> PathBuf {
        self.0.join("diagnostics.csv")
    }

    pub fn energy_plot(&self) -> PathBuf {
        self.0.join("energy.svg")
    }

    pub fn report(&self) -> PathBuf {
        self.0.join("report.html")
    }

    pub(super) fn frame_table(&self) -> PathBuf {
        self.0.join("frames.csv")
    }

    pub(super) fn snapshot_table(&self) -> PathBuf {
        self.0.join("fields.csv")
    }

    pub fn structure_factors(&self) -> PathBuf {
        self.0.join("structure_factor.csv")
    }

    pub fn droplets(&self) -> PathBuf {
        self.0.join("droplets.csv")
    }

    pub fn phases(&self) -> PathBuf {
        self.0.join("phases.csv")
    }

    pub fn phase_diagram(&self) -> PathBuf {
        self.0.join("phases.svg")
    }

    pub(super) fn paraview_collection(&self) -> PathBuf {
        self.0.join("fields.pvd")
    }

    /// The file that holds the saved field `name`. All fields of a VTK snapshot share one file.
    pub fn field(&self, saved: SavedFields, name: &str) -> PathBuf {
        let relative_path = match saved {
            SavedFields::Snapshot(Snapshot { stamp, format: FieldFormat::Npy }) => {
                format!("{SNAPSHOT_FOLDER}/{name}_{:06}.npy", stamp.index)
            }
            SavedFields::Snapshot(snapshot) => relative_vtk_path(snapshot),
            SavedFields::Final => format!("{FINAL_FOLDER}/{name}.npy"),
            SavedFields::Failed => format!("{FAILED_FOLDER}/{name}.npy"),
        };
        self.0.join(relative_path)
    }

    /// The .vti or .vthb file of a snapshot.
    pub(super) fn vtk_snapshot(&self, snapshot: Snapshot) -> PathBuf {
        self.0.join(relative_vtk_path(snapshot))
    }

    pub(super) fn checkpoint(&self, step: u64) -> PathBuf {
        self.0.join(CHECKPOINT_FOLDER).join(format!("{step:012}{CHECKPOINT_SUFFIX}"))
    }

    /// The checkpoints that are on disk, the newest first.
    pub fn checkpoints(&self) -> Vec<PathBuf> {
        let mut by_step = Vec::new();
        for (name, path) in self.entries(CHECKPOINT_FOLDER) {
            if let Some(step) = file_number(&name, "", CHECKPOINT_SUFFIX) {
                by_step.push((step, path));
            }
        }
        by_step.sort();
        by_step.into_iter().rev().map(|(_, path)| path).collect()
    }

    /// The name and the path of each entry of a subfolder. One that cannot be read counts as empty.
    pub(super) fn entries(&self, subfolder: impl AsRef<Path>) -> impl Iterator<Item = (String, PathBuf)> {
        let entries = fs::read_dir(self.0.join(subfolder)).into_iter().flatten().flatten();
        entries.map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()))
    }
}

/// The path of a snapshot's .vti or .vthb file, relative to the run's folder.
pub(super) fn relative_vtk_path(Snapshot { stamp, format }: Snapshot) -> String {
    format!("{SNAPSHOT_FOLDER}/{VTK_PREFIX}{:06}.{}", stamp.index, format.name())
}

/// The number between `prefix` and `suffix` in a file's name, if the name has the form that a run writes.
pub(super) fn file_number(name: &str, prefix: &str, suffix: &str) -> Option<u64> {
    let digits = name.strip_prefix(prefix)?.strip_suffix(suffix)?;
    let is_padded_number = digits.len() >= FEWEST_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit());
    if is_padded_number { digits.parse().ok() } else { None }
}
