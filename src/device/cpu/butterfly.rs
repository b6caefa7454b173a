//! Small DFTs on vectors of complex numbers, one line to a lane.
//!
//! Everything here is inlined into a routine that enables the vector's instructions, which is all
//! that its unsafety asks for, besides valid pointers.
#![allow(unsafe_op_in_unsafe_fn)]

use super::real::Real;
use super::vector::{Vector, unroll};

#[derive(Clone, Copy)]
pub struct Lanes<V> {
    pub re: V,
    pub im: V,
}

impl<V: Vector> Lanes<V> {
    #[inline(always)]
    pub unsafe fn zero() -> Self {
        Self { re: V::splat(Real::ZERO), im: V::splat(Real::ZERO) }
    }
    #[inline(always)]
    pub unsafe fn load(from: *const V::Real) -> Self {
        Self { re: V::load(from), im: V::load(from.add(V::LANES)) }
    }
    #[inline(always)]
    pub unsafe fn store(self, to: *mut V::Real) {
        self.re.store(to);
        self.im.store(to.add(V::LANES));
    }
    /// Swapping the parts before and after turns a forward transform into an inverse one.
    #[inline(always)]
    pub fn swapped_if(self, swap: bool) -> Self {
        if swap { Self { re: self.im, im: self.re } } else { self }
    }
    #[inline(always)]
    pub unsafe fn add(self, other: Self) -> Self {
        Self { re: self.re.add(other.re), im: self.im.add(other.im) }
    }
    #[inline(always)]
    pub unsafe fn sub(self, other: Self) -> Self {
        Self { re: self.re.sub(other.re), im: self.im.sub(other.im) }
    }
    /// `self + i·other`.
    #[inline(always)]
    pub unsafe fn add_i(self, other: Self) -> Self {
        Self { re: self.re.sub(other.im), im: self.im.add(other.re) }
    }
    /// `self − i·other`.
    #[inline(always)]
    pub unsafe fn sub_i(self, other: Self) -> Self {
        Self { re: self.re.add(other.im), im: self.im.sub(other.re) }
    }
    #[inline(always)]
    pub unsafe fn scale(self, factor: V::Real) -> Self {
        Self { re: self.re.mul(V::splat(factor)), im: self.im.mul(V::splat(factor)) }
    }
    #[inline(always)]
    pub unsafe fn scale_add(self, factor: V::Real, term: Self) -> Self {
        Self {
            re: self.re.mul_add(V::splat(factor), term.re),
            im: self.im.mul_add(V::splat(factor), term.im),
        }
    }
    #[inline(always)]
    pub unsafe fn times(self, [re, im]: [V::Real; 2]) -> Self {
        let (re, im) = (V::splat(re), V::splat(im));
        Self { re: self.im.mul_sub_from(im, self.re.mul(re)), im: self.re.mul_add(im, self.im.mul(re)) }
    }
}

/// exp(−2πik/N) for each k, by Taylor's series because `cos` is not `const`.
const fn roots<const N: usize>() -> [[f64; 2]; N] {
    let mut roots = [[0.0; 2]; N];
    let mut k = 0;
    while k < N {
        let turns = if 2 * k > N { k as f64 - N as f64 } else { k as f64 };
        let angle = -std::f64::consts::TAU * turns / N as f64;
        let (mut sum, mut order) = ([1.0, 0.0], 32.0);
        while order > 0.0 {
            sum = [1.0 - sum[1] * angle / order, sum[0] * angle / order];
            order -= 1.0;
        }
        roots[k] = sum;
        k += 1;
    }
    roots
}

/// The forward DFT of a length that is 2, 4 or odd.
#[inline(always)]
unsafe fn basic<V: Vector, const N: usize>(x: [Lanes<V>; N]) -> [Lanes<V>; N] {
    let (mut y, x) = (x, &x[..]);
    let out = &mut y[..];
    if const { N == 2 } {
        (out[0], out[1]) = (x[0].add(x[1]), x[0].sub(x[1]));
    } else if const { N == 4 } {
        let (a, b, c, d) = (x[0].add(x[2]), x[0].sub(x[2]), x[1].add(x[3]), x[1].sub(x[3]));
        (out[0], out[1], out[2], out[3]) = (a.add(c), b.sub_i(d), a.sub(c), b.add_i(d));
    } else {
        unroll!(short k in 0..N / 2 => {
            let (mut even, mut odd) = (x[0], Lanes::zero());
            unroll!(short j in 0..N / 2 => {
                let [cos, sin] = const { roots::<N>() }[(j + 1) * (k + 1) % N];
                even = x[j + 1].add(x[N - 1 - j]).scale_add(Real::of(cos), even);
                odd = x[j + 1].sub(x[N - 1 - j]).scale_add(Real::of(sin), odd);
            });
            out[0] = out[0].add(x[k + 1].add(x[N - 1 - k]));
            (out[k + 1], out[N - 1 - k]) = (even.add_i(odd), even.sub_i(odd));
        });
    }
    y
}

/// The forward DFT of length N = A·B, by one Cooley–Tukey split. With B = 1 it is a basic one.
#[inline(always)]
pub unsafe fn dft<V: Vector, const A: usize, const B: usize, const N: usize>(
    mut x: [Lanes<V>; N],
) -> [Lanes<V>; N] {
    if const { B == 1 } {
        return basic(x);
    }
    let mut columns = [[x[0]; B]; A];
    unroll!(short b in 0..B => {
        let mut row = [x[0]; A];
        unroll!(short a in 0..A => { row[a] = x[B * a + b] });
        row = basic(row);
        unroll!(short k in 0..A => {
            let [cos, sin] = const { roots::<N>() }[b * k];
            columns[k][b] = match 4 * b * k {
                0 => row[k],
                quarter if quarter == N => Lanes::zero().sub_i(row[k]),
                _ => row[k].times([Real::of(cos), Real::of(sin)]),
            };
        });
    });
    unroll!(short k in 0..A => {
        let column = basic(columns[k]);
        unroll!(short b in 0..B => { x[k + A * b] = column[b] });
    });
    x
}
