//! Plans a transform along one axis: which of its phases share a dispatch, and how workgroups share them out.

use super::Tuning;
use super::phases::{Phase, Place, Role, Sweep, column_phases, row_phases};
use super::residence::{Lines, MOST_THREADS, Pieces, Placement, Residence, tile_capacity};
use super::slabs::Slabs;
use super::storage::Target;
use crate::device::kernel::Lowered;
use crate::device::line::{LinePlan, Stage};

/// The most complex values that a thread works on at once, so that they stay in registers.
pub const REGISTER_ELEMENTS: usize = 32;
/// Longer programs get a phase of their own, instead of being repeated for each element of a butterfly.
const LONGEST_FUSED_PROGRAM: usize = 96;
/// Past this product of radix and program length, a paired phase takes all of a thread's registers.
const MOST_PAIRED_OPERATIONS: usize = 240;
/// The items for each workgroup, where nothing else fixes their number.
pub const ITEMS_PER_GROUP: usize = 2048;

/// What one workgroup of a dispatch works on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Share {
    /// A batch of whole lines.
    Lines,
    /// One piece of a line in the scratch buffer.
    Piece,
    /// Consecutive items of the lines in the scratch buffer.
    Items,
}

/// Phases that share a dispatch, with barriers between them.
#[derive(Debug)]
pub struct Dispatch {
    /// Each with the number of its items that one workgroup takes, or takes of each piece.
    pub phases: Vec<(Phase, usize)>,
    pub share: Share,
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
    /// The lines of a batch.
    pub lines: usize,
    pub residence: Residence,
    pub dispatches: Vec<Dispatch>,
}

impl Pass {
    /// `layers` is how many components of the transit array pass through as further planes of the first.
    pub fn new(
        kernel: &Lowered,
        (axis, layers): (usize, usize),
        slabs: Slabs,
        target: &Target,
        tuning: Tuning,
    ) -> Self {
        let (along, [_, ny, nz], channels) =
            (&kernel.grid.axes[axis], kernel.grid.shape(), kernel.channels());
        let (all_lines, in_a_sector) = match (axis, slabs.interleaved_rows) {
            (0, 1) => ((ny * nz).div_ceil(2), usize::MAX),
            (0, _) => ((ny * nz).div_ceil(2), 2),
            (_, rows) => (layers * slabs.columns * ny * nz / along.cells, rows),
        };
        let wanted = Lines { axis: along, channels, count: all_lines, in_a_sector, is_rare: kernel.is_rare };
        let Placement { plan, residence, lines } = wanted.place(target, tuning);
        let mut pass = Self { axis, plan, channels, all_lines, lines, residence, dispatches: Vec::new() };
        let phases = match axis {
            0 => row_phases(kernel, &pass.plan, pass.paired_stage(kernel), pass.can_fuse(kernel)),
            _ => column_phases(kernel, &pass.plan, pass.paired_stage(kernel)),
        };
        pass.dispatches = match residence {
            Residence::Tile => vec![pass.in_tile(phases)],
            Residence::Registers(pieces) => vec![pass.in_registers(phases, pieces)],
            Residence::Scratch(Some(pieces)) => pass.by_pieces(phases, pieces),
            Residence::Scratch(None) => pass.by_segments(phases, tile_capacity(target), tuning),
        };
        pass
    }

    pub fn pieces(&self) -> Option<Pieces> {
        match self.residence {
            Residence::Tile => None,
            Residence::Registers(pieces) => Some(pieces),
            Residence::Scratch(pieces) => pieces,
        }
    }

    pub fn is_long(&self) -> bool {
        matches!(self.residence, Residence::Scratch(_))
    }

    pub fn batches(&self) -> usize {
        if self.is_long() { self.all_lines.div_ceil(self.lines) } else { 1 }
    }

    /// Of one batch.
    pub fn elements(&self) -> usize {
        self.lines * self.channels * self.plan.length
    }

    /// The items of a phase in one line.
    pub fn items_per_line(&self, phase: &Phase) -> usize {
        let pairs =
            |stage: &Option<Stage>| self.plan.cells.div_ceil(2) / stage.map_or(1, |stage| stage.radix);
        match phase {
            Phase::Sweep(sweep) if sweep.evaluates() => self.plan.length / sweep.stage.radix,
            Phase::Sweep(sweep) => self.channels * self.plan.length / sweep.stage.radix,
            Phase::Pairs(Role::Visit, stage) => pairs(stage),
            Phase::Pairs(_, stage) => self.channels * pairs(stage),
        }
    }

    /// The elements that a thread keeps in registers while it works on a piece.
    fn parked_elements(&self) -> usize {
        match self.residence {
            Residence::Registers(Pieces { count, .. }) => {
                self.elements() / MOST_THREADS * (count - 1) / count
            }
            _ => 0,
        }
    }

    /// The innermost stage, if a thread can do two of its butterflies and then the pairs that they make.
    fn paired_stage(&self, kernel: &Lowered) -> Option<Stage> {
        let [_, .., inner] = self.plan.stages[..] else { return None };
        let (channels, program) =
            if self.axis == 0 { (1, 0) } else { (self.channels, kernel.program.ops.len()) };
        let blocks = self.pieces().map_or(1, |pieces| pieces.blocks);
        let is_even =
            inner.radix.is_multiple_of(2) && (self.plan.cells / inner.radix).is_multiple_of(2 * blocks);
        let fits = 2 * inner.radix * channels + self.parked_elements() / 2 <= REGISTER_ELEMENTS
            && program * inner.radix <= MOST_PAIRED_OPERATIONS;
        let is_plain =
            kernel.is_rare || self.plan.is_bluestein() || self.residence == Residence::Scratch(None);
        (is_even && fits && !is_plain).then_some(inner)
    }

    /// Whether the outermost butterflies along x can evaluate the kernel while they hold their elements.
    fn can_fuse(&self, kernel: &Lowered) -> bool {
        // A line in pieces has that many in a thread's registers anyway, and would pay more to exchange them.
        let most = if self.pieces().is_some() { 2 * REGISTER_ELEMENTS } else { REGISTER_ELEMENTS };
        let is_light =
            !kernel.is_rare && kernel.is_pointwise() && kernel.program.ops.len() <= LONGEST_FUSED_PROGRAM;
        is_light && self.plan.stages.first().is_some_and(|outer| outer.radix * self.channels <= most)
    }

    fn in_tile(&self, phases: Vec<Phase>) -> Dispatch {
        let counted = |phase: Phase| (phase.clone(), self.lines * self.items_per_line(&phase));
        let groups = self.all_lines.div_ceil(self.lines);
        Dispatch::new(phases.into_iter().map(counted).collect(), Share::Lines, groups, self.elements())
    }

    /// A thread owns the same outermost butterflies throughout, with all of their channels.
    fn in_registers(&self, phases: Vec<Phase>, Pieces { count, blocks }: Pieces) -> Dispatch {
        let butterflies = self.lines * self.plan.length / blocks;
        let parked = |place| if place == Place::Held { Place::Parked } else { place };
        let counted = |phase: Phase| match &phase {
            Phase::Sweep(sweep) if phase.is_outermost(&self.plan) => {
                let (source, sink) = (parked(sweep.source), parked(sweep.sink));
                (Phase::Sweep(Sweep { source, sink, ..sweep.clone() }), butterflies)
            }
            _ => (phase.clone(), self.lines * self.items_per_line(&phase) / count),
        };
        Dispatch {
            phases: phases.into_iter().map(counted).collect(),
            share: Share::Lines,
            groups: self.all_lines.div_ceil(self.lines),
            threads: butterflies.next_power_of_two().clamp(64, MOST_THREADS),
            tile: self.elements() / count,
        }
    }

    fn spread(&self, phase: &Phase) -> Dispatch {
        let radix = if let Phase::Sweep(sweep) = phase { sweep.stage.radix } else { 1 };
        let (items, per_group) = (self.lines * self.items_per_line(phase), ITEMS_PER_GROUP / radix / 4 * 4);
        Dispatch::new(vec![(phase.clone(), per_group)], Share::Items, items.div_ceil(per_group), 0)
    }

    /// All the inner work on a piece shares a dispatch, so a pass takes three.
    fn by_pieces(&self, phases: Vec<Phase>, Pieces { count, .. }: Pieces) -> Vec<Dispatch> {
        let is_inner = |phase: &Phase| match phase {
            Phase::Sweep(sweep) => !phase.is_outermost(&self.plan) && !sweep.evaluates(),
            Phase::Pairs(..) => true,
        };
        let dispatch = |run: &[Phase]| {
            if !is_inner(&run[0]) {
                return self.spread(&run[0]);
            }
            let mut phases: Vec<_> =
                run.iter().map(|phase| (phase.clone(), self.items_per_line(phase) / count)).collect();
            if let Some((Phase::Sweep(first), _)) = phases.first_mut() {
                first.source = Place::Parked;
            }
            if let Some((Phase::Sweep(last), _)) = phases.last_mut() {
                last.sink = Place::Parked;
            }
            Dispatch::new(phases, Share::Piece, self.lines * count, self.elements() / self.lines / count)
        };
        phases.chunk_by(|a, b| is_inner(a) && is_inner(b)).map(dispatch).collect()
    }

    /// Gives each phase its own dispatch, except for runs of stages that stay within a segment.
    fn by_segments(&self, phases: Vec<Phase>, capacity: usize, tuning: Tuning) -> Vec<Dispatch> {
        let inner_block = |phase: &Phase| match phase {
            Phase::Sweep(sweep)
                if !sweep.evaluates() && (sweep.source, sweep.sink) == (Place::Held, Place::Held) =>
            {
                Some(sweep.stage.block()).filter(|&block| block <= capacity)
            }
            _ => None,
        };
        let runs = phases.chunk_by(|a, b| inner_block(a).is_some() && inner_block(b).is_some());
        let dispatch = |run: &[Phase]| {
            let Some(block) = run.iter().filter_map(inner_block).max().filter(|_| run.len() > 1) else {
                return self.spread(&run[0]);
            };
            let segment = block * (tuning.tile.min(capacity) / block).max(1);
            let within_segment = run.iter().enumerate().filter_map(|(index, phase)| {
                let Phase::Sweep(sweep) = phase else { return None };
                let source = if index == 0 { Place::Held } else { Place::Segment };
                let sink = if index + 1 == run.len() { Place::Held } else { Place::Segment };
                Some((Phase::Sweep(Sweep { source, sink, ..sweep.clone() }), segment / sweep.stage.radix))
            });
            Dispatch::new(within_segment.collect(), Share::Items, self.elements().div_ceil(segment), segment)
        };
        runs.map(dispatch).collect()
    }
}

impl Dispatch {
    fn new(phases: Vec<(Phase, usize)>, share: Share, groups: usize, tile: usize) -> Self {
        let fewest_items = phases.iter().map(|(_, items)| *items).min().unwrap_or(1);
        // A large tile needs many threads, or workgroup memory leaves the device mostly idle.
        let threads = fewest_items.max(tile / 16).next_power_of_two().clamp(64, MOST_THREADS);
        Self { phases, share, groups, threads, tile }
    }
}
