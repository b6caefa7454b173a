//! The sizes of a run's unknowns, taken from its initial state.
//!
//! An unknown that is far from one, as a concentration in SI units is, gets a *unit* near its size. Floors,
//! norms and ranges count in that unit, so results do not depend on the user's units. A unit is a power of
//! two, so dividing by it rounds nothing. See "Units" in docs/numerics.md.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::expr::{Expr, Interval, Leaf, Program, nearest_power_of_two};
use crate::grid::Grid;

/// Fields of these sizes are taken for fractions or order parameters, whose unit is one.
const SIZES_OF_UNIT_ONE: RangeInclusive<f64> = 0.01..=10.0;

/// What the initial state says of the unknowns. Until that state is known the lists are empty, and all units
/// are one.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Scales {
    /// The lowest and the highest initial value of each unknown.
    pub ranges: Vec<Interval>,
    /// The initial mean of each unknown.
    pub means: Vec<f64>,
    /// `time.end`, as it was when the run began.
    pub end: f64,
    /// Whether the stiff solve may give up the modes for the sake of a flux that depends on the fields. That decides
    /// how the state is stored, so a checkpoint that lacks this key stays in the modes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub solves_reacting_walls: bool,
}

fn unit_for_size(size: f64) -> f64 {
    if SIZES_OF_UNIT_ONE.contains(&size) { 1.0 } else { nearest_power_of_two(size) }
}

impl Scales {
    /// The largest initial magnitude of an unknown.
    pub fn size(&self, unknown: usize) -> f64 {
        self.ranges.get(unknown).map_or(1.0, |[low, high]| high.abs().max(low.abs()))
    }

    /// The unit of an unknown: one, or a power of two near its `size`.
    pub fn unit(&self, unknown: usize) -> f64 {
        unit_for_size(self.size(unknown))
    }

    pub fn all_units_are_one(&self) -> bool {
        (0..self.ranges.len()).all(|unknown| self.unit(unknown) == 1.0)
    }

    /// The unit of a formula with no derivatives, from its range over the initial state. Its constant term
    /// counts too, since that sets its rounding: 1 − c is rounded like 1, however small it is.
    pub fn unit_of(&self, formula: &Expr, grid: &Grid) -> f64 {
        if self.ranges.is_empty() {
            return 1.0;
        }
        let program = Program::new([formula]);
        let [low, high] = program.enclose(|leaf| self.initial_range(leaf, grid))[program.results[0]];
        let constant_term = program.evaluate(|_| 0.0)[0];
        unit_for_size(low.abs().max(high.abs()).max(constant_term.abs()))
    }

    /// The values that a leaf takes over the initial state.
    fn initial_range(&self, leaf: Leaf, grid: &Grid) -> Interval {
        match leaf {
            Leaf::Field(index, _) => self.ranges.get(index).copied().unwrap_or([0.0, 1.0]),
            Leaf::Position(axis, _) => [0.0, (grid.axes[axis].cells - 1) as f64],
            _ => [0.0; 2],
        }
    }
}
