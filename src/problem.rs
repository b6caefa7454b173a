//! What is to be solved, as plain values: the system, its initial state, and the settings of its steps.
//!
//! A `Problem` knows neither the JSON that it was read from nor the outputs of a run. `config` makes one, and
//! `simulation` runs it.

use std::sync::Arc;

use crate::device::{FftTuning, Precision};
use crate::discretisation::Numerics;
use crate::domain::Solver;
use crate::expr::Expr;
use crate::flow::Flow;
use crate::grid::{Derivatives, Grid};
use crate::input::FieldSource;
use crate::seeds::{DropKind, Grains};
use crate::system::{Scales, System, Treatment};
use crate::time::{Scheme, TimeSettings};

/// Three kinds of field must be told apart:
///
/// - The *unknowns* are what the scheme steps.
/// - The *model's fields* are what the user names. Each is affine in the unknowns. Where the fields sum to
///   one, there is one unknown fewer than there are fields.
/// - The *components of the cells* are what `Cells::values` holds: the unknowns, then the fields of a flow,
///   and then the auxiliary fields that the outputs show.
#[derive(Debug, Clone)]
pub struct Problem {
    /// The box of the system's domain.
    pub grid: Grid,
    /// `None` unless the grid is adaptive.
    pub refinement_criterion: Option<RefinementCriterion>,
    pub derivatives: Derivatives,
    /// Whether the user has named the kind of derivatives, in place of leaving it to the engine.
    pub are_derivatives_given: bool,
    pub system: System,
    /// The initial values of each of the model's fields. Where the fields sum to one, one of them may have
    /// none.
    pub initial: Vec<Option<Initial>>,
    pub grains: Option<Grains>,
    /// The kinds of drop. Each is laid over the initial state, and over the kinds before it.
    pub drops: Vec<DropKind>,
    /// The domain is where this formula is positive, or where this image is light.
    pub mask: Option<Initial>,
    pub flow: Option<Flow>,
    pub time: TimeSettings,
    /// The seed of all random numbers.
    pub seed: u64,
    pub precision: Precision,
    pub fft_plan: FftPlanChoice,
    /// What looks wrong with the config itself, such as a key that has no effect.
    pub config_warnings: Vec<String>,
}

/// Where the initial values of a field, or the mask, come from.
#[derive(Debug, Clone)]
pub enum Initial {
    Formula(Expr),
    File(FieldSource),
    /// The field's share of the problem's `grains`.
    Grains,
    /// The values of all cells, with x fastest, as a program has set them through the library.
    Values(Arc<Vec<f64>>),
}

/// The refinement criterion, which says where an adaptive grid must be fine.
#[derive(Debug, Clone)]
pub struct RefinementCriterion {
    /// Whether the grid is refined at interfaces, and wherever a field is strongly curved.
    pub is_automatic: bool,
    /// The second difference that a field may have in a cell, as a fraction of the field's range.
    pub tolerance: f64,
    /// The number of cells on each side of an interface that are of the finest level too.
    pub margin: usize,
    /// A discretised formula of the outputs' fields. The grid gets its finest level where this is positive.
    pub refine: Option<Expr>,
    /// A formula like `refine`. The finest level stays until this is positive.
    pub coarsen: Option<Expr>,
    /// The most bytes that the device may take.
    pub memory: Option<u64>,
}

/// How a GPU's FFT plan is picked.
#[derive(Debug, Clone, Copy)]
pub enum FftPlanChoice {
    /// Like `Tune` for a long run. A short run takes the default plan.
    Auto,
    /// By timing all candidates, unless the cache knows the fastest already.
    Tune,
    Given(FftTuning),
}

impl Problem {
    /// The kinds of drop to lay over the initial state.
    pub fn initial_drops(&self) -> &[DropKind] {
        // Values that a program has set come from a state that had its drops already.
        let is_set_by_program =
            self.initial.iter().any(|initial| matches!(initial, Some(Initial::Values(_))));
        if is_set_by_program { &[] } else { &self.drops }
    }

    /// How many arrays the host must fill for the initial state. The device evaluates formulas by itself.
    pub fn host_loaded_fields(&self) -> usize {
        let fields = self.initial.iter().flatten().filter(|initial| !matches!(initial, Initial::Formula(_)));
        // An adaptive grid takes its drops as formulas.
        let drops =
            self.initial_drops().iter().filter(|kind| kind.has_initial_drops() && !self.grid.is_adaptive());
        fields.count() + drops.count()
    }

    /// What a step of `scheme` would ask of the system, which decides the form of the system's terms.
    pub fn treatment(&self, scheme: Scheme) -> Treatment {
        let has_flow = self.flow.is_some();
        let is_explicit = !scheme.is_implicit();
        // S-SAV's proof of stability leaves no room for terms besides the energy's own.
        let allows_extra_terms = is_explicit && !scheme.has_modified_energy();
        // A bounded flow limits its transports, so no cell is overdrawn in the first place.
        let has_bounded_flow = self.flow.as_ref().is_some_and(|flow| flow.is_bounded);
        Treatment {
            extrapolates: scheme.extrapolates(),
            spreads_deficits: allows_extra_terms && !has_bounded_flow,
            allows_elastic_modes: allows_extra_terms && !has_flow,
            solves_walls: is_explicit,
            has_flow,
        }
    }

    /// The same problem, with its system fitted to its scheme and to the `scales` of an initial state. The
    /// units of the unknowns, the floors of logarithms and the constraints all depend on those.
    pub fn fitted(&self, scales: &Scales) -> Self {
        let mut treatment = self.treatment(self.time.method.scheme);
        if scales.means.is_empty() {
            // A checkpoint with no scales has its state in the modes, so the run must not switch to
            // multigrid.
            treatment.solves_walls = false;
        }
        let system = self.system.fitted(scales, self.precision, treatment);

        // A profile that meets a constraint has a corner, at which spectral derivatives would oscillate.
        let switches_to_stencils = system.constraints.is_some() && !self.are_derivatives_given;
        let derivatives = if switches_to_stencils { Derivatives::Stencil } else { self.derivatives };
        Self { system, derivatives, ..self.clone() }
    }

    /// Whether a fitted problem leaves the choice of its solver to the engine, and has the same answer with
    /// banded solves as in the modes.
    pub fn may_be_banded(&self) -> bool {
        self.system.domain.solver == Solver::Auto
            && self.derivatives == Derivatives::Stencil
            && !self.time.method.scheme.is_exponential()
            && self.system.banded_solve_equals_transforms()
    }

    /// The part of the problem that a discretisation needs.
    pub fn numerics(&self) -> Numerics<'_> {
        Numerics {
            system: &self.system,
            domain: &self.system.domain,
            solver_tolerance: self.time.solver_tolerance,
            precision: self.precision,
            derivatives: self.derivatives,
            seed: self.seed,
        }
    }

    /// Every formula that a step evaluates.
    pub fn formulas(&self) -> Vec<Expr> {
        self.system.formulas().into_iter().chain(self.flow.iter().flat_map(Flow::formulas)).collect()
    }

    /// Every field that a run shows and saves: its name, and its formula in the components of the cells.
    pub fn fields(&self) -> Vec<(String, Expr)> {
        fields(&self.system, self.flow.as_ref())
    }

    pub fn field_names(&self) -> Vec<String> {
        self.fields().into_iter().map(|(name, _)| name).collect()
    }

    /// The number of components of the cells.
    pub fn components(&self) -> usize {
        let model = &self.system.model;
        let fields_besides_the_models = self.fields().len() - model.fields.len();
        model.unknown_count() + fields_besides_the_models
    }
}

/// `Problem::fields`, for a caller that has no whole problem yet.
pub fn fields(system: &System, flow: Option<&Flow>) -> Vec<(String, Expr)> {
    let flow_names = flow.into_iter().flat_map(Flow::field_names);
    let auxiliary_names = system.terms.output_fields.iter().map(|(name, _)| name.clone());
    // Each of those has a component of its own, after the unknowns.
    let components = (system.model.unknown_count()..).map(Expr::field);

    let mut fields = system.model.fields.clone();
    fields.extend(flow_names.chain(auxiliary_names).zip(components));
    fields
}
