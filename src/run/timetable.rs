//! Merges the schedules of a run's outputs into one sequence of times, and says which of those the steps
//! must land on.

use crate::config::{Config, Schedule};
use crate::error::Result;
use crate::simulation::{Horizon, Simulation};

/// Output times whose relative difference is below this are one time, which two schedules have rounded
/// differently. Landing on both would take a uselessly short step.
const SAME_TIME_TOLERANCE: f64 = 2e-14;

/// The latest time that still counts as `now`.
pub fn just_after(now: f64) -> f64 {
    now * (1.0 + SAME_TIME_TOLERANCE)
}

/// A position in the schedule of one output.
pub struct ScheduleCursor<'a> {
    /// `None` if the output is turned off.
    schedule: Option<&'a Schedule>,
    /// The end of the run.
    end: f64,
    /// The index of `next_time` in the schedule.
    index: u64,
    /// When the output is next due. It is infinite if no time is left.
    next_time: f64,
}

impl<'a> ScheduleCursor<'a> {
    /// A resumed run gives `written_until`, and the cursor then starts after that time.
    pub fn new(schedule: Option<&'a Schedule>, end: f64, written_until: Option<f64>) -> Self {
        let already_written = match (schedule, written_until) {
            (Some(schedule), Some(time)) => schedule.count_until(time, end),
            _ => 0,
        };
        let mut cursor = Self { schedule, end, index: 0, next_time: 0.0 };
        cursor.move_to(already_written);
        cursor
    }

    fn move_to(&mut self, index: u64) {
        let time = self.schedule.and_then(|schedule| schedule.time(index, self.end));
        self.index = index;
        self.next_time = time.unwrap_or(f64::INFINITY);
    }

    /// Moves past every time up to `now`, and returns whether there was any, in which case the output is due.
    pub fn take_due(&mut self, now: f64) -> bool {
        let first_index = self.index;
        while self.next_time <= just_after(now) {
            self.move_to(self.index + 1);
        }
        self.index > first_index
    }
}

/// Which outputs are due at one time.
#[derive(Default)]
pub struct DueOutputs {
    pub time: f64,
    pub diagnostics: bool,
    pub frame: bool,
    pub snapshot: bool,
    pub structure_factor: bool,
    pub droplets: bool,
    pub phases: bool,
}

/// The schedules of the outputs that are written at exact times.
pub struct Timetable<'a> {
    diagnostics: ScheduleCursor<'a>,
    frames: ScheduleCursor<'a>,
    snapshots: ScheduleCursor<'a>,
    structure_factors: ScheduleCursor<'a>,
    droplets: ScheduleCursor<'a>,
    phases: ScheduleCursor<'a>,
    end: f64,
}

impl<'a> Timetable<'a> {
    /// A resumed run gives `written_until`, and only later times are then due.
    pub fn new(config: &'a Config, written_until: Option<f64>) -> Self {
        let output = &config.output;
        let end = config.time.end;
        let cursor = |schedule| ScheduleCursor::new(schedule, end, written_until);
        Self {
            diagnostics: cursor(output.diagnostics.as_ref()),
            frames: cursor(output.frames.as_ref().map(|frames| &frames.schedule)),
            snapshots: cursor(output.fields.as_ref()),
            structure_factors: cursor(output.structure_factor.as_ref()),
            droplets: cursor(output.droplets.as_ref().map(|droplets| &droplets.schedule)),
            phases: cursor(output.phases.as_ref()),
            end,
        }
    }

    /// How far the next batch of steps may go. Steps must land exactly on snapshots and on the end, which
    /// save the state itself. They must land on the other outputs only in a run without dense output.
    pub fn horizon(&self, simulation: &Simulation) -> Horizon {
        let output_time = self.next_output_time();
        let target =
            if simulation.has_dense_output() { self.or_end(self.snapshots.next_time) } else { output_time };
        Horizon { target, output_time }
    }

    /// Takes the batch of steps that a run would take next, but writes none of the outputs that are due.
    pub fn advance_without_outputs(&mut self, simulation: &mut Simulation) -> Result<()> {
        self.take_due(simulation.time);
        simulation.advance_to_output(self.horizon(simulation))?;
        simulation.return_to_present()
    }

    /// Returns the earliest outputs that are due before `now`, and moves past them.
    pub fn take_due_before(&mut self, now: f64) -> Option<DueOutputs> {
        let time = self.next_output_time();
        (just_after(time) < now.min(self.end)).then(|| self.take_all_until(time))
    }

    /// Returns the outputs that are due at `now`, and moves past them and past any earlier ones.
    pub fn take_due(&mut self, now: f64) -> Option<DueOutputs> {
        (self.next_output_time() <= now).then(|| self.take_all_until(now))
    }

    /// The time of the earliest output that is still to be written, or else the end of the run.
    pub fn next_output_time(&self) -> f64 {
        let cursors = [
            &self.diagnostics,
            &self.frames,
            &self.snapshots,
            &self.structure_factors,
            &self.droplets,
            &self.phases,
        ];
        self.or_end(cursors.iter().map(|cursor| cursor.next_time).fold(f64::INFINITY, f64::min))
    }

    /// A `time` that comes before the end, or else the end itself.
    fn or_end(&self, time: f64) -> f64 {
        if just_after(time) < self.end { time } else { self.end }
    }

    fn take_all_until(&mut self, time: f64) -> DueOutputs {
        DueOutputs {
            time,
            diagnostics: self.diagnostics.take_due(time),
            frame: self.frames.take_due(time),
            snapshot: self.snapshots.take_due(time),
            structure_factor: self.structure_factors.take_due(time),
            droplets: self.droplets.take_due(time),
            phases: self.phases.take_due(time),
        }
    }
}
