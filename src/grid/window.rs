//! One rank's part of a grid.

use std::ops::Range;

use super::{Axis, Boundary, Grid};

/// The stretch of one axis that a grid holds of a larger one.
#[derive(Debug, Clone, PartialEq)]
pub struct Window {
    pub axis: usize,
    pub whole: Axis,
    /// Where its first layer lies along the whole axis. A halo may start before a periodic one.
    pub first: isize,
    /// Its own layers. The others are copies of other ranks'.
    pub owned: Range<usize>,
}

impl Grid {
    /// The part that owns some layers along an axis, and has so many more on each side that is no wall.
    pub fn window(&self, axis: usize, owned: Range<usize>, halo: usize) -> Self {
        let (whole, halo) = (self.axes[axis], halo as isize);
        let ends = [owned.start as isize - halo, owned.end as isize + halo];
        let [first, end] = ends.map(|end| {
            if whole.boundary == Boundary::NoFlux { end.clamp(0, whole.cells as isize) } else { end }
        });
        let (mut part, cells) = (self.clone(), (end - first).max(1) as usize);
        // Only a halo looks past an end that is no wall, so all ends may as well be walls.
        part.axes[axis] =
            Axis { cells, size: cells as f64 * whole.spacing(), boundary: Boundary::NoFlux, ..whole };
        let start = (owned.start as isize - first) as usize;
        Self { window: Some(Window { axis, whole, first, owned: start..start + owned.len() }), ..part }
    }

    #[inline]
    fn window_along(&self, axis: usize) -> Option<&Window> {
        self.window.as_ref().filter(|window| window.axis == axis)
    }

    /// An axis of the grid that this is a part of.
    #[inline]
    pub fn whole(&self, axis: usize) -> &Axis {
        self.window_along(axis).map_or(&self.axes[axis], |window| &window.whole)
    }

    /// Where its first cell lies along the `whole` axis.
    #[inline]
    pub fn first(&self, axis: usize) -> isize {
        self.window_along(axis).map_or(0, |window| window.first)
    }

    /// As `Axis::neighbour`, from an index of its own to one along the `whole` axis.
    #[inline]
    pub fn whole_neighbour(&self, axis: usize, index: usize, offset: i8) -> usize {
        match self.window_along(axis) {
            Some(Window { whole, first, .. }) => {
                whole.neighbour((first + index as isize).rem_euclid(whole.cells as isize) as usize, offset)
            }
            None => self.axes[axis].neighbour(index, offset),
        }
    }

    pub fn owns(&self, axis: usize, index: usize) -> bool {
        self.window_along(axis).is_none_or(|window| window.owned.contains(&index))
    }
}
