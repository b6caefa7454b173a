//! Notices fields that are no longer finite, and saves the last ones that were.

use std::time::{Duration, Instant};

use super::Environment;
use super::finite::is_finite;
use super::origin::Origin;
use super::session::Session;
use super::stepping::send_fields;
use super::timetable::Timetable;
use crate::config::Config;
use crate::diagnostics::Diagnostics;
use crate::error::{Error, Result};
use crate::output::{Folder, Record, Saved, Writer};
use crate::ranks;
use crate::simulation::Simulation;

/// How long a failed run may spend on finding its last finite fields.
const LONGEST_SEARCH: Duration = Duration::from_secs(60);

/// Saves the fields of a failed run, if they were at fault. They were last seen finite at `finite_step`.
/// Returns the run's record, at the time of those fields.
pub fn save_fields(session: Session, folder: &Folder, step_failed: bool, finite_step: u64) -> Record {
    let Session { config, mut simulation, diagnostics, environment, mut record, .. } = session;
    let Ok(finite) = is_finite(&diagnostics, &mut simulation) else { return record };
    if (finite && !step_failed) || !config.saves_finest() {
        return record;
    }
    let mut saved = save(config, &mut simulation, folder);
    // Two simulations may not fit on the device.
    drop(simulation);
    if !finite && saved.is_ok() {
        let replay = Replay { config, folder, environment, began: Instant::now() };
        // Only the root's writer knows that step, and all ranks must find the same checkpoint on disk.
        let step = ranks::current().largest([finite_step as f64]);
        match step.and_then(|[step]| replay.last_finite(step as u64)) {
            Ok(mut earlier) => {
                saved = save(config, &mut earlier, folder);
                record.follow(&earlier);
            }
            Err(error) => tracing::debug!("the last finite fields were not found: {error}"),
        }
    }
    let path = folder.field(Saved::Failed, "*");
    match saved {
        Ok(()) => {
            tracing::info!(
                "the fields at t = {} are saved for inspection, as {}",
                record.time,
                path.display()
            )
        }
        Err(error) => tracing::warn!("the fields could not be saved for inspection: {error}"),
    }
    record
}

fn save(config: &Config, simulation: &mut Simulation, folder: &Folder) -> Result<()> {
    let writer = Writer::start(folder, config)?;
    let sent = send_fields(&writer, config, simulation, Saved::Failed);
    writer.finish().1.and(sent).inspect_err(|error| ranks::current().give_up(error))
}

/// A transform spreads one NaN over the whole grid, which then shows nothing. But runs repeat to the
/// bit, so the step before can be reached again.
struct Replay<'a> {
    config: &'a Config,
    folder: &'a Folder,
    environment: Environment<'a>,
    began: Instant,
}

impl Replay<'_> {
    fn last_finite(&self, finite_step: u64) -> Result<Simulation> {
        tracing::info!("the fields are not finite; repeating steps to find the last ones that were");
        let origin = Origin::latest(self.folder)?;
        let mut last_good = 0;
        self.until(&origin, |simulation, diagnostics| {
            let is_bad = simulation.steps > finite_step && !is_finite(diagnostics, simulation)?;
            last_good = if is_bad { last_good } else { simulation.steps };
            Ok(is_bad)
        })?;
        self.until(&origin, |simulation, _| Ok(simulation.steps >= last_good))
    }

    fn until(
        &self,
        origin: &Origin,
        mut is_there: impl FnMut(&mut Simulation, &Diagnostics) -> Result<bool>,
    ) -> Result<Simulation> {
        let mut simulation = origin.plan(self.config, self.environment.hardware)?;
        let diagnostics = Diagnostics::plan(&mut simulation, &self.config.analysis)?;
        origin.load(&mut simulation)?;
        let mut timetable = Timetable::new(self.config, origin.served());
        while !is_there(&mut simulation, &diagnostics)? {
            let is_late = self.began.elapsed() > LONGEST_SEARCH || self.environment.stop.reason().is_some();
            let [is_late] = ranks::current().largest([is_late.into()])?;
            if is_late > 0.0 || simulation.time >= self.config.time.end {
                return Err(Error::run("the search was cut short", "write checkpoints more often"));
            }
            timetable.take(simulation.time);
            simulation.advance_towards(timetable.target())?;
        }
        Ok(simulation)
    }
}
