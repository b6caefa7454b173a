//! Tests the routines of every instruction set that this processor has, in both precisions.

use std::f64::consts::TAU;

use super::{Dispatch, RADICES};
use crate::device::line::{Direction, Stage};
use crate::testing::random_values;

fn butterflies_match_direct_sums<T: Dispatch>(tolerance: f64) {
    for routines in T::supported_routines() {
        let width = routines.tile_width();
        let lanes = width / 2;
        for radix in RADICES {
            let values = random_values(radix as u64, radix * width);
            let mut tile: Vec<T> = values.iter().copied().map(T::from_f64).collect();
            let no_rotations = vec![[T::ONE, T::ZERO]; radix - 1];
            routines.stage(&mut tile, Stage { radix, span: 1 }, &no_rotations, Direction::Forward);

            for (frequency, element) in tile.chunks(width).enumerate() {
                for lane in 0..lanes {
                    let (mut real, mut imaginary) = (0.0, 0.0);
                    for (position, input) in values.chunks(width).enumerate() {
                        let (sin, cos) =
                            (-TAU * (position * frequency % radix) as f64 / radix as f64).sin_cos();
                        real += input[lane] * cos - input[lanes + lane] * sin;
                        imaginary += input[lane] * sin + input[lanes + lane] * cos;
                    }
                    let error = (element[lane].into() - real).hypot(element[lanes + lane].into() - imaginary);
                    assert!(error < tolerance, "{}, radix {radix}: off by {error:e}", routines.name());
                }
            }
        }
    }
}

#[test]
fn every_butterfly_matches_direct_sums() {
    butterflies_match_direct_sums::<f32>(1e-5);
    butterflies_match_direct_sums::<f64>(2e-14);
}

fn squares_are_transposed<T: Dispatch>() {
    for routines in T::supported_routines() {
        let width = routines.tile_width();
        let square: Vec<T> = (0..width * width).map(|index| T::from_f64(index as f64)).collect();
        let mut transposed = vec![T::ZERO; square.len()];
        routines.transpose(&square, width, &mut transposed, width);
        for (index, &value) in transposed.iter().enumerate() {
            assert!(value == square[index % width * width + index / width], "{}", routines.name());
        }
    }
}

#[test]
fn every_instruction_set_transposes_a_square() {
    squares_are_transposed::<f32>();
    squares_are_transposed::<f64>();
}

/// The names of the routines that round a product and a sum only once.
///
/// With a = 1 + `epsilon`, the product a·a is not exact. The real part of (a + ai)² is a·a − a·a. It is zero
/// if both products are rounded, and the rounding error of one of them if the other is fused.
fn fusing_routines<T: Dispatch>(epsilon: T) -> Vec<&'static str> {
    let a = T::ONE + epsilon;
    let mut names = Vec::new();
    for routines in T::supported_routines() {
        let mut element = vec![a; routines.tile_width()];
        routines.multiply(&mut element, &[[a, a]], Direction::Forward);
        if element[0].abs() == epsilon * epsilon {
            names.push(routines.name());
        }
    }
    names
}

#[test]
fn all_but_the_portable_routines_fuse_their_multiply_adds() {
    const PORTABLE_ROUTINES: usize = 2;
    let mut expected: Vec<_> = f32::supported_routines().iter().map(|routines| routines.name()).collect();
    expected.truncate(expected.len() - PORTABLE_ROUTINES);
    if cfg!(target_arch = "aarch64") {
        assert_eq!(expected, ["NEON"]);
    }
    assert_eq!(fusing_routines(f32::EPSILON), expected);
    assert_eq!(fusing_routines(f64::EPSILON), expected);
}
