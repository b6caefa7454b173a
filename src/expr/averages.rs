//! The calls of `mean(f)` and `integral(f)` in a config's formulas.
//!
//! Such a call is no local operation: its value needs a pass over the whole grid first. So the parser lists each
//! distinct call here, and puts the variable `Variable::average(k)` in its place, where k is its place in the list.
//! `system::averages` then plans those passes.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Expr, Variable};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AverageKind {
    /// The integral over the domain, divided by the domain's volume.
    Mean,
    /// The integral over the domain, divided by `Averages::reference_volume`. In SI units the integral itself
    /// may be out of the range of f32.
    Integral,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Average {
    /// f, not discretised. It may use the averages before this one.
    pub density: Expr,
    pub kind: AverageKind,
}

/// The list of calls. Its clones share their contents, so that all formulas of a config number the calls alike.
#[derive(Debug, Clone)]
pub struct Averages {
    calls: Arc<Mutex<Vec<Average>>>,
    /// The number of cells, times the volume of a cell whose relative volume is 1.
    reference_volume: f64,
}

impl Averages {
    /// The most distinct calls in a config.
    pub const MOST: usize = 32;

    pub fn new(reference_volume: f64) -> Self {
        Self { calls: Arc::default(), reference_volume }
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Average>> {
        self.calls.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The value of a call, or `None` if there are too many.
    pub(super) fn call(&self, call: Average) -> Option<Expr> {
        let mut calls = self.lock();
        let factor = if call.kind == AverageKind::Integral { self.reference_volume } else { 1.0 };
        let index = calls.iter().position(|known| *known == call).unwrap_or(calls.len());
        if index == Self::MOST {
            return None;
        }
        if index == calls.len() {
            calls.push(call);
        }
        Some(factor * Expr::from(Variable::average(index)))
    }

    pub fn to_vec(&self) -> Vec<Average> {
        self.lock().clone()
    }
}
