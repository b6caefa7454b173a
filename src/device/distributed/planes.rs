//! The banded solve along the last axis, for which ranks exchange a few planes and never the volume.
//! `device::kernel::banded` has the method and its symbols.
//!
//! 1. Each rank eliminates its slab. Of each system, which is one line in one channel, that leaves one cell.
//! 2. The systems are dealt out evenly. A rank receives the cells that all slabs have left of its share,
//!    solves the small banded systems that those make, and sends each slab the solutions at its two ends.
//! 3. Each rank substitutes back.
//!
//! So a rank sends less than 7 planes for each channel, or 14 for an equation of fourth order, however many
//! ranks there are and however thick their slabs are. The second step costs each host as much as one plane of
//! cells, for any number of ranks. This is the partition method of Wang (1981).

use std::mem::{swap, take};
use std::ops::Range;

use super::Distributed;
use crate::device::cpu::{SlabBlocks, ThreadPool, available_threads, solve_slab_ends};
use crate::device::kernel::{Lowered, SlabStage};
use crate::device::{Basis, Kernel, KernelId, Precision};
use crate::error::Result;
use crate::ranks::{Message, Ranks};

/// A thread of the host solves this many blocks of systems at a time, which takes some tens of microseconds.
const BLOCKS_PER_TASK: usize = 256;

/// The two stages of a banded solve on this rank's slab.
pub struct SlabSolve {
    eliminate: KernelId,
    substitute: KernelId,
    /// The kernel on the whole grid.
    whole: Lowered,
    precision: Precision,
}

/// The bytes that go to or come from each rank, this one included. They are kept from one solve to the next,
/// since fresh memory would cost more than the solve.
#[derive(Default)]
pub struct Buffers {
    /// What this slab has reported of each rank's share of the systems.
    own_report: Vec<Vec<u8>>,
    /// What each slab has reported of this rank's share.
    reports: Vec<Vec<u8>>,
    /// The solutions at the ends of each slab, for this rank's share.
    ends: Vec<Vec<u8>>,
    /// The solutions at the ends of this slab, for each rank's share.
    own_ends: Vec<Vec<u8>>,
}

impl SlabSolve {
    /// The blocks of systems whose last cells a rank solves for.
    fn share(&self, rank: usize, rank_count: usize) -> Range<usize> {
        let blocks = self.whole.channels() * self.whole.blocks_per_channel();
        rank * blocks / rank_count..(rank + 1) * blocks / rank_count
    }

    /// The bytes that a stage reports or takes for one block.
    fn block_bytes(&self, stage: SlabStage) -> usize {
        self.whole.reals_per_block(stage) * self.precision.bytes()
    }

    /// Solves a `share` of the blocks, from the `reports` to the `ends` of the buffers.
    fn find_ends(
        &self,
        share: Range<usize>,
        buffers: &mut Buffers,
        launch_scalars: &[f64],
        threads: &ThreadPool,
    ) {
        let scalars = self.whole.scalars(launch_scalars);
        let blocks_per_channel = self.whole.blocks_per_channel();
        let mut reports: Vec<&[u8]> = buffers.reports.iter().map(Vec::as_slice).collect();
        let mut ends: Vec<&mut [u8]> = buffers.ends.iter_mut().map(Vec::as_mut_slice).collect();

        // A task stays within one channel, since each channel has an equation of its own.
        let mut tasks = Vec::new();
        let mut first = share.start;
        while first < share.end {
            let channel = first / blocks_per_channel;
            let end = (first + BLOCKS_PER_TASK).min((channel + 1) * blocks_per_channel).min(share.end);
            let report_bytes = (end - first) * self.block_bytes(SlabStage::Eliminate);
            let end_bytes = (end - first) * self.block_bytes(SlabStage::Substitute);
            tasks.push(SlabBlocks {
                reports: reports.iter_mut().filter_map(|rest| rest.split_off(..report_bytes)).collect(),
                ends: ends.iter_mut().filter_map(|rest| rest.split_off_mut(..end_bytes)).collect(),
                quadratic: self
                    .whole
                    .quadratics
                    .get(channel)
                    .map(|indices| indices.map(|&index| scalars[index])),
            });
            first = end;
        }
        threads.for_each(tasks.into_iter(), |blocks| solve_slab_ends(blocks, self.precision));
    }
}

/// Sends each rank its piece of `sent`, and fills `received` with the piece that each has sent here.
fn all_to_all(ranks: &Ranks, sent: &mut [Vec<u8>], received: &mut [Vec<u8>]) -> Result<()> {
    swap(&mut sent[ranks.rank], &mut received[ranks.rank]);
    let lend = |pieces: &mut [Vec<u8>]| -> Vec<Message> {
        let travelling =
            pieces.iter_mut().enumerate().filter(|(peer, piece)| *peer != ranks.rank && !piece.is_empty());
        travelling.map(|(peer, piece)| Message { peer, bytes: take(piece) }).collect()
    };
    let mut outgoing = lend(sent);
    let mut incoming = lend(received);
    ranks.exchange(&mut outgoing, &mut incoming)?;
    for (pieces, messages) in [(sent, outgoing), (received, incoming)] {
        for Message { peer, bytes } in messages {
            pieces[peer] = bytes;
        }
    }
    Ok(())
}

impl Distributed {
    /// Compiles both stages of a solve. `on_window` is its `kernel` on this rank's window of the cells. It runs
    /// on the inner device of the cells, since that is the one with the slab.
    pub(super) fn compile_slab_solve(&mut self, kernel: &Kernel, on_window: Kernel) -> Result<SlabSolve> {
        let whole = kernel.lower(&self.cell_partitions[0].whole);
        let backend = self.backend(Basis::Cells);
        let eliminate = backend.compile(&on_window.clone().in_stage(SlabStage::Eliminate))?;
        let substitute = backend.compile(&on_window.in_stage(SlabStage::Substitute))?;
        Ok(SlabSolve { eliminate, substitute, whole, precision: self.precision })
    }

    pub(super) fn solve_across_slabs(&mut self, solve: &SlabSolve, scalars: &[f64]) -> Result<()> {
        let own_share = solve.share(self.ranks.rank, self.ranks.count);
        let mut buffers = take(&mut self.plane_buffers);
        self.fit_buffers(&mut buffers, solve, own_share.len());

        self.backend(Basis::Cells).eliminate_slab(solve.eliminate, scalars, &mut buffers.own_report)?;
        all_to_all(&self.ranks, &mut buffers.own_report, &mut buffers.reports)?;
        // The CPU device keeps its own threads awake between launches, so more threads would only compete.
        let idle_cores = if self.cells_device.backend.is_asynchronous() { available_threads() } else { 1 };
        let threads = self
            .plane_threads
            .get_or_insert_with(|| ThreadPool::new(idle_cores.min(own_share.len() / BLOCKS_PER_TASK)));
        solve.find_ends(own_share, &mut buffers, scalars, threads);
        all_to_all(&self.ranks, &mut buffers.ends, &mut buffers.own_ends)?;
        self.backend(Basis::Cells).substitute_slab(solve.substitute, scalars, &buffers.own_ends)?;

        self.plane_buffers = buffers;
        Ok(())
    }

    /// Gives each piece of the buffers the length that it has in a solve, of which this rank has so many
    /// blocks.
    fn fit_buffers(&self, buffers: &mut Buffers, solve: &SlabSolve, own_blocks: usize) {
        let rank_count = self.ranks.count;
        let fit = |pieces: &mut Vec<Vec<u8>>, stage: SlabStage, blocks_with: &dyn Fn(usize) -> usize| {
            pieces.resize(rank_count, Vec::new());
            for (rank, piece) in pieces.iter_mut().enumerate() {
                piece.resize(blocks_with(rank) * solve.block_bytes(stage), 0);
            }
        };
        let blocks_of = |rank| solve.share(rank, rank_count).len();
        fit(&mut buffers.own_report, SlabStage::Eliminate, &blocks_of);
        fit(&mut buffers.reports, SlabStage::Eliminate, &|_| own_blocks);
        fit(&mut buffers.ends, SlabStage::Substitute, &|_| own_blocks);
        fit(&mut buffers.own_ends, SlabStage::Substitute, &blocks_of);
    }
}
