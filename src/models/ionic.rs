//! Counterions and charged polymer between electrodes: Cummings (2017), (4.28) and (4.33) to (4.36).

use schemars::JsonSchema;
use serde::Deserialize;

use super::mixture::{entropy, read_log_floor};
use super::{Electrode, Electrostatics, Kind, Model, Pressure, named};
use crate::error::Result;
use crate::expr::{Expr, grad2};
use crate::grid::Side;
use crate::keys::values::{Surroundings, with_fields};
use crate::keys::{Key, NonNegative, Number, Positive};

/// Counterions phi and a charged polymer (Cummings).
#[derive(Deserialize, JsonSchema)]
pub struct Ionic {
    /// Their interaction.
    #[schemars(extend("default" = 4))]
    chi: Key<Number>,
    /// The polymer's degree of polymerisation.
    #[schemars(extend("default" = 1))]
    chain_length: Key<Positive>,
    /// The gradient coefficient: the sum of the two components' ε².
    #[schemars(extend("default" = 1))]
    kappa: Key<Positive>,
    /// γ of the counterions and of the polymer.
    #[schemars(extend("default" = [1, 1]))]
    mobility: Key<[Positive; 2]>,
    /// The charges of a unit volume of the counterions and of the polymer.
    #[schemars(extend("default" = [1, -1]))]
    valencies: Key<[Number; 2]>,
    /// The density of a charge that does not move. A number, or a formula of x, y, z and t.
    #[schemars(extend("default" = 0))]
    fixed_charge: Key<Number>,
    /// A number, or a formula of phi.
    #[schemars(extend("default" = 2))]
    permittivity: Key<Positive>,
    /// The potentials at the low and the high side of the last axis.
    electrodes: Key<[Number; 2]>,
    /// η in the electrodes' condition ψ + η∂ₙψ = potential.
    #[schemars(extend("default" = 0))]
    gap: Key<NonNegative>,
    /// δ, below which a logarithm goes on as a polynomial.
    #[schemars(extend("default" = 1e-3))]
    log_floor: Key<Positive>,
    /// Whether the fractions are kept from turning negative.
    #[schemars(extend("default" = false))]
    bounded: Key<bool>,
}

impl Ionic {
    /// (4.1). The defaults stay out of the resolved config, whose checksum a stored sweep holds.
    fn charge(&self, around: &Surroundings, [ions, polymer]: [&Expr; 2]) -> Result<Expr> {
        let each = "the valencies of the counterions and of the polymer";
        let valencies =
            self.valencies.given().map(|key| key.array(each, |item| item.number(around.constants)));
        let mobile =
            valencies.transpose()?.map_or(ions - polymer, |[own, other]| own * ions + other * polymer);
        self.fixed_charge.given().map_or(Ok(mobile.clone()), |key| Ok(mobile + key.formula(around.scope)?))
    }

    fn electrodes(&self, around: &Surroundings) -> Result<Vec<Electrode>> {
        let (gap, axis) = (self.gap.number(around.constants)?, around.domain.dimensions - 1);
        let Some(key) = self.electrodes.given() else { return Ok(Vec::new()) };
        around.require_wall(key, axis)?;
        let keys = key.array("the potentials at the low and the high side of the last axis", Ok)?;
        let electrode = |(key, side): (&Key<Number>, Side)| {
            Ok(Electrode { side, potential: key.formula(&around.on_wall(side))?, gap })
        };
        keys.iter().zip(Side::both(axis)).map(electrode).collect()
    }
}

impl Kind for Ionic {
    fn model(self, around @ &Surroundings { constants, scope, .. }: &Surroundings) -> Result<Model> {
        let (electrodes, chi) = (self.electrodes(around)?, self.chi.number(constants)?);
        let (chain_length, kappa) = (self.chain_length.number(constants)?, self.kappa.number(constants)?);
        let mobility =
            self.mobility.array("γ of the counterions and of the polymer", |item| item.number(constants))?;
        let permittivity = self.permittivity.coefficient(&with_fields(scope, named(&["phi"]))?)?;
        let log_floor = read_log_floor(&self.log_floor, constants)?;

        let (ions, polymer) = (Expr::field(0), 1.0 - Expr::field(0));
        let mixing =
            entropy(&ions, log_floor) + entropy(&polymer, log_floor) / chain_length + chi * &ions * &polymer;
        let energy = mixing + 0.5 * kappa * grad2(&ions);
        let charge = self.charge(around, [&ions, &polymer])?;
        let pressure = Pressure {
            mobility: vec![
                vec![mobility[0] * ions.sq(), 0.0.into()],
                vec![0.0.into(), mobility[1] * polymer.sq()],
            ],
            densities: vec![1.0; 2],
            phase_changes: Vec::new(),
            top: Side { axis: 0, is_high: true },
            betas: vec![0.0; 2],
            steepness: vec![0.0.into(); 2],
            supplies: vec![1.0.into(); 2],
        };
        Ok(Model {
            mobility: pressure.reduced_mobility(),
            pressure: Some(pressure),
            electrostatics: Some(Electrostatics { permittivity, charge, electrodes }),
            is_bounded: self.bounded.flag_or(false)?,
            ..Model::conserved(named(&["phi"]), energy, vec![0.0.into()])
        })
    }
}
