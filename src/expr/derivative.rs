//! Symbolic differentiation.

use super::{Binary, Expr, Leaf, Node, Rewriter, Unary};

impl Expr {
    /// The partial derivative with respect to one leaf, all others held fixed.
    pub fn derivative(&self, variable: Leaf) -> Expr {
        self.tangent(|leaf| f64::from(leaf == variable).into())
    }

    /// The rate of change when each leaf changes at the given rate.
    pub fn tangent(&self, rate: impl Fn(Leaf) -> Expr) -> Expr {
        self.tangent_by(rate, |_, _| None)
    }

    /// The same, where `of_operator` may give that of a spatial derivative, from those of its operands.
    pub fn tangent_by(
        &self,
        rate: impl Fn(Leaf) -> Expr,
        of_operator: impl Fn(&Node, &[Expr]) -> Option<Expr>,
    ) -> Expr {
        let raw = Rewriter::run(self, &|expr, rewriter| match expr.node() {
            Node::Constant(_) => 0.0.into(),
            Node::Leaf(leaf) => rate(*leaf),
            node if expr.is_operator()
                && let Some(own) =
                    of_operator(node, &Vec::from_iter(node.operands().map(|a| rewriter.visit(a)))) =>
            {
                own
            }
            Node::Unary(op @ (Unary::Derivative(_) | Unary::Grouped), a) => rewriter.visit(a).apply(*op),
            Node::Unary(op, a) => match rewriter.visit(a) {
                da if da.is_zero() => da,
                da => unary_slope(*op, a, expr) * da,
            },
            Node::Binary(op, a, b) => match [rewriter.visit(a), rewriter.visit(b)] {
                [da, db] if da.is_zero() && db.is_zero() => da,
                slopes => binary_derivative(*op, [a, b], slopes, expr),
            },
            Node::Select(condition, a, b) => condition.select(rewriter.visit(a), rewriter.visit(b)),
        });
        raw.simplified()
    }
}

fn unary_slope(op: Unary, a: &Expr, value: &Expr) -> Expr {
    match op {
        Unary::Grouped => 1.0.into(),
        Unary::Neg => (-1.0).into(),
        Unary::Abs => super::special::sign(a),
        // A length or an angle of a vanishing gradient must not turn a uniform region into NaN.
        Unary::Sqrt => value.select(0.5 / value, 0.0),
        Unary::Exp => value.clone(),
        Unary::Log => 1.0 / a,
        Unary::Sin => a.apply(Unary::Cos),
        Unary::Cos => -a.apply(Unary::Sin),
        Unary::Tan => 1.0 + value.sq(),
        Unary::Tanh => 1.0 - value.sq(),
        Unary::Floor => 0.0.into(),
        Unary::Erf => std::f64::consts::FRAC_2_SQRT_PI * (-a.sq()).apply(Unary::Exp),
        Unary::Derivative(_) => unreachable!("it is no function of a value"),
        Unary::Phi1 => a.apply(Unary::Phi2) - value,
        Unary::Phi2 => (a.apply(Unary::Phi1) - 2.0 * value) / a,
    }
}

fn binary_derivative(op: Binary, [a, b]: [&Expr; 2], [da, db]: [Expr; 2], value: &Expr) -> Expr {
    match op {
        Binary::Add => da + db,
        Binary::Sub => da - db,
        Binary::Mul => da * b + a * db,
        Binary::DivGrad => da.combine(op, b) + a.combine(op, db),
        Binary::Div => (da - value * db) / b,
        Binary::Pow => b * a.combine(Binary::Pow, b - 1.0) * da + value * a.apply(Unary::Log) * db,
        Binary::Min => b.less_than(a).select(db, da),
        Binary::Max => a.less_than(b).select(db, da),
        Binary::Atan2 => {
            let square = a.sq() + b.sq();
            square.less_than(f32::MIN_POSITIVE as f64).select(0.0, (b * da - a * db) / square)
        }
        Binary::Less | Binary::LessOrEqual | Binary::Equal => 0.0.into(),
    }
}
