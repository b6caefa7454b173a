//! Energies, their variations, and fluxes, as expressions in cell values at offsets.

use super::Domain;
use super::differences::Differences;
use crate::expr::{Expr, Leaf};
use crate::grid::{Boundary, Side};

impl Domain {
    fn differences(&self) -> Differences<'_> {
        Differences::new(self, &self.held)
    }

    /// Brings a density into one of two forms: linear in the `GradDot`s with no `Slope`, or with no `GradDot`.
    pub fn canonical(&self, density: &Expr) -> Expr {
        let density = density.without(|leaf| matches!(leaf, Leaf::Slope(_, axis) if axis >= self.dimensions));
        let is_general = |leaf| match leaf {
            Leaf::GradDot(..) => density.derivative(leaf).has_derivatives(),
            _ => matches!(leaf, Leaf::Slope(..)),
        };
        if !density.has(is_general) {
            return density;
        }
        density.substitute(|leaf| {
            let Leaf::GradDot(i, j) = leaf else { return None };
            Some(
                (0..self.dimensions)
                    .map(|axis| Expr::from(Leaf::Slope(i, axis)) * Leaf::Slope(j, axis))
                    .sum(),
            )
        })
    }

    /// The mean of a formula over one cell.
    pub fn discretise(&self, formula: &Expr) -> Expr {
        self.inside(self.differences().in_cell(formula))
    }

    /// The same with each slope taken forwards, which is cheaper.
    pub fn estimate(&self, formula: &Expr) -> Expr {
        self.inside(self.differences().at_corner(formula, 0))
    }

    /// Its gradients ignore held values, as an energy has terms of its own for the last half cell before a wall.
    pub fn discretise_energy(&self, density: &Expr) -> Expr {
        self.inside(Differences::new(self, &[]).in_cell(density))
    }

    /// The exact derivative of the summed cell energies with respect to one cell's value of a field.
    /// It holds beside a wall too, where the ghost cells continue the field evenly.
    pub fn variation(&self, density: &Expr, field: usize) -> Expr {
        self.variation_by(density, field, Expr::derivative)
    }

    /// As `variation`, with another kind of derivative.
    pub fn variation_by(
        &self,
        density: &Expr,
        field: usize,
        derivative: impl Fn(&Expr, Leaf) -> Expr,
    ) -> Expr {
        let energy = self.radius() * self.discretise_energy(density);
        let contribution = |leaf| match leaf {
            Leaf::Field(index, offset) if index == field => {
                Some(derivative(&energy, leaf).shifted(offset.map(|d| -d)))
            }
            _ => None,
        };
        energy.leaves().into_iter().filter_map(contribution).sum::<Expr>().simplified() / self.radius()
    }

    /// The rate in a cell, from what enters through each face. That counts per volume, and times the `radius`.
    pub fn sum_of_inflows(&self, inflow: impl Fn(Side) -> Expr) -> Expr {
        self.inside(self.faces().map(inflow).sum::<Expr>().simplified() / self.radius())
    }

    /// What leaves a cell less what enters it, times the `radius`. `transports` has what goes through the upper face along
    /// each axis, and nothing crosses a wall.
    pub fn net_outflow(&self, transports: &[Expr]) -> Expr {
        let along = |(axis, upper): (usize, &Expr)| {
            let lower = Side { axis, is_high: false };
            let entering = upper.shifted(lower.offset());
            match self.axes[axis].boundary {
                Boundary::Periodic => upper - entering,
                Boundary::NoFlux => upper - self.touches(lower).select(0.0, entering),
            }
        };
        self.fineness() * transports.iter().enumerate().map(along).sum::<Expr>()
    }

    /// The `conductance` of ∇², with lengths counted in cells along x.
    pub fn unit_conductance(&self, axis: usize) -> Expr {
        self.conductance(&self.axes[0].spacing().powi(2).into(), axis)
    }

    /// What goes down the gradient of a potential q through the upper face along each axis. Its `net_outflow` is the
    /// `radius` times −∇²q, with lengths counted in cells along x.
    pub fn transports_down(&self, potential: &Expr) -> Vec<Expr> {
        let along = |axis: usize| {
            let fall = potential - potential.shifted(Side::upper(axis).offset());
            self.unit_conductance(axis) * self.fineness() * fall
        };
        (0..self.dimensions).map(along).collect()
    }

    /// What m∇f brings through a face.
    pub fn inflow(&self, m: &Expr, f: &Expr, face: Side) -> Expr {
        self.differences().inflow(m, f, face)
    }

    /// What a flux along the face's axis brings through it.
    pub fn inflow_of_current(&self, current: &Expr, face: Side) -> Expr {
        -face.sign() / self.width(face.axis)
            * self.face_radius(face)
            * self.differences().on_face(current, face, 0.5)
    }

    /// The factor of the difference across a cell's upper face along an axis, in `inflow`, if the cell were of the finest level.
    pub fn conductance(&self, m: &Expr, axis: usize) -> Expr {
        let face = Side::upper(axis);
        f64::from(self.axes[axis].cells > 1) * self.face_radius(face) * self.passage(face)
            / self.axes[axis].spacing().powi(2)
            * self.differences().on_face(m, face, 0.25)
    }

    /// The factor of a field's own value in all that m∇f takes to its held values, like `conductance`.
    pub fn conductance_to_walls(&self, m: impl Fn(usize) -> Expr, field: usize) -> Expr {
        let own = self.held.iter().filter(|held| held.field == field);
        let through = own.map(|held| {
            let m = self.differences().on_face(&m(held.side.axis), held.side, 0.25);
            self.contact(held.side, held.length) * &held.patch * m
        });
        self.weighted(through.sum::<Expr>())
    }
}
