//! A simulation for the library.

use super::{Error, on_large_stack};
use crate::config::{Config, Document};
use crate::device::Hardware;
use crate::diagnostics::{Diagnostics, Measurement};
use crate::error::{self, suggest};
use crate::frames::Views;
use crate::output::values::pieces;
use crate::simulation;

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
    diagnostics: Diagnostics,
    /// As it was read. The engine's problem is fitted to the initial state.
    pub(crate) config: Config,
    hardware: Hardware,
    device: String,
    /// They are planned for the first picture.
    views: Option<Views>,
}

impl Simulation {
    /// Starts an engine that has been planned.
    pub(super) fn start(
        mut engine: simulation::Simulation,
        config: Config,
        hardware: Hardware,
    ) -> error::Result<Self> {
        let diagnostics = Diagnostics::plan(&mut engine, &config.analysis)?;
        engine.start()?;
        engine.device.finish()?;
        Ok(Self { engine, diagnostics, config, device: hardware.name(), hardware, views: None })
    }

    /// The name of the device that it runs on.
    pub fn device(&self) -> &str {
        &self.device
    }

    /// The number of cells along x, and along y and z if the grid has them.
    pub fn cells(&self) -> Vec<usize> {
        self.engine.problem().grid.cells()
    }

    /// The model's fields, in the order of [`Measurement::fields`].
    pub fn field_names(&self) -> Vec<String> {
        self.engine.problem().field_names()
    }

    /// The simulated time.
    pub fn time(&self) -> f64 {
        self.engine.time
    }

    /// Whether the time has reached `time.end`.
    pub fn is_finished(&self) -> bool {
        self.time() >= self.engine.problem().time.end
    }

    /// Takes one step towards `time.end`, and none once it is there.
    pub fn step(&mut self) -> Result<(), Error> {
        if self.is_finished() {
            return Ok(());
        }
        self.engine.step_towards(self.engine.problem().time.end).map_err(Error)
    }

    /// Steps until exactly this time, which may lie past `time.end`.
    pub fn advance_to(&mut self, time: f64) -> Result<(), Error> {
        self.advance_while(time, |_| true)
    }

    /// The same, but it ends early if `goes_on` says so. That is told the time every few steps.
    pub fn advance_while(&mut self, time: f64, mut goes_on: impl FnMut(f64) -> bool) -> Result<(), Error> {
        if !(self.time()..f64::INFINITY).contains(&time) {
            let remedy = format!("give a finite time from {} on", self.time());
            return Err(Error(error::Error::input("time", format!("cannot advance to {time}"), remedy)));
        }
        while self.time() < time && goes_on(self.time()) {
            self.engine.advance_towards(time).map_err(Error)?;
        }
        Ok(())
    }

    /// The diagnostics of the present state. It fails if the state is not finite.
    pub fn measure(&mut self) -> Result<Measurement, Error> {
        let measurement =
            self.diagnostics.measure(&mut self.engine).and_then(|pending| pending.wait()).map_err(Error)?;
        if !measurement.energy.is_finite() || measurement.fields.iter().any(|field| !field.mass.is_finite()) {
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
        let (names, count) = (self.field_names(), self.engine.problem().grid.cell_count());
        let unknown = || Error(error::Error::input(name, "there is no such field", suggest(name, &names)));
        let (index, mut values) =
            (names.iter().position(|known| known == name).ok_or_else(unknown)?, Vec::with_capacity(count));
        for cells in pieces(count) {
            let piece = self.engine.read_fields(cells).and_then(|pending| pending.wait());
            values.append(&mut piece.map_err(Error)?[index]);
        }
        Ok(values)
    }

    /// Gives some of the model's fields new values, in the order of [`field`](Self::field). The time goes on, and the
    /// scheme forgets its earlier steps. Of fractions that sum to one, the last that is not given takes up the rest.
    ///
    /// The new state gets the checks of an initial one, and after an error nothing has changed. It takes as long as a
    /// [`build`](crate::Setup::build), and for that time twice the memory.
    ///
    /// ```
    /// let mut simulation = spinodal::Setup::preset("spinodal-2d")?.set("grid.cells", "[4, 2]")?.build()?;
    /// simulation.set_fields(&[("c", &[0.25; 8])])?;
    /// assert_eq!(simulation.field("c")?, [0.25; 8]);
    /// # Ok::<(), spinodal::Error>(())
    /// ```
    pub fn set_fields(&mut self, fields: &[(&str, &[f64])]) -> Result<(), Error> {
        let Self { engine, config, hardware, .. } = self;
        let replace = || {
            let mut next = engine.with_fields(fields, config, hardware)?;
            Diagnostics::plan(&mut next, &config.analysis).map(|diagnostics| (next, diagnostics))
        };
        (self.engine, self.diagnostics) = on_large_stack(replace).map_err(Error)?;
        self.views = None;
        Ok(())
    }

    /// The present frame of the config's first view, as the bytes of a PNG file.
    pub fn picture(&mut self) -> Result<Vec<u8>, Error> {
        let Self { engine, config, views, .. } = self;
        let draw = || {
            let views = match views {
                Some(views) => views,
                None if config.output.frames.is_some() => views.insert(Views::plan(config, engine)?),
                None => {
                    let mut document = Document::parse("config", config.resolved.to_string())?;
                    document.set("output={}")?;
                    views.insert(Views::plan(&document.config()?, engine)?)
                }
            };
            views.draw(engine, 0)?.swap_remove(0).png.wait()
        };
        on_large_stack(draw).map_err(Error)
    }
}
