//! Warns of a front that runs into an unstable state, in a run whose transforms would seed that state.
//!
//! Ahead of such a front the fields sit exactly on an unstable steady state, as u = 0 is for Fisher's equation. A
//! transform mixes all cells, and so leaves a rounding error of the size ε in each. If small waves grow at the rate λ,
//! that error reaches the size of the fields at the time ln(1/ε)/λ, wherever the front has not arrived by then. Stencils
//! and multigrid keep such a state exact.
//!
//! No harm is done if the fronts cross the unstable region first. A front that the growth of small waves pulls along
//! has a speed proportional to λ/k, where k is the highest wavenumber that grows (van Saarloos 2003).

use super::checks::at_state;
use super::loading::InitialState;
use crate::device::Device;
use crate::discretisation::totals::Totals;
use crate::error::Result;
use crate::expr::{Expr, Leaf, dot};
use crate::grid::{Sample, Side};
use crate::models::Dynamics;
use crate::problem::Problem;
use crate::system::System;

/// Values count as equal within this many rounding errors.
const EQUAL_ROUNDINGS: f64 = 4.0;
/// The unstable state must fill at least this share of the cells.
const LEAST_SHARE_OF_CELLS: f64 = 0.05;
/// The growth rate is sampled at this many wavenumbers, each half of the one before in k², and at k = 0.
const WAVENUMBERS: i32 = 16;
/// The speed of a front over λ/k, in Fisher's equation and in that of Cahn and Hilliard.
const NONCONSERVED_FRONT_SPEED: f64 = 2.0;
const CONSERVED_FRONT_SPEED: f64 = 6.5;

/// How small waves grow, as formulas of the state.
struct Growth {
    /// λ: the highest rate at which a wave of any one unknown grows by itself.
    rate: Expr,
    /// A bound on k².
    highest_k2: Expr,
}

/// The `problem` must be fitted to its initial `state`.
pub fn seeded_front(
    problem: &Problem,
    device: &mut dyn Device,
    state: &InitialState,
    sample: &Sample,
) -> Result<Option<String>> {
    let system = &problem.system;
    let System { model, domain, scales, .. } = system;
    let has_noise = model.is_noisy()
        || state.unknowns.iter().any(|value| value.has_leaf(|leaf| matches!(leaf, Leaf::Noise(..))));
    let is_uniform = scales.ranges.iter().all(|[low, high]| low == high);
    // The growth rates leave out flows, solved fields, constraints and nested derivatives.
    let is_covered = problem.flow.is_none()
        && system.terms.auxiliaries.is_empty()
        && system.constraints.is_none()
        && system.nested.is_none();
    if has_noise || is_uniform || !is_covered || !domain.allows_direct_solves() {
        return Ok(None);
    }

    let initially = |formula: &Expr| at_state(formula, &state.unknowns, scales);
    let Growth { rate, highest_k2 } = growth_of_waves(system);
    let growth = initially(&rate);
    if growth.constant().is_some_and(|rate| rate <= 0.0) {
        return Ok(None);
    }
    let potentials = system.bulk_potentials();
    let mut is_seeded = Expr::from(0.0).less_than(&growth);
    let mut is_flat = Expr::from(1.0);
    for (i, value) in state.unknowns.iter().enumerate() {
        let rounding = EQUAL_ROUNDINGS * problem.precision.epsilon() * scales.size(i).max(f64::MIN_POSITIVE);
        let is_within = |difference: Expr, bound: Expr| 1.0 - bound.less_than(difference.abs());
        for axis in 0..domain.dimensions {
            is_flat = is_flat * is_within(value.shifted(Side::upper(axis).offset()) - value, rounding.into());
        }
        let relaxation = if model.dynamics[i] == Dynamics::Conserved {
            0.0.into()
        } else {
            dot(&model.mobility[i], &potentials)
        };
        is_seeded = is_seeded * is_within(initially(&(&model.sources[i] - relaxation)), rounding * &growth);
    }
    let is_seeded = is_seeded * is_flat;

    let mut totals = Totals::default();
    let cells = totals.sum(is_seeded.clone());
    let rate = totals.maximum(is_seeded.select(growth, 0.0));
    let highest_k2 = totals.maximum(is_seeded.select(initially(&highest_k2), 0.0));
    let found = totals.evaluate_on_sample("fronts", sample, device)?;

    let time = -problem.precision.epsilon().ln() / found.get(rate);
    let share = found.get(cells) / sample.grid.cell_count() as f64;

    let is_conserved = model.dynamics.iter().all(|&dynamics| dynamics == Dynamics::Conserved);
    let relative_speed = if is_conserved { CONSERVED_FRONT_SPEED } else { NONCONSERVED_FRONT_SPEED };
    let front_travel = time * relative_speed * found.get(rate) / found.get(highest_k2).sqrt();
    let longest_side = domain.axes[..domain.dimensions].iter().map(|axis| axis.size).fold(0.0, f64::max);
    let outruns_fronts = front_travel < share * longest_side;

    Ok((share > LEAST_SHARE_OF_CELLS && time < problem.time.end && outruns_fronts).then(|| {
        format!(
            "{:.0} % of the cells start exactly on an unstable state, and the rounding of the transforms will set it off near \
             t = {time:.3e}, wherever no front has arrived by then; set grid.solver to \"multigrid\" to follow the fronts",
            100.0 * share
        )
    }))
}

fn growth_of_waves(system: &System) -> Growth {
    let count = system.model.unknown_count();
    let entries = system.linearised();
    let wavenumbers =
        (0..WAVENUMBERS).map(|index| system.domain.largest_eigenvalue() * 0.5f64.powi(index)).chain([0.0]);

    let mut fastest = Expr::from(0.0);
    // The waves that grow may all lie below the lowest sample that is not zero.
    let mut highest_k2 = Expr::from(system.domain.largest_eigenvalue() * 0.5f64.powi(WAVENUMBERS - 1));
    for k2 in wavenumbers {
        for i in 0..count {
            // Horner's rule in k², on the diagonals of the matrices.
            let diagonal =
                entries.chunks(count * count).rev().map(|matrix| matrix[i * count + i].without_derivatives());
            let rate = diagonal.fold(Expr::from(0.0), |higher, entry| k2 * higher + entry);
            // If this wave grows, the waves up to the next sample may too.
            highest_k2 = highest_k2.max(2.0 * k2 * Expr::from(0.0).less_than(&rate));
            fastest = fastest.max(rate);
        }
    }
    Growth { rate: fastest, highest_k2 }
}
