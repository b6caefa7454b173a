//! The one test for a mobility that vanishes.
//!
//! Where the mobility vanishes with some amount, no force can refill a cell that has run out of it. Such an amount needs
//! the flux limiter and the spreading of deficits, where any other needs a restoring force.

use super::Probe;
use super::constraints::{direction, slopes};
use crate::expr::matrix::times;
use crate::expr::{Expr, dot, moved};
use crate::grid::Grid;
use crate::models::{Dynamics, Model};

/// A mobility has vanished below this share of its value inside.
const VANISHED: f64 = 1e-6;

/// Whether the mobility of a conserved `amount`, which is affine in the unknowns, is zero where the amount is. The
/// test goes there by the shortest way from `inside`, a state at which the amount is positive.
pub fn vanishes_with(amount: &Expr, model: &Model, grid: &Grid, inside: &[f64]) -> bool {
    let count = model.unknowns();
    let slopes = slopes(amount, count);
    if (0..count).any(|i| slopes[i] != 0.0 && model.dynamics[i] != Dynamics::Conserved) {
        return false;
    }
    let as_exprs = |values: &[f64]| -> Vec<Expr> { values.iter().map(|&value| value.into()).collect() };
    let gradient = as_exprs(&slopes);
    let mobility = dot(&gradient, &times(&model.mobility, &gradient));
    let probe = Probe::new([amount.clone(), mobility], grid);
    let at_inside = probe.at(inside);
    let empty = moved(&as_exprs(inside), -at_inside[0], &as_exprs(&direction(amount, count)));
    let empty: Vec<f64> = empty.iter().filter_map(Expr::constant).collect();
    probe.at(&empty)[1] < VANISHED * at_inside[1]
}
