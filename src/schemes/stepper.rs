//! A model and a scheme, as compiled kernels.
//!
//! The state is the unknowns' modes. Between steps, the transit array holds them too, on their way to
//! the cells. Each stage is then kernels over cells that find the rate, and one over modes that uses it.

use serde::{Deserialize, Serialize};

use super::control::Estimate;
use super::rates::Rates;
use super::sav::{self, Sav};
use super::splitting::{Space, Splitting};
use super::{Method, Scheme, Stabiliser, exponential};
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

/// Kernels that copy the state aside, and bring it back.
#[derive(Clone, Copy)]
struct Backup {
    save: KernelId,
    restore: KernelId,
}

pub struct Stepper {
    /// The unknowns at the cells, as of the last `update_cells`.
    pub cells: Array,
    pub modes: Array,
    pub memory: Memory,
    history: Option<Array>,
    /// The dynamics of each group.
    groups: Vec<Dynamics>,
    start: [KernelId; 2],
    update_cells: KernelId,
    /// The kernels of a step, each with the time that it sees, as a share of the step.
    sequence: Vec<(KernelId, f64)>,
    undo: Option<KernelId>,
    backup: Option<Backup>,
    inspect: Option<KernelId>,
}

impl Stepper {
    /// `initial` gives the unknowns at t = 0, and may load from `cells`.
    pub fn new(
        device: &mut dyn Device,
        space: Space,
        method: Method,
        cells: Array,
        initial: Vec<Expr>,
    ) -> Result<Self> {
        let (count, equations, Method { scheme, is_adaptive, .. }) =
            (cells.components, space.equations, method);
        let extra = if scheme.has_auxiliary() { sav::extra_channels(&space).len() } else { 0 };
        let transit = device.declare(Content::Transit, count + extra)?;
        let mut modes_if = |wanted: bool| wanted.then(|| device.declare(Content::Modes, count)).transpose();
        let (saved, history) = (modes_if(scheme != Scheme::Imex1)?, modes_if(scheme == Scheme::Ssav2)?);
        let splitting = Splitting { space, transit, modes: device.declare(Content::Modes, count)? };
        let (modes, received) = (splitting.modes, (0..count).map(Expr::field).collect::<Vec<_>>());
        let over_cells = |name| Kernel::new(name, Domain::Cells).through(transit);

        let start = [
            device.compile(&over_cells("initial").rare().send(splitting.padded(initial)))?,
            device.compile(&splitting.kernel("start").rare().store(modes, received.clone()))?,
        ];
        let update_cells = device.compile(&over_cells("cells").store(cells, received.clone()))?;
        let rates = Rates::new(&space, device, cells, transit)?;
        let mut first: Vec<KernelId> = Vec::from_iter((!equations.is_fused()).then_some(update_cells));
        first.extend(rates.preparation.as_ref().map(|kernel| device.compile(kernel)).transpose()?);

        let mut compile = |kernel: Kernel| device.compile(&kernel);
        let at = |node: f64, kernels: &[KernelId]| {
            first.iter().chain(kernels).map(|&kernel| (kernel, node)).collect::<Vec<_>>()
        };
        let sequence = match (scheme, saved) {
            (Scheme::Etdrk2, Some(saved)) => {
                let ([predict, correct], rate) =
                    (exponential::etdrk2(&splitting, saved, is_adaptive), compile(rates.sending(vec![]))?);
                [at(0.0, &[rate, compile(predict)?]), at(1.0, &[rate, compile(correct)?])].concat()
            }
            (_, Some(direction)) => {
                let sav = Sav {
                    splitting: &splitting,
                    direction,
                    history,
                    offset: method.energy_offset.map(|total| total / space.grid.volume()),
                };
                let (node, extrapolate) =
                    (f64::from(history.is_some()), history.map(|_| compile(sav.extrapolate())).transpose()?);
                let rest =
                    at(node, &[compile(sav.evaluate(&rates))?, compile(sav.aim())?, compile(sav.advance())?]);
                extrapolate.map(|kernel| (kernel, node)).into_iter().chain(rest).collect()
            }
            (_, None) => {
                at(0.0, &[compile(rates.sending(vec![]))?, compile(exponential::imex1(&splitting))?])
            }
        };
        let undo = saved
            .filter(|_| is_adaptive)
            .map(|saved| compile(splitting.advancing("undo", saved.loads()).rare()))
            .transpose()?;
        let total = equations.spoilt_outside(&received.into_iter().sum());
        let inspect = equations
            .log_domain
            .as_ref()
            .map(|_| compile(over_cells("inspect").sum(vec![total])))
            .transpose()?;
        let backup = inspect
            .filter(|_| !is_adaptive)
            .map(|_| Backup::new(device, &splitting, saved, history))
            .transpose()?;
        let groups = equations.model.dynamics[..equations.stiffness.bounds.len()].to_vec();
        Ok(Self {
            cells,
            modes,
            memory: Memory::default(),
            history,
            groups,
            start,
            update_cells,
            sequence,
            undo,
            backup,
            inspect,
        })
    }

    /// The arrays from which a run can go on.
    pub fn state(&self) -> impl Iterator<Item = Array> {
        [self.modes].into_iter().chain(self.history)
    }

    pub fn start(&self, device: &mut dyn Device) -> Result<()> {
        self.start.iter().try_for_each(|&kernel| device.launch(kernel, &[0.0]))?;
        self.refill(device)
    }

    /// Fills the transit array from the modes. A step of zero length does it with the very kernel that
    /// does it in a run, so a resumed run gets the same roundings. The stages' own array must hold zeros.
    pub fn refill(&self, device: &mut dyn Device) -> Result<()> {
        let (kernel, _) = self.sequence[if self.history.is_some() { 0 } else { self.sequence.len() - 1 }];
        device.launch(kernel, &self.scalars(Step::default(), 0.0))
    }

    /// Readies the transit array for a kernel that receives the present state.
    fn look(&self, device: &mut dyn Device) -> Result<()> {
        self.history.map_or(Ok(()), |_| self.refill(device))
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
            stabiliser.bulk *= self.history.map_or(1.0, |_| BDF2_CAUTION);
            [stabiliser.bending, stabiliser.gradient, stabiliser.for_step(dt, dynamics)]
        };
        [time + node * dt, dt, ratio, *edge, draw]
            .into_iter()
            .chain(self.groups.iter().enumerate().flat_map(of_group))
            .collect()
    }

    /// The kernels of one step, each with its scalars.
    pub fn launches(&self, step: Step) -> Vec<(KernelId, Vec<f64>)> {
        self.sequence.iter().map(|&(kernel, node)| (kernel, self.scalars(step, node))).collect()
    }

    /// Takes a step. Only an adaptive one waits for the device, and gives an estimate.
    pub fn step(&mut self, device: &mut dyn Device, step: Step) -> Result<Option<Estimate>> {
        let mut launches = self.launches(step);
        self.memory.last_dt = step.dt;
        let estimating = launches.pop_if(|_| self.undo.is_some());
        launches.iter().try_for_each(|(kernel, scalars)| device.launch(*kernel, scalars))?;
        let Some((kernel, scalars)) = estimating else { return Ok(None) };
        let squares = device.reduce(kernel, &scalars)?.wait()?;
        let [correction, change, state, contrast] = std::array::from_fn(|i| squares[i].sqrt());
        Ok(Some(Estimate { correction, change, state, contrast }))
    }

    /// Takes back the last adaptive step.
    pub fn undo(&self, device: &mut dyn Device) -> Result<()> {
        self.undo.map_or(Ok(()), |kernel| device.launch(kernel, &[]))
    }

    /// Whether every stage so far has kept to the domain of the logarithms, if there are any.
    pub fn is_inside(&self, device: &mut dyn Device, time: f64) -> Result<bool> {
        let Some(inspect) = self.inspect else { return Ok(true) };
        self.look(device)?;
        Ok(device.reduce(inspect, &self.scalars(Step { time, ..Step::default() }, 0.0))?.wait()?[0]
            .is_finite())
    }

    /// Copies the state aside, if fixed steps may need to come back to it.
    pub fn save(&self, device: &mut dyn Device) -> Result<Option<Saved>> {
        let Some(backup) = self.backup else { return Ok(None) };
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

impl Backup {
    fn new(
        device: &mut dyn Device,
        splitting: &Splitting,
        saved: Option<Array>,
        history: Option<Array>,
    ) -> Result<Self> {
        let zeros = vec![Expr::from(0.0); splitting.modes.components];
        let mut save = Kernel::new("save", Domain::Modes);
        let mut restore = splitting.kernel("restore").rare().send(splitting.padded(vec![]));
        for array in [splitting.modes].into_iter().chain(history) {
            let copy = device.declare(Content::Modes, array.components)?;
            (save, restore) = (save.store(copy, array.loads()), restore.store(array, copy.loads()));
        }
        let restore = saved.into_iter().fold(restore, |kernel, saved| kernel.store(saved, zeros.clone()));
        Ok(Self { save: device.compile(&save)?, restore: device.compile(&restore)? })
    }
}
