//! Keeps the stabiliser as large as the state needs it.
//!
//! The stabiliser must bound the stiffness, which depends on the state. For a simple model, the survey of the
//! initial state foresees a bound for the whole run. Otherwise the `StiffnessMonitor` measures the state now
//! and then. docs/numerics.md explains the bounds.

use super::Simulation;
use crate::device::Pending;
use crate::error::Result;
use crate::models::Dynamics;
use crate::system::{CurvatureBound, Explicitness, LogDomain, Stabiliser, StiffnessBounds};
use crate::time::{Step, StepSize};

/// A fixed step counts as long if it needs over this fraction of the bulk term that the longest steps need.
const LONG_STEP_BULK_FRACTION: f64 = 0.5;

impl Simulation {
    /// The stabiliser of each group of unknowns.
    pub fn stabilisers(&self) -> &[Stabiliser] {
        &self.integrator.host_state.stabilisers
    }

    /// Measures the present stiffness, waits for the result, and sets the stabilisers by it. It does nothing
    /// in a run whose stabiliser is known in advance.
    pub(super) fn follow_stiffness(&mut self) -> Result<()> {
        if self.stiffness_monitor.is_some() {
            self.update_cells()?;
        }
        let Some(monitor) = &self.stiffness_monitor else { return Ok(()) };
        let stiffness = monitor.measure(&mut *self.device, self.time)?;
        self.set_stabilisers(&stiffness);
        Ok(())
    }

    /// Starts a measurement of the stiffness just before `step`, without disturbing what has been prepared
    /// for that step. Read the result after the step's norms, so that it costs no wait. Returns `None` if
    /// there is no monitor.
    pub(super) fn measure_stiffness_before(
        &mut self,
        step: Step,
    ) -> Result<Option<Pending<StiffnessBounds>>> {
        let Some(monitor) = &self.stiffness_monitor else { return Ok(None) };
        let device = &mut *self.device;
        let end = step.time + step.dt;

        self.integrator.show_unknowns_before(device, step)?;
        if monitor.needs_auxiliaries {
            let scalars = self.integrator.scalars(Step { time: end, ..step }, 0.0);
            self.observation.solve_auxiliaries(device, &scalars)?;
        }
        monitor.measure_deferred(device, end).map(Some)
    }

    /// Sets the stabilisers for a state of the `present` stiffness.
    pub(super) fn set_stabilisers(&mut self, present: &StiffnessBounds) {
        let time = &self.problem.time;
        let system = &self.problem.system;

        // If the stiffness rises between two measurements, the control of the error catches that. Any other
        // run must be ready for all the stiffness that has been foreseen.
        let follows_present_state = time.method.controls_error && self.stiffness_monitor.is_some();
        let mut bounds =
            if follows_present_state { StiffnessBounds::default() } else { self.estimates.foreseen.clone() };
        bounds.raise(&present.0);

        // With nothing to control its error, a long explicit step can carry matter from mobile cells into
        // stiff ones, and out of the domain of a logarithm. Such steps get the cautious bound, unless the run
        // may go below zero anyway.
        let is_cautious = !time.method.controls_error
            && !system.model.has_pressure_or_electrostatics()
            && self.problem.flow.is_none()
            && !time.method.scheme.is_implicit()
            && self.estimates.log_floor > LogDomain::LOWEST_MARGIN_WITH_ABSENCE;
        let curvature_bound =
            if is_cautious { CurvatureBound::ProductOfMaxima } else { CurvatureBound::MaximumOfProduct };
        let derived = system.stabilisers(&bounds, curvature_bound);
        self.integrator.host_state.stabilisers =
            derived.into_iter().map(|derived| time.stabiliser.unwrap_or(derived)).collect();
    }

    /// A warning for long fixed steps under a variable mobility. There, the energy is certain to fall only
    /// while a step needs little of the stabiliser.
    pub(super) fn long_step_warning(&self) -> Option<String> {
        let StepSize::Fixed(dt) = self.problem.time.step else { return None };
        let system = &self.problem.system;

        let is_at_risk = !system.has_constant_mobility()
            && !self.problem.time.method.scheme.is_implicit()
            && self.problem.flow.is_none()
            && system.model.is_gradient_flow();
        let is_long = |(stabiliser, &dynamics): (&Stabiliser, &Dynamics)| {
            let needed_bulk = stabiliser.bulk_for_step(dt, dynamics, Explicitness::Present);
            stabiliser.gradient > 0.0 && needed_bulk > LONG_STEP_BULK_FRACTION * stabiliser.bulk
        };
        let warning =
            "time.dt is long for a variable mobility, so the energy may rise; lower it or use \"auto\"";
        (is_at_risk && self.stabilisers().iter().zip(&system.model.dynamics).any(is_long))
            .then(|| warning.to_owned())
    }
}
