//! The work over cells that starts each stage. It sends a channel for each unknown: the potential of the
//! energy's nonlinear rest where the row is spectral, and else the whole rate.

use std::sync::Arc;

use super::scalars::{DRAW, EDGE};
use super::{Cells, Solve, Space, Task, noise};
use crate::device::{Array, Content, Device, Domain, Kernel, KernelId};
use crate::equations::Equations;
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::models::Dynamics;
use crate::solvers::{Poisson, PoissonSolver};

/// A multiplier goes this share of its way in a step. With all of it, extrapolation would make it ring.
const MULTIPLIER_GAIN: f64 = 0.5;

/// What runs before the rates, once the cells are up to date, and what can be measured after it.
#[derive(Clone, Default)]
pub struct Preparation {
    pub tasks: Vec<Task>,
    /// The density of the electrostatic energy.
    pub energy: Option<Expr>,
    /// The mass that leaves through an open top, per volume and time.
    pub outflow: Option<Expr>,
}

impl Preparation {
    /// Those that are no part of a solver.
    pub(super) fn kernels(&self) -> impl Iterator<Item = KernelId> {
        self.tasks.iter().filter_map(|task| if let Task::Launch(id) = task { Some(*id) } else { None })
    }

    /// Returns the solution at a cell.
    fn solve(
        &mut self,
        device: &mut dyn Device,
        space: &Space,
        problem: Poisson,
        cells: Cells,
    ) -> Result<Expr> {
        let solver = PoissonSolver::plan(device, space.grid, space.solver_tolerance, space.precision)?;
        let (posed, solution) =
            (solver.pose(device, problem.reading(|expr| cells.read(expr)))?, solver.solution.load(0));
        self.tasks.push(Task::Solve(Solve { solver: Arc::new(solver), posed, stiffness: None, guess: None }));
        Ok(solution)
    }

    /// Stores the chemical potentials that stencils need, and returns all: zero for the others.
    fn store_potentials(
        &mut self,
        device: &mut dyn Device,
        space: &Space,
        cells: Cells,
        multipliers: Option<Array>,
    ) -> Result<Vec<Expr>> {
        let (model, grid) = (&space.equations.model, space.grid);
        let count = model.unknowns();
        let is_needed = |j: &usize| {
            model.is_coupled()
                || (0..count).any(|i| !space.sends_potential(i) && !model.mobility[i][*j].is_zero())
        };
        let (needed, mut loads): (Vec<usize>, _) =
            ((0..count).filter(is_needed).collect(), vec![Expr::from(0.0); count]);
        if needed.is_empty() {
            return Ok(loads);
        }
        let mut potentials: Vec<Expr> = needed.iter().map(|&j| space.equations.potential(j)).collect();
        if let Some(electrostatics) = &model.electrostatics {
            let (psi, density) = (
                self.solve(device, space, electrostatics.problem(grid), cells)?,
                electrostatics.energy(grid, &Expr::field(count)),
            );
            let solved = |expr: Expr| {
                expr.substitute(|leaf| match leaf {
                    Leaf::Field(index, offset) if index == count => Some(psi.shifted(offset)),
                    _ => None,
                })
            };
            potentials = potentials
                .into_iter()
                .zip(&needed)
                .map(|(own, &j)| own + solved(grid.variation(&density, j)))
                .collect();
            self.energy = Some(solved(grid.discretise(&density)));
        }
        let stored = device.declare(Content::Cells, needed.len())?;
        let kernel = Kernel::new("potential", Domain::Cells).store(
            stored,
            potentials.iter().map(|expr| cells.read(&loading(expr, multipliers, count))).collect(),
        );
        self.tasks.push(Task::Launch(device.compile(&kernel)?));
        needed.into_iter().zip(stored.loads()).for_each(|(j, load)| loads[j] = load);
        Ok(loads)
    }
}

/// Points the multipliers in an expression, which follow the `count` unknowns, at their array.
fn loading(expr: &Expr, multipliers: Option<Array>, count: usize) -> Expr {
    expr.substitute(|leaf| match leaf {
        Leaf::Field(index, _) if index >= count => Some(multipliers?.load(index - count)),
        _ => None,
    })
}

pub struct Rates {
    pub preparation: Preparation,
    /// Of the constraints. The kernel that sends the rates also updates them.
    pub multipliers: Option<Array>,
    /// Without the values to send.
    kernel: Kernel,
    channels: Vec<Expr>,
    cells: Cells,
    /// Whether the kernel receives the unknowns, in place of loading them.
    is_fused: bool,
}

impl Rates {
    pub fn new(space: &Space, device: &mut dyn Device, cells: Cells) -> Result<Self> {
        let (Equations { model, driving_rest, constraints, .. }, grid) = (space.equations, space.grid);
        let updated: Vec<Expr> = constraints.iter().flat_map(|all| all.multipliers.clone()).collect();
        let multipliers =
            (!updated.is_empty()).then(|| device.declare(Content::Cells, updated.len())).transpose()?;
        let mut preparation = Preparation::default();
        let potentials = preparation.store_potentials(device, space, cells, multipliers)?;
        let rates = match &model.pressure {
            Some(pressure) => {
                let p = preparation.solve(device, space, pressure.problem(grid, &potentials), cells)?;
                preparation.outflow = pressure.is_open().then(|| pressure.outflow(grid, &potentials, &p));
                pressure.rates(grid, &potentials, &p)
            }
            None => space.stencil_rates(&potentials),
        };
        let potential = |i: usize| grid.variation(driving_rest, i) + space.equations.forces(i);
        let channel = |(i, (rate, noise)): (usize, (Expr, Expr))| match &model.sources[i] {
            _ if !space.sends_potential(i) => rate + noise,
            source if source.is_zero() => potential(i),
            source => potential(i) - grid.discretise(source) / &model.mobility[i][i],
        };
        let mut channels: Vec<Expr> =
            rates.into_iter().zip(noise::in_cells(space)).enumerate().map(channel).collect();
        channels[0] = space.equations.spoilt_outside(&channels[0]);

        let is_fused = space.equations.is_fused() && !grid.is_masked;
        let kernel =
            Kernel::new(if is_fused { "nonlinearity" } else { "rate" }, Domain::Cells).drawn_by(DRAW);
        let mut rates = Self { preparation, multipliers, kernel, channels, cells, is_fused };
        if let Some(array) = multipliers {
            let relaxed =
                |(value, old): (&Expr, Expr)| &old + MULTIPLIER_GAIN * (rates.at_cell(value) - &old);
            let updated = updated.iter().zip(array.loads()).map(relaxed).collect();
            rates.kernel = rates.kernel.store(array, updated);
        }
        Ok(rates)
    }

    /// An expression in the unknowns, as the kernel can evaluate it.
    pub fn at_cell(&self, expr: &Expr) -> Expr {
        let expr = loading(expr, self.multipliers, self.cells.values.components);
        if self.is_fused { self.cells.balanced(&expr) } else { self.cells.read(&expr) }
    }

    /// With more terms in the rates of the first unknowns, which must be formed by stencils.
    pub fn adding(mut self, terms: Vec<Expr>) -> Self {
        self.channels.iter_mut().zip(terms).for_each(|(channel, term)| *channel = &*channel + term);
        self
    }

    /// It does nothing yet with the `values`.
    pub fn kernel(&self) -> Kernel {
        self.kernel.clone()
    }

    pub fn values(&self) -> Vec<Expr> {
        self.channels.iter().map(|value| self.at_cell(value)).collect()
    }

    pub fn sending(&self, transit: Array, extra: Vec<Expr>) -> Kernel {
        let extra = extra.iter().map(|value| self.at_cell(value));
        self.kernel().through(transit).send(self.values().into_iter().chain(extra).collect())
    }
}

impl Space<'_> {
    fn sends_potential(&self, unknown: usize) -> bool {
        self.equations.is_spectral[unknown] && !self.grid.is_masked
    }

    /// ∂ₜu of each unknown by stencils, from the chemical potentials.
    pub(super) fn stencil_rates(&self, potentials: &[Expr]) -> Vec<Expr> {
        let model = &self.equations.model;
        let limited = self.limited_rates(potentials);
        let rate = |i: usize| {
            if let Some(rate) = &limited[i] {
                return rate + self.grid.discretise(&model.sources[i]);
            }
            let term = |(mobility, potential): (&Expr, &Expr)| match model.dynamics[i] {
                _ if mobility.is_zero() || potential.is_zero() => 0.0.into(),
                Dynamics::Conserved => self.grid.divergence_of_flux(mobility, potential),
                Dynamics::Relaxing => -(mobility * potential),
            };
            model.mobility[i].iter().zip(potentials).map(term).sum::<Expr>()
                + self.grid.discretise(&model.sources[i])
        };
        (0..model.unknowns()).map(rate).collect()
    }
}

impl Equations {
    /// NaN where a logarithm's argument is past the edge. The transforms spread it, so a later look finds it.
    pub(super) fn spoilt_outside(&self, value: &Expr) -> Expr {
        self.log_domain
            .as_ref()
            .map_or(value.clone(), |domain| domain.margin.less_than(EDGE).select(f64::NAN, value))
    }
}
