//! The names that formulas know without being told: the functions, the operators and the coordinates.

use super::Scope;
use crate::expr::operators::Operator;
use crate::expr::{AverageKind, Binary, Expr, Unary, special};

/// What a name followed by brackets stands for.
#[derive(Clone, Copy)]
pub(super) enum Function {
    Unary(Unary),
    Binary(Binary),
    /// A binary operation that is folded over two or more arguments, as in `min(a, b, c)`.
    Variadic(Binary),
    /// A function of one argument that is built from the primitive operations.
    Composed(fn(&Expr) -> Expr),
    Modulo,
    /// One of the scope's tabulated functions, by its index there.
    Table(usize),
    If,
    Noise,
    Operator(Operator),
    Average(AverageKind),
}

/// A table may have one of these names, and then hides the function.
const AVERAGES: [(&str, AverageKind); 2] = [("mean", AverageKind::Mean), ("integral", AverageKind::Integral)];

/// The first so many of the `FUNCTIONS` cannot be the names of parameters. The others are not reserved, since
/// users' configs may already have parameters of those names.
const RESERVED_FUNCTIONS: usize = 13;

const FUNCTIONS: [(&str, Function); 40] = [
    ("sin", Function::Unary(Unary::Sin)),
    ("cos", Function::Unary(Unary::Cos)),
    ("tan", Function::Unary(Unary::Tan)),
    ("tanh", Function::Unary(Unary::Tanh)),
    ("exp", Function::Unary(Unary::Exp)),
    ("log", Function::Unary(Unary::Log)),
    ("sqrt", Function::Unary(Unary::Sqrt)),
    ("abs", Function::Unary(Unary::Abs)),
    ("atan2", Function::Binary(Binary::Atan2)),
    ("min", Function::Variadic(Binary::Min)),
    ("max", Function::Variadic(Binary::Max)),
    ("if", Function::If),
    ("noise", Function::Noise),
    ("ln", Function::Unary(Unary::Log)),
    ("floor", Function::Unary(Unary::Floor)),
    ("erf", Function::Unary(Unary::Erf)),
    ("pow", Function::Binary(Binary::Pow)),
    ("mod", Function::Modulo),
    ("log10", Function::Composed(special::log10)),
    ("log2", Function::Composed(special::log2)),
    ("ceil", Function::Composed(special::ceil)),
    ("sign", Function::Composed(special::sign)),
    ("heaviside", Function::Composed(special::heaviside)),
    ("asin", Function::Composed(special::asin)),
    ("acos", Function::Composed(special::acos)),
    ("atan", Function::Composed(special::atan)),
    ("sinh", Function::Composed(special::sinh)),
    ("cosh", Function::Composed(special::cosh)),
    ("asinh", Function::Composed(special::asinh)),
    ("acosh", Function::Composed(special::acosh)),
    ("atanh", Function::Composed(special::atanh)),
    ("grad2", Function::Operator(Operator::Grad2)),
    ("graddot", Function::Operator(Operator::GradDot)),
    ("dx", Function::Operator(Operator::Partial(0))),
    ("dy", Function::Operator(Operator::Partial(1))),
    ("dz", Function::Operator(Operator::Partial(2))),
    ("lap", Function::Operator(Operator::Laplacian)),
    ("divgrad", Function::Operator(Operator::DivGrad)),
    ("dt", Function::Operator(Operator::TimeDerivative)),
    ("mu", Function::Operator(Operator::ChemicalPotential)),
];

impl Function {
    /// The built-in function of this name in any letter case, or else the scope's table of exactly this name.
    pub fn named(name: &str, scope: &Scope) -> Option<Self> {
        let table = || scope.tables.iter().position(|(known, _)| known == name).map(Self::Table);
        let average = || {
            AVERAGES
                .iter()
                .find(|(known, _)| known.eq_ignore_ascii_case(name))
                .map(|&(_, kind)| Self::Average(kind))
        };
        builtin(name).or_else(table).or_else(average)
    }

    /// The arguments, as a message about wrong usage shows them.
    pub fn argument_names(self) -> &'static [&'static str] {
        match self {
            Self::Unary(_) | Self::Composed(_) | Self::Table(_) => &["a"],
            Self::Binary(_) | Self::Variadic(_) | Self::Modulo => &["a", "b"],
            Self::If => &["condition", "a", "b"],
            Self::Noise => &[],
            Self::Average(_) => &["f"],
            Self::Operator(operator) => operator.argument_names(),
        }
    }
}

fn builtin(name: &str) -> Option<Function> {
    FUNCTIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, function)| function)
}

/// Whether the name is that of a coordinate, of the time or of π, which no user's name may hide.
pub fn is_coordinate(name: &str) -> bool {
    ["pi", "π", "x", "y", "z", "t"].contains(&name)
}

/// Whether a parameter may not have this name.
pub fn is_reserved(name: &str) -> bool {
    is_coordinate(name) || FUNCTIONS[..RESERVED_FUNCTIONS].iter().any(|(known, _)| *known == name)
}

/// Whether the name is that of a built-in function or operator, in any letter case.
pub fn is_function(name: &str) -> bool {
    builtin(name).is_some()
}

/// The remedy for an unknown function. The nearest name may be quite another function, as `cos` is to `cot`.
/// So a function is suggested only for another language's spelling of it, or for its letters in another
/// order.
pub(super) fn suggest_function(name: &str, scope: &Scope) -> String {
    let name = name.to_lowercase();
    let tables = scope.tables.iter().map(|(known, _)| known.as_str());
    let known_names: Vec<&str> =
        tables.chain(FUNCTIONS.map(|(known, _)| known)).chain(AVERAGES.map(|(known, _)| known)).collect();

    let our_spelling = our_spelling(&name);
    let is_anagram = |known: &str| sorted_letters(&known.to_lowercase()) == sorted_letters(&name);
    match known_names.iter().find(|known| **known == our_spelling || is_anagram(known)) {
        Some(known) => format!("did you mean `{known}`?"),
        None => format!("the functions are: {}", known_names.join(", ")),
    }
}

/// Translates the name that a function has in C, in NumPy or on paper.
fn our_spelling(name: &str) -> String {
    match name {
        "fabs" => "abs".to_owned(),
        "fmin" | "minimum" => "min".to_owned(),
        "fmax" | "maximum" => "max".to_owned(),
        "power" => "pow".to_owned(),
        "laplacian" => "lap".to_owned(),
        "sgn" => "sign".to_owned(),
        _ => name.replacen("arc", "a", 1),
    }
}

fn sorted_letters(word: &str) -> Vec<char> {
    let mut letters: Vec<char> = word.chars().collect();
    letters.sort_unstable();
    letters
}
