//! The rows of droplets.csv at one time: the volume and the centre of each connected component of each phase.
//!
//! This module decides which cells belong to a phase. `grid::Bodies` labels the components while the cells
//! stream past, after Hoshen and Kopelman (1976), so the host never holds a whole field.

use super::table::escape_formula;
use crate::config::{Config, Droplets};
use crate::grid::Bodies;

pub const COLUMNS: [&str; 6] = ["time", "field", "volume", "x", "y", "z"];

/// The test of whether a cell belongs to a field's phase. The cells outside a mask hold NaN, which fails
/// every test.
#[derive(Clone, Copy)]
enum Membership {
    /// The field is above this level.
    Above(f64),
    /// The field is below this level.
    Below(f64),
    /// The field is the largest of a mixture's fractions. A tie goes to the earlier field.
    Largest { fractions: usize },
    /// Likewise for the magnitudes of the order parameters of grains, which may have either sign.
    Strongest { orientations: usize },
}

impl Membership {
    /// `chunks` holds the same cells of every field, and `cell` counts from the start of a chunk.
    fn includes(self, chunks: &[Vec<f64>], field: usize, cell: usize) -> bool {
        let value = chunks[field][cell];
        let wins_among = |count: usize, measure: fn(f64) -> f64| {
            (0..count).all(|other_field| {
                let other = measure(chunks[other_field][cell]);
                measure(value) > other || (other_field >= field && measure(value) == other)
            })
        };
        match self {
            Self::Above(level) => value > level,
            Self::Below(level) => value < level,
            Self::Largest { fractions } => wins_among(fractions, std::convert::identity),
            Self::Strongest { orientations } => wins_among(orientations, f64::abs),
        }
    }
}

/// The labelling of one field's phase.
struct Phase {
    /// The field's index among the model's fields.
    field: usize,
    /// The field's name, as it goes into the table.
    name: String,
    membership: Membership,
    bodies: Bodies,
}

/// Finds the connected components of each phase that `output.droplets` asks for, at one time.
pub struct ConnectedComponents {
    time: f64,
    phases: Vec<Phase>,
}

impl ConnectedComponents {
    /// `ranges` has the values that each field is expected to span. The default level is the middle of those.
    pub fn new(config: &Config, settings: &Droplets, ranges: &[[f64; 2]], time: f64) -> Self {
        let model = &config.system.model;
        let domain = &config.system.domain;

        let mut phases = Vec::new();
        for &field in &settings.fields {
            let [low, high] = ranges[field];
            let level = settings.level.unwrap_or(low.midpoint(high));
            let membership = if settings.is_below {
                Membership::Below(level)
            } else if model.preserves_absent_phases && settings.level.is_none() {
                Membership::Largest { fractions: model.fields.len() }
            } else if model.has_grains && settings.level.is_none() {
                Membership::Strongest { orientations: model.fields.len() }
            } else {
                Membership::Above(level)
            };
            let (name, _) = &model.fields[field];
            let bodies = Bodies::new(domain, domain.cell_shape);
            phases.push(Phase { field, name: escape_formula(name), membership, bodies });
        }
        Self { time, phases }
    }

    /// Takes the next chunk of each field, and returns a row for each component that no later cell can join.
    pub fn add(&mut self, chunks: &[Vec<f64>]) -> Vec<Vec<String>> {
        let mut rows = Vec::new();
        for Phase { field, name, membership, bodies } in &mut self.phases {
            let is_inside = (0..chunks[*field].len()).map(|cell| membership.includes(chunks, *field, cell));
            for body in bodies.add(is_inside) {
                let mut row = vec![format!("{:?}", self.time), name.clone(), format!("{:?}", body.volume)];
                row.extend(body.centre.map(|coordinate| format!("{coordinate:?}")));
                rows.push(row);
            }
        }
        rows
    }
}
