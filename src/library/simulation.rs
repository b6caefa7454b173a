//! A simulation for the library.

use super::Error;
use crate::error::{self, suggest};
use crate::output::values::pieces;
use crate::simulation::{self, Measurement};

/// Fields on a device, and the scheme that steps them. A [`Setup`](crate::Setup) builds it.
///
/// ```
/// let setup = spinodal::Setup::preset("ternary-2d")?.set("grid.cells", "[32, 32]")?;
/// let mut simulation = setup.set("time.end", 5)?.build()?;
/// while !simulation.is_finished() {
///     simulation.step()?;
/// }
/// assert_eq!(simulation.field_names(), ["c1", "c2", "c3"]);
///
/// let row = simulation.measure()?;
/// let total: f64 = row.fields.iter().map(|field| field.mass).sum();
/// assert!(row.time == 5.0 && (total - 32.0 * 32.0).abs() < 1e-2);
/// assert!(row.other("domain_length").is_some());
/// # Ok::<(), spinodal::Error>(())
/// ```
pub struct Simulation {
    engine: simulation::Simulation,
    device: String,
}

impl Simulation {
    pub(super) fn new(engine: simulation::Simulation, device: String) -> Self {
        Self { engine, device }
    }

    /// The name of the device that it runs on.
    pub fn device(&self) -> &str {
        &self.device
    }

    /// The number of cells along x, and along y and z if the grid has them.
    pub fn cells(&self) -> Vec<usize> {
        self.engine.config().grid.cells()
    }

    /// The model's fields, in the order of [`Measurement::fields`].
    pub fn field_names(&self) -> Vec<String> {
        self.engine.config().field_names()
    }

    /// The simulated time.
    pub fn time(&self) -> f64 {
        self.engine.time
    }

    /// Whether the time has reached `time.end`.
    pub fn is_finished(&self) -> bool {
        self.time() >= self.engine.config().time.end
    }

    /// Takes one step towards `time.end`, and none once it is there.
    pub fn step(&mut self) -> Result<(), Error> {
        if self.is_finished() {
            return Ok(());
        }
        self.engine.step_towards(self.engine.config().time.end).map_err(Error)
    }

    /// Steps until exactly this time, which may lie past `time.end`.
    pub fn advance_to(&mut self, time: f64) -> Result<(), Error> {
        if !(self.time()..f64::INFINITY).contains(&time) {
            let remedy = format!("give a finite time from {} on", self.time());
            return Err(Error(error::Error::input("time", format!("cannot advance to {time}"), remedy)));
        }
        while self.time() < time {
            self.engine.advance_towards(time).map_err(Error)?;
        }
        Ok(())
    }

    /// The diagnostics of the present state. It fails if the state is not finite.
    pub fn measure(&mut self) -> Result<Measurement, Error> {
        let measurement = self.engine.measure().and_then(|pending| pending.wait()).map_err(Error)?;
        if !measurement.energy.is_finite() {
            let cause = format!("the fields are not finite at t = {}", self.time());
            return Err(Error(error::Error::run(
                cause,
                "lower time.dt, and check that the energy has a minimum",
            )));
        }
        Ok(measurement)
    }

    /// A copy of a field's value in each cell, with x fastest and z slowest.
    pub fn field(&mut self, name: &str) -> Result<Vec<f64>, Error> {
        let (names, count) = (self.field_names(), self.engine.config().grid.cell_count());
        let unknown = || Error(error::Error::input(name, "there is no such field", suggest(name, &names)));
        let (index, mut values) =
            (names.iter().position(|known| known == name).ok_or_else(unknown)?, Vec::with_capacity(count));
        for cells in pieces(count) {
            let piece = self.engine.read_fields(cells).and_then(|pending| pending.wait());
            values.append(&mut piece.map_err(Error)?[index]);
        }
        Ok(values)
    }
}
