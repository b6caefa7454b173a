//! The physical models, and the `Model` that each of them is turned into.
//!
//! Each model is a file with its config keys, its free energy and its mobility. It builds a `Model`, which
//! states the equations in one general form:
//!
//! ```text
//! E = ∫ e(u, ∇u, ∇²u) dV          μᵢ = δE/δuᵢ + fᵢ
//! ∂ₜuᵢ = ∇·(Σⱼ Mᵢⱼ∇μⱼ) + sᵢ        if uᵢ is conserved
//! ∂ₜuᵢ = −Σⱼ Mᵢⱼμⱼ + sᵢ            otherwise
//! ```
//!
//! Here u are the unknowns, e is the energy density, μ are the chemical potentials, f is a forcing that comes
//! from no energy, M is the mobility matrix and s are the sources. The `system` layer derives all the rest.
//!
//! The *unknowns* are what the engine evolves, and the *fields* are what users see. The two differ in a
//! mixture, whose last fraction is one minus the others and so is no unknown.

mod alloy;
mod binary;
mod conservation;
mod couplings;
mod custom;
pub mod elasticity;
mod entropy;
mod grains;
mod hydrogel;
mod ionic;
mod kind;
mod microemulsion;
mod mixture;
mod mobility;
mod n_phase;
mod surfactant;
mod ternary;
mod ternary_splittings;
mod walls;
mod wells;

use schemars::JsonSchema;
use serde::Deserialize;

pub use conservation::Transports;
pub use couplings::{Electrode, Electrostatics, PhaseChange, Pressure};
pub use kind::ModelKeys;
pub use walls::{Condition, Wall, Wetting};

use self::elasticity::Elasticity;
use self::kind::{Kind, RegistryEntry, register};
use self::ternary_splittings::BulkSplittings;
use crate::device::scalars::TIME;
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Average, Expr, Leaf, Variable};

/// Every value that `model.type` may have, with the keys that belong to it.
const REGISTRY: &[RegistryEntry] = &[
    register::<binary::CahnHilliard>("cahn-hilliard"),
    register::<binary::AllenCahn>("allen-cahn"),
    register::<ternary::Ternary>("ternary"),
    register::<custom::Custom>("custom"),
    register::<hydrogel::Hydrogel>("hydrogel"),
    register::<microemulsion::Microemulsion>("microemulsion"),
    register::<surfactant::Surfactant>("surfactant"),
    register::<n_phase::NPhase>("n-phase"),
    register::<mixture::Mixture>("mixture"),
    register::<ionic::Ionic>("ionic"),
    register::<grains::GrainGrowth>("grain-growth"),
    register::<alloy::Alloy>("alloy"),
];

/// The names of all registered models.
#[cfg(test)]
pub fn types() -> impl Iterator<Item = &'static str> {
    REGISTRY.iter().map(|entry| entry.name)
}

/// The default width of an interface, in cells.
const INTERFACE_CELLS: f64 = 4.0;
/// The most phases or components of a mixture. Its mobility matrix is dense, so the work of deriving a step
/// grows with the cube of their number.
const MAX_PHASES: usize = 16;
/// An eigenvalue within this fraction of a matrix's largest one counts as zero.
const EIGENVALUE_TOLERANCE: f64 = 1e-12;

/// How a field follows its chemical potential μ = δE/δu.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Dynamics {
    /// ∂ₜuᵢ = ∇·(Σⱼ Mᵢⱼ∇μⱼ)
    Conserved,
    /// ∂ₜuᵢ = −Σⱼ Mᵢⱼμⱼ
    Nonconserved,
}

/// The equations of a run, as formulas in which `Expr::field(i)` is the unknown uᵢ. The symbols are those of
/// the module's formula.
#[derive(Debug, Clone)]
pub struct Model {
    /// The name and the formula of each field that users see. Field i is affine in unknown i. A mixture has
    /// one more field than unknowns, for its last fraction.
    pub fields: Vec<(String, Expr)>,
    /// The volume fraction of each phase if the model is a mixture, and else empty. The unknowns are all of
    /// these fractions but the last.
    pub phases: Vec<Expr>,
    /// The volume fraction of the first of two fluids, if the model is no mixture and yet knows its fluids.
    pub first_fluid_fraction: Option<Expr>,
    /// e, the energy per volume.
    pub energy: Expr,
    /// M, which is symmetric and positive semi-definite. It couples only unknowns of the same dynamics.
    pub mobility: Matrix,
    /// For each unknown, its mobility as a tensor with a row for each axis, if it has one. Its entry of `mobility`
    /// is then only a bound on the eigenvalues.
    pub mobility_tensors: Vec<Option<Matrix>>,
    /// Whether each unknown is conserved.
    pub dynamics: Vec<Dynamics>,
    /// s, which is added to each unknown's rate. Where the mobility is zero, the source is the whole rate.
    pub sources: Vec<Expr>,
    /// Which terms of a typed rate conserve mass. Only `custom` sets this.
    pub transports: Transports,
    /// The calls of `mean` and `integral` in the formulas. Entry k is `Variable::average(k)`.
    pub averages: Vec<Average>,
    /// The fields that are solved for at each instant. Entry k has the name of `Variable::Auxiliary(k)`, and
    /// the formula which that field keeps at zero.
    pub equations: Vec<(String, Expr)>,
    pub elasticity: Option<Elasticity>,
    /// Named formulas of the fields' values, which elasticity and wall fluxes may use.
    pub definitions: Vec<(String, Expr)>,
    /// For each unknown, the lower and the upper obstacle that confine it, if it has any.
    pub bounds: Vec<Option<[f64; 2]>>,
    /// k·T of the thermal noise, in the energy's units.
    pub temperature: f64,
    /// Whether a phase that is absent stays absent. Time steps preserve that property only if all unknowns
    /// share one stabiliser.
    pub preserves_absent_phases: bool,
    /// Whether the fields are the order parameters of grains. A cell then belongs to the one of the largest magnitude.
    pub has_grains: bool,
    /// Whether the unknowns are fractions, with mobilities that vanish with them, that must be kept from
    /// turning negative. The same then holds for the last fraction, which is no unknown.
    pub has_bounded_fractions: bool,
    pub initial_value_warning: Option<InitialValueWarning>,
    /// Whether automatic steps use the smoothing controller H211b by default.
    pub prefers_h211b: bool,
    /// f, which is added to each chemical potential. It comes from no energy, and holds no derivatives.
    pub forcing: Vec<Expr>,
    pub walls: Vec<Wall>,
    /// How a contact angle becomes a wall condition, if the model has a rule for that.
    pub wetting: Option<Wetting>,
    /// The model's own time discretisations of its bulk energy, for implicit schemes.
    pub bulk_splittings: Option<BulkSplittings>,
    pub electrostatics: Option<Electrostatics>,
    /// If there is a pressure, its own mobility matrix gives the fluxes, and `mobility` only bounds the
    /// stiffness.
    pub pressure: Option<Pressure>,
    /// Further columns of diagnostics.csv, each with the density that it integrates.
    pub columns: Vec<(String, Expr)>,
}

/// A warning that is due if `unknown` starts above `limit` in every cell.
#[derive(Debug, Clone)]
pub struct InitialValueWarning {
    pub unknown: usize,
    pub limit: f64,
    pub message: String,
}

impl Model {
    /// A plain gradient flow of conserved unknowns, with `mobilities` on the diagonal of M. Every model
    /// starts from this one, and overrides what differs.
    pub fn conserved(fields: Vec<(String, Expr)>, energy: Expr, mobilities: Vec<Expr>) -> Self {
        let count = mobilities.len();
        Self {
            fields,
            phases: Vec::new(),
            first_fluid_fraction: None,
            energy,
            mobility: diagonal_matrix(&mobilities),
            dynamics: vec![Dynamics::Conserved; count],
            sources: vec![0.0.into(); count],
            mobility_tensors: vec![None; count],
            transports: Transports::default(),
            averages: Vec::new(),
            equations: Vec::new(),
            elasticity: None,
            definitions: Vec::new(),
            bounds: vec![None; count],
            temperature: 0.0,
            preserves_absent_phases: false,
            has_grains: false,
            has_bounded_fractions: false,
            initial_value_warning: None,
            prefers_h211b: false,
            forcing: vec![0.0.into(); count],
            walls: Vec::new(),
            wetting: None,
            bulk_splittings: None,
            electrostatics: None,
            pressure: None,
            columns: Vec::new(),
        }
    }

    /// The number of unknowns.
    pub fn unknown_count(&self) -> usize {
        self.mobility.len()
    }

    /// Converts the value of a field into that of its unknown, or of a mixture's last fraction. All fields of
    /// a model have the same offset and scale, so those of the first field serve for any.
    pub fn unknown_from_field(&self, field: &Expr) -> Expr {
        let (_, first_field) = &self.fields[0];
        let offset = first_field.with_zero_for(|_| true);
        let scale = first_field.derivative(Leaf::Field(0, [0; 3]));
        (field - offset) / scale
    }

    /// The fields that a user's formulas may name: `fields`, and then those that `equations` solve for.
    pub fn all_fields(&self) -> Vec<(String, Expr)> {
        let mut fields = self.fields.clone();
        for (number, (name, _)) in self.equations.iter().enumerate() {
            fields.push((name.clone(), Variable::Auxiliary(number).into()));
        }
        fields
    }

    /// Every formula of the model and of its walls.
    pub fn formulas(&self) -> Vec<Expr> {
        let mut formulas = vec![self.energy.clone()];
        formulas.extend_from_slice(&self.forcing);
        formulas.extend(self.walls.iter().flat_map(Wall::formulas).cloned());
        formulas.extend(self.formulas_of_dynamics());
        formulas
    }

    /// The formulas that are neither a part of the chemical potentials, nor a condition on a wall.
    pub fn formulas_of_dynamics(&self) -> Vec<Expr> {
        let mut formulas = self.sources.clone();
        formulas.extend(self.mobility.concat());
        formulas.extend(self.mobility_tensors.iter().flatten().flat_map(|tensor| tensor.concat()));
        formulas.extend(self.pressure.iter().flat_map(|pressure| pressure.mobility.concat()));
        formulas.extend(self.electrostatics.iter().flat_map(|electrostatics| electrostatics.formulas()));
        formulas.extend(self.elasticity.iter().flat_map(|solid| solid.formulas()));
        formulas.extend(self.equations.iter().map(|(_, equation)| equation.clone()));
        formulas.extend(self.averages.iter().map(|average| average.density.clone()));
        formulas
    }

    /// Whether a source, an equation or an average refers to a chemical potential.
    pub fn uses_potentials(&self) -> bool {
        let equations = self.equations.iter().map(|(_, equation)| equation);
        self.sources
            .iter()
            .chain(equations)
            .chain(self.averages.iter().map(|average| &average.density))
            .any(uses_potential)
    }

    /// Whether a source holds random numbers.
    pub fn has_noisy_source(&self) -> bool {
        self.sources.iter().any(|source| source.has_leaf(|leaf| matches!(leaf, Leaf::Noise(..))))
    }

    /// Whether there is thermal noise, or noise in a source.
    pub fn is_noisy(&self) -> bool {
        self.temperature > 0.0 || self.has_noisy_source()
    }

    /// Whether a pressure or an electrostatic potential takes part in the fluxes.
    pub fn has_pressure_or_electrostatics(&self) -> bool {
        self.electrostatics.is_some() || self.pressure.is_some()
    }

    pub fn has_obstacles(&self) -> bool {
        self.bounds.iter().any(Option::is_some)
    }

    /// Whether the mobility of an unknown is zero, so that the source that the user typed is its whole rate.
    pub fn has_typed_rate(&self, unknown: usize) -> bool {
        self.mobility[unknown].iter().all(Expr::is_zero)
    }

    /// Half of the distance between an unknown's bounds, or zero if it has none.
    pub(crate) fn half_range(&self, unknown: usize) -> f64 {
        self.bounds[unknown].map_or(0.0, |[low, high]| 0.5 * (high - low))
    }

    pub fn has_tensor_mobility(&self) -> bool {
        self.mobility_tensors.iter().any(Option::is_some)
    }

    /// Whether the model is the gradient flow of its energy and nothing else, so that the energy can only
    /// fall.
    pub fn is_gradient_flow(&self) -> bool {
        let has_wall_slopes = self.walls.iter().any(|wall| matches!(wall.condition, Condition::Slopes(_)));
        self.temperature == 0.0
            && self.sources.iter().chain(&self.forcing).all(Expr::is_zero)
            && !has_wall_slopes
            && self.averages.is_empty()
            && !self.has_pressure_or_electrostatics()
            && !self.energy.has_leaf(|leaf| leaf == TIME)
            && !self.energy.uses(|variable| matches!(variable, Variable::Auxiliary(_)))
            && self.elasticity.as_ref().is_none_or(Elasticity::does_no_work)
    }
}

/// Whether a formula refers to a chemical potential, as `mu(F)` does.
pub fn uses_potential(formula: &Expr) -> bool {
    formula.uses(|variable| matches!(variable, Variable::Potential(_)))
}

/// The volume fractions of a mixture of `count` phases: `count − 1` unknowns, and then one minus their sum.
pub fn fractions(count: usize) -> Vec<Expr> {
    let mut fractions = Expr::fields(count - 1);
    let last = fractions.iter().fold(Expr::from(1.0), |remainder, fraction| remainder - fraction);
    fractions.push(last);
    fractions
}

/// Fields of these names that are the unknowns themselves.
fn named_fields<S: ToString>(names: &[S]) -> Vec<(String, Expr)> {
    names.iter().enumerate().map(|(index, name)| (name.to_string(), Expr::field(index))).collect()
}

/// Fields with these formulas, which are called `stem1`, `stem2` and so on.
fn numbered_fields(stem: &str, formulas: impl IntoIterator<Item = Expr>) -> Vec<(String, Expr)> {
    (1..).map(|number| format!("{stem}{number}")).zip(formulas).collect()
}

fn diagonal_matrix(diagonal: &[Expr]) -> Matrix {
    matrix::from_fn(diagonal.len(), |i, j| if i == j { diagonal[i].clone() } else { 0.0.into() })
}

/// Each pair of indices (i, j) with j < i < `count`.
fn distinct_pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|i| (0..i).map(move |j| (i, j)))
}

/// Whether a symmetric matrix is constant, and positive definite by more than rounding.
fn is_positive_definite(symmetric: &Matrix) -> bool {
    matrix::definiteness(symmetric).is_some_and(|lowest| lowest > EIGENVALUE_TOLERANCE)
}
