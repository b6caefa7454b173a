//! A substitutional alloy whose Gibbs energy comes from a CALPHAD database: the model `alloy`. All is in SI units.
//!
//! ```text
//! E = ∫ G/V + (κ/2) Σᵢ |∇xᵢ|² dV
//! G = G_db + RT Σᵢ xᵢ ln xᵢ + RT·ln(1 + β)·g(T/T_c)
//! ∂ₜxᵢ = ∇·Σⱼ Mᵢⱼ∇(δE/δxⱼ)          Mᵢⱼ = V/(RT) · Σₖ (δᵢₖ − xᵢ)(δⱼₖ − xⱼ)·xₖDₖ
//! ```
//!
//! xᵢ is the mole fraction of the element i, V is the molar volume, T is the temperature, and R is the gas constant.
//! The database gives the energy G_db of the pure elements and their interactions, the Curie temperature T_c and the
//! magnetic moment β, each as a function of x and T. g is the function of Inden, as Hillert and Jarl (1978) expanded it.
//!
//! Each element diffuses through the lattice with its tracer diffusivity Dₖ. M gives the fluxes that result in the frame
//! where the volume is at rest (Andersson and Ågren 1992).

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::{Kind, Model, fractions};
use crate::error::Result;
use crate::expr::{Expr, Unary, grad2, matrix};
use crate::input::table::{decode_text, read_limited};
use crate::input::tdb::{Database, Magnetism, Solution};
use crate::keys::names::check_new_name;
use crate::keys::values::{ModelContext, read_path, with_fields};
use crate::keys::{Each, Key, Positive, Text};

const MOST_ELEMENTS: usize = 10;
const LARGEST_DATABASE_MIB: u64 = 32;

/// One phase of an alloy, with its energy from a CALPHAD database, in SI units.
#[derive(Deserialize, JsonSchema)]
pub struct Alloy {
    /// A TDB file, from the config's folder. A list gives the lines of a database, in place of a file.
    #[schemars(extend("examples" = ["fe-cr.tdb"]))]
    database: Key<Each<Text>>,
    /// The name of the phase in the database.
    #[schemars(extend("examples" = ["BCC_A2"]))]
    phase: Key<Text>,
    /// The fields, which are mole fractions. The last takes up the rest.
    #[schemars(extend("examples" = [["Cr", "Fe"]]))]
    elements: Key<Vec<Text>>,
    /// The temperature: a number, or a formula of x y z t.
    #[schemars(extend("examples" = [773]))]
    kelvin: Key<Positive>,
    /// In m³/mol.
    #[schemars(extend("examples" = [7.1e-6]))]
    molar_volume: Key<Positive>,
    /// κ, in J/m. The energy has (κ/2)|∇x|² for each element.
    #[schemars(extend("examples" = [1e-10]))]
    kappa: Key<Positive>,
    /// The tracer diffusivity of each element, in m²/s: numbers or formulas. The default is the database's.
    #[schemars(extend("examples" = [[1e-22, 2e-22]]))]
    diffusivity: Key<Vec<Positive>>,
}

impl Kind for Alloy {
    fn model(self, context: &ModelContext) -> Result<Model> {
        let elements = self.read_elements(context)?;
        let x = fractions(elements.len());
        let fields: Vec<(String, Expr)> = elements.iter().cloned().zip(x.clone()).collect();
        let kelvin = self.kelvin.formula(context.scope)?;
        let molar_volume = self.molar_volume.number(context.constants)?;
        let kappa = self.kappa.number(context.constants)?;
        let solution = self.read_solution(&elements, &x, &kelvin, context)?;

        let thermal_energy = Solution::GAS_CONSTANT * &kelvin;
        let mixing: Expr = x.iter().map(|x| x * x.log()).sum();
        let magnetic =
            solution.magnetism.as_ref().map_or(0.0.into(), |magnetism| magnetic_term(magnetism, &kelvin));
        let gibbs_energy = (&solution.gibbs_energy + &thermal_energy * magnetic) / solution.atoms_per_formula
            + &thermal_energy * mixing;
        let energy = gibbs_energy / molar_volume + 0.5 * kappa * x.iter().map(grad2).sum::<Expr>();

        let diffusivities: Vec<Expr> = if self.diffusivity.is_given() {
            let scope = with_fields(context.scope, fields.clone())?;
            self.diffusivity
                .list_of(elements.len(), "one for each element", |item| item.coefficient(&scope))?
        } else {
            let from_database = |(element, exponent): (&String, &Option<Expr>)| match exponent {
                Some(exponent) => Ok((exponent / &thermal_energy).apply(Unary::Exp)),
                None => Err(self.diffusivity.error(
                    format!("the database has no mobility parameter MQ for {element}"),
                    "give the tracer diffusivity of each element, in m²/s",
                )),
            };
            elements.iter().zip(&solution.mobility_exponents).map(from_database).collect::<Result<_>>()?
        };
        let unknowns = elements.len() - 1;
        let mobility = matrix::from_fn(unknowns, |i, j| {
            // The indices are sorted so that the formulas of Mᵢⱼ and Mⱼᵢ are the same.
            let [i, j] = [i.min(j), i.max(j)];
            let term = |k: usize| {
                (f64::from(i == k) - &x[i]) * (f64::from(j == k) - &x[j]) * x[k].max(0.0) * &diffusivities[k]
            };
            molar_volume / &thermal_energy * (0..elements.len()).map(term).sum::<Expr>()
        });
        Ok(Model { mobility, phases: x, ..Model::conserved(fields, energy, vec![0.0.into(); unknowns]) })
    }
}

impl Alloy {
    fn read_elements(&self, context: &ModelContext) -> Result<Vec<String>> {
        let mut elements: Vec<String> = Vec::new();
        for key in self.elements.list()? {
            let name = key.text()?;
            check_new_name(&name, &key, "field", context.scope)?;
            if name.eq_ignore_ascii_case("va")
                || elements.iter().any(|known| known.eq_ignore_ascii_case(&name))
            {
                return Err(key.error(format!("`{name}` is a vacancy, or is listed twice"), "remove it"));
            }
            elements.push(name);
        }
        if !(2..=MOST_ELEMENTS).contains(&elements.len()) {
            let cause = format!("expected 2 to {MOST_ELEMENTS} elements, found {}", elements.len());
            return Err(self.elements.error(cause, r#"write it like ["Cr", "Fe"]"#));
        }
        Ok(elements)
    }

    fn read_solution(
        &self,
        elements: &[String],
        x: &[Expr],
        kelvin: &Expr,
        context: &ModelContext,
    ) -> Result<Solution> {
        let phase = self.phase.text()?;
        let (origin, text) = if self.database.is_list() {
            let lines: Vec<String> =
                self.database.one_or_many()?.iter().map(Key::text).collect::<Result<_>>()?;
            (String::new(), lines.join("\n"))
        } else {
            self.read_file(context)?
        };
        let solution = Database::parse(&text)
            .and_then(|database| database.solution(&phase, elements, x, kelvin))
            .map_err(|error| self.database.error(format!("{origin}{}", error.cause), error.remedy))?;
        for warning in &solution.warnings {
            self.database.warn(format!("{origin}{warning}"));
        }
        if !self.database.is_list() {
            // The resolved config holds all that is used of the file, so a run can be resumed without it.
            self.database.set(json!(solution.extract));
        }
        Ok(solution)
    }

    /// The words with which a message about the file starts, and the file's text. Only its comments can have
    /// letters outside ASCII, so their encoding does not matter.
    fn read_file(&self, context: &ModelContext) -> Result<(String, String)> {
        let path = read_path(&self.database.cast(), context.folder)?;
        let origin = format!("{}: ", path.display());
        let bytes = read_limited(&path, LARGEST_DATABASE_MIB, "keep only the phases that you need")
            .map_err(|error| self.database.error(format!("{origin}{}", error.cause), error.remedy))?;
        Ok((origin, decode_text(&bytes)))
    }
}

/// ln(1 + β)·g(τ), with τ = T/T_c. It is written in 1/τ, which stays finite where T_c passes through zero.
fn magnetic_term(magnetism: &Magnetism, kelvin: &Expr) -> Expr {
    let positive = |value: &Expr| value.max(value / magnetism.antiferromagnetic_factor);
    let power =
        |base: &Expr, exponent: usize| (0..exponent).fold(Expr::from(1.0), |product, _| product * base);
    let p = magnetism.structure_factor;
    let denominator = 518.0 / 1125.0 + 11692.0 / 15975.0 * (1.0 / p - 1.0);
    let inverse_tau = positive(&magnetism.curie_temperature) / kelvin;

    let tau_3 = power(&(1.0 / inverse_tau.max(1.0)), 3);
    let series = &tau_3 * (1.0 / 6.0 + tau_3.sq() * (1.0 / 135.0 + tau_3.sq() / 600.0));
    let ordered =
        1.0 - (79.0 / (140.0 * p) * &inverse_tau + 474.0 / 497.0 * (1.0 / p - 1.0) * series) / denominator;

    let inverse_5 = power(&inverse_tau.min(1.0), 5);
    let disordered =
        -&inverse_5 * (1.0 / 10.0 + inverse_5.sq() * (1.0 / 315.0 + inverse_5.sq() / 1500.0)) / denominator;

    (1.0 + positive(&magnetism.moment)).log() * inverse_tau.less_than(1.0).select(disordered, ordered)
}
