//! What the equations are in the modes of a grid: their symbols, and the stiff linear part L.

use super::scalars::{self, DT};
use crate::device::Precision;
use crate::equations::{Coefficients, Component, Equations, matrix};
use crate::expr::{Expr, dot};
use crate::grid::{Derivatives, Grid};
use crate::models::Dynamics;

/// Equations on a grid.
#[derive(Clone, Copy)]
pub struct Space<'a> {
    pub equations: &'a Equations,
    pub grid: &'a Grid,
    pub derivatives: Derivatives,
    pub seed: u64,
    pub solver_tolerance: f64,
    pub precision: Precision,
}

impl Space<'_> {
    /// Wavenumbers count in cells, and every other factor is gathered on the host. In SI units, the
    /// separate factors would leave the range of f32.
    pub fn unit(&self) -> f64 {
        self.grid.axes[0].spacing()
    }

    pub fn wavenumber_squared(&self) -> Expr {
        self.grid.wavenumber_squared(self.derivatives, self.unit())
    }

    /// `scale`·(Σₐ `gradient`[a]·kₐ² + `bending`·k⁴).
    fn symbol(&self, scale: &Expr, gradient: &[Expr], bending: &Expr) -> Expr {
        let (unit, k2) = (self.unit(), self.wavenumber_squared());
        let along = |(axis, weight): (usize, &Expr)| {
            scale * (weight / unit.powi(2)) * self.grid.wavenumber_squared_along(axis, self.derivatives, unit)
        };
        let second = match gradient.iter().all(|weight| *weight == gradient[0]) {
            true => scale * (&gradient[0] / unit.powi(2)) * &k2,
            false => gradient.iter().enumerate().map(along).sum(),
        };
        second + scale * (bending / unit.powi(4)) * k2.sq()
    }

    /// One row of the symbol of some coefficients, times `scale`.
    pub(super) fn row(&self, coefficients: &Coefficients, i: usize, scale: &Expr) -> Vec<Expr> {
        let entry = |j: usize| {
            let gradient: Vec<Expr> =
                coefficients.gradient.iter().map(|matrix| matrix[i][j].clone()).collect();
            self.symbol(scale, &gradient, &coefficients.bending[i][j])
        };
        (0..coefficients.bending.len()).map(entry).collect()
    }

    /// What the energy's linear part adds to the modes of the chemical potentials.
    pub(super) fn linear_potentials(&self, state: &[Expr]) -> Vec<Expr> {
        (0..state.len()).map(|i| dot(&self.row(&self.equations.linear, i, &1.0.into()), state)).collect()
    }

    /// The energy density as a part to average over the cells, and a part to sum over the modes.
    pub fn energy_parts(&self) -> (Expr, Option<Expr>) {
        if self.derivatives == Derivatives::Stencil {
            return (self.grid.discretise(&self.equations.energy).simplified(), None);
        }
        let state: Vec<Expr> = (0..self.equations.model.unknowns()).map(Expr::field).collect();
        (self.equations.rest.clone(), Some(0.5 * dot(&state, &self.linear_potentials(&state))))
    }

    /// dt·g·(the symbol of the stabiliser's derivatives + `bulk`), for one component.
    fn with_bulk(&self, component: &Component, bulk: Expr) -> Expr {
        let [bending, gradient, _] = scalars::stabiliser(component.group);
        let bends = f64::from(!self.equations.stiffness.bounds[component.group].bending.is_zero());
        let gradient: Vec<Expr> = component.anisotropy.iter().map(|&share| share * &gradient).collect();
        let (transport, dt) = self.transport(component.dynamics);
        transport * (self.symbol(&dt, &gradient, &(bends * bending)) + dt * bulk)
    }

    /// z = dt·L for one component.
    fn stiffness(&self, component: &Component) -> Expr {
        let (Equations { model, stiffness, .. }, group) = (self.equations, component.group);
        // Noise gets its exact variance only if L is the whole of a linear rate.
        let exact = stiffness.bounds[group].curvature.constant().filter(|&curvature| {
            model.temperature > 0.0 && curvature >= 0.0 && stiffness.of_walls[group].is_zero()
        });
        let [.., bulk] = scalars::stabiliser(group);
        self.with_bulk(component, exact.map_or(bulk, Expr::from))
    }

    /// The part of a component's z that comes from `bulks`, which has a value for each group.
    pub(super) fn bulk_part(&self, index: usize, bulks: &[Expr]) -> Expr {
        let stiffness = &self.equations.stiffness;
        let Component { dynamics, group, .. } = stiffness.components[index];
        let (transport, dt) = self.transport(dynamics);
        f64::from(!stiffness.of_walls[group].is_zero()) * transport * (dt * &bulks[group])
    }

    /// About the least by which a component's mode decays in a step. That is nothing where the bulk energy
    /// may outweigh the gradient energy, or where the mobility may vanish.
    pub(super) fn least_decay(&self, index: usize, curvatures: &[Expr]) -> Expr {
        let component = &self.equations.stiffness.components[index];
        let is_sure = self.equations.stiffness.bounds[component.group].gradient.constant().is_some();
        f64::from(is_sure) * self.with_bulk(component, -&curvatures[component.group]).max(0.0)
    }

    /// Changes each component of a vector by a function of its z and its value.
    pub fn filter(&self, vector: &[Expr], change: impl Fn(&Expr, Expr) -> Expr) -> Vec<Expr> {
        self.filter_each(vector, |_, z, part| change(z, part))
    }

    /// The same, with the component's index first.
    pub fn filter_each(&self, vector: &[Expr], change: impl Fn(usize, &Expr, Expr) -> Expr) -> Vec<Expr> {
        let stiffness = &self.equations.stiffness;
        let parts =
            stiffness.components.iter().zip(matrix::times(&stiffness.inverse_basis, vector)).enumerate();
        let changed = parts.map(|(index, (component, part))| change(index, &self.stiffness(component), part));
        matrix::times(&stiffness.basis, &changed.collect::<Vec<_>>())
    }

    /// The gradient and the bulk coefficient of the strongest stabiliser, among unknowns of these dynamics.
    pub fn largest_stabiliser(&self, dynamics: Dynamics) -> [Expr; 2] {
        let alike =
            self.equations.stiffness.components.iter().filter(|component| component.dynamics == dynamics);
        [1, 2].map(|part| {
            let parts = alike.clone().map(|component| scalars::stabiliser(component.group)[part].clone());
            parts.fold(0.0.into(), |largest: Expr, part| largest.max(part))
        })
    }

    /// g·dt, as a factor that depends on the mode and one that does not.
    pub(super) fn transport(&self, dynamics: Dynamics) -> (Expr, Expr) {
        match dynamics {
            Dynamics::Conserved => (self.wavenumber_squared(), Expr::from(DT) / self.unit().powi(2)),
            Dynamics::Relaxing => (1.0.into(), DT.into()),
        }
    }
}
