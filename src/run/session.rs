//! One stretch of a run, from its origin to an end that run.json records.

use std::path::Path;
use std::time::Instant;

use super::origin::Origin;
use super::stepping::{Ending, Stepping};
use super::{Environment, blow_up};
use crate::config::{Config, Document};
use crate::error::{Error, Result, quoted};
use crate::frames::Views;
use crate::output::{Claim, Folder, Record, Status, Writer};
use crate::simulation::{Simulation, StructureFactor};
use crate::{preflight, report};

/// Runs a config from the start.
pub fn start(document: &Document, config: &Config, mut claim: Claim, environment: Environment) -> Result<()> {
    let session = Session::prepare(config, Origin::Initial, Record::default(), claim.path(), environment)
        .map_err(|error| document.locate(error))?;
    // Only now is it certain that the new run can replace an old one.
    let folder = claim.occupy(&session.record)?;
    session.run(&folder)
}

pub struct Session<'a> {
    pub config: &'a Config,
    pub origin: Origin,
    pub simulation: Simulation,
    pub views: Views,
    pub structure_factor: Option<StructureFactor>,
    pub record: Record,
    pub environment: Environment<'a>,
    /// When `record` was last brought up to date.
    noted: Instant,
}

impl<'a> Session<'a> {
    /// `record` is what an earlier stretch left. Nothing is written, so a failure here costs nothing.
    pub fn prepare(
        config: &'a Config,
        origin: Origin,
        mut record: Record,
        folder: &Path,
        mut environment: Environment<'a>,
    ) -> Result<Self> {
        let noted = Instant::now();
        let (hardware, simulation, views, structure_factor) = environment.hardware.or_next(|hardware| {
            let mut simulation = origin.plan(config, hardware)?;
            let views = Views::plan(config, &mut simulation)?;
            let wanted = config.output.structure_factor.as_ref();
            let structure_factor =
                wanted.map(|_| StructureFactor::plan(config, &mut simulation)).transpose()?;
            preflight::check(config, &simulation, hardware, Some(folder))?;
            origin.load(&mut simulation)?;
            simulation.device.finish().map(|()| (hardware, simulation, views, structure_factor))
        })?;
        environment.hardware = hardware;
        record.begin(config, hardware);
        record.checkpoint_time = origin.header().map(|header| header.clock.time);
        let mut session =
            Self { config, origin, simulation, views, structure_factor, record, environment, noted };
        session.update_record();
        Ok(session)
    }

    pub fn update_record(&mut self) {
        self.record.follow(&self.simulation);
        self.record.wall_seconds +=
            std::mem::replace(&mut self.noted, Instant::now()).elapsed().as_secs_f64();
    }

    /// Steps to the end, a stop or a fault. What was written before a fault stays.
    pub fn run(mut self, folder: &Folder) -> Result<()> {
        self.environment.progress.begin(self.config, &self.simulation);
        let writer = Writer::start(folder, self.config)?;
        let stepped = Stepping::new(&mut self, &writer).complete();
        let (written, wrote) = writer.finish();
        let step_failed = wrote.is_ok() && stepped.is_err();
        self.update_record();
        self.record.checkpoint_time = written.checkpoint_time.or(self.record.checkpoint_time);

        let mut record = self.record.clone();
        // The writer's fault comes first: it is the earlier one, and the reason why sending failed.
        let outcome = match wrote.and(stepped) {
            Ok(Ending::Finished) => Ok(()),
            Ok(Ending::Stopped(reason)) => Err(Error::Interrupted {
                cause: format!("{reason} ended the run at t = {}, and a checkpoint is written", record.time),
                remedy: format!("continue with `spinodal resume {}`", quoted(folder.path())),
            }),
            Err(error) => {
                record = blow_up::save_fields(self, folder, step_failed, written.finite_step);
                record.error = Some(error.to_string());
                Err(with_checkpoint(error, &record, folder))
            }
        };
        record.status = match outcome {
            Ok(()) => Status::Finished,
            Err(Error::Interrupted { .. }) => Status::Interrupted,
            Err(_) => Status::Failed,
        };
        let recorded = record.write(folder);
        write_report(folder);
        outcome.and(recorded)?;
        tracing::info!(
            "reached t = {} in {} steps and {:.1} s",
            record.time,
            record.steps,
            record.wall_seconds
        );
        Ok(())
    }
}

pub fn write_report(folder: &Folder) {
    if let Err(error) = report::write(folder.path()) {
        tracing::warn!("there is no report: {error}");
    }
}

/// Adds to a fault's remedy what can be salvaged.
fn with_checkpoint(error: Error, record: &Record, folder: &Folder) -> Error {
    let (Error::Run { cause, remedy } | Error::Device { cause, remedy }, Some(time)) =
        (&error, record.checkpoint_time)
    else {
        return error;
    };
    let resume = format!("`spinodal resume {}` goes on from there", quoted(folder.path()));
    Error::run(cause, format!("{remedy}\n  note: the checkpoint at t = {time} is intact, and {resume}"))
}
