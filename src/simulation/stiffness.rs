//! Keeps the stabiliser in step with the state.

use super::Simulation;
use crate::device::Pending;
use crate::error::Result;
use crate::system::{Explicitness, LogDomain, Stabiliser, StiffnessBounds};
use crate::time::{Step, StepSize};

impl Simulation {
    /// For each group of unknowns.
    pub fn stabiliser(&self) -> &[Stabiliser] {
        &self.integrator.memory.stabilisers
    }

    /// Looks at the stiffness just before `step`, at no cost to it. The result must be read after the step's norms.
    pub(super) fn look_at_stiffness_before(
        &mut self,
        step: Step,
    ) -> Result<Option<Pending<StiffnessBounds>>> {
        let Some(needs_auxiliaries) = self.monitor.as_ref().map(|monitor| monitor.needs_auxiliaries) else {
            return Ok(None);
        };
        let time = step.time + step.dt;
        self.integrator.peek(&mut *self.device, step)?;
        if needs_auxiliaries {
            self.solve_auxiliaries(Step { time, ..step })?;
        }
        self.monitor.as_ref().map(|monitor| monitor.look_along(&mut *self.device, time)).transpose()
    }

    /// Looks at the present stiffness, waits for the result, and sets the stabiliser by it.
    pub(super) fn follow_stiffness(&mut self) -> Result<()> {
        if self.monitor.is_some() {
            self.update_cells()?;
        }
        let Some(monitor) = &self.monitor else { return Ok(()) };
        let bounds = monitor.look(&mut *self.device, self.time)?;
        self.stabilise(&bounds);
        Ok(())
    }

    /// Error control guards adaptive steps between two looks. Other steps must be ready for what is to come.
    pub(super) fn stabilise(&mut self, present: &StiffnessBounds) {
        let (time, system) = (&self.problem.time, &self.problem.system);
        let is_guarded = time.method.is_adaptive && self.monitor.is_some();
        let mut bounds =
            if is_guarded { StiffnessBounds::default() } else { self.estimates.foreseen.clone() };
        bounds.raise(&present.0);
        let must_keep_to_logarithms = !time.method.is_adaptive
            && !system.model.is_coupled()
            && self.problem.flow.is_none()
            && !time.method.scheme.is_implicit()
            && self.estimates.log_floor > LogDomain::EDGE_WITH_ABSENCE;
        let derived = system.stabilisers(&bounds, must_keep_to_logarithms);
        self.integrator.memory.stabilisers =
            derived.into_iter().map(|derived| time.stabiliser.unwrap_or(derived)).collect();
    }

    /// Under a variable mobility, the energy is certain to fall only while a fixed step needs little of the stabiliser.
    pub(super) fn long_step_warning(&self) -> Option<String> {
        let StepSize::Fixed(dt) = self.problem.time.step else { return None };
        let system = &self.problem.system;
        let is_long = |(stabiliser, &dynamics): (&Stabiliser, _)| {
            stabiliser.gradient > 0.0
                && stabiliser.for_step(dt, dynamics, Explicitness::Present) > 0.5 * stabiliser.bulk
        };
        let warning =
            "time.dt is long for a variable mobility, so the energy may rise; lower it or use \"auto\"";
        (!system.has_constant_mobility()
            && !self.problem.time.method.scheme.is_implicit()
            && self.problem.flow.is_none()
            && system.model.is_gradient_flow()
            && self.stabiliser().iter().zip(&system.model.dynamics).any(is_long))
        .then(|| warning.to_owned())
    }
}
