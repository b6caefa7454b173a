//! Two phases, described by one field c: the models `cahn-hilliard` and `allen-cahn`.
//!
//! ```text
//! E = ∫ f(c) + (κ/2)|∇c|² dV          μ = δE/δc
//! ∂ₜc = ∇·(M∇μ)                       Cahn and Hilliard (1958)
//! ∂ₜc = −Mμ                           Allen and Cahn (1979)
//! ```
//!
//! f is the bulk energy (the key `potential`), κ is the gradient coefficient and M is the mobility. Each may
//! be a formula of c, the coordinates and the time. With `bounds`, f is infinite outside an interval.

use schemars::JsonSchema;
use serde::Deserialize;

use super::mobility::MobilityKey;
use super::{Dynamics, Kind, Model, Wetting, named_fields};
use crate::error::Result;
use crate::expr::{Expr, grad2};
use crate::keys::values::{ModelContext, read_bounds, with_fields};
use crate::keys::{Key, Number, Positive};

pub type CahnHilliard = Binary<true>;
pub type AllenCahn = Binary<false>;

/// One field c, with the energy potential + (κ/2)|∇c|². Only `cahn-hilliard` conserves it.
#[derive(Deserialize, JsonSchema)]
pub struct Binary<const IS_CONSERVED: bool> {
    /// The bulk energy: a formula of c, x, y, z and t.
    #[schemars(extend("default" = "c^2*(1 - c)^2"))]
    potential: Key<Number>,
    /// κ, the gradient coefficient: a number or a formula.
    #[schemars(extend("default" = 1))]
    kappa: Key<Positive>,
    /// M, the mobility: a number or a formula. In `cahn-hilliard` it may be a tensor, with a row for each axis.
    #[schemars(extend("default" = 1))]
    mobility: Key<MobilityKey<Positive>>,
    /// The low and the high obstacle that hold the field.
    bounds: Key<[Number; 2]>,
}

impl<const IS_CONSERVED: bool> Kind for Binary<IS_CONSERVED> {
    fn model(self, context: &ModelContext) -> Result<Model> {
        let fields = named_fields(&["c"]);
        let scope = with_fields(context.scope, fields.clone())?;
        let potential = self.potential.formula(&scope)?;
        let kappa = self.kappa.coefficient(&scope)?;

        let c = Expr::field(0);
        let energy = potential + 0.5 * kappa * grad2(&c);
        let mut model = Model {
            dynamics: vec![if IS_CONSERVED { Dynamics::Conserved } else { Dynamics::Nonconserved }],
            wetting: Some(Wetting::Binary),
            ..Model::conserved(fields, energy, vec![0.0.into()])
        };
        model.read_mobility(0, &self.mobility, &scope, context.domain.dimensions)?;
        model.bounds[0] = read_bounds(&self.bounds, context.constants)?;
        Ok(model)
    }
}
