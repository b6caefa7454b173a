//! `check --bandwidth`: estimates how long the steps of a run take on a GPU of a given memory bandwidth.
//!
//! ```text
//! seconds = bytes / (BANDWIDTH_SHARE · bandwidth) + dispatches · DISPATCH_SECONDS
//! ```
//!
//! The bytes and the dispatches are those of all steps, accepted or rejected. The plan for the GPU gives them
//! for one step, and a pilot run gives the number of steps. The work of an iterative solve cannot be planned,
//! so for such steps the pilot's own counts are taken, with its bytes scaled up to the whole grid.

use serde::Serialize;

use super::pilot::Pilot;
use super::pilot_box::pilot_problem;
use crate::config::Config;
use crate::device::Counters;
use crate::error::Result;
use crate::run::Timetable;
use crate::time::StepSize;
use crate::time::constants::LANDING_SLACK;

/// The share of a GPU's bandwidth that steps reach. On an H100 it is 0.5 to 0.85 of a plain copy's, as
/// docs/performance.md lists, and a whole run also checks its steps.
const BANDWIDTH_SHARE: f64 = 0.6;
/// The time that a dispatch takes however small its grid is. It is fitted to the H100's small grids.
const DISPATCH_SECONDS: f64 = 4e-6;

/// The names of the fields are keys of `spinodal check --json`.
#[derive(Serialize)]
pub struct RunTime {
    /// The time of the steps alone, without the start-up and the outputs.
    pub estimated_seconds: f64,
    /// The steps that are accepted.
    pub estimated_steps: u64,
    /// `None` if no pilot was needed, because the steps have a fixed size and a fixed cost.
    pub pilot: Option<PilotExtent>,
}

/// How much of the run the pilot has covered.
#[derive(Serialize)]
pub struct PilotExtent {
    pub cells: Vec<usize>,
    /// The simulated time that the pilot reached.
    pub time: f64,
}

/// What a GPU is asked to do.
struct Work {
    bytes: f64,
    dispatches: f64,
}

impl Work {
    fn of_steps(count: f64, step: Counters) -> Self {
        Self { bytes: count * step.bytes as f64, dispatches: count * step.dispatches as f64 }
    }

    fn seconds(&self, bandwidth: f64) -> f64 {
        self.bytes / (BANDWIDTH_SHARE * bandwidth) + self.dispatches * DISPATCH_SECONDS
    }
}

impl RunTime {
    /// `planned_step` is the work of one step on the GPU, if the plan knows it. The `bandwidth` is in bytes
    /// per second.
    pub fn estimate(config: &Config, planned_step: Option<Counters>, bandwidth: f64) -> Result<Self> {
        if let (StepSize::Fixed(dt), Some(step)) = (config.time.step, planned_step) {
            let steps = count_fixed_steps(config, dt);
            let estimated_seconds = Work::of_steps(steps, step).seconds(bandwidth);
            return Ok(Self { estimated_seconds, estimated_steps: steps as u64, pilot: None });
        }

        let problem = pilot_problem(config)?;
        let Pilot { reached_time, totals } = Pilot::run(&problem, config)?;
        let work = match planned_step {
            Some(step) => Work::of_steps(totals.accepted_steps + totals.rejected_steps, step),
            None => {
                let cell_ratio = config.grid.cell_count() as f64 / problem.grid.cell_count() as f64;
                Work { bytes: cell_ratio * totals.bytes, dispatches: totals.dispatches }
            }
        };
        Ok(Self {
            estimated_seconds: work.seconds(bandwidth),
            estimated_steps: totals.accepted_steps.round() as u64,
            pilot: Some(PilotExtent { cells: problem.grid.cells(), time: reached_time }),
        })
    }
}

/// The number of steps of size `dt` in a run. The last step before each output is cut short to land on it.
fn count_fixed_steps(config: &Config, dt: f64) -> f64 {
    let mut timetable = Timetable::new(config, None);
    let mut time = 0.0;
    let mut steps = 0.0;
    while time < config.time.end {
        timetable.take_due(time);
        let target = timetable.next_output_time();
        steps += ((target - time) / dt - LANDING_SLACK).ceil().max(1.0);
        time = target;
    }
    steps
}

/// A duration with two or three digits, in the unit that suits it.
pub fn describe_duration(seconds: f64) -> String {
    const UNITS: [(&str, f64); 4] = [("days", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0)];
    let suitable = UNITS.into_iter().find(|(_, length)| seconds >= 2.0 * length);
    let (unit, length) = suitable.unwrap_or(if seconds < 1.0 { ("ms", 1e-3) } else { ("s", 1.0) });
    let value = seconds / length;
    let decimals = usize::from(value < 10.0);
    format!("{value:.decimals$} {unit}")
}

#[cfg(test)]
mod tests {
    use super::describe_duration;

    #[test]
    fn a_duration_has_a_suitable_unit() {
        let texts = [0.042, 1.26, 95.0, 600.0, 9000.0, 1e6].map(describe_duration);
        assert_eq!(texts, ["42 ms", "1.3 s", "95 s", "10 min", "2.5 h", "12 days"]);
    }
}
