//! Runs that meet a faulty device, and checkpoints and records that are damaged.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::fuzzing::HEADER_LENGTH_BYTES;
use super::*;
use crate::config::Document;
use crate::error::Result;
use crate::output::checkpoint::{self, ReadError};
use crate::output::{FolderClaim, Record, RunFolder, Status, write_atomically};
use crate::testing::{config, gpu_with, proptest_config};

/// Sixteen steps, with a checkpoint after every fourth.
const CASE: &str = r#"{
  "grid": {"cells": [12, 8]},
  "model": {"type": "cahn-hilliard"},
  "initial": {"c": "0.5 + 0.1*noise()"},
  "time": {"end": 4, "dt": 0.25},
  "output": {"frames": false, "diagnostics": {"count": 5}, "checkpoint": {"every": 1}}
}"#;

/// Calls a function with the number of each step.
struct OnStep<F>(F);

impl<F: FnMut(u64)> Progress for OnStep<F> {
    fn begin(&mut self, _: &Config, _: &Simulation) {}

    fn step_taken(&mut self, simulation: &Simulation) {
        self.0(simulation.steps)
    }
}

fn run_case(path: &Path, hardware: &Hardware, on_step: impl FnMut(u64) + 'static) -> Result<()> {
    run_text(CASE, path, hardware, on_step)
}

fn run_text(text: &str, path: &Path, hardware: &Hardware, on_step: impl FnMut(u64) + 'static) -> Result<()> {
    let document = Document::parse("case", text)?;
    let stop = StopConditions::listen(None);
    let environment = Environment { hardware, stop: &stop, progress: Box::new(OnStep(on_step)) };
    let force = false;
    start(&document, &document.config()?, FolderClaim::new(path, force)?, environment)
}

fn resume_on_cpu(folder: &RunFolder, wall_limit: Option<Duration>) -> Result<()> {
    let stop = StopConditions::listen(wall_limit);
    let environment = Environment { hardware: &Hardware::Cpu, stop: &stop, progress: Box::new(OnStep(drop)) };
    match Resumption::find(folder, &[], ResumeFrom::LatestCheckpoint)? {
        Some(resumption) => resumption.run(environment),
        None => Ok(()),
    }
}

#[test]
fn a_lost_device_fails_the_run_and_spares_the_checkpoint() {
    let directory = TempDir::new().unwrap();
    let is_unplugged = Arc::new(AtomicBool::new(false));
    let gpu = gpu_with(|adapter| adapter.unplugged = is_unplugged.clone());
    let checkpoint_at_step_4 = directory.path().join("checkpoint/000000000004.ckpt");
    let unplug_at_step_6 = move |step| {
        // The output thread needs the device until it has written the checkpoint.
        while step == 6 && !checkpoint_at_step_4.exists() {
            std::thread::sleep(Duration::from_millis(1));
        }
        is_unplugged.store(step >= 6, Ordering::SeqCst);
    };

    let error = run_case(directory.path(), &gpu, unplug_at_step_6).unwrap_err();
    let message = error.to_string();
    assert_eq!(error.exit_status(), 1, "{message}");
    assert!(message.contains("device was lost") && message.contains("t = 1 is intact"), "{message}");

    let folder = RunFolder::open(directory.path()).unwrap();
    assert_eq!(Record::read(&folder).unwrap().status, Status::Failed);
    resume_on_cpu(&folder, None).unwrap();
    assert_eq!(Record::read(&folder).unwrap().steps, 16);
}

/// A named pipe stands in for a disk that takes nothing, until the test reads from it.
#[cfg(unix)]
#[test]
fn steps_and_rows_go_on_while_a_checkpoint_waits_for_the_disk() {
    let directory = TempDir::new().unwrap();
    let pipe = directory.path().join("checkpoint/000000000004.ckpt.part");
    let table = directory.path().join("diagnostics.csv");
    let hold_up_the_checkpoint = move |step| match step {
        1 => {
            std::fs::create_dir_all(pipe.parent().unwrap()).unwrap();
            assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        }
        7 => {
            // If the rows waited for the checkpoint, this would never end.
            while !std::fs::read_to_string(&table).is_ok_and(|rows| rows.contains("\n6,")) {
                std::thread::sleep(Duration::from_millis(1));
            }
            let bytes = std::fs::read(&pipe).unwrap();
            let header = checkpoint::parse(&bytes[..], &pipe, |_, _, _| Ok(())).unwrap();
            assert_eq!(header.clock.steps, 4);
        }
        _ => {}
    };
    let with_a_row_for_each_step = CASE.replace(r#""count": 5"#, r#""count": 17"#);
    run_text(&with_a_row_for_each_step, directory.path(), &Hardware::Cpu, hold_up_the_checkpoint).unwrap();
}

#[test]
fn a_gpu_that_cannot_start_gives_way_to_the_next_device() {
    let lost = gpu_with(|adapter| {
        adapter.unplugged = Arc::new(AtomicBool::new(true));
        adapter.limits.max_compute_workgroup_size_x = 256;
    });
    // No shader compiles with so small a workgroup.
    let without_shaders = gpu_with(|adapter| {
        adapter.unplugged = Arc::new(AtomicBool::new(false));
        adapter.limits.max_compute_workgroup_size_x = 1;
    });
    let with_fallback = |first: &Hardware, next: Hardware| {
        let Hardware::Gpu(mut adapter) = first.clone() else { unreachable!() };
        adapter.fallback = Some(next);
        Hardware::Gpu(adapter)
    };
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("run");

    assert_eq!(run_case(&path, &without_shaders, drop).unwrap_err().exit_status(), 1);
    assert!(!path.join("run.json").exists());

    run_case(&path, &with_fallback(&without_shaders, with_fallback(&lost, Hardware::Cpu)), drop).unwrap();
    let record = Record::read(&RunFolder::open(&path).unwrap()).unwrap();
    assert_eq!(record.device, "cpu");
    assert_eq!(record.steps, 16);
}

#[test]
fn durations_need_a_unit() {
    let valid = [
        ("45s", 45),
        ("90M", 5400),
        ("7h 50m", 28200),
        ("1.5d", 129600),
        ("07:50:01", 28201),
        ("1-02:00:00", 93600),
    ];
    for (text, seconds) in valid {
        assert_eq!(parse_duration(text), Ok(Duration::from_secs(seconds)));
    }

    let invalid =
        ["", "8", "8:00", "0s", "-1h", "1h30", "h", "nanh", "1e999s", "8x", "99999999999999999999999d"];
    for text in invalid {
        assert!(parse_duration(text).is_err(), "{text}");
    }
}

#[test]
fn checkpoints_go_by_the_clock_or_by_a_schedule() {
    let resolved = |value: &str| {
        config(CASE, &[&format!("output.checkpoint={value}")]).resolved["output"]["checkpoint"].clone()
    };
    assert_eq!(resolved("true"), json!({"minutes": 10}));
    assert_eq!(resolved("false"), json!(false));

    for value in [r#"{"minutes": 1, "every": 2}"#, r#"{"minutes": 0}"#, "5"] {
        let mut document = Document::parse("case", CASE).unwrap();
        document.set(&format!("output.checkpoint={value}")).unwrap();
        assert!(document.config().unwrap_err().to_string().starts_with("output.checkpoint"));
    }
}

/// The bytes of the last checkpoint but one of `CASE`, from which a run still has steps to take.
static CHECKPOINT: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let directory = TempDir::new().unwrap();
    run_case(directory.path(), &Hardware::Cpu, drop).unwrap();
    std::fs::read(&RunFolder::open(directory.path()).unwrap().checkpoints()[1]).unwrap()
});

fn checkpoint_header() -> Value {
    serde_json::from_slice(&CHECKPOINT[HEADER_LENGTH_BYTES.end..fuzzing::header_end(&CHECKPOINT)]).unwrap()
}

/// `CHECKPOINT` with another header, and the right checksum for that header.
fn checkpoint_with_header(header: &Value) -> Vec<u8> {
    let json = header.to_string();
    let before = &CHECKPOINT[..HEADER_LENGTH_BYTES.start];
    let after = &CHECKPOINT[fuzzing::header_end(&CHECKPOINT)..];
    let bytes = [before, &(json.len() as u32).to_le_bytes(), json.as_bytes(), after].concat();
    fuzzing::with_header_checksum(&bytes)
}

/// The JSON pointer of every value inside `value`, and then `prefix`, which is its own.
fn json_pointers(value: &Value, prefix: String) -> Vec<String> {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(map) => map.iter().map(|(key, child)| (key.clone(), child)).collect(),
        Value::Array(items) => {
            items.iter().enumerate().map(|(index, child)| (index.to_string(), child)).collect()
        }
        _ => Vec::new(),
    };
    let mut pointers = Vec::new();
    for (key, child) in children {
        pointers.extend(json_pointers(child, format!("{prefix}/{key}")));
    }
    pointers.push(prefix);
    pointers
}

/// Extreme values of every JSON type.
fn odd_value() -> impl Strategy<Value = Value> {
    let odd = json!([null, 0, 1, -1, 1e300, -1e300, 1e-300, u64::MAX, "", "..", [], {}, true]);
    proptest::sample::select(odd.as_array().unwrap().clone())
}

proptest! {
    #![proptest_config(proptest_config(400))]

    #[test]
    fn any_damage_to_a_checkpoint_is_detected(position: Index, byte in 1..=255u8, kind_of_damage in 0..3) {
        let mut bytes = CHECKPOINT.clone();
        let position = position.index(bytes.len());
        match kind_of_damage {
            0 => bytes[position] ^= byte,
            1 => bytes.truncate(position),
            _ => bytes.insert(position + 1, byte),
        }
        let outcome = checkpoint::parse(&bytes[..], Path::new(""), |_, _, _| Ok(()));
        prop_assert!(matches!(outcome, Err(ReadError::Damaged(_))));
        fuzzing::checkpoint(&bytes);
    }

    #[test]
    fn no_flag_panics(text in r#"[-0-9.:/=,dhms"\\\[\]()é ]{0,14}"#) {
        fuzzing::flags(text.as_bytes());
    }

    /// A checksum shows only that the bytes are those that were written, and run.json has no checksum. So
    /// resuming must cope with any value in either.
    #[test]
    fn no_value_in_a_header_or_a_record_panics(position: Index, value in odd_value(), is_in_record: bool) {
        let mut header = checkpoint_header();
        let mut record = header["record"].clone();
        let damaged = if is_in_record { &mut record } else { &mut header };
        let pointer = position.get(&json_pointers(damaged, String::new())).clone();
        *damaged.pointer_mut(&pointer).unwrap() = value;

        let directory = TempDir::new().unwrap();
        let checkpoint_path = directory.path().join("checkpoint/000000000012.ckpt");
        write_atomically(&checkpoint_path, &checkpoint_with_header(&header)).unwrap();
        std::fs::write(directory.path().join("run.json"), record.to_string()).unwrap();

        // A panic on the output thread would come back as this error.
        let outcome = resume_on_cpu(&RunFolder::open(directory.path()).unwrap(), Some(Duration::ZERO));
        prop_assert!(outcome.err().is_none_or(|error| !error.to_string().contains("thread stopped")));
    }
}
