//! Expressions: immutable graphs that are parsed, simplified, differentiated and flattened into programs.

mod angles;
mod arithmetic;
mod balance;
mod calculus;
mod derivative;
mod display;
mod functions;
mod interval;
pub mod matrix;
mod noise;
mod operators;
mod parse;
mod polynomial;
mod program;
mod secant;
mod simplify;
mod special;
mod tabulated;
#[cfg(test)]
mod tests;
mod variable;

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

pub use arithmetic::{dot, moved, ratio, squares};
pub use balance::power_of_two;
pub use calculus::{divgrad, grad2, graddot, lap, slope};
pub use functions::{Binary, PHI_SERIES_LIMIT, Unary};
pub use interval::{Interval, hull};
pub use noise::noise_key;
pub use operators::Calculus;
pub use parse::{Scope, is_coordinate, is_function, is_reserved};
pub use program::{Op, Program};
pub use simplify::Affine;
pub use tabulated::{Interpolation, Tabulated};
pub use variable::Variable;

/// A displacement in cells along x, y and z.
pub type Offset = [i8; 3];

/// One component of a stored array.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot {
    pub array: usize,
    pub component: usize,
}

/// A value that an expression takes from outside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Leaf {
    /// A `Variable`, by its index. In a kernel, the value that arrives through the transform.
    Field(usize, Offset),
    /// ∇fᵢ·∇fⱼ with i ≤ j, until the grid discretises it.
    GradDot(usize, usize),
    /// An unknown's derivative along an axis, likewise.
    Slope(usize, usize),
    /// ∇²fᵢ, likewise.
    Laplacian(usize),
    Load(Slot, Offset),
    /// From an array on the next finer grid, the child in the corner with these bits. From one on the next
    /// coarser grid, the parent. An adaptive grid has the mean of the children in every corner.
    Across(Slot, u8),
    /// 1 where a cell belongs to a masked domain, and else 0.
    Inside(Offset),
    /// Along an axis: the index of the cell at an offset, or a mode's phase change per cell.
    Position(usize, i8),
    /// 1 in the layers along an axis that a rank owns, and 0 in its halo.
    Owned(usize),
    /// On an adaptive grid, the share by which a cell is longer than the finest. It is the same at any offset.
    Stretch,
    /// A number given at each launch, such as the time.
    Scalar(usize),
    /// Uniform on [−1, 1], from this key and the cell or mode at the offset.
    Noise([u32; 2], Offset),
    /// A number that stays on the device between kernels.
    Register(Register),
    /// One of a kernel's sums and maxima, once it is complete.
    Total(usize),
    /// An entry of a kernel's per-axis table.
    Table(usize),
    /// The variable of a function that is being worked on, until something takes its place.
    Argument,
}

impl Leaf {
    pub fn is_derivative(self) -> bool {
        matches!(self, Self::GradDot(..) | Self::Slope(..) | Self::Laplacian(_))
    }
}

/// One of the numbers that a device keeps between kernels. `device::registers` says who has which.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Register(pub usize);

impl From<Register> for Expr {
    fn from(register: Register) -> Self {
        Leaf::Register(register).into()
    }
}

pub fn total(index: usize) -> Expr {
    Leaf::Total(index).into()
}

#[derive(Debug)]
pub enum Node {
    Constant(f64),
    Leaf(Leaf),
    Unary(Unary, Expr),
    Binary(Binary, Expr, Expr),
    /// The second operand where the first is not zero, else the third.
    Select(Expr, Expr, Expr),
}

/// What the value of an expression changes with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variation {
    None,
    Scalars,
    /// The level of an adaptive grid.
    Level,
    /// The position along an axis, and perhaps the level.
    Axis(usize),
    Any,
}

/// A shared expression. Equal structure means equal value, which is how subexpressions get shared.
#[derive(Debug, Clone)]
pub struct Expr(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    node: Node,
    /// A structural hash, wide enough to stand in for a deep comparison.
    fingerprint: u128,
    variation: Variation,
    depth: usize,
    /// Of its highest spatial derivative.
    order: u8,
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
            Self::Select(a, b, c) => [Some(a), Some(b), Some(c)],
        };
        operands.into_iter().flatten()
    }

    fn fingerprint(&self) -> u128 {
        let half = |salt: u8| {
            let mut hasher = DefaultHasher::new();
            match self {
                Self::Constant(value) => (salt, 0, value.to_bits()).hash(&mut hasher),
                Self::Leaf(leaf) => (salt, 1, leaf).hash(&mut hasher),
                Self::Unary(op, a) => (salt, 2, op, a).hash(&mut hasher),
                Self::Binary(op @ (Binary::Add | Binary::Mul), a, b) if a.0.fingerprint > b.0.fingerprint => {
                    (salt, 3, op, b, a).hash(&mut hasher)
                }
                Self::Binary(op, a, b) => (salt, 3, op, a, b).hash(&mut hasher),
                Self::Select(a, b, c) => (salt, 4, a, b, c).hash(&mut hasher),
            }
            u128::from(hasher.finish())
        };
        half(0) << 64 | half(1)
    }

    fn order(&self) -> u8 {
        match self {
            Self::Leaf(Leaf::Laplacian(_)) => 2,
            Self::Leaf(leaf) => leaf.is_derivative().into(),
            Self::Unary(Unary::Derivative(_), f) => f.0.order.saturating_add(1),
            Self::Binary(Binary::DivGrad, a, f) => {
                a.0.order.saturating_add(1).max(f.0.order.saturating_add(2))
            }
            _ => self.operands().map(|operand| operand.0.order).max().unwrap_or(0),
        }
    }

    fn variation(&self) -> Variation {
        match self {
            Self::Leaf(Leaf::Scalar(_)) => Variation::Scalars,
            Self::Leaf(Leaf::Position(axis, _) | Leaf::Owned(axis)) => Variation::Axis(*axis),
            Self::Leaf(Leaf::Stretch) => Variation::Level,
            Self::Leaf(_) => Variation::Any,
            _ => self.operands().map(Expr::variation).fold(Variation::None, |all, next| match (all, next) {
                (Variation::None, other) | (other, Variation::None) => other,
                (Variation::Level, along @ Variation::Axis(_))
                | (along @ Variation::Axis(_), Variation::Level) => along,
                _ if all == next => all,
                _ => Variation::Any,
            }),
        }
    }
}

impl Expr {
    fn new(node: Node) -> Self {
        let depth = 1 + node.operands().map(|operand| operand.0.depth).max().unwrap_or(0);
        let (fingerprint, variation, order) = (node.fingerprint(), node.variation(), node.order());
        Self(Arc::new(Shared { fingerprint, variation, depth, order, node }))
    }

    pub fn field(index: usize) -> Self {
        Leaf::Field(index, [0; 3]).into()
    }

    /// The first `count` fields. In a kernel that goes through a transit array, these are the channels that it receives.
    pub fn fields(count: usize) -> Vec<Self> {
        (0..count).map(Self::field).collect()
    }

    pub fn node(&self) -> &Node {
        &self.0.node
    }

    pub fn variation(&self) -> Variation {
        self.0.variation
    }

    pub fn constant(&self) -> Option<f64> {
        match self.node() {
            Node::Constant(value) => Some(*value),
            _ => None,
        }
    }

    /// The distinct subexpressions, in the order of first use.
    pub fn parts(&self) -> Vec<&Expr> {
        let (mut seen, mut parts, mut stack) = (HashSet::new(), Vec::new(), vec![self]);
        while let Some(expr) = stack.pop() {
            if seen.insert(expr.0.fingerprint) {
                parts.push(expr);
                stack.extend(expr.node().operands().collect::<Vec<_>>().into_iter().rev());
            }
        }
        parts
    }

    pub fn leaves(&self) -> Vec<Leaf> {
        let leaf = |part: &Expr| if let Node::Leaf(leaf) = part.node() { Some(*leaf) } else { None };
        self.parts().into_iter().filter_map(leaf).collect()
    }

    pub fn has(&self, test: impl Fn(Leaf) -> bool) -> bool {
        self.leaves().into_iter().any(test)
    }

    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    /// With zero for each leaf that passes the test.
    pub fn without(&self, test: impl Fn(Leaf) -> bool) -> Expr {
        self.substitute(|leaf| test(leaf).then(|| 0.0.into()))
    }

    /// Rewrites each subexpression, after its operands.
    pub fn rebuild(&self, rule: impl Fn(Expr) -> Expr) -> Expr {
        Rewriter::run(self, &|expr, rewriter| rule(rewriter.visit_operands(expr)))
    }

    /// Replaces each outermost subexpression for which `rule` gives a replacement.
    pub fn replace(&self, rule: impl Fn(&Expr) -> Option<Expr>) -> Expr {
        Rewriter::run(self, &|expr, rewriter| rule(expr).unwrap_or_else(|| rewriter.visit_operands(expr)))
    }

    pub fn substitute(&self, rule: impl Fn(Leaf) -> Option<Expr>) -> Expr {
        self.replace(|expr| match expr.node() {
            Node::Leaf(leaf) => rule(*leaf),
            _ => None,
        })
    }

    /// The same expression, seen from the cell at `by`.
    pub fn shifted(&self, by: Offset) -> Expr {
        let moved = |offset: Offset| std::array::from_fn(|axis| offset[axis] + by[axis]);
        self.substitute(|leaf| match leaf {
            Leaf::Field(index, offset) => Some(Leaf::Field(index, moved(offset)).into()),
            Leaf::Load(slot, offset) => Some(Leaf::Load(slot, moved(offset)).into()),
            Leaf::Inside(offset) => Some(Leaf::Inside(moved(offset)).into()),
            Leaf::Noise(key, offset) => Some(Leaf::Noise(key, moved(offset)).into()),
            Leaf::Position(axis, offset) => Some(Leaf::Position(axis, offset + by[axis]).into()),
            _ => None,
        })
    }
}

/// Rewrites each distinct subexpression once, so that the work stays linear in the size of the graph.
struct Rewriter<'a> {
    rule: &'a dyn Fn(&Expr, &mut Rewriter) -> Expr,
    done: HashMap<Expr, Expr>,
}

impl Rewriter<'_> {
    fn run(root: &Expr, rule: &dyn Fn(&Expr, &mut Rewriter) -> Expr) -> Expr {
        Rewriter { rule, done: HashMap::new() }.visit(root)
    }

    fn visit(&mut self, expr: &Expr) -> Expr {
        if let Some(result) = self.done.get(expr) {
            return result.clone();
        }
        let result = (self.rule)(expr, self);
        self.done.insert(expr.clone(), result.clone());
        result
    }

    fn visit_operands(&mut self, expr: &Expr) -> Expr {
        match expr.node() {
            Node::Constant(_) | Node::Leaf(_) => expr.clone(),
            Node::Unary(op, a) => self.visit(a).apply(*op),
            Node::Binary(op, a, b) => self.visit(a).combine(*op, self.visit(b)),
            Node::Select(condition, a, b) => self.visit(condition).select(self.visit(a), self.visit(b)),
        }
    }
}
