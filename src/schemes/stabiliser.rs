//! Derives the implicit linear part of a scheme from the model and the initial state.
//!
//! It must dominate the stiffness of the states that the run will reach, which are mostly not in the
//! initial data. They are found on the host, by letting a few uniform samples separate into phases.

use serde::{Deserialize, Serialize};

use super::equations::Equations;
use crate::expr::{Leaf, Program};
use crate::grid::Grid;
use crate::models::Dynamics;

/// The energy falls at any step if S ≥ ½ max M·f″ (Shen and Yang 2010). The rest allows for overshoot.
const CURVATURE_SHARE: f64 = 0.65;
const SAMPLES: usize = 32;
const DESCENT_STEPS: usize = 500;
/// Points tried on the straight path between two phases, which an interface roughly follows.
const PATH_POINTS: usize = 8;
/// Samples that move this many times the initial magnitude have found no minimum.
const ESCAPE: f64 = 1e3;

/// What a reduction over the initial state found.
pub struct InitialState {
    /// The lowest and the highest value of each unknown.
    pub ranges: Vec<[f64; 2]>,
    /// The maxima of `Equations::stiff_coefficients`.
    pub coefficients: [f64; 4],
}

/// The linear part is L = g(k)·(`gradient`·k² + S), with g = k² for conserved fields, else 1.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Stabiliser {
    pub gradient: f64,
    /// S for the longest steps.
    pub bulk: f64,
}

impl Stabiliser {
    /// S slows the motion of interfaces, so a step gets only what its own 1/dt does not already provide.
    /// docs/numerics.md derives the two constants.
    pub fn for_step(&self, dt: f64, dynamics: Dynamics) -> f64 {
        let provided = match dynamics {
            Dynamics::Conserved => 1.1 * (self.gradient / dt).sqrt(),
            Dynamics::Relaxing => 0.75 / dt,
        };
        (self.bulk - provided).max(0.0)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Outlook {
    pub stabiliser: Stabiliser,
    /// The values that the first unknown is expected to span.
    pub range: [f64; 2],
}

type State = Vec<f64>;

/// Evaluates a program for a uniform state, in the middle of the grid at t = 0.
fn at(program: &Program, grid: &Grid, state: &[f64]) -> Vec<f64> {
    program.evaluate(|leaf| match leaf {
        Leaf::Field(index, _) => state[index],
        Leaf::Position(axis, _) => (grid.axes[axis].cells / 2) as f64,
        _ => 0.0,
    })
}

/// Rounds up to two digits, so that devices whose last bits differ still agree.
fn rounded_up(value: f64) -> f64 {
    if value <= 0.0 {
        return 0.0;
    }
    let unit = 10f64.powf(value.log10().floor() - 1.0);
    format!("{:.1e}", (value / unit - 1e-3).ceil() * unit).parse().unwrap_or(value)
}

pub fn forecast(equations: &Equations, grid: &Grid, initial: &InitialState, adaptive: bool) -> Outlook {
    let program = Program::new(&equations.stiff_coefficients());
    let coefficients = |state: &[f64]| at(&program, grid, state);
    // A corner of the ranges can be far stiffer than any real cell, as when fractions sum past one.
    let mut samples = spread_over(&initial.ranges);
    let stiffest = initial.coefficients[1];
    if initial.ranges.len() > 1 {
        samples.retain(|state| coefficients(state)[1] <= stiffest + 0.05 * stiffest.abs());
    }
    let phases = separate(equations, grid, samples).unwrap_or_else(|| {
        tracing::warn!("the potential seems to have no minimum, so the fields may grow without bound");
        Vec::new()
    });

    let mut largest = initial.coefficients;
    for (index, a) in phases.iter().enumerate() {
        for (b, point) in phases[index..].iter().flat_map(|b| (0..=PATH_POINTS).map(move |point| (b, point)))
        {
            let between: State =
                a.iter().zip(b).map(|(a, b)| a + (b - a) * point as f64 / PATH_POINTS as f64).collect();
            let values = coefficients(&between);
            largest = std::array::from_fn(|i| {
                if values[i].is_finite() { largest[i].max(values[i]) } else { largest[i] }
            });
        }
    }
    let [gradient, local_curvature, mobility, curvature] = largest;
    let gradient = equations.uniform_stiffness().unwrap_or(rounded_up(gradient));
    // A long step carries matter from mobile cells into stiff ones. Error control rules such steps out.
    let curvature =
        if adaptive || equations.has_constant_mobility() { local_curvature } else { mobility * curvature };
    let range =
        phases.iter().fold(initial.ranges[0], |[low, high], phase| [low.min(phase[0]), high.max(phase[0])]);
    Outlook { stabiliser: Stabiliser { gradient, bulk: rounded_up(CURVATURE_SHARE * curvature) }, range }
}

/// The corners of the ranges, and then a low-discrepancy sequence inside them.
fn spread_over(ranges: &[[f64; 2]]) -> Vec<State> {
    let share = |sample: usize, field: usize| match sample.checked_shr(ranges.len() as u32) {
        Some(1..) => (sample as f64 * ((field + 1) as f64 * 1.7 + 0.3).sqrt()).fract(),
        _ => (sample >> field & 1) as f64,
    };
    // A uniform state separates too, from its rounding errors.
    let value = |sample, (field, &[low, high]): (usize, &[f64; 2])| {
        low + share(sample, field) * (high - low).max(1e-6 * low.abs())
    };
    (0..SAMPLES).map(|sample| ranges.iter().enumerate().map(|range| value(sample, range)).collect()).collect()
}

/// Steepest descent of the samples' total bulk energy, at fixed mean if the fields are conserved.
fn separate(equations: &Equations, grid: &Grid, mut samples: Vec<State>) -> Option<Vec<State>> {
    let program = Program::new([&equations.bulk].into_iter().chain(&equations.bulk_potentials()));
    let evaluate =
        |samples: &[State]| samples.iter().map(|state| at(&program, grid, state)).collect::<Vec<_>>();
    let mean = |values: &[Vec<f64>], index: usize| {
        values.iter().map(|value| value[index]).sum::<f64>() / values.len() as f64
    };
    let magnitude = |samples: &[State]| {
        samples.iter().flatten().fold(0.0, |largest: f64, value| largest.max(value.abs()))
    };

    samples.retain(|state| at(&program, grid, state).iter().all(|value| value.is_finite()));
    let (limit, mut values) = (ESCAPE * magnitude(&samples).max(1.0), evaluate(&samples));
    let mut stride = 1e-3 * magnitude(&samples).max(1e-3);
    for _ in 0..DESCENT_STEPS {
        let conserved = f64::from(equations.model.dynamics == Dynamics::Conserved);
        let shared: Vec<f64> =
            (0..=equations.model.unknowns()).map(|i| conserved * mean(&values, i)).collect();
        let slopes: Vec<State> =
            values.iter().map(|value| (1..value.len()).map(|i| value[i] - shared[i]).collect()).collect();
        let rate = stride / magnitude(&slopes);
        let moved = |(state, slope): (&State, &State)| {
            state.iter().zip(slope).map(|(u, slope)| u - rate * slope).collect()
        };
        let trial: Vec<State> = samples.iter().zip(&slopes).map(moved).collect();
        let trial_values = evaluate(&trial);
        if mean(&trial_values, 0) < mean(&values, 0) {
            (samples, values, stride) = (trial, trial_values, 1.2 * stride);
        } else {
            stride *= 0.5;
        }
        if magnitude(&samples) > limit {
            return None;
        }
    }
    Some(samples)
}
