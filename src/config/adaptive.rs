//! The `grid.adaptive` section: the levels of an adaptive grid, and the criterion for refining it.

use schemars::JsonSchema;
use serde::Deserialize;

use super::OutputContext;
use crate::error::Result;
use crate::grid::{BlockSize, Blocks, Grid, WIDEST_HALO};
use crate::keys::{Key, Number, Positive, Whole};
use crate::problem::RefinementCriterion;

/// A run saves fields on the finest grid only if that has at most this many cells.
pub const MOST_SAVED_CELLS: usize = 1 << 28;
const BYTES_PER_GIGABYTE: f64 = 1e9;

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
    /// The most gigabytes that the fields may take. The default is what the device has free, or 80 % of that
    /// where it shares the host's memory.
    memory: Key<Positive>,
}

impl AdaptiveKeys {
    /// Reads the number of levels, and chooses blocks for the grid. If none fit, the error suggests counts of
    /// cells or of levels for which some do.
    pub fn read_blocks(&self, grid: &Grid, has_flow: bool) -> Result<Blocks> {
        let levels = self.levels.whole()? as usize;
        if let Some(blocks) = blocks_for(grid, levels, has_flow) {
            return Ok(blocks);
        }

        let coarsening = 1 << levels;
        let suitable_count =
            |count: &usize| (count / coarsening).max(WIDEST_HALO).next_multiple_of(2) * coarsening;
        let suitable_cells: Vec<usize> = grid.cells().iter().map(suitable_count).collect();
        let mut remedy = format!("set grid.cells to {suitable_cells:?}");
        if let Some(fewer) = (1..levels).rev().find(|&fewer| blocks_for(grid, fewer, has_flow).is_some()) {
            remedy += &format!(", or set this to {fewer}");
        }
        let cause = format!(
            "{grid} cells cannot be halved {levels} times and still fill blocks of at least {WIDEST_HALO}"
        );
        Err(self.levels.error(cause, remedy))
    }

    /// Reads the keys that say where the grid must be fine.
    pub(super) fn read_criterion(&self, context: &OutputContext) -> Result<RefinementCriterion> {
        let scope = context.scope.clone().with_operators();
        let read_indicator = |key: &Key<Number>| Ok(context.domain.discretise(&key.formula(&scope)?));
        let gigabytes = self.memory.read_if_given(|key| key.number(context.constants))?;
        let criterion = RefinementCriterion {
            is_automatic: self.automatic.flag()?,
            tolerance: self.tolerance.number(context.constants)?,
            margin: self.margin.whole()? as usize,
            refine: self.refine.read_if_given(read_indicator)?,
            coarsen: self.coarsen.read_if_given(read_indicator)?,
            memory: gigabytes.map(|gigabytes| (gigabytes * BYTES_PER_GIGABYTE) as u64),
        };
        if !criterion.is_automatic && criterion.refine.is_none() {
            let cause = "without it, nothing asks for a finer level";
            return Err(self.automatic.error(cause, "give a formula as `refine`"));
        }
        if !criterion.is_automatic {
            self.tolerance.has_no_effect("`automatic` is off");
        }
        Ok(criterion)
    }
}

/// Blocks for a grid with this many coarser levels, if any fit. Each count of cells must halve exactly that
/// often, and leave the coarsest level at least as wide as a halo.
fn blocks_for(grid: &Grid, levels: usize, has_flow: bool) -> Option<Blocks> {
    let can_halve = |count: &usize| count.is_multiple_of(1 << levels) && count >> levels >= WIDEST_HALO;
    let size = if has_flow { BlockSize::Large } else { BlockSize::Usual };
    if grid.cells().iter().all(can_halve) { Blocks::fitting(grid, levels, size) } else { None }
}
