//! The `output.frames` section: a schedule, and one or several views.
//!
//! Most defaults depend on a view's type or on the grid, so none of them goes into the resolved config,
//! where it would outlive a `--set` of either. For the same reason a view ignores keys of other types.

mod colours;
mod keys;
#[cfg(test)]
mod tests;
mod view;

pub use colours::Colours;
pub use view::{Curve, PictureSize, View, ViewKind, Viewpoint};

use schemars::JsonSchema;
use serde::Deserialize;

use self::keys::ViewKeys;
use super::schedule::{ScheduleKeys, Switched};
use super::{OutputContext, Schedule};
use crate::error::Result;
use crate::grid::Grid;
use crate::keys::{Key, Named};

/// Into how many intervals the frames divide the run, if the config gives no schedule.
const DEFAULT_INTERVALS: u64 = 100;
/// The most characters in the name of a view.
const LONGEST_NAME: usize = 64;

/// The pictures that a run draws: one of each view at each time of the schedule.
#[derive(Debug, Clone)]
pub struct Frames {
    pub schedule: Schedule,
    /// There is at least one view. The pictures of the first go into `frames/`.
    pub views: Vec<View>,
}

impl Frames {
    /// Roughly how many pixels are drawn at one time, over all views.
    pub fn pixels(&self, grid: &Grid) -> u64 {
        let pixels = |view: &View| match view.size {
            PictureSize::Auto => view.default_side(grid).pow(2),
            PictureSize::LongerSide(side) => side * side,
            PictureSize::Exact([width, height]) => width * height,
        };
        self.views.iter().map(|view| pixels(view) as u64).sum()
    }
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct FrameKeys {
    #[serde(flatten)]
    schedule: ScheduleKeys,
    #[serde(flatten)]
    view: ViewKeys,
    /// Several views by name, each of which changes the keys given above. The first fills frames/.
    views: Key<Named<Switched<ViewKeys>>>,
}

impl FrameKeys {
    pub(super) fn read(self, context: &OutputContext) -> Result<Frames> {
        let schedule = self.schedule.read_or_default(DEFAULT_INTERVALS, context)?;
        let shared = View::with_defaults(context).updated(&self.view, context)?;

        let mut views = Vec::new();
        for (name, key) in self.views.entries_if_given()? {
            check_name(&name, &views, &key)?;
            // `--set` cannot remove a key, so it drops a view by setting that view to false.
            if key.as_flag() != Some(false) {
                let keys = key.second().section()?;
                let view = View { name, ..shared.clone() }.updated(&keys, context)?;
                keys.warn_of_idle_keys(std::slice::from_ref(&view), context.grid);
                views.push(view);
            }
        }
        if views.is_empty() {
            views.push(shared);
        }
        self.view.warn_of_idle_keys(&views, context.grid);
        Ok(Frames { schedule, views })
    }
}

/// A view's name becomes part of a folder's name. So it must be plain, and must differ from the others even
/// on a file system that ignores case.
fn check_name<T>(name: &str, others: &[View], key: &Key<T>) -> Result<()> {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-');
    if !is_plain || !(1..=LONGEST_NAME).contains(&name.len()) {
        let remedy = format!("use up to {LONGEST_NAME} ASCII letters, digits, `_` and `-`");
        return Err(key.name_error(format!("`{name}` cannot be the name of a view"), remedy));
    }
    if others.iter().any(|other| other.name.eq_ignore_ascii_case(name)) {
        let cause = format!("`{name}` differs from another view's name only in case");
        return Err(key.name_error(cause, "rename one of the two"));
    }
    Ok(())
}
