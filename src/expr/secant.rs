//! Discrete derivatives: slopes that give the exact difference between two states.

use std::collections::HashMap;

use super::{Binary, Expr, Leaf, Node, Rewriter, Unary};

/// Whole powers up to this are summed term by term, which needs no division.
const LARGEST_POWER: f64 = 16.0;
/// Times the fifth root of the rounding, this is the distance at which quadrature and the quotient err alike.
const CLOSE: f64 = 2.4;
/// Stands for the argument of a function while that is differentiated.
const ARGUMENT: Leaf = Leaf::Argument;

/// (f(new) − f(old))/(new − old). Between close arguments that would be rounding, so there it is the mean
/// slope by Gauss's rule. Closeness is relative, unless f varies on a scale of one.
fn quotient(f: impl Fn(&Expr) -> Expr, [new, old]: [&Expr; 2], rounding: f64, has_scale: bool) -> Expr {
    let (middle, slope) = (0.5 * (new + old), f(&ARGUMENT.into()).derivative(ARGUMENT));
    let at = |side: f64| {
        slope.substitute(|leaf| (leaf == ARGUMENT).then(|| &middle + side / 12f64.sqrt() * (new - old)))
    };
    let reach = CLOSE * rounding.powf(0.2) * if has_scale { 1.0.into() } else { middle.abs() };
    reach.less_than((new - old).abs()).select((f(new) - f(old)) / (new - old), 0.5 * (at(-1.0) + at(1.0)))
}

impl Expr {
    /// Like `derivative`, between the state of the leaves and the one that `older` gives for them. The slopes
    /// times the changes of the leaves sum to the change of the expression. Both states count alike, so
    /// each slope is the derivative at their middle to second order. `rounding` is the precision's epsilon.
    pub fn secant(&self, variable: Leaf, rounding: f64, older: impl Fn(Leaf) -> Option<Expr>) -> Expr {
        let before = |expr: &Expr, rewriter: &mut Rewriter| match expr.node() {
            Node::Leaf(leaf) => older(*leaf).unwrap_or(expr.clone()),
            _ => rewriter.visit_operands(expr),
        };
        let mut ageing = Rewriter { rule: &before, done: HashMap::new() };
        ageing.visit(self);
        let old = |expr: &Expr| ageing.done[expr].clone();
        let mean = |expr: &Expr| if old(expr) == *expr { expr.clone() } else { 0.5 * (expr + old(expr)) };

        let raw = Rewriter::run(self, &|expr, rewriter| match expr.node() {
            Node::Constant(_) => 0.0.into(),
            Node::Leaf(leaf) => f64::from(*leaf == variable).into(),
            Node::Select(condition, a, b) => condition.select(rewriter.visit(a), rewriter.visit(b)),
            Node::Unary(op, a) => match (op, rewriter.visit(a)) {
                (_, da) if da.is_zero() => da,
                (Unary::Neg | Unary::Grouped, da) => da.apply(*op),
                (_, da) => {
                    let has_scale = !matches!(op, Unary::Abs | Unary::Sqrt | Unary::Log);
                    quotient(|x| x.apply(*op), [a, &old(a)], rounding, has_scale) * da
                }
            },
            Node::Binary(op, a, b) => match (op, rewriter.visit(a), rewriter.visit(b)) {
                (_, da, db) if da.is_zero() && db.is_zero() => da,
                (Binary::Add | Binary::Sub, da, db) => da.combine(*op, db),
                (Binary::Mul, da, db) => da * mean(b) + mean(a) * db,
                (Binary::Div, da, db) => (da - mean(expr) * db) / mean(b),
                (Binary::Pow, da, _)
                    if let Some(n @ 1.0..=LARGEST_POWER) = b.constant()
                        && n.fract() == 0.0 =>
                {
                    let term = |k: u32| {
                        a.combine(Binary::Pow, f64::from(k))
                            * old(a).combine(Binary::Pow, n - 1.0 - f64::from(k))
                    };
                    (0..n as u32).map(term).sum::<Expr>() * da
                }
                (_, da, db) => {
                    let along_a = quotient(
                        |x| 0.5 * (x.combine(*op, b) + x.combine(*op, old(b))),
                        [a, &old(a)],
                        rounding,
                        false,
                    );
                    along_a * da
                        + quotient(
                            |y| 0.5 * (a.combine(*op, y) + old(a).combine(*op, y)),
                            [b, &old(b)],
                            rounding,
                            false,
                        ) * db
                }
            },
        });
        raw.simplified()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::expr::{Expr, Leaf, Program, Scope};
    use crate::testing::seeded;

    const FORMULAS: [&str; 4] =
        ["a^5*b - b^2/a", "a*log(a) + sqrt(a + b)", "exp(a*b)*sin(a) + tanh(b)", "a^b + (a + b)^-1.5"];

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn secants_give_the_exact_change(which in 0..4usize, a in 0.1..2.0, b in 0.1..2.0, size in -9.0..0.0) {
            let formula = Scope::default().with("a", Expr::field(0)).with("b", Expr::field(1)).parse(FORMULAS[which]).ok().unwrap();
            let older = |leaf| if let Leaf::Field(i, _) = leaf { Some(Expr::field(i + 2)) } else { None };
            let [of_a, of_b] = [0, 1].map(|i| formula.secant(Leaf::Field(i, [0; 3]), f64::EPSILON, older));
            let state = [a + 10f64.powf(size), b + 0.3 * 10f64.powf(size), a, b];
            let values = Program::new(&[of_a, of_b, &formula - formula.substitute(older)])
                .evaluate(|leaf| if let Leaf::Field(i, _) = leaf { state[i] } else { f64::NAN });
            let change = values[0] * (state[0] - a) + values[1] * (state[1] - b);
            prop_assert!((change - values[2]).abs() < 1e-12 * values[2].abs().max(1.0), "{values:?}");
        }
    }
}
