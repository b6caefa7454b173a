//! `multistep`: variable-step BDF2, with one stabilised correction of the extrapolated state. It is the default.
//!
//! ```text
//! p = u + r·d        δ = (a + z)⁻¹·(h·R(p) − r·d)        u′ = p + δ
//! ```
//!
//! a is BDF2's leading weight. In a one-step scheme the stabiliser damps the whole change, so the step must stay short however
//! slow the motion gets. Here it acts only on δ, which is what extrapolation misses. δ is also the estimate of the error.

use super::Scheme;
use super::bdf2::{Weights, noise_variance};
use crate::discretisation::{Accuracy, Discretisation, ErrorEstimate, Update, Wave};
use crate::error::Result;
use crate::expr::{Expr, ratio};
use crate::system::System;

/// How strongly a step damps short waves. `forgotten_share` says why it must.
#[derive(Clone, Copy)]
pub struct Damping {
    /// The largest share of a wave's change that the next step forgets.
    most: f64,
    /// The z at which it forgets half of that.
    onset: f64,
}

/// For a mobility that varies. Measured on coarsening with the mobility c·(1 − c).
const MILD_DAMPING: Damping = Damping { most: 0.1, onset: 100.0 };
/// For a mobility that vanishes at a constraint, where whole phases have none at all. Measured on deep quenches.
const STRONG_DAMPING: Damping = Damping { most: 0.3, onset: 30.0 };
/// The squared wavenumber, in cells, at which the damping has fallen to half. Longer waves than these 36 cells hold the
/// pattern's own motion, and are spared more and more.
const HALF_DAMPED_WAVE: f64 = 0.03;

impl Damping {
    /// Nothing, under a constant mobility.
    pub fn of(system: &System) -> Option<Self> {
        let strength = if system.degenerate_species().is_empty() { MILD_DAMPING } else { STRONG_DAMPING };
        (!system.has_constant_mobility()).then_some(strength)
    }

    /// The share of a wave's change that the next step forgets.
    ///
    /// L follows the highest mobility. Where the mobility vanishes, L is far above the true stiffness, and the stabiliser only
    /// gives short waves inertia. Nothing would then stop them from ringing. The error that damping causes shows as a lag.
    fn forgotten_share(self, wave: &Wave) -> Expr {
        let stiffness = (&wave.z / self.onset).sq();
        let shortness = (&wave.k2 / HALF_DAMPED_WAVE).sq();
        // This is 1/(1 + 1/stiffness + 1/shortness), in a form that is finite at zero and for a huge z.
        let of_stiffness = 1.0 - 1.0 / (1.0 + stiffness);
        self.most * ratio(&of_stiffness * &shortness, of_stiffness + shortness)
    }
}

pub fn step(space: &mut dyn Discretisation, damping: Option<Damping>) -> Result<Update> {
    let bdf = Weights::of(Scheme::Multistep);
    let extrapolation = space.last_change() * &bdf.step_ratio;
    let residual = space.rate(&extrapolation, 1.0)? + &space.noise(&noise_variance)? - &extrapolation;
    let correction = space.solve_stiff(&bdf.leading, &residual, Accuracy::Rough)?;
    let change = extrapolation + &correction;
    let history = match damping {
        Some(damping) => &change - &space.filter(&|wave| damping.forgotten_share(wave), &change)?,
        None => change.clone(),
    };
    Ok(Update { change, history, error: Some(ErrorEstimate { correction, shows_lag: true }) })
}
