// Draws one plane of cells, with y up.

fn colour(index: u32) -> vec3<real> {
    return vec3(load_tables(2u * index), load_tables(2u * index + 1u).x);
}

// The mean of the cells that a pixel covers.
fn sample(component: u32, pixel: vec2<u32>) -> real {
    let first = min(vec2(pixel.x, HEIGHT - 1u - pixel.y) * CELLS_PER_PIXEL, SHAPE.xy - 1u);
    let end = min(first + CELLS_PER_PIXEL, SHAPE.xy);
    var sum = 0.0;
    for (var y = first.y; y < end.y; y++) {
        for (var x = first.x; x < end.x; x++) {
            sum += load_cells(component * SHAPE.x * ROWS + cell_index(vec3(x, y, PLANE)));
        }
    }
    return sum / real((end.x - first.x) * (end.y - first.y));
}

fn mapped(pixel: vec2<u32>) -> vec3<real> {
    let share = saturate((sample(0u, pixel) - RANGE_START) * RANGE_SCALE);
    return colour(min(u32(share * real(COLOURS - 1u) + 0.5), COLOURS - 1u));
}

fn blended(pixel: vec2<u32>) -> vec3<real> {
    var mixed = vec4<real>();
    var rest = 1.0;
    for (var component = 0u; component + 1u < COLOURS; component++) {
        let share = sample(component, pixel);
        rest -= share;
        mixed += saturate(share) * vec4(colour(component), 1.0);
    }
    mixed += saturate(rest) * vec4(colour(COLOURS - 1u), 1.0);
    return mixed.rgb / mixed.a;
}

fn run() {
    let index = group * THREADS + thread;
    if index < WIDTH * HEIGHT {
        let pixel = vec2(index % WIDTH, index / WIDTH);
        var shade: vec3<real>;
        if BLEND {
            shade = blended(pixel);
        } else {
            shade = mapped(pixel);
        }
        let bytes = vec3<u32>(shade + 0.5);
        store_pixels(index, bytes.r | (bytes.g << 8u) | (bytes.b << 16u) | 0xff000000u);
    }
}
