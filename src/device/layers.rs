//! What `Distributed` needs of the device that it wraps: to copy layers of an array to and from bytes.
//!
//! A *layer* is all the cells with one index along the grid's last axis: a row in 2D, and a plane in 3D. The
//! bytes keep the device's own layout, so only a device of the same kind can read them.

use std::any::Any;
use std::ops::Range;

use super::pools::Pools;
use super::{Array, KernelId};
use crate::error::Result;
use crate::expr::Slot;
use crate::grid::Grid;

/// Some layers of one component of an array.
pub struct LayerSelection<'a> {
    pub slot: Slot,
    /// The grid that the array is on.
    pub grid: &'a Grid,
    /// Indices along the last axis of that grid.
    pub layers: &'a [usize],
    /// For a transit array, the modes along x to take from each layer. The range must start at a multiple of
    /// `Backend::granule`. `None` for an array of cells, whose layers are taken whole.
    pub modes: Option<Range<usize>>,
}

impl LayerSelection<'_> {
    /// The same selection, with only a range of the entries of `layers`.
    pub fn narrowed(&self, entries: Range<usize>) -> Self {
        Self { layers: &self.layers[entries], modes: self.modes.clone(), ..*self }
    }
}

/// A device that does its work itself, with all that the wrapping devices need of it.
pub trait Backend: Pools + Any {
    /// Opens a *sibling*: a device for another grid, on the same processor or GPU and in the same precision.
    /// That must be done once, before either of the two declares a transit array.
    fn open_sibling(&mut self, grid: &Grid) -> Result<Box<dyn Backend>>;
    /// The number of consecutive modes along x that the device stores together. Ranks must not split such a
    /// group.
    fn granule(&self) -> usize;
    /// The bytes that one layer of a part takes.
    fn layer_bytes(&self, part: &LayerSelection) -> usize;
    /// Copies each part into the bytes beside it, which must have `layer_bytes` for each of its layers. The
    /// host waits for the device once for all of them.
    fn export(&mut self, exports: Vec<(&LayerSelection, &mut [u8])>) -> Result<()>;
    /// Fills a part from the bytes that `export` has made of a part of the same size. It does not wait.
    fn import(&mut self, part: &LayerSelection, bytes: &[u8]) -> Result<()>;
    /// Copies the first part of each pair, which is of a transit array, to the second, which is on the
    /// sibling and has the same size. The values stay on the device.
    fn copy_to_sibling(
        &mut self,
        sibling: &mut dyn Backend,
        copies: &[(&LayerSelection, &LayerSelection)],
    ) -> Result<()>;
    /// Starts the launch of a kernel over cells early, with those of its cells that lie in some `layers`. A
    /// device may leave out any of those. Its next `launch` or `reduce` must be of the same kernel, and does
    /// the rest.
    fn launch_interior(&mut self, kernel: KernelId, scalars: &[f64], layers: Range<usize>) -> Result<()>;
    /// Runs the first stage of a banded solve on a slab, and waits for it. What it reports fills the `pieces`,
    /// end to end. See `SlabStage`.
    fn eliminate_slab(&mut self, kernel: KernelId, scalars: &[f64], pieces: &mut [Vec<u8>]) -> Result<()>;
    /// Runs the second stage, which takes the `pieces`, end to end.
    fn substitute_slab(&mut self, kernel: KernelId, scalars: &[f64], pieces: &[Vec<u8>]) -> Result<()>;
    /// Frees the memory of an array until its next use, which finds zeros. `prepare` leaves the array out
    /// from now on. Returns its size in bytes, or `None` if the device cannot do this.
    fn release(&mut self, _array: Array) -> Option<u64> {
        None
    }
}

/// A sibling as the type that it has in common with the device that opened it.
pub fn as_sibling<T: Backend>(sibling: &mut dyn Backend) -> &mut T {
    (sibling as &mut dyn Any).downcast_mut().expect("siblings are of one type")
}

/// The number of rows along x in one layer.
pub fn rows_in_layer(grid: &Grid) -> usize {
    if grid.dimensions == 3 { grid.axes[1].cells } else { 1 }
}
