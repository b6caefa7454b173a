//! Colours and colour maps, by name.

use colorous::Gradient;

use crate::config::reader::Entry;
use crate::device::Colour;
use crate::error::{Result, suggest};

const MAPS: [(&str, Gradient); 17] = [
    ("viridis", colorous::VIRIDIS),
    ("magma", colorous::MAGMA),
    ("inferno", colorous::INFERNO),
    ("plasma", colorous::PLASMA),
    ("cividis", colorous::CIVIDIS),
    ("turbo", colorous::TURBO),
    ("cubehelix", colorous::CUBEHELIX),
    ("greys", colorous::GREYS),
    ("blues", colorous::BLUES),
    ("greens", colorous::GREENS),
    ("oranges", colorous::ORANGES),
    ("reds", colorous::REDS),
    ("red-blue", colorous::RED_BLUE),
    ("brown-green", colorous::BROWN_GREEN),
    ("purple-orange", colorous::PURPLE_ORANGE),
    ("spectral", colorous::SPECTRAL),
    ("sinebow", colorous::SINEBOW),
];
const REVERSED: &str = "_r";

/// Evenly spaced colours, at least one.
#[derive(Debug, Clone, PartialEq)]
pub struct Colours(Vec<Colour>);

impl From<Gradient> for Colours {
    fn from(map: Gradient) -> Self {
        Self((0..Self::LEVELS).map(|level| map.eval_rational(level, Self::LEVELS).into_array()).collect())
    }
}

impl Colours {
    /// The colours in a map. They leave room in a palette for one more.
    pub const LEVELS: usize = 255;

    /// So many colours at equal distances, from the first to the last.
    pub fn spread(&self, count: usize) -> Vec<Colour> {
        let (last, intervals) = (self.0.len() - 1, count.max(2) - 1);
        let at = |index: usize| {
            let (below, share) =
                (index * last / intervals, (index * last % intervals) as f32 / intervals as f32);
            let (low, high) = (self.0[below].map(f32::from), self.0[last.min(below + 1)].map(f32::from));
            std::array::from_fn(|i| (low[i] + share * (high[i] - low[i]) + 0.5) as u8)
        };
        (0..count).map(at).collect()
    }

    /// Nothing stands for `auto`.
    pub(super) fn read(mut entry: Entry) -> Result<Option<Self>> {
        let Some(word) = entry.value.as_str().map(str::to_lowercase) else {
            let example = r##""magma" or ["#204080", "#ffffff"]"##;
            let colours: Vec<Colour> = entry.list(example)?.iter().map(colour).collect::<Result<_>>()?;
            return match colours.is_empty() {
                true => Err(entry.error("the list is empty", format!("write it like {example}"))),
                false => Ok(Some(Self(colours))),
            };
        };
        let name = word.strip_suffix(REVERSED).unwrap_or(&word);
        match MAPS.iter().find(|(known, _)| *known == name).map(|&(_, map)| Self::from(map)) {
            Some(Self(colours)) if name != word => Ok(Some(Self(colours.into_iter().rev().collect()))),
            None if word != "auto" => Err(entry
                .error(format!("unknown colour map `{word}`"), suggest(name, &MAPS.map(|(name, _)| name)))),
            found => Ok(found),
        }
    }
}

pub(super) fn colour(entry: &Entry) -> Result<Colour> {
    entry
        .value
        .as_str()
        .and_then(parse)
        .ok_or_else(|| entry.expected("a colour", r##""#20a0ff", "white" or "black""##))
}

fn parse(text: &str) -> Option<Colour> {
    let text = text.to_lowercase();
    let digits = match text.as_str() {
        "white" => "fff",
        "black" => "000",
        _ => text.strip_prefix('#')?,
    };
    match digits.chars().map(|digit| Some(digit.to_digit(16)? as u8)).collect::<Option<Vec<u8>>>()?[..] {
        [r, g, b] => Some([17 * r, 17 * g, 17 * b]),
        [r, s, g, h, b, c] => Some([16 * r + s, 16 * g + h, 16 * b + c]),
        _ => None,
    }
}
