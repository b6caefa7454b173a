//! Moves the state of a simulation to the blocks that its `Refinement` asks for.

use std::sync::Arc;

use super::Simulation;
use crate::error::Result;
use crate::grid::{Forest, Tree};
use crate::refinement::{Demand, Refinement, StoredTree, refined};

const IS_ADAPTIVE: &str = "only an adaptive grid is regridded";

impl Simulation {
    /// Nothing, unless the grid is adaptive.
    pub fn forest(&mut self) -> Option<Arc<Forest>> {
        self.device.refined().map(|device| device.forest().clone())
    }

    /// The values that each slot of the `state` holds.
    pub fn stored_cells(&mut self) -> usize {
        self.forest().map_or(self.problem.grid.cell_count(), |forest| forest.stored_cells())
    }

    fn refinement(&self) -> &Refinement {
        self.refinement.as_ref().expect(IS_ADAPTIVE)
    }

    fn tree(&mut self) -> Tree {
        self.forest().expect(IS_ADAPTIVE).tree.clone()
    }

    pub(super) fn stored_tree(&mut self) -> Option<StoredTree> {
        let forest = self.forest()?;
        Some(self.refinement().stored(&forest.tree))
    }

    pub(super) fn restore_tree(&mut self, stored: &StoredTree) -> Result<()> {
        // A uniform grid has other sizes than the checkpoint, which the caller reports.
        let Some(refinement) = &mut self.refinement else { return Ok(()) };
        let tree = refinement.restore(&self.problem.grid, stored)?;
        self.regrid(tree, false)
    }

    fn check_room(&mut self, tree: &Tree) -> Result<()> {
        self.refinement.as_ref().expect(IS_ADAPTIVE).check_room(&mut *self.device, tree, self.time)
    }

    fn regrid(&mut self, tree: Tree, keeps_state: bool) -> Result<()> {
        self.check_room(&tree)?;
        let kept = if keeps_state { self.state() } else { Vec::new() };
        self.cells_are_current = false;
        refined(&mut *self.device).regrid(tree, &kept)?;
        if keeps_state { self.integrator.after_regrid(&mut *self.device) } else { Ok(()) }
    }

    fn demand(&mut self) -> Result<Demand> {
        self.update_cells()?;
        self.refinement.as_ref().expect(IS_ADAPTIVE).demand(&self.problem, &mut *self.device, self.time)
    }

    fn wanted(&mut self, present: &Tree, demand: &Demand) -> Option<Tree> {
        self.refinement.as_mut().expect(IS_ADAPTIVE).wanted(present, demand, self.time)
    }

    /// Loads the initial state on ever finer trees, until it asks for no more. So no formula meets the whole grid.
    pub(super) fn resolve_initial_state(&mut self) -> Result<()> {
        let Some(refinement) = &self.refinement else { return Ok(()) };
        let mut next = refinement.first_tree(&self.problem.grid);
        // It may take a round to reach each level, and one to leave it. Flags on the brink could go on for ever.
        for _ in 0..2 * next.blocks.levels + 2 {
            self.regrid(next.clone(), false)?;
            self.integrator.sketch(&mut *self.device)?;
            let demand = self.demand()?;
            let Some(target) = self.wanted(&next, &demand) else { break };
            next = next.towards(&target);
        }
        self.cells_are_current = false;
        Ok(())
    }

    /// Regrids if that is due. Returns how many steps may follow, of a batch of up to `batch_steps`.
    pub(super) fn follow_interfaces(&mut self, batch_steps: usize) -> Result<usize> {
        let Some(refinement) = &self.refinement else { return Ok(batch_steps) };
        if refinement.is_due(self.steps, self.time, batch_steps) {
            let demand = self.demand()?;
            let present = self.tree();
            if let Some(target) = self.wanted(&present, &demand) {
                self.regrid_towards(&target)?;
            }
            let refinement = self.refinement.as_mut().expect(IS_ADAPTIVE);
            refinement.schedule(&self.problem, &mut *self.device, &demand, self.steps, self.time);
        }
        Ok(batch_steps.min(self.refinement().interval()))
    }

    /// Refinement goes all the way at once, and coarsening by one level.
    fn regrid_towards(&mut self, target: &Tree) -> Result<()> {
        self.check_room(target)?;
        for round in 0..target.blocks.levels {
            let present = self.tree();
            if round == 0 || !present.covers(target) {
                self.regrid(present.towards(target), true)?;
            }
        }
        Ok(())
    }
}
