//! Picks the FFT plan that is fastest on the user's GPU, and remembers it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::Simulation;
use crate::device::{Hardware, Tuning};
use crate::error::Result;
use crate::problem::{PlanChoice, Problem};
use crate::time::StepSize;
use crate::{held, ranks};

/// From this many cell-steps on, trying every plan is a small part of a run.
const LONG_ON_HARDWARE: f64 = 1e11;
const LONG_IN_SOFTWARE: f64 = 3e9;
/// The steps of `multistep` lengthen as a pattern coarsens, so that a run seldom takes more.
const USUAL_BATCHED_STEPS: f64 = 5000.0;
const TRIAL_SECONDS: f64 = 0.1;
/// A plan must be this much faster to replace an earlier one, so that noise seldom decides.
const WORTHWHILE: f64 = 0.97;

type Winners = BTreeMap<String, Tuning>;

/// The problem's own plan or the default, and nothing on the CPU device or an adaptive grid.
pub fn given_plan(problem: &Problem, hardware: &Hardware) -> Option<Tuning> {
    match (hardware, problem.plan) {
        (Hardware::Cpu, _) => None,
        _ if problem.grid.is_adaptive() => None,
        (_, PlanChoice::Given(plan)) => Some(plan),
        _ => Some(Tuning::default()),
    }
}

/// The same simulation with the fastest plan, if it is worth finding.
pub fn tuned(simulation: Simulation, hardware: &Hardware, may_tune: bool) -> Result<Simulation> {
    let Hardware::Gpu(adapter) = hardware else { return Ok(simulation) };
    let long = if adapter.is_software() { LONG_IN_SOFTWARE } else { LONG_ON_HARDWARE };
    match simulation.problem.plan {
        // Ranks would each time a plan of their own.
        _ if simulation.fft_plan.is_none() || ranks::current().count > 1 => return Ok(simulation),
        PlanChoice::Tune => {}
        PlanChoice::Auto if may_tune && cell_steps(&simulation) >= long => {}
        _ => return Ok(simulation),
    }
    let problem = simulation.problem.clone();
    // Initial files may have taken device memory, which the trials need.
    drop(simulation);
    Simulation::plan_with(&problem, hardware, Some(remembered_or_timed(&problem, hardware)?))
}

/// Judged from the problem and not by a clock, so that a repeat run decides alike.
fn cell_steps(simulation: &Simulation) -> f64 {
    let problem = &simulation.problem;
    let paces = simulation
        .stabiliser()
        .iter()
        .zip(&problem.system.model.dynamics)
        .map(|(stabiliser, &dynamics)| stabiliser.pace(dynamics));
    let steps_per_time = match problem.time.step {
        StepSize::Fixed(dt) => 1.0 / dt,
        StepSize::Adaptive { .. } => paces.fold(0.0, f64::max),
    };
    let most = if simulation.has_batches() { USUAL_BATCHED_STEPS } else { f64::INFINITY };
    (problem.time.end * steps_per_time).min(most) * problem.grid.cell_count() as f64
}

fn cache_file() -> Option<PathBuf> {
    let folder = std::env::var_os("SPINODAL_CACHE_DIR").map(PathBuf::from);
    folder.or_else(|| Some(dirs::cache_dir()?.join("spinodal"))).map(|folder| folder.join("plans.json"))
}

/// A cache that is missing or damaged is empty.
fn read_cache() -> Winners {
    let mut winners: Winners = cache_file()
        .and_then(|path| serde_json::from_slice(&std::fs::read(path).ok()?).ok())
        .unwrap_or_default();
    winners.retain(|_, plan| Tuning::candidates().any(|candidate| candidate == *plan));
    winners
}

fn write_cache(winners: &Winners) -> std::io::Result<()> {
    let path = cache_file().ok_or(std::io::ErrorKind::NotFound)?;
    let draft = path.with_extension(std::process::id().to_string());
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    std::fs::write(&draft, serde_json::to_vec_pretty(winners)?).and_then(|()| held::rename(&draft, &path))
}

pub fn remembered_or_timed(problem: &Problem, hardware: &Hardware) -> Result<Tuning> {
    let boundaries: Vec<_> = problem.grid.present_axes().iter().map(|axis| axis.boundary).collect();
    let (version, unknowns) = (env!("CARGO_PKG_VERSION"), problem.system.model.unknowns());
    let key = format!(
        "{version}; {} ({}); {} {boundaries:?}; {unknowns} fields",
        hardware.name(),
        hardware.details(),
        problem.grid
    );
    if let Some(&plan) = read_cache().get(&key) {
        return Ok(plan);
    }
    tracing::info!("timing FFT plans for this GPU and grid, once (--set plan=default skips this)");
    let mut best = (Tuning::default(), f64::INFINITY);
    for plan in Tuning::candidates() {
        let seconds = seconds_per_step(Simulation::plan_with(problem, hardware, Some(plan))?)?;
        tracing::debug!("{plan:?} takes {seconds:.3e} s a step");
        best = if seconds < WORTHWHILE * best.1 { (plan, seconds) } else { best };
    }
    let mut winners = read_cache();
    winners.insert(key, best.0);
    if let Err(error) = write_cache(&winners) {
        tracing::warn!("cannot cache the FFT plan ({error}); set SPINODAL_CACHE_DIR to a writable folder");
    }
    Ok(best.0)
}

fn seconds_per_step(mut simulation: Simulation) -> Result<f64> {
    simulation.start()?;
    let steps = simulation.steps_lasting(TRIAL_SECONDS)?;
    let mut trial = || simulation.time_steps(steps).map(|timing| timing.seconds / timing.steps as f64);
    Ok(trial()?.min(trial()?))
}
