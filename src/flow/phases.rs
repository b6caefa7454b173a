//! Advances the model's unknowns, which the flow carries while the time scheme steps their own dynamics.
//!
//! Over one step, an unknown φ changes by
//!
//! ```text
//! φⁿ⁺¹ − φⁿ = −(1/V)·Σ (A + D) + S
//! ```
//!
//! V is the volume of the cell, and the sum runs over its faces, counted outwards. A is the advective
//! transport: the volume that crosses the face, times the WENO value of φ at the middle of the step. The time
//! scheme provides D, the transport by the model's own fluxes, and S, the rest of its change.
//!
//! The sum A + D is stored, because solutes and momentum must follow the very same transport as the phases.
//! Otherwise mass would move without its momentum, which spoils the velocity where densities differ. Huang,
//! Lin and Ardekani (2021), section 2.3, call that consistency. Where no later stage needs D, the scheme
//! returns all of its change as S.

use super::advection::{affine_transport, weno};
use super::extrapolation::{IMPLICIT_WEIGHT, extrapolated_change};
use super::planner::FlowPlanner;
use super::staggered_grid::StaggeredGrid;
use crate::device::scalars::IS_TRIAL;
use crate::discretisation::{RunsIn, Update, Vector, noisy_kernel};
use crate::error::Result;
use crate::expr::{Expr, add_scaled};
use crate::grid::Side;

impl StaggeredGrid<'_> {
    /// Whether the time scheme must return the transports D. The flux limiter has to cut them, momentum
    /// follows them if the phases differ in density, and so does a solute that keeps to some of the phases.
    pub fn needs_phase_transports(&self) -> bool {
        let flow = self.flow;
        let has_limiter = flow.is_bounded || self.log_arguments().next().is_some();
        let densities_differ =
            flow.fluids.as_ref().is_some_and(|fluids| fluids.has_inertia && fluids.densities_differ());
        let has_selective_solute = flow.solutes.iter().any(|solute| solute.diffusivities.contains(&None));
        has_limiter || densities_differ || has_selective_solute
    }
}

impl FlowPlanner<'_> {
    /// Plans the stage before the time scheme. It extrapolates the state to the middle of the step, and
    /// stores the advective transports A. Returns what advection adds to each unknown in this step.
    pub fn advect(&mut self) -> Result<Vec<Expr>> {
        self.begin_stage("phases");
        let mut extrapolate = Some(self.extrapolation_kernel());
        if self.grid.projects_prescribed_velocity() {
            self.launch_fused(extrapolate.take())?;
            self.project_velocity(self.midpoint.velocity)?;
        }
        let unknowns = 0..self.grid.unknown_count();
        let transports = unknowns.flat_map(|unknown| self.advective_transports(unknown)).collect();
        self.launch_fused(
            extrapolate.into_iter().chain([noisy_kernel("advect").store(self.transports, transports)]),
        )?;

        // The tasks of the time scheme come next, and a trial step skips them.
        self.planning.program.setting.runs_in = RunsIn::UnlessTrial;
        Ok(self.changes_by_transports())
    }

    /// The transport A of one unknown through each stored face. On an open boundary it is first-order upwind.
    fn advective_transports(&self, unknown: usize) -> Vec<Expr> {
        let grid = self.grid;
        let midpoint_value = self.midpoint.unknowns.load(unknown);
        let transport = |(face, volume): (Side, Expr)| {
            let upwind = self.upwind_value(&Expr::field(unknown), face, &volume);
            let interior = || &volume * weno(&midpoint_value, face.axis, &volume, &grid.mask_aperture(face));
            grid.if_on_open_boundary(face, &volume * upwind, interior)
        };
        grid.stored_faces().into_iter().zip(self.volume_transports()).map(transport).collect()
    }

    /// `StaggeredGrid::upwind_value` for a formula of the `current` state.
    pub(super) fn upwind_value(&self, formula: &Expr, face: Side, flux: &Expr) -> Expr {
        self.grid.upwind_value(formula, |formula| self.current.read(formula), face, flux)
    }

    /// What the stored transports add to each unknown.
    fn changes_by_transports(&self) -> Vec<Expr> {
        let grid = self.grid;
        let change =
            |unknown| -grid.net_outflow(&self.unknown_transports(unknown).loads()) / grid.domain.radius();
        (0..grid.unknown_count()).map(change).collect()
    }

    /// The transport of an affine function of the unknowns through each stored face, as it follows from the
    /// stored transports of the unknowns.
    pub(super) fn affine_transports(&self, affine: &Expr) -> Vec<Expr> {
        let transport = |(face_index, volume): (usize, &Expr)| {
            affine_transport(affine, |unknown| self.unknown_transports(unknown).load(face_index), volume)
        };
        self.volume_transports().iter().enumerate().map(transport).collect()
    }

    /// Plans the stage after the time scheme. It adds the scheme's `update` to the advection, limits the
    /// sum, and moves the unknowns to the end of the step.
    pub(super) fn advance_phases(&mut self, update: &Update) -> Result<()> {
        self.begin_stage("phases");
        // A trial step skips the time scheme, whose arrays may then hold anything.
        let zero_in_trial = |vector: &Vector| vector.map(|_, entry| Expr::from(IS_TRIAL).select(0.0, entry));
        let scheme_change = zero_in_trial(&update.change);
        let history = zero_in_trial(&update.history);
        if self.arrays.tracks_transports {
            self.store_total_transports(&scheme_change, &history)?;
        }

        let changes = add_scaled(&self.changes_by_transports(), 1.0, &scheme_change.values);
        let new_values = add_scaled(&self.current.unknowns.loads(), 1.0, &changes);

        // The forces are evaluated at the middle of the step, which we now know better than by extrapolation.
        // A weight of ½ would give the exact middle. The larger one damps capillary waves.
        let corrected_midpoint = |(unknown, change): (usize, &Expr)| {
            let extrapolation_error = change - extrapolated_change(self.change.unknowns.load(unknown));
            self.midpoint.unknowns.load(unknown) + IMPLICIT_WEIGHT * extrapolation_error
        };
        let midpoint_values = changes.iter().enumerate().map(corrected_midpoint).collect();

        let mut advance = noisy_kernel("advance")
            .store(self.midpoint.unknowns, midpoint_values)
            .store(self.change.unknowns, changes)
            .store(self.current.unknowns, new_values);
        for (slot, value) in self.arrays.history.slots().zip(history.values) {
            if !value.is_zero() {
                advance = advance.store_at(slot, value);
            }
        }
        if let Some(fluids) = self.grid.flow.fluids.as_ref().filter(|_| self.mass_transports.components > 0) {
            // This is the mass of the pure phases. Each solute adds its own later.
            let density = self.grid.flow.volume_average(fluids.densities.iter().copied());
            advance = advance.store(self.mass_transports, self.affine_transports(&density));
        }
        self.launch(advance)
    }

    /// Replaces the stored transports A by the limited sum A + D. It also stores the transports of the
    /// `history`, which is what the time scheme remembers for its next step.
    ///
    /// The history keeps what the limiter cuts. The next step will ask for that transport again, and would
    /// otherwise take it for an error. Only for an unknown under a logarithm does the cut come off the
    /// history, since the scheme's extrapolation must stay in the logarithm's domain.
    fn store_total_transports(&mut self, scheme_change: &Vector, history: &Vector) -> Result<()> {
        let mut unlimited = Vec::new();
        for (unknown, scheme_transports) in scheme_change.transports.iter().enumerate() {
            // The scheme has transports for the upper faces only, or none at all.
            let mut transports = self.unknown_transports(unknown).loads();
            for (transport, scheme_transport) in transports.iter_mut().zip(scheme_transports) {
                *transport = &*transport + scheme_transport;
            }
            unlimited.push(transports);
        }
        let limited = self.limit_transports(unlimited.clone())?;

        let mut store = noisy_kernel("transport").store(self.transports, limited.concat());
        if self.arrays.history_transports.components > 0 {
            let dimensions = self.grid.domain.dimensions;
            for (unknown, transports) in history.transports.iter().enumerate() {
                let is_under_logarithm =
                    self.grid.log_arguments().any(|argument| argument.unknown == unknown);
                for (axis, transport) in transports.iter().enumerate() {
                    let remembered = if is_under_logarithm {
                        transport + (&limited[unknown][axis] - &unlimited[unknown][axis])
                    } else {
                        transport.clone()
                    };
                    let slot = self.arrays.history_transports.slot(unknown * dimensions + axis);
                    store = store.store_at(slot, remembered);
                }
            }
        }
        self.launch(store)
    }
}
