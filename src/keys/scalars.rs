//! Reads numbers, formulas, flags and words, however they are spelt.

use std::ops::RangeInclusive;

use serde_json::Value;

use super::spelling::{self, position_of, same_name};
use super::{Auto, Key, NonNegative, Number, Or, Positive, Text, Whole, shortened};
use crate::error::{Focus, Result, suggest};
use crate::expr::{Expr, Scope};

/// A kind of number.
pub trait Numeric {
    /// What a number must be, if it is not, and the remedy.
    fn fault(number: f64) -> Option<[&'static str; 2]>;
}

impl Numeric for Number {
    fn fault(_: f64) -> Option<[&'static str; 2]> {
        None
    }
}

impl Numeric for Positive {
    fn fault(number: f64) -> Option<[&'static str; 2]> {
        (number <= 0.0).then_some(["be positive", "use a number above zero"])
    }
}

impl Numeric for NonNegative {
    fn fault(number: f64) -> Option<[&'static str; 2]> {
        (number < 0.0).then_some(["not be negative", "use 0 or more"])
    }
}

/// A number, in quotes or not.
fn literal(value: &Value) -> Option<serde_json::Number> {
    value.as_number().cloned().or_else(|| spelling::number(value.as_str()?))
}

impl<T: Numeric> Key<T> {
    /// If it is constant, it must be of its kind.
    pub fn formula(&self, scope: &Scope) -> Result<Expr> {
        let value = self.value()?;
        let number = literal(&value).inspect(|number| self.set(number.clone()));
        let expr = match (number.and_then(|number| number.as_f64()), value.as_str()) {
            (Some(number), _) => number.into(),
            (None, Some(text)) => scope
                .parse(text)
                .map_err(|error| self.error(error.cause, error.remedy).focused(Focus::Within(error.span)))?,
            (None, None) => return Err(self.expected("a number or a formula", r#"2 or "2*pi""#)),
        };
        match expr.constant().map(|value| (value, T::fault(value))) {
            Some((value, _)) if !value.is_finite() => {
                Err(self.error(format!("this comes to {value}"), "make it a finite number"))
            }
            Some((value, Some([must, remedy]))) => {
                Err(self.error(format!("must {must}, but is {value}"), remedy))
            }
            _ => Ok(expr),
        }
    }

    /// A number, or a formula of parameters.
    pub fn number(&self, constants: &Scope) -> Result<f64> {
        self.formula(constants)?.constant().ok_or_else(|| self.expected("a constant", "2"))
    }

    /// A formula that is held at zero where it would turn negative: `c*(1 - c)` does when c overshoots, and would run
    /// time backwards there.
    pub fn coefficient(&self, scope: &Scope) -> Result<Expr> {
        self.formula(scope).map(|formula| formula.max(0.0))
    }
}

impl<const LEAST: u64, const MOST: u64> Key<Whole<LEAST, MOST>> {
    pub fn whole(&self) -> Result<u64> {
        self.whole_within(LEAST..=MOST)
    }

    pub fn whole_within(&self, allowed: RangeInclusive<u64>) -> Result<u64> {
        let is_exact = |number: &f64| number.fract() == 0.0 && (0.0..9e15).contains(number);
        let whole = literal(&self.value()?)
            .and_then(|number| number.as_u64().or_else(|| Some(number.as_f64().filter(is_exact)? as u64)));
        whole.filter(|whole| allowed.contains(whole)).inspect(|&whole| self.set(whole)).ok_or_else(|| {
            let (least, most) = allowed.into_inner();
            self.expected(
                &format!("a whole number from {least} to {most}"),
                &64.clamp(least, most).to_string(),
            )
        })
    }
}

impl Key<Text> {
    pub fn text(&self) -> Result<String> {
        self.value()?.as_str().map(str::to_owned).ok_or_else(|| self.expected("a string", r#""text""#))
    }
}

impl Key<bool> {
    /// The default stays out of the resolved config, whose checksum a stored sweep holds.
    pub fn flag_or(&self, default: bool) -> Result<bool> {
        self.given().map_or(Ok(default), Self::flag)
    }

    pub fn flag(&self) -> Result<bool> {
        self.require()?
            .as_flag()
            .inspect(|&flag| self.set(flag))
            .ok_or_else(|| self.expected("true or false", "false"))
    }
}

impl<T> Key<Or<Auto, T>> {
    /// Nothing, if it is that word.
    pub fn unless_auto(&self) -> Result<Option<Key<T>>> {
        let is_auto = self.require()?.as_word().is_some_and(|text| same_name(&text, "auto"));
        if is_auto {
            self.set("auto");
        }
        Ok((!is_auto).then(|| self.cast()))
    }
}

impl<T> Key<T> {
    /// True or false, if the value is one of them, in quotes or not.
    pub fn as_flag(&self) -> Option<bool> {
        self.peek(|value| value.as_bool().or_else(|| spelling::flag(value.as_str()?)))
    }

    pub fn as_word(&self) -> Option<String> {
        self.peek(|value| value.as_str().map(str::to_owned))
    }

    /// The place of the value among some names.
    pub fn one_of(&self, names: &[impl AsRef<str>]) -> Result<usize> {
        let word = self
            .require()?
            .as_word()
            .ok_or_else(|| self.expected("a name", &format!("\"{}\"", names[0].as_ref())))?;
        position_of(&word, names).inspect(|&index| self.set(names[index].as_ref())).ok_or_else(|| {
            let word = shortened(&word);
            self.error(format!("unknown value `{word}`"), suggest(&word, names))
        })
    }
}
