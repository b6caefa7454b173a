//! Opens the arrays of a checkpoint of format 1, which differ from the present ones in two kinds of run.
//!
//! - An implicit scheme kept its unknowns as modes. They are transformed to the cells.
//! - A flow kept no history of the unknowns' own dynamics, and no multipliers. Those start from zero, and so the first step
//!   is of first order, as at the start of a run.

use super::Simulation;
use crate::device::{Basis, Content, Kernel, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Slot};

pub struct Migration {
    /// Where the checkpoint's arrays go.
    pub slots: Vec<Slot>,
    /// They turn those into the state.
    pub kernels: Vec<KernelId>,
}

impl Simulation {
    /// Nothing, if format 1 had the present arrays.
    pub(super) fn plan_migration(&mut self) -> Result<Option<Migration>> {
        let mut slots = self.state();
        let cells = self.reader();
        if self.problem.flow.is_some() {
            // The state and its last change come first, and the mask last.
            let kept: usize = self.integrator.state().stored[..2].iter().map(|array| array.components).sum();
            slots.drain(kept..slots.len() - usize::from(cells.mask.is_some()));
            self.integrator.memory.last_dt = 0.0;
            return Ok(Some(Migration { slots, kernels: Vec::new() }));
        }
        if !self.problem.time.method.scheme.is_implicit() {
            return Ok(None);
        }
        let unknowns = self.state_array();
        let count = unknowns.components;
        let modes = self.device.declare(Content::Modes, count)?;
        let transit = self.device.declare(Content::Transit, count)?;
        let received = Expr::fields(count);
        let kernels = [
            Kernel::new("stored-modes", Basis::Modes).send(modes.loads()),
            Kernel::over_cells("stored-cells").store(unknowns, cells.all_masked(&received, 0.0)),
        ];
        let kernels = kernels.into_iter().map(|kernel| self.device.compile(&kernel.through(transit).rare()));
        slots.splice(..count, modes.slots());
        Ok(Some(Migration { slots, kernels: kernels.collect::<Result<_>>()? }))
    }
}
