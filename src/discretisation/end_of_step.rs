//! Ends a step in the cells: it conserves the mass, measures the step's error, and advances the state.
//!
//! Rounding and rough solves give the change of a conserved unknown a mean that is not quite zero. That mean is
//! known only once a kernel has summed over all cells, so a second kernel must take it out. There are two ways:
//!
//! - **In the same step.** One kernel finds the mean, and the next subtracts it while it advances the state.
//! - **In the next step.** The kernel that advances the state sums the change, and leaves its mean in a register.
//!   The next step subtracts that *mass error* wherever it reads the state or the history, and so do outputs.
//!   This saves a pass over memory. It suits only an exact solve, whose mass error is no more than rounding.
//!
//! The host judges the error of the last step of each *batch*, which is the steps between two of its waits for the
//! device. The *norms* are the sums for that. Two more words come from `cellwise.rs`. A kernel is *held* while it waits
//! to be fused with the next, and a rate is *unstored* while it is only a formula that later kernels evaluate.

use super::cellwise::{HeldKernel, MassCorrection};
use super::interpolant::stepped_back;
use super::norms::{LagTerms, NormReader, NormTerms, SumsOver};
use super::vector::added;
use super::{
    CellArrays, Cellwise, DeviceState, Discretisation, ErrorEstimate, Interpolant, RunsIn, Update, Vector,
    noisy_kernel,
};
use crate::device::registers::{MASS_ERRORS, MEANS};
use crate::device::scalars::NEXT_RATIO;
use crate::device::{Kernel, KernelId};
use crate::error::Result;
use crate::expr::{Expr, add_scaled};
use crate::models::Dynamics;

impl Cellwise<'_, '_> {
    /// Ends the scheme's part of the step, and corrects `update` so that it conserves mass. `initial` gives
    /// the unknowns at t = 0. The `NormReader` is there if the update has an estimate of its error.
    ///
    /// The caller must still add the update to the state. A flow does so in a stage of its own.
    pub fn finish(
        &mut self,
        update: &mut Update,
        initial: &[Expr],
    ) -> Result<(DeviceState, Option<NormReader>)> {
        self.keep_update(update)?;
        let change_without_means = self.conserve_mass(update)?;
        self.launch_held_kernel()?;
        let norm_reader = match &update.error {
            Some(estimate) => Some(self.plan_norms(&update.change, &change_without_means, estimate)?),
            None => None,
        };
        Ok((self.device_state(update, initial)?, norm_reader))
    }

    /// As `finish`, for a run with no flow. It also adds the update to the state.
    pub fn finish_and_advance(
        mut self,
        mut update: Update,
        initial: &[Expr],
    ) -> Result<(DeviceState, Option<NormReader>)> {
        if self.mass_correction == MassCorrection::InSameStep {
            let (state, norm_reader) = self.finish(&mut update, initial)?;
            self.planning.launch(&self.advance_kernel(&update, state.interpolant))?;
            return Ok((state, norm_reader));
        }

        self.keep_update(&mut update)?;
        let state = self.device_state(&update, initial)?;
        let advance = self.advance_kernel(&update, state.interpolant);
        let mut fused = None;
        if let Some(HeldKernel { kernel, output }) = &self.held {
            fused = self.planning.fuse(kernel, &advance)?.map(|fused| fused.without_stores_to(*output));
        }
        let Some(estimate) = &update.error else {
            match fused {
                Some(fused) => self.planning.launch(&fused)?,
                None => self.launch_after_held_kernel(advance)?,
            }
            return Ok((state, None));
        };

        // The norms are taken between the two kernels. So those stay apart in the last step of a batch.
        if let Some(fused) = fused {
            self.planning.program.setting.runs_in = RunsIn::WithinBatch;
            self.planning.launch(&fused)?;
            self.planning.program.setting.runs_in = RunsIn::EndOfBatch;
        }
        self.launch_held_kernel()?;
        let change_without_means = self.plan_means_for_norms(&update.change.values)?;
        let norm_reader = self.plan_norms(&update.change, &change_without_means, estimate)?;
        self.planning.launch(&advance)?;
        Ok((state, Some(norm_reader)))
    }

    /// The unknowns whose mass is corrected in the next step. The n-th of them has the n-th of the `MASS_ERRORS`.
    fn unknowns_corrected_later(&self) -> Vec<usize> {
        let is_later = self.mass_correction == MassCorrection::InNextStep;
        (0..self.unknown_count()).filter(|&i| is_later && self.numerics.system.model.keeps_mass(i)).collect()
    }

    /// What must still be subtracted from each unknown, and from its history.
    pub(super) fn mass_errors(&self) -> Vec<Expr> {
        let mut errors = vec![0.0.into(); self.unknown_count()];
        for (unknown, register) in self.unknowns_corrected_later().into_iter().zip(MASS_ERRORS) {
            errors[unknown] = register.into();
        }
        errors
    }

    /// Stores any part of an update that is an unstored rate, since the kernels that follow overwrite its inputs.
    fn keep_update(&mut self, update: &mut Update) -> Result<()> {
        let remembers_whole_change = update.remembers_whole_change();
        update.change = self.keep(&update.change)?;
        update.history =
            if remembers_whole_change { update.change.clone() } else { self.keep(&update.history)? };
        if let Some(estimate) = &mut update.error {
            estimate.correction = self.keep(&estimate.correction)?;
        }
        Ok(())
    }

    /// The kernel that adds an update to the state, in a run with no flow.
    fn advance_kernel(&self, update: &Update, interpolant: Interpolant) -> Kernel {
        let CellArrays { unknowns, history, .. } = self.arrays;
        let change = &update.change.values;

        let corrected = self.unknowns_corrected_later();
        let mut kernel = Kernel::over_cells("advance");
        if !corrected.is_empty() {
            let changes: Vec<Expr> = corrected.iter().map(|&i| change[i].clone()).collect();
            kernel = self.planning.cells.averaging_kernel(self.numerics.domain, &changes, &MASS_ERRORS);
            kernel.name = "advance";
        }

        kernel =
            kernel.store(unknowns, added(&unknowns.loads(), &add_scaled(change, -1.0, &self.mass_errors())));
        if self.arrays.has_history() {
            kernel = kernel.store(history, update.history.values.clone());
        }
        match interpolant.change {
            Some(array) if array != history => kernel.store(array, change.clone()),
            _ => kernel,
        }
    }

    fn device_state(&mut self, update: &Update, initial: &[Expr]) -> Result<DeviceState> {
        let CellArrays { unknowns, history, history_transports, .. } = self.arrays;
        let mut stored = vec![unknowns, history, history_transports];
        stored.retain(|array| array.components > 0);
        stored.extend(&self.persistent_arrays);

        let cells = self.planning.cells;
        let load = Kernel::over_cells("initial").rare().store(unknowns, cells.all_masked(initial, 0.0));
        let interpolant = self.arrays.interpolant(self.planning.device, update)?;
        let show = Kernel::over_cells("cells")
            .store(cells.values, cells.all_masked(&self.shown_unknowns(interpolant), f64::NAN));
        Ok(DeviceState {
            stored,
            pressure_history: self.rate_kernel.iter().filter_map(|rate| rate.pressure_history).collect(),
            modes: Vec::new(),
            last_change: self.arrays.has_history().then_some(history),
            mass_error_count: self.unknowns_corrected_later().len(),
            interpolant,
            load: vec![self.planning.device.compile(&load)?],
            show: self.planning.device.compile(&show)?,
            transit: None,
            check_logarithms: self.compile_logarithm_check()?,
        })
    }

    /// The values that `DeviceState::show` stores.
    fn shown_unknowns(&self, interpolant: Interpolant) -> Vec<Expr> {
        let values = interpolant.values();
        if self.mass_correction == MassCorrection::InSameStep {
            return values;
        }
        // A mass error is part of the last change, so it shrinks as an output looks back.
        let errors: Vec<Expr> =
            self.mass_errors().into_iter().map(|error| stepped_back(error.clone(), error)).collect();
        // The stiffness is measured at the state from which the next step starts, which is extrapolated by
        // `NEXT_RATIO` times the last change. A run in the modes does the same, so the choice of solver changes no
        // step. For an output, `NEXT_RATIO` is zero.
        let ahead =
            self.last_change().map(|_, change| Expr::from(NEXT_RATIO).select(change * NEXT_RATIO, 0.0));
        added(&add_scaled(&values, -1.0, &errors), &ahead.values)
    }

    /// Takes out of `update` whatever rounding and rough solves have added to a mass that must stay constant.
    ///
    /// Returns the net change of each unknown, with zero mean for every conserved one, even if a source does
    /// change its mass. The lag needs that form, since −∇² can be inverted only on fields of zero mean.
    fn conserve_mass(&mut self, update: &mut Update) -> Result<Vec<Expr>> {
        let system = self.numerics.system;
        let cells = self.planning.cells;

        let mut averaged_unknowns = Vec::new();
        for (i, local_rate) in system.local_rates().iter().enumerate() {
            if self.arrays.tracks_transports_of(system, i) && local_rate.is_zero() {
                // Only transports move this unknown, and they conserve its mass. Any other part is rounding.
                update.change.values[i] = 0.0.into();
                update.history.values[i] = 0.0.into();
            } else if system.model.keeps_mass(i) || system.model.dynamics[i] == Dynamics::Conserved {
                averaged_unknowns.push(i);
            }
        }

        let changes = self.without_means(self.net_changes(&update.change), &averaged_unknowns)?;
        for (&i, mean) in averaged_unknowns.iter().zip(MEANS) {
            let without_mean = |value: &Expr| cells.masked(value - mean, 0.0);
            if system.model.keeps_mass(i) {
                update.change.values[i] = without_mean(&update.change.values[i]);
                update.history.values[i] = without_mean(&update.history.values[i]);
            }
        }
        Ok(changes)
    }

    /// Shifts each conserved unknown of a rough `solution` so that it has the mass of `exact`, if a source changes its
    /// mass. The error in any other mass is taken out at the end of the step.
    pub(super) fn with_mass_of(&mut self, exact: &Vector, mut solution: Vector) -> Result<Vector> {
        let unknowns = self.conserved_with_sources();
        if unknowns.is_empty() {
            return Ok(solution);
        }
        self.without_means(add_scaled(&solution.values, -1.0, &self.net_changes(exact)), &unknowns)?;
        for (&i, mean) in unknowns.iter().zip(MEANS) {
            solution.values[i] = &solution.values[i] - mean;
        }
        // The end of the step uses the same registers again.
        self.store(Kernel::over_cells("mass"), &solution)
    }

    fn conserved_with_sources(&self) -> Vec<usize> {
        let model = &self.numerics.system.model;
        let has_source = |&i: &usize| model.dynamics[i] == Dynamics::Conserved && !model.keeps_mass(i);
        (0..model.unknown_count()).filter(has_source).collect()
    }

    /// The `change` without the mean of each conserved unknown whose mass a source changes. The means of the
    /// others are only rounding, if the solve is exact.
    fn plan_means_for_norms(&mut self, change: &[Expr]) -> Result<Vec<Expr>> {
        self.without_means(change.to_vec(), &self.conserved_with_sources())
    }

    /// Adds the kernel that leaves the mean change of the n-th of some `unknowns` in the n-th of the `MEANS`.
    /// Returns the `changes` of all unknowns, less those means.
    fn without_means(&mut self, mut changes: Vec<Expr>, unknowns: &[usize]) -> Result<Vec<Expr>> {
        let cells = self.planning.cells;
        if !unknowns.is_empty() {
            let values: Vec<Expr> = unknowns.iter().map(|&i| changes[i].clone()).collect();
            self.launch_after_held_kernel(cells.averaging_kernel(self.numerics.domain, &values, &MEANS))?;
        }
        for (&i, mean) in unknowns.iter().zip(MEANS) {
            changes[i] = cells.masked(&changes[i] - mean, 0.0);
        }
        Ok(changes)
    }

    /// Adds the stage that sums the norms of a step. It runs only at the end of a batch.
    fn plan_norms(
        &mut self,
        change: &Vector,
        change_without_means: &[Expr],
        estimate: &ErrorEstimate,
    ) -> Result<NormReader> {
        let system = self.numerics.system;
        let previous_setting = self.planning.program.setting;
        self.planning.program.setting.runs_in = RunsIn::EndOfBatch;

        let mut correction = self.net_changes(&estimate.correction);
        let mut lag = None;
        if estimate.measures_lag {
            if self.arrays.tracks_transports {
                // This correction is already a stencil of transports, and the lag takes another stencil of
                // it.
                correction = self.store(noisy_kernel("correction"), &Vector::new(correction))?.values;
            }
            lag = Some(self.plan_lag_terms(&correction, change_without_means)?);
        }

        let change = added(&self.net_changes(change), &self.advection);
        let new_state = added(&self.arrays.unknowns.loads(), &change);
        let initial_mean = |i: usize| system.scales.means.get(i).copied().unwrap_or(0.0);
        let centred_state = new_state.iter().enumerate().map(|(i, value)| value - initial_mean(i)).collect();
        let terms = NormTerms { correction, change, state: new_state, centred_state, lag };

        let (reader, totals) = NormReader::plan(system, terms, SumsOver::Cells(self.planning.cells));
        let measure = self.planning.device.compile(&totals.added_to(noisy_kernel("measure")))?;
        self.planning.program.push_norms(measure);
        self.planning.program.setting = previous_setting;
        Ok(reader)
    }

    /// Plans the two fields whose products with the step give its *lag*, which is the error that the stabiliser
    /// causes in the speed of an interface. `lag.rs` derives it. Let d be the step's change, δ its correction to the
    /// extrapolation, z the step times the stabiliser, and g = −∇² for a conserved unknown and 1 for any other. Then the
    /// *drag* is g⁻¹·d, and the *resistance* is g⁻¹·z·δ.
    fn plan_lag_terms(&mut self, correction: &[Expr], change_without_means: &[Expr]) -> Result<LagTerms> {
        // The state at which the rate was taken is no longer needed, so its array can hold the drag.
        let [output] = self.planning.cells.values.parts([self.unknown_count()]);
        let motion = added(change_without_means, &self.advection);
        let drag = self.stiff.drag(self.planning, &motion, output)?;
        Ok(LagTerms { resistance: self.stiff.resistance(&self.last_shift, correction), drag })
    }

    /// Compiles `DeviceState::check_logarithms`, if the energy has logarithms.
    fn compile_logarithm_check(&mut self) -> Result<Option<KernelId>> {
        let Some(finite_inside) = self.numerics.logarithm_check() else { return Ok(None) };
        let term = self.planning.cells.masked(self.arrays.unknowns.read(&finite_inside), 0.0);
        self.planning.device.compile(&Kernel::over_cells("inspect").sum(vec![term])).map(Some)
    }
}
