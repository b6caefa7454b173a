// Values and colours at any point of a scene's box, by trilinear interpolation in the array `cells`.
// `trace.wgsl` calls `level` and `albedo`. `src/device/cpu/render/sample.rs` does the same on the CPU.
//
// The box is centred on the origin, and has the sides EXTENT. A *channel* is an offset plus a sum of terms,
// each a weight times a component. Channel 0 is the *level*, which is zero on the surface. The other channels
// are the *tints*, which choose the colour. `scene_tables` in `src/device/gpu/render.rs` fills the storage
// `tables`:
//
//     TERMS elements           (component, weight) for the terms of all channels
//     2 for each channel       (first term, end of its terms) and (offset, 0)
//     2 for each of COLOURS    (red, green) and (blue, 0)

// The bits of an f32's exponent. All are set in an infinity or a NaN.
const EXPONENT_BITS = 0x7f800000u;

// The eight cells around a point.
struct Surroundings {
    // The index of the cell with the lowest coordinates.
    cell: u32,
    // The distance in memory to the next cell along each axis, or 0 at the end of the axis.
    steps: vec3<u32>,
    // How far the point lies towards those next cells, from 0 to 1.
    fractions: vec3<f32>,
}

fn surroundings_of(point: vec3<f32>) -> Surroundings {
    let in_cells = clamp((point / EXTENT + 0.5) * vec3<f32>(SHAPE) - 0.5, vec3(0f), vec3<f32>(SHAPE - 1u));
    // The point may come from values that are not finite, so the integers are bounded too.
    let low = min(vec3<u32>(in_cells), SHAPE - 1u);
    let steps = (min(low + 1u, SHAPE - 1u) - low) * vec3(1u, SHAPE.x, SHAPE.x * SHAPE.y);
    return Surroundings(cell_index(low), steps, in_cells - vec3<f32>(low));
}

// The values of a cell and of the next cells along x, along y, and along both.
fn load_square(component: u32, cell: u32, steps: vec3<u32>) -> vec4<f32> {
    let first_row = vec2(load_cells(component, cell), load_cells(component, cell + steps.x));
    let second_row = vec2(load_cells(component, cell + steps.y), load_cells(component, cell + steps.y + steps.x));
    return vec4<f32>(vec4(first_row, second_row));
}

// A term's weight times its component, which is interpolated along z, then y, then x.
fn term_value(index: u32, around: Surroundings) -> f32 {
    let component_and_weight = load_tables(index);
    let component = u32(component_and_weight.x);
    let cell = component * SHAPE.x * ROWS + around.cell;
    let lower = load_square(component, cell, around.steps);
    let plane = mix(lower, load_square(component, cell + around.steps.z, around.steps), around.fractions.z);
    let line = mix(plane.xy, plane.zw, around.fractions.y);
    return f32(component_and_weight.y) * mix(line.x, line.y, around.fractions.x);
}

// The value of a channel, given its range of `terms`. A value that is not finite counts as −1, which is far
// below the range that is drawn.
fn channel_value(channel: u32, terms: vec2<u32>, around: Surroundings) -> f32 {
    var sum = f32(load_tables(TERMS + 2u * channel + 1u).x);
    for (var index = terms.x; index < terms.y; index++) {
        sum += term_value(index, around);
    }
    return select(sum, -1f, (bitcast<u32>(sum) & EXPONENT_BITS) == EXPONENT_BITS);
}

fn level(point: vec3<f32>) -> f32 {
    return channel_value(0u, vec2(0u, LEVEL_TERMS), surroundings_of(point));
}

// One of the TINTS, between 0 and 1.
fn tint(which: u32, around: Surroundings) -> f32 {
    return saturate(channel_value(which + 1u, vec2<u32>(load_tables(TERMS + 2u * which + 2u)), around));
}

fn load_colour(index: u32) -> vec3<f32> {
    let entry = TERMS + 2u * (1u + TINTS + index);
    return vec3<f32>(vec3(load_tables(entry), load_tables(entry + 1u).x));
}

// The colour of the material at a point, in linear light. Squaring a stored colour is near enough to that.
// With BLEND, each tint is the share of one colour. Otherwise the only tint is a position in a colour map.
fn albedo(point: vec3<f32>) -> vec3<f32> {
    let around = surroundings_of(point);
    // The weighted sum of colours, and then the sum of the weights. The grey shows only where no tint does.
    var mixed = GREY * vec4(0.5f, 0.5f, 0.5f, 1f);
    if BLEND {
        for (var which = 0u; which < TINTS; which++) {
            // Fourth powers keep the borders between phases crisp.
            let share = tint(which, around);
            mixed += share * share * share * share * vec4(load_colour(which), 1f);
        }
    } else {
        mixed = vec4(load_colour(min(u32(tint(0u, around) * f32(COLOURS - 1u) + 0.5), COLOURS - 1u)), 1f);
    }
    let colour = mixed.rgb / mixed.a;
    return colour * colour;
}
