//! Dense output: the state at any time within the last step, so that an output need not cut a step short.
//!
//! ```text
//! u(t − θ·h) = u − θ·d
//! ```
//!
//! u is the state at the end of the step, t its time, h the size of the step, and d what the step has added.
//! The *look-back* θ runs from 0 at the end of the step to 1 at its start. It is the launch scalar
//! `LOOK_BACK`.
//!
//! This straight line errs by at most h²·|u″|/8. The controller keeps an estimate of the local error small,
//! and that estimate is h²·|u″|/2 or more. So a curve of higher order would gain nothing. And a weighted mean
//! of two states keeps what both of them have, to the precision of d: the masses, the bounds of the fields,
//! and a velocity that is free of divergence.

use crate::device::Array;
use crate::device::scalars::LOOK_BACK;
use crate::expr::{Expr, Leaf};

/// The arrays from which the state within the last step follows.
#[derive(Debug, Clone, Copy)]
pub struct Interpolant {
    /// u, in the cells or in the modes.
    pub state: Array,
    /// d. It is `None` if the run has no dense output, and every formula is then read at u. Components of
    /// the state past the end of this array, such as a flow's pressure, are not interpolated.
    pub change: Option<Array>,
}

impl Interpolant {
    /// A state that is only known at one time.
    pub fn constant(state: Array) -> Self {
        Self { state, change: None }
    }

    /// Each component of the interpolated state.
    pub fn values(self) -> Vec<Expr> {
        Expr::fields(self.state.components).iter().map(|field| self.read(field)).collect()
    }

    /// Rewrites a formula of the fields so that it is evaluated at the interpolated state.
    pub fn read(self, formula: &Expr) -> Expr {
        self.read_with(formula, stepped_back)
    }

    /// Interpolates a formula of the fields between its own values at the two ends of the step. A quantity
    /// that the steps conserve then stays constant even if it is a product of fields, like the momentum ρ·u.
    pub fn interpolate(self, formula: &Expr) -> Expr {
        let at_end = self.state.read(formula);
        if self.change.is_none() {
            return at_end;
        }
        let at_start = self.read_with(formula, |value, change| value - change);
        stepped_back(at_end.clone(), at_end - at_start)
    }

    /// Replaces each field of a formula by `combine` of its loads from u and from d.
    fn read_with(self, formula: &Expr, combine: impl Fn(Expr, Expr) -> Expr) -> Expr {
        formula.substitute(|leaf| {
            let Leaf::Field(field, offset) = leaf else { return None };
            let load = |array: Array| Expr::from(Leaf::Load(array.slot(field), offset));
            Some(match self.change {
                Some(change) if field < change.components => combine(load(self.state), load(change)),
                _ => load(self.state),
            })
        })
    }
}

/// `value` − θ·`change`. With θ = 0 the change is ignored, since it may be undefined: before the first step,
/// and after a resume or a regrid.
pub(super) fn stepped_back(value: Expr, change: Expr) -> Expr {
    Expr::from(LOOK_BACK).select(&value - change * LOOK_BACK, value)
}
