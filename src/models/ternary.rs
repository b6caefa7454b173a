//! Three immiscible phases: Boyer, Lapuerta, Minjeaud, Piar and Quintard (2009), (3), (5) and (8).

use schemars::JsonSchema;
use serde::Deserialize;

use super::{INTERFACE_CELLS, Kind, Model, Wetting, fractions, numbered};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Variable, grad2};
use crate::keys::values::{Surroundings, with_fields};
use crate::keys::{Key, NonNegative, Positive};

/// Under total spreading, the default `lambda` per unit of the largest tension, as in Boyer and Minjeaud.
const SPREADING_LAMBDA: f64 = 7.0;

/// Three immiscible phases c1, c2 and c3 (Boyer et al.).
#[derive(Deserialize, JsonSchema)]
pub struct Ternary {
    /// σ₁₂, σ₁₃ and σ₂₃.
    #[schemars(extend("default" = [1, 1, 1]))]
    surface_tensions: Key<[Positive; 3]>,
    /// The width of an interface. The default is four cells.
    epsilon: Key<Positive>,
    /// A number or a formula.
    #[schemars(extend("default" = 1))]
    mobility: Key<Positive>,
    /// Whether the mobility has the factor (1 − c₁)²(1 − c₂)²(1 − c₃)², and so vanishes outside the interfaces.
    #[schemars(extend("default" = false))]
    degenerate: Key<bool>,
    /// Λ, the weight of the term that keeps total spreading well posed.
    lambda: Key<NonNegative>,
    /// s of Yang, Lee and Kim (2021), (4), below 27. It narrows interfaces where three phases meet.
    #[schemars(extend("default" = 0))]
    vacuum_reduction: Key<NonNegative>,
}

/// Boyer and Minjeaud's three ways to take the derivative of a bulk energy between two states. The new
/// state is the unknowns, and the old one is `Variable::Earlier`.
#[derive(Debug, Clone)]
pub struct Discretisations {
    /// The part of the energy that they stand for.
    pub bulk: Expr,
    pub implicit: Vec<Expr>,
    pub convex_concave: Vec<Expr>,
    pub semi_implicit: Vec<Expr>,
}

/// Σᵢ of (6). A negative one means that phase i spreads between the other two.
fn capillary_coefficients([s12, s13, s23]: [f64; 3]) -> [f64; 3] {
    [s12 + s13 - s23, s12 + s23 - s13, s13 + s23 - s12]
}

/// The model is well-posed only where this is positive, by (10).
fn determinant([s1, s2, s3]: [f64; 3]) -> f64 {
    s1 * s2 + s1 * s3 + s2 * s3
}

impl Discretisations {
    /// Sections 3.2 to 3.5 of Boyer and Minjeaud.
    fn new(bulk: Expr, sigma: [f64; 3], epsilon: f64, lambda: f64) -> Self {
        let b = fractions(3);
        let a: Vec<Expr> = b
            .iter()
            .map(|new| new.assigning(|unknown| Some(Variable::Earlier(unknown.index()).into())))
            .collect();
        let reduced = |of_wells: &dyn Fn([usize; 3]) -> Expr| {
            let slope = |order @ [i, j, k]: [usize; 3]| {
                let others = (&a[j] * &a[k]).sq()
                    + 0.5 * (&b[j] * &a[k]).sq()
                    + 0.5 * (&a[j] * &b[k]).sq()
                    + (&b[j] * &b[k]).sq();
                12.0 / epsilon * (of_wells(order) + 2.0 / 3.0 * lambda * &b[i] * others)
            };
            [[0, 1, 2], [1, 2, 0]].map(|order| slope(order) - slope([2, 0, 1])).to_vec()
        };
        // c²(1 − c)² is (c − ½)⁴ − ½(c − ½)² and a constant.
        let split = |i: usize, concave: &Expr| {
            0.5 * sigma[i] * (4.0 * (&b[i] - 0.5) * (&b[i] - 0.5).sq() - (concave - 0.5))
        };
        let exact = |[i, j, k]: [usize; 3]| {
            let across =
                |j: usize, k: usize| sigma[j] * (b[j].sq() + a[j].sq()) * (&b[i] + &b[k] + &a[i] + &a[k]);
            0.25 * (sigma[i] * (&b[i] + &a[i]) * ((&b[j] + &b[k]).sq() + (&a[j] + &a[k]).sq())
                + across(j, k)
                + across(k, j))
        };
        Self {
            bulk,
            implicit: reduced(&|[i, ..]| split(i, &b[i])),
            convex_concave: reduced(&|[i, ..]| split(i, &a[i])),
            semi_implicit: reduced(&exact),
        }
    }
}

impl Ternary {
    /// Σᵢ and Λ.
    fn spreading(&self, around: &Surroundings) -> Result<([f64; 3], f64)> {
        let each = "the tensions between phases 1 and 2, 1 and 3, and 2 and 3";
        let tensions = self.surface_tensions.array(each, |item| item.number(around.constants))?;
        let (sigma, largest) = (capillary_coefficients(tensions), tensions.into_iter().fold(0.0, f64::max));
        if determinant(sigma) <= 1e-12 * largest * largest {
            let limit = (tensions.iter().map(|tension| tension.sqrt()).sum::<f64>() - largest.sqrt()).powi(2);
            return Err(self.surface_tensions.error(
                format!(
                    "these tensions make the model ill-posed: Σ₁Σ₂ + Σ₁Σ₃ + Σ₂Σ₃ must be positive, but is {:.4}",
                    determinant(sigma)
                ),
                format!("keep the largest tension below {limit:.4}, or raise the other two"),
            ));
        }
        let spreads = sigma.iter().any(|&sigma| sigma < -1e-12 * largest);
        match self.lambda.or(if spreads { SPREADING_LAMBDA * largest } else { 0.0 }).number(around.constants)? {
            0.0 if spreads => Err(self.lambda.error(
                "under total spreading (one tension above the sum of the others) the model is ill-posed without this term",
                format!("use a positive value such as {}", SPREADING_LAMBDA * largest),
            )),
            lambda => Ok((sigma, lambda)),
        }
    }
}

impl Kind for Ternary {
    fn model(self, around @ &Surroundings { constants, scope, domain, .. }: &Surroundings) -> Result<Model> {
        let (c, fields, (sigma, lambda)) =
            (fractions(3), numbered("c", fractions(3)), self.spreading(around)?);
        let epsilon = self.epsilon.or(INTERFACE_CELLS * domain.coarsest_spacing()).number(constants)?;
        let mut mobility = self.mobility.coefficient(&with_fields(scope, fields.clone())?)?;
        if self.degenerate.flag_or(false)? {
            mobility = mobility * ((1.0 - &c[0]) * (1.0 - &c[1]) * (&c[0] + &c[1])).sq();
        }
        // Its default stays out of the resolved config, whose checksum a stored sweep holds.
        let vacuum_reduction = self.vacuum_reduction.given().map_or(Ok(0.0), |key| key.number(constants))?;
        if vacuum_reduction >= 27.0 {
            let cause = "at 27 or more, interfaces have no width where three phases meet";
            return Err(self.vacuum_reduction.error(cause, "use at most 25"));
        }

        // F₀ as it reads where the fractions sum to one (Boyer and Minjeaud, section 3.3).
        let wells: Expr = (0..3).map(|i| 0.5 * sigma[i] * (&c[i] * (1.0 - &c[i])).sq()).sum();
        let bulk = 12.0 / epsilon * (wells + lambda * (&c[0] * &c[1] * &c[2]).sq());
        let capillary: Expr = (0..3).map(|i| sigma[i] * grad2(&c[i])).sum();

        // Eliminating c₃ and the Lagrange multiplier from (5) leaves this matrix, finite even at Σᵢ = 0.
        let [s1, s2, s3] = sigma.map(|s| s / determinant(sigma));
        let matrix = [[s2 + s3, -s3], [-s3, s1 + s3]];
        let narrowing = 1.0 / (1.0 - vacuum_reduction * (&c[0] * &c[1] * &c[2]).min(1.0 / 27.0)).sq() - 1.0;
        // Where the fractions are linear, this integrates to the area in which none reaches ½.
        let void = 18.0 * (0.5 - c[0].max(&c[1]).max(&c[2])).max(0.0);
        let energy = &bulk + 3.0 / 8.0 * epsilon * capillary;
        Ok(Model {
            phases: c,
            mobility: matrix.map(|row| row.map(|entry| entry * &mobility).to_vec()).to_vec(),
            keeps_absence: true,
            forcing: (0..2).map(|i| &narrowing * bulk.derivative(Leaf::Field(i, [0; 3]))).collect(),
            wetting: Some(Wetting::Pairwise { width: epsilon }),
            discretisations: Some(Discretisations::new(bulk, sigma, epsilon, lambda)),
            columns: vec![("void_area".to_owned(), void)],
            ..Model::conserved(fields, energy, vec![mobility; 2])
        })
    }
}
