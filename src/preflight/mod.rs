//! Checks a planned run against its machine before the run starts: the memory, the disk space, and whether
//! the grid's sizes suit the FFT.
//!
//! A shortage that is certain is an error, and one that is only likely is a warning. Every run makes these
//! checks, and `spinodal check` also prints what they found.

mod disk;
mod host_memory;
#[cfg(test)]
mod tests;

use std::path::Path;

use serde::Serialize;

pub use host_memory::host_bytes;

use self::disk::{DiskNeeds, DiskSpace};
use crate::config::Config;
use crate::device::{Hardware, is_smooth};
use crate::error::Result;
use crate::ranks;
use crate::simulation::{MemoryBudget, MemoryNeeds, Simulation};

/// What the checks need to know of a planned simulation, beyond its config.
pub struct Footprint {
    /// The memory that the simulation takes on its device.
    pub memory_bytes: u64,
    /// The number of grid-sized arrays in a checkpoint.
    pub state_arrays: usize,
    /// The time from which the simulation goes on. It is not zero in a resumed run.
    pub start_time: f64,
}

impl Footprint {
    pub fn of(simulation: &Simulation) -> Self {
        Self {
            memory_bytes: simulation.device.memory(),
            state_arrays: simulation.stored_slots().len(),
            start_time: simulation.time,
        }
    }
}

/// What the checks found, as `spinodal check --json` prints it. A free amount is `None` where it cannot be
/// known.
#[derive(Debug, Serialize)]
pub struct Findings {
    pub memory_bytes: u64,
    /// An estimate of the memory that the run takes on the host, besides the device's arrays.
    pub host_bytes: u64,
    pub free_memory_bytes: Option<u64>,
    /// The likely size of the outputs.
    pub disk_bytes: u64,
    pub free_disk_bytes: Option<u64>,
    pub warnings: Vec<String>,
}

/// Fails if the run is certain to fail, and otherwise logs any warnings. `folder` is where the outputs will
/// go, and need not exist yet.
pub fn check(config: &Config, footprint: &Footprint, hardware: &Hardware, folder: &Path) -> Result<Findings> {
    // Only the root rank writes files.
    let disk = if ranks::is_root() { DiskSpace::at(folder) } else { None };
    check_with_disk(config, footprint, hardware, disk)
}

/// Like `check`, for a run that is planned for another machine, whose disk is unknown.
pub fn check_for_another_machine(
    config: &Config,
    footprint: &Footprint,
    hardware: &Hardware,
) -> Result<Findings> {
    check_with_disk(config, footprint, hardware, None)
}

fn check_with_disk(
    config: &Config,
    footprint: &Footprint,
    hardware: &Hardware,
    disk: Option<DiskSpace>,
) -> Result<Findings> {
    let memory = MemoryBudget::of(hardware);
    let memory_needs = MemoryNeeds { device: footprint.memory_bytes, host: host_bytes(config, hardware) };
    let disk_needs = DiskNeeds::estimate(config, footprint);

    let mut warnings = Vec::from_iter(memory.check(memory_needs)?);
    if let Some(disk) = &disk {
        warnings.extend(disk.check(&disk_needs)?);
    }
    if !config.grid.is_adaptive() {
        warnings.extend(slow_fft_warning(&config.grid.cells()));
    }
    for warning in &warnings {
        tracing::warn!("{warning}");
    }

    Ok(Findings {
        memory_bytes: footprint.memory_bytes,
        host_bytes: memory_needs.host,
        free_memory_bytes: memory.for_arrays().map(|memory| memory.free),
        disk_bytes: disk_needs.likely,
        free_disk_bytes: disk.map(|disk| disk.free),
        warnings,
    })
}

fn slow_fft_warning(cells: &[usize]) -> Option<String> {
    let fast: Vec<usize> = cells.iter().copied().map(nearest_fast_size).collect();
    (fast != cells).then(|| {
        format!(
            "grid.cells {cells:?} has a prime factor above 7, which slows the FFT; \
             the nearest fast size is {fast:?}"
        )
    })
}

/// The nearest size with no prime factor above 7. Of two that are equally near, it is the larger.
pub fn nearest_fast_size(size: usize) -> usize {
    let mut by_distance = (0..size).flat_map(|distance| [size + distance, size - distance]);
    by_distance.find(|&candidate| is_smooth(candidate)).unwrap_or(size)
}
