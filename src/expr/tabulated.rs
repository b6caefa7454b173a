//! Interpolates a function that is known at some points (xᵢ, yᵢ), by straight lines or by a cubic spline.
//!
//! Between two points, with the width hᵢ = xᵢ₊₁ − xᵢ and with s = (x − xᵢ)/hᵢ,
//!
//! ```text
//! f(x) = yᵢ + bᵢ·hᵢ·s + Mᵢ·hᵢ²/2·s² + (Mᵢ₊₁ − Mᵢ)·hᵢ²/6·s³
//! bᵢ = δᵢ − hᵢ·(2Mᵢ + Mᵢ₊₁)/6,    δᵢ = (yᵢ₊₁ − yᵢ)/hᵢ
//! ```
//!
//! Here Mᵢ is the second derivative at xᵢ, which is zero for straight lines, and bᵢ is the slope just after
//! xᵢ. `piecewise` holds these cubics, and looks them up.

use schemars::JsonSchema;
use serde::Deserialize;

use super::piecewise::{Piece, ScaledPiecewise};
use super::{Expr, Leaf, nearest_power_of_two};

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Interpolation {
    Auto,
    Linear,
    Cubic,
}

#[derive(Debug)]
pub struct Tabulated {
    /// The pairs [xᵢ, yᵢ]. There are at least two, and the xᵢ rise strictly.
    pub points: Vec<[f64; 2]>,
    pub interpolation: Interpolation,
}

/// The spline's equation at an inner point i: `lower`·Mᵢ₋₁ + `diagonal`·Mᵢ + `upper`·Mᵢ₊₁ = `rhs`.
#[derive(Clone, Copy)]
struct Row {
    lower: f64,
    diagonal: f64,
    upper: f64,
    rhs: f64,
}

/// Solves a tridiagonal system by the Thomas algorithm.
fn solve_tridiagonal(mut rows: Vec<Row>) -> Vec<f64> {
    for i in 1..rows.len() {
        let previous = rows[i - 1];
        let factor = rows[i].lower / previous.diagonal;
        rows[i].diagonal -= factor * previous.upper;
        rows[i].rhs -= factor * previous.rhs;
    }

    let mut solution = vec![0.0; rows.len()];
    let mut next = 0.0;
    for (i, row) in rows.iter().enumerate().rev() {
        solution[i] = (row.rhs - row.upper * next) / row.diagonal;
        next = solution[i];
    }
    solution
}

impl Tabulated {
    fn x(&self, i: usize) -> f64 {
        self.points[i][0]
    }

    fn y(&self, i: usize) -> f64 {
        self.points[i][1]
    }

    /// hᵢ, the length of the interval after point i.
    fn width(&self, i: usize) -> f64 {
        self.x(i + 1) - self.x(i)
    }

    /// δᵢ, the slope of the straight line from point i to the next.
    fn chord_slope(&self, i: usize) -> f64 {
        (self.y(i + 1) - self.y(i)) / self.width(i)
    }

    /// The condition that the spline's slope is continuous at the inner point i.
    fn continuity_row(&self, i: usize) -> Row {
        Row {
            lower: self.width(i - 1),
            diagonal: 2.0 * (self.width(i - 1) + self.width(i)),
            upper: self.width(i),
            rhs: 6.0 * (self.chord_slope(i) - self.chord_slope(i - 1)),
        }
    }

    /// The Mᵢ of the not-a-knot spline, whose third derivative does not jump at the second point from each
    /// end. That spline reproduces any cubic exactly.
    fn second_derivatives(&self) -> Vec<f64> {
        let last = self.points.len() - 1;
        let mut rows: Vec<Row> = (1..last).map(|i| self.continuity_row(i)).collect();
        let (first_row, last_row) = match &mut rows[..] {
            // Two points give a line, and three give a parabola.
            [] => return vec![0.0; 2],
            [row] => return vec![row.rhs / (row.lower + row.diagonal + row.upper); 3],
            [first_row, .., last_row] => (first_row, last_row),
        };

        // At each end, M lies on the line through its next two values: M₀ = M₁ + (h₀/h₁)·(M₁ − M₂).
        // Substituting that takes the ends out of the system, which stays tridiagonal.
        let first_ratio = first_row.lower / first_row.upper;
        first_row.diagonal += first_row.lower * (1.0 + first_ratio);
        first_row.upper -= first_row.lower * first_ratio;
        first_row.lower = 0.0;

        let last_ratio = last_row.upper / last_row.lower;
        last_row.diagonal += last_row.upper * (1.0 + last_ratio);
        last_row.lower -= last_row.upper * last_ratio;
        last_row.upper = 0.0;

        let mut m = vec![0.0; last + 1];
        m[1..last].copy_from_slice(&solve_tridiagonal(rows));
        m[0] = m[1] + first_ratio * (m[1] - m[2]);
        m[last] = m[last - 1] + last_ratio * (m[last - 1] - m[last - 2]);
        m
    }

    fn is_cubic(&self, argument: &Expr) -> bool {
        match self.interpolation {
            Interpolation::Linear => false,
            Interpolation::Cubic => true,
            // A function of the fields may be an energy, which is differentiated twice.
            Interpolation::Auto => {
                argument.has_leaf(|leaf| matches!(leaf, Leaf::Field(..)) || leaf.is_derivative())
            }
        }
    }

    /// f(`argument`). Past the ends, straight lines keep their last value and a spline goes on as a parabola.
    pub fn interpolate(&self, argument: &Expr) -> Expr {
        let is_cubic = self.is_cubic(argument);
        let last = self.points.len() - 1;
        let m = if is_cubic { self.second_derivatives() } else { vec![0.0; last + 1] };
        let slope = |i: usize| self.chord_slope(i) - self.width(i) * (2.0 * m[i] + m[i + 1]) / 6.0;

        // The argument counts in a unit near its size, which keeps the knots within the range of f32.
        let unit = nearest_power_of_two(self.x(0).abs().max(self.x(last).abs()));
        // The piece that starts at point i, from the first three derivatives there.
        let piece = |i: usize, width: f64, [first, second, third]: [f64; 3]| Piece {
            start: self.x(i) / unit,
            inverse_width: unit / width,
            coefficients: [
                self.y(i),
                first * width,
                second * width.powi(2) / 2.0,
                third * width.powi(3) / 6.0,
            ],
        };
        let beyond_end = |i: usize, slope: f64| {
            piece(i, self.x(last) - self.x(0), if is_cubic { [slope, m[i], 0.0] } else { [0.0; 3] })
        };

        let mut pieces = vec![beyond_end(0, slope(0))];
        pieces.extend(
            (0..last).map(|i| piece(i, self.width(i), [slope(i), m[i], (m[i + 1] - m[i]) / self.width(i)])),
        );
        pieces.push(beyond_end(last, slope(last - 1) + 0.5 * self.width(last - 1) * (m[last - 1] + m[last])));
        ScaledPiecewise::new(pieces).at(&(1.0 / unit * argument))
    }
}
