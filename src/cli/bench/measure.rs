//! Times the steps of one case.

use serde::Serialize;

use crate::config::Config;
use crate::device::{Hardware, PassTime, Tuning};
use crate::diagnostics::Diagnostics;
use crate::error::{Error, Result};
use crate::ranks;
use crate::simulation::Simulation;

const SAMPLES: usize = 5;

#[derive(Serialize)]
pub struct Report {
    pub device: String,
    pub model: String,
    pub cells: Vec<usize>,
    pub plan: Option<Tuning>,
    /// The steps that were timed, after the warm-up.
    pub steps: u64,
    /// The median of the samples.
    pub cell_steps_per_second: f64,
    /// The median too. With automatic steps it depends on how far the run has got.
    pub simulated_time_per_second: f64,
    /// The time that the run had reached after the samples.
    pub simulated_time: f64,
    /// The fastest sample less the slowest, as a share of the median.
    pub spread: f64,
    pub dispatches_per_step: f64,
    /// Not counting the one wait that ends each sample.
    pub host_waits_per_step: f64,
    /// With several, the counts of dispatches, bytes and memory are those of the first rank.
    pub ranks: usize,
    pub sent_messages_per_step: f64,
    pub sent_bytes_per_step: f64,
    pub bytes_per_cell_step: f64,
    /// In whole memory sectors.
    pub sector_bytes_per_cell_step: f64,
    pub bytes_per_second: f64,
    pub device_bytes_per_cell: f64,
    pub copy_bytes_per_second: f64,
    pub kernels: Vec<PassTime>,
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn measure(config: &Config, hardware: &Hardware, seconds: f64) -> Result<Report> {
    let (mut simulation, cells) =
        (Simulation::plan_tuned(config, hardware, false)?, config.grid.cell_count() as f64);
    let diagnostics = Diagnostics::plan(&mut simulation, &config.analysis)?;
    let copy_bytes_per_second = simulation.device.copy_bandwidth()?;
    simulation.start()?;

    let steps_per_sample = simulation.steps_lasting(seconds / SAMPLES as f64)?;
    let (before, ranks) = (simulation.device.counters(), ranks::current());
    let sent_before = ranks.sent();
    let samples: Vec<_> =
        (0..SAMPLES).map(|_| simulation.time_steps(steps_per_sample)).collect::<Result<_>>()?;
    let rates: Vec<f64> = samples.iter().map(|sample| cells * sample.steps as f64 / sample.seconds).collect();
    let (counted, steps) =
        (simulation.device.counters().since(before), samples.iter().map(|sample| sample.steps).sum::<u64>());
    let [sent_messages_per_step, sent_bytes_per_step] =
        [0, 1].map(|i| (ranks.sent()[i] - sent_before[i]) as f64 / steps as f64);

    if !diagnostics.measure(&mut simulation)?.wait()?.energy.is_finite() {
        return Err(Error::run("the fields turned non-finite, so the timing means nothing", "lower time.dt"));
    }
    let profiles = (0..SAMPLES).map(|_| simulation.profile_step()).collect::<Result<Vec<_>>>()?;
    let typical = |(index, pass): (usize, &PassTime)| PassTime {
        seconds: median(profiles.iter().map(|p| p[index].seconds).collect()),
        ..pass.clone()
    };
    let (rate, bytes_per_cell_step) = (median(rates.clone()), counted.bytes as f64 / steps as f64 / cells);
    Ok(Report {
        device: hardware.name(),
        model: config.resolved["model"]["type"].as_str().unwrap_or_default().to_owned(),
        cells: config.grid.cells(),
        plan: simulation.fft_plan,
        steps,
        cell_steps_per_second: rate,
        simulated_time_per_second: median(
            samples.iter().map(|sample| sample.simulated_time / sample.seconds).collect(),
        ),
        simulated_time: simulation.time,
        spread: (rates.iter().copied().fold(0.0, f64::max) - rates.iter().copied().fold(f64::MAX, f64::min))
            / rate,
        dispatches_per_step: counted.dispatches as f64 / steps as f64,
        host_waits_per_step: (counted.host_waits - SAMPLES as u64) as f64 / steps as f64,
        ranks: ranks.count,
        sent_messages_per_step,
        sent_bytes_per_step,
        bytes_per_cell_step,
        sector_bytes_per_cell_step: counted.sector_bytes as f64 / steps as f64 / cells,
        bytes_per_second: rate * bytes_per_cell_step,
        device_bytes_per_cell: simulation.device.memory() as f64 / cells,
        copy_bytes_per_second,
        kernels: profiles[0].iter().enumerate().map(typical).collect(),
    })
}
