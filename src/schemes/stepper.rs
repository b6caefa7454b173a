//! A model and any scheme but `multistep`, as compiled kernels.
//!
//! The state is the unknowns' modes. Between steps, the transit array holds them too, on their way to
//! the cells. Each stage is then kernels over cells that find the rate, and one over modes that uses it.

use super::backup::Backup;
use super::estimate::{Estimate, Norms, Units};
use super::newton::Newton;
use super::rates::{Preparation, Rates};
use super::sav::{self, Sav};
use super::splitting::Splitting;
use super::{
    Attempt, Cells, Integrator, Iterations, Memory, Method, Saved, Scheme, Space, Step, Task, exponential,
};
use crate::device::{Array, Content, Device, Kernel, KernelId, PassTime};
use crate::equations::Explicitness;
use crate::error::Result;
use crate::expr::Expr;
use crate::models::Dynamics;

/// Extrapolation needs ¾ of the curvature where other schemes need ½.
const BDF2_CAUTION: f64 = 1.5;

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
        let (saved, history) = (modes_if(scheme != Scheme::Imex1)?, modes_if(scheme.has_history())?);
        let rates = Rates::new(&space, device, cells)?;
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
                let ([predict, correct], rate) = (
                    exponential::etdrk2(splitting, saved, is_adaptive),
                    compile(rates.sending(splitting.transit, vec![]))?,
                );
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
            (_, None) => at(
                0.0,
                &[
                    compile(rates.sending(splitting.transit, vec![]))?,
                    compile(exponential::imex1(splitting))?,
                ],
            ),
        };
        let undo = saved
            .filter(|_| is_adaptive)
            .map(|saved| compile(splitting.advancing("undo", saved.loads()).rare()))
            .transpose()?;
        let inspect = splitting.inspection(device)?;
        let backup = inspect
            .filter(|_| !is_adaptive)
            .map(|_| Backup::new(device, splitting, saved, history, None))
            .transpose()?;
        Ok(Self { sequence, preparation: rates.preparation, history, undo, backup, inspect })
    }
}

pub struct Stepper {
    cells: Cells,
    modes: Array,
    memory: Memory,
    /// The dynamics of each group.
    groups: Vec<Dynamics>,
    units: Units,
    /// Of the rate, in an explicit step.
    evaluations: usize,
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
        let splitting = Splitting::declare(device, space, count, extra)?;
        let (start, update_cells) = splitting.entry_and_exit(device, cells, initial)?;

        let newton =
            scheme.is_implicit().then(|| Newton::plan(device, &splitting, scheme, cells)).transpose()?;
        let plan = match &newton {
            Some(newton) => Plan { sequence: vec![(Task::Launch(newton.commit), 1.0)], ..Plan::default() },
            None => Plan::explicit(device, &splitting, method, cells, update_cells)?,
        };
        let newton = newton.map(|newton| (newton, scheme.implicitness()));
        let groups = equations.groups();
        let (units, evaluations) = (Units::of(equations), if scheme == Scheme::Etdrk2 { 2 } else { 1 });
        let (modes, memory) = (splitting.modes, Memory::default());
        Ok(Self { cells, modes, memory, groups, units, evaluations, start, update_cells, plan, newton })
    }

    /// Readies the transit array for a kernel that receives the present state.
    fn look(&self, device: &mut dyn Device) -> Result<()> {
        self.plan.history.map_or(Ok(()), |_| self.refill(device))
    }

    fn scalars(&self, step: Step, node: f64) -> Vec<f64> {
        let explicitness = match (self.plan.history, &self.newton) {
            (Some(_), _) => Explicitness::Scaled(BDF2_CAUTION),
            (_, Some(_)) => Explicitness::Scaled(1.0),
            _ => Explicitness::Present,
        };
        self.memory.scalars(&self.groups, step, node, explicitness)
    }
}

impl Integrator for Stepper {
    fn cells(&self) -> Cells {
        self.cells
    }

    fn modes(&self) -> Option<Array> {
        Some(self.modes)
    }

    fn state(&self) -> Vec<Array> {
        let of_newton = self.newton.as_ref().and_then(|(newton, _)| newton.history);
        [self.modes].into_iter().chain(self.plan.history).chain(of_newton).chain(self.cells.mask).collect()
    }

    fn memory(&self) -> &Memory {
        &self.memory
    }

    fn memory_mut(&mut self) -> &mut Memory {
        &mut self.memory
    }

    fn preparation(&self) -> Preparation {
        self.plan.preparation.clone()
    }

    fn start(&self, device: &mut dyn Device) -> Result<()> {
        self.start.iter().try_for_each(|&kernel| device.launch(kernel, &[0.0]))?;
        self.refill(device)
    }

    /// Fills the transit array from the modes. A step of zero length does it with the very kernel that
    /// does it in a run, so a resumed run gets the same roundings. The stages' own array must hold zeros.
    fn refill(&self, device: &mut dyn Device) -> Result<()> {
        let sequence = &self.plan.sequence;
        let (task, _) = &sequence[if self.plan.history.is_some() { 0 } else { sequence.len() - 1 }];
        task.run(device, &self.scalars(Step::default(), 0.0), &mut Iterations::default())
    }

    fn update_cells(&self, device: &mut dyn Device) -> Result<()> {
        self.look(device).and_then(|()| device.launch(self.update_cells, &[]))
    }

    /// Only the kernels that are no part of a solver.
    fn profile(&self, device: &mut dyn Device, step: Step) -> Result<Vec<PassTime>> {
        let passes = self.plan.sequence.iter().map(|(task, node)| match task {
            Task::Launch(kernel) => device.profile(*kernel, &self.scalars(step, *node)),
            Task::Solve(_) | Task::Confirm => Ok(Vec::new()),
        });
        Ok(passes.collect::<Result<Vec<_>>>()?.concat())
    }

    /// Only solvers and adaptive steps wait for the device.
    fn attempt(&mut self, device: &mut dyn Device, step: Step, work: &mut Iterations) -> Result<Attempt> {
        if let Some((newton, node)) = &self.newton {
            self.update_cells(device)?;
            let mut solved = newton.solve(device, &self.scalars(step, *node), work)?;
            // With no step before it, nothing foretold this one.
            if let Some(solved) = solved.as_mut().filter(|_| self.memory.last_dt == 0.0) {
                solved.estimate.0.iter_mut().for_each(|norms| norms.correction = 0.0);
            }
            return Ok(solved.map_or(Attempt::Unsolved, Attempt::Solved));
        }
        work.rates += self.evaluations;
        let (tasks, estimating) =
            self.plan.sequence.split_at(self.plan.sequence.len() - usize::from(self.plan.undo.is_some()));
        for (task, node) in tasks {
            task.run(device, &self.scalars(step, *node), work)?;
        }
        let [(Task::Launch(kernel), node)] = estimating else { return Ok(Attempt::Explicit(None)) };
        let squares = device.reduce(*kernel, &self.scalars(step, *node))?.wait()?;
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

    fn save(&self, device: &mut dyn Device) -> Result<Option<Saved>> {
        self.plan.backup.map(|backup| backup.save(device, self.memory.last_dt)).transpose()
    }
}
