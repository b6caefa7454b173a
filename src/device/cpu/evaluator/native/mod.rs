//! Compiles a segment of elementary instructions to one loop of AVX machine code.
//!
//! The interpreter takes every intermediate value through memory. The compiled loop takes one vector of the
//! batch through all the instructions at a time, and keeps the intermediate values in the processor's `ymm`
//! registers. It does the same operations in the same order, so both give the same bits.
//!
//! `allocation` decides which value is in which `ymm` register, and `assembly` writes the instructions.

mod allocation;
mod assembly;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::allocation::RegisterAllocator;
use self::assembly::LoopAssembler;
use crate::device::cpu::bytecode::Bytecode;

/// The size of a `ymm` register, and so of a spill slot.
pub const VECTOR_BYTES: usize = 32;

/// The signature of a compiled loop. It has the System V calling convention on every operating system.
type CompiledLoop =
    unsafe extern "sysv64" fn(registers: *const *mut u8, batch_bytes: usize, spill_slots: *mut u8);

/// A compiled loop in executable memory.
pub struct MachineCode {
    /// The function that starts in `_buffer`, and is valid for as long as that lives.
    compiled_loop: CompiledLoop,
    _buffer: dynasmrt::ExecutableBuffer,
}

impl MachineCode {
    /// Compiles a range of the bytecode's instructions, for reals of this many bytes. Returns `None` if the
    /// processor lacks AVX, or if the system gives no executable memory.
    pub fn compile(bytecode: &Bytecode, segment: Range<usize>, real_bytes: usize) -> Option<Self> {
        if !is_x86_feature_detected!("avx") {
            return None;
        }
        let mut assembler = LoopAssembler::begin(real_bytes)?;
        let mut allocator = RegisterAllocator::new(bytecode, segment.clone());
        for index in segment {
            allocator.assemble(index, &mut assembler);
        }
        let (buffer, entry) = assembler.finish()?;
        // SAFETY: `LoopAssembler` wrote a function with this signature at `entry`, and the buffer is
        // executable. Its memory is mapped, and so stays in place when the buffer moves.
        let compiled_loop = unsafe { std::mem::transmute::<*const u8, CompiledLoop>(buffer.ptr(entry)) };
        Some(Self { compiled_loop, _buffer: buffer })
    }

    /// Runs the loop on a batch of `count` values. `registers` holds the address of each register's values.
    ///
    /// # Safety
    /// - `T` must have the size for which the loop was compiled, and `count` must be a positive number of
    ///   chunks.
    /// - `registers` must have an entry for each of the bytecode's registers. For `count` values, every
    ///   operand of the instructions must be readable and every target writable.
    /// - `spill_slots` must be writable for one vector for each register, with those of the uniforms filled.
    #[inline]
    pub unsafe fn run<T>(&self, registers: &[*mut T], count: usize, spill_slots: *mut T) {
        // SAFETY: `compile` found AVX, and the loop touches only the memory for which the caller vouches.
        unsafe { (self.compiled_loop)(registers.as_ptr().cast(), count * size_of::<T>(), spill_slots.cast()) }
    }
}
