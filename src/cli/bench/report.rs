//! `spinodal bench --report`: measures one row for the table of GPUs in `docs/gpus.md`.

use std::path::{Path, PathBuf};

use sysinfo::{CpuRefreshKind, RefreshKind, System};

use super::measure::measure;
use super::{Arguments, cells_override};
use crate::cli::print;
use crate::cli::progress::TerminalProgress;
use crate::config::Document;
use crate::device::{Hardware, available_threads};
use crate::error::{Error, Result};
use crate::output::{FolderClaim, Record, RunFolder};
use crate::ranks;
use crate::run::{Environment, StopConditions, start};

/// The presets of the table, each with its grid. They fit a GPU of 1 GB.
const CASES: [(&str, &str); 2] = [("spinodal-2d", "4096x4096"), ("spinodal-3d", "256x256x256")];
/// The steps are timed at a fixed size, so that each does the same work.
const FIXED_STEPS: [&str; 2] = ["time.scheme=multistep", "time.dt=0.1"];

pub fn print_report(arguments: &Arguments) -> Result<()> {
    if ranks::current().count > 1 {
        return Err(Error::input("--report", "it measures one device", "run it without mpirun"));
    }
    let documents = load_cases(arguments, &[])?;
    let timed_documents = load_cases(arguments, &FIXED_STEPS)?;
    let hardware = arguments.shared.hardware(&documents[0].config()?)?;

    let mut headings = ["Device", "Driver", "Processor"].map(String::from).to_vec();
    let mut cells = vec![hardware.name(), hardware.details(), processor()];
    let copy_bandwidth = hardware.copy_bandwidth()?;
    for document in &timed_documents {
        let config = document.config()?;
        let benchmark = measure(&config, &hardware, arguments.seconds, Some(copy_bandwidth))
            .map_err(|error| document.locate(error))?;
        let share = benchmark.bytes_per_second / benchmark.copy_bytes_per_second;
        headings.push(format!("Step at {}", config.grid));
        cells.push(format!("{:.0} % of {:.0} GB/s", 100.0 * share, 1e-9 * benchmark.copy_bytes_per_second));
    }
    for document in &documents {
        headings.push(format!("`{}`", document.name));
        cells.push(format!("{:.1} s", time_whole_run(document, &hardware)?));
    }

    let rule = vec!["---".to_owned(); headings.len()];
    [headings, rule, cells].iter().try_for_each(|row| print(markdown_row(row)))
}

/// The config of each case, with the user's overrides and then the `further` ones. A grid of `--cells`
/// replaces that of the case with as many axes.
fn load_cases(arguments: &Arguments, further: &[&str]) -> Result<Vec<Document>> {
    let axis_count = |cells_assignment: &str| cells_assignment.split(',').count();
    let chosen_grids =
        arguments.cells.iter().map(|cells| cells_override(cells)).collect::<Result<Vec<_>>>()?;
    if chosen_grids.iter().any(|grid| !(2..=3).contains(&axis_count(grid))) {
        return Err(Error::input("--cells", "the report has a 2D and a 3D case", "give two or three axes"));
    }

    let mut documents = Vec::new();
    for (preset, cells) in CASES {
        let usual_grid = cells_override(cells)?;
        let chosen_grid = chosen_grids.iter().rfind(|grid| axis_count(grid) == axis_count(&usual_grid));
        let mut overrides = vec![chosen_grid.unwrap_or(&usual_grid).clone()];
        overrides.extend(arguments.shared.overrides.iter().cloned());
        overrides.extend(further.iter().map(|&assignment| assignment.to_owned()));
        documents.push(Document::load(Path::new(preset), &overrides)?);
    }
    Ok(documents)
}

/// A folder that is removed when this is dropped.
struct TemporaryFolder(PathBuf);

impl Drop for TemporaryFolder {
    fn drop(&mut self) {
        _ = std::fs::remove_dir_all(&self.0);
    }
}

/// The wall time of a run with all its outputs. They go under the working folder, since the system's
/// temporary folder may be in memory, which would hide the time of the disk.
fn time_whole_run(document: &Document, hardware: &Hardware) -> Result<f64> {
    let path = PathBuf::from(format!("spinodal-bench-{}", std::process::id()));
    // This fails if the folder exists, so nothing of the user's is ever removed.
    std::fs::create_dir(&path).map_err(|error| Error::writing(&path, error))?;
    let folder = TemporaryFolder(path);

    let stop = StopConditions::listen(None);
    let environment = Environment { hardware, stop: &stop, progress: Box::new(TerminalProgress::new()) };
    let may_replace = false;
    match start(document, &document.config()?, FolderClaim::new(&folder.0, may_replace)?, environment) {
        Ok(()) => Ok(Record::read(&RunFolder::open(&folder.0)?)?.wall_seconds),
        // The usual message would offer to resume a folder that is about to go.
        Err(Error::Interrupted { .. }) => Err(Error::Interrupted {
            cause: "a signal ended the report".into(),
            remedy: "run it again".into(),
        }),
        Err(error) => Err(error),
    }
}

fn processor() -> String {
    let system = System::new_with_specifics(RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing())).ok();
    let brand = system.as_ref().and_then(|system| system.cpus().first()).map(|cpu| cpu.brand().trim());
    format!("{}, {} threads", brand.unwrap_or("unknown"), available_threads())
}

/// A driver may put any character into a name, so those that would end a cell or open a tag are escaped.
fn markdown_row(cells: &[String]) -> String {
    let escape = |cell: &String| {
        cell.replace(char::is_control, " ").replace('\\', r"\\").replace('|', r"\|").replace('<', r"\<")
    };
    format!("| {} |", cells.iter().map(escape).collect::<Vec<_>>().join(" | "))
}
