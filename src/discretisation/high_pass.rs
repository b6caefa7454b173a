//! A filter that lets only those waves through which are both stiff and short.
//!
//! ```text
//! factor = gain/(1 + (z₀/z)² + (K₀/K)²)
//! ```
//!
//! z is the step times the stabiliser of a wave, and K its squared wavenumber, with lengths counted in cells. The
//! default scheme damps its history with this filter. It is a rational function of K, so a box with no modes can
//! apply it by banded solves: see `stiff_solve/high_pass.rs`.

use super::Wave;
use crate::expr::{Expr, divide_or_zero};

#[derive(Debug, Clone, Copy)]
pub struct HighPass {
    /// The factor of the stiffest and shortest waves.
    pub gain: f64,
    /// z₀, at which a short wave gets half of the gain.
    pub half_z: f64,
    /// K₀, at which a stiff wave gets half of the gain.
    pub half_k2: f64,
}

impl HighPass {
    pub(super) fn factor(self, wave: &Wave) -> Expr {
        let stiffness = (&wave.z / self.half_z).sq();
        let shortness = (&wave.k2 / self.half_k2).sq();
        // The formula is rearranged so that it stays finite both at k = 0 and for a huge z.
        let saturated_stiffness = 1.0 - 1.0 / (1.0 + stiffness);
        self.gain * divide_or_zero(&saturated_stiffness * &shortness, saturated_stiffness + shortness)
    }
}
