// Fills a box of a uniform grid from one block of an adaptive grid. At a point that lies d cells from the
// centre of the block's cell i, the value is
//
//     u[i] + Σ d · (u[i + 1] − u[i − 1])/2,   summed over the axes.
//
// `paint` in `src/device/gpu/pools.rs` runs this shader, with a workgroup for each record. `source` is a pool
// as in `visit.wgsl`, and `destination` is an array of cells. The storage `list` starts with the number of
// its other words. Each record then has the number of a block, and five vectors of three words.

const RECORD_WORDS = 16u;

// The vectors of a record. The box has a first cell and a shape in the uniform grid.
const BOX_START = 0u;
const BOX_SHAPE = 1u;
// The cells that the block has along each axis.
const BLOCK_EXTENT = 2u;
// The centre of the box's first cell, and the distance between centres. Both are f32, in the block's cells.
const FIRST_CENTRE = 3u;
const SPACING = 4u;

fn record_vector(which: u32) -> vec3<u32> {
    let first = 2u + RECORD_WORDS * group + 3u * which;
    return vec3(load_list(first), load_list(first + 1u), load_list(first + 2u));
}

fn run() {
    let arguments = vec4<u32>(scalars[0]);
    let block_stride = arguments.x;
    let source_component_start = arguments.y;
    let destination_component = arguments.z;

    let block = load_list(1u + RECORD_WORDS * group);
    let source_start = block * block_stride + source_component_start;
    let shape = record_vector(BOX_SHAPE);
    for (var i = thread; i < shape.x * shape.y * shape.z; i += THREADS) {
        let at = vec3(i % shape.x, i / shape.x % shape.y, i / (shape.x * shape.y));
        let point = bitcast<vec3<f32>>(record_vector(FIRST_CENTRE))
            + vec3<f32>(at) * bitcast<vec3<f32>>(record_vector(SPACING));
        let cell = min(vec3<u32>(point), record_vector(BLOCK_EXTENT) - 1u);
        let index = source_start + dot(cell + HALO, PITCHES);
        let half_distance = vec3<real>(0.5 * (point - vec3<f32>(cell) - 0.5));

        var sum = load_source(block, index);
        for (var axis = 0u; axis < DIMENSIONS; axis++) {
            let difference = load_source(block, index + PITCHES[axis]) - load_source(block, index - PITCHES[axis]);
            sum += half_distance[axis] * difference;
        }
        let painted = destination_component * SHAPE.x * ROWS + cell_index(record_vector(BOX_START) + at);
        store_destination(destination_component, painted, sum);
    }
}
