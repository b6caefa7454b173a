//! The colours of frames.

use crate::device::{Colour, Shading};
use crate::models::Model;

/// Vermilion, blue and yellow from Okabe and Ito's set, which colour-blind viewers can tell apart.
const PHASE_COLOURS: [Colour; 3] = [[213, 94, 0], [0, 114, 178], [240, 228, 66]];
const MAP_LEVELS: usize = 256;

/// A colour for each phase of a mixture; else viridis over `range`.
pub fn shading(model: &Model, [low, high]: [f64; 2]) -> Shading {
    if !model.phases.is_empty() {
        return Shading::Blend { colours: PHASE_COLOURS.to_vec() };
    }
    let colours =
        (0..MAP_LEVELS).map(|level| colorous::VIRIDIS.eval_rational(level, MAP_LEVELS).into_array());
    // A uniform field lands in the middle of the map.
    let margin = if high - low > 1e-5 * low.abs() { 0.0 } else { 0.5 * low.abs().max(1.0) };
    Shading::Map { range: [low - margin, high + margin], colours: colours.collect() }
}
