// Converts an element of two modes between f32 and the 16-bit format of `src/expr/short_float.rs`. A word holds
// the first mode in its lower half, and the second in its upper half.
//
// `offset` is `ShortFloat::offset`, which places the format's range. `Source::include_short_float` includes
// this file, and declares DROPPED_BITS and LARGEST_SHORT.

fn pack_short(modes: vec2<f32>, offset: u32) -> u32 {
    let bits = bitcast<vec2<u32>>(modes);
    let rounded = ((bits & vec2(0x7fffffffu)) + (1u << (DROPPED_BITS - 1u))) >> vec2(DROPPED_BITS);
    let magnitudes = clamp(rounded, vec2(offset), vec2(offset + LARGEST_SHORT)) - offset;
    let halves = magnitudes | ((bits >> vec2(16u)) & vec2(0x8000u));
    return halves.x | (halves.y << 16u);
}

fn unpack_short(word: u32, offset: u32) -> vec2<f32> {
    let halves = vec2(word, word >> 16u);
    let magnitudes = halves & vec2(LARGEST_SHORT);
    let bits = select((magnitudes + offset) << vec2(DROPPED_BITS), vec2(0u), magnitudes == vec2(0u));
    return bitcast<vec2<f32>>(bits | ((halves & vec2(0x8000u)) << vec2(16u)));
}
