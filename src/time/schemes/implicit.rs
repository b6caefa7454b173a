//! The implicit schemes. Each step solves one nonlinear equation for its change:
//!
//! ```text
//! a·(u′ − u) − b·d = h·R
//! ```
//!
//! | Scheme | a and b | R is taken at | Its chemical potential |
//! | --- | --- | --- | --- |
//! | `bdf2` | Those of BDF2 | u′ | The energy's derivative |
//! | `midpoint` | 1 and 0 | (u + u′)/2 | The energy's difference quotient between u and u′ |
//! | `implicit` | 1 and 0 | u′ | The energy's derivative |
//! | `convex-concave`, `semi-implicit` | 1 and 0 | u′ | As Boyer and Minjeaud split it, for the ternary model |

use super::bdf2::{self, Weights};
use super::{Scheme, euler};
use crate::discretisation::{
    Cellwise, Discretisation, ErrorEstimate, ImplicitEquation, Numerics, Update, earlier,
};
use crate::error::Result;
use crate::expr::Expr;

pub fn step(space: &mut Cellwise, scheme: Scheme, numerics: Numerics) -> Result<Update> {
    let bdf = Weights::of(scheme);
    let last_change = space.last_change();
    let noise = match scheme {
        Scheme::Bdf2 => space.noise(&bdf2::noise_variance)?,
        // The midpoint rule gives a linear wave its exact variance at any step.
        Scheme::Midpoint => space.noise(&|_| 1.0.into())?,
        _ => space.noise(&euler::noise_variance)?,
    };
    let extrapolation = &last_change * &bdf.step_ratio;
    let change = space.solve_implicit(&ImplicitEquation {
        leading: bdf.leading,
        known: last_change * &bdf.history + &noise,
        guess: extrapolation.clone(),
        implicitness: if scheme == Scheme::Midpoint { 0.5 } else { 1.0 },
        potentials: (0..extrapolation.values.len())
            .map(|unknown| potential(scheme, numerics, unknown))
            .collect(),
    })?;
    // The first step has nothing to extrapolate, and so no estimate.
    let correction = (&change - &extrapolation) * &Expr::from(0.0).less_than(bdf.step_ratio);
    Ok(Update { error: Some(ErrorEstimate { correction, shows_lag: false }), ..Update::by(change) })
}

/// The chemical potential of an unknown, as `ImplicitEquation::potentials` wants it.
fn potential(scheme: Scheme, numerics: Numerics, unknown: usize) -> Expr {
    let Numerics { system, domain, precision, .. } = numerics;
    match (scheme, &system.model.discretisations) {
        // For the microemulsion these are the very terms of Sharma and Tierra's (3.3).
        (Scheme::Midpoint, _) => domain.variation_by(&system.driving, unknown, |energy, leaf| {
            energy.secant(leaf, precision.epsilon(), earlier)
        }),
        (Scheme::Bdf2, _) | (_, None) => domain.variation(&system.driving, unknown),
        (_, Some(splittings)) => {
            let of_bulk = match scheme {
                Scheme::ConvexConcave => &splittings.convex_concave,
                Scheme::SemiImplicit => &splittings.semi_implicit,
                _ => &splittings.implicit,
            };
            domain.variation(&(&system.driving - &splittings.bulk).simplified(), unknown) + &of_bulk[unknown]
        }
    }
}
