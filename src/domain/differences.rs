//! Turns the derivatives in a formula into differences. All are second order.
//!
//! The derivative of a formula is the difference of its values on a cell's two faces, and ∇·(a∇f) that of its fluxes.
//! So what leaves one cell enters the next, at any depth of nesting.

use std::cell::RefCell;
use std::collections::HashMap;

use super::{Domain, Held};
use crate::expr::{Binary, Expr, Leaf, Node, Unary, Variable};
use crate::grid::Side;

pub struct Differences<'a> {
    domain: &'a Domain,
    /// The held values that first derivatives see. Laplacians see all.
    for_slopes: &'a [Held],
    /// Nesting would else take exponential time.
    done: RefCell<HashMap<Expr, Expr>>,
}

impl<'a> Differences<'a> {
    pub fn new(domain: &'a Domain, for_slopes: &'a [Held]) -> Self {
        Self { domain, for_slopes, done: RefCell::default() }
    }

    fn spacing(&self, face: Side) -> Expr {
        self.domain.width(face.axis)
    }

    /// The mean over a cell. ∇f·∇g takes half of the product of the differences across each face. Slopes are
    /// one-sided, towards each corner in turn, which gives the same for squares and leaves no checkerboard unseen.
    pub fn in_cell(&self, formula: &Expr) -> Expr {
        if let Some(known) = self.done.borrow().get(formula) {
            return known.clone();
        }
        let has_slopes = formula.replace(|part| part.is_operator().then(|| Expr::field(0)));
        let corners = if has_slopes.has(|leaf| matches!(leaf, Leaf::Slope(..))) {
            1 << self.domain.dimensions
        } else {
            1
        };
        let mean = (0..corners).map(|corner| self.at_corner(formula, corner)).sum::<Expr>() / corners as f64;
        self.done.borrow_mut().insert(formula.clone(), mean.clone());
        mean
    }

    /// Bit i of `corner` turns the slopes along axis i backwards.
    pub fn at_corner(&self, formula: &Expr, corner: usize) -> Expr {
        let (domain, rise) =
            (self.domain, |i: usize, face| self.rise(&Expr::field(i), face, self.for_slopes));
        let along = |axis: usize| domain.faces().filter(move |face| face.axis == axis);
        formula.replace(|part| match *part.node() {
            Node::Leaf(Leaf::GradDot(i, j)) => Some(
                domain
                    .faces()
                    .map(|face| 0.5 / self.spacing(face).sq() * (rise(i, face) * rise(j, face)))
                    .sum(),
            ),
            // The difference is zero at a plain wall anyway, but its variation would not be.
            Node::Leaf(Leaf::Slope(i, axis)) => {
                Some(along(axis).nth(corner >> axis & 1).map_or(0.0.into(), |face| {
                    let is_held = self.for_slopes.iter().any(|held| held.field == i && held.side == face);
                    let openness = if is_held { 1.0.into() } else { domain.openness(face) };
                    face.sign() / self.spacing(face) * openness * rise(i, face)
                }))
            }
            Node::Leaf(Leaf::Laplacian(i)) => Some(self.divergence(&1.0.into(), &Expr::field(i))),
            Node::Binary(Binary::DivGrad, ref a, ref f) => Some(self.divergence(a, f)),
            Node::Unary(Unary::Derivative(axis), ref f) => Some(
                along(axis).map(|face| face.sign() / self.spacing(face) * self.on_face(f, face, 0.5)).sum(),
            ),
            _ => None,
        })
    }

    /// ∇·(a∇f).
    pub fn divergence(&self, a: &Expr, f: &Expr) -> Expr {
        self.domain.sum_of_inflows(|face| self.inflow(a, f, face))
    }

    /// What a∇f brings through a face, per volume and times the `radius`.
    pub fn inflow(&self, a: &Expr, f: &Expr, face: Side) -> Expr {
        self.domain.face_radius(face) * self.on_face(a, face, 0.25) * self.rise(f, face, &self.domain.held)
            / self.spacing(face).sq()
    }

    /// A formula across a face, less its value here. Past a wall it goes on through its held value. One with a
    /// derivative or a chemical potential has no flux there, which is the second condition that it needs.
    fn rise(&self, f: &Expr, face: Side, held: &[Held]) -> Expr {
        let here = self.in_cell(f);
        if f.has_derivatives() {
            return self.domain.openness(face) * self.step(&here, face);
        }
        let is_driven = f.uses(|variable| matches!(variable, Variable::Potential(_)));
        let on_wall =
            f.assigning(|variable| Some(Expr::from(variable) + 0.5 * self.excess(variable, face, held)?));
        match on_wall == *f || is_driven {
            true => self.step(&here, face),
            false if f.affine().is_some() => {
                let of_field =
                    |leaf: Leaf| leaf.variables().find_map(|variable| self.excess(variable, face, held));
                self.step(&here, face) + f.tangent(|leaf| of_field(leaf).unwrap_or(0.0.into()))
            }
            false => self.step(&here, face) + 2.0 * (on_wall - f),
        }
    }

    /// The same for a discrete value, which a wall mirrors.
    fn step(&self, value: &Expr, face: Side) -> Expr {
        let across = value.shifted(face.offset());
        // Both cells of a face subtract in the same order, so that they share the term.
        let (upper, lower) = if face.is_high { (&across, value) } else { (value, &across) };
        let difference = if upper == lower { 0.0.into() } else { (upper - lower).apply(Unary::Grouped) };
        self.domain.if_across(face, face.sign() * difference, 0.0)
    }

    /// What a held value adds to a variable in the cell beyond its wall.
    fn excess(&self, variable: Variable, face: Side, held: &[Held]) -> Option<Expr> {
        let held = held.iter().find(|held| held.field == variable.index() && held.side == face)?;
        let gain = self.spacing(face) / (held.length + 0.5 * self.spacing(face));
        Some(gain * self.domain.touches(face) * &held.patch * (&held.value - variable))
    }

    /// A formula of the mean of the two cells' fields. Averaging the fields, not the formula, lets a degenerate
    /// mobility move a sharp interface. Beside a held value, the fields are taken `reach` cells towards it.
    pub fn on_face(&self, formula: &Expr, face: Side, reach: f64) -> Expr {
        let across = |value: &Expr| value.shifted(face.offset());
        let mean = |value: &Expr| self.domain.if_across(face, 0.5 * (across(value) + value), value);
        let slope = |f: &Expr, axis: usize| match axis == face.axis {
            true => face.sign() / self.spacing(face) * self.rise(f, face, &self.domain.held),
            false => self.between(&f.apply(Unary::Derivative(axis)), face),
        };
        // Coordinates cannot be averaged, as they jump where a periodic axis wraps.
        let [near, far] = [false, true].map(|is_far| {
            formula.replace(|part| match *part.node() {
                Node::Leaf(Leaf::Field(index, _)) => {
                    let excess = self.excess(Variable::of(index), face, &self.domain.held);
                    Some(mean(part) + reach * excess.unwrap_or(0.0.into()))
                }
                Node::Leaf(Leaf::Position(..)) if is_far => Some(across(part)),
                // A cell's noise belongs to its upper face.
                Node::Leaf(Leaf::Noise(..)) => {
                    Some(self.domain.passage(face) * if face.is_high { part.clone() } else { across(part) })
                }
                Node::Leaf(Leaf::Slope(i, axis)) => Some(slope(&Expr::field(i), axis)),
                Node::Unary(Unary::Derivative(axis), ref f) => Some(slope(f, axis)),
                Node::Leaf(Leaf::GradDot(i, j)) => Some(
                    (0..self.domain.dimensions)
                        .map(|axis| slope(&Expr::field(i), axis) * slope(&Expr::field(j), axis))
                        .sum(),
                ),
                Node::Leaf(Leaf::Laplacian(_)) | Node::Binary(Binary::DivGrad, ..) => {
                    Some(self.between(part, face))
                }
                _ => None,
            })
        });
        0.5 * (near + far)
    }

    /// The mean of a derivative in the two cells of a face.
    fn between(&self, derivative: &Expr, face: Side) -> Expr {
        let here = self.in_cell(derivative);
        &here + 0.5 * self.domain.openness(face) * self.step(&here, face)
    }
}
