//! Writes several stencils as one shader. `src/device/gpu/sequence.rs` has the method.

use super::evaluate::{Addressing, maths};
use super::{Source, shader, share_of_items};
use crate::device::gpu::pass::ITEMS_PER_GROUP;
use crate::device::kernel::{Handover, Lowered};
use crate::device::{Precision, SMALL_GRID};
use crate::expr::{Leaf, Offset, Slot};
use crate::grid::{Boundary, Grid};

/// The cells that a workgroup works on, along x and y.
#[derive(Clone, Copy)]
pub struct Patch {
    pub size: [usize; 2],
    /// On each side. These cells belong to other workgroups.
    pub halo: [usize; 2],
}

/// One stencil of a shader.
pub struct Link<'a> {
    pub kernel: &'a Lowered,
    /// Where its tables and its scalars start.
    pub tables: Vec<usize>,
    pub first_scalar: usize,
    /// What it takes from workgroup memory, and not from its array.
    pub handed: Option<Slot>,
    pub is_stored: bool,
}

/// Returns the number of workgroups.
pub fn sequence(source: &mut Source, links: &[Link], patch: Option<Patch>, precision: Precision) -> usize {
    maths(source, "real", precision);
    let mut run = Vec::new();
    for (number, link) in links.iter().enumerate() {
        source.function(&format!("link_{number}(index: u32)"), &body(number, link, patch, precision));
        let (barrier, cells) = match patch {
            Some(Patch { size, .. }) => ("workgroupBarrier();", size[0] * size[1]),
            None => ("storageBarrier();", link.kernel.grid.cell_count()),
        };
        run.extend((number > 0).then(|| barrier.to_owned()));
        run.push(match patch.is_some() || cells <= SMALL_GRID {
            true => format!(
                "for (var i = thread + opaque_zero; i < {cells}u; i += THREADS) {{ link_{number}(i); }}"
            ),
            false => share_of_items("link_0", ITEMS_PER_GROUP, cells),
        });
    }
    source.function("run()", &run);
    let grid = &links[0].kernel.grid;
    let Some(Patch { size, halo }) = patch else { return grid.cell_count().div_ceil(ITEMS_PER_GROUP) };
    let is_periodic = [0, 1].map(|axis| grid.axes[axis].boundary == Boundary::Periodic);
    source.line(format!(
        "const PATCH = vec2({}u, {}u);\nconst HALO = vec2({}u, {}u);",
        size[0], size[1], halo[0], halo[1]
    ));
    source
        .line(format!("const PERIODIC = vec2({}, {});", is_periodic[0], is_periodic[1]))
        .line(shader!("patch"));
    (0..2).map(|axis| grid.axes[axis].cells.div_ceil(size[axis] - 2 * halo[axis])).product()
}

fn body(number: usize, link: &Link, patch: Option<Patch>, precision: Precision) -> Vec<String> {
    let (kernel, [nx, ny, _]) = (link.kernel, link.kernel.grid.shape());
    let array_name = |array| format!("array{array}");
    let addressing =
        Addressing { kernel, array_name: &array_name, tables: &link.tables, first_scalar: link.first_scalar };
    let mut body = match patch {
        Some(_) => vec![
            format!("if !is_needed(index, {number}u) {{ return; }}"),
            "let at = cell_in_patch(index);".to_owned(),
        ],
        None => vec![format!("let at = vec3(index % {nx}u, index / {nx}u % {ny}u, index / {}u);", nx * ny)],
    };
    let leaf = |leaf| match (leaf, patch) {
        (Leaf::Load(slot, offset), Some(patch)) if Some(slot) == link.handed => {
            format!("handed[{}][{}]", (number + 1) % 2, beside(&kernel.grid, patch, offset))
        }
        _ => addressing.leaf(leaf),
    };
    body.extend(super::evaluate::statements(&kernel.program, precision, &leaf));
    if patch.is_some() && kernel.handover != Handover::None {
        body.push(format!("handed[{}][index] = v{};", number % 2, kernel.program.results[0]));
    }
    let guard = if patch.is_some() { "if is_own(index) " } else { "" };
    body.extend(addressing.stores().filter(|_| link.is_stored).map(|store| format!("{guard}{{ {store} }}")));
    body
}

/// The index in the patch of a next cell. Across a wall that is the cell itself.
fn beside(grid: &Grid, patch: Patch, offset: Offset) -> String {
    assert!(offset.iter().all(|step| step.abs() <= 1), "a halo grows by one cell for each stencil");
    let along = |axis: usize| {
        let (cells, stride) = (grid.axes[axis].cells, [1, patch.size[0]][axis]);
        let (sign, edge) = if offset[axis] > 0 { ('+', cells - 1) } else { ('-', 0) };
        match grid.axes[axis].boundary {
            _ if offset[axis] == 0 || cells == 1 => String::new(),
            Boundary::Periodic => format!(" {sign} {stride}u"),
            Boundary::NoFlux => format!(" {sign} select({stride}u, 0u, at[{axis}] == {edge}u)"),
        }
    };
    format!("index{}{}", along(0), along(1))
}
