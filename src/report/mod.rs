//! Writes report.html, a page that shows a run and needs no network. `docs/report.md` describes it.
//!
//! The page is built from what is on disk, so it can be written for a run that is still going or was killed.
//! The Rust side reduces the run's tables to a size that suits a page, and embeds them as JSON. The scripts
//! in `page/` draw the plots from that JSON, so they depend on the names of the fields that are serialised
//! here.

mod decimation;
mod droplets;
mod tables;
#[cfg(test)]
mod tests;

use std::io::{self, ErrorKind};
use std::path::Path;

use serde::Serialize;

use self::droplets::DropletStatistics;
use self::tables::{DiagnosticsTable, Spectrum};
use crate::error::{Error, Result};
use crate::output::{OutputStamp, Record, RunFolder, write_atomically};

const TEMPLATE: &str = include_str!("page/page.html");
const STYLE: &str = include_str!("page/style.css");
const SCRIPT: &str = concat!(
    include_str!("page/text.js"),
    include_str!("page/axis.js"),
    include_str!("page/plot.js"),
    include_str!("page/charts.js"),
    include_str!("page/droplets.js"),
    include_str!("page/player.js"),
    include_str!("page/main.js"),
);
/// If a run has more frames than this, the page's player gets an evenly spaced selection.
const MOST_FRAMES: usize = 10_000;

const PHASE_DIAGRAM: &str = r#"<section class="card"><h2>Phases</h2>
  <img id="phases" src="phases.svg" alt="The run's latest compositions over its phase diagram"></section>"#;

/// What the page's script is given.
#[derive(Serialize)]
struct PageData {
    /// The name of the run's folder.
    name: String,
    /// For each view, the components of its folder's path, relative to the run's folder.
    views: Vec<Vec<String>>,
    /// The index and the time of each frame that the player offers.
    frames: Vec<(usize, f64)>,
    diagnostics: DiagnosticsTable,
    spectra: Vec<Spectrum>,
    droplets: DropletStatistics,
    /// Whether the run has drawn its compositions over a phase diagram.
    #[serde(skip)]
    has_phase_diagram: bool,
    record: Record,
}

/// Writes report.html into a run's folder, whether or not the run has finished.
pub fn write(folder: &Path) -> Result<()> {
    let folder = RunFolder::open(folder)?;
    let html = fill_template(&read_page_data(&folder)?);
    write_atomically(&folder.report(), html.as_bytes())
}

fn read_page_data(folder: &RunFolder) -> Result<PageData> {
    let record = Record::read(folder)?;
    let frames = select_frames(&folder.frames()?);
    let diagnostics = read_or_default(&folder.diagnostics(), tables::read_diagnostics)?;
    let spectra = read_or_default(&folder.structure_factors(), tables::read_spectra)?;
    // A droplets.csv that the config did not ask for may be a file of the user's.
    let droplets = if record.config["output"]["droplets"].is_object() {
        read_or_default(&folder.droplets(), |path| droplets::read(path, &record.config))?
    } else {
        DropletStatistics::default()
    };

    let root = folder.path();
    let components = |path: &Path| path.iter().map(|part| part.to_string_lossy().into_owned()).collect();
    let existing_views = record.frame_folders.iter().filter(|view| root.join(view).is_dir());
    let views = existing_views.map(|view| components(view)).collect();

    // A path such as `.` shows its folder's name only once it is resolved.
    let absolute_path = root.canonicalize().unwrap_or_else(|_| root.to_owned());
    let name = absolute_path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let has_phase_diagram = record.config["output"]["phases"].is_object() && folder.phase_diagram().is_file();
    Ok(PageData { name, views, frames, diagnostics, spectra, droplets, has_phase_diagram, record })
}

/// The index and the time of up to `MOST_FRAMES` evenly spaced frames, and of the last frame.
fn select_frames(frames: &[OutputStamp]) -> Vec<(usize, f64)> {
    let stride = frames.len().div_ceil(MOST_FRAMES);
    let mut selected = Vec::new();
    for (position, frame) in frames.iter().enumerate() {
        if position % stride == 0 || position + 1 == frames.len() {
            selected.push((frame.index, frame.time));
        }
    }
    selected
}

/// A run need not have every table, so a missing file gives the default.
fn read_or_default<T: Default>(path: &Path, read: impl Fn(&Path) -> io::Result<T>) -> Result<T> {
    read(path).or_else(|error| match error.kind() {
        ErrorKind::NotFound => Ok(T::default()),
        _ => Err(Error::run(format!("cannot read {}: {error}", path.display()), "check its permissions")),
    })
}

fn fill_template(data: &PageData) -> String {
    // The JSON goes inside a script element, which only a `<` can end or derail. In JSON that character
    // occurs only inside strings, where it can be escaped.
    let json = serde_json::to_string(data).unwrap_or_default().replace('<', r"\u003c");
    // The data goes in last, so that none of the user's text in it is taken for a placeholder.
    let phases = if data.has_phase_diagram { PHASE_DIAGRAM } else { "" };
    TEMPLATE
        .replace("{{phases}}", phases)
        .replace("{{style}}", STYLE)
        .replace("{{script}}", SCRIPT)
        .replace("{{data}}", &json)
}
