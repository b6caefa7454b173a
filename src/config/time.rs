//! The `time` section.

use schemars::JsonSchema;
use serde::Deserialize;

use super::combinations::refusal;
use crate::device::Precision;
use crate::error::Result;
use crate::expr::Scope;
use crate::keys::{Auto, Key, NonNegative, Number, Or, Positive};

use crate::solvers::default_tolerance;
use crate::system::{Stabiliser, System};
use crate::time::constants::DEFAULT_TOLERANCE;
use crate::time::{Filter, Method, Scheme, StepSize, Time};

/// Beyond this many fixed steps the clock's rounding rivals the step.
const MOST_STEPS: f64 = 1e12;
/// The solves of a flow only correct an extrapolation, so in f32 this share of their residual is rounding.
const FLOW_TOLERANCE: f64 = 1e-4;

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
        system @ System { model, domain, .. }: &System,
        precision: Precision,
        has_flow: bool,
    ) -> Result<Time> {
        let (end, tolerance) = (self.end.number(constants)?, read_share(&self.tolerance, constants)?);
        let step = match self.dt.unless_auto()? {
            // With `auto` among the names, a slip in that word gets its hint.
            Some(key) => StepSize::Fixed(read_step(
                &key,
                &constants.clone().with("auto", f64::NAN),
                end,
                r#"use a larger step, or "auto""#,
            )?),
            None => StepSize::Adaptive { tolerance },
        };
        let longest_step = self
            .max_dt
            .given()
            .map_or(Ok(f64::INFINITY), |key| read_step(key, constants, end, "use a larger limit"))?;
        let (is_automatic, names_scheme) =
            (matches!(step, StepSize::Adaptive { .. }), self.scheme.is_given());
        // Noise leaves no error estimate.
        let is_adaptive = is_automatic && !model.is_noisy();
        let usual = match () {
            _ if has_flow || model.has_obstacles() || is_automatic || domain.is_adaptive() => "multistep",
            _ if domain.is_masked && !model.is_coupled() && !model.is_noisy() => "bdf2",
            _ => "etdrk2",
        };
        let scheme = self.scheme.or(usual).choice()?;
        if let Some([fault, remedy]) = refusal(scheme, system, is_adaptive, has_flow) {
            return Err(self
                .scheme
                .error(format!("`{}` {fault}", self.scheme.as_word().unwrap_or_default()), remedy));
        }
        // A step need not be solved much better than it is accurate.
        let sufficient = match precision {
            Precision::F32 if has_flow => FLOW_TOLERANCE,
            _ => default_tolerance(precision).max(f64::from(is_adaptive && scheme.is_implicit()) * tolerance),
        };
        let energy_offset = self.energy_offset.given().map(|key| key.number(constants)).transpose()?;
        let stabiliser = self.stabiliser.given().map_or(Ok(None), Key::unless_auto)?;
        Ok(Time {
            end,
            step,
            longest_step,
            names_scheme,
            method: Method { scheme, is_adaptive, energy_offset },
            solver_tolerance: self
                .solver_tolerance
                .given()
                .map_or(Ok(sufficient), |key| read_share(key, constants))?,
            filter: self.controller.or(if model.smooths_steps { "h211b" } else { "elementary" }).choice()?,
            stabiliser: stabiliser.map(|key| key.section()?.read(constants)).transpose()?,
        })
    }
}

fn read_share(key: &Key<Positive>, constants: &Scope) -> Result<f64> {
    match key.number(constants)? {
        share @ 1e-12..1.0 => Ok(share),
        share => {
            Err(key.error(format!("{share:e} is outside 1e-12 to 1"), "it is a relative error; try 1e-3"))
        }
    }
}

fn read_step(key: &Key<Positive>, constants: &Scope, end: f64, remedy: &str) -> Result<f64> {
    match key.number(constants)? {
        dt if end / dt > MOST_STEPS => {
            Err(key.error(format!("the run would take over {MOST_STEPS:e} steps"), remedy))
        }
        dt => Ok(dt),
    }
}

impl StabiliserKeys {
    fn read(self, constants: &Scope) -> Result<Stabiliser> {
        let [bending, gradient, bulk] =
            [self.bending, self.gradient, self.bulk].map(|key| key.number(constants));
        Ok(Stabiliser { bending: bending?, gradient: gradient?, bulk: bulk?, ..Stabiliser::default() })
    }
}
