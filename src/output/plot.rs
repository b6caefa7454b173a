//! The energy curve, as SVG.

use std::error::Error as StdError;

use plotters::prelude::*;

use super::{Folder, table, write_whole};
use crate::error::{Error, Result};

/// More points than this add nothing that can be seen.
const MOST_POINTS: usize = 4000;

/// Draws from the table, which also holds the rows from before a resume.
pub fn draw_energy(folder: &Folder) -> Result<()> {
    let mut curve = EnergyCurve::default();
    for row in table::reader(&folder.diagnostics())
        .into_iter()
        .flat_map(csv::Reader::into_records)
        .map_while(Result::ok)
    {
        if let [Some(time), Some(energy)] = [1, 3].map(|column| row.get(column)?.parse().ok()) {
            curve.push(time, energy);
        }
    }
    let path = folder.energy_plot();
    let svg = curve.svg().map_err(|error| Error::writing(&path, error))?;
    svg.map_or(Ok(()), |svg| write_whole(&path, svg.as_bytes()))
}

/// Times and energies, thinned as they arrive so that memory stays bounded.
#[derive(Default)]
struct EnergyCurve {
    points: Vec<(f64, f64)>,
    seen: usize,
    halvings: u32,
}

impl EnergyCurve {
    fn push(&mut self, time: f64, energy: f64) {
        if self.seen.is_multiple_of(1 << self.halvings) {
            self.points.push((time, energy));
        }
        self.seen += 1;
        if self.points.len() > MOST_POINTS {
            self.points = self.points.iter().step_by(2).copied().collect();
            self.halvings += 1;
        }
    }

    /// Nothing, while there is no line to draw.
    fn svg(&self) -> Result<Option<String>, Box<dyn StdError>> {
        let [_, .., (end, _)] = self.points[..] else { return Ok(None) };
        let (low, high) =
            self.points.iter().fold((f64::MAX, f64::MIN), |(low, high), &(_, e)| (low.min(e), high.max(e)));
        let margin = (0.04 * (high - low)).max(1e-6 * high.abs()).max(1e-30);
        let label = |value: &f64| match value.abs() {
            0.0 | 1e-3..1e6 => format!("{}", *value as f32),
            _ => format!("{:e}", *value as f32),
        };
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, (800, 480)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .margin(28)
            .x_label_area_size(44)
            .y_label_area_size(84)
            .build_cartesian_2d(0.0..end, low - margin..high + margin)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc("time").y_desc("free energy").x_label_formatter(&label).y_label_formatter(&label);
        mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.1)).label_style(("sans-serif", 17)).draw()?;
        chart.draw_series(LineSeries::new(
            self.points.iter().copied(),
            RGBColor(0, 114, 178).stroke_width(2),
        ))?;
        area.present()?;
        drop((chart, area));
        Ok(Some(svg))
    }
}
