//! The thread that waits for results, encodes them and writes them, while stepping goes on.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use super::folder::{Folder, create};
use super::npy::FieldFile;
use super::plot::EnergyCurve;
use crate::config::Config;
use crate::device::{Pending, Precision};
use crate::error::{Error, Result};
use crate::frames::Frame;
use crate::grid::Grid;
use crate::simulation::Measurement;

/// Stepping pauses when this many jobs wait, which bounds the memory that a slow disk can tie up.
const QUEUED_JOBS: usize = 6;

pub enum Job {
    Row(Pending<Measurement>),
    /// A measurement that only matters if it fails.
    Check(Pending<Measurement>),
    Frame(Frame),
    /// A path for each field.
    OpenFields(Vec<PathBuf>),
    /// The next cells of each field.
    FieldPiece(Pending<Vec<Vec<f64>>>),
    CloseFields,
}

pub struct Writer {
    jobs: SyncSender<Job>,
    thread: JoinHandle<Result<()>>,
}

fn stopped() -> Error {
    Error::run("the output thread stopped", "report this with the config")
}

impl Writer {
    pub fn start(folder: &Folder, config: &Config) -> Result<Self> {
        let (jobs, queue) = sync_channel(QUEUED_JOBS);
        let (folder, config) = (folder.clone(), config.clone());
        let work = move || {
            let mut files = Files::create(&folder, &config)?;
            let written = queue.into_iter().try_for_each(|job| files.write(job));
            written.and(files.draw_energy())
        };
        let thread = std::thread::Builder::new().name("output".into()).spawn(work);
        Ok(Self {
            jobs,
            thread: thread.map_err(|error| {
                Error::run(format!("cannot start a thread: {error}"), "close other programs")
            })?,
        })
    }

    /// Fails once the writer has; `finish` then gives the cause.
    pub fn send(&self, job: Job) -> Result<()> {
        self.jobs.send(job).map_err(|_| stopped())
    }

    pub fn finish(self) -> Result<()> {
        drop(self.jobs);
        self.thread.join().map_err(|_| stopped())?
    }
}

struct Files {
    folder: Folder,
    grid: Grid,
    precision: Precision,
    table: Option<csv::Writer<File>>,
    curve: EnergyCurve,
    fields: Vec<FieldFile>,
}

impl Files {
    fn create(folder: &Folder, config: &Config) -> Result<Self> {
        let table = config.output.diagnostics.as_ref().map(|_| create(&folder.diagnostics())).transpose()?;
        let mut files = Self {
            folder: folder.clone(),
            grid: config.grid.clone(),
            precision: config.precision,
            table: table.map(csv::Writer::from_writer),
            curve: EnergyCurve::default(),
            fields: Vec::new(),
        };
        files.write_row(Measurement::columns(config).into_iter())?;
        Ok(files)
    }

    fn write_row(&mut self, row: impl Iterator<Item = String>) -> Result<()> {
        let Some(table) = &mut self.table else { return Ok(()) };
        // Flushed at once, so that the table can be watched during a run.
        let written = table.write_record(row).and_then(|()| Ok(table.flush()?));
        written.map_err(|error| Error::writing(&self.folder.diagnostics(), error))
    }

    fn write(&mut self, job: Job) -> Result<()> {
        match job {
            Job::Row(measurement) => {
                let measurement = measurement.wait()?;
                self.curve.push(measurement.time, measurement.energy);
                self.write_row(measurement.row().into_iter())
            }
            Job::Check(measurement) => measurement.wait().map(drop),
            Job::Frame(Frame { path, png }) => {
                let (path, png) = (self.folder.path().join(path), png.wait()?);
                create(&path)?.write_all(&png).map_err(|error| Error::writing(&path, error))
            }
            Job::OpenFields(paths) => {
                self.fields = paths
                    .into_iter()
                    .map(|path| FieldFile::create(path, &self.grid, self.precision))
                    .collect::<Result<_>>()?;
                Ok(())
            }
            Job::FieldPiece(pieces) => {
                self.fields.iter_mut().zip(&pieces.wait()?).try_for_each(|(file, piece)| file.append(piece))
            }
            Job::CloseFields => self.fields.drain(..).try_for_each(FieldFile::finish),
        }
    }

    fn draw_energy(&self) -> Result<()> {
        let path = self.folder.energy_plot();
        let svg = self.curve.svg().map_err(|error| Error::writing(&path, error))?;
        svg.map_or(Ok(()), |svg| std::fs::write(&path, svg)).map_err(|error| Error::writing(&path, error))
    }
}
