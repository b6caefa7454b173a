//! Pictures of a simulation. `docs/pictures.md` describes what users can ask for.
//!
//! The config lists some *views*, and a *frame* is one picture of each view at one time. No field leaves the
//! device to make a picture. The device reduces the fields to the picture's size, and the host finishes it:
//!
//! | View | On the device | On the host |
//! | --- | --- | --- |
//! | `line`, a plot of a 1D grid | Averages the cells | Draws the axes and the curves |
//! | `flat`, a map of a 2D grid or of a slice | Averages the cells. A GPU also enlarges, colours and adds contours. | Does what the device has left |
//! | `solid`, a 3D picture | Marches rays | Aims the camera, and draws the box |
//!
//! All three get their numbers from `values`, and their layout and labels from `figure`. The commands that
//! work on a finished run are in `redraw`, `movie` and `contact_sheet`.

mod camera;
mod canvas;
mod contact_sheet;
mod default_range;
mod figure;
mod files;
mod flat;
mod legend;
mod line;
pub mod movie;
mod numbers;
mod palette;
mod redraw;
mod solid;
#[cfg(test)]
mod tests;
mod values;

use std::path::PathBuf;
use std::sync::Arc;

pub use contact_sheet::{Tile, contact_sheet};
pub use files::frame_path;
pub use redraw::Redraw;

use self::figure::Figure;
use self::files::{MAIN_FOLDER, view_folder};
use self::values::{PlottedValues, SourceArrays};
use crate::config::{Config, View, ViewKind};
use crate::device::{Array, Device, KernelId, Pending};
use crate::error::Result;
use crate::output::Frame;
use crate::simulation::Simulation;

/// The views of a run, with their kernels compiled on its device.
pub struct Views(Vec<PlannedView>);

struct PlannedView {
    /// Where the view's frames go, relative to the run's folder.
    folder: PathBuf,
    /// The kernel that evaluates the view's formulas before each frame, if they need one.
    formula_kernel: Option<KernelId>,
    painter: Arc<dyn Painter>,
}

/// Draws the frames of one view. There is an implementation for each kind of view.
trait Painter: Send + Sync {
    /// Starts the device's work on frame number `index`, and returns the bytes of its PNG file. The host's
    /// work is done by the thread that waits for those bytes, which is why the painter is shared.
    fn paint(self: Arc<Self>, device: &mut dyn Device, index: usize, time: f64) -> Result<Pending<Vec<u8>>>;

    fn figure(&self) -> &Figure;
}

/// The views that a config asks for. There are none if its frames are turned off.
fn configured_views(config: &Config) -> &[View] {
    config.output.frames.as_ref().map_or(&[], |frames| &frames.views)
}

impl Views {
    /// Compiles the kernels of each view on a simulation's device.
    pub fn plan(config: &Config, simulation: &mut Simulation) -> Result<Self> {
        let cells = simulation.cells();
        let field_ranges = simulation.expected_ranges().to_vec();
        Self::plan_on(config, &mut *simulation.device, cells, &field_ranges)
    }

    /// Plans the views without a simulation. `cells` holds the unknowns, and `field_ranges` has the values
    /// that each field spans during the run.
    fn plan_on(
        config: &Config,
        device: &mut dyn Device,
        cells: Array,
        field_ranges: &[[f64; 2]],
    ) -> Result<Self> {
        let views = configured_views(config);
        // A device with an adaptive grid draws from a uniform grid, which may be coarser than its finest
        // level.
        let grid =
            if device.refined().is_some() { config.grid.picture_grid() } else { config.grid.uniform() };
        let arrays = SourceArrays::plan(views, device, cells)?;

        let mut planned = Vec::new();
        for (view, folder) in views.iter().zip(Self::folders(config)) {
            let values = PlottedValues::plan(view, config, field_ranges, &arrays, device)?;
            let formula_kernel = values.formula_kernel;
            let painter: Arc<dyn Painter> = match view.kind {
                ViewKind::Line => Arc::new(line::LinePlot::plan(view, &grid, values, device)?),
                ViewKind::Flat => Arc::new(flat::FlatMap::plan(view, &grid, values, device)?),
                ViewKind::Solid(form) => Arc::new(solid::SolidView::plan(view, form, &grid, values, device)?),
            };
            planned.push(PlannedView { folder, formula_kernel, painter });
        }
        Ok(Self(planned))
    }

    /// The folder of each view, relative to the run's folder. The main folder comes first, and is listed even
    /// if frames are turned off.
    pub fn folders(config: &Config) -> Vec<PathBuf> {
        let others = configured_views(config).iter().skip(1).map(|view| view_folder(&view.name));
        [MAIN_FOLDER.into()].into_iter().chain(others).collect()
    }

    /// The pixels of the largest view's frame, or 0 if there are no views.
    pub fn largest_frame(&self) -> usize {
        self.0.iter().map(|view| view.painter.figure().frame_pixels()).max().unwrap_or(0)
    }

    /// Draws frame number `index` of each view. A frame depends only on its index and on the observed state,
    /// so a resumed run draws the same frames as an unbroken one.
    pub fn draw(&self, simulation: &mut Simulation, index: usize) -> Result<Vec<Frame>> {
        simulation.update_cells()?;
        let time = simulation.observed_time();
        self.draw_on(&mut *simulation.device, index, time)
    }

    /// Draws whatever the device's cells hold, as the state at `time`.
    fn draw_on(&self, device: &mut dyn Device, index: usize, time: f64) -> Result<Vec<Frame>> {
        let mut frames = Vec::new();
        for view in &self.0 {
            if let Some(kernel) = view.formula_kernel {
                device.launch(kernel, &[time])?;
            }
            let png = view.painter.clone().paint(device, index, time)?;
            frames.push(Frame { path: frame_path(&view.folder, index), png });
        }
        Ok(frames)
    }
}
