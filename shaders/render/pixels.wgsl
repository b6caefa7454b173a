// A first pass sends one ray through each pixel. A second sends four more wherever the first found an edge.
// A workgroup draws a square of TILE pixels a side.

fn rough(pixel: vec2<i32>) -> vec4<f32> {
    let inside = vec2<u32>(clamp(pixel, vec2(0), vec2<i32>(vec2(WIDTH, HEIGHT)) - 1));
    return unpack4x8unorm(load_pixels((HEIGHT + inside.y) * WIDTH + inside.x));
}

fn is_edge(pixel: vec2<i32>) -> bool {
    let here = rough(pixel);
    let across = max(abs(rough(pixel + vec2(1, 0)) - here), abs(rough(pixel - vec2(1, 0)) - here));
    let down = max(abs(rough(pixel + vec2(0, 1)) - here), abs(rough(pixel - vec2(0, 1)) - here));
    return any(255.0 * max(across, down) > vec4(CONTRAST + 0.5));
}

fn run() {
    let columns = (WIDTH + TILE - 1u) / TILE;
    let pixel = vec2(group % columns, group / columns) * TILE + vec2(thread % TILE, thread / TILE);
    if pixel.x >= WIDTH || pixel.y >= HEIGHT {
        return;
    }
    var sum = vec4(0f);
    var rays = 1u;
    var row = HEIGHT + pixel.y;
    var offset = vec2(0f);
    if f32(scalars[4].x) > 0.0 {
        sum = rough(vec2<i32>(pixel));
        rays = select(0u, 4u, is_edge(vec2<i32>(pixel)));
        row = pixel.y;
        offset = vec2(0.125f, 0.375f);
    }
    for (var ray = 0u; ray < rays; ray++) {
        sum += trace(vec2<f32>(pixel) + 0.5 + offset);
        offset = vec2(-offset.y, offset.x);
    }
    store_pixels(row * WIDTH + pixel.x, pack4x8unorm(sum / select(1f, 5f, rays == 4u)));
}
