//! Writes the loads and stores of a kernel's program, as WGSL expressions in the cell or the mode `at`.
//!
//! Over cells, `at` is a cell's x, y and z. Over modes, its x is a column within the current slab. On an
//! adaptive grid it counts within a block, and `shaders/blocks/visit.wgsl` declares the other variables that
//! the expressions use.

use std::cmp::Ordering;

use super::{SCALARS_PER_VECTOR, comma_list};
use crate::device::Basis;
use crate::device::gpu::accessors::shader_index;
use crate::device::gpu::storage::StorageId;
use crate::device::kernel::Lowered;
use crate::expr::{Leaf, Offset, Register, Slot};
use crate::grid::{Boundary, Grid, Window};

/// The name under which a shader binds an array that is not its transit array.
pub fn plain_array_name(array: StorageId) -> String {
    format!("array{array}")
}

/// The name under which a kernel's shaders bind an array.
pub fn array_name(kernel: &Lowered, array: StorageId) -> String {
    if kernel.is_transit(array) { "transit".to_owned() } else { plain_array_name(array) }
}

/// The name of the constant with the distance between two blocks of a pool.
pub fn block_stride_name(array: StorageId) -> String {
    format!("{}_block_stride", plain_array_name(array))
}

/// The expression for one of the launch's scalars.
pub fn scalar(index: usize) -> String {
    format!("scalars[{}][{}]", index / SCALARS_PER_VECTOR, index % SCALARS_PER_VECTOR)
}

/// Where a kernel finds its values in a shader.
pub struct Addressing<'a> {
    pub kernel: &'a Lowered,
    /// Where each of the kernel's tables starts among those of the shader.
    pub table_starts: &'a [usize],
    /// Where the kernel's scalars start among those of the shader.
    pub first_scalar: usize,
}

impl Addressing<'_> {
    /// The expression for a leaf of the kernel's program.
    pub fn leaf(&self, leaf: Leaf) -> String {
        match leaf {
            Leaf::Field(channel, _) => format!("received[{channel}]"),
            Leaf::Load(slot, offset) => self.load(slot, &self.index(slot, offset)),
            Leaf::OtherGrid(slot, corner) => self.load(slot, &self.index_across(slot, corner)),
            Leaf::Scalar(index) => format!("value({})", scalar(self.first_scalar + index)),
            Leaf::Register(Register(index)) => format!("value(load_registers({index}u))"),
            // On an adaptive grid the shader visits only a block's own cells, and never its halo.
            Leaf::Inside(_) => "value(1.0)".to_owned(),
            Leaf::Noise(key, offset) => self.noise(key, offset),
            Leaf::Table(index) => self.table_entry(index),
            _ => unreachable!("lowering leaves no {leaf:?}"),
        }
    }

    /// The statements that store the program's results.
    pub fn stores(&self) -> impl Iterator<Item = String> {
        let stored_results = &self.kernel.program.results[self.kernel.sends..];
        self.kernel.stores.iter().zip(stored_results).map(|(&slot, result)| {
            let arguments = self.accessor_arguments(slot, &self.index(slot, [0; 3]));
            format!("store_{}({arguments}, v{result});", array_name(self.kernel, slot.array))
        })
    }

    fn load(&self, slot: Slot, index: &str) -> String {
        format!("load_{}({})", array_name(self.kernel, slot.array), self.accessor_arguments(slot, index))
    }

    /// The arguments by which an accessor finds a slot's value. `gpu/accessors.rs` says why cells need two.
    fn accessor_arguments(&self, slot: Slot, index: &str) -> String {
        match self.kernel.basis {
            Basis::Cells if self.kernel.grid.is_adaptive() => format!("block, {index}"),
            Basis::Cells => format!("{}u, {index}", slot.component),
            Basis::Modes => index.to_owned(),
        }
    }

    /// The index in its array of a slot's value, at an offset from `at`. Modes have no offsets.
    fn index(&self, slot: Slot, offset: Offset) -> String {
        let grid = &self.kernel.grid;
        if let Some(blocks) = grid.blocks {
            let shift = (slot.component * blocks.length()) as isize + blocks.distance(offset);
            let sign = if shift < 0 { '-' } else { '+' };
            return format!(
                "block * {} + index_in_block {sign} {}u",
                block_stride_name(slot.array),
                shift.abs()
            );
        }
        match self.kernel.basis {
            Basis::Cells => {
                let [nx, ny, _] = grid.shape();
                let component_start = shader_index(slot.component * grid.cell_count());
                format!("{component_start}u + index_in_grid({}, {nx}u, {ny}u)", neighbour(grid, offset))
            }
            Basis::Modes => {
                let order = if self.kernel.is_transit(slot.array) { "element_index" } else { "mode_index" };
                format!("{}u * SLAB_ELEMENTS + {order}(at)", slot.component)
            }
        }
    }

    /// The index of a `Leaf::OtherGrid`, which loads from the next finer or coarser grid of multigrid.
    fn index_across(&self, slot: Slot, corner: u8) -> String {
        let [x, y, z] = [0, 1, 2].map(|axis| self.coordinate_across(axis, corner));
        let [nx, ny, nz] = self.kernel.other_grid.shape();
        format!("(({}u + {z}) * {ny}u + {y}) * {nx}u + {x}", slot.component * nz)
    }

    /// The coordinate along an axis of the parent of `at`, or of its child in a `corner`. This is the WGSL
    /// for `Lowered::index_across`.
    fn coordinate_across(&self, axis: usize, corner: u8) -> String {
        let Lowered { grid, other_grid: across, .. } = self.kernel;
        // Where ranks share the axis, the coordinate counts in the whole grid. It is signed, because a rank's
        // halo may start before the first cell.
        let is_shared = grid.window.as_ref().is_some_and(|window| window.axis == axis);
        let suffix = if is_shared { "i" } else { "u" };
        let here = if is_shared {
            format!("(i32(at[{axis}]) + ({}))", grid.global_offset(axis))
        } else {
            format!("at[{axis}]")
        };

        let cells_across = across.global_axis(axis).cells;
        let there = match cells_across.cmp(&grid.global_axis(axis).cells) {
            Ordering::Equal => here,
            Ordering::Less => format!("({here} >> 1u)"),
            Ordering::Greater => {
                let child = (corner >> axis) & 1;
                format!("min(2{suffix} * {here} + {child}{suffix}, {}{suffix})", cells_across - 1)
            }
        };
        if !is_shared {
            return there;
        }
        format!("u32(clamp({there} - ({}), 0, {}))", across.global_offset(axis), across.axes[axis].cells - 1)
    }

    /// A call to `shaders/random.wgsl`.
    fn noise(&self, [low, high]: [u32; 2], offset: Offset) -> String {
        let grid = &self.kernel.grid;
        let key = format!("vec2({low}u, {high}u)");
        if grid.is_adaptive() {
            return format!("noise({key}, index_in_level(at))");
        }
        match self.kernel.basis {
            Basis::Cells => format!("cell_noise({key}, {})", neighbour_in_whole_grid(grid, offset)),
            Basis::Modes => format!("mode_noise({key}, at)"),
        }
    }

    /// The value at `at` of one of the kernel's functions of a single coordinate.
    fn table_entry(&self, table: usize) -> String {
        let start = self.table_starts[table];
        let axis = self.kernel.tables[table].axis;
        if self.kernel.grid.is_adaptive() {
            // A table along the fourth axis has a value for each level.
            return format!("load_tables({start}u + (table_starts + vec4(at, 0u))[{axis}]).x");
        }
        match self.kernel.basis {
            Basis::Cells => format!("load_tables({start}u + at[{axis}]).x"),
            // The columns that pad the slabs repeat the last entry.
            Basis::Modes if axis == 0 => {
                format!("load_tables({start}u + min(column_of(at), TOTAL_COLUMNS - 1u))")
            }
            Basis::Modes => format!("load_tables({start}u + at[{axis}])"),
        }
    }
}

/// The coordinates of the cell at an offset from `at`, wrapped or mirrored at the boundaries.
fn neighbour(grid: &Grid, offset: Offset) -> String {
    if offset == [0; 3] {
        return "at".to_owned();
    }
    let coordinate = |axis: usize| {
        let cells = grid.axes[axis].cells;
        let is_periodic = grid.axes[axis].boundary == Boundary::Periodic;
        match offset[axis] {
            0 => format!("at[{axis}]"),
            1 => format!("next_index(at[{axis}], {cells}u, {is_periodic})"),
            -1 => format!("previous_index(at[{axis}], {cells}u, {is_periodic})"),
            steps => format!("displaced_index(at[{axis}], {steps}, {cells}u, {is_periodic})"),
        }
    };
    format!("vec3({})", comma_list(3, coordinate))
}

/// As `neighbour`, but counted in the whole grid and not in a rank's window. This is the WGSL for
/// `Grid::global_neighbour`.
fn neighbour_in_whole_grid(grid: &Grid, offset: Offset) -> String {
    let in_window = neighbour(grid, offset);
    let Some(Window { axis: shared_axis, whole, first, .. }) = &grid.window else { return in_window };
    let cells = whole.cells;
    let is_periodic = whole.boundary == Boundary::Periodic;
    let coordinate = |axis: usize| {
        if axis == *shared_axis {
            let index = format!("(at[{axis}] + {}u) % {cells}u", first.rem_euclid(cells as isize));
            format!("displaced_index({index}, {}, {cells}u, {is_periodic})", offset[axis])
        } else {
            format!("{in_window}[{axis}]")
        }
    };
    format!("vec3({})", comma_list(3, coordinate))
}
