//! Makes the predicted velocity free of divergence, and updates the pressure in rotational form
//! (Timmermans, Minev and van de Vosse 1996).

use super::mesh::{rise, sign};
use super::momentum::Prediction;
use super::planner::{IS_TRIAL, MEAN_PRESSURE, Planner, kernel};

use crate::error::Result;
use crate::expr::{Expr, Leaf, ratio};
use crate::grid::Side;
use crate::schemes::Task;
use crate::schemes::scalars::DT;
use crate::solvers::Poisson;

impl Planner<'_> {
    pub fn project(&mut self, prediction: &Prediction) -> Result<()> {
        let (mesh, unit, predicted) = (self.mesh, self.mesh.spacing(0), prediction.velocity.loads());
        let outflows =
            || mesh.flow.borders.iter().filter(|border| border.is_outflow()).map(|border| border.side);
        let excess = mesh.net(&mesh.swept(&predicted, &unit.into()));
        // The velocity that a unit of the potential across a face gives, inside the box and at an outflow.
        let uniform =
            prediction.density.constant().filter(|_| !mesh.grid.is_axisymmetric && !mesh.has_outflow());
        let inner = |axis: usize| {
            let inertia = uniform.map_or(prediction.inertia.load(axis), Expr::from);
            mesh.aspect(axis) * mesh.grid.face_radius(mesh.faces()[axis]) / inertia
        };
        let outer = |side: Side| 2.0 * mesh.aspect(side.axis) / &prediction.density;

        let potential = match uniform {
            Some(density) => {
                // The chemical potentials have done their work, once the prediction stands.
                self.push(Task::Confirm);
                let [solution] = self.potentials.parts([1]);
                let receive = self.solve_in_modes(-density * &excess, self.space.wavenumber_squared())?;
                self.launch(receive.store(solution, vec![Expr::field(0)])).map(|_| solution.load(0))?
            }
            None => {
                let area = |side: Side| mesh.aspect(side.axis) * mesh.grid.face_radius(side);
                let conductance = |face: Side| mesh.beside(face, 0.0, area(face) * inner(face.axis));
                let conductances = mesh.faces()[mesh.axes()].iter().copied().map(conductance).collect();
                let wall = outflows().map(|side| mesh.beside(side, area(side) * outer(side), 0.0)).sum();
                let problem =
                    Poisson { name: "pressure", conductances, wall, reaction: 0.0.into(), source: -&excess };
                self.solve_ahead(problem, None, self.space.solver_tolerance)?
            }
        };
        self.push(Task::Confirm);
        let corrected = |(face, predicted): (Side, Expr)| {
            let leaving =
                f64::from(outflows().any(|side| side == face)) * sign(face) * outer(face) * &potential;
            predicted + mesh.unless_open(face, leaving, || -inner(face.axis) * rise(&potential, face.axis))
        };
        let new: Vec<Expr> = mesh.faces().into_iter().zip(predicted).map(corrected).collect();
        let changes = new.iter().zip(self.now.velocity.loads()).map(|(new, old)| new - old).collect();

        // Beside an outflow the predicted velocity is no answer of the viscous solve.
        let divergence =
            outflows().fold(excess / unit / mesh.grid.radius(), |value, side| mesh.beside(side, 0.0, value));
        let viscous =
            Expr::from(DT).select(1.0 - Expr::from(IS_TRIAL), 0.0) * &prediction.viscosity * divergence;
        let pressure = self.pressure.load(0) - Leaf::Register(MEAN_PRESSURE)
            + ratio(unit.into(), DT.into()) * potential
            - viscous;
        let mean =
            Expr::from(Leaf::Total(0)) * (f64::from(!mesh.has_outflow()) / mesh.grid.cell_count() as f64);
        let correct = kernel("correct").store(self.now.velocity, new).store(self.change.velocity, changes);
        self.launch(
            correct
                .sum(vec![pressure.clone()])
                .store(self.pressure, vec![pressure])
                .keep(MEAN_PRESSURE, mean),
        )
        .map(drop)
    }
}
