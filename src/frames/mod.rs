//! Pictures of a simulation.

mod palette;

use std::path::PathBuf;

use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{ExtendedColorType, ImageEncoder};

use crate::config::Config;
use crate::device::{Image, Pending, Picture, PictureId};
use crate::error::{Error, Result};
use crate::simulation::Simulation;

/// The views of a run, planned on its device.
pub struct Views {
    picture: Option<PictureId>,
}

/// One picture on its way to a file.
pub struct Frame {
    /// From the run's folder.
    pub path: PathBuf,
    /// Waiting for it does the encoding, which belongs on the output thread.
    pub png: Pending<Vec<u8>>,
}

impl Views {
    pub fn plan(config: &Config, simulation: &mut Simulation) -> Result<Self> {
        let Some(frames) = &config.output.frames else { return Ok(Self { picture: None }) };
        let shading = palette::shading(
            &config.equations.model,
            frames.range.unwrap_or(simulation.expected_ranges()[0]),
        );
        let picture = Picture { cells: simulation.cells(), plane: config.grid.axes[2].cells / 2, shading };
        Ok(Self { picture: Some(simulation.device.compile_picture(&picture)?) })
    }

    /// The folders that a run with this config fills with numbered frames, the main one first.
    pub fn folders(_: &Config) -> Vec<PathBuf> {
        vec!["frames".into()]
    }

    /// Draws frame number `index` of each view. It depends on nothing but the index and the present state.
    pub fn draw(&self, simulation: &mut Simulation, index: usize) -> Result<Vec<Frame>> {
        simulation.update_cells()?;
        let frame = |picture| {
            let image = simulation.device.render(picture)?;
            Ok(Frame {
                path: format!("frames/{index:06}.png").into(),
                png: Pending::new(|| encode(image.wait()?)),
            })
        };
        self.picture.into_iter().map(frame).collect()
    }
}

fn encode(image: Image) -> Result<Vec<u8>> {
    let rgb: Vec<[u8; 3]> = image.pixels.as_chunks().0.iter().map(|&[r, g, b, _]| [r, g, b]).collect();
    let mut png = Vec::new();
    PngEncoder::new_with_quality(&mut png, CompressionType::Fast, FilterType::Up)
        .write_image(rgb.as_flattened(), image.width as u32, image.height as u32, ExtendedColorType::Rgb8)
        .map_err(|error| Error::run(format!("cannot encode a frame: {error}"), "use smaller frames"))?;
    Ok(png)
}
