// Where cells and modes lie in their arrays.

// Modes are stored two to an element, neighbours in x. These make columns, COLUMNS to a slab.
const ALL_COLUMNS = (SHAPE.x + 1u) / 2u;
const ROWS = SHAPE.y * SHAPE.z;

fn index_in(cell: vec3<u32>, nx: u32, ny: u32) -> u32 {
    return (cell.z * ny + cell.y) * nx + cell.x;
}

fn cell_index(cell: vec3<u32>) -> u32 {
    return index_in(cell, SHAPE.x, SHAPE.y);
}

fn cell_of(index: u32) -> vec3<u32> {
    return vec3(index % SHAPE.x, index / SHAPE.x % SHAPE.y, index / SHAPE.x / SHAPE.y);
}

// Interleaving a few rows lets a pass along y use whole memory sectors, even with one line a workgroup.
fn mode_index(column: u32, row: u32) -> u32 {
    return (row / INTERLEAVED_ROWS * COLUMNS + column) * INTERLEAVED_ROWS + row % INTERLEAVED_ROWS;
}

// `at` is a column within the slab, a y and a z.
fn element_index(at: vec3<u32>) -> u32 {
    return mode_index(at.x, at.z * SHAPE.y + at.y);
}

fn column_of(at: vec3<u32>) -> u32 {
    return launch.counts.y * COLUMNS + at.x;
}

// Which of an element's two modes exist.
fn present(at: vec3<u32>) -> vec2<bool> {
    return vec2(2u * SLABS * COLUMNS == SHAPE.x) | (2u * column_of(at) + vec2(0u, 1u) < vec2(SHAPE.x));
}

// One step along an axis: round a periodic one, or to the mirror image in a wall, which is the cell itself.
fn next(index: u32, cells: u32, periodic: bool) -> u32 {
    return select(index + 1u, select(index, 0u, periodic), index + 1u == cells);
}

fn previous(index: u32, cells: u32, periodic: bool) -> u32 {
    return select(index - 1u, select(index, cells - 1u, periodic), index == 0u);
}

// Any number of steps. A wall mirrors the axis, which doubles its period.
fn displaced(index: u32, offset: i32, cells: u32, periodic: bool) -> u32 {
    let period = select(2u * cells, cells, periodic);
    let steps = u32(abs(offset)) % period;
    let wrapped = (index + select(steps, period - steps, offset < 0)) % period;
    return select(period - 1u - wrapped, wrapped, wrapped < cells);
}
