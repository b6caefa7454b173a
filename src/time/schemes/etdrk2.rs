//! `etdrk2`: the exponential Runge–Kutta step of second order of Cox and Matthews (2002).
//!
//! ```text
//! k = φ₁(z)·h·R(u)        δ = φ₂(z)·(h·R(u + k) − h·R(u) + z·k)        u′ = u + k + δ
//! ```
//!
//! Here φ₁ = (1 − e⁻ᶻ)/z and φ₂ = (e⁻ᶻ − 1 + z)/z². The first stage alone is of first order, so δ estimates the error.

use crate::discretisation::{Discretisation, ErrorEstimate, Exponential, Update};
use crate::error::Result;
use crate::expr::Unary;

pub fn step(space: &mut dyn Discretisation) -> Result<Update> {
    let first_rate = space.rate(&space.zero(), 0.0)?;
    let first_rate = space.keep(&first_rate)?;
    // An Ornstein–Uhlenbeck process keeps the share φ₁(2z) of the variance that it receives in a step.
    let noise = space.noise(&|wave| (2.0 * &wave.z).apply(Unary::Phi1))?;
    let prediction = space.exponential(Exponential::Phi1, &first_rate)? + &noise;

    let linear_decay = space.exponential(Exponential::Exponent, &prediction)?;
    let nonlinear_rise = space.rate(&prediction, 1.0)? - &(first_rate - &linear_decay);
    let correction = space.exponential(Exponential::Phi2, &nonlinear_rise)?;
    let error = Some(ErrorEstimate { correction: correction.clone(), shows_lag: false });
    Ok(Update { error, ..Update::by(prediction + &correction) })
}
