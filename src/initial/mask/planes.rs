//! Finds the tangent plane of a mask's true surface at one closed face of its staircase.
//!
//! Lengths count in cells here. There are two methods:
//!
//! - **From a formula.** Its inside ends where one of its comparisons a < b changes, or where it changes its sign.
//!   So the surface is a zero of b − a, whose gradient is the normal. It is interpolated linearly between the
//!   two cells, and each face of a corner finds its own plane.
//! - **From the cells**, for a scan. Over a patch of any surface, the outward areas of the closed faces sum to the
//!   true area times the normal. So the normal is their sum with Gaussian weights, and the plane passes through their
//!   weighted centre. This also serves where a formula jumps.

use glam::DVec3;

use crate::expr::{Binary, Expr, Leaf, Node, Program};
use crate::grid::Side;

/// A zero is taken for the surface if the formula is outside this far beyond it.
const PROBE_DISTANCE: f64 = 0.1;
/// The standard deviation of the weights. A wider one sees shallower slopes, but rounds the corners more.
const SMOOTHING_WIDTH: f64 = 2.5;
/// Faces count up to this many cells away.
pub const SMOOTHING_REACH: isize = 6;
/// A first estimate of the normal has weights of this width.
const FIRST_SMOOTHING_WIDTH: f64 = 1.0;
/// A face belongs to another surface, across a throat or a thin solid, if its direction has a component below this
/// along the normal.
const LEAST_ALIGNMENT: f64 = -0.5;

#[derive(Debug, Clone, Copy)]
pub struct TangentPlane {
    /// It points out of the domain, and has any length.
    pub normal: DVec3,
    /// Where the plane cuts the line between the centres of the face's two cells: 0 at the inner, and 1 at the outer.
    pub crossing: f64,
}

/// The unit vector that points out of a cell through a face.
pub fn direction(face: Side) -> DVec3 {
    face.sign() * DVec3::AXES[face.axis]
}

/// The functions whose zeros bound a mask that is a formula.
pub struct LevelSets {
    is_inside: Program,
    values: Program,
    /// For each function, its derivatives along x, y and z.
    gradients: Vec<Program>,
}

fn evaluate(program: &Program, point: DVec3) -> Vec<f64> {
    program.evaluate(|leaf| if let Leaf::Position(axis, _) = leaf { point[axis] } else { 0.0 })
}

impl LevelSets {
    pub fn new(formula: &Expr) -> Self {
        let is_inside = Expr::from(0.0).less_than(formula);
        let is_comparison = |part: &&Expr| {
            matches!(part.node(), Node::Binary(Binary::Less | Binary::LessOrEqual | Binary::Equal, ..))
        };
        let mut functions = Vec::new();
        for part in is_inside.subexpressions() {
            if let Node::Binary(Binary::Less | Binary::LessOrEqual, a, b) = part.node() {
                functions.push(b - a);
            }
        }
        functions.retain(|function| !function.subexpressions().iter().any(is_comparison));

        let gradient = |function: &Expr| {
            Program::new(&[0, 1, 2].map(|axis| function.derivative(Leaf::Position(axis, 0))))
        };
        Self {
            is_inside: Program::new([&is_inside]),
            values: Program::new(&functions),
            gradients: functions.iter().map(gradient).collect(),
        }
    }

    /// The plane at a closed face of the cell with this `centre`, or `None` if no zero explains that face.
    pub fn plane(&self, centre: DVec3, face: Side) -> Option<TangentPlane> {
        let point = |crossing: f64| centre + crossing * direction(face);
        let inner = evaluate(&self.values, centre);
        let outer = evaluate(&self.values, point(1.0));

        let mut zeros: Vec<(f64, &Program)> = Vec::new();
        for ((inner, outer), gradient) in inner.iter().zip(outer).zip(&self.gradients) {
            let crossing = inner / (inner - outer);
            if (0.0..=1.0).contains(&crossing) {
                zeros.push((crossing, gradient));
            }
        }
        zeros.sort_by(|(first, _), (second, _)| first.total_cmp(second));

        let leaves_domain = |(crossing, _): &(f64, _)| {
            evaluate(&self.is_inside, point((crossing + PROBE_DISTANCE).min(1.0)))[0] == 0.0
        };
        let (crossing, gradient) = zeros.into_iter().find(leaves_domain)?;
        let gradient = DVec3::from_slice(&evaluate(gradient, point(crossing))).try_normalize()?;
        Some(TangentPlane { normal: gradient[face.axis].signum() * face.sign() * gradient, crossing })
    }
}

/// A closed face near the cell in question.
pub struct NearbyFace {
    /// Its centre, from the centre of that cell.
    pub centre: DVec3,
    pub direction: DVec3,
}

/// The plane at a closed face of a cell, from all the closed faces that are `nearby`. They include that face.
pub fn smoothed_plane(face: Side, nearby: &[NearbyFace]) -> TangentPlane {
    let own_direction = direction(face);
    let own_centre = 0.5 * own_direction;
    let weighted_faces = |width: f64, guess: DVec3| {
        let is_same_surface = move |other: &&NearbyFace| {
            other.direction.dot(guess).min(other.direction.dot(own_direction)) >= LEAST_ALIGNMENT
        };
        let weight = move |other: &NearbyFace| {
            (-0.5 * other.centre.distance_squared(own_centre) / (width * width)).exp()
        };
        nearby.iter().filter(is_same_surface).map(move |other| (weight(other), other))
    };
    let normal_of = |faces: &[(f64, &NearbyFace)]| {
        faces
            .iter()
            .map(|(weight, other)| *weight * other.direction)
            .sum::<DVec3>()
            .normalize_or(own_direction)
    };

    let guess = normal_of(&weighted_faces(FIRST_SMOOTHING_WIDTH, own_direction).collect::<Vec<_>>());
    let faces: Vec<_> = weighted_faces(SMOOTHING_WIDTH, guess).collect();
    let normal = normal_of(&faces);

    let mut area = 0.0;
    let mut height = 0.0;
    for (weight, other) in faces {
        let true_area = weight * other.direction.dot(normal).abs();
        area += true_area;
        height += true_area * other.centre.dot(normal);
    }
    TangentPlane { normal, crossing: (height / area / own_direction.dot(normal)).clamp(0.0, 1.0) }
}
