//! Finds how stiff the present state is, so that the stabiliser can follow it.

use crate::device::{Basis, Device, Pending};
use crate::discretisation::Cells;
use crate::discretisation::totals::{Found, Reduction, Total, Totals};
use crate::error::Result;
use crate::expr::Variable;
use crate::system::{StiffnessBounds, System};

pub struct StiffnessMonitor {
    reduction: Reduction,
    bounds: Vec<Total>,
    /// Whether the bounds depend on the solutions of equations, which must then be in the cells too.
    pub needs_auxiliaries: bool,
}

impl StiffnessMonitor {
    pub fn plan(system: &System, device: &mut dyn Device, cells: Cells) -> Result<Self> {
        let formulas = system.bounds();
        let mut totals = Totals::default();
        let bounds =
            formulas.iter().map(|bound| totals.maximum(cells.read(&system.domain.estimate(bound)))).collect();
        let needs_auxiliaries =
            formulas.iter().any(|bound| bound.uses(|variable| matches!(variable, Variable::Auxiliary(_))));
        Ok(Self { reduction: totals.compile("stiffness", Basis::Cells, device)?, bounds, needs_auxiliaries })
    }

    /// Of the state in the cells, with formulas taken at `time`.
    pub fn look(&self, device: &mut dyn Device, time: f64) -> Result<StiffnessBounds> {
        self.read(self.reduction.launch(device, &[time])?).wait()
    }

    /// The same, for a result that is read only after a later one, and so costs no wait.
    pub fn look_along(&self, device: &mut dyn Device, time: f64) -> Result<Pending<StiffnessBounds>> {
        Ok(self.read(self.reduction.launch_along(device, &[time])?))
    }

    fn read(&self, found: Pending<Found>) -> Pending<StiffnessBounds> {
        let bounds = self.bounds.clone();
        found.map(move |found| StiffnessBounds(bounds.iter().map(|&bound| found.get(bound)).collect()))
    }
}
