// Values and colours at any point of the box.
//
// The tables hold the terms of all channels, and then for each channel its terms' range and its offset,
// and then the colours. Channel 0 is the level.

// The eight cells around a point.
struct Site {
    cell: u32,
    steps: vec3<u32>,
    shares: vec3<f32>,
}

fn site_of(point: vec3<f32>) -> Site {
    let place = clamp((point / EXTENT + 0.5) * vec3<f32>(SHAPE) - 0.5, vec3(0f), vec3<f32>(SHAPE - 1u));
    // The point may come from values that are not finite, so the integers are bounded too.
    let low = min(vec3<u32>(place), SHAPE - 1u);
    let steps = (min(low + 1u, SHAPE - 1u) - low) * vec3(1u, SHAPE.x, SHAPE.x * SHAPE.y);
    return Site(cell_index(low), steps, place - vec3<f32>(low));
}

fn square(cell: u32, steps: vec3<u32>) -> vec4<f32> {
    let near = vec2(load_cells(cell), load_cells(cell + steps.x));
    return vec4<f32>(vec4(near, load_cells(cell + steps.y), load_cells(cell + steps.y + steps.x)));
}

fn term(index: u32, site: Site) -> f32 {
    let entry = load_tables(index);
    let cell = u32(entry.x) * SHAPE.x * ROWS + site.cell;
    let plane = mix(square(cell, site.steps), square(cell + site.steps.z, site.steps), site.shares.z);
    let line = mix(plane.xy, plane.zw, site.shares.y);
    return f32(entry.y) * mix(line.x, line.y, site.shares.x);
}

// What is not finite counts as far below the range.
fn channel(which: u32, terms: vec2<u32>, site: Site) -> f32 {
    var sum = f32(load_tables(TERMS + 2u * which + 1u).x);
    for (var index = terms.x; index < terms.y; index++) {
        sum += term(index, site);
    }
    return select(sum, -1f, (bitcast<u32>(sum) & 0x7f800000u) == 0x7f800000u);
}

fn level(point: vec3<f32>) -> f32 {
    return channel(0u, vec2(0u, LEVEL_TERMS), site_of(point));
}

fn tint(which: u32, site: Site) -> f32 {
    return saturate(channel(which + 1u, vec2<u32>(load_tables(TERMS + 2u * which + 2u)), site));
}

fn colour(index: u32) -> vec3<f32> {
    let entry = TERMS + 2u * (1u + TINTS + index);
    return vec3<f32>(vec3(load_tables(entry), load_tables(entry + 1u).x));
}

// In linear light, for which squares are near enough.
fn albedo(point: vec3<f32>) -> vec3<f32> {
    let site = site_of(point);
    var mixed = GREY * vec4(0.5f, 0.5f, 0.5f, 1f);
    if BLEND {
        for (var which = 0u; which < TINTS; which++) {
            // Fourth powers keep the borders between phases crisp.
            let share = tint(which, site);
            mixed += share * share * share * share * vec4(colour(which), 1f);
        }
    } else {
        mixed = vec4(colour(min(u32(tint(0u, site) * f32(COLOURS - 1u) + 0.5), COLOURS - 1u)), 1f);
    }
    let shade = mixed.rgb / mixed.a;
    return shade * shade;
}
