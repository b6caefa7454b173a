//! Gradient, divergence and variation, as expressions in cell values at offsets.

use super::{Derivatives, Grid};
use crate::expr::{Expr, Leaf, Offset, Unary};

/// |∇f|² for a pointwise function of the fields, by the chain rule.
pub fn grad2(f: &Expr) -> Expr {
    let slope = |leaf| match leaf {
        Leaf::Field(index, _) => Some((index, f.derivative(leaf))),
        _ => None,
    };
    let slopes: Vec<(usize, Expr)> = f.leaves().into_iter().filter_map(slope).collect();
    let pairs = slopes.iter().flat_map(|a| slopes.iter().map(move |b| (a, b)));
    pairs.map(|((i, a), (j, b))| a * b * Leaf::GradDot(*i.min(j), *i.max(j))).sum()
}

/// One face of a cell.
struct Face {
    towards: Offset,
    spacing: f64,
}

impl Face {
    fn difference(&self, f: &Expr) -> Expr {
        f.shifted(self.towards) - f
    }

    /// A coefficient at the mean of the two cells' fields. Averaging the fields, not the coefficient,
    /// lets a degenerate mobility move a sharp interface. Coordinates cannot be averaged, as they jump
    /// where a periodic axis wraps.
    fn interpolate(&self, coefficient: &Expr) -> Expr {
        let across = |leaf| Expr::from(leaf).shifted(self.towards);
        let near = coefficient
            .substitute(|leaf| matches!(leaf, Leaf::Field(..)).then(|| 0.5 * (across(leaf) + leaf)));
        let far = near.substitute(|leaf| matches!(leaf, Leaf::Position(..)).then(|| across(leaf)));
        0.5 * (near + far)
    }
}

impl Grid {
    fn faces(&self) -> impl Iterator<Item = Face> {
        let resolved = (0..3).filter(|&axis| self.axes[axis].cells > 1);
        resolved.flat_map(move |axis| {
            [1, -1].map(|side| Face {
                towards: std::array::from_fn(|i| if i == axis { side } else { 0 }),
                spacing: self.axes[axis].spacing(),
            })
        })
    }

    /// The energy of one cell. It takes half of the squared difference across each of its faces.
    pub fn discretise(&self, density: &Expr) -> Expr {
        density.substitute(|leaf| {
            let Leaf::GradDot(i, j) = leaf else { return None };
            let product = |face: &Face| face.difference(&Expr::field(i)) * face.difference(&Expr::field(j));
            Some(self.faces().map(|face| 0.5 / face.spacing.powi(2) * product(&face)).sum())
        })
    }

    /// The exact derivative of the summed cell energies with respect to one cell's value of a field.
    /// It holds beside a wall too, where the ghost cells continue the field evenly.
    pub fn variation(&self, density: &Expr, field: usize) -> Expr {
        let energy = self.discretise(density);
        let contribution = |leaf| match leaf {
            Leaf::Field(index, offset) if index == field => {
                Some(energy.derivative(leaf).shifted(offset.map(|d| -d)))
            }
            _ => None,
        };
        energy.leaves().into_iter().filter_map(contribution).sum::<Expr>().simplified()
    }

    /// ∇·(m∇f) from fluxes on the faces, so that what leaves one cell enters the next.
    pub fn divergence_of_flux(&self, m: &Expr, f: &Expr) -> Expr {
        let flux = |face: Face| face.interpolate(m) * face.difference(f) / face.spacing.powi(2);
        self.faces().map(flux).sum::<Expr>().simplified()
    }

    /// The eigenvalue of −∇² for a mode, with lengths counted in `unit`s.
    pub fn wavenumber_squared(&self, derivatives: Derivatives, unit: f64) -> Expr {
        let along = |axis: usize| {
            let phase = Expr::from(Leaf::Position(axis, 0));
            let per_cell = match derivatives {
                Derivatives::Spectral => phase,
                Derivatives::Stencil => 2.0 * (0.5 * phase).apply(Unary::Sin),
            };
            (per_cell * (unit / self.axes[axis].spacing())).sq()
        };
        (0..self.dimensions).map(along).sum()
    }
}
