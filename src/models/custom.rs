//! The model `custom`, whose fields, energy and equations the user types. See docs/custom.md and
//! docs/equations.md.
//!
//! With the typed energy density e, the energy is E = ∫ e dV and the chemical potentials are μᵢ = δE/δuᵢ.
//! Each field uᵢ obeys one of four equations:
//!
//! ```text
//! ∂ₜuᵢ = ∇·(Σⱼ Mᵢⱼ∇μⱼ) + sᵢ        "dynamics": "conserved"
//! ∂ₜuᵢ = −Σⱼ Mᵢⱼμⱼ + sᵢ            "dynamics": "nonconserved"
//! ∂ₜuᵢ = rᵢ                        "rate"
//! 0 = qᵢ                           "equation"
//! ```
//!
//! The mobility M, the source s, the rate r and the equation q are typed formulas too. A rate is stored as a
//! source with a mobility of zero. A field with an equation is no unknown, but an auxiliary field.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::mobility::MobilityKey;
use super::{
    Dynamics, EIGENVALUE_TOLERANCE, Kind, Model, Transports, distinct_pairs, named_fields, uses_potential,
};
use crate::error::Result;
use crate::expr::matrix::definiteness;
use crate::expr::{Calculus, Expr, Leaf, Scope, Variable};
use crate::keys::names::{check_new_name, read_fields};
use crate::keys::values::{ModelContext, read_bounds};
use crate::keys::{Key, Matrix, Named, NonNegative, Number};

const MAX_FIELDS: usize = 32;
/// The first random stream of `noise()` in rates and sources. The streams below it serve initial values.
const FIRST_RATE_NOISE_STREAM: usize = 1 << 20;
/// `Leaf::Noise` is uniform on [−1, 1], so its variance is one over this.
const INVERSE_NOISE_VARIANCE: f64 = 3.0;

/// Your own fields, with a free energy or with their equations.
#[derive(Deserialize, JsonSchema)]
pub struct Custom {
    /// The fields, by name.
    #[schemars(extend("examples" = [{"c": {"dynamics": "conserved", "mobility": 1}}]))]
    fields: Key<Named<FieldKeys>>,
    /// Named formulas of the fields. Each may use those before it.
    definitions: Key<Named<Number>>,
    /// The energy density. It may use grad2(f), graddot(f, g), dx(f), dy(f), dz(f) and lap(f), nested to any depth.
    energy: Key<Number>,
    /// A symmetric matrix that couples the fields, in place of their own mobilities.
    mobility: Key<Matrix<Number>>,
}

#[derive(Deserialize, JsonSchema)]
struct FieldKeys {
    /// Whether the field is conserved as it follows the energy.
    #[schemars(extend("default" = "conserved"))]
    dynamics: Key<Dynamics>,
    /// M, the mobility: a number or a formula. That of a conserved field may be a tensor, with a row for each axis.
    #[schemars(extend("default" = 1))]
    mobility: Key<MobilityKey<NonNegative>>,
    /// A formula that is added to ∂f/∂t.
    source: Key<Number>,
    /// The low and the high obstacle that hold the field.
    bounds: Key<[Number; 2]>,
    /// The whole of ∂f/∂t. It may use divgrad(a, f), nested derivatives, dt(F), mu(F), mean(f), integral(f) and noise().
    rate: Key<Number>,
    /// A formula that this field keeps at zero at all times.
    equation: Key<Number>,
}

/// The names that formulas may use, with the fields and the definitions among them. The two scopes have the
/// same names, and differ in how they take a spatial derivative of a formula.
struct Scopes {
    /// Expands derivatives by the chain rule, as an energy needs. Mobilities and sources use it too.
    chain_rule: Scope,
    /// Differences a formula as it is typed, so that the derivative of a flux conserves mass. Rates and
    /// equations use it.
    as_typed: Scope,
}

impl Kind for Custom {
    fn model(self, context: &ModelContext) -> Result<Model> {
        let mut evolving_fields = Vec::new();
        let mut solved_fields = Vec::new();
        for (name, key) in read_fields(&self.fields, "field", context.scope, 1..=MAX_FIELDS)? {
            let keys = key.section()?;
            if keys.equation.is_given() {
                solved_fields.push((name, keys));
            } else {
                evolving_fields.push((name, keys));
            }
        }
        if evolving_fields.is_empty() {
            return Err(self.fields.error(
                "every field has an `equation`",
                r#"add a field that evolves, if only with "rate": 0"#,
            ));
        }

        // Any formula may name any field. So the model starts with all names, and with zero for every
        // formula.
        let names: Vec<&String> = evolving_fields.iter().map(|(name, _)| name).collect();
        let mut model = Model::conserved(named_fields(&names), 0.0.into(), vec![0.0.into(); names.len()]);
        model.equations = solved_fields.iter().map(|(name, _)| (name.clone(), 0.0.into())).collect();
        model.transports = Transports::in_domain(context.domain);
        let scopes = self.read_definitions(&mut model, context)?;

        for ((_, keys), (_, equation)) in solved_fields.iter().zip(&mut model.equations) {
            *equation = keys.read_equation(&scopes)?;
        }
        for (unknown, (_, keys)) in evolving_fields.iter().enumerate() {
            if keys.rate.is_given() {
                keys.read_rate(&mut model, unknown, &scopes, context)?;
            } else {
                self.read_gradient_flow(keys, &mut model, unknown, &scopes, context)?;
            }
        }
        if let Some(key) = self.mobility.given() {
            model.mobility = read_mobility_matrix(key, &model, &scopes.chain_rule)?;
        }

        let needs_energy = model.uses_potentials() || !model.mobility.iter().flatten().all(Expr::is_zero);
        if needs_energy || self.energy.is_given() {
            model.energy = self.read_energy(&scopes)?;
        }
        Ok(model)
    }
}

impl Custom {
    /// Returns the scopes with the fields and the definitions. Those definitions that depend only on the
    /// values of the fields also go into `model.definitions`.
    fn read_definitions(&self, model: &mut Model, context: &ModelContext) -> Result<Scopes> {
        let mut scope = context.scope.clone();
        for (name, field) in model.all_fields() {
            scope = scope.with(&name, field);
        }
        let mut scopes = Scopes {
            chain_rule: scope.clone().with_calculus(Calculus::Coupled),
            as_typed: scope.with_calculus(Calculus::AsTyped),
        };
        let Some(definitions) = self.definitions.given() else { return Ok(scopes) };

        for (name, key) in definitions.entries()? {
            check_new_name(&name, &key, "definition", &scopes.chain_rule)?;
            let by_chain_rule = key.formula(&scopes.chain_rule)?;
            // A definition that is too large to difference as it is typed can still take the chain rule.
            let as_typed = key.formula(&scopes.as_typed).unwrap_or(by_chain_rule.clone());
            if !by_chain_rule.has_derivatives() && !by_chain_rule.uses(is_rate_or_potential) {
                model.definitions.push((name.clone(), by_chain_rule.clone()));
            }
            scopes.chain_rule = scopes.chain_rule.with(&name, by_chain_rule);
            scopes.as_typed = scopes.as_typed.with(&name, as_typed);
        }
        Ok(scopes)
    }

    /// Reads the bounds, the dynamics, the source and the mobility of an unknown that follows the energy.
    fn read_gradient_flow(
        &self,
        keys: &FieldKeys,
        model: &mut Model,
        unknown: usize,
        scopes: &Scopes,
        context: &ModelContext,
    ) -> Result<()> {
        model.bounds[unknown] = read_bounds(&keys.bounds, context.constants)?;
        model.dynamics[unknown] = keys.dynamics.choice()?;
        if let Some(key) = keys.source.given() {
            model.sources[unknown] = read_with_white_noise(key, unknown, &scopes.chain_rule, context)?;
        }

        if self.mobility.is_given() {
            if keys.mobility.is_given() {
                return Err(keys
                    .mobility
                    .error("model.mobility already gives this", "remove one of the two"));
            }
            return Ok(());
        }
        // A mobility of zero is allowed, and leaves the source to move the field.
        model.read_mobility(unknown, &keys.mobility, &scopes.chain_rule, context.domain.dimensions)?;
        let mobility = &model.mobility[unknown][unknown];
        check_is_state_function(&keys.mobility, mobility)?;
        if model.bounds[unknown].is_some() && mobility.is_zero() {
            let cause = "`bounds` act through the chemical potential, which a mobility of 0 leaves out";
            return Err(keys.mobility.error(cause, "give the field a mobility, or remove its bounds"));
        }
        Ok(())
    }

    fn read_energy(&self, scopes: &Scopes) -> Result<Expr> {
        let key = self.energy.with_example(json!("c^2*(1 - c)^2 + 0.5*grad2(c)"));
        read_state_function(&key, &scopes.chain_rule)
    }
}

impl FieldKeys {
    fn read_equation(&self, scopes: &Scopes) -> Result<Expr> {
        self.refuse_gradient_flow_keys("equation")?;
        refuse_if_given(&self.rate, "equation")?;
        self.equation.formula(&scopes.as_typed)
    }

    fn read_rate(
        &self,
        model: &mut Model,
        unknown: usize,
        scopes: &Scopes,
        context: &ModelContext,
    ) -> Result<()> {
        self.refuse_gradient_flow_keys("rate")?;
        let rate = read_with_white_noise(&self.rate, unknown, &scopes.as_typed, context)?;
        model.dynamics[unknown] = dynamics_for_stabiliser(&rate);
        model.sources[unknown] = rate;
        Ok(())
    }

    /// A `rate` or an `equation` says all about its field. `complete_key` names the one that is given.
    fn refuse_gradient_flow_keys(&self, complete_key: &str) -> Result<()> {
        refuse_if_given(&self.dynamics, complete_key)?;
        refuse_if_given(&self.mobility, complete_key)?;
        refuse_if_given(&self.source, complete_key)?;
        refuse_if_given(&self.bounds, complete_key)
    }
}

/// Refuses a key that the key named `complete_key` leaves no room for.
fn refuse_if_given<T>(key: &Key<T>, complete_key: &str) -> Result<()> {
    if key.is_given() {
        let cause = format!("`{complete_key}` already says how this field moves");
        return Err(key.error(cause, "remove one of the two"));
    }
    Ok(())
}

/// Whether a variable is what `dt(F)` or `mu(F)` stands for.
fn is_rate_or_potential(variable: Variable) -> bool {
    matches!(variable, Variable::Potential(_) | Variable::Rate(_))
}

/// Reads a formula that may use neither `dt` nor `mu`, not even through a definition.
fn read_state_function(key: &Key<Number>, scope: &Scope) -> Result<Expr> {
    let formula = key.formula(scope)?;
    check_is_state_function(key, &formula)?;
    Ok(formula)
}

fn check_is_state_function<T>(key: &Key<T>, formula: &Expr) -> Result<()> {
    if formula.uses(is_rate_or_potential) {
        return Err(key.error(
            "`dt` and `mu` are not allowed here",
            "use them in a field's `rate`, `source` or `equation`",
        ));
    }
    Ok(())
}

/// Reads the rate or the source of an unknown, in which `noise()` is white in space and time, of unit
/// strength.
fn read_with_white_noise(
    key: &Key<Number>,
    unknown: usize,
    scope: &Scope,
    context: &ModelContext,
) -> Result<Expr> {
    let scope = scope.clone().with_noise(context.seed, FIRST_RATE_NOISE_STREAM + unknown);
    let amplitude = context.domain.white_noise_size(INVERSE_NOISE_VARIANCE);
    let formula = key.formula(&scope)?;
    Ok(formula.substitute(|leaf| matches!(leaf, Leaf::Noise(..)).then(|| &amplitude * leaf)))
}

/// The dynamics whose stabiliser suits a typed rate.
///
/// The stabiliser of a conserved field has terms in k², k⁴ and k⁶, and that of any other has terms in 1, k²
/// and k⁴. So a rate counts as conserved if it is of the sixth order or above, or if it is a diffusion of the
/// fourth order or above, like that of the Cahn–Hilliard equation.
fn dynamics_for_stabiliser(rate: &Expr) -> Dynamics {
    // A chemical potential is taken to hold a Laplacian.
    let order = if uses_potential(rate) { rate.derivative_order() + 2 } else { rate.derivative_order() };
    if order >= 6 || (order >= 4 && Transports::default().is_divergence(rate)) {
        Dynamics::Conserved
    } else {
        Dynamics::Nonconserved
    }
}

/// Reads `model.mobility`, which may couple only fields of the same dynamics. If the matrix is constant, it
/// must be positive semi-definite.
fn read_mobility_matrix(key: &Key<Matrix<Number>>, model: &Model, scope: &Scope) -> Result<Matrix<Expr>> {
    let count = model.unknown_count();
    let matrix =
        key.symmetric(count..=count, "field that evolves", |item| read_state_function(&item, scope))?;

    for (later, earlier) in distinct_pairs(count) {
        if model.dynamics[earlier] != model.dynamics[later] && !matrix[earlier][later].is_zero() {
            let cause = format!(
                "it couples `{}` and `{}`, of which only one is conserved",
                model.fields[earlier].0, model.fields[later].0
            );
            return Err(key.error(cause, "make that entry 0, and couple them through the energy or a source"));
        }
    }
    if definiteness(&matrix).is_some_and(|lowest| lowest < -EIGENVALUE_TOLERANCE) {
        return Err(key.error(
            "the matrix has a negative eigenvalue, which would raise the energy",
            "raise the diagonal, or weaken the couplings",
        ));
    }
    Ok(matrix)
}
