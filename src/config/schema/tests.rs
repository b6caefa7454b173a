//! A reader lists what it allows when it meets a word that is like none of them. That list is compared
//! with the schema's, at every path and for every preset.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::schema;
use crate::config::document::paths::child_path;
use crate::config::walls::SIDES;
use crate::config::{Document, PRESETS};
use crate::error::Error;

const STRANGER: &str = "????????????????????????";

type Words = BTreeSet<String>;

struct Comparison<'a> {
    schema: &'a Value,
    document: Document,
    resolved: Value,
    /// By path, the choices of the readers and of the schema. Some depend on the config, so they add up.
    choices: &'a mut BTreeMap<String, [Words; 2]>,
}

impl<'a> Comparison<'a> {
    /// A node and all that it refers to, less the branches for other models.
    fn parts(&self, node: &'a Value) -> Vec<&'a Value> {
        let target = node["$ref"].as_str().map(|name| self.schema.pointer(&name[1..]).expect(name));
        let branches = ["allOf", "anyOf"].into_iter().filter_map(|key| node[key].as_array()).flatten();
        let applies = |branch: &&Value| {
            let types = branch["properties"]["type"]["enum"].as_array();
            types.is_none_or(|types| types.contains(&self.resolved["model"]["type"]))
        };
        let others = target.into_iter().chain(branches.filter(applies));
        std::iter::once(node).chain(others.flat_map(|other| self.parts(other))).collect()
    }

    /// What the reader offers instead, if it refuses the assignment for this cause.
    fn offered(&self, assignment: &str, cause: &str) -> Words {
        let mut document = self.document.clone();
        document.set(assignment).unwrap();
        match document.config() {
            Err(Error::Input(fault)) if fault.cause.starts_with(cause) => {
                fault.remedy.strip_prefix("use one of: ").unwrap().split(", ").map(str::to_owned).collect()
            }
            _ => Words::new(),
        }
    }

    /// Sections that a preset lacks may be refused as a whole, and so may sides that its grid lacks. Other
    /// presets have them.
    fn reaches(&self, path: &str, keys: &BTreeMap<String, Vec<&Value>>) -> bool {
        let is_given =
            self.resolved.pointer(&format!("/{}", path.replace('.', "/"))).is_some_and(Value::is_object);
        is_given
            || keys.is_empty()
            || !(path.starts_with("flow") || path.starts_with("walls") || path == "mask")
    }

    fn compare(&mut self, path: &str, nodes: Vec<&'a Value>) {
        let parts: Vec<&Value> = nodes.into_iter().flat_map(|node| self.parts(node)).collect();
        let listed =
            parts.iter().filter_map(|part| part["enum"].as_array()).flatten().filter_map(Value::as_str);
        let listed: Words = listed.map(str::to_owned).collect();
        if !listed.is_empty() {
            let offered = self.offered(&format!("{path}={STRANGER}"), "unknown");
            let any_side = SIDES.iter().fold(path.to_owned(), |path, side| path.replace(side, "left"));
            let [of_readers, of_schema] = self.choices.entry(any_side).or_default();
            of_readers.extend(offered);
            of_schema.extend(listed);
        }
        // Its keys are the names of fields.
        if path.ends_with(".value") {
            return;
        }
        if let Some(any) = parts.iter().map(|part| &part["additionalProperties"]).find(|any| any.is_object())
        {
            let present =
                self.resolved.pointer(&format!("/{}", path.replace('.', "/"))).and_then(Value::as_object);
            let name = present.and_then(|map| map.keys().next()).map_or("own", String::as_str);
            return self.compare(&child_path(path, name), vec![any]);
        }
        let mut keys: BTreeMap<String, Vec<&Value>> = BTreeMap::new();
        for (key, node) in parts.iter().filter_map(|part| part["properties"].as_object()).flatten() {
            keys.entry(key.clone()).or_default().push(node);
        }
        if !self.reaches(path, &keys) {
            return;
        }
        let axes = self.resolved["grid"]["cells"].as_array().unwrap().len();
        keys.retain(|key, _| {
            !SIDES[2 * axes..].contains(&key.as_str()) || !["walls", "flow.sides"].contains(&path)
        });
        let allowed = self.offered(&format!("{}=0", child_path(path, STRANGER)), "unknown key");
        assert_eq!(allowed, keys.keys().cloned().collect(), "the keys of `{path}` in {}", self.document.name);
        for (key, nodes) in keys {
            assert!(
                nodes.iter().any(|node| node["description"].is_string()),
                "{path}.{key} has no description"
            );
            self.compare(&child_path(path, &key), nodes);
        }
    }
}

#[test]
fn the_schema_has_the_keys_and_choices_of_the_readers() {
    let (schema, mut choices) = (schema(), BTreeMap::new());
    let line = r#"{"grid": {"cells": [8]}, "model": {"type": "allen-cahn"}, "initial": {"c": 0}, "time": {"end": 1}}"#;
    for (name, text) in PRESETS.iter().map(|preset| (preset.name, preset.text)).chain([("line", line)]) {
        let document = Document::parse(name, text).unwrap();
        let resolved = document.config().unwrap().resolved;
        Comparison { schema: &schema, document, resolved, choices: &mut choices }.compare("", vec![&schema]);
    }
    for (path, [mut of_readers, mut of_schema]) in choices {
        // The reader of colour maps does not count it among them.
        _ = (of_readers.remove("auto"), of_schema.remove("auto"));
        assert_eq!(of_readers, of_schema, "the choices of `{path}`");
    }
}
