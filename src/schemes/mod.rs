//! Time integrators and step control.

mod control;
mod equations;
mod stabiliser;
mod stepper;

pub use control::Controller;
pub use equations::Equations;
pub use stabiliser::{InitialState, Outlook, Stabiliser, forecast};
pub use stepper::{Stepper, with_fields};

/// Both split ∂ₜû = R(û) into a stiff linear part −Lû, and a rest that they treat explicitly.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// Stabilised semi-implicit Euler (Zhu, Chen, Shen and Tikare 1999).
    Imex1,
    /// Stabilised exponential Runge–Kutta of second order (Cox and Matthews 2002).
    Etdrk2,
}

impl Scheme {
    pub const NAMED: [(&str, Self); 2] = [("etdrk2", Self::Etdrk2), ("imex1", Self::Imex1)];
}
