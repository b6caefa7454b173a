//! The run loop. It steps from one output time to the next, and sends what is due to the output thread.
//!
//! The loop rarely waits for a result itself. It queues work on the device, and hands the `Pending` value to
//! the output thread, which waits for it while stepping goes on.

use std::time::Instant;

use super::finite::fail_unless_finite;
use super::session::{Activity, Session};
use super::stop::StopReason;
use super::timetable::{DueOutputs, ScheduleCursor, Timetable, just_after};
use crate::config::{Checkpoints, Config, FieldFormat, MOST_SAVED_CELLS};
use crate::device::Pending;
use crate::diagnostics::Measurement;
use crate::error::{Error, Result};
use crate::frames::Views;
use crate::output::checkpoint::{Header, encode_chunk};
use crate::output::chunks::chunk_ranges;
use crate::output::{
    ConnectedComponents, ExpectedPhases, Job, OutputStamp, PhaseCensus, Positions, Record, SavedFields,
    Snapshot, Writer,
};
use crate::problem::Initial;
use crate::ranks;
use crate::simulation::{Simulation, spare_host_memory};

/// A run looks for non-finite values at least this often, however far apart its outputs are. Fixed steps have
/// no error estimate that would notice them.
const STEPS_BETWEEN_FINITE_CHECKS: u64 = 1000;
/// A checkpoint that waits for the disk may take this share of the host's spare memory.
const CHECKPOINT_SHARE_OF_SPARE_MEMORY: f64 = 0.5;

/// How the loop ended, if it did not fail.
pub enum Ending {
    /// The run reached `time.end`.
    Finished,
    /// The run stopped early, with a checkpoint.
    Stopped(StopReason),
}

/// When the fields were checked for non-finite values.
#[derive(Clone, Copy)]
struct FiniteCheck {
    step: u64,
    time: f64,
}

pub struct RunLoop<'config, 'session> {
    session: &'session mut Session<'config>,
    writer: &'session Writer,
    timetable: Timetable<'config>,
    /// How far each output has got, counting the jobs that are still queued.
    positions: Positions,
    /// This schedule is not part of the timetable, because a checkpoint must not cut a step short.
    checkpoint_times: ScheduleCursor<'config>,
    /// The wall time of the last checkpoint, or of the start of the loop.
    last_checkpoint_at: Instant,
    /// It is found when the phases are first measured.
    expected_phases: Option<std::sync::Arc<ExpectedPhases>>,
    /// The latest check that was queued. A checkpoint is always finite, so a resumed run starts with one.
    last_finite_check: Option<FiniteCheck>,
}

impl<'config, 'session> RunLoop<'config, 'session> {
    pub fn new(session: &'session mut Session<'config>, writer: &'session Writer) -> Self {
        let config = session.config;
        let start = &session.starting_point;
        let checkpoint_schedule = match &config.output.checkpoint {
            Some(Checkpoints::At(schedule)) => Some(schedule),
            _ => None,
        };
        Self {
            timetable: Timetable::new(config, start.written_until()),
            positions: start.positions(),
            checkpoint_times: ScheduleCursor::new(
                checkpoint_schedule,
                config.time.end,
                start.written_until(),
            ),
            last_checkpoint_at: Instant::now(),
            expected_phases: None,
            last_finite_check: start
                .header()
                .map(|header| FiniteCheck { step: header.clock.steps, time: header.clock.time }),
            session,
            writer,
        }
    }

    /// Steps until the run reaches its end, is asked to stop, or fails.
    pub fn run(mut self) -> Result<Ending> {
        let end = self.session.config.time.end;
        let stop = self.session.environment.stop;
        let first_step = self.session.simulation.steps;
        let ranks = ranks::current();
        loop {
            let Simulation { time, steps, .. } = self.session.simulation;
            self.write_due_outputs()?;
            if time >= end {
                self.write_final_outputs()?;
                return Ok(Ending::Finished);
            }

            // Signals and clocks differ from rank to rank, so every rank acts on what any of them has seen.
            let on_this_rank = [stop.is_signalled(), stop.is_past_deadline(), self.take_due_checkpoint()];
            let [is_signalled, is_past_deadline, is_checkpoint_due] =
                ranks.all_max(on_this_rank.map(f64::from))?.map(|flag| flag > 0.0);
            if is_signalled {
                return self.stop(StopReason::Signal);
            }
            // A job that is queued again and again with a short limit must still take a step each time.
            if is_past_deadline && steps > first_step {
                return self.stop(StopReason::WallLimit);
            }
            if is_checkpoint_due {
                self.write_checkpoint()?;
            }

            self.count_output_time();
            let advanced = self.advance();
            self.session.count_time(Activity::Steps);
            if let Err(error) = advanced {
                // A step that ran out of memory has left the state intact, so the run can resume from here.
                if matches!(error, Error::OutOfMemory { .. }) {
                    self.write_checkpoint()?;
                }
                return Err(error);
            }
            self.session.environment.progress.step_taken(&self.session.simulation);
        }
    }

    /// Takes a batch of steps towards the next output time.
    fn advance(&mut self) -> Result<()> {
        let simulation = &mut self.session.simulation;
        let horizon = self.timetable.horizon(simulation);
        simulation.advance_to_output(horizon)?;
        // Fixed steps never make the host wait, so a GPU may have many of them queued, and the outputs would
        // have to wait for those. Waiting here counts that time for the steps.
        if simulation.time >= horizon.target {
            simulation.device.finish()?;
        }
        Ok(())
    }

    fn count_output_time(&mut self) {
        self.session.count_time(Activity::Outputs { blocked: self.writer.take_blocked_time() });
    }

    fn stop(&mut self, reason: StopReason) -> Result<Ending> {
        self.write_checkpoint()?;
        Ok(Ending::Stopped(reason))
    }

    /// Queues every output that is due within the last step, and then those that are due at its end.
    fn write_due_outputs(&mut self) -> Result<()> {
        let Simulation { time, steps: step, .. } = self.session.simulation;
        while let Some(due) = self.timetable.take_due_before(time) {
            self.session.simulation.look_back_at(due.time);
            self.write_outputs(&due)?;
        }
        self.session.simulation.return_to_present()?;

        // diagnostics.csv always has the first and the last state. A resumed run may have the row already.
        let is_first_or_last = step == 0 || time >= self.session.config.time.end;
        let has_row = step < self.positions.rows_before && !self.positions.last_row_looks_back;
        let keeps_rows = self.session.config.output.diagnostics.is_some();
        let mut due = self.timetable.take_due(time);
        if is_first_or_last {
            due.get_or_insert(DueOutputs { time, ..DueOutputs::default() });
        }
        if let Some(mut due) = due {
            due.diagnostics = keeps_rows && !has_row && (due.diagnostics || is_first_or_last);
            self.write_outputs(&due)?;
        }

        if self.last_finite_check.is_none_or(|check| step - check.step >= STEPS_BETWEEN_FINITE_CHECKS) {
            self.check_finite()?;
        }
        Ok(())
    }

    /// Queues the outputs of the time that the simulation shows.
    ///
    /// A measurement goes first. The output thread stops at one that is not finite, so nothing of a state
    /// that has blown up reaches the disk.
    fn write_outputs(&mut self, due: &DueOutputs) -> Result<()> {
        let time = due.time;
        let step = self.session.simulation.steps;
        self.positions.written_until = just_after(time);

        if due.diagnostics {
            self.positions.rows_before = step + 1;
            self.positions.last_row_looks_back = time < self.session.simulation.time;
            self.write_diagnostics_row()?;
        } else {
            self.check_finite_once_per_step()?;
        }

        if due.frame {
            self.write_frame(OutputStamp { index: self.positions.frames, step, time })?;
        }
        if due.snapshot {
            self.write_snapshot(OutputStamp { index: self.positions.snapshots, step, time })?;
        }
        if due.structure_factor {
            self.write_structure_factor(time)?;
        }
        if due.droplets {
            self.write_droplets(time)?;
        }
        if due.phases {
            self.write_phases(time)?;
        }
        Ok(())
    }

    fn write_diagnostics_row(&mut self) -> Result<()> {
        let last_finite_time = self.note_finite_check();
        let measurement = self.session.diagnostics.measure(&mut self.session.simulation)?;
        self.writer.send(Job::DiagnosticsRow(self.checked(measurement, last_finite_time)?))
    }

    fn check_finite_once_per_step(&mut self) -> Result<()> {
        let is_checked =
            self.last_finite_check.is_some_and(|check| check.step == self.session.simulation.steps);
        if is_checked { Ok(()) } else { self.check_finite() }
    }

    /// Queues the quickest measurement that shows whether the fields are finite.
    fn check_finite(&mut self) -> Result<()> {
        let last_finite_time = self.note_finite_check();
        let measurement = self.session.diagnostics.measure_essentials(&mut self.session.simulation)?;
        self.writer.send(Job::FiniteCheck(self.checked(measurement, last_finite_time)?))
    }

    /// Notes that the observed state is being checked, and returns the time of the previous check.
    fn note_finite_check(&mut self) -> f64 {
        let simulation = &self.session.simulation;
        let check = FiniteCheck { step: simulation.steps, time: simulation.observed_time() };
        let previous = self.last_finite_check.replace(check);
        previous.map_or(0.0, |check| check.time)
    }

    /// Makes a measurement fail if it is not finite. A single rank leaves that test to its output thread.
    /// Several ranks must all stop at the same step, so they wait for the measurement here.
    fn checked(
        &self,
        measurement: Pending<Measurement>,
        last_finite_time: f64,
    ) -> Result<Pending<Measurement>> {
        let measurement = fail_unless_finite(self.session.config, measurement, last_finite_time);
        if ranks::current().count > 1 { Ok(Pending::ready(measurement.wait()?)) } else { Ok(measurement) }
    }

    fn write_frame(&mut self, stamp: OutputStamp) -> Result<()> {
        let frames = self.session.views.draw(&mut self.session.simulation, stamp.index)?;
        self.writer.send(Job::Frames(stamp, frames))?;
        self.positions.frames += 1;
        self.positions.frame_folders = Views::folders(self.session.config);
        Ok(())
    }

    fn write_snapshot(&mut self, stamp: OutputStamp) -> Result<()> {
        let config = self.session.config;
        let saved = SavedFields::Snapshot(Snapshot { stamp, format: config.output.field_format });
        save_fields(self.writer, config, &mut self.session.simulation, saved)?;
        self.positions.snapshots += 1;
        Ok(())
    }

    fn write_structure_factor(&mut self, time: f64) -> Result<()> {
        let Some(structure_factor) = &self.session.structure_factor else { return Ok(()) };
        let shells = structure_factor.measure(&mut self.session.simulation)?;
        self.writer.send(Job::StructureFactor { time, shells })?;
        self.positions.structure_factors_before = time.next_up();
        Ok(())
    }

    fn write_droplets(&mut self, time: f64) -> Result<()> {
        let config = self.session.config;
        let Some(settings) = &config.output.droplets else { return Ok(()) };
        let simulation = &mut self.session.simulation;
        let components = ConnectedComponents::new(config, settings, simulation.expected_ranges(), time);
        stream_fields(self.writer, simulation, Job::BeginDroplets(components))?;
        self.positions.droplets_before = time.next_up();
        Ok(())
    }

    fn write_phases(&mut self, time: f64) -> Result<()> {
        let simulation = &mut self.session.simulation;
        let expected = match &self.expected_phases {
            Some(expected) => expected,
            None => self.expected_phases.insert(ExpectedPhases::of(&simulation.problem().system)?.into()),
        };
        let census = PhaseCensus::new(expected.clone(), simulation.problem().grid.cell_count(), time);
        stream_fields(self.writer, simulation, Job::BeginPhases(census))?;
        self.positions.phases_before = time.next_up();
        Ok(())
    }

    /// Saves the fields at `time.end`, and a checkpoint from which the run can be extended.
    fn write_final_outputs(&mut self) -> Result<()> {
        let config = self.session.config;
        if config.output.keep_final {
            save_fields(self.writer, config, &mut self.session.simulation, SavedFields::Final)?;
        }
        if config.output.checkpoint.is_some() {
            self.write_checkpoint()?;
        }
        Ok(())
    }

    /// Whether a checkpoint is due. If checkpoints have a schedule, this also moves past the times that are
    /// due.
    fn take_due_checkpoint(&mut self) -> bool {
        let Session { config, simulation, .. } = &*self.session;
        let is_due = match config.output.checkpoint {
            None => return false,
            Some(Checkpoints::Minutes(minutes)) => {
                self.last_checkpoint_at.elapsed().as_secs_f64() >= 60.0 * minutes
            }
            Some(Checkpoints::At(_)) => self.checkpoint_times.take_due(simulation.time),
        };
        // After a kill, initial formulas can be evaluated again, but initial files may be gone.
        is_due || (simulation.steps == 0 && starts_from_files(config))
    }

    fn write_checkpoint(&mut self) -> Result<()> {
        self.check_finite_once_per_step()?;
        // Taking the clock settles any steps that might yet be retried, so it comes before all else is read.
        let clock = self.session.simulation.host_state()?;
        self.count_output_time();
        self.session.update_record();

        let Session { config, simulation, record, .. } = &mut *self.session;
        let slots = simulation.stored_slots();
        let cells = simulation.stored_cells();
        let header = Header {
            arrays: slots.len(),
            cells,
            value_bytes: config.precision.bytes(),
            clock,
            positions: self.positions.clone(),
            record: Record { checkpoint_time: Some(simulation.time), ..record.clone() },
        };

        let most_bytes = (CHECKPOINT_SHARE_OF_SPARE_MEMORY * spare_host_memory() as f64) as u64;
        self.writer.send(Job::BeginCheckpoint { header: Box::new(header), most_bytes })?;
        let precision = config.precision;
        let time = simulation.time;
        for slot in slots {
            for range in chunk_ranges(cells) {
                let values = simulation.device.read(slot, range)?;
                let bytes = Pending::new(move || encode_chunk(&values.wait()?, precision, time));
                self.writer.send(Job::CheckpointChunk(bytes))?;
            }
        }
        self.last_checkpoint_at = Instant::now();
        Ok(())
    }
}

/// Whether any initial field, or the mask, is read from a file.
fn starts_from_files(config: &Config) -> bool {
    let mut sources = config.initial.iter().chain([&config.mask]);
    sources.any(|source| matches!(source, Some(Initial::File(_))))
}

/// Queues the present fields to be written as `saved`. An adaptive grid whose finest level is too large to
/// save whole can be saved only as blocks, in a .vthb snapshot.
pub fn save_fields(
    writer: &Writer,
    config: &Config,
    simulation: &mut Simulation,
    saved: SavedFields,
) -> Result<()> {
    if let SavedFields::Snapshot(snapshot) = saved
        && snapshot.format == FieldFormat::Vthb
        && let Some(composite) = simulation.composite()?
    {
        return writer.send(Job::AdaptiveSnapshot(snapshot, composite));
    }
    if !config.can_save_finest_grid() {
        tracing::info!(
            "the last fields are left out, as the finest grid has over {MOST_SAVED_CELLS} cells; \
             snapshots in the format `vti` hold only the blocks"
        );
        return Ok(());
    }
    stream_fields(writer, simulation, Job::BeginFields(saved))
}

/// Sends the job `begin`, then every field in chunks, and then the end of the stream.
fn stream_fields(writer: &Writer, simulation: &mut Simulation, begin: Job) -> Result<()> {
    writer.send(begin)?;
    for cells in chunk_ranges(simulation.problem().grid.cell_count()) {
        writer.send(Job::Chunk(simulation.read_fields(cells)?))?;
    }
    writer.send(Job::End)
}
