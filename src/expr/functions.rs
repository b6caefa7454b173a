//! The primitive operations of expressions, and their reference values in f64.
//!
//! Every device implements these operations. The other functions of formulas are composed of them in
//! `special`.

use super::{Piecewise, ShortFloat};

/// An operation with one operand. `display` prints most of them by their variants' names, in lower case.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Abs,
    Sqrt,
    Exp,
    /// The natural logarithm.
    Log,
    Sin,
    Cos,
    Tan,
    Tanh,
    Floor,
    /// Rounds to a format of 16 bits. Only a kernel that stores such modes may use this.
    Shorten(ShortFloat),
    Erf,
    /// The function of one of a config's tables, or a derivative of it.
    Piecewise(Piecewise),
    /// φ₁(−z) = (1 − e⁻ᶻ)/z for z ≥ 0, a weight of exponential integrators (Cox and Matthews 2002).
    Phi1,
    /// φ₂(−z) = (e⁻ᶻ − 1 + z)/z² for z ≥ 0, the weight of their second-order term.
    Phi2,
    /// The identity, as brackets that `simplified` does not open. A difference of neighbouring cells is
    /// exact, but loses its digits once its two halves join a longer sum. A `Program` drops the brackets, so
    /// no device sees this operation.
    Grouped,
    /// The spatial derivative along an axis. A domain discretises it, so no device sees this operation. It
    /// evaluates to zero, which is the derivative of a uniform value.
    Derivative(usize),
}

/// An operation with two operands, a and b. Comparisons give 1 for true and 0 for false.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Min,
    Max,
    /// The angle of the point (x, y) = (b, a).
    Atan2,
    Less,
    LessOrEqual,
    Equal,
    /// ∇·(a∇b). Like `Unary::Derivative`, it is discretised by a domain and evaluates to zero.
    DivGrad,
}

/// Below this argument the closed forms of `Phi1` and `Phi2` lose digits by cancellation, so a Taylor series
/// takes their place.
pub const PHI_SERIES_LIMIT: f64 = 0.5;

/// Σₙ (−z)ⁿ/(n + 2)! up to n = 14, by Horner's rule.
fn phi2_series(z: f64) -> f64 {
    0.5 * (3..=16).rev().fold(1.0, |tail, k| 1.0 - z / f64::from(k) * tail)
}

impl Unary {
    pub fn evaluate(self, a: f64) -> f64 {
        match self {
            Self::Grouped => a,
            Self::Neg => -a,
            Self::Abs => a.abs(),
            Self::Sqrt => a.sqrt(),
            Self::Exp => a.exp(),
            Self::Log => a.ln(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Tanh => a.tanh(),
            Self::Floor => a.floor(),
            Self::Shorten(format) => format.round(a),
            Self::Piecewise(function) => function.evaluate(a),
            Self::Erf => libm::erf(a),
            Self::Derivative(_) => 0.0,
            Self::Phi1 if a == 0.0 => 1.0,
            Self::Phi1 => -(-a).exp_m1() / a,
            Self::Phi2 if a < PHI_SERIES_LIMIT => phi2_series(a),
            Self::Phi2 => (1.0 - Self::Phi1.evaluate(a)) / a,
        }
    }
}

impl Binary {
    pub fn evaluate(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Atan2 => a.atan2(b),
            Self::Less => f64::from(a < b),
            Self::LessOrEqual => f64::from(a <= b),
            Self::Equal => f64::from(a == b),
            Self::DivGrad => 0.0,
        }
    }
}
