//! Pictures on the GPU.

use super::GpuDevice;
use super::compiler::Compiler;
use super::storage::Element;
use super::unit::{Batch, Binding, Unit};
use super::wgsl::{Source, literal, shader};
use crate::device::Pending;
use crate::device::picture::{Draw, Image, Picture, PictureId, Raster, Shading};
use crate::error::Result;

/// Each with the storage of its pixels.
#[derive(Default)]
pub struct Pictures(Vec<(Unit, usize)>);

impl Pictures {
    pub fn units(&self) -> impl Iterator<Item = &Unit> {
        self.0.iter().map(|(unit, _)| unit)
    }
}

impl Draw for GpuDevice {
    fn compile_picture(&mut self, picture: &Picture) -> Result<PictureId> {
        self.pictures.0.push(self.compiler.picture(picture)?);
        Ok(PictureId(self.pictures.0.len() - 1))
    }

    fn render(&mut self, picture: PictureId) -> Result<Pending<Image>> {
        let (raster, (unit, pixels)) = (Raster::new(&self.compiler.grid), &mut self.pictures.0[picture.0]);
        unit.dispatch(&mut self.queue, &mut self.compiler.storages, Batch::WHOLE, &[])?;
        let pixels = *pixels;
        Ok(self.download(pixels, 0..raster.width * raster.height)?.map(move |pixels| raster.image(pixels)))
    }
}

impl Compiler {
    /// Also returns the storage of the pixels.
    pub fn picture(&mut self, picture: &Picture) -> Result<(Unit, usize)> {
        let (raster, colours) = (Raster::new(&self.grid), picture.shading.colours());
        let [low, high] = if let Shading::Map { range, .. } = picture.shading { range } else { [0.0, 1.0] };
        let mut source = Source::default();
        source.count("WIDTH", raster.width).count("HEIGHT", raster.height).count("PLANE", picture.plane);
        source.count("CELLS_PER_PIXEL", raster.cells_per_pixel).count("COLOURS", colours.len());
        source.line(format!(
            "const RANGE_START = {};\nconst RANGE_SCALE = {};",
            literal(low),
            literal(1.0 / (high - low))
        ));
        source
            .flag("BLEND", matches!(picture.shading, Shading::Blend { .. }))
            .layout(&self.grid, self.slabs())
            .line(shader!("render"));
        let table: Vec<[f32; 2]> =
            colours.iter().flat_map(|&[r, g, b]| [[r.into(), g.into()], [b.into(), 0.0]]).collect();
        let (count, tables) = (raster.width * raster.height, self.tables(&table)?);
        let pixels = self.plan(Element::Pixel, count)?;
        let bindings = vec![
            Binding::new("cells", picture.cells.id, false),
            tables,
            Binding::new("pixels", pixels, true),
        ];
        let read = picture.cells.components as u64 * self.field_bytes() / self.grid.axes[2].cells as u64;
        Ok((
            self.simple("render".to_owned(), source, bindings, count, read + self.storages[pixels].bytes())?,
            pixels,
        ))
    }
}
