//! The free choices in the plan of an FFT on a GPU. They change its speed and its rounding errors, so a run
//! records them. `simulation/tuning` picks the fastest by timing.

use serde::{Deserialize, Serialize};

/// One setting of the FFT's free choices. Records leave out `lines` and `planes` where those have their
/// defaults.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct FftTuning {
    /// The radix of the largest butterfly.
    pub radix: usize,
    /// A workgroup takes as many lines as fit in this many complex elements, or more to fill memory sectors.
    pub tile: usize,
    /// Along y and z, a workgroup takes at least this many neighbouring lines, as far as it can hold them. In
    /// f32, 16 lines make runs of 128 consecutive bytes in memory.
    #[serde(skip_serializing_if = "is_default_lines")]
    pub lines: usize,
    /// In 3D, this many planes go through the passes along y, x and y before the next ones do, as `planes.rs`
    /// describes. With `WHOLE_PASSES`, each pass covers the whole grid before the next starts.
    #[serde(skip_serializing_if = "is_default_planes")]
    pub planes: usize,
}

impl FftTuning {
    /// The values that `radix` may have, with the default first.
    pub const RADICES: [usize; 2] = [16, 8];
    /// The values that `tile` may have, with the default first.
    pub const TILES: [usize; 3] = [2048, 1024, 4096];
    /// The values that `lines` may have, with the default first.
    pub const LINES: [usize; 3] = [1, 16, 32];
    /// The default of `planes`, which may be any whole number.
    pub const WHOLE_PASSES: usize = 0;

    /// Whether every choice has one of its allowed values.
    pub fn is_valid(&self) -> bool {
        Self::RADICES.contains(&self.radix)
            && Self::TILES.contains(&self.tile)
            && Self::LINES.contains(&self.lines)
    }
}

impl Default for FftTuning {
    fn default() -> Self {
        Self {
            radix: Self::RADICES[0],
            tile: Self::TILES[0],
            lines: Self::LINES[0],
            planes: Self::WHOLE_PASSES,
        }
    }
}

fn is_default_lines(lines: &usize) -> bool {
    *lines == FftTuning::default().lines
}

fn is_default_planes(planes: &usize) -> bool {
    *planes == FftTuning::default().planes
}
