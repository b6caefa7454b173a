//! Foresees runs in which rounding, and not the model, would decide the result.

use nalgebra::DMatrix;

use crate::device::Precision;
use crate::device::scalars::TIME;
use crate::expr::{Expr, Interval, Leaf};
use crate::models::Dynamics;
use crate::problem::Problem;
use crate::system::Probe;

/// A field's variation should span this many of its roundings.
const FEWEST_ROUNDINGS: f64 = 1000.0;
/// The linear analysis takes this many steps in time, and this many wavenumbers.
const TIMES: usize = 400;
const WAVES: usize = 48;
/// A mixture separates when a wave has grown to this share of the field.
const SEPARATED: f64 = 0.1;
/// Rounding is to blame if it starts the winning wave this many e-folds above its true amplitude.
const HEAD_START: f64 = 1.0;

/// `ranges` has the values that each field is expected to span.
pub fn warnings(problem: &Problem, ranges: &[Interval]) -> Vec<String> {
    let unknowns = 0..problem.system.model.unknowns();
    let offsets = unknowns.filter_map(|unknown| lost_variation(problem, unknown, ranges[unknown]));
    offsets.chain(faded_fluctuations(problem)).collect()
}

/// A field that is a large constant with a small variation, such as a temperature near a melting point.
fn lost_variation(problem: &Problem, unknown: usize, [low, high]: Interval) -> Option<String> {
    let formulas = problem.system.formulas();
    let parts = formulas.iter().flat_map(Expr::parts);
    // What matters of a uniform field is its distance from the numbers that formulas compare it with.
    let distance = |part: &Expr| {
        let (_, slope) = part.sole_field().filter(|(index, _)| *index == unknown)?;
        Some((low + part.without(|_| true).constant()? / slope).abs())
    };
    let (size, rounding) = (low.abs().max(high.abs()), Precision::F32.epsilon());
    let [least, most] = problem.system.scales.ranges[unknown];
    let variation = match most - least > 4.0 * rounding * size {
        true => high - low,
        false if high - low > FEWEST_ROUNDINGS * rounding * size || problem.system.model.is_noisy() => {
            return None;
        }
        false => parts.filter(|part| part.leaves().len() == 1).filter_map(distance).reduce(f64::min)?,
    };
    let is_lost = (rounding * size..FEWEST_ROUNDINGS * rounding * size).contains(&variation);
    let name = &problem.system.model.fields[unknown].0;
    (problem.precision == Precision::F32 && is_lost).then(|| {
        format!(
            "`{name}` is about {size:.4e} and varies by {variation:.1e}, of which f32 holds only {:.0} steps; \
             set precision to \"f64\", or count `{name}` from its usual value",
            variation / (rounding * size)
        )
    })
}

/// Follows small waves on the mean state. If the fluctuations die out before the state turns unstable, the
/// pattern grows from rounding errors, at a time that depends on the precision.
fn faded_fluctuations(problem: &Problem) -> Option<String> {
    let (system, model) = (&problem.system, &problem.system.model);
    let (count, formulas) = (model.unknowns(), system.formulas());
    // Only these sources move the mean in a way that is simple to follow.
    let drift = |i: usize| {
        let is_free = model.dynamics[i] == Dynamics::Conserved || model.mobility[i][i].is_zero();
        (f64::from(is_free) * model.sources[i].uniform()).simplified()
    };
    let has = |test: fn(Leaf) -> bool| formulas.iter().any(|formula| formula.has(test));
    let changes = has(|leaf| leaf == TIME) || (0..count).any(|i| !drift(i).is_zero());
    let is_seeded = model.is_noisy() || has(|leaf| matches!(leaf, Leaf::Position(..)));
    if !changes || is_seeded || !system.terms.auxiliaries.is_empty() || problem.flow.is_some() {
        return None;
    }
    let probe = Probe::new((0..count).map(drift).chain(system.linearised()), &problem.grid);
    let [longest, shortest] =
        problem.grid.present_axes().iter().fold([0.0, f64::MAX], |[long, short], axis| {
            [axis.size.max(long), (2.0 * axis.spacing()).min(short)]
        });
    let wavenumber = |wave: usize| {
        std::f64::consts::TAU / longest * (longest / shortest).powf(wave as f64 / (WAVES - 1) as f64)
    };

    // The logarithm of each wave's amplitude, as a share of the fields: as it truly is, and as rounding keeps it.
    let spread = |i: usize| (system.scales.ranges[i][1] - system.scales.ranges[i][0]) / system.scales.size(i);
    let per_mode = -0.5 * (problem.grid.cell_count() as f64).ln();
    let initial = (0.25 * (0..count).map(spread).fold(0.0, f64::max)).ln() + per_mode;
    let floor = problem.precision.epsilon().ln() + per_mode;
    let (mut amplitudes, mut state) = ([[initial; 2]; WAVES], system.scales.means.clone());
    let dt = problem.time.end / TIMES as f64;
    for step in 0..TIMES {
        let time = (step as f64 + 0.5) * dt;
        let values = probe.at_time(&state, time);
        let (drifts, entries) = values.split_at(count);
        let matrix = |index: usize| {
            DMatrix::from_row_slice(count, count, &entries[index * count * count..][..count * count])
        };
        if !values.iter().all(|value| value.is_finite()) {
            return None;
        }
        for (wave, [exact, rounded]) in amplitudes.iter_mut().enumerate() {
            let k2 = wavenumber(wave).powi(2);
            let rates =
                (0..4).rev().fold(DMatrix::zeros(count, count), |higher, power| higher * k2 + matrix(power));
            let eigenvalues = rates.try_schur(f64::EPSILON, 200)?.complex_eigenvalues();
            // A field that nothing moves neither fades nor grows.
            let moving = eigenvalues.iter().map(|rate| rate.re).filter(|&rate| rate != 0.0);
            let growth = dt * moving.reduce(f64::max).unwrap_or(0.0);
            (*exact, *rounded) = (*exact + growth, (*rounded + growth).max(floor));
        }
        let [exact, rounded] = amplitudes.iter().copied().max_by(|a, b| a[1].total_cmp(&b[1]))?;
        if rounded > SEPARATED.ln() {
            return (rounded - exact > HEAD_START).then(|| {
                format!(
                    "the fluctuations die out before the mixture turns unstable, so rounding errors decide when it \
                     separates (near t = {time:.3e} in this precision); add thermal noise with model.temperature"
                )
            });
        }
        state.iter_mut().zip(drifts).for_each(|(mean, drift)| *mean += dt * drift);
    }
    None
}
