//! The geometry of a run: a box of equal cells in one, two or three dimensions, and its boundaries.
//!
//! Values lie at the centres of the cells. Wherever cells are listed, x varies fastest. Several methods of
//! `Grid` return an `Expr`, which a kernel evaluates in each cell. In those, `Leaf::Position` is the index of
//! the cell.
//!
//! - `levels` has the coarser grids of multigrid, and `modes` has the wavenumbers.
//! - `blocks` and `tree` describe an adaptive grid.
//! - `window` describes one rank's part of a grid.
//! - `sample` picks some cells of a large grid, and `bodies` finds the connected bodies of a phase.

mod blocks;
mod bodies;
mod levels;
mod modes;
mod sample;
mod tree;
mod window;

use schemars::JsonSchema;
use serde::Deserialize;

pub use blocks::{BlockSize, Blocks, WIDEST_HALO, cells_in, cells_of};
pub use bodies::Bodies;
pub use sample::Sample;
pub use tree::{Block, NumberedTree, Tree};
pub use window::Window;

use crate::expr::{Binary, Expr, Leaf, Offset};

pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

// What lies past the two ends of an axis: the other end, or a wall that mirrors the cells beside it. This is
// no doc comment, since that would become part of the config's schema.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Boundary {
    Periodic,
    NoFlux,
}

// Whether derivatives are exact for each mode, or are those of second-order central differences.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Derivatives {
    Spectral,
    Stencil,
}

/// What a cell stands for. For a ring or a shell, x is the radius.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CellShape {
    Box,
    /// A ring around the y axis.
    Ring,
    /// A spherical shell. The grid then has no other axis.
    Shell,
}

/// One direction of the box, which is cut into equal cells.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Axis {
    pub cells: usize,
    /// The length of the box.
    pub size: f64,
    /// The coordinate of the box's lower edge.
    pub origin: f64,
    pub boundary: Boundary,
}

impl Axis {
    /// Stands in for the axes that a 1D or 2D grid lacks: one cell of unit size, centred on zero.
    pub const ABSENT: Self = Self { cells: 1, size: 1.0, origin: -0.5, boundary: Boundary::Periodic };

    /// The length of one cell.
    pub fn spacing(&self) -> f64 {
        self.size / self.cells as f64
    }

    /// The cell that holds the value at `index + offset`. Past an end of the axis, that is the periodic image
    /// or the mirror image in the wall.
    #[inline]
    pub fn neighbour(&self, index: usize, offset: i8) -> usize {
        let cells = self.cells as isize;
        let target = index as isize + isize::from(offset);
        let inside = match self.boundary {
            _ if (0..cells).contains(&target) => target,
            // The two usual cases come first, since they need no division.
            Boundary::Periodic if (-cells..2 * cells).contains(&target) => {
                target - cells * offset.signum() as isize
            }
            Boundary::NoFlux if target == -1 || target == cells => target.clamp(0, cells - 1),
            Boundary::Periodic => target.rem_euclid(cells),
            Boundary::NoFlux => {
                // The box and its mirror image repeat with a period of twice the length.
                let in_period = target.rem_euclid(2 * cells);
                in_period.min(2 * cells - 1 - in_period)
            }
        };
        inside as usize
    }
}

/// A box of cells.
#[derive(Debug, Clone, PartialEq)]
pub struct Grid {
    /// Along x, y and z. The axes past `dimensions` are `Axis::ABSENT`.
    pub axes: [Axis; 3],
    pub dimensions: usize,
    /// Present if the grid is adaptive. The `axes` are then those of the finest level.
    pub blocks: Option<Blocks>,
    /// Present if the grid is one rank's part of a larger grid.
    pub window: Option<Window>,
    /// The largest offset, in cells, at which a kernel on this grid may load. A rank's halo is that wide.
    pub reach: usize,
}

/// One side of the box, or one face of a cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Side {
    /// The axis that the side is normal to.
    pub axis: usize,
    /// Whether this is the upper side, at the larger coordinate.
    pub is_high: bool,
}

impl Side {
    pub fn upper(axis: usize) -> Self {
        Self { axis, is_high: true }
    }

    /// The lower and then the upper side along an axis.
    pub fn both(axis: usize) -> [Self; 2] {
        [false, true].map(|is_high| Self { axis, is_high })
    }

    /// The sign of the outward normal.
    pub fn sign(self) -> f64 {
        if self.is_high { 1.0 } else { -1.0 }
    }

    /// The offset from a cell to its neighbour across this face.
    pub fn offset(self) -> Offset {
        std::array::from_fn(|axis| if axis == self.axis { self.sign() as i8 } else { 0 })
    }
}

impl Grid {
    /// A uniform grid with one, two or three axes.
    pub fn new(axes: &[Axis]) -> Self {
        Self {
            axes: std::array::from_fn(|i| *axes.get(i).unwrap_or(&Axis::ABSENT)),
            dimensions: axes.len(),
            blocks: None,
            window: None,
            reach: WIDEST_HALO,
        }
    }

    pub fn present_axes(&self) -> &[Axis] {
        &self.axes[..self.dimensions]
    }

    /// The number of cells along x, y and z.
    pub fn shape(&self) -> [usize; 3] {
        self.axes.map(|axis| axis.cells)
    }

    /// The number of cells along each axis that is present.
    pub fn cells(&self) -> Vec<usize> {
        self.present_axes().iter().map(|axis| axis.cells).collect()
    }

    pub fn cell_count(&self) -> usize {
        self.shape().iter().product()
    }

    /// The volume of the box. That is its area in 2D, and its length in 1D.
    pub fn volume(&self) -> f64 {
        self.axes.iter().map(|axis| axis.size).product()
    }

    pub fn cell_volume(&self) -> f64 {
        self.volume() / self.cell_count() as f64
    }

    /// The largest spacing of any axis that is present.
    pub fn coarsest_spacing(&self) -> f64 {
        self.present_axes().iter().map(Axis::spacing).fold(0.0, f64::max)
    }

    /// 1 in the cells beside a side of the box, and 0 in all others.
    pub fn touches(&self, side: Side) -> Expr {
        let index_at_side = if side.is_high { self.axes[side.axis].cells - 1 } else { 0 };
        // A coarse cell of an adaptive grid covers several finest cells. This is the one nearest to the side.
        let outermost_index = 0.5 * side.sign() * (self.scale() - 1.0) + Leaf::Position(side.axis, 0);
        outermost_index.combine(Binary::Equal, index_at_side as f64)
    }

    /// The faces of a cell along the axes that have more than one cell. Each upper face comes before the
    /// lower.
    pub fn faces(&self) -> impl Iterator<Item = Side> + use<> {
        let shape = self.shape();
        (0..3).filter(move |&axis| shape[axis] > 1).flat_map(|axis| Side::both(axis).into_iter().rev())
    }

    /// 0 in the cells where this face lies on a wall, and 1 in all others.
    pub fn is_off_wall(&self, face: Side) -> Expr {
        let position = |offset| Expr::from(Leaf::Position(face.axis, offset));
        match self.axes[face.axis].boundary {
            Boundary::Periodic => 1.0.into(),
            // A cell's neighbour across a wall is the cell itself, at a distance of zero.
            Boundary::NoFlux => (position(face.sign() as i8) - position(0)).abs() * self.inverse_scale(),
        }
    }

    /// Evaluates a formula of the coordinates at the centre of one face of the cell, not at the cell's
    /// centre.
    pub fn at_face(&self, formula: &Expr, face: Side) -> Expr {
        let half_cell = self.scale() * (0.5 * face.sign());
        formula
            .substitute(|leaf| (leaf == Leaf::Position(face.axis, 0)).then(|| &half_cell + Expr::from(leaf)))
    }

    /// Evaluates a formula of the coordinates at the point of a side of the box that is nearest to the cell.
    pub fn on_side(&self, formula: &Expr, side: Side) -> Expr {
        let position = if side.is_high { self.axes[side.axis].cells as f64 - 0.5 } else { -0.5 };
        formula.substitute(|leaf| (leaf == Leaf::Position(side.axis, 0)).then(|| position.into()))
    }

    /// The coordinate of the cell's centre along an axis.
    pub fn coordinate(&self, axis: usize) -> Expr {
        self.axes[axis].origin + (Expr::from(Leaf::Position(axis, 0)) + 0.5) * self.axes[axis].spacing()
    }
}

/// The numbers of cells, as in `512x256`.
impl std::fmt::Display for Grid {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.cells().iter().map(usize::to_string).collect::<Vec<_>>().join("x"))
    }
}
