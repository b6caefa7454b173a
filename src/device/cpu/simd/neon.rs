//! The vectors of NEON, which 64-bit Arm processors have.
//!
//! The compiler maps plain arrays to the same registers. But it never fuses a product with a sum, since that
//! changes the rounding, and the butterflies and twiddle factors of an FFT consist largely of such pairs.

use std::arch::aarch64::*;

use super::vector::{Vector, define_vector};

/// NEON's fused instructions take the term first, whereas `Vector` takes it last. This defines a function
/// with the order of `Vector`.
macro_rules! with_term_last {
    ($name:ident = $intrinsic:ident: $register:ty) => {
        /// # Safety
        /// The processor must have NEON.
        #[inline(always)]
        unsafe fn $name(value: $register, factor: $register, term: $register) -> $register {
            // SAFETY: the caller promises NEON.
            unsafe { $intrinsic(term, value, factor) }
        }
    };
}

with_term_last!(mul_add_f32 = vfmaq_f32: float32x4_t);
with_term_last!(neg_mul_add_f32 = vfmsq_f32: float32x4_t);
with_term_last!(mul_add_f64 = vfmaq_f64: float64x2_t);
with_term_last!(neg_mul_add_f64 = vfmsq_f64: float64x2_t);

define_vector! {
    F32x4(float32x4_t): [f32; 4],
    splat: vdupq_n_f32, load: vld1q_f32, store: vst1q_f32,
    add: vaddq_f32, sub: vsubq_f32, mul: vmulq_f32,
    mul_add: mul_add_f32, neg_mul_add: neg_mul_add_f32,
    interleave: |a, b| [vzip1q_f32(a, b), vzip2q_f32(a, b)]
}

define_vector! {
    F64x2(float64x2_t): [f64; 2],
    splat: vdupq_n_f64, load: vld1q_f64, store: vst1q_f64,
    add: vaddq_f64, sub: vsubq_f64, mul: vmulq_f64,
    mul_add: mul_add_f64, neg_mul_add: neg_mul_add_f64,
    interleave: |a, b| [vzip1q_f64(a, b), vzip2q_f64(a, b)]
}
