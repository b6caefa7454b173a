//! A row of diagnostics.csv.

use super::Analysis;
use super::columns::columns;
use crate::problem::Problem;

/// One field's integral and extremes.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FieldSummary {
    /// The integral over the box.
    pub mass: f64,
    /// The lowest value in a cell.
    pub min: f64,
    /// The highest value in a cell.
    pub max: f64,
}

/// A row of diagnostics.csv.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// The steps taken so far.
    pub step: u64,
    /// The simulated time.
    pub time: f64,
    /// The size of the last step.
    pub dt: f64,
    /// The free energy.
    pub energy: f64,
    /// In the order of the fields.
    pub fields: Vec<FieldSummary>,
    /// The remaining columns, each with its name.
    pub others: Vec<(String, f64)>,
}

impl Measurement {
    /// One of `others`, such as `domain_length`.
    pub fn other(&self, name: &str) -> Option<f64> {
        self.others.iter().find(|(known, _)| known == name).map(|(_, value)| *value)
    }

    /// The header of diagnostics.csv.
    pub(crate) fn columns(problem: &Problem, analysis: &Analysis) -> Vec<String> {
        let of_field = |name| ["mass", "min", "max"].map(|what| format!("{name}_{what}"));
        let of_fields = problem.field_names().into_iter().flat_map(of_field);
        ["step", "time", "dt", "energy"]
            .map(String::from)
            .into_iter()
            .chain(of_fields)
            .chain(columns(problem, analysis, &[]).into_iter().map(|(name, _)| name))
            .collect()
    }

    /// A cell for each of `columns`.
    pub(crate) fn row(&self) -> Vec<String> {
        let of_fields = self.fields.iter().flat_map(|field| [field.mass, field.min, field.max]);
        let numbers = [self.time, self.dt, self.energy]
            .into_iter()
            .chain(of_fields)
            .chain(self.others.iter().map(|(_, value)| *value));
        [self.step.to_string()].into_iter().chain(numbers.map(|number| format!("{number:?}"))).collect()
    }
}
