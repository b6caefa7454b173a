//! Two fluids and a soluble surfactant: Engblom, Do-Quang, Amberg and Tornberg (2012), sections 2 and 3.2.

use super::{Caution, Model, named};
use crate::expr::{Expr, grad2};

pub struct Surfactant {
    /// The paper's Model 0, 1, 2 or 3.
    pub variant: u64,
    pub cn: f64,
    pub ex: f64,
    pub pi: f64,
    pub pe_phi: f64,
    pub pe_psi: f64,
    /// The lateral interaction, which only variant 1 has.
    pub sigma: f64,
}

impl Surfactant {
    pub fn model(self) -> Model {
        let (phi, psi) = (Expr::field(0), Expr::field(1));
        let (vacancy, quarter_cn2) = (1.0 - &psi, 0.25 * self.cn * self.cn);
        let fluids = -0.5 * phi.sq() + 0.25 * phi.sq().sq() + quarter_cn2 * grad2(&phi);
        let entropy = self.pi * (&psi * psi.log() + &vacancy * vacancy.log());
        let lateral =
            f64::from(self.variant == 1) * (0.25 * self.sigma * &psi * &vacancy + quarter_cn2 * grad2(&psi));
        let interface = match self.variant {
            0 | 1 => quarter_cn2 * grad2(&phi),
            2 => 0.25 * (1.0 - phi.sq()),
            _ => 0.25 * (1.0 - phi.sq()).sq(),
        };
        let energy = fluids + entropy + lateral + &psi * (phi.sq() / (4.0 * self.ex) - interface);
        let mobilities = vec![(1.0 / self.pe_phi).into(), (psi * vacancy).max(0.0) / self.pe_psi];
        Model {
            caution: self.ill_posedness(),
            fluid: Some(0.5 + 0.5 * phi),
            ..Model::conserved(named(&["phi", "psi"]), energy, mobilities)
        }
    }

    /// Condition (3.5).
    fn ill_posedness(&self) -> Option<Caution> {
        let limit = 2.0 * self.pi / (1.0 - 2.0 * self.pi) * (-(1.0 + 1.0 / self.ex) / (4.0 * self.pi)).exp();
        let message = format!(
            "surfactant variant 0 is ill-posed where the bulk psi exceeds {limit:.3e} (Engblom et al., (3.5)), \
             so the result depends on the grid; use variant 2 or 3, or less surfactant"
        );
        (self.variant == 0 && self.pi < 0.5).then_some(Caution { unknown: 1, limit, message })
    }
}
