//! Times steps, for benchmarks and for tuning.

use std::time::Instant;

use super::Simulation;
use crate::device::PassTime;
use crate::error::Result;
use crate::ranks;

pub struct Timing {
    pub steps: u64,
    /// Until the device had finished.
    pub seconds: f64,
    pub simulated_time: f64,
}

impl Simulation {
    /// Warms up, and finds how many steps take about `seconds`.
    pub fn steps_lasting(&mut self, seconds: f64) -> Result<u64> {
        // The first step also builds the shaders.
        self.time_steps(1)?;
        let mut count = 1;
        loop {
            match self.time_steps(count)? {
                Timing { seconds: elapsed, .. } if elapsed < 0.25 * seconds => count *= 2,
                Timing { seconds: elapsed, steps, .. } => {
                    return Ok((steps as f64 * seconds / elapsed).ceil() as u64);
                }
            }
        }
    }

    /// Takes at least `count` steps, and more to finish a batch.
    pub fn time_steps(&mut self, count: u64) -> Result<Timing> {
        let (start, steps, time) = (Instant::now(), self.steps, self.time);
        while self.steps < steps + count {
            // Adaptive steps grow without bound at equilibrium, so even these need an end in sight.
            self.advance_towards(self.time + self.problem.time.end)?;
        }
        self.device.finish()?;
        // Ranks must choose their next count of steps alike.
        let [seconds] = ranks::current().largest([start.elapsed().as_secs_f64()])?;
        Ok(Timing { steps: self.steps - steps, seconds, simulated_time: self.time - time })
    }

    /// Repeats the last step and times its parts. The clock does not follow.
    pub fn profile_step(&mut self) -> Result<Vec<PassTime>> {
        let step = self.next_step();
        self.integrator.profile(&mut *self.device, step)
    }
}
