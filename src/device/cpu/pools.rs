//! The CPU's side of `Pools`, which is what an adaptive grid needs of a device.
//!
//! A *pool* is an array that holds all the blocks of a field, one after another. A *transfer* copies or
//! interpolates values between blocks, by a `Pattern` of weights. The trait documents each method.
//!
//! `storage` describes how a pool lies in memory. The work is done in `loops::blocks` for kernels, in
//! `shared::transfer` for transfers, and in `paint` for pictures.

use super::CpuDevice;
use super::paint::Painter;
use super::real::Real;
use super::shared::{BlockPattern, transfer};
use super::storage::Storage;
use crate::device::pools::{List, Pattern, Pools};
use crate::device::{Array, Device, Kernel, KernelId, Pending, Traffic};
use crate::error::Result;
use crate::expr::Slot;
use crate::grid::Blocks;

impl<T: Real> Pools for CpuDevice<T> {
    fn declare_pool(&mut self, length: usize, components: usize) -> Result<Array> {
        Ok(self.add_array(Storage::empty_pool(components, length)))
    }

    fn reserve(&mut self, pool: Array, blocks: usize) -> Result<()> {
        self.arrays[pool.id].grow_pool(blocks)
    }

    fn clear(&mut self, pool: Array, blocks: usize) -> Result<()> {
        let storage = &mut self.arrays[pool.id];
        let length = blocks * storage.block_length();
        for component in 0..storage.components() {
            storage.component_mut(component)[..length].fill(T::ZERO);
        }
        Ok(())
    }

    fn read_pool(&mut self, pool: Array, count: usize) -> Result<Pending<Vec<f64>>> {
        let values = &self.arrays[pool.id].component(0)[..count];
        Ok(Pending::ready(values.iter().map(|&value| value.into()).collect()))
    }

    fn write_pool(&mut self, pool: Array, values: &[f64]) -> Result<()> {
        for (stored, &value) in self.arrays[pool.id].component_mut(0).iter_mut().zip(values) {
            *stored = T::from_f64(value);
        }
        Ok(())
    }

    fn declare_list(&mut self) -> Result<List> {
        self.lists.push(Vec::new());
        Ok(List(self.lists.len() - 1))
    }

    fn write_list(&mut self, list: List, words: &[u32]) -> Result<()> {
        words.clone_into(&mut self.lists[list.0]);
        Ok(())
    }

    fn add_pattern(&mut self, pattern: &Pattern) -> u32 {
        self.patterns.push(BlockPattern::new(pattern));
        self.patterns.len() as u32 - 1
    }

    fn compile_on_blocks(&mut self, kernel: &Kernel, blocks: List) -> Result<KernelId> {
        let id = self.compile(kernel)?;
        self.kernels[id.0].blocks = Some(blocks);
        Ok(id)
    }

    fn transfer(&mut self, records: List, from: Slot, to: Slot) -> Result<()> {
        let (records, _) = self.lists[records.0].as_chunks();
        transfer(&self.threads, &mut self.arrays, &self.patterns, records, from, to);
        self.counters.add(1, Traffic::default());
        Ok(())
    }

    fn fill_for_launch(&mut self, records: List, slot: Slot) -> Result<()> {
        // The next launch fills the halos of each block just before it evaluates that block.
        self.pending_halos.push((records, slot));
        Ok(())
    }

    fn paint(&mut self, blocks: &Blocks, records: List, from: Slot, to: Slot) -> Result<()> {
        self.allocate(to.array)?;
        let [pool, canvas] = self
            .arrays
            .get_disjoint_mut([from.array, to.array])
            .expect("a pool is painted onto another array");
        let (records, _) = self.lists[records.0].as_chunks();
        let painter = Painter { blocks, pool: pool.component(from.component), records, grid: &self.grid };
        painter.paint(&self.threads, canvas.component_mut(to.component));
        Ok(())
    }
}
