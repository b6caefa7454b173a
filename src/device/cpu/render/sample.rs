//! Values and colours at any point of the box, as in `shaders/render/sample.wgsl`.

use glam::{Vec3, Vec3A, Vec4, Vec4Swizzles};

use crate::device::cpu::real::Real;
use crate::device::picture::{Channel, Scene, look};

struct Terms<'a, T> {
    offset: f32,
    terms: Vec<(&'a [T], f32)>,
}

/// The eight cells around a point.
struct Site {
    cell: usize,
    shares: Vec3A,
}

pub struct Sampler<'a, T> {
    level: Terms<'a, T>,
    tints: Vec<Terms<'a, T>>,
    colours: Vec<Vec4>,
    is_blend: bool,
    /// Cells per unit.
    pub density: Vec3A,
    last_cell: Vec3A,
    /// The last cell that has a neighbour beyond it, on axes with more than one.
    last_site: Vec3A,
    /// From a cell to that neighbour.
    steps: [usize; 3],
}

impl<'a, T: Real> Sampler<'a, T> {
    /// Rows of the components lie `pitch` apart.
    pub fn new(scene: &Scene, components: &[&'a [T]], shape: [usize; 3], pitch: usize) -> Self {
        let terms = |channel: &Channel| Terms {
            offset: channel.offset as f32,
            terms: channel
                .terms
                .iter()
                .map(|&(component, weight)| (components[component], weight as f32))
                .collect(),
        };
        let cells = Vec3A::from(shape.map(|cells| cells as f32));
        let pitches = [1, pitch, pitch * shape[1]];
        Self {
            level: terms(&scene.level),
            tints: scene.tints.iter().map(terms).collect(),
            colours: scene
                .colours
                .iter()
                .map(|colour| (Vec3::from(colour.map(f32::from)) / 255.0).extend(1.0))
                .collect(),
            is_blend: scene.is_blend(),
            density: cells / Vec3A::from(scene.extent),
            last_cell: cells - 1.0,
            last_site: (cells - 2.0).max(Vec3A::ZERO),
            steps: std::array::from_fn(|axis| if shape[axis] > 1 { pitches[axis] } else { 0 }),
        }
    }

    #[inline(always)]
    fn site(&self, point: Vec3A) -> Site {
        let place = (point * self.density + 0.5 * self.last_cell).max(Vec3A::ZERO).min(self.last_cell);
        let ([x, y, z], [dx, dy, dz]) =
            (place.min(self.last_site).to_array().map(|part| part as i32), self.steps);
        let cell = x as usize * dx + y as usize * dy + z as usize * dz;
        Site { cell, shares: place - Vec3A::new(x as f32, y as f32, z as f32) }
    }

    /// What is not finite counts as far below the range.
    #[inline(always)]
    fn channel(&self, channel: &Terms<T>, site: &Site) -> f32 {
        let ([dx, dy, dz], mut sum) = (self.steps, channel.offset);
        for &(values, weight) in &channel.terms {
            let at = |step: usize| values[site.cell + step].into() as f32;
            let square = |step| Vec4::new(at(step), at(step + dx), at(step + dy), at(step + dy + dx));
            let plane = square(0).lerp(square(dz), site.shares.z);
            let line = plane.lerp(plane.zwzw(), site.shares.y);
            sum += weight * (line.x + (line.y - line.x) * site.shares.x);
        }
        if sum.is_finite() { sum } else { -1.0 }
    }

    #[inline(always)]
    pub fn level(&self, point: Vec3A) -> f32 {
        self.channel(&self.level, &self.site(point))
    }

    /// In linear light, for which squares are near enough.
    pub fn albedo(&self, point: Vec3A) -> Vec3A {
        let site = self.site(point);
        let tint = |channel| self.channel(channel, &site).clamp(0.0, 1.0);
        // Fourth powers keep the borders between phases crisp.
        let mixed = match self.is_blend {
            true => (self.tints.iter().zip(&self.colours))
                .fold(look::GREY * Vec4::new(0.5, 0.5, 0.5, 1.0), |sum, (share, colour)| {
                    sum + tint(share).powi(4) * colour
                }),
            false => self.colours[(tint(&self.tints[0]) * (self.colours.len() - 1) as f32 + 0.5) as usize],
        };
        let shade = Vec3A::from_vec4(mixed) / mixed.w;
        shade * shade
    }
}
