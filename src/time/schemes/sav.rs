//! The stabilised scalar auxiliary variable schemes, `ssav1` and `ssav2` (Ji, Yang and Zhang, section 3).
//!
//! They carry a scalar q ≈ √(F + C), which the paper calls r. F is the whole energy, and C is a constant. With the weights a
//! and b of the backward difference, and the chemical potentials μ at the extrapolated state p = u + r·d:
//!
//! ```text
//! direction = (a + z)⁻¹·h·R(p)       inertia = (a + z)⁻¹·(b + r·z)·d
//! u′ = u + inertia + ξ·direction     ξ = q′/√(F(p) + C)
//! a·(q′ − q) − b·(q − q_old) = ∫μ·(a·(u′ − u) − b·d)/(2√(F(p) + C))
//! ```
//!
//! The last line is one linear equation for q′, which the device solves. The modified energy q² − C never rises. The registers
//! hold that in place of q, so that f32 keeps its digits whatever C is.

use super::bdf2::Weights;
use crate::device::registers::OF_SCHEME;
use crate::discretisation::{Accuracy, Discretisation, Update};
use crate::error::Result;
use crate::expr::{Expr, Register, dot, total};

// Energies are per volume.
const HAS_STARTED: Register = OF_SCHEME[0];
const MODIFIED_ENERGY: Register = OF_SCHEME[1];
const LAST_DROP: Register = OF_SCHEME[2];
const OFFSET: Register = OF_SCHEME[3];
/// ξ: the share of its direction that a step goes.
const STRIDE: Register = OF_SCHEME[5];

/// Unless it is given, C is this many times the size of the initial energy, or of the lowest so far.
const OFFSET_MARGIN: f64 = 10.0;

/// What a user may want to know of q.
#[derive(Clone, Copy)]
pub struct ModifiedEnergy {
    /// q² − C, per volume.
    pub density: f64,
    /// q/√(F + C), which scaled the last step.
    pub stride: f64,
}

impl ModifiedEnergy {
    /// Nothing before the first step.
    pub fn read(registers: &[f64]) -> Option<Self> {
        (registers[HAS_STARTED.0] != 0.0)
            .then(|| Self { density: registers[MODIFIED_ENERGY.0], stride: registers[STRIDE.0] })
    }
}

/// `offset` is C per volume, if it is given.
pub fn step(space: &mut dyn Discretisation, bdf: &Weights, offset: Option<f64>) -> Result<Update> {
    let last_change = space.last_change();
    let extrapolation = &last_change * &bdf.step_ratio;
    let mut inertia = extrapolation.clone();
    if !last_change.is_zero() {
        let damped = space.solve_stiff(&bdf.leading, &last_change, Accuracy::Exact)?;
        inertia = inertia + &(damped * &(&bdf.history - &bdf.step_ratio * &bdf.leading));
    }
    let rate = space.rate(&extrapolation, f64::from(!last_change.is_zero()))?;
    let direction = space.solve_stiff(&bdf.leading, &rate, Accuracy::Exact)?;
    let direction = space.keep(&direction)?;

    let (energy, potentials) = space.energy();
    let difference = &inertia * &bdf.leading - &(&last_change * &bdf.history);
    let works = [&direction, &difference].map(|vector| dot(&potentials.values, &vector.values));
    space.average([vec![energy], works.to_vec()].concat(), next_registers(bdf, offset))?;
    Ok(Update::by(inertia + &(direction * &STRIDE.into())))
}

/// Solves the equation for q′, from the means of the energy, of μ·direction, and of μ·(a·inertia − b·d).
fn next_registers(bdf: &Weights, offset: Option<f64>) -> Vec<(Register, Expr)> {
    let [energy, descent, work_of_inertia] = [0, 1, 2].map(total);
    let has_started = Expr::from(HAS_STARTED);
    let automatic = has_started
        .select(Expr::from(OFFSET), OFFSET_MARGIN * energy.abs() + 1e-30)
        .max(-OFFSET_MARGIN * &energy);
    let offset = offset.map_or(automatic, Expr::from);
    let modified = has_started.select(Expr::from(MODIFIED_ENERGY), &energy);
    let q = (&modified + &offset).max(0.0).sqrt();
    let root = (energy + &offset).sqrt();
    let last_rise = -Expr::from(LAST_DROP) / (&q + (q.sq() + Expr::from(LAST_DROP)).sqrt()).max(1e-30);
    // A variable mobility or a second order can point uphill. The modified energy never follows.
    let slope = descent.min(0.0) / root.sq();
    let known = (&bdf.history * last_rise + 0.5 * work_of_inertia / &root) / &bdf.leading;
    let rise = ((known + 0.5 * &slope * &q) / (1.0 - 0.5 * slope)).min(0.0).max(-&q);
    let drop = -&rise * (2.0 * &q + &rise);
    vec![
        (HAS_STARTED, 1.0.into()),
        (MODIFIED_ENERGY, modified - &drop),
        (LAST_DROP, drop),
        (OFFSET, offset),
        (STRIDE, (q + rise) / root),
    ]
}
