//! Keeps the stabiliser in step with the state.

use super::Simulation;
use super::totals::{Found, Reduction, Total, Totals};
use crate::config::Config;
use crate::device::{Device, Domain, Pending};
use crate::equations::{LogDomain, Peaks};
use crate::error::Result;
use crate::schemes::Cells;

/// Finds how stiff the present state is.
pub struct Watch {
    reduction: Reduction,
    bounds: Vec<Total>,
}

impl Watch {
    /// Nothing, if the stabiliser is given or can be foreseen.
    pub fn plan(config: &Config, device: &mut dyn Device, cells: Cells) -> Result<Option<Self>> {
        if config.time.stabiliser.is_some() || (config.equations.is_foreseeable() && config.flow.is_none()) {
            return Ok(None);
        }
        let mut totals = Totals::default();
        let at_cells = config.equations.bounds().into_iter().map(|bound| {
            cells.read(&config.equations.grid.inside(config.equations.grid.at_corner(&bound, 0)))
        });
        let bounds = at_cells.map(|bound| totals.maximum(bound)).collect();
        Ok(Some(Self { reduction: totals.compile("stiffness", Domain::Cells, device)?, bounds }))
    }

    fn peaks(&self, found: Pending<Found>) -> Pending<Peaks> {
        let bounds = self.bounds.clone();
        found.map(move |found| Peaks(bounds.iter().map(|&bound| found.get(bound)).collect()))
    }

    /// Of the state in the cells. The result must be read after a later one.
    pub fn look_along(&self, device: &mut dyn Device, time: f64) -> Result<Pending<Peaks>> {
        self.reduction.launch_along(device, &[time]).map(|found| self.peaks(found))
    }
}

impl Simulation {
    pub(super) fn follow_stiffness(&mut self) -> Result<()> {
        if self.watch.is_some() {
            self.update_cells()?;
        }
        let Some(watch) = &self.watch else { return Ok(()) };
        let peaks = watch.peaks(watch.reduction.launch(&mut *self.device, &[self.time])?).wait()?;
        self.stabilise(&peaks);
        Ok(())
    }

    /// Error control guards adaptive steps between two looks. Other steps must be ready for what is to come.
    pub(super) fn stabilise(&mut self, present: &Peaks) {
        let (time, equations) = (&self.config.time, &self.config.equations);
        let mut peaks = if time.method.is_adaptive && self.watch.is_some() {
            Peaks::default()
        } else {
            self.outlook.foreseen.clone()
        };
        peaks.raise(&present.0);
        let derived = equations.stabilisers(
            &peaks,
            !time.method.is_adaptive
                && !equations.model.is_coupled()
                && self.config.flow.is_none()
                && !time.method.scheme.is_implicit()
                && self.outlook.edge > LogDomain::EDGE_WITH_ABSENCE,
        );
        self.stepper.memory_mut().stabilisers =
            derived.into_iter().map(|derived| time.stabiliser.unwrap_or(derived)).collect();
    }
}
