//! The maxima of the bounds on the stiffness, and the stabilisers that follow from them.
//!
//! The bounds are formulas of the state. A device takes their maxima over the cells, and the `forecast` takes
//! them over the states that a run is expected to reach. Both see the formulas as one flat list: the `Bounds`
//! of each group in turn, then the wall curvature of each group, and last the `wall_shares`.

use serde::{Deserialize, Serialize};

use super::{BOUNDS_PER_GROUP, Bounds};
use crate::expr::Expr;
use crate::system::System;
use crate::system::stabiliser::{CurvatureBound, Stabiliser};

/// The maxima of the formulas of `System::stiffness_bounds` over some states, in the same order. A missing
/// entry counts as zero.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct StiffnessBounds(pub Vec<f64>);

impl StiffnessBounds {
    /// Raises each maximum to the corresponding one of `values`, unless that is not finite.
    pub fn raise(&mut self, values: &[f64]) {
        self.0.resize(values.len(), 0.0);
        for (maximum, value) in self.0.iter_mut().zip(values) {
            if value.is_finite() {
                *maximum = maximum.max(*value);
            }
        }
    }

    fn entry(&self, index: usize) -> f64 {
        self.0.get(index).copied().unwrap_or(0.0)
    }

    /// The maxima of one group's `Bounds`.
    pub(in crate::system) fn group(&self, group: usize) -> Bounds<f64> {
        Bounds::from_array(std::array::from_fn(|index| self.entry(group * BOUNDS_PER_GROUP + index)))
    }
}

impl System {
    /// The flat list of all bounds on the stiffness in a cell. The formulas may hold spatial derivatives.
    pub fn stiffness_bounds(&self) -> Vec<Expr> {
        let of_groups = self.stiffness.bounds.iter().cloned().flat_map(Bounds::into_array);
        of_groups
            .chain(self.stiffness.wall_curvatures.clone())
            .chain(self.stiffness.wall_shares.clone())
            .collect()
    }

    /// The stabiliser of each group.
    pub fn stabilisers(&self, maxima: &StiffnessBounds, curvature_bound: CurvatureBound) -> Vec<Stabiliser> {
        let groups = self.stiffness.bounds.len();
        let stabiliser = |group: usize| {
            let wall_curvature = maxima.entry(groups * BOUNDS_PER_GROUP + group);
            Stabiliser::new(&self.stiffness.bounds[group], maxima.group(group), curvature_bound)
                .with_walls(wall_curvature, self.domain.coarsest_spacing())
                .with_reacting_walls(maxima.entry(groups * (BOUNDS_PER_GROUP + 1) + group))
        };
        (0..groups).map(stabiliser).collect()
    }
}
