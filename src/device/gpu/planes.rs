//! Takes a few planes of a 3D grid through several passes before the next few, while they are in the cache.
//!
//! Between two passes along z, a step does three passes that each stay within the planes of constant z:
//!
//! ```text
//! … z │ y-inverse, x, y-forward │ z …
//! ```
//!
//! If each covers the whole grid before the next starts, each reads and writes the transit array in device
//! memory. With `FftTuning::planes`, they run in *rounds*: the first planes go through all three passes, then
//! the next planes, and so on. The second and third pass can then find their planes in the last-level cache.
//! Every workgroup computes what it would have computed anyway, so the results are the same to the bit.
//!
//! The three passes belong to three kernels, which are launched one by one. So a launch only cuts its pass
//! into numbered rounds. The `Queue` holds those dispatches back until any other command comes, and then
//! records them in the order of their rounds.

use std::ops::Range;

use super::slabs::Slabs;
use super::transform::pass::PassPlan;
use crate::grid::Grid;

/// How the workgroups of a pass along x or y lie in the planes. They take consecutive *strips*, plane after
/// plane. A strip is a row along x, or a line along y within one slab.
#[derive(Debug, Clone, Copy)]
pub struct PlanePass {
    is_along_x: bool,
    strips_per_plane: usize,
    strips_per_group: usize,
    planes_per_round: usize,
    /// The planes of the grid.
    planes: usize,
}

impl PlanePass {
    /// Returns `None` if the pass runs over the whole grid at once.
    pub fn new(pass: &PassPlan, grid: &Grid, slabs: Slabs) -> Option<Self> {
        let [_, ny, nz] = grid.shape();
        let is_along_x = pass.axis == 0;
        Some(Self {
            is_along_x,
            strips_per_plane: if is_along_x { ny } else { slabs.columns * pass.stacked_components },
            // A line along x is two rows.
            strips_per_group: if is_along_x { 2 * pass.batch_lines } else { pass.batch_lines },
            planes_per_round: pass.planes_per_round?,
            planes: nz,
        })
    }

    /// The number of workgroups that lie wholly within the first `planes`.
    fn groups_within(&self, planes: usize) -> usize {
        let strips = planes * self.strips_per_plane;
        // The last workgroup of all may be short.
        if planes == self.planes {
            strips.div_ceil(self.strips_per_group)
        } else {
            strips / self.strips_per_group
        }
    }

    /// The number of planes that the first `groups` workgroups complete.
    fn planes_completed_by(&self, groups: usize) -> usize {
        (groups * self.strips_per_group / self.strips_per_plane).min(self.planes)
    }
}

/// The workgroups that a pass runs in one round.
#[derive(Debug, PartialEq, Eq)]
pub struct Round {
    /// Dispatches run in the order of this number, and within a round in the order of their launch.
    pub number: usize,
    pub groups: Range<usize>,
}

/// Cuts passes into rounds as they are launched. Consecutive passes that share their rounds form a *chain*.
#[derive(Default)]
pub struct PlaneSchedule {
    /// The number of the chain's first round. It follows the last round of the chain before.
    first_round: usize,
    /// For each round of the chain, the planes that all passes so far have completed by its end.
    completed_planes: Vec<usize>,
    has_pass_along_x: bool,
}

impl PlaneSchedule {
    /// The rounds of the pass that is launched next, or `None` for a pass that runs over the whole grid at
    /// once.
    pub fn rounds_of_next(&mut self, pass: Option<PlanePass>) -> Option<Vec<Round>> {
        // A pass along x evaluates a kernel over cells, which may load from other planes what an earlier such
        // kernel stores. So a chain has at most one.
        if pass.is_none_or(|pass| pass.is_along_x && self.has_pass_along_x) {
            *self = Self { first_round: self.first_round + self.completed_planes.len(), ..Self::default() };
        }
        let pass = pass?;
        self.has_pass_along_x |= pass.is_along_x;
        if self.completed_planes.is_empty() {
            let rounds = 1..=pass.planes.div_ceil(pass.planes_per_round);
            self.completed_planes =
                rounds.map(|round| pass.planes.min(round * pass.planes_per_round)).collect();
        }

        // A workgroup that reaches into a plane which the earlier passes have not completed waits for a later
        // round.
        let mut rounds = Vec::new();
        let mut first_group = 0;
        for (round, planes) in self.completed_planes.iter_mut().enumerate() {
            let end_group = pass.groups_within(*planes);
            if end_group > first_group {
                rounds.push(Round { number: self.first_round + round, groups: first_group..end_group });
            }
            first_group = end_group;
            *planes = pass.planes_completed_by(end_group);
        }
        Some(rounds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A pass over 5 planes of 6 strips, in rounds of 2 planes.
    fn pass(is_along_x: bool, strips_per_group: usize) -> Option<PlanePass> {
        Some(PlanePass { is_along_x, strips_per_plane: 6, strips_per_group, planes_per_round: 2, planes: 5 })
    }

    fn rounds(schedule: &mut PlaneSchedule, pass: Option<PlanePass>) -> Vec<(usize, Range<usize>)> {
        schedule.rounds_of_next(pass).unwrap().into_iter().map(|round| (round.number, round.groups)).collect()
    }

    #[test]
    fn a_workgroup_waits_until_earlier_passes_have_completed_its_planes() {
        let schedule = &mut PlaneSchedule::default();
        assert_eq!(rounds(schedule, pass(false, 3)), [(0, 0..4), (1, 4..8), (2, 8..10)]);
        // The second workgroup reaches into the third plane. So round 0 completes only the first plane.
        assert_eq!(rounds(schedule, pass(true, 8)), [(0, 0..1), (1, 1..3), (2, 3..4)]);
        assert_eq!(rounds(schedule, pass(false, 3)), [(0, 0..2), (1, 2..8), (2, 8..10)]);
    }

    #[test]
    fn a_second_pass_along_x_starts_after_all_rounds_of_the_first() {
        let schedule = &mut PlaneSchedule::default();
        assert_eq!(rounds(schedule, pass(true, 6)), [(0, 0..2), (1, 2..4), (2, 4..5)]);
        assert_eq!(rounds(schedule, pass(true, 6)), [(3, 0..2), (4, 2..4), (5, 4..5)]);
    }
}
