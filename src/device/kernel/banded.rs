//! The banded solve: a kernel that solves a linear system along each line of one axis, in place of the
//! transform along that axis.
//!
//! Transforms along the other axes turn a problem with stencils into one small system for each of their
//! modes. For the cells j of a line, that system is T·u = f:
//!
//! ```text
//! (T·u)ⱼ = cⱼ·(uⱼ − uⱼ₊₁) + cⱼ₋₁·(uⱼ − uⱼ₋₁) + aⱼ·uⱼ
//! ```
//!
//! c is the *conductance* to the next cell, a is the *reaction*, and f is the source. Neither c nor a may be
//! negative. The conductance of the last cell leads to the first on a periodic axis, and must be zero at a
//! wall. Any boundary condition, and any coefficient that varies along the line, is only a choice of c and a.
//!
//! # Elimination
//!
//! A GPU cuts each line into *segments*, so that several threads can share it. On the CPU device a line is
//! one segment. The cells of a segment are eliminated in turn, but for its last one. The cell before the
//! segment is its *left neighbour*, which for the first segment is the last cell of the line. Let g be the
//! conductance from the present cell to that neighbour. Eliminating the cell gives
//!
//! ```text
//! uⱼ = f/P + (g/P)·u_left + (c/P)·uⱼ₊₁        with the pivot P = g + c + a
//! ```
//!
//! The next cell then gains the share c/P of a and of f, and has the conductance g·c/P to the left neighbour.
//! The left neighbour gains the share g/P of a and of f. This is the Thomas algorithm in the form of
//! Grassmann, Taksar and Heyman (1985), which never subtracts for an equation of second order. So a reaction
//! that is far smaller than the conductances survives in f32, as the longest waves need.
//!
//! A line of second order with no reaction at all is singular, and its sources must sum to zero. Its last
//! pivot is exactly zero, and its last cell is then set to zero.
//!
//! # Equations of fourth order
//!
//! Let K = T/m, where the *mass* m is the cell's relative volume. A polynomial K² + s·K + p has the factors
//! K + α, whose two values of α may be real or complex. So α is kept as a symbol with the rule α² = s·α − p,
//! and the elimination runs on numbers x₀ + x₁·α. One such solve, of (T + α·m)·y = f, gives
//!
//! ```text
//! y₀ = (s + K)·w        y₁ = −w        w = (K² + s·K + p)⁻¹·f/m
//! ```
//!
//! That needs no roots, and stays accurate where the two roots meet.
//!
//! # Ranks
//!
//! On ranks, each slab has a part of every line, which to the other ranks is one segment. A GPU cuts that
//! part into segments of its own. The solve then has two stages. The first eliminates the slab, and only
//! reports what is left of it. The last cells of all slabs then make a small banded system, which
//! `distributed::planes` solves. The second stage eliminates the slab again, which is cheaper than to store
//! the eliminated cells, and substitutes back.

use std::ops::Range;

use super::{Basis, Kernel, Lowered};
use crate::expr::Expr;
use crate::grid::Boundary;

/// The longest line that a banded solve takes. A thread of a GPU holds a whole segment of its line.
pub const LONGEST_BANDED_LINE: usize = 1 << 16;

/// The system of one *channel*, which is one of the fields that a kernel transforms side by side. In its
/// formulas, `Leaf::Position` is the index of the cell in the whole grid along the banded axis, and the phase
/// of the mode along any other. They may load from no array.
#[derive(Debug, Clone)]
pub struct BandedSystem {
    pub conductance: Expr,
    pub reaction: Expr,
    /// Of the received values, it may use only that of its own channel.
    pub source: Expr,
    /// With `None`, the result is the solution of T·u = f.
    pub fourth_order: Option<FourthOrder>,
}

/// Makes the result of a system (n₀ + n₁·K)·(K² + s·K + p)⁻¹·f/m. All but the mass must be formulas of the
/// launch's scalars alone.
#[derive(Debug, Clone)]
pub struct FourthOrder {
    pub mass: Expr,
    /// s, which is the sum of the two α. It may be negative only if those are complex.
    pub sum: Expr,
    /// p, which is their product. It must be positive.
    pub product: Expr,
    /// n₀ and n₁.
    pub numerator: [Expr; 2],
}

/// The values that a banded kernel evaluates in each cell, besides its sources: the conductance, the reaction
/// and the mass of each channel in turn.
pub(in crate::device) const COEFFICIENTS_PER_CHANNEL: usize = 3;

/// The numbers of one channel's equation of fourth order, which are the same all over the grid.
#[derive(Debug, Clone, Copy)]
pub(in crate::device) struct Quadratic<T> {
    pub sum: T,
    pub product: T,
    /// The result is this combination of y₀ and y₁.
    pub weights: [T; 2],
}

impl<T> Quadratic<T> {
    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> Quadratic<U> {
        let weights = [convert(&self.weights[0]), convert(&self.weights[1])];
        Quadratic { sum: convert(&self.sum), product: convert(&self.product), weights }
    }
}

/// The systems in a block of what a `SlabStage` reports or takes. The host solves those with vector instructions.
pub(in crate::device) const BLOCK_LINES: usize = 16;

/// One of the two stages of a banded solve on a rank's slab.
///
/// The stages report and take a few numbers x₀ + x₁·α for each *system*, which is one line in one channel.
/// The systems are in the order of the channels, and within those x varies fastest. They are grouped into
/// *blocks* of `BLOCK_LINES`, and the last block of a channel is padded. A block has the x₀ of its first number
/// for all its systems, for an equation of fourth order their x₁ after that, and then the further numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::device) enum SlabStage {
    /// Reports five numbers: the reaction and the source of the slab's last cell, its conductance to the left
    /// neighbour, and the reaction and the source that this neighbour gains.
    Eliminate,
    /// Takes two numbers: the solution in the left neighbour, and in the slab's last cell.
    Substitute,
}

impl SlabStage {
    /// The numbers that the stage reports or takes for each system.
    pub const fn numbers(self) -> usize {
        match self {
            Self::Eliminate => 5,
            Self::Substitute => 2,
        }
    }
}

impl Lowered {
    /// The reals in each number of a banded solve.
    pub fn reals_per_number(&self) -> usize {
        if self.quadratics.is_empty() { 1 } else { 2 }
    }

    /// The cells of each line that a banded solve along this axis finds. On a rank they leave out the halo.
    pub fn solved_cells(&self, axis: usize) -> Range<usize> {
        let slab = self.grid.window.as_ref().filter(|window| window.axis == axis);
        slab.map_or(0..self.grid.axes[axis].cells, |window| window.owned.clone())
    }

    /// The index of the left neighbour of the `solved_cells`, or `None` if they start at a wall. On a
    /// rank it lies in the halo, which wraps round a periodic axis, and which a slab lacks at a wall.
    pub fn left_neighbour(&self, axis: usize) -> Option<usize> {
        let line = &self.grid.axes[axis];
        let across_ends = (line.boundary == Boundary::Periodic).then_some(line.cells - 1);
        self.solved_cells(axis).start.checked_sub(1).or(across_ends)
    }

    /// The lines that a banded solve has in each channel.
    pub fn banded_lines(&self) -> usize {
        self.banded_axis.map_or(0, |axis| self.grid.cell_count() / self.grid.axes[axis].cells)
    }

    pub fn blocks_per_channel(&self) -> usize {
        self.banded_lines().div_ceil(BLOCK_LINES)
    }

    /// The reals that a stage reports or takes for one block of systems.
    pub fn reals_per_block(&self, stage: SlabStage) -> usize {
        stage.numbers() * self.reals_per_number() * BLOCK_LINES
    }

    /// The reals that the kernel's `SlabStage` reports or takes for all its systems.
    pub fn slab_reals(&self) -> usize {
        self.slab_stage
            .map_or(0, |stage| self.channels() * self.blocks_per_channel() * self.reals_per_block(stage))
    }
}

impl FourthOrder {
    /// With no mass, α never enters, and y₀ is the solution of T·u = f.
    fn of_second_order_system() -> Self {
        let zero = || Expr::from(0.0);
        Self { mass: zero(), sum: zero(), product: zero(), numerator: [zero(), 1.0.into()] }
    }

    fn quadratic(&self) -> Quadratic<Expr> {
        let [constant, slope] = &self.numerator;
        let weights = [slope.clone(), slope * &self.sum - constant];
        Quadratic { sum: self.sum.clone(), product: self.product.clone(), weights }
    }
}

impl Kernel {
    /// Says that this axis is not transformed, since a banded solve runs along it. It must be x or the last
    /// axis. The kernels over cells that send to the solve and receive from it must say so too.
    pub fn banded_along(self, axis: usize) -> Self {
        Self { banded_axis: Some(axis), ..self }
    }

    pub(in crate::device) fn is_banded_solve(&self) -> bool {
        self.basis == Basis::Modes && self.banded_axis.is_some()
    }

    /// Makes a banded solve on a rank's window do only one stage.
    pub(in crate::device) fn in_stage(self, stage: SlabStage) -> Self {
        Self { slab_stage: Some(stage), ..self }
    }

    /// Makes a kernel over modes solve one system for each channel, and send the results. It must be
    /// `banded_along` an axis, and may do nothing else.
    pub fn solve(mut self, systems: Vec<BandedSystem>) -> Self {
        let has_fourth_order = systems.iter().any(|system| system.fourth_order.is_some());
        for BandedSystem { conductance, reaction, source, fourth_order } in systems {
            let fourth_order = fourth_order.unwrap_or_else(FourthOrder::of_second_order_system);
            if has_fourth_order {
                self.quadratics.push(fourth_order.quadratic());
            }
            self.sends.push(source);
            self.coefficients.extend([conductance, reaction, fourth_order.mass]);
        }
        self
    }
}
