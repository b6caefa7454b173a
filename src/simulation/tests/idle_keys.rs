//! No key is silently ignored: a key that can do nothing in its config is refused, or gets a warning.

use serde_json::Value;

use super::*;

/// All that a short run shows of a config: its error, or else its warnings, its steps and its diagnostics.
fn outcome(text: &str, overrides: &[&str]) -> String {
    let mut document = Document::parse("test.json", text).unwrap();
    let mut run = || -> crate::error::Result<String> {
        overrides.iter().try_for_each(|assignment| document.set(assignment))?;
        let config = document.config()?;
        let mut trial = Trial::wrapping(Simulation::plan(&config, &Hardware::Cpu)?, config.analysis.clone());
        trial.simulation.start()?;
        let end = trial.simulation.problem.time.end;
        while trial.simulation.time < end {
            trial.simulation.advance_towards(end)?;
        }
        Ok(format!("{:?} {:?}", trial.measure(), trial.simulation.warnings))
    };
    run().unwrap_or_else(|error| error.to_string())
}

/// An override for each number and each switch under `path`, which gives it another value.
fn changes(path: &str, value: &Value) -> Vec<String> {
    match value {
        Value::Bool(is_on) => vec![format!("{path}={}", !is_on)],
        Value::Number(number) => vec![match number.as_u64() {
            Some(count) => format!("{path}={}", count + 1),
            None => format!("{path}={}", 0.5 * number.as_f64().unwrap()),
        }],
        Value::Array(entries) => (0..)
            .zip(entries)
            .flat_map(|(index, entry)| changes(&format!("{path}[{index}]"), entry))
            .collect(),
        Value::Object(keys) => {
            keys.iter().flat_map(|(key, entry)| changes(&format!("{path}.{key}"), entry)).collect()
        }
        Value::Null | Value::String(_) => Vec::new(),
    }
}

/// Keys that most presets leave out, with values that are not their defaults.
const FURTHER_KEYS: [&str; 9] = [
    "seed=7",
    "precision=f64",
    "model.temperature=1e-5",
    "time.tolerance=1e-5",
    "time.energy_offset=3",
    "time.solver_tolerance=0.3",
    "parameters.unused=1",
    "definitions.unused=x",
    r#"tables.unused={"points": [[0, 0], [1, 1]]}"#,
];

#[test]
fn each_key_of_a_preset_changes_the_result_or_the_messages() {
    let presets: [(&str, &[&str]); 4] = [
        ("sessile-drop", &["grid.cells=[48,24]", "time.end=5"]),
        ("rising-bubble-1", &["grid.cells=[16,32]", "time.end=0.05"]),
        ("battery-particle", &["grid.cells=[16,16]", "time.end=0.5"]),
        ("strained-precipitates", &["grid.cells=[32,32]", "time.end=2"]),
    ];
    for (name, small) in presets {
        let mut document = Document::parse("test.json", preset(name)).unwrap();
        small.iter().for_each(|assignment| document.set(assignment).unwrap());
        let sections =
            document.value().as_object().unwrap().iter().filter(|(section, _)| *section != "output");
        let own_keys = sections.flat_map(|(section, value)| changes(section, value));

        let unchanged = outcome(preset(name), small);
        assert!(unchanged.starts_with("Measurement"), "{name}: {unchanged}");
        let is_ignored = |change: &String| outcome(preset(name), &[small, &[change]].concat()) == unchanged;
        let ignored: Vec<String> =
            own_keys.chain(FURTHER_KEYS.map(String::from)).filter(is_ignored).collect();
        assert!(ignored.is_empty(), "{name}: {ignored:?}");
    }
}

#[test]
fn a_key_with_no_effect_is_named() {
    let typed_rate = r#"model={"type": "custom", "fields": {"c": {"rate": "lap(c)"}}}"#;
    let cases: [(&[&str], &str); 6] = [
        (&[typed_rate, "model.temperature=0.01"], "model.temperature"),
        (&[typed_rate, r#"walls={"top": {"energy": "c"}}"#], "walls.top.energy"),
        (&["mask=y > 4", r#"walls={"bottom": {"contact_angle": 45}}"#], "walls.bottom"),
        (&["initial.c=0.4 + 0.01*x", "seed=3"], "seed"),
        (&["time.dt=0.1", "time.tolerance=1e-4"], "time.tolerance"),
        (&[r#"parameters={"kapa": 2}"#], "parameters.kapa"),
    ];
    assert_eq!(warnings(BINARY, &[]), "");
    for (overrides, key) in cases {
        let warnings = warnings(BINARY, overrides);
        assert!(warnings.contains(key) && warnings.contains("no effect"), "{overrides:?}: {warnings}");
    }
}
