//! `imex1`: the stabilised semi-implicit Euler step of Zhu, Chen, Shen and Tikare (1999).
//!
//! ```text
//! u′ = u + (1 + z)⁻¹·h·R(u)
//! ```
//!
//! It is of first order. `mod.rs` defines the symbols.

use super::backward_difference::first_order_noise_variance;
use super::{Context, Definition, ErrorControl, Formula};
use crate::discretisation::{Accuracy, Discretisation, Update};
use crate::error::Result;
use crate::system::Explicitness;

pub(super) const IMEX1: Definition = Definition {
    formula: Formula::Explicit(step),
    explicitness: Explicitness::Present,
    error_control: ErrorControl::Unavailable,
    has_history: false,
    has_modified_energy: false,
    is_exponential: false,
    rate_evaluations: 1,
    stiff_operations: |_| 1,
};

fn step(space: &mut dyn Discretisation, _: Context) -> Result<Update> {
    let rate = space.rate(&space.zero(), 0.0)?;
    let noise = space.noise(&first_order_noise_variance)?;
    let change = space.solve_stiff(&1.0.into(), &(rate + &noise), Accuracy::Exact)?;
    Ok(Update::new(change))
}
