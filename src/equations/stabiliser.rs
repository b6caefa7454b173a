//! The implicit linear part of a scheme, from bounds on the stiffness.

use serde::{Deserialize, Serialize};

use super::stiffness::Bounds;
use crate::models::Dynamics;

/// The energy falls at any step if S ≥ ½ max M·f″ (Shen and Yang 2010). The rest allows for overshoot.
const CURVATURE_SHARE: f64 = 0.65;

/// The linear part is L = g(k)·(`bending`·k⁴ + `gradient`·k² + S), with g = k² for conserved fields, else 1.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Stabiliser {
    pub bending: f64,
    pub gradient: f64,
    /// S for the longest steps.
    pub bulk: f64,
}

/// Rounds up to two digits, so that devices whose last bits differ still agree.
fn rounded_up(value: f64) -> f64 {
    if !(value > 0.0 && value.is_finite()) {
        return 0.0;
    }
    let unit = 10f64.powf(value.log10().floor() - 1.0);
    format!("{:.1e}", (value / unit - 1e-3).ceil() * unit).parse().unwrap_or(value)
}

impl Stabiliser {
    /// `exact` holds the bounds that do not depend on the state. `is_cautious` allows for a long step that
    /// carries matter from mobile cells into stiff ones.
    pub(super) fn new(found: Bounds<f64>, exact: Bounds<Option<f64>>, is_cautious: bool) -> Self {
        let bending = exact.bending.unwrap_or(rounded_up(found.bending)).max(0.0);
        let gradient = exact.gradient.unwrap_or(rounded_up(found.gradient)).max(0.0);
        let bulk = match bending + gradient {
            // Plain diffusion is all curvature, and is most accurate with all of it implicit.
            0.0 => found.curvature,
            _ if is_cautious => CURVATURE_SHARE * found.curvature.max(found.mobility * found.hessian),
            _ => CURVATURE_SHARE * found.curvature,
        };
        Self { bending, gradient, bulk: rounded_up(bulk) }
    }

    /// S slows the motion of interfaces, so a step gets only what its own 1/dt does not already provide.
    /// docs/numerics.md derives the constants.
    pub fn for_step(&self, dt: f64, dynamics: Dynamics) -> f64 {
        let provided = match dynamics {
            Dynamics::Conserved => {
                (1.1 * (self.gradient / dt).sqrt()).max(1.1 * (self.bending / (dt * dt)).cbrt())
            }
            Dynamics::Relaxing => 0.75 / dt,
        };
        (self.bulk - provided).max(0.0)
    }

    /// About how many adaptive steps a unit of time takes: they stay near the fastest unstable mode's time.
    pub fn pace(&self, dynamics: Dynamics) -> f64 {
        match dynamics {
            Dynamics::Conserved if self.gradient > 0.0 => 2.0 * self.bulk.powi(2) / self.gradient,
            Dynamics::Conserved => 0.0,
            Dynamics::Relaxing => 2.0 * self.bulk,
        }
    }
}
