//! Carries out the jobs of the output thread, on the files that it has open.

use super::atomic_file::AtomicFile;
use super::checkpoint_thread::CheckpointThread;
use super::negative_fractions::NegativeFractions;
use super::npy::NpyFileWriter;
use super::sync::UnsyncedFiles;
use super::table::Table;
use super::vti::{Metadata, VtiWriter};
use super::writer::{WriterOutcome, thread_stopped};
use super::{
    ConnectedComponents, Frame, Job, OutputStamp, PhaseCensus, RunFolder, SavedFields, Snapshot,
    connected_components, energy_plot, pvd, vthb,
};
use crate::config::{Config, FieldFormat};
use crate::device::Precision;
use crate::diagnostics::Measurement;
use crate::error::Result;
use crate::grid::Grid;
use crate::simulation::Composite;

/// Where the chunks go, between a `Begin` job and its `End`.
enum Stream {
    /// One .npy file for each field.
    Npy(SavedFields, Vec<NpyFileWriter>),
    /// One .vti file for all fields.
    Vti(Snapshot, VtiWriter),
    Droplets(ConnectedComponents),
    Phases(PhaseCensus),
}

/// The state of the output thread.
pub struct RunFiles {
    folder: RunFolder,
    grid: Grid,
    precision: Precision,
    field_names: Vec<String>,
    diagnostics: Table,
    frames: Table,
    snapshots: Table,
    structure_factors: Table,
    droplets: Table,
    phases: Table,
    stream: Option<Stream>,
    unsynced: UnsyncedFiles,
    /// The checkpoint that is being written beside the other files, if there is one.
    checkpoint: Option<CheckpointThread>,
    /// The time of the last checkpoint that was written.
    checkpoint_time: Option<f64>,
    /// The step of the last measurement that was finite.
    last_finite_step: u64,
    negative_fractions: NegativeFractions,
}

impl RunFiles {
    /// No file is opened until a job needs it.
    pub fn new(folder: &RunFolder, config: &Config) -> Self {
        Self {
            folder: folder.clone(),
            grid: config.grid.clone(),
            precision: config.precision,
            field_names: config.field_names(),
            diagnostics: Table::new(folder.diagnostics(), Measurement::columns(config, &config.analysis)),
            frames: Table::new(folder.frame_table(), ["frame", "step", "time"]),
            snapshots: Table::new(folder.snapshot_table(), ["snapshot", "step", "time", "format"]),
            structure_factors: Table::new(folder.structure_factors(), ["time", "k", "structure_factor"]),
            droplets: Table::new(folder.droplets(), connected_components::COLUMNS),
            phases: Table::new(folder.phases(), PhaseCensus::columns(&config.system)),
            stream: None,
            unsynced: UnsyncedFiles::default(),
            checkpoint: None,
            checkpoint_time: None,
            last_finite_step: 0,
            negative_fractions: NegativeFractions::new(config),
        }
    }

    pub fn write(&mut self, job: Job) -> Result<()> {
        // A checkpoint that has failed should stop the run now, and not when the next one is due.
        if self.checkpoint.as_ref().is_some_and(CheckpointThread::has_ended) {
            self.finish_checkpoint()?;
        }
        match job {
            Job::DiagnosticsRow(measurement) => {
                let measurement = measurement.wait()?;
                self.note(&measurement);
                self.diagnostics.append([measurement.row()])?;
            }
            Job::FiniteCheck(measurement) => self.note(&measurement.wait()?),
            Job::Frames(stamp, frames) => self.write_frames(stamp, frames)?,
            Job::StructureFactor { time, shells } => {
                let row = |[k, value]: [f64; 2]| [time, k, value].map(|number| format!("{number:?}")).into();
                self.structure_factors.append(shells.wait()?.into_iter().map(row))?;
            }
            Job::AdaptiveSnapshot(snapshot, composite) => {
                self.write_adaptive_snapshot(snapshot, &composite)?
            }
            Job::BeginFields(saved) => self.stream = Some(self.create_field_files(saved)?),
            Job::BeginDroplets(components) => self.stream = Some(Stream::Droplets(components)),
            Job::BeginPhases(census) => self.stream = Some(Stream::Phases(census)),
            Job::BeginCheckpoint { header, most_bytes } => {
                self.finish_checkpoint()?;
                let outputs = self.take_unsynced()?;
                self.checkpoint =
                    Some(CheckpointThread::start(self.folder.clone(), *header, outputs, most_bytes)?);
            }
            Job::CheckpointChunk(bytes) => {
                self.checkpoint.as_ref().ok_or_else(thread_stopped)?.append(bytes.wait()?)
            }
            Job::Chunk(chunks) => self.append_to_stream(&chunks.wait()?)?,
            Job::End => self.end_stream()?,
        }
        Ok(())
    }

    fn note(&mut self, measurement: &Measurement) {
        self.last_finite_step = measurement.step;
        self.negative_fractions.note(measurement);
    }

    /// Draws the energy plot and syncs every file, even if a job has failed. `jobs_result` says whether one
    /// has, and its error takes precedence.
    pub fn finish(mut self, jobs_result: Result<()>) -> WriterOutcome {
        // Dropping an unfinished stream removes its partly written files, which may be what filled the disk.
        self.stream = None;
        self.negative_fractions.warn();
        let checkpoint_result = self.finish_checkpoint();
        let plot_result = energy_plot::draw_energy(&self.folder);
        let sync_result = self.take_unsynced().and_then(|mut files| files.sync());
        WriterOutcome {
            checkpoint_time: self.checkpoint_time,
            last_finite_step: self.last_finite_step,
            result: jobs_result.and(checkpoint_result).and(plot_result).and(sync_result),
        }
    }

    fn write_frames(&mut self, stamp: OutputStamp, frames: Vec<Frame>) -> Result<()> {
        for Frame { path, png } in frames {
            let file = AtomicFile::with_contents(self.folder.path().join(path), &png.wait()?)?;
            self.unsynced.add(file.commit()?)?;
        }
        self.frames.append([stamp.row()])
    }

    fn write_adaptive_snapshot(&mut self, snapshot: Snapshot, composite: &Composite) -> Result<()> {
        let path = self.folder.vtk_snapshot(snapshot);
        let metadata =
            Metadata { names: &self.field_names, precision: self.precision, time: snapshot.stamp.time };
        vthb::write(&path, composite, metadata, |file| self.unsynced.add(file))?;
        self.list_vtk_snapshot(snapshot)
    }

    fn create_field_files(&self, saved: SavedFields) -> Result<Stream> {
        if let SavedFields::Snapshot(snapshot) = saved
            && snapshot.format == FieldFormat::Vti
        {
            let metadata =
                Metadata { names: &self.field_names, precision: self.precision, time: snapshot.stamp.time };
            let file = VtiWriter::create(self.folder.vtk_snapshot(snapshot), &self.grid, metadata)?;
            return Ok(Stream::Vti(snapshot, file));
        }

        let mut files = Vec::new();
        for name in &self.field_names {
            files.push(NpyFileWriter::create(self.folder.field(saved, name), &self.grid, self.precision)?);
        }
        Ok(Stream::Npy(saved, files))
    }

    fn append_to_stream(&mut self, chunks: &[Vec<f64>]) -> Result<()> {
        match self.stream.as_mut().ok_or_else(thread_stopped)? {
            Stream::Npy(_, files) => {
                files.iter_mut().zip(chunks).try_for_each(|(file, chunk)| file.append(chunk))
            }
            Stream::Vti(_, file) => file.append(chunks),
            Stream::Droplets(components) => self.droplets.append(components.add(chunks)),
            Stream::Phases(census) => {
                census.add(chunks);
                Ok(())
            }
        }
    }

    fn end_stream(&mut self) -> Result<()> {
        match self.stream.take().ok_or_else(thread_stopped)? {
            Stream::Npy(saved, files) => {
                for file in files {
                    self.unsynced.add(file.finish()?)?;
                }
                if let SavedFields::Snapshot(snapshot) = saved {
                    self.list_snapshot(snapshot)?;
                }
            }
            Stream::Vti(snapshot, file) => {
                self.unsynced.add(file.finish()?)?;
                self.list_vtk_snapshot(snapshot)?;
            }
            Stream::Droplets(_) => {}
            Stream::Phases(census) => {
                self.phases.append(census.rows())?;
                census.draw(&self.folder)?;
            }
        }
        Ok(())
    }

    /// Waits until any checkpoint that is being written is on disk.
    fn finish_checkpoint(&mut self) -> Result<()> {
        if let Some(checkpoint) = self.checkpoint.take() {
            self.checkpoint_time = checkpoint.finish()?.or(self.checkpoint_time);
        }
        Ok(())
    }

    /// Adds a snapshot to fields.csv.
    fn list_snapshot(&mut self, snapshot: Snapshot) -> Result<()> {
        let mut row = snapshot.stamp.row();
        row.push(snapshot.format.name().to_owned());
        self.snapshots.append([row])
    }

    /// Adds a snapshot to fields.csv, and to ParaView's fields.pvd.
    fn list_vtk_snapshot(&mut self, snapshot: Snapshot) -> Result<()> {
        self.list_snapshot(snapshot)?;
        pvd::append(&self.folder, snapshot)?;
        self.unsynced.add(self.folder.paraview_collection())
    }

    /// Hands over all the files that have been written and may not be on disk yet.
    fn take_unsynced(&mut self) -> Result<UnsyncedFiles> {
        let tables = [
            &self.diagnostics,
            &self.frames,
            &self.snapshots,
            &self.structure_factors,
            &self.droplets,
            &self.phases,
        ];
        for path in tables.into_iter().filter_map(Table::path_if_open) {
            self.unsynced.add(path)?;
        }
        Ok(std::mem::take(&mut self.unsynced))
    }
}
