//! The `Integrator` owns the state of a run. It takes steps, takes them back, and shows the state to the
//! outputs.
//!
//! It does not choose the steps, which is the job of the `StepController`. Nor does it know which scheme it
//! runs: it only runs the `StepProgram` that `plan.rs` has made.

use serde::{Deserialize, Serialize};

use super::backup::{Backup, SavedState};
use super::plan::StepPlan;
use super::step_scalars::StepScalars;
use super::transit::TransitContent;
use super::{Economy, Method};
use crate::device::{Array, Device, PassTime, registers, scalars};
use crate::discretisation::{ConstraintProjection, DeviceState, Norms, Planning, StepKind, StepProgram};
use crate::error::Result;
use crate::expr::{Expr, Slot};
use crate::flow::{Flow, FlowLimits};
use crate::input::piece_ranges;
use crate::solvers::Iterations;
use crate::system::Stabiliser;

/// The size of the trial step that finds a flow's first pressure, as a fraction of the longest step.
const TRIAL_STEP_FRACTION: f64 = 0.1;
/// The scalars of a kernel that loads the initial state. Its only scalar is the time.
const AT_TIME_ZERO: &[f64] = &[0.0];

/// One step, or one piece of a fixed step that is being retried in halves.
#[derive(Debug, Clone, Copy, Default)]
pub struct Step {
    /// The time at the start of the step.
    pub time: f64,
    pub dt: f64,
    /// Selects the random numbers of the noise. It is the number of the step. A piece adds the fraction of
    /// the step that comes before it.
    pub noise_key: f64,
    pub kind: StepKind,
    /// The size of the next step, if that is known already.
    pub next_dt: Option<f64>,
    /// If an output is due within the step or at its end: how long before the end the first one lies, as a
    /// fraction of the step.
    pub look_back: Option<f64>,
}

impl Step {
    /// The best guess of what the transit array must hold after this step.
    fn wanted_next(&self) -> TransitContent {
        match (self.next_dt, self.look_back) {
            (Some(next_dt), _) => TransitContent::extrapolated(scalars::ratio(next_dt, self.dt)),
            (None, Some(look_back)) => TransitContent::interpolated(look_back),
            // Fixed steps are equal, and the controller tends to start a batch with an equal step too.
            (None, None) => TransitContent::extrapolated(1.0),
        }
    }
}

/// The part of the integrator's state that is on the host. A checkpoint stores it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct IntegratorState {
    /// The stabiliser of each group of unknowns.
    pub stabilisers: Vec<Stabiliser>,
    /// The lowest value that the argument of a logarithm may take.
    #[serde(rename = "edge")]
    pub log_floor: f64,
    /// The size of the last step. It is zero if the next step must start afresh, with no history.
    pub last_dt: f64,
    /// The largest size that each unknown has had so far. The error tests judge rounding against it.
    #[serde(default, rename = "sizes")]
    pub largest_sizes: Vec<f64>,
    /// What the last step has sent into the transit array, unless the state has been replaced since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sent: Option<TransitContent>,
}

/// What a measured step has found.
pub struct StepMeasurement {
    /// The norms of each unknown.
    pub norms: Vec<Norms>,
    /// A flow's limits on the next step, if they can serve a whole batch.
    pub flow_limits: Option<FlowLimits>,
}

pub struct Integrator {
    plan: StepPlan,
    pub host_state: IntegratorState,
    scalars: StepScalars,
    /// `None` if the run never takes a step back.
    backup: Option<Backup>,
    /// Draws the fields of the outputs back inside their constraints, if there are any.
    projection: Option<ConstraintProjection>,
    mask: Option<Array>,
    /// The Lagrange multipliers of the constraints, in each cell.
    multipliers: Option<Array>,
    /// What the transit array holds. It is `None` if the array is out of date.
    in_transit: Option<TransitContent>,
}

// Planning.
impl Integrator {
    /// `initial` gives the unknowns at t = 0. Its formulas may load from `Cells::values`.
    pub fn plan(
        planning: Planning,
        method: Method,
        economy: Economy,
        flow: Option<&Flow>,
        initial: Vec<Expr>,
    ) -> Result<Self> {
        // The step's plan consumes a `Planning`, so it gets one of its own, which only borrows the device.
        let Planning { device, solvers, numerics, cells, .. } = planning;
        let system = numerics.system;
        let plan =
            StepPlan::new(Planning::new(device, solvers, numerics, cells), method, economy, flow, initial)?;

        let mut backup = None;
        if needs_backup(&plan, method, economy) {
            // Registers are single numbers on the device. S-SAV and a flow carry some from step to step.
            let keeps_state_in_registers = method.scheme.has_modified_energy() || flow.is_some();
            let mut saved = Vec::new();
            if keeps_state_in_registers {
                saved.extend(registers::SCHEME.into_iter().zip(registers::BACKUP));
            }
            let mass_errors = registers::MASS_ERRORS.into_iter().zip(registers::MASS_ERRORS_BACKUP);
            saved.extend(mass_errors.take(plan.state.mass_error_count));
            backup = Some(Backup::plan(device, &plan.state, &saved)?);
        }
        Ok(Self {
            plan,
            host_state: IntegratorState::default(),
            scalars: StepScalars::new(system, method.scheme),
            backup,
            projection: ConstraintProjection::plan(device, system, cells)?,
            mask: cells.mask,
            multipliers: cells.multipliers,
            in_transit: None,
        })
    }

    /// The part of the state that is on the device.
    pub fn device_state(&self) -> &DeviceState {
        &self.plan.state
    }

    /// Whether a step can fail because a solve does not converge.
    pub fn has_fallible_solves(&self) -> bool {
        self.plan.program.has_fallible_solves()
    }

    /// All of the device's arrays that a run needs to go on, in the order of a checkpoint.
    pub fn stored_slots(&self) -> Vec<Slot> {
        self.plan.state.stored.iter().chain(&self.mask).flat_map(|array| array.slots()).collect()
    }
}

/// Whether a run may have to take steps back, because they fail or because their error is too large.
fn needs_backup(plan: &StepPlan, method: Method, economy: Economy) -> bool {
    let steps_can_fail = plan.state.check_logarithms.is_some() || plan.program.has_fallible_solves();
    steps_can_fail || (method.controls_error && !economy.is_large_and_simple)
}

// Stepping.
impl Integrator {
    /// Takes a step, and adds its iterations to `work`. Returns what it has found if the step is
    /// measured.
    ///
    /// After an error the state is unfit to go on from, until a saved one is restored.
    pub fn step(
        &mut self,
        device: &mut dyn Device,
        step: Step,
        work: &mut Iterations,
    ) -> Result<Option<StepMeasurement>> {
        self.fill_transit(device, self.extrapolation_for(step))?;

        let wanted = step.wanted_next();
        let scalars_at = |node| self.scalars.at(&self.host_state, step, node, wanted);
        let norm_sums = self.plan.program.run(device, step.kind, scalars_at, work)?;
        self.in_transit = self.plan.state.transit.map(|transit| wanted.in_array(transit));
        self.host_state.sent = self.in_transit;
        self.host_state.last_dt = step.dt;

        let (Some(sums), Some(reader)) = (norm_sums, &self.plan.norm_reader) else { return Ok(None) };
        let flow_limits = match &self.plan.flow {
            Some(flow) => flow.limits_after_batch(device, step.time + step.dt)?,
            None => None,
        };
        Ok(Some(StepMeasurement { norms: reader.read(sums.wait()?), flow_limits }))
    }

    /// The state at which `step` takes its first rate.
    fn extrapolation_for(&self, step: Step) -> TransitContent {
        TransitContent::extrapolated(scalars::ratio(step.dt, self.host_state.last_dt))
    }

    /// Makes the transit array hold the `wanted` state. It does nothing if the array holds that already, or
    /// if the state is in the cells.
    fn fill_transit(&mut self, device: &mut dyn Device, wanted: TransitContent) -> Result<()> {
        let Some(transit) = self.plan.state.transit else { return Ok(()) };
        let wanted = wanted.in_array(transit);
        if self.in_transit == Some(wanted) {
            return Ok(());
        }
        self.in_transit = Some(wanted);
        device.launch(wanted.kernel(transit, self.host_state.sent), &self.scalars_between_steps(wanted))
    }

    /// Notes that the state has been replaced, so that the transit array has nothing to do with it.
    fn forget_transit(&mut self) {
        self.in_transit = None;
        self.host_state.sent = None;
    }

    /// The scalars of a step of zero length, after which the state `wanted` is read.
    fn scalars_between_steps(&self, wanted: TransitContent) -> Vec<f64> {
        self.scalars.at(&self.host_state, Step::default(), 0.0, wanted)
    }

    /// The scalars of a launch at the fraction `node` of a step, for kernels that do not fill the transit
    /// array.
    pub fn scalars(&self, step: Step, node: f64) -> Vec<f64> {
        self.scalars.at(&self.host_state, step, node, TransitContent::STATE)
    }

    /// Copies the state aside, for `restore`. Returns `None` if the run keeps no copy.
    pub fn save(&self, device: &mut dyn Device) -> Result<Option<SavedState>> {
        let Some(backup) = &self.backup else { return Ok(None) };
        backup.save(device, self.host_state.last_dt).map(Some)
    }

    /// Goes back to the state that was last saved.
    pub fn restore(&mut self, device: &mut dyn Device, saved: &SavedState) -> Result<()> {
        self.host_state.last_dt = saved.last_dt;
        self.forget_transit();
        match &self.backup {
            Some(backup) => backup.restore(device),
            None => Ok(()),
        }
    }

    /// Times the parts of a step. It leaves the state unfit to go on from.
    pub fn profile(&mut self, device: &mut dyn Device, step: Step) -> Result<Vec<PassTime>> {
        let for_equal_steps = TransitContent::extrapolated(1.0);
        self.fill_transit(device, for_equal_steps)?;
        self.plan
            .program
            .profile(device, |node| self.scalars.at(&self.host_state, step, node, for_equal_steps))
    }
}

// Setting the state: at the start, from a checkpoint, after a nucleus, and after a regrid.
impl Integrator {
    /// Loads the initial state. No step of the run will be longer than `longest_step`.
    pub fn start(&mut self, device: &mut dyn Device, longest_step: f64) -> Result<()> {
        self.resume(device)?;
        self.load_initial_state(device)?;
        self.fill_transit(device, TransitContent::STATE)?;

        if let Some(flow) = &self.plan.flow
            && flow.has_pressure
        {
            flow.check_balance(device)?;
            // A trial step finds the first pressure. Loading the initial state again discards all else of it.
            let dt = TRIAL_STEP_FRACTION * flow.limits(device, 0.0)?.stable_dt.min(longest_step);
            self.take_trial_step(device, dt)?;
            self.load_initial_state(device)?;
        }
        Ok(())
    }

    /// Gets ready to step, once the caller has written the `stored_slots`.
    pub fn resume(&mut self, device: &mut dyn Device) -> Result<()> {
        self.in_transit = None;
        match self.plan.flow.as_ref().and_then(|flow| flow.copy_mask) {
            Some(copy_mask) => device.launch(copy_mask, &[]),
            None => Ok(()),
        }
    }

    /// Evaluates the initial formulas and nothing more, so a flow's velocity may still have a divergence. An
    /// adaptive grid uses this to see where it must be fine.
    pub fn load_initial_formulas(&mut self, device: &mut dyn Device) -> Result<()> {
        self.load_unknowns(device)?;
        match &self.plan.flow {
            Some(flow) => device.launch(flow.load, AT_TIME_ZERO),
            None => Ok(()),
        }
    }

    /// Loads the unknowns again, and forgets the earlier steps. A flow goes on with its velocity and its
    /// solutes.
    ///
    /// This follows a nucleus. In a run with nuclei, the initial formulas are loads from `Cells::values`,
    /// where the nucleus has just been laid.
    pub fn restart(&mut self, device: &mut dyn Device, cell_count: usize) -> Result<()> {
        for slot in self.multipliers.into_iter().flat_map(Array::slots) {
            for cells in piece_ranges(cell_count) {
                device.write(slot, cells.start, &vec![0.0; cells.len()])?;
            }
        }
        if self.plan.flow.is_none() {
            device.write_registers(&[0.0; registers::COUNT])?;
        }
        self.host_state.last_dt = 0.0;
        self.load_unknowns(device)
    }

    /// Takes out the divergence that moving a flow's velocity to other blocks has made.
    pub fn after_regrid(&self, device: &mut dyn Device) -> Result<()> {
        match &self.plan.flow {
            Some(flow) => self.run_as_trial(&flow.after_regrid, device, Step::default()),
            None => Ok(()),
        }
    }

    fn load_initial_state(&mut self, device: &mut dyn Device) -> Result<()> {
        self.load_initial_formulas(device)?;
        if self.plan.flow.is_some() {
            // A step of zero length takes the divergence out of the initial velocity.
            self.take_trial_step(device, 0.0)?;
        }
        Ok(())
    }

    fn load_unknowns(&mut self, device: &mut dyn Device) -> Result<()> {
        self.forget_transit();
        for &kernel in &self.plan.state.load {
            device.launch(kernel, AT_TIME_ZERO)?;
        }
        Ok(())
    }

    /// Takes a step from t = 0 in which only the flow moves.
    fn take_trial_step(&self, device: &mut dyn Device, dt: f64) -> Result<()> {
        self.run_as_trial(&self.plan.program, device, Step { dt, kind: StepKind::Trial, ..Step::default() })
    }

    /// Runs the flow's stages of a program, with the scalars of `step`. Their iterations are not counted.
    fn run_as_trial(&self, program: &StepProgram, device: &mut dyn Device, step: Step) -> Result<()> {
        program.run(device, StepKind::Trial, |node| self.scalars(step, node), &mut Iterations::default())?;
        Ok(())
    }
}

// Looking at the state.
impl Integrator {
    /// Puts the fields into `Cells::values` as the outputs show them: with a flow's fields, and inside any
    /// constraints. They are those of the time that lies the fraction `look_back` of the last step before
    /// its end.
    pub fn show(&mut self, device: &mut dyn Device, look_back: f64) -> Result<()> {
        let wanted = TransitContent::interpolated(look_back);
        self.show_unknowns(device, wanted)?;
        if let Some(flow) = &self.plan.flow {
            device.launch(flow.show, &self.scalars_between_steps(wanted))?;
        }
        if let Some(projection) = &self.projection {
            projection.apply(device)?;
        }
        Ok(())
    }

    /// Puts the bare unknowns into `Cells::values`, and leaves the transit array ready for the coming `step`.
    ///
    /// So a state in the modes is shown as that step will see it, extrapolated to its end. A state in the cells
    /// with a direct solve is shown likewise, so that the choice of that solve changes no result.
    pub fn show_unknowns_before(&mut self, device: &mut dyn Device, step: Step) -> Result<()> {
        self.show_unknowns(device, self.extrapolation_for(step))
    }

    fn show_unknowns(&mut self, device: &mut dyn Device, wanted: TransitContent) -> Result<()> {
        self.fill_transit(device, wanted)?;
        if self.plan.state.transit.is_some_and(|transit| transit.holds_cells) {
            self.in_transit = None;
        }
        device.launch(self.plan.state.show, &self.scalars_between_steps(wanted))
    }

    /// Whether the state is inside the domain of the energy's logarithms. A stage that has left the domain
    /// has turned the state into NaN, so this covers all steps so far. The host waits, unless there are no
    /// logarithms.
    pub fn is_in_domain_of_logarithms(&mut self, device: &mut dyn Device, time: f64) -> Result<bool> {
        let Some(check) = self.plan.state.check_logarithms else { return Ok(true) };
        self.fill_transit(device, TransitContent::STATE)?;
        let sums = device.reduce(check, &self.scalars(Step { time, ..Step::default() }, 0.0))?.wait()?;
        Ok(sums[0].is_finite())
    }

    /// The limits that the present state of a flow sets for the next step. Formulas are evaluated at `time`.
    pub fn flow_limits(&self, device: &mut dyn Device, time: f64) -> Result<Option<FlowLimits>> {
        let Some(flow) = &self.plan.flow else { return Ok(None) };
        flow.limits(device, time).map(Some)
    }
}
