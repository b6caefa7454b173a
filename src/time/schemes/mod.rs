//! The time schemes. Each is one formula in the operations of a `Discretisation`, and knows nothing of flows,
//! masks, levels or ranks.
//!
//! All files of this folder share these symbols:
//!
//! | Symbol | Meaning |
//! | --- | --- |
//! | R | The rate: the system is ∂ₜu = R(u) |
//! | u, u′ | The state before and after the step |
//! | h | The size of the step |
//! | d | The change of the state in the previous step |
//! | r | The ratio of this step's size to the previous step's. It is zero when a scheme starts afresh. |
//! | z | h·L, where L is the stabiliser: a linear operator that bounds the stiff part of −R |
//!
//! Here a scheme is *implicit* if its step is a nonlinear solve. It is *explicit* if only L is taken
//! implicitly, which the literature also calls semi-implicit or IMEX.
//!
//! # Adding a scheme
//!
//! 1. Write a file with its `Definition` and its step. `euler.rs` is the shortest example of an explicit
//!    scheme, and `midpoint.rs` of an implicit one.
//! 2. Add its `mod` line below.
//! 3. Add its entry to the list in `schemes!`.

mod backward_euler;
mod bdf2;
mod etdrk2;
mod euler;
mod midpoint;
mod multistep;
mod sav;

// What several schemes share.
mod backward_difference;
mod implicit;

use schemars::JsonSchema;
use serde::Deserialize;

pub use sav::ModifiedEnergy;

use crate::discretisation::{Cellwise, Discretisation, Needs, Numerics, Update};
use crate::error::Result;
use crate::system::{Explicitness, System};

/// Makes the enum `Scheme` and its method `definition` from one list, so that the two cannot drift apart.
macro_rules! schemes {
    ($($(#[$comment:meta])* $variant:ident => $definition:path,)*) => {
        /// The explicit schemes split ∂ₜu = R(u) into a stiff linear part −Lu, and a rest.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
        #[serde(rename_all = "kebab-case")]
        pub enum Scheme {
            $($(#[$comment])* $variant,)*
        }

        impl Scheme {
            fn definition(self) -> Definition {
                match self {
                    $(Self::$variant => $definition,)*
                }
            }
        }
    };
}

// A variant's name in kebab case is the word for `time.scheme`, and its comment goes into the config's
// schema.
schemes! {
    /// Stabilised semi-implicit Euler (Zhu, Chen, Shen and Tikare 1999).
    Imex1 => euler::IMEX1,
    /// Stabilised exponential Runge–Kutta of second order (Cox and Matthews 2002).
    Etdrk2 => etdrk2::ETDRK2,
    /// Stabilised scalar auxiliary variable, of first order (Ji, Yang and Zhang, (3.2)).
    Ssav1 => sav::SSAV1,
    /// S-SAV with the second backward difference.
    Ssav2 => sav::SSAV2,
    /// Backward Euler. For `ternary` it is that of Boyer and Minjeaud.
    Implicit => backward_euler::IMPLICIT,
    /// Their convex–concave splitting, for `ternary`.
    ConvexConcave => backward_euler::CONVEX_CONCAVE,
    /// Their scheme with an exact energy law, for `ternary`.
    SemiImplicit => backward_euler::SEMI_IMPLICIT,
    /// Of second order, with an exact energy law (Sharma and Tierra, (3.3)).
    Midpoint => midpoint::MIDPOINT,
    /// The second backward difference, fully implicit.
    Bdf2 => bdf2::BDF2,
    /// Extrapolation from the last step, with one stabilised correction.
    Multistep => multistep::MULTISTEP,
}

/// All that the rest of the engine knows of a scheme.
struct Definition {
    formula: Formula,
    /// Where the scheme evaluates the terms that L leaves out. This decides how large a stabiliser it needs.
    explicitness: Explicitness,
    error_control: ErrorControl,
    /// Whether the formula uses d, which must then be stored.
    has_history: bool,
    /// Whether the scheme carries a scalar auxiliary variable. It may then call `Discretisation::energy`, and
    /// its registers are part of the state.
    has_modified_energy: bool,
    /// Whether the formula calls `Discretisation::exponential`.
    is_exponential: bool,
    /// How often the formula calls `Discretisation::rate`.
    rate_evaluations: usize,
    /// How often the formula applies a function of z, for a given system.
    stiff_operations: fn(&System) -> usize,
}

/// The function that plans one step of a scheme.
#[derive(Clone, Copy)]
pub(super) enum Formula {
    /// It works in either discretisation.
    Explicit(fn(&mut dyn Discretisation, Context) -> Result<Update>),
    /// It needs the cells, since Newton's method differentiates the stencils.
    Implicit(fn(&mut Cellwise, Context) -> Result<Update>),
}

/// What a formula may need to know besides its discretisation.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub numerics: Numerics<'a>,
    /// `Method::energy_offset`.
    pub energy_offset: Option<f64>,
}

/// How a scheme's error can control its steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ErrorControl {
    /// The scheme has no estimate of its error.
    Unavailable,
    /// The estimate is the difference from a result of lower order, and every step is judged by it.
    EveryStep,
    /// The estimate is the correction of an extrapolation. The last step of each batch is judged by the size
    /// of that correction, and by its lag.
    Batched,
}

impl Scheme {
    /// Whether each step is a nonlinear solve.
    pub fn is_implicit(self) -> bool {
        matches!(self.formula(), Formula::Implicit(_))
    }

    /// Whether a step uses the change of the previous step.
    pub fn has_history(self) -> bool {
        self.definition().has_history
    }

    /// Whether the scheme has an estimate of its error to choose its steps by.
    pub fn can_adapt(self) -> bool {
        self.error_control() != ErrorControl::Unavailable
    }

    /// Whether the scheme takes exponentials of the stabiliser, which only the modes give exactly.
    pub fn is_exponential(self) -> bool {
        self.definition().is_exponential
    }

    /// Whether the scheme carries a scalar auxiliary variable, and so has a `ModifiedEnergy`.
    pub fn has_modified_energy(self) -> bool {
        self.definition().has_modified_energy
    }

    /// Whether the scheme's explicitness is `Explicitness::Extrapolated`. Such a step would overshoot the
    /// pole of a steep logarithm, so the system treats those logarithms as constraints.
    pub fn extrapolates(self) -> bool {
        matches!(self.explicitness(), Explicitness::Extrapolated)
    }

    pub(super) fn formula(self) -> Formula {
        self.definition().formula
    }

    pub(super) fn explicitness(self) -> Explicitness {
        self.definition().explicitness
    }

    pub(super) fn error_control(self) -> ErrorControl {
        self.definition().error_control
    }

    pub(super) fn needs(self, system: &System) -> Needs {
        let definition = self.definition();
        Needs {
            history: definition.has_history,
            energy: definition.has_modified_energy,
            rate_evaluations: definition.rate_evaluations,
            stiff_operations: (definition.stiff_operations)(system),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_of_the_list_gives_the_word_and_its_description_to_the_schema() {
        let schema = schemars::schema_for!(Scheme).to_value();
        let entries = schema["oneOf"].as_array().unwrap();
        let entry = entries.iter().find(|entry| entry["const"] == "convex-concave").unwrap();
        assert_eq!(entry["description"], "Their convex–concave splitting, for `ternary`.");
        assert!(schema["description"].as_str().unwrap().starts_with("The explicit schemes"));
    }
}
