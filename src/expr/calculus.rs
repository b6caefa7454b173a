//! Spatial derivatives of pointwise functions of the fields, by the chain rule.

use super::{Expr, Leaf};

/// Each field that f depends on, with ∂f/∂field.
fn partials(f: &Expr) -> Vec<(usize, Expr)> {
    let partial =
        |leaf| if let Leaf::Field(index, _) = leaf { Some((index, f.derivative(leaf))) } else { None };
    f.leaves().into_iter().filter_map(partial).collect()
}

/// ∇f·∇g.
pub fn graddot(f: &Expr, g: &Expr) -> Expr {
    let (of_f, of_g) = (partials(f), partials(g));
    let pairs = of_f.iter().flat_map(|a| of_g.iter().map(move |b| (a, b)));
    pairs.map(|((i, a), (j, b))| a * b * Leaf::GradDot(*i.min(j), *i.max(j))).sum()
}

/// |∇f|².
pub fn grad2(f: &Expr) -> Expr {
    graddot(f, f)
}

/// The derivative of f along an axis.
pub fn slope(f: &Expr, axis: usize) -> Expr {
    partials(f).into_iter().map(|(index, partial)| partial * Leaf::Slope(index, axis)).sum()
}

/// ∇²f.
pub fn lap(f: &Expr) -> Expr {
    let term = |(index, partial): (usize, Expr)| {
        &partial * Leaf::Laplacian(index) + graddot(&partial, &Expr::field(index))
    };
    partials(f).into_iter().map(term).sum()
}
