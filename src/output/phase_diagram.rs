//! Draws phase diagrams as SVG: the energy of two components, a Gibbs triangle of three, or a binodal against a key.

use std::error::Error as StdError;
use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::energy_plot::tick_label;
use crate::expr::hull;
use crate::thermodynamics::{BinaryDiagram, Diagram, TernaryDiagram};

const BINODAL: RGBColor = RGBColor(0, 114, 178);
const SPINODAL: RGBColor = RGBColor(213, 94, 0);
const RUN: RGBColor = RGBColor(0, 158, 115);
const FONT: (&str, i32) = ("sans-serif", 17);
/// The height of a Gibbs triangle whose sides have the length 1.
const TRIANGLE_HEIGHT: f64 = 0.866_025;
/// The middles of the tie lines that are drawn lie at least this far apart.
const TIE_LINE_SPACING: f64 = 0.035;
/// The bars of the histogram of a run's compositions.
const BARS: usize = 80;

pub type Drawn<T = ()> = Result<T, Box<dyn StdError>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// `cells` has the values of the fields in some cells of a run, which are drawn over the diagram. It may be empty.
pub fn draw(diagram: &Diagram, cells: &[Vec<f64>]) -> Drawn<String> {
    svg_of(|area| match diagram {
        Diagram::Binary(binary) => draw_binary(area, binary, cells),
        Diagram::Ternary(ternary) => draw_ternary(area, ternary, cells),
    })
}

/// Draws the binodal and the spinodal against a key, from the diagram at each of its values.
pub fn draw_against(key: &str, diagrams: &[(f64, BinaryDiagram)]) -> Drawn<String> {
    let mut binodal = Vec::new();
    let mut spinodal = Vec::new();
    for (value, diagram) in diagrams {
        binodal.extend(diagram.tangents.as_flattened().iter().map(|[composition, _]| (*composition, *value)));
        spinodal.extend(diagram.spinodal.iter().map(|[composition, _]| (*composition, *value)));
    }
    let means = diagrams.iter().map(|(value, diagram)| (diagram.mean, *value));
    let field = diagrams.first().map_or("", |(_, diagram)| &diagram.field);
    svg_of(|area| {
        let compositions =
            with_margin(binodal.iter().copied().chain(means.clone()).map(|(composition, _)| composition));
        let mut chart =
            axes(area, [field, key], compositions, with_margin(diagrams.iter().map(|(value, _)| *value)))?;
        chart.draw_series(LineSeries::new(means.clone(), BLACK.mix(0.5)))?;
        dots(&mut chart, binodal.iter().copied(), 3, BINODAL.filled())?;
        dots(&mut chart, spinodal.iter().copied(), 3, SPINODAL.filled())?;
        legend(area, false)
    })
}

fn svg_of(draw: impl FnOnce(&Area) -> Drawn) -> Drawn<String> {
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (720, 620)).into_drawing_area();
        area.fill(&WHITE)?;
        draw(&area)?;
        area.present()?;
    }
    Ok(svg)
}

fn with_margin(values: impl Iterator<Item = f64>) -> Range<f64> {
    let [low, high] = hull(values);
    let margin = (0.05 * (high - low)).max(1e-6 * high.abs()).max(1e-30);
    low - margin..high + margin
}

fn axes<'a, 'b>(
    area: &'a Area<'b>,
    [x_name, y_name]: [&str; 2],
    x: Range<f64>,
    y: Range<f64>,
) -> Drawn<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .margin(20)
        .margin_top(50)
        .x_label_area_size(44)
        .y_label_area_size(96)
        .build_cartesian_2d(x, y)?;
    chart
        .configure_mesh()
        .x_desc(x_name)
        .y_desc(y_name)
        .x_label_formatter(&tick_label)
        .y_label_formatter(&tick_label)
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style(FONT)
        .draw()?;
    Ok(chart)
}

fn dots(
    chart: &mut Chart,
    points: impl Iterator<Item = (f64, f64)>,
    radius: i32,
    style: ShapeStyle,
) -> Drawn {
    chart.draw_series(points.map(|point| Circle::new(point, radius, style)))?;
    Ok(())
}

fn legend(area: &Area, has_run: bool) -> Drawn {
    let entries = [("binodal", BINODAL), ("spinodal", SPINODAL), ("mean", BLACK), ("the run's cells", RUN)];
    for (index, (label, colour)) in (0..).zip(&entries[..3 + usize::from(has_run)]) {
        area.draw(&Circle::new((130 + 120 * index, 22), 5, colour.filled()))?;
        area.draw(&Text::new(*label, (142 + 120 * index, 15), FONT))?;
    }
    Ok(())
}

fn draw_binary(area: &Area, diagram: &BinaryDiagram, cells: &[Vec<f64>]) -> Drawn {
    // A term that is linear in the composition would hide the wells, so the chord of the curve is taken off.
    let (Some([first, at_first]), Some([last, at_last])) = (diagram.curve.first(), diagram.curve.last())
    else {
        return Ok(());
    };
    let levelled = |&[c, energy]: &[f64; 2]| {
        (c, energy - at_first - (at_last - at_first) * (c - first) / (last - first))
    };
    let curve = || diagram.curve.iter().map(levelled);
    let energies = with_margin(curve().map(|(_, energy)| energy));
    let names = [&diagram.field, "bulk energy per volume, less its chord"];
    let mut chart = axes(area, names, with_margin(curve().map(|(c, _)| c)), energies.clone())?;

    let bar_width = (last - first) / BARS as f64;
    let mut counts = [0.0_f64; BARS];
    for cell in cells {
        counts[(((cell[0] - first) / bar_width) as usize).min(BARS - 1)] += 1.0;
    }
    let height_per_cell = 0.5 * (energies.end - energies.start) / counts.into_iter().fold(1.0, f64::max);
    chart.draw_series((0..BARS).filter(|&bar| counts[bar] > 0.0).map(|bar| {
        let left = first + bar_width * bar as f64;
        let corners =
            [(left, energies.start), (left + bar_width, energies.start + counts[bar] * height_per_cell)];
        Rectangle::new(corners, RUN.mix(0.5).filled())
    }))?;

    chart.draw_series(LineSeries::new(
        [(diagram.mean, energies.start), (diagram.mean, energies.end)],
        BLACK.mix(0.5),
    ))?;
    chart.draw_series(LineSeries::new(curve(), RGBColor(70, 70, 70).stroke_width(2)))?;
    for tangent in &diagram.tangents {
        chart.draw_series(LineSeries::new(tangent.iter().map(levelled), BINODAL.stroke_width(2)))?;
        dots(&mut chart, tangent.iter().map(levelled), 5, BINODAL.filled())?;
    }
    dots(&mut chart, diagram.spinodal.iter().map(levelled), 5, SPINODAL.filled())?;
    legend(area, !cells.is_empty())
}

fn draw_ternary(area: &Area, diagram: &TernaryDiagram, cells: &[Vec<f64>]) -> Drawn {
    // The first component is pure at the lower left, the second at the lower right, and the third at the top.
    let place = |&[a, b]: &[f64; 2]| (b + 0.5 * (1.0 - a - b), TRIANGLE_HEIGHT * (1.0 - a - b));
    let mut chart = ChartBuilder::on(area).margin_top(30).build_cartesian_2d(-0.11..1.11, -0.08..0.92)?;
    let line = |chart: &mut Chart, points: &[[f64; 2]], style: ShapeStyle| -> Drawn {
        chart.draw_series(LineSeries::new(points.iter().map(place), style))?;
        Ok(())
    };

    for share in (1..10).map(|tenths| f64::from(tenths) / 10.0) {
        let rest = 1.0 - share;
        line(&mut chart, &[[0.0, share], [share, 0.0], [share, rest], [0.0, rest]], BLACK.mix(0.08).into())?;
    }
    line(&mut chart, &[[1.0, 0.0], [0.0, 1.0], [0.0, 0.0], [1.0, 0.0]], BLACK.into())?;
    let corners = [(-0.05, -0.02), (0.99, -0.02), (0.48, TRIANGLE_HEIGHT + 0.045)];
    chart.draw_series(
        diagram.components.iter().zip(corners).map(|(name, corner)| Text::new(name.clone(), corner, FONT)),
    )?;

    for region in &diagram.three_phase_regions {
        chart.draw_series([Polygon::new(region.each_ref().map(place), BINODAL.mix(0.15))])?;
    }
    let mut drawn: Vec<(f64, f64)> = Vec::new();
    for ends @ [first, second] in &diagram.tie_lines {
        let (x, y) = place(&[0, 1].map(|i| first[i].midpoint(second[i])));
        if drawn.iter().all(|(other_x, other_y)| (x - other_x).hypot(y - other_y) > TIE_LINE_SPACING) {
            line(&mut chart, ends, BINODAL.mix(0.35).into())?;
            drawn.push((x, y));
        }
    }
    dots(&mut chart, diagram.spinodal.iter().map(place), 1, SPINODAL.filled())?;
    dots(&mut chart, diagram.tie_lines.as_flattened().iter().map(place), 2, BINODAL.filled())?;

    let [offset, scale] = diagram.offset_and_scale;
    let of_cell = |cell: &Vec<f64>| place(&[0, 1].map(|i| (cell[i] - offset) / scale));
    dots(&mut chart, cells.iter().map(of_cell), 2, RUN.mix(0.3).filled())?;
    for phase in &diagram.phases {
        line(&mut chart, &[diagram.mean, *phase], BLACK.into())?;
    }
    dots(&mut chart, diagram.phases.iter().map(place), 5, BLACK.into())?;
    dots(&mut chart, [place(&diagram.mean)].into_iter(), 4, BLACK.filled())?;
    legend(area, !cells.is_empty())
}
