//! `imex1`: the stabilised semi-implicit Euler step of Zhu, Chen, Shen and Tikare (1999).
//!
//! ```text
//! u′ = u + (1 + z)⁻¹·h·R(u)
//! ```

use crate::discretisation::{Accuracy, Discretisation, Update, Wave};
use crate::error::Result;
use crate::expr::Expr;

/// Backward Euler gives a wave that decays at the rate L the inverse of this share of its stationary variance.
pub fn noise_variance(wave: &Wave) -> Expr {
    1.0 + 0.5 * &wave.z
}

pub fn step(space: &mut dyn Discretisation) -> Result<Update> {
    let rate = space.rate(&space.zero(), 0.0)?;
    let forcing = rate + &space.noise(&noise_variance)?;
    space.solve_stiff(&1.0.into(), &forcing, Accuracy::Exact).map(Update::by)
}
