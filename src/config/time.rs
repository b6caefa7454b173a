//! The `time` section: the end of the run, the steps, and the scheme with its settings.

use schemars::JsonSchema;
use serde::Deserialize;

use super::combinations::{SchemeConflict, scheme_conflict};
use crate::device::Precision;
use crate::error::Result;
use crate::expr::Scope;
use crate::keys::{Auto, Key, NonNegative, Number, Or, Positive};
use crate::solvers::default_tolerance;
use crate::system::{Stabiliser, System};
use crate::time::constants::DEFAULT_TOLERANCE;
use crate::time::{Filter, Method, Scheme, StepSize, TimeSettings};

/// Beyond this many steps, the rounding of the simulated time is no longer small beside a step.
const MOST_STEPS: f64 = 1e12;
/// The default tolerance of solves with a flow in f32. Those solves only correct an extrapolation, so they
/// start from a small residual, and this share of it is already rounding.
const F32_FLOW_SOLVER_TOLERANCE: f64 = 1e-4;

#[derive(Deserialize, JsonSchema)]
pub struct TimeKeys {
    /// The time to reach.
    #[schemars(extend("examples" = [100]))]
    end: Key<Positive>,
    /// A number fixes the step, and `auto` adapts it.
    #[schemars(extend("default" = "auto"))]
    dt: Key<Or<Auto, Positive>>,
    /// The longest `auto` step.
    max_dt: Key<Positive>,
    /// The relative error allowed in an `auto` step.
    #[schemars(extend("default" = DEFAULT_TOLERANCE))]
    tolerance: Key<Positive>,
    /// The time integrator. `multistep`, `etdrk2` and `bdf2` can adapt their steps. Automatic steps take `multistep` by
    /// default. Fixed ones take `etdrk2`, or `bdf2` in a mask.
    scheme: Key<Scheme>,
    /// How `auto` steps follow the error.
    controller: Key<Filter>,
    /// The implicit part of a step, bending·k⁴ + gradient·k² + bulk, in place of the derived one.
    stabiliser: Key<Or<Auto, StabiliserKeys>>,
    /// The constant under the square root of `ssav1` and `ssav2`.
    energy_offset: Key<Number>,
    /// The share of its residual that a solve may leave. The default suits the precision.
    solver_tolerance: Key<Positive>,
}

#[derive(Deserialize, JsonSchema)]
struct StabiliserKeys {
    /// The coefficient of k⁴.
    #[schemars(extend("default" = 0))]
    bending: Key<NonNegative>,
    /// The coefficient of k².
    #[schemars(extend("default" = 0))]
    gradient: Key<NonNegative>,
    /// The constant term.
    #[schemars(extend("default" = 0))]
    bulk: Key<NonNegative>,
}

impl TimeKeys {
    pub fn read(
        self,
        constants: &Scope,
        system: &System,
        precision: Precision,
        has_flow: bool,
    ) -> Result<TimeSettings> {
        let model = &system.model;
        let end = self.end.number(constants)?;
        let tolerance = read_tolerance(&self.tolerance, constants)?;
        let step = match self.read_fixed_step(constants, end)? {
            Some(dt) => StepSize::Fixed(dt),
            None => StepSize::Automatic { tolerance },
        };
        let longest_step =
            self.max_dt.read_if_given(|key| read_step(key, constants, end, "use a larger limit"))?;

        // Noise leaves no error estimate, so under noise even automatic steps are not chosen by their error.
        let has_error_control = matches!(step, StepSize::Automatic { .. }) && !model.is_noisy();
        // This must be asked before the key is read, since reading it puts in the default.
        let is_scheme_given = self.scheme.is_given();
        let scheme = self.scheme.with_default(default_scheme(system, step, has_flow)).choice()?;
        if let Some(SchemeConflict { reason, remedy }) =
            scheme_conflict(scheme, model, has_error_control, has_flow)
        {
            let name = self.scheme.as_text().unwrap_or_default();
            return Err(self.scheme.error(format!("`{name}` {reason}"), remedy));
        }
        let energy_offset = self.energy_offset.read_if_given(|key| key.number(constants))?;
        let stabiliser_key = self.stabiliser.read_if_given(Key::unless_auto)?.flatten();

        let default_solver_tolerance = match precision {
            Precision::F32 if has_flow => F32_FLOW_SOLVER_TOLERANCE,
            // A step need not be solved much better than it is accurate.
            _ if has_error_control && scheme.is_implicit() => default_tolerance(precision).max(tolerance),
            _ => default_tolerance(precision),
        };
        let solver_tolerance = self.solver_tolerance.read_if_given(|key| read_tolerance(key, constants))?;
        let controller =
            self.controller.with_default(if model.prefers_h211b { "h211b" } else { "elementary" });
        let filter = controller.choice()?;

        if matches!(step, StepSize::Fixed(_)) {
            for key in [&self.tolerance, &self.max_dt, &controller.cast()] {
                key.has_no_effect("time.dt is fixed");
            }
        } else if !has_error_control {
            controller.has_no_effect("under noise the steps do not follow an error");
        }
        if !scheme.has_modified_energy() {
            self.energy_offset.has_no_effect("only the schemes `ssav1` and `ssav2` use it");
        }

        Ok(TimeSettings {
            end,
            step,
            longest_step: longest_step.unwrap_or(f64::INFINITY),
            is_scheme_given,
            is_solver_tolerance_given: solver_tolerance.is_some(),
            method: Method { scheme, controls_error: has_error_control, energy_offset },
            solver_tolerance: solver_tolerance.unwrap_or(default_solver_tolerance),
            filter,
            stabiliser: stabiliser_key.map(|key| key.section()?.read(constants)).transpose()?,
        })
    }

    /// Reads `dt`. Returns `None` for `auto`.
    fn read_fixed_step(&self, constants: &Scope, end: f64) -> Result<Option<f64>> {
        let Some(key) = self.dt.unless_auto()? else { return Ok(None) };
        // A misspelt `auto` is read as a formula. With `auto` among the names, the error then suggests that
        // word.
        let constants = constants.clone().with("auto", f64::NAN);
        read_step(&key, &constants, end, r#"use a larger step, or "auto""#).map(Some)
    }
}

/// The name of the scheme for a config that names none.
fn default_scheme(system: &System, step: StepSize, has_flow: bool) -> &'static str {
    let System { model, domain, .. } = system;
    let is_automatic = matches!(step, StepSize::Automatic { .. });
    if is_automatic || has_flow || model.has_obstacles() || domain.is_adaptive() {
        "multistep"
    } else if domain.is_masked && !model.has_pressure_or_electrostatics() && !model.is_noisy() {
        "bdf2"
    } else {
        "etdrk2"
    }
}

/// Reads a relative tolerance.
fn read_tolerance(key: &Key<Positive>, constants: &Scope) -> Result<f64> {
    let tolerance = key.number(constants)?;
    if !(1e-12..1.0).contains(&tolerance) {
        let cause = format!("{tolerance:e} is outside 1e-12 to 1");
        return Err(key.error(cause, "it is a relative error; try 1e-3"));
    }
    Ok(tolerance)
}

/// Reads the length of a step, and refuses one that would take too many steps to reach the `end`.
fn read_step(key: &Key<Positive>, constants: &Scope, end: f64, remedy: &str) -> Result<f64> {
    let dt = key.number(constants)?;
    if end / dt > MOST_STEPS {
        return Err(key.error(format!("the run would take over {MOST_STEPS:e} steps"), remedy));
    }
    Ok(dt)
}

impl StabiliserKeys {
    fn read(self, constants: &Scope) -> Result<Stabiliser> {
        Ok(Stabiliser {
            bending: self.bending.number(constants)?,
            gradient: self.gradient.number(constants)?,
            bulk: self.bulk.number(constants)?,
            ..Stabiliser::default()
        })
    }
}
