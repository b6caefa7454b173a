//! Symbolic expressions, in which every free energy, rate and kernel of the engine is written.
//!
//! An [`Expr`] is an immutable directed acyclic graph. Its inner nodes are arithmetic operations, and each
//! [`Leaf`] stands for a value from outside, such as a field in a cell. Nothing is computed on a grid here: a
//! device later compiles the expressions into kernels.
//!
//! | To | See |
//! | --- | --- |
//! | Read a user's formula, or print one | `parse`, `display` |
//! | Build an expression in Rust | `arithmetic`, `calculus`, `special`, `tabulated`, `piecewise`, `averages`, `matrix` |
//! | Differentiate | `derivative`, `secant` |
//! | Substitute and simplify | `rewrite`, `simplify` |
//! | Keep accuracy and range in f32 | `polynomial`, `balance` |
//! | Evaluate or bound on the host | `program`, `interval` |

mod angles;
mod arithmetic;
mod averages;
mod balance;
mod calculus;
mod derivative;
mod display;
mod functions;
mod interval;
mod leaf;
pub mod matrix;
mod noise;
mod operators;
mod parse;
mod piecewise;
mod polynomial;
mod program;
mod rewrite;
mod secant;
mod short_float;
mod simplify;
mod special;
mod tabulated;
#[cfg(test)]
mod tests;
mod variable;

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

pub use arithmetic::{add_scaled, divide_or_zero, dot, sum_of_squares};
pub use averages::{Average, AverageKind, Averages};
pub use balance::nearest_power_of_two;
pub use calculus::{divgrad, grad2, graddot, lap, partial};
pub use functions::{Binary, PHI_SERIES_LIMIT, Unary};
pub use interval::{Interval, hull};
pub use leaf::{Leaf, Offset, Register, Slot, total};
pub use noise::noise_key;
pub use operators::Calculus;
pub use parse::{Scope, is_coordinate, is_function, is_reserved};
pub use piecewise::Piecewise;
pub use program::{Op, Program};
pub use short_float::ShortFloat;
pub use simplify::Affine;
pub use tabulated::{Interpolation, Tabulated};
pub use variable::Variable;

/// The outermost operation of an expression, with its operands.
#[derive(Debug)]
pub enum Node {
    Constant(f64),
    Leaf(Leaf),
    Unary(Unary, Expr),
    Binary(Binary, Expr, Expr),
    /// A condition, the value where the condition is not zero, and the value elsewhere.
    Select(Expr, Expr, Expr),
}

/// What the value of an expression depends on. A kernel uses this to move a subexpression out of the loop
/// over cells: the host then computes it once for each launch, or once for each index along an axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dependence {
    /// The expression is a constant.
    None,
    /// Only the scalars of a launch, such as the time.
    Scalars,
    /// Only the cell's level in an adaptive grid.
    Level,
    /// Only the position along this axis, and perhaps the level.
    Axis(usize),
    /// Any other leaf, or a mixture of the above.
    Any,
}

impl Dependence {
    /// The variation of an operation whose operands have these two.
    fn join(self, other: Self) -> Self {
        match (self, other) {
            (Self::None, variation) | (variation, Self::None) => variation,
            (Self::Level, Self::Axis(axis)) | (Self::Axis(axis), Self::Level) => Self::Axis(axis),
            _ if self == other => self,
            _ => Self::Any,
        }
    }
}

/// A symbolic expression. It is reference-counted, so a clone is cheap.
///
/// Two expressions are equal if they have the same structure, up to the order of the two operands of a sum or
/// a product. That is how common subexpressions are found, and computed only once.
#[derive(Debug, Clone)]
pub struct Expr(Arc<AnnotatedNode>);

/// A node with some properties of its whole subgraph, which are cached so that asking for them needs no walk.
#[derive(Debug)]
struct AnnotatedNode {
    node: Node,
    /// A structural hash, wide enough to stand in for a deep comparison.
    fingerprint: u128,
    variation: Dependence,
    /// The number of nodes on the longest path from this node down to a leaf or a constant.
    depth: usize,
    /// The order of the highest spatial derivative.
    derivative_order: u8,
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.0.fingerprint == other.0.fingerprint
    }
}

impl Eq for Expr {}

impl Hash for Expr {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.fingerprint.hash(state);
    }
}

/// The default is zero.
impl Default for Expr {
    fn default() -> Self {
        0.0.into()
    }
}

impl From<f64> for Expr {
    fn from(value: f64) -> Self {
        // Adding zero turns −0 into 0, so that the two share a fingerprint.
        Self::new(Node::Constant(value + 0.0))
    }
}

impl From<Leaf> for Expr {
    fn from(leaf: Leaf) -> Self {
        Self::new(Node::Leaf(leaf))
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Self {
        expr.clone()
    }
}

impl Node {
    pub fn operands(&self) -> impl Iterator<Item = &Expr> {
        let operands = match self {
            Self::Constant(_) | Self::Leaf(_) => [None, None, None],
            Self::Unary(_, a) => [Some(a), None, None],
            Self::Binary(_, a, b) => [Some(a), Some(b), None],
            Self::Select(condition, a, b) => [Some(condition), Some(a), Some(b)],
        };
        operands.into_iter().flatten()
    }

    /// The standard hasher gives only 64 bits, so the fingerprint joins two hashes with different salts.
    fn fingerprint(&self) -> u128 {
        u128::from(self.salted_hash(0)) << 64 | u128::from(self.salted_hash(1))
    }

    /// Hashes the salt, a number for the kind of node, and the node's contents.
    fn salted_hash(&self, salt: u8) -> u64 {
        let mut hasher = DefaultHasher::new();
        match self {
            Self::Constant(value) => (salt, 0, value.to_bits()).hash(&mut hasher),
            Self::Leaf(leaf) => (salt, 1, leaf).hash(&mut hasher),
            Self::Unary(op, a) => (salt, 2, op, a).hash(&mut hasher),
            // Sums and products commute, so their operands are hashed in sorted order.
            Self::Binary(op @ (Binary::Add | Binary::Mul), a, b) if a.0.fingerprint > b.0.fingerprint => {
                (salt, 3, op, b, a).hash(&mut hasher)
            }
            Self::Binary(op, a, b) => (salt, 3, op, a, b).hash(&mut hasher),
            Self::Select(condition, a, b) => (salt, 4, condition, a, b).hash(&mut hasher),
        }
        hasher.finish()
    }

    fn derivative_order(&self) -> u8 {
        let order = |operand: &Expr| operand.0.derivative_order;
        match self {
            Self::Leaf(Leaf::Laplacian(_)) => 2,
            Self::Leaf(leaf) if leaf.is_derivative() => 1,
            Self::Unary(Unary::Derivative(_), f) => order(f).saturating_add(1),
            // ∇·(a∇f) differentiates a once and f twice.
            Self::Binary(Binary::DivGrad, a, f) => order(a).saturating_add(1).max(order(f).saturating_add(2)),
            _ => self.operands().map(order).max().unwrap_or(0),
        }
    }

    fn variation(&self) -> Dependence {
        match self {
            Self::Leaf(Leaf::Scalar(_)) => Dependence::Scalars,
            Self::Leaf(Leaf::Position(axis, _) | Leaf::Owned(axis)) => Dependence::Axis(*axis),
            Self::Leaf(Leaf::Stretch) => Dependence::Level,
            Self::Leaf(_) => Dependence::Any,
            _ => self.operands().map(Expr::dependence).fold(Dependence::None, Dependence::join),
        }
    }
}

impl Expr {
    /// Wraps a node as it is. `apply`, `combine` and `select` also fold constants, so build with those.
    fn new(node: Node) -> Self {
        Self(Arc::new(AnnotatedNode {
            fingerprint: node.fingerprint(),
            variation: node.variation(),
            depth: 1 + node.operands().map(Expr::depth).max().unwrap_or(0),
            derivative_order: node.derivative_order(),
            node,
        }))
    }

    /// The value of a field in the current cell.
    pub fn field(index: usize) -> Self {
        Leaf::Field(index, [0; 3]).into()
    }

    /// The first `count` fields. In a kernel that goes through a transit array, these are the channels that
    /// the kernel receives.
    pub fn fields(count: usize) -> Vec<Self> {
        (0..count).map(Self::field).collect()
    }

    pub fn node(&self) -> &Node {
        &self.0.node
    }

    pub fn dependence(&self) -> Dependence {
        self.0.variation
    }

    fn depth(&self) -> usize {
        self.0.depth
    }

    /// The expression's value, if it is a constant.
    pub fn constant(&self) -> Option<f64> {
        match self.node() {
            Node::Constant(value) => Some(*value),
            _ => None,
        }
    }

    fn as_leaf(&self) -> Option<Leaf> {
        match self.node() {
            Node::Leaf(leaf) => Some(*leaf),
            _ => None,
        }
    }

    /// Whether the expression is the constant 0. A formula such as `a - a` is that only once it is
    /// simplified.
    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    /// The distinct subexpressions, starting with the expression itself, depth first and from left to right.
    pub fn subexpressions(&self) -> Vec<&Expr> {
        let mut seen = HashSet::new();
        let mut parts = Vec::new();
        let mut stack = vec![self];
        while let Some(expr) = stack.pop() {
            if seen.insert(expr.0.fingerprint) {
                parts.push(expr);
                let operands: Vec<&Expr> = expr.node().operands().collect();
                stack.extend(operands.into_iter().rev());
            }
        }
        parts
    }

    /// The distinct leaves, from left to right.
    pub fn leaves(&self) -> Vec<Leaf> {
        self.subexpressions().into_iter().filter_map(Expr::as_leaf).collect()
    }

    /// Whether any leaf passes the test.
    pub fn has_leaf(&self, test: impl Fn(Leaf) -> bool) -> bool {
        self.leaves().into_iter().any(test)
    }
}
