//! Notices when a run's fields are no longer finite.

use crate::config::Config;
use crate::device::Pending;
use crate::diagnostics::{Diagnostics, Measurement};
use crate::error::{Error, Result};
use crate::simulation::Simulation;
use crate::time::StepSize;

/// What is not finite in a measurement, if anything.
fn culprit(measurement: &Measurement, names: &[String]) -> Option<String> {
    match measurement.fields.iter().position(|field| !field.mass.is_finite()) {
        Some(index) => Some(format!("the field `{}`", names[index])),
        None if measurement.energy.is_finite() => None,
        None => Some(format!("the energy of the field `{}`", names.join("`, `"))),
    }
}

/// A measurement that fails on arrival if it is not finite. All was well at `last_good`.
pub fn checked_measurement(
    config: &Config,
    measurement: Pending<Measurement>,
    last_good: f64,
) -> Pending<Measurement> {
    let names = config.field_names();
    let remedy = match config.time.step {
        StepSize::Fixed(_) => {
            "lower time.dt or set it to \"auto\", and check that the potential has a minimum"
        }
        StepSize::Adaptive { .. } => "lower time.tolerance, and check that the potential has a minimum",
    };
    Pending::new(move || {
        let measurement = measurement.wait()?;
        let Some(culprit) = culprit(&measurement, &names) else { return Ok(measurement) };
        let (time, step) = (measurement.time, measurement.step);
        let cause =
            format!("{culprit} is not finite at t = {time} (step {step}); it last was at t = {last_good}");
        Err(Error::run(cause, remedy))
    })
}

pub fn is_finite(diagnostics: &Diagnostics, simulation: &mut Simulation) -> Result<bool> {
    Ok(culprit(&diagnostics.measure_essentials(simulation)?.wait()?, &simulation.problem().field_names())
        .is_none())
}
