//! After a run has failed, saves its last finite fields in `failed/`, so that the user can see what went
//! wrong.
//!
//! A Fourier transform spreads one NaN over the whole grid, so fields that have blown up show nothing. But a
//! run repeats to the bit. So the steps since the last checkpoint are replayed twice: once to find the last
//! finite step, and once more to stop at it.

use std::time::{Duration, Instant};

use super::Environment;
use super::finite::is_finite;
use super::run_loop::save_fields;
use super::session::Session;
use super::starting_point::StartingPoint;
use super::timetable::Timetable;
use crate::config::Config;
use crate::diagnostics::Diagnostics;
use crate::error::{Error, Result};
use crate::output::{Record, RunFolder, SavedFields, Writer};
use crate::ranks;
use crate::simulation::Simulation;

/// How long a failed run may spend on finding its last finite fields.
const LONGEST_SEARCH: Duration = Duration::from_secs(60);

/// What is known of a failure.
pub struct Failure {
    /// Whether the run loop failed for a cause in the simulation, such as a collapse of the step. A failure
    /// of the output thread or a lack of memory does not count.
    pub is_in_stepping: bool,
    /// The last step at which the output thread saw finite fields.
    pub last_finite_step: u64,
}

/// Saves the fields of a failed run, if they are not finite or if stepping failed on them. Returns the run's
/// record, at the time of the fields that were saved.
pub fn save_failed_fields(session: Session, folder: &RunFolder, failure: Failure) -> Record {
    let Session { config, mut simulation, diagnostics, environment, mut record, .. } = session;
    // A device that cannot even measure the fields cannot hand them over.
    let Ok(fields_are_finite) = is_finite(&diagnostics, &mut simulation) else { return record };
    let fields_are_at_fault = !fields_are_finite || failure.is_in_stepping;
    if !fields_are_at_fault || !config.can_save_finest_grid() {
        return record;
    }

    // The present fields are saved first, in case the search for better ones is cut short.
    let mut saved = write_failed_fields(config, &mut simulation, folder);
    // The replay needs a simulation of its own, and two may not fit on the device.
    drop(simulation);
    if !fields_are_finite && saved.is_ok() {
        let replay = Replay { config, folder, environment, began: Instant::now() };
        match replay.last_finite_state(failure.last_finite_step) {
            Ok(mut earlier) => {
                saved = write_failed_fields(config, &mut earlier, folder);
                record.update_from(&earlier);
            }
            Err(error) => tracing::debug!("the last finite fields were not found: {error}"),
        }
    }

    match saved {
        Ok(()) => {
            let pattern = folder.field(SavedFields::Failed, "*");
            let time = record.time;
            tracing::info!("the fields at t = {time} are saved for inspection, as {}", pattern.display());
        }
        Err(error) => tracing::warn!("the fields could not be saved for inspection: {error}"),
    }
    record
}

/// Writes `failed/` with an output thread of its own, since the run's thread has ended.
fn write_failed_fields(config: &Config, simulation: &mut Simulation, folder: &RunFolder) -> Result<()> {
    let writer = Writer::start(folder, config, 0)?;
    let sent = save_fields(&writer, config, simulation, SavedFields::Failed);
    let written = writer.finish().result;
    written.and(sent).inspect_err(|error| ranks::current().give_up(error))
}

/// Repeats the steps of a run since its last checkpoint, and writes no outputs.
struct Replay<'a> {
    config: &'a Config,
    folder: &'a RunFolder,
    environment: Environment<'a>,
    began: Instant,
}

impl Replay<'_> {
    /// A simulation at the last step before the fields turned non-finite. The steps up to `known_finite_step`
    /// need no check.
    fn last_finite_state(&self, known_finite_step: u64) -> Result<Simulation> {
        // Only the root's output thread knows that step. Exchanging it also makes the other ranks wait for
        // the root, so that all of them find the same checkpoint on disk.
        let [known_finite_step] = ranks::current().all_max([known_finite_step as f64])?;
        let known_finite_step = known_finite_step as u64;

        tracing::info!("the fields are not finite; repeating steps to find the last ones that were");
        let start = StartingPoint::latest(self.folder)?;
        let mut last_finite_step = 0;
        self.step_until(&start, |simulation, diagnostics| {
            let has_blown_up = simulation.steps > known_finite_step && !is_finite(diagnostics, simulation)?;
            if !has_blown_up {
                last_finite_step = simulation.steps;
            }
            Ok(has_blown_up)
        })?;
        self.step_until(&start, |simulation, _| Ok(simulation.steps >= last_finite_step))
    }

    /// Steps a new simulation from `start` until `should_stop` says so.
    fn step_until(
        &self,
        start: &StartingPoint,
        mut should_stop: impl FnMut(&mut Simulation, &Diagnostics) -> Result<bool>,
    ) -> Result<Simulation> {
        let mut simulation = start.plan(self.config, self.environment.hardware)?;
        let diagnostics = Diagnostics::plan(&mut simulation, &self.config.analysis)?;
        start.load(&mut simulation)?;

        // The steps must meet the same output times as the run's, or they would not be the same steps.
        let mut timetable = Timetable::new(self.config, start.written_until());
        while !should_stop(&mut simulation, &diagnostics)? {
            if self.must_give_up()? || simulation.time >= self.config.time.end {
                return Err(Error::run("the search was cut short", "write checkpoints more often"));
            }
            timetable.advance_without_outputs(&mut simulation)?;
        }
        Ok(simulation)
    }

    /// Whether the search has taken too long, or has been asked to stop, on any rank.
    fn must_give_up(&self) -> Result<bool> {
        let on_this_rank = self.began.elapsed() > LONGEST_SEARCH || self.environment.stop.reason().is_some();
        let [on_any_rank] = ranks::current().all_max([on_this_rank.into()])?;
        Ok(on_any_rank > 0.0)
    }
}
