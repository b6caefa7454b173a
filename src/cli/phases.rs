//! `spinodal phases`: prints the thermodynamics of a config, and draws its phase diagram. It opens no GPU.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use super::print;
use crate::config::Document;
use crate::error::{Error, Result};
use crate::initial::survey_on_host;
use crate::output::{phase_diagram, write_atomically};
use crate::simulation::sample_for_survey;
use crate::system::System;
use crate::thermodynamics::{BinaryDiagram, Diagram, Stability, Thermodynamics};

const EXAMPLES: &str = "\
Examples:
  spinodal phases fe-cr-ageing
  spinodal phases fe-cr-ni --out triangle.svg
  spinodal phases fe-cr-ageing --vary parameters.T=500..1000 --out gap.svg";

/// `--vary` divides its range into this many intervals.
const INTERVALS: u32 = 60;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A config file, or the name of a preset
    config: PathBuf,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Draw the phase diagram of two or three components, as SVG
    #[arg(long, value_name = "FILE.svg")]
    out: Option<PathBuf>,
    /// Find the binodal and the spinodal of two components over a range of one key
    #[arg(long, value_name = "KEY=A..B")]
    vary: Option<String>,
    /// Override one key, as in initial.c=0.3. A value that is not JSON is a string
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    if let Some(path) = &arguments.out
        && !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"))
    {
        return Err(Error::input("--out", "a diagram is an SVG file", "end its name with .svg"));
    }
    let mut document = Document::load(&arguments.config, &arguments.overrides)?;
    let system = fitted_system(&document)?;
    let thermodynamics = Thermodynamics::of(&system).map_err(|error| document.locate(error))?;
    let mut result = json!(thermodynamics);
    let mut lines = describe(&thermodynamics);

    if let Some(range) = &arguments.vary {
        let (key, diagrams) = diagrams_over(range, &mut document)?;
        let rows = diagrams.iter().map(|(value, diagram)| {
            let binodal = diagram.tangents.as_flattened().iter().map(|[composition, _]| *composition).rev();
            let spinodal = diagram.spinodal.iter().map(|[composition, _]| *composition);
            (value, Vec::from_iter(binodal), Vec::from_iter(spinodal))
        });
        let listed = |values: &[f64]| Vec::from_iter(values.iter().map(|&value| rounded(value))).join(", ");
        lines.push(format!("\n{key:<16} {:<28} spinodal", "binodal"));
        let mut entries = Vec::new();
        for (value, binodal, spinodal) in rows {
            lines.push(format!("{:<16} {:<28} {}", rounded(*value), listed(&binodal), listed(&spinodal)));
            entries.push(json!({"value": value, "binodal": binodal, "spinodal": spinodal}));
        }
        result["vary"] = entries.into();
        if let Some(path) = &arguments.out {
            save(path, phase_diagram::draw_against(key, &diagrams))?;
        }
    } else if let Some(path) = &arguments.out {
        save(path, phase_diagram::draw(&Diagram::of(&system)?, &[]))?;
    }
    if arguments.json { print(format!("{result:#}")) } else { print(lines.join("\n").trim_end()) }
}

/// The system of a config, fitted to its initial state. Formulas are evaluated on a sample of the cells.
pub fn fitted_system(document: &Document) -> Result<System> {
    let config = document.config()?;
    let survey = survey_on_host(&config, &sample_for_survey(&config)?);
    Ok(survey.map_err(|error| document.locate(error))?.problem.system)
}

/// The key of `--vary`, and the diagram at each of its values.
fn diagrams_over<'a>(
    range: &'a str,
    document: &mut Document,
) -> Result<(&'a str, Vec<(f64, BinaryDiagram)>)> {
    let parse = || {
        let (key, limits) = range.split_once('=')?;
        let (first, last) = limits.split_once("..")?;
        let [first, last] =
            [first, last].map(|limit| limit.trim().parse().ok().filter(|value: &f64| value.is_finite()));
        Some((key, first?, last?))
    };
    let (key, first, last) = parse()
        .ok_or_else(|| Error::input("--vary", "expected KEY=A..B", "write it like parameters.T=500..1000"))?;

    let mut diagrams = Vec::new();
    for index in 0..=INTERVALS {
        let value = first + (last - first) * f64::from(index) / f64::from(INTERVALS);
        document.set(&format!("{key}={value:?}"))?;
        let Diagram::Binary(diagram) = Diagram::of(&fitted_system(document)?)? else {
            let remedy = "draw a triangle for each value, with --set and --out";
            return Err(Error::input("--vary", "only two components have a diagram against a key", remedy));
        };
        diagrams.push((value, diagram));
    }
    Ok((key, diagrams))
}

fn save(path: &Path, svg: phase_diagram::Drawn<String>) -> Result<()> {
    write_atomically(path, svg.map_err(|error| Error::writing(path, error))?.as_bytes())
}

/// A number with five significant digits.
fn rounded(value: f64) -> String {
    let scientific = format!("{value:.4e}");
    match value.abs() {
        0.0 | 1e-3..1e5 => scientific.parse::<f64>().unwrap_or(value).to_string(),
        _ => scientific,
    }
}

fn describe(found: &Thermodynamics) -> Vec<String> {
    let composition = |fields: &Map<String, Value>| {
        let entries = fields
            .iter()
            .map(|(name, value)| format!("{name} = {}", rounded(value.as_f64().unwrap_or(f64::NAN))));
        Vec::from_iter(entries).join(", ")
    };
    let mut lines = Vec::new();
    let mut add = |label: &str, text: String| lines.push(format!("{label:<12}{text}"));

    add("mean", composition(&found.mean));
    let state = match found.stability {
        Stability::Stable => "stable",
        Stability::Metastable => "metastable: it separates only by nucleation",
        Stability::Spinodal => "inside the spinodal: any noise grows",
    };
    add("state", state.to_owned());
    for (index, phase) in found.phases.iter().enumerate() {
        add(
            &format!("phase {index}"),
            format!("{:.2} % of the volume, with {}", 100.0 * phase.fraction, composition(&phase.fields)),
        );
    }
    if let Some(rate) = found.growth_rate {
        let wave = found
            .fastest_wavelength
            .map_or("a uniform change".to_owned(), |length| format!("the wavelength {}", rounded(length)));
        add(
            "fastest",
            format!(
                "{wave}, which grows at the rate {}, or by the factor e in {}",
                rounded(rate),
                rounded(1.0 / rate)
            ),
        );
    }
    for interface in &found.interfaces {
        let [first, second] = interface.between;
        let [tension, width] = [interface.tension, interface.width].map(rounded);
        let cells = interface.width_in_cells;
        add(
            "interface",
            format!(
                "{first} and {second}: the tension {tension}, and the width {width}, or {cells:.1} cells"
            ),
        );
    }
    for note in &found.notes {
        add("note", note.clone());
    }
    lines
}
