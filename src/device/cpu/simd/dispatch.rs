//! The trait of the inner loops, and the choice among its implementations at run time.
//!
//! Each implementation is a set of thin functions that enable one instruction set. The generic loops are
//! inlined into them, and so are compiled with those instructions.

use super::elimination::{self, BandedTiles};
use super::interpreter;
#[cfg(target_arch = "aarch64")]
use super::neon;
use super::reduction::{self, PartialTotal};
use super::rows;
use super::slab_ends::{self, SlabBlocks};
use super::tiles::{self, ScaledPair};
use super::vector::Vector;
#[cfg(target_arch = "x86_64")]
use super::x86;
use crate::device::cpu::batch::Batch;
use crate::device::cpu::instructions::Instruction;
use crate::device::cpu::layout::RowSpan;
use crate::device::cpu::real::Real;
use crate::device::line::{Direction, Stage};

/// The radices for which [`Routines::stage`] has a butterfly.
pub const RADICES: [usize; 8] = [2, 3, 4, 5, 7, 8, 10, 16];

/// The inner loops for one instruction set. `cpu::fft` defines tiles and their elements. Pitches count reals.
pub trait Routines<T>: Sync {
    /// The name of the instruction set, for the user.
    fn name(&self) -> &'static str;

    /// The number of lines in a tile, and so of reals in an element: twice the lanes of a vector.
    fn tile_width(&self) -> usize;

    /// Runs one stage of the FFT in place. `twiddles` holds `radix − 1` factors for each offset in the span.
    fn stage(&self, tile: &mut [T], stage: Stage, twiddles: &[[T; 2]], direction: Direction);

    /// Multiplies each element by its complex factor, which is conjugated for the inverse direction. Elements
    /// past the last factor stay as they are.
    fn multiply(&self, tile: &mut [T], factors: &[[T; 2]], direction: Direction);

    /// Turns each pair of frequencies in a tile into two consecutive elements of real modes.
    fn split_pairs(&self, tile: &[T], pairs: &[ScaledPair<T>], modes: &mut [T]);

    /// Turns each two consecutive elements of real modes into a pair of frequencies in a tile.
    fn join_pairs(&self, modes: &[T], pairs: &[ScaledPair<T>], tile: &mut [T]);

    /// Transposes a square of `tile_width` values a side, whose rows lie the given pitches apart.
    fn transpose(&self, from: &[T], from_pitch: usize, to: &mut [T], to_pitch: usize);

    /// Copies `count` elements that lie the given pitches apart. A `from_pitch` of zero repeats one element.
    fn copy_elements(&self, from: &[T], from_pitch: usize, to: &mut [T], to_pitch: usize, count: usize);

    /// Solves one banded system along each line of a tile.
    fn solve_banded(&self, tiles: BandedTiles<T>);

    /// Solves for the last cells of all slabs, in a banded solve on ranks.
    fn solve_slab_ends(&self, blocks: SlabBlocks);

    /// Copies the rows that `span` describes in `from`, which must be whole chunks, to rows of another pitch.
    fn copy_rows(&self, from: &[T], span: RowSpan, to: &mut [T], to_pitch: usize);

    /// Runs instructions on a batch.
    ///
    /// # Safety
    /// The batch must be valid for the instructions.
    unsafe fn interpret(&self, instructions: &[Instruction], batch: &Batch<T>);

    /// Takes at most one batch of values into a sum or a maximum: the first `count` of some whole chunks.
    fn accumulate(&self, values: &[T], count: usize, total: &mut PartialTotal);
}

/// Defines a unit type that implements `Routines` with one vector type.
///
/// Its methods are safe to call, so a value of the type may be handed out only on a processor that has the
/// named features.
macro_rules! define_routines {
    ($name:ident, $label:literal, $real:ty, $vector:ty $(, $features:literal)?) => {
        struct $name;

        impl $name {
            /// Each radix has a function of its own, which is never inlined into the choice among them.
            ///
            /// # Safety
            /// The processor must have the features.
            #[inline(never)]
            $(#[target_feature(enable = $features)])?
            unsafe fn stage_of_radix<const A: usize, const B: usize, const N: usize>(
                tile: &mut [$real], span: usize, twiddles: &[[$real; 2]], direction: Direction,
            ) {
                // SAFETY: the features include the instructions of the vector type.
                unsafe {
                    match direction {
                        Direction::Forward => tiles::stage::<$vector, A, B, N, false>(tile, span, twiddles),
                        Direction::Inverse => tiles::stage::<$vector, A, B, N, true>(tile, span, twiddles),
                    }
                }
            }
        }

        impl Routines<$real> for $name {
            fn name(&self) -> &'static str {
                $label
            }

            fn tile_width(&self) -> usize {
                2 * <$vector>::LANES
            }

            fn stage(&self, tile: &mut [$real], stage: Stage, twiddles: &[[$real; 2]], direction: Direction) {
                let run = match stage.radix {
                    2 => Self::stage_of_radix::<2, 1, 2>,
                    3 => Self::stage_of_radix::<3, 1, 3>,
                    4 => Self::stage_of_radix::<4, 1, 4>,
                    5 => Self::stage_of_radix::<5, 1, 5>,
                    7 => Self::stage_of_radix::<7, 1, 7>,
                    8 => Self::stage_of_radix::<4, 2, 8>,
                    10 => Self::stage_of_radix::<5, 2, 10>,
                    _ => Self::stage_of_radix::<4, 4, 16>,
                };
                // SAFETY: `self` was handed out, so the processor has the features.
                unsafe { run(tile, stage.span, twiddles, direction) }
            }

            forward_method!([$($features)?] tiles::multiply::<$vector> =>
                [] multiply(tile: &mut [$real], factors: &[[$real; 2]], direction: Direction));
            forward_method!([$($features)?] tiles::split_pairs::<$vector> =>
                [] split_pairs(tile: &[$real], pairs: &[ScaledPair<$real>], modes: &mut [$real]));
            forward_method!([$($features)?] tiles::join_pairs::<$vector> =>
                [] join_pairs(modes: &[$real], pairs: &[ScaledPair<$real>], tile: &mut [$real]));
            forward_method!([$($features)?] tiles::transpose::<$vector> =>
                [] transpose(from: &[$real], from_pitch: usize, to: &mut [$real], to_pitch: usize));
            forward_method!([$($features)?] tiles::copy_elements::<$vector> =>
                [] copy_elements(
                    from: &[$real], from_pitch: usize, to: &mut [$real], to_pitch: usize, count: usize
                ));
            forward_method!([$($features)?] elimination::solve_banded::<$real, { 2 * <$vector>::LANES }> =>
                [] solve_banded(tiles: BandedTiles<$real>));
            forward_method!([$($features)?] slab_ends::solve_slab_ends::<$real> =>
                [] solve_slab_ends(blocks: SlabBlocks));
            forward_method!([$($features)?] rows::copy_rows =>
                [] copy_rows(from: &[$real], span: RowSpan, to: &mut [$real], to_pitch: usize));
            forward_method!([$($features)?] interpreter::interpret =>
                [unsafe] interpret(instructions: &[Instruction], batch: &Batch<$real>));
            forward_method!([$($features)?] reduction::accumulate =>
                [] accumulate(values: &[$real], count: usize, total: &mut PartialTotal));
        }
    };
}

/// Defines a method of `Routines` that calls a generic loop, from a function that has the features enabled.
/// The brackets before the method's name hold `unsafe` if the trait declares it so.
macro_rules! forward_method {
    ([$($features:literal)?] $generic_loop:expr =>
     [$($unsafety:tt)?] $method:ident($($argument:ident: $type:ty),*)) => {
        $($unsafety)? fn $method(&self, $($argument: $type),*) {
            $(#[target_feature(enable = $features)])?
            #[allow(unused_unsafe, reason = "some of the loops are safe")]
            unsafe fn with_features($($argument: $type),*) {
                // SAFETY: the loops on tiles ask only for the instructions of the vector type, which the
                // features include. The interpreter's conditions are those of its method, which is itself
                // unsafe.
                unsafe { $generic_loop($($argument),*) }
            }
            // SAFETY: `self` was handed out, so the processor has the features.
            unsafe { with_features($($argument),*) }
        }
    };
}

/// A floating-point type that has routines.
pub trait Dispatch: Real {
    /// The routines that this processor can run, the fastest first. So the widest vectors come first.
    fn supported_routines() -> Vec<&'static dyn Routines<Self>>;
}

macro_rules! implement_dispatch {
    (
        $real:ty, avx512: $avx512:ident, avx2: $avx2:ident, neon: $neon:ident,
        baseline_lanes: $baseline_lanes:literal
    ) => {
        impl Dispatch for $real {
            // The types are defined inside this function, so that nothing else can hand them out.
            fn supported_routines() -> Vec<&'static dyn Routines<$real>> {
                define_routines!(Baseline, "128-bit vectors", $real, [$real; $baseline_lanes]);
                define_routines!(Scalar, "no vectors", $real, [$real; 1]);
                #[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(unused_mut))]
                let mut supported: Vec<&'static dyn Routines<$real>> = vec![&Baseline, &Scalar];

                #[cfg(target_arch = "x86_64")]
                {
                    define_routines!(Avx2, "AVX2", $real, x86::$avx2, "avx2,fma");
                    define_routines!(Avx512, "AVX-512", $real, x86::$avx512, "avx512f");
                    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
                        supported.insert(0, &Avx2);
                    }
                    if is_x86_feature_detected!("avx512f") {
                        supported.insert(0, &Avx512);
                    }
                }
                #[cfg(target_arch = "aarch64")]
                {
                    define_routines!(Neon, "NEON", $real, neon::$neon, "neon");
                    if std::arch::is_aarch64_feature_detected!("neon") {
                        supported.insert(0, &Neon);
                    }
                }
                supported
            }
        }
    };
}

implement_dispatch!(f32, avx512: F32x16, avx2: F32x8, neon: F32x4, baseline_lanes: 4);
implement_dispatch!(f64, avx512: F64x8, avx2: F64x4, neon: F64x2, baseline_lanes: 2);
