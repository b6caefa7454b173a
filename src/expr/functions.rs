//! The primitive functions and their reference values in f64.

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Abs,
    Sqrt,
    Exp,
    Log,
    Sin,
    Cos,
    Tan,
    Tanh,
    Floor,
    Erf,
    /// (1 − e⁻ᶻ)/z for z ≥ 0, a weight of exponential integrators.
    Phi1,
    /// (e⁻ᶻ − 1 + z)/z² for z ≥ 0.
    Phi2,
    /// Its operand, as one term that `simplified` does not open. A difference of neighbours is exact, but loses its digits once
    /// its two halves join a longer sum. A `Program` drops it, so no device sees it.
    Grouped,
    /// Along an axis. A domain discretises it, so no device sees it. Of a uniform value it is zero.
    Derivative(usize),
}

/// Comparisons give 1 or 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Min,
    Max,
    Atan2,
    Less,
    LessOrEqual,
    Equal,
    /// ∇·(a∇b), like `Unary::Derivative`.
    DivGrad,
}

/// Below this argument the closed forms of `Phi1` and `Phi2` cancel, and their series takes over.
pub const PHI_SERIES_LIMIT: f64 = 0.5;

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
