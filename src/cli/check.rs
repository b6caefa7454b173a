//! `spinodal check`.

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::{SharedFlags, print, with_prefix};
use crate::config::{Config, Document};
use crate::device::{Hardware, Profile, Shader};
use crate::diagnostics::Diagnostics;
use crate::error::{Error, Result};
use crate::frames::Views;
use crate::grid::Derivatives;
use crate::preflight::{self, Findings};
use crate::simulation::Outline;
use crate::system::Stabiliser;
use crate::time::StepSize;

const EXAMPLES: &str = "\
Examples:
  spinodal check case.json
  spinodal check pfhub-2a --set grid.cells=[4096,4096] --device gpu --json
  spinodal check spinodal-3d --set grid.cells=[1024,1024,1024] --limits nvidia";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A config file, or the name of a preset
    config: PathBuf,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
    /// The folder whose disk must have room for the outputs
    #[arg(long, default_value = "runs", value_name = "DIR")]
    out: PathBuf,
    /// Write the run's WGSL shaders to a folder. `auto` then means `gpu`
    #[arg(long, value_name = "DIR")]
    emit_shaders: Option<PathBuf>,
    /// Plan for a kind of GPU that need not be there
    #[arg(long, value_name = "KIND", value_parser = Profile::NAMES, conflicts_with = "device")]
    limits: Option<String>,
    #[command(flatten)]
    shared: SharedFlags,
}

pub fn execute(mut arguments: Arguments) -> Result<()> {
    let document = Document::load(&arguments.config, &arguments.shared.overrides)?;
    let config = document.config()?;
    if arguments.emit_shaders.is_some() && arguments.shared.device == "auto" {
        arguments.shared.device = "gpu".to_owned();
    }
    let hardware = match &arguments.limits {
        Some(name) => Hardware::Imagined(Box::new(Profile::named(name))),
        None => arguments.shared.hardware(&config)?,
    };
    let mut outline = Outline::of(&config, &hardware).map_err(|error| document.locate(error))?;
    let simulation = &mut outline.simulation;
    Diagnostics::plan(simulation, &config.analysis).map_err(|error| document.locate(error))?;
    Views::plan(&config, simulation)?;
    if let Some(folder) = &arguments.emit_shaders {
        emit(&simulation.device.shaders(), folder)?;
    }

    let mut findings =
        preflight::findings(&config, &preflight::Plan::of(simulation), &hardware, Some(&arguments.out))
            .map_err(|error| document.locate(error))?;
    findings.warnings.extend(simulation.warnings.clone());
    let summary = Summary::new(&outline, &config.resolved, &hardware, findings);
    if arguments.json {
        print(format!("{:#}", json!(summary)))
    } else {
        print(format!("{} is valid\n{}", document.name, summary.lines(&config).join("\n")))
    }
}

/// With the names that `bench` has for them.
#[derive(Serialize)]
struct StepCost {
    dispatches_per_step: u64,
    bytes_per_cell_step: f64,
    sector_bytes_per_cell_step: f64,
}

#[derive(Serialize)]
struct Summary<'a> {
    device: String,
    cells: Vec<usize>,
    fields: Vec<String>,
    path: &'static str,
    derivatives: &'static str,
    potentials: Map<String, Value>,
    stabiliser: &'a [Stabiliser],
    device_bytes: u64,
    #[serde(flatten)]
    step: Option<StepCost>,
    sampled_cells: Option<usize>,
    #[serde(flatten)]
    findings: Findings,
    config: &'a Value,
}

impl<'a> Summary<'a> {
    fn new(outline: &'a Outline, resolved: &'a Value, hardware: &Hardware, findings: Findings) -> Self {
        let (simulation, config) = (&outline.simulation, outline.simulation.problem());
        let per_cell = |bytes: u64| bytes as f64 / config.grid.cell_count() as f64;
        let potentials = config.system.potential_formulas(&config.grid);
        Self {
            device: hardware.name(),
            cells: config.grid.cells(),
            fields: config.field_names(),
            path: if config.system.is_fused()
                && config.flow.is_none()
                && !config.time.method.scheme.is_implicit()
            {
                "fused"
            } else {
                "stencil"
            },
            derivatives: if config.derivatives == Derivatives::Spectral { "spectral" } else { "stencil" },
            potentials: potentials.into_iter().map(|(field, formula)| (field, formula.into())).collect(),
            stabiliser: simulation.stabiliser(),
            device_bytes: simulation.device.memory(),
            step: outline.step.map(|step| StepCost {
                dispatches_per_step: step.dispatches,
                bytes_per_cell_step: per_cell(step.bytes),
                sector_bytes_per_cell_step: per_cell(step.sector_bytes),
            }),
            sampled_cells: outline.sampled_cells,
            findings,
            config: resolved,
        }
    }

    fn lines(&self, config: &Config) -> Vec<String> {
        let name_at = |pointer| self.config.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
        let bytes = |count: u64| with_prefix(count as f64) + "B";
        let steps = match config.time.step {
            StepSize::Fixed(dt) => format!("steps of {dt}"),
            StepSize::Adaptive { tolerance } => format!("adaptive steps with tolerance {tolerance:e}"),
        };
        let potential = |(field, formula): (&String, &Value)| {
            format!("potential   mu_{field} = {}", formula.as_str().unwrap_or_default())
        };
        let stabiliser = |Stabiliser { bending, gradient, bulk, wall, .. }: &Stabiliser| {
            let highest = if *bending > 0.0 { format!("{bending:.3e} k^4 + ") } else { String::new() };
            let walls = if *wall > 0.0 { format!(", and {wall:.3e} beside walls") } else { String::new() };
            format!("stabiliser  {highest}{gradient:.3e} k^2 + {bulk:.3e}{walls}")
        };
        let mut lines = vec![format!("model       {} ({})", name_at("/model/type"), self.fields.join(", "))];
        lines.extend(self.potentials.iter().map(potential));
        lines.push(format!(
            "grid        {} cells, {} derivatives, {} path",
            config.grid, self.derivatives, self.path
        ));
        lines.push(format!("time        to {} by {}, {steps}", config.time.end, name_at("/time/scheme")));
        lines.extend(self.stabiliser.iter().map(stabiliser));
        lines.push(format!(
            "memory      {} on {}, in {}",
            bytes(self.device_bytes),
            self.device,
            name_at("/precision")
        ));
        lines.extend(config.grid.blocks.map(|blocks| {
            format!("levels      {} coarser ones; the memory is that of the coarsest alone, and grows with the blocks", blocks.levels)
        }));
        lines.extend(self.step.iter().map(|step| {
            format!(
                "a step      {} dispatches, and {:.1} bytes per cell, or {:.1} in whole sectors",
                step.dispatches_per_step, step.bytes_per_cell_step, step.sector_bytes_per_cell_step
            )
        }));
        let sampled = |cells| format!("initial     judged by {cells} cells; `run` looks at all of them");
        lines.extend(self.sampled_cells.map(sampled));
        lines.push(format!("disk        about {}", bytes(self.findings.disk_bytes)));
        lines
    }
}

fn emit(shaders: &[Shader], folder: &Path) -> Result<()> {
    if shaders.is_empty() {
        return Err(Error::input("--emit-shaders", "the CPU device has no shaders", "use --device gpu"));
    }
    std::fs::create_dir_all(folder).map_err(|error| Error::writing(folder, error))?;
    shaders.iter().enumerate().try_for_each(|(index, shader)| {
        // Each grid of multigrid has kernels of the same names.
        let path = folder.join(
            match shaders[..index].iter().filter(|earlier| earlier.name == shader.name).count() {
                0 => format!("{}.wgsl", shader.name),
                namesakes => format!("{}.{namesakes}.wgsl", shader.name),
            },
        );
        std::fs::write(&path, &shader.source).map_err(|error| Error::writing(&path, error))
    })
}
