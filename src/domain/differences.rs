//! Turns the derivatives in a formula into finite differences of second order.
//!
//! With the spacing h, and with ½ marking a value on a face, the stencils along one axis are
//!
//! ```text
//! ∂f/∂x    →  (f₊½ − f₋½) / h
//! ∇·(a∇f)  →  (a₊½·(f₊₁ − f₀) + a₋½·(f₋₁ − f₀)) / h²
//! ∇f·∇g    →  ½·((f₊₁ − f₀)·(g₊₁ − g₀) + (f₋₁ − f₀)·(g₋₁ − g₀)) / h²
//! ```
//!
//! In the first two, f and a may be any formulas, and may hold derivatives themselves. Both cells of a face
//! use the same value on it. So what leaves one cell enters the next, at any depth of nesting.
//!
//! # Boundaries
//!
//! The devices mirror each field in a wall, so its difference across that wall is zero. For the Robin
//! condition f + ℓ·∂f/∂n = v, the ghost cell beyond the wall must exceed that mirror image by
//!
//! ```text
//! h/(ℓ + h/2)·(v − f₀)
//! ```
//!
//! The stencils add this *ghost excess* themselves. Across the edge of a mask every difference is zero too, and a
//! condition there adds the ghost excess h·|nₐ|/(ℓ + d)·(v − f₀), with the normal n and the distance d of `surfaces`.
//! For ℓ = 0, that is the symmetric stencil of Gibou, Fedkiw, Cheng and Kang (2002).

use std::cell::RefCell;
use std::collections::HashMap;

use super::{Domain, RobinCondition, Surface};
use crate::expr::{Binary, Expr, Leaf, Node, Unary, Variable};
use crate::grid::Side;

/// Where a formula is evaluated for a face on a wall with a Dirichlet or Robin condition.
#[derive(Clone, Copy)]
pub enum WallPoint {
    /// On the wall, which suits a value that is differenced, or a flux through the wall.
    OnWall,
    /// Halfway from the centre of the cell to the wall, which suits the conductivity over that stretch.
    Halfway,
}

impl WallPoint {
    /// The distance from the centre of the cell, in cells.
    fn distance(self) -> f64 {
        match self {
            Self::OnWall => 0.5,
            Self::Halfway => 0.25,
        }
    }
}

/// Discretises formulas on one domain.
pub struct Differences<'a> {
    domain: &'a Domain,
    /// The conditions that `Leaf::Partial` and `Leaf::GradDot` see in a cell. All other stencils see all the
    /// domain's conditions.
    gradient_conditions: &'a [RobinCondition],
    /// Whether the formulas are energies, whose variation will be taken.
    is_energy: bool,
    /// The results of `cell_mean`. Without them, nested derivatives would take exponential time.
    cache: RefCell<HashMap<Expr, Expr>>,
}

/// The conditions for the field with this index that may hold on a face: that of its side, and that of the mask.
fn conditions_on(
    conditions: &[RobinCondition],
    field: usize,
    face: Side,
) -> impl Iterator<Item = &RobinCondition> {
    let surfaces = [Surface::Side(face), Surface::Mask];
    conditions
        .iter()
        .filter(move |condition| condition.field == field && surfaces.contains(&condition.surface))
}

impl<'a> Differences<'a> {
    pub fn new(domain: &'a Domain) -> Self {
        Self {
            domain,
            gradient_conditions: &domain.robin_conditions,
            is_energy: false,
            cache: RefCell::default(),
        }
    }

    pub fn for_energy(domain: &'a Domain) -> Self {
        Self { gradient_conditions: &[], is_energy: true, ..Self::new(domain) }
    }

    /// Whether an operator node is a slope that is taken one-sidedly, like a `Leaf::Partial`. In an energy, a
    /// central difference would let a checkerboard cost nothing.
    fn is_one_sided(&self, part: &Expr) -> bool {
        self.is_energy && matches!(part.node(), Node::Unary(Unary::Derivative(_), f) if !f.has_slopes())
    }

    /// The distance to the centre of the cell across a face.
    fn spacing(&self, face: Side) -> Expr {
        self.domain.width(face.axis)
    }

    /// The faces of a cell along one axis, with the upper one first. An axis of one cell has none.
    fn faces_along(&self, axis: usize) -> impl Iterator<Item = Side> + use<> {
        self.domain.faces().filter(move |face| face.axis == axis)
    }

    /// The mean of a formula over a cell.
    ///
    /// A `Leaf::Partial` is a one-sided difference, and the formula is averaged over all choices of sides:
    /// one for each corner of the cell. For squares of slopes that agrees with the stencil of ∇f·∇f. Unlike a
    /// central difference, it also sees a checkerboard.
    pub fn cell_mean(&self, formula: &Expr) -> Expr {
        if let Some(known) = self.cache.borrow().get(formula) {
            return known.clone();
        }
        // Slopes inside an operator do not count, since the operator discretises its own arguments.
        let without_operators = formula.replace(|part| {
            part.is_operator()
                .then(|| if self.is_one_sided(part) { Leaf::Partial(0, 0).into() } else { Expr::field(0) })
        });
        let has_slopes = without_operators.has_leaf(|leaf| matches!(leaf, Leaf::Partial(..)));
        let corners = if has_slopes { 1 << self.domain.dimensions } else { 1 };

        let mean = (0..corners).map(|corner| self.at_corner(formula, corner)).sum::<Expr>() / corners as f64;
        self.cache.borrow_mut().insert(formula.clone(), mean.clone());
        mean
    }

    /// A formula with its slopes taken towards one corner of the cell. The slopes along axis i are forward
    /// differences, or backward ones if bit i of `corner` is set.
    pub fn at_corner(&self, formula: &Expr, corner: usize) -> Expr {
        formula.replace(|part| match *part.node() {
            Node::Leaf(Leaf::GradDot(i, j)) => Some(self.gradient_product(i, j)),
            Node::Leaf(Leaf::Partial(i, axis)) => {
                Some(match self.faces_along(axis).nth(corner >> axis & 1) {
                    Some(face) => self.one_sided_slope(i, face),
                    None => 0.0.into(),
                })
            }
            Node::Leaf(Leaf::Laplacian(i)) => Some(self.divergence(&1.0.into(), &Expr::field(i))),
            Node::Binary(Binary::DivGrad, ref a, ref f) => Some(self.divergence(a, f)),
            Node::Unary(Unary::Derivative(axis), ref f) if self.is_one_sided(part) => {
                let slope = |face| self.domain.is_off_wall(face) * self.slope_on_face(f, axis, face);
                Some(self.faces_along(axis).nth(corner >> axis & 1).map_or(0.0.into(), slope))
            }
            Node::Unary(Unary::Derivative(axis), ref f) => Some(self.central_derivative(f, axis)),
            _ => None,
        })
    }

    /// ∇fᵢ·∇fⱼ for the fields i and j.
    fn gradient_product(&self, i: usize, j: usize) -> Expr {
        let term = |face: Side| {
            let difference = |field| self.difference(&Expr::field(field), face, self.gradient_conditions);
            0.5 / self.spacing(face).sq() * (difference(i) * difference(j))
        };
        self.domain.faces().map(term).sum()
    }

    /// The derivative of a field along the axis of a face, from the difference across that face.
    fn one_sided_slope(&self, field: usize, face: Side) -> Expr {
        // At a wall with no condition the difference is zero anyway. But its variation would not be, as that
        // treats the mirror image as a value of its own.
        let has_condition = conditions_on(self.gradient_conditions, field, face)
            .any(|condition| condition.surface == face.into());
        let openness = if has_condition { 1.0.into() } else { self.domain.is_off_wall(face) };
        face.sign() / self.spacing(face)
            * openness
            * self.difference(&Expr::field(field), face, self.gradient_conditions)
    }

    /// The derivative of any formula along an axis, from its values on the two faces.
    fn central_derivative(&self, f: &Expr, axis: usize) -> Expr {
        let term = |face: Side| face.sign() / self.spacing(face) * self.on_face(f, face, WallPoint::OnWall);
        self.faces_along(axis).map(term).sum()
    }

    /// The derivative of a flux along its own axis.
    pub fn derivative_of_flux(&self, flux: &Expr, axis: usize) -> Expr {
        self.faces_along(axis)
            .map(|face| face.sign() / self.spacing(face) * self.flux_on_face(flux, face))
            .sum()
    }

    /// The value on a face of a flux along the face's axis. If the flux `has_slopes`, it is zero on any wall that
    /// holds none of its fields. Its slopes along the wall would otherwise drive it through.
    pub fn flux_on_face(&self, flux: &Expr, face: Side) -> Expr {
        let domain = self.domain;
        let on_face = self.on_face(flux, face, WallPoint::OnWall);
        if !flux.has_slopes() {
            return on_face;
        }
        let mut is_open = domain.if_neighbour_inside(face, domain.is_off_wall(face), 0.0);
        for variable in flux.variables() {
            for condition in conditions_on(&domain.robin_conditions, variable.index(), face) {
                is_open = is_open + domain.share_of_face(condition.surface, face) * &condition.patch;
            }
        }
        is_open.select(on_face, 0.0)
    }

    /// ∇·(a∇f).
    fn divergence(&self, a: &Expr, f: &Expr) -> Expr {
        self.domain.sum_of_inflows(|face| self.diffusive_inflow(a, f, face))
    }

    /// What the flux −a∇f brings into the cell through a face, per volume and times the cell's `radius`.
    pub fn diffusive_inflow(&self, a: &Expr, f: &Expr, face: Side) -> Expr {
        let conductivity = self.on_face(a, face, WallPoint::Halfway);
        self.domain.face_radius(face) * conductivity * self.difference(f, face, &self.domain.robin_conditions)
            / self.spacing(face).sq()
    }

    /// The value of a formula in the cell across a face, less its value in this cell. Beyond a wall, the
    /// formula is continued so that it meets the `conditions`.
    ///
    /// A formula with a derivative or a chemical potential in it has no difference across a wall. That is the
    /// second boundary condition, which an equation of fourth order needs.
    fn difference(&self, f: &Expr, face: Side, conditions: &[RobinCondition]) -> Expr {
        let mirrored = self.mirrored_difference(&self.cell_mean(f), face);
        if f.has_derivatives() {
            return self.domain.is_off_wall(face) * mirrored;
        }

        let excess = |variable| self.ghost_excess(variable, face, conditions);
        let on_wall = f.substitute_variables(|variable| Some(Expr::from(variable) + 0.5 * excess(variable)?));
        let has_potential = f.uses(|variable| matches!(variable, Variable::Potential(_)));
        if on_wall == *f || has_potential {
            mirrored
        } else if f.affine().is_some() {
            // An affine formula has the same combination of its fields' excesses, with no cancellation.
            mirrored + f.tangent(|leaf| leaf.variables().find_map(excess).unwrap_or(0.0.into()))
        } else {
            // Any other formula goes on along the straight line through its value on the wall.
            mirrored + 2.0 * (on_wall - f)
        }
    }

    /// The difference of a discretised value across a face, with no ghost excess. It is zero across the edge
    /// of the mask.
    fn mirrored_difference(&self, value: &Expr, face: Side) -> Expr {
        let neighbour = value.shifted(face.offset());
        // Both cells of a face subtract in the same order, so that they share the term.
        let (upper, lower) = if face.is_high { (&neighbour, value) } else { (value, &neighbour) };
        let difference = if upper == lower { 0.0.into() } else { (upper - lower).apply(Unary::Grouped) };
        self.domain.if_neighbour_inside(face, face.sign() * difference, 0.0)
    }

    /// The ghost excess of a variable across a face, or `None` if the variable has no condition on that side.
    /// The formula is zero in cells that do not touch the side.
    fn ghost_excess(&self, variable: Variable, face: Side, conditions: &[RobinCondition]) -> Option<Expr> {
        let excess = |condition: &RobinCondition| {
            let factor =
                self.spacing(face) / (condition.length + self.domain.wall_distance(condition.surface));
            factor
                * self.domain.share_of_face(condition.surface, face)
                * &condition.patch
                * (&condition.value - variable)
        };
        conditions_on(conditions, variable.index(), face).map(excess).reduce(|sum, excess| sum + excess)
    }

    /// The value of a formula on a face. It is the formula of the two cells' mean fields, and not the mean of
    /// the formula. That lets a degenerate mobility, which is zero in both cells, move a sharp interface.
    pub fn on_face(&self, formula: &Expr, face: Side, wall_point: WallPoint) -> Expr {
        let interpolated = |part: &Expr| self.interpolate_part(part, face, wall_point);

        // Coordinates cannot be averaged, as they jump where a periodic axis wraps round. So the formula is
        // evaluated with the coordinates of each cell in turn.
        let with_own_coordinates = formula.replace(interpolated);
        let with_neighbours_coordinates = formula.replace(|part| match part.node() {
            Node::Leaf(Leaf::Position(..)) => Some(part.shifted(face.offset())),
            _ => interpolated(part),
        });
        0.5 * (with_own_coordinates + with_neighbours_coordinates)
    }

    /// The value on a face of a field, a derivative or a noise. `None` for any other part of a formula.
    fn interpolate_part(&self, part: &Expr, face: Side, wall_point: WallPoint) -> Option<Expr> {
        let domain = self.domain;
        let field_slope = |field: usize, axis: usize| self.slope_on_face(&Expr::field(field), axis, face);
        match *part.node() {
            Node::Leaf(Leaf::Field(index, _)) => {
                let mean = domain.if_neighbour_inside(face, 0.5 * (part.shifted(face.offset()) + part), part);
                let excess = self.ghost_excess(Variable::from_index(index), face, &domain.robin_conditions);
                Some(mean + wall_point.distance() * excess.unwrap_or(0.0.into()))
            }
            Node::Leaf(Leaf::Noise(..)) => {
                // A cell's random number belongs to its upper face.
                let noise = if face.is_high { part.clone() } else { part.shifted(face.offset()) };
                Some(domain.face_aperture(face) * noise)
            }
            Node::Leaf(Leaf::Partial(i, axis)) => Some(field_slope(i, axis)),
            Node::Unary(Unary::Derivative(axis), ref f) => Some(self.slope_on_face(f, axis, face)),
            Node::Leaf(Leaf::GradDot(i, j)) => {
                Some((0..domain.dimensions).map(|axis| field_slope(i, axis) * field_slope(j, axis)).sum())
            }
            Node::Leaf(Leaf::Laplacian(_)) | Node::Binary(Binary::DivGrad, ..) => {
                Some(self.face_mean_of_derivative(part, face))
            }
            _ => None,
        }
    }

    /// The derivative of a formula along any axis, on a face.
    fn slope_on_face(&self, f: &Expr, axis: usize, face: Side) -> Expr {
        if axis == face.axis {
            face.sign() / self.spacing(face) * self.difference(f, face, &self.domain.robin_conditions)
        } else {
            self.face_mean_of_derivative(&f.apply(Unary::Derivative(axis)), face)
        }
    }

    /// The mean of a derivative over the two cells of a face. At a wall it is the cell's own value.
    fn face_mean_of_derivative(&self, derivative: &Expr, face: Side) -> Expr {
        let here = self.cell_mean(derivative);
        &here + 0.5 * self.domain.is_off_wall(face) * self.mirrored_difference(&here, face)
    }
}
