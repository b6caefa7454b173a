//! The second backward difference at a variable step, which three schemes share.
//!
//! ```text
//! h·∂ₜu ≈ a·(u′ − u) − b·d        a = (1 + 2r)/(1 + r)        b = r²/(1 + r)
//! ```
//!
//! With r = 0 it is Euler's difference, which is how these schemes start.

use super::Scheme;
use crate::device::scalars::RATIO;
use crate::discretisation::Wave;
use crate::expr::Expr;

pub struct Weights {
    /// r.
    pub step_ratio: Expr,
    /// a.
    pub leading: Expr,
    /// b.
    pub history: Expr,
}

impl Weights {
    /// They are Euler's for a scheme that keeps no history.
    pub fn of(scheme: Scheme) -> Self {
        let ratio = f64::from(scheme.has_history()) * Expr::from(RATIO);
        Self {
            leading: (1.0 + 2.0 * &ratio) / (1.0 + &ratio),
            history: ratio.sq() / (1.0 + &ratio),
            step_ratio: ratio,
        }
    }
}

/// At a constant step, BDF2 gives a wave that decays at the rate L the inverse of this share of its stationary variance. That
/// follows from the variance of an autoregressive process of second order.
pub fn noise_variance(Wave { z, .. }: &Wave) -> Expr {
    (z + 1.0) * (z + 4.0) / (2.0 * z + 4.0)
}
