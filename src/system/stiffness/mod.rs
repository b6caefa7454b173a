//! Bounds on how fast small waves decay, as formulas of the state. The `stabiliser` is built from their
//! maxima.
//!
//! Under the gradient flow, a wave with the wavenumber k and the amplitudes û obeys
//!
//! ```text
//! ∂ₜû = −g·M·(B·k⁴ + K·k² + H)·û          g = k² for a conserved unknown, and 1 for any other
//! ```
//!
//! M is the mobility, H is the Hessian of the energy, and K and B are its gradient and bending
//! `Coefficients`. The stabiliser is diagonal, so each of the matrices M·B, M·K and M·H is bounded by a
//! diagonal one, by Gershgorin's theorem. Two things refine that:
//!
//! - Where constant cross terms couple the unknowns, the bounds are for combinations of them that undo the
//!   coupling. Those combinations are the *components*. See `basis`.
//! - The phases of a model that `preserves_absent_phases` must all have the same stabiliser. They share one
//!   bound, on the largest eigenvalue.
//!
//! A *group* is a set of components that share their bounds and their stabiliser. So there is either one
//! group for each component, or a single group. `sources` adds the stiffness of typed rates, and `maxima`
//! collects the values that the bounds reach in a run.

mod basis;
mod maxima;
mod sources;

use serde::{Deserialize, Serialize};

pub use maxima::StiffnessBounds;

use self::basis::Basis;
use self::sources::{SourceBounds, source_bounds};
use super::coefficients::{Coefficients, hessian};
use super::constraints::Constraints;
use super::dispersion::PotentialResponse;
use super::nested::NestedTerms;
use super::wall_fluxes::{WallStiffness, without_reactions};
use super::{Scales, System, are_constant, unknown_leaf};
use crate::device::scalars::PENALTY_FACTOR;
use crate::domain::{Domain, Surface};
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Expr, Leaf, Variable};
use crate::models::{Dynamics, Model};

/// The bounds of one group, as formulas or as their values. Its waves decay no faster than
/// g·(`bending`·k⁴ + `gradient`·k² + `curvature`).
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Bounds<T> {
    /// The bound on M·B.
    pub bending: T,
    /// The bound on M·K, along the axis where that is largest.
    pub gradient: T,
    /// The bound on M·H.
    pub curvature: T,
    /// The bound on M alone. It is needed only if the mobility varies, and is zero otherwise.
    pub mobility: T,
    /// The bound on H alone, which likewise is zero for a constant mobility.
    pub hessian: T,
}

/// The number of fields of `Bounds`.
const BOUNDS_PER_GROUP: usize = 5;

impl<T> Bounds<T> {
    pub fn map<U>(&self, change: impl Fn(&T) -> U) -> Bounds<U> {
        let Self { bending, gradient, curvature, mobility, hessian } = self;
        Bounds::from_array([bending, gradient, curvature, mobility, hessian].map(change))
    }

    fn into_array(self) -> [T; BOUNDS_PER_GROUP] {
        [self.bending, self.gradient, self.curvature, self.mobility, self.hessian]
    }

    fn from_array([bending, gradient, curvature, mobility, hessian]: [T; BOUNDS_PER_GROUP]) -> Self {
        Self { bending, gradient, curvature, mobility, hessian }
    }
}

/// A combination of the unknowns on which the stabiliser acts as a plain factor.
#[derive(Debug, Clone)]
pub struct Component {
    pub dynamics: Dynamics,
    /// The index of its bounds and of its stabiliser.
    pub group: usize,
    /// For each axis, the fraction of the `gradient` bound that waves along it need.
    pub anisotropy: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Stiffness {
    /// K and B.
    pub coefficients: Coefficients,
    /// There are as many components as unknowns.
    pub components: Vec<Component>,
    /// Turns the values of the components into those of the unknowns. Its columns are the components.
    pub basis: Matrix,
    pub inverse_basis: Matrix,
    /// The bounds of each group.
    pub bounds: Vec<Bounds<Expr>>,
    /// For each group, what the walls add to its `curvature` in the cells beside them.
    pub wall_curvatures: Vec<Expr>,
    /// For each group, the surfaces whose conductance its stiff solve includes for the sake of a reaction.
    pub reacting_surfaces: Vec<Vec<Surface>>,
    /// For each group, the share of that conductance that it needs. The list is empty if no group has any.
    pub wall_shares: Vec<Expr>,
    /// An unknown whose typed rate surely makes the shortest waves grow, so that the model is ill-posed.
    pub backward_diffusion: Option<usize>,
}

/// What the stiffness of a system follows from.
pub struct StiffnessInputs<'a> {
    pub model: &'a Model,
    pub domain: &'a Domain,
    /// An energy density whose curvature bounds that of the one that drives a step. It includes
    /// `wall_energy`.
    pub energy: &'a Expr,
    pub wall_energy: &'a Expr,
    /// The whole energy of a uniform state.
    pub bulk_energy: &'a Expr,
    pub wall_stiffness: &'a [WallStiffness],
    /// The terms that the stiff solve takes exactly. `energy` lacks them.
    pub nested: Option<&'a NestedTerms>,
    /// What is added to each chemical potential, besides the variation of the energy and the constraints'
    /// forces.
    pub forcing: &'a [Expr],
    pub constraints: Option<&'a Constraints>,
    pub scales: &'a Scales,
    /// For each unknown, whether its rate is formed in the modes.
    pub is_spectral: &'a [bool],
    /// Whether the stiff solve itself takes the diffusion to values that are held on walls.
    pub solves_walls: bool,
    /// Whether it can include the conductance of a reacting wall.
    pub solves_reacting_walls: bool,
}

impl Stiffness {
    pub fn new(inputs: &StiffnessInputs) -> Self {
        let &StiffnessInputs { model, domain, scales, .. } = inputs;
        let count = model.unknown_count();
        let coefficients = Coefficients::with_nested(inputs.energy, count, domain);
        // Each unknown has nested terms of its own, so those unknowns cannot be combined.
        let can_combine: Vec<bool> =
            inputs.is_spectral.iter().map(|&is_spectral| is_spectral && inputs.nested.is_none()).collect();
        let basis = Basis::new(model, &coefficients, &can_combine);
        let estimator = Estimator::new(model, domain, &basis, &coefficients);

        // The curvature of the walls is kept apart from that of the interior, where it can be.
        let wall_energy = inputs.separable_wall_energy(&coefficients);
        let interior_energy = if wall_energy.is_zero() {
            inputs.energy.clone()
        } else {
            (inputs.energy - &wall_energy).simplified()
        };
        let interior_hessian = inputs.explicit_hessian(&interior_energy);

        // Each of these lists has an entry for each group.
        let bending = estimator.rate_bounds(&coefficients.bending);
        let curvature = estimator.rate_bounds(&interior_hessian);
        let wall_curvature = estimator.rate_bounds(&hessian(&wall_energy, count));
        let mobility_alone = estimator.bounds(&model.mobility, &|i, j| scales.unit(i) / scales.unit(j));
        let hessian_alone = estimator.bounds(&interior_hessian, &|i, j| scales.unit(j) / scales.unit(i));
        let gradient_by_axis: Vec<Vec<Expr>> = if coefficients.is_isotropic() {
            vec![estimator.rate_bounds(&coefficients.gradient[0]); domain.dimensions]
        } else {
            coefficients.gradient.iter().map(|matrix| estimator.rate_bounds(matrix)).collect()
        };
        let potentials =
            PotentialResponse { hessian: &interior_hessian, coefficients: &coefficients, solid: None };
        let sources = source_bounds(&inputs.explicit_sources(), model, domain, potentials);
        let reactions: Vec<WallStiffness> =
            (0..curvature.len()).map(|group| inputs.reactions_of(group, &basis)).collect();

        let mut bounds = Vec::new();
        let mut wall_curvatures = Vec::new();
        for (group, source) in sources.iter().enumerate().take(curvature.len()) {
            let largest_gradient = (gradient_by_axis.iter())
                .fold(gradient_by_axis[0][group].clone(), |largest, along_axis| {
                    largest.max(&along_axis[group])
                });
            let mobility_varies = mobility_alone[group].constant().is_none();
            let if_mobility_varies = |bound: &Expr| if mobility_varies { bound.clone() } else { 0.0.into() };
            let group_bounds = Bounds {
                bending: &bending[group] + &source.bending,
                gradient: largest_gradient + &source.gradient,
                curvature: &curvature[group]
                    + &source.curvature
                    + &reactions[group].bulk
                    + inputs.nested.map_or(0.0, |nested| nested.decays[group].floor),
                mobility: if_mobility_varies(&mobility_alone[group]),
                hessian: if_mobility_varies(&hessian_alone[group]),
            };
            wall_curvatures.push(
                &wall_curvature[group]
                    + inputs.curvature_of_held_values(group, &group_bounds, source)
                    + &reactions[group].unconducted_rate,
            );
            bounds.push(group_bounds);
        }

        let component = |i: usize| {
            let group = i.min(bounds.len() - 1);
            // An axis may take less than the whole gradient bound only if its own is a constant fraction of
            // that.
            let can_be_anisotropic = !coefficients.is_isotropic() && model.sources[i].is_zero();
            let fraction =
                |along_axis: &Vec<Expr>| match (&along_axis[group] / &bounds[group].gradient).constant() {
                    Some(fraction) if can_be_anisotropic => fraction.max(0.0),
                    _ => 1.0,
                };
            Component {
                dynamics: model.dynamics[i],
                group,
                anisotropy: gradient_by_axis.iter().map(fraction).collect(),
            }
        };
        Self {
            components: (0..count).map(component).collect(),
            // Nested terms are known to damp short waves, and the bounds lack their highest derivatives.
            backward_diffusion: (0..bounds.len())
                .find(|&group| inputs.nested.is_none() && diffuses_backwards(model, group, &bounds[group])),
            coefficients,
            basis: basis.vectors,
            inverse_basis: basis.inverse,
            bounds,
            wall_curvatures,
            wall_shares: if reactions.iter().all(|reaction| reaction.surfaces.is_empty()) {
                Vec::new()
            } else {
                reactions.iter().map(|reaction| reaction.share.clone()).collect()
            },
            reacting_surfaces: reactions.into_iter().map(|reaction| reaction.surfaces).collect(),
        }
    }
}

impl StiffnessInputs<'_> {
    /// The sources, without the terms whose stiffness is accounted for elsewhere.
    fn explicit_sources(&self) -> Vec<Expr> {
        match self.nested {
            Some(nested) => nested.decays.iter().map(|decay| decay.remaining_source.clone()).collect(),
            None => self
                .model
                .sources
                .iter()
                .map(|source| without_reactions(source, self.model, self.domain))
                .collect(),
        }
    }

    /// The stiffness that reacting walls give a group: the most of any unknown that takes part in it. Whatever the
    /// stiff solve cannot take is in the `unconducted_rate`.
    fn reactions_of(&self, group: usize, basis: &Basis) -> WallStiffness {
        // The bounds are measured before the chemical potentials are known, so their bulk parts stand in.
        let measurable = |formula: &Expr| {
            formula.substitute_variables(|variable| match variable {
                Variable::Potential(i) => Some(self.bulk_energy.derivative(unknown_leaf(i))),
                Variable::Rate(_) => Some(0.0.into()),
                _ => None,
            })
        };
        let mut total = WallStiffness::default();
        for (unknown, stiffness) in self.wall_stiffness.iter().enumerate() {
            let is_mixed_in =
                !basis.vectors[unknown][group].is_zero() || !basis.inverse[group][unknown].is_zero();
            if !is_mixed_in && !self.model.preserves_absent_phases {
                continue;
            }
            let mut rate = stiffness.unconducted_rate.clone();
            if self.solves_reacting_walls {
                total.surfaces.extend(
                    stiffness
                        .surfaces
                        .iter()
                        .filter(|surface| !total.surfaces.contains(surface))
                        .collect::<Vec<_>>(),
                );
                total.share = total.share.max(measurable(&stiffness.share));
                total.bulk = total.bulk.max(measurable(&stiffness.bulk));
            } else {
                rate = rate + &stiffness.conducted_rate;
            }
            // The stabiliser of a conserved unknown has no term without a derivative.
            if self.model.dynamics[unknown] == Dynamics::Nonconserved {
                total.unconducted_rate = total.unconducted_rate.max(measurable(&rate));
            }
        }
        total
    }

    /// The walls' energy if its curvature may be counted apart from that of the interior, and else zero. The
    /// stabiliser then counts it for less, which is safe only where the gradient energy surely ties the cells
    /// beside a wall to the others.
    fn separable_wall_energy(&self, coefficients: &Coefficients) -> Expr {
        let is_separable = are_constant(self.model.mobility.iter().flatten())
            && coefficients.is_isotropic()
            && are_constant(coefficients.gradient[0].iter().flatten())
            && self.constraints.is_none();
        if is_separable { self.wall_energy.clone() } else { 0.0.into() }
    }

    /// ∂μᵢ/∂uⱼ of all that a step takes explicitly: the energy, the forcing and the constraints.
    fn explicit_hessian(&self, energy: &Expr) -> Matrix {
        let count = self.model.unknown_count();
        let of_energy = hessian(energy, count);
        matrix::from_fn(count, |i, j| {
            let of_forcing = self.forcing[i].derivative(unknown_leaf(j));
            let unconstrained = &of_energy[i][j] + of_forcing - self.implicit_hessian_entry(i, j);
            let Some(constraints) = self.constraints else { return unconstrained };

            // A step raises the penalty only as far as it stays stable with the same stabiliser. So the bound
            // is that for a factor of one.
            let force = constraints.forces[i].substitute(|leaf| (leaf == PENALTY_FACTOR).then(|| 1.0.into()));
            let is_multiplier =
                |leaf: Leaf| leaf.variables().any(|variable| matches!(variable, Variable::Multiplier(_)));
            let entry = unconstrained + force.with_zero_for(is_multiplier).derivative(unknown_leaf(j));

            // A cell may meet a constraint at any step, so the bound must always cover the penalty.
            let penalty = constraints.penalty_stiffness[i];
            if i == j && penalty > 0.0 { entry.max(penalty) } else { entry }
        })
    }

    /// The part of the Hessian that a mixture's phase changes take implicitly, and that so needs no
    /// stabiliser.
    fn implicit_hessian_entry(&self, i: usize, j: usize) -> Expr {
        let Some(pressure) = &self.model.pressure else { return 0.0.into() };
        (pressure.excess_curvatures.iter().zip(&self.model.phases))
            .map(|(excess, phi)| excess * phi.derivative(unknown_leaf(i)) * phi.derivative(unknown_leaf(j)))
            .sum()
    }

    /// What a value that is held on a wall adds to a group's curvature in the cells beside it. The stabiliser
    /// sees only a mirror there, and so misses the part of each Laplacian that reaches the held value. Such
    /// Laplacians occur in a source's diffusion and in the bending term.
    fn curvature_of_held_values(&self, group: usize, bounds: &Bounds<Expr>, source: &SourceBounds) -> Expr {
        let domain = self.domain;
        // What the held value adds to the diagonal of −∇².
        let conductance = domain.conductance_to_walls(|_| 1.0.into(), group) / domain.radius();
        let diffusivity = match self.model.dynamics[group] {
            Dynamics::Nonconserved if self.solves_walls => 0.0.into(),
            Dynamics::Nonconserved => source.gradient.clone(),
            Dynamics::Conserved => {
                &source.gradient + source.curvature.max(0.0) * domain.coarsest_spacing().powi(2)
            }
        };
        &conductance * (diffusivity + &bounds.bending * (&conductance + domain.largest_eigenvalue()))
    }
}

/// Whether an unknown has a typed rate whose highest spatial derivative has a constant coefficient of the
/// wrong sign.
fn diffuses_backwards(model: &Model, unknown: usize, bounds: &Bounds<Expr>) -> bool {
    let mut spatial_terms = vec![&bounds.bending, &bounds.gradient];
    // With its factor g = k², the curvature of a conserved unknown is a diffusivity.
    if model.dynamics[unknown] == Dynamics::Conserved {
        spatial_terms.push(&bounds.curvature);
    }
    let highest = spatial_terms.into_iter().find(|coefficient| !coefficient.is_zero());
    model.has_typed_rate(unknown) && highest.and_then(Expr::constant).is_some_and(|value| value < 0.0)
}

/// Bounds a matrix that acts on the unknowns by one formula for each group.
struct Estimator<'a> {
    model: &'a Model,
    basis: &'a Basis,
    /// The grid's coarsest spacing.
    spacing: f64,
    /// M·K along x, in the basis of the components.
    gradient_rates: Matrix,
}

impl<'a> Estimator<'a> {
    fn new(model: &'a Model, domain: &Domain, basis: &'a Basis, coefficients: &Coefficients) -> Self {
        let gradient_rates = basis.transform(&matrix::product(&model.mobility, &coefficients.gradient[0]));
        Self { model, basis, spacing: domain.coarsest_spacing(), gradient_rates }
    }

    /// `weight(i, j)` converts the entry (i, j) into the units of the diagonal in row i, for Gershgorin's
    /// bound.
    fn bounds(&self, matrix: &Matrix, weight: &dyn Fn(usize, usize) -> f64) -> Vec<Expr> {
        if self.model.preserves_absent_phases {
            vec![matrix::eigenvalue_bound(matrix)]
        } else {
            matrix::dominant_diagonal(&self.basis.transform(matrix), weight)
        }
    }

    /// The bounds on M times a matrix of the energy's second derivatives.
    fn rate_bounds(&self, second_derivatives: &Matrix) -> Vec<Expr> {
        let rates = matrix::product(&self.model.mobility, second_derivatives);
        self.bounds(&rates, &|i, j| self.coupling_weight(i, j))
    }

    /// The weight of the coupling to the component j in row i.
    ///
    /// The rates of a conserved and a nonconserved component differ by a factor k², so it takes a length to
    /// compare them. That is the length at which their gradient energies act equally fast, or else the grid's
    /// spacing. The weight is that length in the conserved row, and its inverse in the other.
    fn coupling_weight(&self, i: usize, j: usize) -> f64 {
        let dynamics = &self.model.dynamics;
        if dynamics[i] == dynamics[j] {
            return 1.0;
        }
        let gradient_rate = |k: usize| self.gradient_rates[k][k].constant().filter(|&rate| rate > 0.0);
        if let (Some(rate_i), Some(rate_j)) = (gradient_rate(i), gradient_rate(j)) {
            return (rate_i / rate_j).sqrt();
        }
        match dynamics[i] {
            Dynamics::Conserved => self.spacing,
            Dynamics::Nonconserved => 1.0 / self.spacing,
        }
    }
}

impl System {
    /// The dynamics of each group.
    pub fn group_dynamics(&self) -> Vec<Dynamics> {
        self.model.dynamics[..self.stiffness.bounds.len()].to_vec()
    }

    /// The groups whose stabilisers must cover the penalty of an obstacle: those with a component in which an
    /// unknown with `bounds` takes part.
    fn penalised_groups(&self) -> Vec<usize> {
        let Stiffness { components, basis, .. } = &self.stiffness;
        let count = components.len();
        let is_penalised = |&component: &usize| {
            (0..count)
                .any(|unknown| self.model.bounds[unknown].is_some() && !basis[unknown][component].is_zero())
        };
        (0..count).filter(is_penalised).map(|component| components[component].group).collect()
    }

    /// Those of the `penalised_groups` whose penalty stiffens as the steps shorten, which are the
    /// nonconserved ones. See `constraints::obstacles`.
    pub fn stiffening_groups(&self) -> Vec<usize> {
        let dynamics = self.group_dynamics();
        let mut groups = self.penalised_groups();
        groups.retain(|&group| dynamics[group] == Dynamics::Nonconserved);
        groups
    }
}
