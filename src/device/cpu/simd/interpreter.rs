//! Runs instructions one after another, each over a whole batch of values.
//!
//! Decoding an instruction then costs little beside its arithmetic. The loops are plain Rust, which the
//! compiler vectorises for the instruction set of the routine that they are inlined into.

use std::sync::atomic::{Ordering, compiler_fence};

use crate::device::cpu::batch::{Batch, BatchShape};
use crate::device::cpu::instructions::{Arithmetic, Instruction, Operation};
use crate::device::cpu::layout::CHUNK;
use crate::device::cpu::real::Real;
use crate::expr::{Binary, Unary};

/// The way to each chunk of one register.
#[derive(Clone, Copy)]
struct Chunks<T> {
    start: *mut T,
    row_pitch: usize,
    chunk_pitch: usize,
}

impl<T> Chunks<T> {
    #[inline(always)]
    fn of_register(batch: &Batch<T>, register: usize) -> Self {
        let span = batch.shape.span(batch.arrangements[register]);
        // A span with shorter rows than the batch has one chunk for all of a row.
        let chunk_pitch = if span.length == batch.shape.length { CHUNK } else { 0 };
        Self { start: batch.addresses[register], row_pitch: span.pitch, chunk_pitch }
    }

    #[inline(always)]
    fn at(&self, row: usize, chunk: usize) -> *mut [T; CHUNK] {
        self.start.wrapping_add(row * self.row_pitch + chunk * self.chunk_pitch).cast()
    }
}

/// Sets each value of `target` to a function of the three operands' values. The target may be an operand.
///
/// # Safety
/// In a batch of this shape, each chunk of the operands must be readable, and each of the target writable.
#[inline(always)]
unsafe fn map_chunks<T: Real>(
    target: Chunks<T>,
    [a, b, c]: [Chunks<T>; 3],
    shape: BatchShape,
    function: impl Fn(T, T, T) -> T,
) {
    for row in 0..shape.rows {
        for chunk in 0..shape.length / CHUNK {
            // SAFETY: the caller promises that this chunk of each operand is readable.
            let read = |operand: Chunks<T>| unsafe { operand.at(row, chunk).read() };
            let mut values = read(a);
            let b = read(b);
            let c = read(c);
            for lane in 0..CHUNK {
                values[lane] = function(values[lane], b[lane], c[lane]);
            }
            // SAFETY: the caller promises that this chunk of the target is writable.
            unsafe { target.at(row, chunk).write(values) };

            // The fence keeps the compiler from vectorising across chunks with shuffles, instead of within
            // each.
            compiler_fence(Ordering::SeqCst);
        }
    }
}

/// # Safety
/// See `Routines::interpret`.
#[inline(always)]
pub unsafe fn interpret<T: Real>(instructions: &[Instruction], batch: &Batch<T>) {
    for instruction in instructions {
        let chunks_of = |register| Chunks::of_register(batch, register);
        let target = chunks_of(instruction.target);
        let [a, b, c] = instruction.operands;
        let operands = [chunks_of(a), chunks_of(b), chunks_of(c)];

        // Each use of these macros expands to a loop of its own, with the arithmetic inlined.
        macro_rules! map {
            (|$a:pat_param, $b:pat_param, $c:pat_param| $value:expr) => {
                // SAFETY: the caller promises that the operands are readable and the target is writable.
                unsafe {
                    map_chunks(
                        target,
                        operands,
                        batch.shape,
                        #[inline(always)]
                        |$a: T, $b: T, $c: T| $value,
                    )
                }
            };
        }
        macro_rules! chain {
            (|$a:ident, $b:ident| $first:expr, $second:expr) => {
                match $second {
                    Arithmetic::Add => map!(|$a, $b, c| $first + c),
                    Arithmetic::Sub => map!(|$a, $b, c| $first - c),
                    Arithmetic::ReverseSub => map!(|$a, $b, c| c - $first),
                    Arithmetic::Mul => map!(|$a, $b, c| $first * c),
                }
            };
        }
        let one_if = |condition: bool| if condition { T::ONE } else { T::ZERO };

        match instruction.operation {
            Operation::Chain { first: Arithmetic::Add, second } => chain!(|a, b| a + b, second),
            Operation::Chain { first: Arithmetic::Sub, second } => chain!(|a, b| a - b, second),
            Operation::Chain { first: Arithmetic::ReverseSub, second } => chain!(|a, b| b - a, second),
            Operation::Chain { first: Arithmetic::Mul, second } => chain!(|a, b| a * b, second),
            Operation::Copy => map!(|a, _, _| a),
            Operation::Select => map!(|condition, a, b| if condition != T::ZERO { a } else { b }),
            Operation::Unary(Unary::Neg) => map!(|a, _, _| -a),
            Operation::Unary(Unary::Abs) => map!(|a, _, _| a.abs()),
            Operation::Unary(Unary::Sqrt) => map!(|a, _, _| a.sqrt()),
            Operation::Unary(Unary::Exp) => map!(|a, _, _| a.exp()),
            Operation::Unary(Unary::Log) => map!(|a, _, _| a.log()),
            Operation::Unary(Unary::Phi1) => map!(|a, _, _| a.phi1()),
            Operation::Unary(Unary::Phi2) => map!(|a, _, _| a.phi2()),
            Operation::Unary(Unary::Piecewise(function))
                if let Some(evaluate) = function.without_search() =>
            {
                map!(|a, _, _| T::from_f64(evaluate(a.into())))
            }
            Operation::Unary(function) => map!(|a, _, _| a.apply_in_f64(function)),
            Operation::Binary(Binary::Add) => map!(|a, b, _| a + b),
            Operation::Binary(Binary::Sub) => map!(|a, b, _| a - b),
            Operation::Binary(Binary::Mul) => map!(|a, b, _| a * b),
            Operation::Binary(Binary::Div) => map!(|a, b, _| a / b),
            Operation::Binary(Binary::Min) => map!(|a, b, _| if b < a { b } else { a }),
            Operation::Binary(Binary::Max) => map!(|a, b, _| if b > a { b } else { a }),
            Operation::Binary(Binary::Less) => map!(|a, b, _| one_if(a < b)),
            Operation::Binary(Binary::LessOrEqual) => map!(|a, b, _| one_if(a <= b)),
            Operation::Binary(Binary::Equal) => map!(|a, b, _| one_if(a == b)),
            Operation::Binary(function) => map!(|a, b, _| T::from_f64(function.evaluate(a.into(), b.into()))),
        }
    }
}
