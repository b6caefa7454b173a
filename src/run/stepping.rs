//! The run loop: steps from one output time to the next, and hands results to the writer.

use std::time::Instant;

use super::Stop;
use super::finite::checked_measurement;
use super::session::Session;
use super::timetable::{Due, Timetable, just_after};
use crate::config::{Checkpoints, Config, FieldFormat, MOST_SAVED_CELLS};
use crate::device::Pending;
use crate::diagnostics::{Diagnostics, Measurement};
use crate::error::{Error, Result};
use crate::frames::Views;
use crate::output::checkpoint::Header;
use crate::output::values::pieces;
use crate::output::{Census, Job, Moment, Positions, Record, Saved, Snapshot, Writer};
use crate::problem::Initial;
use crate::ranks;
use crate::simulation::Simulation;

/// Fixed steps look for non-finite values at least this often, whatever the outputs.
const STEPS_BETWEEN_CHECKS: u64 = 1000;

pub enum Ending {
    Finished,
    /// With the reason.
    Stopped(&'static str),
}

pub struct Stepping<'a, 'b> {
    session: &'b mut Session<'a>,
    writer: &'b Writer,
    timetable: Timetable<'a>,
    positions: Positions,
    /// These are not in the timetable, because a checkpoint must not cut a step short.
    checkpoints: Due<'a>,
    last_checkpoint: Instant,
    /// The step and the time of the last look for non-finite values.
    checked: Option<(u64, f64)>,
}

impl<'a, 'b> Stepping<'a, 'b> {
    pub fn new(session: &'b mut Session<'a>, writer: &'b Writer) -> Self {
        let (config, served) = (session.config, session.origin.served());
        let schedule = match &config.output.checkpoint {
            Some(Checkpoints::At(schedule)) => Some(schedule),
            _ => None,
        };
        Self {
            timetable: Timetable::new(config, served),
            positions: session.origin.positions(),
            checkpoints: Due::new(schedule, config.time.end, served),
            last_checkpoint: Instant::now(),
            checked: session.origin.header().map(|header| (header.clock.steps, header.clock.time)),
            session,
            writer,
        }
    }

    pub fn complete(mut self) -> Result<Ending> {
        let (config, stop) = (self.session.config, self.session.environment.stop);
        let (first_step, ranks) = (self.session.simulation.steps, ranks::current());
        loop {
            let Simulation { time: now, steps, .. } = self.session.simulation;
            self.write_outputs()?;
            if now >= config.time.end {
                return self.finish().map(|()| Ending::Finished);
            }
            // Signals and clocks differ from rank to rank.
            let due = [stop.is_signalled(), stop.is_late(), self.is_checkpoint_due()];
            let [is_signalled, is_late, is_due] = ranks.largest(due.map(f64::from))?.map(|any| any > 0.0);
            // A job that is queued again and again with a short limit must still get somewhere.
            if let Some(reason) = Stop::worded([is_signalled, is_late && steps > first_step]) {
                return self.checkpoint().map(|()| Ending::Stopped(reason));
            }
            if is_due {
                self.checkpoint()?;
            }
            match self.session.simulation.advance_towards(self.timetable.target()) {
                Err(error @ Error::Full { .. }) => return self.checkpoint().and(Err(error)),
                advanced => advanced?,
            }
            self.session.environment.progress.step_taken(&self.session.simulation);
        }
    }

    fn write_outputs(&mut self) -> Result<()> {
        let Session { config, simulation: Simulation { time, steps: step, .. }, .. } = *self.session;
        let due = self.timetable.take(time);
        let (has_landed, [row_due, frame_due, snapshot_due, structure_factor_due, droplets_due]) =
            (due.is_some(), due.unwrap_or_default());
        if has_landed {
            self.positions.served = just_after(time);
        }

        let wants_row =
            config.output.diagnostics.is_some() && (row_due || step == 0 || time >= config.time.end);
        if wants_row && step >= self.positions.rows_before {
            self.positions.rows_before = step + 1;
            self.measure(Job::Row, Diagnostics::measure)?;
        } else if has_landed || self.checked.is_none_or(|(last, _)| step - last >= STEPS_BETWEEN_CHECKS) {
            self.measure(Job::Check, Diagnostics::measure_essentials)?;
        }
        if frame_due {
            let index = self.positions.frames;
            let frames = self.session.views.draw(&mut self.session.simulation, index)?;
            self.writer.send(Job::Frames(Moment { index, step, time }, frames))?;
            (self.positions.frames, self.positions.frame_folders) = (index + 1, Views::folders(config));
        }
        if snapshot_due {
            let (moment, format) =
                (Moment { index: self.positions.snapshots, step, time }, config.output.field_format);
            send_fields(
                self.writer,
                config,
                &mut self.session.simulation,
                Saved::Snapshot(Snapshot { moment, format }),
            )?;
            self.positions.snapshots += 1;
        }
        if let Some(shells) = self.session.structure_factor.as_ref().filter(|_| structure_factor_due) {
            self.writer.send(Job::StructureFactor(time, shells.measure(&mut self.session.simulation)?))?;
            self.positions.structure_factors_before = time.next_up();
        }
        if let Some(wanted) = config.output.droplets.as_ref().filter(|_| droplets_due) {
            let simulation = &mut self.session.simulation;
            let census = Census::new(config, wanted, simulation.expected_ranges(), time);
            stream_fields(self.writer, simulation, Job::OpenDroplets(census))?;
            self.positions.droplets_before = time.next_up();
        }
        Ok(())
    }

    /// The writer stops at a measurement that is not finite, so nothing later reaches the disk.
    fn measure(
        &mut self,
        job: fn(Pending<Measurement>) -> Job,
        measure: fn(&Diagnostics, &mut Simulation) -> Result<Pending<Measurement>>,
    ) -> Result<()> {
        let Session { config, simulation, diagnostics, .. } = &mut *self.session;
        let last_good =
            self.checked.replace((simulation.steps, simulation.time)).map_or(0.0, |(_, time)| time);
        let measurement = checked_measurement(config, measure(diagnostics, simulation)?, last_good);
        // Ranks must all stop at one step, so none leaves the check to its writer.
        self.writer.send(job(if ranks::current().count > 1 {
            Pending::ready(measurement.wait()?)
        } else {
            measurement
        }))
    }

    fn finish(&mut self) -> Result<()> {
        let config = self.session.config;
        if config.output.keep_final {
            send_fields(self.writer, config, &mut self.session.simulation, Saved::Final)?;
        }
        if config.output.checkpoint.is_some() { self.checkpoint() } else { Ok(()) }
    }

    fn is_checkpoint_due(&mut self) -> bool {
        let Session { config, simulation, .. } = &*self.session;
        let is_due = match config.output.checkpoint {
            None => return false,
            Some(Checkpoints::Minutes(minutes)) => {
                self.last_checkpoint.elapsed().as_secs_f64() >= 60.0 * minutes
            }
            Some(Checkpoints::At(_)) => self.checkpoints.take(simulation.time),
        };
        // Formulas can be evaluated again after a kill, but files may be gone by then.
        let is_file = |initial: &Option<Initial>| matches!(initial, Some(Initial::File(_)));
        is_due || (simulation.steps == 0 && config.initial.iter().chain([&config.mask]).any(is_file))
    }

    fn checkpoint(&mut self) -> Result<()> {
        if self.checked.is_none_or(|(step, _)| step < self.session.simulation.steps) {
            self.measure(Job::Check, Diagnostics::measure_essentials)?;
        }
        // First, because it settles steps that may yet be retried.
        let clock = self.session.simulation.clock()?;
        self.session.update_record();
        let Session { config, simulation, record, .. } = &mut *self.session;
        let (slots, cells) = (simulation.state(), simulation.stored_cells());
        self.writer.send(Job::OpenCheckpoint(Box::new(Header {
            arrays: slots.len(),
            cells,
            value_bytes: config.precision.bytes(),
            clock,
            positions: self.positions.clone(),
            record: Record { checkpoint_time: Some(simulation.time), ..record.clone() },
        })))?;
        for slot in slots {
            for piece in pieces(cells) {
                self.writer
                    .send(Job::Piece(simulation.device.read(slot, piece)?.map(|values| vec![values])))?;
            }
        }
        self.last_checkpoint = Instant::now();
        self.writer.send(Job::Close)
    }
}

pub fn send_fields(
    writer: &Writer,
    config: &Config,
    simulation: &mut Simulation,
    saved: Saved,
) -> Result<()> {
    if let Saved::Snapshot(snapshot @ Snapshot { format: FieldFormat::Vthb, .. }) = saved
        && let Some(composite) = simulation.composite()?
    {
        return writer.send(Job::Blocks(snapshot, composite));
    }
    if !config.saves_finest() {
        tracing::info!(
            "the last fields are left out, as the finest grid has over {MOST_SAVED_CELLS} cells; snapshots in the format `vti` hold only the blocks"
        );
        return Ok(());
    }
    stream_fields(writer, simulation, Job::OpenFields(saved))
}

fn stream_fields(writer: &Writer, simulation: &mut Simulation, opening: Job) -> Result<()> {
    writer.send(opening)?;
    pieces(simulation.problem().grid.cell_count())
        .try_for_each(|piece| writer.send(Job::Piece(simulation.read_fields(piece)?)))?;
    writer.send(Job::Close)
}
