//! `spinodal run`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::progress::Bar;
use super::{Setup, print};
use crate::config::Document;
use crate::error::Result;
use crate::frames::Views;
use crate::output::{Folder, Record, Status};
use crate::run::run;
use crate::simulation::Simulation;

#[derive(clap::Args)]
pub struct Arguments {
    /// A config file, or the name of a preset
    config: PathBuf,
    /// The folder to write [default: runs/NAME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace the run that is already in the folder
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    setup: Setup,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let (started, document) =
        (Instant::now(), Document::load(&arguments.config, &arguments.setup.overrides)?);
    let mut config = document.config()?;
    let folder = Folder::claim(
        &arguments.out.unwrap_or_else(|| Path::new("runs").join(&document.name)),
        arguments.force,
    )?;
    let hardware = arguments.setup.hardware(&config)?;
    let mut simulation =
        Simulation::plan_tuned(&config, &hardware, true).map_err(|error| document.locate(error))?;
    if let Some(plan) = simulation.fft_plan {
        config.resolved["plan"] = serde_json::json!(plan);
    }
    let views = Views::plan(&config, &mut simulation)?;
    simulation.start()?;

    // Only now is it certain that the new run can replace an old one.
    folder.prepare()?;
    let record = |simulation: &Simulation, status, error| Record {
        format: Record::FORMAT,
        status,
        error,
        version: env!("CARGO_PKG_VERSION"),
        device: hardware.name(),
        device_details: hardware.details(),
        fields: config.field_names(),
        stabiliser: simulation.stabiliser(),
        steps: simulation.steps,
        rejected_steps: simulation.rejected_steps,
        time: simulation.time,
        wall_seconds: started.elapsed().as_secs_f64(),
        config: config.resolved.clone(),
    };
    record(&simulation, Status::Running, None).write(&folder)?;
    let outcome = run(
        &config,
        &mut simulation,
        &views,
        &folder,
        &mut Bar::new(config.time.end, config.grid.cell_count()),
    );
    let last = match &outcome {
        Ok(()) => record(&simulation, Status::Finished, None),
        Err(error) => record(&simulation, Status::Failed, Some(error.to_string())),
    };
    outcome.and(last.write(&folder))?;
    tracing::info!("reached t = {} in {} steps and {:.1} s", last.time, last.steps, last.wall_seconds);
    print(folder.path().display())
}
