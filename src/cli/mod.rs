//! The command line. `docs/commands.md` describes it for users.
//!
//! Each command has a module with its `Arguments` and an `execute` function. clap turns the doc comments on
//! commands and arguments into `--help`, so those are written for users. Results go to standard output, and
//! the log and the progress bar go to standard error.

mod bench;
mod check;
mod completions;
mod devices;
mod logging;
mod movie;
pub(crate) mod phases;
mod presets;
mod progress;
mod render;
mod report;
mod resume;
mod run;
mod schema;
mod sweep;

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use crate::config::Config;
use crate::device::{Hardware, choose};
use crate::error::{Error, Result};
use crate::library::on_large_stack;
use crate::ranks::{self, Launch};

const EXAMPLES: &str = "\
Examples:
  spinodal run spinodal-2d                    run a preset, into runs/spinodal-2d
  spinodal movie runs/spinodal-2d             join its frames into a movie
  spinodal presets ternary-3d > case.json     start a config of your own
  spinodal check case.json                    see how it would run";

/// Large 2D and 3D phase-field runs on the GPU.
#[derive(Parser)]
#[command(name = "spinodal", version, after_help = EXAMPLES)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a config, and write frames, diagnostics and fields to a folder
    Run(run::Arguments),
    /// Continue a run from its last checkpoint
    Resume(resume::Arguments),
    /// Check a config, and show how it would run
    Check(check::Arguments),
    /// Show whether a mixture separates, into what, and how fast
    Phases(phases::Arguments),
    /// Measure the speed of time steps
    Bench(bench::Arguments),
    /// Run a config for every combination of some values
    Sweep(sweep::Arguments),
    /// Redraw a run's saved fields
    Render(render::Arguments),
    /// Join a run's frames into a movie
    Movie(movie::Arguments),
    /// Write a run's report.html again
    Report(report::Arguments),
    /// Print the JSON Schema of a config, for editors
    Schema(schema::Arguments),
    /// Print completions for a shell
    Completions(completions::Arguments),
    /// List the devices that --device can choose, or test one
    Devices(devices::Arguments),
    /// List the built-in configs, or print one
    Presets {
        /// The preset to print
        name: Option<String>,
    },
}

/// The flags of every command that takes a config.
#[derive(Args)]
struct SharedFlags {
    /// Override one key, as in grid.cells=[512,512]. A value that is not JSON is a string
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
    /// auto, gpu, cpu, or an index or part of a name from `spinodal devices`
    #[arg(long, default_value = "auto", value_name = "D")]
    device: String,
}

impl SharedFlags {
    fn hardware(&self, config: &Config) -> Result<Hardware> {
        choose_hardware(&self.device, config)
    }
}

/// Resolves the value of `--device`, and logs which device it is.
fn choose_hardware(device: &str, config: &Config) -> Result<Hardware> {
    let (hardware, reason_for_cpu) = choose(device, config.precision)?;
    let reason = reason_for_cpu.map_or(String::new(), |reason| format!("{reason}: "));
    tracing::info!("{reason}running on {} ({})", hardware.name(), hardware.details());

    let rank_count = ranks::current().count;
    if rank_count > 1 {
        tracing::info!("{rank_count} ranks share the run");
    }
    Ok(hardware)
}

/// Runs the `spinodal` command with the given arguments, of which the first is the program's name.
///
/// The status is 0 when done, 1 when a run failed, 2 for bad input, and 130 when a run was stopped.
///
/// ```
/// let status = spinodal::run_command(["spinodal", "check", "spinodal-2d", "--device", "cpu"]);
/// assert_eq!(status, std::process::ExitCode::SUCCESS);
/// ```
pub fn run_command(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    run_to_exit_status(arguments).into()
}

/// Does what [`run_command`] does, but returns the status as a number, which Python needs.
pub fn run_to_exit_status(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let launch = Launch::of_this_process();
    let command = match CommandLine::try_parse_from(arguments) {
        Ok(line) => line.command,
        // The root has the same arguments, and reports them for the whole job.
        Err(_) if launch.is_some_and(|launch| launch.has_other_root()) => return 0,
        Err(usage) => {
            _ = usage.print();
            // clap reports `--help` and `--version` as errors too, but prints those to standard output.
            return if usage.use_stderr() { 2 } else { 0 };
        }
    };
    if launch.is_none_or(|launch| launch.rank == 0) {
        logging::start_logging();
    }

    // The ranks share the work of three commands. The first rank does any other command alone.
    let outcome = on_large_stack(|| match command {
        Command::Run(_) | Command::Resume(_) | Command::Bench(_) => ranks::together(|| execute(command)),
        _ => ranks::on_first_process(|| execute(command)),
    });
    match outcome {
        Ok(()) => 0,
        Err(error) => {
            _ = writeln!(std::io::stderr(), "{}: {error}", error.heading());
            error.exit_status()
        }
    }
}

fn execute(command: Command) -> Result<()> {
    match command {
        Command::Run(arguments) => run::execute(arguments),
        Command::Check(arguments) => check::execute(arguments),
        Command::Phases(arguments) => phases::execute(arguments),
        Command::Bench(arguments) => bench::execute(arguments),
        Command::Resume(arguments) => resume::execute(arguments),
        Command::Sweep(arguments) => sweep::execute(arguments),
        Command::Render(arguments) => render::execute(arguments),
        Command::Movie(arguments) => movie::execute(arguments),
        Command::Report(arguments) => report::execute(arguments),
        Command::Schema(arguments) => schema::execute(arguments),
        Command::Completions(arguments) => completions::execute(arguments),
        Command::Devices(arguments) => devices::execute(arguments),
        Command::Presets { name } => presets::execute(name),
    }
}

/// Writes a line of results to standard output, on the root rank only. It is no error if the reader has seen
/// enough and closed the pipe, as `head` does.
fn print(line: impl Display) -> Result<()> {
    if !ranks::is_root() {
        return Ok(());
    }
    match writeln!(std::io::stdout(), "{line}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            let cause = format!("cannot write to standard output: {error}");
            Err(Error::run(cause, "check where it is redirected"))
        }
        _ => Ok(()),
    }
}

/// Writes a value with three digits and an SI prefix, as in "1.25 G". The caller adds the unit.
fn with_si_prefix(value: f64) -> String {
    const PREFIXES: [&str; 5] = ["", "k", "M", "G", "T"];
    // A value that would round up to 1000 takes the next prefix.
    let power_of_ten = (value * 1.0005).max(1.0).log10() as usize;
    let power_of_thousand = (power_of_ten / 3).min(PREFIXES.len() - 1);
    let scaled = value / 1000f64.powi(power_of_thousand as i32);
    let decimals = 2 - (scaled.max(1.0).log10() as usize).min(2);
    format!("{scaled:.decimals$} {}", PREFIXES[power_of_thousand])
}
