//! Any number of immiscible phases: Huang, Lin and Ardekani (2021), (6) to (10), after Dong (2018).

use std::f64::consts::SQRT_2;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{INTERFACE_CELLS, Kind, MOST_PHASES, Model, Wetting, fractions, numbered};
use crate::error::Result;
use crate::expr::matrix::definiteness;
use crate::expr::{Expr, graddot};
use crate::keys::values::Surroundings;
use crate::keys::{Key, Matrix, NonNegative, Positive};

/// The last phase is what the others leave, so it holds their rounding errors where it is absent. Below
/// this fraction it does not move, since interfaces would gather those errors into a false phase.
const ROUNDING: f64 = 5e-5;

/// Any number of immiscible phases phi1, phi2, … (Huang et al.).
#[derive(Deserialize, JsonSchema)]
pub struct NPhase {
    /// The tension between phases p and q in row p, column q.
    #[schemars(extend("examples" = [[[0, 1, 1], [1, 0, 1], [1, 1, 0]]]))]
    surface_tensions: Key<Matrix<NonNegative>>,
    /// η. An interface is 2√2·η wide, and by default four cells.
    eta: Key<Positive>,
    /// A number.
    #[schemars(extend("default" = 1))]
    mobility: Key<Positive>,
    /// Whether each phi is held between −1 and 1. In a flow, `flow.bounded` decides.
    #[schemars(extend("default" = true))]
    bounded: Key<bool>,
}

fn read_tensions(key: &Key<Matrix<NonNegative>>, around: &Surroundings) -> Result<Matrix<f64>> {
    let tensions =
        key.symmetric(2..=MOST_PHASES, "field", |item| item.number(around.constants).map(Expr::from))?;
    let last = tensions.len() - 1;
    if (0..=last).any(|p| (0..=last).any(|q| tensions[p][q].is_zero() != (p == q))) {
        let remedy = "give the tension between phases p and q in row p, column q";
        return Err(key.error("the diagonal must be zero, and every other entry positive", remedy));
    }
    let stiffness =
        |p: usize| (0..last).map(|q| &tensions[p][last] + &tensions[q][last] - &tensions[p][q]).collect();
    if definiteness(&(0..last).map(stiffness).collect()).is_none_or(|lowest| lowest <= 1e-12) {
        let remedy = "bring the tensions closer together: their square roots must be the edges of a simplex";
        return Err(key.error("these tensions make the model ill-posed", remedy));
    }
    Ok(tensions.iter().map(|row| row.iter().filter_map(Expr::constant).collect()).collect())
}

impl Kind for NPhase {
    /// The unknowns are the fractions χ, since a phase that is absent then stays exactly zero. The fields
    /// are the paper's φ = 2χ − 1.
    fn model(self, around @ &Surroundings { constants, domain, .. }: &Surroundings) -> Result<Model> {
        let tensions = read_tensions(&self.surface_tensions, around)?;
        // The profile is tanh(x/(√2·η)), so its width is 2√2·η.
        let eta = self.eta.or(INTERFACE_CELLS / 8f64.sqrt() * domain.coarsest_spacing()).number(constants)?;
        let (count, mobility) = (tensions.len(), self.mobility.number(constants)?);

        let chi = fractions(count);
        // g₁(φₚ) is this of χₚ, and g₂(φₚ + φ_q) is this of χₚ + χ_q.
        let well = |chi: &Expr| 4.0 * (chi * (1.0 - chi)).sq();
        let of_pair = |(p, q): (usize, usize)| {
            let lambda = 1.5 / SQRT_2 * eta * tensions[p][q];
            let wells = well(&chi[p]) + well(&chi[q]) - well(&(&chi[p] + &chi[q]).simplified());
            // Half of (38), so that a flat interface holds its tension.
            0.5 * lambda * (wells / eta.powi(2) - 4.0 * graddot(&chi[p], &chi[q]))
        };
        let pairs = (0..count).flat_map(|p| (0..p).map(move |q| (p, q)));
        let energy = pairs.map(|pair| of_pair(pair).simplified()).sum::<Expr>().simplified();

        // (7), in a form that stays positive semi-definite where a fraction overshoots.
        let mut present: Vec<Expr> = chi.iter().map(|chi| chi.max(0.0)).collect();
        present[count - 1] = chi[count - 1].min(2.0 * (&chi[count - 1] - ROUNDING)).max(0.0);
        let total: Expr = present.iter().cloned().sum();
        let entry =
            |p: usize, q: usize| 2.0 * mobility * &present[p] * (f64::from(p == q) * &total - &present[q]);
        let fields = numbered("phi", chi.iter().map(|chi| 2.0 * chi - 1.0));
        Ok(Model {
            phases: chi.clone(),
            mobility: (0..count - 1)
                .map(|p| (0..count - 1).map(|q| entry(p, q).simplified()).collect())
                .collect(),
            keeps_absence: true,
            is_bounded: self.bounded.flag_or(true)?,
            wetting: Some(Wetting::Pairwise { width: 2.0 * SQRT_2 * eta }),
            ..Model::conserved(fields, energy, vec![mobility.into(); count - 1])
        })
    }
}
