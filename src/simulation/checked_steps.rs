//! Steps that no error estimate guards: fixed ones, and those under noise.
//!
//! Such a step fails if it leaves the domain of a logarithm, or if one of its solves does not converge. It is then taken again
//! in halves. Checking the domain makes the host wait, so that is done only once in many steps, and a failure takes them all
//! back. The result is that of checking after every step.

use super::Simulation;
use crate::error::{Error, Result};
use crate::time::constants::{MOST_HALVINGS, MOST_RETRIES};
use crate::time::{Saved, Step};

/// The steps since the last check, and the state before them.
pub struct UncheckedSteps {
    before: Saved,
    steps: Vec<Step>,
}

impl Simulation {
    /// Takes a step, and leaves its check for later. The clock is left to the caller.
    pub(super) fn take_unchecked(&mut self, step: Step) -> Result<()> {
        // Newton's method waits for the device anyway, and is too costly to repeat.
        if self.problem.time.method.scheme.is_implicit() {
            return self.take_checked(step);
        }
        if self.unchecked.is_none() {
            let before = self.integrator.save(&mut *self.device)?;
            self.unchecked = before.map(|before| UncheckedSteps { before, steps: Vec::new() });
        }
        self.unchecked.iter_mut().for_each(|unchecked| unchecked.steps.push(step));
        match self.run_step(step) {
            Err(Error::Unsolved { .. }) if self.unchecked.is_some() => self.repeat_unchecked(),
            outcome => outcome.map(drop),
        }
    }

    /// Checks the steps since the last call, and takes them again with more care if one of them failed.
    pub(super) fn check_steps(&mut self) -> Result<()> {
        if self.unchecked.is_some() && !self.integrator.is_inside(&mut *self.device, self.time)? {
            return self.repeat_unchecked();
        }
        self.unchecked = None;
        Ok(())
    }

    fn repeat_unchecked(&mut self) -> Result<()> {
        let Some(UncheckedSteps { before, steps }) = self.unchecked.take() else { return Ok(()) };
        self.integrator.restore(&mut *self.device, &before)?;
        steps.into_iter().try_for_each(|step| self.take_checked(step))
    }

    fn take_checked(&mut self, step: Step) -> Result<()> {
        self.take_in_pieces(step, 0, self.rejected_steps + MOST_RETRIES)
    }

    /// Takes a step that has been halved so many times. It gives up once the run has had `most_rejected` steps rejected.
    fn take_in_pieces(&mut self, step: Step, halvings: u32, most_rejected: u64) -> Result<()> {
        let before = self.integrator.save(&mut *self.device)?;
        let failed_solve = match self.run_step(step) {
            Ok(_) if self.integrator.is_inside(&mut *self.device, step.time + step.dt)? => return Ok(()),
            Ok(_) => None,
            Err(error @ Error::Unsolved { .. }) => Some(error),
            Err(error) => return Err(error),
        };
        before.iter().try_for_each(|before| self.integrator.restore(&mut *self.device, before))?;
        if self.rejected_steps == 0 {
            let cause =
                if failed_solve.is_some() { "could not be solved" } else { "left the domain of a logarithm" };
            tracing::warn!(
                "the step from t = {} {cause}; such steps are retried in smaller pieces",
                step.time
            );
        }
        self.rejected_steps += 1;
        if halvings == MOST_HALVINGS || self.rejected_steps > most_rejected {
            self.time = step.time;
            return Err(self.giving_up(step, failed_solve));
        }
        let first = Step { dt: 0.5 * step.dt, lands: false, ..step };
        let second =
            Step { time: step.time + first.dt, draw: step.draw + 0.5f64.powi(halvings as i32 + 1), ..first };
        [first, second]
            .into_iter()
            .try_for_each(|piece| self.take_in_pieces(piece, halvings + 1, most_rejected))
    }
}
