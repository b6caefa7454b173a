//! Applies nested derivatives with constant coefficients in Fourier space, such as the `lap(lap(c))` of a phase-field
//! crystal. That needs a *plain* box, with no mask and no conditions on its walls.
//!
//! The `Coefficients` of an energy end at k⁴, and the stabiliser bounds each power of k on its own. That is far
//! too much for a symbol such as (1 − k²)²(2 − k²)², whose terms cancel at just the waves that matter. So in a plain
//! box, the engine keeps such a symbol whole:
//!
//! ```text
//! μ̂ᵢ = Σⱼ Qᵢⱼ(k)·ûⱼ + the transform of the bulk potential
//! ŝᵢ = Σₘ Pᵢₘ(k)·(the transform of nᵢₘ)
//! ```
//!
//! The first line needs an energy whose derivative terms are quadratic. The second needs a source s that is a sum of
//! linear operators P, each on a formula n with no derivatives, as in `lap(c^3 + lap(c + lap(c)))`.
//!
//! The linear terms make a wave of the unknown i decay at the rate D(k). With g = k² for a conserved unknown and 1 for
//! any other, let the *floor* be the least value of D/g over a dense sample of the grid's waves. The stiff solve takes D − g·floor exactly, which is never
//! negative. The floor joins the curvature of the bulk terms, and so the usual stabiliser covers it.

use std::cell::RefCell;
use std::f64::consts::PI;

use super::symbols::{LinearOperator, OperatorTerm, operator_terms};
use super::{are_constant, unknown_leaf};
use crate::domain::Domain;
use crate::expr::{Expr, Leaf, Program, Variable};
use crate::models::{Dynamics, Model};

/// A source counts as nested from this order on. One of a lower order keeps its stencils, which do not ring at a jump.
const LOWEST_NESTED_ORDER: usize = 4;
/// The floor is sought at this many wavenumbers in each direction.
const FLOOR_SAMPLES: usize = 2000;

#[derive(Debug, Clone)]
pub struct NestedTerms {
    /// Q. It is `None` if the energy has no nested derivatives, and so goes into the `Coefficients` as usual.
    pub potentials: Option<Vec<Vec<LinearOperator>>>,
    /// The terms of each unknown's source.
    pub sources: Vec<Vec<OperatorTerm>>,
    /// D for each unknown.
    pub decays: Vec<LinearDecay>,
}

/// The rate D at which the linear terms damp a wave of one unknown.
#[derive(Debug, Clone)]
pub struct LinearDecay {
    /// The unknown's effect on itself.
    own: LinearOperator,
    /// The effects of the other unknowns through the energy. D counts their magnitudes, by Gershgorin's theorem.
    couplings: Vec<LinearOperator>,
    pub floor: f64,
    /// The unknown's source without the terms that are in `own`.
    pub remaining_source: Expr,
}

impl LinearDecay {
    /// `factor`·D. `squares` has kₐ² for each axis, with lengths counted in `unit`.
    pub fn rate(&self, factor: &Expr, squares: &[Expr], unit: f64) -> Expr {
        let couplings = self.couplings.iter().map(|coupling| coupling.symbol(factor, squares, unit).abs());
        self.own.symbol(factor, squares, unit) + couplings.sum::<Expr>()
    }

    /// The least D/g among waves along the axes and the diagonals.
    fn find_floor(&self, dynamics: Dynamics, domain: &Domain) -> f64 {
        let squares = Expr::fields(domain.dimensions);
        let g = if dynamics == Dynamics::Conserved { squares.iter().cloned().sum() } else { Expr::from(1.0) };
        let program = Program::new([&(self.rate(&1.0.into(), &squares, 1.0) / g)]);

        let mut floor = f64::INFINITY;
        // Each bit of a direction says whether the wave has a component along one axis.
        for direction in 1..1 << domain.dimensions {
            for sample in 0..=FLOOR_SAMPLES {
                let phase = PI * sample as f64 / FLOOR_SAMPLES as f64;
                let square = |leaf| match leaf {
                    Leaf::Field(axis, _) if direction >> axis & 1 == 1 => {
                        (phase / domain.axes[axis].spacing()).powi(2)
                    }
                    _ => 0.0,
                };
                // A conserved unknown has NaN at k = 0, which `min` passes over.
                floor = floor.min(program.evaluate(square)[0]);
            }
        }
        floor
    }
}

impl NestedTerms {
    /// Returns `None` if the model has no nested derivatives, or if they do not all have symbols. `energy` must have
    /// the form of `Domain::canonical`, and the domain must have modes.
    pub fn new(model: &Model, energy: &Expr, domain: &Domain) -> Option<Self> {
        let count = model.unknown_count();
        let is_nested = energy.has_operators()
            || model.sources.iter().any(|source| source.derivative_order() >= LOWEST_NESTED_ORDER);
        let has_plain_mobility = are_constant(model.mobility.iter().flatten())
            && !model.has_tensor_mobility()
            && (0..count).all(|i| (0..i).all(|j| model.mobility[i][j].is_zero()));
        if !is_nested
            || !has_plain_mobility
            || !model.walls.is_empty()
            || model.uses_potentials()
            || model.has_noisy_source()
        {
            return None;
        }

        let potentials =
            if energy.has_operators() { Some(linear_potentials(energy, count, domain)?) } else { None };
        let sources: Vec<Vec<OperatorTerm>> = model
            .sources
            .iter()
            .map(|source| operator_terms(source, domain.dimensions))
            .collect::<Option<_>>()?;
        if !sources.iter().flatten().all(|term| term.operator.has_symbol()) {
            return None;
        }

        let decay = |i: usize| {
            linear_decay(i, model, potentials.as_ref().map(|rows| &rows[i][..]), &sources[i], domain)
        };
        let decays: Vec<LinearDecay> = (0..count).map(decay).collect();
        // The usual bounds find an equation that is ill-posed, and refuse it.
        let damps_short_waves = |decay: &LinearDecay| {
            (0..domain.dimensions).all(|axis| decay.own.leading_coefficient(axis) >= 0.0)
        };
        decays.iter().all(damps_short_waves).then_some(Self { potentials, sources, decays })
    }
}

/// D for the unknown i, from its row of Q and from the terms of its source.
fn linear_decay(
    i: usize,
    model: &Model,
    potentials: Option<&[LinearOperator]>,
    source: &[OperatorTerm],
    domain: &Domain,
) -> LinearDecay {
    let dynamics = model.dynamics[i];
    let mobility = model.mobility[i][i].constant().unwrap_or_default();
    let g_times_mobility = match dynamics {
        Dynamics::Conserved => LinearOperator::default().plus(-mobility, &LinearOperator::laplacian()),
        Dynamics::Nonconserved => LinearOperator::constant(mobility),
    };

    let mut decay = LinearDecay {
        own: LinearOperator::default(),
        couplings: Vec::new(),
        floor: 0.0,
        remaining_source: 0.0.into(),
    };
    for (j, potential) in potentials.into_iter().flatten().enumerate() {
        if j == i {
            decay.own = g_times_mobility.times(potential);
        } else {
            decay.couplings.push(g_times_mobility.times(potential));
        }
    }
    for OperatorTerm { operator, argument } in source {
        let mut remaining = operator.clone();
        if *argument == Expr::field(i) {
            // A term with no derivative is left to the bulk terms. Over g = k² it would have no floor.
            let stiff = operator.clone().without_constant();
            remaining = remaining.plus(-1.0, &stiff);
            decay.own = decay.own.plus(-1.0, &stiff);
        }
        decay.remaining_source = decay.remaining_source + remaining.applied_to(argument);
    }
    decay.floor = decay.find_floor(dynamics, domain);
    decay
}

/// Q, or `None` unless the derivative terms of the energy are quadratic in the unknowns with constant coefficients.
fn linear_potentials(energy: &Expr, count: usize, domain: &Domain) -> Option<Vec<Vec<LinearOperator>>> {
    // The energy becomes a function of some variables vₘ: the unknowns, and then each of its derivatives.
    let variables = RefCell::new(Expr::fields(count));
    let of_variables = domain.in_slopes(energy).replace(|part| {
        part.is_derivative().then(|| {
            let mut variables = variables.borrow_mut();
            variables.push(part.clone());
            Expr::from(Leaf::Total(variables.len() - 1))
        })
    });
    // Entry [m][i] is the operator that the variable m applies to the unknown i.
    let operators: Vec<Vec<LinearOperator>> = variables
        .into_inner()
        .iter()
        .map(|variable| operators_on_unknowns(variable, count, domain))
        .collect::<Option<_>>()?;

    let mut potentials = vec![vec![LinearOperator::default(); count]; count];
    let mut add_term = |weight: f64, m: usize, n: usize| {
        for (row, left) in potentials.iter_mut().zip(&operators[m]) {
            for (entry, right) in row.iter_mut().zip(&operators[n]) {
                *entry = entry.clone().plus(weight, &left.adjoint().times(right));
            }
        }
    };
    for (m, operator_of_variable) in operators.iter().enumerate().skip(count) {
        let slope = of_variables.derivative(Leaf::Total(m)).affine()?;
        // A term that is linear in a derivative integrates to zero, unless the derivative is odd and ends at a wall.
        if slope.constant != 0.0 && !operator_of_variable.iter().all(LinearOperator::has_symbol) {
            return None;
        }
        for (second_derivative, leaf) in slope.terms {
            if let Leaf::Total(n) = leaf {
                add_term(second_derivative, m, n);
            } else {
                let n = (0..count).find(|&n| leaf == unknown_leaf(n))?;
                add_term(second_derivative, m, n);
                add_term(second_derivative, n, m);
            }
        }
    }
    potentials.iter().flatten().all(LinearOperator::has_symbol).then_some(potentials)
}

/// The operator that a formula applies to each unknown. Returns `None` unless it is linear in them.
fn operators_on_unknowns(formula: &Expr, count: usize, domain: &Domain) -> Option<Vec<LinearOperator>> {
    let mut operators = vec![LinearOperator::default(); count];
    for term in operator_terms(formula, domain.dimensions)? {
        let unknown = (0..count).find(|&i| term.argument == Variable::State(i).into())?;
        operators[unknown] = term.operator;
    }
    Some(operators)
}

#[cfg(test)]
mod tests {
    use crate::testing::config;

    /// The energy ½((1 + ∇²)(2 + ∇²)c)² has the symbol (1 − k²)²(2 − k²)². Its constant 4 belongs to the bulk
    /// energy, so what is left is −4 at k² = 1 and 2, and 0 at k² = 3. The floor is −4 times the mobility of 5.
    #[test]
    fn the_two_mode_crystal_has_its_symbol_and_its_floor() {
        let text = r#"{
          "grid": {"cells": [32], "size": [16]}, "initial": {"c": 0}, "time": {"end": 1},
          "model": {"type": "custom", "fields": {"c": {"mobility": 5}}, "energy": "(2*c + 3*lap(c) + lap(lap(c)))^2/2"}
        }"#;
        let nested = config(text, &[]).problem.system.nested.unwrap();
        let symbol = |k2: f64| {
            nested.potentials.as_ref().unwrap()[0][0].symbol(&1.0.into(), &[k2.into()], 1.0).constant()
        };
        assert_eq!([1.0, 2.0, 3.0].map(symbol), [Some(-4.0), Some(-4.0), Some(0.0)]);
        assert!((nested.decays[0].floor + 5.0 * 4.0).abs() < 1e-4);
    }
}
