//! The staggered (marker-and-cell) grid, with its differences, its means and its divergence.
//!
//! Scalars lie at the centres of the cells. Each component of the velocity lies on the faces that it crosses,
//! and so does each transport:
//!
//! ```text
//!            ┌──── v(i,j) ────┐
//!            │                │
//!        u(i−1,j)   p(i,j)  u(i,j)         ∇·u = (u(i,j) − u(i−1,j))/hx + (v(i,j) − v(i,j−1))/hy
//!            │                │          ∂p/∂x = (p(i+1,j) − p(i,j))/hx,  where u(i,j) lies
//!            └─── v(i,j−1) ───┘
//! ```
//!
//! hx and hy are the spacings. Both differences are centred and only one cell wide, so the pressure has no
//! checkerboard mode, and the projection can take the discrete divergence out exactly.
//!
//! # Storage
//!
//! A cell stores the values on its upper face along each axis, and reads those on its lower faces from its
//! neighbours. That leaves no place for the faces on a lower side of the box. If such a side is closed, its
//! values are zero. If it is open, arrays get one more component for it, which counts only in the cells
//! beside that side. `stored_faces` lists the components.
//!
//! # Units
//!
//! Volumes and areas are divided by those of a plain cell. So a cell has the volume `Domain::radius`, and a
//! face has the area `Domain::face_radius`. Both are 1 unless the cells are rings around an axis. On an
//! adaptive grid, volumes and areas are those of the finest cells, so only differences need a factor: the
//! grid's `fineness`, which is 1 on a uniform grid.

use std::ops::Range;

use super::{Flow, FlowBoundary, Solute};
use crate::domain::Domain;
use crate::expr::Expr;
use crate::grid::Side;
use crate::system::System;

/// Builds the stencils of a flow. It holds no values. Other files of this module add the stencils of their
/// own subject to it.
#[derive(Clone, Copy)]
pub struct StaggeredGrid<'a> {
    pub flow: &'a Flow,
    pub system: &'a System,
    pub domain: &'a Domain,
}

/// The number of components in each part of the state, in the order in which they are stored.
#[derive(Clone, Copy)]
pub struct StateLayout {
    pub unknowns: usize,
    pub solutes: usize,
    /// The velocity has a component for each of the `stored_faces`.
    pub faces: usize,
    /// 1, or 0 if the velocity is prescribed.
    pub pressures: usize,
}

/// The lower face of a cell along an axis, or the lower side of the box.
pub fn lower_side(axis: usize) -> Side {
    Side { axis, is_high: false }
}

/// A value in the cell across a face. At a side of the box that is not periodic, that is the cell itself.
pub fn neighbour(value: &Expr, face: Side) -> Expr {
    value.shifted(face.offset())
}

/// Interpolates a value linearly to a face, as the mean of the two cells that share the face.
pub fn face_mean(value: &Expr, face: Side) -> Expr {
    let across = neighbour(value, face);
    if across == *value { across } else { 0.5 * (value + across) }
}

/// The value in the next cell along an axis, less the value in this cell.
pub fn forward_difference(value: &Expr, axis: usize) -> Expr {
    neighbour(value, Side::upper(axis)) - value
}

impl<'a> StaggeredGrid<'a> {
    pub fn new(flow: &'a Flow, system: &'a System) -> Self {
        Self { flow, system, domain: &system.domain }
    }

    // The geometry.

    pub fn axes(&self) -> Range<usize> {
        0..self.domain.dimensions
    }

    /// The sides of a cell or of the box: the lower and the upper one along each axis.
    pub fn sides(&self) -> impl Iterator<Item = Side> + use<> {
        self.axes().flat_map(Side::both)
    }

    /// The spacing of the finest cells along an axis.
    pub fn spacing(&self, axis: usize) -> f64 {
        self.domain.axes[axis].spacing()
    }

    /// The spacing along x over the spacing along this axis. Solves count all lengths in the former.
    pub fn aspect_ratio(&self, axis: usize) -> f64 {
        self.spacing(0) / self.spacing(axis)
    }

    /// Σ 2/h² over the axes, which is the diagonal entry of the discrete −∇². Times a diffusivity and a time
    /// step, it estimates the stiffness of an implicit diffusion.
    pub fn laplacian_diagonal(&self) -> f64 {
        self.axes().map(|axis| 2.0 / self.spacing(axis).powi(2)).sum()
    }

    /// The aperture that the mask leaves a face: 1 if both of its cells are in the domain, and else 0.
    /// Unlike `Domain::face_aperture`, it does not close the sides of the box, since a flow may cross those.
    pub fn mask_aperture(&self, face: Side) -> Expr {
        self.domain.masked(self.domain.if_neighbour_inside(face, 1.0.into(), 0.0))
    }

    // The boundaries.

    /// The boundary condition on a side of the box, or `None` if that side is periodic.
    pub fn boundary(&self, side: Side) -> Option<&'a FlowBoundary> {
        self.flow.boundaries.iter().find(|boundary| boundary.side == side)
    }

    pub fn is_open(&self, side: Side) -> bool {
        self.boundary(side).is_some_and(FlowBoundary::is_open)
    }

    pub fn outflow_sides(&self) -> impl Iterator<Item = Side> + use<'a> {
        self.flow.boundaries.iter().filter(|boundary| boundary.is_outflow()).map(|boundary| boundary.side)
    }

    pub fn has_outflow(&self) -> bool {
        self.outflow_sides().next().is_some()
    }

    /// Chooses `beside` in the cells that touch a side of the box, and `elsewhere` in all others. No cell
    /// touches a periodic side.
    pub fn if_at_boundary(&self, side: Side, beside: impl Into<Expr>, elsewhere: impl Into<Expr>) -> Expr {
        match self.boundary(side) {
            Some(_) => self.domain.touches(side).select(beside, elsewhere),
            None => elsewhere.into(),
        }
    }

    /// The formula for one of the `stored_faces`: `on_boundary` where the face lies on an open side of the
    /// box, and else `interior`. A lower face is stored only for the boundary, so it never needs `interior`.
    pub fn if_on_open_boundary(
        &self,
        face: Side,
        on_boundary: Expr,
        interior: impl FnOnce() -> Expr,
    ) -> Expr {
        match self.boundary(face) {
            Some(_) if !face.is_high => on_boundary,
            Some(boundary) if boundary.is_open() => self.if_at_boundary(face, on_boundary, interior()),
            _ => interior(),
        }
    }

    // Values on the faces.

    /// The face that each component of an array on the faces stands for. The upper faces come first, so the
    /// index of an upper face is its axis. The open lower sides of the box follow.
    pub fn stored_faces(&self) -> Vec<Side> {
        let open_lower =
            self.flow.boundaries.iter().filter(|boundary| !boundary.side.is_high && boundary.is_open());
        self.axes().map(Side::upper).chain(open_lower.map(|boundary| boundary.side)).collect()
    }

    /// The value on any face of the cell, given the values on the `stored_faces`.
    pub fn face_value(&self, stored: &[Expr], face: Side) -> Expr {
        if face.is_high {
            stored[face.axis].clone()
        } else {
            self.domain.on_lower_face(
                &stored[face.axis],
                face.axis,
                self.on_lower_boundary(stored, face.axis),
            )
        }
    }

    /// The value on the lower side of the box along an axis. It is zero unless that side is open.
    fn on_lower_boundary(&self, stored: &[Expr], axis: usize) -> Expr {
        match self.stored_faces().iter().position(|&face| face == lower_side(axis)) {
            Some(index) => stored[index].clone(),
            None => 0.0.into(),
        }
    }

    /// Evaluates a velocity, given as a formula of the coordinates along each axis, on the `stored_faces`.
    pub fn sample_on_faces(&self, velocity: &[Expr]) -> Vec<Expr> {
        let sample = |face: Side| {
            // Nothing enters a closed pore through a side of the box.
            let aperture = self.if_at_boundary(face, self.domain.is_in_open_pore(), self.mask_aperture(face));
            aperture * self.domain.at_face(&velocity[face.axis], face)
        };
        self.stored_faces().into_iter().map(sample).collect()
    }

    /// The `face_mean`, or this cell's own value where the cell across the face is outside the mask.
    pub fn masked_face_mean(&self, value: &Expr, face: Side) -> Expr {
        self.domain.if_neighbour_inside(face, face_mean(value, face), value)
    }

    /// The `forward_difference`, scaled to the length of a finest cell. Over the `spacing`, it is the
    /// gradient on the upper face.
    pub fn scaled_difference(&self, value: &Expr, axis: usize) -> Expr {
        self.domain.inverse_scale() * forward_difference(value, axis)
    }

    // Balances over a cell. Transports count as positive in the direction of their axis.

    /// The volume that a velocity sweeps through each of the `stored_faces` in the time `duration`.
    pub fn swept_volumes(&self, velocity: &[Expr], duration: &Expr) -> Vec<Expr> {
        let volume = |(face, speed): (Side, &Expr)| {
            duration / self.spacing(face.axis) * self.domain.face_radius(face) * speed
        };
        self.stored_faces().into_iter().zip(velocity).map(volume).collect()
    }

    /// What leaves a cell less what enters it, given the transports through the `stored_faces`.
    pub fn net_outflow(&self, transports: &[Expr]) -> Expr {
        let through_boundary = |axis| self.on_lower_boundary(transports, axis);
        self.domain.net_outflow_with_boundary(&transports[self.axes()], through_boundary)
    }

    /// ∇·u in a cell, given the velocity on the `stored_faces`.
    pub fn divergence(&self, velocity: &[Expr]) -> Expr {
        self.net_outflow(&self.swept_volumes(velocity, &1.0.into())) / self.domain.radius()
    }

    /// The sum of the transports that enter a control volume. Those that leave it do not count.
    pub fn gross_inflow(&self, transport: impl Fn(Side) -> Expr) -> Expr {
        let entering = self.sides().map(|side| (-side.sign() * transport(side)).max(0.0));
        self.domain.inverse_scale() * entering.sum::<Expr>()
    }

    /// The sum of the transports that leave a control volume. Those that enter it do not count.
    pub fn gross_outflow(&self, transport: impl Fn(Side) -> Expr) -> Expr {
        self.gross_inflow(|side| -transport(side))
    }

    // The control volume of a velocity component. It is centred on an upper face, and so it reaches from the
    // centre of this cell to the centre of the next one along the component's axis.

    /// The control volume of the component along `axis`.
    pub fn control_volume(&self, axis: usize) -> Expr {
        self.control_volume_mass(&1.0.into(), axis)
    }

    /// The mass in the control volume of the component along `axis`.
    pub fn control_volume_mass(&self, density: &Expr, axis: usize) -> Expr {
        face_mean(&(self.domain.radius() * density), Side::upper(axis))
    }

    /// The area of one side of that control volume, over the spacing across that side. Times a stress, it
    /// gives a force.
    pub fn control_volume_area(&self, axis: usize, side: Side) -> Expr {
        face_mean(&self.domain.face_radius(side), Side::upper(axis)) / self.spacing(side.axis)
    }

    // The parts of the state, as formulas that `read` can point at any time level.

    pub fn unknown_count(&self) -> usize {
        self.system.model.unknown_count()
    }

    pub fn layout(&self) -> StateLayout {
        StateLayout {
            unknowns: self.unknown_count(),
            solutes: self.flow.solutes.len(),
            faces: self.stored_faces().len(),
            pressures: if self.flow.fluids.is_some() { 1 } else { 0 },
        }
    }

    /// Each solute, with its concentration.
    pub fn solutes(&self) -> impl Iterator<Item = (&'a Solute, Expr)> + use<'a> {
        self.flow.solutes.iter().zip((self.unknown_count()..).map(Expr::field))
    }

    /// The velocity on the `stored_faces`.
    pub fn velocity(&self) -> Vec<Expr> {
        let StateLayout { unknowns, solutes, faces, .. } = self.layout();
        (0..faces).map(|face| Expr::field(unknowns + solutes + face)).collect()
    }

    /// One component of the velocity at the centre of the cell, as the mean of its two faces.
    pub fn centred_velocity(&self, axis: usize) -> Expr {
        let velocity = self.velocity();
        0.5 * (self.face_value(&velocity, lower_side(axis)) + self.face_value(&velocity, Side::upper(axis)))
    }
}

#[cfg(test)]
mod tests {
    use super::super::test_grid::{CELL, TestGrid};
    use super::*;

    #[test]
    fn the_divergence_of_a_quadratic_velocity_is_exact() {
        // For u = (x², 3y), the faces of the cell give (1.5² − 1²)/0.5 + 3·(1 − 0.75)/0.25 = 2.5 + 3.
        let test = TestGrid::new(&[]);
        let grid = test.grid();
        let velocity = grid.sample_on_faces(&[test.x().sq(), 3.0 * test.y()]);
        test.assert_value(&grid.divergence(&velocity), CELL, 5.5);
    }

    #[test]
    fn fluid_enters_through_a_lower_side_only_if_it_is_open() {
        // u = 1 + x is 1.5 on the upper face of the first cell. A wall on its left gives (1.5 − 0)/0.5, and
        // an inflow gives (1.5 − 1)/0.5.
        for (side, expected) in [("flow.sides.left=no-slip", 3.0), ("flow.sides.left.velocity=[1, 0]", 1.0)] {
            let test = TestGrid::new(&[side]);
            let grid = test.grid();
            let velocity = grid.sample_on_faces(&[1.0 + test.x(), 0.0.into()]);
            test.assert_value(&grid.divergence(&velocity), [0, 3], expected);
        }
    }

    #[test]
    fn the_divergence_around_an_axis_counts_the_areas_of_the_rings() {
        // For the radial velocity u = r, (1/r)·∂(ru)/∂r is (1.5·1.5 − 1·1)/(1.25·0.5) = 2. A plane has 1.
        let test = TestGrid::new(&["flow.axisymmetric=true"]);
        let grid = test.grid();
        let velocity = grid.sample_on_faces(&[test.x(), 0.0.into()]);
        test.assert_value(&grid.divergence(&velocity), CELL, 2.0);
    }

    #[test]
    fn a_gradient_lies_on_the_upper_face_and_is_zero_at_a_wall() {
        // For p = x² + 4y, the gradient along x is (1.75² − 1.25²)/0.5 = 3, which is 2x on the face x = 1.5.
        let test = TestGrid::new(&[]);
        let grid = test.grid();
        let pressure = test.x().sq() + 4.0 * test.y();
        let gradient = |axis| grid.scaled_difference(&pressure, axis) / grid.spacing(axis);
        test.assert_value(&gradient(0), CELL, 3.0);
        test.assert_value(&gradient(1), CELL, 4.0);
        test.assert_value(&gradient(0), [7, 3], 0.0);
    }

    #[test]
    fn a_face_takes_the_mean_of_its_two_cells() {
        // x² is 0.5625, 1.5625 and 3.0625 in the cell before, in the cell itself, and in the cell after.
        let test = TestGrid::new(&[]);
        let value = test.x().sq();
        test.assert_value(&face_mean(&value, lower_side(0)), CELL, 1.0625);
        test.assert_value(&face_mean(&value, Side::upper(0)), CELL, 2.3125);
    }

    #[test]
    fn gross_flows_count_only_the_faces_that_run_their_way() {
        // The transport x along x brings 1 in on the left, and takes 1.5 out on the right. The transport −2
        // along y brings 2 in at the top, and takes 2 out at the bottom.
        let test = TestGrid::new(&[]);
        let grid = test.grid();
        let transports = grid.sample_on_faces(&[test.x(), (-2.0).into()]);
        test.assert_value(&grid.gross_inflow(|side| grid.face_value(&transports, side)), CELL, 3.0);
        test.assert_value(&grid.gross_outflow(|side| grid.face_value(&transports, side)), CELL, 3.5);
    }
}
