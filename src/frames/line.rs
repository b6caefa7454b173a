//! Line plots of 1D grids.

use std::sync::Arc;

use glam::{Vec2, vec2};

use super::canvas::{Canvas, Pen};
use super::figure::{Figure, Wish};
use super::subject::Subject;
use super::{Painter, numbers};
use crate::config::View;
use crate::device::{Device, Pending, Shrink, ShrinkId, Span};
use crate::error::Result;
use crate::grid::Grid;

/// The room above and below a default range, as a share of it.
const HEADROOM: f64 = 0.06;

pub struct Plot {
    figure: Figure,
    subject: Subject,
    shrink: ShrinkId,
    /// Along x, and along the values.
    ticks: [Vec<(f32, String)>; 2],
}

impl Plot {
    pub fn plan(view: &View, grid: &Grid, mut subject: Subject, device: &mut dyn Device) -> Result<Self> {
        let ([low, high], axis) = (subject.range, grid.axes[0]);
        if view.range.is_none() {
            subject.range = [low - HEADROOM * (high - low), high + HEADROOM * (high - low)];
        }
        let ticks = [[axis.origin, axis.origin + axis.size], subject.range].map(numbers::ticks);
        let widest = ticks[1].iter().map(|(_, label)| Pen::new([0; 3], 1.0).width(label)).fold(0.0, f32::max);
        let wish = Wish { proportions: [16.0, 9.0], is_elastic: true, axes: vec2(widest + 0.3, 2.0) };
        let figure = Figure::new(view, grid, &subject, wish);
        let spans = grid.shape().map(|cells| Span::dividing(cells, cells.min(2 * figure.size[0])));
        let shrink = device.compile_shrink(&Shrink { cells: subject.cells, spans })?;
        Ok(Self { figure, subject, shrink, ticks })
    }

    /// The pixel at some shares of the way along the two axes.
    fn pixel(&self, x: f32, y: f32) -> Vec2 {
        let [from, to] = self.figure.bounds();
        from + (to - from) * vec2(x, 1.0 - y)
    }

    fn draw_axes(&self, canvas: &mut Canvas) {
        let (pen, [from, to]) = (self.figure.pen, self.figure.bounds());
        let (small, crisp) = (Pen { size: 0.9 * pen.size, ..pen }, |x, y| self.pixel(x, y).floor() + 0.5);
        for &(x, ref label) in &self.ticks[0] {
            canvas.stroke([[crisp(x, 0.0), crisp(x, 1.0)]], pen.thin(0.12));
            canvas.write(label, crisp(x, 0.0) + vec2(0.0, 0.8 * pen.size), 0.5, small);
        }
        for &(y, ref label) in &self.ticks[1] {
            canvas.stroke([[crisp(0.0, y), crisp(1.0, y)]], pen.thin(0.12));
            canvas.write(label, crisp(0.0, y) - vec2(0.4 * pen.size, 0.0), 1.0, small);
        }
        canvas.write("x", self.pixel(0.5, 0.0) + vec2(0.0, 1.8 * pen.size), 0.5, pen);
        canvas.outline(from, to, pen.thin(0.7));
    }

    fn draw_curve(&self, canvas: &mut Canvas, places: &[f32], pen: Pen) {
        // A curve that leaves the range runs along the edge.
        let point = |(index, place): (usize, &f32)| {
            self.pixel((index as f32 + 0.5) / places.len() as f32, place.clamp(0.0, 1.0))
        };
        let points: Vec<Vec2> = places.iter().enumerate().map(point).collect();
        canvas.stroke((0..points.len()).map(|index| [points[index.saturating_sub(1)], points[index]]), pen);
    }
}

impl Painter for Plot {
    fn paint(self: Arc<Self>, device: &mut dyn Device, _: usize, time: f64) -> Result<Pending<Vec<u8>>> {
        let curves = self.subject.shrink(device, self.shrink)?;
        Ok(Pending::new(move || {
            let mut canvas = self.figure.blank();
            self.draw_axes(&mut canvas);
            for (places, &colour) in curves.wait()?.iter().zip(&self.figure.colours) {
                self.draw_curve(&mut canvas, places, Pen::new(colour, (self.figure.pen.size / 8.0).max(1.0)));
            }
            self.figure.finish(canvas, time)
        }))
    }
}
