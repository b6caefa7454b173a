//! The leaves of expressions: the values that an expression takes from outside.
//!
//! A model writes its energy in fields and their spatial derivatives. Later layers replace those leaves by
//! others, such as loads from arrays, until only leaves that a device can evaluate remain.

use super::Expr;

/// A displacement in cells along x, y and z.
pub type Offset = [i8; 3];

/// One component of an array on the device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot {
    pub array: usize,
    pub component: usize,
}

/// A value that an expression takes from outside. An `Offset` counts from the cell that is being computed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Leaf {
    /// The value of the `Variable` with this index. In a kernel, the index instead numbers the values that
    /// arrive through the transform.
    Field(usize, Offset),
    /// ∇fᵢ·∇fⱼ of the fields i ≤ j, until a domain discretises it.
    GradDot(usize, usize),
    /// The derivative of a field (the first number) along an axis (the second), until a domain discretises
    /// it.
    Partial(usize, usize),
    /// ∇²fᵢ of the field i, until a domain discretises it.
    Laplacian(usize),
    /// A value from an array on the kernel's own grid.
    Load(Slot, Offset),
    /// A value from an array on a neighbouring grid of multigrid. From the next finer grid it is one of the
    /// cell's children, and bit k of the number says whether that child is the upper one along axis k. From
    /// the next coarser grid it is the cell's parent. An adaptive grid gives the mean of the children for
    /// every number.
    OtherGrid(Slot, u8),
    /// Not zero where a cell belongs to a masked domain, and 0 elsewhere. It is 1, or `domain::CLOSED_PORE`.
    Inside(Offset),
    /// One of the numbers that describe the true surface of a mask in a cell beside it. See `domain::surfaces`.
    MaskEdge(usize, Offset),
    /// An axis and an offset along it. In a kernel over cells this is the index of the cell at the offset,
    /// and in a kernel over modes it is the mode's phase change per cell.
    Position(usize, i8),
    /// 1 in the layers along this axis that a rank owns, and 0 in the rank's halo.
    Owned(usize),
    /// On an adaptive grid, h/h₀ − 1, where h is the cell's side and h₀ that of the finest cells. It is the
    /// same at any offset.
    Stretch,
    /// A number that the host gives at each launch, such as the time.
    Scalar(usize),
    /// A random number, uniform on [−1, 1]. It is a hash of this key and of the cell or mode at the offset.
    Noise([u32; 2], Offset),
    /// A number that stays on the device between kernels.
    Register(Register),
    /// One of a kernel's sums and maxima, once that reduction is complete.
    Total(usize),
    /// The current cell's entry in one of a kernel's tables, each of which holds a function of one axis.
    Table(usize),
    /// A placeholder for the argument of a function, so that the function can be built and differentiated
    /// before the real argument is substituted.
    Argument,
}

impl Leaf {
    /// Whether the leaf is a spatial derivative that no domain has discretised yet.
    pub fn is_derivative(self) -> bool {
        matches!(self, Self::GradDot(..) | Self::Partial(..) | Self::Laplacian(_))
    }
}

/// One of the numbers that a device keeps between kernels. `device::registers` assigns them to their users.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Register(pub usize);

impl From<Register> for Expr {
    fn from(register: Register) -> Self {
        Leaf::Register(register).into()
    }
}

/// The result of one of a kernel's reductions, as an expression. See `Leaf::Total`.
pub fn total(index: usize) -> Expr {
    Leaf::Total(index).into()
}
