//! A model on a domain: its chemical potentials, its rates, the fields that those need solved, and how stiff it is.
//!
//! A system knows no scheme and no device.

mod coefficients;
pub mod constraints;
mod couplings;
mod deficits;
pub mod elasticity;
mod equations;
pub mod flux_limiter;
mod forecast;
mod logarithms;
mod mobility;
mod noise;
mod notation;
mod probe;
mod rates;
mod response;
mod rounding;
mod scales;
mod stabiliser;
mod stiffness;
mod terms;
mod walls;

pub use coefficients::Coefficients;
pub use equations::symbol;
pub use forecast::{Forecast, StiffnessBounds, forecast};
pub use logarithms::LogDomain;
pub use noise::{Linearity, Mismatch};
pub use probe::Probe;
pub use scales::Scales;
pub use stabiliser::{Explicitness, Stabiliser};
pub use terms::{Auxiliary, Solution, thermal_noise};

use self::coefficients::{second_derivatives, split_off_linear, unknown};
use self::constraints::Constraints;
use self::elasticity::{ElasticModes, clamped_energy};
use self::logarithms::made_safe;
use self::response::{Potentials, decay};
use self::stiffness::{Parts, Stiffness};
use self::terms::Terms;
use crate::device::Precision;
use crate::domain::Domain;
use crate::error::{Error, Result};
use crate::expr::{Binary, Expr, Leaf, Node, Variable, matrix};
use crate::grid::Grid;
use crate::models::{Dynamics, Model};

/// The most operations that the chemical potentials of a cell may take.
const MOST_OPERATIONS: usize = 40_000;

/// What the step will ask of a system, which decides the form that its terms are given.
#[derive(Debug, Clone, Copy, Default)]
pub struct Treatment {
    /// The rate is taken at an extrapolated state, which would overshoot deep logarithms. So those become constraints.
    pub extrapolates: bool,
    /// The step can overdraw a cell, and has room for terms that mend this. See `deficits`.
    pub spreads_deficits: bool,
    /// The step needs the elastic energy only as a factor of the modes.
    pub fuses: bool,
    /// The stiff solve may go by multigrid, where it sees held values.
    pub solves_walls: bool,
    /// A flow carries the fractions, and `flow.bounded` decides whether they are held.
    pub has_flow: bool,
}

#[derive(Debug, Clone)]
pub struct System {
    pub model: Model,
    pub domain: Domain,
    pub terms: Terms,
    /// If it is there, it takes the place of the elastic terms in a step.
    pub elastic_modes: Option<ElasticModes>,
    /// Whether the stiff solve goes by multigrid, because transforms do not suit the domain or its walls.
    pub needs_multigrid: bool,
    /// The model's energy in canonical form, with safe logarithms and with its walls.
    pub energy: Expr,
    /// What the chemical potentials have besides its variation.
    pub forcing: Vec<Expr>,
    /// The energy's terms of constant coefficients, and what is left without them.
    pub linear: Coefficients,
    pub rest: Expr,
    /// `energy` and `rest` without the terms for which the forces of the `constraints` stand.
    pub driving: Expr,
    pub driving_rest: Expr,
    pub constraints: Option<Constraints>,
    treatment: Treatment,
    pub log_domain: Option<LogDomain>,
    pub scales: Scales,
    /// For each unknown, whether its rate is formed in the modes from its transformed potential. That
    /// takes a constant mobility. The others have their rates formed by stencils.
    pub is_spectral: Vec<bool>,
    pub stiffness: Stiffness,
}

impl System {
    /// For unknowns of a usual size, until the initial state is known.
    pub fn new(mut model: Model, mut domain: Domain, precision: Precision, seed: u64) -> Result<Self> {
        check_size(&domain.canonical(&model.energy), &domain)?;
        walls::apply(&mut model, &mut domain);
        let terms = Terms::of(&mut model, &domain, seed)?;
        let system =
            Self::derive((model, terms), &domain, precision, Scales::default(), Treatment::default());
        system.check_posedness().map(|()| system)
    }

    /// The same for an initial state and a scheme.
    pub fn fitted(&self, scales: &Scales, precision: Precision, treatment: Treatment) -> Self {
        let is_plain = self.model.elasticity.is_none() && self.domain.held.is_empty();
        if is_plain && scales.are_usual() && self.log_domain.is_none() && !self.model.has_obstacles() {
            return Self { scales: scales.clone(), treatment, ..self.clone() };
        }
        Self::derive(
            (self.model.clone(), self.terms.clone()),
            &self.domain,
            precision,
            scales.clone(),
            treatment,
        )
    }

    fn derive(
        (model, terms): (Model, Terms),
        domain: &Domain,
        precision: Precision,
        scales: Scales,
        treatment: Treatment,
    ) -> Self {
        let (count, safe) = (model.unknowns(), |energy: &Expr| made_safe(energy, precision, &scales, domain));
        let inner = domain.canonical(&model.energy);
        let (of_walls, forcing) = walls::terms(&model, &inner, domain);
        let whole = inner + &of_walls;
        let (energy, log_domain) = safe(&whole);
        let (constraints, (driving, log_domain)) = match !model.is_coupled() {
            true if model.has_obstacles() => {
                let bulk = energy.uniform();
                let obstacles = Constraints::of_obstacles(&model, &bulk, domain, &scales);
                (Some(obstacles), ((&energy - bulk).simplified(), None))
            }
            true if treatment.extrapolates
                && let Some((deep, rest)) = Constraints::of_logarithms(&model, &whole, domain, &scales) =>
            {
                (Some(deep), safe(&rest))
            }
            _ => (None, (energy.clone(), log_domain)),
        };
        let (linear, rest) = split_off_linear(&energy, count, domain.dimensions);
        let driving_rest = match constraints {
            Some(_) => split_off_linear(&driving, count, domain.dimensions).1,
            None => rest.clone(),
        };
        let is_spectral = spectral_rows(&model);
        let diffuses_to_wall = |i: usize| {
            model.dynamics[i] == Dynamics::Relaxing && domain.holds(i) && model.sources[i].order() > 1
        };
        let needs_multigrid =
            !domain.has_modes() || (treatment.solves_walls && (0..count).any(diffuses_to_wall));
        let fuses = treatment.fuses
            && !needs_multigrid
            && is_spectral.iter().all(|&row| row)
            && !model.uses_potentials();
        let elastic_modes = model
            .elasticity
            .as_ref()
            .filter(|_| fuses)
            .and_then(|solid| ElasticModes::of(solid, count, domain));
        let parts = Parts {
            energy: &model
                .elasticity
                .iter()
                .fold(driving.clone(), |sum, solid| sum + clamped_energy(solid, domain)),
            of_walls: &safe(&of_walls).0,
            forcing: &forcing,
            constraints: constraints.as_ref(),
            scales: &scales,
            solves_walls: needs_multigrid && treatment.solves_walls,
        };
        let stiffness = Stiffness::new(&model, parts, domain, &is_spectral);
        Self {
            treatment,
            model,
            domain: domain.clone(),
            terms,
            elastic_modes,
            needs_multigrid,
            forcing,
            energy,
            linear,
            rest,
            driving,
            driving_rest,
            constraints,
            log_domain,
            scales,
            is_spectral,
            stiffness,
        }
    }

    /// Whether the fluxes keep the fractions of a bounded model from turning negative.
    pub fn holds_fractions(&self) -> bool {
        self.model.is_bounded && !self.treatment.has_flow
    }

    /// Whether all of its derivatives are factors of the modes.
    fn is_diagonal(&self) -> bool {
        self.is_spectral.iter().all(|&row| row)
            && !self.rest.has_derivatives()
            && !self.model.sources.iter().any(Expr::has_derivatives)
    }

    /// Whether a stage needs no stencil and no solve, so that its nonlinearity runs between two transforms.
    pub fn is_fused(&self) -> bool {
        let forces: Vec<Expr> = (0..self.model.unknowns()).map(|i| self.forces(i)).collect();
        let is_solved = |variable| matches!(variable, Variable::Auxiliary(_) | Variable::Potential(_));
        self.is_diagonal()
            && !self.needs_multigrid
            && !forces
                .iter()
                .chain(&self.model.sources)
                .chain([&self.rest])
                .any(|formula| formula.uses(is_solved))
    }

    /// Whether the derivatives may be those of the modes, which know only mirrors as walls.
    pub fn suits_spectral_derivatives(&self) -> bool {
        self.is_diagonal()
            && self.model.walls.is_empty()
            && self.domain.has_modes()
            && !self.model.uses_potentials()
    }

    /// Whether the bulk energy alone foretells how stiff a run will get.
    pub fn is_foreseeable(&self) -> bool {
        let is_second_order =
            !self.energy.has(|leaf| matches!(leaf, Leaf::Laplacian(_) | Leaf::Position(..)));
        self.is_fused()
            && is_second_order
            && self.model.is_gradient_flow()
            && self.model.unknowns() <= if self.scales.are_usual() { 2 } else { 1 }
            && self.log_domain.is_none()
            && self.constraints.is_none()
    }

    /// Every formula that a step evaluates.
    pub fn formulas(&self) -> Vec<Expr> {
        let model = &self.model;
        let mut formulas =
            [std::slice::from_ref(&self.energy), &self.forcing, &model.sources, &model.mobility.concat()]
                .concat();
        formulas.extend(model.pressure.iter().flat_map(|pressure| pressure.mobility.concat()));
        formulas.extend(model.electrostatics.iter().flat_map(|electrostatics| electrostatics.formulas()));
        formulas.extend(model.elasticity.iter().flat_map(|solid| solid.formulas()));
        formulas.extend(model.equations.iter().map(|(_, equation)| equation.clone()));
        formulas.extend(self.domain.held.iter().flat_map(|held| [held.value.clone(), held.patch.clone()]));
        formulas
    }

    /// The dynamics of each group of unknowns that shares a stabiliser.
    pub fn groups(&self) -> Vec<Dynamics> {
        self.model.dynamics[..self.stiffness.bounds.len()].to_vec()
    }

    /// The groups whose stabilisers must bear the penalty of an obstacle.
    pub fn penalised_groups(&self) -> Vec<usize> {
        let Stiffness { components, basis, .. } = &self.stiffness;
        let is_penalised = |component: &usize| {
            (0..components.len()).any(|i| self.model.bounds[i].is_some() && !basis[i][*component].is_zero())
        };
        (0..components.len()).filter(is_penalised).map(|component| components[component].group).collect()
    }

    /// The chemical potential of an unknown, by stencils.
    pub fn potential(&self, unknown: usize) -> Expr {
        self.domain.variation(&self.driving, unknown) + self.forces(unknown)
    }

    /// What a chemical potential has besides the variation of an energy.
    pub fn forces(&self, unknown: usize) -> Expr {
        let of_auxiliaries =
            self.elastic_modes.as_ref().map_or(&self.terms.potentials, |modes| &modes.uniform);
        self.constraints
            .iter()
            .fold(&self.forcing[unknown] + &of_auxiliaries[unknown], |sum, all| sum + &all.forces[unknown])
    }

    /// What auxiliary fields add to the energy density. It is discretised.
    pub fn auxiliary_energy(&self) -> Expr {
        self.terms.energies.iter().cloned().sum()
    }

    /// K, where the energy has ½ Σ Kᵢⱼ∇uᵢ·∇uⱼ.
    pub fn gradient_coefficients(&self) -> &[Vec<Expr>] {
        &self.stiffness.coefficients.gradient[0]
    }

    pub fn has_constant_mobility(&self) -> bool {
        self.model.mobility.iter().flatten().all(|entry| entry.constant().is_some())
    }

    /// The energy density of a uniform state.
    pub fn bulk(&self) -> Expr {
        self.energy.uniform()
    }

    /// ∂f/∂uᵢ for the bulk energy f.
    pub fn bulk_potentials(&self) -> Vec<Expr> {
        let bulk = self.bulk();
        (0..self.model.unknowns()).map(|i| bulk.derivative(unknown(i))).collect()
    }

    /// Four matrices, row by row, of which the n-th times k²ⁿ sum to the growth rates of small waves along x.
    pub fn linearised(&self) -> Vec<Expr> {
        let (model, count) = (&self.model, self.model.unknowns());
        let Coefficients { gradient, bending } = &self.stiffness.coefficients;
        let hessian = second_derivatives(&self.bulk(), count, unknown, unknown);
        let of_energy =
            [&hessian, &gradient[0], bending].map(|matrix| matrix::product(&model.mobility, matrix));
        let entry = |power: usize, i: usize, j: usize| {
            let order = power.checked_sub(usize::from(model.dynamics[i] == Dynamics::Conserved));
            let potentials = Potentials { hessian: &hessian, coefficients: &self.stiffness.coefficients };
            let of_source =
                -decay(&model.sources[i], j, 0, potentials).get(power).map_or(0.0.into(), Expr::clone);
            order
                .and_then(|order| of_energy.get(order))
                .map_or(of_source.clone(), |rates| of_source - &rates[i][j])
        };
        (0..4).flat_map(|power| matrix::from_fn(count, |i, j| entry(power, i, j)).concat()).collect()
    }

    /// Whether the force on a field jumps at some value of the fields.
    pub fn has_kink(&self) -> bool {
        let jumps = |part: &Expr| {
            matches!(part.node(), Node::Binary(Binary::Less | Binary::LessOrEqual, ..))
                && part.has(|leaf| matches!(leaf, Leaf::Field(..)))
        };
        let bulk = self.model.energy.uniform();
        let forces =
            (0..self.model.unknowns()).map(|i| bulk.derivative(unknown(i))).chain(self.model.sources.clone());
        forces.into_iter().any(|force| force.parts().into_iter().any(jumps))
    }

    /// Short waves must cost energy, or they grow without bound.
    fn check_posedness(&self) -> Result<()> {
        let is_negative = |matrix| matrix::definiteness(matrix).is_some_and(|lowest| lowest < -1e-9);
        let Coefficients { gradient, bending } = &self.stiffness.coefficients;
        let has_bending = !bending.iter().flatten().all(Expr::is_zero);
        if is_negative(bending) || (!has_bending && gradient.iter().any(is_negative)) {
            let cause =
                "the model is ill-posed: some short waves lower its energy, the more the shorter they are";
            return Err(Error::input(
                "model",
                cause,
                "make the coefficients of the highest derivatives positive definite",
            ));
        }
        match self.stiffness.backward_diffusion {
            Some(unknown) => Err(Error::input(
                format!("model.fields.{}", self.model.fields[unknown].0),
                "the rate is ill-posed: short waves grow, the faster the shorter they are",
                "give its highest even derivative the sign of `lap(f)`, `-lap(lap(f))` or `lap(lap(lap(f)))`",
            )),
            None => Ok(()),
        }
    }
}

/// Refuses an energy whose derivatives would take too long to form, before it forms most of them.
fn check_size(energy: &Expr, grid: &Grid) -> Result<()> {
    let corners = if energy.has(|leaf| matches!(leaf, Leaf::Slope(..))) { 1 << grid.dimensions } else { 1 };
    let mut operations = 0;
    for leaf in energy.leaves() {
        let uses = match leaf {
            Leaf::Field(..) => corners,
            Leaf::Slope(..) => 2 * corners,
            _ if leaf.is_derivative() => 1 + 2 * grid.dimensions,
            _ => continue,
        };
        operations += uses * energy.derivative(leaf).parts().len();
        if operations > MOST_OPERATIONS {
            let cause =
                format!("the derivatives of the energy take over {MOST_OPERATIONS} operations for each cell");
            return Err(Error::input("model", cause, "simplify the energy, or use fewer fields"));
        }
    }
    Ok(())
}

fn spectral_rows(model: &Model) -> Vec<bool> {
    let count = model.unknowns();
    // Through `dt`, a source may hold another field's thermal noise, which must then be that of the cells.
    let shares_noise = model.temperature > 0.0
        && model.sources.iter().any(|source| source.has(|leaf| matches!(leaf, Leaf::Noise(..))));
    let suits = |i: usize| {
        let row = &model.mobility[i];
        // A source can travel inside the potential only if nothing but a number acts on that.
        let is_scaled =
            model.dynamics[i] == Dynamics::Relaxing && (0..count).all(|j| row[j].is_zero() == (i != j));
        !model.is_coupled()
            && !shares_noise
            && row.iter().all(|entry| entry.constant().is_some())
            && (is_scaled || model.sources[i].is_zero())
    };
    // A row needs the potentials of all that it is coupled to.
    let narrow = |rows: Vec<bool>, _| {
        (0..count).map(|i| rows[i] && (0..count).all(|j| rows[j] || model.mobility[i][j].is_zero())).collect()
    };
    (0..count).fold((0..count).map(suits).collect(), narrow)
}
