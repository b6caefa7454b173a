//! The second pass over the initial state, which evaluates the model's formulas there.
//!
//! One kernel takes all the sums and maxima. The host then refuses a state that the model cannot start from,
//! with a message that names the key to change. Kernels find no minima, so a minimum is taken as the maximum
//! of the negative.

use std::f64::consts::FRAC_1_SQRT_2;

use super::loading::InitialState;
use super::nucleating_drops;
use crate::device::Device;
use crate::discretisation::totals::{Extremes, Total, TotalValues, Totals};
use crate::domain::MaskEdge;
use crate::error::{Error, Result};
use crate::expr::{Expr, Interval, Leaf, Variable};
use crate::grid::Sample;
use crate::models::Model;
use crate::models::elasticity::Elasticity;
use crate::problem::Problem;
use crate::system::{LogDomain, Scales, StiffnessBounds, System};

/// How far the sum of the fractions may be from one, if the config gives all of them.
const SUM_TOLERANCE: f64 = 1e-4;
/// A source counts as having the mean zero while its mean is below this share of its mean size.
const BALANCE_TOLERANCE: f64 = 0.1;
/// A *margin* says how far a state is inside the domain of the logarithms, or inside the constraints. An
/// initial state may have a margin as low as this, which is half of what a run with an absent phase may
/// reach.
const LOWEST_MARGIN: f64 = 0.5 * LogDomain::LOWEST_MARGIN_WITH_ABSENCE;
/// The margin of the constraints counts with this weight, so a state may start twice as far outside them.
const CONSTRAINT_MARGIN_WEIGHT: f64 = 0.5;

/// A mask's edge at 45° to the grid, where it is about as stiff as it gets.
const TYPICAL_EDGE: MaskEdge<f64> =
    MaskEdge { extra_distance: -0.25, excess_volume: 0.5, normal: [FRAC_1_SQRT_2; 3] };

/// What the checks have found out about a state that passed them.
pub struct CheckedState {
    /// The lowest and the highest initial value of each field.
    pub field_ranges: Vec<Interval>,
    pub stiffness: StiffnessBounds,
    /// The smallest argument of any logarithm, counted in its own unit. It is 1 if there are no logarithms.
    pub log_margin: f64,
    /// The names of the solved fields whose equation needs a source of zero mean, and does not have one.
    pub unbalanced_fields: Vec<String>,
}

/// The totals that the kernel takes.
struct StateTotals {
    /// The sum of the model's formulas, which is finite only if all of them are.
    formula_sum: Total,
    stiffness_bounds: Vec<Total>,
    field_extremes: Vec<Extremes>,
    constraint_margin: Option<Minimum>,
    log_margin: Option<Minimum>,
    /// Both margins at the centre of each kind of nucleus, with their weights.
    nucleus_margins: Vec<Minimum>,
    /// The extremes of the sum of the fractions less one, if the config gives all of them.
    fraction_excess: Option<Extremes>,
    softest_modulus: Option<Minimum>,
    source_balances: Vec<SourceBalance>,
}

/// The totals of a source whose mean should be zero.
struct SourceBalance {
    field_name: String,
    sum: Total,
    absolute_sum: Total,
}

/// The lowest value of a formula over the cells.
#[derive(Clone, Copy)]
struct Minimum {
    maximum_of_negative: Total,
}

impl Minimum {
    fn plan(totals: &mut Totals, formula: Expr) -> Self {
        Self { maximum_of_negative: totals.maximum(-formula) }
    }

    fn get(self, found: &TotalValues) -> f64 {
        -found.get(self.maximum_of_negative)
    }
}

/// Whether a formula uses a field that is solved for. No such field is known yet.
fn uses_auxiliary(formula: &Expr) -> bool {
    formula.uses(|variable| matches!(variable, Variable::Auxiliary(_)))
}

/// A formula of the system at a state, given as a formula for each of the `unknowns`. Derivatives, noise and
/// all other variables count as zero. Every cell counts as inside the mask, and as lying in a corner of its edge,
/// so that a wall there shows its stiffness.
pub(super) fn at_state(formula: &Expr, unknowns: &[Expr], scales: &Scales) -> Expr {
    let is_unavailable = |leaf: Leaf| {
        matches!(leaf, Leaf::Noise(..))
            || leaf.variables().any(|variable| !matches!(variable, Variable::State(_)))
    };
    let pointwise = formula.without_derivatives().with_zero_for(is_unavailable);
    pointwise.rescaled(|unknown| scales.unit(unknown)).substitute(|leaf| match leaf {
        Leaf::Field(unknown, _) => Some(unknowns[unknown].clone()),
        Leaf::Inside(offset) => Some(f64::from(offset.iter().all(|&cells| cells >= 0)).into()),
        Leaf::MaskEdge(part, _) => Some(TYPICAL_EDGE.into_parts()[part].into()),
        _ => None,
    })
}

/// The model's formulas that must be finite at the initial state, and that can be evaluated there.
fn formulas_to_check(system: &System) -> Vec<Expr> {
    let model = &system.model;
    let mut formulas = system.bulk_potentials();
    formulas.push(system.bulk_energy());
    formulas.extend(model.mobility.concat());
    formulas.extend(model.sources.clone());
    formulas.extend(model.elasticity.iter().flat_map(|solid| solid.formulas()));
    formulas.retain(|formula| !formula.constant().is_some_and(f64::is_finite) && !uses_auxiliary(formula));
    formulas
}

/// The margins that the state would have at the centre of a nucleus, wherever that nucleus lands.
fn plan_nucleus_margins(
    totals: &mut Totals,
    problem: &Problem,
    scales: &Scales,
    unknowns: &[Expr],
) -> Vec<Minimum> {
    let system = &problem.system;
    let log_margin = system.log_domain.iter().map(|domain| domain.margin.clone());
    let constraint_margin =
        system.constraints.iter().map(|constraints| CONSTRAINT_MARGIN_WEIGHT * constraints.margin());
    let margins: Vec<Expr> = log_margin.chain(constraint_margin).collect();

    let mut minima = Vec::new();
    for kind in nucleating_drops(problem) {
        let full_coverage = Expr::from(1.0);
        let at_centre = kind.blend(unknowns, &full_coverage);
        minima
            .extend(margins.iter().map(|margin| Minimum::plan(totals, at_state(margin, &at_centre, scales))));
    }
    minima
}

impl StateTotals {
    fn plan(totals: &mut Totals, problem: &Problem, scales: &Scales, state: &InitialState) -> Self {
        let system = &problem.system;
        let model = &system.model;
        let initially = |formula: &Expr| at_state(formula, &state.unknowns, scales);

        // A constant factor that f32 cannot hold is left out, as it says nothing about the state.
        let without_factor = |formula: &Expr| {
            let (_, rest) = initially(formula).split_extreme_factor();
            rest
        };
        let formula_sum = totals.sum(formulas_to_check(system).iter().map(without_factor).sum());
        let stiffness_bounds =
            system.stiffness_bounds().iter().map(|bound| totals.maximum(initially(bound))).collect();
        let field_extremes =
            model.fields.iter().map(|(_, field)| totals.extremes(initially(field))).collect();

        let constraint_margin = system
            .constraints
            .as_ref()
            .map(|constraints| Minimum::plan(totals, initially(&constraints.margin())));
        let log_margin =
            system.log_domain.as_ref().map(|domain| Minimum::plan(totals, initially(&domain.margin)));
        let nucleus_margins = plan_nucleus_margins(totals, problem, scales, &state.unknowns);

        let gives_all_fractions = state.given_fields.len() > model.unknown_count();
        let fraction_excess = gives_all_fractions.then(|| totals.extremes(-&state.remainder));

        let modulus = model.elasticity.as_ref().map(Elasticity::softest_modulus);
        let softest_modulus = modulus
            .filter(|modulus| !uses_auxiliary(modulus))
            .map(|modulus| Minimum::plan(totals, initially(&modulus)));

        let mut source_balances = Vec::new();
        for (name, source) in
            system.terms.zero_mean_sources.iter().filter(|(_, source)| !uses_auxiliary(source))
        {
            source_balances.push(SourceBalance {
                field_name: name.clone(),
                sum: totals.sum(initially(source)),
                absolute_sum: totals.sum(initially(&source.abs())),
            });
        }

        Self {
            formula_sum,
            stiffness_bounds,
            field_extremes,
            constraint_margin,
            log_margin,
            nucleus_margins,
            fraction_excess,
            softest_modulus,
            source_balances,
        }
    }

    fn check_nuclei(&self, found: &TotalValues) -> Result<()> {
        if self.nucleus_margins.iter().any(|margin| margin.get(found) < LOWEST_MARGIN) {
            let remedy = "give values for `inside` at which each log is defined";
            return Err(Error::input(
                "drops",
                "the model's formulas are not finite inside a nucleus",
                remedy,
            ));
        }
        Ok(())
    }

    fn check_fraction_sum(&self, found: &TotalValues) -> Result<()> {
        let Some(excess) = self.fraction_excess else { return Ok(()) };
        let [low, high] = found.extremes(excess);
        if low.abs().max(high.abs()) > SUM_TOLERANCE {
            let cause = format!(
                "the fractions must sum to 1, but their sum spans {:.4} to {:.4}",
                1.0 + low,
                1.0 + high
            );
            return Err(Error::input("initial", cause, "leave one of them out, and it takes up the rest"));
        }
        Ok(())
    }

    fn check_elastic_stability(&self, found: &TotalValues) -> Result<()> {
        if self.softest_modulus.is_some_and(|modulus| modulus.get(found) < 0.0) {
            let cause = "at the initial state, some strain would lower the energy";
            return Err(Error::input("model.elasticity.stiffness", cause, Elasticity::STABILITY_REMEDY));
        }
        Ok(())
    }

    fn unbalanced_fields(&self, found: &TotalValues) -> Vec<String> {
        let is_unbalanced = |source: &&SourceBalance| {
            found.get(source.sum).abs() > BALANCE_TOLERANCE * found.get(source.absolute_sum)
        };
        self.source_balances.iter().filter(is_unbalanced).map(|source| source.field_name.clone()).collect()
    }
}

/// Evaluates the model at the initial state, and refuses a state that it cannot start from. The `problem`
/// must be fitted to the `scales`.
pub fn check_state(
    problem: &Problem,
    scales: &Scales,
    device: &mut dyn Device,
    state: &InitialState,
    sample: &Sample,
) -> Result<CheckedState> {
    let mut totals = Totals::default();
    let planned = StateTotals::plan(&mut totals, problem, scales, state);
    let found = totals.evaluate_on_sample("survey", sample, device)?;

    let field_ranges: Vec<Interval> =
        planned.field_extremes.iter().map(|&extremes| found.extremes(extremes)).collect();
    let log_margin = planned.log_margin.map_or(1.0, |margin| margin.get(&found));
    let constraint_margin = planned.constraint_margin.map_or(1.0, |margin| margin.get(&found));
    let margin = log_margin.min(CONSTRAINT_MARGIN_WEIGHT * constraint_margin);
    if !found.get(planned.formula_sum).is_finite() || margin < LOWEST_MARGIN {
        return Err(undefined_state_error(&problem.system.model, &field_ranges));
    }
    planned.check_nuclei(&found)?;
    planned.check_fraction_sum(&found)?;
    planned.check_elastic_stability(&found)?;

    let mut stiffness = StiffnessBounds::default();
    stiffness.raise(&planned.stiffness_bounds.iter().map(|&bound| found.get(bound)).collect::<Vec<_>>());
    Ok(CheckedState {
        field_ranges,
        stiffness,
        log_margin,
        unbalanced_fields: planned.unbalanced_fields(&found),
    })
}

fn undefined_state_error(model: &Model, field_ranges: &[Interval]) -> Error {
    let fields = model.fields.iter().zip(field_ranges);
    let spans: Vec<String> =
        fields.map(|((name, _), [low, high])| format!("{name} spans {low:.4} to {high:.4}")).collect();
    let cause =
        format!("the model's formulas are not finite at the initial state, where {}", spans.join(", "));
    Error::input("initial", cause, "start inside the range where each log, sqrt and division is defined")
}
