//! A piecewise cubic function of one argument, which devices evaluate by looking up its piece.
//!
//! With the *knots* x₀ < x₁ < …, piece i + 1 reaches from xᵢ to xᵢ₊₁. Piece 0 lies before the first knot, and the
//! last piece after the last knot. In each piece,
//!
//! ```text
//! f(x) = c₀ + c₁·s + c₂·s² + c₃·s³        s = (x − start)/width
//! ```
//!
//! The cost of a lookup hardly depends on the number of knots. Their span is cut into as many equal *buckets* as
//! there are intervals, and each bucket lists the first and the last piece that it meets. A bisection between
//! those two finds the piece. `shaders/piecewise.wgsl` does the same on a GPU.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{LazyLock, Mutex, OnceLock, PoisonError};

use super::{Expr, Interval, Unary, hull, nearest_power_of_two};

/// Arguments are clamped to this, so that a constant piece stays constant at an infinite argument.
const LARGEST_ARGUMENT: f64 = 1e30;
/// A bucket also lists the pieces within this distance, since f32 may put an argument into the wrong bucket.
const BUCKET_MARGIN: f64 = 1e-6;
/// Knots count as evenly spaced if each is within this share of the spacing from its ideal place.
const EVEN_TOLERANCE: f64 = 1e-6;
/// The range of so many consecutive pieces is stored, so that bounds over long intervals are quick.
const PIECES_PER_BLOCK: usize = 256;

/// One piece, in the symbols of the module's formula.
#[derive(Debug, Clone, Copy)]
pub struct Piece {
    pub start: f64,
    pub inverse_width: f64,
    pub coefficients: [f64; 4],
}

impl Piece {
    #[inline(always)]
    fn at(&self, x: f64) -> f64 {
        let s = (x - self.start) * self.inverse_width;
        let [c0, c1, c2, c3] = self.coefficients;
        c0 + s * (c1 + s * (c2 + s * c3))
    }

    fn derivative(&self) -> Self {
        let [_, c1, c2, c3] = self.coefficients;
        Self { coefficients: [c1, 2.0 * c2, 3.0 * c3, 0.0].map(|c| c * self.inverse_width), ..*self }
    }

    /// The lowest and the highest value between two arguments. They lie at the ends, or where f′ is zero.
    fn range(&self, [low, high]: Interval) -> Interval {
        let [_, c1, c2, c3] = self.coefficients;
        // This form of the roots of f′ also holds if c₃ is zero. A root that does not exist is not finite.
        let q = -(c2 + c2.signum() * (c2 * c2 - 3.0 * c3 * c1).sqrt());
        let stationary = [q / (3.0 * c3), c1 / q].map(|s| self.start + s / self.inverse_width);
        let inside = stationary.into_iter().filter(|x| (low..high).contains(x));
        hull(inside.chain([low, high]).map(|x| self.at(x)))
    }
}

struct Contents {
    pieces: Vec<Piece>,
    /// The first and the last piece that each bucket meets.
    buckets: Vec<[usize; 2]>,
    buckets_per_length: f64,
    has_even_knots: bool,
    /// The range of each block of `PIECES_PER_BLOCK` pieces, counted from piece 1.
    block_ranges: Vec<Interval>,
    fingerprint: u64,
    derivative: OnceLock<ScaledPiecewise>,
}

/// A handle to a piecewise cubic whose knots and values are of about unit size, so that f32 can hold them.
///
/// An operation of an expression must be `Copy`. So each distinct function is stored once, for the life of the
/// process.
#[derive(Clone, Copy)]
pub struct Piecewise(&'static Contents);

/// The function `scale`·`function`.
#[derive(Debug, Clone, Copy)]
pub struct ScaledPiecewise {
    pub scale: f64,
    pub function: Piecewise,
}

impl ScaledPiecewise {
    /// There must be at least three pieces, and the first two must both start at x₀.
    pub fn new(mut pieces: Vec<Piece>) -> Self {
        let largest = pieces.iter().flat_map(|piece| piece.coefficients).map(f64::abs).fold(0.0, f64::max);
        let scale = nearest_power_of_two(largest);
        for piece in &mut pieces {
            piece.coefficients = piece.coefficients.map(|c| c / scale);
        }
        Self { scale: if largest == 0.0 { 0.0 } else { scale }, function: Piecewise::stored(pieces) }
    }

    pub fn at(self, argument: &Expr) -> Expr {
        self.scale * argument.apply(Unary::Piecewise(self.function))
    }
}

impl Piecewise {
    /// The handle of the function with these pieces, which is stored now if it is new.
    fn stored(pieces: Vec<Piece>) -> Self {
        static STORED: LazyLock<Mutex<HashMap<u64, Piecewise>>> = LazyLock::new(Mutex::default);

        let mut hasher = DefaultHasher::new();
        for piece in &pieces {
            (piece.start.to_bits(), piece.coefficients.map(f64::to_bits)).hash(&mut hasher);
        }
        let fingerprint = hasher.finish();
        let mut stored = STORED.lock().unwrap_or_else(PoisonError::into_inner);
        *stored
            .entry(fingerprint)
            .or_insert_with(|| Self(Box::leak(Box::new(Contents::new(pieces, fingerprint)))))
    }

    pub fn pieces(self) -> &'static [Piece] {
        &self.0.pieces
    }

    pub fn buckets(self) -> &'static [[usize; 2]] {
        &self.0.buckets
    }

    pub fn buckets_per_length(self) -> f64 {
        self.0.buckets_per_length
    }

    pub fn derivative(self) -> ScaledPiecewise {
        *self
            .0
            .derivative
            .get_or_init(|| ScaledPiecewise::new(self.pieces().iter().map(Piece::derivative).collect()))
    }

    fn piece_index(self, x: f64) -> usize {
        let pieces = self.pieces();
        let bucket = ((x - pieces[0].start) * self.buckets_per_length()) as usize;
        let [first, last] = self.buckets()[bucket.min(self.buckets().len() - 1)];
        first + pieces[first + 1..=last].partition_point(|piece| piece.start <= x)
    }

    pub fn evaluate(self, x: f64) -> f64 {
        let x = x.clamp(-LARGEST_ARGUMENT, LARGEST_ARGUMENT);
        self.pieces()[self.piece_index(x)].at(x)
    }

    /// If the knots are evenly spaced, a form of `evaluate` that needs no search and no branch.
    #[inline(always)]
    pub fn without_search(self) -> Option<impl Fn(f64) -> f64 + Copy> {
        /// Adding this to a number from 0 on rounds it to a whole one, which is then in the low bits.
        const ROUNDER: f64 = (1u64 << 52) as f64;

        let pieces = self.pieces();
        let last = pieces.len().checked_sub(1)?;
        let first_knot = pieces[0].start;
        let pieces_per_length = self.buckets_per_length();
        self.0.has_even_knots.then_some(
            #[inline(always)]
            move |x: f64| {
                let x = x.clamp(-LARGEST_ARGUMENT, LARGEST_ARGUMENT);
                let position = ((x - first_knot) * pieces_per_length + 1.0).floor().clamp(0.0, last as f64);
                let index = (position + ROUNDER).to_bits() as u32 as usize;
                pieces[index.min(last)].at(x)
            },
        )
    }

    /// The lowest and the highest value over an interval of the argument.
    pub fn range(self, arguments: Interval) -> Interval {
        let [low, high] = arguments.map(|x| x.clamp(-LARGEST_ARGUMENT, LARGEST_ARGUMENT));
        let [first, last] = [low, high].map(|x| self.piece_index(x));
        let pieces = self.pieces();

        let mut ranges = Vec::new();
        let mut index = first;
        while index <= last {
            if index > first && index % PIECES_PER_BLOCK == 1 && index + PIECES_PER_BLOCK <= last {
                ranges.push(self.0.block_ranges[index / PIECES_PER_BLOCK]);
                index += PIECES_PER_BLOCK;
            } else {
                let from = if index == first { low } else { pieces[index].start };
                let to = if index == last { high } else { pieces[index + 1].start };
                ranges.push(pieces[index].range([from, to]));
                index += 1;
            }
        }
        hull(ranges.into_iter().flatten())
    }

    /// A bound on how far the function strays from its chord over an interval of the argument.
    pub fn distance_from_chord(self, [low, high]: Interval) -> f64 {
        let slope = self.derivative();
        let [least_slope, largest_slope] = slope.function.range([low, high]);
        0.25 * slope.scale * (largest_slope - least_slope) * (high - low)
    }
}

impl Contents {
    fn new(pieces: Vec<Piece>, fingerprint: u64) -> Self {
        let knots: Vec<f64> = pieces[1..].iter().map(|piece| piece.start).collect();
        let intervals = knots.len() - 1;
        let spacing = (knots[intervals] - knots[0]) / intervals as f64;
        let even_knot = |index: usize| knots[0] + index as f64 * spacing;

        let piece_at = |x: f64| knots.partition_point(|&knot| knot <= x);
        let bucket =
            |i: usize| [even_knot(i) - BUCKET_MARGIN, even_knot(i + 1) + BUCKET_MARGIN].map(piece_at);
        let ranges: Vec<Interval> =
            (0..intervals).map(|i| pieces[i + 1].range([knots[i], knots[i + 1]])).collect();
        Self {
            buckets: (0..intervals).map(bucket).collect(),
            buckets_per_length: 1.0 / spacing,
            has_even_knots: (0..intervals)
                .all(|i| (knots[i] - even_knot(i)).abs() <= EVEN_TOLERANCE * spacing),
            block_ranges: ranges.chunks(PIECES_PER_BLOCK).map(|block| hull(block.concat())).collect(),
            pieces,
            fingerprint,
            derivative: OnceLock::new(),
        }
    }
}

impl PartialEq for Piecewise {
    fn eq(&self, other: &Self) -> bool {
        self.0.fingerprint == other.0.fingerprint
    }
}

impl Eq for Piecewise {}

impl Hash for Piecewise {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.fingerprint.hash(state);
    }
}

impl std::fmt::Debug for Piecewise {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:x}", self.0.fingerprint)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{proptest_config, random_values};

    /// Random cubics, which need not join, between knots that crowd near zero if `exponent` is above 1.
    fn random_function(seed: u64, knots: usize, exponent: i32) -> Piecewise {
        let knot = |i: usize| (i as f64 / (knots - 1) as f64).powi(exponent);
        let coefficients = random_values(seed, 4 * (knots + 1));
        let piece = |(i, coefficients): (usize, &[f64; 4])| Piece {
            start: knot(i.saturating_sub(1)),
            inverse_width: 1.0 / (knot(i + 1) - knot(i)),
            coefficients: *coefficients,
        };
        Piecewise::stored(coefficients.as_chunks().0.iter().enumerate().map(piece).collect())
    }

    proptest! {
        #![proptest_config(proptest_config(100))]

        #[test]
        fn lookups_agree_with_a_plain_search(seed in 0..99u64, knots in 2..900usize, exponent in 1..5, x in -0.1..1.1) {
            let function = random_function(seed, knots, exponent);
            let expected = function.pieces().iter().rfind(|piece| piece.start <= x).unwrap_or(&function.pieces()[0]).at(x);
            prop_assert_eq!(function.evaluate(x), expected);
            prop_assert_eq!(function.without_search().map(|evaluate| evaluate(x)), (exponent == 1 || knots == 2).then_some(expected));
        }

        #[test]
        fn a_range_holds_all_values_and_little_more(seed in 0..99u64, knots in 2..900usize, start in 0.0..0.5, length in 0.0..0.5) {
            let function = random_function(seed, knots, 1);
            let [low, high] = function.range([start, start + length]);
            let samples = (0..=20_000).map(|i| function.evaluate(start + length * f64::from(i) / 2e4));
            let [least, largest] = hull(samples);
            prop_assert!((least - 0.2..=least + 1e-12).contains(&low) && (largest - 1e-12..=largest + 0.2).contains(&high));
        }
    }
}
