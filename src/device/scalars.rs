//! Names the scalars: the numbers that the host passes to every launch of a time step.
//!
//! A kernel refers to a scalar by one of the leaves below, and the host gives their values in a `Scalars`. So
//! kernels are compiled once, and serve any step size and any stabiliser.

use crate::expr::{Expr, Leaf, Program};

/// The largest ratio of a step to the previous step at which a two-step scheme still uses the previous
/// change. BDF2 is not stable if steps keep growing by a factor of over 1 + √2.
pub const LARGEST_RATIO: f64 = 2.0;
/// The share by which rounding may take a ratio past `LARGEST_RATIO`.
const RATIO_TOLERANCE: f64 = 1e-5;

pub const TIME: Leaf = Leaf::Scalar(0);
/// The step size.
pub const DT: Leaf = Leaf::Scalar(1);
/// The size of this step over that of the previous step. Zero makes a two-step scheme start afresh.
pub const RATIO: Leaf = Leaf::Scalar(2);
/// The lowest value that the argument of a logarithm may take.
pub const LOG_FLOOR: Leaf = Leaf::Scalar(3);
/// Selects the random numbers of the step.
pub const DRAW: Leaf = Leaf::Scalar(4);
/// 1 in the trial steps that find a flow's first velocity and pressure, and 0 in all others.
pub const IS_TRIAL: Leaf = Leaf::Scalar(5);
/// The `RATIO` that the next step is expected to have.
pub const NEXT_RATIO: Leaf = Leaf::Scalar(6);
/// The factor, at least 1, by which this step stiffens the penalty of an obstacle. See `system::constraints`.
pub const PENALTY_FACTOR: Leaf = Leaf::Scalar(7);
/// How long before the end of the last step an output lies, as a fraction of that step.
pub const LOOK_BACK: Leaf = Leaf::Scalar(8);
/// The number of scalars above. In a step, the coefficients of the stabilisers follow them.
pub const COMMON_COUNT: usize = 9;
/// The number of fields of `StabiliserCoefficients`.
const COEFFICIENTS_PER_GROUP: usize = 4;

/// The stabiliser of one group of unknowns is L = g·(`bending`·k⁴ + `gradient`·k² + `bulk`), where k is the
/// wavenumber, and g is k² for conserved unknowns and 1 for others.
#[derive(Debug, Clone, Copy)]
pub struct StabiliserCoefficients<T> {
    pub bending: T,
    pub gradient: T,
    pub bulk: T,
    /// The share of their conductance with which the Laplacian in L includes the walls that react.
    pub wall_share: T,
}

/// The values of the leaves above, for one launch.
#[derive(Default)]
pub struct Scalars {
    pub time: f64,
    pub dt: f64,
    pub ratio: f64,
    pub log_floor: f64,
    pub draw: f64,
    pub is_trial: bool,
    pub next_ratio: f64,
    pub penalty_factor: f64,
    pub look_back: f64,
    /// One for each group of unknowns.
    pub stabilisers: Vec<StabiliserCoefficients<f64>>,
}

impl Scalars {
    /// The values in the order of their leaves, as a device takes them.
    pub fn to_vec(&self) -> Vec<f64> {
        let common: [f64; COMMON_COUNT] = [
            self.time,
            self.dt,
            self.ratio,
            self.log_floor,
            self.draw,
            self.is_trial.into(),
            self.next_ratio,
            self.penalty_factor,
            self.look_back,
        ];
        let coefficients = self
            .stabilisers
            .iter()
            .flat_map(|group| [group.bending, group.gradient, group.bulk, group.wall_share]);
        common.into_iter().chain(coefficients).collect()
    }
}

/// The number of scalars in a step with so many groups of unknowns.
pub fn count(groups: usize) -> usize {
    COMMON_COUNT + COEFFICIENTS_PER_GROUP * groups
}

/// The leaves that stand for a group's stabiliser.
pub fn stabiliser(group: usize) -> StabiliserCoefficients<Expr> {
    let first = count(group);
    let leaf = |offset: usize| Expr::from(Leaf::Scalar(first + offset));
    StabiliserCoefficients { bending: leaf(0), gradient: leaf(1), bulk: leaf(2), wall_share: leaf(3) }
}

/// Evaluates formulas of the scalars on the host. Any other leaf counts as NaN.
pub fn evaluate(formulas: &Program, scalars: &[f64]) -> Vec<f64> {
    formulas.evaluate(|leaf| if let Leaf::Scalar(index) = leaf { scalars[index] } else { f64::NAN })
}

/// The value of `RATIO` for a step of size `dt` after one of size `last_dt`.
pub fn ratio(dt: f64, last_dt: f64) -> f64 {
    let can_use_last_step = last_dt > 0.0 && dt <= LARGEST_RATIO * (1.0 + RATIO_TOLERANCE) * last_dt;
    if can_use_last_step { dt / last_dt } else { 0.0 }
}
