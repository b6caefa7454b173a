//! The rates of the unknowns, and the fields that must be solved for first. This is the one place where a rate is built.
//!
//! The gradient flow comes first. Noise, a pressure, electrostatics, elasticity and typed equations each add to it.

use crate::domain::Domain;
use crate::error::{Error, Result};
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Expr, Unary, Variable, divgrad, dot};
use crate::grid::Side;
use crate::models::{Dynamics, Model};
use crate::solvers::Poisson;

/// Keeps these streams apart from those of `noise()`.
const THERMAL: u64 = u64::MAX;

/// ∂ₜu = Σ ∇·(m∇f) − ∇·`current` + Σ `local`.
#[derive(Debug, Clone, Default)]
pub struct Rate {
    /// Each m with its f.
    pub diffusions: Vec<[Expr; 2]>,
    /// Along each axis, if there is one.
    pub current: Vec<Expr>,
    pub local: Vec<Expr>,
}

/// How some auxiliary fields follow from the state. The formulas are discretised.
#[derive(Debug, Clone)]
pub enum Solution {
    Pointwise(Expr),
    /// `operator` + `source` = 0, where `operator` is linear, has constant coefficients, and is not discretised.
    InModes {
        operator: Expr,
        source: Expr,
    },
    Poisson(Poisson),
    /// The displacements along all axes.
    Elastic,
}

#[derive(Debug, Clone)]
pub struct Auxiliary {
    /// The numbers of its `Variable::Auxiliary`s.
    pub numbers: std::ops::Range<usize>,
    pub solution: Solution,
    /// What its problem is a function of.
    pub inputs: Vec<Variable>,
}

#[derive(Debug, Clone, Default)]
pub struct Terms {
    /// Of each unknown, with its chemical potentials as `Variable::Potential`s.
    pub rates: Vec<Rate>,
    /// That of a mixture's last component, where a pressure lets the others' fluxes not add up to it.
    pub rate_of_rest: Option<Rate>,
    /// Each comes after those that it depends on.
    pub auxiliaries: Vec<Auxiliary>,
    /// The energy densities of auxiliary fields, discretised.
    pub energies: Vec<Expr>,
    /// What those add to each chemical potential.
    pub potentials: Vec<Expr>,
    /// Further fields for the outputs, and further densities for diagnostics.csv. They are discretised.
    pub shown: Vec<(String, Expr)>,
    pub columns: Vec<(String, Expr)>,
    /// Sources of equations that have a solution only if their mean is zero, each with its field's name.
    pub balanced: Vec<(String, Expr)>,
}

/// Uniform noise of unit variance serves as well as Gaussian, to first order in the step.
pub fn thermal_noise(seed: u64, stream: usize, axis: usize) -> Expr {
    3f64.sqrt() * Expr::noise(&[seed, THERMAL, stream as u64, axis as u64])
}

impl Rate {
    /// Σⱼ Mᵢⱼ acting on the `drives`, with the noise that balances that dissipation (Cook 1970).
    pub fn of_gradient_flow(
        mobility: &Matrix,
        drives: &[Expr],
        dynamics: &[Dynamics],
        (temperature, seed): (f64, u64),
        domain: &Domain,
    ) -> Vec<Self> {
        let root =
            if temperature > 0.0 { matrix::cholesky(mobility) } else { vec![Vec::new(); mobility.len()] };
        let size = domain.white_noise_size(2.0 * temperature);
        let noise = |i: usize, axis: usize| {
            dot(&root[i], &Vec::from_iter((0..drives.len()).map(|j| &size * thermal_noise(seed, j, axis))))
        };
        let of_row = |(i, row): (usize, &Vec<Expr>)| match dynamics[i] {
            Dynamics::Conserved => Self {
                diffusions: row
                    .iter()
                    .zip(drives)
                    .filter(|(m, _)| !m.is_zero())
                    .map(|(m, f)| [m.clone(), f.clone()])
                    .collect(),
                current: (0..domain.dimensions).map(|axis| -noise(i, axis)).collect(),
                local: Vec::new(),
            },
            Dynamics::Relaxing => Self { local: vec![-dot(row, drives), noise(i, 0)], ..Self::default() },
        };
        mobility.iter().enumerate().map(of_row).collect()
    }

    /// What enters through a face, as `Domain::inflow` counts it.
    pub fn inflow(&self, sealed: &Domain, face: Side) -> Expr {
        let carried = self.current.get(face.axis).map(|current| sealed.inflow_of_current(current, face));
        self.diffusions.iter().map(|[m, f]| sealed.inflow(m, f, face)).chain(carried).sum()
    }

    pub fn in_cell(&self, domain: &Domain) -> Expr {
        self.local.iter().map(|term| domain.discretise(term)).sum()
    }

    /// The whole of it, not discretised.
    pub fn formula(&self) -> Expr {
        let currents =
            self.current.iter().enumerate().map(|(axis, current)| -current.apply(Unary::Derivative(axis)));
        self.diffusions
            .iter()
            .map(|[m, f]| divgrad(m, f))
            .chain(currents)
            .chain(self.local.iter().cloned())
            .sum()
    }
}

impl Terms {
    /// Also puts the rates into the model's sources and equations, wherever those have a `dt`.
    pub fn of(model: &mut Model, domain: &Domain, seed: u64) -> Result<Self> {
        let count = model.unknowns();
        let potentials: Vec<Expr> = (0..count).map(|j| Variable::Potential(j).into()).collect();
        let mut terms = Self { potentials: vec![0.0.into(); count], ..Self::default() };
        let mut next = model.equations.len();
        let mut numbers = |count: usize| {
            next += count;
            next - count..next
        };
        match &model.pressure {
            Some(pressure) => {
                terms.add_pressure(pressure, numbers(1).start, (model.temperature, seed), domain)
            }
            None => {
                let noise = (model.temperature, seed);
                terms.rates =
                    Rate::of_gradient_flow(&model.mobility, &potentials, &model.dynamics, noise, domain);
            }
        }
        model.electrostatics.iter().for_each(|part| terms.add_electrostatics(part, numbers(1).start, domain));
        model
            .elasticity
            .iter()
            .for_each(|part| terms.add_elasticity(part, numbers(domain.dimensions), domain));
        terms.add_sources(model)?;
        terms.add_equations(&model.equations, domain)?;
        terms.sort(model).map(|()| terms)
    }

    fn add_sources(&mut self, model: &mut Model) -> Result<()> {
        let is_open = |source: &Expr| source.uses(|variable| matches!(variable, Variable::Rate(_)));
        let closed = |formula: &Expr, sources: &[Expr]| {
            formula.assigning(|variable| match variable {
                Variable::Rate(i) if !is_open(&sources[i]) => Some(self.rates[i].formula() + &sources[i]),
                _ => None,
            })
        };
        while let Some(open) = model.sources.iter().position(is_open) {
            let next: Vec<Expr> = model.sources.iter().map(|source| closed(source, &model.sources)).collect();
            if next == model.sources {
                let cause = "its rate needs itself, through `dt`";
                let key = format!("model.fields.{}", model.fields[open].0);
                return Err(Error::input(
                    key,
                    cause,
                    "solve for the rates, so that each `dt` is of another field",
                ));
            }
            model.sources = next;
        }
        model.equations.iter_mut().for_each(|(_, equation)| *equation = closed(equation, &model.sources));
        self.rates.iter_mut().zip(&model.sources).for_each(|(rate, source)| rate.local.push(source.clone()));
        Ok(())
    }

    pub(super) fn add_auxiliary(
        &mut self,
        numbers: std::ops::Range<usize>,
        solution: Solution,
        formulas: &[Expr],
    ) {
        self.auxiliaries.push(Auxiliary {
            numbers,
            solution,
            inputs: formulas.iter().flat_map(Expr::variables).collect(),
        });
    }

    pub(super) fn add_poisson(&mut self, number: usize, problem: Poisson) {
        self.add_auxiliary(number..number + 1, Solution::Poisson(problem.clone()), &problem.formulas());
    }

    pub fn auxiliary_count(&self) -> usize {
        self.auxiliaries.iter().map(|auxiliary| auxiliary.numbers.len()).sum()
    }

    /// Orders the auxiliaries. The chemical potentials are found together, as soon as all that they need is there.
    fn sort(&mut self, model: &Model) -> Result<()> {
        let of_potentials: Vec<Variable> =
            self.potentials.iter().chain([&model.energy]).flat_map(Expr::variables).collect();
        let mut waiting = std::mem::take(&mut self.auxiliaries);
        while !waiting.is_empty() {
            let is_missing = |input: &Variable| waiting.iter().any(|other| other.gives(*input));
            let lacks = |input: &Variable| match input {
                Variable::Potential(_) => of_potentials.iter().any(is_missing),
                _ => is_missing(input),
            };
            let Some(ready) = waiting.iter().position(|auxiliary| !auxiliary.inputs.iter().any(lacks)) else {
                let first = waiting.iter().map(|auxiliary| auxiliary.numbers.start).min().unwrap_or(0);
                return Err(Error::input(
                    format!("model.fields.{}.equation", model.equations[first].0),
                    "it needs its own solution, through `mu` or another equation",
                    "equations are solved one by one; eliminate one of the fields, or give it a fast `rate`",
                ));
            };
            self.auxiliaries.push(waiting.remove(ready));
        }
        Ok(())
    }
}

impl Auxiliary {
    pub fn needs_potentials(&self) -> bool {
        self.inputs.iter().any(|input| matches!(input, Variable::Potential(_)))
    }

    pub fn gives(&self, variable: Variable) -> bool {
        matches!(variable, Variable::Auxiliary(number) if self.numbers.contains(&number))
    }
}
