//! The JSON Schema of a config, for editors. Configs are not checked by it: tests keep it in step with
//! the readers.

#[cfg(test)]
mod tests;

use serde_json::Value;

const ROOT: &str = include_str!("config.json");
/// Each holds definitions that any of the files may refer to.
const DEFINITIONS: [&str; 6] = [
    include_str!("values.json"),
    include_str!("model.json"),
    include_str!("walls.json"),
    include_str!("flow.json"),
    include_str!("output.json"),
    include_str!("view.json"),
];

pub fn schema() -> Value {
    const SOUND: &str = "the schema's files are JSON objects";
    let mut root: Value = serde_json::from_str(ROOT).expect(SOUND);
    let definitions = |text| serde_json::from_str::<serde_json::Map<String, Value>>(text).expect(SOUND);
    root["$defs"] = DEFINITIONS.into_iter().flat_map(definitions).collect();
    root
}
