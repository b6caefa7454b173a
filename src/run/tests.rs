use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::*;
use crate::config::Document;
use crate::error::Result;
use crate::output::checkpoint::{self, Flaw};
use crate::output::{Claim, Folder, Record, Status};
use crate::testing::{config, gpu_with, seeded};

const CASE: &str = r#"{
  "grid": {"cells": [12, 8]},
  "model": {"type": "cahn-hilliard"},
  "initial": {"c": "0.5 + 0.1*noise()"},
  "time": {"end": 4, "dt": 0.25},
  "output": {"frames": false, "diagnostics": {"count": 5}, "checkpoint": {"every": 1}}
}"#;

/// Calls a function with the number of each step.
struct Watch<F>(F);

impl<F: FnMut(u64)> Progress for Watch<F> {
    fn begin(&mut self, _: &Config, _: &Simulation) {}

    fn step_taken(&mut self, simulation: &Simulation) {
        self.0(simulation.steps)
    }
}

fn run_in(path: &Path, hardware: &Hardware, watch: impl FnMut(u64) + 'static) -> Result<()> {
    let (document, stop) = (Document::parse("case", CASE)?, Stop::listen(None));
    let environment = Environment { hardware, stop: &stop, progress: Box::new(Watch(watch)) };
    start(&document, &document.config()?, Claim::new(path, false)?, environment)
}

fn resume(folder: &Folder, limit: Option<Duration>) -> Result<()> {
    let stop = Stop::listen(limit);
    let environment = Environment { hardware: &Hardware::Cpu, stop: &stop, progress: Box::new(Watch(drop)) };
    Resumption::find(folder, &[], false)?.map_or(Ok(()), |resumption| resumption.run(environment))
}

#[test]
fn a_lost_device_fails_the_run_and_spares_the_checkpoint() {
    let (place, unplugged) = (TempDir::new().unwrap(), Arc::new(AtomicBool::new(false)));
    let gpu = gpu_with(|adapter| adapter.unplugged = unplugged.clone());
    let second = place.path().join("checkpoint/000000000004.ckpt");
    let unplug = move |step| {
        while step == 6 && !second.exists() {
            std::thread::sleep(Duration::from_millis(1));
        }
        unplugged.store(step >= 6, Ordering::SeqCst);
    };
    let error = run_in(place.path(), &gpu, unplug).unwrap_err();
    let message = error.to_string();
    assert!(
        error.exit_status() == 1
            && message.contains("device was lost")
            && message.contains("t = 1 is intact"),
        "{message}"
    );
    let folder = Folder::open(place.path()).unwrap();
    assert_eq!(Record::read(&folder).unwrap().status, Status::Failed);
    resume(&folder, None).unwrap();
    assert_eq!(Record::read(&folder).unwrap().steps, 16);
}

#[test]
fn a_gpu_that_cannot_start_gives_way_to_the_next_device() {
    let [lost, without_shaders] = [true, false].map(|is_lost| {
        gpu_with(|adapter| {
            adapter.unplugged = Arc::new(AtomicBool::new(is_lost));
            adapter.limits.max_compute_workgroup_size_x = if is_lost { 256 } else { 1 };
        })
    });
    let chain = |first: &Hardware, next: Hardware| {
        let Hardware::Gpu(mut adapter) = first.clone() else { unreachable!() };
        adapter.fallback = Some(next);
        Hardware::Gpu(adapter)
    };
    let place = TempDir::new().unwrap();
    let path = place.path().join("run");
    assert_eq!(run_in(&path, &without_shaders, drop).unwrap_err().exit_status(), 1);
    assert!(!path.join("run.json").exists());
    run_in(&path, &chain(&without_shaders, chain(&lost, Hardware::Cpu)), drop).unwrap();
    let record = Record::read(&Folder::open(&path).unwrap()).unwrap();
    assert_eq!((record.device.as_str(), record.steps), ("cpu", 16));
}

#[test]
fn durations_need_a_unit() {
    let sound = [
        ("45s", 45),
        ("90M", 5400),
        ("7h 50m", 28200),
        ("1.5d", 129600),
        ("07:50:01", 28201),
        ("1-02:00:00", 93600),
    ];
    sound
        .iter()
        .for_each(|&(text, seconds)| assert_eq!(parse_duration(text), Ok(Duration::from_secs(seconds))));
    for text in
        ["", "8", "8:00", "0s", "-1h", "1h30", "h", "nanh", "1e999s", "8x", "99999999999999999999999d"]
    {
        assert!(parse_duration(text).is_err(), "{text}");
    }
}

#[test]
fn checkpoints_go_by_the_clock_or_by_a_schedule() {
    let read = |value: &str| {
        config(CASE, &[&format!("output.checkpoint={value}")]).resolved["output"]["checkpoint"].clone()
    };
    assert_eq!([read("true"), read("false")], [json!({"minutes": 10}), json!(false)]);
    for value in [r#"{"minutes": 1, "every": 2}"#, r#"{"minutes": 0}"#, "5"] {
        let mut document = Document::parse("case", CASE).unwrap();
        document.set(&format!("output.checkpoint={value}")).unwrap();
        assert!(document.config().unwrap_err().to_string().starts_with("output.checkpoint"));
    }
}

/// One from the middle of a run.
static CHECKPOINT: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let place = TempDir::new().unwrap();
    run_in(place.path(), &Hardware::Cpu, drop).unwrap();
    std::fs::read(&Folder::open(place.path()).unwrap().checkpoints()[1]).unwrap()
});

/// The pointer to every value in a document.
fn pointers(value: &Value, at: String) -> Vec<String> {
    let inner: Vec<(String, &Value)> = match value {
        Value::Object(map) => map.iter().map(|(key, value)| (key.clone(), value)).collect(),
        Value::Array(items) => {
            items.iter().enumerate().map(|(index, value)| (index.to_string(), value)).collect()
        }
        _ => Vec::new(),
    };
    inner
        .into_iter()
        .flat_map(|(key, value)| pointers(value, format!("{at}/{key}")))
        .chain([at.clone()])
        .collect()
}

fn odd_value() -> impl Strategy<Value = Value> {
    let odd = json!([null, 0, 1, -1, 1e300, -1e300, 1e-300, u64::MAX, "", "..", [], {}, true]);
    proptest::sample::select(odd.as_array().unwrap().clone())
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_damage_to_a_checkpoint_is_detected(place: Index, change in 1..=255u8, kind in 0..3) {
        let (mut bytes, place) = (CHECKPOINT.clone(), place.index(CHECKPOINT.len()));
        match kind {
            0 => bytes[place] ^= change,
            1 => bytes.truncate(place),
            _ => bytes.insert(place + 1, change),
        }
        let read = checkpoint::parse(&bytes[..], Path::new(""), |_, _, _| Ok(()));
        prop_assert!(matches!(read, Err(Flaw::Damage(_))));
        fuzzing::checkpoint(&bytes);
    }

    #[test]
    fn no_flag_panics(text in r#"[-0-9.:/=,dhms"\\\[\]()é ]{0,14}"#) {
        fuzzing::flags(text.as_bytes());
    }

    /// A checksum shows only that the bytes are those that were written, and run.json has none.
    #[test]
    fn no_value_in_a_header_or_a_record_panics(place: Index, value in odd_value(), is_in_record: bool) {
        let end = 16 + u32::from_le_bytes(CHECKPOINT[12..16].try_into().unwrap()) as usize;
        let header: Value = serde_json::from_slice(&CHECKPOINT[16..end]).unwrap();
        let mut documents = [header.clone(), header["record"].clone()];
        let damaged = &mut documents[usize::from(is_in_record)];
        let pointer = place.get(&pointers(damaged, String::new())).clone();
        *damaged.pointer_mut(&pointer).unwrap() = value;

        let (place, [header, record]) = (TempDir::new().unwrap(), documents.map(|document| document.to_string()));
        let bytes = [&CHECKPOINT[..12], &(header.len() as u32).to_le_bytes(), header.as_bytes(), &CHECKPOINT[end..]].concat();
        crate::output::write_whole(&place.path().join("checkpoint/000000000012.ckpt"), &fuzzing::with_header_checksum(&bytes)).unwrap();
        std::fs::write(place.path().join("run.json"), record).unwrap();
        let outcome = resume(&Folder::open(place.path()).unwrap(), Some(Duration::ZERO));
        prop_assert!(outcome.err().is_none_or(|error| !error.to_string().contains("thread stopped")));
    }
}
