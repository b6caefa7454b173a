//! The time discretisation that all stages of a flow share.
//!
//! To reach second order with one evaluation in each step, we evaluate the terms at the middle of the step.
//! The state there is extrapolated from the change Δq of the last step:
//!
//! ```text
//! q_mid = qⁿ + ½·r·Δq
//! ```
//!
//! qⁿ is the state at the start of this step, and r is the size of this step over that of the last. r is zero
//! in a step that starts afresh.
//!
//! That alone is explicit, so viscosity and diffusion would limit the step. So we write the new state as the
//! extrapolated one plus the *extrapolation error* δ, and let the stiff terms act on δ implicitly:
//!
//! ```text
//! qⁿ⁺¹ = qⁿ + r·Δq + δ
//! ```
//!
//! δ is of second order in the step, so those extra terms make the step stable without lowering its order.
//! The linear solves of `solutes` and `momentum` have δ as their unknown.

use super::planner::{FlowPlanner, MEAN_PRESSURE};
use crate::device::Kernel;
use crate::device::scalars::{DT, RATIO, TIME};
use crate::discretisation::noisy_kernel;
use crate::expr::Expr;

/// The solutes' diffusion and the forces of the phases are evaluated at q_mid plus this share of δ. With
/// equal steps that is ¾·qⁿ⁺¹ + ¼·qⁿ⁻¹.
pub const IMPLICIT_WEIGHT: f64 = 0.75;

/// r·Δq: the last step's change, scaled to the length of this step.
pub fn extrapolated_change(last_change: Expr) -> Expr {
    last_change * RATIO
}

/// Evaluates a formula of the time at the end of the step. The `TIME` of a flow's kernels is the middle.
pub fn at_end_of_step(formula: &Expr) -> Expr {
    formula.substitute(|leaf| (leaf == TIME).then(|| 0.5 * Expr::from(DT) + TIME))
}

impl FlowPlanner<'_> {
    /// The kernel that stores q_mid in `midpoint`. A prescribed velocity is not extrapolated, but taken from its formulas.
    pub(super) fn extrapolation_kernel(&self) -> Kernel {
        let flow = self.grid.flow;
        let extrapolate = |component: usize| {
            let half_step = 0.5 * extrapolated_change(self.change.whole.load(component));
            self.current.whole.load(component) + self.limit_change_under_logarithms(component, half_step)
        };
        let mut values: Vec<Expr> = (0..self.current.whole.components).map(extrapolate).collect();
        if flow.fluids.is_none() {
            values.truncate(values.len() - self.current.velocity.components);
            values.extend(self.grid.sample_on_faces(&flow.velocity));
        }
        let mut kernel = noisy_kernel("extrapolate").store(self.midpoint.whole, values);
        if let [last_change] = &self.pressure_change.loads()[..] {
            // A split pressure is extrapolated in place. Its mean is that of its last change.
            let change = extrapolated_change(last_change - MEAN_PRESSURE);
            kernel = kernel
                .store(self.pressure, vec![self.pressure.load(0) + &change])
                .store(self.pressure_change, vec![change]);
        }
        kernel
    }
}
