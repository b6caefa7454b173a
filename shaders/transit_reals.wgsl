// Finds one real in a transit array that is bound as single reals, with all its slabs. Its x counts modes, or
// cells if a banded solve runs along x. `layout.wgsl` has the order of the array.
//
// `src/device/gpu/banded.rs` includes this file, and declares CHANNELS, the components of the transit array.

fn place_in_transit(channel: u32, at: vec3<u32>) -> u32 {
    return 2u * index_in_transit(CHANNELS, channel, at.x / 2u, at.z * SHAPE.y + at.y) + at.x % 2u;
}
