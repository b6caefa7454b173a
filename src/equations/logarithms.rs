//! Keeps an energy finite where a component is absent.

use crate::device::Precision;
use crate::expr::{Binary, Expr, Leaf, Node, Unary};

/// Where a run may take the arguments of its logarithms.
#[derive(Debug, Clone)]
pub struct LogDomain {
    pub arguments: Vec<Expr>,
    /// The smallest of them, at a cell.
    pub margin: Expr,
    /// Below this, a logarithm goes on along its tangent.
    pub floor: f64,
}

impl LogDomain {
    /// Rounding and the scheme's own ripples take an absent component a little below zero, where a
    /// degenerate mobility leaves it. So a run that starts with one may go this far.
    pub const EDGE_WITH_ABSENCE: f64 = -0.02;

    /// A step that takes the margin below this is retried.
    pub fn edge(&self, initial_margin: f64) -> f64 {
        if initial_margin < self.floor { Self::EDGE_WITH_ABSENCE } else { -4.0 * self.floor }
    }
}

fn argument_of_log(expr: &Expr) -> Option<&Expr> {
    let Node::Unary(Unary::Log, argument) = expr.node() else { return None };
    let is_pointwise =
        argument.has(|leaf| matches!(leaf, Leaf::Field(..))) && !argument.has(Leaf::is_derivative);
    // An argument with a floor of its own needs no other.
    let has_floor =
        matches!(argument.node(), Node::Binary(Binary::Max, _, floor) if floor.constant() > Some(0.0));
    (is_pointwise && !has_floor).then_some(argument)
}

/// Continues each logarithm of the fields below a floor, and holds its argument at that floor wherever
/// it divides. Only the energy changes, never a field, so no mass is lost.
pub fn made_safe(energy: &Expr, precision: Precision) -> (Expr, Option<LogDomain>) {
    let floor: f64 = match precision {
        Precision::F32 => 1e-6,
        Precision::F64 => 1e-10,
    };
    let arguments: Vec<&Expr> = energy.parts().into_iter().filter_map(argument_of_log).collect();
    let safe = energy.rebuild(|expr| match (argument_of_log(&expr), expr.node()) {
        (Some(x), _) => x.max(floor).log() + (x - floor).min(0.0) / floor,
        (_, Node::Binary(Binary::Div, a, b)) => a / floored(b, &arguments, floor),
        _ => expr,
    });
    let arguments: Vec<Expr> = arguments.into_iter().cloned().collect();
    let margin = arguments.iter().cloned().reduce(|a, b| a.min(b));
    (safe, margin.map(|margin| LogDomain { arguments, margin, floor }))
}

/// Holds those factors of a product that are among `arguments`.
fn floored(divisor: &Expr, arguments: &[&Expr], floor: f64) -> Expr {
    divisor.replace(|part| match part.node() {
        _ if arguments.contains(&part) => Some(part.max(floor)),
        Node::Binary(Binary::Mul | Binary::Pow, ..) => None,
        _ => Some(part.clone()),
    })
}
