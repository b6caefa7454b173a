//! The arrays of a flow, and the list of named stages that make up its step.

use std::sync::Arc;

use super::mesh::Mesh;
use crate::device::{Array, Content, Device, Domain, Kernel, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Leaf, ratio};
use crate::schemes::scalars::{DT, RATIO};
use crate::schemes::{Iterations, Solve, Space, Task};
use crate::solvers::{Poisson, PoissonSolver};

/// Stiff terms act on the extrapolated middle of the step, plus this share of what extrapolation misses at
/// its end. With equal steps that is ¾ of the new state and ¼ of the one before the old.
pub const IMPLICITNESS: f64 = 0.75;
/// 1 in the step that finds the first pressure. It takes the place of a scalar that flows do not use.
pub const TRIAL_SCALAR: usize = 3;
pub const IS_TRIAL: Leaf = Leaf::Scalar(TRIAL_SCALAR);
/// Registers: the pressure's mean in a closed box, and what the last step's extrapolation missed.
pub const MEAN_PRESSURE: usize = 0;
pub const MISS: usize = 1;

pub struct Stage {
    pub name: &'static str,
    pub tasks: Vec<Task>,
}

impl Stage {
    pub fn run(&self, device: &mut dyn Device, scalars: &[f64], work: &mut Iterations) -> Result<()> {
        self.tasks.iter().try_for_each(|task| task.run(device, scalars, work))
    }
}

/// One value for each part of the state but the pressure.
#[derive(Clone, Copy)]
pub struct Level {
    pub all: Array,
    pub unknowns: Array,
    pub solutes: Array,
    pub velocity: Array,
}

impl Level {
    fn new(all: Array, [unknowns, solutes, faces, _]: [usize; 4]) -> Self {
        let [unknowns, solutes, velocity] = all.parts([unknowns, solutes, faces]);
        Self { all, unknowns, solutes, velocity }
    }

    pub fn read(&self, expr: &Expr) -> Expr {
        self.all.read(expr)
    }
}

pub struct Planner<'a> {
    pub device: &'a mut dyn Device,
    pub mesh: Mesh<'a>,
    pub space: Space<'a>,
    /// `now` and the pressure.
    pub state: Array,
    pub now: Level,
    pub pressure: Array,
    /// What the last step added.
    pub change: Level,
    pub middle: Level,
    /// The chemical potentials of `middle`.
    pub potentials: Array,
    /// What goes through the faces in this step: of each unknown in turn, and of mass.
    pub transports: Array,
    pub mass: Array,
    /// Any stage may use it, and leave anything in it.
    scratch: Array,
    /// Each is planned at the first solve that needs it, and shared by all.
    solver: Option<Arc<PoissonSolver>>,
    transit: Option<Array>,
    pub stages: Vec<Stage>,
}

pub fn kernel(name: &'static str) -> Kernel {
    Kernel::new(name, Domain::Cells)
}

impl<'a> Planner<'a> {
    pub fn new(device: &'a mut dyn Device, mesh: Mesh<'a>, space: Space<'a>) -> Result<Self> {
        let counts @ [unknowns, solutes, faces, pressures] = mesh.counts();
        let (level, axes) = (unknowns + solutes + faces, mesh.grid.dimensions);
        let [state, change] = device.declare_parts([level + pressures, level])?;
        let [now, pressure] = state.parts([level, pressures]);
        let [middle, potentials] = device.declare_parts([level, unknowns])?;
        let [transports, mass] = device.declare_parts([unknowns * faces, pressures * faces])?;
        let for_momentum = pressures * (2 + axes + axes * axes + faces);
        let for_phases = 2 * unknowns + mesh.flow.fractions.len() + mesh.positives().count();
        let [scratch] = device.declare_parts([for_momentum.max(for_phases).max(faces)])?;
        let [now, change, middle] = [now, change, middle].map(|all| Level::new(all, counts));
        Ok(Self {
            device,
            mesh,
            space,
            state,
            now,
            pressure,
            change,
            middle,
            potentials,
            transports,
            mass,
            scratch,
            solver: None,
            transit: None,
            stages: Vec::new(),
        })
    }

    pub fn scratch<const N: usize>(&self, counts: [usize; N]) -> [Array; N] {
        assert!(counts.iter().sum::<usize>() <= self.scratch.components);
        self.scratch.parts(counts)
    }

    pub fn stage(&mut self, name: &'static str) {
        self.stages.push(Stage { name, tasks: Vec::new() });
    }

    pub fn push(&mut self, task: Task) {
        self.stages.last_mut().expect("a stage comes before its tasks").tasks.push(task);
    }

    pub fn launch(&mut self, kernel: Kernel) -> Result<KernelId> {
        self.device.compile(&kernel).inspect(|&id| self.push(Task::Launch(id)))
    }

    /// Returns the solution, which lasts until the next solve.
    pub fn solve(&mut self, problem: Poisson, stiffness: Option<f64>) -> Result<Expr> {
        self.solve_as(problem, stiffness, self.space.solver_tolerance, false)
    }

    /// The same for a solve that may run ahead of the host. All tasks up to the next `Task::Confirm` must bear
    /// being done again.
    pub fn solve_ahead(&mut self, problem: Poisson, stiffness: Option<f64>, tolerance: f64) -> Result<Expr> {
        self.solve_as(problem, stiffness, tolerance, true)
    }

    fn solve_as(
        &mut self,
        problem: Poisson,
        stiffness: Option<f64>,
        tolerance: f64,
        runs_ahead: bool,
    ) -> Result<Expr> {
        let Space { grid, solver_tolerance, precision, .. } = self.space;
        let solver = match &self.solver {
            Some(solver) => solver.clone(),
            None => Arc::new(PoissonSolver::plan(self.device, grid, solver_tolerance, precision)?),
        };
        let (mut posed, solution) = (solver.pose(self.device, problem)?, solver.solution.load(0));
        self.solver = Some(solver.clone());
        posed.tolerance = tolerance;
        self.push(Task::Solve(Solve { solver, posed, stiffness, guess: runs_ahead.then(Arc::default) }));
        Ok(solution)
    }

    /// Divides each mode of `source` by `symbol`. Returns a kernel that receives the result as its field.
    pub fn solve_in_modes(&mut self, source: Expr, symbol: Expr) -> Result<Kernel> {
        let transit = self.transit.map_or_else(|| self.device.declare(Content::Transit, 1), Ok)?;
        self.transit = Some(transit);
        self.launch(kernel("source").through(transit).send(vec![source]))?;
        self.launch(
            Kernel::new("divide", Domain::Modes).through(transit).send(vec![ratio(Expr::field(0), symbol)]),
        )?;
        Ok(kernel("solution").through(transit))
    }

    /// The volume that goes through each face in this step.
    pub fn volumes(&self) -> Vec<Expr> {
        self.mesh.swept(&self.middle.velocity.loads(), &DT.into())
    }

    /// What goes through each face of one unknown.
    pub fn transports_of(&self, unknown: usize) -> Array {
        let faces = self.now.velocity.components;
        self.transports.parts([unknown * faces, faces])[1]
    }
}

/// The change that the last one foretells.
pub fn foretold(last_change: Expr) -> Expr {
    last_change * RATIO
}
