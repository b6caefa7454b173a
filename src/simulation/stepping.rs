//! The way from one time to the next. Automatic steps go on in `automatic_steps`, and those that no error estimate guards
//! in `checked_steps`.

use serde::{Deserialize, Serialize};

use super::Simulation;
use crate::discretisation::Norms;
use crate::error::Result;
use crate::solvers::Iterations;
use crate::time::constants::{
    FIRST_STEP_OF_RUN, LANDING_SLACK, RECKLESS_STEP, RESTART_SHARE, STEPS_BETWEEN_LOOKS,
};
use crate::time::{ControllerState, Step, StepSize};

/// A fixed step may stretch by this share of the time itself to land, since the clock is rounded.
const CLOCK_ROUNDING: f64 = 4.0 * f64::EPSILON;

/// How the size of the next step is found.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum StepMode {
    /// So many steps have been `taken` `since` the last landing. Counting them keeps rounding from piling up in the clock.
    Fixed { dt: f64, since: f64, taken: u64 },
    #[serde(rename = "Adaptive")]
    Automatic(ControllerState),
}

impl StepMode {
    /// Whether a run with this setting can go on in this mode.
    pub fn suits(&self, setting: StepSize) -> bool {
        match (self, setting) {
            (Self::Fixed { dt, .. }, StepSize::Fixed(wanted)) => *dt == wanted,
            (mode, setting) => matches!((mode, setting), (Self::Automatic(_), StepSize::Adaptive { .. })),
        }
    }
}

impl Simulation {
    /// For the start of a run, or for one that is resumed with another kind of step.
    pub(super) fn first_step_mode(&self) -> StepMode {
        self.step_mode_from(match self.steps {
            0 => self.limits.first_step(self.stabiliser()),
            _ => self.dt.max(FIRST_STEP_OF_RUN * self.time),
        })
    }

    /// For a state that the last steps say nothing of.
    pub(super) fn fresh_step_mode(&self) -> StepMode {
        self.step_mode_from(self.limits.first_step(self.stabiliser()).max(RESTART_SHARE * self.time))
    }

    fn step_mode_from(&self, first_automatic_step: f64) -> StepMode {
        match self.problem.time.step {
            StepSize::Fixed(dt) => StepMode::Fixed { dt, since: self.time, taken: 0 },
            StepSize::Adaptive { .. } => {
                StepMode::Automatic(ControllerState::starting_with(first_automatic_step))
            }
        }
    }

    /// Whether its automatic steps come in batches.
    pub fn has_batches(&self) -> bool {
        self.problem.time.method.has_batches()
    }

    /// Takes one step, which does not pass `target` and lands on it exactly if it gets there.
    pub fn step_towards(&mut self, target: f64) -> Result<()> {
        self.take_steps(target, 1)
    }

    /// The same for as many steps as the scheme takes without a look at their error.
    pub fn advance_towards(&mut self, target: f64) -> Result<()> {
        self.take_steps(target, self.controller.batch_steps())
    }

    fn take_steps(&mut self, target: f64, batch_steps: usize) -> Result<()> {
        let batch_steps = self.follow_interfaces(batch_steps)?;
        let before = self.time;
        let target = self.nuclei.as_ref().map_or(target, |nuclei| nuclei.landing(before, target));
        // A fixed step keeps its size, and so is the user's own to choose.
        let target = match (&self.refinement, self.step_mode) {
            (Some(refinement), StepMode::Automatic(_)) => target.min(refinement.horizon()),
            _ => target,
        };
        // The first steps change the stiffness most. Batches look at it themselves.
        let is_look_due = self.steps.is_multiple_of(STEPS_BETWEEN_LOOKS) || self.steps.is_power_of_two();
        if self.steps == 0 || (is_look_due && !self.has_batches()) {
            self.check_steps()?;
            self.follow_stiffness()?;
            self.warn_of_reckless_step()?;
        }
        self.cells_are_current = false;
        self.composite = None;
        self.work = Iterations::default();
        self.step_mode = match self.step_mode {
            StepMode::Fixed { dt, since, taken } => {
                let remaining = target - self.time;
                let slack = LANDING_SLACK * dt + CLOCK_ROUNDING * target;
                self.dt = if remaining < dt - slack { remaining } else { dt };
                self.take_unchecked(self.next_step())?;
                let (since, taken) = if remaining <= dt + slack { (target, 0) } else { (since, taken + 1) };
                self.time = since + taken as f64 * dt;
                self.steps += 1;
                StepMode::Fixed { dt, since, taken }
            }
            StepMode::Automatic(state) => {
                StepMode::Automatic(self.take_automatic(target, batch_steps, state)?)
            }
        };
        self.nucleate(before)
    }

    /// A step from the present time, of the last one's size.
    pub(super) fn next_step(&self) -> Step {
        Step { time: self.time, dt: self.dt, draw: self.steps as f64, ..Step::default() }
    }

    /// Lets the integrator take a step, and counts its work. The clock is left to the caller.
    pub(super) fn run_step(&mut self, step: Step) -> Result<Option<Vec<Norms>>> {
        let before = self.work.rates;
        let norms = self.integrator.step(&mut *self.device, step, &mut self.work);
        self.rate_evaluations += (self.work.rates - before) as u64;
        norms
    }

    /// Warns once if fixed steps are far too long for a flow.
    fn warn_of_reckless_step(&mut self) -> Result<()> {
        let (StepMode::Fixed { dt, .. }, false) = (self.step_mode, self.has_warned_of_steps) else {
            return Ok(());
        };
        let time = self.time;
        if let Some(limits) = self.integrator.flow_limits(&mut *self.device, time)?
            && dt > RECKLESS_STEP * limits.stable
        {
            tracing::warn!(
                "at t = {time}, time.dt is far above the flow's limit of {:.2e}, so the run may blow up; lower it or use \"auto\"",
                limits.stable
            );
            self.has_warned_of_steps = true;
        }
        Ok(())
    }

    /// Lays the nuclei that have come due since the time `before`. The scheme then starts afresh.
    fn nucleate(&mut self, before: f64) -> Result<()> {
        if !self.nuclei.as_ref().is_some_and(|nuclei| nuclei.are_due(before, self.time)) {
            return Ok(());
        }
        self.update_cells()?;
        self.nuclei.iter().try_for_each(|nuclei| nuclei.lay(&mut *self.device, before, self.time))?;
        self.cells_are_current = false;
        self.integrator.restart(&mut *self.device, self.problem.grid.cell_count())?;
        self.follow_stiffness()?;
        self.step_mode = self.fresh_step_mode();
        Ok(())
    }
}
