//! Foretells the states that a run will reach, which are mostly not in its initial data. They are found on
//! the host, by letting a few uniform samples separate into phases.

use serde::{Deserialize, Serialize};

use super::stabiliser::Stabiliser;
use super::stiffness::Bounds;
use super::{Probe, Scales, System};
use crate::expr::matrix;
use crate::expr::{Expr, Leaf, dot, noise_key};
use crate::grid::Grid;
use crate::models::Dynamics;

const SAMPLES: usize = 32;
const DESCENT_STEPS: usize = 500;
/// Points tried on the straight path between two phases, which an interface roughly follows.
const PATH_POINTS: usize = 8;
/// Samples that move this many times the initial magnitude have found no minimum.
const ESCAPE: f64 = 1e3;
/// Samples closer than this share of their magnitude are one phase.
const SAME_PHASE: f64 = 1e-3;

/// The maxima of `System::bounds` over some states.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct StiffnessBounds(pub Vec<f64>);

impl StiffnessBounds {
    /// Takes in more values, other than those that are not finite.
    pub fn raise(&mut self, values: &[f64]) {
        self.0.resize(values.len(), 0.0);
        for (peak, value) in self.0.iter_mut().zip(values).filter(|(_, value)| value.is_finite()) {
            *peak = peak.max(*value);
        }
    }

    fn group(&self, group: usize) -> Bounds<f64> {
        Bounds::from_array(std::array::from_fn(|i| {
            *self.0.get(group * Bounds::<f64>::COUNT + i).unwrap_or(&0.0)
        }))
    }
}

impl System {
    /// The bounds on the stiffness at a cell, which may hold derivatives.
    pub fn bounds(&self) -> Vec<Expr> {
        let of_groups = self.stiffness.bounds.iter().cloned().flat_map(Bounds::into_array);
        of_groups.chain(self.stiffness.of_walls.clone()).collect()
    }

    /// One for each group of unknowns that is stabilised on its own.
    pub fn stabilisers(&self, peaks: &StiffnessBounds, is_cautious: bool) -> Vec<Stabiliser> {
        let of_group = |(group, bounds): (usize, &Bounds<Expr>)| {
            let exact = Bounds::from_array(bounds.clone().into_array().map(|bound| bound.constant()));
            let of_walls = peaks.0.get(self.stiffness.bounds.len() * Bounds::<f64>::COUNT + group);
            Stabiliser::new(peaks.group(group), exact, is_cautious)
                .beside_walls(of_walls.copied().unwrap_or(0.0), self.domain.coarsest_spacing())
        };
        self.stiffness.bounds.iter().enumerate().map(of_group).collect()
    }
}

pub struct Forecast {
    /// Over the phases and the interfaces between them.
    pub peaks: StiffnessBounds,
    /// The values of the fields in each phase.
    pub phases: Vec<Vec<f64>>,
    /// Of the interface with the highest barrier: its height over its steepest slope.
    pub interface_width: Option<f64>,
    pub is_bounded: bool,
}

type State = Vec<f64>;

fn between(a: &State, b: &State, point: usize) -> State {
    a.iter().zip(b).map(|(a, b)| a + (b - a) * point as f64 / PATH_POINTS as f64).collect()
}

fn magnitude<'a>(states: impl IntoIterator<Item = &'a State>) -> f64 {
    states.into_iter().flatten().fold(0.0, |largest: f64, value| largest.max(value.abs()))
}

/// `ranges` has the lowest and the highest initial value of each unknown.
pub fn forecast(system: &System, grid: &Grid, ranges: &[[f64; 2]], initial: &StiffnessBounds) -> Forecast {
    let bounds = Probe::new(system.bounds(), grid);
    // A corner of the ranges can be far stiffer than any real cell, as when fractions sum past one.
    let is_plausible = |state: &State| {
        let sample = StiffnessBounds(bounds.at(state));
        (0..system.stiffness.bounds.len())
            .all(|group| sample.group(group).curvature <= 1.05 * initial.group(group).curvature)
    };
    let samples =
        spread_over(ranges).into_iter().filter(|state| ranges.len() == 1 || is_plausible(state)).collect();
    let separated = separate(system, grid, samples);
    let is_bounded = separated.is_some();
    let phases = distinct(separated.unwrap_or_default(), &system.scales);
    let pairs: Vec<_> =
        phases.iter().enumerate().flat_map(|(i, a)| phases[i..].iter().map(move |b| (a, b))).collect();

    let mut peaks = StiffnessBounds::default();
    for (a, b) in &pairs {
        (0..=PATH_POINTS).for_each(|point| peaks.raise(&bounds.at(&between(a, b, point))));
    }
    let fields = Probe::new(system.model.fields.iter().map(|(_, field)| field.clone()), grid);
    Forecast {
        peaks,
        phases: phases.iter().map(|phase| fields.at(phase)).collect(),
        interface_width: interface_width(system, grid, &pairs),
        is_bounded,
    }
}

fn distinct(samples: Vec<State>, scales: &Scales) -> Vec<State> {
    let close = SAME_PHASE * magnitude(&samples);
    let unit = (0..scales.ranges.len()).map(|unknown| scales.unit(unknown)).reduce(f64::max).unwrap_or(1.0);
    samples.into_iter().fold(Vec::new(), |mut phases, sample| {
        if !phases.iter().any(|phase: &State| {
            phase.iter().zip(&sample).all(|(a, b)| (a - b).abs() <= close * (a.abs() / unit).min(1.0))
        }) {
            phases.push(sample);
        }
        phases
    })
}

/// Across a flat interface the gradient energy equals the barrier that the bulk energy has there.
fn interface_width(system: &System, grid: &Grid, pairs: &[(&State, &State)]) -> Option<f64> {
    let bulk = Probe::new([system.bulk()], grid);
    let barrier = |a, b| bulk.at(&between(a, b, PATH_POINTS / 2))[0] - 0.5 * (bulk.at(a)[0] + bulk.at(b)[0]);
    let (height, a, b) =
        pairs.iter().map(|&(a, b)| (barrier(a, b), a, b)).max_by(|x, y| x.0.total_cmp(&y.0))?;
    let jump: Vec<Expr> = a.iter().zip(b).map(|(a, b)| (b - a).into()).collect();
    let stiffness = dot(&jump, &matrix::times(&system.stiffness.coefficients.gradient[0], &jump));
    let width =
        (Probe::new([stiffness], grid).at(&between(a, b, PATH_POINTS / 2))[0] / (2.0 * height)).sqrt();
    let is_plain = !system.energy.has(|leaf| matches!(leaf, Leaf::Laplacian(_)));
    (is_plain && height > 1e-9 * bulk.at(a)[0].abs() && width > 0.0 && width.is_finite()).then_some(width)
}

/// The corners of the ranges where they are few, and then points scattered inside them.
fn spread_over(ranges: &[[f64; 2]]) -> Vec<State> {
    let share = |sample: usize, field: usize| match ranges.len() {
        count @ ..=4 if sample < 1 << count => (sample >> field & 1) as f64,
        _ => f64::from(noise_key(&[sample as u64, field as u64])[0]) / f64::from(u32::MAX),
    };
    // A uniform state separates too, from its rounding errors.
    let value = |sample, (field, &[low, high]): (usize, &[f64; 2])| {
        low + share(sample, field) * (high - low).max(1e-6 * low.abs())
    };
    (0..SAMPLES).map(|sample| ranges.iter().enumerate().map(|range| value(sample, range)).collect()).collect()
}

/// Steepest descent of the samples' total bulk energy, at a fixed mean of each conserved field.
fn separate(system: &System, grid: &Grid, mut samples: Vec<State>) -> Option<Vec<State>> {
    let inside = system
        .log_domain
        .as_ref()
        .map_or(1.0.into(), |domain| Expr::from(-domain.floor).less_than(&domain.margin));
    let probe = Probe::new(
        [inside.select(system.bulk(), f64::NAN)].into_iter().chain(system.bulk_potentials()),
        grid,
    );
    let evaluate = |samples: &[State]| samples.iter().map(|state| probe.at(state)).collect::<Vec<_>>();
    let mean = |values: &[Vec<f64>], index: usize| {
        values.iter().map(|value| value[index]).sum::<f64>() / values.len() as f64
    };

    samples.retain(|state| probe.at(state).iter().all(|value| value.is_finite()));
    // A start near zero says nothing of where the phases are, so a large unit leaves more room too.
    let size = Some(magnitude(&samples)).filter(|&size| size > 0.0).unwrap_or(1e-3);
    let limit = ESCAPE * if system.scales.are_usual() { size.max(1.0) } else { (ESCAPE * size).max(1.0) };
    let (mut stride, mut values) = (1e-3 * size, evaluate(&samples));
    let held =
        |value: f64, bounds: &Option<[f64; 2]>| bounds.map_or(value, |[low, high]| value.clamp(low, high));
    for _ in 0..DESCENT_STEPS {
        let of_all = |(i, dynamics): (usize, &Dynamics)| {
            f64::from(*dynamics == Dynamics::Conserved) * mean(&values, 1 + i)
        };
        let shared: Vec<f64> = system.model.dynamics.iter().enumerate().map(of_all).collect();
        let slopes: Vec<State> = values
            .iter()
            .map(|value| value[1..].iter().zip(&shared).map(|(own, shared)| own - shared).collect())
            .collect();
        let rate = stride / magnitude(&slopes);
        let moved = |(state, slope): (&State, &State)| {
            let free = state.iter().zip(slope).map(|(u, slope)| u - rate * slope);
            free.zip(&system.model.bounds).map(|(value, bounds)| held(value, bounds)).collect()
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
