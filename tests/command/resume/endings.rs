//! Kills, signals, and limits that the system sets.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use super::*;

const PROGRAM: &str = env!("CARGO_BIN_EXE_spinodal");

/// It is killed when it is dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

impl Running {
    #[allow(unsafe_code)]
    fn new(workspace: &Workspace, arguments: &[&str]) -> Self {
        let mut command = Command::new(PROGRAM);
        command.current_dir(workspace.0.path()).args(arguments).env("RUST_LOG", "error");
        // If the tests run under `nohup`, the program would inherit that, and ignore a hang-up.
        // SAFETY: `signal` is async-signal-safe, as a call between fork and exec must be.
        unsafe {
            command.pre_exec(|| {
                libc::signal(libc::SIGHUP, libc::SIG_DFL);
                Ok(())
            })
        };
        Self(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }

    fn start(workspace: &Workspace, device: &str, overrides: &[&str]) -> Self {
        Self::new(
            workspace,
            &with_overrides(&["run", "case.json", "--out", "out", "--force", "--device", device], overrides),
        )
    }

    /// Returns early if the process ends.
    fn wait_for(&mut self, path: &Path) {
        while !path.exists() && self.0.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_micros(200));
        }
    }

    fn signal(&self, name: &str) {
        Command::new("sh").args(["-c", &format!("kill -{name} {}", self.0.id())]).status().unwrap();
    }
}

/// A run that hangs at its sixth frame, because that one goes to a pipe that nobody reads.
fn stalled(workspace: &Workspace, device: &str, overrides: &[&str]) -> Running {
    fs::create_dir_all(workspace.path("out/frames")).unwrap();
    assert!(
        Command::new("mkfifo").arg(workspace.path("out/frames/000005.png.part")).status().unwrap().success()
    );
    let mut run = Running::start(workspace, device, overrides);
    run.wait_for(&workspace.path("out/frames/000004.png"));
    run
}

/// Wherever the kills land, the result must be the same.
#[test]
fn a_killed_run_ends_like_an_unbroken_one() {
    let retried = [
        "model.potential=c*log(c) + (1 - c)*log(1 - c) + 4*c*(1 - c)",
        "model.kappa=4",
        "time.stabiliser.gradient=4",
    ];
    let cases: [(&str, &[&str]); 9] = [
        ("cpu", &["time.dt=0.25", "output.fields.format=npy"]),
        ("cpu", &["time.dt=auto", "precision=f64", "grid.cells=[8, 6, 5]"]),
        ("cpu", &["time.dt=auto", "model.mobility=1 - c^2"]),
        ("cpu", &["time.scheme=ssav2"]),
        ("cpu", &["model.temperature=1e-4"]),
        ("cpu", &retried),
        ("gpu", &["time.scheme=ssav2"]),
        ("gpu", &["model.temperature=1e-4"]),
        ("gpu", &["time.dt=auto"]),
    ];
    for (device, overrides) in cases {
        let workspace = Workspace::with(CASE);
        drop(stalled(&workspace, device, overrides));
        assert_eq!(workspace.record()["status"], "running");
        for moment in ["out/frames/000007.png", "out/final"] {
            Running::new(&workspace, &["resume", "out"]).wait_for(&workspace.path(moment));
        }
        resume(&workspace, 0, &[]);
        assert_same(&results(&workspace.path("out")), &unbroken(device, overrides));
        assert!(overrides != retried || workspace.record()["rejected_steps"] != 0);
    }
}

#[test]
fn a_signal_writes_a_checkpoint_and_cuts_no_step() {
    for name in ["INT", "TERM", "HUP"] {
        let workspace = Workspace::with(CASE);
        let mut run = Running::start(&workspace, "cpu", &["time.end=1e7", "output.checkpoint=false"]);
        run.wait_for(&workspace.path("out/frames/000001.png"));
        run.signal(name);
        assert_eq!(run.0.wait().unwrap().code(), Some(130));
        let record = workspace.record();
        assert!(record["status"] == "interrupted" && record["checkpoint_time"] == record["time"]);
        let end = format!("time.end={}", record["time"].as_f64().unwrap() + 3.0);
        resume(&workspace, 0, &[&end]);
        assert_same(&results(&workspace.path("out")), &unbroken("cpu", &[&end]));
    }
}

#[test]
fn a_folder_has_one_user_and_a_later_signal_ends_it_at_once() {
    let workspace = Workspace::with(CASE);
    let mut run = stalled(&workspace, "cpu", &[]);
    for message in [resume(&workspace, 2, &[]), workspace.run(2, "cpu", &[])] {
        assert!(message.contains("another process is using"), "{message}");
    }
    while run.0.try_wait().unwrap().is_none() {
        run.signal("TERM");
        std::thread::sleep(Duration::from_millis(50));
    }
    assert_eq!(run.0.wait().unwrap().signal(), Some(15));
    resume(&workspace, 0, &[]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_ends_the_run_and_spares_the_checkpoint() {
    let expected = unbroken("cpu", &[]);
    for name in
        ["frames/000005.png", "fields/fields_000002.vti", "checkpoint/000000000039.ckpt", "final/c.npy"]
    {
        let workspace = Workspace::with(CASE);
        let draft = workspace.path(&format!("out/{name}.part"));
        fs::create_dir_all(draft.parent().unwrap())
            .and_then(|()| std::os::unix::fs::symlink("/dev/full", &draft))
            .unwrap();
        let message = workspace.run(1, "cpu", &[]);
        assert!([name, "No space left", "is intact"].iter().all(|part| message.contains(part)), "{message}");
        assert!(workspace.record()["status"] == "failed" && !draft.is_symlink());
        assert!(resume(&workspace, 0, &[]).contains("from the checkpoint"));
        assert_same(&results(&workspace.path("out")), &expected);
    }
}

/// Runs the command under a `ulimit`, expects it to fail, and returns what it said.
#[cfg(target_os = "linux")]
fn fail_under(limit: &str, workspace: &Workspace, arguments: &[&str]) -> String {
    let mut command = Command::new("sh");
    command.args(["-c", &format!(r#"ulimit {limit} && exec "$@""#), "sh", PROGRAM]).args(arguments);
    // Each thread's stack counts towards a limit on memory.
    command.env("LP_NUM_THREADS", "2").env("SPINODAL_THREADS", "2").current_dir(workspace.0.path());
    texts(1, command.output().unwrap()).1
}

#[cfg(target_os = "linux")]
#[test]
fn a_table_that_cannot_grow_keeps_only_whole_rows() {
    let (workspace, overrides) =
        (Workspace::with(CASE), ["output.frames=false", "output.diagnostics.every=0.01"]);
    let message = fail_under(
        "-f 40",
        &workspace,
        &with_overrides(&["run", "case.json", "--out", "out", "--device", "cpu"], &overrides),
    );
    assert!(message.contains("diagnostics.csv: File too large"), "{message}");
    assert!(fs::read(workspace.path("out/diagnostics.csv")).unwrap().ends_with(b"\n"));
    resume(&workspace, 0, &[]);
    assert_same(&results(&workspace.path("out")), &unbroken("cpu", &overrides));
}

#[cfg(target_os = "linux")]
#[test]
fn an_impossible_allocation_fails_before_an_old_run_is_replaced() {
    let workspace = Workspace::with(CASE);
    workspace.run(0, "cpu", &[]);
    let before = files(&workspace.path("out"));
    // A software adapter's memory is the process's own, so the limit holds for it too.
    let is_software = workspace.expect(0, &["devices"]).0.lines().next().unwrap().contains("software");
    for (device, limit) in
        [("cpu", "-d 300000"), ("gpu", "-d 700000")].into_iter().take(1 + usize::from(is_software))
    {
        let start = ["run", "case.json", "--out", "out", "--force", "--device", device];
        let message = fail_under(
            limit,
            &workspace,
            &with_overrides(&start, &["grid.cells=[8192, 8192]", "initial.c=0.4", "output.fields=false"]),
        );
        assert!(message.contains("out of memory") && message.contains("fewer cells"), "{message}");
    }
    assert_same(&files(&workspace.path("out")), &before);
}
