//! Finds the phases into which a mean composition c̄ separates, as the global minimum of the bulk energy.
//!
//! Coexisting phases α have the same chemical potentials μ and the same grand potential ω, and their fractions w obey
//! the lever rule Σ wₐcₐ = c̄. Three steps are repeated:
//!
//! 1. The convex hull of the samples gives a first guess of the phases.
//! 2. Newton's method solves those equations for μ and w. Each phase follows μ as a local minimum of ω.
//! 3. Descents from many samples look for a state below the phases' common tangent plane (Michelsen 1982). If there is
//!    none, the phases are the answer. Otherwise all the minima that were found join the samples.

use nalgebra::DMatrix;

use super::bulk::{BulkEnergy, Minimum, State};
use super::hull::{Point, lowest_facet};
use crate::error::{Error, Result};

const MOST_ROUNDS: usize = 40;
const MOST_NEWTON_STEPS: usize = 40;
/// Minima that are nearer to each other than this are one phase.
const SAME_PHASE: f64 = 1e-5;
/// A minimum within this of the tangent plane lies on it.
const ON_PLANE: f64 = 1e-8;
/// The equations count as solved at this norm of their residual.
const SOLVED: f64 = 1e-10;

pub struct CoexistingPhase {
    pub state: State,
    pub fraction: f64,
}

pub struct Equilibrium {
    /// Those with a positive fraction come first. Within either group, the first unknown falls.
    pub phases: Vec<CoexistingPhase>,
    /// μ.
    pub potentials: State,
    /// Whether it is the one phase that the mean state relaxes to.
    pub is_uniform: bool,
}

/// A guess of the equilibrium.
#[derive(Clone)]
struct Guess {
    minima: Vec<Minimum>,
    fractions: Vec<f64>,
    potentials: State,
}

fn is_same_phase(first: &Minimum, second: &Minimum) -> bool {
    (&first.state - &second.state).amax() < SAME_PHASE
}

impl BulkEnergy<'_> {
    /// The equilibrium of any `mean` state within the domain of the energy.
    pub fn equilibrium(&self, mean: &State) -> Result<Equilibrium> {
        let composition = self.composition(mean);
        let mut states = self.simplex_at(mean);
        states.extend_from_slice(&self.samples);

        let mut guess = self.guess([(mean, 1.0)], self.composition(&self.derivatives(mean).0));
        for round in 0..MOST_ROUNDS {
            let solution = self.solve(guess.clone(), &composition);
            let potentials = &solution.as_ref().unwrap_or(&guess).potentials;
            let others = self.all_minima(&states, potentials);
            if let Some(solution) = &solution {
                let plane = solution.minima[0].grand_potential;
                if others.iter().all(|other| other.grand_potential > plane - ON_PLANE) {
                    return Ok(finished(solution.clone(), others, round == 0));
                }
            }

            let solved_minima = solution.into_iter().flat_map(|solution| solution.minima);
            states.extend(
                others.into_iter().chain(guess.minima).chain(solved_minima).map(|minimum| minimum.state),
            );
            let point =
                |state: &State| Point { composition: self.composition(state), energy: self.value(state) };
            let Some(facet) = lowest_facet(&Vec::from_iter(states.iter().map(point))) else { break };
            let corners = facet.corners.iter().filter(|(_, weight)| *weight > 1e-12);
            guess = self.guess(corners.map(|&(index, weight)| (&states[index], weight)), facet.slopes);
        }
        let remedy = "check that the energy is smooth and has minima; if a component is all but absent from a phase, do not list it last";
        Err(Error::run("the search for the coexisting phases has not converged", remedy))
    }

    /// The mean, and one nearby state along each conserved unknown.
    fn simplex_at(&self, mean: &State) -> Vec<State> {
        let mut simplex = vec![mean.clone()];
        for &unknown in &self.conserved {
            let moved = |offset: f64| {
                let mut state = mean.clone();
                state[unknown] += offset;
                state
            };
            let is_valid =
                |state: &State| self.value(state).is_finite() && self.clamped(state.clone()) == *state;
            let nearby = [1e-3, -1e-3, 1e-6, -1e-6].map(moved).into_iter().find(is_valid);
            simplex.push(nearby.unwrap_or(mean.clone()));
        }
        simplex
    }

    /// Lets some weighted states descend, and merges those that end in one minimum.
    fn guess<'s>(&self, starts: impl IntoIterator<Item = (&'s State, f64)>, potentials: State) -> Guess {
        let mut guess = Guess { minima: Vec::new(), fractions: Vec::new(), potentials };
        for (start, weight) in starts {
            let Ok(minimum) = self.minimise(start, &guess.potentials) else { continue };
            if let Some(index) = guess.minima.iter().position(|known| is_same_phase(known, &minimum)) {
                guess.fractions[index] += weight;
            } else {
                guess.minima.push(minimum);
                guess.fractions.push(weight);
            }
        }
        guess
    }

    /// The distinct minima of ω that are reached from the lowest of the states, and from a selection of the samples.
    fn all_minima(&self, states: &[State], potentials: &State) -> Vec<Minimum> {
        let height = |state: &State| self.grand_potential(state, potentials);
        let lowest = states.iter().min_by(|a, b| height(a).total_cmp(&height(b)));
        let mut minima: Vec<Minimum> = Vec::new();
        for start in lowest.into_iter().chain(self.starts()) {
            if let Ok(minimum) = self.minimise(start, potentials)
                && !minima.iter().any(|known| is_same_phase(known, &minimum))
            {
                minima.push(minimum);
            }
        }
        minima
    }

    /// The lever rule's residual, then each phase's ω above that of the first, and last the excess of the fractions.
    fn residual(&self, guess: &Guess, composition: &State) -> State {
        let mut lever = -composition;
        for (minimum, fraction) in guess.minima.iter().zip(&guess.fractions) {
            lever += *fraction * self.composition(&minimum.state);
        }
        let plane = guess.minima[0].grand_potential;
        let heights = guess.minima[1..].iter().map(|minimum| minimum.grand_potential - plane);
        let excess = guess.fractions.iter().sum::<f64>() - 1.0;
        State::from_vec(lever.iter().copied().chain(heights).chain([excess]).collect())
    }

    /// The derivatives of the `residual` by μ and then by the fractions. ∂ω/∂μ is −c.
    fn jacobian(&self, guess: &Guess) -> DMatrix<f64> {
        let conserved = self.conserved.len();
        let size = conserved + guess.minima.len();
        let first = self.composition(&guess.minima[0].state);
        let mut jacobian = DMatrix::zeros(size, size);
        for (index, (minimum, fraction)) in guess.minima.iter().zip(&guess.fractions).enumerate() {
            let composition = self.composition(&minimum.state);
            let mut by_potentials = jacobian.view_mut((0, 0), (conserved, conserved));
            by_potentials += *fraction * &minimum.susceptibility;
            jacobian.view_mut((0, conserved + index), (conserved, 1)).copy_from(&composition);
            jacobian[(size - 1, conserved + index)] = 1.0;
            if index > 0 {
                jacobian
                    .view_mut((conserved + index - 1, 0), (1, conserved))
                    .tr_copy_from(&(&first - composition));
            }
        }
        jacobian
    }

    /// The second step. A phase whose fraction comes out negative is dropped.
    fn solve(&self, mut guess: Guess, composition: &State) -> Option<Guess> {
        guess.minima.first()?;
        for _ in 0..MOST_NEWTON_STEPS {
            let residual = self.residual(&guess, composition);
            if residual.norm() < SOLVED {
                let Some(negative) = guess.fractions.iter().position(|fraction| *fraction < -SOLVED) else {
                    return Some(guess);
                };
                guess.minima.remove(negative);
                guess.fractions.remove(negative);
                continue;
            }
            // The matrix is singular where bounds hold all the phases, so this takes the least-squares solution.
            let step = self
                .jacobian(&guess)
                .try_svd(true, true, f64::EPSILON, 1000)?
                .solve(&-&residual, 1e-14)
                .ok()?;
            let is_better = |next: &Guess| {
                next.minima.len() == guess.minima.len()
                    && self.residual(next, composition).norm() < residual.norm()
            };
            guess = (0..12)
                .map(|halvings| self.moved(&guess, &(0.5f64.powi(halvings) * &step)))
                .find(is_better)?;
        }
        None
    }

    /// `step` has the changes of μ and then those of the fractions.
    fn moved(&self, guess: &Guess, step: &State) -> Guess {
        let conserved = self.conserved.len();
        let fractions = guess
            .fractions
            .iter()
            .zip(step.iter().skip(conserved))
            .map(|(fraction, change)| fraction + change);
        let states = guess.minima.iter().map(|minimum| &minimum.state);
        self.guess(states.zip(fractions), &guess.potentials + step.rows(0, conserved))
    }
}

/// Adds the `others` that lie on the tangent plane to a solution, with the fraction 0, and sorts the phases.
fn finished(solution: Guess, others: Vec<Minimum>, is_uniform: bool) -> Equilibrium {
    let plane = solution.minima[0].grand_potential;
    let is_further_phase = |other: &Minimum| {
        other.grand_potential < plane + ON_PLANE
            && !solution.minima.iter().any(|known| is_same_phase(known, other))
    };
    let further = others.into_iter().filter(is_further_phase).map(|minimum| (minimum.state, 0.0));
    let fractions = solution.fractions.iter().map(|&fraction| if fraction > SOLVED { fraction } else { 0.0 });
    let needed = solution.minima.iter().map(|minimum| minimum.state.clone()).zip(fractions);
    let mut phases: Vec<CoexistingPhase> =
        needed.chain(further).map(|(state, fraction)| CoexistingPhase { state, fraction }).collect();

    // The unknowns are rounded, so that the next one decides between phases that share the first.
    let order = |phase: &CoexistingPhase| {
        (
            phase.fraction == 0.0,
            Vec::from_iter(phase.state.iter().map(|value| (-value / SAME_PHASE).round() as i64)),
        )
    };
    phases.sort_by_key(order);
    Equilibrium { phases, potentials: solution.potentials, is_uniform }
}
