//! A model in a flow, as the stages of a step.

use std::time::Instant;

use super::Flow;
use super::mesh::Mesh;
use super::momentum::at_end;
use super::pace::Lookout;
use super::planner::{MEAN_PRESSURE, Planner, Stage, TRIAL_SCALAR, kernel};
use crate::device::{Array, Content, Device, Domain, Kernel, KernelId, PassTime};
use crate::equations::Explicitness;
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf};
use crate::models::Dynamics;
use crate::schemes::{Attempt, Cells, Integrator, Iterations, Limits, Memory, Space, Step, Task};

/// The trial step that finds the first pressure, as a share of the longest step.
const TRIAL_SHARE: f64 = 0.1;
/// Without an outflow, what enters the box and what leaves it may differ by this share.
const LARGEST_IMBALANCE: f64 = 1e-3;
/// The stabiliser must be ready for extrapolation.
const CAUTION: f64 = 1.3;

pub struct FlowStepper {
    cells: Cells,
    modes: Option<Array>,
    /// The state, and its last change.
    stored: [Array; 2],
    memory: Memory,
    groups: Vec<Dynamics>,
    initial: KernelId,
    show: KernelId,
    /// Fills the modes.
    transform: Vec<KernelId>,
    stages: Vec<Stage>,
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
        let pressure =
            self.pressure.loads().into_iter().map(|pressure| pressure - Leaf::Register(MEAN_PRESSURE));
        values.map(|value| self.now.read(&value)).chain(pressure).collect()
    }

    fn plan_step(&mut self, transit: Option<Array>) -> Result<()> {
        let flow = self.mesh.flow;
        self.stage("phases");
        self.extrapolate()?;
        let potential = self.move_phases(transit)?;
        if !flow.solutes.is_empty() {
            self.stage("solutes");
            flow.solutes
                .iter()
                .enumerate()
                .try_for_each(|(number, solute)| self.move_solute(number, solute))?;
        }
        let Some(fluids) = &flow.fluids else {
            let velocity = self.mesh.sampled(&flow.velocity).iter().map(at_end).collect();
            return self.launch(kernel("prescribe").store(self.now.velocity, velocity)).map(drop);
        };
        self.stage("momentum");
        let prediction = self.predict(fluids, potential)?;
        self.stage("pressure");
        self.project(&prediction)
    }
}

impl FlowStepper {
    /// `initial` gives the unknowns at t = 0, and may load from `cells`. No step is longer than `longest`.
    pub fn new(
        device: &mut dyn Device,
        (space, flow): (Space, &Flow),
        cells: Cells,
        initial: Vec<Expr>,
        longest: f64,
    ) -> Result<Self> {
        let (mesh, count) = (Mesh::new(flow, space.equations), initial.len());
        let mut spectral =
            |content| (!space.grid.is_axisymmetric).then(|| device.declare(content, count)).transpose();
        let (transit, modes) = (spectral(Content::Transit)?, spectral(Content::Modes)?);
        let mut planner = Planner::new(device, mesh, space)?;
        planner.plan_step(transit)?;

        let (now, show) = (planner.now, kernel("cells").store(cells.values, planner.shown()));
        let transform = transit.zip(modes).map(|(transit, modes)| {
            let keep =
                Kernel::new("modes", Domain::Modes).store(modes, (0..count).map(Expr::field).collect());
            [kernel("spectrum").send(now.unknowns.loads()), keep].map(|kernel| kernel.through(transit).rare())
        });
        let dissolved = flow.solutes.iter().map(|solute| solute.initial.clone());
        let initial = initial.into_iter().chain(dissolved).chain(mesh.sampled(&flow.velocity)).collect();
        let Planner { device, state, change, stages, .. } = planner;
        Ok(Self {
            initial: device.compile(&kernel("initial").store(now.all, initial))?,
            show: device.compile(&show)?,
            transform: transform
                .iter()
                .flatten()
                .map(|kernel| device.compile(kernel))
                .collect::<Result<_>>()?,
            lookout: Lookout::plan(device, mesh, state)?,
            stored: [state, change.all],
            memory: Memory::default(),
            groups: space.equations.groups(),
            trial: flow.fluids.as_ref().map(|_| longest),
            is_closed: !mesh.has_outflow(),
            cells,
            modes,
            stages,
        })
    }

    fn scalars(&self, step: Step, is_trial: bool) -> Vec<f64> {
        let mut scalars = self.memory.scalars(&self.groups, step, 0.5, Explicitness::Scaled(CAUTION));
        scalars[TRIAL_SCALAR] = f64::from(is_trial);
        scalars
    }

    fn step(&self, device: &mut dyn Device, scalars: &[f64], work: &mut Iterations) -> Result<()> {
        Task::run_ahead(
            &self.stages.iter().flat_map(|stage| &stage.tasks).collect::<Vec<_>>(),
            device,
            scalars,
            work,
        )
    }

    /// A step of zero length takes the divergence out of the initial velocity.
    fn load_initial(&self, device: &mut dyn Device) -> Result<()> {
        device.launch(self.initial, &[0.0])?;
        self.step(device, &self.scalars(Step::default(), false), &mut Iterations::default())
    }
}

impl Integrator for FlowStepper {
    fn cells(&self) -> Cells {
        self.cells
    }

    fn modes(&self) -> Option<Array> {
        self.modes
    }

    fn state(&self) -> Vec<Array> {
        self.stored.to_vec()
    }

    fn memory(&self) -> &Memory {
        &self.memory
    }

    fn memory_mut(&mut self) -> &mut Memory {
        &mut self.memory
    }

    /// A trial step finds the first pressure, and nothing else of it is kept.
    fn start(&self, device: &mut dyn Device) -> Result<()> {
        self.load_initial(device)?;
        let Some(longest) = self.trial else { return Ok(()) };
        if self.is_closed && self.lookout.imbalance(device)?.abs() > LARGEST_IMBALANCE {
            let cause = "what flows into the box does not match what flows out of it";
            return Err(Error::input("flow.sides", cause, r#"make one side an "outflow""#));
        }
        let dt = TRIAL_SHARE * self.lookout.limits(device, 0.0)?.longest.min(longest);
        self.step(device, &self.scalars(Step { dt, ..Step::default() }, true), &mut Iterations::default())?;
        self.load_initial(device)
    }

    fn update_cells(&self, device: &mut dyn Device) -> Result<()> {
        device.launch(self.show, &[])
    }

    fn update_modes(&self, device: &mut dyn Device) -> Result<()> {
        self.transform.iter().try_for_each(|&kernel| device.launch(kernel, &[]))
    }

    fn limits(&self, device: &mut dyn Device, time: f64) -> Result<Option<Limits>> {
        self.lookout.limits(device, time).map(Some)
    }

    fn attempt(&mut self, device: &mut dyn Device, step: Step, work: &mut Iterations) -> Result<Attempt> {
        work.rates += 1;
        self.step(device, &self.scalars(step, false), work).map(|()| Attempt::Explicit(None))
    }

    fn profile(&self, device: &mut dyn Device, step: Step) -> Result<Vec<PassTime>> {
        device.finish()?;
        let time = |stage: &Stage| {
            let (start, bytes) = (Instant::now(), device.counters().bytes);
            stage.run(device, &self.scalars(step, false), &mut Iterations::default())?;
            device.finish()?;
            let (seconds, bytes) = (start.elapsed().as_secs_f64(), device.counters().bytes - bytes);
            Ok(PassTime { name: stage.name.to_owned(), seconds, bytes })
        };
        self.stages.iter().map(time).collect()
    }
}
