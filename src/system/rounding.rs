//! How much rounding disturbs each unknown. The step control must not take that disturbance for an error.

use super::{Probe, System, unknown};
use crate::expr::Expr;

/// The most by which rounding in a chemical potential is taken to exceed that of its unknown. Where an energy has next to
/// no curvature the estimate has no bound, and would hide true errors.
const LARGEST_MAGNIFICATION: f64 = 100.0;

impl System {
    /// For each unknown, those that a step mixes it with, so that their rounding reaches it. It is among them itself.
    pub fn sharing_rounding(&self) -> Vec<Vec<usize>> {
        let is_mixture = !self.model.phases.is_empty();
        let are_mixed = |i: usize, j: usize| {
            i == j
                || is_mixture
                || !self.model.mobility[i][j].is_zero()
                || !self.stiffness.basis[i][j].is_zero()
        };
        let unknowns = || 0..self.model.unknowns();
        unknowns().map(|i| unknowns().filter(|&j| are_mixed(i, j)).collect()).collect()
    }

    /// For each unknown, the disturbance that balances the rounding of its chemical potential in the mean state, over the
    /// precision's epsilon. It can far exceed the unknown's own rounding: the potential of a dilute component c has
    /// log(1 − c), and 1 − c is rounded like 1.
    pub fn rounding_by_potentials(&self) -> Vec<f64> {
        let means = &self.scales.means;
        let potentials = self.bulk_potentials();
        let errors = Probe::new(potentials.clone(), &self.domain).rounding_errors(means);
        // Rounding differs from cell to cell, so the gradient energy resists it as it does a wave of middling length.
        let k2 = 0.5 * self.domain.largest_eigenvalue();
        let stiffness = |(i, potential): (usize, &Expr)| {
            let curvature = potential.derivative(unknown(i));
            curvature.abs() + k2 * self.gradient_coefficients()[i][i].abs()
        };
        let stiffnesses = Probe::new(potentials.iter().enumerate().map(stiffness), &self.domain).at(means);
        let disturbance = |i: usize| match errors[i] / stiffnesses[i] {
            size if size.is_finite() => size.min(LARGEST_MAGNIFICATION * self.scales.size(i)),
            _ => 0.0,
        };
        (0..errors.len()).map(disturbance).collect()
    }
}
