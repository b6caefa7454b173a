//! Coarser grids, for multigrid.

use super::{Axis, Grid};

/// An axis waits for the finer ones if its cells are this much longer than theirs.
const LARGEST_ASPECT: f64 = 1.5;

impl Grid {
    /// Pairs of cells become one. A last odd cell stays alone. Nothing, if there is only one cell.
    pub fn coarsened(&self) -> Option<Grid> {
        let finest = self.axes.iter().filter(|axis| axis.cells > 1).map(Axis::spacing).reduce(f64::min)?;
        let halve = |axis: Axis| match axis.cells > 1 && axis.spacing() < LARGEST_ASPECT * finest {
            true => Axis {
                cells: axis.cells.div_ceil(2),
                size: 2.0 * axis.spacing() * axis.cells.div_ceil(2) as f64,
                ..axis
            },
            false => axis,
        };
        Some(Grid { axes: self.axes.map(halve), ..self.clone() })
    }
}
