//! The output thread. It waits for the device's results, encodes them and writes them, while stepping goes
//! on. It leaves the costliest work, on frames and on chunks, to the `Encoders`.
//!
//! This module has the thread and its queue of jobs. `files` carries the jobs out.

use std::cell::Cell;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::checkpoint::Header;
use super::files::RunFiles;
use super::{ConnectedComponents, Encoders, OutputStamp, PhaseCensus, RunFolder, SavedFields, Snapshot};
use crate::config::Config;
use crate::device::Pending;
use crate::diagnostics::Measurement;
use crate::error::{Error, Result};
use crate::ranks;
use crate::simulation::Composite;

/// Stepping pauses when this many jobs wait, which bounds the memory that a slow disk can tie up.
const QUEUE_CAPACITY: usize = 6;
/// The queue is longer by this much for each encoder, so that all of them can be busy with frames. Each frame
/// comes with a measurement. Chunks take more memory, so no more than `QUEUE_CAPACITY` of them ever wait.
const JOBS_PER_ENCODER: usize = 2;

/// One picture on its way to a file.
pub struct Frame {
    /// The file's path, relative to the run's folder.
    pub path: PathBuf,
    /// The file's bytes. The thread that waits for them does the encoding, which keeps that work off the
    /// thread that steps.
    pub png: Pending<Vec<u8>>,
}

/// A task for the output thread. Jobs are done in order, and none is done after one has failed.
///
/// The fields are streamed: `BeginFields`, `BeginDroplets` or `BeginPhases`, a `Chunk` for each range of cells, and `End`.
pub enum Job {
    /// Adds a row to diagnostics.csv.
    DiagnosticsRow(Pending<Measurement>),
    /// Waits for a measurement that fails if the fields are not finite, and writes nothing.
    FiniteCheck(Pending<Measurement>),
    /// Writes one picture for each view, and then lists the frame in frames.csv.
    Frames(OutputStamp, Vec<Frame>),
    /// Adds rows to structure_factor.csv. Each shell is its wavenumber and its value.
    StructureFactor { time: f64, shells: Pending<Vec<[f64; 2]>> },
    /// Writes a whole snapshot of an adaptive grid.
    AdaptiveSnapshot(Snapshot, Arc<Composite>),
    /// Starts a stream of the fields, to save them.
    BeginFields(SavedFields),
    /// Starts a stream of the fields, to list their connected components in droplets.csv.
    BeginDroplets(ConnectedComponents),
    /// Starts a stream of the fields, to measure their phases for phases.csv.
    BeginPhases(PhaseCensus),
    /// The next cells of each field.
    Chunk(Pending<Vec<Vec<f64>>>),
    /// Ends the stream, and commits its files.
    End,
    /// Starts a checkpoint, of which up to `most_bytes` may wait in memory for the disk. It ends by itself
    /// with its last chunk.
    BeginCheckpoint { header: Box<Header>, most_bytes: u64 },
    /// The next of the `chunk_ranges` of a checkpoint's arrays, as `checkpoint::encode_chunk` gives it.
    CheckpointChunk(Pending<Vec<u8>>),
}

impl Job {
    fn is_chunk(&self) -> bool {
        matches!(self, Self::Chunk(_) | Self::CheckpointChunk(_))
    }
}

/// How far the output thread got, and why it stopped.
pub struct WriterOutcome {
    /// The time of the last checkpoint that this thread wrote.
    pub checkpoint_time: Option<f64>,
    /// The step of the last measurement that was finite, or 0 if there was none.
    pub last_finite_step: u64,
    /// The thread's first error, if it had one.
    pub result: Result<()>,
}

impl WriterOutcome {
    fn nothing_written(result: Result<()>) -> Self {
        Self { checkpoint_time: None, last_finite_step: 0, result }
    }
}

/// The handle on the output thread.
pub struct Writer {
    jobs: SyncSender<Job>,
    /// Holds a token for each chunk in the queue, and so bounds their number.
    chunk_tokens: SyncSender<()>,
    thread: JoinHandle<WriterOutcome>,
    /// `None` on a rank that writes nothing.
    encoders: Option<Encoders>,
    /// How long `send` has blocked since `take_blocked_time` was last called.
    blocked_time: Cell<Duration>,
}

impl Writer {
    /// `frame_pixels` is the size of the run's largest picture, or 0 if it draws none.
    pub fn start(folder: &RunFolder, config: &Config, frame_pixels: usize) -> Result<Self> {
        let folder = folder.clone();
        let config = config.clone();
        // A rank belongs to the calling thread, so the new thread could not ask this itself.
        let is_root = ranks::is_root();
        let encoders = if is_root { Some(Encoders::start(frame_pixels)?) } else { None };
        let encoder_count = encoders.as_ref().map_or(0, Encoders::thread_count);
        let (jobs, queue) = sync_channel::<Job>(QUEUE_CAPACITY + JOBS_PER_ENCODER * encoder_count);
        let (chunk_tokens, queued_tokens) = sync_channel(QUEUE_CAPACITY);
        let queue = queue.into_iter().inspect(move |job| {
            if job.is_chunk() {
                _ = queued_tokens.recv();
            }
        });
        let work = move || if is_root { write_jobs(queue, &folder, &config) } else { discard_jobs(queue) };

        let thread =
            std::thread::Builder::new().name("output".into()).spawn(work).map_err(cannot_start_thread)?;
        Ok(Self { jobs, chunk_tokens, thread, encoders, blocked_time: Cell::default() })
    }

    /// Queues a job, and blocks while the queue is full. It fails once an earlier job has failed, and
    /// [`finish`](Self::finish) then gives the real cause.
    pub fn send(&self, job: Job) -> Result<()> {
        let start = Instant::now();
        if job.is_chunk() {
            self.chunk_tokens.send(()).map_err(|_| thread_stopped())?;
        }
        let job = match (job, &self.encoders) {
            (Job::Frames(stamp, frames), Some(encoders)) => {
                Job::Frames(stamp, frames.into_iter().map(|frame| encoders.encode(frame)).collect())
            }
            (Job::Chunk(chunk), Some(encoders)) => Job::Chunk(encoders.work_on(chunk)),
            (Job::CheckpointChunk(chunk), Some(encoders)) => Job::CheckpointChunk(encoders.work_on(chunk)),
            (job, _) => job,
        };
        let outcome = self.jobs.send(job).map_err(|_| thread_stopped());
        self.blocked_time.set(self.blocked_time.get() + start.elapsed());
        outcome
    }

    /// How long `send` has blocked since the last call.
    pub fn take_blocked_time(&self) -> Duration {
        self.blocked_time.take()
    }

    /// Waits until every queued job is done and every file is on disk.
    pub fn finish(self) -> WriterOutcome {
        drop(self.jobs);
        self.thread.join().unwrap_or_else(|_| WriterOutcome::nothing_written(Err(thread_stopped())))
    }
}

/// The work of the root rank's output thread.
fn write_jobs(mut queue: impl Iterator<Item = Job>, folder: &RunFolder, config: &Config) -> WriterOutcome {
    let mut files = RunFiles::new(folder, config);
    let result = queue.try_for_each(|job| files.write(job));
    files.finish(result)
}

/// The work of any other rank's output thread. Those ranks only take part in gathering what the root writes.
fn discard_jobs(queue: impl Iterator<Item = Job>) -> WriterOutcome {
    queue.for_each(drop);
    WriterOutcome::nothing_written(Ok(()))
}

pub(super) fn cannot_start_thread(error: std::io::Error) -> Error {
    Error::run(format!("cannot start a thread: {error}"), "close other programs")
}

pub(super) fn thread_stopped() -> Error {
    Error::run("the output thread stopped", "report this with the config")
}
