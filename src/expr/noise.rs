//! Keys for counter-based noise.

use super::{Expr, Leaf};

/// Joins numbers into one key by SplitMix64 (Steele, Lea and Flood 2014), so that nearby ones give
/// unrelated streams.
pub fn noise_key(parts: &[u64]) -> [u32; 2] {
    let mix = |state: u64| {
        let state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let state = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let state = (state ^ (state >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        state ^ (state >> 31)
    };
    let key = parts.iter().fold(0, |key, part| mix(key ^ part));
    [key as u32, (key >> 32) as u32]
}

impl Expr {
    /// Uniform on [−1, 1], from the stream that these numbers name.
    pub fn noise(stream: &[u64]) -> Self {
        Leaf::Noise(noise_key(stream), [0; 3]).into()
    }
}
