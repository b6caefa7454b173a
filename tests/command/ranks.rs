//! Runs under mpirun, of Open MPI or of MPICH. The variable `MPIRUN` names another launcher than `mpirun`.

use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, io};

use crate::resume::{assert_same, results};
use crate::workspace::*;

const CASE: &str = r#"{
  "grid": {"cells": [37, 22, 15], "boundary": ["periodic", "no-flux", "periodic"]},
  "model": {"type": "cahn-hilliard", "temperature": 1e-5},
  "initial": {"c": "0.5 + 0.1*noise()"},
  "time": {"end": 6, "dt": 0.25},
  "precision": "f64",
  "output": {
    "diagnostics": {"every": 1},
    "frames": {"every": 3, "size": 48, "views": {"whole": {"type": "surface"}, "cut": {"type": "slice", "axis": "x"}}},
    "fields": {"every": 3},
    "structure_factor": {"every": 3},
    "checkpoint": {"every": 2}
  }
}"#;
const SPINODAL: &str = env!("CARGO_BIN_EXE_spinodal");
/// Ways for Open MPI to carry messages. MPICH makes its own choice.
const SHARED_MEMORY: &str = "self,vader";
const LOOPBACK: &str = "self,tcp";
const RUN: [&str; 7] = ["run", "case.json", "--out", "out", "--force", "--device", "cpu"];

/// A launcher that gives up on ranks that hang. Its settings are variables, which other launchers ignore.
fn mpirun(workspace: &Workspace, transport: &str) -> Command {
    let mut command = Command::new(env::var_os("MPIRUN").unwrap_or("mpirun".into()));
    command.envs([
        ("MPIEXEC_TIMEOUT", "120"),
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
        ("OMPI_MCA_orte_execute_quiet", "1"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", transport),
        ("OMPI_MCA_btl_tcp_if_include", "lo"),
        ("OMPI_MCA_oob_tcp_if_include", "lo"),
    ]);
    command.current_dir(workspace.path("")).stdin(Stdio::null());
    command
}

/// Returns standard output and standard error.
#[track_caller]
fn on_ranks(workspace: &Workspace, status: i32, count: usize, arguments: &[&str]) -> (String, String) {
    let mut command = mpirun(workspace, if count == 3 { LOOPBACK } else { SHARED_MEMORY });
    texts(status, command.args(["-n", &count.to_string(), SPINODAL]).args(arguments).output().unwrap())
}

fn last_field(workspace: &Workspace) -> Vec<f64> {
    workspace.array("out/final/c.npy").1
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-10));
}

#[test]
fn any_number_of_ranks_writes_the_folder_of_one() {
    let workspace = Workspace::with(CASE);
    workspace.expect(0, &RUN);
    let pictures = || {
        ["frames", "frames-cut"].map(|view| {
            image::open(workspace.path(&format!("out/{view}/000002.png"))).unwrap().into_rgb8().into_raw()
        })
    };
    let (field, files, drawn) =
        (last_field(&workspace), results(&workspace.path("out")), pictures().concat());
    let lengths = workspace.column("domain_length");
    for count in [2, 3, 4] {
        let (printed, log) = on_ranks(&workspace, 0, count, &RUN);
        assert!(printed == "out\n" && log.matches("reached t = 6").count() == 1, "{printed}{log}");
        assert_eq!(workspace.record()["ranks"], count);
        assert!(results(&workspace.path("out")).keys().eq(files.keys()));
        assert_close(&last_field(&workspace), &field);
        assert_close(&workspace.column("domain_length"), &lengths);
        let differing = pictures().concat().iter().zip(&drawn).filter(|(a, b)| a.abs_diff(**b) > 2).count();
        assert!(differing < drawn.len() / 500, "{differing}");
    }
}

#[test]
fn a_checkpoint_resumes_on_any_number_and_on_the_same_to_the_bit() {
    for solver in ["grid.solver=auto", "grid.solver=multigrid"] {
        let (workspace, keys) =
            (Workspace::with(CASE), ["--set", solver, "--set", "output.structure_factor=false"]);
        let once = ["--wall-limit", "0.000001s"];
        on_ranks(&workspace, 0, 2, &[&RUN[..], &keys].concat());
        let (field, files) = (last_field(&workspace), results(&workspace.path("out")));
        on_ranks(&workspace, 130, 2, &[&RUN[..], &keys, &once].concat());
        on_ranks(&workspace, 0, 2, &["resume", "out"]);
        assert_same(&results(&workspace.path("out")), &files);

        on_ranks(&workspace, 130, 4, &[&RUN[..], &keys, &once].concat());
        workspace.expect(130, &[&["resume", "out"][..], &once].concat());
        on_ranks(&workspace, 0, 3, &["resume", "out"]);
        assert_close(&last_field(&workspace), &field);
    }
}

/// Two ranks have thick slabs and keep the state in the cells, where one process keeps it in the modes.
#[test]
fn a_run_keeps_the_solver_that_it_started_with() {
    let workspace = Workspace::with(CASE);
    let keys =
        ["grid.cells=[10,6,64]", "model.temperature=0", "model.mobility=0.2 + c^2", "time.scheme=multistep"];
    let run = [&RUN[..], &keys.map(|key| ["--set", key]).concat()].concat();
    let stopped_run = [&run[..], &["--wall-limit", "0.000001s"]].concat();
    workspace.expect(0, &run);
    let field = last_field(&workspace);

    on_ranks(&workspace, 130, 2, &stopped_run);
    workspace.expect(0, &["resume", "out"]);
    assert_close(&last_field(&workspace), &field);

    workspace.expect(130, &stopped_run);
    on_ranks(&workspace, 0, 2, &["resume", "out"]);
    assert_close(&last_field(&workspace), &field);
}

#[test]
fn a_fault_on_any_rank_ends_all_with_one_message() {
    let workspace = Workspace::with(CASE);
    // MPICH warns on standard output of any message that a rank has left behind.
    let is_said_once = |(printed, log): (String, String), words: &str| {
        assert!(
            printed.is_empty() && log.matches("error:").count() == 1 && log.contains(words),
            "{printed}{log}"
        );
    };
    let with = |keys: &[&'static str]| [&RUN[..], keys].concat();
    is_said_once(on_ranks(&workspace, 2, 2, &with(&["--set", "model.kapa=1"])), "did you mean `kappa`");
    is_said_once(on_ranks(&workspace, 2, 4, &with(&["--set", "grid.cells=[8,8,3]"])), "start at most 3");

    let unstable = with(&["--set", "model.potential=-c^4", "--set", "time.end=100"]);
    is_said_once(on_ranks(&workspace, 1, 2, &unstable), "not finite");
    assert!(workspace.array::<f64>("out/failed/c.npy").1.iter().all(|value| value.is_finite()));

    // Only the root looks at the folder, and only the root writes.
    is_said_once(on_ranks(&workspace, 2, 2, &RUN[..4]), "is not empty");
    fs::remove_dir_all(workspace.path("out")).and_then(|()| fs::create_dir(workspace.path("out"))).unwrap();
    fs::write(workspace.path("out/fields"), "in the way").unwrap();
    is_said_once(on_ranks(&workspace, 1, 3, &RUN), "cannot write");
    assert_eq!(workspace.record()["status"], "failed");

    let mut mixed = mpirun(&workspace, SHARED_MEMORY);
    mixed
        .args(["-n", "1", SPINODAL])
        .args(RUN)
        .args([":", "-n", "1", SPINODAL])
        .args(&RUN[..6])
        .arg("absent");
    is_said_once(texts(2, mixed.output().unwrap()), "on rank 1: --device");
}

/// The ranks are copies of this test, which run the command as a library. Some of them have a log that panics
/// at its first line, which comes before their first message to another rank.
#[test]
fn a_panic_on_any_rank_ends_all_with_one_message() {
    const NAME: &str = "ranks::a_panic_on_any_rank_ends_all_with_one_message";
    const PANICKING_RANKS: &str = "PANICKING_RANKS";

    if let Ok(panicking_ranks) = env::var(PANICKING_RANKS) {
        let rank = env::var("OMPI_COMM_WORLD_RANK").or_else(|_| env::var("PMI_RANK")).unwrap();
        if panicking_ranks.contains(&rank) {
            tracing_subscriber::fmt().with_writer(|| -> io::Sink { panic!("the log is broken") }).init();
        }
        let status = spinodal::run_command([&["spinodal"][..], &RUN].concat());
        std::process::exit((0..=u8::MAX).find(|&code| status == ExitCode::from(code)).unwrap().into());
    }

    let workspace = Workspace::with(CASE);
    for (panicking_ranks, words) in
        [("1", "on rank 1: an internal"), ("0", "an internal"), ("012", "an internal")]
    {
        let mut command = mpirun(&workspace, SHARED_MEMORY);
        command.env(PANICKING_RANKS, panicking_ranks).args(["-n", "3"]).arg(env::current_exe().unwrap());
        let log = texts(1, command.args(["--exact", NAME, "--nocapture"]).output().unwrap()).1;
        assert!(log.contains(&format!("error: {words} fault at {}", file!())), "{log}");
        assert_eq!(log.matches("the log is broken").count(), 1, "{log}");
    }
}

#[test]
fn a_signal_to_one_rank_stops_all_and_a_killed_run_resumes() {
    for (signal, status) in [("-TERM", Some(130)), ("-KILL", None)] {
        let workspace = Workspace::with(CASE);
        let mut command = mpirun(&workspace, SHARED_MEMORY);
        command.args([
            "-n",
            "3",
            "sh",
            "-c",
            r#"echo $$ > pid${OMPI_COMM_WORLD_RANK:-$PMI_RANK}; exec "$@""#,
            "sh",
            SPINODAL,
        ]);
        command.args(RUN).args([
            "--set",
            "time.end=1e6",
            "--set",
            r#"output={"frames": false, "checkpoint": {"every": 5}}"#,
        ]);
        let (running, start) = (command.stderr(Stdio::piped()).spawn().unwrap(), Instant::now());
        let has_checkpoint =
            || fs::read_dir(workspace.path("out/checkpoint")).is_ok_and(|entries| entries.count() > 1);
        while !has_checkpoint() && start.elapsed() < Duration::from_secs(100) {
            std::thread::sleep(Duration::from_millis(10));
        }
        let pid = fs::read_to_string(workspace.path("pid2")).unwrap();
        Command::new("sh").args(["-c", &format!("kill {signal} {}", pid.trim())]).status().unwrap();
        let ended = running.wait_with_output().unwrap();
        assert!(
            !ended.status.success() && status.is_none_or(|status| ended.status.code() == Some(status)),
            "{ended:?}"
        );

        let end = workspace.record()["time"].as_f64().unwrap() + 20.0;
        on_ranks(&workspace, 0, 2, &["resume", "out", "--set", &format!("time.end={end}")]);
        assert_eq!(workspace.record()["time"], end);
    }
}

#[test]
fn bench_counts_what_a_rank_sends() {
    let arguments = ["bench", "--cells", "64x64", "--device", "cpu", "--seconds", "0.05", "--json"];
    let printed = on_ranks(&Workspace::with(""), 0, 2, &arguments).0;
    let report = &serde_json::from_str::<serde_json::Value>(&printed).unwrap()[0];
    // Each way it sends its half of the other's half, and on the way back also two rows for the halo.
    let (bytes, messages) =
        (report["sent_bytes_per_step"].as_f64().unwrap(), &report["sent_messages_per_step"]);
    assert!(
        (bytes / (4.0 * 32.0 * (32.0 + 34.0)) - 1.0).abs() < 0.01 && messages.as_f64() >= Some(2.0),
        "{report}"
    );
}
