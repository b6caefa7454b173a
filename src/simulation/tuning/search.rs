//! Decides which FFT plans are timed, and in what order.
//!
//! All combinations of the choices would be 72 plans, and each needs its shaders compiled. So the search
//! settles one choice after another, and keeps the best values so far for the others. That makes at most 11:
//!
//! 1. the six combinations of `radix` and `tile`,
//! 2. the two larger numbers of `lines`,
//! 3. in 3D, the numbers of `planes` that fill three sizes of cache.

use crate::device::FftTuning;
use crate::error::Result;
use crate::problem::Problem;

/// A plan replaces an earlier candidate only if it takes under this fraction of its time, so that noise in
/// the timings seldom decides.
const MAX_TIME_RATIO_TO_WIN: f64 = 0.97;
/// The sizes that are tried for the planes of one round. wgpu does not report the size of the last-level
/// cache, which is 50 to 128 MB on recent large GPUs, and the planes must share it with other arrays.
const ROUND_BYTES: [usize; 3] = [32 << 20, 16 << 20, 8 << 20];

/// The fastest plan that the search finds. `time` gives the seconds of a step, or `None` to skip a plan.
pub fn search_plans(
    problem: &Problem,
    mut time: impl FnMut(FftTuning) -> Result<Option<f64>>,
) -> Result<FftTuning> {
    let mut fastest = FftTuning::default();
    let mut fastest_seconds = f64::INFINITY;
    for variations in [with_each_radix_and_tile, with_more_lines, with_few_planes] {
        for plan in variations(fastest, problem) {
            if let Some(seconds) = time(plan)?
                && seconds < MAX_TIME_RATIO_TO_WIN * fastest_seconds
            {
                fastest = plan;
                fastest_seconds = seconds;
            }
        }
    }
    Ok(fastest)
}

/// The default radix and tile come first.
fn with_each_radix_and_tile(plan: FftTuning, _: &Problem) -> Vec<FftTuning> {
    let with_each_tile = |radix| FftTuning::TILES.map(|tile| FftTuning { radix, tile, ..plan });
    FftTuning::RADICES.into_iter().flat_map(with_each_tile).collect()
}

fn with_more_lines(plan: FftTuning, _: &Problem) -> Vec<FftTuning> {
    FftTuning::LINES[1..].iter().map(|&lines| FftTuning { lines, ..plan }).collect()
}

/// A size is left out if it holds less than one plane, or the whole grid. In 1D and 2D the grid is one plane.
fn with_few_planes(plan: FftTuning, problem: &Problem) -> Vec<FftTuning> {
    let [nx, ny, nz] = problem.grid.shape();
    let plane_bytes = nx * ny * problem.system.model.unknown_count() * problem.precision.bytes();
    let plane_counts = ROUND_BYTES.into_iter().map(|bytes| bytes / plane_bytes.max(1));
    plane_counts
        .filter(|planes| (1..nz).contains(planes))
        .map(|planes| FftTuning { planes, ..plan })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::config;

    /// The plans that a search times on a binary grid, and its winner.
    fn search(cells: &str, seconds: impl Fn(FftTuning) -> f64) -> (Vec<FftTuning>, FftTuning) {
        let text =
            r#"{"grid": {}, "model": {"type": "cahn-hilliard"}, "initial": {"c": 0.5}, "time": {"end": 1}}"#;
        let mut timed = Vec::new();
        let winner = search_plans(&config(text, &[&format!("grid.cells={cells}")]), |plan| {
            timed.push(plan);
            Ok(Some(seconds(plan)))
        });
        (timed, winner.unwrap())
    }

    /// A plane of 512² cells takes 1 MiB.
    #[test]
    fn the_search_combines_the_best_of_each_choice() {
        let best = FftTuning { radix: 8, tile: 4096, lines: 16, planes: 8 };
        let (timed, winner) = search("[512, 512, 512]", |plan| {
            let misses = [
                plan.radix != best.radix,
                plan.tile != best.tile,
                plan.lines != best.lines,
                plan.planes != best.planes,
            ];
            1.0 + misses.into_iter().map(f64::from).sum::<f64>()
        });
        assert_eq!((timed.len(), winner), (11, best));
    }

    #[test]
    fn the_default_stays_unless_another_plan_is_clearly_faster() {
        let (timed, winner) =
            search("[512, 512]", |plan| if plan == FftTuning::default() { 1.0 } else { 0.98 });
        assert_eq!((timed.len(), winner), (8, FftTuning::default()));
    }
}
