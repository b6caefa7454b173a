//! The frame around a picture: its size, the title, the time, and the key to the colours.

use glam::{Vec2, vec2};

use super::canvas::{Canvas, Pen, fit};
use super::subject::Subject;
use super::{numbers, palette};
use crate::config::{Kind, Size, View};
use crate::device::Colour;
use crate::error::Result;
use crate::grid::Grid;

/// The lines of text that would fill the longer side of a frame. Margins are measured in lines.
const LINES: f32 = 32.0;
const MARGIN: f32 = 0.8;
const HEADER: f32 = 1.5;
/// From the picture to the labels of the key.
const KEY: f32 = 2.0;
const WIDEST_LABEL: f32 = 6.0;
/// The least height of a picture's room, if there is a key beside it.
const KEY_HEIGHT: f32 = 8.0;

/// What a picture would like to be.
pub struct Wish {
    pub proportions: [f64; 2],

    /// It can fill a room of other proportions.
    pub is_elastic: bool,
    /// The lines of text that it needs to its left, and below it.
    pub axes: Vec2,
}

enum Key {
    None,
    Bar { label: String, ticks: Vec<(f32, String)> },
    Swatches(Vec<String>),
}

pub struct Figure {
    /// The size of the picture, and the position of its top left pixel.
    pub size: [usize; 2],
    pub corner: [usize; 2],
    pub pen: Pen,
    pub colours: Vec<Colour>,
    frame: [usize; 2],
    /// The height that the picture and the key share.
    height: f32,
    pub background: Colour,
    title: String,
    has_time: bool,
    key: Key,
}

impl Key {
    fn new(view: &View, range: [f64; 2], pen: Pen) -> Self {
        let label = |index: usize| pen.fitted(&view.curves[index].label, WIDEST_LABEL * pen.size);
        match view.kind {
            Kind::Line => Self::Swatches((0..view.curves.len()).map(label).collect()),
            _ if !view.colour_bar => Self::None,
            _ if view.has_shares() => Self::Swatches((0..view.curves.len()).map(label).collect()),
            _ => Self::Bar { label: label(0), ticks: numbers::ticks(range) },
        }
    }

    fn width(&self, pen: Pen) -> f32 {
        let widest = |labels: &mut dyn Iterator<Item = &String>| {
            labels.map(|label| pen.width(label)).fold(0.0, f32::max)
        };
        match self {
            Self::None => 0.0,
            Self::Bar { label, ticks } => {
                let ticks = widest(&mut ticks.iter().map(|(_, label)| label));
                (KEY * pen.size + ticks).max(MARGIN * pen.size + pen.width(label))
            }
            Self::Swatches(labels) => KEY * pen.size + widest(&mut labels.iter()),
        }
    }
}

impl Figure {
    pub fn new(view: &View, grid: &Grid, subject: &Subject, wish: Wish) -> Self {
        let line = match view.size {
            Size::Auto => view.usual_side(grid) as f32 / LINES,
            Size::LongerSide(side) => side as f32 / LINES,
            Size::Exact([width, height]) => {
                ((width * height) as f32).sqrt().min(2.0 * width.min(height) as f32) / LINES
            }
        };
        let background = palette::background(view);
        let pen = Pen::new(palette::ink_on(background), line);
        let key = Key::new(view, subject.range, pen);
        let has_key = !matches!(key, Key::None);
        let has_header = view.time_label || !view.title.is_empty() || matches!(key, Key::Bar { .. });
        let margin = if has_header || has_key { MARGIN } else { 0.0 };
        let before = line * vec2(margin + wish.axes.x, margin + if has_header { HEADER } else { 0.0 });
        let after = line * vec2(margin, margin + wish.axes.y) + vec2(key.width(pen), 0.0);
        let [before, margins] =
            [before, before + after].map(|pixels| pixels.to_array().map(|part| part as usize));

        let inside = |frame: [usize; 2]| [0, 1].map(|i| frame[i].saturating_sub(margins[i]).max(1));
        let room = match view.size {
            Size::Auto => [view.usual_side(grid); 2],
            Size::LongerSide(side) => inside([side; 2]),
            Size::Exact(frame) => inside(frame),
        };
        let is_exact = matches!(view.size, Size::Exact(_));
        let size = if is_exact && wish.is_elastic { room } else { fit(wish.proportions, room) };
        let height = size[1].max(if has_key { (KEY_HEIGHT * line) as usize } else { 0 }).min(room[1]);
        let used = [size[0] + margins[0], height + margins[1]];
        let frame = if let Size::Exact(frame) = view.size { frame } else { used };
        let spare = [0, 1].map(|i| frame[i].saturating_sub(used[i]) + [0, height - size[1]][i]);
        Self {
            size,
            corner: [0, 1].map(|i| (before[i] + spare[i] / 2).min(frame[i] - size[i])),
            pen,
            colours: palette::colours(view, subject.place(subject.level)),
            frame,
            height: height as f32,
            background,
            title: view.title.clone(),
            has_time: view.time_label,
            key,
        }
    }

    /// The top left and the bottom right of the picture.
    pub fn bounds(&self) -> [Vec2; 2] {
        let [corner, size] = [self.corner, self.size].map(|pair| Vec2::from(pair.map(|part| part as f32)));
        [corner, corner + size]
    }

    pub fn blank(&self) -> Canvas {
        Canvas::new(self.frame, self.background)
    }

    /// Whether the picture is all there is.
    pub fn is_bare(&self) -> bool {
        self.size == self.frame
    }

    /// Adds the labels, and gives the PNG.
    pub fn finish(&self, mut canvas: Canvas, time: f64) -> Result<Vec<u8>> {
        self.annotate(&mut canvas, time);
        canvas.png()
    }

    fn annotate(&self, canvas: &mut Canvas, time: f64) {
        let ([from, to], pen, line) = (self.bounds(), self.pen, self.pen.size);
        let top = (0.5 * (from.y + to.y - self.height)).round();
        let header = top - 0.7 * HEADER * line;
        // The time has a room of its own, so that nothing moves from frame to frame.
        let time_width = if self.has_time { pen.width("t = 0.000000") } else { 0.0 };
        let left = from.x.min(to.x - time_width).max(0.0);
        if self.has_time {
            let x = if self.title.is_empty() { left } else { left.max(to.x - time_width) };
            canvas.write(&format!("t = {}", numbers::short(time, 4)), vec2(x, header), 0.0, pen);
        }
        if !self.title.is_empty() {
            canvas.write(
                &pen.fitted(&self.title, to.x - left - time_width - line),
                vec2(left, header),
                0.0,
                pen,
            );
        }
        let (start, labels) = (vec2(to.x + MARGIN * line, top), to.x + KEY * line);
        match &self.key {
            Key::None => {}
            Key::Bar { label, ticks } => {
                canvas.write(label, vec2(start.x, header), 0.0, pen);
                self.draw_bar(canvas, start, ticks, labels);
            }
            Key::Swatches(names) => {
                let pitch = (1.4 * line).min(self.height / names.len() as f32);
                let pen = Pen { size: line.min(pitch), ..pen };
                for (index, (name, &colour)) in names.iter().zip(&self.colours).enumerate() {
                    let corner = start + vec2(0.0, pitch * index as f32);
                    canvas.fill(corner, corner + 0.8 * pen.size, colour);
                    canvas.write(name, vec2(labels, corner.y + 0.4 * pen.size), 0.0, pen);
                }
            }
        }
    }

    fn draw_bar(&self, canvas: &mut Canvas, start: Vec2, ticks: &[(f32, String)], labels: f32) {
        let (end, rows) = (start + vec2(0.7 * self.pen.size, self.height), self.height as usize);
        for row in 0..rows {
            let colour = self.colours[(2 * (rows - row) - 1) * self.colours.len() / (2 * rows)];
            canvas.fill(start + vec2(0.0, row as f32), vec2(end.x, start.y + row as f32 + 1.0), colour);
        }
        for (share, label) in ticks {
            let y = (end.y - 0.5 - share * (self.height - 1.0)).floor() + 0.5;
            canvas.stroke([[vec2(end.x, y), vec2(end.x + 0.25 * self.pen.size, y)]], self.pen.thin(0.8));
            canvas.write(label, vec2(labels, y), 0.0, Pen { size: 0.9 * self.pen.size, ..self.pen });
        }
    }
}
