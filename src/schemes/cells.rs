//! The unknowns at the cells, with the mask if there is one.

use crate::device::Array;
use crate::equations::Scales;
use crate::expr::{Expr, Leaf};

/// No model has more unknowns.
const MOST_SCALED: usize = 32;

/// Outside a mask the values are NaN, which is how pictures and files show that nothing is there.
#[derive(Debug, Clone, Copy)]
pub struct Cells {
    pub values: Array,
    pub mask: Option<Array>,
    /// The binary exponent of each unknown's unit.
    exponents: [i8; MOST_SCALED],
}

impl Cells {
    pub fn new(values: Array, mask: Option<Array>, scales: &Scales) -> Self {
        Self { values, mask, exponents: std::array::from_fn(|unknown| scales.unit(unknown).log2() as i8) }
    }

    /// An expression in the unknowns, in a form that keeps to the range of f32.
    pub fn balanced(&self, expr: &Expr) -> Expr {
        expr.balanced(|unknown| {
            self.exponents.get(unknown).map_or(1.0, |&exponent| f64::from(exponent).exp2())
        })
    }

    /// Points an expression in the unknowns at these arrays. Unknowns outside the mask read as zero.
    pub fn read(&self, expr: &Expr) -> Expr {
        let inside =
            |offset| self.mask.map_or(1.0.into(), |mask| Expr::from(Leaf::Load(mask.slot(0), offset)));
        self.balanced(expr).substitute(|leaf| match leaf {
            Leaf::Field(i, offset) => {
                Some(inside(offset).select(Leaf::Load(self.values.slot(i), offset), 0.0))
            }
            Leaf::Inside(offset) => Some(inside(offset)),
            _ => None,
        })
    }

    /// `inside` in the domain, and else `outside`.
    pub fn masked(&self, inside: Expr, outside: f64) -> Expr {
        self.mask.map_or(inside.clone(), |mask| mask.load(0).select(inside, outside))
    }
}
