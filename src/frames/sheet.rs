//! Many frames side by side.

use std::path::PathBuf;

use glam::vec2;

use super::canvas::{Canvas, Pen, fit};
use super::palette::DARK_INK;
use crate::device::Colour;
use crate::error::Result;

/// Tiles shrink from the larger of these sides to the smaller, to keep a sheet about `WIDTH` wide.
const TILE_SIDES: [usize; 2] = [96, 400];
const WIDTH: usize = 2400;
const MOST_LINES: usize = 6;
const PAPER: Colour = [255; 3];
const MISSING: Colour = [232; 3];

/// A PNG with each frame above its label. A frame that is missing or unreadable gets a grey tile.
pub fn contact_sheet(cases: &[(String, Option<PathBuf>)]) -> Result<Vec<u8>> {
    let columns = (cases.len() as f64).sqrt().ceil().max(1.0) as usize;
    let side = (WIDTH / columns).clamp(TILE_SIDES[0], TILE_SIDES[1]);
    let first =
        cases.iter().find_map(|(_, path)| image::image_dimensions(path.as_ref()?).ok()).unwrap_or((1, 1));
    let tile = [side, fit([first.0.into(), first.1.into()], [side; 2])[1].max(side / 4)];
    let (gap, line) = (side / 20, (side / 18).max(12));
    let pen = Pen::new(DARK_INK, 0.85 * line as f32);
    let labels: Vec<Vec<String>> = cases.iter().map(|(label, _)| wrapped(label, pen, side as f32)).collect();
    let pitch = [tile[0] + gap, tile[1] + gap + line * labels.iter().map(Vec::len).max().unwrap_or(0)];

    let mut sheet =
        Canvas::new([gap + columns * pitch[0], gap + cases.len().div_ceil(columns) * pitch[1]], PAPER);
    for (index, ((_, path), label)) in cases.iter().zip(&labels).enumerate() {
        let corner = [gap + index % columns * pitch[0], gap + index / columns * pitch[1]];
        let below = |distance: usize| vec2((corner[0] + side / 2) as f32, (corner[1] + distance) as f32);
        match path.as_ref().and_then(|path| Canvas::open(path).ok()) {
            Some(frame) => sheet.paste(&frame.fitted(tile, PAPER), corner),
            None => {
                sheet.paste(&Canvas::new(tile, MISSING), corner);
                sheet.write("no frame", below(tile[1] / 2), 0.5, pen);
            }
        }
        for (row, text) in label.iter().enumerate() {
            sheet.write(text, below(tile[1] + row * line + 2 * line / 3), 0.5, pen);
        }
    }
    sheet.png()
}

/// Breaks a label at its line ends, and at spaces where it must.
fn wrapped(label: &str, pen: Pen, width: f32) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for (index, word) in label.lines().flat_map(|line| line.split(' ').enumerate()) {
        match lines.last_mut() {
            Some(line) if index > 0 && pen.width(&format!("{line} {word}")) <= width => {
                *line += &format!(" {word}")
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines.iter().take(MOST_LINES).map(|line| pen.fitted(line, width)).collect()
}
