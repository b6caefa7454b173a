//! A 3D picture, in terms that both devices understand.
//!
//! The box of cells is centred on the origin, and its longest side is one unit long.

use glam::{Vec2, Vec3};

use crate::device::Array;

/// A ray takes at most this many steps through the box.
const MOST_STEPS: usize = 2048;
/// Software Vulkan ends a thread's loops after 65 535 turns in all, and a thread follows up to four rays.
const TURNS_PER_RAY: usize = 14_000;
/// The length of a step, in cells.
const STRIDE: f32 = 0.9;

pub type Colour = [u8; 3];

/// A constant plus multiples of some components of an array.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Channel {
    pub offset: f64,
    pub terms: Vec<(usize, f64)>,
}

impl Channel {
    pub fn component(component: usize) -> Self {
        Self { offset: 0.0, terms: vec![(component, 1.0)] }
    }

    pub fn plus(self, constant: f64) -> Self {
        Self { offset: self.offset + constant, ..self }
    }

    pub fn times(mut self, factor: f64) -> Self {
        self.terms.iter_mut().for_each(|(_, weight)| *weight *= factor);
        Self { offset: self.offset * factor, ..self }
    }

    /// The sum of the two.
    pub fn and(mut self, other: &Self) -> Self {
        for &(component, weight) in &other.terms {
            match self.terms.iter_mut().find(|(known, _)| *known == component) {
                Some((_, sum)) => *sum += weight,
                None => self.terms.push((component, weight)),
            }
        }
        self.terms.retain(|&(_, weight)| weight != 0.0);
        self.plus(other.offset)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// The solid in which the level is positive.
    Surface,
    /// A fog that thickens with the level.
    Volume,
    /// The box without one corner.
    Cutaway,
    /// Three planes.
    Slices,
}

#[derive(Debug, Clone)]
pub struct Scene {
    pub cells: Array,
    /// In pixels.
    pub size: [usize; 2],
    /// The sides of the box.
    pub extent: Vec3,
    pub form: Form,
    /// It spans about one between empty and full, and is zero on the surface.
    pub level: Channel,
    /// Either one place in `colours`, from 0 to 1, or the share of each of them.
    pub tints: Vec<Channel>,
    pub colours: Vec<Colour>,
    /// Where the slices or the faces of the cut meet.
    pub crossing: Vec3,
    /// The signs of the corner that is cut away.
    pub corner: Vec3,
    /// The optical depth of one unit of full fog.
    pub opacity: f32,
}

impl Scene {
    pub(in crate::device) fn is_blend(&self) -> bool {
        self.tints.len() == self.colours.len()
    }

    /// The level, and then the tints.
    pub(in crate::device) fn channels(&self) -> impl Iterator<Item = &Channel> {
        [&self.level].into_iter().chain(&self.tints)
    }

    /// The length of a step in cells, which grows where a ray would need too many.
    pub(in crate::device) fn stride(&self, shape: [usize; 3]) -> f32 {
        let turns = |channel: &Channel| 2 + channel.terms.len();
        let per_step = match self.form {
            Form::Volume => turns(&self.level) + self.channels().map(turns).sum::<usize>(),
            _ => turns(&self.level),
        };
        let diagonal = Vec3::from(shape.map(|cells| cells as f32)).length();
        STRIDE.max(diagonal / (TURNS_PER_RAY / per_step).clamp(1, MOST_STEPS) as f32)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Camera {
    pub right: Vec3,
    pub up: Vec3,
    /// From the box to the eye.
    pub back: Vec3,
    /// One over the distance to the eye. Zero gives parallel rays.
    pub convergence: f32,
    /// The pixel at which the centre of the box appears, from the top left.
    pub centre: Vec2,
    /// Pixels per unit, at the centre of the box.
    pub scale: f32,
}

impl Camera {
    /// The pixel at which a point appears.
    pub fn project(&self, point: Vec3) -> Vec2 {
        let across = Vec2::new(point.dot(self.right), -point.dot(self.up));
        self.centre + across * self.scale / (1.0 - self.convergence * point.dot(self.back))
    }
}
