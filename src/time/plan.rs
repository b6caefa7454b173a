//! Puts a step together: it chooses the discretisation, runs the scheme's formula on it, and adds a flow's
//! stages.

use super::schemes::{Context, Formula};
use super::{Economy, Method};
use crate::discretisation::{
    CellArrays, Cellwise, DeviceState, MassCorrection, Modal, NormReader, Planning, StepProgram, Update,
};
use crate::error::Result;
use crate::expr::Expr;
use crate::flow::{Flow, FlowPlanner, FlowProgram};

/// All that an `Integrator` runs. It is plain data.
pub struct StepPlan {
    pub program: StepProgram,
    pub state: DeviceState,
    /// `None` unless an estimate of the error controls the steps.
    pub norm_reader: Option<NormReader>,
    /// What a flow needs besides its stages of the `program`.
    pub flow: Option<FlowProgram>,
}

impl StepPlan {
    /// `initial` gives the unknowns at t = 0. Its formulas may load from `Cells::values`.
    pub fn new<'a>(
        mut planning: Planning<'a>,
        method: Method,
        economy: Economy,
        flow: Option<&'a Flow>,
        initial: Vec<Expr>,
    ) -> Result<Self> {
        let system = planning.numerics.system;
        let needs = method.scheme.needs(system);
        let context = Context { numerics: planning.numerics, energy_offset: method.energy_offset };

        // In a flow, the flow's stages come before and after the scheme's, and they add the update to the
        // state.
        if let Some(flow) = flow {
            let mut planner = FlowPlanner::new(planning, flow, needs)?;
            let advection = planner.advect()?;
            let mut space = Cellwise::new(
                &mut planner.planning,
                needs,
                planner.arrays,
                advection,
                MassCorrection::InSameStep,
            )?;
            let mut update = step_in_cells(method, &mut space, context)?;
            let (mut state, norm_reader) = space.finish(&mut update, &initial)?;
            let (program, flow) = planner.finish(&update, &mut state)?;
            return Ok(Self { program, state, norm_reader, flow: Some(flow) });
        }

        let (state, norm_reader) = match method.scheme.formula() {
            Formula::Explicit(step) if !system.solves_without_modes => {
                let memory = economy.modal_memory(planning.cells, &initial);
                let mut space = Modal::new(&mut planning, needs, memory)?;
                let update = without_unused_estimate(method, step(&mut space, context)?);
                space.finish(&update, initial)?
            }
            _ => {
                let arrays = CellArrays::declare(planning.device, system, needs)?;
                let no_advection = vec![0.0.into(); initial.len()];
                // Newton's method leaves an error in the mass that is far above rounding.
                let correction = if method.scheme.is_implicit() {
                    MassCorrection::InSameStep
                } else {
                    MassCorrection::InNextStep
                };
                let mut space = Cellwise::new(&mut planning, needs, arrays, no_advection, correction)?;
                let update = step_in_cells(method, &mut space, context)?;
                space.finish_and_advance(update, &initial)?
            }
        };
        Ok(Self { program: planning.program, state, norm_reader, flow: None })
    }
}

/// Runs the formula of any scheme in the cells.
fn step_in_cells(method: Method, space: &mut Cellwise, context: Context) -> Result<Update> {
    let update = match method.scheme.formula() {
        Formula::Explicit(step) => step(space, context)?,
        Formula::Implicit(step) => step(space, context)?,
    };
    Ok(without_unused_estimate(method, update))
}

/// Drops the estimate of the error unless it controls the steps, so that no norms are planned for nothing.
fn without_unused_estimate(method: Method, update: Update) -> Update {
    if method.controls_error { update } else { Update { error: None, ..update } }
}
