//! Predicts the velocity with the old pressure. Momentum rides on the mass that the phases and solutes moved.
//!
//! The equation is for the change of the velocity, so a uniform one stays uniform at any ratio of densities.

use super::forces::Friction;
use super::mesh::{across, on_face, rise, sides_of, sign, upper};
use super::planner::{IS_TRIAL, Planner, foretold, kernel};
use super::transport::{guarded, inflow};
use super::{Fluids, Motion};
use crate::device::{Array, KernelId, Precision};
use crate::error::Result;
use crate::expr::Expr;
use crate::grid::{Derivatives, Side};
use crate::models::TIME;
use crate::schemes::Task;
use crate::schemes::scalars::DT;
use crate::solvers::Poisson;

/// What the projection needs.
pub struct Prediction {
    /// At the end of the step.
    pub density: Expr,
    pub viscosity: Expr,
    /// The mass of each upper face's volume.
    pub inertia: Array,
    pub velocity: Array,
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
    /// `potential` brings the chemical potentials up to date.
    pub fn predict(&mut self, fluids: &Fluids, potential: KernelId) -> Result<Prediction> {
        let (mesh, count) = (self.mesh, self.mesh.grid.dimensions);
        let [matter, inertia, carried, velocity] =
            self.scratch([2, count, count * count, self.mass.components]);
        let properties = [self.now.read(&mesh.density(fluids)), self.middle.read(&mesh.viscosity(fluids))];
        // Constants fold into the kernels, which then load less.
        let [density, viscosity] =
            [0, 1].map(|i| properties[i].constant().map_or(matter.load(i), Expr::from));
        if !fluids.conserves_momentum {
            self.push(Task::Launch(potential));
        }
        if properties.iter().any(|property| property.constant().is_none()) {
            self.launch(kernel("matter").store(matter, properties.to_vec()))?;
        }

        let value = |axis: usize, along: usize| {
            let [old, middle] = [self.now, self.middle].map(|level| level.velocity.load(axis));
            guarded(
                [&old, &middle],
                along,
                &self.crossing(axis, upper(along)),
                &mesh.face_mass(&density, axis),
            )
        };
        let values = mesh
            .axes()
            .flat_map(|axis| mesh.axes().map(move |along| (axis, along)))
            .map(|(a, b)| value(a, b));
        let masses = mesh.axes().map(|axis| {
            mesh.face_mass(&density, axis).max(inflow(mesh.sides(), |side| self.crossing(axis, side)))
        });
        self.launch(kernel("carry").store(carried, values.collect()).store(inertia, masses.collect()))?;

        let prediction = Prediction { density, viscosity, inertia, velocity };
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
        let extrapolated = self.now.velocity.load(axis) + foretold(self.change.velocity.load(axis));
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
                let tolerance = match self.space.precision {
                    Precision::F32 => self.space.solver_tolerance.sqrt(),
                    Precision::F64 => self.space.solver_tolerance,
                };
                (kernel("predict"), self.solve_ahead(problem, Some(stiffness), tolerance)?)
            }
        };
        let (inner, faces) = (extrapolated + missed, self.mesh.faces().into_iter().enumerate());
        let predict = faces.filter(|(_, face)| face.axis == axis).fold(predict, |predict, (index, face)| {
            predict.store_at(
                prediction.velocity.slot(index),
                self.with_border(face, &inner, &prediction.density),
            )
        });
        self.launch(predict).map(drop)
    }

    /// The operator of `viscous_problem` in the modes, where one fluid fills a periodic box.
    fn viscous_symbol(&self, axis: usize, prediction: &Prediction) -> Option<Expr> {
        let (mesh, unit) = (self.mesh, self.space.unit());
        let (density, viscosity) = (prediction.density.constant()?, prediction.viscosity.constant()?);
        let along = |other| {
            (1.0 + f64::from(other == axis))
                * mesh.grid.wavenumber_squared_along(other, Derivatives::Stencil, unit)
        };
        mesh.flow.borders.is_empty().then(|| {
            density + viscosity / unit.powi(2) * implicit_time() * mesh.axes().map(along).sum::<Expr>()
        })
    }

    /// The mass that goes through one side of a face's volume.
    fn crossing(&self, axis: usize, side: Side) -> Expr {
        on_face(&self.mesh.at(&self.mass.loads(), side), upper(axis))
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
            -sign(side) * self.crossing(axis, side) * (value - &old)
        };
        mesh.sides().map(gain).sum()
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
        let (mesh, face, inertia) = (self.mesh, upper(axis), prediction.inertia.load(axis));
        let Friction { force, conductances, wall, hoop } =
            mesh.friction(axis, &self.middle.velocity.loads(), &prediction.viscosity, fluids.is_harmonic);
        let capillary = match fluids.conserves_momentum {
            true => mesh.conservative_force(axis),
            false => mesh.balanced_force(axis, &self.potentials.loads()),
        };
        let weight =
            mesh.face_mass(&mesh.density(fluids), axis) * mesh.grid.towards_face(&fluids.gravity[axis], face);
        let push = mesh.grid.face_radius(face) / mesh.spacing(axis) * rise(&self.pressure.load(0), axis);
        let impulse = (force + self.middle.read(&(capillary + weight)) - push) * DT;
        let source =
            self.convection(axis, carried) + impulse - &inertia * foretold(self.change.velocity.load(axis));

        let moving = |value: Expr| mesh.beside(face, 0.0, value);
        let implicit = |value: Expr| moving(value * implicit_time());
        Poisson {
            name: "velocity",
            conductances: conductances.into_iter().map(implicit).collect(),
            wall: implicit(wall),
            reaction: inertia + implicit(hoop),
            source: moving(source),
        }
    }

    /// The predicted velocity on a face, given that on the upper faces inside the box.
    fn with_border(&self, face: Side, inner: &Expr, density: &Expr) -> Expr {
        let (mesh, pressure) = (self.mesh, self.pressure.load(0));
        let at_border = match mesh.border(face).map(|border| &border.motion) {
            None => return inner.clone(),
            Some(Motion::FreeSlip) => 0.0.into(),
            Some(Motion::Given(velocity)) => at_end(&velocity[face.axis]),
            // That of the next face inside, with this face's own pressure gradient in place of its.
            Some(Motion::Outflow) => {
                let inwards = sides_of(face.axis)[usize::from(!face.is_high)];
                let excess =
                    sign(face) * (3.0 * &pressure - across(&pressure, inwards)) / mesh.spacing(face.axis);
                excess / density * DT + if face.is_high { across(inner, inwards) } else { inner.clone() }
            }
        };
        if face.is_high { mesh.beside(face, at_border, inner) } else { at_border }
    }
}
