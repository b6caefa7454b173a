//! What can be found wrong with a run before it starts.

mod disk;
#[cfg(test)]
mod tests;

use std::path::Path;

use serde::Serialize;

use self::disk::{Disk, Needs};
use crate::config::Config;
use crate::device::{Hardware, is_smooth};
use crate::error::Result;
use crate::ranks;
use crate::simulation::{Memory, Simulation};

/// A certain failure, a warning, or neither.
type Verdict = Result<Option<String>>;

/// What a simulation's plan says of its needs.
pub struct Plan {
    /// In bytes, on the device.
    pub memory: u64,
    /// The grid-sized arrays in a checkpoint.
    pub state_fields: usize,
    /// From which it goes on.
    pub time: f64,
}

impl Plan {
    pub fn of(simulation: &Simulation) -> Self {
        Self {
            memory: simulation.device.memory(),
            state_fields: simulation.state().len(),
            time: simulation.time,
        }
    }
}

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
pub fn check(config: &Config, plan: &Plan, hardware: &Hardware, folder: Option<&Path>) -> Result<()> {
    findings(config, plan, hardware, folder).map(drop)
}

/// As `check`, and returns what it found.
pub fn findings(
    config: &Config,
    plan: &Plan,
    hardware: &Hardware,
    folder: Option<&Path>,
) -> Result<Findings> {
    let (memory_bytes, memory) = (plan.memory, Memory::of(hardware));
    let (needs, disk) = (Needs::of(config, plan), folder.filter(|_| ranks::is_root()).and_then(Disk::of));
    let mut warnings = Vec::new();
    if let Some(memory) = &memory {
        warnings.extend(memory.judge(memory_bytes)?);
    }
    if let Some(disk) = &disk {
        warnings.extend(disk.judge(&needs)?);
    }
    warnings.extend(slow_sizes(&config.grid.cells()).filter(|_| !config.grid.is_adaptive()));
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(Findings {
        memory_bytes,
        free_memory_bytes: memory.map(|memory| memory.free),
        disk_bytes: needs.likely,
        free_disk_bytes: disk.map(|disk| disk.free),
        warnings,
    })
}

fn slow_sizes(cells: &[usize]) -> Option<String> {
    let nearest_fast = |&count: &usize| {
        (0..count).flat_map(|gap| [count + gap, count - gap]).find(|&count| is_smooth(count)).unwrap_or(count)
    };
    let fast: Vec<usize> = cells.iter().map(nearest_fast).collect();
    (fast != cells).then(|| {
        format!("grid.cells {cells:?} has a prime factor above 7, which slows the FFT; the nearest fast size is {fast:?}")
    })
}
