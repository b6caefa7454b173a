//! Cells and boundaries.

mod levels;
mod operators;

use crate::expr::{Binary, Expr, Leaf};

pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Boundary {
    Periodic,
    NoFlux,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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
    const ABSENT: Self = Self { cells: 1, size: 1.0, origin: -0.5, boundary: Boundary::Periodic };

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
    /// Whether only the cells that are `Leaf::Inside` belong to the domain.
    pub is_masked: bool,
    /// Whether x is a radius, and each cell a ring around the y axis.
    pub is_axisymmetric: bool,
}

/// One wall of the box.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Side {
    pub axis: usize,
    pub is_high: bool,
}

impl Grid {
    pub fn new(axes: &[Axis]) -> Self {
        Self {
            axes: std::array::from_fn(|i| *axes.get(i).unwrap_or(&Axis::ABSENT)),
            dimensions: axes.len(),
            is_masked: false,
            is_axisymmetric: false,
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
    pub fn touches(&self, Side { axis, is_high }: Side) -> Expr {
        let index = if is_high { self.axes[axis].cells - 1 } else { 0 };
        Expr::from(Leaf::Position(axis, 0)).combine(Binary::Equal, index as f64)
    }

    /// Turns a density on a wall into one in the cells beside it.
    pub fn beside(&self, side: Side) -> Expr {
        self.touches(side) / self.axes[side.axis].spacing() * self.face_radius(side) / self.radius()
    }

    /// A formula of the coordinates, at one face of the cell and not at its centre.
    pub fn towards_face(&self, formula: &Expr, Side { axis, is_high }: Side) -> Expr {
        let half = if is_high { 0.5 } else { -0.5 };
        formula.substitute(|leaf| (leaf == Leaf::Position(axis, 0)).then(|| half + Expr::from(leaf)))
    }

    /// A formula of the coordinates, on a side of the box.
    pub fn on_side(&self, formula: &Expr, Side { axis, is_high }: Side) -> Expr {
        let position = f64::from(is_high) * self.axes[axis].cells as f64 - 0.5;
        formula.substitute(|leaf| (leaf == Leaf::Position(axis, 0)).then(|| position.into()))
    }

    /// The radius of a ring, counted in cells. It is 1 where the cells are not rings.
    pub fn radius(&self) -> Expr {
        if self.is_axisymmetric { self.coordinate(0) / self.axes[0].spacing() } else { 1.0.into() }
    }

    pub fn face_radius(&self, side: Side) -> Expr {
        self.towards_face(&self.radius(), side)
    }

    /// A cell's volume is this times its `radius`.
    pub fn unit_volume(&self) -> f64 {
        self.cell_volume()
            * if self.is_axisymmetric { std::f64::consts::TAU * self.axes[0].spacing() } else { 1.0 }
    }

    /// The value in the domain, and zero outside it.
    pub fn inside(&self, value: Expr) -> Expr {
        if self.is_masked { Expr::from(Leaf::Inside([0; 3])).select(value, 0.0) } else { value }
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
