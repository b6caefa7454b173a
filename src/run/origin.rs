//! Where a simulation comes from: the initial state, or a checkpoint.

use std::path::PathBuf;

use crate::config::Config;
use crate::device::Hardware;
use crate::error::{Error, Result};
use crate::output::checkpoint::{self, Flaw, Header};
use crate::output::{Folder, Positions};
use crate::simulation::Simulation;

pub enum Origin {
    Initial,
    /// One that has been read through, and is sound.
    Checkpoint(PathBuf, Box<Header>),
}

impl Origin {
    /// The newest sound checkpoint, or failing that the initial state. Warns of each damaged one.
    pub fn latest(folder: &Folder) -> Result<Self> {
        for (skipped, path) in folder.checkpoints().into_iter().enumerate() {
            match checkpoint::read(&path, |_, _, _| Ok(())) {
                Ok(mut header) => {
                    // `render` may have replaced the frames with another number of them.
                    if let Some(last) =
                        folder.frames()?.iter().rfind(|frame| frame.step <= header.clock.steps)
                    {
                        header.positions.frames = last.index.saturating_add(1);
                    }
                    if skipped > 0 {
                        tracing::warn!(
                            "falling back to the previous checkpoint, at t = {}",
                            header.clock.time
                        );
                    }
                    return Ok(Self::Checkpoint(path, Box::new(header)));
                }
                Err(Flaw::Damage(cause)) => tracing::warn!("{} is damaged: {cause}", path.display()),
                Err(Flaw::Other(error)) => return Err(error),
            }
        }
        Ok(Self::Initial)
    }

    pub fn header(&self) -> Option<&Header> {
        match self {
            Self::Initial => None,
            Self::Checkpoint(_, header) => Some(header),
        }
    }

    pub fn positions(&self) -> Positions {
        self.header().map(|header| header.positions.clone()).unwrap_or_default()
    }

    /// The time up to which outputs have been written, even if their schedules have changed since.
    pub fn served(&self) -> Option<f64> {
        self.header().map(|header| header.positions.served.max(header.clock.time))
    }

    /// Takes no memory for the fields yet.
    pub fn plan(&self, config: &Config, hardware: &Hardware) -> Result<Simulation> {
        let Self::Checkpoint(path, header) = self else {
            return Simulation::plan_tuned(config, hardware, true);
        };
        let mut simulation = Simulation::plan_resumed(config, hardware, &header.clock)?;
        let needed = [simulation.resumed_slots().len(), simulation.stored_cells(), config.precision.bytes()];
        let stored = [header.arrays, header.cells, header.value_bytes];
        if stored != needed {
            let [stored, needed] = [stored, needed]
                .map(|[arrays, cells, bytes]| format!("{arrays} × {cells} values of {bytes} bytes"));
            let cause = format!("it holds {stored}, but this config needs {needed}");
            return Err(Error::input(path.display(), cause, "resume without changing the kind of step"));
        }
        Ok(simulation)
    }

    pub fn load(&self, simulation: &mut Simulation) -> Result<()> {
        let Self::Checkpoint(path, _) = self else { return simulation.start() };
        let changed = || Error::run(format!("{} changed while it was read", path.display()), "resume again");
        let (slots, device) = (simulation.resumed_slots(), &mut simulation.device);
        device.prepare()?;
        let write = |array: usize, first, values: &[f64]| {
            device.write(*slots.get(array).ok_or_else(changed)?, first, values)
        };
        match checkpoint::read(path, write) {
            Ok(_) => simulation.resume(),
            Err(Flaw::Damage(_)) => Err(changed()),
            Err(Flaw::Other(error)) => Err(error),
        }
    }
}
