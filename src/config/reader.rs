//! Typed access to JSON values, with errors that name the key. Defaults and standard spellings are
//! written into the value, so that what is left afterwards is the resolved config.

use std::cell::RefCell;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::rc::Rc;

use serde_json::{Map, Value};

use super::document::paths::{child_path, find_mut};
use super::document::spelling::{self, position_of, same_name};
use crate::error::{Error, Focus, Result, suggest};
use crate::expr::{Expr, Scope};

/// How much of a wrong value a message quotes.
const QUOTED_CHARACTERS: usize = 60;

/// A value and the path to it.
pub struct Entry<'a> {
    pub value: &'a mut Value,
    path: String,
    spellings: Spellings,
}

pub struct Section<'a> {
    map: &'a mut Map<String, Value>,
    path: String,
    spellings: Spellings,
    /// Whether `allow_only` has given every key its standard spelling.
    is_checked: bool,
}

/// The standard spellings of values that were written in another way, by path. They are kept aside so
/// that reading a value needs no mutable access to it.
#[derive(Clone, Default)]
pub struct Spellings(Rc<RefCell<Vec<(String, Value)>>>);

impl Spellings {
    pub fn apply(self, root: &mut Value) {
        for (path, standard) in self.0.take() {
            if let Some(value) = find_mut(root, &path) {
                *value = standard;
            }
        }
    }
}

fn shortened(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

impl<'a> Entry<'a> {
    pub fn root(value: &'a mut Value) -> Self {
        Self { value, path: String::new(), spellings: Spellings::default() }
    }

    pub fn error(&self, cause: impl Display, remedy: impl Display) -> Error {
        Error::input(if self.path.is_empty() { "config" } else { &self.path }, cause, remedy)
    }

    pub fn expected(&self, what: &str, example: &str) -> Error {
        let found = match &*self.value {
            Value::Array(_) => "a list".to_owned(),
            Value::Object(_) => "an object".to_owned(),
            value => shortened(&value.to_string()),
        };
        self.error(format!("expected {what}, found {found}"), format!("write it like {example}"))
    }

    fn respell(&self, standard: impl Into<Value>) {
        let standard = standard.into();
        if *self.value != standard {
            self.spellings.0.borrow_mut().push((self.path.clone(), standard));
        }
    }

    /// An object with any keys.
    pub fn open_section(self) -> Result<Section<'a>> {
        let error = self.expected("an object", r#"{"key": value}"#);
        let Self { value, path, spellings } = self;
        value.as_object_mut().map(|map| Section { map, path, spellings, is_checked: false }).ok_or(error)
    }

    pub fn section(self, keys: &[&str]) -> Result<Section<'a>> {
        let mut section = self.open_section()?;
        section.allow_only(keys).map(|()| section)
    }

    pub fn list(&mut self, example: &str) -> Result<Vec<Entry<'_>>> {
        let (error, path, spellings) = (self.expected("a list", example), &self.path, &self.spellings);
        let entry =
            |(index, value)| Entry { value, path: format!("{path}[{index}]"), spellings: spellings.clone() };
        Ok(self.value.as_array_mut().ok_or(error)?.iter_mut().enumerate().map(entry).collect())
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

    /// Whether the value is this word, such as `auto`.
    pub fn is(&self, word: &str) -> bool {
        let is_word = self.value.as_str().is_some_and(|text| same_name(text, word));
        if is_word {
            self.respell(word);
        }
        is_word
    }

    /// True or false, if the value is one of them, in quotes or not.
    pub fn as_flag(&self) -> Option<bool> {
        self.value.as_bool().or_else(|| spelling::flag(self.value.as_str()?))
    }

    pub fn flag(&self) -> Result<bool> {
        self.as_flag()
            .inspect(|&flag| self.respell(flag))
            .ok_or_else(|| self.expected("true or false", "false"))
    }

    pub fn choice<T: Copy>(&self, options: &[(&str, T)]) -> Result<T> {
        let word =
            self.value.as_str().ok_or_else(|| self.expected("a name", &format!("\"{}\"", options[0].0)))?;
        let names: Vec<&str> = options.iter().map(|(name, _)| *name).collect();
        let Some(index) = position_of(word, &names) else {
            let word = shortened(word);
            return Err(self.error(format!("unknown value `{word}`"), suggest(&word, &names)));
        };
        self.respell(names[index]);
        Ok(options[index].1)
    }

    /// A number, in quotes or not.
    fn literal(&self) -> Option<serde_json::Number> {
        self.value.as_number().cloned().or_else(|| spelling::number(self.value.as_str()?))
    }

    pub fn whole(&self, allowed: RangeInclusive<u64>) -> Result<u64> {
        let is_exact = |number: &f64| number.fract() == 0.0 && (0.0..9e15).contains(number);
        let whole = self
            .literal()
            .and_then(|number| number.as_u64().or_else(|| Some(number.as_f64().filter(is_exact)? as u64)));
        whole.filter(|whole| allowed.contains(whole)).inspect(|&whole| self.respell(whole)).ok_or_else(|| {
            let (least, most) = allowed.into_inner();
            self.expected(
                &format!("a whole number from {least} to {most}"),
                &64.clamp(least, most).to_string(),
            )
        })
    }

    pub fn formula(&self, scope: &Scope) -> Result<Expr> {
        let literal = self.literal().inspect(|number| self.respell(number.clone()));
        let expr = match (literal.and_then(|number| number.as_f64()), self.value.as_str()) {
            (Some(number), _) => number.into(),
            (None, Some(text)) => scope
                .parse(text)
                .map_err(|error| self.error(error.cause, error.remedy).focused(Focus::Within(error.span)))?,
            (None, None) => return Err(self.expected("a number or a formula", r#"2 or "2*pi""#)),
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
    /// The spellings of the whole config, to apply once it has been read.
    pub fn spellings(&self) -> Spellings {
        self.spellings.clone()
    }

    /// Refuses other keys, and gives these their standard spelling.
    pub fn allow_only(&mut self, keys: &[&str]) -> Result<()> {
        for (written, value) in std::mem::take(self.map) {
            let refuse = |cause: &str, remedy: String| {
                Error::input(child_path(&self.path, &written), cause, remedy).focused(Focus::Name)
            };
            let index =
                position_of(&written, keys).ok_or_else(|| refuse("unknown key", suggest(&written, keys)))?;
            if self.map.insert(keys[index].to_owned(), value).is_some() {
                let remedy = format!("remove one of the two: both stand for `{}`", keys[index]);
                return Err(refuse("this key appears twice", remedy));
            }
        }
        self.is_checked = true;
        Ok(())
    }

    /// The key as it is spelled in the map, if it is there.
    fn written<'k>(&'k self, key: &'k str) -> Option<&'k str> {
        if self.map.contains_key(key) {
            return Some(key);
        }
        self.map.keys().map(String::as_str).find(|written| !self.is_checked && same_name(written, key))
    }

    pub fn has(&self, key: &str) -> bool {
        self.written(key).is_some()
    }

    pub fn get(&mut self, key: &str) -> Option<Entry<'_>> {
        self.has(key).then(|| self.get_or(key, Value::Null))
    }

    pub fn get_or(&mut self, key: &str, default: Value) -> Entry<'_> {
        let written = self.written(key).unwrap_or(key).to_owned();
        let (path, spellings) = (child_path(&self.path, key), self.spellings());
        Entry { value: self.map.entry(written).or_insert(default), path, spellings }
    }

    pub fn missing(&self, key: &str, example: &str) -> Error {
        Error::input(child_path(&self.path, key), "this key is required", format!("add \"{key}\": {example}"))
    }

    pub fn require(&mut self, key: &str, example: &str) -> Result<Entry<'_>> {
        let error = self.missing(key, example);
        self.get(key).ok_or(error)
    }

    /// The keys as they are written: in users' own names, case matters.
    pub fn entries(&mut self) -> impl Iterator<Item = (&str, Entry<'_>)> {
        self.map.iter_mut().map(|(key, value)| {
            (
                key.as_str(),
                Entry { value, path: child_path(&self.path, key), spellings: self.spellings.clone() },
            )
        })
    }
}
