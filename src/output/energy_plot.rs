//! Draws energy.svg, the plot of the free energy against time.

use std::error::Error as StdError;
use std::ops::Range;

use plotters::prelude::*;

use super::{RunFolder, table, write_atomically};
use crate::error::{Error, Result};

/// More points than this add nothing that can be seen.
const MOST_POINTS: usize = 4000;
/// The columns of diagnostics.csv begin with `step,time,dt,energy`.
const TIME_COLUMN: usize = 1;
const ENERGY_COLUMN: usize = 3;
const LINE_COLOUR: RGBColor = RGBColor(0, 114, 178);

/// Draws the plot from diagnostics.csv, because that table also holds the rows from before a resume. With
/// fewer than two rows there is no line to draw, and no file is written.
pub fn draw_energy(folder: &RunFolder) -> Result<()> {
    let mut curve = EnergyCurve::default();
    if let Some(reader) = table::reader(&folder.diagnostics()) {
        for row in reader.into_records().map_while(Result::ok) {
            let number_in = |column: usize| row.get(column)?.parse::<f64>().ok();
            if let Some(time) = number_in(TIME_COLUMN)
                && let Some(energy) = number_in(ENERGY_COLUMN)
            {
                curve.push(time, energy);
            }
        }
    }

    let [_, .., (last_time, _)] = curve.points[..] else { return Ok(()) };
    let path = folder.energy_plot();
    let svg = curve.svg(last_time).map_err(|error| Error::writing(&path, error))?;
    write_atomically(&path, svg.as_bytes())
}

/// The points of the plot, thinned as they arrive so that their memory stays bounded.
#[derive(Default)]
struct EnergyCurve {
    /// The time and the energy of each row that is kept.
    points: Vec<(f64, f64)>,
    rows_seen: usize,
    /// How often every other point has been dropped. One row in 2^`halvings` is kept.
    halvings: u32,
}

impl EnergyCurve {
    fn push(&mut self, time: f64, energy: f64) {
        if self.rows_seen.is_multiple_of(1 << self.halvings) {
            self.points.push((time, energy));
        }
        self.rows_seen += 1;
        if self.points.len() > MOST_POINTS {
            self.points = self.points.iter().step_by(2).copied().collect();
            self.halvings += 1;
        }
    }

    /// The range of the energies, with a margin of 4%. The floors give even a constant energy some margin.
    fn energy_axis(&self) -> Range<f64> {
        let energies = self.points.iter().map(|&(_, energy)| energy);
        let low = energies.clone().fold(f64::MAX, f64::min);
        let high = energies.fold(f64::MIN, f64::max);
        let margin = (0.04 * (high - low)).max(1e-6 * high.abs()).max(1e-30);
        low - margin..high + margin
    }

    fn svg(&self, last_time: f64) -> Result<String, Box<dyn StdError>> {
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, (800, 480)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .margin(28)
            .x_label_area_size(44)
            .y_label_area_size(84)
            .build_cartesian_2d(0.0..last_time, self.energy_axis())?;
        chart
            .configure_mesh()
            .x_desc("time")
            .y_desc("free energy")
            .x_label_formatter(&tick_label)
            .y_label_formatter(&tick_label)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 17))
            .draw()?;
        chart.draw_series(LineSeries::new(self.points.iter().copied(), LINE_COLOUR.stroke_width(2)))?;
        area.present()?;

        // The chart and the area borrow the string.
        drop(chart);
        drop(area);
        Ok(svg)
    }
}

/// Rounding to f32 hides the rounding error in a tick's value.
pub(super) fn tick_label(value: &f64) -> String {
    match value.abs() {
        0.0 | 1e-3..1e6 => format!("{}", *value as f32),
        _ => format!("{:e}", *value as f32),
    }
}
