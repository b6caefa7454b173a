//! The values and colours of a scene at any point of the box, by trilinear interpolation between cell
//! centres.
//!
//! Points are in the scene's units: the box is centred on the origin, and its longest side is one unit long.
//! `shaders/render/sample.wgsl` does the same on a GPU.

use glam::{Vec2, Vec3, Vec3A, Vec4, Vec4Swizzles};

use crate::device::cpu::real::Real;
use crate::device::cpu::storage::Storage;
use crate::device::picture::{Channel, Scene, look};

/// The value of a channel where it is not finite. This is far below the range of any channel.
const NOT_FINITE: f32 = -1.0;

/// A `Channel` with its components looked up: a constant plus multiples of some components.
struct BoundChannel<'a, T> {
    offset: f32,
    /// The values of each component, with its weight.
    terms: Vec<(&'a [T], f32)>,
}

/// The cube of eight cell centres around a point.
struct Cube {
    /// Where the cube's lowest cell lies in a component.
    first_cell: usize,
    /// How far the point is through the cube along each axis, from 0 to 1.
    fractions: Vec3A,
}

pub struct Sampler<'a, T> {
    level: BoundChannel<'a, T>,
    tints: Vec<BoundChannel<'a, T>>,
    /// The scene's colours, with parts from 0 to 1. The fourth part is 1, so a weighted sum also sums the
    /// weights.
    colours: Vec<Vec4>,
    /// Whether each tint is the share of one colour. Otherwise, the only tint picks a colour from the list.
    is_blend: bool,
    pub cells_per_unit: Vec3A,
    /// The index of the last cell along each axis.
    last_cell: Vec3A,
    /// The position of the middle of the last cube along each axis, counted in cells.
    last_cube: Vec3A,
    /// The distance in memory to the next cell along each axis. It is zero along an axis with only one cell.
    neighbour_distances: [usize; 3],
}

impl<'a, T: Real> Sampler<'a, T> {
    /// `array` is the scene's array of cells, which has this shape.
    pub fn new(scene: &Scene, array: &'a Storage<T>, shape: [usize; 3], row_pitch: usize) -> Self {
        let bind = |channel: &Channel| {
            let terms =
                channel.terms.iter().map(|&(component, weight)| (array.component(component), weight as f32));
            BoundChannel { offset: channel.offset as f32, terms: terms.collect() }
        };
        let colours =
            scene.colours.iter().map(|colour| (Vec3::from(colour.map(f32::from)) / 255.0).extend(1.0));
        let cells = Vec3A::from(shape.map(|cells| cells as f32));
        let pitches = [1, row_pitch, row_pitch * shape[1]];
        Self {
            level: bind(&scene.level),
            tints: scene.tints.iter().map(bind).collect(),
            colours: colours.collect(),
            is_blend: scene.is_blend(),
            cells_per_unit: cells / Vec3A::from(scene.extent),
            last_cell: cells - 1.0,
            last_cube: (cells - 1.5).max(Vec3A::ZERO),
            neighbour_distances: std::array::from_fn(|axis| if shape[axis] > 1 { pitches[axis] } else { 0 }),
        }
    }

    /// A point beyond the outermost cell centres is moved onto them.
    #[inline(always)]
    fn cube_around(&self, point: Vec3A) -> Cube {
        let in_cells =
            (point * self.cells_per_unit + 0.5 * self.last_cell).max(Vec3A::ZERO).min(self.last_cell);
        // Adding 2²³ rounds to a whole number, and leaves that in the lowest bits. With a half taken off
        // first, it rounds down, or at a cell's centre perhaps to the cube before, which holds that point
        // too.
        const ROUNDER: f32 = (1 << 23) as f32;
        let shifted = (in_cells.min(self.last_cube) - 0.5).max(Vec3A::ZERO) + ROUNDER;
        let [x, y, z] = shifted.to_array().map(|index| index.to_bits() - ROUNDER.to_bits());
        let [dx, dy, dz] = self.neighbour_distances;
        Cube {
            first_cell: x as usize * dx + y as usize * dy + z as usize * dz,
            fractions: in_cells - (shifted - ROUNDER),
        }
    }

    /// Interpolates a channel along z, then y, then x.
    #[inline(always)]
    fn interpolate(&self, channel: &BoundChannel<T>, cube: &Cube) -> f32 {
        let [dx, dy, dz] = self.neighbour_distances;
        // The terms are summed at the corners, so that only their sum is interpolated.
        let mut lower_face = Vec4::ZERO;
        let mut upper_face = Vec4::ZERO;
        for &(values, weight) in &channel.terms {
            // The two cells of an edge along x are neighbours in memory, so they are read together. Rows are
            // padded, so that also works on an axis of one cell, where the second has no weight.
            let edge = |start: usize| {
                let cells = &values[start..][..2];
                Vec2::new(cells[0].into() as f32, cells[1].into() as f32)
            };
            let face = |start: usize| Vec4::from((edge(start), edge(start + dy)));
            lower_face += weight * face(cube.first_cell);
            upper_face += weight * face(cube.first_cell + dz);
        }
        let square = lower_face.lerp(upper_face, cube.fractions.z);
        let line = square.lerp(square.zwzw(), cube.fractions.y);
        let along_x = if dx == 0 { 0.0 } else { (line.y - line.x) * cube.fractions.x };
        let sum = channel.offset + line.x + along_x;
        if sum.is_finite() { sum } else { NOT_FINITE }
    }

    /// The scene's level function, which is positive inside the body that is drawn, and zero on its surface.
    #[inline(always)]
    pub fn level(&self, point: Vec3A) -> f32 {
        self.interpolate(&self.level, &self.cube_around(point))
    }

    /// The colour of the material at a point, in linear light. Squaring is near enough to decoding sRGB.
    pub fn albedo(&self, point: Vec3A) -> Vec3A {
        let cube = self.cube_around(point);
        let tint_of = |channel| self.interpolate(channel, &cube).clamp(0.0, 1.0);

        let weighted_sum = if self.is_blend {
            // Grey enters with the small weight `GREY`, so that it shows where every share is zero. Fourth
            // powers keep the borders between phases crisp.
            let mut sum = look::GREY * Vec4::new(0.5, 0.5, 0.5, 1.0);
            for (share, colour) in self.tints.iter().zip(&self.colours) {
                sum += tint_of(share).powi(4) * colour;
            }
            sum
        } else {
            self.colours[(tint_of(&self.tints[0]) * (self.colours.len() - 1) as f32 + 0.5) as usize]
        };
        let colour = Vec3A::from_vec4(weighted_sum) / weighted_sum.w;
        colour * colour
    }
}
