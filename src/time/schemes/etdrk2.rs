//! `etdrk2`: the exponential Runge–Kutta step of second order of Cox and Matthews (2002).
//!
//! ```text
//! k = φ₁(z)·h·R(u)        δ = φ₂(z)·(h·R(u + k) − h·R(u) + z·k)        u′ = u + k + δ
//! ```
//!
//! Here φ₁ = (1 − e⁻ᶻ)/z and φ₂ = (e⁻ᶻ − 1 + z)/z², and `mod.rs` defines the other symbols. The prediction k
//! alone is a step of first order, so the correction δ estimates the error.

use super::{Context, Definition, ErrorControl, Formula};
use crate::discretisation::{Discretisation, ErrorEstimate, Exponential, Update, Wave};
use crate::error::Result;
use crate::expr::{Expr, Unary};
use crate::system::Explicitness;

pub(super) const ETDRK2: Definition = Definition {
    formula: Formula::Explicit(step),
    explicitness: Explicitness::Present,
    error_control: ErrorControl::EveryStep,
    has_history: false,
    has_modified_energy: false,
    is_exponential: true,
    rate_evaluations: 2,
    stiff_operations: |_| 3,
};

fn step(space: &mut dyn Discretisation, _: Context) -> Result<Update> {
    let first_rate = space.rate(&space.zero(), 0.0)?;
    let first_rate = space.keep(&first_rate)?;
    let noise = space.noise(&noise_variance)?;
    let prediction = space.exponential(Exponential::Phi1, &first_rate)? + &noise;

    // The first stage has integrated the linear part −L·u exactly. The second corrects for the change of the
    // rest, R + L·u, over the step.
    let linear_decay = space.exponential(Exponential::Exponent, &prediction)?;
    let second_rate = space.rate(&prediction, 1.0)?;
    let nonlinear_change = second_rate - &(first_rate - &linear_decay);
    let correction = space.exponential(Exponential::Phi2, &nonlinear_change)?;

    let change = prediction + &correction;
    Ok(Update { error: Some(ErrorEstimate { correction, measures_lag: false }), ..Update::new(change) })
}

/// At the end of a step, an Ornstein–Uhlenbeck process still has the fraction φ₁(2z) of the variance that it
/// received during the step.
fn noise_variance(wave: &Wave) -> Expr {
    (2.0 * &wave.z).apply(Unary::Phi1)
}
