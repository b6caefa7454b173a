//! Reads one substitutional phase of a database, for some of its elements.
//!
//! All those elements must mix on one sublattice, and any other sublattice is taken to be vacant. Each property, such
//! as the Gibbs energy or the Curie temperature, is then a sum over its parameters L. A parameter's weight follows from
//! the mole fractions x of the elements that it names, in alphabetical order, and from its order n:
//!
//! | Elements | Weight |
//! | --- | --- |
//! | A | x_A |
//! | A, B | x_A·x_B·(x_A − x_B)ⁿ, after Redlich and Kister (1948) |
//! | A, B, C | x_A·x_B·x_C·vₙ. With s = (1 − x_A − x_B − x_C)/3, v₀ is x_A + s, v₁ is x_B + s and v₂ is x_C + s. If the database has only the order 0, v₀ is 1. |
//! | More | The product of their fractions |
//!
//! A `*` stands for all the other elements together.

use std::collections::BTreeMap;

use super::functions::{Evaluator, GAS_CONSTANT};
use super::{Command, Database, DatabaseError, Keyword, Result, abbreviates};
use crate::error::suggest;
use crate::expr::Expr;

const VACANCY: &str = "VA";
const WILDCARD: &str = "*";
const HIGHEST_ORDER: u8 = 20;

/// The constants of the magnetic model, with its two properties.
pub struct Magnetism {
    /// By what a negative Curie temperature or moment is divided: −1 for bcc, and −3 otherwise.
    pub antiferromagnetic_factor: f64,
    /// p, the share of the magnetic enthalpy that is absorbed above the Curie temperature.
    pub structure_factor: f64,
    pub curie_temperature: Expr,
    /// β, the mean moment of an atom, in Bohr magnetons.
    pub moment: Expr,
}

/// A phase, as formulas of its mole fractions and its temperature.
pub struct Solution {
    /// The atoms in a formula unit, which is what the energies of a database count.
    pub atoms_per_formula: f64,
    /// The Gibbs energy of a mole of formula units, without the ideal entropy of mixing and the magnetic term.
    pub gibbs_energy: Expr,
    pub magnetism: Option<Magnetism>,
    /// For each element that has mobility parameters, their sum Q. Its tracer diffusivity is exp(Q/RT), in m²/s.
    pub mobility_exponents: Vec<Option<Expr>>,
    /// A database with only the commands that were used, one to a line.
    pub extract: Vec<String>,
    pub warnings: Vec<String>,
}

/// What the sum of some parameters gives.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Property {
    GibbsEnergy,
    CurieTemperature,
    Moment,
    /// The parameters MQ of the element with this index.
    ActivationEnergy(usize),
    /// Its parameters MF.
    FrequencyFactor(usize),
}

/// What a parameter's brackets say.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct ParameterName<'a> {
    property: Property,
    /// The elements on the mixing sublattice, in alphabetical order.
    elements: Vec<&'a str>,
    order: u8,
}

/// The phase that is being read.
struct Phase<'a> {
    name: &'a str,
    /// The chosen elements, in upper case.
    elements: &'a [String],
    /// The sites of each sublattice in a formula unit.
    sites: Vec<f64>,
    /// The index of the sublattice on which the elements mix.
    mixing_sublattice: usize,
}

impl Solution {
    /// R, in J/(mol·K).
    pub const GAS_CONSTANT: f64 = GAS_CONSTANT;
}

impl Database {
    /// `fractions` has the mole fraction of each of the `elements`.
    pub fn solution(
        &self,
        phase: &str,
        elements: &[String],
        fractions: &[Expr],
        kelvin: &Expr,
    ) -> Result<Solution> {
        let elements: Vec<String> = elements.iter().map(|element| element.to_ascii_uppercase()).collect();
        let declaration = self.declaration(&phase.to_ascii_uppercase())?;
        let no_constituents = || declaration.error("this phase has no constituents", "add its CONSTITUENT");
        let constituents =
            self.named(Keyword::Constituent, declaration.name()).ok_or_else(no_constituents)?;
        let phase = self.phase(declaration, constituents, &elements)?;
        let magnetic_type = self.magnetic_type(declaration)?;
        let mut used = vec![declaration, constituents];
        used.extend(magnetic_type.map(|(command, _)| command));

        let mut warnings = Vec::new();
        let mut parameters = BTreeMap::new();
        for command in self.all(Keyword::Parameter) {
            let Some((name, value)) = phase.parameter(command)? else { continue };
            if let Some((earlier, _)) = parameters.insert(name, (command, value)) {
                warnings
                    .push(format!("line {} replaces the parameter of line {}", command.line, earlier.line));
            }
        }
        let is_end_member = |name: &ParameterName, element: &str| {
            name.property == Property::GibbsEnergy && name.elements == [element]
        };
        if let Some(element) =
            elements.iter().find(|&element| !parameters.keys().any(|name| is_end_member(name, element)))
        {
            let cause = format!("{} has no parameter G for pure {element}", phase.name);
            return Err(declaration.error(cause, "add it; for a single phase at one temperature it may be 0"));
        }

        let mut evaluator = Evaluator::new(self, kelvin);
        let mut sums: BTreeMap<Property, Expr> = BTreeMap::new();
        for (name, &(command, value)) in &parameters {
            let has_higher_order = parameters.contains_key(&ParameterName { order: 1, ..name.clone() })
                || parameters.contains_key(&ParameterName { order: 2, ..name.clone() });
            let unknown_order =
                || command.error("these elements take no such order", "check the number after `;`");
            let weight = phase.weight(name, fractions, has_higher_order).ok_or_else(unknown_order)?;
            let sum = sums.entry(name.property).or_insert(0.0.into());
            *sum = &*sum + weight * evaluator.value(value, command)?;
            used.push(command);
        }
        used.extend(evaluator.used);
        used.sort_by_key(|command| command.line);

        let sum = |property| sums.get(&property).cloned().unwrap_or(0.0.into());
        let mobility_exponent = |element: usize| {
            let activation = sums.get(&Property::ActivationEnergy(element))?;
            Some(activation + sum(Property::FrequencyFactor(element)))
        };
        Ok(Solution {
            atoms_per_formula: phase.sites[phase.mixing_sublattice],
            gibbs_energy: sum(Property::GibbsEnergy),
            magnetism: magnetic_type.map(|(_, [antiferromagnetic_factor, structure_factor])| Magnetism {
                antiferromagnetic_factor,
                structure_factor,
                curie_temperature: sum(Property::CurieTemperature),
                moment: sum(Property::Moment),
            }),
            mobility_exponents: (0..elements.len()).map(mobility_exponent).collect(),
            extract: used.into_iter().map(Command::text).collect(),
            warnings,
        })
    }

    /// The `PHASE` command of this name.
    fn declaration(&self, name: &str) -> Result<&Command> {
        self.named(Keyword::Phase, name).ok_or_else(|| {
            let names: Vec<&str> = self.all(Keyword::Phase).map(Command::name).collect();
            let remedy = if names.is_empty() {
                "give a file in the TDB format".to_owned()
            } else {
                suggest(name, &names)
            };
            DatabaseError { cause: format!("it has no phase {name}"), remedy }
        })
    }

    /// Finds the sublattice on which the elements mix, and refuses a phase of any other structure.
    fn phase<'a>(
        &self,
        declaration: &'a Command,
        constituents: &Command,
        elements: &'a [String],
    ) -> Result<Phase<'a>> {
        let name = declaration.name();
        // The name is followed by the type codes, the number of sublattices, and their sites.
        let numbers: Vec<f64> =
            declaration.rest().split(' ').skip(1).map_while(|word| word.parse().ok()).collect();
        let listed = constituents.rest().replace('%', "");
        let sublattices: Vec<Vec<&str>> = listed.trim_matches([':', ' ']).split(':').map(names_in).collect();
        let sites = numbers.get(1..).unwrap_or_default().to_vec();
        if sites.len() != sublattices.len() || !sites.iter().all(|sites| *sites > 0.0 && sites.is_finite()) {
            let cause = format!(
                "the sites do not match the {} sublattices on line {}",
                sublattices.len(),
                constituents.line
            );
            return Err(declaration.error(cause, "write it like `PHASE BCC_A2 % 2 1 3 !`"));
        }

        let refusal = |reason: String| cannot_model(constituents, name, &reason);
        let is_chosen = |constituent: &str| elements.iter().any(|element| element == constituent);
        let all_constituents = sublattices.concat();
        if let Some(species) = all_constituents.iter().find(|name| self.is_compound_of(name, elements)) {
            return Err(refusal(format!("it holds the species {species}, and not only atoms")));
        }
        if let Some(element) = elements.iter().find(|element| !all_constituents.contains(&element.as_str())) {
            let cause = format!("{name} does not dissolve {element}");
            return Err(constituents.error(cause, &format!("choose among {}", all_constituents.join(", "))));
        }
        let occupied: Vec<usize> = (0..sublattices.len())
            .filter(|&index| sublattices[index].iter().any(|name| is_chosen(name)))
            .collect();
        let [mixing_sublattice] = occupied[..] else {
            return Err(refusal(format!("these elements occupy {} of its sublattices", occupied.len())));
        };
        if (0..sublattices.len())
            .any(|index| index != mixing_sublattice && !sublattices[index].contains(&VACANCY))
        {
            return Err(refusal("one of its sublattices needs another element".to_owned()));
        }
        Ok(Phase { name, elements, sites, mixing_sublattice })
    }

    /// Whether a constituent is a molecule or an ion that consists only of these elements.
    fn is_compound_of(&self, constituent: &str, elements: &[String]) -> bool {
        let Some(species) = self.named(Keyword::Species, constituent) else { return false };
        let is_element = |symbol: &str| self.named(Keyword::Element, symbol).is_some();
        let mut formula = species.rest().split('/').next().unwrap_or_default();
        loop {
            formula = formula.trim_start_matches(|sign: char| !sign.is_ascii_alphabetic());
            let Some(first_letter) = formula.get(..1) else { return !is_element(constituent) };
            let symbol = formula.get(..2).filter(|symbol| is_element(symbol)).unwrap_or(first_letter);
            if !elements.iter().any(|element| element == symbol) {
                return false;
            }
            formula = &formula[symbol.len()..];
        }
    }

    /// The `TYPE_DEFINITION` that makes a phase magnetic, with its two constants. It refuses a phase that orders.
    fn magnetic_type(&self, declaration: &Command) -> Result<Option<(&Command, [f64; 2])>> {
        let type_codes = declaration.rest().split(' ').next().unwrap_or_default();
        let mut found = None;
        for command in self.all(Keyword::TypeDefinition) {
            let words = names_in(&command.arguments);
            let Some(start) = words
                .iter()
                .position(|word| abbreviates(word, "AMEND_PHASE_DESCRIPTION"))
                .filter(|&start| start > 0)
            else {
                continue;
            };
            let [phase, amendment, constants @ ..] = &words[start + 1..] else { continue };
            // `@` stands for any phase that has the type's code.
            if *phase != declaration.name() && !(*phase == "@" && type_codes.contains(words[0])) {
                continue;
            }
            if amendment.len() > 2 && abbreviates(amendment, "DISORDERED_PART") {
                return Err(cannot_model(command, declaration.name(), "it is an ordered phase"));
            }
            if abbreviates(amendment, "MAGNETIC_ORDERING") {
                let constants: Vec<f64> = constants.iter().map_while(|word| word.parse().ok()).collect();
                match constants[..] {
                    [0.0, ..] => {
                        return Err(cannot_model(
                            command,
                            declaration.name(),
                            "it has Xiong's magnetic model",
                        ));
                    }
                    [factor, p, ..] if factor < 0.0 && p > 0.0 && p <= 1.0 => {
                        found = Some((command, [factor, p]))
                    }
                    _ => {
                        return Err(
                            command.error("the magnetic constants are damaged", "write them like `-1 0.4`")
                        );
                    }
                }
            }
        }
        Ok(found)
    }
}

fn cannot_model(command: &Command, phase: &str, reason: &str) -> DatabaseError {
    let remedy = "choose a phase in which all the elements mix on one sublattice, or type the energy in a custom model";
    command.error(format!("{phase} cannot be modelled, since {reason}"), remedy)
}

/// The words of a list that commas or spaces separate.
fn names_in(list: &str) -> Vec<&str> {
    list.split([',', ' ']).filter(|name| !name.is_empty()).collect()
}

impl Phase<'_> {
    /// The name and the text of the value of a parameter, or `None` if it does not concern this phase and its elements.
    fn parameter<'c>(&self, command: &'c Command) -> Result<Option<(ParameterName<'c>, &'c str)>> {
        let damaged =
            || command.error("the name of this parameter is damaged", "write it like `G(BCC_A2,CR,FE:VA;0)`");
        let (kind, rest) = command.arguments.split_once('(').ok_or_else(damaged)?;
        let (phase, rest) = rest.split_once(',').ok_or_else(damaged)?;
        let (phase, diffusing) = phase.split_once('&').unwrap_or((phase, ""));
        if phase.split(':').next().map(str::trim) != Some(self.name) {
            return Ok(None);
        }
        let (inside, value) = rest.split_once(')').ok_or_else(damaged)?;
        let (constituents, order) = inside.split_once(';').unwrap_or((inside, "0"));
        let order = order.trim().parse().ok().filter(|order| *order <= HIGHEST_ORDER).ok_or_else(damaged)?;
        let mut sublattices: Vec<Vec<&str>> = constituents.split(':').map(names_in).collect();
        if sublattices.len() != self.sites.len() || sublattices.iter().any(Vec::is_empty) {
            return Err(damaged());
        }

        let index_of = |name: &str| self.elements.iter().position(|element| element == name);
        let mut elements = sublattices.remove(self.mixing_sublattice);
        elements.sort_unstable();
        let are_others_vacant = sublattices.iter().all(|names| matches!(names[..], [VACANCY | WILDCARD]));
        if !are_others_vacant || !elements.iter().all(|&name| name == WILDCARD || index_of(name).is_some()) {
            return Ok(None);
        }
        let property = match (kind.trim(), index_of(diffusing.trim())) {
            ("G" | "L", _) => Property::GibbsEnergy,
            ("TC", _) => Property::CurieTemperature,
            ("BM" | "BMAG" | "BMAGN", _) => Property::Moment,
            ("MQ", Some(element)) => Property::ActivationEnergy(element),
            ("MF", Some(element)) => Property::FrequencyFactor(element),
            (kind @ ("THETA" | "GD" | "NT"), _) => {
                return Err(cannot_model(command, self.name, &format!("its energy has a term {kind}")));
            }
            // Volumes, viscosities and the like have no part in the energy.
            _ => return Ok(None),
        };
        Ok(Some((ParameterName { property, elements, order }, value)))
    }

    /// The weight in the module's table, or `None` if there is no such order.
    fn weight(&self, name: &ParameterName, fractions: &[Expr], has_higher_order: bool) -> Option<Expr> {
        let fraction_of = |name: &str| {
            self.elements.iter().position(|element| element == name).map(|i| fractions[i].clone())
        };
        let of_named: Expr = name.elements.iter().filter_map(|name| fraction_of(name)).sum();
        let x: Vec<Expr> =
            name.elements.iter().map(|name| fraction_of(name).unwrap_or(1.0 - &of_named)).collect();
        let product = x.iter().fold(Expr::from(1.0), |product, fraction| product * fraction);
        match (&x[..], usize::from(name.order)) {
            ([a, b], order) => Some((0..order).fold(product, |weight, _| weight * (a - b))),
            ([_, _, _], order) if has_higher_order => {
                Some(product * (x.get(order)? + (1.0 - of_named) / 3.0))
            }
            (_, 0) => Some(product),
            _ => None,
        }
    }
}
