//! The pressure outside an outflow that gravity runs along. It is hydrostatic, so fluid at rest stays so.

use super::Fluids;
use super::mesh::{Mesh, across, on_face, rise};
use super::planner::Planner;
use crate::device::Array;
use crate::discretisation::kernel;
use crate::error::Result;
use crate::grid::{Boundary, Side};
use crate::solvers::Poisson;

impl Mesh<'_> {
    /// The axes along a side on which fluid rests on something. On a periodic one, gravity only drives it.
    fn upright_axes(&self, side: Side) -> Vec<usize> {
        let has_weight =
            |&axis: &usize| self.flow.fluids.iter().any(|fluids| !fluids.gravity[axis].is_zero());
        self.axes()
            .filter(|&axis| axis != side.axis && self.domain.axes[axis].boundary == Boundary::NoFlux)
            .filter(has_weight)
            .collect()
    }

    pub fn upright_outflows(&self) -> Vec<Side> {
        self.outflows().filter(|&side| !self.upright_axes(side).is_empty()).collect()
    }

    /// The ends of a side at which the pressure is zero: those that are outflows too, or else the highest.
    fn level_ends(&self, fluids: &Fluids, side: Side) -> Vec<Side> {
        let pull = |axis: usize| fluids.gravity[axis].constant().unwrap_or(-1.0);
        let steepest =
            self.upright_axes(side).into_iter().max_by(|&a, &b| pull(a).abs().total_cmp(&pull(b).abs()));
        let open: Vec<Side> = self.outflows().filter(|end| Some(end.axis) == steepest).collect();
        if open.is_empty() {
            Vec::from_iter(steepest.map(|axis| Side { axis, is_high: pull(axis) < 0.0 }))
        } else {
            open
        }
    }
}

impl Planner<'_> {
    /// Each is solved for in the cells beside its side, as a change to their own pressure. That is small, and so is
    /// the solver's error.
    pub(super) fn find_outside_pressures(&mut self, fluids: &Fluids, outside: Array) -> Result<()> {
        let (mesh, pressure, density) =
            (self.mesh, self.pressure.load(0), self.middle.read(&self.mesh.density(fluids)));
        for (index, side) in mesh.upright_outflows().into_iter().enumerate() {
            let (beside, upright) = (mesh.domain.touches(side), mesh.upright_axes(side));
            let weight = |face: Side| {
                let pull = f64::from(upright.contains(&face.axis))
                    * mesh.domain.towards_face(&fluids.gravity[face.axis], face);
                on_face(&density, face) * pull * mesh.spacing(face.axis)
            };
            let conductance = |axis: usize| {
                f64::from(axis != side.axis)
                    * mesh.aspect(axis).powi(2)
                    * &beside
                    * mesh.domain.openness(Side::upper(axis))
            };
            let along = |axis: usize| {
                let excess = conductance(axis) * (weight(Side::upper(axis)) - rise(&pressure, axis));
                across(&excess, Side::both(axis)[0]) - excess
            };
            let contact =
                |end: Side| 2.0 * mesh.aspect(end.axis).powi(2) * &beside * mesh.domain.touches(end);
            let ends = mesh.level_ends(fluids, side);
            let at_ends =
                ends.iter().map(|&end| -contact(end) * (&pressure + 0.5 * end.sign() * weight(end)));
            let problem = Poisson {
                name: "pressure at the outflow".into(),
                conductances: mesh.axes().map(conductance).collect(),
                wall: ends.iter().copied().map(contact).sum(),
                reaction: 0.0.into(),
                source: mesh.axes().map(along).chain(at_ends).sum(),
            };
            let change = self.solve(problem, None)?;
            self.launch(kernel("outside").store_at(outside.slot(index), change + &pressure))?;
        }
        Ok(())
    }
}
