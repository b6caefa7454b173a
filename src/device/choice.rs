//! Finds the hardware of this machine, resolves the flag `--device`, and opens a `Device` on the choice.

use super::checked::Checked;
use super::distributed::Distributed;
use super::gpu::{Adapter, GpuDevice, GpuProfile};
use super::layers::Backend;
use super::{COPY_BYTES, Device, FftTuning, Precision, Refined, cpu};
use crate::error::{Error, Result, suggest};
use crate::grid::{Axis, Grid};
use crate::ranks;

/// The most cells on one device. A GPU indexes its cells in 32 bits.
const MOST_CELLS: usize = 1 << 31;
/// A `--device` of up to this many digits is an index into the list. A longer number, such as 4090, is part
/// of a name.
const MOST_INDEX_DIGITS: usize = 2;

/// Something on which a `Device` can be opened.
#[derive(Clone)]
pub enum Hardware {
    Cpu,
    Gpu(Box<Adapter>),
    /// A GPU of which only the limits are known. Its device can plan a run and count the work, but not do it.
    PlanOnly(Box<GpuProfile>),
}

impl Hardware {
    pub fn name(&self) -> String {
        match self {
            Self::Cpu => "cpu".to_owned(),
            Self::Gpu(adapter) => adapter.name(),
            Self::PlanOnly(profile) => profile.name.clone(),
        }
    }

    /// The description that `spinodal devices` prints after the name.
    pub fn details(&self) -> String {
        match self {
            Self::Cpu => cpu::describe(),
            Self::Gpu(adapter) => adapter.details(),
            Self::PlanOnly(profile) => profile.details(),
        }
    }

    /// The same hardware, set to use an FFT plan if one is given. The CPU device has no choice of plan.
    pub fn with_plan(&self, plan: Option<FftTuning>) -> Self {
        let mut hardware = self.clone();
        match (&mut hardware, plan) {
            (Self::Gpu(adapter), Some(plan)) => adapter.tuning = plan,
            (Self::PlanOnly(profile), Some(plan)) => profile.tuning = plan,
            _ => {}
        }
        hardware
    }

    /// The limits and features of a GPU. `None` for the CPU device.
    pub fn profile(&self) -> Option<GpuProfile> {
        match self {
            Self::Cpu => None,
            Self::Gpu(adapter) => Some(adapter.profile()),
            Self::PlanOnly(profile) => Some(*profile.clone()),
        }
    }

    /// Opens a device for a grid. It is wrapped as the grid and the ranks require, and always in `Checked`.
    pub fn open(&self, grid: &Grid, precision: Precision) -> Result<Box<dyn Device>> {
        if precision == Precision::F64 && self.profile().is_some_and(|profile| !profile.has_f64) {
            let cause = format!("{} has no f64", self.name());
            return Err(Error::input("precision", cause, "use --device cpu, or f32"));
        }
        let ranks = ranks::current();
        let inner: Box<dyn Device> = if ranks.count > 1 {
            Box::new(Distributed::new(ranks, self, grid, precision)?)
        } else if grid.is_adaptive() {
            let backend = self.open_backend(&grid.picture_grid(), precision)?;
            Box::new(Refined::new(backend, grid, precision)?)
        } else {
            self.open_backend(grid, precision)?
        };
        Ok(Box::new(Checked { inner, grid: grid.clone() }))
    }

    /// Opens a device that has all of a uniform grid to itself, even in a process that is one of several ranks.
    pub fn open_unshared(&self, grid: &Grid, precision: Precision) -> Result<Box<dyn Device>> {
        Ok(Box::new(Checked { inner: self.open_backend(grid, precision)?, grid: grid.clone() }))
    }

    /// Refuses more cells than one device can index.
    pub fn check_cells(count: usize) -> Result<()> {
        if count > MOST_CELLS {
            let cause = format!("a grid holds at most {MOST_CELLS} cells on one device");
            return Err(Error::input("grid.cells", cause, "use fewer cells, or more ranks of MPI"));
        }
        Ok(())
    }

    /// Opens the CPU or GPU device itself, with no wrapper, on a uniform grid.
    pub(super) fn open_backend(&self, grid: &Grid, precision: Precision) -> Result<Box<dyn Backend>> {
        Self::check_cells(grid.cell_count())?;
        Ok(match self {
            Self::Cpu => cpu::open(grid, precision),
            Self::Gpu(adapter) => Box::new(GpuDevice::open(adapter, grid, precision)?),
            Self::PlanOnly(profile) => Box::new(GpuDevice::plan_only(profile, grid, precision)?),
        })
    }

    /// Measures the bytes read plus the bytes written, per second, in a plain copy through the main memory.
    ///
    /// A device copies one field of its own grid. A small field would stay in the cache, or take no longer
    /// than the launch. So this opens a device whose fields have `COPY_BYTES`, whatever the run's grid is.
    pub fn copy_bandwidth(&self) -> Result<f64> {
        const ROW_CELLS: usize = 4096;
        let precision = Precision::F32;
        let rows = COPY_BYTES / precision.bytes() / ROW_CELLS;
        let grid = Grid::new(&[ROW_CELLS, rows].map(|cells| Axis { cells, ..Axis::ABSENT }));
        self.open_backend(&grid, precision)?.copy_bandwidth()
    }

    /// The GPU that this rank should use. The ranks of a node take turns among the GPUs that have the same
    /// `details` as this one, since all ranks must have devices of one kind.
    pub fn for_rank(self) -> Self {
        let ranks = ranks::current();
        if ranks.count == 1 || !matches!(self, Self::Gpu(_)) {
            return self;
        }
        let details = self.details();
        let mut same_kind: Vec<Self> =
            available().into_iter().filter(|other| other.details() == details).collect();
        if same_kind.is_empty() {
            return self;
        }
        same_kind.swap_remove(ranks.on_node.rank % same_kind.len())
    }

    /// Runs `attempt` on this hardware. If that is a GPU which `--device auto` chose, and the GPU or its
    /// driver fails, it warns and tries the next best hardware. So a failed `attempt` must leave nothing
    /// behind.
    pub fn with_fallback<'a, T>(&'a self, mut attempt: impl FnMut(&'a Self) -> Result<T>) -> Result<T> {
        match (attempt(self), self) {
            (Err(Error::Device { cause, .. }), Self::Gpu(adapter)) if let Some(next) = &adapter.fallback => {
                let describe = |hardware: &Self| format!("{} ({})", hardware.name(), hardware.details());
                let failed = describe(self);
                let chosen = describe(next);
                tracing::warn!(
                    "{failed} cannot start: {cause}\n  running on {chosen} instead; `spinodal devices --test` looks into it"
                );
                next.with_fallback(attempt)
            }
            (outcome, _) => outcome,
        }
    }
}

/// The wgpu adapters, best first, and then the CPU device.
pub fn available() -> Vec<Hardware> {
    let gpus = Adapter::all().into_iter().map(|adapter| Hardware::Gpu(Box::new(adapter)));
    gpus.chain([Hardware::Cpu]).collect()
}

/// Resolves the value of `--device`. If `auto` had to settle for the CPU, this also returns the reason.
pub fn choose(request: &str, precision: Precision) -> Result<(Hardware, Option<&'static str>)> {
    let wanted = request.trim().to_lowercase();
    if wanted == "cpu" {
        return Ok((Hardware::Cpu, None));
    }

    let candidates = available();
    let best = &candidates[0];
    match wanted.as_str() {
        "auto" => Ok(match reason_against(best, precision) {
            Some(reason) => (Hardware::Cpu, Some(reason)),
            None => (with_fallbacks(&candidates, precision).for_rank(), None),
        }),
        "gpu" if matches!(best, Hardware::Cpu) => {
            let remedy = "install your GPU's Vulkan, Metal or DirectX 12 driver, or use --device cpu";
            Err(Error::input("--device", "there is no wgpu adapter on this machine", remedy))
        }
        "gpu" => Ok((best.clone().for_rank(), None)),
        _ => match find_by_index_or_name(&candidates, &wanted) {
            Some(hardware) => Ok((hardware.clone(), None)),
            None => {
                let mut known = vec!["auto".to_owned(), "gpu".to_owned()];
                known.extend(candidates.iter().map(Hardware::name));
                let remedy = format!("{} (`spinodal devices` lists them)", suggest(&wanted, &known));
                Err(Error::input("--device", format!("no device matches `{request}`"), remedy))
            }
        },
    }
}

/// Why `auto` should take the CPU device when this is the best hardware available. `None` if it should not.
fn reason_against(best: &Hardware, precision: Precision) -> Option<&'static str> {
    match best {
        Hardware::Cpu => Some("no GPU driver found"),
        Hardware::Gpu(adapter) if adapter.is_software() => Some("no hardware GPU found"),
        Hardware::Gpu(adapter) if precision == Precision::F64 && !adapter.has_f64 => {
            Some("the GPU has no f64")
        }
        _ => None,
    }
}

/// The first candidate that is a hardware GPU and has the precision. Each such GPU has the next one as its
/// fallback, and the last has the CPU device.
fn with_fallbacks(candidates: &[Hardware], precision: Precision) -> Hardware {
    let mut chain = Hardware::Cpu;
    for candidate in candidates.iter().rev() {
        if let Hardware::Gpu(adapter) = candidate
            && reason_against(candidate, precision).is_none()
        {
            let mut adapter = adapter.clone();
            adapter.fallback = Some(chain);
            chain = Hardware::Gpu(adapter);
        }
    }
    chain
}

/// `wanted` is an index into the candidates, or a part of a name in lower case.
fn find_by_index_or_name<'a>(candidates: &'a [Hardware], wanted: &str) -> Option<&'a Hardware> {
    let is_index = wanted.len() <= MOST_INDEX_DIGITS && wanted.bytes().all(|byte| byte.is_ascii_digit());
    if is_index {
        candidates.get(wanted.parse::<usize>().ok()?)
    } else {
        candidates.iter().find(|hardware| hardware.name().to_lowercase().contains(wanted))
    }
}
