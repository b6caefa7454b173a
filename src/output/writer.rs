//! The thread that waits for results, encodes them and writes them, while stepping goes on.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use super::checkpoint::{Header, Unfinished};
use super::draft::{Draft, Unsynced};
use super::npy::FieldFile;
use super::table::Table;
use super::vti::ImageFile;
use super::{Census, Folder, Moment, Saved, Snapshot, census, plot, pvd, vthb};
use crate::config::{Config, FieldFormat};
use crate::device::{Pending, Precision};
use crate::diagnostics::Measurement;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::ranks;
use crate::simulation::Composite;

/// Stepping pauses when this many jobs wait, which bounds the memory that a slow disk can tie up.
const QUEUED_JOBS: usize = 6;

/// One picture on its way to a file.
pub struct Frame {
    /// From the run's folder.
    pub path: PathBuf,
    /// Waiting for it does the encoding, which belongs on the output thread.
    pub png: Pending<Vec<u8>>,
}

/// Jobs are done in order, and none after one that fails.
pub enum Job {
    Row(Pending<Measurement>),
    /// A measurement that only matters if it fails.
    Check(Pending<Measurement>),
    /// One picture for each view.
    Frames(Moment, Vec<Frame>),
    /// The time, and each shell's wavenumber and value.
    StructureFactor(f64, Pending<Vec<[f64; 2]>>),
    /// A whole snapshot of an adaptive grid.
    Blocks(Snapshot, Arc<Composite>),
    OpenFields(Saved),
    OpenDroplets(Census),
    OpenCheckpoint(Box<Header>),
    /// The next cells of each open field, or the next values of the open checkpoint.
    Piece(Pending<Vec<Vec<f64>>>),
    Close,
}

/// How far the writer got.
#[derive(Default)]
pub struct Written {
    pub checkpoint_time: Option<f64>,
    /// The step of the last measurement that passed.
    pub finite_step: u64,
}

type Outcome = (Written, Result<()>);

pub struct Writer {
    jobs: SyncSender<Job>,
    thread: JoinHandle<Outcome>,
}

fn stopped() -> Error {
    Error::run("the output thread stopped", "report this with the config")
}

impl Writer {
    pub fn start(folder: &Folder, config: &Config) -> Result<Self> {
        let ((jobs, queue), folder, config) = (sync_channel(QUEUED_JOBS), folder.clone(), config.clone());
        let writes = ranks::is_root();
        let work = move || {
            // The other ranks only take part in gathering what the root writes.
            if !writes {
                queue.into_iter().for_each(drop);
                return (Written::default(), Ok(()));
            }
            let mut files = Files::new(&folder, &config);
            let wrote = queue.into_iter().try_for_each(|job| files.write(job));
            // A draft may be what filled the disk.
            files.open = None;
            let wrote = wrote.and(plot::draw_energy(&files.folder)).and(files.sync());
            (files.written, wrote)
        };
        let thread = std::thread::Builder::new().name("output".into()).spawn(work);
        let refused = |error| Error::run(format!("cannot start a thread: {error}"), "close other programs");
        Ok(Self { jobs, thread: thread.map_err(refused)? })
    }

    /// Fails once the writer has; `finish` then gives the cause.
    pub fn send(&self, job: Job) -> Result<()> {
        self.jobs.send(job).map_err(|_| stopped())
    }

    pub fn finish(self) -> Outcome {
        drop(self.jobs);
        self.thread.join().unwrap_or_else(|_| (Written::default(), Err(stopped())))
    }
}

/// What the next pieces go to.
enum Open {
    Arrays(Saved, Vec<FieldFile>),
    Image(Snapshot, ImageFile),
    Droplets(Census),
    Checkpoint(Box<Unfinished>),
}

struct Files {
    folder: Folder,
    grid: Grid,
    precision: Precision,
    names: Vec<String>,
    diagnostics: Table,
    frames: Table,
    snapshots: Table,
    structure_factors: Table,
    droplets: Table,
    open: Option<Open>,
    unsynced: Unsynced,
    written: Written,
}

impl Files {
    fn new(folder: &Folder, config: &Config) -> Self {
        Self {
            folder: folder.clone(),
            grid: config.grid.clone(),
            precision: config.precision,
            names: config.field_names(),
            diagnostics: Table::new(folder.diagnostics(), Measurement::columns(config, &config.analysis)),
            frames: Table::new(folder.frame_table(), ["frame", "step", "time"]),
            snapshots: Table::new(folder.snapshot_table(), ["snapshot", "step", "time", "format"]),
            structure_factors: Table::new(folder.structure_factors(), ["time", "k", "structure_factor"]),
            droplets: Table::new(folder.droplets(), census::COLUMNS),
            open: None,
            unsynced: Unsynced::default(),
            written: Written::default(),
        }
    }

    fn write(&mut self, job: Job) -> Result<()> {
        match job {
            Job::Row(measurement) => {
                let measurement = measurement.wait()?;
                self.written.finite_step = measurement.step;
                self.diagnostics.append([measurement.row()])?;
            }
            Job::Check(measurement) => self.written.finite_step = measurement.wait()?.step,
            Job::Frames(moment, frames) => {
                for Frame { path, png } in frames {
                    self.unsynced
                        .add(Draft::holding(self.folder.path().join(path), &png.wait()?)?.publish()?)?;
                }
                self.frames.append([moment.row()])?;
            }
            Job::StructureFactor(time, shells) => {
                let row = |[k, value]: [f64; 2]| [time, k, value].map(|number| format!("{number:?}")).into();
                self.structure_factors.append(shells.wait()?.into_iter().map(row))?;
            }
            Job::Blocks(snapshot, composite) => {
                let (path, about) = (
                    self.folder.field(Saved::Snapshot(snapshot), ""),
                    (&self.names[..], self.precision, snapshot.moment.time),
                );
                vthb::write(&path, &composite, about, |file| self.unsynced.add(file))?;
                self.collect(snapshot)?;
            }
            Job::OpenFields(saved) => self.open = Some(self.open_fields(saved)?),
            Job::OpenDroplets(census) => self.open = Some(Open::Droplets(census)),
            Job::OpenCheckpoint(header) => {
                // What a checkpoint counts must be on disk before it is.
                self.sync()?;
                self.open = Some(Open::Checkpoint(Box::new(Unfinished::create(&self.folder, *header)?)));
            }
            Job::Piece(pieces) => self.append(&pieces.wait()?)?,
            Job::Close => self.close()?,
        }
        Ok(())
    }

    fn open_fields(&self, saved: Saved) -> Result<Open> {
        let Self { folder, grid, names, precision, .. } = self;
        if let Saved::Snapshot(snapshot @ Snapshot { moment, format: FieldFormat::Vti }) = saved {
            let file =
                ImageFile::create(folder.field(saved, &names[0]), grid, names, *precision, moment.time)?;
            return Ok(Open::Image(snapshot, file));
        }
        let files = names.iter().map(|name| FieldFile::create(folder.field(saved, name), grid, *precision));
        Ok(Open::Arrays(saved, files.collect::<Result<_>>()?))
    }

    fn append(&mut self, pieces: &[Vec<f64>]) -> Result<()> {
        match self.open.as_mut().ok_or_else(stopped)? {
            Open::Arrays(_, files) => {
                files.iter_mut().zip(pieces).try_for_each(|(file, piece)| file.append(piece))
            }
            Open::Image(_, file) => file.append(pieces),
            Open::Droplets(census) => self.droplets.append(census.add(pieces)),
            Open::Checkpoint(file) => pieces.iter().try_for_each(|piece| file.append(piece)),
        }
    }

    fn close(&mut self) -> Result<()> {
        match self.open.take().ok_or_else(stopped)? {
            Open::Arrays(saved, files) => {
                files.into_iter().try_for_each(|file| self.unsynced.add(file.finish()?))?;
                if let Saved::Snapshot(snapshot) = saved { self.list(snapshot) } else { Ok(()) }
            }
            Open::Image(snapshot, file) => {
                self.unsynced.add(file.finish()?)?;
                self.collect(snapshot)
            }
            Open::Droplets(_) => Ok(()),
            Open::Checkpoint(file) => {
                let record = file.finish(&self.folder)?;
                self.written.checkpoint_time = record.checkpoint_time;
                record.write(&self.folder)
            }
        }
    }

    /// Lists a snapshot that ParaView can open.
    fn collect(&mut self, snapshot: Snapshot) -> Result<()> {
        self.list(snapshot)?;
        pvd::append(&self.folder, snapshot)?;
        self.unsynced.add(self.folder.collection())
    }

    fn list(&mut self, Snapshot { moment, format }: Snapshot) -> Result<()> {
        self.snapshots.append([[moment.row(), vec![format.name().to_owned()]].concat()])
    }

    fn sync(&mut self) -> Result<()> {
        let tables =
            [&self.diagnostics, &self.frames, &self.snapshots, &self.structure_factors, &self.droplets];
        tables.into_iter().filter_map(Table::written).try_for_each(|path| self.unsynced.add(path))?;
        self.unsynced.sync()
    }
}
