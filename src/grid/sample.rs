//! Some evenly spread cells of a large grid, by which `check` judges formulas without a pass over all of it.

use super::{Axis, Grid};
use crate::expr::{Expr, Leaf};

const MOST_CELLS: f64 = (1 << 22) as f64;

pub struct Sample {
    pub grid: Grid,
    whole: [usize; 3],
}

impl Sample {
    pub fn all(grid: &Grid) -> Self {
        Self { grid: grid.clone(), whole: grid.shape() }
    }

    /// The longest axes are thinned first.
    pub fn of(grid: &Grid) -> Self {
        let mut axes: Vec<Axis> = grid.present_axes().to_vec();
        while axes.iter().map(|axis| axis.cells as f64).product::<f64>() > MOST_CELLS {
            axes.iter_mut().max_by_key(|axis| axis.cells).into_iter().for_each(|axis| axis.cells /= 2);
        }
        Self { grid: Grid::new(&axes), whole: grid.shape() }
    }

    pub fn is_all(&self) -> bool {
        self.grid.shape() == self.whole
    }

    /// A formula of the whole grid, for a kernel on the sample. That has the cells beside each wall.
    pub fn of_formula(&self, formula: &Expr) -> Expr {
        formula.substitute(|leaf| match leaf {
            Leaf::Position(axis, _) if self.grid.axes[axis].cells < self.whole[axis] => {
                let last = (self.whole[axis] - 1) as f64;
                // Rounding must not leave the last cell short of the wall.
                let stride = (last / (self.grid.axes[axis].cells - 1) as f64).next_up();
                Some((stride * Expr::from(leaf)).min(last))
            }
            _ => None,
        })
    }
}
