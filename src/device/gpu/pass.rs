//! Plans a transform along one axis: which phases there are, and which of them share a dispatch.

use serde::{Deserialize, Serialize};

use super::slabs::Slabs;
use super::storage::{Element, Target};
use crate::device::kernel::Lowered;
use crate::device::line::{Direction, LinePlan, Stage};
use crate::grid::Grid;

const RADICES: [usize; 13] = [2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 15, 16];
const PRIMES: [usize; 4] = [2, 3, 5, 7];

/// The most complex values that a thread holds at once, so that they stay in registers.
const REGISTER_ELEMENTS: usize = 32;
/// Longer programs get a phase of their own, instead of being repeated for each element of a butterfly.
const LONGEST_FUSED_PROGRAM: usize = 96;
/// Past this product of radix and program length, a paired phase takes all of a thread's registers.
const MOST_PAIRED_OPERATIONS: usize = 240;
/// Long lines go in batches of about this many elements.
const SCRATCH_ELEMENTS: usize = 4 << 20;
/// The items for each workgroup, where nothing else fixes their number.
pub const ITEMS_PER_GROUP: usize = 2048;

/// The free choices in a transform's plan. They change its speed and its rounding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tuning {
    /// The largest butterfly.
    pub radix: usize,
    /// A workgroup takes as many lines as fit in this many complex elements, and at least one.
    pub tile: usize,
}

impl Tuning {
    pub const RADICES: [usize; 2] = [16, 8];
    pub const TILES: [usize; 3] = [2048, 1024, 4096];

    /// The default comes first.
    pub fn candidates() -> impl Iterator<Item = Self> {
        Self::RADICES.into_iter().flat_map(|radix| Self::TILES.map(|tile| Self { radix, tile }))
    }
}

impl Default for Tuning {
    fn default() -> Self {
        Self { radix: Self::RADICES[0], tile: Self::TILES[0] }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Butterfly(Direction),
    Chirp(Direction),
    Filter(Direction),
    Evaluate,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Nowhere,
    Transit,
    /// Workgroup memory for short lines, and the scratch buffer for long ones.
    Held,
    /// Workgroup memory, between the inner stages of a long line.
    Segment,
}

/// Each thread reads the elements of a butterfly, acts on them in registers, and writes them back.
#[derive(Debug, Clone)]
pub struct Sweep {
    pub stage: Stage,
    pub source: Place,
    pub actions: Vec<Action>,
    pub sink: Place,
}

impl Sweep {
    pub fn evaluates(&self) -> bool {
        self.actions.contains(&Action::Evaluate)
    }
}

#[derive(Debug, Clone)]
pub enum Phase {
    Sweep(Sweep),
    /// With a stage, it also does that stage's butterflies.
    Pairs(Role, Option<Stage>),
}

/// What a phase does with the modes of each pair.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Receive,
    Send,
    Visit,
}

impl Phase {
    pub fn evaluates(&self) -> bool {
        matches!(self, Self::Pairs(Role::Visit, _)) || matches!(self, Self::Sweep(sweep) if sweep.evaluates())
    }
}

/// Phases that share a dispatch, with barriers between them.
#[derive(Debug)]
pub struct Dispatch {
    /// Each with the number of its items that one workgroup takes.
    pub phases: Vec<(Phase, usize)>,
    pub groups: usize,
    pub threads: usize,
    /// The elements of workgroup memory.
    pub tile: usize,
}

#[derive(Debug)]
pub struct Pass {
    pub axis: usize,
    pub plan: LinePlan,
    pub channels: usize,
    /// Along x, of the grid; else of one slab.
    pub all_lines: usize,
    /// The lines of a batch: of a workgroup if they are short, else of a round of dispatches.
    pub lines: usize,
    pub is_long: bool,
    pub dispatches: Vec<Dispatch>,
}

impl Pass {
    pub fn new(
        kernel: &Lowered,
        grid: &Grid,
        axis: usize,
        slabs: Slabs,
        target: &Target,
        tuning: Tuning,
    ) -> Self {
        let is_allowed =
            |radix: &usize| PRIMES.contains(radix) || (!kernel.is_rare && *radix <= tuning.radix);
        let radices: Vec<usize> = RADICES.into_iter().filter(is_allowed).collect();
        let (plan, [_, ny, nz]) = (LinePlan::new(&grid.axes[axis], &radices).reversed(), grid.shape());
        let all_lines = if axis == 0 { (ny * nz).div_ceil(2) } else { slabs.columns * ny * nz / plan.cells };

        let (channels, capacity) = (
            kernel.channels(),
            target.limits.max_compute_workgroup_storage_size as usize
                / Element::Complex.bytes(target.precision),
        );
        let line_elements = plan.length * channels;
        let is_long = line_elements.next_multiple_of(16) > capacity;
        let paired = paired_stage(kernel, &plan, axis).filter(|_| !is_long && !kernel.is_rare);
        let phases =
            if axis == 0 { row_phases(kernel, &plan, paired) } else { column_phases(kernel, &plan, paired) };
        let lines = if is_long {
            let room = SCRATCH_ELEMENTS.min(target.capacity(Element::Complex));
            all_lines.div_ceil(all_lines.div_ceil((room / line_elements).max(1)))
        } else {
            (1 << (tuning.tile.min(capacity) / line_elements).max(1).ilog2()).min(all_lines)
        };
        let mut pass = Self { axis, plan, channels, all_lines, lines, is_long, dispatches: Vec::new() };
        pass.dispatches = if is_long {
            pass.separate(phases, capacity, tuning)
        } else {
            let phases = phases.into_iter().map(|phase| (phase.clone(), pass.items(&phase))).collect();
            vec![Dispatch::new(phases, all_lines.div_ceil(lines), lines * line_elements)]
        };
        for dispatch in &mut pass.dispatches {
            dispatch.threads =
                dispatch.threads.min(target.limits.max_compute_invocations_per_workgroup as usize);
        }
        pass
    }

    /// The items of a phase in one batch.
    pub fn items(&self, phase: &Phase) -> usize {
        let pairs =
            |stage: &Option<Stage>| self.plan.cells.div_ceil(2) / stage.map_or(1, |stage| stage.radix);
        let per_line = match phase {
            Phase::Sweep(sweep) if sweep.evaluates() => self.plan.length / sweep.stage.radix,
            Phase::Sweep(sweep) => self.channels * self.plan.length / sweep.stage.radix,
            Phase::Pairs(Role::Visit, stage) => pairs(stage),
            Phase::Pairs(_, stage) => self.channels * pairs(stage),
        };
        self.lines * per_line
    }

    pub fn batches(&self) -> usize {
        if self.is_long { self.all_lines.div_ceil(self.lines) } else { 1 }
    }

    pub fn scratch_elements(&self) -> usize {
        if self.is_long { self.lines * self.channels * self.plan.length } else { 0 }
    }

    /// Gives each phase its own dispatch, except for runs of stages that stay within a segment.
    fn separate(&self, phases: Vec<Phase>, capacity: usize, tuning: Tuning) -> Vec<Dispatch> {
        let inner_block = |phase: &Phase| match phase {
            Phase::Sweep(sweep)
                if !sweep.evaluates() && (sweep.source, sweep.sink) == (Place::Held, Place::Held) =>
            {
                Some(sweep.stage.block()).filter(|block| block.next_multiple_of(16) <= capacity)
            }
            _ => None,
        };
        let runs = phases.chunk_by(|a, b| inner_block(a).is_some() && inner_block(b).is_some());
        let dispatch = |run: &[Phase]| {
            let Some(block) = run.iter().filter_map(inner_block).max().filter(|_| run.len() > 1) else {
                let per_group = if let Phase::Sweep(sweep) = &run[0] {
                    ITEMS_PER_GROUP / sweep.stage.radix
                } else {
                    ITEMS_PER_GROUP
                };
                return Dispatch::new(
                    vec![(run[0].clone(), per_group)],
                    self.items(&run[0]).div_ceil(per_group),
                    0,
                );
            };
            let segment = block * (tuning.tile.min(capacity) / block).max(1);
            let within_segment = run.iter().enumerate().filter_map(|(index, phase)| {
                let Phase::Sweep(sweep) = phase else { return None };
                let source = if index == 0 { Place::Held } else { Place::Segment };
                let sink = if index + 1 == run.len() { Place::Held } else { Place::Segment };
                Some((Phase::Sweep(Sweep { source, sink, ..sweep.clone() }), segment / sweep.stage.radix))
            });
            Dispatch::new(within_segment.collect(), self.scratch_elements().div_ceil(segment), segment)
        };
        runs.map(dispatch).collect()
    }
}

impl Dispatch {
    fn new(phases: Vec<(Phase, usize)>, groups: usize, tile: usize) -> Self {
        let fewest_items = phases.iter().map(|(_, items)| *items).min().unwrap_or(1);
        // A large tile needs many threads, or workgroup memory leaves the device mostly idle.
        let threads = fewest_items.max(tile / 16).next_power_of_two().clamp(64, 256);
        Self { phases, groups, threads, tile }
    }
}

/// The innermost stage, if a thread can do two of its butterflies and then the pairs that they make.
fn paired_stage(kernel: &Lowered, plan: &LinePlan, axis: usize) -> Option<Stage> {
    let [_, .., inner] = plan.stages[..] else { return None };
    let (channels, program) = if axis == 0 { (1, 0) } else { (kernel.channels(), kernel.program.ops.len()) };
    let is_even = inner.radix.is_multiple_of(2) && (plan.cells / inner.radix).is_multiple_of(2);
    let fits =
        2 * inner.radix * channels <= REGISTER_ELEMENTS && program * inner.radix <= MOST_PAIRED_OPERATIONS;
    (is_even && fits && !plan.is_bluestein()).then_some(inner)
}

/// A transform less its `paired` stage as actions, each with the stage whose elements it works on.
fn transform(plan: &LinePlan, direction: Direction, paired: Option<Stage>) -> Vec<(Stage, Action)> {
    let stages = plan.stages.iter().copied().filter(|&stage| Some(stage) != paired);
    let forward = stages.clone().map(|stage| (stage, Action::Butterfly(Direction::Forward)));
    let inverse = stages.rev().map(|stage| (stage, Action::Butterfly(Direction::Inverse)));
    match (&plan.stages[..], direction) {
        (&[outer, ..], _) if plan.is_bluestein() => {
            let chirp = [(outer, Action::Chirp(direction))];
            let filter = [(plan.stages[plan.stages.len() - 1], Action::Filter(direction))];
            chirp.into_iter().chain(forward).chain(filter).chain(inverse).chain(chirp).collect()
        }
        (_, Direction::Forward) => forward.collect(),
        (_, Direction::Inverse) => inverse.collect(),
    }
}

fn elementwise(plan: &LinePlan) -> Stage {
    Stage { radix: 1, span: plan.length }
}

/// Consecutive actions on the same elements share a sweep.
fn sweeps(plan: &LinePlan, source: Place, actions: &[(Stage, Action)], sink: Place) -> Vec<Phase> {
    let sweep = |stage, actions| Sweep { stage, source: Place::Held, actions, sink: Place::Held };
    let runs = actions.chunk_by(|a, b| a.0 == b.0);
    let mut sweeps: Vec<Sweep> =
        runs.map(|run| sweep(run[0].0, run.iter().map(|(_, action)| *action).collect())).collect();
    if sweeps.is_empty() {
        sweeps.push(sweep(elementwise(plan), Vec::new()));
    }
    let last = sweeps.len() - 1;
    (sweeps[0].source, sweeps[last].sink) = (source, sink);
    sweeps.into_iter().map(Phase::Sweep).collect()
}

fn row_phases(kernel: &Lowered, plan: &LinePlan, paired: Option<Stage>) -> Vec<Phase> {
    let is_light =
        !kernel.is_rare && kernel.is_pointwise() && kernel.program.ops.len() <= LONGEST_FUSED_PROGRAM;
    let outer =
        plan.stages.first().filter(|outer| is_light && outer.radix * kernel.channels() <= REGISTER_ELEMENTS);
    let mut actions = vec![(outer.copied().unwrap_or(elementwise(plan)), Action::Evaluate)];
    let (mut source, mut sink) = (Place::Nowhere, Place::Nowhere);
    if kernel.receives {
        actions.splice(0..0, transform(plan, Direction::Inverse, paired));
        source = Place::Held;
    }
    if kernel.sends > 0 {
        actions.extend(transform(plan, Direction::Forward, paired));
        sink = Place::Held;
    }
    let (receive, send) = (
        kernel.receives.then_some(Phase::Pairs(Role::Receive, paired)),
        (kernel.sends > 0).then_some(Phase::Pairs(Role::Send, paired)),
    );
    receive.into_iter().chain(sweeps(plan, source, &actions, sink)).chain(send).collect()
}

fn column_phases(kernel: &Lowered, plan: &LinePlan, paired: Option<Stage>) -> Vec<Phase> {
    let mut phases = vec![Phase::Pairs(Role::Visit, paired)];
    if kernel.receives {
        phases.splice(
            0..0,
            sweeps(plan, Place::Transit, &transform(plan, Direction::Forward, paired), Place::Held),
        );
    }
    if kernel.sends > 0 {
        phases.extend(sweeps(
            plan,
            Place::Held,
            &transform(plan, Direction::Inverse, paired),
            Place::Transit,
        ));
    }
    phases
}
