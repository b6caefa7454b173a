//! Follows one ray through the box, and returns the colour that it sees.
//!
//! A surface is found by marching along the ray until the level function turns positive. A volume is
//! composited from front to back as fog. A cutaway and slices are planes, which the ray meets directly. A
//! solid point is lit by a key light and a fill light that move with the camera:
//!
//! ```text
//! light = (albedo·(ambient + diffuse) + specular)·exposure·depth cue
//! ```
//!
//! The exposure, from 0 to 1, is the share of the light that nearby matter does not block (ambient
//! occlusion). `picture::look` has the strengths of all these. `shaders/render/trace.wgsl` does the same on a
//! GPU, and has its own copies of the constants in this file.

use glam::{BVec3A, FloatExt, Mat3A, Vec2, Vec3A, Vec4};

use super::sample::Sampler;
use crate::device::cpu::real::Real;
use crate::device::picture::{Camera, Form, Scene, look};

/// No component of a ray's direction is smaller than this, since each is divided by.
const SMALLEST_DIRECTION: f32 = 1e-7;
/// The depth cue starts at this distance from the centre of the box, towards the eye.
const DEPTH_CUE_START: f32 = 0.6;
/// The key light wraps round a surface by this much of a cosine, as a large lamp does.
const KEY_WRAP: f32 = 0.3;
/// The specular term raises a cosine to a high power. That cosine is kept at or above this value.
const LEAST_SPECULAR_COSINE: f32 = 0.2;
/// How far the probes for ambient occlusion spread sideways, for each unit that they go along the normal.
const PROBE_SPREAD: f32 = 0.8;
/// How quickly a probe's weight fades, for each unit that it lies further out of the box.
const PROBE_FADE: f32 = 20.0;
/// A normal leans this much towards the eye, so that it has a direction where the gradient is zero.
const NORMAL_BIAS: f32 = 1e-4;
/// The steps of false position that refine the point at which a ray meets the surface.
const ROOT_ITERATIONS: usize = 3;
/// How much brighter fog gets as it thins towards the key light, and the least light that it ever gets.
const FOG_CONTRAST: f32 = 1.6;
const LEAST_FOG_LIGHT: f32 = 0.15;
/// A slice that lies on a face of the box counts as inside, within this distance along the ray.
const SLICE_TOLERANCE: f32 = 1e-5;

const TRANSPARENT: Vec4 = Vec4::ZERO;

#[derive(Clone, Copy)]
struct Ray {
    origin: Vec3A,
    /// A unit vector.
    direction: Vec3A,
}

/// The part of a ray that is inside a box. The ray misses the box if `enter` is not less than `leave`.
struct Intersection {
    /// The distances along the ray at which it enters and leaves.
    enter: f32,
    leave: f32,
    /// The outward normals of the faces through which it enters and leaves.
    entry_normal: Vec3A,
    exit_normal: Vec3A,
}

/// The level function at a distance along a ray.
#[derive(Clone, Copy)]
struct LevelSample {
    distance: f32,
    level: f32,
}

/// How a surface reflects light.
#[derive(Clone, Copy)]
struct Material {
    /// The strength of the specular highlight.
    gloss: f32,
    /// The share of white that is mixed into the albedo.
    whiteness: f32,
}

impl Material {
    /// The surface of the solid.
    const GLOSSY: Self = Self { gloss: look::GLOSS, whiteness: 0.0 };
    /// The flat faces at which the box cuts the solid.
    const CUT_FACE_WHITE: Self = Self { gloss: 0.0, whiteness: look::CUT_FACE_WHITE };
    /// The planes of a cutaway or of slices.
    const MATT: Self = Self { gloss: 0.0, whiteness: 0.0 };
}

fn saturate(value: f32) -> f32 {
    value.clamp(0.0, 1.0)
}

/// The unit vector along the first axis that a mask has set, or along z if it has none.
fn first_axis(mask: BVec3A) -> Vec3A {
    Vec3A::AXES[mask.bitmask().trailing_zeros().min(2) as usize]
}

/// Turns linear light into an opaque colour. A square root is near enough to encoding sRGB.
fn opaque_colour(light: Vec3A) -> Vec4 {
    light.map(|part| saturate(part).sqrt()).extend(1.0)
}

impl Ray {
    fn point_at(self, distance: f32) -> Vec3A {
        self.origin + distance * self.direction
    }

    /// The distances along the ray to the three planes through a point that are normal to the axes.
    fn distances_to_planes(self, point: Vec3A) -> Vec3A {
        (point - self.origin) / self.direction
    }

    /// Intersects the ray with the box that has these two corners, by the slab method.
    fn intersect_box(self, corner: Vec3A, opposite: Vec3A) -> Intersection {
        let to_corner = self.distances_to_planes(corner);
        let to_opposite = self.distances_to_planes(opposite);
        let near = to_corner.min(to_opposite);
        let far = to_corner.max(to_opposite);
        let enter = near.max_element();
        let leave = far.min_element();
        let signs = self.direction.signum();
        Intersection {
            enter,
            leave,
            entry_normal: -signs * first_axis(near.cmpeq(Vec3A::splat(enter))),
            exit_normal: signs * first_axis(far.cmpeq(Vec3A::splat(leave))),
        }
    }
}

/// A scene as one camera sees it.
pub struct Tracer<'a, T> {
    scene: &'a Scene,
    camera: &'a Camera,
    sampler: Sampler<'a, T>,
    /// Its columns point to the right, up, and towards the eye.
    camera_to_box: Mat3A,
    /// Unit vectors towards the two lights.
    key_light: Vec3A,
    fill_light: Vec3A,
    /// Half the sides of the box.
    half_extent: Vec3A,
    /// The point at which the slices, or the faces of the cut, meet.
    crossing: Vec3A,
    /// The longest step along a ray, in cells.
    longest_step: f32,
}

impl<'a, T: Real> Tracer<'a, T> {
    /// `shape` is that of the scene's cells.
    pub fn new(scene: &'a Scene, camera: &'a Camera, sampler: Sampler<'a, T>, shape: [usize; 3]) -> Self {
        let camera_to_box = Mat3A::from_cols(camera.right.into(), camera.up.into(), camera.back.into());
        Self {
            scene,
            camera,
            sampler,
            camera_to_box,
            key_light: camera_to_box * Vec3A::from(look::KEY_LIGHT),
            fill_light: camera_to_box * Vec3A::from(look::FILL_LIGHT),
            half_extent: (0.5 * scene.extent).into(),
            crossing: scene.crossing.into(),
            longest_step: scene.stride(shape),
        }
    }

    /// The RGBA colour at a point of the picture, with the colour already multiplied by the alpha.
    pub fn trace(&self, pixel: Vec2) -> Vec4 {
        let ray = self.ray_through(pixel);
        let in_box = ray.intersect_box(-self.half_extent, self.half_extent);
        if in_box.enter >= in_box.leave {
            return TRANSPARENT;
        }
        match self.scene.form {
            Form::Surface => self.trace_surface(ray, in_box),
            Form::Volume => self.trace_volume(ray, in_box),
            Form::Cutaway => self.trace_cutaway(ray, in_box),
            Form::Slices => self.trace_slices(ray, in_box),
        }
    }

    /// The ray's origin lies in the plane through the centre of the box, so distances in front of that are
    /// negative.
    fn ray_through(&self, pixel: Vec2) -> Ray {
        let Vec2 { x, y } = (pixel - self.camera.centre) / self.camera.scale;
        let origin = self.camera_to_box * Vec3A::new(x, -y, 0.0);
        let direction = (self.camera.convergence * origin - self.camera_to_box.z_axis).normalize();
        let smallest = Vec3A::splat(SMALLEST_DIRECTION);
        Ray { origin, direction: Vec3A::select(direction.abs().cmplt(smallest), smallest, direction) }
    }

    /// The number of equal steps through the box that keeps each within the longest step.
    fn step_count(&self, ray: Ray, in_box: &Intersection) -> u32 {
        let cells_per_unit = (ray.direction * self.sampler.cells_per_unit).length();
        ((in_box.leave - in_box.enter) * cells_per_unit / self.longest_step) as u32 + 1
    }

    /// The factor that darkens a point at this rate for each unit of its depth.
    fn depth_cue(&self, point: Vec3A, rate: f32) -> f32 {
        let depth = (DEPTH_CUE_START - point.dot(self.camera_to_box.z_axis)).max(0.0);
        (-rate * depth).exp()
    }

    /// The colour of a solid point, by the formula at the top of this file.
    fn shade(&self, ray: Ray, point: Vec3A, normal: Vec3A, exposure: f32, material: Material) -> Vec4 {
        let key = saturate((normal.dot(self.key_light) + KEY_WRAP) / (1.0 + KEY_WRAP));
        let fill = saturate(normal.dot(self.fill_light));
        let diffuse = look::KEY * key + look::FILL * fill;

        // Most pixels show a face of the box, which has no highlight and so can skip the costly power.
        let mut specular = 0.0;
        if material.gloss > 0.0 {
            let halfway = (self.key_light - ray.direction).normalize();
            specular = material.gloss * normal.dot(halfway).max(LEAST_SPECULAR_COSINE).powf(look::SHININESS);
        }

        let albedo = self.sampler.albedo(point).lerp(Vec3A::ONE, material.whiteness);
        let light = albedo * (look::AMBIENT + diffuse) + specular;
        opaque_colour(light * exposure * self.depth_cue(point, look::DEPTH_CUE))
    }

    /// How much matter there is at a point, from 0 to 1. It is ½ on the surface.
    fn occupancy(&self, point: Vec3A) -> f32 {
        saturate(0.5 + self.sampler.level(point))
    }

    /// Estimates a surface point's exposure from the matter at some probes in front of it.
    fn exposure(&self, point: Vec3A, normal: Vec3A) -> f32 {
        let mut blocked = 0.0;
        for (index, &sideways) in look::PROBES.iter().enumerate() {
            // Each pair of opposite probes goes further than the last, from 2/7 of the reach to all of it.
            let distance = look::OCCLUSION_DISTANCE * (index / 2 + 2) as f32 / 7.0;
            let probe = point + distance * (normal + PROBE_SPREAD * Vec3A::from(sideways));
            let distance_outside_box = (probe.abs() - self.half_extent).max_element();
            blocked += self.occupancy(probe) * saturate(0.5 - PROBE_FADE * distance_outside_box);
        }
        blocked /= look::PROBES.len() as f32;
        1.0 / (1.0 + look::OCCLUSION * blocked * (0.5 + blocked))
    }

    /// The surface's outward normal: the direction in which the level falls, by central differences.
    fn outward_normal(&self, ray: Ray, point: Vec3A) -> Vec3A {
        let cells_per_unit = self.sampler.cells_per_unit;
        let mut descent = Vec3A::ZERO;
        for axis in Vec3A::AXES {
            let one_cell = axis / cells_per_unit;
            let fall = self.sampler.level(point - one_cell) - self.sampler.level(point + one_cell);
            descent += axis * cells_per_unit * fall;
        }
        (descent - NORMAL_BIAS * ray.direction).normalize()
    }

    #[inline(always)]
    fn sample_level(&self, ray: Ray, distance: f32) -> LevelSample {
        LevelSample { distance, level: self.sampler.level(ray.point_at(distance)) }
    }

    fn trace_surface(&self, ray: Ray, in_box: Intersection) -> Vec4 {
        let mut outside = self.sample_level(ray, in_box.enter);
        if outside.level > 0.0 {
            return self.shade(
                ray,
                ray.point_at(in_box.enter),
                in_box.entry_normal,
                1.0,
                Material::CUT_FACE_WHITE,
            );
        }

        let steps = self.step_count(ray, &in_box);
        let step_length = (in_box.leave - in_box.enter) / steps as f32;
        for step in 1..=steps {
            let sample = self.sample_level(ray, in_box.enter + step as f32 * step_length);
            if sample.level > 0.0 {
                let distance = self.refine_root(ray, outside, sample);
                let point = ray.point_at(distance);
                let normal = self.outward_normal(ray, point);
                let attenuation = (look::INTERIOR_DARKENING * (in_box.enter - distance)).exp();
                return self.shade(
                    ray,
                    point,
                    normal,
                    self.exposure(point, normal) * attenuation,
                    Material::GLOSSY,
                );
            }
            outside = sample;
        }
        TRANSPARENT
    }

    /// The distance at which the level is zero, between two samples on either side of the surface.
    fn refine_root(&self, ray: Ray, mut outside: LevelSample, mut inside: LevelSample) -> f32 {
        let mut root = inside;
        for _ in 0..ROOT_ITERATIONS {
            let fraction = outside.level / (outside.level - inside.level);
            root = self.sample_level(ray, FloatExt::lerp(outside.distance, inside.distance, fraction));
            if root.level > 0.0 {
                inside = root;
            } else {
                outside = root;
            }
        }
        root.distance
    }

    fn trace_volume(&self, ray: Ray, in_box: Intersection) -> Vec4 {
        let steps = self.step_count(ray, &in_box);
        let step_length = (in_box.leave - in_box.enter) / steps as f32;
        let cells_per_unit = (self.key_light * self.sampler.cells_per_unit).length();
        let towards_light = look::FOG_REACH * self.longest_step * self.key_light / cells_per_unit;

        let mut colour = TRANSPARENT;
        for step in 0..steps {
            let point = ray.point_at(in_box.enter + (step as f32 + 0.5) * step_length);
            let occupancy = self.occupancy(point);

            // The fog's density is a smooth step, ramp²·(3 − 2·ramp), between the occupancies ¼ and ¾.
            let ramp = saturate(2.0 * occupancy - 0.5);
            if ramp > 0.0 {
                let thinning = occupancy - self.occupancy(point + towards_light);
                let light = (1.0 + FOG_CONTRAST * thinning).max(LEAST_FOG_LIGHT)
                    * self.depth_cue(point, look::FOG_DEPTH_CUE);
                let alpha =
                    1.0 - (-self.scene.opacity * ramp * ramp * (3.0 - 2.0 * ramp) * step_length).exp();
                colour += (1.0 - colour.w) * alpha * opaque_colour(self.sampler.albedo(point) * light);
                if colour.w >= 1.0 - look::OPAQUE {
                    break;
                }
            }
        }
        colour
    }

    /// The colour of a point on one of the three planes through the crossing. The other two planes shade it.
    fn shade_plane(&self, ray: Ray, distance: f32, normal: Vec3A) -> Vec4 {
        let point = ray.point_at(distance);
        let nearness = (-2.0 / look::OCCLUSION_DISTANCE * (point - self.crossing).abs()).exp();
        let exposures = 1.0 - look::CORNER_SHADE * nearness * (1.0 - normal.abs());
        self.shade(ray, point, normal, exposures.element_product(), Material::MATT)
    }

    fn trace_cutaway(&self, ray: Ray, in_box: Intersection) -> Vec4 {
        let in_cut = ray.intersect_box(self.crossing, self.scene.corner.into());
        let enters_solid_face = in_cut.enter > in_box.enter || in_cut.leave < in_box.enter;
        if enters_solid_face {
            self.shade(ray, ray.point_at(in_box.enter), in_box.entry_normal, 1.0, Material::MATT)
        } else if in_cut.leave > in_box.leave {
            TRANSPARENT
        } else {
            self.shade_plane(ray, in_cut.leave, -in_cut.exit_normal)
        }
    }

    fn trace_slices(&self, ray: Ray, in_box: Intersection) -> Vec4 {
        let distances = ray.distances_to_planes(self.crossing);
        let is_before_box = distances.cmplt(Vec3A::splat(in_box.enter - SLICE_TOLERANCE));
        let distances = Vec3A::select(is_before_box, Vec3A::INFINITY, distances);
        let nearest = distances.min_element();
        if nearest > in_box.leave + SLICE_TOLERANCE {
            return TRANSPARENT;
        }
        let normal = -ray.direction.signum() * first_axis(distances.cmpeq(Vec3A::splat(nearest)));
        self.shade_plane(ray, nearest, normal)
    }
}
