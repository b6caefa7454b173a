//! `multistep`, the default scheme: variable-step BDF2, solved by one stabilised correction of an
//! extrapolation.
//!
//! ```text
//! p = u + r·d                          extrapolate from the last two states
//! δ = (a + z)⁻¹·(h·R(p) − r·d)         correct
//! u′ = p + δ
//! ```
//!
//! u is the state, R its rate and h the step. d is the previous step's change, and r is the ratio of this
//! step to that one. z is h times the stabiliser L, and a = (1 + 2r)/(1 + r).
//!
//! To derive it, start from BDF2, which is a·(u′ − u) − b·d = h·R(u′) with b = r²/(1 + r). Put in u′ = p + δ.
//! Since a·r − b = r, the left side is a·δ + r·d. On the right, replace R(p + δ) by R(p) − L·δ. That is one
//! step of Newton's method with −L in place of the Jacobian, and it leaves (a + z)·δ = h·R(p) − r·d.
//!
//! In a one-step scheme, the stabiliser damps the whole change. The step must then stay short, however slow
//! the motion gets. Here the stabiliser acts only on δ, which is what the extrapolation misses. So the steps
//! can grow as a pattern coarsens. A step costs one evaluation of the rate, and δ is also the estimate of its
//! error.

use super::backward_difference::{Weights, second_order_noise_variance};
use super::{Context, Definition, ErrorControl, Formula};
use crate::discretisation::{Accuracy, Discretisation, ErrorEstimate, HighPass, Update};
use crate::error::Result;
use crate::system::{Explicitness, System};

pub(super) const MULTISTEP: Definition = Definition {
    formula: Formula::Explicit(step),
    explicitness: Explicitness::Extrapolated,
    error_control: ErrorControl::Batched,
    has_history: true,
    has_modified_energy: false,
    is_exponential: false,
    rate_evaluations: 1,
    // The stiff solve, and the filter of any damping.
    stiff_operations: |system| if damping(system).is_some() { 2 } else { 1 },
};

fn step(space: &mut dyn Discretisation, context: Context) -> Result<Update> {
    let bdf = Weights::second_order();

    let extrapolation = space.last_change() * &bdf.step_ratio;
    // This is h·R(p), with any formulas of the time taken at the end of the step.
    let rate = space.rate(&extrapolation, 1.0)?;
    let noise = space.noise(&second_order_noise_variance)?;
    let residual = rate + &noise - &extrapolation;
    let correction = space.solve_stiff(&bdf.leading, &residual, Accuracy::Rough)?;
    let change = extrapolation + &correction;

    // The state gets the whole change. Damping only acts on the d from which the next step extrapolates.
    let history = match damping(context.numerics.system) {
        Some(damping) => &change - &space.high_pass(damping, &change)?,
        None => change.clone(),
    };
    Ok(Update { change, history, error: Some(ErrorEstimate { correction, measures_lag: true }) })
}

/// The squared wavenumber, counted in cells, at which the damping has fallen to half. The wavelength is 36
/// cells. Longer waves hold the pattern's own motion, and are spared more and more.
const HALF_DAMPED_K2: f64 = 0.03;
/// For a mobility that varies. Measured on coarsening with the mobility c·(1 − c).
const MILD_DAMPING: HighPass = HighPass { gain: 0.1, half_z: 100.0, half_k2: HALF_DAMPED_K2 };
/// For a mobility that vanishes at a constraint, where whole phases have none. Measured on deep quenches.
const STRONG_DAMPING: HighPass = HighPass { gain: 0.3, half_z: 30.0, half_k2: HALF_DAMPED_K2 };

/// The filter that gives the part of a step's change which is removed from the history. It is `None` under a
/// constant mobility, which needs no damping.
///
/// L is sized for the highest mobility. Where the mobility vanishes, L is far above the true stiffness, so δ
/// is next to zero for short waves. Each step then repeats the last one's change, as if those waves had
/// inertia, and nothing would stop them from oscillating. The error that the damping causes shows as a lag,
/// so the step control sees it.
fn damping(system: &System) -> Option<HighPass> {
    if system.has_constant_mobility() {
        None
    } else if system.degenerate_species().is_empty() {
        Some(MILD_DAMPING)
    } else {
        Some(STRONG_DAMPING)
    }
}
