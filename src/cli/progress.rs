//! What standard error shows: the log, and a progress bar that the log does not tear.

use std::io::{self, Write};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, MultiProgress, ProgressBar, ProgressStyle};
use tracing_subscriber::EnvFilter;

use super::with_prefix;
use crate::config::Config;
use crate::run::Progress;
use crate::simulation::Simulation;

const BAR_STEPS: f64 = 1000.0;
const REDRAW_EVERY: Duration = Duration::from_millis(200);
/// Where standard error is a file, progress goes to the log this often instead.
const LOG_EVERY: Duration = Duration::from_secs(10);

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

struct AboveBars;

impl Write for AboveBars {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        BARS.suspend(|| io::stderr().write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

pub fn start_logging() {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("spinodal=info"));
    let subscriber = tracing_subscriber::fmt().with_env_filter(filter).with_writer(|| AboveBars);
    // A program that embeds the command may have its own subscriber already.
    _ = subscriber.without_time().with_target(false).log_internal_errors(false).try_init();
}

pub struct Bar {
    bar: ProgressBar,
    end: f64,
    cells: f64,
    /// The wall clock, the time and the steps when progress was last shown.
    shown: (Instant, f64, u64),
    /// Simulated time per second, smoothed. Adaptive steps grow, so only the recent pace foretells much.
    pace: Option<f64>,
    has_growing_steps: bool,
}

/// The time that the present step would cover in as many steps as are left, if the steps taken go on growing as
/// a power of the time. That power is 1 for steps of one size, and near 0.3 in late coarsening.
fn time_left(time: f64, end: f64, steps: f64, dt: f64) -> f64 {
    let power = (time / (steps * dt)).clamp(0.2, 1.0);
    time / power * ((end / time).powf(power) - 1.0)
}

impl Bar {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{bar:16} {percent:>3}% {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = BARS.add(ProgressBar::new(BAR_STEPS as u64).with_style(style));
        Self {
            bar,
            end: 0.0,
            cells: 0.0,
            shown: (Instant::now(), 0.0, 0),
            pace: None,
            has_growing_steps: false,
        }
    }
}

impl Progress for Bar {
    fn begin(&mut self, config: &Config, simulation: &Simulation) {
        (self.end, self.cells) = (config.time.end, config.grid.cell_count() as f64);
        self.has_growing_steps = simulation.has_batches();
        (self.shown, self.pace) = ((Instant::now(), simulation.time, simulation.steps), None);
    }

    fn step_taken(&mut self, &Simulation { time, steps, dt, .. }: &Simulation) {
        let (elapsed, is_hidden) = (self.shown.0.elapsed(), BARS.is_hidden());
        if elapsed < if is_hidden { LOG_EVERY } else { REDRAW_EVERY } {
            return;
        }
        let (seconds, (_, last_time, last_steps)) = (elapsed.as_secs_f64(), self.shown);
        let recent = (time - last_time) / seconds;
        let pace = *self
            .pace
            .insert(self.pace.map_or(recent, |pace| pace + (recent - pace) * (seconds / 2.0).min(1.0)));
        let to_cover = match self.has_growing_steps {
            true => time_left(time, self.end, steps as f64, (time - last_time) / (steps - last_steps) as f64),
            false => self.end - time,
        };
        let left = Duration::from_secs((to_cover / pace).min(1e9) as u64);
        let throughput = with_prefix(self.cells * (steps - last_steps) as f64 / seconds);
        let message =
            format!("t {time:.3e}  dt {dt:.1e}  {throughput} cell-steps/s  {:#} left", HumanDuration(left));
        if is_hidden {
            tracing::info!("{:3.0}% {message}", 100.0 * time / self.end);
        }
        self.bar.set_position((BAR_STEPS * time / self.end) as u64);
        self.bar.set_message(message);
        self.shown = (Instant::now(), time, steps);
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_steps_left_follow_a_power_of_the_time() {
        assert!((super::time_left(10.0, 50.0, 100.0, 0.1) - 40.0).abs() < 1e-9);
        // With 100·∛t steps there are 1000 by t = 1000, where they are 3 long, and 10 000 in all.
        assert!((super::time_left(1e3, 1e6, 1000.0, 3.0) / 3.0 - 9000.0).abs() < 1e-6);
    }
}
