//! Writes several stencils as one shader. `gpu/sequence.rs` has the method, and `shaders/patch.wgsl` the
//! indexing of a patch.

use super::addressing::Addressing;
use super::evaluate::{include_maths, include_piecewise, program_statements};
use super::{Source, loop_over_group_items, shader};
use crate::device::kernel::{Handover, Lowered};
use crate::device::{Basis, Precision, SMALL_GRID};
use crate::expr::{Leaf, Offset, Slot};
use crate::grid::{Boundary, Grid};

/// The rectangle of cells that a workgroup takes through several stencils. Each array is along x and y.
#[derive(Clone, Copy)]
pub struct Patch {
    /// The number of cells, with the halo.
    pub size: [usize; 2],
    /// The width of the halo on each side. Its cells belong to other workgroups.
    pub halo: [usize; 2],
}

impl Patch {
    /// The number of patches whose interiors cover a grid.
    fn count_on(self, grid: &Grid) -> usize {
        (0..2).map(|axis| grid.axes[axis].cells.div_ceil(self.size[axis] - 2 * self.halo[axis])).product()
    }
}

/// One of the stencils of a shader.
pub struct FusedStencil<'a> {
    pub kernel: &'a Lowered,
    /// Where each of the stencil's tables starts among those of the shader.
    pub table_starts: Vec<usize>,
    /// Where the stencil's scalars start among those of the shader.
    pub first_scalar: usize,
    /// The slot that the previous stencil left in workgroup memory, so that it is not loaded from its array.
    pub handed_over: Option<Slot>,
    /// Whether the results go to their arrays. If not, only the next stencil sees them.
    pub stores_to_array: bool,
}

/// Writes a function for each stencil, and the `run` that calls them in turn. Returns the number of
/// workgroups. `cells_per_group` applies to a stencil that is alone on a large grid.
pub fn write_sequence(
    source: &mut Source,
    stencils: &[FusedStencil],
    patch: Option<Patch>,
    cells_per_group: usize,
    precision: Precision,
) -> usize {
    include_maths(source, Basis::Cells, precision);
    include_piecewise(source, stencils.iter().map(|stencil| stencil.kernel));
    let mut run_statements = Vec::new();
    for (number, stencil) in stencils.iter().enumerate() {
        let function = format!("stencil_{number}");
        source.function(&format!("{function}(index: u32)"), &stencil_body(number, stencil, patch, precision));

        // Values pass through workgroup memory in a patch, and otherwise through the arrays.
        if number > 0 {
            let barrier = if patch.is_some() { "workgroupBarrier();" } else { "storageBarrier();" };
            run_statements.push(barrier.to_owned());
        }
        let cells = patch.map_or(stencil.kernel.grid.cell_count(), |patch| patch.size[0] * patch.size[1]);
        run_statements.push(if patch.is_some() || cells <= SMALL_GRID {
            format!("for (var i = thread + opaque_zero; i < {cells}u; i += THREADS) {{ {function}(i); }}")
        } else {
            // With no patch, a stencil on a large grid is alone in its shader.
            loop_over_group_items(&function, cells_per_group, cells)
        });
    }
    source.function("run()", &run_statements);

    let grid = &stencils[0].kernel.grid;
    match patch {
        Some(patch) => {
            include_patch(source, patch, grid);
            patch.count_on(grid)
        }
        None if grid.cell_count() <= SMALL_GRID => 1,
        None => grid.cell_count().div_ceil(cells_per_group),
    }
}

/// Appends `shaders/patch.wgsl`, with the constants that it needs.
fn include_patch(source: &mut Source, Patch { size, halo }: Patch, grid: &Grid) {
    let is_periodic = |axis: usize| grid.axes[axis].boundary == Boundary::Periodic;
    source.line(format!("const PATCH = vec2({}u, {}u);", size[0], size[1]));
    source.line(format!("const HALO = vec2({}u, {}u);", halo[0], halo[1]));
    source.line(format!("const PERIODIC = vec2({}, {});", is_periodic(0), is_periodic(1)));
    source.line(shader!("patch"));
}

/// The statements that evaluate the shader's stencil `number` at the cell `index` of the patch or the grid.
fn stencil_body(
    number: usize,
    stencil: &FusedStencil,
    patch: Option<Patch>,
    precision: Precision,
) -> Vec<String> {
    let kernel = stencil.kernel;
    let mut body = Vec::new();
    if patch.is_some() {
        body.push(format!("if !is_needed(index, {number}u) {{ return; }}"));
        body.push("let at = cell_in_patch(index);".to_owned());
    } else {
        let [nx, ny, _] = kernel.grid.shape();
        body.push(format!("let at = vec3(index % {nx}u, index / {nx}u % {ny}u, index / {}u);", nx * ny));
    }

    // The stencils write the two buffers of `handover` in turn.
    let written_buffer = number % 2;
    let read_buffer = 1 - written_buffer;
    let addressing =
        Addressing { kernel, table_starts: &stencil.table_starts, first_scalar: stencil.first_scalar };
    let leaf = |leaf| match (leaf, patch) {
        (Leaf::Load(slot, offset), Some(patch)) if Some(slot) == stencil.handed_over => {
            format!("handover[{read_buffer}][{}]", neighbour_in_patch(&kernel.grid, patch, offset))
        }
        _ => addressing.leaf(leaf),
    };
    body.extend(program_statements(&kernel.program, precision, &leaf, &stencil.table_starts));

    if patch.is_some() && kernel.handover != Handover::None {
        body.push(format!("handover[{written_buffer}][index] = v{};", kernel.program.results[0]));
    }
    if stencil.stores_to_array {
        let guard = if patch.is_some() { "if is_interior(index) " } else { "" };
        body.extend(addressing.stores().map(|store| format!("{guard}{{ {store} }}")));
    }
    body
}

/// The index in the patch of a neighbour of the cell `index`. Across a wall, the neighbour is the cell
/// itself.
fn neighbour_in_patch(grid: &Grid, patch: Patch, offset: Offset) -> String {
    assert!(offset.iter().all(|step| step.abs() <= 1), "a halo grows by one cell for each stencil");
    let step_along = |axis: usize| {
        let cells = grid.axes[axis].cells;
        if offset[axis] == 0 || cells == 1 {
            return String::new();
        }
        let stride = if axis == 0 { 1 } else { patch.size[0] };
        let sign = if offset[axis] > 0 { '+' } else { '-' };
        let cell_at_wall = if offset[axis] > 0 { cells - 1 } else { 0 };
        match grid.axes[axis].boundary {
            Boundary::Periodic => format!(" {sign} {stride}u"),
            Boundary::NoFlux => format!(" {sign} select({stride}u, 0u, at[{axis}] == {cell_at_wall}u)"),
        }
    };
    format!("index{}{}", step_along(0), step_along(1))
}
