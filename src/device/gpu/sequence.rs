//! Fuses a sequence of stencils, such as those of a V-cycle, into few dispatches. On a small grid, starting a
//! dispatch costs as much as the whole pass.
//!
//! There are two ways to fuse:
//!
//! - A single workgroup runs all consecutive stencils on small grids, with barriers between them.
//! - On a larger grid, stencils share a dispatch if each hands its value to the next. A workgroup takes a
//!   *patch* of cells through all of them in workgroup memory. It cannot wait for its neighbours, so it also
//!   computes a *halo* of their cells, which loses one ring with each stencil.

use std::collections::BTreeSet;

use super::compiler::{
    CompiledKernel, CompiledPass, Compiler, ITEMS_PER_GROUP, MAX_THREADS, arithmetic_work, used_components,
};
use super::pipeline::PipelineSpec;
use super::storage::{Access, Binding, Element, StorageId};
use super::wgsl::{self, FusedStencil, Patch, Source};
use crate::device::kernel::{Handover, Lowered};
use crate::device::{Kernel, SMALL_GRID, Traffic};
use crate::error::Result;
use crate::expr::Slot;

/// The cells of a patch with its halo, if workgroup memory holds two such patches.
const MAX_PATCH_CELLS: usize = 2048;
/// Each side of a patch must be at least this many times the width of the halo, so that at least half of the
/// side is interior.
const MIN_SIDE_IN_HALOS: usize = 4;

/// Software Vulkan takes a minute to compile the stencils of all small grids as one shader, and gains nothing
/// by it. So it fuses only this many.
const MAX_FUSED_IN_SOFTWARE: usize = 4;

fn is_small(kernel: &Lowered) -> bool {
    kernel.grid.cell_count() <= SMALL_GRID
}

/// Whether two consecutive stencils are candidates for one dispatch.
fn may_fuse(stencil: &Lowered, next: &Lowered) -> bool {
    stencil.handover != Handover::None || (is_small(stencil) && is_small(next))
}

/// The slots that fused stencils read and write in device memory, each with its number of cells.
#[derive(Default)]
struct MemoryAccesses {
    loads: BTreeSet<(Slot, usize)>,
    stores: BTreeSet<(Slot, usize)>,
}

impl MemoryAccesses {
    fn new(stencils: &[FusedStencil]) -> Self {
        let mut accesses = Self::default();
        for stencil in stencils {
            let kernel = stencil.kernel;
            let with_cells = |slot: Slot| (slot, kernel.cells_of(slot));
            let loads = kernel.loads().into_iter().filter(|&slot| Some(slot) != stencil.handed_over);
            accesses.loads.extend(loads.map(with_cells));
            if stencil.stores_to_array {
                accesses.stores.extend(kernel.stores.iter().copied().map(with_cells));
            }
        }
        accesses
    }

    fn bindings(&self) -> Vec<Binding> {
        let arrays: BTreeSet<StorageId> =
            self.loads.iter().chain(&self.stores).map(|(slot, _)| slot.array).collect();
        let binding = |array: StorageId| {
            let is_stored = self.stores.iter().any(|(slot, _)| slot.array == array);
            let access = if is_stored { Access::ReadWrite } else { Access::Read };
            let slots = self.loads.iter().chain(&self.stores).map(|&(slot, _)| slot);
            Binding::new(&wgsl::plain_array_name(array), array, access)
                .indexed_by(used_components(array, slots))
        };
        arrays.into_iter().map(binding).collect()
    }

    /// The number of values that are read or written.
    fn value_count(&self) -> usize {
        self.loads.iter().chain(&self.stores).map(|(_, cells)| cells).sum()
    }
}

/// The scalars of a sequence, which are those of all its stencils in order. Every shader gets them all.
struct SequenceScalars {
    total: usize,
    /// Where the scalars of the next stencil to be compiled start.
    next: usize,
}

impl Compiler {
    /// Compiles stencils that are launched together, with a pass for each run of them that can be fused.
    pub fn compile_sequence(&mut self, stencils: &[Kernel]) -> Result<CompiledKernel> {
        let lowered: Vec<Lowered> = stencils.iter().map(|stencil| stencil.lower(&self.grid)).collect();
        let mut scalars = SequenceScalars { total: lowered.iter().map(Lowered::scalar_count).sum(), next: 0 };
        let mut passes = Vec::new();
        for run in lowered.chunk_by(may_fuse) {
            let patch = self.choose_patch(run);
            let max_fused = match patch {
                None if !is_small(&run[0]) => 1,
                None if self.target.is_software => MAX_FUSED_IN_SOFTWARE,
                _ => run.len(),
            };
            for fused in run.chunks(max_fused) {
                passes.push(self.compile_fused(fused, patch, &mut scalars)?);
            }
        }
        Ok(CompiledKernel { lowered, passes, partials: None, blocks: None, slab_storage: None })
    }

    /// The patch for a run of stencils. Returns `None` for a single stencil, on a small grid, and where the
    /// halo would be most of a patch, as it always would in 3D.
    fn choose_patch(&self, run: &[Lowered]) -> Option<Patch> {
        let [_, ny, nz] = run[0].grid.shape();
        if run.len() == 1 || is_small(&run[0]) || nz > 1 {
            return None;
        }
        // A stencil reads one copy of the patch and writes another. Both sides are powers of two.
        let fitting_cells = self.target.workgroup_capacity(Element::Real) / 2;
        let cells = MAX_PATCH_CELLS.min(1 << fitting_cells.ilog2());
        let height = if ny > 1 { 1 << (cells.ilog2() / 2) } else { 1 };
        let rings = run.len() - 1;
        let patch =
            Patch { size: [cells / height, height], halo: [rings, if height > 1 { rings } else { 0 }] };
        let is_worthwhile = (0..2).all(|axis| patch.size[axis] >= MIN_SIDE_IN_HALOS * patch.halo[axis]);
        is_worthwhile.then_some(patch)
    }

    /// Compiles stencils into one shader.
    fn compile_fused(
        &mut self,
        kernels: &[Lowered],
        patch: Option<Patch>,
        scalars: &mut SequenceScalars,
    ) -> Result<CompiledPass> {
        let mut tables = Vec::new();
        let mut stencils: Vec<FusedStencil> = Vec::new();
        for kernel in kernels {
            let previous_in_patch = stencils.last().filter(|_| patch.is_some());
            let handed_over = previous_in_patch.map(|previous| previous.kernel.stores[0]);
            stencils.push(FusedStencil {
                kernel,
                table_starts: wgsl::append_kernel_tables(kernel, &mut tables),
                first_scalar: scalars.next,
                handed_over,
                stores_to_array: patch.is_none() || kernel.handover != Handover::WithoutStore,
            });
            scalars.next += kernel.scalar_count();
        }
        let accesses = MemoryAccesses::new(&stencils);
        assert!(
            patch.is_none() || accesses.loads.is_disjoint(&accesses.stores),
            "patches would race for their halos"
        );

        let mut bindings = accesses.bindings();
        // With no patch, the stencils pass their values on through device memory. Vulkan shows one thread's
        // stores to the others only in a coherent buffer. Where the attribute is missing, as in older Metal,
        // the barrier suffices.
        if patch.is_none() && kernels.len() > 1 && self.target.has_coherent_buffers {
            for binding in &mut bindings {
                binding.is_coherent = binding.access == Access::ReadWrite;
            }
        }
        bindings.push(self.plan_tables(&tables)?);
        let mut source = Source::default();
        source.include_layout(&kernels[0].grid, self.slabs());
        let cells_per_group = self.items_per_group(kernels[0].grid.cell_count(), ITEMS_PER_GROUP);
        let groups =
            wgsl::write_sequence(&mut source, &stencils, patch, cells_per_group, self.target.precision);

        let name = match kernels {
            [only] => only.name.to_owned(),
            _ => format!("{}-to-{}", kernels[0].name, kernels[kernels.len() - 1].name),
        };
        let pipeline = self.pipeline(PipelineSpec {
            name,
            source,
            bindings,
            threads: MAX_THREADS,
            groups,
            scalar_count: scalars.total,
            traffic: Traffic::dense((accesses.value_count() * self.target.precision.bytes()) as u64),
            arithmetic_work: kernels.iter().map(arithmetic_work).sum(),
        })?;
        Ok(CompiledPass::single(pipeline))
    }
}
