//! A `System` is a model on a domain: its chemical potentials, its rates, the fields that must be solved for
//! before those, and how stiff it is.
//!
//! All of this is derived symbolically, as `Expr`s. A system knows no scheme and no device. The layers above
//! turn its formulas into kernels.
//!
//! | Subject | Modules |
//! | --- | --- |
//! | The rates, term by term | `terms`, with `walls`, `wall_fluxes`, `couplings`, `elasticity`, `averages` and `equations` |
//! | The rates by stencils and in the modes | `rates`, `spectral`, `coefficients`, `symbols`, `nested` |
//! | Keeping fields in their range | `logarithms`, `constraints`, `degeneracy`, `flux_limiter`, `deficits` |
//! | The implicit part of a step | `stiffness`, `dispersion`, `forecast`, `stabiliser` |
//! | What the step control must know | `noise`, `rounding`, `scales` |
//! | Messages for users | `checks`, `notation` |
//!
//! Throughout, uᵢ is an unknown, μᵢ is its chemical potential, M is the mobility matrix, and k is a
//! wavenumber. The *bulk energy* f is the energy density of a uniform state.

mod affine;
mod averages;
mod checks;
mod coefficients;
pub mod constraints;
mod couplings;
mod deficits;
mod degeneracy;
mod dispersion;
pub mod elasticity;
mod equations;
pub mod flux_limiter;
mod forecast;
mod logarithms;
mod nested;
mod noise;
mod notation;
mod probe;
mod rates;
mod rounding;
mod scales;
mod spectral;
mod stabiliser;
mod stiffness;
mod symbols;
mod terms;
mod wall_fluxes;
mod walls;

pub use coefficients::{Coefficients, hessian};
pub use couplings::MixturePressure;
pub use forecast::{Forecast, forecast};
pub use logarithms::LogDomain;
pub use noise::{Linearity, Mismatch};
pub use probe::Probe;
pub use scales::Scales;
pub use stabiliser::{CurvatureBound, Explicitness, Stabiliser};
pub use stiffness::StiffnessBounds;
pub use symbols::{LinearOperator, symbol};
pub use terms::{Auxiliary, SolveMethod, thermal_noise};

use self::coefficients::split_off_linear;
use self::constraints::Constraints;
use self::elasticity::{ElasticModes, clamped_energy};
use self::logarithms::{RegularisedEnergy, regularise};
use self::nested::NestedTerms;
use self::spectral::spectral_unknowns;
use self::stiffness::{Stiffness, StiffnessInputs};
use self::terms::Terms;
use crate::device::Precision;
use crate::domain::{Domain, Solver};
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::models::{Dynamics, Model};

/// What the time scheme will ask of a system, which decides the form that its terms are given.
#[derive(Debug, Clone, Copy, Default)]
pub struct Treatment {
    /// The rate is taken at an extrapolated state, which would overshoot the steep entropies of a deep
    /// quench. So those become constraints.
    pub extrapolates: bool,
    /// A step can take more from a cell than the cell holds, and the scheme allows extra terms that repair
    /// this. See `deficits`.
    pub spreads_deficits: bool,
    /// The scheme can take the elastic potentials as a factor on each mode, with no solve for the
    /// displacements.
    pub allows_elastic_modes: bool,
    /// The stiff solve may do without modes, and then takes the diffusion to a value held on a wall implicitly.
    pub solves_walls: bool,
    /// A flow carries the fractions, and `flow.bounded` decides whether they are kept from turning negative.
    pub has_flow: bool,
}

/// A model on a domain, with all that is derived from the two.
#[derive(Debug, Clone)]
pub struct System {
    pub model: Model,
    pub domain: Domain,
    pub terms: Terms,
    /// If the solid is simple enough to have these, a step uses them in place of the elastic terms in
    /// `terms`.
    pub elastic_modes: Option<ElasticModes>,
    /// If the model has nested derivatives that the modes can take, a step uses these in place of their stencils.
    pub nested: Option<NestedTerms>,
    /// Whether the stiff solve is no division of the grid's modes. The domain or its walls may not suit those,
    /// or the user may have asked for another solver.
    pub solves_without_modes: bool,
    /// The model's energy density in the form of `Domain::canonical`, with regularised logarithms and with
    /// the terms of its walls.
    pub energy: Expr,
    /// What the model and its walls add to each chemical potential, besides the variation of the energy.
    pub forcing: Vec<Expr>,
    /// The derivative terms of `energy` that have constant coefficients, and so are diagonal in the modes.
    pub linear_coefficients: Coefficients,
    /// `energy` without the terms of `linear_coefficients`.
    pub nonlinear_energy: Expr,
    /// The energy whose variation drives a step: `energy` without the terms that the forces of the
    /// `constraints` replace.
    pub driving_energy: Expr,
    /// `driving_energy` without the terms of `linear_coefficients`.
    pub nonlinear_driving_energy: Expr,
    pub constraints: Option<Constraints>,
    treatment: Treatment,
    /// The arguments of the logarithms in `driving_energy`, if it has any. A model with obstacles has none.
    pub log_domain: Option<LogDomain>,
    pub scales: Scales,
    /// For each unknown, whether its rate is formed in the modes from its transformed potential, which takes
    /// a constant mobility. The other rates are formed by stencils.
    pub is_spectral: Vec<bool>,
    pub stiffness: Stiffness,
}

/// The leaf for the value of an unknown in the cell itself, as `Expr::derivative` takes it.
pub fn unknown_leaf(index: usize) -> Leaf {
    Leaf::Field(index, [0; 3])
}

impl System {
    /// Derives the system for unknowns of about unit size, and for no scheme in particular. Call `fitted`
    /// once the initial state and the scheme are known.
    pub fn new(mut model: Model, mut domain: Domain, precision: Precision, seed: u64) -> Result<Self> {
        checks::check_operation_count(&domain.canonical(&model.energy), &domain)?;
        walls::apply_values(&model, &mut domain);
        let wall_stiffness = wall_fluxes::apply_fluxes(&mut model, &domain);
        let terms = Terms { wall_stiffness, ..Terms::new(&mut model, &domain, seed)? };
        let system = Self::derive(model, terms, &domain, precision, Scales::default(), Treatment::default());
        system.check_well_posedness()?;
        Ok(system)
    }

    /// The same system, derived again for the sizes of an initial state and for the needs of a scheme.
    pub fn fitted(&self, scales: &Scales, precision: Precision, treatment: Treatment) -> Self {
        let formulas_stay_the_same = self.model.elasticity.is_none()
            && self.domain.robin_conditions.is_empty()
            && !self.has_reacting_walls()
            && self.nested.is_none()
            && scales.all_units_are_one()
            && self.log_domain.is_none()
            && !self.model.has_obstacles();
        if formulas_stay_the_same {
            return Self { scales: scales.clone(), treatment, ..self.clone() };
        }
        Self::derive(
            self.model.clone(),
            self.terms.clone(),
            &self.domain,
            precision,
            scales.clone(),
            treatment,
        )
    }

    fn derive(
        model: Model,
        terms: Terms,
        domain: &Domain,
        precision: Precision,
        scales: Scales,
        treatment: Treatment,
    ) -> Self {
        let count = model.unknown_count();
        let regularised = |energy: &Expr| regularise(energy, precision, &scales, domain);

        // The whole energy.
        let interior_energy = domain.canonical(&model.energy);
        let wall_energy = walls::energy_density(&model, &interior_energy, domain);
        let forcing = walls::forcing(&model, &interior_energy, domain);
        let exact_energy = interior_energy + &wall_energy;
        let whole = regularised(&exact_energy);

        // Constraints replace some of its terms by forces of their own. A model with a pressure or with
        // electrostatics keeps its energy as it is.
        let mut constraints = None;
        let mut driving = whole.clone();
        if !model.has_pressure_or_electrostatics() {
            if model.has_obstacles() {
                let bulk = whole.energy.without_derivatives();
                constraints = Some(Constraints::for_obstacles(&model, &bulk, domain, &scales));
                driving = RegularisedEnergy { energy: (&whole.energy - bulk).simplified(), log_domain: None };
            } else if treatment.extrapolates
                && let Some((of_entropies, remaining_energy)) =
                    Constraints::for_deep_quench(&model, &exact_energy, domain, &scales)
            {
                constraints = Some(of_entropies);
                driving = regularised(&remaining_energy);
            }
        }

        // What the modes can take.
        let is_reacting = terms.wall_stiffness.iter().any(|stiffness| !stiffness.surfaces.is_empty());
        let has_stiff_walls =
            diffuses_to_wall(&model, domain) || (is_reacting && scales.solves_reacting_walls);
        let solves_without_modes = !domain.has_modes()
            || domain.solver == Solver::Banded
            || (treatment.solves_walls && has_stiff_walls);
        let nested = NestedTerms::new(&model, &whole.energy, domain)
            .filter(|_| !solves_without_modes && !treatment.has_flow);
        let has_nested_energy = nested.as_ref().is_some_and(|nested| nested.potentials.is_some());
        let unnested =
            |energy: &Expr| if has_nested_energy { energy.without_derivatives() } else { energy.clone() };

        let split = split_off_linear(&unnested(&whole.energy), count, domain.dimensions);
        let nonlinear_driving_energy = if constraints.is_some() {
            split_off_linear(&unnested(&driving.energy), count, domain.dimensions).rest
        } else {
            split.rest.clone()
        };
        let is_spectral = if nested.is_some() { vec![true; count] } else { spectral_unknowns(&model) };
        let allows_elastic_modes = treatment.allows_elastic_modes
            && !solves_without_modes
            && !is_spectral.contains(&false)
            && !model.uses_potentials()
            && model.averages.is_empty()
            && !terms.auxiliaries.iter().any(|auxiliary| auxiliary.first_variable().as_stress().is_some());
        let elastic_modes = match &model.elasticity {
            Some(solid) if allows_elastic_modes => ElasticModes::new(solid, count, domain),
            _ => None,
        };

        // How stiff the rates are.
        let bounding_energy = match &model.elasticity {
            Some(solid) => unnested(&driving.energy) + clamped_energy(solid, domain),
            None => unnested(&driving.energy),
        };
        let stiffness = Stiffness::new(&StiffnessInputs {
            model: &model,
            domain,
            energy: &bounding_energy,
            wall_energy: &regularised(&wall_energy).energy,
            bulk_energy: &whole.energy.without_derivatives(),
            forcing: &forcing,
            wall_stiffness: &terms.wall_stiffness,
            nested: nested.as_ref(),
            constraints: constraints.as_ref(),
            scales: &scales,
            is_spectral: &is_spectral,
            solves_walls: solves_without_modes && treatment.solves_walls,
            solves_reacting_walls: solves_without_modes,
        });

        Self {
            model,
            domain: domain.clone(),
            terms,
            elastic_modes,
            nested,
            solves_without_modes,
            energy: whole.energy,
            forcing,
            linear_coefficients: split.linear,
            nonlinear_energy: split.rest,
            driving_energy: driving.energy,
            nonlinear_driving_energy,
            constraints,
            treatment,
            log_domain: driving.log_domain,
            scales,
            is_spectral,
            stiffness,
        }
    }

    /// Whether the system's own fluxes keep the fractions of a bounded model from turning negative. A flow
    /// has its own limiter for that.
    pub fn limits_fractions(&self) -> bool {
        self.model.has_bounded_fractions && !self.treatment.has_flow
    }

    /// Every formula that a step evaluates, before it is discretised.
    pub fn formulas(&self) -> Vec<Expr> {
        let mut formulas = vec![self.energy.clone()];
        formulas.extend_from_slice(&self.forcing);
        formulas.extend(self.model.formulas_of_dynamics());
        formulas.extend(
            self.domain
                .robin_conditions
                .iter()
                .flat_map(|condition| [condition.value.clone(), condition.patch.clone()]),
        );
        formulas
    }

    /// The chemical potential of an unknown, by stencils.
    pub fn potential(&self, unknown: usize) -> Expr {
        self.domain.variation(&self.driving_energy, unknown) + self.forces(unknown)
    }

    /// What the chemical potential of an unknown has besides the variation of `driving_energy`: the forcing,
    /// the terms of electrostatics and elasticity, and the forces of the constraints.
    pub fn forces(&self, unknown: usize) -> Expr {
        let from_auxiliaries = match &self.elastic_modes {
            Some(modes) => &modes.uniform_potentials[unknown],
            None => &self.terms.potentials[unknown],
        };
        let unconstrained = &self.forcing[unknown] + from_auxiliaries;
        match &self.constraints {
            Some(constraints) => unconstrained + &constraints.forces[unknown],
            None => unconstrained,
        }
    }

    /// The discretised energy density that electrostatics and elasticity add to `energy`.
    pub fn auxiliary_energy(&self) -> Expr {
        self.terms.energies.iter().cloned().sum()
    }

    /// The matrix K of the gradient energy ½ Σ Kᵢⱼ∇uᵢ·∇uⱼ. If that is anisotropic, this is the K along x.
    pub fn gradient_coefficients(&self) -> &[Vec<Expr>] {
        &self.stiffness.coefficients.gradient[0]
    }

    /// Whether a conserved unknown has a bending energy, so that its rate has sixth derivatives.
    pub fn is_of_sixth_order(&self) -> bool {
        self.stiffness.components.iter().any(|component| {
            component.dynamics == Dynamics::Conserved
                && !self.stiffness.bounds[component.group].bending.is_zero()
        })
    }

    /// Whether any unknown has a bending energy.
    pub fn has_bending(&self) -> bool {
        self.stiffness.bounds.iter().any(|bound| !bound.bending.is_zero())
    }

    /// Whether the mobility is the same in all cells and in all directions.
    pub fn has_constant_mobility(&self) -> bool {
        are_constant(self.model.mobility.iter().flatten()) && !self.model.has_tensor_mobility()
    }

    /// Whether a flux through a wall depends on the fields so that the stiff solve can take it.
    pub fn has_reacting_walls(&self) -> bool {
        self.terms.wall_stiffness.iter().any(|stiffness| !stiffness.surfaces.is_empty())
    }

    /// The bulk energy f: the energy density of a uniform state.
    pub fn bulk_energy(&self) -> Expr {
        self.energy.without_derivatives()
    }

    /// ∂f/∂uᵢ for each unknown.
    pub fn bulk_potentials(&self) -> Vec<Expr> {
        let bulk = self.bulk_energy();
        (0..self.model.unknown_count()).map(|i| bulk.derivative(unknown_leaf(i))).collect()
    }
}

/// Whether the source of a nonconserved unknown diffuses it to a value that is held on a wall.
fn diffuses_to_wall(model: &Model, domain: &Domain) -> bool {
    (0..model.unknown_count()).any(|i| {
        model.dynamics[i] == Dynamics::Nonconserved
            && domain.has_robin_condition(i)
            && model.sources[i].derivative_order() > 1
    })
}

fn are_constant<'a>(formulas: impl IntoIterator<Item = &'a Expr>) -> bool {
    formulas.into_iter().all(|formula| formula.constant().is_some())
}
