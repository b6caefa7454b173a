//! `check --memory`: whether a run fits a GPU of a given memory, and the largest grid that would.
//!
//! Memory does not grow quite in proportion to the cells, because of slabs, scratch buffers and pictures. So
//! the search plans the run again for each grid that it tries. Bisection keeps those to about a dozen.

use serde::Serialize;
use serde_json::json;

use super::{plan_outputs, read_variant, without_logging};
use crate::config::{Config, LONGEST_AXIS};
use crate::device::{Hardware, is_smooth};
use crate::error::Result;
use crate::preflight::{host_bytes, nearest_fast_size};
use crate::simulation::{DryRun, MemoryNeeds, StatedMemory};

/// A grid has the same shape as another if the ratios of their sides differ by less than this share.
const SHAPE_TOLERANCE: f64 = 0.01;
/// A longer line may not fit in a workgroup's memory. It is then cut into equal pieces, which is fast only if
/// its length is a multiple of `LONG_LINE_MULTIPLE`.
const LONGEST_SHORT_LINE: usize = 2048;
const LONG_LINE_MULTIPLE: usize = 64;

/// The names of the fields are keys of `spinodal check --json`.
#[derive(Serialize)]
pub struct Fit {
    pub fits: bool,
    /// `None` if no grid of this shape fits.
    pub largest_cells: Option<Vec<usize>>,
}

impl Fit {
    /// `dry_run` must have planned the `config` and its outputs on the `hardware`.
    pub fn find(config: &Config, dry_run: &DryRun, hardware: &Hardware, memory: StatedMemory) -> Self {
        let needs =
            MemoryNeeds { device: dry_run.simulation.device.memory(), host: host_bytes(config, hardware) };

        // A grid for which the planning fails is beyond some other limit of the GPU, so it does not fit.
        let fits = |cells: &Vec<usize>| {
            let needs = without_logging(|| needs_on_grid(cells, config, dry_run, hardware));
            needs.is_ok_and(|needs| memory.holds(needs))
        };
        let grids = fast_grids(&config.grid.cells());
        let largest_cells = grids[..grids.partition_point(fits)].last().cloned();
        Self { fits: memory.holds(needs), largest_cells }
    }
}

/// The memory of the same run with other numbers of cells. The box keeps its size, so that every position in
/// the config stays inside it.
fn needs_on_grid(
    cells: &[usize],
    config: &Config,
    dry_run: &DryRun,
    hardware: &Hardware,
) -> Result<MemoryNeeds> {
    let resized = read_variant(config, |keys| keys["grid"]["cells"] = json!(cells))?;
    let mut simulation = dry_run.plan_resized(&resized, hardware)?;
    plan_outputs(&resized, &mut simulation)?;
    Ok(MemoryNeeds { device: simulation.device.memory(), host: host_bytes(&resized, hardware) })
}

/// Every grid of this shape that is fast for the FFT and that one device can index, the smallest first. An
/// axis of one cell stays so.
fn fast_grids(cells: &[usize]) -> Vec<Vec<usize>> {
    if cells.iter().all(|&count| count == 1) {
        return vec![cells.to_vec()];
    }
    let proportions = fast_proportions(cells);
    let scaled = |factor: usize| -> Vec<usize> {
        let side = |(&count, proportion)| if count == 1 { 1 } else { proportion * factor };
        cells.iter().zip(&proportions).map(side).collect()
    };
    let can_be_indexed = |grid: &Vec<usize>| Hardware::check_cells(grid.iter().product()).is_ok();
    let is_fast = |&count: &usize| count <= LONGEST_SHORT_LINE || count.is_multiple_of(LONG_LINE_MULTIPLE);

    let factors = (1..=LONGEST_AXIS as usize).filter(|&factor| is_smooth(factor));
    factors.map(scaled).take_while(can_be_indexed).filter(|grid| grid.iter().all(is_fast)).collect()
}

/// The smallest grid of this shape whose sides have no prime factor above 7. For 100×120 cells it is 5×6.
fn fast_proportions(cells: &[usize]) -> Vec<usize> {
    let shortest = cells.iter().copied().filter(|&count| count > 1).min().unwrap_or(1);
    let with_shortest_side = |side: usize| {
        let scaled_side = |&count: &usize| {
            let exact = if count == 1 { 1.0 } else { (count * side) as f64 / shortest as f64 };
            let fast = nearest_fast_size(exact.round() as usize);
            ((fast as f64 / exact - 1.0).abs() < SHAPE_TOLERANCE).then_some(fast)
        };
        cells.iter().map(scaled_side).collect::<Option<Vec<usize>>>()
    };
    // The fast sizes lie ever closer together, relative to their size. So the search ends soon.
    (1..).filter(|&side| is_smooth(side)).find_map(with_shortest_side).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fast_grids_keep_the_shape() {
        assert_eq!(fast_proportions(&[100, 120]), [5, 6]);
        assert_eq!(fast_proportions(&[512, 256, 256]), [2, 1, 1]);
        assert_eq!(fast_proportions(&[1021, 1021]), [1, 1]);
        assert_eq!(fast_grids(&[300, 1, 100])[..2], [[3, 1, 1], [6, 1, 2]]);

        let grids = fast_grids(&[1300, 1100]);
        assert!(grids.is_sorted() && grids.last().unwrap()[0] > 40_000);
        for grid in grids {
            let ratio = grid[0] as f64 / grid[1] as f64;
            assert!((ratio * 11.0 / 13.0 - 1.0).abs() < 0.01, "{grid:?}");
            assert!(grid.iter().all(|&side| is_smooth(side) && (side < 4096 || side % 64 == 0)), "{grid:?}");
        }
    }
}
