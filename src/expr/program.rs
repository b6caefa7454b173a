//! Flattens expressions into a list of operations in which each shared subexpression appears once.

use std::collections::HashMap;

use super::{Binary, Expr, Leaf, Node, Unary};

/// Integer powers up to this become products, which are faster and allow a negative base.
const LARGEST_EXPANDED_POWER: f64 = 64.0;

/// Operands are the indices of earlier operations.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Op {
    Constant(f64),
    Leaf(Leaf),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select(usize, usize, usize),
}

#[derive(Debug, Clone, Default)]
pub struct Program {
    pub ops: Vec<Op>,
    /// The operation that gives each of the expressions.
    pub results: Vec<usize>,
}

impl Program {
    pub fn new<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> Self {
        let (mut program, mut placed) = (Self::default(), HashMap::new());
        program.results = exprs.into_iter().map(|expr| program.place(expr, &mut placed)).collect();
        program
    }

    fn place(&mut self, expr: &Expr, placed: &mut HashMap<Expr, usize>) -> usize {
        if let Some(&index) = placed.get(expr) {
            return index;
        }
        let op = match expr.node() {
            Node::Constant(value) => Op::Constant(*value),
            Node::Leaf(leaf) => Op::Leaf(*leaf),
            Node::Unary(Unary::Grouped, a) => return self.place(a, placed),
            Node::Unary(op, a) => Op::Unary(*op, self.place(a, placed)),
            Node::Binary(Binary::Pow, base, exponent) if let Some(product) = expand_power(base, exponent) => {
                return self.place(&product, placed);
            }
            Node::Binary(op, a, b) => Op::Binary(*op, self.place(a, placed), self.place(b, placed)),
            Node::Select(a, b, c) => {
                Op::Select(self.place(a, placed), self.place(b, placed), self.place(c, placed))
            }
        };
        self.ops.push(op);
        placed.insert(expr.clone(), self.ops.len() - 1);
        self.ops.len() - 1
    }

    pub fn leaves(&self) -> impl Iterator<Item = Leaf> {
        self.ops.iter().filter_map(|op| match op {
            Op::Leaf(leaf) => Some(*leaf),
            _ => None,
        })
    }

    /// The results at a single point, in f64. Devices have their own evaluators for whole grids.
    pub fn evaluate(&self, leaf_value: impl Fn(Leaf) -> f64) -> Vec<f64> {
        self.evaluate_with(leaf_value, |_, value| value)
    }

    /// The same, where `alter` may change the value of each operation. Its first argument is the operation's index.
    fn evaluate_with(&self, leaf_value: impl Fn(Leaf) -> f64, alter: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::with_capacity(self.ops.len());
        for (index, op) in self.ops.iter().enumerate() {
            let value = match *op {
                Op::Constant(value) => value,
                Op::Leaf(leaf) => leaf_value(leaf),
                Op::Unary(op, a) => op.evaluate(values[a]),
                Op::Binary(op, a, b) => op.evaluate(values[a], values[b]),
                Op::Select(condition, a, b) => values[if values[condition] != 0.0 { a } else { b }],
            };
            values.push(alter(index, value));
        }
        self.results.iter().map(|&index| values[index]).collect()
    }

    /// The rounding error of each result at a single point, over the precision's epsilon. It takes the errors of the
    /// operations to be independent. A constant is rounded alike in all cells, and so is left out.
    pub fn rounding_errors(&self, leaf_value: impl Fn(Leaf) -> f64) -> Vec<f64> {
        const NUDGE: f64 = 1e-8;
        let exact = self.evaluate(&leaf_value);
        let mut errors = vec![0.0f64; exact.len()];
        for rounded in (0..self.ops.len()).filter(|&index| !matches!(self.ops[index], Op::Constant(_))) {
            let nudge = |index, value| if index == rounded { (1.0 + NUDGE) * value } else { value };
            for (i, nudged) in self.evaluate_with(&leaf_value, nudge).into_iter().enumerate() {
                errors[i] = errors[i].hypot((nudged - exact[i]) / NUDGE);
            }
        }
        errors
    }
}

impl Op {
    pub fn operands(&self) -> Vec<usize> {
        match *self {
            Self::Constant(_) | Self::Leaf(_) => vec![],
            Self::Unary(_, a) => vec![a],
            Self::Binary(_, a, b) => vec![a, b],
            Self::Select(a, b, c) => vec![a, b, c],
        }
    }
}

fn expand_power(base: &Expr, exponent: &Expr) -> Option<Expr> {
    fn product(base: &Expr, count: u32) -> Expr {
        match count {
            0 => 1.0.into(),
            _ if count % 2 == 1 => product(base, count - 1) * base,
            _ => {
                let half = product(base, count / 2);
                &half * &half
            }
        }
    }
    match exponent.constant()? {
        0.5 => Some(base.apply(Unary::Sqrt)),
        power if power.fract() != 0.0 || power.abs() > LARGEST_EXPANDED_POWER => None,
        power if power < 0.0 => Some(1.0 / product(base, -power as u32)),
        power => Some(product(base, power as u32)),
    }
}
