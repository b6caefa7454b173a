//! The memory that a run needs, against what there is.

use indicatif::DecimalBytes;
use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, RefreshKind, System};

use crate::device::Hardware;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::problem::Problem;
use crate::ranks;

const REMEDY: &str = "use fewer cells, f32 rather than f64, or a device with more memory";

pub struct Memory {
    /// Whose it is, in words.
    pub owner: &'static str,
    /// The most that a run could get.
    pub most: u64,
    /// What it can get without pushing anything else out.
    pub free: u64,
}

impl Memory {
    pub fn of(hardware: &Hardware) -> Option<Self> {
        match hardware {
            Hardware::Gpu(adapter) if !adapter.shares_host_memory() => {
                // What other programs hold is unknown, but the driver and a desktop always hold some.
                adapter.memory().map(|most| Self { owner: "the GPU", most, free: most / 10 * 9 })
            }
            Hardware::Imagined(_) => None,
            _ => Self::of_host(),
        }
    }

    fn of_host() -> Option<Self> {
        let wanted = RefreshKind::nothing().with_memory(MemoryRefreshKind::everything());
        let (mut system, id) = (System::new_with_specifics(wanted).ok()?, sysinfo::get_current_pid().ok()?);
        let wanted = ProcessRefreshKind::nothing().with_memory();
        _ = system.refresh_processes_specifics(ProcessesToUpdate::Some(&[id]), false, wanted);
        let (process, total) = (system.process(id)?, system.total_memory());
        // Fields that were read from files are in memory already.
        let free = system.available_memory() + process.memory();
        match process.cgroup_limits().filter(|limits| limits.total_memory < total) {
            Some(limits) => Some(Self {
                owner: "this job or container",
                most: limits.total_memory + limits.free_swap,
                free: free.min(limits.total_memory),
            }),
            None if total == 0 => None,
            None => Some(Self { owner: "this machine", most: total + system.total_swap(), free }),
        }
    }

    pub fn require(&self, least: u64) -> Result<()> {
        if least <= self.most {
            return Ok(());
        }
        let [least, most] = [least, self.most].map(DecimalBytes);
        Err(Error::run(
            format!("the run needs at least {least} of memory, but {} has {most}", self.owner),
            REMEDY,
        ))
    }

    /// Fails if so many bytes cannot be had, and gives a warning if they may not be.
    pub fn judge(&self, needed: u64) -> Result<Option<String>> {
        self.require(needed)?;
        let ([needs, free], owner) = ([needed, self.free].map(DecimalBytes), self.owner);
        let warning = format!(
            "the run needs {needs} of memory, and {owner} has about {free} free: it may be slow, or fail"
        );
        Ok((needed > self.free).then_some(warning))
    }
}

/// Refuses a grid that is far too large, before planning has spent a pass over its cells.
pub fn check_size(problem: &Problem, hardware: &Hardware) -> Result<()> {
    Hardware::check_cells(problem.grid.cell_count().div_ceil(ranks::current().count))?;
    let least = least_memory(problem) / ranks::current().count as u64;
    Memory::of(hardware).map_or(Ok(()), |memory| memory.require(least))
}

/// The bytes that a run can get without pushing anything else out, if that is known.
pub fn free_memory(hardware: &Hardware) -> Option<u64> {
    Memory::of(hardware).map(|memory| memory.free)
}

/// Those of the coarsest level, if the grid is adaptive.
pub fn fewest_cells(grid: &Grid) -> u64 {
    (grid.cell_count() >> (grid.dimensions * grid.blocks.map_or(0, |blocks| blocks.levels))) as u64
}

/// Every scheme holds its unknowns as cells, as modes and in transit.
pub fn least_memory(problem: &Problem) -> u64 {
    (3 * problem.system.model.unknowns() * problem.precision.bytes()) as u64 * fewest_cells(&problem.grid)
}
