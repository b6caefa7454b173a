//! The initial state: loads it, checks it on the device, and estimates what the run may expect.

mod loading;
mod nuclei;
mod rounding;

use serde::{Deserialize, Serialize};

pub use loading::load_mask;
pub use nuclei::Nuclei;

use self::loading::Loader;
use crate::device::{Array, Device, Hardware};
use crate::discretisation::Cells;
use crate::discretisation::totals::{Extremes, Total, Totals};
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf, Variable, hull};
use crate::grid::Sample;
use crate::models::Model;
use crate::models::elasticity::Elasticity;
use crate::problem::Problem;
use crate::system::{Forecast, LogDomain, Scales, StiffnessBounds, forecast};

/// How far the sum of all given fractions may be from one.
const SUM_TOLERANCE: f64 = 1e-4;
/// The mean of a source, as a share of its mean size, that needs no warning.
const BALANCE_TOLERANCE: f64 = 0.1;
/// How far a field may start outside its obstacles, as a share of their distance.
const OUTSIDE_BOUNDS: f64 = 1e-3;
/// Thinner interfaces stick to the grid, and ripple. It is under 2, so that rounding does not judge a width of 2.
const FEWEST_INTERFACE_CELLS: f64 = 1.95;

/// In a flow they also slow a bubble, by a quarter at 2 cells. An `eta` of one cell gives 2.83.
const FEWEST_CELLS_IN_A_FLOW: f64 = 2.75;

/// What a run keeps from the look at its initial state.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InitialEstimates {
    /// The values that each field is expected to span.
    pub ranges: Vec<[f64; 2]>,
    /// The stiffness of the initial state, and of the phases that it will separate into.
    pub initial: StiffnessBounds,
    pub foreseen: StiffnessBounds,
    /// The lowest value that the argument of a logarithm may take.
    #[serde(rename = "edge")]
    pub log_floor: f64,
    #[serde(default)]
    pub scales: Scales,
}

pub struct Survey {
    /// Fitted to the initial state.
    pub problem: Problem,
    /// The unknowns at t = 0, which may load files' values from the cells.
    pub unknowns: Vec<Expr>,
    pub estimates: InitialEstimates,
    pub warnings: Vec<String>,
}

fn is_auxiliary(variable: Variable) -> bool {
    matches!(variable, Variable::Auxiliary(_))
}

/// Checks the mask too. It takes memory for the fields only if the initial state has files.
pub fn survey_on_host(problem: &Problem, sample: &Sample) -> Result<Survey> {
    let mut host = Hardware::Cpu.open(&problem.grid.uniform(), problem.precision)?;
    let cells = Cells::declare(&mut *host, &problem.system, problem.components())?;
    load_mask(problem, &mut *host, cells, sample)?;
    survey(problem, &mut *host, cells.values, sample)
}

pub fn survey(problem: &Problem, device: &mut dyn Device, cells: Array, sample: &Sample) -> Result<Survey> {
    let mut loader = Loader::new(problem, device, cells);
    let (model, given) = (&problem.system.model, loader.fields()?);
    let shares: Vec<(usize, Expr)> =
        given.iter().map(|(index, value)| (*index, model.unknown_from(value))).collect();
    let rest = 1.0 - shares.iter().map(|(_, share)| share.clone()).sum::<Expr>();
    let share_of =
        |index| shares.iter().find(|(known, _)| *known == index).map_or(&rest, |(_, share)| share).clone();
    let unknowns = loader.with_drops((0..model.unknowns()).map(share_of).collect())?;
    let scales = measure(problem, device, &given, &unknowns, sample)?;
    let problem = problem.fitted(&scales);
    let (system, model) = (&problem.system, &problem.system.model);
    let at = |unknowns: &[Expr], expr: &Expr| {
        let is_other = |leaf| {
            matches!(leaf, Leaf::Noise(..)) || leaf.variables().any(|own| !matches!(own, Variable::State(_)))
        };
        (expr.uniform().without(is_other).balanced(|unknown| scales.unit(unknown))).substitute(|leaf| {
            match leaf {
                Leaf::Field(i, _) => Some(unknowns[i].clone()),
                Leaf::Inside(_) => Some(1.0.into()),
                _ => None,
            }
        })
    };
    let initially = |expr: &Expr| at(&unknowns, expr);

    let mut totals = Totals::default();
    let formulas = system
        .bulk_potentials()
        .into_iter()
        .chain([system.bulk()])
        .chain(model.mobility.concat())
        .chain(model.sources.clone())
        .chain(model.elasticity.iter().flat_map(|solid| solid.formulas()))
        .filter(|formula| !formula.constant().is_some_and(f64::is_finite) && !formula.uses(is_auxiliary));
    let of_model = totals.sum(formulas.map(|formula| initially(&formula).without_extreme_factor().1).sum());
    let bounds: Vec<Total> = system.bounds().iter().map(|bound| totals.maximum(initially(bound))).collect();
    let of_fields: Vec<Extremes> =
        model.fields.iter().map(|(_, field)| totals.extremes(initially(field))).collect();
    let of_constraints = system.constraints.as_ref().map(|all| totals.maximum(-initially(&all.margin())));
    let margin = system.log_domain.as_ref().map(|domain| totals.maximum(-initially(&domain.margin)));
    let margins = system.log_domain.iter().map(|domain| domain.margin.clone());
    let margins = Vec::from_iter(margins.chain(system.constraints.iter().map(|all| 0.5 * all.margin())));
    let mut of_nuclei = Vec::new();
    for kind in problem.drops.iter().filter(|kind| kind.nucleate()) {
        let centre = kind.laid_over(&unknowns, &1.0.into());
        of_nuclei.extend(margins.iter().map(|margin| totals.maximum(-at(&centre, margin))));
    }
    let surplus = (given.len() > model.unknowns()).then(|| totals.extremes(-&rest));
    let softest = model
        .elasticity
        .as_ref()
        .map(|solid| solid.softest_modulus())
        .filter(|modulus| !modulus.uses(is_auxiliary));
    let softest = softest.map(|modulus| totals.maximum(-initially(&modulus)));
    let balanced = system.terms.balanced.iter().filter(|(_, source)| !source.uses(is_auxiliary));
    let balances: Vec<_> = balanced
        .map(|(name, source)| {
            (name, [source.clone(), source.abs()].map(|value| totals.sum(initially(&value))))
        })
        .collect();
    let found = totals.find_in("survey", sample, device)?;

    let ranges: Vec<[f64; 2]> = of_fields.into_iter().map(|extremes| found.extremes(extremes)).collect();
    let [margin, of_constraints] =
        [margin, of_constraints].map(|margin| margin.map_or(1.0, |margin| -found.get(margin)));
    if !found.get(of_model).is_finite()
        || margin.min(0.5 * of_constraints) < 0.5 * LogDomain::EDGE_WITH_ABSENCE
    {
        return Err(undefined(model, &ranges));
    }
    if of_nuclei.into_iter().any(|negated| -found.get(negated) < 0.5 * LogDomain::EDGE_WITH_ABSENCE) {
        let remedy = "give values for `inside` at which each log is defined";
        return Err(Error::input("drops", "the model's formulas are not finite inside a nucleus", remedy));
    }
    if let Some([low, high]) = surplus
        .map(|extremes| found.extremes(extremes))
        .filter(|extremes| extremes[0].abs().max(extremes[1].abs()) > SUM_TOLERANCE)
    {
        let cause =
            format!("the fractions must sum to 1, but their sum spans {:.4} to {:.4}", 1.0 + low, 1.0 + high);
        return Err(Error::input("initial", cause, "leave one of them out, and it takes up the rest"));
    }

    if softest.is_some_and(|negated| found.get(negated) > 0.0) {
        let cause = "at the initial state, some strain would lower the energy";
        return Err(Error::input("model.elasticity.stiffness", cause, Elasticity::STABILITY));
    }

    let mut initial = StiffnessBounds::default();
    initial.raise(&bounds.into_iter().map(|bound| found.get(bound)).collect::<Vec<_>>());
    let forecast = forecast(system, &problem.grid, &scales.ranges, &initial);
    let mut warnings = warnings(&problem, &ranges, &forecast);
    let unbalanced =
        balances.iter().filter(|(_, [net, all])| found.get(*net).abs() > BALANCE_TOLERANCE * found.get(*all));
    warnings.extend(unbalanced.map(|(name, _)| {
        format!(
            "nothing fixes the level of `{name}`, so its equation has a solution only for a source of zero mean; that mean \
             is taken out, as by a uniform background, unless you hold `{name}` on a wall"
        )
    }));
    let widened = |(i, range): (usize, &[f64; 2])| {
        let held = system.domain.held.iter().filter(|held| held.field == i && model.phases.is_empty());
        let in_nuclei = problem.drops.iter().filter(|kind| kind.nucleate()).filter_map(|kind| {
            let inside = |leaf| if let Leaf::Field(unknown, _) = leaf { kind.inside[unknown] } else { None };
            model.fields[i].1.substitute(|leaf| inside(leaf).map(Expr::from)).constant()
        });
        let values =
            forecast.phases.iter().map(|phase| phase[i]).chain(held.filter_map(|held| held.value.constant()));
        values.chain(in_nuclei).fold(*range, |[low, high], value| [low.min(value), high.max(value)])
    };
    let ranges: Vec<[f64; 2]> = ranges.iter().enumerate().map(widened).collect();
    warnings.extend(rounding::warnings(&problem, &ranges));
    let log_floor = system.log_domain.as_ref().map_or(0.0, |domain| domain.edge(margin));
    let estimates = InitialEstimates { ranges, initial, foreseen: forecast.peaks, log_floor, scales };
    Ok(Survey { problem, unknowns, estimates, warnings })
}

/// Finds the sizes of the unknowns, and checks that all that is `given` is finite.
fn measure(
    problem: &Problem,
    device: &mut dyn Device,
    given: &[(usize, Expr)],
    unknowns: &[Expr],
    sample: &Sample,
) -> Result<Scales> {
    let (mut totals, model) = (Totals::default(), &problem.system.model);
    let named =
        given.iter().map(|(index, value)| (format!("initial.{}", model.fields[*index].0), value.clone()));
    let sums: Vec<(String, Total)> =
        named.chain(flow_formulas(problem)).map(|(key, formula)| (key, totals.sum(formula))).collect();
    let (masses, extremes): (Vec<Total>, Vec<Extremes>) =
        unknowns.iter().map(|value| (totals.sum(value.clone()), totals.extremes(value.clone()))).unzip();
    let found = totals.find_in("sizes", sample, device)?;
    if let Some((key, _)) = sums.into_iter().find(|(_, sum)| !found.get(*sum).is_finite()) {
        let remedy = "look for a division by zero, an overflow, or a log or sqrt of a negative number";
        return Err(Error::input(key, "the value is not finite in some cells", remedy));
    }
    let mut ranges: Vec<[f64; 2]> = extremes.into_iter().map(|extremes| found.extremes(extremes)).collect();
    // The run must be ready for the nuclei that are to come.
    for kind in problem.drops.iter().filter(|kind| kind.nucleate()) {
        let widen = |(range, inside): (&mut [f64; 2], _)| *range = hull(range.iter().copied().chain(inside));
        ranges.iter_mut().zip(kind.inside.iter().copied()).for_each(widen);
    }
    for (((name, _), bounds), [least, most]) in model.fields.iter().zip(&model.bounds).zip(&ranges) {
        let is_outside =
            |[low, high]: &[f64; 2]| (low - least).max(most - high) > OUTSIDE_BOUNDS * (high - low);
        if let Some([low, high]) = bounds.filter(is_outside) {
            let cause =
                format!("it spans {least:.4} to {most:.4}, which is outside its bounds of {low} to {high}");
            return Err(Error::input(
                format!("initial.{name}"),
                cause,
                "clip it with min() and max(), or widen the bounds",
            ));
        }
    }
    let means = masses.into_iter().map(|mass| found.get(mass) / sample.grid.cell_count() as f64).collect();
    Ok(Scales { ranges, means, end: problem.time.end })
}

/// Each with its key.
fn flow_formulas(problem: &Problem) -> Vec<(String, Expr)> {
    let Some(flow) = &problem.flow else { return Vec::new() };
    let of_velocity = if flow.fluids.is_some() { "flow.initial_velocity" } else { "flow.velocity" };
    let mut formulas = vec![(of_velocity.to_owned(), flow.velocity.iter().cloned().sum())];
    formulas.extend(
        flow.fluids.iter().map(|fluids| ("flow.gravity".to_owned(), fluids.gravity.iter().cloned().sum())),
    );
    formulas.extend(
        flow.solutes
            .iter()
            .map(|solute| (format!("flow.solutes.{}.initial", solute.name), solute.initial.clone())),
    );
    formulas
}

fn undefined(model: &Model, ranges: &[[f64; 2]]) -> Error {
    let spans = model
        .fields
        .iter()
        .zip(ranges)
        .map(|((name, _), [low, high])| format!("{name} spans {low:.4} to {high:.4}"));
    let cause = format!(
        "the model's formulas are not finite at the initial state, where {}",
        spans.collect::<Vec<_>>().join(", ")
    );
    Error::input("initial", cause, "start inside the range where each log, sqrt and division is defined")
}

fn warnings(problem: &Problem, ranges: &[[f64; 2]], forecast: &Forecast) -> Vec<String> {
    let model = &problem.system.model;
    let caution = model.caution.as_ref().filter(|caution| ranges[caution.unknown][0] > caution.limit);
    // A mobility that vanishes with its phase holds the fractions near their range.
    let is_held = model.keeps_absence && !problem.system.has_constant_mobility();
    let is_unbounded = !forecast.is_bounded && model.is_gradient_flow() && !is_held;
    let fewest = if problem.flow.is_some() { FEWEST_CELLS_IN_A_FLOW } else { FEWEST_INTERFACE_CELLS };
    let thin = forecast
        .interface_width
        .map(|width| width / problem.grid.coarsest_spacing())
        .filter(|&cells| cells < fewest);
    let warnings = [
        caution.map(|caution| caution.message.clone()),
        is_unbounded.then(|| "the potential seems to have no minimum, so the fields may grow without bound".to_owned()),
        thin.map(|cells| {
            format!("interfaces will be about {cells:.1} cells wide, thinner than the grid resolves; use {:.1} times the cells along each axis, or widen them", 3.0 / cells)
        }),
    ];
    warnings.into_iter().flatten().collect()
}
