//! The `grid.adaptive` section.

use schemars::JsonSchema;
use serde::Deserialize;

use super::Context;
use crate::error::Result;
use crate::grid::{Blocks, Grid, WIDEST_HALO};
use crate::keys::{Key, Number, Positive, Whole};
use crate::problem::Criterion;

/// A run saves fields on the finest grid only if that has at most this many cells.
pub const MOST_SAVED_CELLS: usize = 1 << 28;

#[derive(Deserialize, JsonSchema)]
pub struct AdaptiveKeys {
    /// How many levels to add below `cells`, each twice as coarse.
    #[schemars(extend("examples" = [4]))]
    levels: Key<Whole<1, 12>>,
    /// Whether interfaces and steep fields ask for fine cells by themselves.
    #[schemars(extend("default" = true))]
    automatic: Key<bool>,
    /// The second difference that a field may have in a coarse cell, as a share of its range.
    #[schemars(extend("default" = 0.01))]
    tolerance: Key<Positive>,
    /// The cells on each side of an interface that are of the finest level too.
    #[schemars(extend("default" = 4))]
    margin: Key<Whole<1, 1024>>,
    /// A formula of the fields and of x, y, z and t. The finest level goes where it is positive.
    refine: Key<Number>,
    /// With it, a cell leaves the finest level only where this formula is positive.
    coarsen: Key<Number>,
    /// The most gigabytes that the fields may take. The default is what the device has free.
    memory: Key<Positive>,
}

impl AdaptiveKeys {
    pub fn blocks(&self, grid: &Grid, has_flow: bool) -> Result<Blocks> {
        let levels = self.levels.whole()? as usize;
        let (cells, factor) = (grid.cells(), 1 << levels);
        let halves = |levels: &usize| {
            cells.iter().all(|cells| cells % (1 << levels) == 0 && cells >> levels >= WIDEST_HALO)
        };
        let fitting = |levels: usize| Blocks::fitting(grid, levels, has_flow);
        if let Some(blocks) = Some(levels).filter(halves).and_then(fitting) {
            return Ok(blocks);
        }
        let nearest: Vec<usize> = cells
            .iter()
            .map(|cells| (cells / factor).max(WIDEST_HALO).next_multiple_of(2) * factor)
            .collect();
        let fewer = (1..levels).rev().filter(halves).find(|&fewer| fitting(fewer).is_some());
        let fewer = fewer.map_or(String::new(), |fewer| format!(", or set this to {fewer}"));
        Err(self.levels.error(
            format!(
                "{grid} cells cannot be halved {levels} times and still fill blocks of at least {WIDEST_HALO}"
            ),
            format!("set grid.cells to {nearest:?}{fewer}"),
        ))
    }

    pub(super) fn criterion(&self, context: &Context) -> Result<Criterion> {
        let scope = context.scope.clone().with_operators();
        let [refine, coarsen] = [&self.refine, &self.coarsen].map(|key| {
            key.given().map(|key| Ok(context.domain.discretise(&key.formula(&scope)?))).transpose()
        });
        let memory = self.memory.given().map(|key| key.number(context.constants)).transpose()?;
        let criterion = Criterion {
            is_automatic: self.automatic.flag()?,
            tolerance: self.tolerance.number(context.constants)?,
            margin: self.margin.whole()? as usize,
            refine: refine?,
            coarsen: coarsen?,
            memory: memory.map(|gigabytes| (gigabytes * 1e9) as u64),
        };
        if !criterion.is_automatic && criterion.refine.is_none() {
            return Err(self
                .automatic
                .error("without it, nothing asks for a finer level", "give a formula as `refine`"));
        }
        Ok(criterion)
    }
}
