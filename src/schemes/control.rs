//! Chooses adaptive steps from the error estimate of a two-stage scheme.

use std::f64::consts::FRAC_1_SQRT_2;

use serde::{Deserialize, Serialize};

use super::Limits;
use crate::device::Precision;

const SAFETY: f64 = 0.85;
const LARGEST_GROWTH: f64 = 2.0;
/// After a rejection, growth starts from this share and recovers by this factor a step. At the limit of
/// stability the error is tiny until it is far too large, and full growth would lose every other step.
const RECOVERY: [f64; 2] = [0.01, 1.2];
/// The most that accuracy changes the step of a flow by.
const FLOW_GROWTH: f64 = 1.2;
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

/// How the next step follows from the errors.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Filter {
    /// From the last error alone.
    Elementary,
    /// Söderlind's smoothing filter, with the limiters of Engblom et al. (2012), (B.17) to (B.21).
    H211b,
}

impl Filter {
    pub const NAMED: [(&str, Self); 2] = [("elementary", Self::Elementary), ("h211b", Self::H211b)];
}

/// The control variable and the growth of the last step.
type Past = [f64; 2];

fn limited(factor: f64, width: f64) -> f64 {
    1.0 + width * ((factor - 1.0) / width).atan()
}

/// The control variable and the growth, for an error that is `ratio`² times the most that may be kept.
/// The filter aims at half of that.
fn h211b(ratio: f64, [last_control, last_growth]: Past) -> Past {
    let control = limited(FRAC_1_SQRT_2 / ratio, 2.0);
    [control, limited((control * last_control / last_growth).powf(0.25), 1.0)]
}

/// What a controller remembers.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Course {
    /// The step to try next.
    pub proposal: f64,
    past: Past,
    /// The share by which the next step may grow.
    #[serde(default)]
    headroom: f64,
}

impl Course {
    pub fn starting_with(proposal: f64) -> Self {
        Self { proposal, past: [1.0; 2], headroom: LARGEST_GROWTH - 1.0 }
    }
}

/// Holds the error of a step to a share of what the step *changes*. A stabilised scheme lags when its
/// steps are too long, and a test against the size of the state would let slow coarsening freeze.
#[derive(Debug, Clone, Copy)]
pub struct Controller {
    tolerance: f64,
    /// The share of the state below which a correction is ignored, so that steps grow at equilibrium.
    rounding: f64,
    filter: Filter,
}

impl Controller {
    pub fn new(tolerance: f64, precision: Precision, filter: Filter) -> Self {
        Self { tolerance, rounding: (NOISE_ROUNDINGS * precision.epsilon()).max(tolerance.powi(4)), filter }
    }

    /// Whether to keep a step of size `dt`, which has no estimate if it failed. Also updates the course.
    pub fn judge(&self, course: &mut Course, dt: f64, estimate: Option<Estimate>) -> bool {
        let Some(ratio) = estimate.and_then(|estimate| self.ratio(estimate)) else {
            *course = Course::starting_with(LARGEST_CUT * dt);
            return false;
        };
        // A step that was cut short to land on an output does not hold the next one back.
        let ceiling = course.proposal.max((1.0 + course.headroom) * dt);
        let elementary = (dt * (SAFETY / ratio).max(LARGEST_CUT)).min(ceiling);
        if self.filter == Filter::H211b && dt == course.proposal && ratio <= 1.0 {
            let past @ [_, growth] = h211b(ratio, course.past);
            *course = Course { proposal: growth * dt, past, ..*course };
            return growth >= h211b(1.0, [1.0; 2])[1];
        }
        let headroom = if ratio <= 1.0 {
            (RECOVERY[1] * course.headroom).clamp(RECOVERY[0], LARGEST_GROWTH - 1.0)
        } else {
            RECOVERY[0]
        };
        *course = Course { headroom, ..Course::starting_with(elementary) };
        ratio <= 1.0
    }

    /// Chooses the step of a flow, after one of size `dt`. What extrapolation misses grows with its square.
    pub fn foresee(&self, course: &mut Course, dt: f64, Limits { longest, miss }: Limits) {
        let accurate =
            if miss > 0.0 { dt * (AMPLITUDE_TOLERANCES * self.tolerance / miss).sqrt() } else { longest };
        course.proposal =
            accurate.clamp(course.proposal / FLOW_GROWTH, course.proposal * FLOW_GROWTH).min(longest);
    }

    /// About the step over the longest that may be kept.
    fn ratio(&self, estimate: Estimate) -> Option<f64> {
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
        (correction + change + state).is_finite().then_some(ratio)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn h211b_rejects_below_the_published_growth() {
        // Engblom et al. (2012), (B.21).
        assert!((h211b(1.0, [1.0; 2])[1] - 0.9179).abs() < 5e-5);
    }

    #[test]
    fn h211b_smooths_a_noisy_error() {
        let roughness = |filter| {
            let (controller, mut course) =
                (Controller::new(1e-3, Precision::F64, filter), Course::starting_with(0.1));
            let steps: Vec<f64> = (0..200)
                .map(|step| {
                    let (dt, jitter) = (course.proposal, if step % 2 == 0 { 0.95 } else { 1.05 });
                    let estimate =
                        Estimate { correction: 0.1 * dt * jitter, change: 1.0, state: 1.0, contrast: 0.0 };
                    assert!(controller.judge(&mut course, dt, Some(estimate)));
                    dt
                })
                .collect();
            assert!(steps[199] > 0.7);
            (steps[199] / steps[198]).ln().abs()
        };
        assert!(roughness(Filter::H211b) < 0.01 * roughness(Filter::Elementary));
    }
}
