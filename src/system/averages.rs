//! Plans the means and the integrals in a model's formulas, and finds what they add to the chemical potentials.
//!
//! An energy may use a mean m = ⟨f⟩, as a penalty on a volume does. A change of the fields in one cell then changes the
//! energy of every cell, through m. By the chain rule, the chemical potential gains
//!
//! ```text
//! λ·δ(∫f)/δu        λ = ⟨∂e/∂m⟩
//! ```
//!
//! where e is the energy density. For an integral m = ∫f, λ is ∫∂e/∂m. So each λ is one more average. If f has averages
//! itself, the term λ·f is treated in turn like a part of e, from the last average to the first.

use super::terms::{Auxiliary, SolveMethod, Terms};
use crate::domain::Domain;
use crate::expr::{Average, Expr, Variable};
use crate::models::Model;

impl Terms {
    /// Adds each of the model's averages as an auxiliary field, and each λ to the model's averages. Returns Σ λ·f.
    pub(super) fn add_averages(&mut self, model: &mut Model, domain: &Domain) -> Expr {
        let mut multiplied = Expr::from(0.0);
        for index in (0..model.averages.len()).rev() {
            let slope = (&model.energy + &multiplied).derivative(Variable::average(index).leaf());
            if !slope.is_zero() {
                let Average { density, kind } = model.averages[index].clone();
                multiplied = multiplied + density * Variable::average(model.averages.len());
                model.averages.push(Average { density: slope, kind });
            }
        }
        for (unknown, potential) in self.potentials.iter_mut().enumerate() {
            *potential = &*potential + domain.variation(&domain.canonical(&multiplied), unknown);
        }

        for (index, Average { density, kind }) in model.averages.iter().enumerate() {
            let density = domain.discretise(density);
            let method = SolveMethod::Average(Average { density: density.clone(), kind: *kind });
            self.auxiliaries.push(Auxiliary::of_variable(Variable::average(index), method, &density));
        }
        multiplied
    }
}
