//! Transforms a tile: many lines at once, one to each vector lane.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use super::real::Real;
use super::routines::{RADICES, Routines, ScaledPair};
use crate::device::line::{Complex, Direction, LinePlan, Stage};
use crate::grid::Axis;

/// Stages whose blocks are no larger than this finish one block before the next, while it is in L1.
const CACHED_BYTES: usize = 16 << 10;

pub struct Fft<T: 'static> {
    pub plan: LinePlan,
    routines: &'static dyn Routines<T>,
    group: usize,
    stages: Vec<(Stage, Vec<[T; 2]>)>,
    /// The chirp and the filter, for Bluestein's method.
    convolution: Option<[Vec<[T; 2]>; 2]>,
    /// Without the last pair, whose two frequencies need no mixing.
    splitting: Vec<ScaledPair<T>>,
    joining: Vec<ScaledPair<T>>,
    unmixed: Vec<usize>,
}

impl<T: Real> Fft<T> {
    pub fn new(axis: &Axis, routines: &'static dyn Routines<T>) -> Self {
        let plan = LinePlan::new(axis, &RADICES);
        let rounded = |values: Vec<Complex>| values.into_iter().map(|value| value.map(T::of)).collect();
        let twiddles = |stage: Stage| {
            let roots = |t| (1..stage.radix).map(move |j| LinePlan::root(t * j, stage.block()));
            (stage, rounded((0..stage.span).flat_map(roots).collect()))
        };
        let mut pairs: Vec<_> = plan.pairs().collect();
        let unmixed = pairs.pop().map_or(vec![], |last| last.positions[..2 - plan.cells % 2].to_vec());
        let scaled = |scale: f64| {
            let pairs = pairs.iter().map(|pair| ScaledPair {
                positions: pair.positions.map(|position| position as u32),
                rotation: pair.rotation.map(|part| T::of(scale * part)),
            });
            pairs.collect()
        };
        Self {
            routines,
            group: routines.group(),
            stages: plan.stages.iter().copied().map(twiddles).collect(),
            convolution: plan.is_bluestein().then(|| [plan.chirp(), plan.filter()].map(rounded)),
            splitting: scaled(FRAC_1_SQRT_2 / plan.cells as f64),
            joining: scaled(FRAC_1_SQRT_2),
            unmixed,
            plan,
        }
    }

    /// The reals in a tile.
    pub fn tile_length(&self) -> usize {
        self.plan.length * self.group
    }

    /// Forward takes cells at `position_of_cell` to frequencies for `split`; inverse undoes `join`.
    pub fn transform(&self, tile: &mut [T], direction: Direction) {
        let tile = &mut tile[..self.tile_length()];
        let Some([chirp, filter]) = &self.convolution else {
            return self.run_stages(tile, &self.stages, direction);
        };
        self.routines.multiply(tile, chirp, direction);
        tile[self.plan.cells * self.group..].fill(T::ZERO);
        self.run_stages(tile, &self.stages, Direction::Forward);
        self.routines.multiply(tile, filter, direction);
        self.run_stages(tile, &self.stages, Direction::Inverse);
        self.routines.multiply(tile, chirp, direction);
    }

    /// Goes depth first while blocks are large, so that the inner stages find their data in cache.
    fn run_stages(&self, run: &mut [T], stages: &[(Stage, Vec<[T; 2]>)], direction: Direction) {
        let Some(((outer, twiddles), inner)) = stages.split_first() else { return };
        if direction == Direction::Forward {
            self.routines.stage(run, *outer, twiddles, direction);
        }
        let part = if size_of_val(run) > CACHED_BYTES { outer.span * self.group } else { run.len() };
        if !inner.is_empty() {
            run.chunks_exact_mut(part).for_each(|part| self.run_stages(part, inner, direction));
        }
        if direction == Direction::Inverse {
            self.routines.stage(run, *outer, twiddles, direction);
        }
    }

    /// The mixed pairs among a range of modes, and whether the unmixed modes follow them.
    fn pairs_in(&self, modes: &Range<usize>) -> (Range<usize>, bool) {
        let mixed = self.splitting.len();
        (modes.start / 2..(modes.end / 2).min(mixed), modes.end > 2 * mixed)
    }

    /// Takes a range of modes out of a transformed tile. The range must not cut a pair.
    pub fn split(&self, tile: &[T], range: Range<usize>, modes: &mut [T]) {
        let (pairs, reaches_end) = self.pairs_in(&range);
        let (mixed, rest) = modes.split_at_mut(2 * pairs.len() * self.group);
        self.routines.split_pairs(tile, &self.splitting[pairs], mixed);
        if reaches_end {
            let scale = T::of(1.0 / self.plan.cells as f64);
            for (mode, position) in rest.chunks_exact_mut(self.group).zip(&self.unmixed) {
                mode.iter_mut()
                    .zip(&tile[position * self.group..])
                    .for_each(|(to, &from)| *to = scale * from);
            }
        }
    }

    /// Puts a range of modes into a tile, ready for the inverse transform.
    pub fn join(&self, modes: &[T], range: Range<usize>, tile: &mut [T]) {
        let (pairs, reaches_end) = self.pairs_in(&range);
        let (mixed, rest) = modes.split_at(2 * pairs.len() * self.group);
        self.routines.join_pairs(mixed, &self.joining[pairs], tile);
        if reaches_end {
            for (mode, position) in rest.chunks_exact(self.group).zip(&self.unmixed) {
                tile[position * self.group..][..self.group].copy_from_slice(mode);
            }
        }
    }
}

/// Cuts `0..length` into ranges of at most `step`.
pub fn ranges(length: usize, step: usize) -> impl Iterator<Item = Range<usize>> {
    (0..length).step_by(step).map(move |start| start..length.min(start + step))
}
