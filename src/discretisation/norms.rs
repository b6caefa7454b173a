//! What a step says of its own error. Each unknown is measured apart, so that no field's size or offset hides another's.

use super::lag::{Couplings, LagSums};
use super::totals::{Found, Total, Totals};
use crate::expr::Expr;
use crate::system::System;

/// The measures of one unknown. The first four are root mean squares over the domain.
#[derive(Debug, Clone, Copy, Default)]
pub struct Norms {
    /// The step's result less one of a lower order.
    pub correction: f64,
    pub change: f64,
    pub state: f64,
    /// The state less its mean.
    pub deviation: f64,
    /// The part of the correction that lies along the change, as a share of the change. It is the relative growth of the
    /// motion in one step, and so is negative while the motion dies down.
    pub acceleration: f64,
    /// The relative errors of the speed that the stabiliser causes, as `lag` defines them.
    pub transient_lag: f64,
    pub steady_lag: f64,
}

impl Norms {
    pub fn is_finite(&self) -> bool {
        (self.correction + self.change + self.state).is_finite()
    }

    /// The size of the part of the correction that lies along the change. It speeds the motion up or slows it down.
    pub fn correction_along(&self) -> f64 {
        self.acceleration.abs() * self.change
    }

    /// The size of the rest, which only turns the motion. A front that travels steadily has nothing else.
    pub fn correction_across(&self) -> f64 {
        (self.correction.powi(2) - self.correction_along().powi(2)).max(0.0).sqrt()
    }
}

/// The vectors to measure, at a cell or at a mode.
pub(super) struct NormTerms {
    pub correction: Vec<Expr>,
    pub change: Vec<Expr>,
    /// After the step.
    pub state: Vec<Expr>,
    /// The state less a constant near its mean, so that its square keeps the digits of the deviation.
    pub variation: Vec<Expr>,
    pub lag: Option<LagTerms>,
}

/// With g = −∇² for a conserved unknown and 1 for any other, in units of cells.
pub(super) struct LagTerms {
    /// g⁻¹·z times the correction: the force with which the stabiliser resists it.
    pub resistance: Vec<Expr>,
    /// g⁻¹ times the change: the force that the motion needs, at a unit mobility.
    pub drag: Vec<Expr>,
}

/// The sums of one unknown. They count in its `unit`, so that squares stay in the range of f32.
struct Sums {
    unit: f64,
    /// Of the squares.
    correction: Total,
    change: Total,
    state: Total,
    variation: Total,
    /// Of the variation itself, unless its mean is known to be zero.
    mean: Option<Total>,
    /// Of the change times the correction.
    overlap: Total,
    lag: Option<LagSums<Total>>,
}

/// Turns the sums of a measured step into its norms.
pub struct NormReader {
    unknowns: Vec<Sums>,
    /// Over modes there is none, since those sums are means already.
    volume: Option<Total>,
    couplings: Couplings,
    count: usize,
}

impl NormReader {
    /// Also returns the sums that a kernel must take. Over cells, `weighted` gives what a density adds to an integral.
    pub(super) fn plan(
        system: &System,
        terms: NormTerms,
        weighted: Option<&dyn Fn(Expr) -> Expr>,
    ) -> (Self, Totals) {
        let mut totals = Totals::default();
        let mut sum =
            |density: Expr| totals.sum(weighted.map_or(density.clone(), |weighted| weighted(density)));
        let mut unknowns = Vec::new();
        for i in 0..system.model.unknowns() {
            let unit = system.scales.unit(i);
            let counted = |vector: &[Expr]| 1.0 / unit * &vector[i];
            let (correction, change) = (counted(&terms.correction), counted(&terms.change));
            unknowns.push(Sums {
                unit,
                correction: sum(correction.sq()),
                change: sum(change.sq()),
                state: sum(counted(&terms.state).sq()),
                variation: sum(counted(&terms.variation).sq()),
                mean: weighted.map(|_| sum(counted(&terms.variation))),
                overlap: sum(&change * &correction),
                lag: terms.lag.as_ref().map(|lag| LagSums {
                    change_resistance: sum(&change * counted(&lag.resistance)),
                    correction_resistance: sum(&correction * counted(&lag.resistance)),
                    dissipation: sum(&change * counted(&lag.drag)),
                }),
            });
        }
        let volume = weighted.map(|_| sum(1.0.into()));
        (Self { unknowns, volume, couplings: Couplings::of(system), count: totals.sum_count() }, totals)
    }

    /// One for each unknown.
    pub fn read(&self, sums: Vec<f64>) -> Vec<Norms> {
        let found = Found::new(sums, self.count);
        let volume = self.volume.map_or(1.0, |volume| found.get(volume));
        let mean = |total: Total| found.get(total) / volume;
        let of_lag: Vec<LagSums<f64>> =
            self.unknowns.iter().map(|sums| sums.lag.map(|lag| lag.map(mean)).unwrap_or_default()).collect();
        let of_unknown = |(i, sums): (usize, &Sums)| {
            let variance = mean(sums.variation) - sums.mean.map_or(0.0, mean).powi(2);
            let lag = self.couplings.lag(i, &of_lag);
            Norms {
                correction: sums.unit * mean(sums.correction).sqrt(),
                change: sums.unit * mean(sums.change).sqrt(),
                state: sums.unit * mean(sums.state).sqrt(),
                deviation: sums.unit * variance.max(0.0).sqrt(),
                acceleration: mean(sums.overlap) / mean(sums.change).max(f64::MIN_POSITIVE),
                transient_lag: lag.transient,
                steady_lag: lag.steady,
            }
        };
        self.unknowns.iter().enumerate().map(of_unknown).collect()
    }
}
