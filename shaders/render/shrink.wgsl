// The mean of each box of cells. A dispatch adds CHUNK cells of each box, and the launch's scalar is the component.

struct Span {
    first: u32,
    count: u32,
    weights: vec3<f32>,
}

fn span(index: u32) -> Span {
    let cells = vec2<u32>(load_tables(3u * index));
    let weights = vec3(load_tables(3u * index + 1u), load_tables(3u * index + 2u).x);
    return Span(cells.x, cells.y, vec3<f32>(weights));
}

fn weight(along: Span, index: u32) -> f32 {
    return select(select(along.weights.y, along.weights.z, index + 1u == along.count), along.weights.x, index == 0u);
}

fn run() {
    let index = group * THREADS + thread;
    if index >= WIDTH * HEIGHT * DEPTH {
        return;
    }
    let x = span(index % WIDTH);
    let y = span(WIDTH + index / WIDTH % HEIGHT);
    let z = span(WIDTH + HEIGHT + index / WIDTH / HEIGHT);
    let component = u32(scalars[0].x) * SHAPE.x * ROWS;
    let start = launch.counts.z * CHUNK;
    var sum = 0f;
    for (var item = start; item < min(start + CHUNK, x.count * y.count * z.count); item++) {
        let at = vec3(item % x.count, item / x.count % y.count, item / x.count / y.count);
        let cell = f32(load_cells(component + cell_index(vec3(x.first, y.first, z.first) + at)));
        sum += weight(x, at.x) * weight(y, at.y) * weight(z, at.z) * cell;
    }
    if start > 0u {
        sum += bitcast<f32>(load_means(index));
    }
    store_means(index, bitcast<u32>(sum));
}
