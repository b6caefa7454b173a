//! What is to be solved, as plain values: the system, its initial state, and the settings of its steps.
//!
//! A `Problem` knows neither the JSON that it was read from nor the outputs of a run.

use std::sync::Arc;

use crate::device::{Precision, Tuning};
use crate::discretisation::Numerics;
use crate::expr::Expr;
use crate::flow::Flow;
use crate::grid::{Derivatives, Grid};
use crate::input::FieldSource;
use crate::seeds::{Drops, Grains};
use crate::system::{Scales, System, Treatment};
use crate::time::{Scheme, Time};

#[derive(Debug, Clone)]
pub struct Problem {
    /// The box of the system's domain.
    pub grid: Grid,
    /// If the grid is adaptive.
    pub criterion: Option<Criterion>,
    pub derivatives: Derivatives,
    /// Whether the user has chosen the derivatives, in place of leaving them to the engine.
    pub names_derivatives: bool,
    pub system: System,
    /// For each field. Where fields sum to one, one of them may have none.
    pub initial: Vec<Option<Initial>>,
    pub grains: Option<Grains>,
    /// Each kind lies over those before it.
    pub drops: Vec<Drops>,
    /// The domain is where this is positive, or the image light.
    pub mask: Option<Initial>,
    pub flow: Option<Flow>,
    pub time: Time,
    pub seed: u64,
    pub precision: Precision,
    pub plan: PlanChoice,
}

/// Where the values of a field, or of the mask, come from.
#[derive(Debug, Clone)]
pub enum Initial {
    Formula(Expr),
    File(FieldSource),
    /// Its share of the problem's `grains`.
    Grains,
    /// What a program has set, with x fastest.
    Values(Arc<Vec<f64>>),
}

/// Where an adaptive grid must be fine.
#[derive(Debug, Clone)]
pub struct Criterion {
    /// Whether interfaces and the curvature of each field ask for levels.
    pub is_automatic: bool,
    /// The second difference that a field may have in a cell, as a share of its range.
    pub tolerance: f64,
    /// The cells on each side of an interface that are of the finest level too.
    pub margin: usize,
    /// Discretised formulas of the outputs' fields. The finest level goes where the first is positive, and stays until
    /// the second is.
    pub refine: Option<Expr>,
    pub coarsen: Option<Expr>,
    /// The most bytes that the device may take.
    pub memory: Option<u64>,
}

/// How a GPU's FFT plan is picked.
#[derive(Debug, Clone, Copy)]
pub enum PlanChoice {
    /// By timing for a long run, and else the default.
    Auto,
    Tune,
    Given(Tuning),
}

impl Problem {
    /// The kinds that lie over the initial state. Values that a program has set hold their drops already.
    pub fn initial_drops(&self) -> &[Drops] {
        if self.initial.iter().any(|given| matches!(given, Some(Initial::Values(_)))) {
            &[]
        } else {
            &self.drops
        }
    }

    /// How many values for each cell the host provides for the initial state.
    pub fn loaded_fields(&self) -> usize {
        let fields = self.initial.iter().flatten().filter(|given| !matches!(given, Initial::Formula(_)));
        fields.count()
            + self.initial_drops().iter().filter(|kind| kind.start() && !self.grid.is_adaptive()).count()
    }

    /// What the step of a scheme would ask of the system.
    pub fn treatment(&self, scheme: Scheme) -> Treatment {
        let has_flow = self.flow.is_some();
        let is_explicit = !scheme.is_implicit();
        // S-SAV's proof of stability leaves no room for terms besides the energy's own.
        let is_plain_explicit = is_explicit && !scheme.has_auxiliary();
        Treatment {
            extrapolates: scheme == Scheme::Multistep,
            // A bounded flow limits its transports, so that no deficit arises.
            spreads_deficits: is_plain_explicit && !self.flow.as_ref().is_some_and(|flow| flow.is_bounded),
            fuses: is_plain_explicit && !has_flow,
            solves_walls: is_explicit,
            has_flow,
        }
    }

    /// With a system that suits the sizes of an initial state.
    pub fn fitted(&self, scales: &Scales) -> Self {
        let mut treatment = self.treatment(self.time.method.scheme);
        // A checkpoint that has no scales has its state in the modes.
        treatment.solves_walls &= !scales.means.is_empty();
        let system = self.system.fitted(scales, self.precision, treatment);
        // A profile that meets a constraint has a corner, at which modes ring.
        let has_corners = system.constraints.is_some() && !self.names_derivatives;
        let derivatives = if has_corners { Derivatives::Stencil } else { self.derivatives };
        Self { system, derivatives, ..self.clone() }
    }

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

    /// All that a run shows and saves, from the components of the cells.
    pub fn fields(&self) -> Vec<(String, Expr)> {
        fields(&self.system, self.flow.as_ref())
    }

    pub fn field_names(&self) -> Vec<String> {
        self.fields().into_iter().map(|(name, _)| name).collect()
    }

    /// The model's unknowns, the fields of a flow, and the auxiliary fields that are shown.
    pub fn components(&self) -> usize {
        self.fields().len() - self.system.model.fields.len() + self.system.model.unknowns()
    }
}

/// The fields of a system and its flow, each as a formula of the components of the cells.
pub fn fields(System { model, terms, .. }: &System, flow: Option<&Flow>) -> Vec<(String, Expr)> {
    let names =
        flow.into_iter().flat_map(Flow::field_names).chain(terms.shown.iter().map(|(name, _)| name.clone()));
    model.fields.iter().cloned().chain(names.zip((model.unknowns()..).map(Expr::field))).collect()
}
