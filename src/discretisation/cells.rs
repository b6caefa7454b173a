//! The arrays that hold a system's variables at the cells.

use crate::device::{Array, Content, Device, Kernel};
use crate::domain::Domain;
use crate::error::Result;
use crate::expr::{Expr, Leaf, Register, Variable, total};
use crate::system::System;

/// No model has more unknowns.
const MOST_SCALED: usize = 32;

#[derive(Debug, Clone, Copy)]
pub struct Cells {
    /// The unknowns, and then the other fields of the outputs. Outside a mask they are NaN, which is how pictures
    /// and files show that nothing is there.
    pub values: Array,
    pub mask: Option<Array>,
    pub auxiliaries: Option<Array>,
    pub potentials: Option<Array>,
    pub multipliers: Option<Array>,
    /// The binary exponent of each unknown's unit.
    exponents: [i8; MOST_SCALED],
}

impl Cells {
    /// For so many fields. It needs `fitted` before a step can use it.
    pub fn declare(device: &mut dyn Device, system: &System, fields: usize) -> Result<Self> {
        let values = device.declare(Content::Cells, fields)?;
        let counts = [usize::from(system.domain.is_masked), system.terms.auxiliary_count()];
        let parts = (counts != [0; 2]).then(|| device.declare_parts(counts)).transpose()?;
        let [mask, auxiliaries] =
            [0, 1].map(|part| parts.map(|parts| parts[part]).filter(|array| array.components > 0));
        Ok(Self { values, mask, auxiliaries, potentials: None, multipliers: None, exponents: [0; _] })
    }

    /// For a system that is fitted to its initial state.
    pub fn fitted(self, device: &mut dyn Device, system: &System) -> Result<Self> {
        let count = system.constraints.as_ref().map_or(0, |all| all.multipliers.len());
        Ok(Self {
            multipliers: (count > 0).then(|| device.declare(Content::Cells, count)).transpose()?,
            exponents: std::array::from_fn(|unknown| system.scales.unit(unknown).log2() as i8),
            ..self
        })
    }

    /// The same cells, with the unknowns read from another array.
    pub fn reading(self, values: Array) -> Self {
        Self { values, ..self }
    }

    /// An expression in a form that keeps to the range of f32, with all but the state pointed at its array.
    pub fn balanced(&self, expr: &Expr) -> Expr {
        let unit =
            |index: usize| self.exponents.get(index).map_or(1.0, |&exponent| f64::from(exponent).exp2());
        self.with_mask(&expr.balanced(unit)).assigning(|variable| match variable {
            Variable::Auxiliary(number) => Some(self.auxiliaries?.load(number)),
            Variable::Potential(unknown) => Some(self.potentials?.load(unknown)),
            Variable::Multiplier(number) => Some(self.multipliers?.load(number)),
            _ => None,
        })
    }

    /// Points the mask at its array.
    pub fn with_mask(&self, expr: &Expr) -> Expr {
        let Some(mask) = self.mask else { return expr.clone() };
        expr.substitute(|leaf| {
            if let Leaf::Inside(offset) = leaf { Some(Leaf::Load(mask.slot(0), offset).into()) } else { None }
        })
    }

    /// `Domain::weighted`, as a kernel can evaluate it.
    pub fn weighted(&self, domain: &Domain, density: impl Into<Expr>) -> Expr {
        self.with_mask(&domain.weighted(density))
    }

    /// A kernel that keeps the mean of each value over the domain, each in its register.
    pub fn averaging(&self, domain: &Domain, values: &[Expr], registers: &[Register]) -> Kernel {
        let sums = values.iter().chain([&1.0.into()]).map(|value| self.weighted(domain, value)).collect();
        let keep = |kernel: Kernel, i: usize| kernel.keep(registers[i], total(i) / total(values.len()));
        (0..values.len()).fold(Kernel::over_cells("average").sum(sums), keep)
    }

    /// Points a whole expression at these arrays. The state reads as zero outside the mask.
    pub fn read(&self, expr: &Expr) -> Expr {
        self.balanced(expr).assigning(|variable| match variable {
            Variable::State(i) => Some(self.masked(self.values.load(i), 0.0)),
            _ => None,
        })
    }

    /// `inside` in the domain, and else `outside`.
    pub fn masked(&self, inside: Expr, outside: f64) -> Expr {
        self.mask.map_or(inside.clone(), |mask| mask.load(0).select(inside, outside))
    }

    pub fn all_masked(&self, values: &[Expr], outside: f64) -> Vec<Expr> {
        values.iter().map(|value| self.masked(value.clone(), outside)).collect()
    }
}
