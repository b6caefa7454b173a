//! The columns of diagnostics.csv that follow those of the fields.

use super::{Analysis, pattern};
use crate::expr::Expr;
use crate::flow::{self, Gauge};
use crate::problem::Problem;
use crate::solvers::Iterations;
use crate::system::Solution;

pub enum Column {
    ModifiedEnergy,
    Work(fn(Iterations) -> usize),
    DomainLength,
    ActiveCells,
    /// Of a density in the components of the cells: over the box, or as a share of it.
    Integral(Expr),
    Share(Expr),
    OfFlow(Gauge),
}

/// Measured even where no row is written, since S-SAV's warning depends on it.
pub fn essential(problem: &Problem) -> Vec<(String, Column)> {
    let has_auxiliary = problem.time.method.scheme.has_auxiliary();
    Vec::from_iter(has_auxiliary.then(|| ("modified_energy".to_owned(), Column::ModifiedEnergy)))
}

/// `ranges` has the values that each field is expected to span. The names do not depend on them.
pub fn columns(problem: &Problem, analysis: &Analysis, ranges: &[[f64; 2]]) -> Vec<(String, Column)> {
    let (grid, model, scheme) = (&problem.system.domain, &problem.system.model, problem.time.method.scheme);
    let integral =
        |(name, density): &(String, Expr)| (name.clone(), Column::Integral(grid.discretise(density)));
    let mut columns = essential(problem);
    if analysis.of_pattern {
        let ranges: Vec<[f64; 2]> =
            (0..model.fields.len()).map(|i| *ranges.get(i).unwrap_or(&[0.0, 1.0])).collect();
        columns.extend(grid.has_modes().then(|| ("domain_length".to_owned(), Column::DomainLength)));
        columns.push((
            "interface_area".to_owned(),
            Column::Integral(pattern::interface_density(model, grid, &ranges)),
        ));
        let indicators = model.fields.iter().zip(pattern::indicators(model, &ranges));
        columns.extend(
            indicators.map(|((name, _), inside)| (format!("{name}_fraction"), Column::Share(inside))),
        );
    }
    columns.extend(
        analysis.integrals.iter().map(|(name, density)| (name.clone(), Column::Integral(density.clone()))),
    );

    let is_solved = problem.flow.as_ref().is_some_and(|flow| flow.fluids.is_some());
    let terms = &problem.system.terms;
    let has_multigrid =
        terms.auxiliaries.iter().any(|auxiliary| matches!(auxiliary.solution, Solution::Poisson(_)));
    let optional = [
        (scheme.is_implicit(), "newton_iterations", Column::Work(|work| work.newton)),
        (scheme.is_implicit(), "krylov_iterations", Column::Work(|work| work.krylov)),
        (has_multigrid || is_solved, "multigrid_iterations", Column::Work(|work| work.multigrid)),
        (problem.flow.is_some(), "diffusion_iterations", Column::Work(|work| work.diffusion)),
        (model.elasticity.is_some(), "elastic_iterations", Column::Work(|work| work.elastic)),
        (grid.is_adaptive(), "active_cells", Column::ActiveCells),
    ];
    let optional = optional
        .into_iter()
        .filter(|(applies, ..)| *applies)
        .map(|(_, name, column)| (name.to_owned(), column));
    let of_flow = problem.flow.iter().flat_map(|flow| flow::gauges(flow, &problem.system));
    let later =
        model.columns.iter().map(integral).chain(of_flow.map(|(name, gauge)| (name, Column::OfFlow(gauge))));
    columns.extend(
        later
            .chain(
                terms.columns.iter().map(|(name, density)| (name.clone(), Column::Integral(density.clone()))),
            )
            .chain(optional)
            .filter(|(name, _)| analysis.integrals.iter().all(|(own, _)| own != name)),
    );
    columns
}
