//! The colours of frames.

use super::canvas::mix;
use crate::config::{Colours, Kind, View};
use crate::device::{Colour, Form};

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
/// A surface, and the inside that shows where the box cuts it.
const SKIN: Colour = [58, 132, 216];
const CORE: Colour = [255, 214, 150];
/// Where a formula has no value, and for what shares leave of one.
pub const NOTHING: Colour = [200; 3];
pub const DARK_INK: Colour = [24, 26, 32];

/// The colour of each curve, or else a map across the range. `level` is a place in that range.
pub fn colours(view: &View, level: f64) -> Vec<Colour> {
    let is_map = view.curves.len() == 1 && view.kind != Kind::Line;
    let count = if is_map { Colours::LEVELS } else { view.curves.len() };
    match (&view.colours, view.kind) {
        (Some(colours), _) => colours.spread(count),
        (None, kind) if !is_map => {
            // A yellow line is hard to see.
            let first = OKABE_ITO.into_iter().filter(|&colour| kind != Kind::Line || colour != OKABE_ITO[2]);
            let more = colorous::SET3.into_iter().chain(colorous::DARK2).map(|colour| colour.into_array());
            first.chain(more).cycle().take(count).collect()
        }
        (None, Kind::Solid(Form::Surface)) => {
            let depth = |index: usize| (index as f64 / (count - 1) as f64 - level - 0.02) / 0.1;
            (0..count).map(|index| mix(SKIN, CORE, depth(index).clamp(0.0, 1.0) as f32)).collect()
        }
        (None, Kind::Solid(Form::Volume)) => {
            // The top of this map is too pale to show any shading.
            (0..count)
                .map(|index| colorous::INFERNO.eval_rational(index, count * 9 / 8).into_array())
                .collect()
        }
        (None, _) => Colours::from(colorous::VIRIDIS).spread(count),
    }
}

/// Fog needs a dark ground.
pub fn background(view: &View) -> Colour {
    view.background.unwrap_or(if view.kind == Kind::Solid(Form::Volume) { [16, 16, 24] } else { [255; 3] })
}

/// A colour for text and lines that stands out from another.
pub fn ink_on(colour: Colour) -> Colour {
    let [r, g, b] = colour.map(f32::from);
    if 0.3 * r + 0.59 * g + 0.11 * b > 110.0 { DARK_INK } else { [240; 3] }
}
