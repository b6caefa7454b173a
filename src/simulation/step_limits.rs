//! What limits an automatic step besides its error: at the start, under noise, and when it has collapsed.

use std::f64::consts::PI;

use super::Simulation;
use crate::config::{Config, StepSize};
use crate::device::Precision;
use crate::error::{Error, Result};
use crate::models::Dynamics;
use crate::schemes::{Course, DEFAULT_TOLERANCE, Scheme, Step};
use crate::system::Stabiliser;

/// The first step of a scheme that judges each step, as a share of the run. It finds the right size in a few.
const FIRST_STEP: f64 = 1e-7;
/// Batches learn more slowly. Their first step is this share of the fastest decay, and at most of the run.
const FIRST_OF_BATCH: [f64; 2] = [0.01, 1e-4];
/// The start of a run lasts this many of the bulk energy's times.
const START: f64 = 10.0;
/// With no error to go by, a run takes at least this many automatic steps.
const FEWEST_BLIND_STEPS: f64 = 100.0;
/// Under noise a step is this share of the bulk energy's time, at the default tolerance.
const NOISY_STEP: f64 = 0.25;
/// Steps crawl when they are below this share of the fastest decay, times the root of the tolerance, and
/// when the rest of the run would take more than so many of them.
const CRAWLING: [f64; 2] = [0.3, 1e5];
/// A kink stops a crawling run that has more steps than this to go. A shorter one is left to finish.
const MOST_STEPS_AT_A_KINK: f64 = 1e6;
/// So many crawling steps in a row are no passing event.
const LONGEST_CRAWL: u64 = 2000;

pub fn longest_flow_step(config: &Config) -> f64 {
    match config.time.step {
        StepSize::Fixed(dt) => dt,
        StepSize::Adaptive { .. } => config.time.end / FEWEST_BLIND_STEPS,
    }
}

impl Simulation {
    /// The largest of a rate over the groups of unknowns, given the grid's largest squared wavenumber.
    fn fastest(&self, rate: fn(&Stabiliser, f64, Dynamics) -> f64) -> f64 {
        let finest = self.config.grid.present_axes().iter().map(|axis| (PI / axis.spacing()).powi(2)).sum();
        let groups = self.stabiliser().iter().zip(&self.config.system.model.dynamics);
        groups.map(|(stabiliser, &dynamics)| rate(stabiliser, finest, dynamics)).fold(0.0, f64::max)
    }

    /// Whether its automatic steps come in batches.
    pub fn has_batches(&self) -> bool {
        let method = self.config.time.method;
        method.scheme == Scheme::Multistep && method.is_adaptive && self.config.flow.is_none()
    }

    pub(super) fn first_step(&self) -> f64 {
        let ([of_decay, of_run], end) = (FIRST_OF_BATCH, self.config.time.end);
        match self.has_batches() {
            true => (of_decay / self.fastest(Stabiliser::decay_rate)).min(of_run * end),
            false => FIRST_STEP * end,
        }
    }

    /// By this time the short waves of the initial state have died. Those that live on belong to interfaces.
    pub(super) fn end_of_start(&self) -> f64 {
        START / self.fastest(Stabiliser::bulk_rate)
    }

    /// After `steps` that were not automatic.
    pub(super) fn first_course(&self) -> Course {
        Course::starting_with(if self.steps > 0 {
            self.dt.max(FIRST_STEP * self.time)
        } else {
            self.first_step()
        })
    }

    /// Noise swamps every error estimate. So a step resolves the part of the rate that it takes explicitly.
    pub(super) fn noisy_step(&self, tolerance: f64) -> f64 {
        let resolving = NOISY_STEP / self.fastest(Stabiliser::bulk_rate);
        (tolerance / DEFAULT_TOLERANCE).sqrt() * resolving.min(self.config.time.end / FEWEST_BLIND_STEPS)
    }

    /// Notes `taken` more steps, and says so if the run would crawl for hours.
    pub(super) fn check_crawling(&mut self, course: &mut Course, taken: u64, tolerance: f64) -> Result<()> {
        let (dt, time, [of_decay, most_steps]) = (course.proposal, self.time, CRAWLING);
        let crawls = dt * self.fastest(Stabiliser::decay_rate) < of_decay * tolerance.sqrt()
            && dt * most_steps < self.config.time.end - time;
        course.crawled = if crawls { course.crawled + taken } else { 0 };
        if course.crawled < LONGEST_CRAWL || self.has_warned_of_pace || self.config.flow.is_some() {
            return Ok(());
        }
        let left = (self.config.time.end - time) / dt;
        let finding = format!(
            "the step has collapsed to {dt:.1e} at t = {time:.3e}, so the run would take {left:.0e} more"
        );
        if self.config.system.has_kink() {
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
        self.has_warned_of_pace = true;
        Ok(())
    }

    /// The error for a step that fails however short it is.
    pub(super) fn collapse(&self, Step { time, dt, .. }: Step) -> Error {
        let (fields, config) = (self.config.field_names().join("`, `"), &self.config);
        let could_constrain = config.system.constraints.is_none()
            && config
                .system
                .fitted(&self.outlook.scales, config.precision, config.treatment(Scheme::Multistep))
                .constraints
                .is_some();
        let is_rough =
            config.flow.is_some() && !config.system.domain.has_modes() && config.precision == Precision::F32;
        let remedy = match could_constrain {
            false if is_rough => {
                "in this domain a flow's steps are stabilised by solves, which f32 leaves too rough under a very high \
                 mobility; use f64, or set time.max_dt. If interfaces are under three cells wide, refine the grid"
            }
            true => "the phases are too pure for this scheme's logarithms; set time.scheme to `multistep`",
            false => {
                "check that the potential has a minimum and is defined for all values that the field takes; \
                 if interfaces are under three cells wide, refine the grid"
            }
        };
        let cause = format!(
            "the field `{fields}` turns non-finite or singular at t = {time:.6}: even a step of {dt:.1e} fails"
        );
        Error::run(cause, remedy)
    }
}
