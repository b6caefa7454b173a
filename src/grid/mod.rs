//! Cells and boundaries.

mod blocks;
mod bodies;
mod levels;
mod modes;
mod sample;
mod tree;
mod window;

use schemars::JsonSchema;
use serde::Deserialize;

pub use blocks::{Blocks, WIDEST_HALO, cells_in, cells_of};
pub use bodies::Bodies;
pub use sample::Sample;
pub use tree::{Block, Forest, Tree};
pub use window::Window;

use crate::expr::{Binary, Expr, Leaf, Offset};

pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Boundary {
    Periodic,
    NoFlux,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Derivatives {
    Spectral,
    Stencil,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Axis {
    pub cells: usize,
    pub size: f64,
    pub origin: f64,
    pub boundary: Boundary,
}

impl Axis {
    pub const ABSENT: Self = Self { cells: 1, size: 1.0, origin: -0.5, boundary: Boundary::Periodic };

    pub fn spacing(&self) -> f64 {
        self.size / self.cells as f64
    }

    /// The cell that holds the value at `index + offset`: wrapped round, or mirrored in a wall.
    #[inline]
    pub fn neighbour(&self, index: usize, offset: i8) -> usize {
        let (cells, target) = (self.cells as isize, index as isize + isize::from(offset));
        let inside = match self.boundary {
            _ if (0..cells).contains(&target) => target,
            // The usual cases need no division.
            Boundary::Periodic if (-cells..2 * cells).contains(&target) => {
                target - cells * offset.signum() as isize
            }
            Boundary::NoFlux if target == -1 || target == cells => target.clamp(0, cells - 1),
            Boundary::Periodic => target.rem_euclid(cells),
            Boundary::NoFlux => {
                let folded = target.rem_euclid(2 * cells);
                folded.min(2 * cells - 1 - folded)
            }
        };
        inside as usize
    }
}

/// A box of cells. Absent axes have one cell of unit size, centred on zero.
#[derive(Debug, Clone, PartialEq)]
pub struct Grid {
    pub axes: [Axis; 3],
    pub dimensions: usize,
    /// If it is adaptive. The axes are then those of the finest level.
    pub blocks: Option<Blocks>,
    /// If it is one rank's part of a grid.
    pub window: Option<Window>,
    /// The most cells away that a kernel on it loads, which is how wide a rank's halo is.
    pub reach: usize,
}

/// One wall of the box, or one face of a cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Side {
    pub axis: usize,
    pub is_high: bool,
}

impl Side {
    pub fn upper(axis: usize) -> Self {
        Self { axis, is_high: true }
    }

    /// The lower and the upper one.
    pub fn both(axis: usize) -> [Self; 2] {
        [false, true].map(|is_high| Self { axis, is_high })
    }

    /// Of its outward normal.
    pub fn sign(self) -> f64 {
        if self.is_high { 1.0 } else { -1.0 }
    }

    /// Of the cell across it.
    pub fn offset(self) -> Offset {
        std::array::from_fn(|axis| if axis == self.axis { self.sign() as i8 } else { 0 })
    }
}

impl Grid {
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

    pub fn shape(&self) -> [usize; 3] {
        self.axes.map(|axis| axis.cells)
    }

    /// The cell counts of the axes that are present.
    pub fn cells(&self) -> Vec<usize> {
        self.present_axes().iter().map(|axis| axis.cells).collect()
    }

    pub fn cell_count(&self) -> usize {
        self.shape().iter().product()
    }

    pub fn volume(&self) -> f64 {
        self.axes.iter().map(|axis| axis.size).product()
    }

    pub fn cell_volume(&self) -> f64 {
        self.volume() / self.cell_count() as f64
    }

    /// The widest side of a cell.
    pub fn coarsest_spacing(&self) -> f64 {
        self.present_axes().iter().map(Axis::spacing).fold(0.0, f64::max)
    }

    /// 1 in the cells beside a side of the box, and else 0.
    pub fn touches(&self, side @ Side { axis, is_high }: Side) -> Expr {
        let index = if is_high { self.axes[axis].cells - 1 } else { 0 };
        (0.5 * side.sign() * (self.scale() - 1.0) + Leaf::Position(axis, 0))
            .combine(Binary::Equal, index as f64)
    }

    /// The faces of a cell that may have another cell across them. Each upper one comes before the lower.
    pub fn faces(&self) -> impl Iterator<Item = Side> + use<> {
        let shape = self.shape();
        (0..3).filter(move |&axis| shape[axis] > 1).flat_map(|axis| Side::both(axis).into_iter().rev())
    }

    /// 0 for a face on a wall, where the cell across is the cell itself, and else 1.
    pub fn openness(&self, face: Side) -> Expr {
        let position = |offset| Expr::from(Leaf::Position(face.axis, offset));
        match self.axes[face.axis].boundary {
            Boundary::Periodic => 1.0.into(),
            Boundary::NoFlux => (position(face.sign() as i8) - position(0)).abs() * self.fineness(),
        }
    }

    /// A formula of the coordinates, at one face of the cell and not at its centre.
    pub fn towards_face(&self, formula: &Expr, Side { axis, is_high }: Side) -> Expr {
        let half = self.scale() * if is_high { 0.5 } else { -0.5 };
        formula.substitute(|leaf| (leaf == Leaf::Position(axis, 0)).then(|| &half + Expr::from(leaf)))
    }

    /// A formula of the coordinates, on a side of the box.
    pub fn on_side(&self, formula: &Expr, Side { axis, is_high }: Side) -> Expr {
        let position = f64::from(is_high) * self.axes[axis].cells as f64 - 0.5;
        formula.substitute(|leaf| (leaf == Leaf::Position(axis, 0)).then(|| position.into()))
    }

    /// The coordinate of the cell centre.
    pub fn coordinate(&self, axis: usize) -> Expr {
        self.axes[axis].origin + (Expr::from(Leaf::Position(axis, 0)) + 0.5) * self.axes[axis].spacing()
    }
}

impl std::fmt::Display for Grid {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.cells().iter().map(usize::to_string).collect::<Vec<_>>().join("x"))
    }
}
