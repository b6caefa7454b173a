//! The rates of the unknowns as sums of terms, and the *auxiliary* fields that must be solved for before
//! them. This is the one place where a rate is built.
//!
//! The gradient flow comes first, with the thermal noise that balances its dissipation (Cook 1970):
//!
//! ```text
//! ∂ₜuᵢ = ∇·(Σⱼ Mᵢⱼ∇μⱼ + √(2T)·Σⱼ Rᵢⱼξⱼ)          if uᵢ is conserved
//! ∂ₜuᵢ = −Σⱼ Mᵢⱼμⱼ + √(2T)·Σⱼ Rᵢⱼξⱼ              otherwise
//! ```
//!
//! T is the temperature in the energy's units, and R is the Cholesky factor of the mobility, M = RRᵀ. Each ξⱼ
//! is white noise of unit strength, which in the first line has a component along each axis.
//!
//! A pressure, electrostatics, elasticity, averages, sources and typed equations then add terms and auxiliary fields.
//! The chemical potentials μ stay `Variable::Potential`s here, and `System::potential` gives their formulas.

use std::ops::Range;

use super::couplings::MixturePressure;
use super::elasticity::check_no_stresses;
use super::wall_fluxes::WallStiffness;
use crate::domain::Domain;
use crate::error::{Error, Result};
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Average, Expr, Unary, Variable, divgrad, dot};
use crate::grid::Side;
use crate::models::{Condition, Dynamics, Model, Wall};
use crate::solvers::Poisson;

/// Keeps the random streams of thermal noise apart from those of `noise()`.
const THERMAL_STREAMS: u64 = u64::MAX;

#[derive(Debug, Clone, Default)]
pub struct Terms {
    /// The rate of each unknown.
    pub rates: Vec<Rate>,
    /// The rate of a mixture's last component, if there is a pressure. A pressure can drive a net flow, so
    /// this flux is not just minus the sum of the others.
    pub rate_of_last_component: Option<Rate>,
    /// Each comes after those that it depends on.
    pub auxiliaries: Vec<Auxiliary>,
    /// The discretised energy densities of electrostatics and elasticity.
    pub energies: Vec<Expr>,
    /// What those energies add to the chemical potential of each unknown.
    pub potentials: Vec<Expr>,
    /// Further fields for the outputs, each with its name and its discretised formula.
    pub output_fields: Vec<(String, Expr)>,
    /// Further columns of diagnostics.csv, each with the discretised density that it integrates.
    pub columns: Vec<(String, Expr)>,
    /// For each equation that has a solution only if the mean of its source is zero, its field's name and
    /// that source.
    pub zero_mean_sources: Vec<(String, Expr)>,
    /// For each unknown, how stiff the fluxes through the walls make it.
    pub wall_stiffness: Vec<WallStiffness>,
}

/// The rate of one unknown: ∂ₜu = Σ `diffusions` − ∇·`flux` + Σ `local`. Its formulas are not discretised.
#[derive(Debug, Clone, Default)]
pub struct Rate {
    pub diffusions: Vec<Diffusion>,
    /// The component along each axis of a further flux, which is that of thermal noise or of a tensor mobility. It may be
    /// empty.
    pub flux: Vec<Expr>,
    /// The terms that are evaluated in the cell, and not as fluxes through its faces.
    pub local: Vec<Expr>,
}

/// The term ∇·(`coefficient`·∇`potential`).
#[derive(Debug, Clone)]
pub struct Diffusion {
    pub coefficient: Expr,
    pub potential: Expr,
}

/// Fields that follow from the state at each instant, and that are solved for together.
#[derive(Debug, Clone)]
pub struct Auxiliary {
    /// The numbers of their `Variable::Auxiliary`s.
    pub numbers: Range<usize>,
    pub method: SolveMethod,
    /// The variables that must be known before the solve. Some may be listed twice.
    pub inputs: Vec<Variable>,
    /// Present if the first field is the pressure of a mixture.
    pub pressure: Option<MixturePressure>,
}

/// How auxiliary fields are found. The formulas are discretised, unless they say otherwise.
#[derive(Debug, Clone)]
pub enum SolveMethod {
    /// The field is this formula in each cell.
    Pointwise(Expr),
    /// `operator` + `source` = 0 is solved by a division in the modes. `operator` is linear in the field, has
    /// constant coefficients, and is not discretised.
    InModes { operator: Expr, source: Expr },
    /// The field solves this problem, directly or by conjugate gradients with multigrid.
    Poisson(Poisson),
    /// The fields are the displacements of an elastic solid along all axes.
    Elastic,
    /// The field is one number for the whole domain, which a register holds.
    Average(Average),
}

/// The strength and the seed of thermal noise.
#[derive(Clone, Copy)]
pub struct ThermalNoise {
    /// T, which is zero if there is no noise.
    pub temperature: f64,
    pub seed: u64,
}

/// A random number of unit variance for thermal noise. Each `stream` and `axis` gives an independent one. It
/// is uniform, which serves as well as Gaussian noise, to first order in the step.
pub fn thermal_noise(seed: u64, stream: usize, axis: usize) -> Expr {
    3f64.sqrt() * Expr::noise(&[seed, THERMAL_STREAMS, stream as u64, axis as u64])
}

impl Rate {
    /// The rates of the module's formula, one for each row of `mobility`, with `potentials` for μ.
    pub fn of_gradient_flow(
        mobility: &Matrix,
        potentials: &[Expr],
        dynamics: &[Dynamics],
        ThermalNoise { temperature, seed }: ThermalNoise,
        domain: &Domain,
    ) -> Vec<Self> {
        let cholesky_factor = (temperature > 0.0).then(|| matrix::cholesky(mobility));
        let amplitude = domain.white_noise_size(2.0 * temperature);
        let noise = |i: usize, axis: usize| {
            let Some(factor) = &cholesky_factor else { return Expr::from(0.0) };
            let independent: Vec<Expr> =
                (0..potentials.len()).map(|j| &amplitude * thermal_noise(seed, j, axis)).collect();
            dot(&factor[i], &independent)
        };

        let rate = |(i, row): (usize, &Vec<Expr>)| match dynamics[i] {
            Dynamics::Conserved => Self {
                diffusions: (row.iter().zip(potentials))
                    .filter(|(entry, _)| !entry.is_zero())
                    .map(|(entry, potential)| Diffusion {
                        coefficient: entry.clone(),
                        potential: potential.clone(),
                    })
                    .collect(),
                flux: (0..domain.dimensions).map(|axis| -noise(i, axis)).collect(),
                local: Vec::new(),
            },
            Dynamics::Nonconserved => {
                Self { local: vec![-dot(row, potentials), noise(i, 0)], ..Self::default() }
            }
        };
        mobility.iter().enumerate().map(rate).collect()
    }

    /// The rate ∇·(M·∇μ), for a `tensor` M.
    fn of_tensor_mobility(tensor: &Matrix, potential: &Expr) -> Self {
        let gradient: Vec<Expr> =
            (0..tensor.len()).map(|axis| potential.apply(Unary::Derivative(axis))).collect();
        Self { flux: tensor.iter().map(|row| -dot(row, &gradient)).collect(), ..Self::default() }
    }

    /// What the diffusions and the flux bring in through a face, as `Domain::diffusive_inflow` counts it.
    /// `sealed` is the domain without its held values.
    pub fn inflow(&self, sealed: &Domain, face: Side) -> Expr {
        let by_diffusion = self
            .diffusions
            .iter()
            .map(|term| sealed.diffusive_inflow(&term.coefficient, &term.potential, face));
        let by_flux = self.flux.get(face.axis).map(|flux| sealed.inflow_of_flux(flux, face));
        by_diffusion.chain(by_flux).sum()
    }

    /// The sum of the `local` terms, discretised.
    pub fn local_terms(&self, domain: &Domain) -> Expr {
        self.local.iter().map(|term| domain.discretise_rate(term)).sum()
    }

    /// The whole rate as one formula, not discretised.
    fn formula(&self) -> Expr {
        let diffusions = self.diffusions.iter().map(|term| divgrad(&term.coefficient, &term.potential));
        let convergence =
            self.flux.iter().enumerate().map(|(axis, flux)| -flux.apply(Unary::Derivative(axis)));
        diffusions.chain(convergence).chain(self.local.iter().cloned()).sum()
    }
}

impl Auxiliary {
    /// The inputs are all variables in `formulas`, which must be those that the solve evaluates.
    pub(super) fn new(numbers: Range<usize>, solution: SolveMethod, formulas: &[Expr]) -> Self {
        Self {
            numbers,
            method: solution,
            inputs: formulas.iter().flat_map(Expr::variables).collect(),
            pressure: None,
        }
    }

    /// One auxiliary `variable`, whose solve evaluates only this formula.
    pub(super) fn of_variable(variable: Variable, method: SolveMethod, formula: &Expr) -> Self {
        let Variable::Auxiliary(number) = variable else { unreachable!("{variable:?} is not solved for") };
        Self::new(number..number + 1, method, std::slice::from_ref(formula))
    }

    /// The first of the fields that this solve finds.
    pub fn first_variable(&self) -> Variable {
        Variable::Auxiliary(self.numbers.start)
    }

    /// Whether the chemical potentials must be found before this solve.
    pub fn needs_potentials(&self) -> bool {
        self.inputs.iter().any(|input| matches!(input, Variable::Potential(_)))
    }

    /// Whether `variable` is one of the fields that this solve finds.
    pub fn solves_for(&self, variable: Variable) -> bool {
        matches!(variable, Variable::Auxiliary(number) if self.numbers.contains(&number))
    }
}

impl Terms {
    /// Builds the terms of a model. This also changes the model: each `dt` in its sources and equations is
    /// replaced by the rate that it stands for.
    pub fn new(model: &mut Model, domain: &Domain, seed: u64) -> Result<Self> {
        let count = model.unknown_count();
        let noise = ThermalNoise { temperature: model.temperature, seed };
        let mut terms = Self { potentials: vec![0.0.into(); count], ..Self::default() };

        // The fields of the model's equations have the first numbers among the auxiliary fields.
        let mut next_number = model.equations.len();
        if let Some(pressure) = &model.pressure {
            terms.add_pressure(pressure, next_number, noise, domain);
            next_number += terms.auxiliary_count();
        } else {
            let potentials: Vec<Expr> = (0..count).map(|j| Variable::Potential(j).into()).collect();
            terms.rates =
                Rate::of_gradient_flow(&model.mobility, &potentials, &model.dynamics, noise, domain);
            for (i, tensor) in model.mobility_tensors.iter().enumerate() {
                if let Some(tensor) = tensor {
                    terms.rates[i] = Rate::of_tensor_mobility(tensor, &potentials[i]);
                }
            }
        }
        if let Some(electrostatics) = &model.electrostatics {
            terms.add_electrostatics(electrostatics, next_number, domain);
            next_number += 1;
        }
        let displacements = next_number..next_number + domain.dimensions;
        if let Some(solid) = &model.elasticity {
            terms.add_elasticity(solid, displacements.clone(), domain);
        }

        terms.expand_time_derivatives(model)?;
        for (rate, source) in terms.rates.iter_mut().zip(&model.sources) {
            rate.local.push(source.clone());
        }
        terms.add_equations(&model.equations, domain)?;
        let averaged_energy = terms.add_averages(model, domain);
        if let Some(solid) = &model.elasticity {
            check_no_stresses(solid, &(&model.energy + averaged_energy))?;
            terms.add_named_stresses(solid, displacements, &model.formulas(), domain);
        }
        terms.sort_auxiliaries(model)?;
        Ok(terms)
    }

    /// The number of auxiliary fields that have a value in each cell.
    pub fn auxiliary_count(&self) -> usize {
        let in_cells =
            self.auxiliaries.iter().filter(|auxiliary| !matches!(auxiliary.method, SolveMethod::Average(_)));
        in_cells.map(|auxiliary| auxiliary.numbers.len()).sum()
    }

    /// Adds `Variable::Auxiliary(number)` as the solution of a Poisson problem.
    pub(super) fn add_poisson(&mut self, number: usize, problem: Poisson) {
        let formulas = problem.formulas();
        self.auxiliaries.push(Auxiliary::new(number..number + 1, SolveMethod::Poisson(problem), &formulas));
    }

    /// Replaces each `dt(F)` in the model's sources and equations by the rate of F with its source. `rates`
    /// must not hold the sources yet. Refuses rates that depend on each other in a circle.
    fn expand_time_derivatives(&self, model: &mut Model) -> Result<()> {
        let has_dt = |formula: &Expr| formula.uses(|variable| matches!(variable, Variable::Rate(_)));
        // One pass replaces only the `dt` of those fields whose own source has no `dt` left.
        let expand = |formula: &Expr, sources: &[Expr]| {
            formula.substitute_variables(|variable| match variable {
                Variable::Rate(i) if !has_dt(&sources[i]) => Some(self.rates[i].formula() + &sources[i]),
                _ => None,
            })
        };

        while let Some(unresolved) = model.sources.iter().position(has_dt) {
            let expanded: Vec<Expr> =
                model.sources.iter().map(|source| expand(source, &model.sources)).collect();
            if expanded == model.sources {
                return Err(Error::input(
                    format!("model.fields.{}", model.fields[unresolved].0),
                    "its rate needs itself, through `dt`",
                    "solve for the rates, so that each `dt` is of another field",
                ));
            }
            model.sources = expanded;
        }
        for (_, equation) in &mut model.equations {
            *equation = expand(equation, &model.sources);
        }
        for average in &mut model.averages {
            average.density = expand(&average.density, &model.sources);
        }
        Ok(())
    }

    /// Sorts the auxiliaries topologically, so that each comes after its inputs. Refuses a circle.
    fn sort_auxiliaries(&mut self, model: &Model) -> Result<()> {
        // The chemical potentials are all found together, so each of them needs the inputs of all.
        let is_in_potentials = |wall: &&Wall| !matches!(wall.condition, Condition::Fluxes(_));
        let of_walls = model.walls.iter().filter(is_in_potentials).flat_map(Wall::formulas);
        let inputs_of_potentials: Vec<Variable> =
            self.potentials.iter().chain([&model.energy]).chain(of_walls).flat_map(Expr::variables).collect();

        let mut waiting = std::mem::take(&mut self.auxiliaries);
        while !waiting.is_empty() {
            let is_solved =
                |variable: &Variable| !waiting.iter().any(|auxiliary| auxiliary.solves_for(*variable));
            let is_available = |input: &Variable| match input {
                Variable::Potential(_) => inputs_of_potentials.iter().all(is_solved),
                _ => is_solved(input),
            };
            let Some(ready) = waiting.iter().position(|auxiliary| auxiliary.inputs.iter().all(is_available))
            else {
                // Only a typed equation or an average can close a circle, and equations have the lowest numbers.
                let first = waiting.iter().map(|auxiliary| auxiliary.numbers.start).min().unwrap_or(0);
                let Some((name, _)) = model.equations.get(first) else {
                    let cause =
                        "a `mean` or an `integral` needs its own value, through `mu`, `dt` or a stress";
                    return Err(Error::input(
                        "model",
                        cause,
                        "solve for that value, and average what it is made of",
                    ));
                };
                return Err(Error::input(
                    format!("model.fields.{name}.equation"),
                    "it needs its own solution, through `mu`, a mean, a stress or another equation",
                    "equations are solved one by one; eliminate one of the fields, or give it a fast `rate`",
                ));
            };
            self.auxiliaries.push(waiting.remove(ready));
        }
        Ok(())
    }
}
