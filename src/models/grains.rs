//! Grain growth: Fan and Chen (1997), in the form of Moelans, Blanpain and Wollants (2008).

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Dynamics, INTERFACE_CELLS, Kind, Model, numbered};
use crate::error::Result;
use crate::expr::{Expr, grad2};
use crate::keys::values::{Surroundings, with_fields};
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
    /// κ. A boundary is √(8κ/m) wide, and by default four cells.
    kappa: Key<Positive>,
    /// L: a number or a formula.
    #[schemars(extend("default" = 1))]
    mobility: Key<Positive>,
}

impl Kind for GrainGrowth {
    fn model(self, &Surroundings { constants, scope, domain, .. }: &Surroundings) -> Result<Model> {
        let etas = Expr::fields(self.orientations.whole()? as usize);
        let (barrier, gamma) = (self.barrier.number(constants)?, self.gamma.number(constants)?);
        if gamma <= 0.5 {
            return Err(self
                .gamma
                .error("at 0.5 or less, grains mix and have no boundaries", "raise it to 1.5"));
        }
        let usual = barrier * (INTERFACE_CELLS * domain.coarsest_spacing()).powi(2) / 8.0;
        let kappa = self.kappa.or(usual).number(constants)?;

        // The sum over pairs is half of (Ση²)² − Ση⁴, which takes less work.
        let sum = |of: fn(&Expr) -> Expr| etas.iter().map(of).sum::<Expr>();
        let (squares, fourths) = (sum(Expr::sq), sum(|eta| eta.sq().sq()));
        let bulk = 0.25 + (0.25 - 0.5 * gamma) * fourths + 0.5 * gamma * squares.sq() - 0.5 * squares;
        let energy = barrier * bulk + 0.5 * kappa * sum(grad2);
        let (count, fields) = (etas.len(), numbered("eta", etas));
        let mobility = self.mobility.coefficient(&with_fields(scope, fields.clone())?)?;
        Ok(Model {
            dynamics: vec![Dynamics::Relaxing; count],
            ..Model::conserved(fields, energy, vec![mobility; count])
        })
    }
}
