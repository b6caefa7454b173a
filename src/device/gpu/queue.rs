//! Records dispatches, submits them in batches of bounded duration, and brings results back.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Instant;

use wgpu::BufferUsages as Usage;

use super::Adapter;
use crate::device::{Counters, Pending};
use crate::error::{Error, Result};

/// Drivers reset a GPU that stays busy with one submission for seconds.
const SUBMISSION_SECONDS: f64 = 0.1;
/// The traffic of the first submissions, before any has been timed.
const FIRST_BUDGET: f64 = 64e6;
/// Enough queued submissions that the device never runs dry while the host waits for the oldest.
const IN_FLIGHT: usize = 3;
const UNIFORM_RING_BYTES: u64 = 256 << 10;

/// A wgpu device, and the first fault that it reported.
#[derive(Clone)]
pub struct Context {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    fault: Arc<OnceLock<(String, &'static str)>>,
    /// Staging buffers whose contents have been read.
    idle_staging: Arc<Mutex<Vec<wgpu::Buffer>>>,
}

const REMEDY: &str = "use fewer cells, update the driver, or use --device cpu";

fn failure(cause: impl std::fmt::Display) -> Error {
    Error::run(format!("the GPU failed: {cause}"), REMEDY)
}

/// A cause and its remedy.
fn describe(error: wgpu::Error) -> (String, &'static str) {
    match error {
        wgpu::Error::OutOfMemory { .. } => (
            "the GPU is out of memory".to_owned(),
            "close other programs that use it, use fewer cells, or use --device cpu",
        ),
        error => (format!("the GPU failed: {error}"), REMEDY),
    }
}

fn describe_loss(message: &str) -> (String, &'static str) {
    let cause =
        format!("the GPU device was lost: {}", if message.is_empty() { "no reason given" } else { message });
    (cause, "a driver's reset, a suspend or a lack of memory does this; try again, or use --device cpu")
}

impl Context {
    fn open(adapter: &Adapter) -> Result<Self> {
        let descriptor = wgpu::DeviceDescriptor {
            required_features: adapter.inner.features()
                & (wgpu::Features::TIMESTAMP_QUERY | wgpu::Features::SHADER_F64),
            required_limits: adapter.limits.clone(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) =
            pollster::block_on(adapter.inner.request_device(&descriptor)).map_err(failure)?;
        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (fault.clone(), fault.clone());
        device.on_uncaptured_error(Arc::new(move |error| _ = on_error.set(describe(error))));
        device.set_device_lost_callback(move |_, message| _ = on_loss.set(describe_loss(&message)));
        Ok(Self { device, queue, fault, idle_staging: Arc::default() })
    }

    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |(cause, remedy)| Err(Error::run(cause, remedy)))
    }

    pub fn buffer(&self, size: u64, usage: Usage) -> Result<wgpu::Buffer> {
        let buffer = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size,
            usage,
            mapped_at_creation: false,
        });
        self.check().map(|()| buffer)
    }

    fn wait_for(&self, submission: Option<wgpu::SubmissionIndex>) -> Result<()> {
        self.check()?;
        let polled = self.device.poll(wgpu::PollType::Wait { submission_index: submission, timeout: None });
        self.check().and(polled.map(drop).map_err(failure))
    }

    /// The fault behind a refused call. A loss is only reported once the device has been polled.
    fn explain(&self, refusal: impl std::fmt::Display) -> Error {
        self.wait_for(None).err().unwrap_or_else(|| failure(refusal))
    }

    fn staging(&self, size: u64) -> Result<wgpu::Buffer> {
        let size = size.next_power_of_two().min(self.device.limits().max_buffer_size);
        let mut idle = self.idle_staging.lock().unwrap_or_else(PoisonError::into_inner);
        match idle.iter().position(|buffer| buffer.size() == size) {
            Some(index) => Ok(idle.swap_remove(index)),
            None => self.buffer(size, Usage::MAP_READ | Usage::COPY_DST),
        }
    }
}

/// A built shader with its buffers.
pub struct Pipeline {
    pub pipeline: wgpu::ComputePipeline,
    /// One for each slab.
    pub bindings: Vec<wgpu::BindGroup>,
}

pub struct Queue {
    pub context: Context,
    pub limits: wgpu::Limits,
    /// Each dispatch of a submission reads its own slice of this.
    pub uniform_ring: wgpu::Buffer,
    pub counters: Counters,
    uniforms: Vec<u8>,
    // Declared before the encoder, since a pass must end first.
    pass: Option<wgpu::ComputePass<'static>>,
    encoder: wgpu::CommandEncoder,
    recorded_bytes: u64,
    budget: f64,
    in_flight: VecDeque<(wgpu::SubmissionIndex, u64)>,
    last_retired: Instant,
    #[cfg(test)]
    adapter: Adapter,
}

impl Queue {
    pub fn open(adapter: &Adapter) -> Result<Self> {
        let context = Context::open(adapter)?;
        Ok(Self {
            limits: adapter.limits.clone(),
            uniform_ring: context.buffer(UNIFORM_RING_BYTES, Usage::UNIFORM | Usage::COPY_DST)?,
            counters: Counters::default(),
            uniforms: Vec::new(),
            pass: None,
            encoder: context.device.create_command_encoder(&Default::default()),
            recorded_bytes: 0,
            budget: FIRST_BUDGET,
            in_flight: VecDeque::new(),
            last_retired: Instant::now(),
            #[cfg(test)]
            adapter: adapter.clone(),
            context,
        })
    }

    /// `uniforms` is the shader's `Launch`, which starts with the number of workgroups and the slab.
    pub fn dispatch(&mut self, pipeline: &Pipeline, uniforms: &[u32], bytes: u64) -> Result<()> {
        let ring_is_full = self.uniforms.len() + size_of_val(uniforms) > UNIFORM_RING_BYTES as usize;
        if ring_is_full || (self.recorded_bytes > 0 && (self.recorded_bytes + bytes) as f64 > self.budget) {
            self.submit()?;
        }
        let pass = self
            .pass
            .get_or_insert_with(|| self.encoder.begin_compute_pass(&Default::default()).forget_lifetime());
        pass.set_pipeline(&pipeline.pipeline);
        pass.set_bind_group(0, &pipeline.bindings[uniforms[1] as usize], &[self.uniforms.len() as u32]);
        let rows = uniforms[0].div_ceil(self.limits.max_compute_workgroups_per_dimension);
        pass.dispatch_workgroups(uniforms[0].div_ceil(rows), rows, 1);

        self.uniforms.extend_from_slice(bytemuck::cast_slice(uniforms));
        let alignment = self.limits.min_uniform_buffer_offset_alignment as usize;
        self.uniforms.resize(self.uniforms.len().next_multiple_of(alignment), 0);
        self.recorded_bytes += bytes;
        self.counters.dispatches += 1;
        self.counters.bytes += bytes;
        Ok(())
    }

    /// Hands what has been recorded to the device, and then keeps the host from running far ahead.
    pub fn submit(&mut self) -> Result<wgpu::SubmissionIndex> {
        #[cfg(test)]
        if self.adapter.unplugged.load(std::sync::atomic::Ordering::SeqCst) {
            self.context.device.destroy();
        }
        self.pass = None;
        let encoder = std::mem::replace(
            &mut self.encoder,
            self.context.device.create_command_encoder(&Default::default()),
        );
        let commands = encoder.finish();
        self.context.queue.write_buffer(&self.uniform_ring, 0, &self.uniforms);
        self.uniforms.clear();
        self.context.check()?;
        let Some(submission) = self.context.queue.submit([commands]) else {
            return Err(self.context.explain("it refused a submission"));
        };
        self.in_flight.push_back((submission.clone(), std::mem::take(&mut self.recorded_bytes)));
        if self.in_flight.len() > IN_FLIGHT
            && let Some((oldest, bytes)) = self.in_flight.pop_front()
        {
            self.context.wait_for(Some(oldest))?;
            // While the queue is full, the time between two retirements is that of one submission.
            let seconds = std::mem::replace(&mut self.last_retired, Instant::now()).elapsed().as_secs_f64();
            if bytes as f64 > 0.5 * self.budget {
                self.budget = (bytes as f64 * SUBMISSION_SECONDS / seconds)
                    .clamp(0.25 * self.budget, 1.25 * self.budget);
            }
        }
        self.context.check().map(|()| submission)
    }

    pub fn finish(&mut self) -> Result<()> {
        self.counters.host_waits += 1;
        let submission = self.submit()?;
        self.context.wait_for(Some(submission))
    }

    /// Copies byte ranges of buffers, end to end, to the host.
    pub fn download(&mut self, pieces: &[(&wgpu::Buffer, std::ops::Range<u64>)]) -> Result<Pending<Vec<u8>>> {
        self.pass = None;
        self.counters.host_waits += 1;
        let size = pieces.iter().map(|(_, range)| range.end - range.start).sum();
        let (staging, mut filled) = (self.context.staging(size)?, 0);
        for (buffer, range) in pieces {
            self.encoder.copy_buffer_to_buffer(
                buffer,
                range.start,
                &staging,
                filled,
                range.end - range.start,
            );
            filled += range.end - range.start;
        }
        let (submission, context, (mapped, when_mapped)) =
            (self.submit()?, self.context.clone(), mpsc::channel());
        staging.map_async(wgpu::MapMode::Read, ..size, move |result| _ = mapped.send(result));
        Ok(Pending::new(move || {
            context.wait_for(Some(submission))?;
            when_mapped.recv().map_err(failure)?.map_err(|error| context.explain(error))?;
            let bytes = staging.get_mapped_range(..size).map_err(|error| context.explain(error))?.to_vec();
            staging.unmap();
            context.idle_staging.lock().unwrap_or_else(PoisonError::into_inner).push(staging);
            Ok(bytes)
        }))
    }

    /// The seconds that the device spends on what `record` dispatches, if it has timestamps.
    pub fn time(&mut self, record: impl FnOnce(&mut Self) -> Result<()>) -> Result<Option<f64>> {
        if !self.context.device.features().contains(wgpu::Features::TIMESTAMP_QUERY) {
            return record(self).map(|()| None);
        }
        let descriptor = wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 2 };
        let query_set = self.context.device.create_query_set(&descriptor);
        let stamp = |queue: &mut Self, index| {
            queue.pass = None;
            let writes = wgpu::ComputePassTimestampWrites {
                query_set: &query_set,
                beginning_of_pass_write_index: None,
                end_of_pass_write_index: Some(index),
            };
            queue.encoder.begin_compute_pass(&wgpu::ComputePassDescriptor {
                label: None,
                timestamp_writes: Some(writes),
            });
        };
        self.submit()?;
        stamp(self, 0);
        record(self)?;
        stamp(self, 1);
        let resolved = self.context.buffer(16, Usage::QUERY_RESOLVE | Usage::COPY_SRC)?;
        self.encoder.resolve_query_set(&query_set, 0..2, &resolved, 0);
        let [start, end]: [u64; 2] =
            bytemuck::pod_read_unaligned(&self.download(&[(&resolved, 0..16)])?.wait()?);
        Ok(Some(
            end.saturating_sub(start) as f64 * f64::from(self.context.queue.get_timestamp_period()) * 1e-9,
        ))
    }
}
