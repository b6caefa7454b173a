//! Any scheme but `multistep`, as kernels over modes.
//!
//! The state is the unknowns' modes. Between steps, the transit array holds them too, on their way to
//! the cells. Each stage is then kernels over cells that find the rate, and one over modes that uses it.

use super::backup::Backup;
use super::estimate::{Estimate, Norms, Units};
use super::newton::Newton;
use super::projection::Projection;
use super::rates::Rates;
use super::sav::{self, Sav};
use super::splitting::Splitting;
use super::{Attempt, Integrator, Method, Planning, Scheme, Step, StepProgram, Storage, exponential};
use crate::device::{Array, Content, Device, Kernel, KernelId, PassTime};
use crate::error::Result;
use crate::expr::Expr;
use crate::solvers::{Iterations, Task};

/// The work of a scheme's step.
struct Plan {
    program: StepProgram,
    /// The kernel over modes that ends the step.
    ending: KernelId,
    /// The one whose step of zero length fills the transit array.
    refill: KernelId,
    /// The last step's change in the modes.
    history: Option<Array>,
    saved: Option<Array>,
    /// The arrays of cells that go from step to step.
    carried: Vec<Array>,
    undo: Option<KernelId>,
    backup: Option<Backup>,
    inspect: Option<KernelId>,
}

impl Plan {
    fn explicit(
        mut planning: Planning,
        splitting: &Splitting,
        method: Method,
        update_cells: KernelId,
    ) -> Result<Self> {
        let (Method { scheme, is_adaptive, .. }, space, count) =
            (method, splitting.space, splitting.modes.components);
        let mut modes_if =
            |wanted: bool| wanted.then(|| planning.device.declare(Content::Modes, count)).transpose();
        let (saved, history) = (modes_if(scheme != Scheme::Imex1)?, modes_if(scheme.has_history())?);
        let others = if scheme.has_auxiliary() { sav::formulas(&space) } else { Vec::new() };
        let (rates, device) =
            (Rates::plan(&mut planning, &space.spreading(scheme), &others)?, planning.device);
        let (mut compile, mut program) = (|kernel: Kernel| device.compile(&kernel), StepProgram::default());
        let mut extrapolate = None;
        let (node, stage, ending) = match (scheme, saved) {
            (Scheme::Etdrk2, Some(saved)) => {
                let [predict, correct] = exponential::etdrk2(splitting, saved, is_adaptive);
                let rate = compile(rates.sending(splitting.transit, &[]))?;
                rates.add_to(&mut program, 0.0, update_cells, [rate, compile(predict)?].map(Task::Launch));
                (1.0, vec![rate], correct)
            }
            (_, Some(direction)) => {
                let offset = method.energy_offset.map(|total| total / space.domain.volume());
                let sav = Sav { splitting, direction, history, offset };
                extrapolate = history.map(|_| compile(sav.extrapolate())).transpose()?;
                program.at(1.0, extrapolate.map(Task::Launch));
                let stage = vec![compile(sav.evaluate(&rates))?, compile(sav.aim())?];
                (f64::from(history.is_some()), stage, sav.advance())
            }
            (_, None) => {
                (0.0, vec![compile(rates.sending(splitting.transit, &[]))?], exponential::imex1(splitting))
            }
        };
        rates.add_to(&mut program, node, update_cells, stage.into_iter().map(Task::Launch));
        let ending = compile(ending)?;
        let undo = saved
            .filter(|_| is_adaptive)
            .map(|saved| compile(splitting.advancing("undo", saved.loads()).rare()))
            .transpose()?;
        let inspect = splitting.inspection(device, planning.cells)?;
        let backup = inspect
            .filter(|_| !is_adaptive)
            .map(|_| Backup::new(device, splitting, saved, history, &rates.carried))
            .transpose()?;
        let refill = extrapolate.unwrap_or(ending);
        Ok(Self { program, ending, refill, carried: rates.carried, history, saved, undo, backup, inspect })
    }
}

pub struct Stepper {
    storage: Storage,
    units: Units,
    start: [KernelId; 2],
    update_cells: KernelId,
    projection: Option<Projection>,
    plan: Plan,
    /// With the time that it sees, as a share of the step.
    newton: Option<(Newton, f64)>,
}

impl Stepper {
    pub fn new(mut planning: Planning, method: Method, initial: Vec<Expr>) -> Result<Self> {
        let (space, cells, scheme) = (planning.space, planning.cells, method.scheme);
        let extra = if scheme.has_auxiliary() { sav::extra_channels(&space).len() } else { 0 };
        let splitting = Splitting::declare(planning.device, space, initial.len(), extra)?;
        let (start, update_cells) = splitting.entry_and_exit(planning.device, cells, initial)?;

        let projection = Projection::plan(planning.device, space.system, cells)?;
        let newton =
            scheme.is_implicit().then(|| Newton::plan(&mut planning, &splitting, scheme)).transpose()?;
        let plan = match &newton {
            Some(newton) => Plan {
                program: StepProgram::default(),
                ending: newton.commit,
                refill: newton.commit,
                carried: newton.carried.clone(),
                history: None,
                saved: None,
                undo: None,
                backup: None,
                inspect: None,
            },
            None => Plan::explicit(planning, &splitting, method, update_cells)?,
        };
        let state = [splitting.modes].into_iter().chain(plan.history).chain(plan.carried.clone());
        let mut storage = Storage::new(space, cells, state, scheme.explicitness());
        (storage.modes, storage.stages, storage.backup) = (Some(splitting.modes), plan.saved, plan.backup);
        let newton = newton.map(|newton| (newton, scheme.implicitness()));
        Ok(Self { storage, units: Units::of(space.system), start, update_cells, projection, plan, newton })
    }

    /// Readies the transit array for a kernel that receives the present state.
    fn look(&self, device: &mut dyn Device) -> Result<()> {
        self.plan.history.map_or(Ok(()), |_| self.refill(device))
    }

    fn scalars(&self, step: Step, node: f64) -> Vec<f64> {
        self.storage.scalars(step, node).listed()
    }
}

impl Integrator for Stepper {
    fn storage(&self) -> &Storage {
        &self.storage
    }

    fn storage_mut(&mut self) -> &mut Storage {
        &mut self.storage
    }

    fn start(&self, device: &mut dyn Device) -> Result<()> {
        self.start.iter().try_for_each(|&kernel| device.launch(kernel, &[0.0]))?;
        self.refill(device)
    }

    /// Fills the transit array from the modes. A step of zero length does it with the very kernel that
    /// does it in a run, so a resumed run gets the same roundings. The stages' own array must hold zeros.
    fn refill(&self, device: &mut dyn Device) -> Result<()> {
        device.launch(self.plan.refill, &self.scalars(Step::default(), 0.0))
    }

    fn update_cells(&self, device: &mut dyn Device) -> Result<()> {
        self.preview_cells(device, Step::default())?;
        self.projection.iter().try_for_each(|projection| projection.apply(device))
    }

    fn preview_cells(&self, device: &mut dyn Device, _step: Step) -> Result<()> {
        self.look(device).and_then(|()| device.launch(self.update_cells, &[]))
    }

    fn profile(&self, device: &mut dyn Device, step: Step) -> Result<Vec<PassTime>> {
        self.plan.program.profile(device, |node| self.scalars(step, node), Some(self.plan.ending))
    }

    /// Only solvers and adaptive steps wait for the device.
    fn attempt(&mut self, device: &mut dyn Device, step: Step, work: &mut Iterations) -> Result<Attempt> {
        if let Some((newton, node)) = &self.newton {
            self.preview_cells(device, step)?;
            let mut solved = newton.solve(device, &self.scalars(step, *node), work)?;
            // With no step before it, nothing foretold this one.
            if let Some(solved) = solved.as_mut().filter(|_| self.storage.memory.last_dt == 0.0) {
                solved.estimate.0.iter_mut().for_each(|norms| norms.correction = 0.0);
            }
            return Ok(solved.map_or(Attempt::Unsolved, Attempt::Solved));
        }
        self.plan.program.run(device, |node| self.scalars(step, node), work)?;
        let (ending, scalars) = (self.plan.ending, self.scalars(step, 1.0));
        if self.plan.undo.is_none() {
            return device.launch(ending, &scalars).map(|()| Attempt::Explicit(None));
        }
        let squares = device.reduce(ending, &scalars)?.wait()?;
        let fields =
            (self.units.norms(&squares).into_iter()).map(|[correction, change, state, deviation]| Norms {
                correction,
                change,
                state,
                deviation,
                lag: 0.0,
            });
        Ok(Attempt::Explicit(Some(Estimate(fields.collect()))))
    }

    fn accept(&mut self, device: &mut dyn Device, step: Step, attempt: &Attempt) -> Result<()> {
        let (Some((newton, _)), Attempt::Solved(solved)) = (&self.newton, attempt) else { return Ok(()) };
        newton.send(device, solved)?;
        device.launch(newton.commit, &self.scalars(step, 1.0))
    }

    fn undo(&self, device: &mut dyn Device) -> Result<()> {
        match self.plan.undo {
            Some(kernel) => device.launch(kernel, &[]),
            None => self.refill(device),
        }
    }

    fn is_inside(&self, device: &mut dyn Device, time: f64) -> Result<bool> {
        let Some(inspect) = self.plan.inspect else { return Ok(true) };
        self.look(device)?;
        Ok(device.reduce(inspect, &self.scalars(Step { time, ..Step::default() }, 0.0))?.wait()?[0]
            .is_finite())
    }
}
