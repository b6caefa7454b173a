//! Takes a run's folder back to how it was at a checkpoint, or before the run began.
//!
//! A resumed run repeats the steps after its checkpoint, so it first removes what those steps wrote. The
//! folder may also hold files of the user's, so only names that a run writes are ever removed.

use std::fs;
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::atomic_file::{PARTIAL_SUFFIX, partial_path, remove_if_present};
use super::folder::{
    CHECKPOINT_FOLDER, CHECKPOINT_SUFFIX, FAILED_FOLDER, FINAL_FOLDER, SNAPSHOT_FOLDER, VTK_PREFIX,
    file_number,
};
use super::{Record, RunFolder, connected_components, pvd, table};
use crate::error::Result;

/// How far each output has got. A checkpoint stores this, and the default stands for a run with no output
/// yet.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Positions {
    /// Every output that was due up to this time has been written.
    #[serde(rename = "served")]
    pub written_until: f64,
    /// The rows of diagnostics.csv all lie before this step: it is one more than the step of the last row.
    pub rows_before: u64,
    /// Whether that last row is of a time within its step, and not of the step's end.
    #[serde(default)]
    pub last_row_looks_back: bool,
    /// The number of frames in each view.
    pub frames: usize,
    /// The folders that hold every one of those frames.
    pub frame_folders: Vec<PathBuf>,
    /// The number of snapshots.
    pub snapshots: usize,
    /// The rows of structure_factor.csv all lie before this time, which is just after that of the last row.
    pub structure_factors_before: f64,
    /// The rows of droplets.csv all lie before this time, which is just after that of the last list.
    #[serde(default)]
    pub droplets_before: f64,
    /// Likewise for phases.csv.
    #[serde(default)]
    pub phases_before: f64,
}

/// A table, and the point at which to truncate it.
struct Truncation {
    path: PathBuf,
    /// The name of the table's first column, whose values rise from row to row.
    first_column: &'static str,
    /// The rows that stay are those whose first column is below this limit.
    limit: f64,
}

impl RunFolder {
    /// Removes what the run of `record` wrote after the checkpoint at `checkpoint_step`, and every partly
    /// written file. With no step and default `positions`, it removes all of the run's outputs.
    pub fn rewind(&self, record: &Record, checkpoint_step: Option<u64>, positions: &Positions) -> Result<()> {
        // Checkpoints go first, so that none is ever left without the outputs that it counts.
        let first_stale_step = checkpoint_step.map_or(0, |step| step.saturating_add(1));
        self.remove_numbered(CHECKPOINT_FOLDER, first_stale_step, |name| {
            file_number(name, "", CHECKPOINT_SUFFIX)
        })?;

        self.rewind_tables(positions)?;
        // If the run has never measured its phases, files of these names may be the user's.
        if record.config["output"]["phases"].is_object() || positions.phases_before > 0.0 {
            table::truncate(&self.phases(), "time", positions.phases_before)?;
            if positions.phases_before == 0.0 {
                remove_if_present(&self.phase_diagram())?;
            }
        }
        self.remove_frames_from(positions.frames as u64, record)?;
        self.remove_snapshots_from(positions.snapshots as u64, record)?;

        let is_field = |stem: &str| record.fields.iter().any(|field| field == stem);
        for subfolder in [FINAL_FOLDER, FAILED_FOLDER] {
            self.remove_matching(subfolder, |name| name.strip_suffix(".npy").is_some_and(is_field))?;
        }
        Ok(())
    }

    /// Truncates the CSV tables. Of the files that are made from them, it rebuilds fields.pvd, and removes
    /// the energy plot and the report.
    pub(super) fn rewind_tables(&self, positions: &Positions) -> Result<()> {
        let truncation = |path, first_column, limit| Truncation { path, first_column, limit };
        let mut truncations = vec![
            truncation(self.diagnostics(), "step", positions.rows_before as f64),
            truncation(self.frame_table(), "frame", positions.frames as f64),
            truncation(self.snapshot_table(), "snapshot", positions.snapshots as f64),
            truncation(self.structure_factors(), "time", positions.structure_factors_before),
        ];
        if !self.has_foreign_droplets_table() || positions.droplets_before > 0.0 {
            truncations.push(truncation(self.droplets(), "time", positions.droplets_before));
        }
        for Truncation { path, first_column, limit } in &truncations {
            table::truncate(path, first_column, *limit)?;
        }

        pvd::rebuild(self)?;
        remove_if_present(&self.energy_plot())?;
        remove_if_present(&self.report())?;

        let tables = truncations.into_iter().map(|truncation| truncation.path);
        for path in tables.chain([self.paraview_collection(), self.energy_plot(), self.report()]) {
            remove_if_present(&partial_path(&path))?;
        }
        Ok(())
    }

    /// Whether droplets.csv has other columns than a run writes. A user's own script may have made a file of
    /// that name.
    fn has_foreign_droplets_table(&self) -> bool {
        table::reader(&self.droplets())
            .is_some_and(|mut reader| table::column_names(&mut reader) != connected_components::COLUMNS)
    }

    fn remove_frames_from(&self, first: u64, record: &Record) -> Result<()> {
        for subfolder in &record.frame_folders {
            // Anyone may have edited run.json, so it must not direct removals out of the run's folder.
            let is_inside = subfolder.components().all(|part| matches!(part, Component::Normal(_)));
            if is_inside {
                self.remove_numbered(subfolder, first, |name| file_number(name, "", ".png"))?;
            }
        }
        Ok(())
    }

    fn remove_snapshots_from(&self, first: u64, record: &Record) -> Result<()> {
        // A snapshot of an adaptive grid has a folder of patches beside its .vthb file.
        for (name, path) in self.entries(SNAPSHOT_FOLDER) {
            let is_stale = file_number(&name, VTK_PREFIX, "").is_some_and(|number| number >= first);
            if is_stale && path.is_dir() && !path.is_symlink() {
                self.remove_matching(Path::new(SNAPSHOT_FOLDER).join(name), |name| name.ends_with(".vti"))?;
            }
        }

        self.remove_numbered(SNAPSHOT_FOLDER, first, |name| {
            let npy_number = |field| file_number(name, &format!("{field}_"), ".npy");
            file_number(name, VTK_PREFIX, ".vti")
                .or_else(|| file_number(name, VTK_PREFIX, ".vthb"))
                .or_else(|| record.fields.iter().find_map(npy_number))
        })
    }

    /// Removes the files of a subfolder whose names match, whether complete or partly written.
    fn remove_matching(&self, subfolder: impl AsRef<Path>, matches: impl Fn(&str) -> bool) -> Result<()> {
        self.remove_numbered(subfolder, 0, |name| matches(name).then_some(0))
    }

    /// Removes the files of a subfolder that are numbered `first` or higher, and partly written files of any
    /// number. `number_of` gives the number in a name, or `None` for a file that is not the run's.
    fn remove_numbered(
        &self,
        subfolder: impl AsRef<Path>,
        first: u64,
        number_of: impl Fn(&str) -> Option<u64>,
    ) -> Result<()> {
        for (name, path) in self.entries(&subfolder) {
            let is_stale = match name.strip_suffix(PARTIAL_SUFFIX) {
                Some(final_name) => number_of(final_name).is_some(),
                None => number_of(&name).is_some_and(|number| number >= first),
            };
            if is_stale {
                remove_if_present(&path)?;
            }
        }
        // The subfolder goes too if it is empty. Otherwise this call fails, and the subfolder stays.
        _ = fs::remove_dir(self.path().join(subfolder));
        Ok(())
    }
}
