//! Times steps, for benchmarks and for tuning.

use std::time::Instant;

use super::Simulation;
use crate::device::PassTime;
use crate::error::Result;

impl Simulation {
    /// Warms up, and finds how many steps take about `seconds`.
    pub fn steps_lasting(&mut self, seconds: f64) -> Result<u64> {
        // The first step also builds the shaders.
        self.time_steps(1)?;
        let mut count = 1;
        loop {
            match self.time_steps(count)? {
                elapsed if elapsed < 0.25 * seconds => count *= 2,
                elapsed => return Ok((count as f64 * seconds / elapsed).ceil() as u64),
            }
        }
    }

    /// The seconds that some steps take, until the device has finished them.
    pub fn time_steps(&mut self, count: u64) -> Result<f64> {
        let start = Instant::now();
        // Adaptive steps grow without bound at equilibrium, so even these need an end in sight.
        (0..count).try_for_each(|_| self.step_towards(self.time + self.config.time.end))?;
        self.device.finish().map(|()| start.elapsed().as_secs_f64())
    }

    /// Repeats the last step and times its parts. The clock does not follow.
    pub fn profile_step(&mut self) -> Result<Vec<PassTime>> {
        let step = self.next_step();
        self.stepper.profile(&mut *self.device, step)
    }
}
