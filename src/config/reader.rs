//! Typed access to JSON values, with errors that name the key. Defaults are written into the value,
//! so that what is left afterwards is the resolved config.

use std::fmt::Display;
use std::ops::RangeInclusive;

use serde_json::{Map, Value};

use crate::error::{Error, Focus, Result, suggest};
use crate::expr::{Expr, Scope};

/// A value and the path to it.
pub struct Entry<'a> {
    pub value: &'a mut Value,
    path: String,
}

pub struct Section<'a> {
    map: &'a mut Map<String, Value>,
    path: String,
}

pub fn child_path(parent: &str, key: &str) -> String {
    if parent.is_empty() { key.to_owned() } else { format!("{parent}.{key}") }
}

impl<'a> Entry<'a> {
    pub fn root(value: &'a mut Value) -> Self {
        Self { value, path: String::new() }
    }

    pub fn error(&self, cause: impl Display, remedy: impl Display) -> Error {
        Error::input(if self.path.is_empty() { "config" } else { &self.path }, cause, remedy)
    }

    pub fn expected(&self, what: &str, example: &str) -> Error {
        let found = match &*self.value {
            Value::Array(_) => "a list".to_owned(),
            Value::Object(_) => "an object".to_owned(),
            value => value.to_string(),
        };
        self.error(format!("expected {what}, found {found}"), format!("write it like {example}"))
    }

    /// An object with any keys.
    pub fn open_section(self) -> Result<Section<'a>> {
        let error = self.expected("an object", r#"{"key": value}"#);
        self.value.as_object_mut().map(|map| Section { map, path: self.path }).ok_or(error)
    }

    pub fn section(self, keys: &[&str]) -> Result<Section<'a>> {
        let section = self.open_section()?;
        section.allow_only(keys).map(|()| section)
    }

    pub fn list(&mut self, example: &str) -> Result<Vec<Entry<'_>>> {
        let (error, path) = (self.expected("a list", example), &self.path);
        let items = self.value.as_array_mut().ok_or(error)?.iter_mut().enumerate();
        Ok(items.map(|(index, value)| Entry { value, path: format!("{path}[{index}]") }).collect())
    }

    /// A list of exactly `count` items. `each` says what they stand for.
    pub fn list_of<T>(
        &mut self,
        count: usize,
        each: &str,
        read: impl Fn(&Entry) -> Result<T>,
    ) -> Result<Vec<T>> {
        let items = self.list(&format!("[{}]", vec!["1"; count].join(", ")))?;
        match items.len() {
            found if found == count => items.iter().map(read).collect(),
            found => {
                Err(self.error(format!("expected {count} entries, found {found}"), format!("give {each}")))
            }
        }
    }

    pub fn text(&self) -> Result<&str> {
        self.value.as_str().ok_or_else(|| self.expected("a string", r#""text""#))
    }

    pub fn flag(&self) -> Result<bool> {
        self.value.as_bool().ok_or_else(|| self.expected("true or false", "false"))
    }

    pub fn choice<T: Copy>(&self, options: &[(&str, T)]) -> Result<T> {
        let word =
            self.value.as_str().ok_or_else(|| self.expected("a name", &format!("\"{}\"", options[0].0)))?;
        let names: Vec<&str> = options.iter().map(|(name, _)| *name).collect();
        let chosen = options.iter().find(|(name, _)| *name == word).map(|(_, value)| *value);
        chosen.ok_or_else(|| self.error(format!("unknown value `{word}`"), suggest(word, &names)))
    }

    pub fn whole(&self, allowed: RangeInclusive<u64>) -> Result<u64> {
        let exact =
            self.value.as_f64().filter(|number| number.fract() == 0.0 && (0.0..9e15).contains(number));
        let whole =
            self.value.as_u64().or(exact.map(|number| number as u64)).filter(|whole| allowed.contains(whole));
        let example = 64.clamp(*allowed.start(), *allowed.end()).to_string();
        whole.ok_or_else(|| {
            self.expected(&format!("a whole number from {} to {}", allowed.start(), allowed.end()), &example)
        })
    }

    pub fn formula(&self, scope: &Scope) -> Result<Expr> {
        let expr = match &*self.value {
            Value::String(text) => scope
                .parse(text)
                .map_err(|error| self.error(error.cause, error.remedy).focused(Focus::Within(error.span)))?,
            value => {
                value.as_f64().ok_or_else(|| self.expected("a number or a formula", r#"2 or "2*pi""#))?.into()
            }
        };
        match expr.constant() {
            Some(value) if !value.is_finite() => {
                Err(self.error(format!("this comes to {value}"), "make it a finite number"))
            }
            _ => Ok(expr),
        }
    }

    /// A number, or a formula of parameters.
    pub fn number(&self, constants: &Scope) -> Result<f64> {
        self.formula(constants)?.constant().ok_or_else(|| self.expected("a constant", "2"))
    }

    pub fn positive(&self, constants: &Scope) -> Result<f64> {
        self.number(constants).and_then(|number| self.require_positive(number))
    }

    pub fn require_positive(&self, number: f64) -> Result<f64> {
        if number > 0.0 {
            Ok(number)
        } else {
            Err(self.error(format!("must be positive, but is {number}"), "use a number above zero"))
        }
    }
}

impl Section<'_> {
    pub fn allow_only(&self, keys: &[&str]) -> Result<()> {
        self.map.keys().find(|key| !keys.contains(&key.as_str())).map_or(Ok(()), |key| {
            Err(Error::input(child_path(&self.path, key), "unknown key", suggest(key, keys))
                .focused(Focus::Name))
        })
    }

    pub fn has(&self, key: &str) -> bool {
        self.map.contains_key(key)
    }

    pub fn get(&mut self, key: &str) -> Option<Entry<'_>> {
        self.map.get_mut(key).map(|value| Entry { value, path: child_path(&self.path, key) })
    }

    pub fn get_or(&mut self, key: &str, default: Value) -> Entry<'_> {
        Entry { value: self.map.entry(key).or_insert(default), path: child_path(&self.path, key) }
    }

    pub fn missing(&self, key: &str, example: &str) -> Error {
        Error::input(child_path(&self.path, key), "this key is required", format!("add \"{key}\": {example}"))
    }

    pub fn require(&mut self, key: &str, example: &str) -> Result<Entry<'_>> {
        let error = self.missing(key, example);
        self.get(key).ok_or(error)
    }

    pub fn entries(&mut self) -> impl Iterator<Item = (&str, Entry<'_>)> {
        self.map
            .iter_mut()
            .map(|(key, value)| (key.as_str(), Entry { value, path: child_path(&self.path, key) }))
    }
}
