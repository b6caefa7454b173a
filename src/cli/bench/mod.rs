//! `spinodal bench`: measures the speed of time steps. `docs/performance.md` explains the figures.

mod measure;
mod report;

use std::path::PathBuf;

use self::measure::{Benchmark, measure};
use super::{SharedFlags, print, with_si_prefix};
use crate::config::Document;
use crate::device::Hardware;
use crate::error::{Error, Result};

/// The built-in cases take fixed first-order steps, so that every step does the same work.
const BINARY: &str = r#"{
  "grid": {"cells": [1024, 1024]},
  "model": {"type": "cahn-hilliard", "potential": "c^2*(1 - c)^2", "kappa": 1, "mobility": 1},
  "initial": {"c": "0.5 + 0.05*noise()"},
  "time": {"end": 1e6, "dt": 0.5, "scheme": "imex1"}
}"#;
const TERNARY: &str = r#"{
  "grid": {"cells": [1024, 1024]},
  "model": {"type": "ternary", "surface_tensions": [1, 0.8, 1.4], "epsilon": 4, "mobility": 1},
  "initial": {"c1": "1/3 + 0.05*noise()", "c2": "1/3 + 0.05*noise()"},
  "time": {"end": 1e6, "dt": 0.1, "scheme": "imex1"}
}"#;
/// Each built-in case, with the grids on which it is measured if the user names none.
const DEFAULT_CASES: [(&str, &[&str]); 2] = [
    (BINARY, &["1024x1024", "2048x2048", "4096x4096", "128x128x128", "256x256x256"]),
    (TERNARY, &["1024x1024", "2048x2048", "128x128x128", "256x256x256"]),
];

const EXAMPLES: &str = "\
With no config, no --cells and no --set, it sweeps binary and ternary cases in 2D and 3D.

Examples:
  spinodal bench
  spinodal bench --cells 4096x4096 --cells 256x256x256 --json
  spinodal bench case.json --device cpu
  spinodal bench --report";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A config file or a preset [default: the periodic binary model with fixed first-order steps]
    config: Option<PathBuf>,
    /// A grid to measure, such as 1024x1024 or 128x128x128. May be repeated
    #[arg(long, value_name = "NXxNY[xNZ]")]
    cells: Vec<String>,
    /// How long to time each case
    #[arg(long, default_value_t = 1.0, value_name = "S")]
    seconds: f64,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Time a step and a whole run in 2D and in 3D, and print a row for the manual's table of GPUs
    #[arg(long, conflicts_with_all = ["config", "json"])]
    report: bool,
    #[command(flatten)]
    shared: SharedFlags,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    if !(arguments.seconds > 0.0 && arguments.seconds <= 3600.0) {
        return Err(Error::input("--seconds", "must be above 0 and at most 3600", "try 1"));
    }
    if arguments.report {
        return report::print_report(&arguments);
    }
    let documents = load_cases(&arguments)?;
    let configs = documents.iter().map(Document::config).collect::<Result<Vec<_>>>()?;
    let first_choice = arguments.shared.hardware(&configs[0])?;

    let mut hardware = &first_choice;
    let mut benchmarks: Vec<Benchmark> = Vec::new();
    for (document, config) in documents.iter().zip(&configs) {
        let is_first_case = benchmarks.is_empty();
        let copy_bandwidth = benchmarks.first().map(|first| first.copy_bytes_per_second);
        let measure_on = |device| {
            measure(config, device, arguments.seconds, copy_bandwidth).map(|benchmark| (device, benchmark))
        };
        // All rows of the table must come from one device, so only the first case may fall back on another.
        let outcome =
            if is_first_case { first_choice.with_fallback(measure_on) } else { measure_on(hardware) };
        let (device, benchmark) = outcome.map_err(|error| document.locate(error))?;
        hardware = device;

        if !arguments.json {
            if is_first_case {
                print(table_heading(hardware))?;
            }
            print(table_rows(&benchmark, &config.grid.to_string()))?;
        }
        benchmarks.push(benchmark);
    }

    if arguments.json {
        print(format!("{:#}", serde_json::json!(benchmarks)))?;
    }
    Ok(())
}

/// The config of each case to measure. There is at least one.
fn load_cases(arguments: &Arguments) -> Result<Vec<Document>> {
    if !arguments.cells.is_empty() {
        return arguments.cells.iter().map(|cells| load_case(arguments, BINARY, Some(cells))).collect();
    }
    if arguments.config.is_some() || !arguments.shared.overrides.is_empty() {
        return Ok(vec![load_case(arguments, BINARY, None)?]);
    }

    let mut documents = Vec::new();
    for (text, grids) in DEFAULT_CASES {
        for cells in grids {
            documents.push(load_case(arguments, text, Some(cells))?);
        }
    }
    Ok(documents)
}

/// The user's config, or else the text `built_in`, with `--set` applied and then any value of `--cells`.
fn load_case(arguments: &Arguments, built_in: &str, cells: Option<&str>) -> Result<Document> {
    let mut document = match &arguments.config {
        Some(source) => Document::load(source, &[])?,
        None => Document::parse("the default case", built_in)?,
    };
    let cells_assignment = cells.map(cells_override).transpose()?;
    for assignment in arguments.shared.overrides.iter().chain(&cells_assignment) {
        document.set(assignment)?;
    }
    Ok(document)
}

/// Turns `128x64` into `grid.cells=[128, 64]`.
fn cells_override(text: &str) -> Result<String> {
    let counts = text.split(['x', 'X', '×']).map(|count| count.trim().parse());
    let Ok(cells) = counts.collect::<Result<Vec<u64>, _>>() else {
        let remedy = "write it like 1024x1024 or 128x128x128";
        return Err(Error::input("--cells", format!("`{text}` is not a grid"), remedy));
    };
    Ok(format!("grid.cells={cells:?}"))
}

const COLUMN_NAMES: &str = "model          cells        cell-steps/s  spread  dispatches  B/cell-step  by sectors  bandwidth  of copy  B/cell    time/s";

fn table_heading(hardware: &Hardware) -> String {
    let version = env!("CARGO_PKG_VERSION");
    format!("spinodal {version} on {} ({})\n\n{COLUMN_NAMES}", hardware.name(), hardware.details())
}

/// A case's row of the table. Indented rows follow for the messages between ranks and for each kernel.
fn table_rows(benchmark: &Benchmark, cells: &str) -> String {
    let mut text = format!(
        "{:14} {cells:12} {:>12} {:>6.1}% {:>11.0} {:>12.1} {:>11.1} {:>10} {:>7.0}% {:>7.1} {:>9.3e}",
        benchmark.model,
        with_si_prefix(benchmark.cell_steps_per_second),
        100.0 * benchmark.spread,
        benchmark.dispatches_per_step,
        benchmark.bytes_per_cell_step,
        benchmark.sector_bytes_per_cell_step,
        with_si_prefix(benchmark.bytes_per_second) + "B/s",
        100.0 * benchmark.bytes_per_second / benchmark.copy_bytes_per_second,
        benchmark.device_bytes_per_cell,
        benchmark.simulated_time_per_second,
    );
    if benchmark.ranks > 1 {
        let ranks = benchmark.ranks;
        let bytes = with_si_prefix(benchmark.sent_bytes_per_step);
        let messages = benchmark.sent_messages_per_step;
        text += &format!("\n    the first of {ranks} ranks sends {bytes}B in {messages:.1} messages a step");
    }
    for kernel in &benchmark.kernels {
        let bandwidth = with_si_prefix(kernel.bytes as f64 / kernel.seconds.max(1e-9)) + "B/s";
        text += &format!("\n    {:24} {:>8.3} ms {bandwidth:>55}", kernel.name, 1e3 * kernel.seconds);
    }
    text
}
