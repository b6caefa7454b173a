//! Uses the thermodynamics of a run that starts inside its spinodal: for the ranges of its fields, and for warnings
//! that it will show no separation.

use crate::expr::{Interval, hull};
use crate::grid::Boundary;
use crate::problem::Problem;
use crate::system::Forecast;
use crate::thermodynamics::{Thermodynamics, fastest_wave};

/// With more unknowns, the search for the phases would delay the start of a run.
const MOST_UNKNOWNS: usize = 4;
/// The forecast's own phases stay, unless they miss this share of the gap between the true ones.
const TOLERATED_MISS: f64 = 0.02;
/// The initial state counts as uniform if it spans less than this share of that gap.
const UNIFORM_SHARE: f64 = 0.3;
/// The box that a warning suggests has room for this many of the fastest waves.
const SUGGESTED_WAVES: f64 = 4.0;

pub struct Quench {
    thermodynamics: Thermodynamics,
    wavelength: f64,
    rate: f64,
    /// For each field, its range among the phases.
    gaps: Vec<Interval>,
}

impl Quench {
    /// Returns `None` unless the run only lowers its energy, and does so by separating. The `problem` must be fitted.
    pub fn of(problem: &Problem) -> Option<Self> {
        let system = &problem.system;
        let model = &system.model;
        let is_closed = model.sources.iter().all(|source| source.is_zero()) && model.elasticity.is_none();
        if model.unknown_count() > MOST_UNKNOWNS || !is_closed {
            return None;
        }
        let wave = fastest_wave(system).ok()??;
        let wavelength = wave.wavelength?;
        let mut thermodynamics = Thermodynamics::of(system).ok()?;
        thermodynamics.phases.retain(|phase| phase.fraction > 0.0);
        let gap = |field: usize| hull(thermodynamics.phases.iter().map(|phase| phase.values()[field]));
        let gaps = (0..model.fields.len()).map(gap).collect();
        (thermodynamics.phases.len() > 1).then_some(Self {
            thermodynamics,
            wavelength,
            rate: wave.rate,
            gaps,
        })
    }

    /// The forecast comes from a descent, which can stop short of the phases in a stiff energy.
    pub fn correct(&self, forecast: &mut Forecast) {
        let misses = |(field, [low, high]): (usize, &Interval)| {
            let [first, last] = hull(forecast.phases.iter().map(|phase| phase[field]));
            (first - low).max(high - last) > TOLERATED_MISS * (high - low) + 1e-6 * high.abs().max(low.abs())
        };
        if self.gaps.iter().enumerate().any(misses) {
            forecast.phases.extend(self.thermodynamics.phases.iter().map(|phase| phase.values()));
            let widths = self.thermodynamics.interfaces.iter().map(|interface| interface.width);
            forecast.interface_width = widths.chain(forecast.interface_width).reduce(f64::min);
        }
    }

    /// `initial` has the range of each field at the start.
    pub fn warnings(&self, problem: &Problem, initial: &[Interval]) -> Vec<String> {
        let span = |[low, high]: Interval| high - low;
        let Some(field) =
            (0..self.gaps.len()).max_by(|&a, &b| span(self.gaps[a]).total_cmp(&span(self.gaps[b])))
        else {
            return Vec::new();
        };
        let share = span(initial[field]) / span(self.gaps[field]);
        // Walls, a flow and a changing energy have their own pace and their own lengths.
        let model = &problem.system.model;
        if share > UNIFORM_SHARE
            || problem.flow.is_some()
            || !model.walls.is_empty()
            || !model.is_gradient_flow()
        {
            return Vec::new();
        }

        let mut warnings = Vec::new();
        // Half a wave fits between two walls.
        let longest_wave = |axis: &crate::grid::Axis| {
            axis.size * if axis.boundary == Boundary::Periodic { 1.0 } else { 2.0 }
        };
        if problem.grid.axes[..problem.grid.dimensions]
            .iter()
            .all(|axis| longest_wave(axis) < self.wavelength)
        {
            warnings.push(format!(
                "the box is smaller than the fastest wave, whose length is {:.3e}, so it slows or stops the separation; a \
                 grid.size of {:.2e} holds {SUGGESTED_WAVES} such waves",
                self.wavelength,
                SUGGESTED_WAVES * self.wavelength
            ));
        }
        if share > 0.0 && self.rate * problem.time.end < 1.0 {
            // The fastest waves hold only a part of the initial noise, so they need about twice the plain estimate.
            let needed = -2.0 * share.ln() / self.rate;
            warnings.push(format!(
                "the run ends before the mixture separates, since its fastest wave takes {:.2e} to grow by the factor e; a \
                 time.end of about {needed:.1e} shows the phases",
                1.0 / self.rate
            ));
        }
        warnings
    }
}
