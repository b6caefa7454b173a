//! The arrays of a flow, and the list of named stages that make up its step.

use std::sync::Arc;

use super::Flow;
use super::mesh::Mesh;
use crate::device::registers::OF_SCHEME;
use crate::device::scalars::{DT, RATIO};
use crate::device::{Array, Content, Kernel, Placement};
use crate::discretisation::{CellArrays, Cells, Needs, Numerics, Occasion, Planning, Setting};
use crate::error::Result;
use crate::expr::{Expr, Program, Register};
use crate::grid::Side;
use crate::solvers::{Poisson, Solve, Task};

/// Stiff terms act on the extrapolated middle of the step, plus this share of what extrapolation misses at
/// its end. With equal steps that is ¾ of the new state and ¼ of the one before the old.
pub const IMPLICITNESS: f64 = 0.75;
/// The pressure's mean in a closed box.
pub const MEAN_PRESSURE: Register = OF_SCHEME[0];
/// What the last step's extrapolation missed of the solutes, as a share of how much they vary.
pub const SOLUTE_ERROR: Register = OF_SCHEME[1];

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

/// Plans the stages that a flow adds to a step.
pub struct Planner<'a> {
    pub planning: Planning<'a>,
    /// Those of the scheme, which are parts of the flow's own.
    pub arrays: CellArrays,
    pub(super) mesh: Mesh<'a>,
    pub(super) numerics: Numerics<'a>,
    /// `now` and the pressure.
    pub(super) state: Array,
    pub(super) now: Level,
    pub(super) pressure: Array,
    /// What the last step added.
    pub(super) change: Level,
    pub(super) middle: Level,
    /// The chemical potentials.
    pub(super) potentials: Array,
    /// What goes through the faces in this step: of each unknown in turn, and of mass.
    pub(super) transports: Array,
    pub(super) mass: Array,
    /// Any stage may use it, and leave anything in it.
    scratch: Array,
    /// They read a formula of the system at `middle`. Their mask is a copy that shares the state's binding.
    pub(super) cells: Cells,
    /// The mask that the copy is made from.
    pub(super) outer_mask: Option<Array>,
}

impl<'a> Planner<'a> {
    /// For a scheme with these `needs`.
    pub fn new(mut planning: Planning<'a>, flow: &'a Flow, needs: Needs) -> Result<Self> {
        let mesh = Mesh::new(flow, planning.numerics.system);
        let counts @ [unknowns, solutes, faces, pressures] = mesh.counts();
        let level = unknowns + solutes + faces;
        let axes = mesh.domain.dimensions;
        let tracks_transports = mesh.follows_fluxes();
        let remembered = usize::from(needs.history) * unknowns;
        let device = &mut *planning.device;
        let [state, change, mask, history, history_transports] = device.declare_parts([
            level + pressures,
            level,
            mesh.domain.is_masked.into(),
            remembered,
            usize::from(tracks_transports) * remembered * axes,
        ])?;
        device.place_all(history_transports, (0..axes).cycle().map(Side::upper).map(Placement::through));
        let [now, pressure] = state.parts([level, pressures]);
        let (of_middle, of_faces) = ([level, unknowns], [unknowns * faces, pressures * faces]);
        let sizes = [of_middle, of_faces].map(|counts| counts.iter().sum());
        // The list of an adaptive grid's blocks takes one of a kernel's buffers, so these two must share one.
        let [in_middle, on_faces] = match mesh.domain.is_adaptive() {
            true => device.declare_parts(sizes)?,
            false => [device.declare(Content::Cells, sizes[0])?, device.declare(Content::Cells, sizes[1])?],
        };
        let ([middle, potentials], [transports, mass]) =
            (in_middle.parts(of_middle), on_faces.parts(of_faces));
        let for_momentum = pressures * (2 + axes + axes * axes + faces + mesh.upright_outflows().len());
        let for_phases = mesh.flow.fractions.len() + mesh.positives().count();
        let [scratch] = device.declare_parts([for_momentum.max(for_phases).max(faces)])?;
        // Solvers read this copy of the mask too, which spares their kernels a buffer.
        let outer_mask = planning.cells.mask;
        planning.cells.mask = outer_mask.map(|_| mask);
        planning.cells.potentials = Some(potentials);
        let cells = planning.cells.reading(middle);
        let [now, change, middle] = [now, change, middle].map(|all| Level::new(all, counts));
        let (device, sides) = (&mut *planning.device, mesh.faces().into_iter());
        for level in [now, change, middle] {
            device.place_all(level.velocity, sides.clone().map(Placement::on));
        }
        for array in [transports, mass] {
            device.place_all(array, sides.clone().cycle().map(Placement::through));
        }
        Ok(Self {
            numerics: planning.numerics,
            planning,
            arrays: CellArrays { unknowns: now.unknowns, history, history_transports, tracks_transports },
            mesh,
            state,
            now,
            pressure,
            change,
            middle,
            potentials,
            transports,
            mass,
            scratch,
            cells,
            outer_mask,
        })
    }

    /// Its values lie at the centres of the cells, until `place` says otherwise.
    pub(super) fn scratch<const N: usize>(&mut self, counts: [usize; N]) -> [Array; N] {
        self.place(self.scratch, std::iter::repeat(Placement::default()));
        assert!(counts.iter().sum::<usize>() <= self.scratch.components);
        self.scratch.parts(counts)
    }

    pub(super) fn place(&mut self, array: Array, placements: impl IntoIterator<Item = Placement>) {
        self.planning.device.place_all(array, placements);
    }

    pub(super) fn stage(&mut self, name: &'static str) {
        self.planning.program.setting = Setting { name: Some(name), node: 0.5, occasion: Occasion::Always };
    }

    pub(super) fn push(&mut self, task: Task) {
        self.planning.program.push([task]);
    }

    pub(super) fn launch(&mut self, kernel: Kernel) -> Result<()> {
        self.planning.launch(&kernel.map_values(|value| self.cells.with_mask(value)))
    }

    /// Returns the solution, which lasts until the next solve. A diffusion has a `stiffness`, which is a formula of the scalars.
    pub(super) fn solve(&mut self, problem: Poisson, stiffness: Option<Expr>) -> Result<Expr> {
        self.solve_as(problem, stiffness, |_| {})
    }

    /// The same for a solve that may run ahead of the host. All tasks up to the next `Task::Confirm` must bear
    /// being done again.
    pub(super) fn solve_ahead(
        &mut self,
        problem: Poisson,
        stiffness: Option<Expr>,
        tolerance: f64,
    ) -> Result<Expr> {
        self.solve_as(problem, stiffness, |solve| {
            (solve.posed.tolerance, solve.guess) = (tolerance, Some(Arc::default()))
        })
    }

    /// The same, with other settings than the usual ones.
    fn solve_as(
        &mut self,
        problem: Poisson,
        stiffness: Option<Expr>,
        set: impl FnOnce(&mut Solve),
    ) -> Result<Expr> {
        let (mut solve, solution) = self.planning.pose(problem.map(|value| self.cells.with_mask(value)))?;
        solve.stiffness = stiffness.map(|formula| Program::new([&formula]));
        set(&mut solve);
        self.push(Task::Solve(solve));
        Ok(solution)
    }

    /// Divides each mode of `source` by `symbol`. Returns a kernel that receives the result as its field.
    pub(super) fn solve_in_modes(&mut self, source: Expr, symbol: Expr) -> Result<Kernel> {
        let (tasks, receive) = self.planning.divide_in_modes(source, symbol)?;
        tasks.into_iter().for_each(|task| self.push(task));
        Ok(receive)
    }

    /// The volume that goes through each face in this step.
    pub(super) fn volumes(&self) -> Vec<Expr> {
        self.mesh.swept(&self.middle.velocity.loads(), &DT.into())
    }

    /// What goes through each face of one unknown.
    pub(super) fn transports_of(&self, unknown: usize) -> Array {
        let faces = self.now.velocity.components;
        self.transports.parts([unknown * faces, faces])[1]
    }
}

/// The last step's change, scaled to the length of this step.
pub fn extrapolated(last_change: Expr) -> Expr {
    last_change * RATIO
}
