//! 3D views. The device traces the rays; the host aims the camera, and adds the edges of the box.

use std::sync::Arc;

use glam::{DVec3, Vec2, Vec3, vec2};

use super::canvas::{Canvas, Pen};
use super::figure::{Figure, Wish};
use super::subject::Subject;
use super::{Painter, palette};
use crate::config::{View, Viewpoint};
use crate::device::{Camera, Channel, Device, Form, Pending, Scene, SceneId};
use crate::error::Result;
use crate::grid::{AXIS_NAMES, Grid};

/// The room around the box, as a share of its longer side in the picture.
const PADDING: f32 = 0.04;
/// A box is drawn at least this thick, so that rays can tell its faces apart in f32.
const THINNEST: f32 = 1e-4;

pub struct Solid {
    figure: Figure,
    scene: SceneId,
    extent: Vec3,
    viewpoint: Viewpoint,
    /// The corners of what the box covers in any frame, for a camera of unit scale.
    outline: [Vec2; 2],
    has_edges: bool,
    has_axes: bool,
}

fn corners(extent: Vec3) -> impl Iterator<Item = Vec3> {
    (0..8).map(move |bits| extent * Vec3::from([1, 2, 4].map(|bit| if bits & bit == 0 { -0.5 } else { 0.5 })))
}

/// A camera of unit scale, turned by some degrees from the first frame's.
fn aimed(viewpoint: &Viewpoint, turn: f64, extent: Vec3) -> Camera {
    // Before any turn, x is to the right unless it is up.
    let (across, vertical) = (DVec3::AXES[usize::from(viewpoint.up == 0)], DVec3::AXES[viewpoint.up]);
    let (towards, (sine, cosine)) =
        (across.cross(vertical), (viewpoint.azimuth + turn).to_radians().sin_cos());
    let (right, level) = (cosine * across - sine * towards, sine * across + cosine * towards);
    let (sine, cosine) = viewpoint.elevation.to_radians().sin_cos();
    let [right, up, back] = [right, cosine * vertical - sine * level, sine * vertical + cosine * level]
        .map(|axis| axis.as_vec3());
    let convergence = (0.5 * viewpoint.perspective).to_radians().sin() as f32 / (0.5 * extent.length());
    Camera { right, up, back, convergence, centre: Vec2::ZERO, scale: 1.0 }
}

fn outline(viewpoint: &Viewpoint, extent: Vec3) -> [Vec2; 2] {
    let turns =
        (0..if viewpoint.orbit == 0.0 { 1 } else { 360 }).map(|turn| aimed(viewpoint, turn.into(), extent));
    let points = turns.flat_map(|camera| corners(extent).map(move |corner| camera.project(corner)));
    let [low, high] = points.fold([Vec2::ZERO; 2], |[low, high], point| [low.min(point), high.max(point)]);
    let padding = PADDING * (high - low).max_element();
    [low - padding, high + padding]
}

impl Solid {
    pub fn plan(
        view: &View,
        form: Form,
        grid: &Grid,
        subject: Subject,
        device: &mut dyn Device,
    ) -> Result<Self> {
        let sides = DVec3::from(grid.axes.map(|axis| axis.size));
        let extent = (sides / sides.max_element()).as_vec3().max(Vec3::splat(THINNEST));
        let outline = outline(&view.camera, extent);
        let wish = Wish {
            proportions: (outline[1] - outline[0]).as_dvec2().to_array(),

            is_elastic: true,
            axes: Vec2::ZERO,
        };
        let figure = Figure::new(view, grid, &subject, wish);

        let (mut tints, mut colours) = (subject.places(), figure.colours.clone());
        let total = |tints: &[Channel]| tints.iter().fold(Channel::default(), Channel::and);
        match form {
            _ if !view.has_shares() => {}
            Form::Surface | Form::Volume => {
                view.hidden.iter().for_each(|&index| tints[index] = Channel::default())
            }
            Form::Cutaway | Form::Slices => {
                tints.push(total(&tints).times(-1.0).plus(1.0));
                colours.push(palette::NOTHING);
            }
        }
        let scene = Scene {
            cells: subject.cells,
            size: figure.size,
            extent,
            form,
            level: total(&tints).plus(-subject.place(subject.level)),
            tints,
            colours,
            crossing: (DVec3::from(view.at).as_vec3() - 0.5) * extent,
            corner: (aimed(&view.camera, 0.0, extent).back + 1e-6).signum(),
            opacity: view.opacity as f32,
        };
        let (scene, viewpoint) = (device.compile_scene(&scene)?, view.camera);
        Ok(Self { figure, scene, extent, viewpoint, outline, has_edges: view.edges, has_axes: view.axes })
    }

    fn camera(&self, index: usize) -> Camera {
        let (size, [low, high]) = (Vec2::from(self.figure.size.map(|side| side as f32)), self.outline);
        let scale = (size / (high - low)).min_element();
        Camera {
            centre: 0.5 * (size - scale * (low + high)),
            scale: scale * self.viewpoint.zoom as f32,
            ..aimed(&self.viewpoint, self.viewpoint.orbit * index as f64, self.extent)
        }
    }

    /// The edges of the faces that look at the camera, or else the others. Only those can be hidden.
    fn edges(&self, camera: &Camera, in_front: bool) -> Vec<[Vec2; 2]> {
        let mut edges = Vec::new();
        for (corner, axis) in corners(self.extent).flat_map(|corner| (0..3).map(move |axis| (corner, axis))) {
            let to_eye = camera.back - camera.convergence * corner;
            let is_seen = (0..3).any(|face| face != axis && to_eye[face] * corner[face] > 0.0);
            if self.has_edges && corner[axis] < 0.0 && is_seen == in_front {
                edges.push([corner, corner + self.extent * Vec3::AXES[axis]].map(|end| camera.project(end)));
            }
        }
        edges
    }

    fn draw_axes(&self, canvas: &mut Canvas, camera: &Camera) {
        let (pen, length) =
            (Pen { size: 0.85 * self.figure.pen.size, ..self.figure.pen }, 1.4 * self.figure.pen.size);
        let origin = vec2(1.7 * length, self.figure.size[1] as f32 - 1.7 * length);
        for (axis, name) in AXIS_NAMES.into_iter().enumerate() {
            let arrow = length * vec2(camera.right[axis], -camera.up[axis]);
            canvas.stroke([[origin, origin + arrow]], pen.thin(0.9));
            canvas.write(name, origin + arrow + 0.5 * pen.size * arrow.normalize_or(Vec2::NEG_ONE), 0.5, pen);
        }
    }

    fn compose(&self, pixels: &[u8], camera: &Camera) -> Canvas {
        let (size, pen) = (self.figure.size, self.figure.pen);
        let mut picture = Canvas::new(size, self.figure.background);
        picture.stroke(self.edges(camera, false), pen.thin(0.3));
        for (under, &[r, g, b, alpha]) in picture.rows([0, 0], size).flatten().zip(pixels.as_chunks().0) {
            let through = |part: u8| ((u32::from(part) * u32::from(255 - alpha) + 127) / 255) as u8;
            *under = [(0, r), (1, g), (2, b)].map(|(i, over)| over.saturating_add(through(under[i])));
        }
        picture.stroke(self.edges(camera, true), pen.thin(0.45));
        if self.has_axes {
            self.draw_axes(&mut picture, camera);
        }
        picture
    }
}

impl Painter for Solid {
    fn paint(self: Arc<Self>, device: &mut dyn Device, index: usize, time: f64) -> Result<Pending<Vec<u8>>> {
        let camera = self.camera(index);
        let pixels = device.render(self.scene, &camera)?;
        Ok(Pending::new(move || {
            let mut canvas = self.figure.blank();
            canvas.paste(&self.compose(&pixels.wait()?, &camera), self.figure.corner);
            self.figure.finish(canvas, time)
        }))
    }
}
