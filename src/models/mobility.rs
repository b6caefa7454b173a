//! Reads the mobility of one field, which is a formula or a tensor.
//!
//! A tensor M has a row for each axis, and gives a conserved field the flux −M·∇μ. It is symmetric and positive
//! semi-definite, so that the energy falls.

use super::{Dynamics, EIGENVALUE_TOLERANCE, Model};
use crate::error::Result;
use crate::expr::matrix::{self, definiteness};
use crate::expr::{Expr, Scope};
use crate::keys::{Key, Matrix, Number, Numeric, Or};

/// The kind of key for a mobility. `T` says which numbers a plain one may be.
pub type MobilityKey<T> = Or<T, Matrix<Number>>;

impl Model {
    /// Reads the mobility of an unknown whose dynamics have been set, on a grid of so many `dimensions`.
    pub(super) fn read_mobility<T: Numeric>(
        &mut self,
        unknown: usize,
        key: &Key<MobilityKey<T>>,
        scope: &Scope,
        dimensions: usize,
    ) -> Result<()> {
        if !key.is_list() {
            self.mobility[unknown][unknown] = key.first().coefficient(scope)?;
            return Ok(());
        }
        if self.dynamics[unknown] == Dynamics::Nonconserved {
            let cause = "a field that is not conserved has no flux, so its mobility has no direction";
            return Err(key.error(cause, "give a number or a formula; an anisotropy can go into the energy"));
        }

        let mut tensor =
            key.second().symmetric(dimensions..=dimensions, "axis", |item| item.formula(scope))?;
        if definiteness(&tensor).is_some_and(|lowest| lowest < -EIGENVALUE_TOLERANCE) {
            let cause = "the tensor has a negative eigenvalue, which would raise the energy";
            return Err(key.error(cause, "raise the diagonal, or weaken the other entries"));
        }
        if !tensor.iter().flatten().all(Expr::is_zero) {
            // Like a plain mobility, a diagonal entry is zero where its formula would turn negative.
            for (axis, row) in tensor.iter_mut().enumerate() {
                row[axis] = row[axis].max(0.0);
            }
            self.mobility[unknown][unknown] = matrix::eigenvalue_bound(&tensor);
            self.mobility_tensors[unknown] = Some(tensor);
        }
        Ok(())
    }
}
