//! The thread that waits for results, encodes them and writes them, while stepping goes on.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{ExtendedColorType, ImageEncoder};

use super::folder::{Folder, create};
use super::npy::FieldFile;
use super::plot::EnergyCurve;
use crate::config::Config;
use crate::device::{Image, Pending, Precision};
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::simulation::Measurement;

/// Stepping pauses when this many jobs wait, which bounds the memory that a slow disk can tie up.
const QUEUED_JOBS: usize = 6;

pub enum Job {
    Row(Pending<Measurement>),
    /// A measurement that only matters if it fails.
    Check(Pending<Measurement>),
    Frame(PathBuf, Pending<Image>),
    /// A path for each field.
    OpenFields(Vec<PathBuf>),
    /// The next cells of each unknown.
    FieldPiece(Vec<Pending<Vec<f64>>>),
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
        let of_fields = config
            .field_names()
            .into_iter()
            .flat_map(|name| ["mass", "min", "max"].map(|what| format!("{name}_{what}")));
        files.write_row(["step", "time", "dt", "energy"].map(String::from).into_iter().chain(of_fields))?;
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
                let Measurement { step, time, dt, energy, fields } = measurement.wait()?;
                self.curve.push(time, energy);
                let numbers = [time, dt, energy]
                    .into_iter()
                    .chain(fields.iter().flat_map(|field| [field.mass, field.min, field.max]));
                self.write_row(
                    [step.to_string()].into_iter().chain(numbers.map(|number| format!("{number:?}"))),
                )
            }
            Job::Check(measurement) => measurement.wait().map(drop),
            Job::Frame(path, image) => write_png(&path, image.wait()?),
            Job::OpenFields(paths) => {
                self.fields = paths
                    .into_iter()
                    .map(|path| FieldFile::create(path, &self.grid, self.precision))
                    .collect::<Result<_>>()?;
                Ok(())
            }
            Job::FieldPiece(pieces) => {
                let mut pieces: Vec<Vec<f64>> =
                    pieces.into_iter().map(Pending::wait).collect::<Result<_>>()?;
                if self.fields.len() > pieces.len() {
                    pieces.push(
                        (0..pieces[0].len())
                            .map(|i| pieces.iter().fold(1.0, |rest, piece| rest - piece[i]))
                            .collect(),
                    );
                }
                self.fields.iter_mut().zip(&pieces).try_for_each(|(file, piece)| file.append(piece))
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

fn write_png(path: &Path, image: Image) -> Result<()> {
    let rgb: Vec<[u8; 3]> = image.pixels.as_chunks().0.iter().map(|&[r, g, b, _]| [r, g, b]).collect();
    let mut png = Vec::new();
    PngEncoder::new_with_quality(&mut png, CompressionType::Fast, FilterType::Up)
        .write_image(rgb.as_flattened(), image.width as u32, image.height as u32, ExtendedColorType::Rgb8)
        .map_err(|error| Error::writing(path, error))?;
    create(path)?.write_all(&png).map_err(|error| Error::writing(path, error))
}
