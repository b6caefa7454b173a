//! A system on a grid, as the few operations from which a time scheme is written.
//!
//! ```text
//! ∂ₜu = R(u)        z = h·L
//! ```
//!
//! | Symbol | Meaning |
//! | --- | --- |
//! | u | The *unknowns*, which are the fields that the scheme steps |
//! | R | Their rate of change |
//! | h | The size of the step |
//! | L | The *stabiliser*: a linear operator that bounds the stiff part of −R. docs/numerics.md derives it. |
//! | a | The *shift*: the weight of the new state in the scheme's time difference, such as 1 for Euler |
//!
//! A scheme asks for h·R at some state, divides by a + z, and adds up the results. These operations are the
//! trait `Discretisation`. The scheme never sees which of the two implementations holds the state:
//!
//! | Discretisation | The state | How z is applied | It serves |
//! | --- | --- | --- | --- |
//! | `Modal` | *Modes*: coefficients of cosines and sines | As a number for each mode | Explicit schemes in a plain box |
//! | `Cellwise` | Values in the cells | By direct solves or multigrid | Everything else |
//!
//! The operations compute no numbers. They run once, while the step is *planned*, and return symbolic
//! expressions (`Expr`). They add a kernel or a solve to the `StepProgram` only where a value must be stored
//! or transformed before the formula can go on. So `Modal` can fuse a whole step into two kernels. The
//! finished program then runs in every step, with h and the stabiliser's coefficients as launch scalars.

mod auxiliaries;
mod cell_arrays;
mod cells;
mod cellwise;
mod constraint_projection;
mod elastic;
mod end_of_step;
mod high_pass;
mod implicit;
mod interpolant;
mod jacobian;
mod lag;
mod mixture_pressure;
mod modal;
mod modal_channels;
mod norms;
mod numerics;
mod planning;
mod poisson_solves;
mod program;
mod rate_kernel;
mod stiff_solve;
pub mod totals;
mod vector;

pub use auxiliaries::AuxiliaryRequest;
pub use cell_arrays::CellArrays;
pub use cells::Cells;
pub use cellwise::{Cellwise, MassCorrection};
pub use constraint_projection::ConstraintProjection;
pub use high_pass::HighPass;
pub use implicit::{ImplicitEquation, at_start_of_step};
pub use interpolant::Interpolant;
pub use modal::{Modal, ModalMemory};
pub use norms::{NormReader, Norms};
pub use numerics::{Numerics, Wave};
pub use planning::{Planning, Solvers, noisy_kernel};
pub use poisson_solves::SolverChoice;
pub use program::{RunsIn, StageSetting, StepKind, StepProgram};
pub use vector::Vector;

use crate::device::{Array, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Register, Unary};

/// The operations from which a time scheme is written.
///
/// Every `Vector` is a change of the unknowns, and u is the state at the start of the step.
pub trait Discretisation {
    /// The vector that changes nothing.
    fn zero(&self) -> Vector {
        self.last_change() * &0.0.into()
    }

    /// The `Update::history` of the previous step. It is zero for a scheme that keeps no history.
    fn last_change(&self) -> Vector;

    /// h·R(u + `offset`), at the time t + `node`·h. The noise that `noise` returns is left out.
    ///
    /// The result is valid only until the next call of `rate` or `average`. Pass it through `keep` to use it
    /// after that.
    fn rate(&mut self, offset: &Vector, node: f64) -> Result<Vector>;

    /// Returns `vector` in a form that stays valid for the rest of the step.
    fn keep(&mut self, vector: &Vector) -> Result<Vector>;

    /// The noise of this step, with the variance of each wave multiplied by `variance`.
    ///
    /// A scheme chooses that factor so that a wave which decays at the rate L gets its exact stationary
    /// variance. An explicit scheme must call this after its first `rate`.
    fn noise(&mut self, variance: TransferFunction) -> Result<Vector>;

    /// The *stiff solve*: (`shift` + z)⁻¹·`vector`. All exact solves of one step must have the same shift.
    fn solve_stiff(&mut self, shift: &Expr, vector: &Vector, accuracy: Accuracy) -> Result<Vector>;

    /// Applies one of the functions of z from which exponential schemes are made.
    fn exponential(&mut self, function: Exponential, vector: &Vector) -> Result<Vector>;

    /// Multiplies each wave of `vector` by `factor`. The result may err by about a thousandth of `vector`.
    fn filter(&mut self, factor: TransferFunction, vector: &Vector) -> Result<Vector>;

    /// As `filter`, for one kind of factor that a direct solve can apply exactly.
    fn high_pass(&mut self, filter: HighPass, vector: &Vector) -> Result<Vector> {
        self.filter(&|wave| filter.factor(wave), vector)
    }

    /// The energy and its derivatives, at the state at which the last `rate` was taken.
    fn energy(&self) -> Energy;

    /// Averages each of the `densities` over the box, and sets each register to its formula. In those
    /// formulas, `total(i)` is the i-th mean. The registers stay on the device, so the host does not wait.
    fn average(&mut self, densities: Vec<Expr>, registers: Vec<(Register, Expr)>) -> Result<()>;
}

/// A linear filter, given as the factor by which it multiplies each wave.
pub type TransferFunction<'a> = &'a dyn Fn(&Wave) -> Expr;

/// What a scheme will ask of a discretisation. The arrays are sized from this before the scheme runs.
#[derive(Debug, Clone, Copy)]
pub struct Needs {
    /// Whether the scheme uses `last_change`.
    pub history: bool,
    /// Whether the scheme uses `energy`.
    pub energy: bool,
    /// How often a step calls `rate`.
    pub rate_evaluations: usize,
    /// How often a step applies a function of z, by `solve_stiff`, `exponential`, `filter` or `high_pass`.
    pub stiff_operations: usize,
}

/// How well a stiff solve must be done. The choice matters only where the solve goes by multigrid.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    /// The result only corrects a prediction, so any operator near a + z will do.
    Rough,
    /// The result is a step's whole change, so it is solved to the solver's tolerance.
    Exact,
}

/// The functions of z from which exponential schemes are made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exponential {
    /// z itself.
    Exponent,
    /// φ₁ = (1 − e⁻ᶻ)/z.
    Phi1,
    /// φ₂ = (e⁻ᶻ − 1 + z)/z².
    Phi2,
}

impl Exponential {
    fn at(self, z: &Expr) -> Expr {
        match self {
            Self::Exponent => z.clone(),
            Self::Phi1 => z.apply(Unary::Phi1),
            Self::Phi2 => z.apply(Unary::Phi2),
        }
    }
}

/// The free energy of a state.
pub struct Energy {
    /// A density whose `Discretisation::average` is the energy per volume.
    pub density: Expr,
    /// The chemical potential of each unknown.
    pub potentials: Vec<Expr>,
}

/// The result of a scheme's formula.
pub struct Update {
    /// What the step adds to the state.
    pub change: Vector,
    /// What the next step gets as its `last_change`, if the scheme keeps a history.
    pub history: Vector,
    /// If this is `Some`, the discretisation plans the sums from which the error is judged.
    pub error: Option<ErrorEstimate>,
}

impl Update {
    /// An update that remembers the whole of its change, and has no estimate of its error.
    pub fn new(change: Vector) -> Self {
        Self { history: change.clone(), change, error: None }
    }

    /// Whether the run has dense output. Only steps whose error is controlled are short enough for that.
    fn has_dense_output(&self) -> bool {
        self.error.is_some()
    }

    /// Whether the history is the whole change, so that dense output needs no array of its own.
    fn remembers_whole_change(&self) -> bool {
        self.history.entries().eq(self.change.entries())
    }
}

/// A scheme's estimate of its local error.
pub struct ErrorEstimate {
    /// The step's result minus a result of a lower order.
    pub correction: Vector,
    /// Whether to measure the lag too, which `lag.rs` defines. That definition holds only for a scheme in
    /// which the stabiliser acts on the correction alone.
    pub measures_lag: bool,
}

/// The device's arrays that hold a run's state, and the kernels that reach them from outside a step.
pub struct DeviceState {
    /// The arrays from which a run can go on. A checkpoint stores them in this order.
    pub stored: Vec<Array>,
    /// The last arrays of `stored`. They hold a pressure or its change, from which the next step extrapolates.
    pub pressure_history: Vec<Array>,
    /// The arrays among `stored` that hold modes. The first holds the modes of the unknowns.
    pub modes: Vec<Array>,
    /// What the last step added to the unknowns, if that is kept in the cells.
    pub last_change: Option<Array>,
    /// How many of the registers `MASS_ERRORS` belong to the state.
    pub mass_error_count: usize,
    /// The state within the last step. In a flow it covers all of the flow's fields.
    pub interpolant: Interpolant,
    /// The kernels that give the unknowns their initial values, in the order of their launch.
    pub load: Vec<KernelId>,
    /// The kernel that puts the unknowns into `Cells::values`. In the modes it reads the transit array, and
    /// in the cells the `interpolant`.
    pub show: KernelId,
    /// `None` if the state is in the cells.
    pub transit: Option<Transit>,
    /// If the energy has logarithms: a kernel whose sum is finite only while the state is in their domain.
    pub check_logarithms: Option<KernelId>,
}

/// How to refill the transit array of a state in the modes.
///
/// A *transit array* holds fields in the middle of a transform: they are modes along some axes and cells
/// along the others. A kernel *sends* values into the array by starting a transform, and the next kernel
/// *receives* them by finishing that transform.
///
/// Between two steps, the array holds u + r·d − θ·d. Here d is the last change, and r and θ are the launch
/// scalars `NEXT_RATIO` and `LOOK_BACK`. `time/transit.rs` says how they are chosen.
#[derive(Clone, Copy)]
pub struct Transit {
    /// The kernel that ends a batch of steps. With a step of zero length it leaves the state alone, and only
    /// fills the transit array again.
    pub last_kernel: KernelId,
    /// A kernel that does nothing but fill the array, and so moves half the bytes. Only a run with dense
    /// output fills the array often enough to be worth this kernel's compilation.
    pub send_only: Option<KernelId>,
    /// Whether the scheme has a history. If not, r has no effect.
    pub extrapolates: bool,
    /// Whether `Cells::values` lives in the array's memory, so that `DeviceState::show` destroys its
    /// contents.
    pub holds_cells: bool,
}
