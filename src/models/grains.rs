//! The grains of a polycrystal: the model `grain-growth`. It is that of Fan and Chen (1997), in the form of
//! Moelans, Blanpain and Wollants (2008).
//!
//! ```text
//! E = ∫ m·[¼ + Σᵢ (ηᵢ⁴/4 − ηᵢ²/2) + γ Σ_{i<j} ηᵢ²ηⱼ²] + (κ/2) Σᵢ |∇ηᵢ|² dV
//! ∂ₜηᵢ = −L·δE/δηᵢ
//! ```
//!
//! The order parameter ηᵢ is ±1 in the grains of orientation i, and 0 elsewhere. m is the scale of the bulk
//! energy, γ is the cost of an overlap of two orientations, κ is the gradient coefficient and L is the
//! mobility.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Dynamics, INTERFACE_CELLS, Kind, Model, numbered_fields};
use crate::error::Result;
use crate::expr::{Expr, grad2, sum_of_squares};
use crate::keys::values::{ModelContext, with_fields};
use crate::keys::{Key, Number, Positive, Whole};

/// Grains, with an order parameter eta1, eta2, … for each orientation (Fan and Chen).
#[derive(Deserialize, JsonSchema)]
pub struct GrainGrowth {
    /// How many order parameters there are. Grains that share one merge when they meet.
    #[schemars(extend("default" = 16))]
    orientations: Key<Whole<2, 32>>,
    /// m, the scale of the bulk energy.
    #[schemars(extend("default" = 1))]
    barrier: Key<Positive>,
    /// γ, the cost of an overlap. At 1.5 a boundary is symmetric.
    #[schemars(extend("default" = 1.5))]
    gamma: Key<Number>,
    /// κ, the gradient coefficient. A boundary is √(8κ/m) wide, and by default four cells.
    kappa: Key<Positive>,
    /// L, the mobility: a number or a formula.
    #[schemars(extend("default" = 1))]
    mobility: Key<Positive>,
}

impl Kind for GrainGrowth {
    fn model(self, &ModelContext { constants, scope, domain, .. }: &ModelContext) -> Result<Model> {
        let count = self.orientations.whole()? as usize;
        let barrier = self.barrier.number(constants)?;
        let gamma = self.gamma.number(constants)?;
        if gamma <= 0.5 {
            let cause = "at 0.5 or less, grains mix and have no boundaries";
            return Err(self.gamma.error(cause, "raise it to 1.5"));
        }
        // A boundary is √(8κ/m) wide.
        let default_kappa = barrier * (INTERFACE_CELLS * domain.coarsest_spacing()).powi(2) / 8.0;
        let kappa = self.kappa.with_default(default_kappa).number(constants)?;

        let etas = Expr::fields(count);
        let fields = numbered_fields("eta", etas.clone());
        let mobility = self.mobility.coefficient(&with_fields(scope, fields.clone())?)?;

        // The sum over pairs is half of (Ση²)² − Ση⁴, which takes less work to evaluate.
        let sum_of_squares = sum_of_squares(&etas);
        let sum_of_fourths: Expr = etas.iter().map(|eta| eta.sq().sq()).sum();
        let bulk = 0.25 + (0.25 - 0.5 * gamma) * sum_of_fourths + 0.5 * gamma * sum_of_squares.sq()
            - 0.5 * sum_of_squares;
        let gradients: Expr = etas.iter().map(grad2).sum();
        let energy = barrier * bulk + 0.5 * kappa * gradients;
        Ok(Model {
            dynamics: vec![Dynamics::Nonconserved; count],
            has_grains: true,
            ..Model::conserved(fields, energy, vec![mobility; count])
        })
    }
}
