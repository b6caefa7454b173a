//! Decides how much of a rate can be formed in the modes, that is, on the cosine and sine coefficients of the
//! fields. There a derivative with a constant coefficient is only a factor. Whatever the modes cannot take is
//! formed in the cells, by stencils. See "Space" in docs/numerics.md.

use super::{System, are_constant};
use crate::device::LONGEST_BANDED_LINE;
use crate::domain::Solver;
use crate::expr::{Expr, Variable};
use crate::models::{Dynamics, Model};

/// For each unknown, whether its rate can be formed in the modes from the transformed chemical potentials.
pub fn spectral_unknowns(model: &Model) -> Vec<bool> {
    let count = model.unknown_count();
    // Through `dt`, a source may hold another field's thermal noise, which must then be that of the cells.
    let shares_noise = model.temperature > 0.0 && model.has_noisy_source();
    if model.has_pressure_or_electrostatics() || shares_noise {
        return vec![false; count];
    }

    let is_spectral_alone = |i: usize| {
        let row = &model.mobility[i];
        // A source s goes through the transform inside the potential, as μ − s/M. That takes a rate of the
        // form −Mμ + s, in which M is one number other than zero.
        let has_only_diagonal_entry = (0..count).all(|j| row[j].is_zero() == (i != j));
        let can_carry_source = model.dynamics[i] == Dynamics::Nonconserved && has_only_diagonal_entry;
        are_constant(row)
            && model.mobility_tensors[i].is_none()
            && (model.sources[i].is_zero() || can_carry_source)
    };
    let mut is_spectral: Vec<bool> = (0..count).map(is_spectral_alone).collect();

    // A spectral rate needs the transformed potentials of all unknowns that the mobility couples it to. Each
    // pass follows the couplings one link further.
    for _ in 0..count {
        let has_its_potentials =
            |i: usize| (0..count).all(|j| is_spectral[j] || model.mobility[i][j].is_zero());
        is_spectral = (0..count).map(|i| is_spectral[i] && has_its_potentials(i)).collect();
    }
    is_spectral
}

impl System {
    /// Whether every spatial derivative in the rates is a factor on each mode.
    fn derivatives_are_diagonal(&self) -> bool {
        !self.is_spectral.contains(&false)
            && !self.nonlinear_energy.has_derivatives()
            && (self.nested.is_some() || !self.model.sources.iter().any(Expr::has_derivatives))
    }

    /// Whether a stage needs no stencil and no solve, so that its nonlinear terms are evaluated between the
    /// inverse and the forward transform.
    pub fn is_fused(&self) -> bool {
        self.has_local_nonlinearity() && !self.solves_without_modes
    }

    /// Whether the nonlinear terms need neither a neighbouring cell nor a solve.
    pub fn has_local_nonlinearity(&self) -> bool {
        let needs_solve = |formula: &Expr| {
            formula.uses(|variable| matches!(variable, Variable::Auxiliary(_) | Variable::Potential(_)))
        };
        self.derivatives_are_diagonal()
            && !(0..self.model.unknown_count()).any(|i| needs_solve(&self.forces(i)))
            && !self.model.sources.iter().any(needs_solve)
            && !needs_solve(&self.nonlinear_energy)
    }

    /// Whether banded solves can apply the same stabiliser as transforms with stencils' eigenvalues do, and all
    /// that a scheme asks of it but exponentials.
    pub fn banded_solve_equals_transforms(&self) -> bool {
        let Self { model, domain, .. } = self;
        let unknowns = || 0..model.unknown_count();
        // A banded solve includes such a wall in the stabiliser, and a transform does not.
        let has_held_wall =
            unknowns().any(|i| model.dynamics[i] == Dynamics::Nonconserved && domain.has_robin_condition(i));
        // The weight of the noise is no rational function of the wavenumber.
        let has_noise_in_modes =
            model.is_noisy() && unknowns().any(|i| self.weights_noise(i) || self.is_spectral[i]);
        // The filter that damps the history would be of higher order than two banded solves.
        let damps_with_bending = self.has_bending() && !self.has_constant_mobility();

        domain.has_modes()
            && domain.axes[domain.dimensions - 1].cells <= LONGEST_BANDED_LINE
            && self.stiffness.coefficients.is_isotropic()
            && model.elasticity.is_none()
            && self.nested.is_none()
            && !self.has_reacting_walls()
            && !(self.is_of_sixth_order() || has_held_wall || has_noise_in_modes || damps_with_bending)
    }

    /// Whether the derivatives may be spectral. The modes know no wall but a plain mirror.
    pub fn suits_spectral_derivatives(&self) -> bool {
        self.derivatives_are_diagonal()
            && self.model.walls.is_empty()
            && self.domain.has_modes()
            && self.domain.solver != Solver::Banded
            && !self.model.uses_potentials()
    }
}
