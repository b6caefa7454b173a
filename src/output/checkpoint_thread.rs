//! Writes a checkpoint on a thread of its own, so that neither the steps nor the later outputs wait for the
//! disk.
//!
//! The steps can go on once the state has been copied from the device. The part of it that the disk has not
//! yet taken waits in the host's memory. Once that part reaches a limit, the copying slows to the speed of
//! the disk.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use super::RunFolder;
use super::checkpoint::{CheckpointWriter, Header};
use super::chunks::chunk_ranges;
use super::sync::UnsyncedFiles;
use super::writer::{cannot_start_thread, thread_stopped};
use crate::error::Result;

/// A checkpoint that is on its way to the disk.
pub(super) struct CheckpointThread {
    chunks: SyncSender<Vec<u8>>,
    thread: JoinHandle<Result<Option<f64>>>,
}

impl CheckpointThread {
    /// Starts the thread. It lets up to `most_bytes` of the state wait in memory. `earlier_outputs` are the
    /// files that a run which resumes from it will not write again, and which must therefore reach the disk
    /// before it does.
    pub fn start(
        folder: RunFolder,
        header: Header,
        earlier_outputs: UnsyncedFiles,
        most_bytes: u64,
    ) -> Result<Self> {
        let chunk_bytes =
            chunk_ranges(header.cells).next().map_or(1, |chunk| chunk.len()) * header.value_bytes;
        let capacity = (most_bytes / chunk_bytes as u64).min(chunk_count(&header) as u64);
        let (chunks, queue) = sync_channel(capacity as usize);
        let work = move || write(&folder, header, earlier_outputs, queue);
        let thread =
            thread::Builder::new().name("checkpoint".into()).spawn(work).map_err(cannot_start_thread)?;
        Ok(Self { chunks, thread })
    }

    /// Queues the next chunk of the arrays. If the thread has failed, the chunk is dropped, and `finish`
    /// gives the error.
    pub fn append(&self, bytes: Vec<u8>) {
        _ = self.chunks.send(bytes);
    }

    /// Whether `finish` would return at once.
    pub fn has_ended(&self) -> bool {
        self.thread.is_finished()
    }

    /// Waits for the thread, and returns the simulated time of the checkpoint. Returns `None` if some chunks
    /// never came, in which case nothing is left of the checkpoint.
    pub fn finish(self) -> Result<Option<f64>> {
        drop(self.chunks);
        self.thread.join().map_err(|_| thread_stopped())?
    }
}

fn chunk_count(header: &Header) -> usize {
    header.arrays * chunk_ranges(header.cells).count()
}

/// The work of the thread.
fn write(
    folder: &RunFolder,
    header: Header,
    mut earlier_outputs: UnsyncedFiles,
    queue: Receiver<Vec<u8>>,
) -> Result<Option<f64>> {
    earlier_outputs.sync()?;
    let chunks = chunk_count(&header);
    let mut file = CheckpointWriter::create(folder, header)?;
    for _ in 0..chunks {
        let Ok(bytes) = queue.recv() else { return Ok(None) };
        file.append(&bytes)?;
    }
    let record = file.finish(folder)?;
    // This brings run.json up to date.
    record.write(folder)?;
    Ok(record.checkpoint_time)
}
