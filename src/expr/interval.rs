//! Interval arithmetic (Moore 1966): bounds on every value that a program can take over ranges of its leaves.
//!
//! Rounding is not directed, since the bounds only steer steps and scales.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::{Binary, Leaf, Op, Program, Unary};

/// The lowest and the highest value.
pub type Interval = [f64; 2];

const WHOLE: Interval = [f64::NEG_INFINITY, f64::INFINITY];

/// The least interval around some values. What is undefined may be anything.
pub fn hull(values: impl IntoIterator<Item = f64>) -> Interval {
    values.into_iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| match value.is_nan() {
        true => WHOLE,
        false => [low.min(value), high.max(value)],
    })
}

fn has_zero([low, high]: Interval) -> bool {
    low <= 0.0 && 0.0 <= high
}

/// Whether it holds `phase` plus some multiple of `period`.
fn has_phase([low, high]: Interval, phase: f64, period: f64) -> bool {
    phase + period * ((low - phase) / period).ceil() <= high
}

fn unary(op: Unary, a: Interval) -> Interval {
    let ends = hull(a.map(|end| op.evaluate(end)));
    let wave = |crest: f64| {
        let [has_trough, has_crest] = [crest + PI, crest].map(|phase| has_phase(a, phase, TAU));
        [if has_trough { -1.0 } else { ends[0].max(-1.0) }, if has_crest { 1.0 } else { ends[1].min(1.0) }]
    };
    match op {
        Unary::Abs if has_zero(a) => [0.0, ends[1]],
        Unary::Sqrt | Unary::Log => a.map(|end| op.evaluate(end.max(0.0))),
        Unary::Sin => wave(FRAC_PI_2),
        Unary::Cos => wave(0.0),
        Unary::Tan if has_phase(a, FRAC_PI_2, PI) => WHOLE,
        _ => ends,
    }
}

fn binary(op: Binary, a: Interval, b: Interval) -> Interval {
    let corners = |a: Interval| hull(a.into_iter().flat_map(|x| b.map(|y| op.evaluate(x, y))));
    match op {
        Binary::Mul if a == [0.0; 2] || b == [0.0; 2] => [0.0; 2],
        Binary::Div if has_zero(b) => WHOLE,
        Binary::Pow => corners(a.map(|end| end.max(0.0))),
        Binary::Atan2 if has_zero(a) && b[0] <= 0.0 && a[0] < a[1] => [-PI, PI],
        Binary::Equal if a[0] <= b[1] && b[0] <= a[1] => [corners(a)[0], 1.0],
        _ => corners(a),
    }
}

impl Program {
    /// The bounds of each operation.
    pub fn enclose(&self, leaf_range: impl Fn(Leaf) -> Interval) -> Vec<Interval> {
        let mut ranges: Vec<Interval> = Vec::with_capacity(self.ops.len());
        for op in &self.ops {
            ranges.push(match *op {
                Op::Constant(value) => [value; 2],
                Op::Leaf(leaf) => leaf_range(leaf),
                Op::Unary(op, a) => unary(op, ranges[a]),
                Op::Binary(Binary::Mul, a, b) if a == b => unary(Unary::Abs, ranges[a]).map(|end| end * end),
                Op::Binary(op, a, b) => binary(op, ranges[a], ranges[b]),
                Op::Select(condition, _, b) if ranges[condition] == [0.0; 2] => ranges[b],
                Op::Select(condition, a, _) if !has_zero(ranges[condition]) => ranges[a],
                Op::Select(_, a, b) => hull([ranges[a], ranges[b]].concat()),
            });
        }
        ranges
    }
}
