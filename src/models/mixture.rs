//! Polymers and solvents of unequal densities, which may evaporate: the model `mixture`, from Cummings
//! (2017), (3.73) to (3.79).
//!
//! ```text
//! E = ∫ Σᵢ [(ρᵢ/Nᵢ) φᵢ ln φᵢ + eᵢφᵢ + (κᵢ/2)|∇φᵢ|²] + Σ_{i<j} χᵢⱼφᵢφⱼ dV + ∫ Σᵢ αᵢφᵢ dA
//! ∂ₜφᵢ = ∇·Σⱼ Mᵢⱼ∇(μⱼ + p) + Sᵢ/ρᵢ          μᵢ = δE/δφᵢ          Σᵢ φᵢ = 1
//! Sᵢ = −Sⱼ = λ·[(μⱼ + p)/ρⱼ − (μᵢ + p)/ρᵢ]      for a phase change between i and j
//! −∂ₙ(μᵢ + p) = βᵢ(μᵢ + p)                      on the top
//! ```
//!
//! Component i has the volume fraction φᵢ, the density ρᵢ, the degree of polymerisation Nᵢ, the energy eᵢ
//! when it is pure, and the gradient coefficient κᵢ. χ are the Flory–Huggins parameters, and M is the
//! mobility matrix. The pressure p keeps the sum of the fractions. Sᵢ is the mass that a phase change of the
//! rate λ makes.
//!
//! The low side of the last axis is the substrate, on which a component has the energy αᵢ per area. The high
//! side is the top, through which a component leaves if its βᵢ is positive. The logarithms are regularised as
//! in `entropy`.

use nalgebra::DMatrix;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::entropy::{read_log_floor, regularised_entropy};
use super::{
    Condition, Kind, MAX_PHASES, Model, PhaseChange, Pressure, Wall, diagonal_matrix, distinct_pairs,
    fractions, is_positive_definite,
};
use crate::domain::Domain;
use crate::error::Result;
use crate::expr::{Expr, Leaf, Scope, grad2, matrix};
use crate::grid::Side;
use crate::keys::names::read_fields;
use crate::keys::values::{ModelContext, with_fields};
use crate::keys::{Key, Matrix, Named, NonNegative, Number, Positive, Text};

/// Below this fraction a component barely moves, so only a phase change alters it.
const TRACE_FRACTION: f64 = 0.02;

/// Flory–Huggins components of unequal densities, which may evaporate (Cummings).
#[derive(Deserialize, JsonSchema)]
pub struct Mixture {
    /// The components, by name. The last takes up the rest, and lies above a film.
    #[schemars(extend("examples" = [{"polymer": {"chain_length": 10}, "solvent": {}}]))]
    components: Key<Named<ComponentKeys>>,
    /// The interaction of each pair, in the order of the components.
    chi: Key<Matrix<Number>>,
    /// Pairs of components that turn into each other.
    #[schemars(extend("default" = []))]
    phase_changes: Key<Vec<PhaseChangeKeys>>,
    /// κ in the mobilities φᵢκᵢⱼφⱼ, in place of the components' own.
    cross_diffusion: Key<Matrix<Number>>,
    /// The drag between each pair, and on the diagonal against the frame, in place of the components' mobilities.
    drag: Key<Matrix<Number>>,
    /// δ, below which a logarithm goes on as a polynomial.
    #[schemars(extend("default" = 1e-3))]
    log_floor: Key<Positive>,
    /// Whether the fractions are kept from turning negative.
    #[schemars(extend("default" = false))]
    bounded: Key<bool>,
}

#[derive(Deserialize, JsonSchema)]
struct ComponentKeys {
    /// ρ, the density of the pure component.
    #[schemars(extend("default" = 1))]
    density: Key<Positive>,
    /// The degree of polymerisation.
    #[schemars(extend("default" = 1))]
    chain_length: Key<Positive>,
    /// ε², the coefficient of ½|∇φ|².
    #[schemars(extend("default" = 1))]
    kappa: Key<Positive>,
    /// A formula of the components. The default is the square of this component's fraction.
    mobility: Key<Positive>,
    /// The energy per volume of the pure component. It is the dissertation's −c for the vapour.
    #[schemars(extend("default" = 0))]
    energy: Key<Number>,
    /// α, the component's energy per area on the low side of the last axis.
    substrate: Key<Number>,
    /// β, how freely the component leaves through the high side of the last axis.
    outflow: Key<NonNegative>,
}

#[derive(Deserialize, JsonSchema)]
struct PhaseChangeKeys {
    /// The two components.
    #[schemars(extend("examples" = [["solvent", "vapour"]]))]
    between: Key<[Text; 2]>,
    /// λ. Mass goes over at λ times the difference of the components' (μ + p)/ρ.
    #[schemars(extend("examples" = [1e-3]))]
    rate: Key<NonNegative>,
}

/// One component, with the values of its `ComponentKeys`.
struct Component {
    /// φ, as a formula of the unknowns.
    fraction: Expr,
    density: f64,
    chain_length: f64,
    kappa: f64,
    energy: f64,
    substrate: f64,
    outflow: f64,
}

impl Kind for Mixture {
    fn model(self, context: &ModelContext) -> Result<Model> {
        let &ModelContext { constants, domain, .. } = context;
        let entries = read_fields(&self.components, "field", context.scope, 2..=MAX_PHASES)?;
        let count = entries.len();
        let names: Vec<String> = entries.iter().map(|(name, _)| name.clone()).collect();
        let phi = fractions(count);
        let fields: Vec<(String, Expr)> = names.iter().cloned().zip(phi.clone()).collect();

        let coupled_mobility = self.read_coupled_mobility(&phi, constants)?;
        let scope = with_fields(context.scope, fields.clone())?;
        let mut components = Vec::new();
        let mut diagonal_mobilities = Vec::new();
        for ((name, key), fraction) in entries.iter().zip(&phi) {
            let keys = key.section()?;
            components.push(keys.read(fraction, context)?);
            if coupled_mobility.is_none() {
                diagonal_mobilities
                    .push(keys.mobility.with_default(format!("{name}^2")).coefficient(&scope)?);
            } else if keys.mobility.is_given() {
                let cause = "`cross_diffusion` or `drag` already gives this";
                return Err(keys.mobility.error(cause, "remove one of the two"));
            }
        }
        let chi = read_constant_matrix(
            &self.chi.with_default(json!(vec![vec![0; count]; count])),
            count,
            constants,
        )?;
        let phase_changes = self.read_phase_changes(&names, constants)?;
        let log_floor = read_log_floor(&self.log_floor, constants)?;
        let has_bounded_fractions = self.bounded.flag_or(false)?;

        let unmixed: Expr = components.iter().map(|component| component.energy_density(log_floor)).sum();
        let interactions: Expr = distinct_pairs(count).map(|(i, j)| chi[(i, j)] * &phi[i] * &phi[j]).sum();
        let energy = unmixed + interactions;

        // The regularised logarithm would let a phase change go on after a component has run out. So in a
        // bounded model the change dies away below the logarithm's floor.
        let availability =
            |phi: &Expr| if has_bounded_fractions { (phi / log_floor).max(0.0).min(1.0) } else { 1.0.into() };
        let excess_curvature = |i: usize| {
            let changes_phase = phase_changes.iter().any(|change| change.involves(i));
            if changes_phase { components[i].excess_curvature(log_floor) } else { 0.0.into() }
        };
        let last_axis = domain.dimensions - 1;
        let pressure = Pressure {
            mobility: coupled_mobility.unwrap_or_else(|| diagonal_matrix(&diagonal_mobilities)),
            densities: components.iter().map(|component| component.density).collect(),
            open_side: Side::upper(last_axis),
            outflow_coefficients: components.iter().map(|component| component.outflow).collect(),
            excess_curvatures: (0..count).map(excess_curvature).collect(),
            availabilities: phi.iter().map(availability).collect(),
            phase_changes,
        };
        Ok(Model {
            mobility: pressure.reduced_mobility(),
            pressure: Some(pressure),
            walls: Vec::from_iter(substrate(&components, last_axis)),
            has_bounded_fractions,
            columns: vec![("film_height".to_owned(), film_height_density(&phi[count - 1], domain))],
            phases: phi,
            ..Model::conserved(fields, energy, vec![0.0.into(); count - 1])
        })
    }
}

impl Mixture {
    /// The mobility matrix Mᵢⱼ = φᵢKᵢⱼφⱼ of Cummings' section 2.4, if `cross_diffusion` or `drag` is given.
    /// The first key gives K itself, and the second gives the friction matrix of which K is the inverse.
    fn read_coupled_mobility(&self, phi: &[Expr], constants: &Scope) -> Result<Option<Matrix<Expr>>> {
        let Some(key) = self.drag.given().or(self.cross_diffusion.given()) else { return Ok(None) };
        let is_drag = self.drag.is_given();
        if is_drag && self.cross_diffusion.is_given() {
            return Err(key.error("`cross_diffusion` already gives the mobilities", "remove one of the two"));
        }
        let count = phi.len();
        let given = read_constant_matrix(key, count, constants)?;

        let if_definite = |numbers: DMatrix<f64>| {
            is_positive_definite(&matrix::from_fn(count, |i, j| numbers[(i, j)].into())).then_some(numbers)
        };
        let coefficients = if is_drag {
            if_definite(friction_matrix(&given)).and_then(|friction| friction.try_inverse())
        } else {
            if_definite(given)
        };
        let Some(coefficients) = coefficients else {
            let cause = "with this matrix some motion would cost nothing, or raise the energy";
            return Err(key.error(cause, "raise its diagonal"));
        };
        Ok(Some(matrix::from_fn(count, |i, j| coefficients[(i, j)] * (&phi[i] * &phi[j]))))
    }

    fn read_phase_changes(&self, names: &[String], constants: &Scope) -> Result<Vec<PhaseChange>> {
        let example = json!([{"between": ["solvent", "vapour"], "rate": 1e-3}]);
        let keys = self.phase_changes.with_example(example).list()?;
        keys.iter().map(|key| key.section()?.read(names, constants)).collect()
    }
}

impl ComponentKeys {
    /// Reads all keys but `mobility`, which the model may give for all components together.
    fn read(&self, fraction: &Expr, context: &ModelContext) -> Result<Component> {
        let constants = context.constants;
        let last_axis = context.domain.dimensions - 1;
        if self.substrate.is_given() {
            context.require_wall(&self.substrate, last_axis)?;
        }
        if self.outflow.is_given() {
            context.require_wall(&self.outflow, last_axis)?;
        }
        Ok(Component {
            fraction: fraction.clone(),
            substrate: self.substrate.given().map_or(Ok(0.0), |key| key.number(constants))?,
            outflow: self.outflow.given().map_or(Ok(0.0), |key| key.number(constants))?,
            density: self.density.number(constants)?,
            chain_length: self.chain_length.number(constants)?,
            kappa: self.kappa.number(constants)?,
            energy: self.energy.number(constants)?,
        })
    }
}

impl PhaseChangeKeys {
    /// `names` are those of the mixture's components.
    fn read(self, names: &[String], constants: &Scope) -> Result<PhaseChange> {
        let rate = self.rate.number(constants)?;
        let [from, to] = self.between.array("the two components", |item| item.one_of(names))?;
        if from == to {
            return Err(self.between.error("the two components are the same", "name two different ones"));
        }
        Ok(PhaseChange { from, to, rate })
    }
}

impl Component {
    /// The terms of the energy that involve this component alone.
    fn energy_density(&self, log_floor: f64) -> Expr {
        let phi = &self.fraction;
        let entropy = self.density / self.chain_length * regularised_entropy(phi, log_floor);
        entropy + self.energy * phi + 0.5 * self.kappa * grad2(phi)
    }

    /// By how much the curvature of the entropy, (ρ/N)/φ above the floor, exceeds its value at
    /// `TRACE_FRACTION`.
    fn excess_curvature(&self, log_floor: f64) -> Expr {
        // The last fraction is no single unknown, so a placeholder is differentiated in the fraction's stead.
        let placeholder = Leaf::Field(0, [0; 3]);
        let entropy = regularised_entropy(&placeholder.into(), log_floor);
        let curvature = entropy.derivative(placeholder).derivative(placeholder);
        let curvature = curvature.substitute(|_| Some(self.fraction.clone()));
        self.density / self.chain_length * (curvature - 1.0 / TRACE_FRACTION).max(0.0)
    }
}

/// The matrix that turns the components' velocities into the forces that drive them. Cummings' (2.82) has
/// only the drag between each pair, which fixes only their relative velocities. So the diagonal of `drag`
/// adds a drag against the frame.
fn friction_matrix(drag: &DMatrix<f64>) -> DMatrix<f64> {
    let entry = |i: usize, j: usize| if i == j { drag.row(i).sum() } else { -drag[(i, j)] };
    DMatrix::from_fn(drag.nrows(), drag.ncols(), entry)
}

/// The wall energy Σ αᵢφᵢ on the low side of `axis`, unless it is zero.
fn substrate(components: &[Component], axis: usize) -> Option<Wall> {
    let energy: Expr = components.iter().map(|component| component.substrate * &component.fraction).sum();
    if energy.is_zero() {
        return None;
    }
    Some(Wall {
        surface: Side { axis, is_high: false }.into(),
        patch: 1.0.into(),
        condition: Condition::Energy(energy),
    })
}

/// The density whose integral is the mean height of the film, which is all that is not the last component.
fn film_height_density(last_fraction: &Expr, domain: &Domain) -> Expr {
    // A ramp about the level ½ stands in for a step, so that the height does not move in jumps.
    let is_film = (1.5 - 2.0 * last_fraction).max(0.0).min(1.0);
    let box_height = domain.axes[domain.dimensions - 1].size;
    is_film * (box_height / domain.volume())
}

/// Reads a symmetric matrix of numbers, with a row for each of `count` components.
fn read_constant_matrix(key: &Key<Matrix<Number>>, count: usize, constants: &Scope) -> Result<DMatrix<f64>> {
    let rows = key.symmetric(count..=count, "field", |item| item.number(constants).map(Expr::from))?;
    Ok(DMatrix::from_iterator(count, count, rows.iter().flatten().filter_map(Expr::constant)))
}
