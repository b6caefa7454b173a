//! The norms by which the error of a step is judged.
//!
//! The last kernel of a measured step sums squares and products of the change d, the correction δ and the new
//! state. `NormReader` plans those sums, and later turns them into `Norms`, which `time/error_tests.rs`
//! judges. Each unknown is measured apart, so that the size or the offset of one field cannot hide another's
//! error.

use super::Cells;
use super::lag::{LagEstimator, LagProducts};
use super::totals::{Total, TotalValues, Totals};
use crate::expr::Expr;
use crate::system::System;

/// The measures of one unknown in one step. The first four are root mean squares over the domain.
#[derive(Debug, Clone, Copy, Default)]
pub struct Norms {
    /// |δ|, where δ is the step's result minus a result of a lower order.
    pub correction: f64,
    /// |d|, where d is what the step has added to the unknown.
    pub change: f64,
    /// The size of the unknown after the step.
    pub state: f64,
    /// The size of the unknown minus its mean, which is the amplitude of the pattern.
    pub deviation: f64,
    /// δ·d/|d|². Where δ corrects an extrapolation, this is the relative growth of the motion in one step. So
    /// it is negative while the motion dies down.
    pub acceleration: f64,
    /// The relative error that the stabiliser causes in a changing speed, as `lag.rs` defines it.
    pub transient_lag: f64,
    /// The relative error that the stabiliser causes in a steady speed, as `lag.rs` defines it.
    pub steady_lag: f64,
}

impl Norms {
    pub fn is_finite(&self) -> bool {
        (self.correction + self.change + self.state).is_finite()
    }

    /// The size of the part of δ that is parallel to d. That part speeds the motion up or slows it down.
    pub fn correction_along(&self) -> f64 {
        self.acceleration.abs() * self.change
    }

    /// The size of the part of δ that is orthogonal to d. That part only turns the motion, and it is all of δ
    /// for a front that travels steadily.
    pub fn correction_across(&self) -> f64 {
        (self.correction.powi(2) - self.correction_along().powi(2)).max(0.0).sqrt()
    }
}

/// The vectors to measure, as an expression for each unknown at a cell or at a mode.
pub(super) struct NormTerms {
    pub correction: Vec<Expr>,
    pub change: Vec<Expr>,
    /// The state after the step.
    pub state: Vec<Expr>,
    /// The state minus a constant near its mean. The square of the state itself could round the deviation
    /// away.
    pub centred_state: Vec<Expr>,
    pub lag: Option<LagTerms>,
}

/// The two forces from which the lag is found. g is −∇² for a conserved unknown and 1 for any other, with
/// lengths counted in cells.
pub(super) struct LagTerms {
    /// g⁻¹·z·δ: the spurious force with which the stabiliser resists the correction.
    pub resistance: Vec<Expr>,
    /// g⁻¹·d: the physical force that the motion needs, at a unit mobility.
    pub drag: Vec<Expr>,
}

/// What the kernel that takes the sums runs over.
#[derive(Clone, Copy)]
#[allow(clippy::large_enum_variant, reason = "only one is made for each plan")]
pub(super) enum SumsOver {
    /// A sum over the modes is a mean over the cells already, and the centred state has a mean of exactly
    /// zero.
    Modes,
    /// Each cell is weighted by its volume, and the sums are divided by the volume of the domain.
    Cells(Cells),
}

/// Handles on the sums of one unknown.
struct UnknownSums {
    /// All terms are divided by this typical size of the unknown, so that squares stay in the range of f32.
    unit: f64,
    correction_squared: Total,
    change_squared: Total,
    state_squared: Total,
    centred_state_squared: Total,
    /// `None` if the mean of the centred state is known to be zero.
    centred_state: Option<Total>,
    change_times_correction: Total,
    lag: Option<LagProducts<Total>>,
}

/// Turns the sums of a measured step into the `Norms` of each unknown.
pub struct NormReader {
    unknowns: Vec<UnknownSums>,
    /// The sum of the cells' weights. It is `None` for sums over the modes.
    volume: Option<Total>,
    lag_estimator: LagEstimator,
    sum_count: usize,
}

impl NormReader {
    /// Returns the reader, and the sums that a kernel must take for it.
    pub(super) fn plan(system: &System, terms: NormTerms, sums_over: SumsOver) -> (Self, Totals) {
        let is_over_cells = matches!(sums_over, SumsOver::Cells(_));
        let mut totals = Totals::default();
        let mut sum = |density: Expr| match sums_over {
            SumsOver::Modes => totals.sum(density),
            SumsOver::Cells(cells) => totals.sum(cells.weighted(&system.domain, density)),
        };

        let mut unknowns = Vec::new();
        for i in 0..system.model.unknown_count() {
            let unit = system.scales.unit(i);
            let in_unit = |vector: &[Expr]| 1.0 / unit * &vector[i];
            let correction = in_unit(&terms.correction);
            let change = in_unit(&terms.change);
            let centred_state = in_unit(&terms.centred_state);
            unknowns.push(UnknownSums {
                unit,
                correction_squared: sum(correction.sq()),
                change_squared: sum(change.sq()),
                state_squared: sum(in_unit(&terms.state).sq()),
                centred_state_squared: sum(centred_state.sq()),
                centred_state: is_over_cells.then(|| sum(centred_state)),
                change_times_correction: sum(&change * &correction),
                lag: terms.lag.as_ref().map(|lag| LagProducts {
                    change_resistance: sum(&change * in_unit(&lag.resistance)),
                    correction_resistance: sum(&correction * in_unit(&lag.resistance)),
                    dissipation: sum(&change * in_unit(&lag.drag)),
                }),
            });
        }
        let volume = is_over_cells.then(|| sum(1.0.into()));

        let lag_estimator = LagEstimator::new(system);
        (Self { unknowns, volume, lag_estimator, sum_count: totals.sum_count() }, totals)
    }

    /// The norms of each unknown, from the `sums` that the kernel has returned.
    pub fn read(&self, sums: Vec<f64>) -> Vec<Norms> {
        let found = TotalValues::new(sums, self.sum_count);
        let volume = self.volume.map_or(1.0, |volume| found.get(volume));
        let mean = |total: Total| found.get(total) / volume;

        let products_of =
            |sums: &UnknownSums| sums.lag.map(|products| products.map(mean)).unwrap_or_default();
        let lag_products: Vec<LagProducts<f64>> = self.unknowns.iter().map(products_of).collect();

        let norms_of = |(i, sums): (usize, &UnknownSums)| {
            let variance = mean(sums.centred_state_squared) - sums.centred_state.map_or(0.0, mean).powi(2);
            let lag = self.lag_estimator.lag(i, &lag_products);
            Norms {
                correction: sums.unit * mean(sums.correction_squared).sqrt(),
                change: sums.unit * mean(sums.change_squared).sqrt(),
                state: sums.unit * mean(sums.state_squared).sqrt(),
                deviation: sums.unit * variance.max(0.0).sqrt(),
                acceleration: mean(sums.change_times_correction)
                    / mean(sums.change_squared).max(f64::MIN_POSITIVE),
                transient_lag: lag.transient,
                steady_lag: lag.steady,
            }
        };
        self.unknowns.iter().enumerate().map(norms_of).collect()
    }
}
