//! The automatic steps of `multistep`, in batches that the device runs without the host.
//!
//! The sizes of a batch are fixed beforehand, and only its last step is measured. A batch that went badly is
//! taken again from a copy of the state.

use super::Simulation;
use super::stepping::{MOST_REJECTIONS, SMALLEST_STEP, steps_within};
use super::timeline::Reach;
use crate::device::Pending;
use crate::device::scalars::LARGEST_RATIO;
use crate::error::{Error, Result};
use crate::schemes::{Controller, Course, Estimate, Step};
use crate::system::Peaks;

/// This many steps before an output, they become equal, since extrapolation suffers from a sliver.
const LANDING_STEPS: f64 = 8.0;
/// A batch starts with the last one's size if that is within these shares of the size it wants. The device
/// has already extrapolated for it.
const CLOSE_ENOUGH: [f64; 2] = [0.75, 1.5];
/// A batch is taken again at this share of its last step at most.
const RETRY_SHARE: f64 = 0.7;

struct Batch {
    steps: Vec<Step>,
    end: f64,
    course: Course,
}

impl Simulation {
    /// Takes up to `most` steps, which do not pass `target`.
    pub(super) fn take_batch(
        &mut self,
        target: f64,
        most: usize,
        controller: &Controller,
        mut course: Course,
    ) -> Result<Course> {
        let (saved, mut failure) = (self.stepper.save(&mut *self.device)?, None);
        for _ in 0..=MOST_REJECTIONS {
            if course.proposal < SMALLEST_STEP * self.time {
                break;
            }
            let Batch { steps, end, course: planned } =
                self.plan_batch(target, most, course, saved.is_some());
            let last = steps[steps.len() - 1];
            course = planned;
            let (estimate, peaks) = match self.run_batch(&steps, most) {
                // Steps that are too long can spoil the fields so far that a solve fails before any is measured.
                Err(error @ Error::Run { .. }) if saved.is_some() => {
                    failure = Some(error);
                    (None, None)
                }
                outcome => outcome.inspect(|_| failure = None)?,
            };
            if estimate.is_some() || failure.is_some() {
                let judged = estimate.as_ref().and_then(|estimate| self.judged(estimate));
                let is_good = controller.judge_batch(&mut course, last.dt, judged.as_deref(), most);
                match &saved {
                    Some(saved) if !is_good => {
                        self.rejected_steps += steps.len() as u64;
                        course.proposal = course.proposal.min(RETRY_SHARE * last.dt);
                        saved.restore(&mut *self.device, &mut *self.stepper)?;
                        continue;
                    }
                    None if judged.is_none() => break,
                    _ => estimate.iter().for_each(|estimate| self.note_sizes(estimate)),
                }
            }
            peaks.iter().for_each(|peaks| self.stabilise(peaks));
            // A run that is resumed at its end writes the last fields again, and must round them alike.
            if end == self.config.time.end {
                self.stepper.refill(&mut *self.device)?;
            }
            (self.time, self.dt, self.steps) = (end, last.dt, self.steps + steps.len() as u64);
            return Ok(course);
        }
        Err(failure.unwrap_or_else(|| self.collapse(Step { dt: course.proposal, ..self.next_step() })))
    }

    fn plan_batch(&self, target: f64, most: usize, mut course: Course, can_undo: bool) -> Batch {
        let (mut steps, mut time, mut last) = (Vec::<Step>::new(), self.time, self.stepper.memory().last_dt);
        let mut is_over = false;
        while !is_over {
            if course.proposal < 2.0 * LARGEST_RATIO * last {
                course.proposal *= course.growth;
            }
            let is_close =
                (CLOSE_ENOUGH[0] * course.proposal..CLOSE_ENOUGH[1] * course.proposal).contains(&last);
            let wanted = if steps.is_empty() && is_close && most > 1 { last } else { course.proposal };
            let stable = if last > 0.0 { LARGEST_RATIO * last } else { wanted };
            let wanted = wanted.min(stable).min(self.config.time.longest_step);
            let pieces = steps_within(target - time, wanted);
            let even = if pieces <= LANDING_STEPS { (target - time) / pieces } else { wanted };
            let dt = match self.timeline.reach(time, even) {
                Reach::AcrossJump(..) if !steps.is_empty() => break,
                Reach::AcrossJump(dt, _) => {
                    course = Course::starting_with(dt.min(self.first_step().max(1e-3 * dt)));
                    dt
                }
                reach => {
                    is_over = matches!(reach, Reach::UpToJump(_));
                    reach.length()
                }
            };
            let lands = pieces == 1.0 && dt == even;
            let end = if lands { target } else { time + dt };
            if let Some(before) = steps.last_mut() {
                before.next_dt = Some(dt);
            }
            steps.push(Step {
                lands,
                time,
                dt,
                horizon: (target.min(self.end_of_start()) - end).max(0.0),
                ..Step::default()
            });
            (time, last, course.unmeasured) = (end, dt, course.unmeasured + 1);
            is_over |= lands || course.unmeasured >= most;
        }
        // With no way back, a look at each output would only cost a wait.
        if let Some(step) = steps.last_mut().filter(|_| can_undo || course.unmeasured >= most) {
            (step.is_measured, course.unmeasured) = (true, 0);
        }
        Batch { steps, end: time, course }
    }

    /// Returns the last step's estimate and stiffness, if it has them.
    fn run_batch(&mut self, steps: &[Step], most: usize) -> Result<(Option<Estimate>, Option<Peaks>)> {
        let (mut estimate, mut peaks) = (None, None);
        // Outputs can make batches short, and a look at the stiffness costs as much as a step.
        let is_due = self.steps as usize % most + steps.len() >= most;
        for &step in steps {
            if step.is_measured && is_due {
                peaks = self.look_ahead(step)?;
            }
            self.work = Default::default();
            let attempt = self.attempt(step)?;
            self.accept(step, &attempt)?;
            estimate = attempt.estimate();
        }
        Ok((estimate, peaks.map(Pending::wait).transpose()?))
    }
}
