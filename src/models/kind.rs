//! The `model` section: the keys that every model has, around those of its type.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::elasticity::ElasticityKeys;
use super::{Model, REGISTRY};
use crate::error::Result;
use crate::keys::values::Surroundings;
use crate::keys::{Key, Named, NonNegative, Text};

/// The keys of one type of model.
pub trait Kind: DeserializeOwned + JsonSchema {
    fn model(self, around: &Surroundings) -> Result<Model>;
}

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
    own: K,
}

pub struct Registered {
    pub(super) name: &'static str,
    read: fn(&Key<ModelKeys>, &Surroundings) -> Result<Model>,
    schema: fn(&mut SchemaGenerator) -> [Schema; 2],
}

pub const fn register<K: Kind>(name: &'static str) -> Registered {
    Registered {
        name,
        read: read::<K>,
        schema: |generator| [Section::<K>::json_schema(generator), K::json_schema(generator)],
    }
}

fn read<K: Kind>(key: &Key<ModelKeys>, around: &Surroundings) -> Result<Model> {
    let Section { temperature, elasticity, own, .. } = key.cast::<Section<K>>().section()?;
    let model = own.model(around)?;
    Ok(Model {
        temperature: temperature.given().map_or(Ok(0.0), |key| key.number(around.constants))?,
        elasticity: elasticity.given().map(|key| key.section()?.read(&model, around)).transpose()?,
        ..model
    })
}

/// Stands for the keys of whichever type is named.
pub struct ModelKeys;

impl Key<ModelKeys> {
    pub fn model(&self, around: &Surroundings) -> Result<Model> {
        let name: Key<Text> = self.early("type")?;
        if !name.is_given() {
            // A misspelt `type` is better shown as that than as missing.
            let schemas = REGISTRY
                .iter()
                .map(|kind| (kind.schema)(&mut SchemaGenerator::default())[0].clone().to_value());
            let mut all: Vec<String> = schemas
                .flat_map(|schema| {
                    Vec::from_iter(
                        schema["properties"].as_object().into_iter().flatten().map(|(key, _)| key.clone()),
                    )
                })
                .collect();
            all.sort();
            all.dedup();
            self.cast::<Named<()>>().by_name(&all)?;
        }
        let index = name
            .like(json!(REGISTRY[0].name))
            .one_of(&Vec::from_iter(REGISTRY.iter().map(|kind| kind.name)))?;
        (REGISTRY[index].read)(self, around)
    }
}

impl JsonSchema for ModelKeys {
    fn schema_name() -> Cow<'static, str> {
        "Model".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let of_kind = |kind: &Registered| {
            let [mut section, own] = (kind.schema)(generator).map(Schema::to_value);
            section["properties"]["type"] =
                json!({"description": own["description"], "const": kind.name, "examples": [kind.name]});
            section
        };
        json_schema!({"type": "object", "required": ["type"], "anyOf": Vec::from_iter(REGISTRY.iter().map(of_kind))})
    }
}
