//! Models in Rust. They become the formulas of a `custom` model, so they get its checks and its messages.

use std::fmt::{self, Display};
use std::ops::{Add, Div, Mul, Neg, Sub};

use serde_json::{Map, Value, json};

/// A free energy of `N` fields, and how they follow it.
///
/// ```
/// use spinodal::{Dynamics, Expr, Model, Setup};
///
/// /// The phase-field crystal of Elder and Grant (2004).
/// struct Crystal {
///     undercooling: f64,
/// }
///
/// impl Model<1> for Crystal {
///     fn fields(&self) -> [&str; 1] {
///         ["psi"]
///     }
///     fn energy(&self, [psi]: &[Expr; 1]) -> Expr {
///         0.5 * (psi + psi.lap()).sq() - 0.5 * self.undercooling * psi.sq() + 0.25 * psi.pow(4.0)
///     }
///     fn dynamics(&self, _: &[Expr; 1]) -> [Dynamics; 1] {
///         [Dynamics::conserved(1.0)]
///     }
/// }
///
/// let config = r#"{
///   "grid": {"cells": [64], "size": ["16*pi"]},
///   "initial": {"psi": "0.01*cos(x)"},
///   "time": {"end": 200}
/// }"#;
/// let mut simulation = Setup::parse(config)?.model(&Crystal { undercooling: 0.1 })?.build()?;
/// simulation.advance_to(200.0)?;
///
/// // Stripes settle at an amplitude of √(4ε/3), with a root mean square of √(2ε/3).
/// let mean_square = simulation.field("psi")?.iter().map(|psi| psi * psi / 64.0).sum::<f64>();
/// assert!((mean_square - 0.2 / 3.0).abs() < 1e-3);
/// # Ok::<(), spinodal::Error>(())
/// ```
pub trait Model<const N: usize> {
    /// The fields' names, for `initial` and for the outputs.
    fn fields(&self) -> [&str; N];
    /// The energy per volume.
    fn energy(&self, fields: &[Expr; N]) -> Expr;
    /// How each field moves.
    fn dynamics(&self, fields: &[Expr; N]) -> [Dynamics; N];
}

/// How a field f follows its chemical potential μ = δE/δf.
#[derive(Debug, Clone)]
pub struct Dynamics(Value);

impl Dynamics {
    /// ∂ₜf = ∇·(M∇μ).
    pub fn conserved(mobility: impl Into<Expr>) -> Self {
        Self(json!({"dynamics": "conserved", "mobility": mobility.into().text}))
    }

    /// ∂ₜf = −Mμ.
    pub fn nonconserved(mobility: impl Into<Expr>) -> Self {
        Self(json!({"dynamics": "nonconserved", "mobility": mobility.into().text}))
    }

    /// Adds a term to ∂ₜf.
    pub fn with_source(mut self, source: impl Into<Expr>) -> Self {
        self.0["source"] = source.into().text.into();
        self
    }
}

/// The `model` section of a config.
pub fn section<const N: usize>(model: &impl Model<N>) -> Value {
    let (names, values) = (model.fields(), model.fields().map(Expr::formula));
    let fields: Map<String, Value> =
        names.into_iter().map(String::from).zip(model.dynamics(&values).map(|dynamics| dynamics.0)).collect();
    json!({"type": "custom", "fields": fields, "energy": model.energy(&values).text})
}

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Loose,
    Sum,
    Product,
    Atom,
}

/// A formula, built with Rust's operators from fields and numbers. It displays as a config would hold it.
///
/// ```
/// let [a, b] = ["a", "b"].map(spinodal::Expr::formula);
/// assert_eq!((1.0 - (&a - &b) * a.grad2()).to_string(), "1.0 - (a - b)*grad2(a)");
/// ```
#[derive(Debug, Clone)]
pub struct Expr {
    text: String,
    binding: Binding,
}

impl Expr {
    /// Anything that a config's formula can say, such as `x`, a parameter, or `atan2(dy(f), dx(f))`.
    pub fn formula(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            binding: if crate::expr::Scope::is_name(text) { Binding::Atom } else { Binding::Loose },
        }
    }

    /// Calls one of the formulas' functions, such as `log`, `tanh`, `max` or `dx`.
    pub fn call(function: &str, arguments: &[&Expr]) -> Self {
        let arguments: Vec<&str> = arguments.iter().map(|argument| argument.text.as_str()).collect();
        Self { text: format!("{function}({})", arguments.join(", ")), binding: Binding::Atom }
    }

    /// f².
    pub fn sq(&self) -> Self {
        self.pow(2.0)
    }

    /// f to a power.
    pub fn pow(&self, exponent: impl Into<Expr>) -> Self {
        Self {
            text: format!("{}^{}", self.within(Binding::Atom), exponent.into().within(Binding::Atom)),
            binding: Binding::Product,
        }
    }

    /// The natural logarithm.
    pub fn log(&self) -> Self {
        Self::call("log", &[self])
    }

    /// |∇f|².
    pub fn grad2(&self) -> Self {
        Self::call("grad2", &[self])
    }

    /// ∇f·∇g.
    pub fn graddot(&self, other: &Expr) -> Self {
        Self::call("graddot", &[self, other])
    }

    /// ∇²f.
    pub fn lap(&self) -> Self {
        Self::call("lap", &[self])
    }

    /// The text, in brackets if it binds more loosely than `needed`.
    fn within(&self, needed: Binding) -> String {
        if self.binding < needed { format!("({})", self.text) } else { self.text.clone() }
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl From<f64> for Expr {
    fn from(number: f64) -> Self {
        Self {
            text: format!("{number:?}"),
            binding: if number.is_sign_negative() { Binding::Sum } else { Binding::Atom },
        }
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Self {
        expr.clone()
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $sign:literal, $own:ident, $right:ident, $($operand:ty),*) => {$(
        impl<T: Into<Expr>> $name<T> for $operand {
            type Output = Expr;
            fn $method(self, other: T) -> Expr {
                let text = [self.within(Binding::$own), other.into().within(Binding::$right)].join($sign);
                Expr { text, binding: Binding::$own }
            }
        }

        impl $name<$operand> for f64 {
            type Output = Expr;
            fn $method(self, other: $operand) -> Expr {
                Expr::from(self).$method(other)
            }
        }
    )*};
}

operator!(Add, add, " + ", Sum, Product, Expr, &Expr);
operator!(Sub, sub, " - ", Sum, Product, Expr, &Expr);
operator!(Mul, mul, "*", Product, Product, Expr, &Expr);
operator!(Div, div, "/", Product, Atom, Expr, &Expr);

impl Neg for &Expr {
    type Output = Expr;
    fn neg(self) -> Expr {
        Expr { text: format!("-{}", self.within(Binding::Product)), binding: Binding::Sum }
    }
}

impl Neg for Expr {
    type Output = Expr;
    fn neg(self) -> Expr {
        -&self
    }
}

impl std::iter::Sum for Expr {
    fn sum<I: Iterator<Item = Expr>>(terms: I) -> Expr {
        terms.reduce(Add::add).unwrap_or_else(|| 0.0.into())
    }
}
