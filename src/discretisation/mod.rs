//! A system on a grid, as the few operations from which a time scheme is written.
//!
//! Write the system as ∂ₜu = R(u), and let h be the step. The stabiliser L is a linear operator that bounds the stiff part
//! of −R, and z = h·L. A scheme asks for h·R at some state, divides by a + z, and adds up the results. It never sees where
//! the state is kept:
//!
//! | Discretisation | The state | z | It serves |
//! | --- | --- | --- | --- |
//! | `Modal` | Coefficients of cosines and sines | A number for each mode | Explicit schemes in a plain box |
//! | `Cellwise` | Values in the cells | Transforms or multigrid | Everything else |
//!
//! The operations run once, while a step is planned. They return expressions, and add kernels and solves to a
//! `StepProgram` only where an expression cannot go on. So `Modal` can fuse a whole step into two kernels.

mod auxiliaries;
mod cells;
mod cellwise;
mod elastic;
mod implicit;
mod jacobian;
mod lag;
mod modal;
mod norms;
mod numerics;
mod planning;
mod program;
mod projection;
mod rates;
mod stiff_solve;
pub mod totals;
mod vector;

pub use auxiliaries::Request;
pub use cells::Cells;
pub use cellwise::{CellArrays, Cellwise};
pub use implicit::{ImplicitEquation, earlier};
pub use modal::Modal;
pub use norms::{NormReader, Norms};
pub use numerics::{Numerics, Wave};
pub use planning::{Planning, Solvers, kernel};
pub use program::{Occasion, Setting, StepKind, StepProgram};
pub use projection::Projection;
pub use vector::Vector;

use crate::device::{Array, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Register};

/// A factor for each wave.
pub type Response<'a> = &'a dyn Fn(&Wave) -> Expr;

/// What a scheme will ask of a discretisation, which must know it before the first kernel is planned.
#[derive(Debug, Clone, Copy)]
pub struct Needs {
    /// Whether the scheme uses the last step's change.
    pub history: bool,
    /// Whether it uses the energy and the chemical potentials.
    pub energy: bool,
    /// How often a step calls `rate`, and how often it applies a function of z. They size the scratch arrays.
    pub rates: usize,
    pub stiff_operations: usize,
}

/// How well a stiff solve must be done.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    /// The result only corrects a prediction, so any operator near a + z will do.
    Rough,
    /// The result is a step's whole change.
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
    fn of(self, z: &Expr) -> Expr {
        match self {
            Self::Exponent => z.clone(),
            Self::Phi1 => z.apply(crate::expr::Unary::Phi1),
            Self::Phi2 => z.apply(crate::expr::Unary::Phi2),
        }
    }
}

/// The operations of a scheme. All vectors are changes of the unknowns, and u is the state at the start of the step.
pub trait Discretisation {
    fn zero(&self) -> Vector {
        self.last_change() * &0.0.into()
    }

    /// What the last step left as its `Update::history`. It is zero for a scheme that keeps none.
    fn last_change(&self) -> Vector;

    /// h·R(u + `offset`), at the share `node` of the step. It leaves out the noise that `noise` gives. The result lasts
    /// until the next call of `rate` or `average`, unless it is kept.
    fn rate(&mut self, offset: &Vector, node: f64) -> Result<Vector>;

    /// The same vector, in a form that lasts for the rest of the step.
    fn keep(&mut self, vector: &Vector) -> Result<Vector>;

    /// The noise of this step, with the variance of each wave multiplied by `variance`. A scheme chooses that factor so
    /// that a wave which decays at the rate L gets its exact stationary variance. Call it after the first `rate`.
    fn noise(&mut self, variance: Response) -> Result<Vector>;

    /// (`shift` + z)⁻¹·`vector`. All exact solves of a step must have the same shift.
    fn solve_stiff(&mut self, shift: &Expr, vector: &Vector, accuracy: Accuracy) -> Result<Vector>;

    /// One of the exponential functions of z, times `vector`.
    fn exponential(&mut self, function: Exponential, vector: &Vector) -> Result<Vector>;

    /// `vector` with each wave multiplied by `response`, to about a thousandth of the vector.
    fn filter(&mut self, response: Response, vector: &Vector) -> Result<Vector>;

    /// At the state of the last `rate`: a density whose `average` is the energy per volume, and the chemical potentials.
    fn energy(&self) -> (Expr, Vector);

    /// Finds the mean of each density over the box, and sets registers to formulas in which `total(i)` is the i-th mean.
    fn average(&mut self, densities: Vec<Expr>, registers: Vec<(Register, Expr)>) -> Result<()>;
}

/// What a scheme's formula comes to.
pub struct Update {
    /// What the step adds to the state.
    pub change: Vector,
    /// What the next step gets as its `last_change`, if the scheme keeps one.
    pub history: Vector,
    pub error: Option<ErrorEstimate>,
}

impl Update {
    /// For a step that has no estimate of its error.
    pub fn by(change: Vector) -> Self {
        Self { history: change.clone(), change, error: None }
    }
}

pub struct ErrorEstimate {
    /// The step's result less one of a lower order.
    pub correction: Vector,
    /// Whether the stabiliser acted on the correction alone, so that the `lag` can be measured.
    pub shows_lag: bool,
}

/// The arrays that hold a state, and the kernels that reach it from outside a step.
pub struct State {
    /// The arrays from which a run can go on. A checkpoint stores them in this order.
    pub stored: Vec<Array>,
    /// Those of `stored` that hold modes. The first is the unknowns' own.
    pub modes: Vec<Array>,
    /// What the last step added to the unknowns, if that is kept in the cells.
    pub last_change: Option<Array>,
    /// Give the unknowns their initial values.
    pub load: Vec<KernelId>,
    /// Puts the unknowns into the cells. In the modes, it takes them from the `transit` array.
    pub show: KernelId,
    pub transit: Option<Transit>,
    /// If there are logarithms, a sum that is finite only while the state is inside their domain.
    pub inspect: Option<KernelId>,
}

/// A *transit* array holds fields in the middle of a transform: they are modes along some axes and cells along the others.
/// A kernel *sends* values into it by starting a transform, and the next kernel *receives* them by finishing that transform.
///
/// Between two steps in the modes, it holds the state at which the second will take its first rate.
/// That is u + r·d, where d is the last change and r is `NEXT_RATIO`.
#[derive(Clone, Copy)]
pub struct Transit {
    /// The kernel that ends a step. With a step of zero length it changes nothing, and only fills the array again.
    pub fill: KernelId,
    /// Whether r matters.
    pub extrapolates: bool,
}
