//! Shows fields within their constraints, with their masses kept.
//!
//! The state may be outside by about the tolerance. Such cells are drawn back in, and what that adds to the
//! mass is taken from the cells that have room, in proportion to it.

use nalgebra::{DMatrix, DVector};

use super::Cells;
use crate::device::{Basis, Device, Kernel, KernelId, Pending};
use crate::error::Result;
use crate::expr::{Expr, Leaf, dot};
use crate::models::{Dynamics, fractions};
use crate::system::System;
use crate::system::constraints::Constraints;

/// An exchange between phases is taken for impossible below this share of the easiest. It is where one is absent.
const NO_EXCHANGE: f64 = 1e-5;

pub struct Projection {
    measure: KernelId,
    apply: KernelId,
    /// How many of the unknowns are fractions, which must make room for each other.
    fractions: Option<usize>,
}

/// The densities that `measure` integrates, and the values that `apply` stores.
type Formulas = [Vec<Expr>; 2];

/// Scalar i is the share of its room that unknown i takes up.
fn within_constraints(system: &System, constraints: &Constraints) -> Formulas {
    // A source or a wall's flux changes a conserved mass, but showing the field must not.
    let is_conserved =
        |i: usize| system.model.dynamics[i] == Dynamics::Conserved || system.model.keeps_mass(i);
    let (mut sums, mut values) = (Vec::new(), Vec::new());
    for (i, (inside, room)) in constraints.projection().into_iter().enumerate() {
        sums.extend([f64::from(is_conserved(i)) * (Expr::field(i) - &inside), room.clone()]);
        values.push(constraints.clamp(i, inside + room * Leaf::Scalar(i)));
    }
    [sums, values]
}

/// Fractions χ are cut at zero and scaled to sum to one. They then become χₚ(1 + bₚ − χ·b), where the scalars b
/// restore the masses. That keeps the sum and the signs, and changes nothing outside the interfaces.
///
/// With a unit vector as the scalars, the sums are one row of the linear system for b, and then its right side.
fn within_simplex(count: usize) -> Formulas {
    let (all, scalars) = (fractions(count + 1), Vec::from_iter((0..count).map(|i| Leaf::Scalar(i).into())));
    let whole = 1.0 - all.iter().map(|own| own.min(0.0)).sum::<Expr>();
    // `max` would turn a NaN into a number.
    let inside: Vec<Expr> =
        all[..count].iter().map(|own| own.less_than(0.0).select(0.0, own) / &whole).collect();
    let mean = dot(&inside, &scalars);
    let moves: Vec<Expr> = inside.iter().zip(&scalars).map(|(own, b)| own * (b - &mean)).collect();
    let surpluses: Vec<Expr> = inside.iter().zip(&all).map(|(new, old)| old - new).collect();
    let values = inside.iter().zip(&moves).map(|(own, change)| own + change).collect();
    [[moves, vec![dot(&surpluses, &scalars)]].concat(), values]
}

/// b, from the rows of its system. Within ±½ it cannot turn a fraction negative.
fn exchanges(rows: &[Vec<f64>]) -> Vec<f64> {
    let count = rows.len();
    if rows.concat().iter().any(|sum| !sum.is_finite()) {
        return vec![0.0; count];
    }
    let scale = |i: usize| if rows[i][i] > 0.0 { rows[i][i].sqrt().recip() } else { 0.0 };
    let matrix = DMatrix::from_fn(count, count, |i, j| scale(i) * rows[i][j] * scale(j));
    let side = DVector::from_fn(count, |i, _| scale(i) * rows[i][count]);
    let scaled = matrix.svd(true, true).solve(&side, NO_EXCHANGE).expect("both factors were asked for");
    (0..count).map(|i| (scale(i) * scaled[i]).clamp(-0.5, 0.5)).collect()
}

impl Projection {
    /// Nothing, if there are no constraints.
    pub fn plan(device: &mut dyn Device, system: &System, cells: Cells) -> Result<Option<Self>> {
        let fractions = system.holds_fractions().then(|| system.model.unknowns());
        let of_constraints = || system.constraints.as_ref().map(|all| within_constraints(system, all));
        let Some([sums, values]) = fractions.map(within_simplex).or_else(of_constraints) else {
            return Ok(None);
        };
        let sums = sums.into_iter().map(|density| cells.read(&system.domain.weighted(density))).collect();
        let values = values.iter().map(|value| cells.masked(cells.read(value), f64::NAN)).collect();
        let kernel = |name| Kernel::new(name, Basis::Cells).rare();
        Ok(Some(Self {
            measure: device.compile(&kernel("surplus").sum(sums))?,
            apply: device.compile(&kernel("project").store(cells.values, values))?,
            fractions,
        }))
    }

    pub fn apply(&self, device: &mut dyn Device) -> Result<()> {
        let scalars = match self.fractions {
            Some(count) => {
                let row =
                    |i| device.reduce(self.measure, &Vec::from_iter((0..count).map(|j| f64::from(i == j))));
                let rows = (0..count).map(row).collect::<Result<Vec<_>>>()?;
                exchanges(&rows.into_iter().map(Pending::wait).collect::<Result<Vec<_>>>()?)
            }
            None => {
                let share =
                    |pair: &[f64]| if pair[1] > 0.0 { (pair[0] / pair[1]).clamp(-1.0, 1.0) } else { 0.0 };
                device.reduce(self.measure, &[])?.wait()?.chunks(2).map(share).collect()
            }
        };
        device.launch(self.apply, &scalars)
    }
}
