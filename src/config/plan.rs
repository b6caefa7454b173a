//! The `plan` key: how the GPU's FFT plan is chosen.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::device::FftTuning;
use crate::error::Result;
use crate::keys::{Key, Or, Whole};
use crate::problem::FftPlanChoice;

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum PlanWord {
    Auto,
    Tune,
    Default,
}

#[derive(Deserialize, JsonSchema)]
pub struct PlanKeys {
    #[schemars(extend("enum" = FftTuning::RADICES))]
    /// The largest butterfly.
    radix: Key<Whole<0, { u64::MAX }>>,
    #[schemars(extend("enum" = FftTuning::TILES))]
    /// The elements that a workgroup holds.
    tile: Key<Whole<0, { u64::MAX }>>,
    #[schemars(extend("enum" = FftTuning::LINES))]
    /// The fewest lines that a workgroup takes along y and z, as far as it can hold them.
    lines: Key<Whole<0, { u64::MAX }>>,
    #[schemars(extend("default" = FftTuning::WHOLE_PASSES))]
    /// In 3D, the planes that go through the passes along y, x and y before the next ones. 0 takes all at
    /// once.
    planes: Key<Whole<0, { u32::MAX as u64 }>>,
}

pub fn read(key: &Key<Or<PlanWord, PlanKeys>>) -> Result<FftPlanChoice> {
    if key.is_object() {
        let keys = key.second().section()?;
        return Ok(FftPlanChoice::Given(FftTuning {
            radix: read_one_of(&keys.radix, &FftTuning::RADICES)?,
            tile: read_one_of(&keys.tile, &FftTuning::TILES)?,
            lines: read_one_of(&keys.lines, &FftTuning::LINES)?,
            planes: keys.planes.whole()? as usize,
        }));
    }
    Ok(match key.first().choice()? {
        PlanWord::Auto => FftPlanChoice::Auto,
        PlanWord::Tune => FftPlanChoice::Tune,
        PlanWord::Default => FftPlanChoice::Given(FftTuning::default()),
    })
}

/// Reads one of the `allowed` numbers, of which the first is the default.
fn read_one_of(key: &Key<Whole<0, { u64::MAX }>>, allowed: &[usize]) -> Result<usize> {
    let default = allowed[0];
    match key.with_default(default).whole() {
        Ok(value) if allowed.contains(&(value as usize)) => Ok(value as usize),
        _ => Err(key.expected(&format!("one of {allowed:?}"), &default.to_string())),
    }
}
