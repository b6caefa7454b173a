//! A GPU that is lost in the middle of a run, as after a reset of its driver.
//!
//! `run::tests` destroys a device through wgpu, which wgpu expects. A real loss shows as an error of the
//! driver during a wait, and wgpu answers that with a panic. So these tests put `lost_device.c` between the
//! program and Vulkan.

use std::process::Command;

use tempfile::TempDir;

use super::*;

const FLOW: [&str; 4] = [
    r#"flow={"density": 1, "viscosity": 1}"#,
    "grid.cells=[16, 12]",
    "time.end=4",
    r#"output={"frames": {"count": 3, "size": 24}, "diagnostics": {"count": 5}, "checkpoint": {"every": 1}}"#,
];

/// A folder with a `libvulkan.so.1` that can lose the device.
struct FaultyLoader(TempDir);

impl FaultyLoader {
    /// Builds it with the C compiler, which Rust needs for linking anyway.
    fn build() -> Self {
        let compile = |arguments: &[&str]| texts(0, Command::new("cc").args(arguments).output().unwrap()).0;
        let real_loader = compile(&["-print-file-name=libvulkan.so.1"]);
        assert!(real_loader.starts_with('/'), "no Vulkan loader: scripts/test installs one");

        let folder = TempDir::new().unwrap();
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/command/resume/lost_device.c");
        let definition = format!("-DREAL_LOADER=\"{}\"", real_loader.trim());
        let library = folder.path().join("libvulkan.so.1");
        compile(&["-shared", "-fPIC", &definition, source, "-ldl", "-o", library.to_str().unwrap()]);
        Self(folder)
    }

    /// Runs the case on the GPU, which is lost at the given wait. Returns what the run has logged.
    #[track_caller]
    fn run(&self, status: i32, workspace: &Workspace, overrides: &[&str], lost_at: Option<u64>) -> String {
        let mut command = assert_cmd::cargo::cargo_bin_cmd!("spinodal");
        command.current_dir(workspace.0.path()).env("LD_LIBRARY_PATH", self.0.path());
        command.envs(lost_at.map(|wait| ("LOSE_AT_WAIT", wait.to_string())));
        command.args(with_overrides(&["run", "case.json", "--out", "out", "--device", "gpu"], overrides));
        texts(status, command.output().unwrap()).1
    }
}

/// Loses the device at several moments of a run. Each run must fail in good order, and resume to the same
/// files as an unbroken one.
fn check_losses(overrides: &[&str]) {
    let loader = FaultyLoader::build();
    let unbroken = Workspace::with(CASE);
    let log = loader.run(0, &unbroken, overrides, None);
    let waits: u64 = log.rsplit("waits: ").next().unwrap().trim().parse().unwrap();
    let expected = results(&unbroken.path("out"));

    let mut resumed_from_checkpoints = 0;
    for percent in [15, 40, 65, 90] {
        let workspace = Workspace::with(CASE);
        let message = loader.run(1, &workspace, overrides, Some(waits * percent / 100));
        assert!(message.contains("the GPU device was lost") && !message.contains("panic"), "{message}");
        assert_eq!(workspace.record()["status"], "failed");

        let has_checkpoint = resume(&workspace, 0, &[]).contains("from the checkpoint");
        assert_eq!(message.contains("is intact"), has_checkpoint, "{message}");
        resumed_from_checkpoints += usize::from(has_checkpoint);
        assert_same(&results(&workspace.path("out")), &expected);
    }
    assert!(resumed_from_checkpoints > 0);
}

#[test]
fn a_run_whose_gpu_is_lost_ends_like_an_unbroken_one() {
    check_losses(&["time.dt=auto", "time.end=6"]);
}

#[test]
fn a_flow_whose_gpu_is_lost_ends_like_an_unbroken_one() {
    check_losses(&FLOW);
}
