//! Chooses adaptive steps from the error estimate of a two-stage scheme.

use serde::{Deserialize, Serialize};

use crate::device::Precision;

const SAFETY: f64 = 0.85;
const LARGEST_GROWTH: f64 = 2.0;
const LARGEST_CUT: f64 = 0.2;
/// An estimate below this many roundings of the state says nothing.
const NOISE_ROUNDINGS: f64 = 2.0;
/// A correction of ρ times the change gives a relative error of about this times ρ², as measured on the
/// energy of the reference problems.
const ERROR_CONSTANT: f64 = 0.04;
/// A step so long that the stabiliser freezes it has ρ = ½, so no tolerance may allow that.
const LARGEST_CORRECTION: f64 = 0.35;

/// While a pattern grows or fades, errors compound. So a correction must also stay below this many
/// tolerances of the pattern's amplitude, which holds a growth rate to about 0.3 % by default.
const AMPLITUDE_TOLERANCES: f64 = 10.0;

/// Root-mean-square sizes from one step, over all unknowns.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    /// The second-order result minus the first-order one.
    pub correction: f64,
    pub change: f64,
    /// The state, and the state less its mean.
    pub state: f64,
    pub contrast: f64,
}

/// Holds the error of a step to a share of what the step *changes*. A stabilised scheme lags when its
/// steps are too long, and a test against the size of the state would let slow coarsening freeze.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Controller {
    tolerance: f64,
    /// The share of the state below which a correction is ignored, so that steps grow at equilibrium.
    rounding: f64,
    /// The step to try next.
    pub proposal: f64,
}

impl Controller {
    pub fn new(tolerance: f64, precision: Precision, first_step: f64) -> Self {
        Self {
            tolerance,
            rounding: (NOISE_ROUNDINGS * precision.epsilon()).max(tolerance.powi(4)),
            proposal: first_step,
        }
    }

    /// Whether to keep a step of size `dt`. Also updates the proposal.
    pub fn judge(&mut self, dt: f64, estimate: Estimate) -> bool {
        let Estimate { correction, change, state, contrast } = estimate;
        let negligible = self.rounding * state + f64::MIN_POSITIVE;
        let of_change =
            (self.tolerance / ERROR_CONSTANT).sqrt().min(LARGEST_CORRECTION) * change + negligible;
        let of_amplitude = if contrast > change {
            AMPLITUDE_TOLERANCES * self.tolerance * contrast + negligible
        } else {
            of_change
        };
        // Both grow about in proportion to the step.
        let ratio = (correction / of_change).max((correction / of_amplitude).sqrt());
        if !(correction + change + state).is_finite() {
            self.proposal = LARGEST_CUT * dt;
            return false;
        }
        // A step that was cut short to land on an output does not hold the next one back.
        let ceiling = self.proposal.max(LARGEST_GROWTH * dt);
        self.proposal = (dt * (SAFETY / ratio).max(LARGEST_CUT)).min(ceiling);
        ratio <= 1.0
    }
}
