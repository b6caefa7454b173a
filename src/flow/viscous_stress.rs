//! The viscous force on a component of the velocity, and the random force that balances it at a temperature.
//!
//! The force is the divergence of the stress
//!
//! ```text
//! τᵢⱼ = η·(∂uᵢ/∂xⱼ + ∂uⱼ/∂xᵢ)
//! ```
//!
//! where η is the dynamic viscosity. We sum the stress over the sides of the component's control volume. For
//! the component u along x, that volume reaches from the centre ● of one cell to the centre of the next:
//!
//! ```text
//!        v ───── τxy ───── v
//!        │                 │
//!   τxx  ●        u        ●  τxx
//!        │                 │
//!        v ───── τxy ───── v
//! ```
//!
//! The normal stress τxx = 2η·∂u/∂x lies at the centres of the cells, where η is known. The shear stress τxy
//! lies on their edges, and takes the mean η of the four cells around the edge. On the staggered grid, each
//! derivative is a difference of the two nearest velocities.
//!
//! Around an axis of symmetry, the hoop stress adds −2η·u/r² to the radial force, where r is the radius.

use super::VelocityCondition;
use super::properties::ViscosityMean;
use super::staggered_grid::{StaggeredGrid, face_mean, forward_difference, lower_side, neighbour};
use crate::expr::Expr;
use crate::grid::Side;
use crate::system::thermal_noise;

/// The first stream of random numbers for the stresses. The lower streams are for the unknowns' own noise.
const FIRST_STRESS_STREAM: usize = 64;

/// The viscous force on one component, with the coefficients of the operator L that `momentum` treats
/// implicitly. L is the part of the force that the component exerts on itself.
pub struct ViscousTerms {
    /// ∇·τ times the control volume.
    pub force: Expr,
    /// The conductance to the next face along each axis. It is zero if the velocity there is no unknown.
    pub conductances: Vec<Expr>,
    /// The sum of the conductances to velocities that a boundary or the mask fixes.
    pub wall_conductance: Expr,
    /// The factor of −u in the hoop force. It is zero except for a radial component.
    pub hoop_coefficient: Expr,
}

/// The operator by which a component of the velocity acts on itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ImplicitViscosity {
    /// Its own terms in the stress, in which the derivative along its own axis counts twice.
    Stress,
    /// The Laplacian. For a constant viscosity and a velocity with no divergence, that is the whole force.
    /// It lets a component leave through an outflow with no normal gradient.
    Laplacian,
}

/// A component of the velocity across one side of its control volume.
struct Adjacent {
    /// The velocity on the next face, or a ghost value if that face is beyond a wall.
    velocity: Expr,
    /// How many times the side's conductance ties the component to a fixed velocity. It is 0 for a free
    /// neighbour, 1 for a fixed velocity a whole cell away, and 2 for a wall half a cell away.
    wall_weight: Expr,
}

impl StaggeredGrid<'_> {
    /// The component along `axis` of the velocity that is given on a side of the box, at the place where that
    /// component is stored. `None` if the component crosses the side, or if the side has no given velocity.
    pub fn tangential_boundary_velocity(&self, side: Side, axis: usize) -> Option<Expr> {
        match &self.boundary(side)?.velocity {
            VelocityCondition::Given(velocity) if axis != side.axis => {
                Some(self.domain.at_face(&velocity[axis], Side::upper(axis)))
            }
            _ => None,
        }
    }

    /// The viscous terms of the component along `axis`, given the `velocity` on the stored faces and the
    /// `viscosity` in the cell.
    pub fn viscous_terms(
        &self,
        axis: usize,
        velocity: &[Expr],
        viscosity: &Expr,
        mean: ViscosityMean,
    ) -> ViscousTerms {
        self.terms_of(ImplicitViscosity::Stress, axis, velocity, viscosity, mean)
    }

    /// The coefficients of an operator with a constant viscosity. The force is that of a fluid at rest.
    pub fn constant_viscous_terms(
        &self,
        axis: usize,
        viscosity: f64,
        operator: ImplicitViscosity,
    ) -> ViscousTerms {
        let at_rest = vec![Expr::from(0.0); self.layout().faces];
        self.terms_of(operator, axis, &at_rest, &viscosity.into(), ViscosityMean::Arithmetic)
    }

    fn terms_of(
        &self,
        operator: ImplicitViscosity,
        axis: usize,
        velocity: &[Expr],
        viscosity: &Expr,
        mean: ViscosityMean,
    ) -> ViscousTerms {
        let component = &velocity[axis];
        let normal_viscosity = match operator {
            ImplicitViscosity::Stress => 2.0 * viscosity,
            ImplicitViscosity::Laplacian => viscosity.clone(),
        };
        let hoop_coefficient = self.hoop_coefficient(axis, &normal_viscosity);
        // A second difference on an adaptive grid needs the factor of a difference twice.
        let fineness_squared = self.domain.inverse_scale().sq();

        let mut force = -(&hoop_coefficient * component);
        let mut wall_conductance = Expr::from(0.0);
        let mut conductances = Vec::new();
        for side in self.sides() {
            let area = self.control_volume_area(axis, side);
            let side_viscosity = match side {
                _ if side.axis != axis => self.edge_viscosity(axis, side, viscosity, mean),
                Side { is_high: true, .. } => neighbour(&normal_viscosity, side),
                _ => normal_viscosity.clone(),
            };
            let conductance = &area * &side_viscosity / self.spacing(side.axis);
            let adjacent = self.adjacent(axis, side, velocity);

            // The two terms of the stress: η·∂uᵢ/∂xⱼ, and η·∂uⱼ/∂xᵢ. In a normal stress they are equal, and
            // `normal_viscosity` has counted both.
            let direct = &conductance * (adjacent.velocity - component);
            let transposed = if side.axis == axis {
                Expr::from(0.0)
            } else {
                let difference = forward_difference(&self.face_value(velocity, side), axis);
                area * side_viscosity * (side.sign() / self.spacing(axis) * difference)
            };
            force = force + &fineness_squared * (direct + transposed);

            let mut wall_weight = adjacent.wall_weight.clone();
            if operator == ImplicitViscosity::Laplacian
                && side.axis == axis
                && self.outflow_sides().any(|open| open == side)
            {
                wall_weight = wall_weight - self.adjacent_without_mask(axis, side, velocity).wall_weight;
            }
            wall_conductance = wall_conductance + &fineness_squared * &conductance * wall_weight;
            if side.is_high {
                let is_cut_off = self.if_at_boundary(side, 1.0, 0.0).max(adjacent.wall_weight).min(1.0);
                conductances.push(conductance * (1.0 - is_cut_off));
            }
        }
        ViscousTerms { force, conductances, wall_conductance, hoop_coefficient }
    }

    /// 2η/r² times the control volume, for the radial component around an axis of symmetry.
    fn hoop_coefficient(&self, axis: usize, normal_viscosity: &Expr) -> Expr {
        if !self.domain.is_radial() || axis != 0 {
            return 0.0.into();
        }
        let face = Side::upper(axis);
        1.0 / self.spacing(0).powi(2) * face_mean(normal_viscosity, face) / self.domain.face_radius(face)
    }

    /// The mean η around the edge on which the shear stress of one side of the control volume lies.
    fn edge_viscosity(&self, axis: usize, side: Side, viscosity: &Expr, mean: ViscosityMean) -> Expr {
        let face = Side::upper(axis);
        let edge_mean = |value: &Expr| face_mean(&self.masked_face_mean(value, side), face);
        match mean {
            ViscosityMean::Arithmetic => edge_mean(viscosity),
            ViscosityMean::Harmonic => 1.0 / edge_mean(&(1.0 / viscosity)),
        }
    }

    /// The component along `axis` across one side of its control volume, with the conditions of the box and
    /// of the mask.
    fn adjacent(&self, axis: usize, side: Side, velocity: &[Expr]) -> Adjacent {
        let face = Side::upper(axis);
        let in_box = self.adjacent_without_mask(axis, side, velocity);

        // A face that the mask closes has the velocity zero, and is a whole cell away.
        let is_closed = 1.0 - neighbour(&self.mask_aperture(face), side);
        // If both cells of that face are outside, the mask's edge runs along the whole side, only half a cell
        // away. The ghost value −u then puts the velocity zero on that edge.
        let is_along_edge = if side.axis == axis {
            Expr::from(0.0)
        } else {
            let is_outside = 1.0 - neighbour(&self.domain.masked(1.0), side);
            &is_outside * neighbour(&is_outside, face)
        };
        Adjacent {
            velocity: in_box.velocity - &is_along_edge * &velocity[axis],
            wall_weight: in_box.wall_weight + is_closed + is_along_edge,
        }
    }

    fn adjacent_without_mask(&self, axis: usize, side: Side, velocity: &[Expr]) -> Adjacent {
        let component = &velocity[axis];
        let next = neighbour(component, side);
        let touches_boundary = self.if_at_boundary(side, 1.0, 0.0);

        if let Some(wall_velocity) = self.tangential_boundary_velocity(side, axis) {
            // No slip: the mean of the component and its ghost value is the velocity of the wall.
            let ghost = 2.0 * wall_velocity - component;
            Adjacent { velocity: self.if_at_boundary(side, ghost, next), wall_weight: 2.0 * touches_boundary }
        } else if side.axis != axis {
            // At a free-slip wall or an outflow, `next` is the component itself, so it has no gradient there.
            Adjacent { velocity: next, wall_weight: 0.0.into() }
        } else if side.is_high {
            // Along the component's own axis, the last free face has the boundary face as its neighbour.
            Adjacent { velocity: next, wall_weight: neighbour(&touches_boundary, side) }
        } else {
            Adjacent { velocity: self.face_value(velocity, side), wall_weight: touches_boundary }
        }
    }

    /// The force of thermal fluctuations on the component along `axis`: the divergence of a random stress.
    ///
    /// That stress is symmetric, and lies where the viscous stress does. To balance the dissipation, its
    /// size is `noise_size`·√(2η) on the diagonal, and `noise_size`·√η off it. `noise_size` is that of white
    /// noise whose strength is twice the temperature.
    pub fn thermal_force(&self, axis: usize, viscosity: &Expr, noise_size: &Expr, seed: u64) -> Expr {
        let face = Side::upper(axis);
        let derivative_along = |other_axis: usize| {
            // The entries ij and ji draw the same numbers.
            let noise = thermal_noise(seed, FIRST_STRESS_STREAM + axis.min(other_axis), axis.max(other_axis));
            let difference = if other_axis == axis {
                forward_difference(&((2.0 * viscosity).sqrt() * noise), axis)
            } else {
                // An edge on a wall or on the mask has no random stress.
                let side = Side::upper(other_axis);
                let aperture = self.domain.face_aperture(side);
                let is_interior_edge = &aperture * neighbour(&aperture, face);
                let shear = is_interior_edge * face_mean(&face_mean(viscosity, side), face).sqrt() * noise;
                &shear - neighbour(&shear, lower_side(other_axis))
            };
            difference / self.spacing(other_axis)
        };
        noise_size * self.axes().map(derivative_along).sum::<Expr>()
    }
}

#[cfg(test)]
mod tests {
    use super::super::test_grid::{CELL, TestGrid};
    use super::*;

    /// The viscous terms of the component along x, for a velocity and a viscosity that are formulas.
    fn terms(test: &TestGrid, velocity: [Expr; 2], viscosity: Expr, mean: ViscosityMean) -> ViscousTerms {
        let grid = test.grid();
        grid.viscous_terms(0, &grid.sample_on_faces(&velocity), &viscosity, mean)
    }

    #[test]
    fn shear_and_normal_stresses_are_exact_for_quadratic_velocities() {
        let test = TestGrid::new(&[]);
        let force = |velocity| terms(&test, velocity, 3.0.into(), ViscosityMean::Arithmetic).force;

        // For u = y², only the shear stress acts: ∂(η·2y)/∂y = 2η = 6.
        test.assert_value(&force([test.y().sq(), 0.0.into()]), CELL, 6.0);
        // For u = x², only the normal stress acts: ∂(2η·2x)/∂x = 4η = 12.
        test.assert_value(&force([test.x().sq(), 0.0.into()]), CELL, 12.0);
    }

    #[test]
    fn a_rigid_rotation_feels_no_force_where_the_viscosity_varies() {
        // For u = (−y, x) the shear stress is η·(−1 + 1) = 0. With η = 1 + y, the term η·∂u/∂y alone would
        // give the force −1.
        let test = TestGrid::new(&[]);
        let rotation = terms(&test, [-test.y(), test.x()], 1.0 + test.y(), ViscosityMean::Arithmetic);
        test.assert_value(&rotation.force, CELL, 0.0);
    }

    #[test]
    fn an_edge_between_two_layers_takes_the_chosen_mean_of_their_viscosities() {
        // η is 1 below y = 1 and 3 above it, and u = y has the slope 1. So the stress is 1 on the lower side
        // of the control volume. On the upper side it is (1 + 3)/2 = 2, or 2/(1 + 1/3) = 1.5. The force is
        // the difference over the spacing 0.25.
        let test = TestGrid::new(&[]);
        for (mean, expected) in [(ViscosityMean::Arithmetic, 4.0), (ViscosityMean::Harmonic, 2.0)] {
            let viscosity = test.y().less_than(1.0).select(1.0, 3.0);
            test.assert_value(&terms(&test, [test.y(), 0.0.into()], viscosity, mean).force, CELL, expected);
        }
    }

    #[test]
    fn a_no_slip_wall_drags_from_half_a_cell_away_and_a_free_slip_wall_does_not() {
        // The uniform flow u = 1 falls to zero within 0.125, so the stress on the wall is 3·1/0.125 = 24.
        // Over the cell's height of 0.25, that is the force −96. The implicit operator must have the same
        // factor.
        for (side, drag) in [("flow.sides.bottom=no-slip", 96.0), ("flow.sides.bottom=free-slip", 0.0)] {
            let test = TestGrid::new(&[side]);
            let uniform = terms(&test, [1.0.into(), 0.0.into()], 3.0.into(), ViscosityMean::Arithmetic);
            test.assert_value(&uniform.force, [2, 0], -drag);
            test.assert_value(&uniform.wall_conductance, [2, 0], drag);
        }
    }
}
