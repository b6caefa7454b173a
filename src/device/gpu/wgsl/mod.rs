//! Assembles shaders from the files in `shaders/`, and generates what those leave open.
//! No text of the user's reaches a shader: expressions arrive as numbered operations.

mod aliases;
mod butterfly;
mod evaluate;
mod paired;
mod parking;
mod sequence;
mod sweep;
mod transform;

use std::fmt::Display;

pub use aliases::without_aliases;
pub use evaluate::{evaluate, keep, publish_totals};
pub use sequence::{Link, Patch, sequence};
pub use sweep::TableOffsets;
pub use transform::transform;

use super::slabs::Slabs;
use crate::grid::Grid;

/// A file of `shaders/`, built into the binary.
macro_rules! shader {
    ($name:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $name, ".wgsl"))
    };
}
pub(super) use shader;

/// WGSL text under construction.
#[derive(Default, Clone)]
pub struct Source(pub String);

impl Source {
    pub fn line(&mut self, text: impl Display) -> &mut Self {
        self.0 += &format!("{text}\n");
        self
    }

    pub fn count(&mut self, name: &str, value: usize) -> &mut Self {
        self.line(format!("const {name} = {value}u;"))
    }

    pub fn flag(&mut self, name: &str, value: bool) -> &mut Self {
        self.line(format!("const {name} = {value};"))
    }

    pub fn function(&mut self, signature: &str, body: &[String]) -> &mut Self {
        self.line(format!("\nfn {signature} {{"));
        body.iter().for_each(|statement| _ = self.line(format!("    {statement}")));
        self.line("}")
    }

    pub fn tile(&mut self, elements: usize) -> &mut Self {
        self.line(format!("var<workgroup> tile: array<complex, {}>;", elements.next_multiple_of(16)))
    }

    pub fn layout(&mut self, grid: &Grid, slabs: Slabs) -> &mut Self {
        let [nx, ny, nz] = grid.shape();
        self.line(format!("const SHAPE = vec3<u32>({nx}u, {ny}u, {nz}u);"))
            .count("INTERLEAVED_ROWS", slabs.interleaved_rows)
            .count("SLABS", slabs.count)
            .count("COLUMNS", slabs.columns)
            .count("MODE_ELEMENTS", slabs.elements())
            .line(shader!("layout"))
    }
}

/// A finite number that takes the precision of what it meets.
fn number(value: f64) -> String {
    format!("{value:e}")
}

fn list(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(", ")
}

/// A statement that calls `function` on this workgroup's share of `total` items.
pub fn share_of_items(function: &str, per_group: usize, total: usize) -> String {
    let (first, end) =
        (format!("group * {per_group}u"), format!("min((group + 1u) * {per_group}u, {total}u)"));
    format!("for (var i = {first} + thread; i < {end}; i += THREADS) {{ {function}(i); }}")
}
