//! The scalars of a step's launches. The first is `models::TIME`.

use crate::expr::{Expr, Leaf};

/// Multistep schemes are not stable if steps grow faster than 1 + √2, so they start afresh after a short one.
pub const LARGEST_RATIO: f64 = 2.0;

/// The index of `DT`.
pub const STEP_SIZE: usize = 1;
pub const DT: Leaf = Leaf::Scalar(STEP_SIZE);
/// The step over the one before it, or zero to start afresh.
pub const RATIO: Leaf = Leaf::Scalar(2);
/// The lowest value that the argument of a logarithm may take.
pub const EDGE: Leaf = Leaf::Scalar(3);
/// The index of the scalar that picks the thermal noise.
pub const DRAW: usize = 4;

/// The bending, gradient and bulk coefficients of a group's stabiliser.
pub fn stabiliser(group: usize) -> [Expr; 3] {
    [0, 1, 2].map(|part| Leaf::Scalar(DRAW + 1 + 3 * group + part).into())
}

/// A scheme's own scalars, which follow the stabilisers of so many groups.
pub fn own(groups: usize, index: usize) -> Expr {
    Leaf::Scalar(DRAW + 1 + 3 * groups + index).into()
}

/// The value of `RATIO`.
pub fn ratio(dt: f64, last_dt: f64) -> f64 {
    if last_dt > 0.0 && dt <= LARGEST_RATIO * (1.0 + 1e-5) * last_dt { dt / last_dt } else { 0.0 }
}

/// The ratio ρ of the steps, and a and b in the backward difference a·δ − b·δ_old. With ρ = 0, or with no
/// history, it is Euler's.
pub fn backward_weights(has_history: bool) -> [Expr; 3] {
    let ratio = f64::from(has_history) * Expr::from(RATIO);
    [ratio.clone(), (1.0 + 2.0 * &ratio) / (1.0 + &ratio), ratio.sq() / (1.0 + ratio)]
}
