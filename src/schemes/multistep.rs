//! Variable-step BDF2, with one stabilised correction of the extrapolated state.
//!
//! With h the step, r its ratio to the one before, d the last change and z = h·L:
//!
//! ```text
//! p = u + r·d      δ = (a + z)⁻¹ (h·R(p) − r·d)      d′ = r·d + δ      u′ = u + d′      a = (1 + 2r)/(1 + r)
//! ```
//!
//! The stabiliser acts only on δ, which extrapolation misses, so it drags nothing that moves steadily. δ is
//! also the error estimate. Between steps the transit array holds p, so a step is one trip to the cells.

use std::cell::Cell;

use super::backup::Backup;
use super::estimate::{Estimate, Norms, Units};
use super::lag::Lag;
use super::projection::Projection;
use super::rates::Rates;
use super::splitting::{Splitting, sum};
use super::{Attempt, Integrator, Planning, Scheme, Step, StepProgram, Storage};
use crate::device::scalars::{self, DT, RATIO, backward_weights};
use crate::device::{Array, Content, Device, Kernel, KernelId, PassTime};
use crate::error::Result;
use crate::expr::{Expr, ratio};
use crate::models::Dynamics;
use crate::solvers::{Iterations, Task};

/// From this many cells on, a run that cannot fail keeps no copy of its state.
const LARGE_GRID: usize = 1 << 16;
/// The most that friction takes of a mode's change in a step, and the z at which it takes half of that. The
/// second pair is for a mobility that vanishes at a constraint, where the cells on it hold nothing back.
const FRICTION: [[f64; 2]; 2] = [[0.1, 100.0], [0.3, 30.0]];

impl super::Space<'_> {
    /// As `FRICTION` has it, for one unknown. There is none under a constant mobility.
    pub(super) fn friction(&self, unknown: usize) -> [f64; 2] {
        let varies = self.system.model.mobility[unknown].iter().any(|m| m.constant().is_none());
        let is_deep = self.system.constraints.as_ref().is_some_and(|all| !all.degenerate.is_empty());
        let [most, onset] = FRICTION[usize::from(is_deep)];
        [f64::from(varies) * most, onset]
    }
}

/// The scalars that follow those of every scheme.
struct OwnScalars {
    /// The ratio of the next step to this one.
    next_ratio: Expr,
    /// `Step::horizon`, in steps.
    horizon: Expr,
    /// For each group, the part of S that only walls need.
    of_walls: Vec<Expr>,
    /// For each group, S for the longest steps.
    bulks: Vec<Expr>,
}

impl OwnScalars {
    fn new(groups: usize) -> Self {
        let own = |index| scalars::own(groups, index);
        let [of_walls, bulks] = [2, 2 + groups].map(|first| (first..first + groups).map(own).collect());
        Self { next_ratio: own(0), horizon: own(1), of_walls, bulks }
    }
}

/// The step as kernels over modes.
struct Formula<'a> {
    splitting: &'a Splitting<'a>,
    history: Array,
    own: OwnScalars,
}

impl Formula<'_> {
    /// r·d.
    fn coasting(&self) -> Vec<Expr> {
        self.history.loads().iter().map(|change| change * RATIO).collect()
    }

    /// δ and d′.
    fn step(&self) -> [Vec<Expr>; 2] {
        let ([_, a, _], splitting, coasting) = (backward_weights(true), self.splitting, self.coasting());
        let predicted = sum(&splitting.modes.loads(), &coasting);
        // This weight gives a linear mode its exact variance at any constant step.
        let kick = splitting.kick(|z| (z + 1.0) * (z + 4.0) / (2.0 * z + 4.0));
        let residual: Vec<Expr> =
            sum(&splitting.change(&predicted), &kick).iter().zip(&coasting).map(|(a, b)| a - b).collect();
        let correction = splitting.space.filter(&residual, |z, part| part / (&a + z));
        let change = sum(&coasting, &correction);
        [correction, change]
    }

    /// The share of a mode's change that the next step forgets.
    ///
    /// Where a mobility vanishes, L is far above the true stiffness, and nothing holds back the short waves
    /// that coast there. They would ring, and grow. So modes of a large z lose a little of their speed.
    fn friction(&self, unknown: usize, z: &Expr) -> Expr {
        let [most, onset] = self.splitting.space.friction(unknown);
        most * (1.0 - 1.0 / (1.0 + (z / onset).sq()))
    }

    /// A step of zero length changes nothing, and only sends p.
    fn kernel(&self, name: &'static str) -> Kernel {
        let (Splitting { space, modes, .. }, [_, change]) = (self.splitting, self.step());
        let if_moving = |new: Vec<Expr>, old: Array| -> Vec<Expr> {
            new.iter().zip(old.loads()).map(|(new, old)| Expr::from(DT).select(new, old)).collect()
        };
        let kept = space.filter_each(&change, |i, z, part| (1.0 - self.friction(i, z)) * part);
        let (state, kept) = (if_moving(sum(&modes.loads(), &change), *modes), if_moving(kept, self.history));
        let predicted = state.iter().zip(&kept).map(|(state, change)| state + &self.own.next_ratio * change);
        self.splitting.kernel(name).send(predicted.collect()).store(*modes, state).store(self.history, kept)
    }

    /// The terms of the sums that `Multistep::estimate` reads: squares, and those of the lag.
    fn terms(&self, units: &Units, lag: &Lag) -> [Vec<Expr>; 2] {
        let (space, [correction, change]) = (self.splitting.space, self.step());
        let state = sum(&self.splitting.modes.loads(), &change);
        let varying: Vec<Expr> =
            state.iter().map(|mode| space.wavenumber_squared().select(mode, 0.0)).collect();
        // An error in a mode that dies before anybody looks does no harm. The initial noise is mostly such.
        let lasting = |vector: &[Expr]| {
            space.filter_each(vector, |i, _, part| {
                part / (1.0 + &self.own.horizon * space.least_decay(i, &self.own.bulks))
            })
        };
        // What walls add to S shrinks δ everywhere, although the residual stays.
        let missed = space.filter_each(&correction, |i, z, part| {
            let of_walls = space.bulk_part(i, &self.own.of_walls);
            (1.0 + &of_walls / (1.5 + z - &of_walls)) * part
        });
        // Motion dissipates d²/g, and friction adds z times its share of that.
        let dissipating = |vector: &[Expr]| {
            space.filter_each(vector, |i, _, part| {
                ratio(part, space.transport(space.system.model.dynamics[i]).0.sqrt())
            })
        };
        let mut vectors = vec![lasting(&missed), lasting(&change), state, lasting(&varying)];
        if !space.system.has_constant_mobility() {
            let moving = dissipating(&change);
            let dragging = space.filter_each(&moving, |i, z, part| (z * self.friction(i, z)).sqrt() * part);
            vectors.extend([moving, dragging]);
        }
        let resisted = space.filter(&correction, |z, part| z * part);
        let of_lag =
            [self.coasting(), correction, resisted].map(|vector| units.counted(&dissipating(&vector)));
        let squares = units.squares(&vectors.iter().map(Vec::as_slice).collect::<Vec<_>>());
        [squares, lag.terms(of_lag)]
    }
}

pub struct Multistep {
    storage: Storage,
    units: Units,
    /// How many of the sums of `measure` are squares.
    squares: usize,
    lag: Lag,
    start: [KernelId; 2],
    update_cells: KernelId,
    projection: Option<Projection>,
    /// All of a step up to its kernel over modes.
    program: StepProgram,
    advance: KernelId,
    /// It also sums the error.
    measure: KernelId,
    inspect: Option<KernelId>,
    /// The r of the p that the transit array holds.
    sent: Cell<Option<f64>>,
}

impl Multistep {
    pub fn new(mut planning: Planning, is_adaptive: bool, initial: Vec<Expr>) -> Result<Self> {
        let (space, cells, system) = (planning.space, planning.cells, planning.space.system);
        let (count, units) = (initial.len(), Units::of(system));
        let splitting = Splitting::declare(planning.device, space, count, 0)?;
        let (history, groups) = (planning.device.declare(Content::Modes, count)?, system.groups());
        let (start, update_cells) = splitting.entry_and_exit(planning.device, cells, initial)?;
        let (rates, device) =
            (Rates::plan(&mut planning, &space.spreading(Scheme::Multistep), &[])?, planning.device);
        let mut program = StepProgram::default();
        let rate = Task::launching(device, &rates.sending(splitting.transit, &[]))?;
        rates.add_to(&mut program, 1.0, update_cells, [rate]);

        let formula = Formula { splitting: &splitting, history, own: OwnScalars::new(groups.len()) };
        let advance = device.compile(&formula.kernel("advance"))?;
        let lag = Lag::of(space, &units);
        let terms = formula.terms(&units, &lag);
        let measure = match is_adaptive {
            true => device.compile(&formula.kernel("measure").sum(terms.concat()))?,
            false => advance,
        };
        let inspect = if is_adaptive { None } else { splitting.inspection(device, cells)? };
        let is_safe = system.is_foreseeable() && space.domain.cell_count() >= LARGE_GRID;
        let backup = (inspect.is_some() || (is_adaptive && !is_safe))
            .then(|| Backup::new(device, &splitting, None, Some(history), &rates.carried))
            .transpose()?;
        let state = [splitting.modes, history].into_iter().chain(rates.carried);
        let mut storage = Storage::new(space, cells, state, Scheme::Multistep.explicitness());
        (storage.modes, storage.backup) = (Some(splitting.modes), backup);
        Ok(Self {
            storage,
            units,
            squares: terms[0].len(),
            lag,
            start,
            update_cells,
            projection: Projection::plan(device, system, cells)?,
            program,
            advance,
            measure,
            inspect,
            sent: Cell::new(None),
        })
    }

    /// The rate is taken at the step's end.
    fn scalars(&self, step: Step, next_ratio: f64) -> Vec<f64> {
        let mut scalars = self.storage.scalars(step, 1.0).listed();
        scalars.extend([next_ratio, step.horizon / step.dt.max(f64::MIN_POSITIVE)]);
        let of_walls = |(group, &dynamics): (usize, &Dynamics)| {
            self.storage.memory.stabiliser(group).for_walls(step.dt, dynamics)
        };
        scalars.extend(self.storage.groups.iter().enumerate().map(of_walls));
        scalars
            .extend((0..self.storage.groups.len()).map(|group| self.storage.memory.stabiliser(group).bulk));
        scalars
    }

    /// Fills the transit array with u + `ratio`·d, by a step of zero length.
    fn send(&self, device: &mut dyn Device, ratio: f64) -> Result<()> {
        match self.sent.replace(Some(ratio)) {
            Some(sent) if sent == ratio => Ok(()),
            _ => device.launch(self.between_batches(ratio), &self.scalars(Step::default(), ratio)),
        }
    }

    /// A batch that lands on no output sends p for an equal step, and may be measured. A resumed run must
    /// make that p with the same kernel, to get the same roundings.
    fn between_batches(&self, ratio: f64) -> KernelId {
        if ratio == 1.0 { self.measure } else { self.advance }
    }

    fn estimate(&self, sums: &[f64]) -> Estimate {
        let (sums, of_lag) = sums.split_at(self.squares);
        let mut fields: Vec<Norms> = (self.units.norms(sums).into_iter())
            .map(|[correction, change, state, deviation]| Norms {
                correction,
                change,
                state,
                deviation,
                lag: 0.0,
            })
            .collect();
        if let Some(of_friction) = sums.get(4 * fields.len()..).filter(|sums| !sums.is_empty()) {
            for (norms, [dissipating, dragging]) in fields.iter_mut().zip(self.units.norms(of_friction)) {
                let slowing = if dissipating > 0.0 { (dragging / dissipating).powi(2) } else { 0.0 };
                norms.correction = norms.correction.hypot(slowing * norms.change);
            }
        }
        let mut estimate = Estimate(fields);
        self.lag.note(&mut estimate, of_lag);
        estimate
    }
}

impl Integrator for Multistep {
    fn storage(&self) -> &Storage {
        &self.storage
    }

    fn storage_mut(&mut self) -> &mut Storage {
        &mut self.storage
    }

    fn start(&self, device: &mut dyn Device) -> Result<()> {
        self.start.iter().try_for_each(|&kernel| device.launch(kernel, &[0.0]))
    }

    fn refill(&self, _device: &mut dyn Device) -> Result<()> {
        self.sent.set(None);
        Ok(())
    }

    fn update_cells(&self, device: &mut dyn Device) -> Result<()> {
        self.send(device, 0.0)?;
        device.launch(self.update_cells, &[])?;
        self.projection.iter().try_for_each(|projection| projection.apply(device))
    }

    fn preview_cells(&self, device: &mut dyn Device, step: Step) -> Result<()> {
        self.send(device, self.storage.memory.ratio(step.dt))?;
        device.launch(self.update_cells, &[])
    }

    fn attempt(&mut self, device: &mut dyn Device, step: Step, work: &mut Iterations) -> Result<Attempt> {
        self.send(device, self.storage.memory.ratio(step.dt))?;
        let next_ratio = step.next_dt.map_or(f64::from(!step.lands), |next| scalars::ratio(next, step.dt));
        let scalars = self.scalars(step, next_ratio);
        self.program.run(device, |_| scalars.clone(), work)?;
        self.sent.set(Some(next_ratio));
        if !step.is_measured {
            let kernel = if step.next_dt.is_some() { self.advance } else { self.between_batches(next_ratio) };
            device.launch(kernel, &scalars)?;
            return Ok(Attempt::Explicit(None));
        }
        Ok(Attempt::Explicit(Some(self.estimate(&device.reduce(self.measure, &scalars)?.wait()?))))
    }

    fn profile(&self, device: &mut dyn Device, step: Step) -> Result<Vec<PassTime>> {
        self.send(device, 1.0)?;
        self.program.profile(device, |_| self.scalars(step, 1.0), Some(self.advance))
    }

    fn is_inside(&self, device: &mut dyn Device, time: f64) -> Result<bool> {
        let Some(inspect) = self.inspect else { return Ok(true) };
        self.send(device, 0.0)?;
        let scalars = self.scalars(Step { time, ..Step::default() }, 0.0);
        Ok(device.reduce(inspect, &scalars)?.wait()?[0].is_finite())
    }
}
