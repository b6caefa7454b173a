//! Measures of a pattern, as expressions in the unknowns. They describe the phases of a mixture, and else
//! the first field.

use crate::domain::Domain;
use crate::expr::{Binary, Expr, grad2};
use crate::grid::{Derivatives, Grid};
use crate::models::Model;

/// The wavenumber, with lengths counted in cells along x.
pub fn wavenumber(grid: &Grid) -> Expr {
    grid.wavenumber_squared(Derivatives::Spectral, grid.axes[0].spacing()).sqrt()
}

/// The square of a mode. A mixture has the mean over its phases.
pub fn power(model: &Model) -> Expr {
    let wave = |field: &Expr| (field - field.without(|_| true)).simplified().sq();
    match model.phases.len() {
        0 => wave(&model.fields[0].1),
        count => model.phases.iter().map(wave).sum::<Expr>() / count as f64,
    }
}

/// Summed over the modes, these give ∫S dk and ∫kS dk. A shell's modes number in proportion to kᵈ⁻¹.
pub fn moments(model: &Model, grid: &Grid) -> [Expr; 2] {
    let k = wavenumber(grid);
    let share = k.select(power(model) / k.combine(Binary::Pow, grid.dimensions as f64 - 1.0), 0.0);
    [share.clone(), k * share]
}

/// Each field, scaled to run from 0 to 1 between its phases.
fn scaled(model: &Model, ranges: &[[f64; 2]]) -> Vec<Expr> {
    if model.keeps_absence {
        return model.phases.clone();
    }
    let scale = |((_, field), [low, high]): (&(String, Expr), &[f64; 2])| {
        (field - *low) * if high > low { 1.0 / (high - low) } else { 0.0 }
    };
    model.fields.iter().zip(ranges).map(scale).collect()
}

/// By the coarea formula, its integral is the mean area of the level surfaces, weighted to the middle ones.
pub fn interface_density(model: &Model, grid: &Domain, ranges: &[[f64; 2]]) -> Expr {
    let of_phase =
        |s: &Expr| 6.0 * (s * (1.0 - s)).max(0.0) * grid.discretise(&grad2(s)).simplified().max(0.0).sqrt();
    match scaled(model, ranges) {
        // Each interface bounds two phases.
        phases if model.keeps_absence => 0.5 * phases.iter().map(of_phase).sum::<Expr>(),
        fields => of_phase(&fields[0]),
    }
}

/// For each field, 1 where its phase is: where it is the largest fraction, or else in the upper half of its range.
pub fn indicators(model: &Model, ranges: &[[f64; 2]]) -> Vec<Expr> {
    if !model.keeps_absence {
        return scaled(model, ranges).iter().map(|s| Expr::from(0.5).less_than(s)).collect();
    }
    let largest = model.phases.iter().fold(model.phases[0].clone(), |largest, phase| largest.max(phase));
    // A tie goes to the first, so that the fractions sum to one.
    let claim = |unclaimed: &mut Expr, phase: &Expr| {
        let is_here = &*unclaimed * largest.combine(Binary::LessOrEqual, phase);
        *unclaimed = &*unclaimed - &is_here;
        Some(is_here)
    };
    model.phases.iter().scan(1.0.into(), claim).collect()
}
