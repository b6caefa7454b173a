//! Predicts the states that a run will reach, so that its stabiliser can cover them from the start.
//!
//! The initial data mostly lack those states: a quench starts near a uniform mixture, and ends in its phases.
//! So a few uniform samples from the initial range are left to separate on the host, by steepest descent of
//! their total bulk energy:
//!
//! ```text
//! u ← u − τ·(∂f/∂u − ⟨∂f/∂u⟩)
//! ```
//!
//! Here u is a sample, f is the bulk energy and τ is a step size. ⟨·⟩ is the mean over the samples. It is
//! taken off only for a conserved unknown, whose mean it keeps. The samples end in the phases, and an
//! interface roughly follows the straight path between two of those.

use super::{Probe, Scales, StiffnessBounds, System};
use crate::expr::{Expr, Leaf, dot, matrix, noise_key};
use crate::grid::Grid;
use crate::models::Dynamics;

const SAMPLES: usize = 32;
/// With up to this many unknowns, the samples include all corners of the initial ranges.
const MAX_UNKNOWNS_FOR_CORNERS: usize = 4;
/// The samples span at least this fraction of an unknown's value, since a uniform state separates too, from
/// its rounding errors.
const MIN_RELATIVE_SPREAD: f64 = 1e-6;
/// A sample is dropped if its curvature bound is over this times the largest in the initial state.
const MAX_CURVATURE_RATIO: f64 = 1.05;

const DESCENT_STEPS: usize = 500;
/// The length of the first step of the descent, as a fraction of the samples' magnitude.
const FIRST_STEP_LENGTH: f64 = 1e-3;
/// The factors on that length after a step that lowers the energy, and after one that does not.
const STEP_GROWTH: f64 = 1.2;
const STEP_CUT: f64 = 0.5;
/// The magnitude that is assumed for samples that are all zero.
const DEFAULT_MAGNITUDE: f64 = 1e-3;
/// Samples that grow to this many times their initial magnitude have found no minimum.
const DIVERGENCE_RATIO: f64 = 1e3;

/// Samples that are closer than this fraction of their magnitude are one phase.
const SAME_PHASE_TOLERANCE: f64 = 1e-3;
/// The straight path between two phases is sampled at the ends of this many intervals.
const PATH_INTERVALS: usize = 8;
/// A barrier below this fraction of the bulk energy is taken for rounding.
const MIN_RELATIVE_BARRIER: f64 = 1e-9;

pub struct Forecast {
    /// The maxima of the stiffness over the phases and the interfaces between them.
    pub stiffness: StiffnessBounds,
    /// For each phase, the values of the model's fields.
    pub phases: Vec<Vec<f64>>,
    /// The width of the interface with the highest barrier: the jump across it over its steepest slope.
    pub interface_width: Option<f64>,
    /// Whether the samples found a minimum of the bulk energy. If they did not, there are no phases.
    pub has_minimum: bool,
}

/// A value for each unknown.
type State = Vec<f64>;

/// The straight path between two phases, which may be the same.
struct Path<'a> {
    start: &'a State,
    end: &'a State,
}

impl Path<'_> {
    /// The state after this many of the `PATH_INTERVALS`.
    fn point(&self, index: usize) -> State {
        let interpolate =
            |(start, end): (&f64, &f64)| start + (end - start) * index as f64 / PATH_INTERVALS as f64;
        self.start.iter().zip(self.end).map(interpolate).collect()
    }

    fn midpoint(&self) -> State {
        self.point(PATH_INTERVALS / 2)
    }
}

impl System {
    /// Whether the `forecast` is enough to bound the stiffness of a whole run. If it is not, the run must
    /// measure the stiffness as it goes.
    pub fn forecast_suffices(&self) -> bool {
        let has_bending_or_coordinates =
            self.energy.has_leaf(|leaf| matches!(leaf, Leaf::Laplacian(_) | Leaf::Position(..)));
        let max_unknowns = if self.scales.all_units_are_one() { 2 } else { 1 };
        self.has_local_nonlinearity()
            && self.domain.has_modes()
            && self.nested.is_none()
            && !has_bending_or_coordinates
            && self.model.is_gradient_flow()
            && self.model.unknown_count() <= max_unknowns
            && self.log_domain.is_none()
            && self.constraints.is_none()
    }
}

/// `ranges` has the lowest and the highest initial value of each unknown, and `initial` has the maxima of the
/// stiffness over the initial state.
pub fn forecast(system: &System, grid: &Grid, ranges: &[[f64; 2]], initial: &StiffnessBounds) -> Forecast {
    let stiffness = Probe::new(system.stiffness_bounds(), grid);

    let mut samples = initial_samples(ranges);
    if ranges.len() > 1 {
        // A corner of the ranges can be far stiffer than any real cell, as when fractions sum past one.
        samples.retain(|state| {
            let of_sample = StiffnessBounds(stiffness.at(state));
            (0..system.stiffness.bounds.len()).all(|group| {
                of_sample.group(group).curvature <= MAX_CURVATURE_RATIO * initial.group(group).curvature
            })
        });
    }
    let separated = separate(system, grid, samples);
    let has_minimum = separated.is_some();
    let phases = distinct_phases(separated.unwrap_or_default(), &system.scales);

    let mut paths = Vec::new();
    for (index, start) in phases.iter().enumerate() {
        paths.extend(phases[index..].iter().map(|end| Path { start, end }));
    }
    let mut peaks = StiffnessBounds::default();
    for path in &paths {
        for index in 0..=PATH_INTERVALS {
            peaks.raise(&stiffness.at(&path.point(index)));
        }
    }

    let fields = Probe::new(system.model.fields.iter().map(|(_, field)| field.clone()), grid);
    Forecast {
        stiffness: peaks,
        phases: phases.iter().map(|phase| fields.at(phase)).collect(),
        interface_width: interface_width(system, grid, &paths),
        has_minimum,
    }
}

/// The largest absolute value of any unknown in any of the states.
fn magnitude(states: &[State]) -> f64 {
    states.iter().flatten().fold(0.0, |largest: f64, value| largest.max(value.abs()))
}

/// The corners of the ranges if those are few, and then points scattered inside the ranges.
fn initial_samples(ranges: &[[f64; 2]]) -> Vec<State> {
    let count = ranges.len();
    let corners = if count <= MAX_UNKNOWNS_FOR_CORNERS { 1 << count } else { 0 };
    let value = |sample: usize, unknown: usize| {
        let position = if sample < corners {
            // Each bit of a corner's number chooses an end of one range.
            ((sample >> unknown) & 1) as f64
        } else {
            let [random_bits, _] = noise_key(&[sample as u64, unknown as u64]);
            f64::from(random_bits) / f64::from(u32::MAX)
        };
        let [low, high] = ranges[unknown];
        low + position * (high - low).max(MIN_RELATIVE_SPREAD * low.abs())
    };
    (0..SAMPLES).map(|sample| (0..count).map(|unknown| value(sample, unknown)).collect()).collect()
}

/// The bulk energy f and its gradient, at each of some samples.
struct BulkEnergies {
    /// For each sample, f and then each ∂f/∂uᵢ.
    rows: Vec<Vec<f64>>,
}

impl BulkEnergies {
    /// The probe whose values are one of the `rows`. Its f is NaN outside the domain of the logarithms, so
    /// that the descent rejects a step to there.
    fn probe<'a>(system: &System, grid: &'a Grid) -> Probe<'a> {
        let energy = match &system.log_domain {
            Some(domain) => {
                Expr::from(-domain.floor).less_than(&domain.margin).select(system.bulk_energy(), f64::NAN)
            }
            None => system.bulk_energy(),
        };
        Probe::new([energy].into_iter().chain(system.bulk_potentials()), grid)
    }

    fn at(samples: &[State], probe: &Probe) -> Self {
        Self { rows: samples.iter().map(|state| probe.at(state)).collect() }
    }

    fn mean_of_column(&self, column: usize) -> f64 {
        self.rows.iter().map(|row| row[column]).sum::<f64>() / self.rows.len() as f64
    }

    fn mean_energy(&self) -> f64 {
        self.mean_of_column(0)
    }

    /// ∂f/∂u − ⟨∂f/∂u⟩ for each sample, as the module's formula has it.
    fn projected_gradients(&self, dynamics: &[Dynamics]) -> Vec<State> {
        let offset =
            |i: usize| if dynamics[i] == Dynamics::Conserved { self.mean_of_column(1 + i) } else { 0.0 };
        let offsets: Vec<f64> = (0..dynamics.len()).map(offset).collect();
        let project =
            |row: &Vec<f64>| row[1..].iter().zip(&offsets).map(|(slope, offset)| slope - offset).collect();
        self.rows.iter().map(project).collect()
    }
}

/// Lets the samples descend into the phases. Returns `None` if they diverge, since the bulk energy has no
/// minimum.
fn separate(system: &System, grid: &Grid, mut samples: Vec<State>) -> Option<Vec<State>> {
    let model = &system.model;
    let probe = BulkEnergies::probe(system, grid);
    samples.retain(|state| probe.at(state).iter().all(|value| value.is_finite()));

    let size = if magnitude(&samples) > 0.0 { magnitude(&samples) } else { DEFAULT_MAGNITUDE };
    // A start near zero says nothing of where the phases are. So they may always be of unit size, and
    // unknowns with units of their own get far more room.
    let plausible_size = if system.scales.all_units_are_one() { size } else { DIVERGENCE_RATIO * size };
    let divergence_limit = DIVERGENCE_RATIO * plausible_size.max(1.0);

    // The most that any unknown of any sample moves in a step.
    let mut step_length = FIRST_STEP_LENGTH * size;
    let mut energies = BulkEnergies::at(&samples, &probe);
    for _ in 0..DESCENT_STEPS {
        let gradients = energies.projected_gradients(&model.dynamics);
        let tau = step_length / magnitude(&gradients);
        let descend = |(state, gradient): (&State, &State)| -> State {
            let moved = |i: usize| {
                let value = state[i] - tau * gradient[i];
                model.bounds[i].map_or(value, |[low, high]| value.clamp(low, high))
            };
            (0..model.unknown_count()).map(moved).collect()
        };
        let trial: Vec<State> = samples.iter().zip(&gradients).map(descend).collect();
        let trial_energies = BulkEnergies::at(&trial, &probe);

        if trial_energies.mean_energy() < energies.mean_energy() {
            samples = trial;
            energies = trial_energies;
            step_length *= STEP_GROWTH;
        } else {
            step_length *= STEP_CUT;
        }
        if magnitude(&samples) > divergence_limit {
            return None;
        }
    }
    Some(samples)
}

/// Keeps the first sample of each phase.
fn distinct_phases(samples: Vec<State>, scales: &Scales) -> Vec<State> {
    let tolerance = SAME_PHASE_TOLERANCE * magnitude(&samples);
    let unit = (0..scales.ranges.len()).map(|unknown| scales.unit(unknown)).reduce(f64::max).unwrap_or(1.0);
    // Values below the unit are compared relative to their own size, so that dilute phases stay apart.
    let is_close =
        |(known, value): (&f64, &f64)| (known - value).abs() <= tolerance * (known.abs() / unit).min(1.0);

    let mut phases: Vec<State> = Vec::new();
    for sample in samples {
        if !phases.iter().any(|phase| phase.iter().zip(&sample).all(is_close)) {
            phases.push(sample);
        }
    }
    phases
}

/// The width w of the interface with the highest barrier.
///
/// Across a flat interface the gradient energy equals the excess of the bulk energy. With the jump Δu between
/// the phases, the gradient coefficients K and the barrier Δf at the midpoint, that gives ½·ΔuᵀKΔu/w² = Δf.
/// Returns `None` if there is no barrier, or if a bending energy makes this estimate wrong.
fn interface_width(system: &System, grid: &Grid, paths: &[Path]) -> Option<f64> {
    let probe = Probe::new([system.bulk_energy()], grid);
    let bulk = |state: &State| probe.at(state)[0];
    let barrier_on = |path: &Path| bulk(&path.midpoint()) - 0.5 * (bulk(path.start) + bulk(path.end));
    let (barrier, path) = paths
        .iter()
        .map(|path| (barrier_on(path), path))
        .max_by(|(first, _), (second, _)| first.total_cmp(second))?;

    let jump: Vec<Expr> = path.start.iter().zip(path.end).map(|(start, end)| (end - start).into()).collect();
    let quadratic_form = dot(&jump, &matrix::times_vector(&system.stiffness.coefficients.gradient[0], &jump));
    let width = (Probe::value(&quadratic_form, grid, &path.midpoint()) / (2.0 * barrier)).sqrt();

    let has_bending = system.energy.has_leaf(|leaf| matches!(leaf, Leaf::Laplacian(_)));
    let has_barrier = barrier > MIN_RELATIVE_BARRIER * bulk(path.start).abs();
    (!has_bending && has_barrier && width > 0.0 && width.is_finite()).then_some(width)
}
