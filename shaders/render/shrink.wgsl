// Reduces one component of the array `cells` to WIDTH × HEIGHT × DEPTH weighted means, with a thread for
// each.
//
// Each mean covers a box of cells, which has one span from each axis. The storage `tables` has the spans
// along x, then y, then z, in three elements each. `means` gets the bits of an f32 for each box, with x
// fastest.
//
// `downsample` in `src/device/gpu/render.rs` runs this shader, and the launch's scalars are the component
// and the number of the list that it fills, as `means` may hold several end to end. Each
// batch adds the next CELLS_PER_BATCH cells of every box, so that no thread loops for long.

// Consecutive cells along one axis.
struct Span {
    first: u32,
    count: u32,
    // The weights of the first cell, of each inner cell, and of the last.
    weights: vec3<f32>,
}

fn load_span(index: u32) -> Span {
    let first_and_count = vec2<u32>(load_tables(3u * index));
    let weights = vec3(load_tables(3u * index + 1u), load_tables(3u * index + 2u).x);
    return Span(first_and_count.x, first_and_count.y, vec3<f32>(weights));
}

fn weight(span: Span, index: u32) -> f32 {
    let unless_first = select(span.weights.y, span.weights.z, index + 1u == span.count);
    return select(unless_first, span.weights.x, index == 0u);
}

fn run() {
    let index = group * THREADS + thread;
    if index >= WIDTH * HEIGHT * DEPTH {
        return;
    }
    let x = load_span(index % WIDTH);
    let y = load_span(WIDTH + index / WIDTH % HEIGHT);
    let z = load_span(WIDTH + HEIGHT + index / WIDTH / HEIGHT);
    let component = u32(scalars[0].x);
    let component_start = component * SHAPE.x * ROWS;

    let start = launch.batch * CELLS_PER_BATCH;
    var sum = 0f;
    for (var i = start; i < min(start + CELLS_PER_BATCH, x.count * y.count * z.count); i++) {
        let at = vec3(i % x.count, i / x.count % y.count, i / x.count / y.count);
        let cell_value = f32(load_cells(component, component_start + cell_index(vec3(x.first, y.first, z.first) + at)));
        sum += weight(x, at.x) * weight(y, at.y) * weight(z, at.z) * cell_value;
    }
    // A later batch adds to what the earlier batches stored.
    let place = u32(scalars[0].y) * (WIDTH * HEIGHT * DEPTH) + index;
    if start > 0u {
        sum += bitcast<f32>(load_means(place));
    }
    store_means(place, bitcast<u32>(sum));
}
