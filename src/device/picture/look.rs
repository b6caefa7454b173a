//! The lights and materials of 3D pictures. The shaders get these constants under the same names.

use glam::{Vec3, vec3};

macro_rules! shared {
    ($list:ident, $type:ty: $($(#[$note:meta])* $name:ident = $value:expr;)*) => {
        $($(#[$note])* pub const $name: $type = $value;)*
        pub const $list: &[(&str, $type)] = &[$((stringify!($name), $name)),*];
    };
}

shared! { NUMBERS, f32:
    AMBIENT = 0.3;
    KEY = 0.9;
    FILL = 0.24;
    GLOSS = 0.2;
    SHININESS = 28.0;
    /// The white in the faces at which the box cuts a solid.
    CAP = 0.09;
    /// How much darker things get for each unit behind the nearest corner.
    DEPTH_CUE = 0.22;
    FOG_DEPTH_CUE = 0.9;
    /// How far a surface looks for what shades it.
    REACH = 0.13;
    OCCLUSION = 2.4;
    /// How much darker a surface gets for each unit that its ray has gone into the box.
    MURK = 1.2;
    /// The shade in a corner between two planes.
    CREASE = 0.35;
    /// How far fog looks towards the key light, in steps.
    FOG_REACH = 2.0;
    /// Rays end once less than this gets through the fog.
    OPAQUE = 0.01;
    /// A pixel gets four more rays if it differs from a neighbour by more than this, out of 255.
    CONTRAST = 14.0;
    /// The weight of grey in a blend, which shows only where no share does.
    GREY = 1e-6;
}

// Unit vectors to the right, up and towards the eye.
shared! { VECTORS, Vec3:
    KEY_LIGHT = vec3(-0.45, 0.66, 0.6);
    FILL_LIGHT = vec3(0.8, -0.1, 0.59);
}

/// Where a surface looks for shade: the corners of an icosahedron, at rising distances.
pub const PROBES: [Vec3; 12] = {
    let (a, b) = (0.526, 0.851);
    [
        vec3(0.0, a, b),
        vec3(0.0, -a, -b),
        vec3(a, -b, 0.0),
        vec3(-a, b, 0.0),
        vec3(b, 0.0, -a),
        vec3(-b, 0.0, a),
        vec3(0.0, a, -b),
        vec3(0.0, -a, b),
        vec3(a, b, 0.0),
        vec3(-a, -b, 0.0),
        vec3(b, 0.0, a),
        vec3(-b, 0.0, -a),
    ]
};
