//! Follows one ray through the box, as `shaders/render/trace.wgsl` does.

use glam::{BVec3A, FloatExt, Mat3A, Vec2, Vec3A, Vec4};

use super::sample::Sampler;
use crate::device::cpu::real::Real;
use crate::device::picture::look::*;
use crate::device::picture::{Camera, Form, Scene};

#[derive(Clone, Copy)]
struct Ray {
    origin: Vec3A,
    direction: Vec3A,
}

/// The part of a ray that is inside a box, and the outward normals of the faces at its two ends.
struct Passage {
    enter: f32,
    leave: f32,
    entrance: Vec3A,
    exit: Vec3A,
}

fn saturate(value: f32) -> f32 {
    value.clamp(0.0, 1.0)
}

fn first_axis(chosen: BVec3A) -> Vec3A {
    Vec3A::AXES[chosen.bitmask().trailing_zeros().min(2) as usize]
}

/// An opaque colour, from linear light.
fn encoded(light: Vec3A) -> Vec4 {
    light.map(|part| saturate(part).sqrt()).extend(1.0)
}

impl Ray {
    fn along(self, distance: f32) -> Vec3A {
        self.origin + distance * self.direction
    }

    fn passage(self, corner: Vec3A, opposite: Vec3A) -> Passage {
        let [one, other] = [corner, opposite].map(|point| (point - self.origin) / self.direction);
        let (near, far, signs) = (one.min(other), one.max(other), self.direction.signum());
        let (enter, leave) = (near.max_element(), far.min_element());
        let entrance = -signs * first_axis(near.cmpeq(Vec3A::splat(enter)));
        Passage { enter, leave, entrance, exit: signs * first_axis(far.cmpeq(Vec3A::splat(leave))) }
    }
}

pub struct Tracer<'a, T> {
    scene: &'a Scene,
    camera: &'a Camera,
    field: Sampler<'a, T>,
    from_camera: Mat3A,
    key: Vec3A,
    fill: Vec3A,
    half: Vec3A,
    crossing: Vec3A,
    stride: f32,
}

impl<'a, T: Real> Tracer<'a, T> {
    pub fn new(scene: &'a Scene, camera: &'a Camera, field: Sampler<'a, T>, shape: [usize; 3]) -> Self {
        let from_camera = Mat3A::from_cols(camera.right.into(), camera.up.into(), camera.back.into());
        let [key, fill] = [KEY_LIGHT, FILL_LIGHT].map(|light| from_camera * Vec3A::from(light));
        let (half, crossing) = ((0.5 * scene.extent).into(), scene.crossing.into());
        Self { scene, camera, field, from_camera, key, fill, half, crossing, stride: scene.stride(shape) }
    }

    pub fn trace(&self, pixel: Vec2) -> Vec4 {
        let ray = self.ray_through(pixel);
        let inside = ray.passage(-self.half, self.half);
        match self.scene.form {
            _ if inside.enter >= inside.leave => Vec4::ZERO,
            Form::Surface => self.surface(ray, inside),
            Form::Volume => self.volume(ray, inside),
            Form::Cutaway => self.cutaway(ray, inside),
            Form::Slices => self.slices(ray, inside),
        }
    }

    fn ray_through(&self, pixel: Vec2) -> Ray {
        let Vec2 { x, y } = (pixel - self.camera.centre) / self.camera.scale;
        let origin = self.from_camera * Vec3A::new(x, -y, 0.0);
        let direction = (self.camera.convergence * origin - self.from_camera.z_axis).normalize();
        // No component may be zero, since they are divided by.
        let tiny = Vec3A::splat(1e-7);
        Ray { origin, direction: Vec3A::select(direction.abs().cmplt(tiny), tiny, direction) }
    }

    /// As many equal steps as keep each within the stride.
    fn steps_through(&self, ray: Ray, inside: &Passage) -> u32 {
        ((inside.leave - inside.enter) * (ray.direction * self.field.density).length() / self.stride) as u32
            + 1
    }

    fn depth_cue(&self, point: Vec3A, rate: f32) -> f32 {
        (-rate * (0.6 - point.dot(self.from_camera.z_axis)).max(0.0)).exp()
    }

    fn lit(&self, ray: Ray, point: Vec3A, normal: Vec3A, openness: f32, gloss: f32, white: f32) -> Vec4 {
        // The key light wraps a little way round, as a large lamp does.
        let diffuse =
            KEY * saturate((normal.dot(self.key) + 0.3) / 1.3) + FILL * saturate(normal.dot(self.fill));
        let glint = gloss * normal.dot((self.key - ray.direction).normalize()).max(0.2).powf(SHININESS);
        let light = self.field.albedo(point).lerp(Vec3A::ONE, white) * (AMBIENT + diffuse) + glint;
        encoded(light * openness * self.depth_cue(point, DEPTH_CUE))
    }

    fn fullness(&self, point: Vec3A) -> f32 {
        saturate(0.5 + self.field.level(point))
    }

    fn openness(&self, point: Vec3A, normal: Vec3A) -> f32 {
        let mut shade = 0.0;
        for (index, &aside) in PROBES.iter().enumerate() {
            let probe = point + REACH * (index / 2 + 2) as f32 / 7.0 * (normal + 0.8 * Vec3A::from(aside));
            shade += self.fullness(probe) * saturate(0.5 - 20.0 * (probe.abs() - self.half).max_element());
        }
        shade /= PROBES.len() as f32;
        1.0 / (1.0 + OCCLUSION * shade * (0.5 + shade))
    }

    fn outward(&self, ray: Ray, point: Vec3A) -> Vec3A {
        let mut fall = Vec3A::ZERO;
        for axis in Vec3A::AXES {
            let step = axis / self.field.density;
            fall +=
                axis * self.field.density * (self.field.level(point - step) - self.field.level(point + step));
        }
        (fall - 1e-4 * ray.direction).normalize()
    }

    fn surface(&self, ray: Ray, inside: Passage) -> Vec4 {
        let steps = self.steps_through(ray, &inside);
        let stride = (inside.leave - inside.enter) / steps as f32;
        // A distance and the level there.
        let probe = |distance: f32| Vec2::new(distance, self.field.level(ray.along(distance)));
        let (mut before, mut after, mut taken) = (Vec2::ZERO, probe(inside.enter), 0);
        while after.y <= 0.0 {
            if taken == steps {
                return Vec4::ZERO;
            }
            taken += 1;
            (before, after) = (after, probe(inside.enter + taken as f32 * stride));
        }
        if taken == 0 {
            return self.lit(ray, ray.along(inside.enter), inside.entrance, 1.0, 0.0, CAP);
        }
        let mut root = after;
        for _ in 0..3 {
            root = probe(FloatExt::lerp(before.x, after.x, before.y / (before.y - after.y)));
            *(if root.y > 0.0 { &mut after } else { &mut before }) = root;
        }
        let point = ray.along(root.x);
        let normal = self.outward(ray, point);
        let openness = self.openness(point, normal) * (MURK * (inside.enter - root.x)).exp();
        self.lit(ray, point, normal, openness, GLOSS, 0.0)
    }

    fn volume(&self, ray: Ray, inside: Passage) -> Vec4 {
        let steps = self.steps_through(ray, &inside);
        let stride = (inside.leave - inside.enter) / steps as f32;
        let to_light = FOG_REACH * self.stride * self.key / (self.key * self.field.density).length();
        let mut sum = Vec4::ZERO;
        for taken in 0..steps {
            let point = ray.along(inside.enter + (taken as f32 + 0.5) * stride);
            let here = self.fullness(point);
            let ramp = saturate(2.0 * here - 0.5);
            if ramp > 0.0 {
                let light = (1.0 + 1.6 * (here - self.fullness(point + to_light))).max(0.15)
                    * self.depth_cue(point, FOG_DEPTH_CUE);
                let alpha = 1.0 - (-self.scene.opacity * ramp * ramp * (3.0 - 2.0 * ramp) * stride).exp();
                sum += (1.0 - sum.w) * alpha * encoded(self.field.albedo(point) * light);
                if sum.w >= 1.0 - OPAQUE {
                    break;
                }
            }
        }
        sum
    }

    /// A point on one of the three planes through the crossing, which the other two shade.
    fn on_plane(&self, ray: Ray, distance: f32, normal: Vec3A) -> Vec4 {
        let point = ray.along(distance);
        let open = 1.0 - CREASE * (-2.0 / REACH * (point - self.crossing).abs()).exp() * (1.0 - normal.abs());
        self.lit(ray, point, normal, open.element_product(), 0.0, 0.0)
    }

    fn cutaway(&self, ray: Ray, inside: Passage) -> Vec4 {
        let cut = ray.passage(self.crossing, self.scene.corner.into());
        if cut.enter > inside.enter || cut.leave < inside.enter {
            self.lit(ray, ray.along(inside.enter), inside.entrance, 1.0, 0.0, 0.0)
        } else if cut.leave > inside.leave {
            Vec4::ZERO
        } else {
            self.on_plane(ray, cut.leave, -cut.exit)
        }
    }

    fn slices(&self, ray: Ray, inside: Passage) -> Vec4 {
        let planes = (self.crossing - ray.origin) / ray.direction;
        let ahead = Vec3A::select(planes.cmplt(Vec3A::splat(inside.enter - 1e-5)), Vec3A::INFINITY, planes);
        let nearest = ahead.min_element();
        if nearest > inside.leave + 1e-5 {
            return Vec4::ZERO;
        }
        self.on_plane(ray, nearest, -ray.direction.signum() * first_axis(ahead.cmpeq(Vec3A::splat(nearest))))
    }
}
