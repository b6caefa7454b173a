//! Counts the traffic between a transform and device memory, which bounds its speed on a GPU.
//!
//! Each array that a dispatch reads or writes counts once. But memory moves in whole sectors, so a strided
//! access also moves bytes that it does not use:
//!
//! ```text
//! sector bytes = bytes × overfetch
//! overfetch    = bytes of the sectors that a workgroup touches / bytes that it uses
//! ```
//!
//! The overfetch is found by listing the addresses of the first few workgroups. A cache may spare some of it.

use std::ops::Range;

use super::pass::{DispatchPlan, GroupWork, PassPlan, PlannedPhase};
use super::phases::{Location, PairOperation, Phase, Sweep};
use crate::device::gpu::slabs::Slabs;
use crate::device::gpu::storage::SECTOR_BYTES;
use crate::device::kernel::Lowered;
use crate::device::line::Stage;
use crate::device::{Precision, Traffic};

/// The workgroups that are sampled. The first few show every alignment that the others have.
const SAMPLED_GROUPS: usize = 4;

/// An element or a pair of one line.
#[derive(Clone, Copy)]
struct LineEntry {
    line: usize,
    /// The position of an element in a sweep, or the number of a pair in a phase over pairs.
    index: usize,
}

/// The arrays whose layouts differ.
#[derive(Clone, Copy)]
enum Layout {
    Scratch,
    Transit,
    Modes,
    Cells,
}

/// What one phase moves from or to arrays of one layout.
struct Transfer {
    layout: Layout,
    bytes: f64,
}

/// Counts the traffic of the dispatches of one pass.
pub struct TrafficModel<'a> {
    pub kernel: &'a Lowered,
    pub pass: &'a PassPlan,
    pub slabs: Slabs,
    pub precision: Precision,
    /// The bytes that the kernel's program loads and stores.
    pub program_bytes: f64,
}

impl TrafficModel<'_> {
    /// The traffic of a dispatch, over all batches and slabs.
    pub fn traffic(&self, dispatch: &DispatchPlan) -> Traffic {
        let mut bytes = 0.0;
        let mut sector_bytes = 0.0;
        for planned in &dispatch.phases {
            let transfers = match &planned.phase {
                Phase::Sweep(sweep) => self.sweep_transfers(dispatch, sweep),
                Phase::Pairs { operation, .. } => self.pair_transfers(dispatch, *operation),
            };
            for transfer in transfers.iter().filter(|transfer| transfer.bytes > 0.0) {
                bytes += transfer.bytes;
                sector_bytes += transfer.bytes * self.overfetch(dispatch, planned, transfer.layout);
            }
        }
        let components = self.pass.stacked_components as u64;
        Traffic { bytes: components * bytes as u64, sector_bytes: components * sector_bytes as u64 }
    }

    fn field_bytes(&self) -> f64 {
        (self.kernel.grid.cell_count() * self.precision.bytes()) as f64
    }

    /// The bytes of all channels in the transit array.
    fn transit_bytes(&self) -> f64 {
        self.pass.channels as f64 * self.field_bytes()
    }

    /// The bytes of all channels in the scratch buffer, where lines have the padding of Bluestein's method.
    fn scratch_bytes(&self) -> f64 {
        self.transit_bytes() * self.pass.fft.length as f64 / self.pass.fft.cells as f64
    }

    fn sweep_transfers(&self, dispatch: &DispatchPlan, sweep: &Sweep) -> Vec<Transfer> {
        let scratch_accesses = match dispatch.group_work {
            GroupWork::Lines => 0,
            GroupWork::Piece => sweep.accesses(Location::Backing),
            GroupWork::Items => sweep.accesses(Location::Working),
        };
        let transit_accesses = sweep.accesses(Location::Transit);
        vec![
            Transfer { layout: Layout::Scratch, bytes: scratch_accesses as f64 * self.scratch_bytes() },
            Transfer { layout: Layout::Transit, bytes: transit_accesses as f64 * self.transit_bytes() },
            Transfer {
                layout: Layout::Cells,
                bytes: if sweep.evaluates() { self.program_bytes } else { 0.0 },
            },
        ]
    }

    fn pair_transfers(&self, dispatch: &DispatchPlan, operation: PairOperation) -> Vec<Transfer> {
        let mut transfers = vec![match operation {
            PairOperation::Evaluate if self.pass.follows_modes => {
                Transfer { layout: Layout::Modes, bytes: self.program_bytes }
            }
            PairOperation::Evaluate => Transfer { layout: Layout::Transit, bytes: self.program_bytes },
            PairOperation::Receive | PairOperation::Send => {
                Transfer { layout: Layout::Transit, bytes: self.transit_bytes() }
            }
        }];
        if dispatch.group_work == GroupWork::Items {
            // An evaluation reads the lines if the kernel receives, and writes them if it sends.
            let is_both =
                operation == PairOperation::Evaluate && self.kernel.receives && self.kernel.sends > 0;
            let scratch_accesses = if is_both { 2.0 } else { 1.0 };
            transfers
                .push(Transfer { layout: Layout::Scratch, bytes: scratch_accesses * self.scratch_bytes() });
        }
        transfers
    }

    /// The bytes of whole sectors over the bytes that are used, in an array of this layout.
    fn overfetch(&self, dispatch: &DispatchPlan, planned: &PlannedPhase, layout: Layout) -> f64 {
        let reals_per_sector = SECTOR_BYTES / self.precision.bytes();
        let mut used = 0;
        let mut moved = 0;
        for group in 0..dispatch.groups.min(SAMPLED_GROUPS) {
            let entries = self.entries_of_group(dispatch, planned, group).into_iter();
            let mut reals: Vec<usize> = match planned.phase {
                Phase::Sweep(_) => {
                    entries.flat_map(|element| self.reals_of_element(element, layout)).collect()
                }
                Phase::Pairs { .. } => entries.flat_map(|pair| self.reals_of_pair(pair, layout)).collect(),
            };
            reals.sort_unstable();
            reals.dedup();
            let sectors = reals.chunk_by(|a, b| a / reals_per_sector == b / reals_per_sector).count();
            used += reals.len();
            moved += reals_per_sector * sectors;
        }
        moved as f64 / used.max(1) as f64
    }

    /// The indices of the two reals that a sweep touches for one element.
    fn reals_of_element(&self, LineEntry { line, index: position }: LineEntry, layout: Layout) -> [usize; 2] {
        let fft = &self.pass.fft;
        let cell = fft.cell_at(position.min(fft.cells - 1));
        match layout {
            Layout::Scratch => reals_of_complex(line * fft.length + position),
            Layout::Transit => reals_of_complex(self.index_in_column(line, cell)),
            Layout::Modes => unreachable!("only a phase over pairs reaches the modes"),
            // Only a pass along x reaches the cells, and its line is two rows.
            Layout::Cells => [2 * line, 2 * line + 1].map(|row| row * fft.cells + cell),
        }
    }

    /// The indices of the four reals that a phase touches for one pair.
    fn reals_of_pair(
        &self,
        LineEntry { line, index: pair }: LineEntry,
        layout: Layout,
    ) -> impl Iterator<Item = usize> {
        let fft = &self.pass.fft;
        let modes = [2 * pair, 2 * pair + 1].map(|mode| mode.min(fft.cells - 1));
        let elements = match layout {
            Layout::Scratch => fft.pair(pair).positions.map(|position| line * fft.length + position),
            Layout::Modes => modes.map(|mode| self.slabs.mode_index(line, mode)),
            // Along x, a pair is one column in each of the line's two rows.
            _ if self.pass.axis == 0 => {
                [2 * line, 2 * line + 1].map(|row| self.slabs.transit_index(pair, row))
            }
            _ => modes.map(|mode| self.index_in_column(line, mode)),
        };
        elements.into_iter().flat_map(reals_of_complex)
    }

    /// The index in a transit array of the element that has the coordinate `along` on a line in y or z.
    /// `element_at` in `shaders/columns.wgsl` finds the same element.
    fn index_in_column(&self, line: usize, along: usize) -> usize {
        let [_, ny, nz] = self.kernel.grid.shape();
        let column = line % self.slabs.columns;
        let in_order = line / self.slabs.columns;
        let components = self.pass.components_per_plane();
        let across = in_order % components * nz + in_order / components;
        let row = if self.pass.axis == 1 { across * ny + along } else { along * ny + across };
        self.slabs.transit_index(column, row)
    }

    /// The elements or pairs of one channel that a workgroup takes in a phase.
    fn entries_of_group(
        &self,
        dispatch: &DispatchPlan,
        planned: &PlannedPhase,
        group: usize,
    ) -> Vec<LineEntry> {
        let pass = self.pass;
        let entries_per_line = match planned.phase {
            Phase::Sweep(_) => pass.fft.length,
            Phase::Pairs { .. } => pass.fft.cells.div_ceil(2),
        };
        match (dispatch.group_work, pass.pieces()) {
            (GroupWork::Items, _) => {
                let items = group * planned.items_per_group..(group + 1) * planned.items_per_group;
                // An item of a phase over pairs is a single entry, as a butterfly of radix 1 would be.
                let stage = match &planned.phase {
                    Phase::Sweep(sweep) => sweep.stage,
                    Phase::Pairs { .. } => Stage { radix: 1, span: entries_per_line },
                };
                self.entries_of_butterflies(items, stage, entries_per_line)
            }
            (GroupWork::Piece, Some(pieces)) => {
                let line = group / pieces.count;
                let piece = group % pieces.count;
                let block_of = |index: usize| match planned.phase {
                    Phase::Sweep(_) => index / (entries_per_line / pieces.blocks),
                    // Pair p has the frequency p + 1.
                    Phase::Pairs { .. } => (index + 1) % pieces.blocks,
                };
                let is_in_piece = |&index: &usize| {
                    pieces.order_of_block(block_of(index)) / pieces.blocks_per_piece() == piece
                };
                (0..entries_per_line).filter(is_in_piece).map(|index| LineEntry { line, index }).collect()
            }
            _ => {
                let lines = group * pass.batch_lines..pass.total_lines.min((group + 1) * pass.batch_lines);
                lines
                    .flat_map(|line| (0..entries_per_line).map(move |index| LineEntry { line, index }))
                    .collect()
            }
        }
    }

    /// The entries of consecutive butterflies, which are numbered line after line through a batch.
    fn entries_of_butterflies(
        &self,
        butterflies: Range<usize>,
        stage: Stage,
        line_length: usize,
    ) -> Vec<LineEntry> {
        let Stage { radix, span } = stage;
        let butterflies_per_line = line_length / radix;
        let mut entries = Vec::new();
        for number in butterflies {
            let line = number / butterflies_per_line % self.pass.batch_lines;
            let butterfly = number % butterflies_per_line;
            let first = butterfly / span * span * radix + butterfly % span;
            entries.extend((0..radix).map(|j| LineEntry { line, index: first + j * span }));
        }
        entries
    }
}

/// The indices of the two reals of a complex element.
fn reals_of_complex(element: usize) -> [usize; 2] {
    [2 * element, 2 * element + 1]
}
