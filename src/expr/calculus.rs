//! Spatial derivatives, before a domain discretises them. They have two forms.
//!
//! For pointwise functions f and g of the fields uᵢ, the chain rule leaves only derivatives of the fields
//! themselves, which are leaves. An energy needs this form, so that it can be varied with respect to each
//! leaf.
//!
//! ```text
//! ∂ₓf   = Σᵢ fᵢ·∂ₓuᵢ                    with fᵢ = ∂f/∂uᵢ and gⱼ = ∂g/∂uⱼ
//! ∇f·∇g = Σᵢ Σⱼ fᵢ·gⱼ·∇uᵢ·∇uⱼ
//! ∇²f   = Σᵢ (fᵢ·∇²uᵢ + ∇fᵢ·∇uᵢ)
//! ```
//!
//! Any other argument stays inside an operator node, `Unary::Derivative` or `Binary::DivGrad`, and is later
//! differenced as it stands.

use super::{Binary, Expr, Leaf, Node, Unary, Variable};

/// The index i of each field that f depends on, with fᵢ. An average has no gradient, and is left out.
fn partials(f: &Expr) -> Vec<(usize, Expr)> {
    let partial = |leaf| match leaf {
        Leaf::Field(i, _) if Variable::from_index(i).as_average().is_none() => Some((i, f.derivative(leaf))),
        _ => None,
    };
    f.leaves().into_iter().filter_map(partial).collect()
}

/// ∇f·∇g, by the chain rule.
pub fn graddot(f: &Expr, g: &Expr) -> Expr {
    let g_partials = partials(g);
    let mut sum = Expr::from(0.0);
    for (i, f_i) in partials(f) {
        for (j, g_j) in &g_partials {
            sum = sum + &f_i * g_j * Leaf::GradDot(i.min(*j), i.max(*j));
        }
    }
    sum
}

/// |∇f|², by the chain rule.
pub fn grad2(f: &Expr) -> Expr {
    graddot(f, f)
}

/// The derivative of f along an axis, by the chain rule.
pub fn partial(f: &Expr, axis: usize) -> Expr {
    partials(f).into_iter().map(|(i, f_i)| f_i * Leaf::Partial(i, axis)).sum()
}

/// ∇²f, by the chain rule.
pub fn lap(f: &Expr) -> Expr {
    let term = |(i, f_i): (usize, Expr)| &f_i * Leaf::Laplacian(i) + graddot(&f_i, &Expr::field(i));
    partials(f).into_iter().map(term).sum()
}

/// ∇·(a∇f), as an operator node.
pub fn divgrad(a: impl Into<Expr>, f: impl Into<Expr>) -> Expr {
    a.into().combine(Binary::DivGrad, f)
}

impl Expr {
    /// Whether the outermost node is a spatial operator.
    pub fn is_operator(&self) -> bool {
        matches!(self.node(), Node::Unary(Unary::Derivative(_), _) | Node::Binary(Binary::DivGrad, ..))
    }

    /// Whether the outermost node is a spatial derivative, as an operator or as a leaf.
    pub fn is_derivative(&self) -> bool {
        self.is_operator() || self.as_leaf().is_some_and(Leaf::is_derivative)
    }

    /// Whether an operator node appears anywhere in the expression.
    pub fn has_operators(&self) -> bool {
        self.subexpressions().into_iter().any(Expr::is_operator)
    }

    /// Whether a component of a gradient appears, other than inside a Laplacian or a `divgrad`. A formula with
    /// one is taken for a diffusive flux, and its derivative for a part of a divergence.
    pub fn has_slopes(&self) -> bool {
        let is_slope = |part: &Expr| {
            matches!(part.node(), Node::Leaf(Leaf::Partial(..)) | Node::Unary(Unary::Derivative(_), _))
        };
        let without_divgrad =
            self.replace(|part| (part.is_operator() && !is_slope(part)).then(|| Leaf::Argument.into()));
        without_divgrad.subexpressions().into_iter().any(is_slope)
    }

    /// Whether a spatial derivative appears anywhere in the expression.
    pub fn has_derivatives(&self) -> bool {
        self.derivative_order() > 0
    }

    /// The expression for fields that do not vary in space: every spatial derivative is replaced by zero.
    pub fn without_derivatives(&self) -> Expr {
        self.replace(|part| part.is_derivative().then(|| 0.0.into()))
    }

    /// The order of the highest spatial derivative.
    pub fn derivative_order(&self) -> usize {
        usize::from(self.0.derivative_order)
    }
}
