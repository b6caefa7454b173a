//! A system together with the numerical choices of a run, and the Fourier symbols of its linear operators.
//!
//! The *symbol* of a linear operator is the factor by which it multiplies a wave. That of the stabiliser is
//!
//! ```text
//! L = g·(bending·k⁴ + gradient·k² + bulk)        z = h·L
//! ```
//!
//! where k is the wavenumber, h is the step, and g is k² for a conserved unknown and 1 for any other. The
//! three coefficients are launch scalars, so they can follow the state and the step with no new kernels.
//!
//! A system with `nested` derivatives adds their own symbol to L.
//!
//! With several unknowns, the stabiliser is diagonal in certain linear combinations of them, its
//! *components*. They are the columns of `system.stiffness.basis`. A component mixes only unknowns of one
//! kind of dynamics, and has the index of one of them. Often the components are simply the unknowns.

use crate::device::Precision;
use crate::device::scalars::{self, DT, StabiliserCoefficients};
use crate::domain::Domain;
use crate::expr::{Expr, divide_or_zero, dot, matrix};
use crate::grid::Derivatives;
use crate::models::Dynamics;
use crate::system::{Coefficients, LinearOperator, Probe, System};

/// One wave of one of the stabiliser's components. It is the argument of a `TransferFunction`.
pub struct Wave {
    /// The step times the stabiliser's symbol.
    pub z: Expr,
    /// The squared wavenumber, with lengths counted in cells along x.
    pub k2: Expr,
    pub dynamics: Dynamics,
}

/// A system, with the choices that its kernels depend on.
#[derive(Clone, Copy)]
pub struct Numerics<'a> {
    pub system: &'a System,
    /// The system's own domain, for short.
    pub domain: &'a Domain,
    /// Whether k² is exact, or the eigenvalue of the stencil.
    pub derivatives: Derivatives,
    /// The seed of the noise.
    pub seed: u64,
    /// The relative residual that an iterative solve may leave.
    pub solver_tolerance: f64,
    pub precision: Precision,
}

impl Numerics<'_> {
    /// The unit of length in all symbols, which is the spacing of the cells along x.
    ///
    /// Wavenumbers count in this unit, and its powers are folded into the coefficients on the host, in f64.
    /// In SI units, the separate factors would leave the range of f32.
    pub fn length_unit(&self) -> f64 {
        self.domain.axes[0].spacing()
    }

    /// k² of a mode, with lengths counted in the `length_unit`.
    pub fn wavenumber_squared(&self) -> Expr {
        self.domain.wavenumber_squared(self.derivatives, self.length_unit())
    }

    /// kₐ² of a mode for each axis, with lengths counted in the `length_unit`.
    fn wavenumber_squares(&self) -> Vec<Expr> {
        (0..self.domain.dimensions)
            .map(|axis| self.domain.wavenumber_squared_along(axis, self.derivatives, self.length_unit()))
            .collect()
    }

    /// `factor` times the symbol of an operator.
    pub(super) fn symbol_of(&self, operator: &LinearOperator, factor: &Expr) -> Expr {
        operator.symbol(factor, &self.wavenumber_squares(), self.length_unit())
    }

    /// What the nested derivatives of the energy add to each chemical potential, for a `state` in the modes.
    pub(super) fn nested_potentials(&self, state: &[Expr]) -> Vec<Expr> {
        let Some(rows) = self.system.nested.as_ref().and_then(|nested| nested.potentials.as_ref()) else {
            return vec![0.0.into(); state.len()];
        };
        let term = |(operator, mode): (&LinearOperator, &Expr)| self.symbol_of(operator, &1.0.into()) * mode;
        rows.iter().map(|row| row.iter().zip(state).map(term).sum()).collect()
    }

    /// g: k² for a conserved unknown and 1 for any other, with lengths counted in the `length_unit`.
    pub(super) fn conservation_factor(&self, dynamics: Dynamics) -> Expr {
        match dynamics {
            Dynamics::Conserved => self.wavenumber_squared(),
            Dynamics::Nonconserved => 1.0.into(),
        }
    }

    /// The step h, divided by the power of the `length_unit` that `conservation_factor` leaves out. So the
    /// product of the two is g·h in the user's units.
    pub(super) fn scaled_step(&self, dynamics: Dynamics) -> Expr {
        match dynamics {
            Dynamics::Conserved => Expr::from(DT) / self.length_unit().powi(2),
            Dynamics::Nonconserved => DT.into(),
        }
    }

    /// `scale`·(Σₐ `gradient[a]`·kₐ² + `bending`·k⁴), where a runs over the axes.
    fn symbol(&self, scale: &Expr, gradient: &[Expr], bending: &Expr) -> Expr {
        let unit = self.length_unit();
        let k2 = self.wavenumber_squared();

        let is_isotropic = gradient.iter().all(|coefficient| *coefficient == gradient[0]);
        let second_order = if is_isotropic {
            scale * (&gradient[0] / unit.powi(2)) * &k2
        } else {
            let along_axis = |(axis, coefficient): (usize, &Expr)| {
                let k2_along = self.domain.wavenumber_squared_along(axis, self.derivatives, unit);
                scale * (coefficient / unit.powi(2)) * k2_along
            };
            gradient.iter().enumerate().map(along_axis).sum()
        };
        second_order + scale * (bending / unit.powi(4)) * k2.sq()
    }

    /// Row i of the matrix-valued symbol that has these gradient and bending coefficients, times `scale`.
    pub(super) fn symbol_row(&self, coefficients: &Coefficients, i: usize, scale: &Expr) -> Vec<Expr> {
        let entry = |j: usize| {
            let gradient: Vec<Expr> =
                coefficients.gradient.iter().map(|matrix| matrix[i][j].clone()).collect();
            self.symbol(scale, &gradient, &coefficients.bending[i][j])
        };
        (0..coefficients.bending.len()).map(entry).collect()
    }

    /// The part of each chemical potential that comes from the energy's terms with constant coefficients, for
    /// a `state` in the modes.
    pub(super) fn linear_potentials(&self, state: &[Expr]) -> Vec<Expr> {
        let potential = |(i, nested): (usize, Expr)| {
            dot(&self.symbol_row(&self.system.linear_coefficients, i, &1.0.into()), state) + nested
        };
        self.nested_potentials(state).into_iter().enumerate().map(potential).collect()
    }

    /// The energy per volume, in two parts: a density to average over the cells, and a term to sum over the
    /// modes. Only spectral derivatives have the second part.
    pub fn energy_parts(&self) -> (Expr, Option<Expr>) {
        if self.derivatives == Derivatives::Stencil {
            return (self.domain.discretise_energy(&self.system.energy).simplified(), None);
        }
        let state = Expr::fields(self.system.model.unknown_count());
        let quadratic_part = 0.5 * dot(&state, &self.linear_potentials(&state));
        (self.system.nonlinear_energy.clone(), Some(quadratic_part))
    }

    /// A formula of the unknowns that is finite only where they are finite and inside the domain of the
    /// energy's logarithms. It is `None` if there are no logarithms.
    pub(super) fn logarithm_check(&self) -> Option<Expr> {
        self.system.log_domain.as_ref()?;
        let sum_of_unknowns = Expr::fields(self.system.model.unknown_count()).into_iter().sum();
        Some(self.system.nan_outside_logarithms(&sum_of_unknowns))
    }

    /// The coefficients of one component's stabiliser, as formulas of the launch scalars.
    fn stabiliser_coefficients(&self, component: usize) -> StabiliserCoefficients<Expr> {
        let System { model, stiffness, scales, .. } = self.system;
        let group = stiffness.components[component].group;
        let mut coefficients = scalars::stabiliser(group);
        if stiffness.bounds[group].bending.is_zero() {
            // A constant zero takes the term out of the kernels.
            coefficients.bending = 0.0.into();
        }
        if !model.is_noisy() {
            return coefficients;
        }

        // Noise gets its exact variance only if L is the true decay rate of small waves. So under noise, the
        // bulk coefficient is the curvature of the mean state. Walls, or a curvature that varies, may need
        // more than that for stability.
        let curvature = &stiffness.bounds[group].curvature;
        let mean_curvature = Probe::new([curvature.clone()], self.domain).at(&scales.means)[0];
        if (0.0..f64::INFINITY).contains(&mean_curvature) {
            let is_constant = curvature.constant().is_some();
            if is_constant && stiffness.wall_curvatures[group].is_zero() {
                coefficients.bulk = mean_curvature.into();
            } else if is_constant || self.system.weights_noise(component) {
                coefficients.bulk = coefficients.bulk.max(mean_curvature);
            }
        }
        coefficients
    }

    /// The symbol of z/g for one component.
    fn z_over_g(&self, component: usize) -> Expr {
        let properties = &self.system.stiffness.components[component];
        let StabiliserCoefficients { bending, gradient, bulk, .. } = self.stabiliser_coefficients(component);
        let gradient_by_axis: Vec<Expr> =
            properties.anisotropy.iter().map(|&share| share * &gradient).collect();
        let dt = self.scaled_step(properties.dynamics);
        let mut z_over_g = self.symbol(&dt, &gradient_by_axis, &bending) + &dt * bulk;
        if let Some(nested) = &self.system.nested {
            let decay = &nested.decays[component];
            let rate = decay.rate(&DT.into(), &self.wavenumber_squares(), self.length_unit());
            z_over_g = z_over_g
                + (divide_or_zero(rate, self.conservation_factor(properties.dynamics)) - dt * decay.floor)
                    .max(0.0);
        }
        z_over_g
    }

    /// One component's z as a polynomial in K = −∇², with lengths counted in the `length_unit`. The
    /// coefficients start with the constant term. Anisotropy is ignored.
    pub(super) fn z_polynomial(&self, component: usize) -> Vec<Expr> {
        let StabiliserCoefficients { bending, gradient, bulk, .. } = self.stabiliser_coefficients(component);
        let mut terms = vec![bulk, gradient];
        if !bending.is_zero() {
            terms.push(bending);
        }
        if self.system.model.dynamics[component] == Dynamics::Conserved {
            // The factor g = K raises each power by one.
            terms.insert(0, 0.0.into());
        }
        terms.iter().zip(0..).map(|(term, power)| term * DT / self.length_unit().powi(2 * power)).collect()
    }

    /// Converts a value for each unknown into a value for each of the stabiliser's components.
    pub(super) fn to_components(self, unknowns: &[Expr]) -> Vec<Expr> {
        matrix::times_vector(&self.system.stiffness.inverse_basis, unknowns)
    }

    /// The inverse of `to_components`.
    pub(super) fn to_unknowns(self, components: &[Expr]) -> Vec<Expr> {
        matrix::times_vector(&self.system.stiffness.basis, components)
    }

    /// Applies `function` to each component of a vector of unknowns. Its first argument is the component.
    fn map_components(&self, vector: &[Expr], function: impl Fn(usize, Expr) -> Expr) -> Vec<Expr> {
        let components = self.to_components(vector).into_iter().enumerate();
        let mapped: Vec<Expr> = components.map(|(component, value)| function(component, value)).collect();
        self.to_unknowns(&mapped)
    }

    /// Applies `function` to each component of a vector of modes. It gets the wave and its amplitude.
    pub(super) fn map_waves(&self, vector: &[Expr], function: impl Fn(&Wave, Expr) -> Expr) -> Vec<Expr> {
        self.map_components(vector, |component, amplitude| {
            let dynamics = self.system.model.dynamics[component];
            let z = self.conservation_factor(dynamics) * self.z_over_g(component);
            function(&Wave { z, k2: self.wavenumber_squared(), dynamics }, amplitude)
        })
    }

    /// z/g times a vector of modes, which is `LagTerms::resistance` if the vector is the correction.
    pub(super) fn resistance(&self, vector: &[Expr]) -> Vec<Expr> {
        self.map_components(vector, |component, amplitude| self.z_over_g(component) * amplitude)
    }
}
