//! The `output.frames` section: a schedule, and one or several views.
//!
//! Most defaults depend on a view's type or on the grid, so none of them goes into the resolved config,
//! where it would outlive a `--set` of either. For the same reason a view ignores keys of other types.

mod colours;
#[cfg(test)]
mod tests;
mod view;

pub use colours::Colours;
pub use view::{Curve, Kind, Size, View, Viewpoint};

use super::output::scheduled;
use super::reader::Entry;
use super::{Context, Schedule};
use crate::error::{Focus, Result};
use crate::grid::Grid;

const DEFAULT_INTERVALS: u64 = 100;
const LONGEST_NAME: usize = 64;

#[derive(Debug, Clone)]
pub struct Frames {
    pub schedule: Schedule,
    /// At least one. The first fills `frames/`.
    pub views: Vec<View>,
}

impl Frames {
    /// Roughly how many pixels one frame of each view has in all.
    pub fn pixels(&self, grid: &Grid) -> u64 {
        let pixels = |view: &View| match view.size {
            Size::Auto => view.usual_side(grid).pow(2),
            Size::LongerSide(side) => side * side,
            Size::Exact([width, height]) => width * height,
        };
        self.views.iter().map(|view| pixels(view) as u64).sum()
    }
}

pub(super) fn read(entry: Entry, context: &Context) -> Result<Option<Frames>> {
    let keys = [&view::KEYS[..], &["views"]].concat();
    let Some((schedule, mut section)) = scheduled(entry, &keys, DEFAULT_INTERVALS, context)? else {
        return Ok(None);
    };
    let shared = View::new(context).with(&mut section, context)?;
    let mut views: Vec<View> = Vec::new();
    if let Some(entry) = section.get("views") {
        for (name, entry) in entry.open_section()?.entries() {
            check_name(name, &views, &entry)?;
            // `--set` cannot remove a key, so this is how it drops a view.
            if entry.as_flag() != Some(false) {
                let view = View { name: name.to_owned(), ..shared.clone() };
                views.push(view.with(&mut entry.section(&view::KEYS)?, context)?);
            }
        }
    }
    Ok(Some(Frames { schedule, views: if views.is_empty() { vec![shared] } else { views } }))
}

/// A name becomes part of a folder's, and some file systems ignore case.
fn check_name(name: &str, others: &[View], entry: &Entry) -> Result<()> {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-');
    let (cause, remedy) = if !is_plain || !(1..=LONGEST_NAME).contains(&name.len()) {
        (
            "cannot be the name of a view",
            format!("use up to {LONGEST_NAME} ASCII letters, digits, `_` and `-`"),
        )
    } else if others.iter().any(|other| other.name.eq_ignore_ascii_case(name)) {
        ("differs from another view's name only in case", "rename one of the two".to_owned())
    } else {
        return Ok(());
    };
    Err(entry.error(format!("`{name}` {cause}"), remedy).focused(Focus::Name))
}
