//! `spinodal check`.

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::{SharedFlags, print, with_prefix};
use crate::config::{Config, Document, StepSize};
use crate::device::{Hardware, Shader};
use crate::equations::Stabiliser;
use crate::error::{Error, Result};
use crate::frames::Views;
use crate::grid::Derivatives;
use crate::preflight::{self, Findings};
use crate::simulation::Simulation;

const EXAMPLES: &str = "\
Examples:
  spinodal check case.json
  spinodal check pfhub-2a --set grid.cells=[4096,4096] --device gpu --json";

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
    #[command(flatten)]
    shared: SharedFlags,
}

pub fn execute(mut arguments: Arguments) -> Result<()> {
    let document = Document::load(&arguments.config, &arguments.shared.overrides)?;
    let config = document.config()?;
    if arguments.emit_shaders.is_some() && arguments.shared.device == "auto" {
        arguments.shared.device = "gpu".to_owned();
    }
    let hardware = arguments.shared.hardware(&config)?;
    let mut simulation =
        Simulation::plan_tuned(&config, &hardware, false).map_err(|error| document.locate(error))?;
    Views::plan(&config, &mut simulation)?;
    if let Some(folder) = &arguments.emit_shaders {
        emit(&simulation.device.shaders(), folder)?;
    }

    let mut findings = preflight::findings(&config, &simulation, &hardware, Some(&arguments.out))
        .map_err(|error| document.locate(error))?;
    findings.warnings.extend(simulation.warnings.clone());
    let summary = Summary::new(&simulation, &hardware, findings);
    if arguments.json {
        print(format!("{:#}", json!(summary)))
    } else {
        print(format!("{} is valid\n{}", document.name, summary.lines(&config).join("\n")))
    }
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
    findings: Findings,
    config: &'a Value,
}

impl<'a> Summary<'a> {
    fn new(simulation: &'a Simulation, hardware: &Hardware, findings: Findings) -> Self {
        let config = simulation.config();
        let potentials = config.equations.potential_formulas(&config.grid);
        Self {
            device: hardware.name(),
            cells: config.grid.cells(),
            fields: config.field_names(),
            path: if config.equations.is_fused()
                && config.flow.is_none()
                && config.mask.is_none()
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
            findings,
            config: &config.resolved,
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
