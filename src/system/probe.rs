//! Evaluates expressions on the host, for a uniform state in the middle of the grid. Auxiliary fields are zero.

use crate::device::scalars::TIME;
use crate::expr::{Expr, Leaf, Program};
use crate::grid::Grid;

pub struct Probe<'a>(Program, &'a Grid);

impl<'a> Probe<'a> {
    pub fn new(exprs: impl IntoIterator<Item = Expr>, grid: &'a Grid) -> Self {
        Self(Program::new(&exprs.into_iter().collect::<Vec<_>>()), grid)
    }

    /// At t = 0.
    pub fn at(&self, state: &[f64]) -> Vec<f64> {
        self.at_time(state, 0.0)
    }

    pub fn at_time(&self, state: &[f64], time: f64) -> Vec<f64> {
        self.0.evaluate(|leaf| self.value_of(leaf, state, time))
    }

    /// Over the precision's epsilon, at t = 0.
    pub fn rounding_errors(&self, state: &[f64]) -> Vec<f64> {
        self.0.rounding_errors(|leaf| self.value_of(leaf, state, 0.0))
    }

    fn value_of(&self, leaf: Leaf, state: &[f64], time: f64) -> f64 {
        match leaf {
            Leaf::Field(index, _) => state.get(index).copied().unwrap_or(0.0),
            Leaf::Position(axis, _) => (self.1.axes[axis].cells / 2) as f64,
            TIME => time,
            _ => 0.0,
        }
    }
}
