//! Finds elastic equilibrium by conjugate gradients, from the last step's displacements.
//!
//! The preconditioner is the exact solution for a solid of the mean stiffness, by transforms. So a uniform solid takes
//! one iteration. Under a given stress, the mean strain is eliminated from each product.

use std::array::from_fn;
use std::sync::Arc;

use super::Planning;
use super::auxiliaries::Prepared;
use crate::device::{Array, Basis, Content, Device, Kernel};
use crate::domain::Domain;
use crate::error::Result;
use crate::expr::{Expr, ratio, squares, total};
use crate::grid::Boundary;
use crate::models::elasticity::{Elasticity, Load, can_shear, planes};
use crate::solvers::{Application, ConjugateGradients, LinearSolve, LinearSystem, Task};
use crate::system::elasticity::{
    Green, MEAN_STIFFNESS, Strained, backward_difference, forward_difference, mean_strain_register,
};

#[derive(Clone)]
pub struct ElasticSolver {
    /// The formulas of the solid that are not constant, and the array that must hold them before `tasks` run.
    material: (Vec<Expr>, Array),
    tasks: Vec<Task>,
    /// The last step's displacements.
    kept: Array,
}

/// The kernel that keeps the mean stiffness, and under a stress the mean strain that gives it.
fn averaging(solid: &Elasticity, domain: &Domain, displacement: Array) -> Kernel {
    let (cells, axes) = (domain.cell_count() as f64, domain.dimensions);
    let mut sums: Vec<Expr> = solid.stiffness.iter().map(|modulus| domain.inside(modulus)).collect();
    let mut kept: Vec<_> = (0..3).map(|index| (MEAN_STIFFNESS[index], total(index) / cells)).collect();
    let mut mean = |value: Expr| {
        sums.push(value);
        total(sums.len() - 1) / cells
    };
    if let Load::Stress(stress) = &solid.load {
        let mean_strain = from_fn(|_| from_fn(|_| 0.0.into()));
        let held = Strained { solid, domain, displacement: displacement.loads(), mean_strain };
        let lacking: Vec<Expr> = (0..axes).map(|a| &stress[a][a] - mean(held.stress(a, a))).collect();
        let strains = Elasticity::normal_strains([&kept[0].1, &kept[1].1], &lacking);
        kept.extend((0..axes).map(|a| mean_strain_register(a, a)).zip(strains));
        for (a, b) in planes(domain).filter(|&(a, b)| can_shear(domain, a, b)) {
            let modulus = mean(held.over_edges((a, b), |_| 2.0.into()));
            kept.push((mean_strain_register(a, b), ratio(&stress[a][b] - mean(held.stress(a, b)), modulus)));
        }
    }
    kept.into_iter().fold(Kernel::over_cells("mean-strain").sum(sums), |kernel, (register, value)| {
        kernel.keep(register, value)
    })
}

/// Each displacement is the slope of a potential along its own axis, plus on a periodic axis a part that answers its
/// own force. All those are even about a wall, as the transforms need.
fn preconditioner(
    device: &mut dyn Device,
    domain: &Domain,
    transit: Array,
    forces: Array,
) -> Result<Application> {
    let (axes, periodic) = (domain.dimensions, periodic_axes(domain));
    let green = Green::new(&from_fn(|index| MEAN_STIFFNESS[index].into()), domain);
    let differences = (0..axes).map(|a| backward_difference(domain, &forces.load(a), a));
    let sent = differences.chain(periodic.iter().map(|&a| forces.load(a)));

    let received = Expr::fields(transit.components);
    let potential = |a: usize| match green.coupled(a, &received[..axes]) {
        coupled if periodic.contains(&a) => coupled,
        coupled => coupled - green.own(a) * ratio(received[a].clone(), green.squares[a].clone()),
    };
    let direct = periodic.iter().zip(&received[axes..]).map(|(&a, force)| green.own(a) * force);
    let answer = Kernel::new("green", Basis::Modes).send((0..axes).map(potential).chain(direct).collect());

    let parts = device.declare(Content::Cells, transit.components)?;
    let kernels = [
        Kernel::over_cells("forces").send(sent.collect()),
        answer,
        Kernel::over_cells("parts").store(parts, received),
    ];
    let displacement = |a: usize| {
        let direct =
            periodic.iter().position(|&axis| axis == a).map_or(0.0.into(), |index| parts.load(axes + index));
        forward_difference(domain, &parts.load(a), a) + direct
    };
    Ok(Application {
        before: kernels
            .into_iter()
            .map(|kernel| Task::launching(device, &kernel.through(transit)))
            .collect::<Result<_>>()?,
        last: Kernel::over_cells("precondition"),
        values: (0..axes).map(displacement).collect(),
    })
}

fn periodic_axes(domain: &Domain) -> Vec<usize> {
    (0..domain.dimensions).filter(|&axis| domain.axes[axis].boundary == Boundary::Periodic).collect()
}

impl Planning<'_> {
    fn plan_elastic(&mut self, typed: &Elasticity, displacement: Array) -> Result<ElasticSolver> {
        let (domain, cells, tolerance) = (self.numerics.domain, self.cells, self.numerics.solver_tolerance);
        let mut varying: Vec<Expr> = Vec::new();
        for formula in typed.material() {
            varying.extend((formula.constant().is_none() && !varying.contains(&formula)).then_some(formula));
        }
        let [material, kept] = self.device.declare_parts([varying.len(), domain.dimensions])?;
        let solid = typed.map_material(|formula| {
            varying
                .iter()
                .position(|known| known == formula)
                .map_or(formula.clone(), |index| material.load(index))
        });
        let zero = from_fn(|_| from_fn(|_| 0.0.into()));
        let is_pulled = matches!(solid.load, Load::Stress(_));
        let load = if is_pulled { Load::Stress(zero.clone()) } else { Load::Strain(zero.clone()) };
        let unloaded = Elasticity { stiffness: solid.stiffness.clone(), eigenstrain: zero, load };

        let averaging = |device: &mut dyn Device, solid: &Elasticity, of: Array| {
            Task::launching(device, &averaging(solid, domain, of).map_values(|value| cells.with_mask(value)))
        };
        let forces = |solid: &Elasticity, of: Array, sign: f64| -> Vec<Expr> {
            Strained::new(solid, domain, of.loads())
                .forces()
                .iter()
                .map(|force| sign * cells.with_mask(force))
                .collect()
        };
        let transit = self.transit(domain.dimensions + periodic_axes(domain).len())?;
        let operator = |device: &mut dyn Device, direction| {
            let before =
                Vec::from_iter(is_pulled.then(|| averaging(device, &unloaded, direction)).transpose()?);
            Ok(Application {
                before,
                last: Kernel::over_cells("stiffness"),
                values: forces(&unloaded, direction, -1.0),
            })
        };
        let preconditioner =
            |device: &mut dyn Device, residual| preconditioner(device, domain, transit, residual);
        let solver = ConjugateGradients::plan(self.device, displacement, operator, preconditioner)?;

        let strains = [&solid.eigenstrain, &Strained::new(&solid, domain, Vec::new()).mean_strain]
            .map(|tensor| squares(tensor.as_flattened()));
        let reference = cells.masked(&solid.stiffness[0] * (&strains[0] + &strains[1]), 0.0);
        let begin = solver.beginning(kept.loads(), forces(&solid, kept, 1.0), reference);
        let solve = Task::Linear(LinearSolve {
            solver: Arc::new(solver),
            system: LinearSystem::Elasticity,
            tolerance,
        });
        let mut tasks = vec![averaging(self.device, &solid, kept)?, self.launching(&begin)?, solve];
        tasks.extend(is_pulled.then(|| averaging(self.device, &solid, displacement)).transpose()?);
        Ok(ElasticSolver { material: (varying, material), tasks, kept })
    }

    /// `read` points the solid's formulas at the state.
    pub(super) fn solve_elastic(
        &mut self,
        displacement: Array,
        read: impl Fn(&Expr) -> Expr,
        is_step: bool,
        prepared: &mut Prepared,
    ) -> Result<()> {
        let Some(solid) = &self.numerics.system.model.elasticity else { return Ok(()) };
        let solver =
            self.solvers.elastic.take().map_or_else(|| self.plan_elastic(solid, displacement), Ok)?;
        let ElasticSolver { material: (formulas, array), tasks, kept } =
            self.solvers.elastic.insert(solver).clone();
        if !formulas.is_empty() {
            let values: Vec<Expr> = formulas.iter().map(read).collect();
            prepared.tasks.push(self.launching(
                &Kernel::over_cells("material").store(array, self.cells.all_masked(&values, 0.0)),
            )?);
        }
        prepared.tasks.extend(tasks);
        if is_step {
            prepared
                .tasks
                .push(self.launching(&Kernel::over_cells("keep").store(kept, displacement.loads()))?);
            prepared.kept = Some(kept);
        }
        Ok(())
    }
}
