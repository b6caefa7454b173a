//! One thread's registers for evaluating a kernel's code, a block of values at a time.

use super::code::Code;
use super::instructions::{CHUNK, Totals};
use super::memory::Aligned;
use super::real::Real;
use super::routines::Routines;
use crate::device::kernel::{Lowered, merge};
use crate::expr::Leaf;

/// Long enough to hide the cost of decoding, and short enough that the registers stay in L1.
pub const BLOCK: usize = 256;

pub struct Machine<'a, T: 'static> {
    kernel: &'a Lowered,
    code: &'a Code,
    routines: &'static dyn Routines<T>,
    storage: Aligned<T>,
    /// The values that a register holds.
    length: usize,
    /// Where each register's values are: in `storage`, or for a leaf, perhaps in place in an array.
    blocks: Vec<*mut T>,
    totals: Vec<Totals>,
}

impl<'a, T: Real> Machine<'a, T> {
    pub fn new(
        kernel: &'a Lowered,
        code: &'a Code,
        scalars: &[f64],
        registers: &[f64],
        routines: &'static dyn Routines<T>,
        length: usize,
    ) -> Self {
        let storage = Aligned::<T>::small(code.registers * length);
        let blocks =
            (0..code.registers).map(|register| storage.pointer().wrapping_add(register * length)).collect();
        let mut machine = Self { kernel, code, routines, storage, length, blocks, totals: Vec::new() };
        machine.take_totals();
        for &(register, value) in &code.constants {
            machine.own(register).fill(T::of(value));
        }
        for &(register, leaf) in &code.leaves {
            match leaf {
                Leaf::Scalar(index) => machine.own(register).fill(T::of(scalars[index])),
                Leaf::Register(index) => machine.own(register).fill(T::of(registers[index])),
                _ => {}
            }
        }
        machine
    }

    /// A leaf's own block, for the caller to fill.
    #[inline]
    pub fn own(&mut self, register: usize) -> &mut [T] {
        assert!(register < self.code.registers);
        self.blocks[register] = self.storage.pointer().wrapping_add(register * self.length);
        // SAFETY: the block lies in `storage`, which is borrowed mutably.
        unsafe { std::slice::from_raw_parts_mut(self.blocks[register], self.length) }
    }

    /// Lets a leaf's values be read where they are.
    #[inline]
    pub fn point(&mut self, register: usize, values: *const T) {
        self.blocks[register] = values.cast_mut();
    }

    /// # Safety
    /// Each leaf that was pointed elsewhere must be readable for `count` values, rounded up to a chunk.
    #[inline]
    pub unsafe fn run(&mut self, count: usize) {
        assert!(count <= self.length);
        unsafe { self.routines.execute(&self.code.instructions, &self.blocks, count.div_ceil(CHUNK)) }
    }

    /// # Safety
    /// As for `run`, and `to` must be writable for `count` values.
    #[inline]
    pub unsafe fn copy_result(&self, index: usize, to: *mut T, count: usize) {
        unsafe { to.copy_from(self.blocks[self.code.results[index]], count) }
    }

    /// # Safety
    /// `count` must not exceed that of the last run.
    #[inline]
    pub unsafe fn result(&self, index: usize, count: usize) -> &[T] {
        unsafe { std::slice::from_raw_parts(self.blocks[self.code.results[index]], count) }
    }

    /// Adds the results in `range` to the kernel's sums and maxima.
    ///
    /// # Safety
    /// The range must lie within the last run.
    #[inline]
    pub unsafe fn accumulate(&mut self, range: std::ops::Range<usize>) {
        let reduced = &self.code.results[self.code.results.len() - self.totals.len()..];
        for (index, (total, &register)) in self.totals.iter_mut().zip(reduced).enumerate() {
            let values =
                unsafe { std::slice::from_raw_parts(self.blocks[register].add(range.start), range.len()) };
            self.routines.reduce(values, index < self.kernel.sums, total);
        }
    }

    pub fn take_totals(&mut self) -> Vec<f64> {
        let is_sum = |index| index < self.kernel.sums;
        let neutral =
            (0..self.kernel.reductions()).map(|index| [merge(is_sum(index), std::iter::empty()); CHUNK]);
        let taken = std::mem::replace(&mut self.totals, neutral.collect()).into_iter().enumerate();
        taken.map(|(index, lanes)| merge(is_sum(index), lanes.into_iter())).collect()
    }
}
