//! The free choices in a transform's plan. They change its speed and its rounding.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tuning {
    /// The largest butterfly.
    pub radix: usize,
    /// A workgroup takes as many lines as fit in this many complex elements, or more to fill memory sectors.
    pub tile: usize,
}

impl Tuning {
    pub const RADICES: [usize; 2] = [16, 8];
    pub const TILES: [usize; 3] = [2048, 1024, 4096];

    /// The default comes first.
    pub fn candidates() -> impl Iterator<Item = Self> {
        Self::RADICES.into_iter().flat_map(|radix| Self::TILES.map(|tile| Self { radix, tile }))
    }
}

impl Default for Tuning {
    fn default() -> Self {
        Self { radix: Self::RADICES[0], tile: Self::TILES[0] }
    }
}
