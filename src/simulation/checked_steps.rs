//! Guards the steps that have no estimate of their error: fixed steps, and automatic steps under noise.
//!
//! Such a step *fails* if it leaves the domain of a logarithm, or if one of its solves does not converge. It
//! is then taken again as two halves, and so on recursively.
//!
//! Checking the domain makes the host wait for the device. So many steps are taken unchecked from a saved
//! state, and then checked at once. If the check fails, they are all taken again, and this time each is
//! checked. The result is the same as if every step had been checked.

use super::Simulation;
use crate::error::{Error, Result};
use crate::time::constants::{MAX_FAILED_PIECES, MAX_HALVINGS};
use crate::time::{SavedState, Step};

/// The steps since the last check, and the state before them.
pub struct UncheckedSteps {
    before: SavedState,
    steps: Vec<Step>,
}

impl Simulation {
    /// Takes a step, and leaves its check to `check_steps`. The caller must advance the clock.
    pub(super) fn take_step_and_check_later(&mut self, step: Step) -> Result<()> {
        // Newton's method waits for the device anyway, and is too costly to repeat.
        if self.problem.time.method.scheme.is_implicit() {
            return self.take_checked_step(step);
        }
        // A run whose steps cannot fail has no copy of its state, and so never has unchecked steps.
        if self.unchecked.is_none() {
            let saved = self.integrator.save(&mut *self.device)?;
            self.unchecked = saved.map(|before| UncheckedSteps { before, steps: Vec::new() });
        }
        if let Some(unchecked) = &mut self.unchecked {
            unchecked.steps.push(step);
        }
        match self.run_step(step) {
            Ok(_) => Ok(()),
            Err(Error::NotConverged { .. }) if self.unchecked.is_some() => self.repeat_unchecked_steps(),
            Err(error) => Err(error),
        }
    }

    /// Checks the steps since the last call, and takes them again with more care if one of them has failed.
    /// Anything that reads the state must call this first.
    pub(super) fn check_steps(&mut self) -> Result<()> {
        if self.unchecked.is_some()
            && !self.integrator.is_in_domain_of_logarithms(&mut *self.device, self.time)?
        {
            return self.repeat_unchecked_steps();
        }
        self.unchecked = None;
        Ok(())
    }

    fn repeat_unchecked_steps(&mut self) -> Result<()> {
        let Some(UncheckedSteps { before, steps }) = self.unchecked.take() else { return Ok(()) };
        self.integrator.restore(&mut *self.device, &before)?;
        for step in steps {
            self.take_checked_step(step)?;
        }
        Ok(())
    }

    fn take_checked_step(&mut self, step: Step) -> Result<()> {
        self.take_piece(step, 0, self.rejected_steps + MAX_FAILED_PIECES)
    }

    /// Takes and checks a `piece` of a step that has been halved so many times. If the piece fails, it is
    /// halved again. The run gives up once its count of rejected steps exceeds `max_rejected_steps`.
    fn take_piece(&mut self, piece: Step, halvings: u32, max_rejected_steps: u64) -> Result<()> {
        let saved = self.integrator.save(&mut *self.device)?;
        let failed_solve = match self.run_step(piece) {
            Ok(_) => None,
            Err(error @ Error::NotConverged { .. }) => Some(error),
            Err(error) => return Err(error),
        };
        let end = piece.time + piece.dt;
        if failed_solve.is_none() && self.integrator.is_in_domain_of_logarithms(&mut *self.device, end)? {
            return Ok(());
        }

        if let Some(saved) = &saved {
            self.integrator.restore(&mut *self.device, saved)?;
        }
        if self.rejected_steps == 0 {
            let cause =
                if failed_solve.is_some() { "could not be solved" } else { "left the domain of a logarithm" };
            tracing::warn!(
                "the step from t = {} {cause}; such steps are retried in smaller pieces",
                piece.time
            );
        }
        self.rejected_steps += 1;
        if halvings == MAX_HALVINGS || self.rejected_steps > max_rejected_steps {
            self.time = piece.time;
            return Err(self.failed_step_error(piece, failed_solve));
        }

        let first_half = Step { dt: 0.5 * piece.dt, look_back: None, ..piece };
        let half_as_fraction_of_step = 0.5f64.powi(halvings as i32 + 1);
        let second_half = Step {
            time: piece.time + first_half.dt,
            noise_key: piece.noise_key + half_as_fraction_of_step,
            ..first_half
        };
        self.take_piece(first_half, halvings + 1, max_rejected_steps)?;
        self.take_piece(second_half, halvings + 1, max_rejected_steps)
    }
}
