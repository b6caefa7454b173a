//! What can be found wrong with a run before it starts.

mod memory;

use std::path::Path;

use serde::Serialize;

use self::memory::Memory;
use crate::config::Config;
use crate::device::Hardware;
use crate::error::Result;
use crate::simulation::Simulation;

/// A certain failure, a warning, or neither.
type Verdict = Result<Option<String>>;

/// Free amounts are left out where they cannot be known.
#[derive(Debug, Serialize)]
pub struct Findings {
    pub memory_bytes: u64,
    pub free_memory_bytes: Option<u64>,
    pub disk_bytes: u64,
    pub free_disk_bytes: Option<u64>,
    pub warnings: Vec<String>,
}

/// Logs the warnings, and fails if the run is certain to. `folder` need not exist yet.
pub fn check(
    config: &Config,
    simulation: &Simulation,
    hardware: &Hardware,
    folder: Option<&Path>,
) -> Result<()> {
    findings(config, simulation, hardware, folder).map(drop)
}

/// As `check`, and returns what it found.
pub fn findings(
    config: &Config,
    simulation: &Simulation,
    hardware: &Hardware,
    folder: Option<&Path>,
) -> Result<Findings> {
    let (memory_bytes, memory) = (simulation.device.memory(), Memory::of(hardware));
    let warnings: Vec<String> =
        memory.as_ref().map_or(Ok(None), |memory| memory.judge(memory_bytes))?.into_iter().collect();
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(Findings {
        memory_bytes,
        free_memory_bytes: memory.map(|memory| memory.free),
        disk_bytes: (config.grid.cell_count() * config.precision.bytes()) as u64,
        free_disk_bytes: folder.and_then(|folder| fs4::available_space(folder).ok()),
        warnings,
    })
}
