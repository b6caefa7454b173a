//! Interval arithmetic (Moore 1966): bounds on every value that a program can take over ranges of its leaves.
//!
//! Each operation maps the intervals A and B of its operands to an interval that contains
//!
//! ```text
//! { op(a, b) : a ∈ A, b ∈ B }.
//! ```
//!
//! The operands are taken to be independent, so the bounds may be wider than the true range. Rounding is not
//! directed, since the bounds only steer the choice of steps and scales.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::{Binary, Leaf, Op, Program, Unary};

/// The lowest and the highest value.
pub type Interval = [f64; 2];

const UNBOUNDED: Interval = [f64::NEG_INFINITY, f64::INFINITY];
const EMPTY: Interval = [f64::INFINITY, f64::NEG_INFINITY];
const ZERO: Interval = [0.0; 2];

/// The smallest interval that contains the values. A NaN could stand for anything, and so leaves no bounds.
pub fn hull(values: impl IntoIterator<Item = f64>) -> Interval {
    let widen = |[low, high]: Interval, value: f64| {
        if value.is_nan() { UNBOUNDED } else { [low.min(value), high.max(value)] }
    };
    values.into_iter().fold(EMPTY, widen)
}

fn contains_zero([low, high]: Interval) -> bool {
    low <= 0.0 && 0.0 <= high
}

/// Whether the interval contains `phase` plus some whole multiple of `period`.
fn contains_phase([low, high]: Interval, phase: f64, period: f64) -> bool {
    phase + period * ((low - phase) / period).ceil() <= high
}

/// A monotonic function takes its extremes at the interval's ends. Each other function is a special case.
fn enclose_unary(op: Unary, a: Interval) -> Interval {
    let [low, high] = hull(a.map(|end| op.evaluate(end)));
    let sinusoid = |crest: f64| {
        let has_trough = contains_phase(a, crest + PI, TAU);
        let has_crest = contains_phase(a, crest, TAU);
        [if has_trough { -1.0 } else { low.max(-1.0) }, if has_crest { 1.0 } else { high.min(1.0) }]
    };
    match op {
        Unary::Abs if contains_zero(a) => [0.0, high],
        // Only the part of the interval in the function's domain counts.
        Unary::Sqrt | Unary::Log => a.map(|end| op.evaluate(end.max(0.0))),
        Unary::Piecewise(function) => function.range(a),
        Unary::Sin => sinusoid(FRAC_PI_2),
        Unary::Cos => sinusoid(0.0),
        Unary::Tan if contains_phase(a, FRAC_PI_2, PI) => UNBOUNDED,
        _ => [low, high],
    }
}

/// Apart from the special cases, an operation takes its extremes at the corners of the rectangle a × b.
fn enclose_binary(op: Binary, a: Interval, b: Interval) -> Interval {
    let [a_low, a_high] = a;
    let [b_low, b_high] = b;
    let corners = |a: Interval| hull(a.into_iter().flat_map(|x| b.map(|y| op.evaluate(x, y))));
    match op {
        // The corners would give 0·∞ = NaN if the other factor is unbounded.
        Binary::Mul if a == ZERO || b == ZERO => ZERO,
        Binary::Div if contains_zero(b) => UNBOUNDED,
        // A program has turned small whole powers into products. Other powers count only a base of 0 or more.
        Binary::Pow => corners(a.map(|end| end.max(0.0))),
        // The rectangle meets the branch cut, along which the angle jumps by 2π.
        Binary::Atan2 if contains_zero(a) && b_low <= 0.0 && a_low < a_high => [-PI, PI],
        // Intervals that overlap may hold equal values, even if no corner does.
        Binary::Equal if a_low <= b_high && b_low <= a_high => [corners(a)[0], 1.0],
        _ => corners(a),
    }
}

impl Program {
    /// The bounds of each of the `ops`, when each leaf lies in the interval that `leaf_range` gives for it.
    pub fn enclose(&self, leaf_range: impl Fn(Leaf) -> Interval) -> Vec<Interval> {
        let mut ranges: Vec<Interval> = Vec::with_capacity(self.ops.len());
        for op in &self.ops {
            ranges.push(match *op {
                Op::Constant(value) => [value; 2],
                Op::Leaf(leaf) => leaf_range(leaf),
                Op::Unary(op, a) => enclose_unary(op, ranges[a]),
                // The factors of a square are not independent, and the square cannot be negative.
                Op::Binary(Binary::Mul, a, b) if a == b => {
                    enclose_unary(Unary::Abs, ranges[a]).map(|end| end * end)
                }
                Op::Binary(op, a, b) => enclose_binary(op, ranges[a], ranges[b]),
                Op::Select(condition, _, b) if ranges[condition] == ZERO => ranges[b],
                Op::Select(condition, a, _) if !contains_zero(ranges[condition]) => ranges[a],
                Op::Select(_, a, b) => hull([ranges[a], ranges[b]].concat()),
            });
        }
        ranges
    }
}
