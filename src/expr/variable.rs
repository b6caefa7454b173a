//! What the index of a `Leaf::Field` stands for.
//!
//! A system has several kinds of field, which must all be shifted and differentiated alike. So they share one
//! kind of leaf, whose index encodes both the kind of field and its number.

use super::{Expr, Leaf, Offset};

const INDICES_PER_KIND: usize = 1 << 10;
/// Formulas name stresses and averages before it is known how many other auxiliary fields there are. So these two
/// kinds have numbers of their own, far above the others.
const FIRST_STRESS: usize = 256;
const FIRST_AVERAGE: usize = 512;

/// A field of a system, by its kind and its number among the fields of that kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variable {
    /// An unknown, which evolves in time. A number past the unknowns stands for a further component of the
    /// array that the expression will read.
    State(usize),
    /// A field that follows from the state at each instant, such as an electric potential.
    Auxiliary(usize),
    /// The chemical potential of an unknown.
    Potential(usize),
    /// The time derivative of an unknown, until the system substitutes its formula.
    Rate(usize),
    /// The Lagrange multiplier of a constraint.
    Multiplier(usize),
    /// An unknown at the start of an implicit step.
    OldState(usize),
}

impl Variable {
    /// The stress or the strain with this index. See `models::elasticity::TensorEntry`.
    pub fn stress(index: usize) -> Self {
        Self::Auxiliary(FIRST_STRESS + index)
    }

    /// The value of the call of `mean` or `integral` with this index. It is the same in all cells.
    pub fn average(index: usize) -> Self {
        Self::Auxiliary(FIRST_AVERAGE + index)
    }

    /// The inverse of `stress`.
    pub fn as_stress(self) -> Option<usize> {
        match self {
            Self::Auxiliary(number @ FIRST_STRESS..FIRST_AVERAGE) => Some(number - FIRST_STRESS),
            _ => None,
        }
    }

    /// The inverse of `average`.
    pub fn as_average(self) -> Option<usize> {
        match self {
            Self::Auxiliary(number) => number.checked_sub(FIRST_AVERAGE),
            _ => None,
        }
    }

    /// The variable's value in the current cell, as `Expr::derivative` takes it.
    pub fn leaf(self) -> Leaf {
        Leaf::Field(self.index(), [0; 3])
    }

    /// Decodes the index of a `Leaf::Field`.
    pub fn from_index(index: usize) -> Self {
        let kinds =
            [Self::State, Self::Auxiliary, Self::Potential, Self::Rate, Self::Multiplier, Self::OldState];
        kinds[index / INDICES_PER_KIND](index % INDICES_PER_KIND)
    }

    /// Encodes the variable as the index of a `Leaf::Field`.
    pub fn index(self) -> usize {
        match self {
            Self::State(i) => i,
            Self::Auxiliary(i) => INDICES_PER_KIND + i,
            Self::Potential(i) => 2 * INDICES_PER_KIND + i,
            Self::Rate(i) => 3 * INDICES_PER_KIND + i,
            Self::Multiplier(i) => 4 * INDICES_PER_KIND + i,
            Self::OldState(i) => 5 * INDICES_PER_KIND + i,
        }
    }

    /// The variable's value in the cell at an offset.
    pub fn at(self, offset: Offset) -> Expr {
        Leaf::Field(self.index(), offset).into()
    }
}

impl From<Variable> for Expr {
    fn from(variable: Variable) -> Self {
        variable.at([0; 3])
    }
}

impl Leaf {
    /// The variables of which this leaf is a value or a spatial derivative.
    pub fn variables(self) -> impl Iterator<Item = Variable> {
        let indices = match self {
            Self::Field(i, _) | Self::Partial(i, _) | Self::Laplacian(i) => vec![i],
            Self::GradDot(i, j) => vec![i, j],
            _ => Vec::new(),
        };
        indices.into_iter().map(Variable::from_index)
    }
}

impl Expr {
    /// The variables whose values or spatial derivatives appear in the expression. Some may be listed twice.
    pub fn variables(&self) -> Vec<Variable> {
        self.leaves().into_iter().flat_map(Leaf::variables).collect()
    }

    /// Whether any variable of the expression passes the test.
    pub fn uses(&self, test: impl Fn(Variable) -> bool) -> bool {
        self.variables().into_iter().any(test)
    }

    /// Replaces the values of variables, but not their derivative leaves. `rule` gives the replacement in the
    /// current cell, which is shifted wherever the variable appears at an offset.
    pub fn substitute_variables(&self, rule: impl Fn(Variable) -> Option<Expr>) -> Expr {
        self.substitute(|leaf| match leaf {
            Leaf::Field(index, [0, 0, 0]) => rule(Variable::from_index(index)),
            Leaf::Field(index, offset) => Some(rule(Variable::from_index(index))?.shifted(offset)),
            _ => None,
        })
    }
}
