//! Finds the facet of a lower convex hull that lies under one composition c̄.
//!
//! Among points with the compositions cₚ and the energies fₚ, that facet solves a linear program for their weights w:
//!
//! ```text
//! minimise Σ wₚfₚ        with Σ wₚcₚ = c̄,   Σ wₚ = 1,   wₚ ≥ 0
//! ```
//!
//! The simplex method does so in any dimension, without building the rest of the hull. It keeps a facet under c̄, and
//! exchanges one corner for the point that lies furthest below the facet's plane.

use nalgebra::{DMatrix, DVector};

const MOST_EXCHANGES: usize = 500;
/// A point must lie this far below a plane to count.
const TOLERANCE: f64 = 1e-12;

pub struct Point {
    pub composition: DVector<f64>,
    pub energy: f64,
}

pub struct Facet {
    /// The index of each corner among the points, with its weight.
    pub corners: Vec<(usize, f64)>,
    /// The gradient of its plane, which is the chemical potentials.
    pub slopes: DVector<f64>,
}

/// The first point must be at c̄. It must make a simplex with those that follow it, one for each dimension.
pub fn lowest_facet(points: &[Point]) -> Option<Facet> {
    let dimensions = points[0].composition.len();
    let lifted = |index: usize| points[index].composition.clone().push(1.0);
    let mut corners: Vec<usize> = (0..=dimensions).collect();

    for exchange in 0.. {
        let inverse = DMatrix::from_columns(&Vec::from_iter(corners.iter().map(|&index| lifted(index))))
            .try_inverse()?;
        let weights = &inverse * lifted(0);
        let energies =
            DVector::from_iterator(corners.len(), corners.iter().map(|&index| points[index].energy));
        let plane = inverse.tr_mul(&energies);
        let slopes = plane.rows(0, dimensions).into_owned();

        let height = |point: &Point| point.energy - slopes.dot(&point.composition) - plane[dimensions];
        let (entering, depth) =
            points.iter().map(height).enumerate().min_by(|(_, a), (_, b)| a.total_cmp(b))?;
        if depth > -TOLERANCE || corners.contains(&entering) || exchange == MOST_EXCHANGES {
            return Some(Facet {
                corners: corners.into_iter().zip(weights.iter().copied()).collect(),
                slopes,
            });
        }

        // As the new point gains weight, the corner whose weight reaches zero first leaves.
        let losses = &inverse * lifted(entering);
        let lasts = |corner: usize| weights[corner].max(0.0) / losses[corner];
        let leaving = (0..corners.len())
            .filter(|&corner| losses[corner] > 1e-9)
            .min_by(|&a, &b| lasts(a).total_cmp(&lasts(b)))?;
        corners[leaving] = entering;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The line from (0, −1) to (4, −3) passes below the other points. At 1, the lever rule gives ¾ and ¼.
    #[test]
    fn the_facet_is_the_common_tangent() {
        let point = |(c, energy)| Point { composition: DVector::from_element(1, c), energy };
        let facet =
            lowest_facet(&[(1.0, 0.0), (2.0, -1.9), (0.0, -1.0), (4.0, -3.0), (5.0, -3.1)].map(point))
                .unwrap();
        let mut corners = facet.corners;
        corners.sort_by_key(|&(index, _)| index);
        assert_eq!(corners, [(2, 0.75), (3, 0.25)]);
        assert_eq!(facet.slopes[0], -0.5);
    }
}
