//! All that one stretch of a run works with.

use std::path::Path;
use std::time::Instant;

use super::Environment;
use super::origin::Origin;
use crate::config::Config;
use crate::diagnostics::{Diagnostics, StructureFactor};
use crate::error::Result;
use crate::frames::Views;
use crate::output::Record;
use crate::preflight;
use crate::simulation::Simulation;

pub struct Session<'a> {
    pub config: &'a Config,
    pub origin: Origin,
    pub simulation: Simulation,
    pub diagnostics: Diagnostics,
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
        let (hardware, simulation, diagnostics, views, structure_factor) =
            environment.hardware.or_next(|hardware| {
                let mut simulation = origin.plan(config, hardware)?;
                let diagnostics = Diagnostics::plan(&mut simulation, &config.analysis)?;
                let views = Views::plan(config, &mut simulation)?;
                let wanted = config.output.structure_factor.as_ref();
                let structure_factor = wanted.map(|_| StructureFactor::plan(&mut simulation)).transpose()?;
                preflight::check(config, &preflight::Plan::of(&simulation), hardware, Some(folder))?;
                origin.load(&mut simulation)?;
                simulation
                    .device
                    .finish()
                    .map(|()| (hardware, simulation, diagnostics, views, structure_factor))
            })?;
        environment.hardware = hardware;
        record.begin(config, hardware, Views::folders(config));
        record.checkpoint_time = origin.header().map(|header| header.clock.time);
        let mut session = Self {
            config,
            origin,
            simulation,
            diagnostics,
            views,
            structure_factor,
            record,
            environment,
            noted,
        };
        session.update_record();
        Ok(session)
    }

    pub fn update_record(&mut self) {
        self.record.follow(&self.simulation);
        self.record.wall_seconds +=
            std::mem::replace(&mut self.noted, Instant::now()).elapsed().as_secs_f64();
    }
}
