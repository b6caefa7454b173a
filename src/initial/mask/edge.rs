//! Describes the true surface of a mask in each cell beside it, as `domain::surfaces` needs it.
//!
//! Each closed face of a cell has a tangent plane from `planes`, with the unit normal n. The plane cuts the line to the
//! next cell at the fraction θ of the spacing h. With n_f for the component of n along that line, the face stands for
//!
//! ```text
//! the area n_f/h per volume,     at the distance θ·h·n_f,     with the excess volume (θ − ½)·n_f²
//! ```

use glam::DVec3;

use super::planes::{LevelSets, NearbyFace, SMOOTHING_REACH, TangentPlane, direction, smoothed_plane};
use super::{Cell, HostMask};
use crate::device::{Array, Device};
use crate::domain::MaskEdge;
use crate::error::Result;
use crate::grid::Side;
use crate::input::piece_ranges;
use crate::problem::Initial;

/// The distance takes θ to be at least this. A nearer surface would be very stiff, and hardly more accurate.
const LEAST_CROSSING: f64 = 0.25;
/// The excess volume δ stays above −½, since `system::walls` multiplies a cell's gradient energy by 1 + 2δ.
const LEAST_EXCESS_VOLUME: f64 = -0.48;

struct EdgeFinder<'a> {
    mask: &'a HostMask<'a>,
    faces: Vec<Side>,
    /// For each cell, a bit for each of the `faces` that is closed. A cell outside the domain has none.
    closed_faces: Vec<u8>,
    /// `None` for a mask from a file.
    level_sets: Option<LevelSets>,
}

/// Writes each part of the `MaskEdge` into a component of `parts`.
pub(super) fn write_edge(
    mask: &HostMask,
    source: &Initial,
    device: &mut dyn Device,
    parts: Array,
) -> Result<()> {
    let finder = EdgeFinder::new(mask, source);
    for piece in piece_ranges(mask.cells.len()) {
        let edges: Vec<[f64; 5]> = piece.clone().map(|cell| finder.edge_of(cell).into_parts()).collect();
        for (part, slot) in parts.slots().enumerate() {
            device.write(slot, piece.start, &edges.iter().map(|edge| edge[part]).collect::<Vec<_>>())?;
        }
    }
    Ok(())
}

impl<'a> EdgeFinder<'a> {
    fn new(mask: &'a HostMask, source: &Initial) -> Self {
        let faces: Vec<Side> = mask.grid.faces().collect();
        let closed_faces_of = |cell: usize| {
            if mask.cells[cell] == Cell::Outside {
                return 0;
            }
            let position = mask.position(cell);
            let is_closed = |face: Side| {
                mask.neighbour(position, face).is_some_and(|next| mask.cells[next] == Cell::Outside)
            };
            faces.iter().enumerate().map(|(bit, &face)| u8::from(is_closed(face)) << bit).sum()
        };
        Self {
            mask,
            closed_faces: (0..mask.cells.len()).map(closed_faces_of).collect(),
            faces,
            level_sets: if let Initial::Formula(formula) = source {
                Some(LevelSets::new(formula))
            } else {
                None
            },
        }
    }

    fn closed_faces_of(&self, cell: usize) -> impl Iterator<Item = Side> {
        let bits = self.closed_faces[cell];
        self.faces.iter().enumerate().filter(move |(bit, _)| bits >> bit & 1 == 1).map(|(_, &face)| face)
    }

    /// The closed faces within the `SMOOTHING_REACH` of a cell.
    fn nearby_faces(&self, position: [usize; 3]) -> Vec<NearbyFace> {
        // Along each axis, the offsets that stay in the box, each with its index.
        let [along_x, along_y, along_z] = [0, 1, 2].map(|axis| {
            let reach = if self.mask.grid.axes[axis].cells > 1 { SMOOTHING_REACH } else { 0 };
            let indexed =
                |offset: isize| Some((offset as f64, self.mask.shifted(position[axis], offset, axis)?));
            (-reach..=reach).filter_map(indexed).collect::<Vec<_>>()
        });
        let mut nearby = Vec::new();
        for &(dz, z) in &along_z {
            for &(dy, y) in &along_y {
                let row = self.mask.cell_at([0, y, z]);
                for &(dx, x) in along_x.iter().filter(|(_, x)| self.closed_faces[row + x] != 0) {
                    for direction in self.closed_faces_of(row + x).map(direction) {
                        nearby
                            .push(NearbyFace { centre: DVec3::new(dx, dy, dz) + 0.5 * direction, direction });
                    }
                }
            }
        }
        nearby
    }

    /// The tangent plane at each closed face of a cell.
    fn planes_of(&self, cell: usize) -> Vec<(Side, TangentPlane)> {
        let position = self.mask.position(cell);
        let centre = DVec3::from(position.map(|index| index as f64));
        let mut nearby = None;
        let plane = |face: Side| {
            let from_formula = self.level_sets.as_ref().and_then(|level_sets| level_sets.plane(centre, face));
            (
                face,
                from_formula.unwrap_or_else(|| {
                    smoothed_plane(face, nearby.get_or_insert_with(|| self.nearby_faces(position)))
                }),
            )
        };
        self.closed_faces_of(cell).map(plane).collect()
    }

    fn edge_of(&self, cell: usize) -> MaskEdge<f64> {
        if self.closed_faces[cell] == 0 {
            return MaskEdge::default();
        }
        let spacings = DVec3::from(self.mask.grid.axes.map(|axis| axis.spacing()));
        let planes = self.planes_of(cell);
        let unit_normal = |plane: &TangentPlane| (plane.normal / spacings).normalize();

        let mut area = 0.0;
        let mut area_times_distance = 0.0;
        let mut excess_volume = 0.0;
        for (face, plane) in &planes {
            let along_face = unit_normal(plane)[face.axis].abs();
            area += along_face / spacings[face.axis];
            area_times_distance += plane.crossing.max(LEAST_CROSSING) * along_face * along_face;
            excess_volume += (plane.crossing - 0.5) * along_face * along_face;
        }

        // A cell may be closed at both ends of an axis. Its component then has their mean size, and the sign of one.
        let component = |axis: usize| {
            let of_own_faces: Vec<f64> = planes
                .iter()
                .filter(|(face, _)| face.axis == axis)
                .map(|(_, plane)| unit_normal(plane)[axis])
                .collect();
            match of_own_faces[..] {
                [] => {
                    planes.iter().map(|(_, plane)| unit_normal(plane)[axis]).sum::<f64>()
                        / planes.len() as f64
                }
                [first, second] => first.abs().midpoint(second.abs()).copysign(first),
                _ => of_own_faces[0],
            }
        };
        MaskEdge {
            extra_distance: if area > 0.0 { area_times_distance / area / spacings.x - 0.5 } else { 0.0 },
            excess_volume: excess_volume.max(LEAST_EXCESS_VOLUME),
            normal: [0, 1, 2].map(component),
        }
    }
}
