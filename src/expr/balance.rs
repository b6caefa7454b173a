//! Keeps the intermediate values of an expression within the range of f32.
//!
//! In SI units a film's pressure is an ordinary number, although the eighth power of its height is not. So
//! each value is written as a scale times a part near one, and the scales are gathered on the host.

use std::collections::HashMap;

use super::{Binary, Expr, Leaf, Node, Unary};

/// Scales up to this, and down to its inverse, leave f32 room for what the parts add.
const ORDINARY: f64 = 1e18;

/// A power of two, so that scaling rounds nothing, and the expression over it.
type Scaled = (f64, Expr);

pub fn power_of_two(size: f64) -> f64 {
    if size.is_normal() { size.abs().log2().round().exp2() } else { 1.0 }
}

fn is_ordinary(scale: f64) -> bool {
    (1.0 / ORDINARY..=ORDINARY).contains(&scale)
}

/// Both over the larger scale. Zero has none.
fn alike((p, a): Scaled, (q, b): Scaled) -> (f64, Expr, Expr) {
    let scale = match (a.is_zero(), b.is_zero()) {
        (true, _) => q,
        (_, true) => p,
        _ => p.max(q),
    };
    (scale, p / scale * a, q / scale * b)
}

fn binary(op: Binary, (p, a): Scaled, (q, b): Scaled) -> Scaled {
    match (op, b.constant()) {
        (Binary::Mul | Binary::Div, _) => (op.evaluate(p, q), a.combine(op, b)),
        (Binary::Pow, Some(power)) => (p.powf(q * power), a.combine(op, q * power)),
        (Binary::Pow, None) => (1.0, (p * a).combine(op, q * b)),
        _ => {
            let (scale, a, b) = alike((p, a), (q, b));
            let keeps_units = matches!(op, Binary::Add | Binary::Sub | Binary::Min | Binary::Max);
            (if keeps_units { scale } else { 1.0 }, a.combine(op, b))
        }
    }
}

fn split(expr: &Expr, unit: &dyn Fn(usize) -> f64, done: &mut HashMap<Expr, Scaled>) -> Scaled {
    if let Some(scaled) = done.get(expr) {
        return scaled.clone();
    }
    let mut part = |operand: &Expr| split(operand, unit, done);
    let scaled = match expr.node() {
        Node::Constant(value) => (power_of_two(*value), expr / power_of_two(*value)),
        Node::Leaf(Leaf::Field(index, _)) => (unit(*index), 1.0 / unit(*index) * expr),
        Node::Leaf(_) => (1.0, expr.clone()),
        Node::Unary(op, a) => match (op, part(a)) {
            (Unary::Neg | Unary::Abs | Unary::Sqrt | Unary::Grouped, (scale, a)) => {
                (op.evaluate(scale).abs(), a.apply(*op))
            }
            (Unary::Log, (scale, a)) => (1.0, a.log() + scale.ln()),
            (_, (scale, a)) => (1.0, (scale * a).apply(*op)),
        },
        // What is stored to be added to a field has that field's size.
        Node::Binary(Binary::Add, a, b)
            if let (Node::Leaf(Leaf::Field(index, _)), Node::Leaf(Leaf::Load(..)))
            | (Node::Leaf(Leaf::Load(..)), Node::Leaf(Leaf::Field(index, _))) = (a.node(), b.node()) =>
        {
            (unit(*index), 1.0 / unit(*index) * expr)
        }
        Node::Binary(op, a, b) => binary(*op, part(a), part(b)),
        Node::Select(condition, a, b) => {
            let (scale, a, b) = alike(part(a), part(b));
            (scale, part(condition).1.select(a, b))
        }
    };
    done.insert(expr.clone(), scaled.clone());
    scaled
}

impl Expr {
    /// The same value, where field i is about `unit(i)` in size. An expression in no danger stays as it is.
    pub fn balanced(&self, unit: impl Fn(usize) -> f64) -> Expr {
        let mut done = HashMap::new();
        let (scale, part) = split(self, &unit, &mut done);
        if done.values().all(|(scale, _)| is_ordinary(*scale)) { self.clone() } else { scale * part }
    }

    /// A factor that `balanced` has put in front and that f32 may not hold, or else one; and the rest.
    pub fn without_extreme_factor(&self) -> (f64, Expr) {
        match self.node() {
            Node::Binary(Binary::Mul, a, b)
                if let Some(factor) = a.constant().filter(|&factor| factor > 0.0 && !is_ordinary(factor)) =>
            {
                (factor, b.clone())
            }
            _ => (1.0, self.clone()),
        }
    }
}
