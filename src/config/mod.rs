//! Configs: loading them, overriding their keys, and checking them into typed values.
//!
//! A [`Document`] holds a config's text with its `--set` overrides, and [`Document::config`] turns it into a
//! [`Config`]. `root` reads the sections in turn. Each section has a file here, with a struct `…Keys` that
//! declares its keys (see `crate::keys`) and a function that reads them. The keys of models are in
//! `crate::models`.
//!
//! The doc comments of types that derive `JsonSchema`, and of their fields, are the schema's descriptions,
//! which users see in their editors.

mod adaptive;
mod analysis;
mod combinations;
mod document;
mod flow;
mod frames;
mod grid;
mod idle_keys;
mod initial;
mod output;
mod plan;
mod presets;
mod root;
mod schedule;
mod seeds;
mod tables;
#[cfg(test)]
mod tests;
mod time;
mod walls;

use std::ops::Deref;

use serde_json::Value;

pub use adaptive::MOST_SAVED_CELLS;
pub use document::Document;
pub use frames::*;
pub use grid::LONGEST_AXIS;
pub use output::*;
pub use presets::{PRESETS, Preset};
pub use root::schema;
pub use schedule::Schedule;

use crate::diagnostics::Analysis;
use crate::domain::Domain;
use crate::expr::{Expr, Leaf, Scope};
use crate::grid::{Grid, WIDEST_HALO};
use crate::models::Model;
use crate::problem::Problem;
use crate::ranks;
use crate::time::{Scheme, TimeSettings};

/// A problem, and what a run of it writes. It dereferences to the problem.
#[derive(Debug, Clone)]
pub struct Config {
    pub problem: Problem,
    pub output: Output,
    /// The further columns of diagnostics.csv.
    pub analysis: Analysis,
    /// The config's JSON with its overrides and defaults filled in, which repeats the run from any folder.
    pub resolved: Value,
}

impl Deref for Config {
    type Target = Problem;

    fn deref(&self) -> &Problem {
        &self.problem
    }
}

/// The parts of a config on which the keys of the outputs depend.
struct OutputContext<'a> {
    grid: &'a Grid,
    /// The domain, with its boundary values numbered as the outputs number their fields.
    domain: &'a Domain,
    model: &'a Model,
    time: &'a TimeSettings,
    /// The names for a value that must be constant: the parameters and the tables.
    constants: &'a Scope,
    /// The `constants`, the coordinates, the time, the definitions and all fields that a run saves.
    scope: &'a Scope,
}

/// The names of a model's fields, without those of the fields that its typed equations solve for.
fn field_names(model: &Model) -> Vec<&str> {
    model.fields.iter().map(|(name, _)| name.as_str()).collect()
}

/// The `field_names`, and then the names of the fields that the model's typed equations solve for.
fn all_field_names(model: &Model) -> Vec<String> {
    model.all_fields().into_iter().map(|(name, _)| name).collect()
}

impl Config {
    /// Whether the fields can be saved as arrays of the finest grid, which on an adaptive grid may be too
    /// large.
    pub fn can_save_finest_grid(&self) -> bool {
        !self.grid.is_adaptive() || self.grid.cell_count() <= MOST_SAVED_CELLS
    }

    /// On a grid that is split into blocks or among ranks, sizes the halos to suit the stencils.
    fn fit_halo(&mut self) {
        if self.grid.is_adaptive() || ranks::current().count > 1 {
            let radius = self.stencil_radius();
            let grid = &mut self.problem.grid;
            grid.reach = radius;
            grid.blocks = grid.blocks.map(|blocks| blocks.with_halo(radius.min(WIDEST_HALO)));
        }
    }

    /// The farthest, in cells along an axis, that any stencil of a step or of an output reads.
    fn stencil_radius(&self) -> usize {
        // Solvers nest stencils of their own, and so does a flow's transport. The formulas do not show those.
        let scheme = self.time.method.scheme;
        let uses_solver = scheme.is_implicit() || (scheme != Scheme::Multistep && !self.system.is_fused());
        let nests_stencils = uses_solver || self.flow.is_some() || self.system.model.elasticity.is_some();
        let mut radius = if nests_stencils { WIDEST_HALO } else { 1 };

        let system_formulas = self.system.stencils();
        for leaf in system_formulas.iter().chain(self.output_formulas()).flat_map(Expr::leaves) {
            if let Leaf::Field(_, offset) = leaf {
                for cells in offset {
                    radius = radius.max(cells.unsigned_abs().into());
                }
            }
        }
        radius
    }

    /// The discretised formulas of the integrals, the views and the criterion for refinement.
    fn output_formulas(&self) -> impl Iterator<Item = &Expr> {
        let densities = self.analysis.integrals.iter().map(|(_, density)| density);
        let views = self.output.frames.iter().flat_map(|frames| &frames.views);
        let curves = views.flat_map(|view| &view.curves).map(|curve| &curve.formula);
        let criteria = self
            .refinement_criterion
            .iter()
            .flat_map(|criterion| criterion.refine.iter().chain(&criterion.coarsen));
        densities.chain(curves).chain(criteria)
    }
}
