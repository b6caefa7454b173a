//! Discrete energies, their variations, and fluxes, as formulas in the values of nearby cells.
//!
//! The chemical potential is not a discretised δF/δφ. The energy is discretised first, and then
//! differentiated exactly:
//!
//! ```text
//! F = Σⱼ Vⱼ·eⱼ           μᵢ = (1/Vᵢ)·∂F/∂φᵢ
//! ```
//!
//! Vⱼ is the volume of cell j, eⱼ its discrete energy density, and φᵢ the field in cell i. So the discrete
//! equations are a true gradient flow of the energy that a run reports.
//!
//! Diffusion is written with a *conductance* for each face: the factor c in the transfer c·(f_across − f).

use super::Domain;
use super::differences::{Differences, WallPoint};
use crate::expr::{Binary, Expr, Leaf, Node, Unary};
use crate::grid::{Boundary, Side};

impl Domain {
    fn differences(&self) -> Differences<'_> {
        Differences::new(self)
    }

    /// Brings an energy density into one of two forms: linear in the `Leaf::GradDot`s with no
    /// `Leaf::Partial`, or else with every `GradDot` written out in slopes. Slopes along absent axes become
    /// zero.
    pub fn canonical(&self, density: &Expr) -> Expr {
        let density =
            density.with_zero_for(|leaf| matches!(leaf, Leaf::Partial(_, axis) if axis >= self.dimensions));
        let needs_slopes = |leaf| match leaf {
            Leaf::GradDot(..) => density.derivative(leaf).has_derivatives(),
            Leaf::Partial(..) => true,
            _ => false,
        };
        if density.has_leaf(needs_slopes) { self.in_slopes(&density) } else { density }
    }

    /// Writes each `Leaf::GradDot` of a formula out in slopes.
    pub fn in_slopes(&self, density: &Expr) -> Expr {
        density.substitute(|leaf| {
            let Leaf::GradDot(i, j) = leaf else { return None };
            let product = |axis| Expr::from(Leaf::Partial(i, axis)) * Leaf::Partial(j, axis);
            Some((0..self.dimensions).map(product).sum())
        })
    }

    /// The mean of a formula over one cell, with differences in place of its derivatives.
    pub fn discretise(&self, formula: &Expr) -> Expr {
        self.masked(self.differences().cell_mean(formula))
    }

    /// `discretise` for a term of a rate. In a divergence that is typed out, as in `dx(dx(c) + 0.4*dy(c))`, the
    /// flux is zero on each wall that holds none of its fields.
    pub fn discretise_rate(&self, term: &Expr) -> Expr {
        let differences = self.differences();
        // Only a derivative in which the rate is linear is a divergence. In a curvature, say, it is none.
        let is_coefficient = |factor: &Expr| !factor.has_derivatives();
        let with_divergences = term.replace(|part| match part.node() {
            Node::Unary(Unary::Derivative(axis), flux) if flux.has_slopes() => {
                Some(differences.derivative_of_flux(flux, *axis))
            }
            Node::Unary(Unary::Neg, _) | Node::Binary(Binary::Add | Binary::Sub, ..) => None,
            Node::Binary(Binary::Mul, a, b) if is_coefficient(a) || is_coefficient(b) => None,
            Node::Binary(Binary::Div, _, factor) | Node::Select(factor, ..) if is_coefficient(factor) => None,
            _ => Some(part.clone()),
        });
        self.masked(differences.cell_mean(&with_divergences))
    }

    /// A cheaper `discretise`, which takes each slope as a forward difference and does not average.
    pub fn discretise_one_sided(&self, formula: &Expr) -> Expr {
        self.masked(self.differences().at_corner(formula, 0))
    }

    /// `discretise` for an energy density. Its gradients ignore Dirichlet and Robin conditions, since an
    /// energy has terms of its own for the last half cell before a wall (see `system::walls`).
    pub fn discretise_energy(&self, density: &Expr) -> Expr {
        self.masked(Differences::for_energy(self).cell_mean(density))
    }

    /// The chemical potential μ of a field: the exact derivative of the summed cell energies with respect to
    /// one cell's value. It is exact beside a wall too, where the ghost cells mirror the field.
    pub fn variation(&self, density: &Expr, field: usize) -> Expr {
        self.variation_by(density, field, Expr::derivative)
    }

    /// As `variation`, with another kind of `derivative`, such as a secant.
    pub fn variation_by(
        &self,
        density: &Expr,
        field: usize,
        derivative: impl Fn(&Expr, Leaf) -> Expr,
    ) -> Expr {
        let cell_energy = self.radius() * self.discretise_energy(density);
        // If a cell's energy uses the field at some offset, then the cell at the opposite offset uses this
        // cell's value in the same way.
        let contribution = |leaf| match leaf {
            Leaf::Field(index, offset) if index == field => {
                Some(derivative(&cell_energy, leaf).shifted(offset.map(|cells| -cells)))
            }
            _ => None,
        };
        cell_energy.leaves().into_iter().filter_map(contribution).sum::<Expr>().simplified() / self.radius()
    }

    /// The rate of change in a cell, from what enters through each face. Each `diffusive_inflow` counts per
    /// volume, and times the cell's `radius`.
    pub fn sum_of_inflows(&self, inflow: impl Fn(Side) -> Expr) -> Expr {
        self.masked(self.faces().map(inflow).sum::<Expr>().simplified() / self.radius())
    }

    /// The value on a cell's lower face along an axis, where each cell stores the value on its `upper` face.
    /// No cell stores the face on the lower side of the box, which gets `on_boundary` unless it is periodic.
    pub fn on_lower_face(&self, upper: &Expr, axis: usize, on_boundary: Expr) -> Expr {
        let face = Side { axis, is_high: false };
        let from_neighbour = upper.shifted(face.offset());
        match self.axes[axis].boundary {
            Boundary::Periodic => from_neighbour,
            Boundary::NoFlux => self.touches(face).select(on_boundary, from_neighbour),
        }
    }

    /// What leaves a cell less what enters it, per volume and times the `radius`. `transports` has what goes
    /// through the upper face along each axis. Nothing crosses a lower wall.
    pub fn net_outflow(&self, transports: &[Expr]) -> Expr {
        self.net_outflow_with_boundary(transports, |_| 0.0.into())
    }

    /// As `net_outflow`, where `through_boundary` gives what enters through the lower side of the box along
    /// an axis.
    pub fn net_outflow_with_boundary(
        &self,
        transports: &[Expr],
        through_boundary: impl Fn(usize) -> Expr,
    ) -> Expr {
        let along =
            |(axis, upper): (usize, &Expr)| upper - self.on_lower_face(upper, axis, through_boundary(axis));
        self.inverse_scale() * transports.iter().enumerate().map(along).sum::<Expr>()
    }

    /// The `conductance` of the plain Laplacian, with lengths counted in cells along x.
    pub fn unit_conductance(&self, axis: usize) -> Expr {
        self.conductance(&self.axes[0].spacing().powi(2).into(), axis)
    }

    /// What goes down the gradient of a potential q, through the upper face along each axis. The
    /// `net_outflow` of the result is the `radius` times −∇²q, with lengths counted in cells along x.
    pub fn gradient_transports(&self, potential: &Expr) -> Vec<Expr> {
        let along = |axis: usize| {
            let drop = potential - potential.shifted(Side::upper(axis).offset());
            self.unit_conductance(axis) * self.inverse_scale() * drop
        };
        (0..self.dimensions).map(along).collect()
    }

    /// What the flux −`mobility`·∇`potential` brings in through a face, as `sum_of_inflows` takes it.
    pub fn diffusive_inflow(&self, mobility: &Expr, potential: &Expr, face: Side) -> Expr {
        self.differences().diffusive_inflow(mobility, potential, face)
    }

    /// What a flux along a face's axis brings in through that face, as `sum_of_inflows` takes it.
    pub fn inflow_of_flux(&self, flux: &Expr, face: Side) -> Expr {
        let on_face = self.differences().flux_on_face(flux, face);
        -face.sign() / self.width(face.axis) * self.face_radius(face) * on_face
    }

    /// The conductance of a cell's upper face along an axis: the factor of the difference across that face in
    /// `diffusive_inflow`. On an adaptive grid, it is the value that a cell of the finest level would have.
    pub fn conductance(&self, mobility: &Expr, axis: usize) -> Expr {
        if self.axes[axis].cells <= 1 {
            return 0.0.into();
        }
        let face = Side::upper(axis);
        let on_face = self.differences().on_face(mobility, face, WallPoint::Halfway);
        self.face_radius(face) * self.face_aperture(face) / self.axes[axis].spacing().powi(2) * on_face
    }

    /// The sum of a cell's conductances to the walls on which a field has a Dirichlet or Robin condition.
    /// `mobility` gives the mobility along an axis.
    pub fn conductance_to_walls(&self, mobility: impl Fn(usize) -> Expr, field: usize) -> Expr {
        let conditions = self.robin_conditions.iter().filter(|condition| condition.field == field);
        let conductances = conditions.flat_map(|condition| {
            let surface = condition.surface;
            let mobility = &mobility;
            self.faces_on(surface).into_iter().map(move |face| {
                let on_face = self.differences().on_face(&mobility(face.axis), face, WallPoint::Halfway);
                self.area_through(surface, face) / (condition.length + self.wall_distance(surface))
                    * &condition.patch
                    * on_face
            })
        });
        self.weighted(conductances.sum::<Expr>())
    }
}
