//! The bulk energy f of a uniform state, with its derivatives, some samples of it, and its local minima.
//!
//! A *state* here has each unknown in its own unit, and energies are in `energy_unit`. So all tolerances are plain
//! numbers, whether or not a model is in SI units. Outside the domain of a logarithm, f is not finite.
//!
//! At the chemical potentials μ, a phase is a local minimum of the *grand potential* ω = f − μ·c, where c is the
//! conserved part of the state.

use nalgebra::{DMatrix, DVector};

use crate::error::{Error, Result};
use crate::expr::{Expr, noise_key};
use crate::models::{Dynamics, uses_potential};
use crate::system::{Probe, System, hessian, unknown_leaf};

pub type State = DVector<f64>;

/// How far from the mean the samples may lie, along each unknown.
const SAMPLING_REACH: f64 = 2.0;
const RANDOM_RAYS: usize = 60;
/// A ray has a sample at each of these shares of its length. Dilute phases lie near the end.
const SHARES_OF_RAY: [f64; 6] = [0.999, 0.95, 0.8, 0.6, 0.4, 0.2];
const BISECTIONS: usize = 16;
/// Searches for minima start from about this many of the samples.
const STARTS: usize = 40;
/// The mean of an absent phase may be this far below zero.
const ROUNDING_OF_MEAN: f64 = 1e-6;

const MOST_NEWTON_STEPS: usize = 150;
/// The longest step of a minimisation, relative to the state. A longer one could leap into another minimum.
const LONGEST_STEP: f64 = 0.1;
/// A state beyond this has found no minimum.
const DIVERGED: f64 = 1e4;

pub struct BulkEnergy<'a> {
    energy: Probe<'a>,
    /// The gradient of f, and then the rows of its Hessian.
    derivatives: Probe<'a>,
    fields: Probe<'a>,
    /// The unit of each unknown.
    pub units: State,
    pub energy_unit: f64,
    /// The indices of the unknowns that keep their mean.
    pub conserved: Vec<usize>,
    /// The limits of each unknown. They are equal for one that does not follow the energy.
    bounds: Vec<[f64; 2]>,
    /// Whether the unknowns are fractions of a mixture.
    is_mixture: bool,
    /// Whether f falls without bound far from its minima, as an interpolating polynomial of odd degree makes it do.
    pub is_unbounded: bool,
    /// The mean initial state.
    pub mean: State,
    /// States all over the domain of f.
    pub samples: Vec<State>,
}

/// Why a minimisation has failed.
#[derive(Debug, PartialEq, Eq)]
pub enum NoMinimum {
    Diverged,
    /// It has ended on a saddle, or where f is not smooth.
    Stalled,
}

/// A local minimum of the grand potential.
#[derive(Clone)]
pub struct Minimum {
    pub state: State,
    pub grand_potential: f64,
    /// ∂c/∂μ.
    pub susceptibility: DMatrix<f64>,
}

impl<'a> BulkEnergy<'a> {
    pub fn new(system: &'a System) -> Result<Self> {
        let System { model, domain, scales, .. } = system;
        let count = model.unknown_count();
        let is_fixed = |i: usize| model.has_typed_rate(i) && !uses_potential(&model.sources[i]);
        if (0..count).all(is_fixed) {
            let remedy = "give a field `dynamics` in place of its `rate`";
            return Err(Error::input(
                "model",
                "no field follows a free energy, so there are no phases",
                remedy,
            ));
        }
        let energy = domain.canonical(&model.energy).without_derivatives();
        let gradient = (0..count).map(|i| energy.derivative(unknown_leaf(i)));
        let is_mixture = !model.phases.is_empty();
        let units = State::from_fn(count, |i, _| if is_mixture { 1.0 } else { scales.unit(i) });
        let mean = State::from_column_slice(&scales.means).component_div(&units);
        let bounds_of = |i: usize| match model.bounds[i] {
            _ if is_fixed(i) => [mean[i]; 2],
            Some(bounds) => bounds.map(|bound| bound / units[i]),
            None => [f64::NEG_INFINITY, f64::INFINITY],
        };

        let mut bulk = Self {
            derivatives: Probe::new(gradient.chain(hessian(&energy, count).concat()), domain),
            energy: Probe::new([energy], domain),
            fields: Probe::new(model.fields.iter().map(|(_, field)| Expr::clone(field)), domain),
            conserved: (0..count)
                .filter(|&i| model.dynamics[i] == Dynamics::Conserved && !is_fixed(i))
                .collect(),
            bounds: (0..count).map(bounds_of).collect(),
            energy_unit: 1.0,
            is_mixture,
            is_unbounded: false,
            units,
            mean,
            samples: Vec::new(),
        };
        bulk.mean = bulk.clamped(bulk.mean.clone());
        if !bulk.derivatives(&bulk.mean).1.iter().all(|entry| entry.is_finite()) {
            let remedy = "give an absent component a trace, such as 1e-6";
            return Err(Error::input("initial", "the energy is singular at the mean composition", remedy));
        }
        bulk.samples = bulk.sample();
        bulk.energy_unit = bulk.typical_energy();
        bulk.drop_diverging_samples();
        if bulk.samples.is_empty() {
            let remedy = "add a term that rises at large values of the fields";
            return Err(Error::input("model", "the energy has no minimum, so there are no phases", remedy));
        }
        Ok(bulk)
    }

    /// Keeps only the samples in the basins of minima. Any other would lie below every tangent plane.
    fn drop_diverging_samples(&mut self) {
        let potentials = self.composition(&self.derivatives(&self.mean).0);
        let diverges =
            |sample: &State| matches!(self.minimise(sample, &potentials), Err(NoMinimum::Diverged));
        if self.starts().any(diverges) {
            self.samples = self.samples.iter().filter(|sample| !diverges(sample)).cloned().collect();
            self.is_unbounded = true;
        }
    }

    /// The unknowns as the model has them.
    pub fn unknowns(&self, state: &State) -> Vec<f64> {
        state.component_mul(&self.units).data.into()
    }

    /// The values of the model's fields.
    pub fn fields(&self, state: &State) -> Vec<f64> {
        self.fields.at(&self.unknowns(state))
    }

    /// f.
    pub fn value(&self, state: &State) -> f64 {
        self.energy.at(&self.unknowns(state))[0] / self.energy_unit
    }

    /// The gradient and the Hessian of f.
    pub fn derivatives(&self, state: &State) -> (State, DMatrix<f64>) {
        let count = state.len();
        let values = self.derivatives.at(&self.unknowns(state));
        let gradient = State::from_fn(count, |i, _| values[i] * self.units[i]);
        let hessian = DMatrix::from_fn(count, count, |i, j| {
            values[(i + 1) * count + j] * self.units[i] * self.units[j]
        });
        (gradient / self.energy_unit, hessian / self.energy_unit)
    }

    /// c.
    pub fn composition(&self, state: &State) -> State {
        state.select_rows(&self.conserved)
    }

    /// ω.
    pub fn grand_potential(&self, state: &State, potentials: &State) -> f64 {
        self.value(state) - potentials.dot(&self.composition(state))
    }

    /// The gradient and the Hessian of ω. An unknown that a bound holds has the row and the column of a unit matrix,
    /// and no gradient, so that no Newton step moves it. The last result says which those are.
    pub fn newton_terms(&self, state: &State, potentials: &State) -> (State, DMatrix<f64>, Vec<bool>) {
        let (mut gradient, mut hessian) = self.derivatives(state);
        for (&i, potential) in self.conserved.iter().zip(potentials) {
            gradient[i] -= potential;
        }
        let is_held = |i: usize| {
            let [low, high] = self.bounds[i];
            (state[i] <= low && gradient[i] >= 0.0) || (state[i] >= high && gradient[i] <= 0.0)
        };
        let held: Vec<bool> = (0..state.len()).map(is_held).collect();
        for i in (0..state.len()).filter(|&i| held[i]) {
            gradient[i] = 0.0;
            hessian.row_mut(i).fill(0.0);
            hessian.column_mut(i).fill(0.0);
            hessian[(i, i)] = 1.0;
        }
        (gradient, hessian, held)
    }

    /// Whether a state is outside the spinodal of f.
    pub fn is_convex(&self, state: &State) -> bool {
        let potentials = self.composition(&self.derivatives(state).0);
        self.newton_terms(state, &potentials).1.cholesky().is_some()
    }

    pub fn clamped(&self, mut state: State) -> State {
        for (value, [low, high]) in state.iter_mut().zip(&self.bounds) {
            *value = value.clamp(*low, *high);
        }
        state
    }

    /// The minimum of ω that Newton's method reaches by descending from `start`.
    pub fn minimise(&self, start: &State, potentials: &State) -> Result<Minimum, NoMinimum> {
        let mut state = start.clone();
        let mut grand_potential = self.grand_potential(&state, potentials);
        for _ in 0..MOST_NEWTON_STEPS {
            let (gradient, hessian, _) = self.newton_terms(&state, potentials);
            let mut step = descent_step(&gradient, &hessian).ok_or(NoMinimum::Stalled)?;
            step *= (LONGEST_STEP * state.amax().max(1.0) / step.amax()).min(1.0);
            let moved = |share: f64| self.clamped(&state + share * &step);

            // A dilute phase is many decades away, so a step goes nearly to the edge of a logarithm's domain.
            let mut share = longest_share(|share| self.value(&moved(share)).is_finite());
            if share < 1.0 {
                share *= 0.99;
            }
            let rounding = 8.0 * f64::EPSILON * (1.0 + self.value(&state).abs() + grand_potential.abs());
            let descends =
                |share: f64| self.grand_potential(&moved(share), potentials) <= grand_potential + rounding;
            while share > f64::EPSILON && !descends(share) {
                share *= 0.5;
            }

            let has_converged =
                step.iter().zip(&state).all(|(step, value)| step.abs() <= 1e-10 * value.abs())
                    || (share == 1.0 && step.amax() < 1e-15 && gradient.amax() < 1e-9);
            state = moved(share);
            grand_potential = self.grand_potential(&state, potentials);
            if state.amax() > DIVERGED {
                return Err(NoMinimum::Diverged);
            }
            if has_converged || share <= f64::EPSILON {
                break;
            }
        }

        let (_, hessian, held) = self.newton_terms(&state, potentials);
        let inverse =
            hessian.cholesky().filter(|_| grand_potential.is_finite()).ok_or(NoMinimum::Stalled)?.inverse();
        let count = self.conserved.len();
        let susceptibility = DMatrix::from_fn(count, count, |a, b| {
            let [i, j] = [self.conserved[a], self.conserved[b]];
            if held[i] { 0.0 } else { inverse[(i, j)] }
        });
        Ok(Minimum { state, grand_potential, susceptibility })
    }

    /// Whether samples may be taken at a state. A polynomial of fractions may fall without bound where one is negative.
    pub fn is_admissible(&self, state: &State) -> bool {
        let is_in_simplex = state.min() >= -ROUNDING_OF_MEAN && state.sum() <= 1.0 + ROUNDING_OF_MEAN;
        (is_in_simplex || !self.is_mixture) && self.value(state).is_finite()
    }

    /// The furthest admissible state on the ray from `start`, within the reach of the samples.
    pub fn end_of_ray(&self, start: &State, direction: &State) -> State {
        let along = |share: f64| self.clamped(start + share * SAMPLING_REACH / direction.amax() * direction);
        along(longest_share(|share| self.is_admissible(&along(share))))
    }

    /// Takes samples on rays from the mean, first along each unknown and then in random directions. That needs no
    /// knowledge of the shape of the domain.
    fn sample(&self) -> Vec<State> {
        let count = self.mean.len();
        let along_axes = (0..2 * count)
            .map(|ray| State::from_fn(count, |i, _| if i == ray / 2 { [1.0, -1.0][ray % 2] } else { 0.0 }));
        // In a mixture, these lead to each pure component.
        let to_corners =
            (0..=count).map(|corner| State::from_fn(count, |i, _| f64::from(i == corner)) - &self.mean);
        let random_rays = if count == 1 { 0 } else { RANDOM_RAYS };
        let random = (0..random_rays).map(|ray| {
            State::from_fn(count, |i, _| {
                f64::from(noise_key(&[ray as u64, i as u64])[0]) / f64::from(u32::MAX) - 0.5
            })
        });

        let mut samples = Vec::new();
        for direction in along_axes.chain(to_corners).chain(random).filter(|direction| direction.amax() > 0.0)
        {
            let end = self.end_of_ray(&self.mean, &direction);
            samples.extend(SHARES_OF_RAY.map(|share| self.mean.lerp(&end, share)));
        }
        samples.retain(|sample| self.value(sample).is_finite());
        samples
    }

    /// Samples from which to look for minima: the far end of each ray that is not random, and some more.
    pub fn starts(&self) -> impl Iterator<Item = &State> {
        let planned_rays = 3 * self.mean.len() + 1;
        let ends = self.samples.iter().step_by(SHARES_OF_RAY.len()).take(planned_rays);
        // This stride has no factor in common with the samples on a ray, so it meets all of their shares.
        let stride = self.samples.len() / STARTS / SHARES_OF_RAY.len() * SHARES_OF_RAY.len() + 1;
        ends.chain(self.samples.iter().step_by(stride))
    }

    /// The lower quartile of the samples' distances from the tangent plane at the mean.
    fn typical_energy(&self) -> f64 {
        let (gradient, _) = self.derivatives(&self.mean);
        let at_mean = self.value(&self.mean);
        let distance =
            |sample: &State| (self.value(sample) - at_mean - gradient.dot(&(sample - &self.mean))).abs();
        let mut distances: Vec<f64> =
            self.samples.iter().map(distance).filter(|distance| *distance > 0.0).collect();
        distances.sort_by(f64::total_cmp);
        distances.get(distances.len() / 4).copied().unwrap_or(1.0)
    }
}

/// The largest share from 0 to 1 that passes a test, by bisection. The test must pass up to some share, and fail beyond.
fn longest_share(passes: impl Fn(f64) -> bool) -> f64 {
    let mut low = 1.0;
    while low > f64::EPSILON && !passes(low) {
        low *= 0.5;
    }
    if low == 1.0 {
        return low;
    }
    let mut high = 2.0 * low;
    for _ in 0..BISECTIONS {
        let middle = low.midpoint(high);
        if passes(middle) {
            low = middle;
        } else {
            high = middle;
        }
    }
    low
}

/// Newton's step, with as much added to the Hessian's diagonal as makes that step descend.
fn descent_step(gradient: &State, hessian: &DMatrix<f64>) -> Option<State> {
    let diagonal = DMatrix::from_diagonal(&hessian.diagonal().map(|entry| entry.abs() + 1e-3));
    let shifts = [0.0, 0.01, 0.1, 0.5, 1.1, 2.0, 10.0, 1e2, 1e4, 1e8];
    let factor = shifts.into_iter().find_map(|shift| (hessian + shift * &diagonal).cholesky())?;
    Some(-factor.solve(gradient)).filter(|step| step.iter().all(|entry| entry.is_finite()))
}
