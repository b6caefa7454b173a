//! Compares the memory that a run needs with the memory that its machine has.
//!
//! A run holds its arrays on the device, and its outputs on the host while they are written. A discrete GPU
//! has memory of its own, so the two are checked apart. The CPU device and an integrated GPU, such as
//! Apple's, take their arrays from the host's memory, so there the sum must fit.

use indicatif::DecimalBytes;
use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, RefreshKind, System};

use crate::device::Hardware;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::problem::Problem;
use crate::ranks;

const REMEDY: &str = "use fewer cells, f32 rather than f64, or a device with more memory";
/// Every scheme holds its unknowns at least this often. In a plain box, they are in the modes and in the
/// transit array.
const MIN_COPIES_OF_UNKNOWNS: usize = 2;
/// The share of a discrete GPU's memory that counts as free. What other programs hold is unknown, but the
/// driver and a desktop always hold some.
const FREE_SHARE_OF_GPU: f64 = 0.9;
/// The same share for the unified memory of a machine that cannot be asked. That memory also holds the
/// operating system and all other programs.
const FREE_SHARE_OF_UNIFIED: f64 = 0.75;
/// The share of the host's free memory that an adaptive grid's arrays may grow to, if they are kept there.
/// The rest is for the copy of the fields in f64 from which the outputs are made.
const ADAPTIVE_SHARE_OF_HOST: f64 = 0.8;

/// The bytes that one rank of a run needs.
#[derive(Clone, Copy)]
pub struct MemoryNeeds {
    /// The arrays on the device, as they are planned.
    pub device: u64,
    /// An estimate of all else that the process holds.
    pub host: u64,
}

/// The memory that is available to a run, in bytes.
pub struct AvailableMemory {
    /// Whose memory it is, in the words of a message.
    pub owner: &'static str,
    /// The most that a run could get, with any swap space.
    pub most: u64,
    /// What a run can get without pushing anything else out.
    pub free: u64,
}

impl AvailableMemory {
    /// Fails if a run cannot get so many bytes at all.
    fn require(&self, needed: u64) -> Result<()> {
        if needed <= self.most {
            return Ok(());
        }
        let needed = DecimalBytes(needed);
        let most = DecimalBytes(self.most);
        Err(Error::run(
            format!("the run needs at least {needed} of memory, but {} has {most}", self.owner),
            REMEDY,
        ))
    }

    /// A warning if so many bytes are not free.
    fn warning(&self, needed: u64) -> Option<String> {
        if needed <= self.free {
            return None;
        }
        let needed = DecimalBytes(needed);
        let free = DecimalBytes(self.free);
        let owner = self.owner;
        Some(format!(
            "the run needs {needed} of memory, and {owner} has about {free} free: it may be slow, or fail"
        ))
    }
}

/// The memory of the machine, or the part of it that a batch job or a container may use, in bytes.
#[derive(Clone, Copy)]
pub struct HostMemory {
    pub owner: &'static str,
    pub physical: u64,
    pub swap: u64,
    pub free: u64,
    /// The part of `free` that this process holds already.
    pub held: u64,
}

impl HostMemory {
    /// Returns `None` if the system does not tell.
    fn measure() -> Option<Self> {
        let only_memory = RefreshKind::nothing().with_memory(MemoryRefreshKind::everything());
        let mut system = System::new_with_specifics(only_memory).ok()?;
        let pid = sysinfo::get_current_pid().ok()?;
        let only_process_memory = ProcessRefreshKind::nothing().with_memory();
        _ = system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, only_process_memory);
        let process = system.process(pid)?;

        let total = system.total_memory();
        // What this process holds counts as free, since fields that were read from files are in memory
        // already.
        let held = process.memory();
        let free = system.available_memory() + held;

        // A batch system or a container may allow less than the machine has.
        match process.cgroup_limits().filter(|limits| limits.total_memory < total) {
            Some(limits) => Some(Self {
                owner: "this job or container",
                physical: limits.total_memory,
                swap: limits.free_swap,
                free: free.min(limits.total_memory),
                held,
            }),
            None if total == 0 => None,
            None => {
                Some(Self { owner: "this machine", physical: total, swap: system.total_swap(), free, held })
            }
        }
    }
}

/// Where a device keeps its arrays. A GPU has the bytes that its driver reports, if it reports any.
#[derive(Clone, Copy)]
pub enum DeviceMemory {
    /// In the process's own memory, as the CPU device and a software adapter do.
    Process,
    /// In the host's memory, of which the driver offers only a part.
    IntegratedGpu(Option<u64>),
    DiscreteGpu(Option<u64>),
}

/// The memory that a run can draw on. An amount is `None` where it is unknown.
#[derive(Default)]
pub struct MemoryBudget {
    pub gpu: Option<AvailableMemory>,
    pub host: Option<AvailableMemory>,
    /// Whether the device's arrays are in the host's memory.
    is_unified: bool,
    /// The ranks that share the host. Each needs about as much as this one.
    ranks_on_host: u64,
}

impl MemoryBudget {
    pub fn of(hardware: &Hardware) -> Self {
        let device = match hardware {
            Hardware::Cpu => DeviceMemory::Process,
            Hardware::Gpu(adapter) if adapter.is_software() => DeviceMemory::Process,
            Hardware::Gpu(adapter) if adapter.is_integrated() => {
                DeviceMemory::IntegratedGpu(adapter.memory())
            }
            Hardware::Gpu(adapter) => DeviceMemory::DiscreteGpu(adapter.memory()),
            Hardware::PlanOnly(_) => return Self::default(),
        };
        Self::new(device, HostMemory::measure(), ranks::current().on_node.count)
    }

    pub fn new(device: DeviceMemory, host: Option<HostMemory>, ranks_on_host: usize) -> Self {
        let device = match (device, host) {
            // Firmware can set most of the memory aside for an integrated GPU. The host does not see that
            // part.
            (DeviceMemory::IntegratedGpu(Some(bytes)), Some(host)) if bytes > host.physical => {
                DeviceMemory::DiscreteGpu(Some(bytes))
            }
            _ => device,
        };
        let gpu = |most, free| AvailableMemory { owner: "the GPU", most, free };
        let gpu = match device {
            DeviceMemory::Process => None,
            // A driver may grant more of the host's memory than it offers, so this is no hard limit.
            DeviceMemory::IntegratedGpu(offered) => offered.map(|offered| gpu(u64::MAX, offered)),
            DeviceMemory::DiscreteGpu(total) => {
                total.map(|total| gpu(total, share_of(total, FREE_SHARE_OF_GPU)))
            }
        };

        // All arrays of a step must be resident while a GPU works on them, so swap space is of no use to one.
        let can_swap = !matches!(device, DeviceMemory::IntegratedGpu(_));
        let host = host.map(|HostMemory { owner, physical, swap, free, .. }| AvailableMemory {
            owner,
            most: if can_swap { physical + swap } else { physical },
            free,
        });
        let is_unified = !matches!(device, DeviceMemory::DiscreteGpu(_));
        Self { gpu, host, is_unified, ranks_on_host: ranks_on_host as u64 }
    }

    /// The memory in which the device keeps its arrays.
    pub fn for_arrays(&self) -> Option<&AvailableMemory> {
        if self.is_unified { self.host.as_ref() } else { self.gpu.as_ref() }
    }

    /// Fails if each rank's device cannot get so many bytes at all.
    pub fn require(&self, device_bytes: u64) -> Result<()> {
        let ranks_sharing = if self.is_unified { self.ranks_on_host } else { 1 };
        self.for_arrays().map_or(Ok(()), |memory| memory.require(ranks_sharing * device_bytes))
    }

    /// Like `require`, but it also returns a warning if the GPU or the host has too little free.
    pub fn check(&self, needs: MemoryNeeds) -> Result<Option<String>> {
        self.require(needs.device)?;
        let on_host = self.ranks_on_host * (needs.host + if self.is_unified { needs.device } else { 0 });
        let of_host = self.host.as_ref().and_then(|host| host.warning(on_host));
        Ok(of_host.or_else(|| self.gpu.as_ref()?.warning(needs.device)))
    }
}

/// The memory of a GPU that is not there, as the user states it.
#[derive(Clone, Copy)]
pub struct StatedMemory {
    pub bytes: u64,
    /// Whether the GPU shares this memory with its host.
    pub is_unified: bool,
}

impl StatedMemory {
    /// The bytes that a run can count on.
    pub fn free(&self) -> u64 {
        share_of(self.bytes, if self.is_unified { FREE_SHARE_OF_UNIFIED } else { FREE_SHARE_OF_GPU })
    }

    pub fn holds(&self, needs: MemoryNeeds) -> bool {
        needs.device + if self.is_unified { needs.host } else { 0 } <= self.free()
    }
}

fn share_of(bytes: u64, share: f64) -> u64 {
    (bytes as f64 * share) as u64
}

/// Refuses a grid that is far too large, before the planning has spent a pass over its cells.
pub fn check_size(problem: &Problem, hardware: &Hardware) -> Result<()> {
    let rank_count = ranks::current().count;
    Hardware::check_cells(problem.grid.cell_count().div_ceil(rank_count))?;
    MemoryBudget::of(hardware).require(least_memory(problem) / rank_count as u64)
}

/// The bytes that the arrays of an adaptive grid can grow to without pushing anything else out, if that is
/// known.
pub fn free_memory(hardware: &Hardware) -> Option<u64> {
    let budget = MemoryBudget::of(hardware);
    let free = budget.for_arrays()?.free;
    Some(if budget.is_unified { share_of(free, ADAPTIVE_SHARE_OF_HOST) } else { free })
}

/// The bytes of the host's memory that this process could take on top of what it holds. It is zero if the
/// system does not tell.
pub fn spare_host_memory() -> u64 {
    HostMemory::measure().map_or(0, |host| host.free.saturating_sub(host.held))
}

/// The fewest cells that a run on this grid can have. For an adaptive grid, they are those of its coarsest
/// level.
pub fn fewest_cells(grid: &Grid) -> u64 {
    // Each level halves the cells along every axis.
    let levels = grid.blocks.map_or(0, |blocks| blocks.levels);
    (grid.cell_count() >> (grid.dimensions * levels)) as u64
}

/// A lower bound on the bytes that a run needs on all ranks together.
pub fn least_memory(problem: &Problem) -> u64 {
    let bytes_per_cell =
        MIN_COPIES_OF_UNKNOWNS * problem.system.model.unknown_count() * problem.precision.bytes();
    bytes_per_cell as u64 * fewest_cells(&problem.grid)
}
