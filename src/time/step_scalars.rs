//! Works out the launch scalars of a step: its time and size, the stabiliser's coefficients, and so on.
//!
//! The kernels are compiled once, and refer to these numbers by the names in `device/scalars.rs`.

use super::transit::TransitContent;
use super::{IntegratorState, Scheme, Step};
use crate::device::scalars::{self, Scalars, StabiliserCoefficients};
use crate::discretisation::StepKind;
use crate::models::Dynamics;
use crate::system::{Explicitness, Stabiliser, System};

/// An implicit step is stable under any penalty. This many times the penalty of an explicit step keeps cells
/// from rebounding off an obstacle, for about a fifth more iterations. Measured on quenches of the double
/// obstacle.
const IMPLICIT_PENALTY_SCALE: f64 = 4.0;

/// What the scalars depend on, of the things that stay the same throughout a run.
pub struct StepScalars {
    /// The dynamics of each group of unknowns that share a stabiliser.
    groups: Vec<Dynamics>,
    /// Decides how large a stabiliser the scheme needs.
    explicitness: Explicitness,
    /// The groups whose stabilisers limit how far the penalty of an obstacle stiffens. There are none if the
    /// penalty stays as it is.
    stiffening_groups: Vec<usize>,
    /// How many times stiffer than an explicit scheme this scheme can bear that penalty.
    penalty_scale: f64,
}

impl StepScalars {
    pub fn new(system: &System, scheme: Scheme) -> Self {
        Self {
            groups: system.group_dynamics(),
            explicitness: scheme.explicitness(),
            stiffening_groups: system.stiffening_groups(),
            penalty_scale: if scheme.is_implicit() { IMPLICIT_PENALTY_SCALE } else { 1.0 },
        }
    }

    /// The scalars of a launch at the fraction `node` of a `step`. `wanted` is the state that is
    /// expected to be read after the step.
    pub fn at(&self, state: &IntegratorState, step: Step, node: f64, wanted: TransitContent) -> Vec<f64> {
        let coefficients = |(group, &dynamics): (usize, &Dynamics)| {
            let stabiliser = stabiliser_of(state, group);
            StabiliserCoefficients {
                bending: stabiliser.bending,
                gradient: stabiliser.gradient,
                bulk: stabiliser.bulk_for_step(step.dt, dynamics, self.explicitness),
                wall_share: stabiliser.wall_share,
            }
        };
        let scalars = Scalars {
            time: step.time + node * step.dt,
            dt: step.dt,
            ratio: scalars::ratio(step.dt, state.last_dt),
            log_floor: state.log_floor,
            draw: step.noise_key,
            is_trial: step.kind == StepKind::Trial,
            next_ratio: wanted.ratio,
            look_back: wanted.look_back,
            penalty_factor: self.penalty_factor(state, step.dt),
            stabilisers: self.groups.iter().enumerate().map(coefficients).collect(),
        };
        scalars.to_vec()
    }

    /// The factor by which a step of size `dt` stiffens the penalty of an obstacle. The penalty grows as far
    /// as every stiffening group has stability to spare.
    fn penalty_factor(&self, state: &IntegratorState, dt: f64) -> f64 {
        // A retried step keeps the penalty of the last one. A stiffer penalty would undo the same overshoot
        // at any size of step.
        let longer_dt = dt.max(state.last_dt);
        let bearable =
            |&group: &usize| self.penalty_scale * stabiliser_of(state, group).spare_stability(longer_dt);
        let least = self.stiffening_groups.iter().map(bearable).reduce(f64::min);
        least.filter(|factor| factor.is_finite()).unwrap_or(1.0)
    }
}

/// A group's stabiliser, or zero if none has been set yet.
fn stabiliser_of(state: &IntegratorState, group: usize) -> Stabiliser {
    state.stabilisers.get(group).copied().unwrap_or_default()
}
