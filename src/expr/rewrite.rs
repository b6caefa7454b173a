//! Builds new expressions from old ones: substitution, and the memoised walk that all rewriting shares.

use std::collections::HashMap;

use super::{Expr, Leaf, Node, Offset};

/// Gives the rewritten form of one subexpression. It asks the rewriter for those of any operands that it
/// needs.
type Rule<'a> = &'a dyn Fn(&Expr, &mut Rewriter) -> Expr;

/// Rewrites each distinct subexpression once, so that the work stays linear in the size of the graph.
pub(super) struct Rewriter<'a> {
    rule: Rule<'a>,
    results: HashMap<Expr, Expr>,
}

impl<'a> Rewriter<'a> {
    pub fn new(rule: Rule<'a>) -> Self {
        Self { rule, results: HashMap::new() }
    }

    /// Rewrites one expression by the rule.
    pub fn run(root: &Expr, rule: Rule<'a>) -> Expr {
        Self::new(rule).visit(root)
    }

    /// Applies the rule to a subexpression, or recalls what the rule gave for it before.
    pub fn visit(&mut self, expr: &Expr) -> Expr {
        if let Some(result) = self.results.get(expr) {
            return result.clone();
        }
        let result = (self.rule)(expr, self);
        self.results.insert(expr.clone(), result.clone());
        result
    }

    /// The same operation on rewritten operands. Constants are folded again, since the operands may be new.
    pub fn visit_operands(&mut self, expr: &Expr) -> Expr {
        match expr.node() {
            Node::Constant(_) | Node::Leaf(_) => expr.clone(),
            Node::Unary(op, a) => self.visit(a).apply(*op),
            Node::Binary(op, a, b) => self.visit(a).combine(*op, self.visit(b)),
            Node::Select(condition, a, b) => self.visit(condition).select(self.visit(a), self.visit(b)),
        }
    }

    /// The rewritten form of a subexpression, which must have been visited.
    pub fn result_for(&self, expr: &Expr) -> &Expr {
        &self.results[expr]
    }
}

impl Expr {
    /// Rewrites from the bottom up: `rule` sees each subexpression after its operands have been rewritten.
    pub fn rebuild(&self, rule: impl Fn(Expr) -> Expr) -> Expr {
        Rewriter::run(self, &|expr, rewriter| rule(rewriter.visit_operands(expr)))
    }

    /// Rewrites from the top down: replaces each outermost subexpression for which `rule` gives a
    /// replacement.
    pub fn replace(&self, rule: impl Fn(&Expr) -> Option<Expr>) -> Expr {
        Rewriter::run(self, &|expr, rewriter| rule(expr).unwrap_or_else(|| rewriter.visit_operands(expr)))
    }

    /// Replaces each leaf for which `rule` gives a replacement.
    pub fn substitute(&self, rule: impl Fn(Leaf) -> Option<Expr>) -> Expr {
        self.replace(|expr| expr.as_leaf().and_then(&rule))
    }

    /// The expression with zero in place of each leaf that passes the test.
    pub fn with_zero_for(&self, test: impl Fn(Leaf) -> bool) -> Expr {
        self.substitute(|leaf| test(leaf).then(|| 0.0.into()))
    }

    /// The expression's value in the cell at the offset `by`. Finite differences are built from such shifts.
    pub fn shifted(&self, by: Offset) -> Expr {
        let shift = |offset: Offset| std::array::from_fn(|axis| offset[axis] + by[axis]);
        self.substitute(|leaf| match leaf {
            Leaf::Field(index, offset) => Some(Leaf::Field(index, shift(offset)).into()),
            Leaf::Load(slot, offset) => Some(Leaf::Load(slot, shift(offset)).into()),
            Leaf::Inside(offset) => Some(Leaf::Inside(shift(offset)).into()),
            Leaf::MaskEdge(part, offset) => Some(Leaf::MaskEdge(part, shift(offset)).into()),
            Leaf::Noise(key, offset) => Some(Leaf::Noise(key, shift(offset)).into()),
            Leaf::Position(axis, offset) => Some(Leaf::Position(axis, offset + by[axis]).into()),
            _ => None,
        })
    }
}
