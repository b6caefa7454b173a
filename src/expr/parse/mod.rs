//! Reads a user's formula, such as `c^2*(1 - c)^2`, into an expression.
//!
//! The caller builds a [`Scope`] of the names and operators that the formula may use, and calls
//! [`Scope::parse`]. `grammar` holds the parser itself, and `builtins` the names of the functions.

mod builtins;
mod grammar;

use std::collections::HashSet;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use self::builtins::{is_coordinate, is_function, is_reserved};
use super::{Averages, Calculus, Expr, Tabulated};

/// A fault in a formula.
#[derive(Debug)]
pub struct ParseError {
    /// The bytes of the formula's text that a message should underline.
    pub span: Range<usize>,
    pub cause: String,
    pub remedy: String,
}

/// The names, tables and operators that a formula may use.
#[derive(Debug, Clone, Default)]
pub struct Scope {
    /// Each name with its value. A later entry hides an earlier one of the same name.
    names: Vec<(String, Expr)>,
    /// Names that the engine offers. Any of the `names` hides one of these, and does not clash with it.
    offered_names: Vec<(String, Expr)>,
    /// The tabulated functions, each with its name.
    tables: Vec<(String, Arc<Tabulated>)>,
    /// Where `noise()` draws from, or `None` if `noise()` is not allowed.
    noise: Option<NoiseStream>,
    calculus: Calculus,
    /// The list that calls of `mean` and `integral` join, or `None` if they are not allowed.
    averages: Option<Averages>,
    /// The names that any formula has used so far. All clones of a scope share this.
    used_names: Arc<Mutex<HashSet<String>>>,
}

/// Together with the number of a call of `noise()` in its formula, this selects the call's random numbers.
#[derive(Debug, Clone, Copy)]
struct NoiseStream {
    seed: u64,
    field: usize,
}

impl Scope {
    /// Adds a name for a number or an expression.
    pub fn with(mut self, name: &str, value: impl Into<Expr>) -> Self {
        self.names.push((name.to_owned(), value.into()));
        self
    }

    /// Adds a name that gives way to any other of the same spelling.
    pub fn offering(mut self, name: &str, value: impl Into<Expr>) -> Self {
        self.offered_names.push((name.to_owned(), value.into()));
        self
    }

    /// Allows `mean(f)` and `integral(f)`.
    pub fn with_averages(self, averages: Averages) -> Self {
        Self { averages: Some(averages), ..self }
    }

    /// Whether any formula has used this name, in this scope or in one that shares its origin.
    pub fn has_been_used(&self, name: &str) -> bool {
        self.used_names().contains(name)
    }

    fn used_names(&self) -> MutexGuard<'_, HashSet<String>> {
        self.used_names.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds a tabulated function, which formulas call as `name(argument)`.
    pub fn with_table(mut self, name: &str, table: Tabulated) -> Self {
        self.tables.push((name.to_owned(), Arc::new(table)));
        self
    }

    /// Changes the value of every name.
    pub fn map_values(mut self, change: impl Fn(&Expr) -> Expr) -> Self {
        for (_, value) in &mut self.names {
            *value = change(value);
        }
        self
    }

    /// Allows `noise()`. Formulas that should get independent noise must have different numbers as `field`.
    pub fn with_noise(self, seed: u64, field: usize) -> Self {
        Self { noise: Some(NoiseStream { seed, field }), ..self }
    }

    /// Allows `grad2`, `lap` and the other spatial derivatives.
    pub fn with_operators(self) -> Self {
        self.with_calculus(Calculus::Spatial)
    }

    pub fn with_calculus(self, calculus: Calculus) -> Self {
        Self { calculus, ..self }
    }

    /// Whether the parser would read the whole text as one name.
    pub fn is_name(text: &str) -> bool {
        text.starts_with(grammar::starts_name) && text.chars().all(grammar::continues_name)
    }

    pub fn defines(&self, name: &str) -> bool {
        self.value_of(name).is_some()
    }

    /// Whether the name has a value that is not constant, which tells a config's definition from a parameter.
    pub fn is_definition(&self, name: &str) -> bool {
        self.names.iter().any(|(known, value)| known == name && value.constant().is_none())
    }

    fn value_of(&self, name: &str) -> Option<&Expr> {
        self.names.iter().rev().find(|(known, _)| known == name).map(|(_, value)| value)
    }

    pub fn parse(&self, text: &str) -> Result<Expr, ParseError> {
        grammar::parse(text, self)
    }
}
