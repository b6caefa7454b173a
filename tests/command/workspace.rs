//! The `spinodal` command, run as users run it.

use std::fs;
use std::path::PathBuf;
use std::process::Output;

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::Value;
use tempfile::TempDir;

pub const DEVICES: [&str; 2] = ["cpu", "gpu"];
pub const SMALL: &str = r#"{
  "grid": {"cells": [24, 16], "origin": [-4, 0]},
  "model": {"type": "cahn-hilliard"},
  "initial": {"c": "0.5 + 0.01*x + 0.002*y"},
  "time": {"end": 1},
  "output": {"frames": {"count": 3}}
}"#;

/// An empty folder with `case.json` in it.
pub struct Workspace(pub TempDir);

impl Workspace {
    pub fn with(config: &str) -> Self {
        let workspace = Self(TempDir::new().unwrap());
        fs::write(workspace.path("case.json"), config).unwrap();
        workspace
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Returns standard output and standard error.
    #[track_caller]
    pub fn expect(&self, status: i32, arguments: &[&str]) -> (String, String) {
        let mut command = cargo_bin_cmd!("spinodal");
        // Here workgroups run side by side, as they do for users, so that a race between them can show.
        command.env_remove("LP_NUM_THREADS");
        texts(status, command.current_dir(self.0.path()).args(arguments).output().unwrap())
    }

    #[track_caller]
    pub fn run(&self, status: i32, device: &str, overrides: &[&str]) -> String {
        let mut arguments = vec!["run", "case.json", "--out", "out", "--force", "--device", device];
        arguments.extend(overrides.iter().flat_map(|assignment| ["--set", assignment]));
        self.expect(status, &arguments).1
    }

    pub fn record(&self) -> Value {
        serde_json::from_slice(&fs::read(self.path("out/run.json")).unwrap()).unwrap()
    }

    pub fn column(&self, name: &str) -> Vec<f64> {
        let mut table = csv::Reader::from_path(self.path("out/diagnostics.csv")).unwrap();
        let index = table.headers().unwrap().iter().position(|header| header == name).unwrap();
        table.records().map(|row| row.unwrap()[index].parse().unwrap()).collect()
    }

    pub fn array<T: npyz::Deserialize>(&self, name: &str) -> (Vec<u64>, Vec<T>) {
        let file = npyz::NpyFile::new(fs::File::open(self.path(name)).unwrap()).unwrap();
        (file.shape().to_vec(), file.into_vec().unwrap())
    }

    pub fn names_in(&self, folder: &str) -> Vec<String> {
        let mut names: Vec<String> = fs::read_dir(self.path(folder))
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }
}

#[track_caller]
pub fn texts(status: i32, output: Output) -> (String, String) {
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{err}");
    (out, err)
}
