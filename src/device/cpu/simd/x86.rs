//! The vectors of AVX-512, and of AVX2 with fused multiply-adds.

use std::arch::x86_64::*;

use super::vector::{Vector, define_vector};

define_vector! {
    F32x16(__m512): [f32; 16],
    splat: _mm512_set1_ps, load: _mm512_loadu_ps, store: _mm512_storeu_ps,
    add: _mm512_add_ps, sub: _mm512_sub_ps, mul: _mm512_mul_ps,
    mul_add: _mm512_fmadd_ps, neg_mul_add: _mm512_fnmadd_ps,
    interleave: |a, b| {
        let lower = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
        let upper = _mm512_add_epi32(lower, _mm512_set1_epi32(8));
        [_mm512_permutex2var_ps(a, lower, b), _mm512_permutex2var_ps(a, upper, b)]
    }
}

define_vector! {
    F64x8(__m512d): [f64; 8],
    splat: _mm512_set1_pd, load: _mm512_loadu_pd, store: _mm512_storeu_pd,
    add: _mm512_add_pd, sub: _mm512_sub_pd, mul: _mm512_mul_pd,
    mul_add: _mm512_fmadd_pd, neg_mul_add: _mm512_fnmadd_pd,
    interleave: |a, b| {
        let lower = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
        let upper = _mm512_add_epi64(lower, _mm512_set1_epi64(4));
        [_mm512_permutex2var_pd(a, lower, b), _mm512_permutex2var_pd(a, upper, b)]
    }
}

// AVX2 unpacks within each half of a vector, so a second instruction sorts the halves.
define_vector! {
    F32x8(__m256): [f32; 8],
    splat: _mm256_set1_ps, load: _mm256_loadu_ps, store: _mm256_storeu_ps,
    add: _mm256_add_ps, sub: _mm256_sub_ps, mul: _mm256_mul_ps,
    mul_add: _mm256_fmadd_ps, neg_mul_add: _mm256_fnmadd_ps,
    interleave: |a, b| {
        let low = _mm256_unpacklo_ps(a, b);
        let high = _mm256_unpackhi_ps(a, b);
        [_mm256_permute2f128_ps::<0x20>(low, high), _mm256_permute2f128_ps::<0x31>(low, high)]
    }
}

define_vector! {
    F64x4(__m256d): [f64; 4],
    splat: _mm256_set1_pd, load: _mm256_loadu_pd, store: _mm256_storeu_pd,
    add: _mm256_add_pd, sub: _mm256_sub_pd, mul: _mm256_mul_pd,
    mul_add: _mm256_fmadd_pd, neg_mul_add: _mm256_fnmadd_pd,
    interleave: |a, b| {
        let low = _mm256_unpacklo_pd(a, b);
        let high = _mm256_unpackhi_pd(a, b);
        [_mm256_permute2f128_pd::<0x20>(low, high), _mm256_permute2f128_pd::<0x31>(low, high)]
    }
}
