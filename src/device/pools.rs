//! What `Refined`, the device of an adaptive grid, needs of the device that it wraps.
//!
//! - A *pool* is an array that holds blocks of cells, each with its halo. It grows when the grid needs more
//!   blocks. A *place* is the index of a value within its block, as `Blocks::place` gives it.
//! - A *list* holds *records* of 32-bit words. Each record describes one piece of work, such as a block to
//!   run a kernel on.
//! - A *pattern* is a small sparse matrix, which fills places of one block from the values of another.
//! - A *transfer* applies patterns to the pairs of blocks that a list names. Transfers fill the halos, and
//!   move fields between the grids of multigrid and between the trees before and after a regrid.
//!
//! The device learns how the blocks lie only from the contents of lists, so a regrid compiles nothing,
//! unless a pool on a GPU outgrows a buffer.

use super::{Array, Device, Kernel, KernelId, Pending};
use crate::error::Result;
use crate::expr::Slot;
use crate::grid::Blocks;

/// A handle to a list of records on a device.
#[derive(Debug, Clone, Copy)]
pub struct List(pub(super) usize);

/// A small sparse matrix that fills places of a target block from the values of a source block.
#[derive(Debug, Default)]
pub struct Pattern {
    /// Each row has a place in the target block, and the terms whose sum goes there. No row may be empty.
    pub rows: Vec<(usize, Vec<Term>)>,
}

/// One entry of a `Pattern`: a weight times the value at a place.
#[derive(Debug, Clone, Copy)]
pub struct Term {
    pub place: usize,
    /// Whether the value comes from the target block itself, and not from the source block. A transfer with
    /// such terms must read and fill the same slot.
    pub reads_target: bool,
    pub weight: f64,
}

impl Pattern {
    /// The largest number of terms in a row.
    pub fn width(&self) -> usize {
        self.rows.iter().map(|(_, terms)| terms.len()).max().unwrap_or(0)
    }

    /// The terms of each row in turn, with every row padded to the `width` by terms of zero weight.
    pub fn padded_terms(&self) -> impl Iterator<Item = Term> {
        let width = self.width();
        self.rows.iter().flat_map(move |(_, terms)| {
            (0..width).map(|index| terms.get(index).copied().unwrap_or(Term { weight: 0.0, ..terms[0] }))
        })
    }
}

/// What a kernel needs to know of one block. `shaders/blocks/visit.wgsl` reads these records too.
#[derive(Debug, Clone, Copy)]
pub struct BlockRecord {
    /// The index of the block's first value in a kernel's tables, along x, y, z and `LEVEL_AXIS`. The last is
    /// the block's level.
    pub starts: [u32; 4],
    /// The cells of the block that lie inside the box, along each axis.
    pub extent: [u32; 3],
    /// The index of the block's first cell among all cells of its level, with x fastest. Noise depends on it.
    pub first_cell: u32,
}

impl BlockRecord {
    /// The length of one record in a list.
    pub const WORDS: usize = 8;

    pub fn words(self) -> [u32; Self::WORDS] {
        let [start_x, start_y, start_z, level] = self.starts;
        let [nx, ny, nz] = self.extent;
        [start_x, start_y, start_z, level, nx, ny, nz, self.first_cell]
    }

    pub fn from_words(words: [u32; Self::WORDS]) -> Self {
        let [start_x, start_y, start_z, level, nx, ny, nz, first_cell] = words;
        Self { starts: [start_x, start_y, start_z, level], extent: [nx, ny, nz], first_cell }
    }
}

/// The length of a transfer's record. Its words are the numbers of a pattern, of the target block and of the
/// source block.
pub const TRANSFER_WORDS: usize = 3;

/// The length of a record for `Pools::paint`, which fills a box of a uniform grid from one block. Its words
/// are:
///
/// | Words | Type | Meaning |
/// | --- | --- | --- |
/// | 0 | u32 | The number of the block |
/// | 1 to 3 | u32 | The first cell of the box, along x, y and z |
/// | 4 to 6 | u32 | The number of cells in the box |
/// | 7 to 9 | u32 | The extent of the block |
/// | 10 to 12 | f32 | The centre of the box's first cell, in the block's cells from its corner |
/// | 13 to 15 | f32 | The spacing of the uniform grid, in the block's cells |
pub const PAINT_WORDS: usize = 16;

/// A device that can hold an adaptive grid.
pub trait Pools: Device {
    /// Declares a pool whose blocks have `length` values in each component. It has no room for any block yet.
    fn declare_pool(&mut self, length: usize, components: usize) -> Result<Array>;
    /// Grows a pool to hold so many blocks. The pool keeps its values, even if this fails.
    fn reserve(&mut self, pool: Array, blocks: usize) -> Result<()>;
    /// The most blocks that a pool can hold in as many buffers as it needs for `blocks`. Only a GPU cuts a
    /// pool into several buffers.
    fn most_blocks_in_same_buffers(&self, _pool: Array, _blocks: usize) -> usize {
        usize::MAX
    }
    /// Whether every kernel and transfer could bind its buffers, if each pool held the blocks beside it.
    fn can_bind(&self, _pools: &[(Array, usize)]) -> bool {
        true
    }
    /// Sets the first `blocks` blocks of a pool to zero.
    fn clear(&mut self, pool: Array, blocks: usize) -> Result<()>;
    /// Reads the first `count` values of a pool of one component, halos and padding included.
    fn read_pool(&mut self, pool: Array, count: usize) -> Result<Pending<Vec<f64>>>;
    /// Writes the first values of a pool of one component, in the order of `read_pool`.
    fn write_pool(&mut self, pool: Array, values: &[f64]) -> Result<()>;

    /// Declares an empty list.
    fn declare_list(&mut self) -> Result<List>;
    /// Replaces all the records of a list.
    fn write_list(&mut self, list: List, words: &[u32]) -> Result<()>;
    /// Stores a pattern, and returns the number by which a transfer's records name it.
    fn add_pattern(&mut self, pattern: &Pattern) -> u32;

    /// Compiles a stencil that runs on the blocks whose `BlockRecord`s a list holds at the time of each
    /// launch. A launch leaves the halos of the slots that it stores undefined.
    fn compile_on_blocks(&mut self, kernel: &Kernel, blocks: List) -> Result<KernelId>;
    /// Carries out the records of a transfer. They run in parallel, so no record may fill a place that
    /// another record fills or reads.
    fn transfer(&mut self, records: List, from: Slot, to: Slot) -> Result<()>;
    /// A transfer that fills the halos of a slot, with its records sorted by their target block. A launch on
    /// those blocks must come next, since the device may put the transfer off and do it block by block in
    /// that launch.
    fn fill_for_launch(&mut self, records: List, slot: Slot) -> Result<()> {
        self.transfer(records, slot, slot)
    }
    /// Samples a pool onto an array of the device's own uniform grid, for a picture. Each block's cell is
    /// reconstructed linearly, with central slopes, so the first layer of the pool's halos must be up to
    /// date.
    fn paint(&mut self, blocks: &Blocks, records: List, from: Slot, to: Slot) -> Result<()>;
}
