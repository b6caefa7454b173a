//! Linear differential operators with constant coefficients, and their Fourier *symbols*: the factors by which they
//! multiply a mode.
//!
//! ```text
//! f → 1          ∇²f → −k²          ∂ₐ∂ₐf → −kₐ²
//! ```
//!
//! Here kₐ is the mode's wavenumber along the axis a, and k² = Σₐ kₐ². The modes are real cosines and sines,
//! so only an operator that is even along each axis has a symbol.

use std::collections::BTreeMap;

use crate::expr::{Binary, Expr, Leaf, Node, Unary, divgrad};

/// One product of derivatives. The Laplacian is kept whole, since its symbol is cheaper than that of its expansion.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Powers {
    laplacian: u8,
    along_axes: [u8; 3],
}

impl Powers {
    fn order(self) -> i32 {
        i32::from(2 * self.laplacian + self.along_axes.iter().sum::<u8>())
    }
}

/// A polynomial in ∂ₓ, ∂ᵧ, ∂_z and ∇². The default is zero.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct LinearOperator(BTreeMap<Powers, f64>);

/// A linear operator, applied to a formula with no derivatives.
#[derive(Debug, Clone)]
pub struct OperatorTerm {
    pub operator: LinearOperator,
    pub argument: Expr,
}

impl LinearOperator {
    pub fn constant(value: f64) -> Self {
        Self::default().plus(value, &Self::of(Powers::default()))
    }

    pub fn laplacian() -> Self {
        Self::of(Powers { laplacian: 1, ..Powers::default() })
    }

    /// The derivative along an axis, on a grid of so many `dimensions`.
    fn derivative(axis: usize, dimensions: usize) -> Self {
        let along_axes = std::array::from_fn(|other| u8::from(other == axis));
        if axis < dimensions { Self::of(Powers { laplacian: 0, along_axes }) } else { Self::default() }
    }

    fn of(powers: Powers) -> Self {
        Self(BTreeMap::from([(powers, 1.0)]))
    }

    /// This operator plus `weight` times another.
    pub fn plus(mut self, weight: f64, other: &Self) -> Self {
        for (powers, coefficient) in &other.0 {
            *self.0.entry(*powers).or_default() += weight * coefficient;
        }
        self.0.retain(|_, coefficient| *coefficient != 0.0);
        self
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut product = Self::default();
        for (left, left_coefficient) in &self.0 {
            for (right, right_coefficient) in &other.0 {
                let along_axes = std::array::from_fn(|axis| left.along_axes[axis] + right.along_axes[axis]);
                let powers = Powers { laplacian: left.laplacian + right.laplacian, along_axes };
                product = product.plus(left_coefficient * right_coefficient, &Self::of(powers));
            }
        }
        product
    }

    /// The operator that integration by parts gives: each derivative changes its sign.
    pub fn adjoint(&self) -> Self {
        Self(
            self.0
                .iter()
                .map(|(&powers, coefficient)| (powers, (-1f64).powi(powers.order()) * coefficient))
                .collect(),
        )
    }

    /// The terms with derivatives.
    pub fn without_constant(mut self) -> Self {
        self.0.remove(&Powers::default());
        self
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_symbol(&self) -> bool {
        self.0.keys().all(|powers| powers.along_axes.iter().all(|power| power % 2 == 0))
    }

    /// `factor` times the symbol. `squares` has kₐ² for each axis of the grid, with lengths counted in `unit`.
    /// The powers of that unit are folded into the coefficients, since f32 may not hold them alone.
    pub fn symbol(&self, factor: &Expr, squares: &[Expr], unit: f64) -> Expr {
        let k2: Expr = squares.iter().cloned().sum();
        let term = |(powers, coefficient): (&Powers, &f64)| {
            let sign = (-1f64).powi(powers.order() / 2);
            let mut product = k2.combine(Binary::Pow, f64::from(powers.laplacian));
            for (square, power) in squares.iter().zip(powers.along_axes) {
                product = product * square.combine(Binary::Pow, f64::from(power / 2));
            }
            sign * coefficient / unit.powi(powers.order()) * factor * product
        };
        self.0.iter().map(term).sum()
    }

    /// The symbol's coefficient of the highest power of k, for waves along an axis.
    pub fn leading_coefficient(&self, axis: usize) -> f64 {
        let mut by_order: BTreeMap<i32, f64> = BTreeMap::new();
        for (powers, coefficient) in &self.0 {
            if (0..3).all(|other| other == axis || powers.along_axes[other] == 0) {
                *by_order.entry(powers.order()).or_default() +=
                    (-1f64).powi(powers.order() / 2) * coefficient;
            }
        }
        by_order.into_iter().rfind(|&(order, sum)| order > 0 && sum != 0.0).map_or(0.0, |(_, sum)| sum)
    }

    /// The operator applied to a formula, not discretised.
    pub fn applied_to(&self, argument: &Expr) -> Expr {
        let term = |(powers, &coefficient): (&Powers, &f64)| {
            let mut result = (0..powers.laplacian).fold(argument.clone(), |result, _| divgrad(1.0, result));
            for (axis, &power) in powers.along_axes.iter().enumerate() {
                result = (0..power).fold(result, |result, _| result.apply(Unary::Derivative(axis)));
            }
            coefficient * result
        };
        self.0.iter().map(term).sum()
    }

    /// Splits the operator into a number and an operator whose last coefficient is 1. Multiples of one operator
    /// then compare equal.
    pub fn normalised(&self) -> (f64, Self) {
        let factor = self.0.values().last().copied().unwrap_or(1.0);
        (factor, Self(self.0.iter().map(|(&powers, coefficient)| (powers, coefficient / factor)).collect()))
    }
}

/// Writes a formula as a sum of `OperatorTerm`s with distinct arguments. Returns `None` if a derivative has a
/// coefficient that varies, or lies inside a nonlinear function.
pub fn operator_terms(formula: &Expr, dimensions: usize) -> Option<Vec<OperatorTerm>> {
    let mut terms = Vec::new();
    collect_terms(&LinearOperator::constant(1.0), formula, dimensions, &mut terms)?;
    terms.retain(|term| !term.operator.is_zero());
    Some(terms)
}

/// Adds the terms of `outer` applied to `formula`.
fn collect_terms(
    outer: &LinearOperator,
    formula: &Expr,
    dimensions: usize,
    terms: &mut Vec<OperatorTerm>,
) -> Option<()> {
    for (weight, term) in formula.terms().into_iter().chain([(formula.constant_term(), 1.0.into())]) {
        let (inner, argument) = match term.node() {
            _ if !term.has_derivatives() => {
                match terms.iter_mut().find(|known| known.argument == term) {
                    Some(known) => known.operator = known.operator.clone().plus(weight, outer),
                    None => terms.push(OperatorTerm {
                        operator: LinearOperator::default().plus(weight, outer),
                        argument: term,
                    }),
                }
                continue;
            }
            Node::Leaf(Leaf::Laplacian(i)) => (LinearOperator::laplacian(), Expr::field(*i)),
            Node::Leaf(Leaf::Partial(i, axis)) => {
                (LinearOperator::derivative(*axis, dimensions), Expr::field(*i))
            }
            Node::Binary(Binary::DivGrad, a, f) => {
                (LinearOperator::default().plus(a.constant()?, &LinearOperator::laplacian()), f.clone())
            }
            Node::Unary(Unary::Derivative(axis), f) => {
                (LinearOperator::derivative(*axis, dimensions), f.clone())
            }
            _ => return None,
        };
        // The constant term of an argument has no derivative.
        let argument = &argument - argument.constant_term();
        collect_terms(
            &LinearOperator::default().plus(weight, &outer.times(&inner)),
            &argument,
            dimensions,
            terms,
        )?;
    }
    Some(())
}

/// The symbol of `operator`, which acts on the field with the index `field`. `squares` has kₐ² for each axis
/// of the grid. Returns `None` unless the operator is linear, has constant coefficients, and is even along
/// each axis.
pub fn symbol(operator: &Expr, field: usize, squares: &[Expr]) -> Option<Expr> {
    let symbol_of = |term: &OperatorTerm| {
        (term.argument == Expr::field(field) && term.operator.has_symbol())
            .then(|| term.operator.symbol(&1.0.into(), squares, 1.0))
    };
    operator_terms(operator, squares.len())?.iter().map(symbol_of).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::{Calculus, Scope};

    fn parse(text: &str) -> Expr {
        Scope::default().with("c", Expr::field(0)).with_calculus(Calculus::AsTyped).parse(text).unwrap()
    }

    #[test]
    fn nested_derivatives_multiply_their_symbols() {
        // With kₓ² = 2 and kᵧ² = 3, the Laplacian is −5.
        let squares = [2.0.into(), 3.0.into()];
        let symbol_of = |text| symbol(&parse(text), 0, &squares).and_then(|symbol| symbol.constant());
        assert_eq!(symbol_of("c + lap(3*c + lap(c) + 7)"), Some(1.0 - 15.0 + 25.0));
        assert_eq!(symbol_of("dx(dy(dx(dy(lap(c))))) + dz(c)"), Some(-30.0));
        for odd_or_nonlinear in ["dx(dy(c))", "lap(c^2)", "c*lap(c)"] {
            assert_eq!(symbol_of(odd_or_nonlinear), None, "{odd_or_nonlinear}");
        }
    }
}
