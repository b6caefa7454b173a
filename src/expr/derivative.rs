//! Symbolic differentiation, in forward mode.
//!
//! Given a rate of change u̇ᵢ for each leaf uᵢ of an expression f, the chain rule gives the directional
//! derivative
//!
//! ```text
//! ḟ = Σᵢ ∂f/∂uᵢ·u̇ᵢ.
//! ```
//!
//! A partial derivative is the case in which one leaf has the rate 1 and all others have 0. In the rules
//! below, a and b are an operation's operands, and `da` and `db` are their rates.

use std::f64::consts::FRAC_2_SQRT_PI;

use super::rewrite::Rewriter;
use super::special::sign;
use super::{Binary, Expr, Leaf, Node, Unary};

impl Expr {
    /// The partial derivative with respect to one leaf, with all other leaves held fixed.
    pub fn derivative(&self, variable: Leaf) -> Expr {
        self.tangent(|leaf| if leaf == variable { 1.0.into() } else { 0.0.into() })
    }

    /// The directional derivative: the expression's rate of change when each leaf changes at the given rate.
    pub fn tangent(&self, rate: impl Fn(Leaf) -> Expr) -> Expr {
        self.tangent_with_operator_rule(rate, |_, _| None)
    }

    /// Like `tangent`, but `operator_rule` may replace the usual rule for a spatial operator node. It is
    /// given the node and the rates of the node's operands.
    pub fn tangent_with_operator_rule(
        &self,
        rate: impl Fn(Leaf) -> Expr,
        operator_rule: impl Fn(&Node, &[Expr]) -> Option<Expr>,
    ) -> Expr {
        let tangent = Rewriter::run(self, &|expr, rewriter| {
            if expr.is_operator() {
                let rates: Vec<Expr> =
                    expr.node().operands().map(|operand| rewriter.visit(operand)).collect();
                if let Some(tangent) = operator_rule(expr.node(), &rates) {
                    return tangent;
                }
            }
            match expr.node() {
                Node::Constant(_) => 0.0.into(),
                Node::Leaf(leaf) => rate(*leaf),
                Node::Unary(op, a) => unary_tangent(*op, a, rewriter.visit(a), expr),
                Node::Binary(op, a, b) => {
                    binary_tangent(*op, [a, b], [rewriter.visit(a), rewriter.visit(b)], expr)
                }
                Node::Select(condition, a, b) => condition.select(rewriter.visit(a), rewriter.visit(b)),
            }
        });
        tangent.simplified()
    }
}

/// The rate of `value` = op(a). Rules reuse `value` where they can, so that a kernel computes it only once.
fn unary_tangent(op: Unary, a: &Expr, da: Expr, value: &Expr) -> Expr {
    if da.is_zero() {
        return da;
    }
    let slope = match op {
        // These operations are linear, and so apply to the rate as they do to the operand.
        Unary::Derivative(_) | Unary::Grouped => return da.apply(op),
        Unary::Neg => (-1.0).into(),
        Unary::Abs => sign(a),
        // The slope at zero is taken as zero, so that |∇f| does not turn a uniform region into NaN.
        Unary::Sqrt => value.select(0.5 / value, 0.0),
        Unary::Exp => value.clone(),
        Unary::Log => 1.0 / a,
        Unary::Sin => a.apply(Unary::Cos),
        Unary::Cos => -a.apply(Unary::Sin),
        Unary::Tan => 1.0 + value.sq(),
        Unary::Tanh => 1.0 - value.sq(),
        Unary::Floor | Unary::Shorten(_) => 0.0.into(),
        Unary::Piecewise(function) => function.derivative().at(a),
        Unary::Erf => FRAC_2_SQRT_PI * (-a.sq()).apply(Unary::Exp),
        Unary::Phi1 => a.apply(Unary::Phi2) - value,
        Unary::Phi2 => (a.apply(Unary::Phi1) - 2.0 * value) / a,
    };
    slope * da
}

/// The rate of `value` = op(a, b).
fn binary_tangent(op: Binary, [a, b]: [&Expr; 2], [da, db]: [Expr; 2], value: &Expr) -> Expr {
    if da.is_zero() && db.is_zero() {
        return da;
    }
    match op {
        Binary::Add => da + db,
        Binary::Sub => da - db,
        Binary::Mul => da * b + a * db,
        Binary::DivGrad => da.combine(op, b) + a.combine(op, db),
        Binary::Div => (da - value * db) / b,
        Binary::Pow => b * a.combine(Binary::Pow, b - 1.0) * da + value * a.apply(Unary::Log) * db,
        // At a tie, `min` and `max` follow their first operand.
        Binary::Min => b.less_than(a).select(db, da),
        Binary::Max => a.less_than(b).select(db, da),
        Binary::Atan2 => {
            // The angle of a vanishing gradient must not turn a uniform region into NaN.
            let radius_squared = a.sq() + b.sq();
            let vanishes = radius_squared.less_than(f32::MIN_POSITIVE as f64);
            vanishes.select(0.0, (b * da - a * db) / radius_squared)
        }
        Binary::Less | Binary::LessOrEqual | Binary::Equal => 0.0.into(),
    }
}
