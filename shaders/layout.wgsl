// Where cells and modes lie in their arrays, and which cells are neighbours.
//
// An array of cells holds one component after another, each with x fastest.
//
// In an array of modes or a transit array, two modes that are neighbours in x share a complex element. So a
// row has TOTAL_COLUMNS elements. The array is cut along x into SLABS, each SLAB_COLUMNS wide with its
// padding. A slab holds one component after another, each of SLAB_ELEMENTS. Those are in the order of
// `index_in_slab` in a transit array, and of `mode_index` in an array of modes. `src/device/gpu/slabs.rs` has
// the same indexing, and the reasons for it.
//
// `Source::include_layout` includes this file in every shader that works on a grid. It declares SHAPE, which
// has the cells along each axis, and the constants of the slabs. LAST_AXIS is 2 in 3D, and otherwise 1.

const TOTAL_COLUMNS = (SHAPE.x + 1u) / 2u;
const ROWS = SHAPE.y * SHAPE.z;

// The index of a cell in a grid of any shape.
fn index_in_grid(cell: vec3<u32>, nx: u32, ny: u32) -> u32 {
    return (cell.z * ny + cell.y) * nx + cell.x;
}

fn cell_index(cell: vec3<u32>) -> u32 {
    return index_in_grid(cell, SHAPE.x, SHAPE.y);
}

// The inverse of `cell_index`.
fn cell_of(index: u32) -> vec3<u32> {
    return vec3(index % SHAPE.x, index / SHAPE.x % SHAPE.y, index / SHAPE.x / SHAPE.y);
}

// The index of an element within one component of a transit array's slab. Groups of INTERLEAVED_ROWS are
// stored column by column, so that a pass along y uses whole memory sectors even if a workgroup takes only
// one line.
fn index_in_slab(column: u32, row: u32) -> u32 {
    return (row / INTERLEAVED_ROWS * SLAB_COLUMNS + column) * INTERLEAVED_ROWS + row % INTERLEAVED_ROWS;
}

// The index of an element in a transit array of so many components, when all its slabs are bound. `column`
// counts across the slabs.
fn index_in_transit(components: u32, component: u32, column: u32, row: u32) -> u32 {
    let slab = select(column / SLAB_COLUMNS, 0u, SLABS == 1u);
    return (slab * components + component) * SLAB_ELEMENTS + index_in_slab(column - slab * SLAB_COLUMNS, row);
}

// As `index_in_slab`, for the element `at`: a column within the slab, a y and a z.
fn element_index(at: vec3<u32>) -> u32 {
    return index_in_slab(at.x, at.z * SHAPE.y + at.y);
}

// The modes of a line along the last axis, and how many of them have an even number.
const LINE_MODES = SHAPE[LAST_AXIS];
const EVEN_MODES = (LINE_MODES + 1u) / 2u;
const PAIRS_PER_BLOCK = EVEN_MODES / MODE_BLOCKS;

// The index of the element `at` within one component of a slab of modes. Each line along the last axis is
// contiguous, with its even modes before its odd ones. Within each half, pairs of modes are in their natural
// order, or else sorted by their frequency modulo MODE_BLOCKS. Pair p has the frequency p + 1, and the last
// pair has the frequency 0, as `Pair` in `fft.wgsl` explains.
fn mode_index(at: vec3<u32>) -> u32 {
    let line = at[3u - LAST_AXIS] * SLAB_COLUMNS + at.x;
    let mode = at[LAST_AXIS];
    var place = mode / 2u;
    if MODE_BLOCKS > 1u {
        let frequency = (place + 1u) % EVEN_MODES;
        place = frequency % MODE_BLOCKS * PAIRS_PER_BLOCK + frequency / MODE_BLOCKS;
    }
    return line * LINE_MODES + mode % 2u * EVEN_MODES + place;
}

// The inverse of `mode_index`.
fn mode_of(index: u32) -> vec3<u32> {
    let line = index / LINE_MODES;
    var pair = index % LINE_MODES % EVEN_MODES;
    if MODE_BLOCKS > 1u {
        let frequency = pair % PAIRS_PER_BLOCK * MODE_BLOCKS + pair / PAIRS_PER_BLOCK;
        pair = (frequency + EVEN_MODES - 1u) % EVEN_MODES;
    }
    let mode = 2u * pair + index % LINE_MODES / EVEN_MODES;
    let across = line / SLAB_COLUMNS;
    return vec3(line % SLAB_COLUMNS, select(vec2(across, mode), vec2(mode, across), LAST_AXIS == 1u));
}

// The column of the element `at`, counted across all slabs.
fn column_of(at: vec3<u32>) -> u32 {
    return launch.slab * SLAB_COLUMNS + at.x;
}

// Which of an element's two modes exist, and are not padding. Where the slabs have no padding, the first term
// lets the compiler drop the test.
fn existing_modes(at: vec3<u32>) -> vec2<bool> {
    return vec2(2u * SLABS * SLAB_COLUMNS == SHAPE.x) | (2u * column_of(at) + vec2(0u, 1u) < vec2(SHAPE.x));
}

// One step along an axis of this many cells. At the end, a periodic axis wraps round. A wall leads to the
// mirror image, which is the cell itself.
fn next_index(index: u32, cells: u32, is_periodic: bool) -> u32 {
    return select(index + 1u, select(index, 0u, is_periodic), index + 1u == cells);
}

fn previous_index(index: u32, cells: u32, is_periodic: bool) -> u32 {
    return select(index - 1u, select(index, cells - 1u, is_periodic), index == 0u);
}

// Any number of steps along an axis. Walls mirror the axis, which doubles its period.
fn displaced_index(index: u32, offset: i32, cells: u32, is_periodic: bool) -> u32 {
    let period = select(2u * cells, cells, is_periodic);
    let steps = u32(abs(offset)) % period;
    let wrapped = (index + select(steps, period - steps, offset < 0)) % period;
    return select(period - 1u - wrapped, wrapped, wrapped < cells);
}
