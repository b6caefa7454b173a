//! Where a system lives: a box of cells with its mask, its axis of symmetry, its levels of refinement, and
//! the boundary values on its walls.
//!
//! A `Domain` turns derivatives into finite differences, which are formulas in the values of nearby cells.
//! So the layers that use it need not know which of those features it has. This file has the geometry,
//! `surfaces` has that of the walls, `differences` has the stencils, and `operators` has what other layers build
//! from them.
//!
//! Volumes and areas are relative to those of a plain cell. A cell has the volume `radius`, and a face has
//! the area `face_radius`. Both are 1 unless the cells are rings around an axis of symmetry, or the shells of a
//! sphere.

mod differences;
mod operators;
mod surfaces;

use std::f64::consts::TAU;
use std::ops::Deref;

use schemars::JsonSchema;
use serde::Deserialize;

pub use surfaces::{CLOSED_PORE, MaskEdge, Surface};

use crate::device::scalars::DT;
use crate::expr::{Expr, Leaf, divide_or_zero};
use crate::grid::{CellShape, Grid, Side};

/// A `Grid`, to which it dereferences, with all else that stencils depend on.
#[derive(Debug, Clone)]
pub struct Domain {
    pub grid: Grid,
    /// Whether a mask leaves cells out. The cells of the domain are then those where `Leaf::Inside` is not 0.
    pub is_masked: bool,
    /// Whether conditions hold on the edge of the mask, so that its true surface must be known.
    pub has_mask_wall: bool,
    pub cell_shape: CellShape,
    /// The solver that the user has asked for.
    pub solver: Solver,
    /// The Dirichlet and Robin conditions. On a wall where a field has none, its normal gradient is zero.
    pub robin_conditions: Vec<RobinCondition>,
}

// How the linear systems of a step are solved. This is no doc comment, since that would become part of the
// config's schema.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Solver {
    Auto,
    Transforms,
    Banded,
    Multigrid,
}

/// The Robin condition f + `length`·∂f/∂n = `value` on a surface, where n is the outward normal. With
/// a `length` of zero it is a Dirichlet condition.
#[derive(Debug, Clone)]
pub struct RobinCondition {
    pub surface: Surface,
    /// The `Variable::index` of the field f.
    pub field: usize,
    pub value: Expr,
    pub length: f64,
    /// 1 on the part of the surface where the condition applies, and else 0.
    pub patch: Expr,
}

impl Deref for Domain {
    type Target = Grid;
    fn deref(&self) -> &Grid {
        &self.grid
    }
}

impl From<Grid> for Domain {
    fn from(grid: Grid) -> Self {
        Self {
            grid,
            is_masked: false,
            has_mask_wall: false,
            cell_shape: CellShape::Box,
            solver: Solver::Auto,
            robin_conditions: Vec::new(),
        }
    }
}

impl Domain {
    /// Whether solves may use transforms. Cosines and sines must be the eigenfunctions of the Laplacian, at
    /// least for a field with no Dirichlet or Robin condition.
    pub fn has_modes(&self) -> bool {
        self.allows_direct_solves() && !self.is_radial()
    }

    /// Whether x is a radius, around an axis or around a centre.
    pub fn is_radial(&self) -> bool {
        self.cell_shape != CellShape::Box
    }

    /// Whether problems with constant coefficients may be solved by transforms and a banded solve.
    pub fn allows_direct_solves(&self) -> bool {
        !self.is_masked && !self.is_adaptive() && self.solver != Solver::Multigrid
    }

    /// The axes along which a direct solve may be banded, from the best on. `None` stands for transforms along
    /// all axes. The last axis comes before x, since a solve along it takes the place of a transform's pass.
    pub fn banded_axes(&self) -> Vec<Option<usize>> {
        let last_axis = Some(self.dimensions - 1);
        match self.solver {
            _ if !self.allows_direct_solves() => Vec::new(),
            Solver::Banded => vec![last_axis, Some(0)],
            _ => vec![None, last_axis, Some(0)],
        }
    }

    /// Whether a side of the box is the axis of symmetry, or the centre of a sphere.
    pub fn is_axis(&self, side: Side) -> bool {
        self.is_radial() && side == Side { axis: 0, is_high: false } && self.axes[0].origin == 0.0
    }

    /// Whether a field has a Dirichlet or Robin condition on any side.
    pub fn has_robin_condition(&self, field: usize) -> bool {
        self.robin_conditions.iter().any(|condition| condition.field == field)
    }

    /// This domain without its Dirichlet and Robin conditions, so that nothing crosses a wall.
    pub fn without_robin_conditions(&self) -> Self {
        Self { robin_conditions: Vec::new(), ..self.clone() }
    }

    /// The relative area of a surface across x that passes through the centre of the cell. It is the radius in
    /// cells for a ring, its square for a shell, and 1 for a plain cell.
    fn relative_area(&self) -> Expr {
        let radius = self.coordinate(0) / self.axes[0].spacing();
        match self.cell_shape {
            CellShape::Box => 1.0.into(),
            CellShape::Ring => radius,
            CellShape::Shell => radius.sq(),
        }
    }

    /// The relative volume of a cell, which is the mean of the `relative_area` over its width. For a ring, that is
    /// its radius over the spacing along x.
    pub fn radius(&self) -> Expr {
        self.relative_area() + if self.cell_shape == CellShape::Shell { 1.0 / 12.0 } else { 0.0 }
    }

    /// The relative area of a face.
    pub fn face_radius(&self, face: Side) -> Expr {
        self.at_face(&self.relative_area(), face)
    }

    /// The true volume of a cell whose `radius` is 1.
    pub fn unit_volume(&self) -> f64 {
        let spacing = self.axes[0].spacing();
        match self.cell_shape {
            CellShape::Box => self.cell_volume(),
            CellShape::Ring => self.cell_volume() * (TAU * spacing),
            CellShape::Shell => 2.0 * TAU * spacing.powi(3),
        }
    }

    /// `value` in the cells of the domain, and zero in the cells that the mask leaves out.
    pub fn masked(&self, value: impl Into<Expr>) -> Expr {
        if self.is_masked { Expr::from(Leaf::Inside([0; 3])).select(value, 0.0) } else { value.into() }
    }

    /// What a cell adds to the integral of a density, in units of `unit_volume`.
    pub fn weighted(&self, density: impl Into<Expr>) -> Expr {
        self.masked(self.radius() * density)
    }

    /// `value`, or `otherwise` where the mask leaves out the cell across a face.
    pub fn if_neighbour_inside(&self, face: Side, value: Expr, otherwise: impl Into<Expr>) -> Expr {
        if self.is_masked { Expr::from(Leaf::Inside(face.offset())).select(value, otherwise) } else { value }
    }

    /// 1 for a face between two cells of the domain, and 0 for a face that a wall or the mask closes.
    pub fn face_aperture(&self, face: Side) -> Expr {
        self.masked(self.if_neighbour_inside(face, self.is_off_wall(face), 0.0))
    }

    /// The standard deviation √(`strength`/(V·Δt)) that a random number needs to stand for white noise, in a
    /// cell of volume V over a step Δt. It is zero in a step of no length.
    pub fn white_noise_size(&self, strength: f64) -> Expr {
        divide_or_zero((strength / self.cell_volume()).into(), DT.into()).sqrt()
    }
}
