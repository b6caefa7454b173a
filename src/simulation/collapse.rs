//! Tells the user when steps have become far too short, and what may be the cause.

use super::Simulation;
use crate::error::{Error, ILL_POSED_REMEDY, Result};
use crate::problem::Problem;
use crate::time::constants::{LONGEST_CRAWL, MOST_STEPS_AT_A_KINK};
use crate::time::{ControllerState, Scheme, Step};

impl Simulation {
    /// Notes `taken` more steps, and says so if the run would crawl for hours.
    pub(super) fn check_crawling(&mut self, control: &mut ControllerState, taken: u64) -> Result<()> {
        let (dt, time) = (control.proposal, self.time);
        let crawls = self.limits.is_crawling(self.stabiliser(), dt, time);
        control.crawled = if crawls { control.crawled + taken } else { 0 };
        if control.crawled < LONGEST_CRAWL || self.has_warned_of_steps {
            return Ok(());
        }
        let left = (self.problem.time.end - time) / dt;
        let finding = format!(
            "the step has collapsed to {dt:.1e} at t = {time:.3e}, so the run would take {left:.0e} more"
        );
        if self.problem.system.has_kink() {
            let cause = format!(
                "{finding}: the force jumps where a formula has abs, min, max or a comparison, and the field sits there"
            );
            let remedy = "give an obstacle as `model.bounds` (in `custom`, as a field's `bounds`), or smooth the kink, \
                          or fix time.dt";
            if left > MOST_STEPS_AT_A_KINK {
                return Err(Error::run(cause, remedy));
            }
            tracing::warn!("{cause}; {remedy}");
        } else {
            tracing::warn!("{finding}; look for a formula that changes very fast, or raise time.tolerance");
        }
        self.has_warned_of_steps = true;
        Ok(())
    }

    /// The error for a step that fails however short it is, perhaps because of a `failed_solve`.
    pub(super) fn giving_up(&self, step: Step, failed_solve: Option<Error>) -> Error {
        let Some(Error::Unsolved { cause, remedy }) = failed_solve else { return self.collapse(step) };
        Error::run(format!("{cause} at t = {:.6}: even a step of {:.1e} fails", step.time, step.dt), remedy)
    }

    /// The same where no solve is to blame.
    pub(super) fn collapse(&self, Step { time, dt, .. }: Step) -> Error {
        let problem @ Problem { system, precision, .. } = &self.problem;
        let under_multistep =
            system.fitted(&self.estimates.scales, *precision, problem.treatment(Scheme::Multistep));
        let remedy = if system.constraints.is_none() && under_multistep.constraints.is_some() {
            "the phases are too pure for this scheme's logarithms; set time.scheme to `multistep`"
        } else {
            ILL_POSED_REMEDY
        };
        let fields = problem.field_names().join("`, `");
        let cause = format!(
            "the field `{fields}` turns non-finite or singular at t = {time:.6}: even a step of {dt:.1e} fails"
        );
        Error::run(cause, remedy)
    }
}
