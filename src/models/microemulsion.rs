//! Oil, water and amphiphile as one order parameter: Gompper's energy, as in Sharma and Tierra, (2.1).

use super::{Model, named};
use crate::expr::{Expr, grad2, lap};

pub struct Microemulsion {
    pub beta: f64,
    pub h0: f64,
    pub g0: f64,
    pub g2: f64,
    pub lambda: f64,
    pub mobility: Expr,
}

impl Microemulsion {
    pub fn fields() -> Vec<(String, Expr)> {
        named(&["phi"])
    }

    pub fn model(self) -> Model {
        let phi = Expr::field(0);
        let bulk = (phi.sq() - 1.0).sq() * (phi.sq() + self.h0);
        let stiffness = self.g2 * phi.sq() + self.g0;
        let energy = self.beta * bulk + 0.5 * stiffness * grad2(&phi) + 0.5 * self.lambda * lap(&phi).sq();
        Model::conserved(Self::fields(), energy, vec![self.mobility])
    }
}
