//! Finds the blocks on which formulas of the position show all that they do.
//!
//! A device evaluates a formula only at the centres of the cells, so a coarse cell can hide a small drop or a narrow source
//! altogether. Interval arithmetic bounds the formula over a whole block, and the block is split while those bounds exceed
//! what its samples show.

use crate::device::scalars::TIME;
use crate::expr::{Expr, Interval, Leaf, Program, hull};
use crate::grid::{Block, Grid, Side, Tree, cells_of};

/// A formula may hide a feature between its samples if its bounds exceed them by this share of its range.
const HIDDEN: f64 = 0.25;
/// Differences below this share of a formula's size are rounding.
const ROUNDING: f64 = 1e-9;
/// The samples along each axis of a block, when only hidden features are sought.
const SPARSE_SAMPLES: usize = 3;
/// The samples over a span of time.
const TIME_SAMPLES: usize = 9;

/// Where, when and how closely to look at some formulas.
#[derive(Clone, Copy, Default)]
pub struct Search {
    /// For formulas that act only on one side of the box.
    pub side: Option<Side>,
    pub times: Interval,
    /// The second difference that a formula may have in a cell, as a share of its range. Without it, a block is fine enough
    /// as soon as its cells see each feature at all.
    pub tolerance: Option<f64>,
}

/// What one formula does in one block.
#[derive(Clone, Copy)]
struct Finding {
    /// Over the whole block, and over its samples.
    bounds: Interval,
    seen: Interval,
    second_difference: f64,
}

impl Finding {
    /// `range` has all values that the formula has been seen to take.
    fn needs_finer_cells(&self, [low, high]: Interval, tolerance: Option<f64>) -> bool {
        let rounding = ROUNDING * self.seen[1].max(-self.seen[0]);
        let unseen = (self.seen[0] - self.bounds[0]).max(self.bounds[1] - self.seen[1]) - rounding;
        let hides = unseen.is_finite() && unseen > HIDDEN * (high - low);
        hides || tolerance.is_some_and(|share| self.second_difference - rounding > share * (high - low))
    }
}

impl Search {
    fn includes(&self, tree: &Tree, block: Block) -> bool {
        self.side.is_none_or(|Side { axis, is_high }| {
            block.index[axis] == if is_high { tree.counts(block.level)[axis] - 1 } else { 0 }
        })
    }

    fn sampled_times(&self) -> Vec<f64> {
        let [start, end] = self.times;
        let count = if end > start { TIME_SAMPLES } else { 1 };
        (0..count).map(|index| start + (end - start) * index as f64 / (TIME_SAMPLES - 1) as f64).collect()
    }

    /// Along one axis of a block: the positions that it spans and those of its samples, counted in finest cells.
    fn positions(&self, tree: &Tree, block: Block, axis: usize) -> (Interval, Vec<f64>) {
        let wall = self.side.filter(|side| side.axis == axis);
        if wall.is_some() || axis >= tree.grid.dimensions {
            let last = tree.grid.shape()[axis] - 1;
            let only = if wall.is_some_and(|side| side.is_high) { last as f64 } else { 0.0 };
            return ([only; 2], vec![only]);
        }
        let (origin, extent) = (tree.origin(block)[axis] as isize, tree.extent(block)[axis] as isize);
        let at = |cells: f64| cells * f64::from(1 << block.level) - 0.5;
        let cells: Vec<isize> = match self.tolerance {
            // A second difference at the edge of a block needs the cell beyond it.
            Some(_) => ((origin - 1).max(0)
                ..(origin + extent + 1).min(tree.cells(block.level)[axis] as isize))
                .collect(),
            None => (0..extent.min(SPARSE_SAMPLES as isize))
                .map(|index| origin + index * (extent - 1) / 2)
                .collect(),
        };
        let span = [origin, origin + extent].map(|edge| at(edge as f64));
        (span, cells.into_iter().map(|cell| at(cell as f64 + 0.5)).collect())
    }

    /// One finding for each formula of the program.
    fn examine(&self, program: &Program, tree: &Tree, block: Block) -> Vec<Finding> {
        let axes = [0, 1, 2].map(|axis| self.positions(tree, block, axis));
        let enclosure = program.enclose(|leaf| match leaf {
            Leaf::Position(axis, _) => axes[axis].0,
            Leaf::Noise(..) => [-1.0, 1.0],
            TIME => self.times,
            _ => [0.0; 2],
        });
        let bounds = program.results.iter().map(|&result| enclosure[result]);
        if bounds.clone().all(|[low, high]| low == high) {
            return bounds.map(|bounds| Finding { bounds, seen: bounds, second_difference: 0.0 }).collect();
        }

        let mut findings =
            Vec::from_iter(bounds.map(|bounds| Finding { bounds, seen: hull([]), second_difference: 0.0 }));
        let shape = axes.each_ref().map(|(_, samples)| samples.len());
        for time in self.sampled_times() {
            let sample = |cell: [isize; 3]| {
                program.evaluate(|leaf| match leaf {
                    Leaf::Position(axis, _) => axes[axis].1[cell[axis] as usize],
                    TIME => time,
                    _ => 0.0,
                })
            };
            let samples: Vec<Vec<f64>> = cells_of(shape).map(sample).collect();
            for (index, finding) in findings.iter_mut().enumerate() {
                let values: Vec<f64> = samples.iter().map(|all| all[index]).collect();
                finding.second_difference =
                    finding.second_difference.max(largest_second_difference(&values, shape));
                let [low, high] = hull(values);
                finding.seen = [finding.seen[0].min(low), finding.seen[1].max(high)];
            }
        }
        findings
    }

    /// The coarsest tree on which the formulas pass.
    pub fn revealing(&self, grid: &Grid, formulas: &[Expr]) -> Tree {
        let mut tree = Tree::coarsest(grid);
        let program = Program::new(formulas);
        let mut ranges = vec![hull([]); formulas.len()];
        let mut blocks = Vec::from_iter(tree.roots());
        while blocks.first().is_some_and(|block| block.level > 0) {
            blocks.retain(|&block| self.includes(&tree, block));
            let findings = Vec::from_iter(blocks.iter().map(|&block| self.examine(&program, &tree, block)));
            for (range, finding) in findings.iter().flat_map(|own| own.iter().enumerate()) {
                let [low, high] = ranges[range];
                ranges[range] = [low.min(finding.seen[0]), high.max(finding.seen[1])];
            }
            let mut children = Vec::new();
            for (&block, findings) in blocks.iter().zip(&findings) {
                if findings
                    .iter()
                    .zip(&ranges)
                    .any(|(own, &range)| own.needs_finer_cells(range, self.tolerance))
                {
                    let first_cell = tree.origin(block).map(|cell| 2 * cell as isize..2 * cell as isize + 1);
                    tree.require(block.level - 1, first_cell);
                    children.extend(tree.children(block));
                }
            }
            blocks = children;
        }
        tree.balanced()
    }
}

/// Along any axis of a box of values, with x fastest.
fn largest_second_difference(values: &[f64], shape: [usize; 3]) -> f64 {
    let strides = [1, shape[0], shape[0] * shape[1]];
    let mut largest = 0.0f64;
    for (index, cell) in cells_of(shape).enumerate() {
        for axis in (0..3).filter(|&axis| (1..shape[axis] as isize - 1).contains(&cell[axis])) {
            let stride = strides[axis];
            largest =
                largest.max((values[index - stride] - 2.0 * values[index] + values[index + stride]).abs());
        }
    }
    largest
}
