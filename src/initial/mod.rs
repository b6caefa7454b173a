//! The initial state: loading it, checking it, and estimating from it what the run may expect.
//!
//! A *survey* looks at the initial state before any step is planned. It takes these steps:
//!
//! 1. `loading` turns the config's formulas, files, grains and drops into a formula for each unknown, and
//!    `mask` fills the mask.
//! 2. `scales` measures the size of each unknown, and the problem is fitted to those sizes.
//! 3. `checks` refuses a state at which the model is not defined, and measures the state's stiffness.
//! 4. `system::forecast` foresees the phases that will form, and so the range of each field. `quench` checks
//!    that against the exact equilibrium.
//! 5. `warnings`, `walls`, `rounding` and `fronts` say what looks wrong with the run.
//!
//! `nuclei` adds the drops that appear later in a run.

mod checks;
mod fronts;
mod loading;
mod mask;
mod nuclei;
mod quench;
mod rounding;
mod scales;
mod walls;
mod warnings;

use serde::{Deserialize, Serialize};

pub use nuclei::Nuclei;

use self::loading::load_state;
use crate::device::{Device, Hardware};
use crate::discretisation::Cells;
use crate::error::Result;
use crate::expr::{Expr, Interval, Leaf};
use crate::grid::Sample;
use crate::problem::Problem;
use crate::seeds::DropKind;
use crate::system::{Forecast, Scales, StiffnessBounds, forecast};

/// What a run keeps from the survey of its initial state. A checkpoint stores it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InitialEstimates {
    /// The lowest and the highest value that each field is expected to take during the run.
    pub ranges: Vec<[f64; 2]>,
    /// The stiffness of the initial state.
    pub initial: StiffnessBounds,
    /// The stiffness of the phases that the state will separate into, and of their interfaces.
    pub foreseen: StiffnessBounds,
    /// The lowest value that the argument of a logarithm may take.
    #[serde(rename = "edge")]
    pub log_floor: f64,
    #[serde(default)]
    pub scales: Scales,
    /// Whether the run has given up the modes because it started on ranks with thick slabs. That decides how
    /// its state is stored, so it holds for the whole run, on any number of ranks.
    #[serde(default, rename = "banded", skip_serializing_if = "std::ops::Not::not")]
    pub is_banded_for_ranks: bool,
}

/// The result of a `survey`.
pub struct Survey {
    /// The problem, fitted to the initial state.
    pub problem: Problem,
    /// A formula for each unknown at t = 0. It may load values that the survey has written into the cells.
    pub unknowns: Vec<Expr>,
    pub estimates: InitialEstimates,
    /// Messages for the user.
    pub warnings: Vec<String>,
}

/// A `survey` on a CPU device of its own. It takes memory for the fields only if
/// the initial state has values from the host, such as files.
pub fn survey_on_host(problem: &Problem, sample: &Sample) -> Result<Survey> {
    let mut host = Hardware::Cpu.open(&problem.grid.uniform(), problem.precision)?;
    let cells = Cells::declare(&mut *host, &problem.system, problem.components())?;
    survey(problem, &mut *host, cells, sample)
}

/// Loads the mask and the initial state, and surveys them in the cells of the `sample`. Values from the host are
/// written into `Cells::values`.
pub fn survey(problem: &Problem, device: &mut dyn Device, cells: Cells, sample: &Sample) -> Result<Survey> {
    let mut warnings = problem.config_warnings.clone();
    warnings.extend(mask::load_mask(problem, device, cells, sample)?);
    warnings.extend(walls::idle_walls(problem, device, cells, sample)?);

    let state = load_state(problem, device, cells.values)?;
    let scales = scales::measure_scales(problem, device, &state, sample)?;
    let problem = problem.fitted(&scales);
    let system = &problem.system;

    let checked = checks::check_state(&problem, &scales, device, &state, sample)?;
    let mut forecast = forecast(system, &problem.grid, &scales.ranges, &checked.stiffness);
    if let Some(quench) = quench::Quench::of(&problem) {
        quench.correct(&mut forecast);
        warnings.extend(quench.warnings(&problem, &checked.field_ranges));
    }
    let expected_range =
        |(field, &initial): (usize, &Interval)| expected_range(&problem, &forecast, field, initial);
    let ranges: Vec<Interval> = checked.field_ranges.iter().enumerate().map(expected_range).collect();

    warnings.extend(warnings::model_warnings(&problem, &checked, &forecast));
    warnings.extend(rounding::rounding_warnings(&problem, &ranges));
    warnings.extend(fronts::seeded_front(&problem, device, &state, sample)?);

    let estimates = InitialEstimates {
        ranges,
        initial: checked.stiffness,
        foreseen: forecast.stiffness,
        log_floor: system.log_domain.as_ref().map_or(0.0, |domain| domain.lowest_margin(checked.log_margin)),
        scales,
        is_banded_for_ranks: false,
    };
    Ok(Survey { problem, unknowns: state.unknowns, estimates, warnings })
}

/// The kinds of drop that appear during the run.
fn nucleating_drops(problem: &Problem) -> impl Iterator<Item = &DropKind> {
    problem.drops.iter().filter(|kind| kind.has_nuclei())
}

/// Widens a field's `initial` range to the values that it is expected to take later: in the phases, on the
/// walls, and in nuclei.
fn expected_range(problem: &Problem, forecast: &Forecast, field: usize, initial: Interval) -> Interval {
    let model = &problem.system.model;
    let mut values: Vec<f64> = forecast.phases.iter().map(|phase| phase[field]).collect();

    // A wall gives the value of an unknown. In a mixture, that need not be the value of the field.
    if model.phases.is_empty() {
        let conditions =
            problem.system.domain.robin_conditions.iter().filter(|condition| condition.field == field);
        values.extend(conditions.filter_map(|condition| condition.value.constant()));
    }

    let (_, formula) = &model.fields[field];
    for kind in nucleating_drops(problem) {
        let in_nucleus = formula.substitute(|leaf| match leaf {
            Leaf::Field(unknown, _) => kind.inside[unknown].map(Expr::from),
            _ => None,
        });
        values.extend(in_nucleus.constant());
    }
    values.into_iter().fold(initial, |[low, high], value| [low.min(value), high.max(value)])
}
