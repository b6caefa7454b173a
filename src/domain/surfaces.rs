//! The surfaces that bound a domain, and on which conditions may hold: the sides of the box, and the edge of a mask.
//!
//! A *closed face* lies between a cell of the domain and one outside it. Those make a staircase, whose area exceeds that of the true surface by up to
//! √3. So each cell beside the edge also knows the true surface, as three quantities that `initial::mask` finds:
//!
//! - The outward *normal* n. A closed face across the axis a stands for |nₐ| times its own area. Since Σ nₐ² = 1, the
//!   faces then add up to the true area, at any slope.
//! - The *distance* from the cell's centre to the surface.
//! - The *excess volume*: the sliver between the cell's closed faces and the surface, as a share of the cell. It is
//!   negative where the staircase juts out.
//!
//! ```text
//!     │        ● centre  │
//!     │        │ distance│
//!     └────────┼─────────┘   closed face
//!     ╌╌╌╌╌╌╌╌╌┼╌╌╌╌╌╌╌╌╌╌   true surface
//!              ▼ n
//! ```
//!
//! Formulas reach these as `Leaf::MaskEdge`. Each is stored so that zero suits a cell that is far from the edge.

use super::Domain;
use crate::expr::{Binary, Expr, Leaf, divide_or_zero};
use crate::grid::Side;

/// The value of `Leaf::Inside` in a pore that a flow cannot pass through. It is 1 in the rest of the domain.
pub const CLOSED_PORE: f64 = 2.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Surface {
    Side(Side),
    Mask,
}

impl From<Side> for Surface {
    fn from(side: Side) -> Self {
        Self::Side(side)
    }
}

impl Surface {
    /// Its key in the section `walls`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Side(side) => [["left", "right"], ["bottom", "top"], ["back", "front"]][side.axis]
                [usize::from(side.is_high)],
            Self::Mask => "mask",
        }
    }
}

/// What a cell knows of the true surface, as numbers or as formulas.
#[derive(Debug, Clone, Copy, Default)]
pub struct MaskEdge<T> {
    /// The distance over the spacing Δx, less ½.
    pub extra_distance: T,
    pub excess_volume: T,
    /// Along an axis with a closed face, this is the component of that face's own normal. So in a corner its
    /// length exceeds 1.
    pub normal: [T; 3],
}

impl<T> MaskEdge<T> {
    /// The parts in the order of their numbers in `Leaf::MaskEdge`. A grid has only the first `Domain::mask_edge_parts`.
    pub fn into_parts(self) -> [T; 5] {
        let [x, y, z] = self.normal;
        [self.extra_distance, self.excess_volume, x, y, z]
    }
}

impl Domain {
    /// How many parts of a `MaskEdge` the run stores for each cell.
    pub fn mask_edge_parts(&self) -> usize {
        if self.has_mask_wall { 2 + self.dimensions } else { 0 }
    }

    /// The true surface of the mask, as formulas.
    pub fn mask_edge(&self) -> MaskEdge<Expr> {
        let part = |number: usize| {
            if number < self.mask_edge_parts() {
                Leaf::MaskEdge(number, [0; 3]).into()
            } else {
                Expr::from(0.0)
            }
        };
        MaskEdge { extra_distance: part(0), excess_volume: part(1), normal: [2, 3, 4].map(part) }
    }

    /// 1 in the cells that a flow can pass through, and 0 in the closed pores of a mask.
    pub fn is_in_open_pore(&self) -> Expr {
        if self.is_masked { Expr::from(Leaf::Inside([0; 3])).combine(Binary::Equal, 1.0) } else { 1.0.into() }
    }

    /// The faces of a cell that may lie on a surface.
    pub fn faces_on(&self, surface: Surface) -> Vec<Side> {
        match surface {
            Surface::Side(side) => vec![side],
            Surface::Mask => self.faces().collect(),
        }
    }

    /// The area of a surface that one of the `faces_on` it stands for, over the area of that face. It is zero in
    /// the cells where this face does not lie on the surface.
    pub fn share_of_face(&self, surface: Surface, face: Side) -> Expr {
        match surface {
            Surface::Side(side) => self.touches(side),
            Surface::Mask => {
                self.if_neighbour_inside(face, 0.0.into(), self.mask_edge().normal[face.axis].abs())
            }
        }
    }

    /// The part of `wall_area_per_volume` that one face stands for.
    pub fn area_through(&self, surface: Surface, face: Side) -> Expr {
        self.share_of_face(surface, face) / self.width(face.axis) * self.face_radius(face) / self.radius()
    }

    /// The area of a surface per volume of the cell, which is zero unless the cell touches that surface. It turns a
    /// density per area into a density per volume.
    pub fn wall_area_per_volume(&self, surface: impl Into<Surface>) -> Expr {
        let surface = surface.into();
        self.faces_on(surface).into_iter().map(|face| self.area_through(surface, face)).sum()
    }

    /// The distance to a surface from the centre of a cell beside it.
    pub fn wall_distance(&self, surface: Surface) -> Expr {
        match surface {
            Surface::Side(side) => 0.5 * self.width(side.axis),
            Surface::Mask => self.axes[0].spacing() * (0.5 + self.mask_edge().extra_distance),
        }
    }

    /// The mean distance along the normal from the centre of a cell to its closed faces.
    pub fn staircase_distance(&self) -> Expr {
        let share = |face: Side| self.share_of_face(Surface::Mask, face);
        let volume: Expr = self.faces().map(|face| 0.5 * share(face).sq()).sum();
        divide_or_zero(volume, self.faces().map(|face| share(face) / self.width(face.axis)).sum())
    }

    /// The conductance from a cell to a surface on which f + `length`·∂f/∂n is given, per volume of the cell and
    /// for a conductivity of one. In effect, the given value lies `length` beyond the surface.
    pub fn wall_conductance(&self, surface: impl Into<Surface>, length: f64) -> Expr {
        let surface = surface.into();
        self.wall_area_per_volume(surface) / (length + self.wall_distance(surface))
    }

    /// A coefficient for gradients along the normal of a surface, given that for gradients along each axis.
    pub fn along_normal(&self, surface: Surface, along_axis: impl Fn(usize) -> Expr) -> Expr {
        if let Surface::Side(side) = surface {
            return along_axis(side.axis);
        }
        let coefficients: Vec<Expr> = (0..self.dimensions).map(along_axis).collect();
        if coefficients.iter().all(|coefficient| *coefficient == coefficients[0]) {
            return coefficients[0].clone();
        }
        let weights = self.mask_edge().normal.map(|component| component.sq());
        let weighted = coefficients.iter().zip(&weights).map(|(coefficient, weight)| coefficient * weight);
        divide_or_zero(weighted.sum(), weights.iter().cloned().sum())
    }

    /// Evaluates a formula of the coordinates at the point of a surface that is nearest to the cell's centre. For a
    /// cell in a corner of a mask, it takes the corner.
    pub fn on_surface(&self, formula: &Expr, surface: Surface) -> Expr {
        if let Surface::Side(side) = surface {
            return self.on_side(formula, side);
        }
        formula.substitute(|leaf| {
            let Leaf::Position(axis, 0) = leaf else { return None };
            Some(
                self.wall_distance(surface) / self.axes[axis].spacing() * &self.mask_edge().normal[axis]
                    + leaf,
            )
        })
    }
}
