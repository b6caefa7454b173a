//! Devices, which hold arrays and run kernels on them.
//!
//! The rest of the engine describes its work as `Kernel`s, and hands those to a `Device`. It never learns
//! which kind of device that is. Two kinds do the work themselves:
//!
//! - `gpu` generates WGSL, and runs it through wgpu.
//! - `cpu` runs on threads and vector instructions.
//!
//! Three more wrap another device:
//!
//! - `refined` runs kernels on the blocks of an adaptive grid. `pools` says what it needs of the inner
//!   device.
//! - `distributed` shares a grid among ranks. `layers` says what it needs of the inner device.
//! - `checked` refuses a kernel whose loads and stores would race.
//!
//! `choice` finds the hardware and opens a device on it. `line` plans the FFTs and `picture` describes the
//! pictures, for the GPU and the CPU alike.

mod checked;
mod choice;
mod counters;
mod cpu;
mod distributed;
mod gpu;
mod kernel;
mod layers;
mod line;
mod picture;
mod pools;
mod precision;
mod refined;
pub mod registers;
pub mod scalars;
pub mod self_test;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use choice::{Hardware, available, choose};
use counters::{COPY_BYTES, best_copy_rate};
pub use counters::{Counters, PassTime, Traffic};
pub use cpu::available_threads;
pub use distributed::SlabThickness;
#[cfg(test)]
pub use gpu::Adapter;
pub use gpu::{FftTuning, GpuProfile};
pub use kernel::{
    Array, BandedSystem, Basis, Content, FourthOrder, Handover, Kernel, LONGEST_BANDED_LINE, SMALL_GRID,
};
pub use line::is_smooth;
pub use picture::*;
pub use precision::Precision;
pub use refined::{Placement, Refined, Snapshot, TILE};
#[cfg(test)]
pub use tests::every_device;

use crate::error::Result;
use crate::expr::Slot;

/// A handle to a kernel, or to a sequence of stencils, that a device has compiled.
#[derive(Debug, Clone, Copy)]
pub struct KernelId(usize);

/// A result on its way from the device. Any thread may wait for it while the device works on.
pub struct Pending<T>(Box<dyn FnOnce() -> Result<T> + Send>);

impl<T: Send + 'static> Pending<T> {
    /// `wait` must block until the result has arrived.
    pub fn new(wait: impl FnOnce() -> Result<T> + Send + 'static) -> Self {
        Self(Box::new(wait))
    }

    /// A result that is already on the host.
    pub fn ready(value: T) -> Self {
        Self::new(|| Ok(value))
    }

    pub fn wait(self) -> Result<T> {
        self.0()
    }

    /// Converts the result once it has arrived, on the thread that waits for it.
    pub fn map<U: Send + 'static>(self, convert: impl FnOnce(T) -> U + Send + 'static) -> Pending<U> {
        Pending::new(|| self.wait().map(convert))
    }
}

/// The WGSL that a GPU has generated for one dispatch.
pub struct Shader {
    pub name: String,
    pub source: String,
}

/// Holds the arrays of one grid, and runs kernels on them in the order of their launch.
///
/// Declaring an array or compiling a kernel only adds to a plan. Memory is allocated at its first use, or by
/// `prepare`. So a run can be planned, and its memory counted, on a machine that could not hold it.
pub trait Device: Draw + Send {
    /// Plans an array of so many fields on the device's grid.
    fn declare(&mut self, content: Content, components: usize) -> Result<Array>;
    /// Plans an array of cells of any shape, for kernels that run `Kernel::on` a grid of that shape. The host
    /// cannot read or write such an array.
    fn declare_shaped(&mut self, shape: [usize; 3], components: usize) -> Result<Array>;
    /// Compiles a kernel. It must keep to the rule in `kernel::hazards`.
    fn compile(&mut self, kernel: &Kernel) -> Result<KernelId>;
    /// Compiles stencils that one launch runs in turn, so that a GPU can fuse them. They may only store, and
    /// may use neither noise nor registers.
    fn compile_sequence(&mut self, stencils: &[Kernel]) -> Result<KernelId>;

    /// Whether a kernel over cells uses few enough buffers for this device. A GPU binds only so many, and a
    /// large array takes several. Callers ask before they fuse kernels.
    fn can_bind(&mut self, _kernel: &Kernel) -> Result<bool> {
        Ok(true)
    }

    /// Allocates all the memory that has been planned and builds the shaders, so that a fault shows before
    /// any work is done.
    fn prepare(&mut self) -> Result<()>;

    /// Starts a kernel or a sequence. `scalars` has the value of each `Leaf::Scalar`.
    fn launch(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<()>;
    /// Launches a kernel, and fetches its sums followed by its maxima.
    fn reduce(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>>;
    /// As `reduce`, for a result that the caller reads only after it has waited for a later one. This result
    /// has arrived by then, so it does not count in `Counters::host_waits`.
    fn reduce_deferred(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>>;

    /// Writes consecutive cells or modes from the index `first` on, with x varying fastest. All devices order
    /// the modes alike.
    fn write(&mut self, slot: Slot, first: usize, values: &[f64]) -> Result<()>;
    /// Reads consecutive cells or modes, in the same order as `write` takes them.
    fn read(&mut self, slot: Slot, cells: Range<usize>) -> Result<Pending<Vec<f64>>>;
    /// Sets as many registers as there are values, from the first on.
    fn write_registers(&mut self, values: &[f64]) -> Result<()>;
    fn read_registers(&mut self) -> Result<Pending<Vec<f64>>>;
    /// Waits until everything that was launched is done.
    fn finish(&mut self) -> Result<()>;

    /// Whether the device works asynchronously, as a GPU does. Such a device runs dry whenever the host waits
    /// for a result, so callers launch further work first where they can.
    fn is_asynchronous(&self) -> bool;
    fn counters(&self) -> Counters;
    /// The bytes of device memory that the plan needs.
    fn memory(&self) -> u64;
    /// The shaders of all that has been compiled. The CPU device has none.
    fn shaders(&self) -> Vec<Shader>;
    /// Launches a kernel and times each of its passes. The list is empty if the device has no timestamps.
    fn profile(&mut self, kernel: KernelId, scalars: &[f64]) -> Result<Vec<PassTime>>;
    /// Measures the bytes read plus the bytes written, per second, in a plain copy of one field.
    fn copy_bandwidth(&mut self) -> Result<f64>;

    /// Whether arrays may be declared as `Content::ShortModes`. That pays only where the time of a step is
    /// that of its memory traffic, as on a GPU.
    fn has_short_modes(&self) -> bool {
        false
    }
    /// How thick the slabs are, if several ranks share the grid. A banded solve can then run only along the
    /// last axis.
    fn slab_thickness(&self) -> Option<SlabThickness> {
        None
    }
    /// Gives up the memory of an array of `cells`, which from now on lives in that of a `transit` array of as
    /// many components. Returns whether the device can do that.
    ///
    /// A store to either array then destroys the contents of the other. The only kernel that may use both is
    /// one that receives from the transit array and stores to the cells. A device refuses if a kernel has
    /// already been compiled for the cells.
    fn overlay(&mut self, _cells: Array, _transit: Array) -> bool {
        false
    }

    /// Says where in its cell a slot's value lies, for the kernels that are compiled from now on. Only an
    /// adaptive grid needs to know that, since it interpolates between levels.
    fn set_placement(&mut self, _slot: Slot, _placement: Placement) {}
    /// The device as a `Refined`, for regridding. `None` unless the grid is adaptive.
    fn refined(&mut self) -> Option<&mut Refined> {
        None
    }
}

impl dyn Device + '_ {
    /// Calls `set_placement` for each component of an array in turn.
    pub fn set_placements(&mut self, array: Array, placements: impl IntoIterator<Item = Placement>) {
        for (slot, placement) in array.slots().zip(placements) {
            self.set_placement(slot, placement);
        }
    }

    /// Declares one array of cells, and returns its `Array::parts` of these sizes.
    pub fn declare_parts<const N: usize>(&mut self, counts: [usize; N]) -> Result<[Array; N]> {
        Ok(self.declare(Content::Cells, counts.iter().sum())?.parts(counts))
    }
}
