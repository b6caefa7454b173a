//! Reads the `model` section of a config, and gives its schema.
//!
//! The section has a few keys that all models share, and beside them those of the model that its `type`
//! names. `REGISTRY` maps each `type` to the struct of its keys, which implements `Kind`.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::elasticity::{ElasticityKeys, with_stresses};
use super::{Model, REGISTRY};
use crate::error::Result;
use crate::keys::values::ModelContext;
use crate::keys::{Key, Named, NonNegative, Text};

/// The config keys of one type of model.
pub trait Kind: DeserializeOwned + JsonSchema {
    /// Reads and checks the keys, and builds the model's equations. Defaults enter the resolved config in the
    /// order in which their keys are read.
    fn model(self, context: &ModelContext) -> Result<Model>;
}

// The whole `model` section, for the type of model whose keys are `K`. A doc comment here would enter the
// schema.
#[derive(Deserialize, JsonSchema)]
struct Section<K> {
    #[serde(rename = "type")]
    /// The kind of model.
    #[schemars(extend("examples" = ["cahn-hilliard"]))]
    _name: Key<Text>,
    /// kT, the strength of thermal noise.
    #[schemars(extend("default" = 0))]
    temperature: Key<NonNegative>,
    /// Makes the matter an elastic solid.
    elasticity: Key<ElasticityKeys>,
    #[serde(flatten)]
    specific_keys: K,
}

/// One type of model. Function pointers stand in for its `Kind`, so that all types fit in one list.
pub struct RegistryEntry {
    /// The value of `model.type`.
    pub(super) name: &'static str,
    read: fn(&Key<ModelKeys>, &ModelContext) -> Result<Model>,
    /// The schema of the whole section, with the shared keys.
    section_schema: fn(&mut SchemaGenerator) -> Schema,
    /// The schema of the type's own keys, whose description is that of the model.
    specific_schema: fn(&mut SchemaGenerator) -> Schema,
}

/// The entry of `REGISTRY` for the model whose keys are `K`.
pub const fn register<K: Kind>(name: &'static str) -> RegistryEntry {
    RegistryEntry {
        name,
        read: read_section::<K>,
        section_schema: Section::<K>::json_schema,
        specific_schema: K::json_schema,
    }
}

fn read_section<K: Kind>(key: &Key<ModelKeys>, context: &ModelContext) -> Result<Model> {
    let Section { temperature, elasticity, specific_keys, .. } = key.cast::<Section<K>>().section()?;
    let mut scope = context.scope.clone();
    if elasticity.is_given() {
        scope = with_stresses(scope, context.domain);
    }
    let mut model = specific_keys.model(&ModelContext { scope: &scope, ..*context })?;
    if temperature.is_given() {
        model.temperature = temperature.number(context.constants)?;
    }
    if elasticity.is_given() {
        model.elasticity = Some(elasticity.section()?.read(&model, context)?);
    }
    Ok(model)
}

/// The names of the keys that any type of model accepts, in alphabetical order.
fn keys_of_all_models() -> Vec<String> {
    let mut names = Vec::new();
    for entry in REGISTRY {
        let schema = (entry.section_schema)(&mut SchemaGenerator::default()).to_value();
        if let Some(properties) = schema["properties"].as_object() {
            names.extend(properties.keys().cloned());
        }
    }
    names.sort();
    names.dedup();
    names
}

/// Stands for the keys of the `model` section, which are not known until its `type` has been read.
pub struct ModelKeys;

impl Key<ModelKeys> {
    /// Reads the section as the type of model that it names.
    pub fn model(&self, context: &ModelContext) -> Result<Model> {
        let type_key: Key<Text> = self.member_before_opening("type")?;
        if !type_key.is_given() {
            // Refuse unknown keys first, so that a misspelt `type` is reported as misspelt and not as
            // missing.
            self.cast::<Named<()>>().by_name(&keys_of_all_models())?;
        }
        let names: Vec<&str> = REGISTRY.iter().map(|entry| entry.name).collect();
        let index = type_key.with_example(json!(names[0])).one_of(&names)?;
        (REGISTRY[index].read)(self, context)
    }
}

impl JsonSchema for ModelKeys {
    fn schema_name() -> Cow<'static, str> {
        "Model".into()
    }

    /// One alternative for each type of model, in which `type` is fixed to that model's name.
    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut alternatives: Vec<Value> = Vec::new();
        for entry in REGISTRY {
            let mut section = (entry.section_schema)(generator).to_value();
            let specific = (entry.specific_schema)(generator).to_value();
            section["properties"]["type"] = json!({"description": specific["description"], "const": entry.name, "examples": [entry.name]});
            alternatives.push(section);
        }
        json_schema!({"type": "object", "required": ["type"], "anyOf": alternatives})
    }
}
