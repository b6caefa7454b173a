//! The colours of frames.

use crate::config::{Kind, View};
use crate::device::Colour;

/// Okabe and Ito's set, which colour-blind viewers can tell apart, from vermilion, blue and yellow on.
const OKABE_ITO: [Colour; 7] = [
    [213, 94, 0],
    [0, 114, 178],
    [240, 228, 66],
    [0, 158, 115],
    [204, 121, 167],
    [86, 180, 233],
    [230, 159, 0],
];
const MAP_LEVELS: usize = 256;
/// Where a formula has no value.
pub const NOT_FINITE: Colour = [160; 3];

/// The colour of each curve, or else a map across the range.
pub fn colours(view: &View) -> Vec<Colour> {
    let count = if view.curves.len() > 1 || view.kind == Kind::Line { view.curves.len() } else { MAP_LEVELS };
    match &view.colours {
        Some(colours) => colours.spread(count),
        None if count == MAP_LEVELS => {
            (0..count).map(|level| colorous::VIRIDIS.eval_rational(level, count).into_array()).collect()
        }
        None => {
            // A yellow line is hard to see.
            let first =
                OKABE_ITO.into_iter().filter(|&colour| view.kind != Kind::Line || colour != OKABE_ITO[2]);
            let more = colorous::SET3.into_iter().chain(colorous::DARK2).map(|colour| colour.into_array());
            first.chain(more).cycle().take(count).collect()
        }
    }
}

/// A colour for text and lines that stands out from another.
pub fn ink_on(colour: Colour) -> Colour {
    let [r, g, b] = colour.map(f32::from);
    if 0.3 * r + 0.59 * g + 0.11 * b > 110.0 { [24, 26, 32] } else { [240, 240, 240] }
}
