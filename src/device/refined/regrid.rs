//! Sizes the pools for a tree, and moves the fields from one tree to another. The fields never leave the
//! device.

use std::sync::Arc;

use super::interpolation::Purpose;
use super::links::Neighbours;
use super::transfers::{BlockCopy, TransferKind};
use super::{Pool, Refined};
use crate::device::pools::BlockRecord;
use crate::device::{Array, Device};
use crate::error::Result;
use crate::expr::Slot;
use crate::grid::{Block, NumberedTree, Tree};

/// A pool that has to grow takes one spare block for this many that it needs, so that it seldom grows again.
const BLOCKS_PER_SPARE: usize = 8;

/// What a tree would require of the device.
pub struct MemoryNeeds {
    /// The device's whole memory.
    pub bytes: u64,
    /// Whether the pools would lie in so few buffers that every kernel can bind its own.
    pub fits_bindings: bool,
}

/// The numbered tree at each depth: that of the tree itself, and then that of each coarser grid of multigrid.
pub fn hierarchy(tree: Tree) -> Vec<Arc<NumberedTree>> {
    let coarser = |tree: &Tree| tree.grid.coarsened().map(|grid| tree.coarsened(&grid));
    std::iter::successors(Some(tree), coarser).map(|tree| Arc::new(tree.into())).collect()
}

fn leaf_counts(numbered_trees: &[Arc<NumberedTree>]) -> Vec<usize> {
    numbered_trees.iter().map(|numbered_tree| numbered_tree.leaves.len()).collect()
}

fn block_record(tree: &Tree, block: Block) -> BlockRecord {
    let origin = tree.origin(block);
    // A kernel's table has the values of all finer levels before those of the block's own level.
    let table_start =
        |axis: usize| origin[axis] + (0..block.level).map(|finer| tree.cells(finer)[axis]).sum::<usize>();
    let [nx, ny, _] = tree.cells(block.level);
    BlockRecord {
        starts: [table_start(0), table_start(1), table_start(2), block.level].map(|start| start as u32),
        extent: tree.extent(block).map(|cells| cells as u32),
        first_cell: ((origin[2] * ny + origin[1]) * nx + origin[0]) as u32,
    }
}

impl Refined {
    /// The number of leaves that the grid at each depth has at present.
    pub(super) fn leaf_counts(&self) -> Vec<usize> {
        self.grids.iter().map(|grid| grid.numbered_tree.leaves.len()).collect()
    }

    fn bytes_per_block(&self, pool: &Pool) -> u64 {
        (pool.array.components * self.blocks.length() * self.precision.bytes()) as u64
    }

    /// The capacity that a pool would have with so many leaves at each depth. A pool never shrinks, and its
    /// spare blocks never take a further buffer, which kernels would have to bind.
    fn capacity_for(&self, pool: &Pool, leaf_counts: &[usize]) -> usize {
        let needed = leaf_counts[pool.depth];
        if needed <= pool.capacity {
            return pool.capacity;
        }
        (needed + needed / BLOCKS_PER_SPARE).min(self.inner.most_blocks_in_same_buffers(pool.array, needed))
    }

    /// The bytes that the device would take with so many leaves at each depth.
    pub(super) fn memory_for(&self, leaf_counts: &[usize]) -> u64 {
        let growth = |pool: &Pool| {
            let new_blocks = self.capacity_for(pool, leaf_counts) - pool.capacity;
            new_blocks as u64 * self.bytes_per_block(pool)
        };
        self.inner.memory() + self.pools.values().map(growth).sum::<u64>()
    }

    /// What a regrid to this tree would require. Nothing is allocated.
    pub fn memory_needs(&self, tree: &Tree) -> MemoryNeeds {
        let leaf_counts = leaf_counts(&hierarchy(tree.clone()));
        let pools: Vec<_> = self.pools.values().map(|pool| (pool.array, leaf_counts[pool.depth])).collect();
        MemoryNeeds { bytes: self.memory_for(&leaf_counts), fits_bindings: self.inner.can_bind(&pools) }
    }

    /// Grows each pool that has no room for so many leaves at each depth.
    fn grow_pools(&mut self, leaf_counts: &[usize]) -> Result<()> {
        let ids: Vec<usize> = self.pools.keys().copied().collect();
        for id in ids {
            let pool = &self.pools[&id];
            let capacity = self.capacity_for(pool, leaf_counts);
            if capacity > pool.capacity {
                self.inner.reserve(pool.array, capacity)?;
                self.pools.entry(id).and_modify(|pool| pool.capacity = capacity);
            }
        }
        Ok(())
    }

    /// Gives every pool room for the present leaves and writes the lists of blocks, unless that is done
    /// already.
    pub(super) fn lay_out(&mut self) -> Result<()> {
        if self.is_laid_out {
            return Ok(());
        }
        self.grow_pools(&self.leaf_counts())?;
        for grid in &self.grids {
            let NumberedTree { tree, leaves, .. } = &*grid.numbered_tree;
            let words: Vec<u32> = leaves.iter().flat_map(|&leaf| block_record(tree, leaf).words()).collect();
            self.inner.write_list(grid.block_records, &words)?;
        }
        self.is_laid_out = true;
        Ok(())
    }

    /// The first `count` scratch pools, each of one component. Any that do not exist yet are declared.
    ///
    /// A regrid overwrites one for each slot that it keeps. `tile_sums` and every transfer to or from the
    /// host overwrite the first.
    pub fn scratch_pools(&mut self, count: usize) -> Result<Vec<Array>> {
        while self.scratch_pools.len() < count {
            let array = self.declare_shaped(self.numbered_tree().tree.grid.shape(), 1)?;
            self.scratch_pools.push(array);
        }
        Ok(self.scratch_pools[..count].to_vec())
    }

    /// Changes to a new tree, and interpolates the `kept` slots onto it. If any are kept, no cell's level may
    /// change by more than one. All other slots become zero, as on a new device.
    ///
    /// If memory runs out, the tree and the fields are as they were.
    pub fn regrid(&mut self, tree: Tree, kept: &[Slot]) -> Result<()> {
        let numbered_trees = hierarchy(tree);
        let leaf_counts = leaf_counts(&numbered_trees);
        let scratch = self.scratch_pools(kept.len())?;
        self.lay_out()?;
        self.grow_pools(&leaf_counts)?;

        // The leaves get new numbers, so a field cannot be interpolated within its own pool.
        self.interpolate_onto(&numbered_trees[0], kept, &scratch)?;
        for pool in self.pools.values().filter(|pool| !scratch.contains(&pool.array)) {
            self.inner.clear(pool.array, leaf_counts[pool.depth])?;
        }
        let every_block = (0..leaf_counts[0]).map(|block| BlockCopy { source: block, target: block });
        let copy_back = self.transfers.copy_list(&mut *self.inner, &self.blocks, every_block)?;
        for (&slot, pool) in kept.iter().zip(&scratch) {
            self.inner.transfer(copy_back, pool.slot(0), slot)?;
        }
        // Each kept value is read and written twice.
        self.values_moved += (4 * kept.len() * numbered_trees[0].stored_cells()) as u64;

        for (grid, numbered_tree) in self.grids.iter_mut().zip(numbered_trees) {
            grid.numbered_tree = numbered_tree;
        }
        self.valid_halos.clear();
        self.transfers.invalidate_lists();
        self.is_laid_out = false;
        self.lay_out()
    }

    /// Interpolates each slot from the present numbered tree onto a new one, into the scratch pool at the
    /// same index.
    fn interpolate_onto(&mut self, new_tree: &NumberedTree, slots: &[Slot], scratch: &[Array]) -> Result<()> {
        let old_tree = Arc::clone(self.numbered_tree());
        let records = self.transfers.temporary_list;
        let mut listed_kind = None;
        for (&slot, pool) in slots.iter().zip(scratch) {
            let kind = TransferKind {
                source_depth: 0,
                target_depth: 0,
                purpose: Purpose::Regrid,
                neighbours: Neighbours::default(),
                placement: self.placement(slot),
            };
            // Consecutive slots of the same placement share their records.
            if listed_kind != Some(kind) {
                self.transfers.write_list(&mut *self.inner, records, kind, &old_tree, new_tree)?;
                listed_kind = Some(kind);
            }
            self.inner.clear(*pool, new_tree.leaves.len())?;
            self.inner.transfer(records, slot, pool.slot(0))?;
        }
        Ok(())
    }
}
