//! What a step must know of the noise in a rate.
//!
//! A step that is long beside a wave's decay time damps that wave's noise too much. A scheme makes up for this by
//! weighting the noise with a function of z = h·L. That gives the exact variance wherever the stabiliser L is the true
//! decay rate. This module separates the noise that can be weighted from the rest of the rate, and says how far L is
//! from the truth, which limits the step.

use nalgebra::DMatrix;

use super::{Probe, System};
use crate::device::scalars::TIME;
use crate::expr::{Binary, Expr, Leaf, Node, Unary, matrix};
use crate::models::Dynamics;

/// The wavenumbers at which the stabiliser is compared with the true decay.
const WAVES: i32 = 60;

/// How well the stabiliser describes the decay of small waves.
pub enum Linearity {
    /// The decay depends on the state, so no variance is exact.
    Nonlinear,
    /// The rate is linear, but its waves have no simple decay rate: its coefficients vary, or it carries them along.
    Irregular,
    /// For some wavenumbers and each component, how the stabiliser compares with the truth.
    Regular(Vec<Mismatch>),
}

pub struct Mismatch {
    /// The decay rate that the stabiliser assumes.
    pub assumed: f64,
    /// The size of what the true rate has besides.
    pub rest: f64,
}

fn is_noise(leaf: Leaf) -> bool {
    matches!(leaf, Leaf::Noise(..))
}

/// Whether a formula is a part without noise, plus parts that are each proportional to a random number.
fn is_linear_in_noise(formula: &Expr) -> bool {
    let is_linear = |part: &Expr| match part.node() {
        Node::Unary(Unary::Neg | Unary::Derivative(_), _) | Node::Binary(Binary::Add | Binary::Sub, ..) => {
            true
        }
        Node::Binary(Binary::Mul | Binary::DivGrad, a, b) => !(a.has(is_noise) && b.has(is_noise)),
        Node::Binary(Binary::Div, _, other) | Node::Select(other, ..) => !other.has(is_noise),
        Node::Leaf(_) => true,
        _ => !part.has(is_noise),
    };
    formula.parts().into_iter().all(is_linear)
}

impl System {
    /// Whether the noise of an unknown is weighted. Under a variable mobility it is not: L follows the highest mobility,
    /// so a weight would give far too much noise to the cells where the mobility is low.
    pub fn weights_noise(&self, unknown: usize) -> bool {
        let model = &self.model;
        let bounds = &self.stiffness.bounds[self.stiffness.components[unknown].group];
        let highest =
            [&bounds.bending, &bounds.gradient, &bounds.curvature].into_iter().find(|own| !own.is_zero());
        let is_uniform = highest.is_none_or(|coefficient| coefficient.constant().is_some())
            && model.mobility[unknown].iter().all(|entry| entry.constant().is_some());
        model.is_noisy()
            && !model.is_coupled()
            && (is_uniform || self.is_spectral[unknown])
            && is_linear_in_noise(&model.sources[unknown])
    }

    /// A term of an unknown's rate, as the part that a scheme evaluates with the rate and the noise that it weights.
    pub fn split_noise(&self, unknown: usize, term: &Expr) -> [Expr; 2] {
        if !self.weights_noise(unknown) {
            return [term.clone(), 0.0.into()];
        }
        [term.without(is_noise), term.tangent(|leaf| if is_noise(leaf) { leaf.into() } else { 0.0.into() })]
    }

    pub fn linearity(&self) -> Linearity {
        let model = &self.model;
        // The terms of a wall are those with a test for the first or the last cell. They do not touch the bulk.
        let in_bulk = |entry: &Expr| {
            entry.replace(|part| matches!(part.node(), Node::Binary(Binary::Equal, ..)).then(|| 0.0.into()))
        };
        let entries: Vec<Expr> = self.linearised().iter().map(in_bulk).collect();
        let has = |test: fn(Leaf) -> bool| entries.iter().any(|entry| entry.has(test));
        if model.is_coupled() || self.constraints.is_some() || has(|leaf| leaf.variables().next().is_some()) {
            return Linearity::Nonlinear;
        }
        let has_direction = |source: &Expr| {
            let is_slope = |part: &&Expr| {
                matches!(part.node(), Node::Unary(Unary::Derivative(_), _) | Node::Leaf(Leaf::Slope(..)))
            };
            source.without(is_noise).parts().iter().any(is_slope)
        };
        // Multigrid's stabiliser is the same along all axes.
        let is_irregular = has(|leaf| leaf == TIME || matches!(leaf, Leaf::Position(..)))
            || model.sources.iter().any(has_direction)
            || (self.needs_multigrid && !self.stiffness.coefficients.is_isotropic())
            || !(0..model.unknowns()).all(|unknown| self.weights_noise(unknown));
        if is_irregular { Linearity::Irregular } else { Linearity::Regular(self.mismatches(entries)) }
    }

    /// `entries` are those of `linearised`, which must be constant.
    fn mismatches(&self, entries: Vec<Expr>) -> Vec<Mismatch> {
        let count = self.model.unknowns();
        let all: Vec<usize> = (0..count).collect();
        let numbers = |of| matrix::numbers(of, &all).unwrap_or_else(|| DMatrix::identity(count, count));
        let basis = numbers(&self.stiffness.basis);
        let inverse_basis = numbers(&self.stiffness.inverse_basis);
        let values = Probe::new(entries, &self.domain).at(&[]);
        let by_power: Vec<DMatrix<f64>> =
            values.chunks(count * count).map(|rows| DMatrix::from_row_slice(count, count, rows)).collect();

        let number = |coefficient: &Expr| Probe::new([coefficient.clone()], &self.domain).at(&[])[0];
        let of_groups: Vec<[f64; 3]> = (self.stiffness.bounds.iter())
            .map(|bounds| [&bounds.bending, &bounds.gradient, &bounds.curvature].map(number))
            .collect();

        let mut mismatches = Vec::new();
        for wave in 0..WAVES {
            let k2 = self.domain.largest_eigenvalue() * 0.8f64.powi(wave);
            let growth =
                by_power.iter().rev().fold(DMatrix::zeros(count, count), |higher, own| higher * k2 + own);
            let decay = -(&inverse_basis * growth * &basis);
            for (i, component) in self.stiffness.components.iter().enumerate() {
                let [bending, gradient, curvature] = of_groups[component.group];
                let transport = if component.dynamics == Dynamics::Conserved { k2 } else { 1.0 };
                let of_gradients = (bending * k2 + gradient * component.anisotropy[0]) * k2;
                let of_bulk = curvature.max(0.0);
                let assumed = transport * (of_gradients + of_bulk);
                let of_column = |j: usize| {
                    (decay[(i, j)] - f64::from(i == j) * assumed).abs() * self.scales.unit(j)
                        / self.scales.unit(i)
                };
                // The answer of an auxiliary field is not in the linearised rate. The bulk term stands for its size.
                let of_auxiliaries = f64::from(!self.terms.auxiliaries.is_empty()) * transport * of_bulk;
                mismatches.push(Mismatch {
                    assumed,
                    rest: (0..count).map(of_column).sum::<f64>() + of_auxiliaries,
                });
            }
        }
        mismatches
    }
}
