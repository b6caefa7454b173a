// A workgroup takes a PATCH of cells through several stencils. Each leaves one more ring of the HALO out of date.

const OWN = PATCH - 2u * HALO;
const PATCHES_ALONG_X = (SHAPE.x + OWN.x - 1u) / OWN.x;

// The stencils write to these in turn.
var<workgroup> handed: array<array<real, PATCH.x * PATCH.y>, 2>;

fn within_patch(index: u32) -> vec2<u32> {
    return vec2(index % PATCH.x, index / PATCH.x);
}

// The cell's x and y plus the halo, so that they are never negative.
fn shifted_cell(index: u32) -> vec2<u32> {
    return vec2(group % PATCHES_ALONG_X, group / PATCHES_ALONG_X) * OWN + within_patch(index);
}

fn cell_in_patch(index: u32) -> vec3<u32> {
    return vec3((shifted_cell(index) + HALO * (SHAPE.xy - 1u)) % SHAPE.xy, 0u);
}

// Whether the cell lies inside `rings` of the halo, and within so much of the grid.
fn is_inside(index: u32, rings: vec2<u32>, grid_rings: vec2<u32>) -> bool {
    let local = within_patch(index);
    let cell = shifted_cell(index);
    return all((local >= rings) & (local + rings < PATCH) & (cell >= grid_rings) & (cell + grid_rings < SHAPE.xy + 2u * HALO));
}

fn is_needed(index: u32, stencil: u32) -> bool {
    let rings = min(vec2(stencil), HALO);
    return is_inside(index, rings, select(HALO, rings, PERIODIC));
}

fn is_own(index: u32) -> bool {
    return is_inside(index, HALO, HALO);
}
