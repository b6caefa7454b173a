//! A run from its start to its end, its stop or its fault.

use super::origin::Origin;
use super::session::Session;
use super::stepping::{Ending, Stepping};
use super::{Environment, blow_up};
use crate::config::{Config, Document};
use crate::error::{Error, Result, quoted};
use crate::output::{Claim, Folder, Record, Status, Writer};
use crate::{ranks, report};

/// Runs a config from the start.
pub fn start(document: &Document, config: &Config, mut claim: Claim, environment: Environment) -> Result<()> {
    let session = Session::prepare(config, Origin::Initial, Record::default(), claim.path(), environment)
        .map_err(|error| document.locate(error))?;
    // Only now is it certain that the new run can replace an old one.
    let folder = claim.occupy(&session.record)?;
    session.run(&folder)
}

impl Session<'_> {
    /// Steps to the end, a stop or a fault. What was written before a fault stays.
    pub fn run(mut self, folder: &Folder) -> Result<()> {
        self.environment.progress.begin(self.config, &self.simulation);
        let writer = Writer::start(folder, self.config)?;
        let stepped = Stepping::new(&mut self, &writer).complete();
        let (written, wrote) = writer.finish();
        let step_failed =
            wrote.is_ok() && stepped.as_ref().is_err_and(|error| !matches!(error, Error::Full { .. }));
        let is_writers = wrote.is_err();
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
                let ranks = ranks::current();
                if is_writers || matches!(error, Error::Device { .. }) {
                    ranks.give_up(&error);
                }
                record = blow_up::save_fields(self, folder, step_failed, written.finite_step);
                // A rank that left sooner would cut the others' saving short.
                _ = ranks.meet();
                record.error = Some(error.to_string());
                Err(with_checkpoint(error, &record, folder))
            }
        };
        record.status = match outcome {
            Ok(()) => Status::Finished,
            Err(Error::Interrupted { .. }) => Status::Interrupted,
            Err(_) => Status::Failed,
        };
        let recorded = ranks::on_root(|| record.write(folder));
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
    if let Err(error) = ranks::on_root(|| report::write(folder.path())) {
        tracing::warn!("there is no report: {error}");
    }
}

/// Adds to a fault's remedy what can be salvaged.
fn with_checkpoint(error: Error, record: &Record, folder: &Folder) -> Error {
    let (
        Error::Run { cause, remedy }
        | Error::Unsolved { cause, remedy }
        | Error::Device { cause, remedy }
        | Error::Full { cause, remedy },
        Some(time),
    ) = (&error, record.checkpoint_time)
    else {
        return error;
    };
    let resume = format!("`spinodal resume {}` goes on from there", quoted(folder.path()));
    Error::run(cause, format!("{remedy}\n  note: the checkpoint at t = {time} is intact, and {resume}"))
}
