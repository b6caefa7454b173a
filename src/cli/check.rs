//! `spinodal check`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::{Setup, print, with_prefix};
use crate::config::{Document, StepSize};
use crate::device::Shader;
use crate::error::{Error, Result};
use crate::frames::Views;
use crate::grid::Derivatives;
use crate::simulation::Simulation;

#[derive(clap::Args)]
pub struct Arguments {
    /// A config file, or the name of a preset
    config: PathBuf,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
    /// Write the run's WGSL shaders to a folder. `auto` then means `gpu`
    #[arg(long, value_name = "DIR")]
    emit_shaders: Option<PathBuf>,
    #[command(flatten)]
    setup: Setup,
}

pub fn execute(mut arguments: Arguments) -> Result<()> {
    let document = Document::load(&arguments.config, &arguments.setup.overrides)?;
    let config = document.config()?;
    if arguments.emit_shaders.is_some() && arguments.setup.device == "auto" {
        arguments.setup.device = "gpu".to_owned();
    }
    let hardware = arguments.setup.hardware(&config)?;
    let mut simulation =
        Simulation::plan_tuned(&config, &hardware, false).map_err(|error| document.locate(error))?;
    Views::plan(&config, &mut simulation)?;
    if let Some(folder) = &arguments.emit_shaders {
        emit(&simulation.device.shaders(), folder)?;
    }

    let path = if config.equations.uniform_stiffness().is_some() { "fused" } else { "stencil" };
    let derivatives = if config.derivatives == Derivatives::Spectral { "spectral" } else { "stencil" };
    let (stabiliser, memory) = (simulation.stabiliser(), simulation.device.memory());
    if arguments.json {
        let findings = json!({
            "device": hardware.name(),
            "cells": config.grid.cells(),
            "fields": config.field_names(),
            "path": path,
            "derivatives": derivatives,
            "stabiliser": stabiliser,
            "device_bytes": memory,
            "config": config.resolved,
        });
        return print(format!("{findings:#}"));
    }
    let name_at =
        |pointer| config.resolved.pointer(pointer).and_then(|name| name.as_str()).unwrap_or_default();
    let steps = match config.time.step {
        StepSize::Fixed(dt) => format!("steps of {dt}"),
        StepSize::Adaptive { tolerance } => format!("adaptive steps with tolerance {tolerance:e}"),
    };
    print(format!("{} is valid", document.name))?;
    print(format!("model       {} ({})", name_at("/model/type"), config.field_names().join(", ")))?;
    print(format!("grid        {} cells, {derivatives} derivatives, {path} path", config.grid))?;
    print(format!("time        to {} by {}, {steps}", config.time.end, name_at("/time/scheme")))?;
    print(format!("stabiliser  {:.3e} k^2 + {:.3e}", stabiliser.gradient, stabiliser.bulk))?;
    print(format!(
        "memory      {}B on {}, in {}",
        with_prefix(memory as f64),
        hardware.name(),
        name_at("/precision")
    ))
}

fn emit(shaders: &[Shader], folder: &Path) -> Result<()> {
    if shaders.is_empty() {
        return Err(Error::input("--emit-shaders", "the CPU device has no shaders", "use --device gpu"));
    }
    std::fs::create_dir_all(folder).map_err(|error| Error::writing(folder, error))?;
    shaders.iter().try_for_each(|shader| {
        let path = folder.join(format!("{}.wgsl", shader.name));
        std::fs::write(&path, &shader.source).map_err(|error| Error::writing(&path, error))
    })
}
