//! Plans a pass along one axis: which of its phases share a dispatch, and what each workgroup takes.
//!
//! Lines that a workgroup can hold need one dispatch for the whole pass. Lines in the scratch buffer need
//! several, because their phases involve many workgroups, which cannot wait for each other within a dispatch.

use super::phases::{Location, PairOperation, Phase, Sweep, column_phases, row_phases};
use super::placement::{LineMemory, LinePlacement, LineSet, Pieces, tile_capacity};
use crate::device::gpu::FftTuning;
use crate::device::gpu::compiler::{ITEMS_PER_GROUP, MAX_THREADS};
use crate::device::gpu::slabs::Slabs;
use crate::device::gpu::storage::Target;
use crate::device::kernel::Lowered;
use crate::device::line::{LinePlan, Stage};

/// The most complex values that a thread works on at once, so that they stay in its registers.
pub const MAX_ELEMENTS_PER_THREAD: usize = 32;
/// A program of more operations gets a phase of its own, since a sweep would repeat its code for each element
/// of a butterfly.
const MAX_FUSED_OPERATIONS: usize = 96;
/// Past this product of the radix and the program's operations, a phase over pairs that also does butterflies
/// takes all of a thread's registers.
const MAX_PAIRED_OPERATIONS: usize = 240;
/// The complex values that a thread should be loading at once, in a phase over pairs. On an H100, half as
/// many leave the memory idle, and twice as many gain little for the registers that they take.
const LOADS_IN_FLIGHT: usize = 16;
/// The fewest threads in a workgroup of a transform.
const MIN_THREADS: usize = 64;
/// A workgroup has at most this many elements of its tile per thread, if it can. Large tiles limit the number
/// of workgroups that run at once, so with few threads in each the GPU would be mostly idle.
const TILE_ELEMENTS_PER_THREAD: usize = 16;
/// A workgroup's consecutive items are a multiple of this, which is the complex elements of a sector in f32.
const ITEM_ALIGNMENT: usize = 4;

/// The direction in which a pass transforms.
#[derive(Debug, Clone, Copy)]
pub struct PassAxis {
    pub axis: usize,
    /// How many components of the transit array go through the pass as further planes along z of the first.
    /// This is 1, except in the pass along y of a 3D grid.
    pub stacked_components: usize,
}

/// What one workgroup of a dispatch works on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GroupWork {
    /// A batch of whole lines.
    Lines,
    /// One piece of one line in the scratch buffer.
    Piece,
    /// Consecutive items of the lines in the scratch buffer.
    Items,
}

/// A phase of a dispatch.
#[derive(Debug)]
pub struct PlannedPhase {
    pub phase: Phase,
    /// The items that one workgroup takes. If it goes through several pieces, these are the items of each.
    pub items_per_group: usize,
    /// The items whose loads a thread starts together. `gpu/wgsl/pair_groups.rs` has the reason.
    pub items_at_once: usize,
}

impl PlannedPhase {
    fn new(phase: Phase, items_per_group: usize) -> Self {
        Self { phase, items_per_group, items_at_once: 1 }
    }
}

/// Phases that share a dispatch, with barriers between them.
#[derive(Debug)]
pub struct DispatchPlan {
    pub phases: Vec<PlannedPhase>,
    pub group_work: GroupWork,
    /// The number of workgroups.
    pub groups: usize,
    /// The number of threads in a workgroup.
    pub threads: usize,
    /// The complex elements of workgroup memory.
    pub tile_elements: usize,
}

impl DispatchPlan {
    /// A dispatch with a thread for each item of its shortest phase, or more if the tile is large.
    fn new(phases: Vec<PlannedPhase>, group_work: GroupWork, groups: usize, tile_elements: usize) -> Self {
        let fewest_items = phases.iter().map(|planned| planned.items_per_group).min().unwrap_or(1);
        let threads = workgroup_size(fewest_items.max(tile_elements / TILE_ELEMENTS_PER_THREAD));
        Self { phases, group_work, groups, threads, tile_elements }
    }

    /// Lets each thread take several items at once, in the phases over pairs that load from device memory.
    fn overlap_loads(&mut self, kernel: &Lowered) {
        for planned in &mut self.phases {
            let loads_per_item = match planned.phase {
                Phase::Pairs { operation: PairOperation::Receive, paired_stage: None } => 2,
                Phase::Pairs { operation: PairOperation::Evaluate, paired_stage: None } => {
                    2 * kernel.loads().len()
                }
                _ => 0,
            };
            if let Some(most_items) = LOADS_IN_FLIGHT.checked_div(loads_per_item) {
                let items_per_thread = planned.items_per_group.div_ceil(self.threads);
                let rounds = items_per_thread.div_ceil(most_items.max(1));
                planned.items_at_once = items_per_thread.div_ceil(rounds);
            }
        }
    }
}

/// The allowed number of threads for a workgroup that has work for `useful_threads`.
fn workgroup_size(useful_threads: usize) -> usize {
    useful_threads.next_power_of_two().clamp(MIN_THREADS, MAX_THREADS)
}

/// The plan of a pass along one axis.
#[derive(Debug)]
pub struct PassPlan {
    pub axis: usize,
    /// As in `PassAxis`.
    pub stacked_components: usize,
    pub fft: LinePlan,
    pub channels: usize,
    /// The complex lines of the whole grid along x, and of one slab along y or z.
    pub total_lines: usize,
    /// The lines that a workgroup takes, or that the scratch buffer holds.
    pub batch_lines: usize,
    pub memory: LineMemory,
    /// Whether this is a pass along x in which the two rows of a line are neighbours in the transit array.
    pub has_interleaved_rows: bool,
    /// Whether the kernel loads or stores arrays of modes, so that its phase over pairs follows their order.
    pub follows_modes: bool,
    /// The planes in a round, if the pass runs in the rounds of `gpu/planes.rs`.
    pub planes_per_round: Option<usize>,
    pub dispatches: Vec<DispatchPlan>,
}

/// The lines of a kernel's pass, and how they lie in the transit array.
fn lines_of_pass(kernel: &Lowered, along: PassAxis, slabs: Slabs) -> LineSet<'_> {
    let axis = &kernel.grid.axes[along.axis];
    let [_, ny, nz] = kernel.grid.shape();
    let count;
    let contiguous_elements;
    if along.axis == 0 {
        // A line is two rows. If rows are interleaved, it fills only half of each sector. But the next
        // workgroup uses the other half at about the same time, so the cache saves that traffic, and a
        // workgroup that took both lines would be slower.
        count = (ny * nz).div_ceil(2);
        contiguous_elements = None;
    } else {
        count = along.stacked_components * slabs.columns * ny * nz / axis.cells;
        contiguous_elements = Some(slabs.interleaved_rows);
    }
    LineSet { axis, channels: kernel.channels(), count, contiguous_elements, is_rare: kernel.is_rare }
}

impl PassPlan {
    pub fn new(kernel: &Lowered, along: PassAxis, slabs: Slabs, target: &Target, tuning: FftTuning) -> Self {
        let lines = lines_of_pass(kernel, along, slabs);
        let LinePlacement { fft, memory, batch_lines } = lines.place(target, tuning);
        // Lines in the scratch buffer have batches of their own, which take no notice of planes.
        let stays_in_planes =
            kernel.grid.dimensions == 3 && along.axis < 2 && !matches!(memory, LineMemory::Scratch(_));
        let has_rounds =
            tuning.planes != FftTuning::WHOLE_PASSES && tuning.planes < kernel.grid.axes[2].cells;
        let mut pass = Self {
            axis: along.axis,
            stacked_components: along.stacked_components,
            fft,
            channels: lines.channels,
            total_lines: lines.count,
            batch_lines,
            memory,
            has_interleaved_rows: along.axis == 0 && slabs.interleaved_rows > 1,
            follows_modes: along.axis > 0
                && kernel.arrays().into_iter().any(|array| !kernel.is_transit(array)),
            planes_per_round: (stays_in_planes && has_rounds).then_some(tuning.planes),
            dispatches: Vec::new(),
        };

        let paired_stage = pass.paired_stage(kernel);
        let phases = if pass.axis == 0 {
            row_phases(kernel, &pass.fft, paired_stage, pass.evaluating_stage(kernel))
        } else {
            column_phases(kernel, &pass.fft, paired_stage)
        };
        pass.dispatches = match memory {
            LineMemory::Tile => vec![pass.dispatch_in_tile(phases)],
            LineMemory::Registers(pieces) => vec![pass.dispatch_in_registers(phases, pieces)],
            LineMemory::Scratch(Some(pieces)) => pass.dispatches_by_pieces(&phases, pieces),
            LineMemory::Scratch(None) => pass.dispatches_by_segments(&phases, tile_capacity(target), tuning),
        };

        // Overlapping the loads repeats the kernel's program in the shader. That only lengthens the
        // compilation of a rare kernel, and of any kernel on a software driver.
        if !kernel.is_rare && !target.is_software {
            for dispatch in
                pass.dispatches.iter_mut().filter(|dispatch| dispatch.group_work != GroupWork::Items)
            {
                dispatch.overlap_loads(kernel);
            }
        }
        pass
    }

    pub fn pieces(&self) -> Option<Pieces> {
        match self.memory {
            LineMemory::Tile => None,
            LineMemory::Registers(pieces) => Some(pieces),
            LineMemory::Scratch(pieces) => pieces,
        }
    }

    pub fn uses_scratch(&self) -> bool {
        matches!(self.memory, LineMemory::Scratch(_))
    }

    /// How many of the stacked components the pass goes through in one plane, before it takes the next plane.
    /// A round needs all components of its planes.
    pub fn components_per_plane(&self) -> usize {
        if self.planes_per_round.is_some() { self.stacked_components } else { 1 }
    }

    fn batch_count(&self) -> usize {
        self.total_lines.div_ceil(self.batch_lines)
    }

    /// How often the host repeats the dispatches, for one slab. The scratch buffer holds one batch at a time.
    /// Without it, each batch has a workgroup of the same dispatch.
    pub fn dispatched_batches(&self) -> usize {
        if self.uses_scratch() { self.batch_count() } else { 1 }
    }

    /// The complex elements of one batch, with all channels.
    pub fn batch_elements(&self) -> usize {
        self.batch_lines * self.channels * self.fft.length
    }

    /// The items that a phase has in one line.
    fn items_per_line(&self, phase: &Phase) -> usize {
        let per_channel = match phase {
            Phase::Sweep(sweep) => self.fft.length / sweep.stage.radix,
            Phase::Pairs { paired_stage, .. } => {
                self.fft.cells.div_ceil(2) / paired_stage.map_or(1, |stage| stage.radix)
            }
        };
        // The kernel's program may couple the channels, so an item that evaluates it takes them all.
        if phase.evaluates() { per_channel } else { self.channels * per_channel }
    }

    /// The items that a phase has in one batch.
    pub fn items_per_batch(&self, phase: &Phase) -> usize {
        self.batch_lines * self.items_per_line(phase)
    }

    /// The elements that wait in a thread's registers while the workgroup works on one piece.
    fn waiting_elements_per_thread(&self) -> usize {
        match self.memory {
            LineMemory::Registers(pieces) => {
                self.batch_elements() / MAX_THREADS * (pieces.count - 1) / pieces.count
            }
            _ => 0,
        }
    }

    /// The innermost stage, if a thread can do two of its butterflies and also the pairs that they make. That
    /// saves a sweep in each direction. `gpu/wgsl/paired.rs` has the method.
    fn paired_stage(&self, kernel: &Lowered) -> Option<Stage> {
        let [_, .., innermost] = self.fft.stages[..] else { return None };
        if kernel.is_rare || self.fft.is_bluestein() || self.memory == LineMemory::Scratch(None) {
            return None;
        }

        // Each pair's loads would wait for the stores of the pair before it, and the registers are too full
        // to load all pairs first.
        if self.axis > 0 && !kernel.loads().is_empty() && !kernel.stores.is_empty() {
            return None;
        }

        // The butterflies of a line, and of each of its blocks, must come in twos.
        let butterflies = self.fft.cells / innermost.radix;
        let blocks = self.pieces().map_or(1, |pieces| pieces.blocks);
        let pairs_up = innermost.radix.is_multiple_of(2) && butterflies.is_multiple_of(2 * blocks);

        // Along x, a phase over pairs takes one channel at a time and evaluates nothing.
        let channels = if self.axis == 0 { 1 } else { self.channels };
        let operations = if self.axis == 0 { 0 } else { kernel.program.ops.len() };
        let elements = 2 * innermost.radix * channels + self.waiting_elements_per_thread() / 2;
        let fits =
            elements <= MAX_ELEMENTS_PER_THREAD && operations * innermost.radix <= MAX_PAIRED_OPERATIONS;
        (pairs_up && fits).then_some(innermost)
    }

    /// The outermost stage along x, if its sweep can evaluate the kernel while it holds the elements. The
    /// last inverse butterflies, the evaluation and the first forward butterflies then share one phase.
    fn evaluating_stage(&self, kernel: &Lowered) -> Option<Stage> {
        let outermost = *self.fft.stages.first()?;
        // A line in pieces has that many elements in a thread's registers anyway, and would pay more to
        // exchange them.
        let max_elements =
            if self.pieces().is_some() { 2 * MAX_ELEMENTS_PER_THREAD } else { MAX_ELEMENTS_PER_THREAD };
        let is_cheap =
            !kernel.is_rare && kernel.is_pointwise() && kernel.program.ops.len() <= MAX_FUSED_OPERATIONS;
        (is_cheap && outermost.radix * self.channels <= max_elements).then_some(outermost)
    }

    /// The one dispatch of a pass whose lines stay in the tile.
    fn dispatch_in_tile(&self, phases: Vec<Phase>) -> DispatchPlan {
        let plan_phase = |phase: Phase| PlannedPhase::new(phase.clone(), self.items_per_batch(&phase));
        let phases = phases.into_iter().map(plan_phase).collect();
        DispatchPlan::new(phases, GroupWork::Lines, self.batch_count(), self.batch_elements())
    }

    /// The one dispatch of a pass whose lines stay in registers. A thread owns the same outermost butterflies
    /// throughout, with all of their channels. The other phases work on one piece at a time in the tile.
    fn dispatch_in_registers(&self, phases: Vec<Phase>, pieces: Pieces) -> DispatchPlan {
        let outermost_butterflies = self.batch_lines * self.fft.length / pieces.blocks;
        let in_registers =
            |location| if location == Location::Working { Location::Backing } else { location };
        let plan_phase = |phase: Phase| match &phase {
            Phase::Sweep(sweep) if phase.is_outermost(&self.fft) => {
                let source = in_registers(sweep.source);
                let destination = in_registers(sweep.destination);
                let phase = Phase::Sweep(Sweep { source, destination, ..sweep.clone() });
                PlannedPhase::new(phase, outermost_butterflies)
            }
            _ => PlannedPhase::new(phase.clone(), self.items_per_batch(&phase) / pieces.count),
        };
        DispatchPlan {
            phases: phases.into_iter().map(plan_phase).collect(),
            group_work: GroupWork::Lines,
            groups: self.batch_count(),
            threads: workgroup_size(outermost_butterflies),
            tile_elements: self.batch_elements() / pieces.count,
        }
    }

    /// A dispatch of one phase, which works directly on the scratch buffer and needs no tile.
    fn dispatch_of_one_phase(&self, phase: &Phase) -> DispatchPlan {
        let elements_per_item = if let Phase::Sweep(sweep) = phase { sweep.stage.radix } else { 1 };
        let items_per_group = ITEMS_PER_GROUP / elements_per_item / ITEM_ALIGNMENT * ITEM_ALIGNMENT;
        let groups = self.items_per_batch(phase).div_ceil(items_per_group);
        let phases = vec![PlannedPhase::new(phase.clone(), items_per_group)];
        DispatchPlan::new(phases, GroupWork::Items, groups, 0)
    }

    /// The dispatches for lines in the scratch buffer that have pieces. All consecutive phases that stay
    /// within a piece share a dispatch, so that a pass usually takes three.
    fn dispatches_by_pieces(&self, phases: &[Phase], pieces: Pieces) -> Vec<DispatchPlan> {
        let stays_in_piece = |phase: &Phase| match phase {
            Phase::Sweep(sweep) => !phase.is_outermost(&self.fft) && !sweep.evaluates(),
            Phase::Pairs { .. } => true,
        };
        let mut dispatches = Vec::new();
        for run in phases.chunk_by(|a, b| stays_in_piece(a) && stays_in_piece(b)) {
            if stays_in_piece(&run[0]) {
                dispatches.push(self.dispatch_on_pieces(run, pieces));
            } else {
                dispatches.push(self.dispatch_of_one_phase(&run[0]));
            }
        }
        dispatches
    }

    /// A dispatch in which each workgroup takes one piece of one line through these phases.
    fn dispatch_on_pieces(&self, phases: &[Phase], pieces: Pieces) -> DispatchPlan {
        let mut phases = phases.to_vec();
        if let Some(Phase::Sweep(first)) = phases.first_mut() {
            first.source = Location::Backing;
        }
        if let Some(Phase::Sweep(last)) = phases.last_mut() {
            last.destination = Location::Backing;
        }
        let plan_phase =
            |phase: Phase| PlannedPhase::new(phase.clone(), self.items_per_line(&phase) / pieces.count);
        let phases = phases.into_iter().map(plan_phase).collect();
        let piece_elements = self.channels * self.fft.length / pieces.count;
        DispatchPlan::new(phases, GroupWork::Piece, self.batch_lines * pieces.count, piece_elements)
    }

    /// The dispatches for lines in the scratch buffer that have no pieces. Each phase gets its own, except
    /// for runs of inner stages. Those mix only nearby elements, so a workgroup can take a *segment* of
    /// consecutive elements through all of them in its tile.
    fn dispatches_by_segments(
        &self,
        phases: &[Phase],
        tile_capacity: usize,
        tuning: FftTuning,
    ) -> Vec<DispatchPlan> {
        // The number of consecutive elements that a phase mixes, if a segment can hold them.
        let mixed_length = |phase: &Phase| match phase {
            Phase::Sweep(sweep) if !sweep.evaluates() && sweep.stays_in_working_memory() => {
                Some(sweep.stage.block()).filter(|&length| length <= tile_capacity)
            }
            _ => None,
        };
        let mut dispatches = Vec::new();
        for run in phases.chunk_by(|a, b| mixed_length(a).is_some() && mixed_length(b).is_some()) {
            match run.iter().filter_map(mixed_length).max() {
                Some(longest) if run.len() > 1 => {
                    let segment_length = longest * (tuning.tile.min(tile_capacity) / longest).max(1);
                    dispatches.push(self.dispatch_on_segments(run, segment_length));
                }
                _ => dispatches.push(self.dispatch_of_one_phase(&run[0])),
            }
        }
        dispatches
    }

    /// A dispatch in which each workgroup takes one segment through these sweeps. The first sweep reads the
    /// scratch buffer, and the last one writes it.
    fn dispatch_on_segments(&self, sweeps: &[Phase], segment_length: usize) -> DispatchPlan {
        let mut phases = Vec::new();
        for (index, phase) in sweeps.iter().enumerate() {
            let Phase::Sweep(sweep) = phase else { continue };
            let source = if index == 0 { Location::Working } else { Location::Segment };
            let destination = if index + 1 == sweeps.len() { Location::Working } else { Location::Segment };
            let phase = Phase::Sweep(Sweep { source, destination, ..sweep.clone() });
            phases.push(PlannedPhase::new(phase, segment_length / sweep.stage.radix));
        }
        let groups = self.batch_elements().div_ceil(segment_length);
        DispatchPlan::new(phases, GroupWork::Items, groups, segment_length)
    }
}
