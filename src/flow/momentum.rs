//! Predicts the velocity with the old pressure. Momentum rides on the mass that the phases and solutes moved.
//!
//! The equation is for the change of the velocity, so a uniform one stays uniform at any ratio of densities.

use super::forces::Friction;
use super::mesh::{across, on_face};
use super::planner::{Planner, extrapolated};
use super::transport::guarded;
use super::{Fluids, Motion};
use crate::device::scalars::TIME;
use crate::device::scalars::{DT, IS_TRIAL};
use crate::device::{Array, Placement, Precision};
use crate::discretisation::{Request, kernel};
use crate::error::Result;
use crate::expr::{Expr, Variable};
use crate::grid::{Derivatives, Side};
use crate::solvers::Poisson;

/// What the projection needs.
pub struct Prediction {
    /// At the end of the step.
    pub density: Expr,
    pub viscosity: Expr,
    /// The mass of each upper face's volume.
    pub inertia: Array,
    pub velocity: Array,
    /// The pressure on each of the `upright_outflows`.
    pub outside: Array,
}

/// A formula of the time, which is the step's middle, at its end instead.
pub fn at_end(formula: &Expr) -> Expr {
    formula.substitute(|leaf| (leaf == TIME).then(|| 0.5 * Expr::from(DT) + TIME))
}

/// How long viscosity acts on what extrapolation misses.
fn implicit_time() -> Expr {
    (1.0 - Expr::from(IS_TRIAL)) * DT
}

impl Planner<'_> {
    /// Finds the chemical potentials at the middle of the step, with any auxiliary fields that they need.
    fn find_potentials(&mut self) -> Result<()> {
        let potentials: Vec<Expr> =
            (0..self.mesh.unknowns()).map(|i| Variable::Potential(i).into()).collect();
        let prepared = self.planning.prepare(Request::new(&potentials, self.cells, true))?;
        self.planning.program.push(prepared.tasks);
        Ok(())
    }

    pub(super) fn predict(&mut self, fluids: &Fluids) -> Result<Prediction> {
        let (mesh, count) = (self.mesh, self.mesh.domain.dimensions);
        let [matter, inertia, carried, velocity, outside] =
            self.scratch([2, count, count * count, self.mass.components, mesh.upright_outflows().len()]);
        self.place(velocity, mesh.faces().into_iter().map(Placement::on));
        let on_side = |index: usize| {
            [0, 1, 2].map(|axis| i8::from(axis == index / count) + i8::from(axis == index % count))
        };
        self.place(carried, (0..).map(|index| Placement { stagger: on_side(index), is_flux: false }));
        let properties = [self.now.read(&mesh.density(fluids)), self.middle.read(&mesh.viscosity(fluids))];
        // Constants fold into the kernels, which then load less.
        let [density, viscosity] =
            [0, 1].map(|i| properties[i].constant().map_or(matter.load(i), Expr::from));
        if !fluids.conserves_momentum {
            self.find_potentials()?;
        }
        self.find_outside_pressures(fluids, outside)?;
        if properties.iter().any(|property| property.constant().is_none()) {
            self.launch(kernel("matter").store(matter, properties.to_vec()))?;
        }

        let value = |axis: usize, along: usize| {
            let [old, middle] = [self.now, self.middle].map(|level| level.velocity.load(axis));
            guarded(
                [&old, &middle],
                along,
                &self.crossing(axis, Side::upper(along)),
                &(mesh.face_mass(&density, axis) * mesh.domain.scale()),
                &1.0.into(),
            )
        };
        let values = mesh
            .axes()
            .flat_map(|axis| mesh.axes().map(move |along| (axis, along)))
            .map(|(a, b)| value(a, b));
        let masses = mesh
            .axes()
            .map(|axis| mesh.face_mass(&density, axis).max(mesh.inflow(|side| self.crossing(axis, side))));
        self.launch(kernel("carry").store(carried, values.collect()).store(inertia, masses.collect()))?;

        let prediction = Prediction { density, viscosity, inertia, velocity, outside };
        for axis in mesh.axes() {
            let problem =
                self.viscous_problem(fluids, axis, &prediction, carried.parts([axis * count, count])[1]);
            self.predict_component(fluids, axis, &prediction, problem)?;
        }
        Ok(prediction)
    }

    fn predict_component(
        &mut self,
        fluids: &Fluids,
        axis: usize,
        prediction: &Prediction,
        problem: Poisson,
    ) -> Result<()> {
        let onwards = self.now.velocity.load(axis) + extrapolated(self.change.velocity.load(axis));
        let (predict, missed) = match self.viscous_symbol(axis, prediction) {
            Some(symbol) => (self.solve_in_modes(problem.source, symbol)?, Expr::field(0)),
            None => {
                let kinematic = fluids
                    .viscosities
                    .iter()
                    .zip(&fluids.densities)
                    .map(|(viscosity, density)| viscosity / density);
                let stiffness = 1.5 * kinematic.fold(0.0, f64::max) * self.mesh.stiffness();
                // It only finds what extrapolation misses, which is as small as the step's own error. In f64 it
                // must also keep the momentum to rounding.
                let tolerance = match self.numerics.precision {
                    Precision::F32 => self.numerics.solver_tolerance.sqrt(),
                    Precision::F64 => self.numerics.solver_tolerance,
                };
                (kernel("predict"), self.solve_ahead(problem, Some(stiffness * Expr::from(DT)), tolerance)?)
            }
        };
        let (inner, faces) = (onwards + missed, self.mesh.faces().into_iter().enumerate());
        let predict = faces.filter(|(_, face)| face.axis == axis).fold(predict, |predict, (index, face)| {
            predict.store_at(
                prediction.velocity.slot(index),
                self.mesh.clearance(face) * self.with_border(face, &inner, prediction),
            )
        });
        self.launch(predict)
    }

    /// The operator of `viscous_problem` in the modes, where one fluid fills a periodic box.
    fn viscous_symbol(&self, axis: usize, prediction: &Prediction) -> Option<Expr> {
        let (mesh, unit) = (self.mesh, self.numerics.unit());
        let (density, viscosity) = (prediction.density.constant()?, prediction.viscosity.constant()?);
        let along = |other| {
            (1.0 + f64::from(other == axis))
                * mesh.domain.wavenumber_squared_along(other, Derivatives::Stencil, unit)
        };
        (mesh.flow.borders.is_empty() && mesh.domain.has_modes()).then(|| {
            density + viscosity / unit.powi(2) * implicit_time() * mesh.axes().map(along).sum::<Expr>()
        })
    }

    /// The mass that goes through one side of a face's volume.
    fn crossing(&self, axis: usize, side: Side) -> Expr {
        on_face(&self.mesh.at(&self.mass.loads(), side), Side::upper(axis))
    }

    /// What convection adds to a component's momentum, beyond that of the mass it brings.
    fn convection(&self, axis: usize, carried: Array) -> Expr {
        let (mesh, old) = (self.mesh, self.now.velocity.load(axis));
        let gain = |side: Side| {
            let inner =
                if side.is_high { carried.load(side.axis) } else { across(&carried.load(side.axis), side) };
            let value = match mesh.border(side) {
                Some(_) if side.axis == axis && !side.is_high => {
                    mesh.beside(side, self.middle.read(&mesh.centred_velocity(axis)), inner)
                }
                Some(border) if side.axis != axis && border.is_open() => mesh.beside(
                    side,
                    mesh.sliding(side, axis).unwrap_or(self.middle.velocity.load(axis)),
                    inner,
                ),
                _ => inner,
            };
            -side.sign() * self.crossing(axis, side) * (value - &old)
        };
        mesh.domain.fineness() * mesh.sides().map(gain).sum::<Expr>()
    }

    /// Its solution is what extrapolation misses of a component. The component's own diffusion is implicit in
    /// that, which outweighs the whole viscous force at any step.
    fn viscous_problem(
        &self,
        fluids: &Fluids,
        axis: usize,
        prediction: &Prediction,
        carried: Array,
    ) -> Poisson {
        let (mesh, face, inertia) = (self.mesh, Side::upper(axis), prediction.inertia.load(axis));
        let Friction { force, conductances, wall, hoop } =
            mesh.friction(axis, &self.middle.velocity.loads(), &prediction.viscosity, fluids.is_harmonic);
        let capillary = match fluids.conserves_momentum {
            true => mesh.conservative_force(axis),
            false => mesh.balanced_force(axis, &self.potentials.loads()),
        };
        let weight = mesh.face_mass(&mesh.density(fluids), axis)
            * mesh.domain.towards_face(&fluids.gravity[axis], face);
        let push =
            mesh.domain.face_radius(face) / mesh.spacing(axis) * mesh.rise(&self.pressure.load(0), axis);
        let temperature = mesh.system.model.temperature;
        let size = mesh.domain.white_noise_size(2.0 * temperature);
        let force = force + mesh.thermal_force(axis, &prediction.viscosity, &size, self.numerics.seed);
        let impulse = (force + self.middle.read(&(capillary + weight)) - push) * DT;
        let source = self.convection(axis, carried) + impulse
            - &inertia * extrapolated(self.change.velocity.load(axis));

        let moving = |value: Expr| mesh.beside(face, 0.0, mesh.clearance(face) * value);
        let implicit = |value: Expr| moving(value * implicit_time());
        Poisson {
            name: "velocity".into(),
            conductances: conductances.into_iter().map(implicit).collect(),
            wall: implicit(wall),
            reaction: inertia + implicit(hoop),
            source: moving(source),
        }
    }

    /// The predicted velocity on a face, given that on the upper faces inside the box.
    fn with_border(&self, face: Side, inner: &Expr, prediction: &Prediction) -> Expr {
        let (mesh, pressure) = (self.mesh, self.pressure.load(0));
        let at_border = match mesh.border(face).map(|border| &border.motion) {
            None => return inner.clone(),
            Some(Motion::FreeSlip) => 0.0.into(),
            Some(Motion::Given(velocity)) => at_end(&velocity[face.axis]),
            // That of the next face inside, with this face's own pressure gradient in place of its.
            Some(Motion::Outflow) => {
                let inwards = Side::both(face.axis)[usize::from(!face.is_high)];
                let place = mesh.upright_outflows().iter().position(|&side| side == face);
                let outside = place.map_or(0.0.into(), |place| prediction.outside.load(place));
                let excess = face.sign() * (3.0 * &pressure - across(&pressure, inwards) - 2.0 * outside)
                    / mesh.domain.width(face.axis);
                excess / &prediction.density * DT
                    + if face.is_high { across(inner, inwards) } else { inner.clone() }
            }
        };
        if face.is_high { mesh.beside(face, at_border, inner) } else { at_border }
    }
}
