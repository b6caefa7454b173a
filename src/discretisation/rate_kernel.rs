//! The kernel over cells that evaluates a rate explicitly, and the work that must come before it.
//!
//! Both discretisations start from the kernel that is built here. `Modal` makes it send the rate into a
//! transform, and `Cellwise` makes it store the rate. If a direct solve can evaluate the rate itself,
//! `Cellwise` takes only the preparation.

use super::{AuxiliaryRequest, Cells, Needs, Planning};
use crate::device::scalars::DRAW;
use crate::device::{Array, Kernel};
use crate::error::Result;
use crate::expr::Expr;
use crate::solvers::Task;
use crate::system::System;

/// An explicit rate moves each Lagrange multiplier by this fraction of the way to its target. With the whole
/// way, extrapolation would make the multiplier oscillate.
const EXPLICIT_MULTIPLIER_GAIN: f64 = 0.5;

/// Where the kernel gets the unknowns from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StateSource {
    /// The kernel is fused with the inverse transform, and receives the unknowns from it. It then cannot see
    /// the neighbours of a cell.
    Transform,
    /// The kernel loads the unknowns from `Cells::values`.
    Cells,
}

pub struct RateKernel {
    /// The tasks that find the chemical potentials and the auxiliary fields, once the state is in the cells.
    pub preparation: Vec<Task>,
    /// The kernel that stores the potentials, if that is the last step of the preparation. The caller must
    /// launch it after the other tasks.
    pub store_potentials: Option<Kernel>,
    /// The arrays that the rate updates from step to step, and that a checkpoint must therefore store: the
    /// multipliers, the first guess of an elastic solve, and the `pressure_history`.
    pub persistent_arrays: Vec<Array>,
    pub pressure_history: Option<Array>,
    pub source: StateSource,
    cells: Cells,
}

impl RateKernel {
    /// Plans the preparation that these discretised `formulas` need.
    pub fn plan(
        planning: &mut Planning,
        formulas: &[Expr],
        source: StateSource,
        needs: Needs,
    ) -> Result<Self> {
        let request = AuxiliaryRequest::with_warm_start(formulas, planning.cells);
        let is_once_per_step = needs.rate_evaluations == 1;
        let (prepared, store_potentials) =
            planning.prepare_for_fusion(AuxiliaryRequest { is_once_per_step, ..request })?;
        let persistent_arrays = prepared.persistent_arrays();
        Ok(Self {
            preparation: prepared.tasks,
            store_potentials,
            persistent_arrays,
            pressure_history: prepared.pressure_history,
            source,
            cells: prepared.cells,
        })
    }

    /// Rewrites a formula of the unknowns so that the kernel can evaluate it.
    pub fn read(&self, formula: &Expr) -> Expr {
        match self.source {
            StateSource::Transform => self.cells.read_all_but_state(formula),
            StateSource::Cells => self.cells.read(formula),
        }
    }

    /// The kernel, which so far only updates the multipliers. The caller adds the rate to it.
    pub fn base_kernel(&self, system: &System) -> Kernel {
        let name = match self.source {
            StateSource::Transform => "nonlinearity",
            StateSource::Cells => "rate",
        };
        let kernel = Kernel::over_cells(name).noise_selected_by(DRAW);
        with_multiplier_update(kernel, system, self.cells, EXPLICIT_MULTIPLIER_GAIN, |formula| {
            self.read(formula)
        })
    }
}

/// Makes `kernel` also update the multipliers of the system's constraints, if it has any.
///
/// Each multiplier moves by the fraction `gain` of the way to its target, which `system::constraints` gives
/// as a formula of the unknowns. `read` points that formula at a state.
pub fn with_multiplier_update(
    kernel: Kernel,
    system: &System,
    cells: Cells,
    gain: f64,
    read: impl Fn(&Expr) -> Expr,
) -> Kernel {
    let (Some(multipliers), Some(constraints)) = (cells.multipliers, &system.constraints) else {
        return kernel;
    };
    let relaxed = |(target, old): (&Expr, Expr)| &old + gain * (read(target) - &old);
    kernel.store(
        multipliers,
        constraints.multiplier_targets.iter().zip(multipliers.loads()).map(relaxed).collect(),
    )
}
