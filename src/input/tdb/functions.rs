//! Turns the value of a `FUNCTION` or a `PARAMETER` into a formula.
//!
//! A value has one expression for each range of the temperature T. An upper limit follows each `;`, and then `Y` if
//! another range comes, or else `N`:
//!
//! ```text
//! 298.15 -8856.94+157.48*T; 2180 Y GHSERCR#+344.18*T; 6000 N
//! ```
//!
//! The first and the last expression also serve beyond their limits. Any name but T, P and R is that of a function,
//! with or without `#`.

use std::collections::HashMap;

use super::{Command, Database, Keyword, Result};
use crate::expr::{Expr, Scope};

/// R, in J/(mol·K), as the databases of the SGTE take it.
pub const GAS_CONSTANT: f64 = 8.3145;
/// P, in Pa.
const PRESSURE: f64 = 101_325.0;
/// How deep functions may call each other.
const DEEPEST_CALL: usize = 40;

/// Evaluates values at one temperature, which may be a formula.
pub struct Evaluator<'a> {
    database: &'a Database,
    kelvin: &'a Expr,
    known: HashMap<&'a str, Expr>,
    /// The functions that are being evaluated, each called by the one before.
    callers: Vec<&'a str>,
    /// The commands of all the functions that have been called.
    pub used: Vec<&'a Command>,
}

impl<'a> Evaluator<'a> {
    pub fn new(database: &'a Database, kelvin: &'a Expr) -> Self {
        Self { database, kelvin, known: HashMap::new(), callers: Vec::new(), used: Vec::new() }
    }

    /// `text` is the part of the `command` from the lowest temperature on.
    pub fn value(&mut self, text: &str, command: &Command) -> Result<Expr> {
        let damaged = |cause: &str| command.error(cause, "write the value like `298.15 1000-2*T; 6000 N`");
        let mut parts = text.split(';');
        let mut expression = without_lowest_temperature(parts.next().unwrap_or_default());

        // Each range but the last, with its upper limit.
        let mut ranges: Vec<(Expr, f64)> = Vec::new();
        let last = loop {
            let ending = parts.next().ok_or_else(|| damaged("an expression has no `;` after it"))?;
            let value = self.expression(expression, command)?;
            let (limit, rest) = split_number(ending.trim_start());
            let Some(next) = rest.trim_start_matches([' ', ',']).strip_prefix('Y') else { break value };

            let limit = limit.filter(|&limit| ranges.last().is_none_or(|&(_, earlier)| earlier < limit));
            ranges.push((value, limit.ok_or_else(|| damaged("the limits of its temperatures do not rise"))?));
            expression = next;
        };
        let below =
            |above: Expr, (value, limit): (Expr, f64)| self.kelvin.less_than(limit).select(value, above);
        let value = ranges.into_iter().rev().fold(last, below);
        if value.constant().is_some_and(|value| !value.is_finite()) {
            return Err(command.error("its value is not finite at this temperature", "check the expression"));
        }
        Ok(value)
    }

    /// Renames what the expression names, so that the engine's own parser can read it.
    fn expression(&mut self, text: &str, command: &Command) -> Result<Expr> {
        // A line may have been broken anywhere, even within a number.
        let text = text.replace([' ', '#'], "");
        let mut scope = Scope::default();
        let mut renamed = String::new();
        let mut rest = text.as_str();
        while let Some(first) = rest.chars().next() {
            if let (Some(number), after) = split_number(rest) {
                renamed += &format!("{number:e}");
                rest = after;
            } else if first.is_ascii_alphabetic() {
                let end = rest.find(|sign: char| !sign.is_ascii_alphanumeric() && sign != '_');
                let (name, after) = rest.split_at(end.unwrap_or(rest.len()));
                rest = after;
                match name {
                    "LN" | "LOG" => renamed += " log",
                    "EXP" => renamed += " exp",
                    _ => {
                        let placeholder = format!("f_{name}");
                        scope = scope.with(&placeholder, self.named_value(name, command)?);
                        renamed += &format!(" {placeholder}");
                    }
                }
            } else if "+-*/()".contains(first) {
                renamed.push(first);
                rest = &rest[1..];
            } else {
                let cause = format!("`{}` cannot be part of an expression", first.escape_debug());
                return Err(command.error(cause, "check the expression"));
            }
        }
        let unreadable =
            |_| command.error(format!("`{text:.60}` is no expression"), "check its operators and brackets");
        scope.parse(&renamed).map_err(unreadable)
    }

    fn named_value(&mut self, name: &str, caller: &Command) -> Result<Expr> {
        if name == "T" {
            return Ok(self.kelvin.clone());
        }
        let Some(function) = self.database.named(Keyword::Function, name) else {
            return match name {
                "R" => Ok(GAS_CONSTANT.into()),
                "P" => Ok(PRESSURE.into()),
                "RTLNP" => Ok(GAS_CONSTANT * (1e-5 * PRESSURE).ln() * self.kelvin),
                "ZERO" => Ok(0.0.into()),
                _ => {
                    Err(caller
                        .error(format!("no FUNCTION defines `{name}`"), "define it, or correct the name"))
                }
            };
        };
        let name = function.name();
        if let Some(value) = self.known.get(name) {
            return Ok(value.clone());
        }
        if let Some(start) = self.callers.iter().position(|&known| known == name) {
            let cycle = [&self.callers[start..], &[name]].concat().join(" → ");
            return Err(
                function.error(format!("functions call each other in a cycle: {cycle}"), "break the cycle")
            );
        }
        if self.callers.len() == DEEPEST_CALL {
            return Err(
                function.error(format!("functions are nested over {DEEPEST_CALL} deep"), "merge some")
            );
        }

        self.callers.push(name);
        let value = self.value(function.rest(), function)?;
        self.callers.pop();
        self.known.insert(name, value.clone());
        self.used.push(function);
        Ok(value)
    }
}

/// The number with no sign at the start of a text, if there is one, and the rest of the text.
fn split_number(text: &str) -> (Option<f64>, &str) {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let mut end = digits(text);
    if text[end..].starts_with('.') {
        end += 1 + digits(&text[end + 1..]);
    }
    if let Some(exponent) = text[end..].strip_prefix(['E', 'D']) {
        let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        if end > 0 && digits(unsigned) > 0 {
            end = text.len() - unsigned.len() + digits(unsigned);
        }
    }
    match text[..end].replace('D', "E").parse() {
        Ok(number) => (Some(number), &text[end..]),
        Err(_) => (None, text),
    }
}

/// The lowest temperature may be a number, commas that stand for its default, or missing.
fn without_lowest_temperature(text: &str) -> &str {
    let text = text.trim();
    match split_number(text) {
        (Some(_), rest) if rest.starts_with([' ', ',']) && !rest.trim_start().starts_with(['*', '/']) => {
            rest.trim_start_matches([' ', ','])
        }
        _ => text.trim_start_matches([' ', ',']),
    }
}
