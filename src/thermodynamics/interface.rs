//! Finds the tension and the width of a flat interface across x, between two coexisting phases.
//!
//! The tension is the least excess energy of a profile u(x) that joins the phases (Cahn and Hilliard 1958):
//!
//! ```text
//! σ = min ∫ Δω(u) + ½ u′ᵀK(u)u′ dx
//! ```
//!
//! Δω is the grand potential above that of the phases, and K is the gradient coefficient. Along a given path the two
//! terms are equal, which leaves the quadrature σ = ∫ √(2Δω·duᵀK·du). With one unknown, the path is the straight one.
//! With more, it bends, as when a solvent gathers in the interface. The profile is then relaxed by Newton's method on a
//! fine grid, starting from the straight path.

use std::f64::consts::PI;

use nalgebra::DMatrix;

use super::bulk::{BulkEnergy, State};
use super::equilibrium::Equilibrium;
use crate::expr::Leaf;
use crate::system::{Probe, System};

const QUADRATURE_POINTS: usize = 401;
/// The grid of a relaxed profile has this many cells in the width of the straight one, and is this many widths long.
const CELLS_PER_WIDTH: usize = 24;
const WIDTHS: usize = 12;
const MOST_NEWTON_STEPS: usize = 200;

#[derive(Clone, Copy)]
pub struct Profile {
    pub tension: f64,
    /// The jump between the phases over the steepest slope along that jump.
    pub width: f64,
}

pub struct FlatInterfaces<'a> {
    bulk: &'a BulkEnergy<'a>,
    equilibrium: &'a Equilibrium,
    /// The entries of K.
    coefficients: Probe<'a>,
    is_constant: bool,
    /// ω of the phases.
    plane: f64,
}

impl<'a> FlatInterfaces<'a> {
    /// Returns `None` if the energy has higher derivatives than the first.
    pub fn new(system: &'a System, bulk: &'a BulkEnergy<'a>, equilibrium: &'a Equilibrium) -> Option<Self> {
        let coefficients = &system.stiffness.coefficients;
        let entries = coefficients.gradient[0].concat();
        coefficients.bending.iter().flatten().all(|entry| entry.is_zero()).then(|| Self {
            bulk,
            equilibrium,
            is_constant: !entries.iter().any(|entry| entry.has_leaf(|leaf| matches!(leaf, Leaf::Field(..)))),
            coefficients: Probe::new(entries, &system.domain),
            plane: bulk.grand_potential(&equilibrium.phases[0].state, &equilibrium.potentials),
        })
    }

    /// Takes two indices into the phases. Returns `None` if K is not positive between them.
    pub fn between(&self, phases: [usize; 2]) -> Option<Profile> {
        let [start, end] = phases.map(|index| &self.equilibrium.phases[index].state);
        let mut profile = self.straight(start, end);
        if !(profile.tension > 0.0 && profile.width.is_normal()) {
            return None;
        }
        if start.len() > 1 {
            let relaxed = self.relaxed(start, end, profile.width);
            // The straight path is exact if the relaxed one has gained no more than the error of its grid.
            if relaxed.tension < 0.999 * profile.tension {
                profile = relaxed;
            }
        }
        Some(Profile { tension: profile.tension * self.bulk.energy_unit, ..profile })
    }

    /// Δω.
    fn excess(&self, state: &State) -> f64 {
        self.bulk.grand_potential(state, &self.equilibrium.potentials) - self.plane
    }

    /// K, in the units of `bulk`.
    fn coefficient(&self, state: &State) -> DMatrix<f64> {
        let BulkEnergy { units, energy_unit, .. } = self.bulk;
        let entries = self.coefficients.at(&self.bulk.unknowns(state));
        DMatrix::from_fn(state.len(), state.len(), |i, j| {
            entries[i * state.len() + j] * units[i] * units[j] / energy_unit
        })
    }

    fn straight(&self, start: &State, end: &State) -> Profile {
        let jump = end - start;
        let mut profile = Profile { tension: 0.0, width: f64::INFINITY };
        // The share of the jump is ½(1 − cos θ), which puts more points near the phases.
        let interval = PI / QUADRATURE_POINTS as f64;
        for point in 0..QUADRATURE_POINTS {
            let angle = interval * (point as f64 + 0.5);
            let state = start.lerp(end, 0.5 * (1.0 - angle.cos()));
            let twice_excess = 2.0 * self.excess(&state).max(0.0);
            let stiffness = jump.dot(&(self.coefficient(&state) * &jump));
            profile.tension += (twice_excess * stiffness).sqrt() * 0.5 * angle.sin() * interval;
            profile.width = profile.width.min((stiffness / twice_excess).sqrt());
        }
        profile
    }

    fn relaxed(&self, start: &State, end: &State, straight_width: f64) -> Profile {
        let spacing = straight_width / CELLS_PER_WIDTH as f64;
        let cells = CELLS_PER_WIDTH * WIDTHS;
        let share_at = |node: usize| {
            0.5 + 0.5 * (2.0 * (node as f64 - 0.5 * cells as f64) / CELLS_PER_WIDTH as f64).tanh()
        };
        let mut nodes: Vec<State> = (0..=cells).map(|node| start.lerp(end, share_at(node))).collect();
        nodes[0] = start.clone();
        nodes[cells] = end.clone();

        // The method of Levenberg and Marquardt: the damping falls after a step that lowers the energy, and else rises.
        let mut tension = self.energy(&nodes, spacing);
        let mut damping = 1.0;
        for _ in 0..MOST_NEWTON_STEPS {
            let trial =
                self.newton_step(&nodes, spacing, damping).map(|trial| (self.energy(&trial, spacing), trial));
            match trial {
                Some((lower, trial)) if lower < tension => {
                    let has_converged = damping < 1e-2 && tension - lower < 1e-8 * tension;
                    (tension, nodes) = (lower, trial);
                    damping *= 0.3;
                    if has_converged {
                        break;
                    }
                }
                _ if damping > 1e8 => break,
                _ => damping *= 5.0,
            }
        }

        let jump = end - start;
        let steepest = nodes.windows(2).map(|pair| (&pair[1] - &pair[0]).dot(&jump)).fold(0.0, f64::max);
        Profile { tension, width: spacing * jump.norm_squared() / steepest }
    }

    /// The gradient energy between two nodes, times the spacing.
    fn link_energy(&self, left: &State, right: &State) -> f64 {
        let difference = right - left;
        0.5 * difference.dot(&(self.coefficient(&left.lerp(right, 0.5)) * &difference))
    }

    fn energy(&self, nodes: &[State], spacing: f64) -> f64 {
        nodes
            .windows(2)
            .map(|pair| spacing * self.excess(&pair[1]) + self.link_energy(&pair[0], &pair[1]) / spacing)
            .sum()
    }

    /// The gradient of a link's energy by either of its nodes, as far as that comes from the change of K.
    fn force_of_coefficient(&self, left: &State, right: &State) -> State {
        const OFFSET: f64 = 1e-7;
        let difference = right - left;
        State::from_fn(left.len(), |i, _| {
            if self.is_constant {
                return 0.0;
            }
            let mut middle = left.lerp(right, 0.5);
            let before = self.coefficient(&middle);
            let offset = OFFSET * middle[i].abs().max(OFFSET);
            middle[i] += offset;
            0.25 * difference.dot(&((self.coefficient(&middle) - before) * &difference)) / offset
        })
    }

    /// The nodes after one step, by eliminating its block-tridiagonal system. The two ends stay. Returns `None` if the
    /// damping is too weak to make that system positive definite.
    fn newton_step(&self, nodes: &[State], spacing: f64, damping: f64) -> Option<Vec<State>> {
        let count = nodes[0].len();
        let links = || nodes.windows(2);
        let couplings: Vec<_> =
            links().map(|pair| self.coefficient(&pair[0].lerp(&pair[1], 0.5)) / spacing.powi(2)).collect();
        let forces: Vec<_> =
            links().map(|pair| self.force_of_coefficient(&pair[0], &pair[1]) / spacing.powi(2)).collect();

        // The step of a node is its offset, plus its matrix times the step of the next node.
        let mut eliminated = vec![(State::zeros(count), DMatrix::zeros(count, count))];
        for node in 1..nodes.len() - 1 {
            let [left, right] = [&couplings[node - 1], &couplings[node]];
            let (bulk_gradient, hessian, _) =
                self.bulk.newton_terms(&nodes[node], &self.equilibrium.potentials);
            let gradient = bulk_gradient
                + left * (&nodes[node] - &nodes[node - 1])
                + right * (&nodes[node] - &nodes[node + 1])
                + &forces[node - 1]
                + &forces[node];
            let shift =
                DMatrix::from_diagonal(&hessian.diagonal().map(|entry| damping * (entry.abs() + 1.0)));
            let (offset, matrix) = &eliminated[node - 1];
            let pivot = (hessian + shift + left + right - left * matrix).cholesky()?;
            eliminated.push((pivot.solve(&(left * offset - gradient)), pivot.solve(right)));
        }

        let mut moved = nodes.to_vec();
        let mut step = State::zeros(count);
        for (node, (offset, matrix)) in eliminated.iter().enumerate().skip(1).rev() {
            step = offset + matrix * step;
            // A node that would leave the domain of a logarithm takes a part of its step.
            let candidates = [1.0, 0.5, 0.1].map(|share| self.bulk.clamped(&nodes[node] + share * &step));
            if let Some(state) = candidates.into_iter().find(|state| self.bulk.value(state).is_finite()) {
                moved[node] = state;
            }
        }
        Some(moved)
    }
}
