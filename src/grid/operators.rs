//! Gradient, divergence and variation, as expressions in cell values at offsets.

use super::{Boundary, Derivatives, Grid, Side};
use crate::expr::{Expr, Leaf, Offset, Unary};

/// One face of a cell.
struct Face {
    axis: usize,
    boundary: Boundary,
    is_masked: bool,
    towards: Offset,
    spacing: f64,
}

impl Face {
    fn side(&self) -> Side {
        Side { axis: self.axis, is_high: self.towards[self.axis] > 0 }
    }

    fn difference(&self, f: &Expr) -> Expr {
        let difference = f.shifted(self.towards) - f;
        if self.is_masked {
            Expr::from(Leaf::Inside(self.towards)).select(difference, 0.0)
        } else {
            difference
        }
    }

    /// 0 at a wall, where the cell across is the cell itself, and else 1.
    fn openness(&self) -> Expr {
        match self.boundary {
            Boundary::Periodic => 1.0.into(),
            Boundary::NoFlux => (Expr::from(Leaf::Position(self.axis, self.towards[self.axis]))
                - Leaf::Position(self.axis, 0))
            .abs(),
        }
    }

    /// The derivative along the axis, from this side alone. The difference is zero at a wall anyway, but
    /// its variation would not be.
    fn slope(&self, f: &Expr) -> Expr {
        f64::from(self.towards[self.axis]) / self.spacing * self.openness() * self.difference(f)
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
                axis,
                boundary: self.axes[axis].boundary,
                is_masked: self.is_masked,
                towards: std::array::from_fn(|i| if i == axis { side } else { 0 }),
                spacing: self.axes[axis].spacing(),
            })
        })
    }

    /// Brings a density into one of two forms: linear in the `GradDot`s with no `Slope`, or with no `GradDot`.
    pub fn canonical(&self, density: &Expr) -> Expr {
        let density = density.without(|leaf| matches!(leaf, Leaf::Slope(_, axis) if axis >= self.dimensions));
        let is_general = |leaf| match leaf {
            Leaf::GradDot(..) => density.derivative(leaf).has(Leaf::is_derivative),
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

    /// The mean of a density over one cell. ∇f·∇g takes half of the product of the differences across each
    /// face. Slopes are one-sided, towards each corner in turn, which gives the same for squares and
    /// leaves no checkerboard unseen.
    pub fn discretise(&self, density: &Expr) -> Expr {
        let corners =
            if density.has(|leaf| matches!(leaf, Leaf::Slope(..))) { 1 << self.dimensions } else { 1 };
        self.inside((0..corners).map(|corner| self.at_corner(density, corner)).sum::<Expr>() / corners as f64)
    }

    /// Bit i of `corner` turns the slopes along axis i backwards.
    pub fn at_corner(&self, density: &Expr, corner: usize) -> Expr {
        density.substitute(|leaf| match leaf {
            Leaf::GradDot(i, j) => {
                let product =
                    |face: &Face| face.difference(&Expr::field(i)) * face.difference(&Expr::field(j));
                Some(self.faces().map(|face| 0.5 / face.spacing.powi(2) * product(&face)).sum())
            }
            Leaf::Slope(i, axis) => {
                let face = self.faces().filter(|face| face.axis == axis).nth(corner >> axis & 1);
                Some(face.map_or(0.0.into(), |face| face.slope(&Expr::field(i))))
            }
            Leaf::Laplacian(i) => Some(self.divergence_of_flux(&1.0.into(), &Expr::field(i))),
            _ => None,
        })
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
        let energy = self.radius() * self.discretise(density);
        let contribution = |leaf| match leaf {
            Leaf::Field(index, offset) if index == field => {
                Some(derivative(&energy, leaf).shifted(offset.map(|d| -d)))
            }
            _ => None,
        };
        energy.leaves().into_iter().filter_map(contribution).sum::<Expr>().simplified() / self.radius()
    }

    /// ∇·(m∇f) from fluxes on the faces, so that what leaves one cell enters the next.
    pub fn divergence_of_flux(&self, m: &Expr, f: &Expr) -> Expr {
        let flux = |face: Face| {
            self.face_radius(face.side()) * face.interpolate(m) * face.difference(f) / face.spacing.powi(2)
        };
        self.inside(self.faces().map(flux).sum::<Expr>().simplified() / self.radius())
    }

    /// ∇·(Σⱼ Mᵢⱼ∇μⱼ) for each row i. Each of `scarce` is an affine x with its slopes, and the rows that move
    /// it. Their flux falls in proportion once the cell that loses x has less than half of the face's.
    pub fn divergence_of_limited_fluxes(
        &self,
        mobility: &[Vec<Expr>],
        potentials: &[Expr],
        scarce: &[(Expr, Vec<f64>, Vec<bool>)],
    ) -> Vec<Expr> {
        let inflows = |face: Face| {
            let term =
                |(m, f): (&Expr, &Expr)| face.interpolate(m) * face.difference(f) / face.spacing.powi(2);
            let free: Vec<Expr> =
                mobility.iter().map(|row| row.iter().zip(potentials).map(term).sum()).collect();
            let mut shares = vec![Expr::from(1.0); free.len()];
            for (x, slopes, moves) in scarce {
                let (gain, across) = (
                    slopes.iter().zip(&free).map(|(&w, flux)| w * flux).sum::<Expr>(),
                    x.shifted(face.towards),
                );
                let donor = gain.less_than(0.0).select(x, &across);
                let share = 4.0 * &donor / (x.abs() + across.abs());
                let share = Expr::from(0.0).less_than(donor).select(share, 0.0);
                (0..free.len()).filter(|&i| moves[i]).for_each(|i| shares[i] = shares[i].min(&share));
            }
            free.iter().zip(shares).map(|(flux, share)| flux * share).collect::<Vec<_>>()
        };
        let faces: Vec<Vec<Expr>> = self.faces().map(inflows).collect();
        (0..mobility.len()).map(|i| faces.iter().map(|face| face[i].clone()).sum()).collect()
    }

    /// The factor of the difference across a cell's upper face along an axis, in ∇·(m∇f) times the `radius`.
    pub fn conductance(&self, m: &Expr, axis: usize) -> Expr {
        let upper = self.faces().find(|face| face.axis == axis);
        upper.map_or(0.0.into(), |face| {
            self.face_radius(face.side()) * face.openness() / face.spacing.powi(2) * face.interpolate(m)
        })
    }

    /// Each face of a cell: its axis, the offset of the cell across it, and 0 if it is a wall, else 1.
    pub fn neighbours(&self) -> impl Iterator<Item = (usize, Offset, Expr)> {
        self.faces().map(|face| (face.axis, face.towards, face.openness()))
    }

    /// The divergence of a random flux. `component` gives the flux along an axis as a sum of products: of a
    /// coefficient, which is taken on the face, and noise. Nothing crosses a wall.
    pub fn divergence_of_noise(&self, component: impl Fn(usize) -> Vec<(Expr, Expr)>) -> Expr {
        let net = |face: Face| {
            let flux: Expr = component(face.axis)
                .iter()
                .map(|(coefficient, noise)| face.interpolate(coefficient) * noise)
                .sum();
            let flux = face.openness() / face.spacing * flux;
            &flux - flux.shifted(face.towards.map(|step| -step))
        };
        self.faces().step_by(2).map(net).sum()
    }

    /// The eigenvalue of −∂² along an axis for a mode, with lengths counted in `unit`s.
    pub fn wavenumber_squared_along(&self, axis: usize, derivatives: Derivatives, unit: f64) -> Expr {
        let phase = Expr::from(Leaf::Position(axis, 0));
        let per_cell = match derivatives {
            Derivatives::Spectral => phase,
            Derivatives::Stencil => 2.0 * (0.5 * phase).apply(Unary::Sin),
        };
        (per_cell * (unit / self.axes[axis].spacing())).sq()
    }

    /// The eigenvalue of −∇².
    pub fn wavenumber_squared(&self, derivatives: Derivatives, unit: f64) -> Expr {
        (0..self.dimensions).map(|axis| self.wavenumber_squared_along(axis, derivatives, unit)).sum()
    }
}
