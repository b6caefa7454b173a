//! Reads and checks `model.elasticity`. docs/elasticity.md describes its keys.

use std::array::from_fn;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Elasticity, Load, Tensor, can_shear, shear_planes};
use crate::device::scalars::TIME;
use crate::error::Result;
use crate::expr::{Expr, Scope};
use crate::grid::AXIS_NAMES;
use crate::keys::values::{ModelContext, with_fields};
use crate::keys::{Key, Matrix, Number, Or};
use crate::models::Model;

/// Either one formula, for the diagonal entries along the grid's axes, or a symmetric matrix. The matrix has
/// a row for each of the grid's axes, and may have up to three.
type TensorKey = Or<Number, Matrix<Number>>;

#[derive(Deserialize, JsonSchema)]
pub struct ElasticityKeys {
    /// Cubic or isotropic. Each modulus is a number, or a formula of the fields.
    #[schemars(extend("examples" = [{"c11": 250, "c12": 150, "c44": 100}]))]
    stiffness: Key<StiffnessKeys>,
    /// The strain that is free of stress: a formula of the fields for a dilatation along the grid's axes, or a matrix of them.
    #[schemars(extend("default" = 0))]
    eigenstrain: Key<TensorKey>,
    /// A lattice misfit: a formula of the fields for a dilatation along all three axes, on any grid. It adds to `eigenstrain`.
    misfit: Key<Number>,
    /// The mean strain, as a formula of t or a matrix of them.
    applied_strain: Key<TensorKey>,
    /// The mean stress, in place of the strain.
    #[schemars(extend("default" = 0))]
    applied_stress: Key<TensorKey>,
}

#[derive(Deserialize, JsonSchema)]
struct StiffnessKeys {
    /// c₁₁ of a cubic crystal.
    c11: Key<Number>,
    /// c₁₂ of a cubic crystal.
    c12: Key<Number>,
    /// c₄₄ of a cubic crystal.
    c44: Key<Number>,
    /// Young's modulus of an isotropic solid.
    young: Key<Number>,
    /// Poisson's ratio of an isotropic solid.
    poisson: Key<Number>,
}

impl ElasticityKeys {
    /// The formulas of the material may use the fields and the definitions of `model`.
    pub fn read(self, model: &Model, context: &ModelContext) -> Result<Elasticity> {
        let scope = with_fields(context.scope, [model.all_fields(), model.definitions.clone()].concat())?;
        let stiffness = self.stiffness.section()?.read(&scope)?;
        let mut eigenstrain = read_tensor(&self.eigenstrain, &scope, context.domain.dimensions)?;
        if let Some(misfit) = self.misfit.read_if_given(|key| key.formula(&scope))? {
            for (axis, row) in eigenstrain.iter_mut().enumerate() {
                row[axis] = &row[axis] + &misfit;
            }
        }
        let solid = Elasticity { stiffness, eigenstrain, load: self.read_load(context)? };

        // Moduli that are formulas of the fields are checked later, at the initial state.
        let is_unstable =
            |modulus: &Expr| modulus.constant().is_some_and(|value| value <= 0.0 || !value.is_finite());
        let [c11, ..] = &solid.stiffness;
        if is_unstable(&solid.softest_modulus()) || is_unstable(c11) {
            let cause = "some strain would cost no energy, or lower it";
            return Err(self.stiffness.error(cause, Elasticity::STABILITY_REMEDY));
        }
        Ok(solid)
    }

    /// With neither of the two keys, the load is a stress of zero.
    fn read_load(&self, &ModelContext { constants, domain, .. }: &ModelContext) -> Result<Load> {
        let is_strain = self.applied_strain.is_given();
        let key = if is_strain { &self.applied_strain } else { &self.applied_stress };
        let load = read_tensor(key, &constants.clone().with("t", TIME), domain.dimensions)?;

        if is_strain && self.applied_stress.is_given() {
            return Err(key.error("`applied_stress` already gives the load", "remove one of the two"));
        }
        if shear_planes(domain).any(|(a, b)| !load[a][b].is_zero() && !can_shear(domain, a, b)) {
            let cause = "a wall has no friction, so it takes no shear";
            return Err(key.error(cause, "make both axes of the shear periodic"));
        }
        if is_strain {
            return Ok(Load::Strain(load));
        }
        if (domain.dimensions..3).any(|absent| !load[absent][absent].is_zero()) {
            let cause = "the strain is zero along an axis that the grid lacks, which sets the stress";
            return Err(key.error(cause, "use a 3D grid"));
        }
        Ok(Load::Stress(load))
    }
}

impl StiffnessKeys {
    /// Returns c₁₁, c₁₂ and c₄₄, from either form of the stiffness.
    fn read(self, scope: &Scope) -> Result<[Expr; 3]> {
        let is_isotropic = self.young.is_given() || self.poisson.is_given();
        if !is_isotropic {
            let read_modulus = |key: &Key<Number>| key.with_example(100.into()).formula(scope);
            return Ok([read_modulus(&self.c11)?, read_modulus(&self.c12)?, read_modulus(&self.c44)?]);
        }

        if let Some(key) = [&self.c11, &self.c12, &self.c44].into_iter().find_map(Key::given) {
            let cause = "`young` and `poisson` already give the stiffness";
            return Err(key.error(cause, "keep one of the two forms"));
        }
        let young = self.young.formula(scope)?;
        let poisson = self.poisson.with_example(0.3.into()).formula(scope)?;
        Ok(isotropic_stiffness(&young, &poisson))
    }
}

/// c₁₁ = λ + 2G, c₁₂ = λ and c₄₄ = G, where λ is Lamé's first parameter and G is the shear modulus.
fn isotropic_stiffness(young: &Expr, poisson: &Expr) -> [Expr; 3] {
    let shear = young / (2.0 * (1.0 + poisson));
    let lame = 2.0 * &shear * poisson / (1.0 - 2.0 * poisson);
    [&lame + 2.0 * &shear, lame, shear]
}

/// Reads a tensor for a grid with this many `dimensions`. Whatever the key does not give is zero.
fn read_tensor(key: &Key<TensorKey>, scope: &Scope, dimensions: usize) -> Result<Tensor> {
    let mut tensor: Tensor = from_fn(|_| from_fn(|_| 0.0.into()));
    if !key.is_given() {
        return Ok(tensor);
    }
    if !key.is_list() {
        let value = key.first().formula(scope)?;
        for (axis, row) in tensor.iter_mut().enumerate().take(dimensions) {
            row[axis] = value.clone();
        }
        return Ok(tensor);
    }

    let given_rows = key.second().symmetric(dimensions..=3, "axis", |item| item.formula(scope))?;
    for (row, given) in tensor.iter_mut().zip(&given_rows) {
        row[..given.len()].clone_from_slice(given);
    }
    let has_shear = |&b: &usize| (0..b).any(|a| !tensor[a][b].is_zero());
    if let Some(absent) = (dimensions..3).find(has_shear) {
        let cause = format!("it shears along {}, which the grid lacks", AXIS_NAMES[absent]);
        return Err(key.error(cause, "use a 3D grid"));
    }
    Ok(tensor)
}
