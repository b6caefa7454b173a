//! A `Kernel` describes work on a grid, and says nothing about the device that will do it.
//!
//! A kernel is a list of expressions, which are evaluated at every cell or at every mode, together with what
//! becomes of each value: it is stored in an array, sent through a transform, summed or maximised. Schemes,
//! solvers and flows build kernels, and `Device::compile` turns them into code.
//!
//! - `array` has the handles to the storage that kernels load and store.
//! - `banded` has the kernel that solves a linear system along each line of an axis.
//! - `fusion` makes one kernel of two.
//! - `hazards` states which loads and stores one kernel may combine, and checks that.
//! - `rewriting` adapts a kernel to the blocks of an adaptive grid, or to one rank's part of a grid.
//! - `lowered` flattens a kernel into the form from which both devices generate their code.

mod array;
mod banded;
mod fusion;
pub(super) mod hazards;
mod lowered;
mod rewriting;

pub use array::{Array, Content};
pub(super) use banded::{BLOCK_LINES, COEFFICIENTS_PER_CHANNEL, Quadratic, SlabStage};
pub use banded::{BandedSystem, FourthOrder, LONGEST_BANDED_LINE};
pub(super) use lowered::{LEVEL_AXIS, Lowered, Table, combine_partials};
pub(super) use rewriting::{GridTransfer, RankKernel};

use crate::expr::{Expr, Leaf, Register, Slot};
use crate::grid::Grid;

/// A GPU runs a sequence of stencils on grids of up to this many cells in one dispatch.
pub const SMALL_GRID: usize = 1024;

/// Whether a kernel runs over the cells (real space) or over the modes (Fourier space).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Basis {
    Cells,
    Modes,
}

/// Whether a stencil of a sequence hands its result directly to the next stencil.
///
/// A GPU can then fuse the two, and pass the value through workgroup memory. The stencil must store exactly
/// one value, and the next stencil must run on the same grid and load that value from at most one cell away.
/// The module `hazards` has the full rule.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Handover {
    /// The result goes only to its array.
    None,
    /// The result goes to the next stencil, and also to its array, since later kernels load it too.
    AndStore,
    /// Only the next stencil loads the result, so a device need not write it to its array at all.
    WithoutStore,
}

/// Expressions to evaluate at every cell or every mode, and what becomes of their values.
///
/// A kernel with only stores is a *stencil*, and a kernel with sums or maxima is a *reduction*.
///
/// A kernel is *spectral* if it uses a transit array (see `through`). Each component of that array is a
/// *channel*. What a kernel over cells sends into a channel, the next kernel over modes receives,
/// transformed, as the `Leaf::Field` of that number, and likewise in the other direction. Receiving in the
/// cells leaves the transit array as it was, whereas receiving in the modes destroys its contents.
///
/// The cells are evaluated in parallel, so a kernel must not store to a component that it loads from another
/// cell. A kernel that does is refused when it is compiled: see `hazards`.
#[derive(Debug, Clone)]
pub struct Kernel {
    /// Names the kernel in shaders, profiles and errors.
    pub name: &'static str,
    pub basis: Basis,
    /// Whether the kernel runs so seldom that a short compile time matters more than a short run time.
    pub(super) is_rare: bool,
    transit: Option<Array>,
    /// One value for each channel of the transit array, or none.
    sends: Vec<Expr>,
    stores: Vec<(Slot, Expr)>,
    sums: Vec<Expr>,
    maxima: Vec<Expr>,
    /// The registers that are set once the sums and maxima are complete, with their new values.
    register_updates: Vec<(Register, Expr)>,
    /// The index of the launch scalar that selects the random numbers.
    draw_scalar: Option<usize>,
    /// The grid that the kernel runs on, if that is not the device's own.
    grid: Option<Grid>,
    /// The grid that the kernel's `Leaf::OtherGrid` load from.
    across: Option<Grid>,
    handover: Handover,
    /// The axis along which a banded solve takes the place of the transform.
    banded_axis: Option<usize>,
    /// The coefficients of a banded solve, whose sources are the `sends`.
    coefficients: Vec<Expr>,
    /// One for each channel of a banded solve of fourth order, and else none.
    quadratics: Vec<Quadratic<Expr>>,
    /// `None` unless the kernel is a stage of a banded solve on a rank's slab.
    slab_stage: Option<SlabStage>,
}

impl Kernel {
    /// A kernel that does nothing yet. The methods below add its work.
    pub fn new(name: &'static str, basis: Basis) -> Self {
        Self {
            name,
            basis,
            is_rare: false,
            transit: None,
            sends: vec![],
            stores: vec![],
            sums: vec![],
            maxima: vec![],
            register_updates: vec![],
            draw_scalar: None,
            grid: None,
            across: None,
            handover: Handover::None,
            banded_axis: None,
            coefficients: vec![],
            quadratics: vec![],
            slab_stage: None,
        }
    }

    pub fn over_cells(name: &'static str) -> Self {
        Self::new(name, Basis::Cells)
    }

    /// Every expression that is evaluated at a cell or a mode: the sends, the coefficients of a banded solve,
    /// the stored values, the terms of the sums and the terms of the maxima, in that order.
    fn values(&self) -> impl Iterator<Item = &Expr> {
        let stored = self.stores.iter().map(|(_, value)| value);
        self.sends.iter().chain(&self.coefficients).chain(stored).chain(&self.sums).chain(&self.maxima)
    }

    /// Rewrites every expression that is evaluated at a cell or a mode. The registers' new values stay.
    pub fn map_values(mut self, change: impl Fn(&Expr) -> Expr) -> Self {
        let stored = self.stores.iter_mut().map(|(_, value)| value);
        let sent = self.sends.iter_mut().chain(&mut self.coefficients);
        for value in sent.chain(stored).chain(&mut self.sums).chain(&mut self.maxima) {
            *value = change(value);
        }
        self
    }

    /// Marks the kernel as one that seldom runs, so that a GPU builds it for a short compile time.
    pub fn rare(self) -> Self {
        Self { is_rare: true, ..self }
    }

    /// Names the transit array through which the kernel receives or sends transformed values.
    pub fn through(self, transit: Array) -> Self {
        Self { transit: Some(transit), ..self }
    }

    /// Sends one value for each channel of the transit array to the other basis.
    pub fn send(self, sends: Vec<Expr>) -> Self {
        Self { sends, ..self }
    }

    /// Stores the values in the first components of an array, in addition to any earlier stores.
    pub fn store(mut self, array: Array, values: Vec<Expr>) -> Self {
        for (component, value) in values.into_iter().enumerate() {
            self.stores.push((array.slot(component), value));
        }
        self
    }

    /// Stores a value in one component of an array, in addition to any earlier stores.
    pub fn store_at(mut self, slot: Slot, value: Expr) -> Self {
        self.stores.push((slot, value));
        self
    }

    /// Sums each expression over all cells or modes. The list replaces any earlier list of sums.
    pub fn sum(self, sums: Vec<Expr>) -> Self {
        Self { sums, ..self }
    }

    /// Finds the maximum of each expression over all cells or modes. The list replaces any earlier one.
    pub fn maximise(self, maxima: Vec<Expr>) -> Self {
        Self { maxima, ..self }
    }

    /// Sets a register once the sums and maxima are complete, without a round trip to the host. The value may
    /// use `Leaf::Total`, the launch's scalars, and the registers as they were before the launch.
    pub fn set_register(mut self, register: Register, value: Expr) -> Self {
        self.register_updates.push((register, value));
        self
    }

    /// Makes the kernel's noise depend on a `Leaf::Scalar`: each value of that scalar selects other random
    /// numbers. Without this, every launch gets the same ones.
    pub fn noise_selected_by(self, scalar: Leaf) -> Self {
        let draw_scalar = if let Leaf::Scalar(index) = scalar { Some(index) } else { None };
        Self { draw_scalar, ..self }
    }

    /// Runs the kernel on another grid than the device's own, such as a coarse grid of multigrid. The kernel
    /// must not be spectral.
    pub fn on(self, grid: &Grid) -> Self {
        Self { grid: Some(grid.clone()), ..self }
    }

    /// Names the next finer or the next coarser grid of multigrid, from which each `Leaf::OtherGrid` loads.
    pub fn across(self, grid: &Grid) -> Self {
        Self { across: Some(grid.clone()), ..self }
    }

    /// Says whether this stencil hands its result to the next stencil of its sequence.
    pub fn with_handover(self, handover: Handover) -> Self {
        Self { handover, ..self }
    }

    /// The grid that `on` has named, if any.
    pub(super) fn grid(&self) -> Option<&Grid> {
        self.grid.as_ref()
    }
}

/// The index of an item in a list. The item is appended if the list does not have it yet.
fn intern<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}
