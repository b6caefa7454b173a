//! The step of `multistep.rs` in a mask, which modes cannot follow. The state stays in the cells, and
//! multigrid does the stiff solve.

use super::backup::Backup;
use super::estimate::{Estimate, Norms, Units};
use super::lag::Lag;
use super::projection::Projection;
use super::rates::{Preparation, Rates};
use super::scalars::{DT, RATIO, backward_weights};
use super::splitting::sum;
use super::{Attempt, Cells, Integrator, Iterations, Memory, Saved, Space, Step};
use crate::device::{Array, Device, Domain, Kernel, KernelId, PassTime, REGISTERS};
use crate::equations::{Component, Equations, Explicitness, matrix};
use crate::error::Result;
use crate::expr::{Expr, Leaf, register, total};
use crate::models::Dynamics;
use crate::solvers::StiffSolver;

/// The lag is not divided by g, which would take another solve. That is right while one wavelength grows. While a
/// conserved field coarsens, the true lag is below this share of it.
const COARSENING_SHARE: f64 = 0.1;

/// A component, with the kernels that hand its residual to the solver and take its correction back.
struct Solve {
    component: Component,
    pose: KernelId,
    collect: KernelId,
}

pub struct MaskedMultistep {
    cells: Cells,
    /// u, d, and the multipliers if there are any.
    arrays: Vec<Array>,
    memory: Memory,
    groups: Vec<Dynamics>,
    units: Units,
    lag: Lag,
    start: KernelId,
    predict: KernelId,
    projection: Option<Projection>,
    preparation: Preparation,
    rate: KernelId,
    solver: StiffSolver,
    solves: Vec<Solve>,
    /// Finds the means, which are no part of a conserved field's change or of any field's deviation.
    average: KernelId,
    advance: KernelId,
    inspect: Option<KernelId>,
    backup: Option<Backup>,
}

impl MaskedMultistep {
    /// Why it cannot step these equations, if so.
    pub fn hindrance(equations: &Equations) -> Option<&'static str> {
        if !equations.has_constant_mobility() {
            return Some("damps a variable mobility's short waves in modes, which know no mask");
        }
        (equations.model.unknowns() > REGISTERS).then_some("keeps the means of at most 16 fields in a mask")
    }

    /// `initial` gives the unknowns at t = 0, and may load from `cells`.
    pub fn new(
        device: &mut dyn Device,
        space: Space,
        is_adaptive: bool,
        cells: Cells,
        initial: Vec<Expr>,
    ) -> Result<Self> {
        let (count, equations, units) =
            (cells.values.components, space.equations, Units::of(space.equations));
        let [state, history, residuals, corrections] = device.declare_parts([count; 4])?;
        let kernel = |name| Kernel::new(name, Domain::Cells);
        let masked = |values: Vec<Expr>, outside| -> Vec<Expr> {
            values.into_iter().map(|value| cells.masked(value, outside)).collect()
        };
        let coasting: Vec<Expr> = history.loads().iter().map(|change| change * RATIO).collect();

        let rates = Rates::new(&space, device, cells)?;
        let residual = |(rate, coasting): (Expr, &Expr)| rate * DT - coasting;
        let rate = rates
            .kernel()
            .store(residuals, masked(rates.values().into_iter().zip(&coasting).map(residual).collect(), 0.0));

        let (inside, stiffness) = (cells.masked(1.0.into(), 0.0), &equations.stiffness);
        let solver = StiffSolver::plan(device, space.grid, &inside)?;
        let mut solves = Vec::new();
        for (index, part) in
            matrix::times(&stiffness.inverse_basis, &residuals.loads()).into_iter().enumerate()
        {
            solves.push(Solve {
                component: stiffness.components[index].clone(),
                pose: device.compile(&kernel("pose").store(solver.values, vec![part / Leaf::Scalar(0)]))?,
                collect: device
                    .compile(&kernel("collect").store_at(corrections.slot(index), solver.values.load(0)))?,
            });
        }

        let correction = matrix::times(&stiffness.basis, &corrections.loads());
        let change = sum(&coasting, &correction);
        let averaged =
            |i: usize| if equations.model.keeps_mass(i) { change[i].clone() } else { state.load(i) };
        let sums = (0..count).map(averaged).chain([inside.clone()]).collect();
        let average =
            (0..count).fold(kernel("average").sum(sums), |all, i| all.keep(i, total(i) / total(count)));
        let (kept, means): (Vec<Expr>, Vec<Expr>) = (0..count)
            .map(|i| match equations.model.keeps_mass(i) {
                true => (&change[i] - register(i), equations.scales.means[i].into()),
                false => (change[i].clone(), register(i)),
            })
            .unzip();
        let (kept, next) = (masked(kept.clone(), 0.0), masked(sum(&state.loads(), &kept), 0.0));
        let offsets = masked(next.iter().zip(means).map(|(value, mean)| value - mean).collect(), 0.0);
        let [_, a, _] = backward_weights(true);
        let resistance: Vec<Expr> =
            residuals.loads().iter().zip(&correction).map(|(all, own)| all - &a * own).collect();
        let lag = Lag::of(equations, &units);
        let of_lag = lag.terms([&coasting, &correction, &resistance].map(|vector| units.counted(vector)));
        let sums =
            [units.squares(&[&correction, &kept, &next, &offsets]), offsets, vec![inside], of_lag].concat();
        let advance = kernel("advance").sum(sums).store(state, next).store(history, kept);

        let is_finite =
            cells.masked(state.read(&equations.spoilt_outside(&(0..count).map(Expr::field).sum())), 0.0);
        let inspect = (equations.log_domain.as_ref().filter(|_| !is_adaptive))
            .map(|_| device.compile(&kernel("inspect").sum(vec![is_finite])))
            .transpose()?;
        let arrays: Vec<Array> = [state, history].into_iter().chain(rates.multipliers).collect();
        let predicted = masked(sum(&state.loads(), &coasting), f64::NAN);
        Ok(Self {
            cells,
            memory: Memory::default(),
            groups: equations.groups(),
            units,
            lag,
            start: device.compile(&kernel("initial").rare().store(state, masked(initial, 0.0)))?,
            predict: device.compile(&kernel("predict").store(cells.values, predicted))?,
            projection: Projection::plan(device, equations, cells)?,
            rate: device.compile(&rate)?,
            preparation: rates.preparation,
            solver,
            solves,
            average: device.compile(&average)?,
            advance: device.compile(&advance)?,
            inspect,
            backup: (is_adaptive || inspect.is_some())
                .then(|| Backup::of_cells(device, &arrays))
                .transpose()?,
            arrays,
        })
    }

    fn scalars(&self, step: Step) -> Vec<f64> {
        self.memory.scalars(&self.groups, step, 1.0, Explicitness::Extrapolated)
    }

    /// Divides a component's residual by a + h·L.
    fn correct(&self, device: &mut dyn Device, solve: &Solve, dt: f64) -> Result<()> {
        let (Component { dynamics, group, .. }, ratio) = (&solve.component, self.memory.ratio(dt));
        let stabiliser = self.memory.stabiliser(*group);
        let bulk = stabiliser.for_step(dt, *dynamics, Explicitness::Extrapolated);
        let mut terms = vec![0.0; usize::from(*dynamics == Dynamics::Conserved)];
        terms.extend([bulk, stabiliser.gradient, stabiliser.bending].map(|coefficient| dt * coefficient));
        let lowest = terms.remove(0) + (1.0 + 2.0 * ratio) / (1.0 + ratio);
        device.launch(solve.pose, &[lowest])?;
        self.solver.solve(device, &terms.iter().map(|term| term / lowest).collect::<Vec<_>>())?;
        device.launch(solve.collect, &[])
    }

    fn estimate(&self, sums: &[f64], dt: f64) -> Estimate {
        let count = self.solves.len();
        let (offsets, cells) = (&sums[4 * count..], sums[5 * count]);
        let means: Vec<f64> = sums.iter().map(|sum| sum / cells).collect();
        let of_walls = |solve: &Solve| {
            self.memory.stabiliser(solve.component.group).hidden_by_walls(dt, solve.component.dynamics)
        };
        let hidden = self.solves.iter().map(of_walls).fold(1.0, f64::max);
        let of_field = |([correction, change, state, spread], offset): ([f64; 4], &f64)| {
            let deviation = (spread.powi(2) - (offset / cells).powi(2)).max(0.0).sqrt();
            Norms { correction: hidden * correction, change, state, deviation, lag: 0.0 }
        };
        let fields = self.units.norms(&means).into_iter().zip(offsets).map(of_field);
        let mut estimate = Estimate(fields.collect());
        self.lag.note(&mut estimate, &sums[5 * count + 1..]);
        for (norms, solve) in estimate.0.iter_mut().zip(&self.solves) {
            if solve.component.dynamics == Dynamics::Conserved && norms.lag < 0.0 {
                norms.lag *= COARSENING_SHARE;
            }
        }
        estimate
    }
}

impl Integrator for MaskedMultistep {
    fn cells(&self) -> Cells {
        self.cells
    }

    fn modes(&self) -> Option<Array> {
        None
    }

    fn state(&self) -> Vec<Array> {
        self.arrays.iter().copied().chain(self.cells.mask).collect()
    }

    fn memory(&self) -> &Memory {
        &self.memory
    }

    fn memory_mut(&mut self) -> &mut Memory {
        &mut self.memory
    }

    fn start(&self, device: &mut dyn Device) -> Result<()> {
        device.launch(self.start, &[0.0])
    }

    fn update_cells(&self, device: &mut dyn Device) -> Result<()> {
        self.preview_cells(device, Step::default())?;
        self.projection.iter().try_for_each(|projection| projection.apply(device))
    }

    fn preview_cells(&self, device: &mut dyn Device, step: Step) -> Result<()> {
        device.launch(self.predict, &self.scalars(step))
    }

    fn attempt(&mut self, device: &mut dyn Device, step: Step, work: &mut Iterations) -> Result<Attempt> {
        let scalars = self.scalars(step);
        self.preview_cells(device, step)?;
        self.preparation.tasks.iter().try_for_each(|task| task.run(device, &scalars, work))?;
        work.rates += 1;
        device.launch(self.rate, &scalars)?;
        self.solves.iter().try_for_each(|solve| self.correct(device, solve, step.dt))?;
        device.launch(self.average, &scalars)?;
        if !step.is_measured {
            return device.launch(self.advance, &scalars).map(|()| Attempt::Explicit(None));
        }
        let sums = device.reduce(self.advance, &scalars)?.wait()?;
        Ok(Attempt::Explicit(Some(self.estimate(&sums, step.dt))))
    }

    /// Only the kernels that are no part of a solver.
    fn profile(&self, device: &mut dyn Device, step: Step) -> Result<Vec<PassTime>> {
        let kernels =
            [self.predict].into_iter().chain(self.preparation.kernels()).chain([self.rate, self.advance]);
        Ok(kernels.map(|id| device.profile(id, &self.scalars(step))).collect::<Result<Vec<_>>>()?.concat())
    }

    fn is_inside(&self, device: &mut dyn Device, time: f64) -> Result<bool> {
        let Some(inspect) = self.inspect else { return Ok(true) };
        Ok(device.reduce(inspect, &self.scalars(Step { time, ..Step::default() }))?.wait()?[0].is_finite())
    }

    fn save(&self, device: &mut dyn Device) -> Result<Option<Saved>> {
        self.backup.map(|backup| backup.save(device, self.memory.last_dt)).transpose()
    }
}
