//! Steps: their sizes and their retries.

use serde::{Deserialize, Serialize};

use super::Simulation;
use crate::config::{Config, StepSize};
use crate::error::{Error, Result};
use crate::schemes::{Attempt, Controller, Course, Iterations, Limits, Saved, Step};

/// A step may stretch by this share to land on a time, rather than leave a sliver.
const LANDING_SLACK: f64 = 1e-6;
/// It may also stretch by this share of the time itself.
const CLOCK_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// The first adaptive step, as a share of the run. The controller finds the right size within a few.
const FIRST_STEP: f64 = 1e-7;
/// The step has collapsed after this many rejections in a row.
const MOST_REJECTIONS: usize = 60;
/// It has collapsed too when it is this small beside the time.
const SMALLEST_STEP: f64 = 1e-11;
/// A fixed step that fails is halved at most this often.
const MOST_HALVINGS: u32 = 24;
/// Its pieces may fail this often in all, so that a hopeless step does not take days.
const MOST_RETRIES: u64 = 10_000;
/// Looks at the state make the host wait, so they come only every so many steps.
const STEPS_BETWEEN_LOOKS: u64 = 32;
/// A flow takes at least this many automatic steps, so that it notices forces that set in late.
const FEWEST_FLOW_STEPS: f64 = 100.0;
/// A fixed step of this many times a flow's own earns a warning.
const RECKLESS: f64 = 2.0;

pub fn longest_flow_step(config: &Config) -> f64 {
    match config.time.step {
        StepSize::Fixed(dt) => dt,
        StepSize::Adaptive { .. } => config.time.end / FEWEST_FLOW_STEPS,
    }
}

/// The fewest steps of about `longest` at most that cover a time.
fn steps_within(remaining: f64, longest: f64) -> f64 {
    (remaining / longest - LANDING_SLACK).ceil().max(1.0)
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Pace {
    /// Fixed steps count from the last landing, so that rounding does not pile up in the clock.
    Fixed {
        dt: f64,
        since: f64,
        taken: u64,
    },
    Adaptive(Course),
}

impl Pace {
    /// For a run that stands at `time`, after a step of `last_dt` or none.
    pub fn new(config: &Config, time: f64, last_dt: Option<f64>) -> Self {
        match config.time.step {
            StepSize::Fixed(dt) => Self::Fixed { dt, since: time, taken: 0 },
            StepSize::Adaptive { .. } => {
                let first = last_dt.map_or(FIRST_STEP * config.time.end, |dt| dt.max(FIRST_STEP * time));
                Self::Adaptive(Course::starting_with(first))
            }
        }
    }

    /// Whether a run with this config can keep to this pace.
    pub fn suits(&self, config: &Config) -> bool {
        match (self, config.time.step) {
            (Self::Fixed { dt, .. }, StepSize::Fixed(wanted)) => *dt == wanted,
            (pace, step) => matches!((pace, step), (Self::Adaptive(_), StepSize::Adaptive { .. })),
        }
    }
}

/// Fixed steps that nobody has yet checked against the domain of the logarithms.
pub struct Unsettled {
    before: Saved,
    steps: Vec<Step>,
}

impl Simulation {
    /// Takes one step, which does not pass `target` and lands on it exactly if it gets there.
    pub fn step_towards(&mut self, target: f64) -> Result<()> {
        // The first steps change the stiffness most.
        if self.steps.is_multiple_of(STEPS_BETWEEN_LOOKS) || self.steps.is_power_of_two() {
            self.settle()?;
            self.follow_stiffness()?;
            self.check_pace()?;
        }
        (self.cells_are_current, self.work) = (false, Iterations::default());
        match self.pace {
            Pace::Fixed { dt, since, taken } => {
                let (remaining, slack) = (target - self.time, LANDING_SLACK * dt + CLOCK_ROUNDING * target);
                self.dt = if remaining < dt - slack { remaining } else { dt };
                self.take_unsettled(self.next_step())?;
                let (since, taken) = if remaining <= dt + slack { (target, 0) } else { (since, taken + 1) };
                (self.pace, self.time) = (Pace::Fixed { dt, since, taken }, since + taken as f64 * dt);
            }
            Pace::Adaptive(course) => self.pace = Pace::Adaptive(self.adapt_towards(target, course)?),
        }
        self.steps += 1;
        Ok(())
    }

    pub(super) fn next_step(&self) -> Step {
        Step { time: self.time, dt: self.dt, draw: self.steps as f64 }
    }

    fn adapt_towards(&mut self, target: f64, mut course: Course) -> Result<Course> {
        let StepSize::Adaptive { tolerance } = self.config.time.step else { return Ok(course) };
        let (controller, remaining) =
            (Controller::new(tolerance, self.config.precision, self.config.time.filter), target - self.time);
        if let Some(limits) = self.stepper.limits(&mut *self.device, self.time + course.proposal)? {
            return self.flow_towards(target, &controller, course, limits);
        }
        for _ in 0..=MOST_REJECTIONS {
            // Two equal steps are better than a long one and a sliver.
            let pieces = steps_within(remaining, course.proposal);
            self.dt = if pieces <= 2.0 { remaining / pieces } else { course.proposal };
            if course.proposal < SMALLEST_STEP * self.time {
                break;
            }
            let step = self.next_step();
            let attempt = self.stepper.attempt(&mut *self.device, step, &mut self.work)?;
            let is_inside = self.stepper.is_inside(&mut *self.device, self.time + self.dt)?;
            if controller.judge(&mut course, self.dt, attempt.estimate().filter(|_| is_inside)) {
                self.accept(step, &attempt)?;
                self.time = if pieces == 1.0 { target } else { self.time + self.dt };
                return Ok(course);
            }
            self.rejected_steps += 1;
            self.stepper.undo(&mut *self.device)?;
        }
        Err(self.collapse(self.next_step()))
    }

    /// A flow chooses its step beforehand, and never takes one back.
    fn flow_towards(
        &mut self,
        target: f64,
        controller: &Controller,
        mut course: Course,
        limits: Limits,
    ) -> Result<Course> {
        let longest = limits.longest.min(longest_flow_step(&self.config));
        controller.foresee(&mut course, self.dt, Limits { longest, ..limits });
        // Equal steps up to the target, since extrapolation suffers from each change.
        let pieces = steps_within(target - self.time, course.proposal);
        self.dt = (target - self.time) / pieces;
        if course.proposal <= SMALLEST_STEP * self.time {
            return Err(self.collapse(self.next_step()));
        }
        self.try_step(self.next_step())?;
        self.time = if pieces == 1.0 { target } else { self.time + self.dt };
        Ok(course)
    }

    /// Warns once if fixed steps are too long for a flow.
    fn check_pace(&mut self) -> Result<()> {
        let (Pace::Fixed { dt, .. }, false) = (self.pace, self.has_warned_of_pace) else { return Ok(()) };
        if let Some(Limits { longest, .. }) = self.stepper.limits(&mut *self.device, self.time)?
            && dt > RECKLESS * longest
        {
            let time = self.time;
            tracing::warn!(
                "at t = {time}, time.dt is far above the flow's limit of {longest:.2e}, so the run may blow up; lower it or use \"auto\""
            );
            self.has_warned_of_pace = true;
        }
        Ok(())
    }

    fn accept(&mut self, step: Step, attempt: &Attempt) -> Result<()> {
        self.stepper.accept(&mut *self.device, step, attempt)?;
        self.stepper.memory_mut().last_dt = step.dt;
        Ok(())
    }

    fn take_unsettled(&mut self, step: Step) -> Result<()> {
        if self.unsettled.is_none() {
            self.unsettled =
                self.stepper.save(&mut *self.device)?.map(|before| Unsettled { before, steps: Vec::new() });
        }
        self.unsettled.iter_mut().for_each(|unsettled| unsettled.steps.push(step));
        if self.unsettled.is_some() {
            self.try_step(step).map(drop)
        } else {
            self.take_in_pieces(step, 0, self.rejected_steps + MOST_RETRIES)
        }
    }

    /// Whether the step was taken, which fails only if a solver does.
    fn try_step(&mut self, step: Step) -> Result<bool> {
        match self.stepper.attempt(&mut *self.device, step, &mut self.work)? {
            Attempt::Unsolved => self.stepper.undo(&mut *self.device).map(|()| false),
            attempt => self.accept(step, &attempt).map(|()| true),
        }
    }

    /// Checks the steps since the last call, and takes them again with more care if one left the domain of
    /// the logarithms. The result is that of checking after every step, whenever this is called.
    pub(super) fn settle(&mut self) -> Result<()> {
        let Some(Unsettled { before, steps }) = self.unsettled.take() else { return Ok(()) };
        if self.stepper.is_inside(&mut *self.device, self.time)? {
            return Ok(());
        }

        before.restore(&mut *self.device, &mut *self.stepper)?;
        steps
            .into_iter()
            .try_for_each(|step| self.take_in_pieces(step, 0, self.rejected_steps + MOST_RETRIES))
    }

    fn take_in_pieces(&mut self, step: Step, halvings: u32, most_rejected: u64) -> Result<()> {
        let before = self.stepper.save(&mut *self.device)?;
        if self.try_step(step)? && self.stepper.is_inside(&mut *self.device, step.time + step.dt)? {
            return Ok(());
        }
        before.iter().try_for_each(|before| before.restore(&mut *self.device, &mut *self.stepper))?;
        if self.rejected_steps == 0 {
            let cause =
                if before.is_some() { "left the domain of a logarithm" } else { "could not be solved" };
            tracing::warn!(
                "the step from t = {} {cause}; such steps are retried in smaller pieces",
                step.time
            );
        }
        self.rejected_steps += 1;
        if halvings == MOST_HALVINGS || self.rejected_steps > most_rejected {
            self.time = step.time;
            return Err(self.collapse(step));
        }
        let first = Step { dt: 0.5 * step.dt, ..step };
        let second =
            Step { time: step.time + first.dt, draw: step.draw + 0.5f64.powi(halvings as i32 + 1), ..first };
        [first, second]
            .into_iter()
            .try_for_each(|piece| self.take_in_pieces(piece, halvings + 1, most_rejected))
    }

    fn collapse(&self, Step { time, dt, .. }: Step) -> Error {
        let fields = self.config.field_names().join("`, `");
        Error::run(
            format!(
                "the field `{fields}` turns non-finite or singular at t = {time:.6}: even a step of {dt:.1e} fails"
            ),
            "check that the potential has a minimum and is defined for all values that the field takes; \
             if interfaces are under three cells wide, refine the grid",
        )
    }
}
