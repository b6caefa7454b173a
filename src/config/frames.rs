//! The `output.frames` section.

use super::output::scheduled;
use super::reader::Entry;
use super::{Context, Schedule};
use crate::error::Result;
use crate::expr::Scope;

const DEFAULT_INTERVALS: u64 = 100;

#[derive(Debug, Clone)]
pub struct Frames {
    pub schedule: Schedule,
    /// The values at the two ends of the colour map.
    pub range: Option<[f64; 2]>,
}

pub(super) fn read(entry: Entry, context: &Context) -> Result<Option<Frames>> {
    let Some((schedule, mut section)) = scheduled(entry, &["range"], DEFAULT_INTERVALS, context)? else {
        return Ok(None);
    };
    Ok(Some(Frames {
        schedule,
        range: section.get("range").map(|entry| range(entry, context.constants)).transpose()?,
    }))
}

fn range(mut entry: Entry, constants: &Scope) -> Result<[f64; 2]> {
    match entry.list_of(2, "the lowest and the highest value", |item| item.number(constants))?[..] {
        [low, high] if low < high => Ok([low, high]),
        _ => Err(entry.error("the range is empty", "put the lower value first")),
    }
}
