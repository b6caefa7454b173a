//! `ssav1` and `ssav2`: the stabilised scalar auxiliary variable schemes of Ji, Yang and Zhang, section 3.
//!
//! They carry a scalar q ≈ √(F + C), which the paper calls r. F is the whole energy, and C is a constant. Let
//! a and b be the weights of the backward difference, and μ the chemical potentials at the extrapolated state
//! p = u + r·d. For `ssav1`, r = 0, a = 1 and b = 0. `mod.rs` defines the other symbols. A step is
//!
//! ```text
//! direction = (a + z)⁻¹·h·R(p)       inertia = (a + z)⁻¹·(b + r·z)·d
//! u′ = u + inertia + ξ·direction     ξ = q′/√(F(p) + C)
//! a·(q′ − q) − b·(q − q_old) = ∫μ·(a·(u′ − u) − b·d)/(2√(F(p) + C))
//! ```
//!
//! The last line is one linear equation for q′, which the device solves. The *modified energy* q² − C never
//! rises. The registers hold the modified energy in place of q, so that f32 keeps its digits whatever C is.

use super::backward_difference::Weights;
use super::{Context, Definition, ErrorControl, Formula};
use crate::device::registers::SCHEME;
use crate::discretisation::{Accuracy, Discretisation, Energy, Update};
use crate::error::Result;
use crate::expr::{Expr, Register, dot, total};
use crate::system::Explicitness;

pub(super) const SSAV1: Definition = Definition {
    formula: Formula::Explicit(|space, context| step(space, context, &Weights::first_order())),
    explicitness: Explicitness::Present,
    error_control: ErrorControl::Unavailable,
    has_history: false,
    has_modified_energy: true,
    is_exponential: false,
    rate_evaluations: 1,
    stiff_operations: |_| 1,
};

pub(super) const SSAV2: Definition = Definition {
    formula: Formula::Explicit(|space, context| step(space, context, &Weights::second_order())),
    // Extrapolation is stable with ¾ of the energy's curvature in the stabiliser, where other schemes need ½.
    explicitness: Explicitness::Scaled(1.5),
    error_control: ErrorControl::Unavailable,
    has_history: true,
    has_modified_energy: true,
    is_exponential: false,
    rate_evaluations: 1,
    stiff_operations: |_| 2,
};

// The registers that last from step to step. All energies are per volume.
/// 0 before the first step, and 1 after it.
const HAS_STARTED: Register = SCHEME[0];
/// q² − C.
const MODIFIED_ENERGY: Register = SCHEME[1];
/// q_old² − q²: how far the modified energy fell in the last step.
const LAST_ENERGY_DROP: Register = SCHEME[2];
/// C.
const OFFSET: Register = SCHEME[3];
/// ξ, the factor of the step's direction.
const XI: Register = SCHEME[5];

/// Unless the user gives C, it is this many times the size of the initial energy, or of the most negative so
/// far.
const OFFSET_MARGIN: f64 = 10.0;
/// Keeps divisors away from zero, and is still within the range of f32.
const TINY: f64 = 1e-30;

/// What the diagnostics report of the auxiliary variable.
#[derive(Clone, Copy)]
pub struct ModifiedEnergy {
    /// q² − C, per volume.
    pub density: f64,
    /// ξ = q/√(F + C), which scaled the last step. The motion is too slow or too fast by this factor.
    pub xi: f64,
}

impl ModifiedEnergy {
    /// Reads it from the values of all registers. Returns `None` before the first step.
    pub fn read(registers: &[f64]) -> Option<Self> {
        let has_started = registers[HAS_STARTED.0] != 0.0;
        has_started.then(|| Self { density: registers[MODIFIED_ENERGY.0], xi: registers[XI.0] })
    }
}

fn step(space: &mut dyn Discretisation, context: Context, bdf: &Weights) -> Result<Update> {
    let last_change = space.last_change();
    let has_history = !last_change.is_zero();
    let extrapolation = &last_change * &bdf.step_ratio;

    // (b + r·z)/(a + z) = r + (b − r·a)/(a + z), so the inertia takes one plain stiff solve.
    let mut inertia = extrapolation.clone();
    if has_history {
        let solved = space.solve_stiff(&bdf.leading, &last_change, Accuracy::Exact)?;
        inertia = inertia + &(solved * &(&bdf.history - &bdf.step_ratio * &bdf.leading));
    }

    // The extrapolated state belongs to the end of the step.
    let node = if has_history { 1.0 } else { 0.0 };
    let rate = space.rate(&extrapolation, node)?;
    let direction = space.solve_stiff(&bdf.leading, &rate, Accuracy::Exact)?;
    let direction = space.keep(&direction)?;

    let Energy { density, potentials } = space.energy();
    let difference_of_inertia = &inertia * &bdf.leading - &(&last_change * &bdf.history);
    let densities =
        vec![density, dot(&potentials, &direction.values), dot(&potentials, &difference_of_inertia.values)];
    let means = Means { energy: total(0), work_of_direction: total(1), work_of_inertia: total(2) };
    let given_offset = context.energy_offset.map(|offset| offset / context.numerics.domain.volume());
    space.average(densities, next_registers(bdf, means, given_offset))?;

    Ok(Update::new(inertia + &(direction * &XI.into())))
}

/// The means over the box that the equation for q′ needs.
struct Means {
    /// The mean of the energy density at p.
    energy: Expr,
    /// The mean of μ·direction. It is negative if the direction leads downhill.
    work_of_direction: Expr,
    /// The mean of μ·(a·inertia − b·d).
    work_of_inertia: Expr,
}

/// Solves the equation for q′, and returns the new value of each register. `given_offset` is C per volume, if
/// the user has given it.
fn next_registers(bdf: &Weights, means: Means, given_offset: Option<f64>) -> Vec<(Register, Expr)> {
    let Means { energy, work_of_direction, work_of_inertia } = means;
    let has_started = Expr::from(HAS_STARTED);

    let offset = match given_offset {
        Some(offset) => Expr::from(offset),
        None => {
            let first_offset = OFFSET_MARGIN * energy.abs() + TINY;
            has_started.select(Expr::from(OFFSET), first_offset).max(-OFFSET_MARGIN * &energy)
        }
    };
    let modified_energy = has_started.select(Expr::from(MODIFIED_ENERGY), &energy);
    let q = (&modified_energy + &offset).max(0.0).sqrt();
    let root_of_energy = (energy + &offset).sqrt();

    // q − q_old, from the difference of their squares, which avoids a cancellation.
    let q_old = (q.sq() + Expr::from(LAST_ENERGY_DROP)).sqrt();
    let last_q_change = -Expr::from(LAST_ENERGY_DROP) / (&q + q_old).max(TINY);

    // The equation is q′ − q = known + slope·q′/2. With a variable mobility or at second order, the step can
    // lead uphill. The two clamps at zero keep the modified energy from following it.
    let slope = work_of_direction.min(0.0) / root_of_energy.sq();
    let known = (&bdf.history * last_q_change + 0.5 * work_of_inertia / &root_of_energy) / &bdf.leading;
    let q_change = ((known + 0.5 * &slope * &q) / (1.0 - 0.5 * slope)).min(0.0).max(-&q);
    let energy_drop = -&q_change * (2.0 * &q + &q_change);
    vec![
        (HAS_STARTED, 1.0.into()),
        (MODIFIED_ENERGY, modified_energy - &energy_drop),
        (LAST_ENERGY_DROP, energy_drop),
        (OFFSET, offset),
        (XI, (q + q_change) / root_of_energy),
    ]
}
