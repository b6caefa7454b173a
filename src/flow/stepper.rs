//! A model in a flow, as the stages of a step.

use super::Flow;
use super::mesh::Mesh;
use super::momentum::at_end;
use super::pace::Lookout;
use super::planner::{MEAN_PRESSURE, Planner, kernel};
use crate::device::scalars::Scalars;
use crate::device::{Device, Kernel, KernelId, PassTime};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::schemes::{Attempt, Integrator, Limits, Planning, Step, StepProgram, Storage};
use crate::solvers::Iterations;
use crate::system::Explicitness;

/// The trial step that finds the first pressure, as a share of the longest step.
const TRIAL_SHARE: f64 = 0.1;
/// Without an outflow, what enters the box and what leaves it may differ by this share.
const LARGEST_IMBALANCE: f64 = 1e-3;
/// The stabiliser must be ready for extrapolation.
const CAUTION: f64 = 1.3;

pub struct FlowStepper {
    storage: Storage,
    /// Copies the mask to where the stages load it.
    copy_mask: Option<KernelId>,
    initial: KernelId,
    show: KernelId,
    program: StepProgram,
    /// Takes out the divergence that a regrid has made.
    projection: StepProgram,
    lookout: Lookout,
    /// The longest that the trial step may be, if there is a pressure to find.
    trial: Option<f64>,
    is_closed: bool,
}

impl Planner<'_> {
    /// The model's unknowns, and then what `Flow::field_names` lists.
    fn shown(&self) -> Vec<Expr> {
        let (mesh, flow) = (self.mesh, self.mesh.flow);
        let amounts = (mesh.unknowns()..)
            .zip(&flow.solutes)
            .map(|(index, solute)| flow.solvent(solute) * Expr::field(index));
        let values = (0..mesh.unknowns())
            .map(Expr::field)
            .chain(amounts)
            .chain(mesh.axes().map(|axis| mesh.centred_velocity(axis)));
        let pressure = self.pressure.loads().into_iter().map(|pressure| pressure - MEAN_PRESSURE);
        self.cells
            .all_masked(&Vec::from_iter(values.map(|value| self.now.read(&value)).chain(pressure)), f64::NAN)
    }

    fn plan_step(&mut self) -> Result<()> {
        let flow = self.mesh.flow;
        self.stage("phases");
        self.program.evaluations = 1;
        self.extrapolate()?;
        let potential = self.move_phases()?;
        if !flow.solutes.is_empty() {
            self.stage("solutes");
            flow.solutes
                .iter()
                .enumerate()
                .try_for_each(|(number, solute)| self.move_solute(number, solute))?;
        }
        let Some(fluids) = &flow.fluids else {
            let velocity = match self.mesh.deflects() {
                true => self.middle.velocity.loads(),
                false => self.mesh.sampled(&flow.velocity).iter().map(at_end).collect(),
            };
            return self.launch(kernel("prescribe").store(self.now.velocity, velocity));
        };
        self.stage("momentum");
        let prediction = self.predict(fluids, potential)?;
        self.stage("pressure");
        self.project(&prediction)
    }
}

impl FlowStepper {
    /// `initial` gives the unknowns at t = 0, and may load from `cells`. No step is longer than `longest`.
    pub fn new<'a>(planning: Planning<'a>, flow: &'a Flow, initial: Vec<Expr>, longest: f64) -> Result<Self> {
        let (space, outer, mesh) = (planning.space, planning.cells, Mesh::new(flow, planning.space.system));
        let mut planner = Planner::new(planning, mesh)?;
        planner.plan_step()?;
        let program = std::mem::take(&mut planner.program);
        if mesh.domain.is_adaptive() {
            planner.stage("regrid");
            // The next step moves the phases by a sum of the two.
            let moved = [planner.now.velocity, planner.change.velocity];
            moved[..1 + usize::from(flow.fluids.is_some())]
                .iter()
                .try_for_each(|&velocity| planner.deflect(velocity))?;
        }

        let (show, cells) = (Kernel::over_cells("cells").store(outer.values, planner.shown()), planner.cells);
        let dissolved = flow.solutes.iter().map(|solute| solute.initial.clone());
        let initial = initial.into_iter().chain(dissolved).chain(mesh.sampled(&flow.velocity));
        let initial = Kernel::over_cells("initial")
            .store(planner.now.all, initial.map(|value| cells.with_mask(&value)).collect());
        let copy_mask = cells
            .mask
            .zip(outer.mask)
            .map(|(copy, mask)| Kernel::over_cells("mask").store(copy, mask.loads()));
        let Planner { planning: Planning { device, .. }, state, change, program: projection, .. } = planner;
        Ok(Self {
            storage: Storage::new(space, outer, [state, change.all], Explicitness::Scaled(CAUTION)),
            copy_mask: copy_mask.map(|kernel| device.compile(&kernel)).transpose()?,
            initial: device.compile(&initial)?,
            show: device.compile(&show)?,
            lookout: Lookout::plan(device, mesh, state, cells)?,
            trial: flow.fluids.as_ref().map(|_| longest),
            is_closed: !mesh.has_outflow(),
            program,
            projection,
        })
    }

    fn scalars(&self, step: Step, is_trial: bool) -> Vec<f64> {
        Scalars { is_trial, ..self.storage.scalars(step, 0.5) }.listed()
    }

    /// One that is no part of the run.
    fn prepare(&self, device: &mut dyn Device, step: Step, is_trial: bool) -> Result<()> {
        self.program.run(device, |_| self.scalars(step, is_trial), &mut Iterations::default())
    }

    /// A step of zero length takes the divergence out of the initial velocity.
    fn load_initial(&self, device: &mut dyn Device) -> Result<()> {
        device.launch(self.initial, &[0.0])?;
        self.prepare(device, Step::default(), false)
    }
}

impl Integrator for FlowStepper {
    fn storage(&self) -> &Storage {
        &self.storage
    }

    fn storage_mut(&mut self) -> &mut Storage {
        &mut self.storage
    }

    fn refill(&self, device: &mut dyn Device) -> Result<()> {
        self.copy_mask.map_or(Ok(()), |kernel| device.launch(kernel, &[]))
    }

    /// A trial step finds the first pressure, and nothing else of it is kept.
    fn start(&self, device: &mut dyn Device) -> Result<()> {
        self.refill(device)?;
        self.load_initial(device)?;
        let Some(longest) = self.trial else { return Ok(()) };
        if self.is_closed && self.lookout.imbalance(device)?.abs() > LARGEST_IMBALANCE {
            let cause = "what flows into the box does not match what flows out of it";
            return Err(Error::input("flow.sides", cause, r#"make one side an "outflow""#));
        }
        let dt = TRIAL_SHARE * self.lookout.limits(device, 0.0, &self.storage.memory)?.longest.min(longest);
        self.prepare(device, Step { dt, ..Step::default() }, true)?;
        self.load_initial(device)
    }

    fn sketch(&self, device: &mut dyn Device) -> Result<()> {
        device.launch(self.initial, &[0.0])
    }

    fn after_regrid(&self, device: &mut dyn Device) -> Result<()> {
        self.projection.run(device, |_| self.scalars(Step::default(), false), &mut Iterations::default())
    }

    fn update_cells(&self, device: &mut dyn Device) -> Result<()> {
        device.launch(self.show, &[])
    }

    fn limits(&self, device: &mut dyn Device, time: f64) -> Result<Option<Limits>> {
        self.lookout.limits(device, time, &self.storage.memory).map(Some)
    }

    fn attempt(&mut self, device: &mut dyn Device, step: Step, work: &mut Iterations) -> Result<Attempt> {
        self.program.run(device, |_| self.scalars(step, false), work).map(|()| Attempt::Explicit(None))
    }

    fn profile(&self, device: &mut dyn Device, step: Step) -> Result<Vec<PassTime>> {
        self.program.profile(device, |_| self.scalars(step, false), None)
    }
}
