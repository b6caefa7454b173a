//! The step that all implicit schemes share. It solves one nonlinear equation by Newton's method:
//!
//! ```text
//! a·(u′ − u) − b·d = h·R(u + θ·(u′ − u))
//! ```
//!
//! a and b are the weights of a backward difference, and θ is the implicitness. The schemes differ in those,
//! and in the chemical potential that R uses:
//!
//! | Scheme | a and b | θ | The chemical potential |
//! | --- | --- | --- | --- |
//! | `bdf2` | Those of BDF2 | 1 | The energy's derivative |
//! | `midpoint` | 1 and 0 | ½ | The energy's difference quotient between u and u′ |
//! | `implicit` | 1 and 0 | 1 | The energy's derivative |
//! | `convex-concave`, `semi-implicit` | 1 and 0 | 1 | As Boyer and Minjeaud split it, for the ternary model |

use super::backward_difference::Weights;
use super::{Context, Definition, ErrorControl, Formula};
use crate::discretisation::{
    Cellwise, Discretisation, ErrorEstimate, ImplicitEquation, TransferFunction, Update,
};
use crate::error::Result;
use crate::expr::Expr;
use crate::system::Explicitness;

/// The definition of an implicit scheme that has this `step`, keeps no history and cannot adapt its steps.
///
/// The stabiliser only preconditions such a step. Newton's method evaluates the rate itself, so the formula
/// never calls `rate`.
pub(super) const fn definition(step: fn(&mut Cellwise, Context) -> Result<Update>) -> Definition {
    Definition {
        formula: Formula::Implicit(step),
        explicitness: Explicitness::Scaled(1.0),
        error_control: ErrorControl::Unavailable,
        has_history: false,
        has_modified_energy: false,
        is_exponential: false,
        rate_evaluations: 0,
        stiff_operations: |_| 1,
    }
}

/// What sets one implicit scheme apart from the others.
pub struct ImplicitStep<'a> {
    /// a and b.
    pub weights: Weights,
    /// θ.
    pub implicitness: f64,
    /// The argument of `Discretisation::noise`.
    pub noise_variance: TransferFunction<'a>,
    /// The chemical potential of an unknown, in the form of `ImplicitEquation::potentials`.
    pub potential: &'a dyn Fn(usize) -> Expr,
}

impl ImplicitStep<'_> {
    pub fn plan(self, space: &mut Cellwise) -> Result<Update> {
        let bdf = self.weights;
        let last_change = space.last_change();
        let unknowns = last_change.values.len();
        let noise = space.noise(self.noise_variance)?;
        let extrapolation = &last_change * &bdf.step_ratio;

        let change = space.solve_implicit(&ImplicitEquation {
            leading: bdf.leading,
            known: last_change * &bdf.history + &noise,
            guess: extrapolation.clone(),
            implicitness: self.implicitness,
            potentials: (0..unknowns).map(self.potential).collect(),
        })?;

        // The error is estimated by what the extrapolation misses. A step with r = 0 has nothing to
        // extrapolate from, and so its estimate is set to zero.
        let has_extrapolation = Expr::from(0.0).less_than(bdf.step_ratio);
        let correction = (&change - &extrapolation) * &has_extrapolation;
        Ok(Update { error: Some(ErrorEstimate { correction, measures_lag: false }), ..Update::new(change) })
    }
}
