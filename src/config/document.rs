//! A config's text and its overrides. It knows where each key came from, and so can point at faults.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use jsonc_parser::ast;
use jsonc_parser::common::Ranged;
use serde_json::{Value, json};

use super::reader::child_path;
use super::{Config, Preset};
use crate::error::{Error, Focus, Result};

/// How many characters of a long line are shown on each side of a fault.
const CONTEXT: usize = 60;

/// Where a key's name and its value stand in the text.
#[derive(Clone)]
struct Spans {
    name: Range<usize>,
    value: Range<usize>,
}

pub struct Document {
    /// The file's stem, or the preset's name.
    pub name: String,
    origin: String,
    folder: PathBuf,
    text: String,
    spans: HashMap<String, Spans>,
    /// The key and the text of each `--set`.
    overrides: Vec<(String, String)>,
    value: Value,
}

fn parse(text: &str) -> std::result::Result<Option<ast::Value<'_>>, jsonc_parser::errors::ParseError> {
    let options = jsonc_parser::ParseOptions {
        allow_loose_object_property_names: false,
        allow_missing_commas: false,
        ..Default::default()
    };
    Ok(jsonc_parser::parse_to_ast(text, &Default::default(), &options)?.value)
}

impl Document {
    /// Reads a file, or failing that a preset, and applies the overrides in order.
    pub fn load(source: &Path, overrides: &[String]) -> Result<Self> {
        let origin = source.display().to_string();
        let is_bare_name = source.extension().is_none() && source.components().count() == 1;
        let mut document = if is_bare_name && !source.is_file() {
            Self::parse(&origin, Preset::named(&origin, "file or preset")?.text)?
        } else {
            let remedy = "give the path of a UTF-8 config, or a name from `spinodal presets`";
            let text = std::fs::read_to_string(source)
                .map_err(|error| Error::input(&origin, format!("cannot read it: {error}"), remedy))?;
            Self::parse(&origin, &text)?
        };
        document.name = source.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        document.folder = source.parent().unwrap_or(source).to_owned();
        overrides.iter().try_for_each(|assignment| document.set(assignment))?;
        Ok(document)
    }

    pub fn parse(origin: &str, text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}');
        let mut document = Self {
            name: origin.to_owned(),
            origin: origin.to_owned(),
            folder: PathBuf::new(),
            text: text.to_owned(),
            spans: HashMap::new(),
            overrides: Vec::new(),
            value: Value::Null,
        };
        let root = parse(text).map_err(|error| {
            let fault = Error::input(
                "config",
                error.kind(),
                "a config is JSON, with comments and trailing commas allowed",
            );
            document.pointing(fault, error.range().start..error.range().end)
        })?;
        let root = root.ok_or_else(|| {
            Error::input(origin, "the file is empty", "start from `spinodal presets spinodal-2d`")
        })?;
        document.index("", &root)?;
        document.value = root.into();
        Ok(document)
    }

    fn index(&mut self, path: &str, value: &ast::Value) -> Result<()> {
        let children: Vec<(String, Range<usize>, &ast::Value)> = match value {
            ast::Value::Object(object) => object
                .properties
                .iter()
                .map(|p| (child_path(path, p.name.as_str()), p.name.start()..p.name.end(), &p.value))
                .collect(),
            ast::Value::Array(array) => array
                .elements
                .iter()
                .enumerate()
                .map(|(i, item)| (format!("{path}[{i}]"), item.start()..item.end(), item))
                .collect(),
            _ => Vec::new(),
        };
        for (path, name, value) in children {
            if self
                .spans
                .insert(path.clone(), Spans { name: name.clone(), value: value.start()..value.end() })
                .is_some()
            {
                return Err(self
                    .pointing(Error::input(path, "this key appears twice", "remove one of the two"), name));
            }
            self.index(&path, value)?;
        }
        Ok(())
    }

    /// Applies `KEY=VALUE`. A value that is not JSON is a string.
    pub fn set(&mut self, assignment: &str) -> Result<()> {
        let malformed = || {
            Error::input(
                format!("--set {assignment}"),
                "expected KEY=VALUE",
                "write it like --set time.end=100",
            )
        };
        let (key, text) = assignment.split_once('=').ok_or_else(malformed)?;
        let (key, mut target, mut path) = (key.trim(), &mut self.value, String::new());
        if key.split('.').count() > 8 || key.split('.').any(str::is_empty) {
            return Err(malformed());
        }
        for name in key.split('.') {
            if !target.is_object() {
                *target = json!({});
            }
            // A schedule's new kind replaces its old one, which `--set` has no other way to remove.
            if let Some(schedule) = target.as_object_mut().filter(|_| path.starts_with("output.")) {
                match name {
                    "every" | "times" => {
                        schedule.retain(|key, _| !super::schedule::KEYS.contains(&key.as_str()))
                    }
                    "count" => schedule.retain(|key, _| key != "every" && key != "times"),
                    _ => {}
                }
            }
            (target, path) = (&mut target[name], child_path(&path, name));
        }
        *target = parse(text).ok().flatten().map_or_else(|| json!(text), Value::from);
        self.overrides.push((key.to_owned(), assignment.to_owned()));
        Ok(())
    }

    pub fn config(&self) -> Result<Config> {
        Config::read(self.value.clone(), &self.folder).map_err(|error| self.locate(error))
    }

    /// Adds to an error about a key the line or the flag that it came from.
    pub fn locate(&self, mut error: Error) -> Error {
        let Error::Input(input) = &mut error else { return error };
        let is_within = |inner: &str, outer: &str| {
            inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        let formula = self
            .value
            .pointer(&format!("/{}", input.key.replace(['.', '['], "/").replace(']', "")))
            .and_then(Value::as_str);
        let in_formula = |text: &str, value: Range<usize>| match (&input.focus, formula) {
            (Focus::Within(span), Some(formula)) => match text[value.clone()].rfind(formula) {
                Some(start) => value.start + start + span.start..value.start + start + span.end,
                None => value,
            },
            _ => value,
        };
        let is_cause = |key: &str| {
            is_within(&input.key, key) || (is_within(key, &input.key) && !self.spans.contains_key(&input.key))
        };
        if let Some((key, assignment)) = self.overrides.iter().rev().find(|(key, _)| is_cause(key)) {
            let is_name = input.focus == Focus::Name && is_within(key, &input.key);
            let equals = assignment.find('=').unwrap_or(0);
            let span = if is_name { 0..equals } else { in_formula(assignment, equals + 1..assignment.len()) };
            input.excerpt = Some(format!("  --> --set\n{}", underline(assignment, span)));
            return error;
        }
        // A key that is missing is shown by the nearest section that is there.
        let mut ancestors = std::iter::successors(Some(input.key.as_str()), |key| {
            key.rfind(['.', '[']).map(|end| &key[..end])
        });
        let span = match ancestors.find_map(|key| Some((key, self.spans.get(key)?.clone()))) {
            Some((key, spans)) if key == input.key && input.focus != Focus::Name => {
                in_formula(&self.text, spans.value)
            }
            Some((_, spans)) => spans.name,
            None => return error,
        };
        self.pointing(error, span)
    }

    fn pointing(&self, mut error: Error, span: Range<usize>) -> Error {
        if let Error::Input(input) = &mut error {
            let before = &self.text[..self.text.floor_char_boundary(span.start)];
            let (line, column) = (
                before.split('\n').count(),
                before.rsplit('\n').next().map_or(0, |line| line.chars().count()) + 1,
            );
            input.excerpt =
                Some(format!("  --> {}:{line}:{column}\n{}", self.origin, underline(&self.text, span)));
        }
        error
    }
}

/// The line on which a span starts, with carets under the span.
fn underline(text: &str, span: Range<usize>) -> String {
    let (before, rest) = text.split_at(text.floor_char_boundary(span.start));
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    let mut lead: Vec<char> =
        before.chars().rev().take_while(|&c| c != '\n').take(CONTEXT).map(printable).collect();
    lead.reverse();
    let tail: Vec<(usize, char)> =
        rest.char_indices().take_while(|&(_, c)| c != '\n').take(2 * CONTEXT).collect();
    let carets = "^".repeat(tail.iter().filter(|(offset, _)| *offset < span.len()).count().max(1));
    let line: String = lead.iter().copied().chain(tail.iter().map(|&(_, c)| printable(c))).collect();
    format!("   | {}\n   | {}{carets}", line.trim_end(), " ".repeat(lead.len()))
}
