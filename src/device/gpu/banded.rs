//! Compiles a banded solve, which `device::kernel::banded` defines. `shaders/banded.wgsl` does the work.
//!
//! The solve runs in place in the transit array. The axes that the kernels over cells have not transformed
//! take passes of their own around it:
//!
//! ```text
//! along the last axis:    [y-forward]  solve  [y-inverse]
//! along x:                [y-forward]  [z-forward]  solve  [z-inverse]  [y-inverse]
//! on a rank's slab:       [y-forward]  eliminate,  and later  substitute  [y-inverse]
//! ```

use super::compiler::{
    CompiledKernel, CompiledPass, Compiler, MAX_THREADS, arithmetic_work, array_bindings, register_binding,
};
use super::pipeline::PipelineSpec;
use super::storage::{Access, Binding, Element, StorageId};
use super::wgsl::{self, Source, shader};
use crate::device::kernel::{BLOCK_LINES, Lowered, SlabStage};
use crate::device::line::Direction;
use crate::device::{Basis, Traffic};
use crate::error::{Error, Result};

/// A thread takes about this many cells of a line, since their formulas should stay in its registers.
const CELLS_PER_SEGMENT: usize = 16;
/// The complex elements of workgroup memory that each thread needs.
const ELEMENTS_PER_THREAD: usize = 3;
/// The fewest lines of a workgroup, along x, y and z. Along y and z, that many fill a sector of memory in f32.
const FEWEST_LINES: [usize; 3] = [1, 2, 8];

impl Compiler {
    pub(super) fn compile_banded(&mut self, kernel: Lowered, axis: usize) -> Result<CompiledKernel> {
        let transit = kernel.transit.expect("a banded solve has a transit array");
        let transformed_axes = (1..self.grid.dimensions).filter(|&other| other != axis);

        let mut passes = Vec::new();
        let stage = kernel.slab_stage;
        for other in transformed_axes.clone().filter(|_| stage != Some(SlabStage::Substitute)) {
            passes.push(self.compile_in_place_pass(&kernel, transit, other, Direction::Forward)?);
        }
        // A thread evaluates single reals, as in a kernel over cells.
        let kernel = kernel.with_basis(Basis::Cells);
        let slab_storage =
            stage.map(|_| self.plan_storage(Element::Real, kernel.slab_reals())).transpose()?;
        passes.push(self.compile_solve(&kernel, axis, slab_storage)?);
        for other in transformed_axes.rev().filter(|_| stage != Some(SlabStage::Eliminate)) {
            passes.push(self.compile_in_place_pass(&kernel, transit, other, Direction::Inverse)?);
        }
        Ok(CompiledKernel { lowered: vec![kernel], passes, partials: None, blocks: None, slab_storage })
    }

    fn compile_solve(
        &mut self,
        kernel: &Lowered,
        axis: usize,
        slab_storage: Option<StorageId>,
    ) -> Result<CompiledPass> {
        let solved_cells = kernel.solved_cells(axis);
        let cells = solved_cells.len();
        let lines = kernel.banded_lines();
        let only_eliminates = kernel.slab_stage == Some(SlabStage::Eliminate);
        let most_threads = self.target.workgroup_capacity(Element::Complex) / ELEMENTS_PER_THREAD;
        let most_threads = MAX_THREADS.min(1 << most_threads.ilog2());
        let segments = cells.div_ceil(CELLS_PER_SEGMENT).min(most_threads / FEWEST_LINES[axis]);
        // Few lines are spread over many workgroups, as far as whole sectors allow.
        let lines_to_fill = (kernel.channels() * lines).div_ceil(self.groups_to_fill());
        let group_lines = lines_to_fill.next_power_of_two().max(FEWEST_LINES[2]).min(most_threads / segments);
        let groups_per_channel = lines.div_ceil(group_lines);

        let mut tables = Vec::new();
        let table_starts = wgsl::append_kernel_tables(kernel, &mut tables);
        let mut source = Source::default();
        source.include_layout(&self.grid, self.slabs());
        source.const_u32("AXIS", axis);
        source.const_u32("FIRST_CELL", solved_cells.start);
        source.const_u32("CELLS", cells);
        source.const_bool("HAS_LEFT_NEIGHBOUR", kernel.left_neighbour(axis).is_some());
        source.const_bool("ONLY_ELIMINATES", only_eliminates);
        source.const_bool("IS_FOURTH_ORDER", !kernel.quadratics.is_empty());
        source.const_u32("SEGMENTS", segments);
        source.const_u32("GROUP_LINES", group_lines);
        source.const_u32("LONGEST_SEGMENT", cells.div_ceil(segments));
        source.const_u32("GROUPS_PER_CHANNEL", groups_per_channel);
        wgsl::write_banded_rows(&mut source, kernel, self.target.precision, &table_starts);
        source.line(shader!("banded"));

        let mut bindings = array_bindings(kernel);
        self.bind_transit_as_reals(kernel, &mut bindings, &mut source)?;
        bindings.push(self.plan_tables(&tables)?);
        bindings.extend(register_binding(kernel));
        if let Some((stage, storage)) = kernel.slab_stage.zip(slab_storage) {
            bindings.push(Binding::new("slab", storage, Access::ReadWrite));
            source
                .const_u32("BLOCK_LINES", BLOCK_LINES)
                .const_u32("BLOCKS_PER_CHANNEL", kernel.blocks_per_channel());
            source.const_u32("SLAB_NUMBERS", stage.numbers()).line(shader!("banded_slab_ends"));
        } else {
            source.line(shader!("banded_line_ends"));
        }
        let reads_and_writes = if only_eliminates { 1 } else { 2 };
        let pipeline = self.pipeline(PipelineSpec {
            name: kernel.name.to_owned(),
            source,
            bindings,
            threads: segments * group_lines,
            groups: kernel.channels() * groups_per_channel,
            scalar_count: kernel.scalar_count(),
            traffic: Traffic::dense(reads_and_writes * kernel.channels() as u64 * self.field_bytes()),
            arithmetic_work: kernel.channels() as u64 * arithmetic_work(kernel),
        })?;
        Ok(CompiledPass::single(pipeline))
    }

    /// Makes a shader see its transit array as single reals, which `place_in_transit` finds.
    pub(super) fn bind_transit_as_reals(
        &self,
        kernel: &Lowered,
        bindings: &mut [Binding],
        source: &mut Source,
    ) -> Result<()> {
        source.const_u32("CHANNELS", kernel.channels()).line(shader!("transit_reals"));
        for binding in bindings.iter_mut().filter(|binding| kernel.is_transit(binding.storage)) {
            binding.view = Some(Element::Real);
            if !self.can_index_reals(binding.storage) {
                let cause = "a banded solve on a GPU takes at most 2³² values in all its fields";
                return Err(Error::input(
                    "grid.cells",
                    cause,
                    "use fewer cells, more ranks, or --device cpu",
                ));
            }
        }
        Ok(())
    }
}
