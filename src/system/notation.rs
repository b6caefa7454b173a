//! Writes the chemical potentials in the notation of a config's formulas, for `spinodal check` to print.
//!
//! The text is the Euler–Lagrange expression of the energy density e, for each field c:
//!
//! ```text
//! δE/δc = ∂e/∂c − ∇·(∂e/∂∇c) + ∇²(∂e/∂∇²c)
//! ```
//!
//! It serves only for reading. A step differentiates the discretised energy instead.

use super::{System, unknown_leaf};
use crate::expr::{Average, AverageKind, Expr, Leaf, Variable};
use crate::grid::{AXIS_NAMES, Grid};

impl System {
    /// For each unknown, the name of its field and the text of δE/δfield. In a mixture, the last field takes
    /// up what the others leave.
    pub fn potential_formulas(&self, grid: &Grid) -> Vec<(String, String)> {
        let energy = self.energy_of_fields(grid);
        (0..self.model.unknown_count())
            .map(|i| (self.field_name(i).to_owned(), self.potential_text(&energy, i)))
            .collect()
    }

    /// The model's energy in the terms that users know. Each unknown's leaf stands for its field, and in
    /// place of the cell's index along an axis there is the coordinate. That has no leaf of its own, so it
    /// borrows `Leaf::Table`.
    fn energy_of_fields(&self, grid: &Grid) -> Expr {
        let model = &self.model;
        let field_per_unknown =
            |i: usize| model.fields.get(i).map_or(1.0.into(), |(_, field)| field.derivative(unknown_leaf(i)));
        let in_users_terms = |leaf| match leaf {
            Leaf::Field(..) => Some(model.unknown_from_field(&leaf.into())),
            Leaf::GradDot(i, j) => Some(Expr::from(leaf) / (field_per_unknown(i) * field_per_unknown(j))),
            Leaf::Position(axis, _) => {
                let coordinate = Expr::from(Leaf::Table(axis));
                Some((coordinate - grid.axes[axis].origin) / grid.axes[axis].spacing() - 0.5)
            }
            _ => None,
        };
        self.domain.canonical(&model.energy).substitute(in_users_terms).simplified()
    }

    /// The text of δE/δfield for the field i, where `energy` is the `energy_of_fields`.
    fn potential_text(&self, energy: &Expr, i: usize) -> String {
        let text = |formula: &Expr| formula.to_formula(&|leaf| self.leaf_text(leaf));
        if energy.has_operators() {
            return format!("the variation of {}", text(energy));
        }

        // The terms that an `Expr` can hold are summed and simplified. The others are appended as text.
        let mut formula = energy.derivative(unknown_leaf(i));
        let mut appended = String::new();
        for leaf in energy.leaves() {
            match leaf {
                Leaf::GradDot(a, b) if a == i || b == i => {
                    let other = if a == i { b } else { a };
                    let coefficient = (energy.derivative(leaf) * if a == b { 2.0 } else { 1.0 }).simplified();
                    if coefficient.constant().is_some() {
                        formula = formula - coefficient * Leaf::Laplacian(other);
                    } else {
                        appended +=
                            &format!(" - div(({})*grad({}))", text(&coefficient), self.field_name(other));
                    }
                }
                Leaf::Partial(a, axis) if a == i => {
                    appended += &format!(" - d{}({})", AXIS_NAMES[axis], text(&energy.derivative(leaf)));
                }
                Leaf::Laplacian(a) if a == i => {
                    appended += &format!(" + lap({})", text(&energy.derivative(leaf)))
                }
                _ => {}
            }
        }
        if energy.uses(|variable| variable.as_average().is_some()) {
            appended += " + averaged";
        }
        if self.model.elasticity.is_some() {
            appended += " + elastic";
        }
        text(&formula.simplified()) + &appended
    }

    /// The name of the variable with this index, which is an unknown's field or the field of an equation.
    fn field_name(&self, index: usize) -> &str {
        let (name, _) = match Variable::from_index(index) {
            Variable::Auxiliary(number) => &self.model.equations[number],
            _ => &self.model.fields[index],
        };
        name
    }

    /// How a user would write a leaf of the `energy_of_fields`.
    fn leaf_text(&self, leaf: Leaf) -> String {
        match leaf {
            Leaf::Field(i, _) if let Some(index) = Variable::from_index(i).as_average() => {
                let Average { density, kind } = &self.model.averages[index];
                let text = density.to_formula(&|leaf| self.leaf_text(leaf));
                let volume = self.domain.unit_volume() * self.domain.cell_count() as f64;
                match kind {
                    AverageKind::Mean => format!("mean({text})"),
                    AverageKind::Integral => format!("(integral({text})/{volume})"),
                }
            }
            Leaf::Position(axis, _) => format!("cell_{}", AXIS_NAMES[axis]),
            Leaf::Field(i, _) => self.field_name(i).to_owned(),
            Leaf::GradDot(i, j) if i == j => format!("grad2({})", self.field_name(i)),
            Leaf::GradDot(i, j) => format!("graddot({}, {})", self.field_name(i), self.field_name(j)),
            Leaf::Partial(i, axis) => format!("d{}({})", AXIS_NAMES[axis], self.field_name(i)),
            Leaf::Laplacian(i) => format!("lap({})", self.field_name(i)),
            Leaf::Table(axis) => AXIS_NAMES[axis].to_owned(),
            // The time is the only other leaf that an energy can have.
            _ => "t".to_owned(),
        }
    }
}
