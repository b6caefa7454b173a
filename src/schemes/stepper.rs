//! A model and a scheme, as compiled kernels.
//!
//! The state is the unknowns' modes. Between steps, the transit array holds them too, on their way to
//! the cells. Each stage is then kernels over cells that find the rate, and one over modes that uses it.

use serde::{Deserialize, Serialize};

use super::backup::Backup;
use super::control::Estimate;
use super::newton::{Iterations, Newton, Solved};
use super::rates::{Preparation, Rates, Task};
use super::sav::{self, Sav};
use super::splitting::{Space, Splitting};
use super::{Cells, Method, Scheme, Stabiliser, exponential};
use crate::device::{Array, Content, Device, Domain, Kernel, KernelId};
use crate::error::Result;
use crate::expr::Expr;
use crate::models::Dynamics;

/// BDF2 is not stable if steps grow faster than 1 + √2, so it starts afresh after a short one.
const LARGEST_RATIO: f64 = 2.0;
/// Extrapolation needs ¾ of the curvature where other schemes need ½.
const BDF2_CAUTION: f64 = 1.5;

/// One step, or a part of one that is being retried.
#[derive(Debug, Clone, Copy, Default)]
pub struct Step {
    pub time: f64,
    pub dt: f64,
    /// The number of the step plus the share of it that is done, which picks the thermal noise.
    pub draw: f64,
}

/// What a stepper remembers on the host.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Memory {
    /// For each group of unknowns.
    pub stabilisers: Vec<Stabiliser>,
    /// The lowest value that the argument of a logarithm may take.
    pub edge: f64,
    last_dt: f64,
}

/// A step that has been tried, and must now be accepted or undone.
pub enum Attempt {
    /// Only an adaptive step has an estimate.
    Explicit(Option<Estimate>),
    Solved(Solved),
    Unsolved,
}

impl Attempt {
    pub fn estimate(&self) -> Option<Estimate> {
        match self {
            Self::Explicit(estimate) => *estimate,
            Self::Solved(solved) => Some(solved.estimate),
            Self::Unsolved => None,
        }
    }
}

/// The work of a scheme's step.
#[derive(Default)]
struct Plan {
    /// Each with the time that it sees, as a share of the step.
    sequence: Vec<(Task, f64)>,
    preparation: Preparation,
    /// The last step's change in the modes.
    history: Option<Array>,
    undo: Option<KernelId>,
    backup: Option<Backup>,
    inspect: Option<KernelId>,
}

impl Plan {
    fn explicit(
        device: &mut dyn Device,
        splitting: &Splitting,
        method: Method,
        cells: Cells,
        update_cells: KernelId,
    ) -> Result<Self> {
        let (Method { scheme, is_adaptive, .. }, space, count) =
            (method, splitting.space, cells.values.components);
        let mut modes_if = |wanted: bool| wanted.then(|| device.declare(Content::Modes, count)).transpose();
        let (saved, history) = (modes_if(scheme != Scheme::Imex1)?, modes_if(scheme.is_multistep())?);
        let rates = Rates::new(&space, device, cells, splitting.transit)?;
        let mut first = Vec::from_iter((!space.equations.is_fused()).then_some(Task::Launch(update_cells)));
        first.extend(rates.preparation.tasks.clone());

        let mut compile = |kernel: Kernel| device.compile(&kernel);
        let at = |node: f64, kernels: &[KernelId]| {
            first
                .iter()
                .cloned()
                .chain(kernels.iter().copied().map(Task::Launch))
                .map(|task| (task, node))
                .collect::<Vec<_>>()
        };
        let sequence = match (scheme, saved) {
            (Scheme::Etdrk2, Some(saved)) => {
                let ([predict, correct], rate) =
                    (exponential::etdrk2(splitting, saved, is_adaptive), compile(rates.sending(vec![]))?);
                [at(0.0, &[rate, compile(predict)?]), at(1.0, &[rate, compile(correct)?])].concat()
            }
            (_, Some(direction)) => {
                let sav = Sav {
                    splitting,
                    direction,
                    history,
                    offset: method.energy_offset.map(|total| total / space.grid.volume()),
                };
                let (node, extrapolate) =
                    (f64::from(history.is_some()), history.map(|_| compile(sav.extrapolate())).transpose()?);
                let rest =
                    at(node, &[compile(sav.evaluate(&rates))?, compile(sav.aim())?, compile(sav.advance())?]);
                extrapolate.map(|kernel| (Task::Launch(kernel), node)).into_iter().chain(rest).collect()
            }
            (_, None) => at(0.0, &[compile(rates.sending(vec![]))?, compile(exponential::imex1(splitting))?]),
        };
        let undo = saved
            .filter(|_| is_adaptive)
            .map(|saved| compile(splitting.advancing("undo", saved.loads()).rare()))
            .transpose()?;
        let total = space.equations.spoilt_outside(&(0..count).map(Expr::field).sum());
        let inspect = Kernel::new("inspect", Domain::Cells).through(splitting.transit).sum(vec![total]);
        let inspect = space.equations.log_domain.as_ref().map(|_| compile(inspect)).transpose()?;
        let backup = inspect
            .filter(|_| !is_adaptive)
            .map(|_| Backup::new(device, splitting, saved, history))
            .transpose()?;
        Ok(Self { sequence, preparation: rates.preparation, history, undo, backup, inspect })
    }
}

pub struct Stepper {
    /// As of the last `update_cells`.
    pub cells: Cells,
    pub modes: Array,
    pub memory: Memory,
    /// What the last step took, with its retries.
    pub iterations: Iterations,
    /// The dynamics of each group.
    groups: Vec<Dynamics>,
    start: [KernelId; 2],
    update_cells: KernelId,
    plan: Plan,
    /// With the time that it sees, as a share of the step.
    newton: Option<(Newton, f64)>,
}

impl Stepper {
    /// `initial` gives the unknowns at t = 0, and may load from `cells`.
    pub fn new(
        device: &mut dyn Device,
        space: Space,
        method: Method,
        cells: Cells,
        initial: Vec<Expr>,
    ) -> Result<Self> {
        let (count, equations, scheme) = (cells.values.components, space.equations, method.scheme);
        let extra = if scheme.has_auxiliary() { sav::extra_channels(&space).len() } else { 0 };
        let transit = device.declare(Content::Transit, count + extra)?;
        let splitting = Splitting { space, transit, modes: device.declare(Content::Modes, count)? };
        let (modes, received) = (splitting.modes, (0..count).map(Expr::field));
        let over_cells = |name| Kernel::new(name, Domain::Cells).through(transit);
        let start = [
            device.compile(&over_cells("initial").rare().send(splitting.padded(initial)))?,
            device.compile(&splitting.kernel("start").rare().store(modes, received.clone().collect()))?,
        ];
        let shown = received.map(|value| cells.masked(value, f64::NAN));
        let update_cells = device.compile(&over_cells("cells").store(cells.values, shown.collect()))?;

        let newton =
            scheme.is_implicit().then(|| Newton::plan(device, &splitting, scheme, cells)).transpose()?;
        let plan = match &newton {
            Some(newton) => Plan { sequence: vec![(Task::Launch(newton.commit), 1.0)], ..Plan::default() },
            None => Plan::explicit(device, &splitting, method, cells, update_cells)?,
        };
        let newton = newton.map(|newton| (newton, scheme.implicitness()));
        let groups = equations.model.dynamics[..equations.stiffness.bounds.len()].to_vec();
        Ok(Self {
            cells,
            modes,
            memory: Memory::default(),
            iterations: Iterations::default(),
            groups,
            start,
            update_cells,
            plan,
            newton,
        })
    }

    /// The arrays from which a run can go on.
    pub fn state(&self) -> impl Iterator<Item = Array> {
        [self.modes]
            .into_iter()
            .chain(self.plan.history)
            .chain(self.newton.as_ref().and_then(|(newton, _)| newton.history))
            .chain(self.cells.mask)
    }

    /// What makes the pressure and the electrostatic potential follow the cells, and what they then show.
    pub fn preparation(&self) -> &Preparation {
        &self.plan.preparation
    }

    pub fn start(&self, device: &mut dyn Device) -> Result<()> {
        self.start.iter().try_for_each(|&kernel| device.launch(kernel, &[0.0]))?;
        self.refill(device)
    }

    /// Fills the transit array from the modes. A step of zero length does it with the very kernel that
    /// does it in a run, so a resumed run gets the same roundings. The stages' own array must hold zeros.
    pub fn refill(&self, device: &mut dyn Device) -> Result<()> {
        let sequence = &self.plan.sequence;
        let (task, _) = &sequence[if self.plan.history.is_some() { 0 } else { sequence.len() - 1 }];
        task.run(device, &self.scalars(Step::default(), 0.0)).map(drop)
    }

    /// Readies the transit array for a kernel that receives the present state.
    fn look(&self, device: &mut dyn Device) -> Result<()> {
        self.plan.history.map_or(Ok(()), |_| self.refill(device))
    }

    pub fn update_cells(&self, device: &mut dyn Device) -> Result<()> {
        self.look(device).and_then(|()| device.launch(self.update_cells, &[]))
    }

    /// As `scalars.rs` lists them.
    fn scalars(&self, Step { time, dt, draw }: Step, node: f64) -> Vec<f64> {
        let Memory { stabilisers, edge, last_dt } = &self.memory;
        let ratio = if *last_dt > 0.0 && dt <= LARGEST_RATIO * last_dt { dt / last_dt } else { 0.0 };
        let of_group = |(group, &dynamics): (usize, &Dynamics)| {
            let mut stabiliser = stabilisers.get(group).copied().unwrap_or_default();
            stabiliser.bulk *= self.plan.history.map_or(1.0, |_| BDF2_CAUTION);
            [stabiliser.bending, stabiliser.gradient, stabiliser.for_step(dt, dynamics)]
        };
        [time + node * dt, dt, ratio, *edge, draw]
            .into_iter()
            .chain(self.groups.iter().enumerate().flat_map(of_group))
            .collect()
    }

    /// The kernels of one step that are no part of a solver, each with its scalars.
    pub fn launches(&self, step: Step) -> Vec<(KernelId, Vec<f64>)> {
        let launch = |(task, node): &(Task, f64)| {
            if let Task::Launch(kernel) = task { Some((*kernel, self.scalars(step, *node))) } else { None }
        };
        self.plan.sequence.iter().filter_map(launch).collect()
    }

    /// Only solvers and adaptive steps wait for the device.
    pub fn attempt(&mut self, device: &mut dyn Device, step: Step) -> Result<Attempt> {
        if let Some((newton, node)) = &self.newton {
            self.update_cells(device)?;
            let mut solved = newton.solve(device, &self.scalars(step, *node), &mut self.iterations)?;
            // With no step before it, nothing foretold this one.
            solved
                .iter_mut()
                .filter(|_| self.memory.last_dt == 0.0)
                .for_each(|solved| solved.estimate.correction = 0.0);
            return Ok(solved.map_or(Attempt::Unsolved, Attempt::Solved));
        }
        let (tasks, estimating) =
            self.plan.sequence.split_at(self.plan.sequence.len() - usize::from(self.plan.undo.is_some()));
        tasks.iter().try_for_each(|(task, node)| task.run(device, &self.scalars(step, *node)).map(drop))?;
        let [(Task::Launch(kernel), node)] = estimating else { return Ok(Attempt::Explicit(None)) };
        let squares = device.reduce(*kernel, &self.scalars(step, *node))?.wait()?;
        let [correction, change, state, contrast] = std::array::from_fn(|i| squares[i].sqrt());
        Ok(Attempt::Explicit(Some(Estimate { correction, change, state, contrast })))
    }

    pub fn accept(&mut self, device: &mut dyn Device, step: Step, attempt: &Attempt) -> Result<()> {
        if let (Some((newton, _)), Attempt::Solved(solved)) = (&self.newton, attempt) {
            newton.send(device, solved)?;
            device.launch(newton.commit, &self.scalars(step, 1.0))?;
        }
        self.memory.last_dt = step.dt;
        Ok(())
    }

    /// Takes back an attempt that was adaptive or implicit.
    pub fn undo(&self, device: &mut dyn Device) -> Result<()> {
        match self.plan.undo {
            Some(kernel) => device.launch(kernel, &[]),
            None => self.refill(device),
        }
    }

    /// Whether every stage so far has kept to the domain of the logarithms, if there are any.
    pub fn is_inside(&self, device: &mut dyn Device, time: f64) -> Result<bool> {
        let Some(inspect) = self.plan.inspect else { return Ok(true) };
        self.look(device)?;
        Ok(device.reduce(inspect, &self.scalars(Step { time, ..Step::default() }, 0.0))?.wait()?[0]
            .is_finite())
    }

    /// Copies the state aside, if fixed steps may need to come back to it.
    pub fn save(&self, device: &mut dyn Device) -> Result<Option<Saved>> {
        let Some(backup) = self.plan.backup else { return Ok(None) };
        device.launch(backup.save, &[])?;
        Ok(Some(Saved { backup, registers: device.read_registers()?.wait()?, last_dt: self.memory.last_dt }))
    }

    pub fn restore(&mut self, device: &mut dyn Device, saved: &Saved) -> Result<()> {
        self.memory.last_dt = saved.last_dt;
        device.write_registers(&saved.registers)?;
        device.launch(saved.backup.restore, &[])?;
        self.refill(device)
    }
}

/// The host's share of the state that was last copied aside.
pub struct Saved {
    backup: Backup,
    registers: Vec<f64>,
    last_dt: f64,
}
