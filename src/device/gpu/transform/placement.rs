//! Decides where a pass keeps its lines between phases, and how many it takes at once.
//!
//! Lines that fit stay in workgroup memory. Longer ones are cut into parts that can go through it one at a
//! time. An outermost stage of radix R cuts a line of n elements into R *blocks*, which the inner stages
//! never mix:
//!
//! ```text
//! block b       ends up with the frequencies  k ≡ b (mod R)
//! block R − b   ends up with their partners   n − k
//! ```
//!
//! So the inner stages and the pairs of the blocks b and R − b need no other block. Blocks 0 and R/2 hold
//! their own partners, and count as one more such couple. A *piece* is as many couples as fit in workgroup
//! memory.

use std::cmp::Ordering;

use crate::device::gpu::FftTuning;
use crate::device::gpu::compiler::MAX_THREADS;
use crate::device::gpu::storage::{Element, SECTOR_BYTES, Target};
use crate::device::gpu::wgsl::SWIZZLE_RUN;
use crate::device::line::{LinePlan, is_smooth};
use crate::grid::Axis;

/// The radices that a stage may have, in rising order.
const RADICES: [usize; 13] = [2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 15, 16];
/// The radices that are always allowed. A rare kernel has no others, so that its code is short.
const PRIME_RADICES: [usize; 4] = [2, 3, 5, 7];

/// The bytes of a thread's registers that may hold a batch of several lines.
const REGISTER_BYTES_FOR_BATCH: usize = 256;
/// The lines that a workgroup needs at least may take more. Those are a single line, which would otherwise go
/// through the scratch buffer, or the lines that the tuning asks for.
const REGISTER_BYTES_FOR_FEWEST_LINES: usize = 512;

/// Two pieces of one couple each need this many blocks.
const MIN_BLOCKS: usize = 4;
const MAX_BLOCKS_IN_REGISTERS: usize = 16;
const MAX_BLOCKS_IN_SCRATCH: usize = 32;

/// Lines go through the scratch buffer in batches of about this many complex elements.
const SCRATCH_ELEMENTS: usize = 4 << 20;
/// The most neighbouring lines that share a memory sector. They should be in the same batch.
const LINES_PER_SECTOR: usize = 4;

/// How a line is cut into pieces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pieces {
    pub count: usize,
    /// The blocks of the whole line, which is the radix R of the outermost stage.
    pub blocks: usize,
}

impl Pieces {
    /// The position of a block in the order 0, R/2, 1, R − 1, 2, R − 2 and so on, which keeps each couple
    /// together. A piece is a run of consecutive blocks in that order.
    pub fn order_of_block(&self, block: usize) -> usize {
        match (2 * block).cmp(&self.blocks) {
            Ordering::Less => 2 * block,
            Ordering::Equal => 1,
            Ordering::Greater => 2 * (self.blocks - block) + 1,
        }
    }

    pub fn blocks_per_piece(&self) -> usize {
        self.blocks / self.count
    }
}

/// The memory in which lines wait between phases, from the fastest to the slowest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LineMemory {
    /// Whole lines stay in workgroup memory.
    Tile,
    /// Lines stay in the threads' registers, with one piece at a time in workgroup memory. This is VkFFT's
    /// "register boost". It has no more traffic to device memory than `Tile` has.
    Registers(Pieces),
    /// Lines wait in a scratch buffer in device memory, between dispatches. If their length cannot be cut
    /// into pieces, most phases take a dispatch of their own.
    Scratch(Option<Pieces>),
}

/// The lines that a pass has to transform.
pub struct LineSet<'a> {
    pub axis: &'a Axis,
    pub channels: usize,
    pub count: usize,
    /// How many consecutive complex elements of the transit array belong to one line, before the next line's
    /// follow. `None` if a workgroup need not take several lines to fill memory sectors.
    pub contiguous_elements: Option<usize>,
    /// Whether the kernel runs so seldom that short code matters more than speed.
    pub is_rare: bool,
}

/// The outcome of `LineSet::place`.
pub struct LinePlacement {
    /// With pieces, the radix of its outermost stage is the number of blocks.
    pub fft: LinePlan,
    pub memory: LineMemory,
    /// The lines that a workgroup takes, or that the scratch buffer holds.
    pub batch_lines: usize,
}

/// The complex elements that the tile can hold. Swizzled addresses need whole runs.
pub fn tile_capacity(target: &Target) -> usize {
    target.workgroup_capacity(Element::Complex) / SWIZZLE_RUN * SWIZZLE_RUN
}

impl LineSet<'_> {
    /// Chooses the stages of the FFT, the memory for the lines, and the size of a batch.
    pub fn place(&self, target: &Target, tuning: FftTuning) -> LinePlacement {
        let is_allowed =
            |radix: &usize| PRIME_RADICES.contains(radix) || (!self.is_rare && *radix <= tuning.radix);
        let radices: Vec<usize> = RADICES.into_iter().filter(is_allowed).collect();
        let uncut_fft = LinePlan::new(self.axis, &radices).reversed();
        let search = PlacementSearch { lines: self, target, tuning, radices, uncut_fft };
        search.in_workgroup().unwrap_or_else(|| search.in_scratch())
    }
}

/// One way to cut a line into pieces, and the FFT that goes with it.
struct Cut {
    fft: LinePlan,
    pieces: Pieces,
}

/// What the search for a placement works from.
struct PlacementSearch<'a> {
    lines: &'a LineSet<'a>,
    target: &'a Target,
    tuning: FftTuning,
    radices: Vec<usize>,
    /// The FFT for lines that are not cut, with the largest radix outermost.
    uncut_fft: LinePlan,
}

impl PlacementSearch<'_> {
    /// The complex elements of one line, with all of its channels.
    fn line_elements(&self) -> usize {
        self.uncut_fft.length * self.lines.channels
    }

    fn element_bytes(&self) -> usize {
        Element::Complex.bytes(self.target.precision)
    }

    /// The lines that the tuning asks for. Where rows are interleaved, fewer lines make equally long runs in
    /// memory.
    fn fewest_lines(&self) -> usize {
        match self.lines.contiguous_elements {
            Some(elements) if !self.lines.is_rare => (self.tuning.lines / elements).max(1),
            _ => 1,
        }
    }

    /// The lines that a workgroup should take: a power of two that fits the tuning's tile, or more if the
    /// tuning asks for more or if it takes more to fill memory sectors.
    fn preferred_batch_lines(&self) -> usize {
        let tile = self.tuning.tile.min(tile_capacity(self.target));
        let fitting_tile: usize = 1 << (tile / self.line_elements()).max(1).ilog2();
        let filling_sectors = match self.lines.contiguous_elements {
            Some(elements) if !self.lines.is_rare => SECTOR_BYTES / self.element_bytes() / elements,
            _ => 1,
        };
        filling_sectors.max(fitting_tile).max(self.fewest_lines()).min(self.lines.count)
    }

    /// A placement in the tile or else in registers, with the batch halved until one of them holds it.
    /// Returns `None` if a workgroup cannot hold even one line.
    fn in_workgroup(&self) -> Option<LinePlacement> {
        let mut batch_lines = self.preferred_batch_lines();
        while batch_lines > 0 {
            if batch_lines * self.line_elements() <= tile_capacity(self.target) {
                return Some(LinePlacement {
                    fft: self.uncut_fft.clone(),
                    memory: LineMemory::Tile,
                    batch_lines,
                });
            }
            for Cut { fft, pieces } in self.cuts(batch_lines, MAX_BLOCKS_IN_REGISTERS) {
                if self.fits_in_registers(batch_lines, pieces) {
                    return Some(LinePlacement { fft, memory: LineMemory::Registers(pieces), batch_lines });
                }
            }
            batch_lines /= 2;
        }
        None
    }

    /// Whether the threads can hold a batch, if each takes whole outermost butterflies with all channels.
    fn fits_in_registers(&self, batch_lines: usize, pieces: Pieces) -> bool {
        let butterflies_per_thread =
            (batch_lines * self.uncut_fft.length / pieces.blocks).div_ceil(MAX_THREADS);
        let bytes_per_thread =
            butterflies_per_thread * pieces.blocks * self.lines.channels * self.element_bytes();
        let limit = if batch_lines <= self.fewest_lines() {
            REGISTER_BYTES_FOR_FEWEST_LINES
        } else {
            REGISTER_BYTES_FOR_BATCH
        };
        bytes_per_thread <= limit
    }

    /// A placement in the scratch buffer, in batches of about equal size.
    fn in_scratch(&self) -> LinePlacement {
        let scratch_elements = SCRATCH_ELEMENTS.min(self.target.buffer_capacity(Element::Complex));
        let fitting_lines = (scratch_elements / self.line_elements()).max(1);
        let max_lines = if fitting_lines < LINES_PER_SECTOR {
            fitting_lines
        } else {
            fitting_lines / LINES_PER_SECTOR * LINES_PER_SECTOR
        };
        let batches = self.lines.count.div_ceil(max_lines);
        let even_share = self.lines.count.div_ceil(batches);
        let batch_lines = even_share.next_multiple_of(LINES_PER_SECTOR).min(max_lines).min(self.lines.count);

        // A workgroup takes a piece of only one line.
        match self.cuts(1, MAX_BLOCKS_IN_SCRATCH).into_iter().next() {
            Some(Cut { fft, pieces }) => {
                LinePlacement { fft, memory: LineMemory::Scratch(Some(pieces)), batch_lines }
            }
            None => {
                LinePlacement { fft: self.uncut_fft.clone(), memory: LineMemory::Scratch(None), batch_lines }
            }
        }
    }

    /// The ways to cut this many lines such that the tile holds one piece of each, the simplest first.
    fn cuts(&self, lines: usize, max_blocks: usize) -> Vec<Cut> {
        let fft = &self.uncut_fft;
        let mut cuts = Vec::new();
        for blocks in MIN_BLOCKS..=max_blocks {
            if fft.is_bluestein() || !is_smooth(blocks) || !fft.cells.is_multiple_of(2 * blocks) {
                continue;
            }
            // The fewest pieces that consist of whole couples, and fit.
            let count = (2..blocks).find(|&count| {
                blocks.is_multiple_of(2 * count)
                    && lines * self.line_elements() <= count * tile_capacity(self.target)
            });
            if let Some(count) = count {
                cuts.push(Cut {
                    fft: fft.with_outermost(blocks, &self.radices),
                    pieces: Pieces { count, blocks },
                });
            }
        }
        cuts.sort_by_key(|Cut { fft, pieces }| {
            // For short code, a rare kernel prefers the smallest outermost radix: one couple to a piece.
            let preferred_max_radix = if self.lines.is_rare { 2 * pieces.count } else { self.tuning.radix };
            (pieces.blocks > preferred_max_radix, fft.stages.len(), pieces.count, pieces.blocks)
        });
        cuts
    }
}
