//! Picks the FFT plan that is fastest on the user's GPU, and remembers it in a cache file.
//!
//! A *plan* here is an `FftTuning`: the way in which the transforms are divided among a GPU's threads. The
//! candidates are timed on the problem itself, which pays only for a long run. `search` says which
//! candidates those are.

mod search;

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use self::search::search_plans;
use super::Simulation;
use crate::device::{FftTuning, Hardware};
use crate::error::Result;
use crate::problem::{FftPlanChoice, Problem};
use crate::time::StepSize;
use crate::{ranks, retry};

/// From this many cells times steps on, timing the plans is a small part of a run on a real GPU. An H100
/// takes about a minute over so many, and four seconds to compile and time six plans.
const LONG_RUN_ON_HARDWARE: f64 = 3e12;
/// The same for a GPU that is emulated in software.
const LONG_RUN_IN_SOFTWARE: f64 = 3e9;
/// The steps of `multistep` lengthen as a pattern coarsens, so a run seldom takes more of them than this.
const USUAL_BATCHED_STEPS: f64 = 5000.0;
/// The length of one timing of one plan.
const TRIAL_SECONDS: f64 = 0.1;

/// The fastest plan for each `cache_key`.
type Cache = BTreeMap<String, FftTuning>;

/// The plan that the problem gives, or else the default. The CPU device and adaptive grids have no plan.
pub fn untuned_plan(problem: &Problem, hardware: &Hardware) -> Option<FftTuning> {
    if matches!(hardware, Hardware::Cpu) || problem.grid.is_adaptive() {
        return None;
    }
    match problem.fft_plan {
        FftPlanChoice::Given(plan) => Some(plan),
        FftPlanChoice::Auto | FftPlanChoice::Tune => Some(FftTuning::default()),
    }
}

/// Whether a run on a GPU is so long that timing the plans is worth it.
pub fn is_long_run(simulation: &Simulation, hardware: &Hardware) -> bool {
    let Hardware::Gpu(adapter) = hardware else { return false };
    let threshold = if adapter.is_software() { LONG_RUN_IN_SOFTWARE } else { LONG_RUN_ON_HARDWARE };
    estimated_steps(simulation) * simulation.problem.grid.cell_count() as f64 >= threshold
}

/// About how many steps the run will take. This is judged from the problem and not by a clock, so that a
/// repeated run decides alike.
fn estimated_steps(simulation: &Simulation) -> f64 {
    let problem = &simulation.problem;
    let steps_per_time = match problem.time.step {
        StepSize::Fixed(dt) => 1.0 / dt,
        StepSize::Automatic { .. } => {
            let groups = simulation.stabilisers().iter().zip(&problem.system.model.dynamics);
            groups.map(|(stabiliser, &dynamics)| stabiliser.steps_per_time(dynamics)).fold(0.0, f64::max)
        }
    };
    let max_steps = if simulation.has_batches() { USUAL_BATCHED_STEPS } else { f64::INFINITY };
    (problem.time.end * steps_per_time).min(max_steps)
}

/// Plans the simulation again with the fastest FFT plan. It is returned as it is if it cannot be tuned.
pub fn with_fastest_plan(simulation: Simulation, hardware: &Hardware) -> Result<Simulation> {
    let has_plan_on_gpu = matches!(hardware, Hardware::Gpu(_)) && simulation.fft_plan.is_some();
    // Several ranks would each find a plan of their own.
    if !has_plan_on_gpu || ranks::current().count > 1 {
        return Ok(simulation);
    }
    let problem = simulation.problem.clone();
    // Initial files may have taken device memory, which the trials need.
    drop(simulation);
    Simulation::plan_with_fft(&problem, hardware, Some(fastest_plan(&problem, hardware)?))
}

/// The fastest plan, from the cache if it is there, and otherwise by timing.
pub fn fastest_plan(problem: &Problem, hardware: &Hardware) -> Result<FftTuning> {
    let key = cache_key(problem, hardware);
    if let Some(&plan) = read_cache().get(&key) {
        return Ok(plan);
    }
    let fastest = time_candidates(problem, hardware)?;

    // Another run may have written to the cache in the meantime, so it is read again.
    let mut cache = read_cache();
    cache.insert(key, fastest);
    if let Err(error) = write_cache(&cache) {
        tracing::warn!("cannot cache the FFT plan ({error}); set SPINODAL_CACHE_DIR to a writable folder");
    }
    Ok(fastest)
}

/// Times the candidates on the problem, and returns the fastest.
fn time_candidates(problem: &Problem, hardware: &Hardware) -> Result<FftTuning> {
    tracing::info!("timing FFT plans for this GPU and grid, once (--set plan=default skips this)");
    measure_distinct_plans(problem, hardware, seconds_per_step)
}

/// Searches for the plan whose simulation has the least `seconds`. A plan is skipped if it gives the same
/// shaders as an earlier one, as many do on any one grid.
pub(super) fn measure_distinct_plans(
    problem: &Problem,
    hardware: &Hardware,
    mut seconds: impl FnMut(Simulation) -> Result<f64>,
) -> Result<FftTuning> {
    let mut measured_shaders = HashSet::new();
    search_plans(problem, |plan| {
        let simulation = Simulation::plan_with_fft(problem, hardware, Some(plan))?;
        let shaders: Vec<String> =
            simulation.device.shaders().into_iter().map(|shader| shader.source).collect();
        if !measured_shaders.insert(shaders) {
            return Ok(None);
        }
        let seconds = seconds(simulation)?;
        tracing::debug!("{plan:?} takes {seconds:.3e} s a step");
        Ok(Some(seconds))
    })
}

/// The better of two timings.
fn seconds_per_step(mut simulation: Simulation) -> Result<f64> {
    simulation.start()?;
    let steps = simulation.steps_lasting(TRIAL_SECONDS)?;
    let mut trial = || simulation.time_steps(steps).map(|timing| timing.seconds / timing.steps as f64);
    Ok(trial()?.min(trial()?))
}

/// Names all that the fastest plan depends on.
fn cache_key(problem: &Problem, hardware: &Hardware) -> String {
    let version = env!("CARGO_PKG_VERSION");
    let boundaries: Vec<_> = problem.grid.present_axes().iter().map(|axis| axis.boundary).collect();
    let unknowns = problem.system.model.unknown_count();
    format!(
        "{version}; {} ({}); {} {boundaries:?}; {unknowns} fields",
        hardware.name(),
        hardware.details(),
        problem.grid
    )
}

fn cache_file() -> Option<PathBuf> {
    let folder = match std::env::var_os("SPINODAL_CACHE_DIR") {
        Some(folder) => PathBuf::from(folder),
        None => dirs::cache_dir()?.join("spinodal"),
    };
    Some(folder.join("plans.json"))
}

/// A cache that is missing or damaged counts as empty. Plans that this version cannot run are dropped.
fn read_cache() -> Cache {
    let bytes = cache_file().and_then(|path| std::fs::read(path).ok());
    let mut cache: Cache = bytes.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default();
    cache.retain(|_, plan| plan.is_valid());
    cache
}

/// Writes a temporary file and renames it, so that another run never reads half of a cache.
fn write_cache(cache: &Cache) -> std::io::Result<()> {
    let path = cache_file().ok_or(std::io::ErrorKind::NotFound)?;
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)?;
    }
    let temporary = path.with_extension(std::process::id().to_string());
    std::fs::write(&temporary, serde_json::to_vec_pretty(cache)?)?;
    retry::rename(&temporary, &path)
}
