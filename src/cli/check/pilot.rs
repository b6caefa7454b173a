//! The pilot run: it solves a small problem on the CPU device, to count the steps and the solvers' work that
//! a large one will need.
//!
//! The pilot meets the run's own output times, since some of those cut steps short. It stops after a fixed
//! amount of work, and not by a clock, so that a repeated check gives the same estimate.

use super::without_logging;
use crate::config::Config;
use crate::device::Hardware;
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::run::Timetable;
use crate::simulation::Simulation;

/// The most work of a pilot, in bytes of traffic. It takes 3 to 15 seconds on one core.
const MOST_WORK: f64 = 6e10;
/// The start of a kernel on the CPU device takes about as long as this much traffic.
const WORK_PER_DISPATCH: f64 = 1e4;

/// Running totals of a simulation. The counts are not whole numbers once they have been extrapolated.
#[derive(Clone, Copy)]
pub struct Totals {
    pub time: f64,
    pub accepted_steps: f64,
    pub rejected_steps: f64,
    /// The traffic of the CPU device's kernels.
    pub bytes: f64,
    pub dispatches: f64,
}

impl Totals {
    fn of(simulation: &Simulation) -> Self {
        let counters = simulation.device.counters();
        Self {
            time: simulation.time,
            accepted_steps: simulation.steps as f64,
            rejected_steps: simulation.rejected_steps as f64,
            bytes: counters.bytes as f64,
            dispatches: counters.dispatches as f64,
        }
    }

    fn work(&self) -> f64 {
        self.bytes + WORK_PER_DISPATCH * self.dispatches
    }

    /// The totals at the time `end`, if they go on growing as they have since an `earlier` reading.
    fn extrapolated(&self, earlier: &Self, end: f64) -> Self {
        let intervals_left = (end - self.time) / (self.time - earlier.time);
        let at_end = |now: f64, before: f64| now + intervals_left * (now - before);
        Self {
            time: end,
            accepted_steps: at_end(self.accepted_steps, earlier.accepted_steps),
            rejected_steps: at_end(self.rejected_steps, earlier.rejected_steps),
            bytes: at_end(self.bytes, earlier.bytes),
            dispatches: at_end(self.dispatches, earlier.dispatches),
        }
    }
}

/// What a pilot run has found.
pub struct Pilot {
    /// The simulated time up to which the pilot really ran.
    pub reached_time: f64,
    /// The totals at the end of the run. Past the `reached_time`, they follow the pace of the pilot's second
    /// half.
    pub totals: Totals,
}

impl Pilot {
    /// Runs the small `problem`, with the output times of the `config` that it stands for.
    pub fn run(problem: &Problem, config: &Config) -> Result<Self> {
        tracing::info!("counting steps in a pilot run of {} cells, on the CPU", problem.grid);
        without_logging(|| Self::run_within(MOST_WORK, problem, config)).map_err(|error| {
            let message = error.to_string();
            let cause = message.lines().next().unwrap_or_default();
            Error::run(
                format!("--bandwidth: the pilot run of {} cells failed: {cause}", problem.grid),
                "the run itself may fail in the same way; `spinodal bench` times its first steps",
            )
        })
    }

    fn run_within(most_work: f64, problem: &Problem, config: &Config) -> Result<Self> {
        let mut simulation = Simulation::plan(problem, &Hardware::Cpu)?;
        simulation.start()?;
        let end = config.time.end;
        let mut timetable = Timetable::new(config, None);

        let mut totals = Totals::of(&simulation);
        let mut halfway = totals;
        while totals.time < end && (totals.work() < most_work || totals.time == halfway.time) {
            if totals.work() <= most_work / 2.0 {
                halfway = totals;
            }
            timetable.advance_without_outputs(&mut simulation)?;
            totals = Totals::of(&simulation);
        }
        Ok(Self { reached_time: totals.time, totals: totals.extrapolated(&halfway, end) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::config;

    #[test]
    fn a_pilot_that_stops_early_extrapolates_to_the_end() {
        let text = r#"{
          "grid": {"cells": [16, 16]},
          "model": {"type": "cahn-hilliard"},
          "initial": {"c": "0.5 + 0.05*noise()"},
          "time": {"end": 200, "dt": 0.25}
        }"#;
        let config = config(text, &[]);
        let whole = Pilot::run_within(f64::INFINITY, &config, &config).unwrap();
        assert!(whole.reached_time == 200.0 && whole.totals.accepted_steps == 800.0);

        let cut_short = Pilot::run_within(whole.totals.work() / 4.0, &config, &config).unwrap();
        assert!((40.0..60.0).contains(&cut_short.reached_time));
        assert!((cut_short.totals.accepted_steps - 800.0).abs() < 1e-6);
        assert!((cut_short.totals.bytes / whole.totals.bytes - 1.0).abs() < 0.05);
    }
}
