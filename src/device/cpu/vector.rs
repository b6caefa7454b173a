//! Vector registers of each instruction set, behind one trait.

use super::real::Real;

/// Repeats a block with a constant index, where a loop would leave arrays of vectors in memory.
macro_rules! unroll {
    ($index:ident in 0..$count:expr => $body:block) => {
        unroll!(@each $index, $count, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    (short $index:ident in 0..$count:expr => $body:block) => {
        unroll!(@each $index, $count, $body, 0 1 2 3 4)
    };
    (@each $index:ident, $count:expr, $body:block, $($value:literal)*) => {
        $(if const { $value < $count } {
            let $index: usize = std::convert::identity($value);
            $body
        })*
    };
}
pub(super) use unroll;

/// # Safety
/// Every method needs the processor to have the type's instructions, and pointers to whole vectors.
pub trait Vector: Copy {
    type Real: Real;
    const LANES: usize;

    unsafe fn splat(value: Self::Real) -> Self;
    unsafe fn load(from: *const Self::Real) -> Self;
    unsafe fn store(self, to: *mut Self::Real);
    unsafe fn add(self, other: Self) -> Self;
    unsafe fn sub(self, other: Self) -> Self;
    unsafe fn mul(self, other: Self) -> Self;
    /// `self * factor + term`.
    unsafe fn mul_add(self, factor: Self, term: Self) -> Self;
    /// `term - self * factor`.
    unsafe fn mul_sub_from(self, factor: Self, term: Self) -> Self;
    /// The lanes of both in turn: first those of the lower halves, then those of the upper.
    unsafe fn interleave(self, other: Self) -> [Self; 2];
}

/// Plain arrays, which the compiler maps to the baseline vectors of any processor.
impl<T: Real, const N: usize> Vector for [T; N] {
    type Real = T;
    const LANES: usize = N;

    #[inline(always)]
    unsafe fn splat(value: T) -> Self {
        [value; N]
    }
    #[inline(always)]
    unsafe fn load(from: *const T) -> Self {
        unsafe { from.cast::<Self>().read() }
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut T) {
        unsafe { to.cast::<Self>().write(self) }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        std::array::from_fn(|i| self[i] + other[i])
    }
    #[inline(always)]
    unsafe fn sub(self, other: Self) -> Self {
        std::array::from_fn(|i| self[i] - other[i])
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        std::array::from_fn(|i| self[i] * other[i])
    }
    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, term: Self) -> Self {
        unsafe { self.mul(factor).add(term) }
    }
    #[inline(always)]
    unsafe fn mul_sub_from(self, factor: Self, term: Self) -> Self {
        unsafe { term.sub(self.mul(factor)) }
    }
    #[inline(always)]
    unsafe fn interleave(self, other: Self) -> [Self; 2] {
        [0, N].map(|first| std::array::from_fn(|i| [self, other][(first + i) % 2][(first + i) / 2]))
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::Vector;

    macro_rules! vector {
        ($vector:ty, $real:ty, $lanes:literal, $splat:ident $load:ident $store:ident $add:ident $sub:ident
         $mul:ident $fmadd:ident $fnmadd:ident, |$a:ident, $b:ident| $interleave:expr) => {
            impl Vector for $vector {
                type Real = $real;
                const LANES: usize = $lanes;

                #[inline(always)]
                unsafe fn splat(value: $real) -> Self {
                    unsafe { $splat(value) }
                }
                #[inline(always)]
                unsafe fn load(from: *const $real) -> Self {
                    unsafe { $load(from) }
                }
                #[inline(always)]
                unsafe fn store(self, to: *mut $real) {
                    unsafe { $store(to, self) }
                }
                #[inline(always)]
                unsafe fn add(self, other: Self) -> Self {
                    unsafe { $add(self, other) }
                }
                #[inline(always)]
                unsafe fn sub(self, other: Self) -> Self {
                    unsafe { $sub(self, other) }
                }
                #[inline(always)]
                unsafe fn mul(self, other: Self) -> Self {
                    unsafe { $mul(self, other) }
                }
                #[inline(always)]
                unsafe fn mul_add(self, factor: Self, term: Self) -> Self {
                    unsafe { $fmadd(self, factor, term) }
                }
                #[inline(always)]
                unsafe fn mul_sub_from(self, factor: Self, term: Self) -> Self {
                    unsafe { $fnmadd(self, factor, term) }
                }
                #[inline(always)]
                unsafe fn interleave(self, other: Self) -> [Self; 2] {
                    let ($a, $b) = (self, other);
                    unsafe { $interleave }
                }
            }
        };
    }

    vector!(__m512, f32, 16, _mm512_set1_ps _mm512_loadu_ps _mm512_storeu_ps _mm512_add_ps _mm512_sub_ps
        _mm512_mul_ps _mm512_fmadd_ps _mm512_fnmadd_ps, |a, b| {
        let lower = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
        let upper = _mm512_add_epi32(lower, _mm512_set1_epi32(8));
        [_mm512_permutex2var_ps(a, lower, b), _mm512_permutex2var_ps(a, upper, b)]
    });
    vector!(__m512d, f64, 8, _mm512_set1_pd _mm512_loadu_pd _mm512_storeu_pd _mm512_add_pd _mm512_sub_pd
        _mm512_mul_pd _mm512_fmadd_pd _mm512_fnmadd_pd, |a, b| {
        let lower = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
        let upper = _mm512_add_epi64(lower, _mm512_set1_epi64(4));
        [_mm512_permutex2var_pd(a, lower, b), _mm512_permutex2var_pd(a, upper, b)]
    });
    vector!(__m256, f32, 8, _mm256_set1_ps _mm256_loadu_ps _mm256_storeu_ps _mm256_add_ps _mm256_sub_ps
        _mm256_mul_ps _mm256_fmadd_ps _mm256_fnmadd_ps, |a, b| {
        let (low, high) = (_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
        [_mm256_permute2f128_ps::<0x20>(low, high), _mm256_permute2f128_ps::<0x31>(low, high)]
    });
    vector!(__m256d, f64, 4, _mm256_set1_pd _mm256_loadu_pd _mm256_storeu_pd _mm256_add_pd _mm256_sub_pd
        _mm256_mul_pd _mm256_fmadd_pd _mm256_fnmadd_pd, |a, b| {
        let (low, high) = (_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b));
        [_mm256_permute2f128_pd::<0x20>(low, high), _mm256_permute2f128_pd::<0x31>(low, high)]
    });
}
