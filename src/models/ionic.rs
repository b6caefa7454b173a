//! Counterions and charged polymer between electrodes: Cummings (2017), (4.28) and (4.33) to (4.36).

use super::mixture::entropy;
use super::{Electrode, Electrostatics, Model, Pressure, named};
use crate::expr::{Expr, grad2};
use crate::grid::Side;

pub struct Ionic {
    pub chi: f64,
    pub chain_length: f64,
    /// The sum of the two components' ε².
    pub kappa: f64,
    /// γ of the counterions and of the polymer.
    pub mobility: [f64; 2],
    pub permittivity: Expr,
    pub electrodes: Vec<Electrode>,
    pub log_floor: f64,
}

impl Ionic {
    pub fn fields() -> Vec<(String, Expr)> {
        named(&["phi"])
    }

    pub fn model(self) -> Model {
        let (ions, polymer) = (Expr::field(0), 1.0 - Expr::field(0));
        let mixing = entropy(&ions, self.log_floor)
            + entropy(&polymer, self.log_floor) / self.chain_length
            + self.chi * &ions * &polymer;
        let energy = mixing + 0.5 * self.kappa * grad2(&ions);
        let pressure = Pressure {
            mobility: vec![
                vec![self.mobility[0] * ions.sq(), 0.0.into()],
                vec![0.0.into(), self.mobility[1] * polymer.sq()],
            ],
            densities: vec![1.0; 2],
            phase_changes: Vec::new(),
            top: Side { axis: 0, is_high: true },
            betas: vec![0.0; 2],
            steepness: vec![0.0.into(); 2],
        };
        Model {
            mobility: pressure.reduced_mobility(),
            pressure: Some(pressure),
            electrostatics: Some(Electrostatics {
                permittivity: self.permittivity,
                charge: ions - polymer,
                electrodes: self.electrodes,
            }),
            ..Model::conserved(Self::fields(), energy, vec![0.0.into()])
        }
    }
}
