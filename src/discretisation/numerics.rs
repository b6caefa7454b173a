//! A system with the choices that its kernels depend on, and the symbols of its linear terms in the modes.

use crate::device::Precision;
use crate::device::scalars::{self, DT, StabiliserCoefficients};
use crate::domain::Domain;
use crate::expr::matrix;
use crate::expr::{Expr, dot};
use crate::grid::Derivatives;
use crate::models::Dynamics;
use crate::system::{Coefficients, Probe, System};

/// One wave of one of the stabiliser's components, for a function of z to look at.
pub struct Wave {
    /// The step times the stabiliser.
    pub z: Expr,
    /// The squared wavenumber, with lengths counted in cells along x.
    pub k2: Expr,
    pub dynamics: Dynamics,
}

#[derive(Clone, Copy)]
pub struct Numerics<'a> {
    pub system: &'a System,
    pub domain: &'a Domain,
    pub derivatives: Derivatives,
    pub seed: u64,
    pub solver_tolerance: f64,
    pub precision: Precision,
}

impl Numerics<'_> {
    /// Wavenumbers count in cells, and every other factor is gathered on the host. In SI units, the
    /// separate factors would leave the range of f32.
    pub fn unit(&self) -> f64 {
        self.domain.axes[0].spacing()
    }

    pub fn wavenumber_squared(&self) -> Expr {
        self.domain.wavenumber_squared(self.derivatives, self.unit())
    }

    /// `scale`·(Σₐ `gradient`[a]·kₐ² + `bending`·k⁴).
    fn symbol(&self, scale: &Expr, gradient: &[Expr], bending: &Expr) -> Expr {
        let (unit, k2) = (self.unit(), self.wavenumber_squared());
        let along = |(axis, weight): (usize, &Expr)| {
            scale
                * (weight / unit.powi(2))
                * self.domain.wavenumber_squared_along(axis, self.derivatives, unit)
        };
        let second = match gradient.iter().all(|weight| *weight == gradient[0]) {
            true => scale * (&gradient[0] / unit.powi(2)) * &k2,
            false => gradient.iter().enumerate().map(along).sum(),
        };
        second + scale * (bending / unit.powi(4)) * k2.sq()
    }

    /// One row of the symbol of some coefficients, times `scale`.
    pub(super) fn row(&self, coefficients: &Coefficients, i: usize, scale: &Expr) -> Vec<Expr> {
        let entry = |j: usize| {
            let gradient: Vec<Expr> =
                coefficients.gradient.iter().map(|matrix| matrix[i][j].clone()).collect();
            self.symbol(scale, &gradient, &coefficients.bending[i][j])
        };
        (0..coefficients.bending.len()).map(entry).collect()
    }

    /// What the energy's linear part adds to the modes of the chemical potentials.
    pub(super) fn linear_potentials(&self, state: &[Expr]) -> Vec<Expr> {
        (0..state.len()).map(|i| dot(&self.row(&self.system.linear, i, &1.0.into()), state)).collect()
    }

    /// The energy density as a part to average over the cells, and a part to sum over the modes.
    pub fn energy_parts(&self) -> (Expr, Option<Expr>) {
        if self.derivatives == Derivatives::Stencil {
            return (self.domain.discretise_energy(&self.system.energy).simplified(), None);
        }
        let state = Expr::fields(self.system.model.unknowns());
        (self.system.rest.clone(), Some(0.5 * dot(&state, &self.linear_potentials(&state))))
    }

    /// The coefficients of a component's stabiliser.
    fn coefficients(&self, component: usize) -> StabiliserCoefficients<Expr> {
        let System { model, stiffness, .. } = self.system;
        let group = stiffness.components[component].group;
        let mut coefficients = scalars::stabiliser(group);
        if stiffness.bounds[group].bending.is_zero() {
            coefficients.bending = 0.0.into();
        }
        if !model.is_noisy() {
            return coefficients;
        }
        // Noise gets its exact variance only if L is the whole of a linear rate. So under noise S is at least the curvature
        // of the mean state. Walls, and a curvature that varies, may need more than that.
        let curvature = &stiffness.bounds[group].curvature;
        let of_mean_state = Probe::new([curvature.clone()], self.domain).at(&self.system.scales.means)[0];
        if (0.0..f64::INFINITY).contains(&of_mean_state) {
            if curvature.constant().is_some() && stiffness.of_walls[group].is_zero() {
                coefficients.bulk = of_mean_state.into();
            } else if curvature.constant().is_some() || self.system.weights_noise(component) {
                coefficients.bulk = coefficients.bulk.max(of_mean_state);
            }
        }
        coefficients
    }

    /// z/g in the modes, for one component. g is k² for a conserved one, and 1 for any other.
    fn stiffness_per_transport(&self, component: usize) -> Expr {
        let own = &self.system.stiffness.components[component];
        let StabiliserCoefficients { bending, gradient, bulk } = self.coefficients(component);
        let gradients: Vec<Expr> = own.anisotropy.iter().map(|&share| share * &gradient).collect();
        let (_, dt) = self.transport(own.dynamics);
        self.symbol(&dt, &gradients, &bending) + dt * bulk
    }

    /// Changes a vector of modes in the stabiliser's own basis. `change` gets each component's index and value.
    fn by_components(&self, vector: &[Expr], change: impl Fn(usize, Expr) -> Expr) -> Vec<Expr> {
        let stiffness = &self.system.stiffness;
        let parts = matrix::times(&stiffness.inverse_basis, vector).into_iter().enumerate();
        matrix::times(
            &stiffness.basis,
            &Vec::from_iter(parts.map(|(component, part)| change(component, part))),
        )
    }

    /// Changes each component of a vector of modes by a function of its wave and its value.
    pub(super) fn filter(&self, vector: &[Expr], change: impl Fn(&Wave, Expr) -> Expr) -> Vec<Expr> {
        self.by_components(vector, |component, part| {
            let dynamics = self.system.model.dynamics[component];
            let z = self.transport(dynamics).0 * self.stiffness_per_transport(component);
            change(&Wave { z, k2: self.wavenumber_squared(), dynamics }, part)
        })
    }

    /// z/g times a vector of modes.
    pub(super) fn resistance(&self, vector: &[Expr]) -> Vec<Expr> {
        self.by_components(vector, |component, part| self.stiffness_per_transport(component) * part)
    }

    /// A component's z as a polynomial in K = −∇², from its constant term on, with lengths counted in cells along x. It
    /// ignores anisotropy.
    pub(super) fn stiffness_terms(&self, component: usize) -> Vec<Expr> {
        let StabiliserCoefficients { bending, gradient, bulk } = self.coefficients(component);
        let mut terms = vec![bulk, gradient];
        terms.extend((!bending.is_zero()).then_some(bending));
        if self.system.model.dynamics[component] == Dynamics::Conserved {
            terms.insert(0, 0.0.into());
        }
        terms.iter().zip(0..).map(|(term, power)| term * DT / self.unit().powi(2 * power)).collect()
    }

    /// g·dt, as a factor that depends on the mode and one that does not.
    pub(super) fn transport(&self, dynamics: Dynamics) -> (Expr, Expr) {
        match dynamics {
            Dynamics::Conserved => (self.wavenumber_squared(), Expr::from(DT) / self.unit().powi(2)),
            Dynamics::Relaxing => (1.0.into(), DT.into()),
        }
    }
}
