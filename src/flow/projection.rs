//! Makes the predicted velocity free of divergence, and updates the pressure in rotational form
//! (Timmermans, Minev and van de Vosse 1996).

use super::momentum::Prediction;
use super::planner::{MEAN_PRESSURE, Planner};
use crate::device::Array;
use crate::device::scalars::{DT, IS_TRIAL};
use crate::discretisation::kernel;
use crate::error::Result;
use crate::expr::{Expr, ratio, total};
use crate::grid::Side;
use crate::solvers::{Poisson, Task};

impl Planner<'_> {
    pub(super) fn project(&mut self, prediction: &Prediction) -> Result<()> {
        let (mesh, unit, predicted) = (self.mesh, self.mesh.spacing(0), prediction.velocity.loads());
        let outflows = || mesh.outflows();
        let excess = mesh.net(&mesh.swept(&predicted, &unit.into()));
        // The velocity that a unit of the potential across a face gives, inside the box and at an outflow.
        let uniform =
            prediction.density.constant().filter(|_| mesh.domain.has_modes() && !mesh.has_outflow());
        let inner = |axis: usize| {
            let inertia = uniform.map_or(prediction.inertia.load(axis), Expr::from);
            mesh.aspect(axis) * mesh.domain.face_radius(mesh.faces()[axis]) / inertia
                * mesh.clearance(Side::upper(axis))
        };
        let outer = |side: Side| {
            mesh.domain.inside(2.0 * mesh.aspect(side.axis) * mesh.domain.fineness() / &prediction.density)
        };

        let potential = match uniform {
            Some(density) => {
                // The chemical potentials have done their work, once the prediction stands.
                self.push(Task::Confirm);
                let [solution] = self.potentials.parts([1]);
                let receive = self.solve_in_modes(-density * &excess, self.numerics.wavenumber_squared())?;
                self.launch(receive.store(solution, vec![Expr::field(0)])).map(|()| solution.load(0))?
            }
            None => {
                let area = |side: Side| mesh.aspect(side.axis) * mesh.domain.face_radius(side);
                let conductance = |face: Side| mesh.beside(face, 0.0, area(face) * inner(face.axis));
                let conductances = mesh.faces()[mesh.axes()].iter().copied().map(conductance).collect();
                let wall = outflows()
                    .map(|side| mesh.beside(side, area(side) * mesh.domain.fineness() * outer(side), 0.0))
                    .sum();
                let problem = Poisson {
                    name: "pressure".into(),
                    conductances,
                    wall,
                    reaction: 0.0.into(),
                    source: -&excess,
                };
                self.solve_ahead(problem, None, self.numerics.solver_tolerance)?
            }
        };
        self.push(Task::Confirm);
        let corrected = |(face, predicted): (Side, Expr)| {
            let leaving =
                f64::from(outflows().any(|side| side == face)) * face.sign() * outer(face) * &potential;
            predicted
                + mesh.unless_open(face, leaving, || -inner(face.axis) * mesh.rise(&potential, face.axis))
        };
        let new: Vec<Expr> = mesh.faces().into_iter().zip(predicted).map(corrected).collect();
        let changes = new.iter().zip(self.now.velocity.loads()).map(|(new, old)| new - old).collect();

        // Beside an outflow the predicted velocity is no answer of the viscous solve.
        let divergence = outflows()
            .fold(excess / unit / mesh.domain.radius(), |value, side| mesh.beside(side, 0.0, value));
        let viscous =
            Expr::from(DT).select(1.0 - Expr::from(IS_TRIAL), 0.0) * &prediction.viscosity * divergence;
        let pressure =
            self.pressure.load(0) - MEAN_PRESSURE + ratio(unit.into(), DT.into()) * potential - viscous;
        let (pressure, cells) = (mesh.domain.inside(pressure), mesh.domain.inside(1.0));
        let correct = kernel("correct").store(self.now.velocity, new).store(self.change.velocity, changes);
        let correct = correct.sum(vec![pressure.clone(), cells]).store(self.pressure, vec![pressure]);
        self.launch(correct.keep(MEAN_PRESSURE, f64::from(!mesh.has_outflow()) * total(0) / total(1)))
    }

    /// Adds the potential flow that takes the divergence out of a velocity, and so leads it round a mask.
    pub(super) fn deflect(&mut self, velocity: Array) -> Result<()> {
        let mesh = self.mesh;
        let problem = Poisson {
            name: "potential flow".into(),
            conductances: mesh.axes().map(|axis| mesh.domain.unit_conductance(axis)).collect(),
            wall: 0.0.into(),
            reaction: 0.0.into(),
            source: -mesh.net(&mesh.swept(&velocity.loads(), &mesh.spacing(0).into())),
        };
        let potential = self.solve(problem, None)?;
        let deflected = |axis: usize| {
            velocity.load(axis)
                - mesh.aspect(axis) * mesh.clearance(Side::upper(axis)) * mesh.rise(&potential, axis)
        };
        self.launch(kernel("deflect").store(velocity, mesh.axes().map(deflected).collect()))
    }
}
