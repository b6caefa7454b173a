//! The stabiliser: the linear operator L that a scheme takes implicitly, so that it can take long steps (Zhu,
//! Chen, Shen and Tikare 1999; Shen and Yang 2010).
//!
//! ```text
//! L = g·(b·k⁴ + a·k² + S)          g = k² for a conserved field, and 1 for any other
//! ```
//!
//! The bending coefficient b, the gradient coefficient a and the curvature H are the maxima of the bounds
//! that `stiffness` derives. They bound the mobility times the energy's second derivatives with respect to
//! ∇²u, ∇u and u.
//!
//! The bulk term S must keep the explicit bulk force stable, but it also slows interfaces down. A short step
//! is partly stable through its own 1/dt, so each step gets only the S that it still lacks:
//!
//! ```text
//!                   rate at the present state                        rate at an extrapolated state
//! conserved         0.65·H − 1.1·max(√(a/dt), ∛(b/dt²))              0.8·H − max(0.9·√(a/dt), ∛(b/dt²))
//! not conserved     0.65·H − 0.75/dt                                 0.8·H − 0.9/dt
//! ```
//!
//! S is never negative. A field with no gradient energy has H in place of 0.65·H and of 0.8·H. "The
//! stabiliser" in docs/numerics.md derives the weights.
//!
//! A wall adds a curvature W to the cells beside it alone. That is safely covered by adding W to H. But the
//! gradient energy, with K = a/h² for the spacing h, shares the load with the cells further in. So W also
//! counts as about W²/(W + K), and the smaller of the two results is taken.

use serde::{Deserialize, Serialize};

use super::stiffness::Bounds;
use crate::expr::Expr;
use crate::models::Dynamics;

/// S/H for the longest steps. The energy falls at any step if S ≥ H/2 (Shen and Yang 2010), and the rest
/// allows for overshoot.
const CURVATURE_WEIGHT: f64 = 0.65;
/// The same under extrapolation, which needs S ≥ ¾·H.
const EXTRAPOLATED_CURVATURE_WEIGHT: f64 = 0.8;

/// A wall whose load is shared adds this times W²/(W + K) to S. With K = 0 that is a little above W/2.
const SHARED_WALL_WEIGHT: f64 = 0.55;
/// Under extrapolation, the wall's curvature counts as this many times W.
const EXTRAPOLATED_WALL_LOAD: f64 = 3.0;
/// That larger load has this weight. With K = 0 the product is a little above ¾·W.
const EXTRAPOLATED_SHARED_WALL_WEIGHT: f64 = 0.27;

/// The weights of the terms that the module's table subtracts: how much of S a step's own 1/dt replaces.
#[derive(Clone, Copy)]
struct StepWeights {
    /// The weight of √(a/dt), for a conserved field.
    gradient: f64,
    /// The weight of ∛(b/dt²), for a conserved field.
    bending: f64,
    /// The weight of 1/dt, for any other field.
    nonconserved: f64,
}

const PRESENT: StepWeights = StepWeights { gradient: 1.1, bending: 1.1, nonconserved: 0.75 };
const EXTRAPOLATED: StepWeights = StepWeights { gradient: 0.9, bending: 1.0, nonconserved: 0.9 };
/// The weights where a wall's load is shared. Sharing has used up the gradient energy, so a conserved field
/// gains nothing from a short step.
const PRESENT_WITH_SHARED_WALL: StepWeights = StepWeights { gradient: 0.0, bending: 0.0, nonconserved: 1.0 };
const EXTRAPOLATED_WITH_SHARED_WALL: StepWeights =
    StepWeights { gradient: 0.0, bending: 0.0, nonconserved: 0.9 };

/// The coefficients of L for one group of unknowns, in the symbols of the module's formula.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Stabiliser {
    /// b.
    pub bending: f64,
    /// a.
    pub gradient: f64,
    /// S for the longest steps, with the rate at the present state. `bulk_for_step` gives the S of a
    /// particular step.
    pub bulk: f64,
    /// W, which walls add to the curvature in the cells beside them.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub wall: f64,
    /// K, the stiffness with which the gradient energy ties those cells to the ones further in.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub wall_support: f64,
    /// The share of their conductance with which L includes the walls that react. See `wall_fluxes`.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub wall_share: f64,
}

fn is_zero(value: &f64) -> bool {
    *value == 0.0
}

/// The state at which a scheme evaluates the terms that L leaves out. That decides how large S must be.
#[derive(Debug, Clone, Copy)]
pub enum Explicitness {
    /// The state at the start of a step or of a stage.
    Present,
    /// The extrapolation of the last two states to the end of the step.
    Extrapolated,
    /// Any other choice, which needs this many times the S of `Present` at the longest steps.
    Scaled(f64),
}

/// How H is taken if the mobility M varies. f″ is the curvature of the bulk energy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CurvatureBound {
    /// The largest M·f″ of any cell.
    MaximumOfProduct,
    /// At least the largest M times the largest f″. That allows for a long step which carries matter from
    /// mobile cells into stiff ones.
    ProductOfMaxima,
}

/// Rounds up to two significant digits, so that devices whose last bits differ still agree. A value that is
/// not positive and finite gives zero.
fn round_up(value: f64) -> f64 {
    /// A value that exceeds a round one by less than this fraction of the second digit is rounded down to it.
    const SLACK: f64 = 1e-3;

    if !(value > 0.0 && value.is_finite()) {
        return 0.0;
    }
    let second_digit = 10f64.powf(value.log10().floor() - 1.0);
    let rounded = (value / second_digit - SLACK).ceil() * second_digit;
    // Going through text gives the float nearest to the two digits, which the product may miss.
    format!("{rounded:.1e}").parse().unwrap_or(value)
}

impl Stabiliser {
    /// The stabiliser for the `maxima` that the `formulas` of a group's bounds have reached.
    pub(super) fn new(formulas: &Bounds<Expr>, maxima: Bounds<f64>, curvature_bound: CurvatureBound) -> Self {
        // A constant coefficient is taken exactly, so that its term is wholly implicit.
        let bending = formulas.bending.constant().unwrap_or(round_up(maxima.bending)).max(0.0);
        let gradient = formulas.gradient.constant().unwrap_or(round_up(maxima.gradient)).max(0.0);

        let bulk = if bending + gradient == 0.0 {
            // Plain diffusion is all curvature, and is most accurate with all of it implicit.
            maxima.curvature
        } else if curvature_bound == CurvatureBound::ProductOfMaxima {
            CURVATURE_WEIGHT * maxima.curvature.max(maxima.mobility * maxima.hessian)
        } else {
            CURVATURE_WEIGHT * maxima.curvature
        };
        Self { bending, gradient, bulk: round_up(bulk), ..Self::default() }
    }

    /// The same stabiliser, with walls of this curvature on a grid of this spacing.
    pub(super) fn with_walls(self, wall_curvature: f64, spacing: f64) -> Self {
        let wall = round_up(wall_curvature);
        let wall_support = if wall > 0.0 { self.gradient / spacing.powi(2) } else { 0.0 };
        Self { wall, wall_support, ..self }
    }

    /// The same stabiliser, with this `wall_share`.
    pub(super) fn with_reacting_walls(self, share: f64) -> Self {
        Self { wall_share: round_up(share), ..self }
    }

    /// H, recovered from `bulk`.
    fn curvature(&self) -> f64 {
        if self.bending + self.gradient == 0.0 { self.bulk } else { self.bulk / CURVATURE_WEIGHT }
    }

    /// The bulk term S for a step of this size.
    pub fn bulk_for_step(&self, dt: f64, dynamics: Dynamics, explicitness: Explicitness) -> f64 {
        let provided = |weights| self.provided_by_step(dt, dynamics, weights);
        let with_whole_wall = self.bulk + CURVATURE_WEIGHT * self.wall;

        let needed = match explicitness {
            Explicitness::Scaled(factor) => factor * with_whole_wall - provided(PRESENT),
            Explicitness::Present => {
                let with_shared_wall = self.bulk + SHARED_WALL_WEIGHT * self.shared_wall_load(self.wall);
                (with_whole_wall - provided(PRESENT))
                    .min(with_shared_wall - provided(PRESENT_WITH_SHARED_WALL))
            }
            Explicitness::Extrapolated => {
                let bulk = self.bulk.max(EXTRAPOLATED_CURVATURE_WEIGHT * self.curvature());
                let with_whole_wall = bulk + EXTRAPOLATED_CURVATURE_WEIGHT * self.wall;
                let shared_load = self.shared_wall_load(EXTRAPOLATED_WALL_LOAD * self.wall);
                let with_shared_wall = bulk + EXTRAPOLATED_SHARED_WALL_WEIGHT * shared_load;
                (with_whole_wall - provided(EXTRAPOLATED))
                    .min(with_shared_wall - provided(EXTRAPOLATED_WITH_SHARED_WALL))
            }
        };
        needed.max(0.0)
    }

    /// The curvature in all cells that does as much harm as `load` does in the cells beside a wall. With no
    /// wall it is infinite, so that the estimate which shares the load is never the smaller one.
    fn shared_wall_load(&self, load: f64) -> f64 {
        if load > 0.0 { load * load / (load + self.wall_support) } else { f64::INFINITY }
    }

    /// How much of S a step's own 1/dt replaces.
    fn provided_by_step(&self, dt: f64, dynamics: Dynamics, weights: StepWeights) -> f64 {
        match dynamics {
            Dynamics::Conserved => {
                let with_gradient = weights.gradient * (self.gradient / dt).sqrt();
                let with_bending = weights.bending * (self.bending / (dt * dt)).cbrt();
                with_gradient.max(with_bending)
            }
            Dynamics::Nonconserved => weights.nonconserved / dt,
        }
    }

    /// The factor, at least 1, by which the curvature of a nonconserved field could grow before an
    /// extrapolating step of this size needed any S. The penalty of an obstacle may be stiffened by as much.
    pub fn spare_stability(&self, dt: f64) -> f64 {
        let needed = EXTRAPOLATED_CURVATURE_WEIGHT * (self.curvature() + self.wall);
        (self.provided_by_step(dt, Dynamics::Nonconserved, EXTRAPOLATED) / needed).max(1.0)
    }

    /// The fastest that a wave with the squared wavenumber `k2` can decay: g·(b·k⁴ + a·k² + H + W).
    pub fn decay_rate(&self, k2: f64, dynamics: Dynamics) -> f64 {
        let g = if dynamics == Dynamics::Conserved { k2 } else { 1.0 };
        g * ((self.bending * k2 + self.gradient) * k2 + self.curvature() + self.wall)
    }

    /// The rate g·H at which the bulk energy moves the shortest wave that it still dominates. Any shorter
    /// wave is ruled by the gradient or the bending energy. `largest_k2` is the grid's largest squared
    /// wavenumber.
    pub fn bulk_rate(&self, largest_k2: f64, dynamics: Dynamics) -> f64 {
        let curvature = self.curvature();
        match dynamics {
            Dynamics::Conserved => {
                curvature * largest_k2.min(curvature / self.gradient).min((curvature / self.bending).sqrt())
            }
            Dynamics::Nonconserved => {
                // A typed rate may conserve its field too, as a·∇²u − b·∇⁴u does. Its a then plays the part
                // of the curvature, and its b that of the gradient coefficient.
                let as_conserved = if self.bending > 0.0 {
                    self.gradient * largest_k2.min(self.gradient / self.bending)
                } else {
                    0.0
                };
                curvature.max(as_conserved)
            }
        }
    }

    /// Roughly how many adaptive steps a unit of time takes. The steps stay near the growth time of the
    /// fastest unstable wave.
    pub fn steps_per_time(&self, dynamics: Dynamics) -> f64 {
        match dynamics {
            Dynamics::Conserved if self.gradient > 0.0 => 2.0 * self.bulk.powi(2) / self.gradient,
            Dynamics::Conserved => 0.0,
            Dynamics::Nonconserved => 2.0 * self.bulk,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::CurvatureBound::{MaximumOfProduct, ProductOfMaxima};
    use super::Explicitness::{Extrapolated, Present, Scaled};
    use super::*;
    use crate::models::Dynamics::{Conserved, Nonconserved};

    /// The stabiliser of c²(1 − c)² + ½|∇c|² with a unit mobility. Its curvature in either phase is H = 2, so
    /// 0.65·H = 1.3 and 0.8·H = 1.6.
    const DOUBLE_WELL: Stabiliser =
        Stabiliser { bending: 0.0, gradient: 1.0, bulk: 1.3, wall: 0.0, wall_support: 0.0, wall_share: 0.0 };

    #[track_caller]
    fn assert_close(actual: f64, expected: f64) {
        assert!((actual - expected).abs() < 1e-12, "{actual} is not {expected}");
    }

    /// The stabiliser for bounds that are all constant.
    fn from_constants(bounds: Bounds<f64>, curvature_bound: CurvatureBound) -> Stabiliser {
        Stabiliser::new(&bounds.map(|&value| value.into()), bounds, curvature_bound)
    }

    #[test]
    fn the_bulk_term_follows_the_curvature() {
        let bounds = Bounds { bending: 0.0, gradient: 1.0, curvature: 2.0, mobility: 0.25, hessian: 16.0 };
        // 0.65·2 = 1.3.
        assert_eq!(from_constants(bounds, MaximumOfProduct).bulk, 1.3);
        // The largest mobility times the largest f″ is 0.25·16 = 4, and 0.65·4 = 2.6.
        assert_eq!(from_constants(bounds, ProductOfMaxima).bulk, 2.6);

        // With no gradient energy the whole curvature is implicit, under extrapolation too.
        let diffusion = from_constants(Bounds { gradient: 0.0, ..bounds }, MaximumOfProduct);
        assert_eq!(diffusion.bulk, 2.0);
        assert_close(diffusion.bulk_for_step(1.0, Conserved, Extrapolated), 2.0);
    }

    #[test]
    fn measured_coefficients_are_rounded_up_and_constant_ones_are_exact() {
        let maxima = Bounds { bending: 0.123, gradient: 0.123, curvature: 2.5, ..Bounds::default() };
        let formulas = Bounds { gradient: Expr::field(0), ..maxima.map(|&value| value.into()) };
        let stabiliser = Stabiliser::new(&formulas, maxima, MaximumOfProduct);
        assert_eq!(stabiliser.bending, 0.123);
        assert_eq!(stabiliser.gradient, 0.13);
        // 0.65·2.5 = 1.625.
        assert_eq!(stabiliser.bulk, 1.7);
        // A device that measures 1.3 a few roundings too high must not get 1.4.
        assert_eq!(round_up(1.300_000_5), 1.3);
    }

    #[test]
    fn a_conserved_field_needs_less_at_shorter_steps() {
        // At dt = 4, √(a/dt) = 0.5. So S = 1.3 − 1.1·0.5, or 1.6 − 0.9·0.5, or 1.5·1.3 − 1.1·0.5.
        assert_close(DOUBLE_WELL.bulk_for_step(4.0, Conserved, Present), 0.75);
        assert_close(DOUBLE_WELL.bulk_for_step(4.0, Conserved, Extrapolated), 1.15);
        assert_close(DOUBLE_WELL.bulk_for_step(4.0, Conserved, Scaled(1.5)), 1.4);
        // At dt = 0.25, 1.3 − 1.1·2 is negative.
        assert_eq!(DOUBLE_WELL.bulk_for_step(0.25, Conserved, Present), 0.0);

        // With b = 27 and dt = 8, ∛(b/dt²) = 0.75 exceeds √(a/dt) = 0.35. So S = 1.3 − 1.1·0.75, or 1.6 −
        // 0.75.
        let with_bending = Stabiliser { bending: 27.0, ..DOUBLE_WELL };
        assert_close(with_bending.bulk_for_step(8.0, Conserved, Present), 0.475);
        assert_close(with_bending.bulk_for_step(8.0, Conserved, Extrapolated), 0.85);
    }

    #[test]
    fn a_nonconserved_field_needs_less_at_shorter_steps() {
        // At dt = 1.5, S = 1.3 − 0.75/1.5, or 1.6 − 0.9/1.5.
        assert_close(DOUBLE_WELL.bulk_for_step(1.5, Nonconserved, Present), 0.8);
        assert_close(DOUBLE_WELL.bulk_for_step(1.5, Nonconserved, Extrapolated), 1.0);
        // A step of 0.25 provides 0.9/0.25 = 3.6, which is 2.25 times the 1.6 that it needs. One of 1.5 has
        // none to spare.
        assert_close(DOUBLE_WELL.spare_stability(0.25), 2.25);
        assert_eq!(DOUBLE_WELL.spare_stability(1.5), 1.0);
    }

    #[test]
    fn a_wall_counts_by_the_smaller_of_two_estimates() {
        // W = 4, and a spacing of 0.5 gives K = 1/0.5² = 4.
        let stabiliser = DOUBLE_WELL.with_walls(4.0, 0.5);
        // At dt = 4 the whole wall needs 1.3 + 0.65·4 − 1.1·0.5 = 3.35. Shared, it needs 1.3 + 0.55·4²/(4 +
        // 4) = 2.4.
        assert_close(stabiliser.bulk_for_step(4.0, Conserved, Present), 2.4);
        // At dt = 0.25 the whole wall needs only 1.3 + 0.65·4 − 1.1·2 = 1.7.
        assert_close(stabiliser.bulk_for_step(0.25, Conserved, Present), 1.7);
        // Extrapolation at dt = 4 needs 1.6 + 0.8·4 − 0.9·0.5 = 4.35, or shared 1.6 + 0.27·12²/(12 + 4) =
        // 4.03.
        assert_close(stabiliser.bulk_for_step(4.0, Conserved, Extrapolated), 4.03);
    }

    #[test]
    fn rates_of_waves_use_the_whole_curvature() {
        // At k² = 3, a·k² + H = 5, and a conserved field has another factor of 3.
        assert_close(DOUBLE_WELL.decay_rate(3.0, Nonconserved), 5.0);
        assert_close(DOUBLE_WELL.decay_rate(3.0, Conserved), 15.0);
        // The bulk energy dominates up to k² = H/a = 2, where k²·H = 4. A grid that ends at k² = 0.5 gives
        // 0.5·2 = 1.
        assert_close(DOUBLE_WELL.bulk_rate(10.0, Conserved), 4.0);
        assert_close(DOUBLE_WELL.bulk_rate(0.5, Conserved), 1.0);
    }
}
