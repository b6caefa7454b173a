//! Warns at the end of a run if a field inside a logarithm has gone clearly below zero.
//!
//! Below a floor, logarithms go on as polynomials. So such a field stays finite, but no longer has its true energy.

use crate::config::Config;
use crate::diagnostics::Measurement;
use crate::expr::{Binary, Expr, Node, Unary};

/// A field may end this far below zero without a warning.
const TOLERATED_DEFICIT: f64 = 1e-4;

pub struct NegativeFractions {
    /// The index and the name of each field that the energy takes the logarithm of.
    fields: Vec<(usize, String)>,
    remedy: &'static str,
    /// The least value of each of those fields, when they were last measured.
    minima: Vec<f64>,
}

impl NegativeFractions {
    pub fn new(config: &Config) -> Self {
        let model = &config.system.model;
        let parts = model.energy.subexpressions();
        let is_logarithm_of = |part: &Expr, field: &Expr| match part.node() {
            Node::Unary(Unary::Log, argument) => {
                argument == field
                    || matches!(argument.node(), Node::Binary(Binary::Max, a, b) if a == field || b == field)
            }
            _ => false,
        };
        let mut fields = Vec::new();
        for (index, (name, field)) in model.fields.iter().enumerate() {
            if parts.iter().any(|part| is_logarithm_of(part, field)) {
                fields.push((index, name.clone()));
            }
        }
        let remedy = if model.has_pressure_or_electrostatics() {
            "set model.bounded to true, or lower model.log_floor"
        } else {
            "refine the grid, or lower time.tolerance"
        };
        Self { fields, remedy, minima: Vec::new() }
    }

    pub fn note(&mut self, measurement: &Measurement) {
        let minimum =
            |(index, _): &(usize, String)| measurement.fields.get(*index).map_or(0.0, |field| field.min);
        self.minima = self.fields.iter().map(minimum).collect();
    }

    pub fn warn(&self) {
        let lowest = self.fields.iter().zip(&self.minima).min_by(|(_, a), (_, b)| a.total_cmp(b));
        if let Some(((_, name), minimum)) = lowest.filter(|(_, minimum)| **minimum < -TOLERATED_DEFICIT) {
            tracing::warn!(
                "`{name}` ends as low as {minimum:.2e}, where its logarithm is not the true one; {}",
                self.remedy
            );
        }
    }
}
