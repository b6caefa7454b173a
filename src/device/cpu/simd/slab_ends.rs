//! Solves for the last cells of all slabs, which is the middle step of a banded solve on ranks.
//!
//! A *slab* is the layers that one rank holds. Along a line across them, each cell obeys r·u + Σ c·(u − uₙ) = s, with the
//! *reaction* r, the *source* s, and a *conductance* c to each neighbour n. A *channel* is one unknown's set of lines.
//!
//! Each slab has reported what its elimination has left of each line. Its last cell then has the last cell of
//! the slab before as its left neighbour, so those cells make a banded system of their own, with one cell for each
//! slab. It is solved as any line is. Each lane holds one of the systems of a block: see `SlabStage`.

use super::elimination::{Arithmetic, Conductance, Front, Number};
use crate::device::cpu::real::Real;
use crate::device::kernel::{BLOCK_LINES, Quadratic, SlabStage};

/// Some blocks of systems of one channel. The reals are bytes here, as they are in messages.
pub struct SlabBlocks<'a> {
    /// What `SlabStage::Eliminate` has reported, for each slab.
    pub reports: Vec<&'a [u8]>,
    /// What `SlabStage::Substitute` will take, for each slab.
    pub ends: Vec<&'a mut [u8]>,
    pub quadratic: Option<Quadratic<f64>>,
}

impl<T: Real, const FOURTH_ORDER: bool> Arithmetic<T, BLOCK_LINES, FOURTH_ORDER> {
    const PART_BYTES: usize = BLOCK_LINES * size_of::<T>();
    const NUMBER_BYTES: usize = Self::PARTS * Self::PART_BYTES;

    #[inline(always)]
    fn read_number(bytes: &[u8], index: usize) -> Number<T, BLOCK_LINES> {
        let mut number = Self::ZERO;
        bytemuck::cast_slice_mut(&mut number[..Self::PARTS])
            .copy_from_slice(&bytes[index * Self::NUMBER_BYTES..][..Self::NUMBER_BYTES]);
        number
    }

    #[inline(always)]
    fn write_number(bytes: &mut [u8], index: usize, number: Number<T, BLOCK_LINES>) {
        bytes[index * Self::NUMBER_BYTES..][..Self::NUMBER_BYTES]
            .copy_from_slice(bytemuck::cast_slice(&number[..Self::PARTS]));
    }

    #[inline(always)]
    fn read_report(bytes: &[u8], block: usize) -> Front<T, BLOCK_LINES> {
        let first = block * SlabStage::Eliminate.numbers();
        Front {
            reaction: Self::read_number(bytes, first),
            source: Self::read_number(bytes, first + 1),
            left_conductance: Self::read_number(bytes, first + 2),
            left_reaction: Self::read_number(bytes, first + 3),
            left_source: Self::read_number(bytes, first + 4),
        }
    }

    #[inline(always)]
    fn solve_blocks(self, SlabBlocks { reports, mut ends, .. }: SlabBlocks) {
        let slabs = reports.len();
        let blocks = reports[0].len() / (SlabStage::Eliminate.numbers() * Self::NUMBER_BYTES);
        let mut eliminated = Vec::with_capacity(slabs);
        for block in 0..blocks {
            // The left neighbour of the first slab is the last cell of all. Between walls, the conductance to
            // it is zero.
            let mut front = Self::read_report(reports[0], block);
            for report in &reports[1..] {
                let next = Self::read_report(report, block);
                self.enter_cell(&mut front, next.left_reaction, next.left_source);
                let has_left = true;
                eliminated.push(self.eliminate(
                    &mut front,
                    Conductance::Number(next.left_conductance),
                    has_left,
                ));
                self.enter_cell(&mut front, next.reaction, next.source);
            }

            let at_last = self.solve_last_cell(&front);
            let first = block * SlabStage::Substitute.numbers();
            // A slab takes two values: that in the last cell of the slab before it, and that in its own last cell.
            let mut solution = at_last;
            for slab in (0..slabs).rev() {
                Self::write_number(ends[(slab + 1) % slabs], first, solution);
                Self::write_number(ends[slab], first + 1, solution);
                if let Some(cell) = eliminated.pop() {
                    solution = self.substitute(&cell, solution, Some(at_last));
                }
            }
        }
    }
}

#[inline(always)]
pub fn solve_slab_ends<T: Real>(blocks: SlabBlocks) {
    match blocks.quadratic {
        Some(quadratic) => {
            let Quadratic { sum, product, .. } = quadratic.map(|&value| T::from_f64(value));
            Arithmetic::<T, BLOCK_LINES, true> { sum, product }.solve_blocks(blocks);
        }
        None => Arithmetic::<T, BLOCK_LINES, false> { sum: T::ZERO, product: T::ZERO }.solve_blocks(blocks),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A ring of three cells with the conductances 3, 1 and 2 to their left, and the reaction 1 in each. For
    /// u = (1, 2, 4), the first cell's source is 3·(1 − 4) + 1·(1 − 2) + 1 = −9, and likewise for the others.
    #[test]
    fn a_ring_of_three_cells_is_solved() {
        let reports = [[1.0, -9.0, 3.0, 0.0, 0.0], [1.0, -1.0, 1.0, 0.0, 0.0], [1.0, 17.0, 2.0, 0.0, 0.0]];
        let reports = reports.map(|report| report.map(|number: f64| [number; BLOCK_LINES]));
        let mut ends = [[[0.0f64; BLOCK_LINES]; 2]; 3];
        solve_slab_ends::<f64>(SlabBlocks {
            reports: reports.iter().map(bytemuck::bytes_of).collect(),
            ends: ends.iter_mut().map(bytemuck::bytes_of_mut).collect(),
            quadratic: None,
        });
        for (found, expected) in ends.as_flattened().iter().zip([4.0, 1.0, 1.0, 2.0, 2.0, 4.0]) {
            assert!(found.iter().all(|lane| (lane - expected).abs() < 1e-14), "{found:?}, not {expected}");
        }
    }
}
