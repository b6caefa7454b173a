//! Puts a step together: it chooses the discretisation, runs the scheme's formula on it, and adds a flow's stages.

use super::Method;
use crate::discretisation::{CellArrays, Cellwise, Modal, NormReader, Planning, State, StepProgram};
use crate::error::Result;
use crate::expr::Expr;
use crate::flow::{Flow, FlowProgram, Planner};

/// All that an `Integrator` runs. It is plain data.
pub struct Plan {
    pub program: StepProgram,
    pub state: State,
    /// If the steps adapt.
    pub norms: Option<NormReader>,
    pub flow: Option<FlowProgram>,
}

impl Plan {
    /// `initial` gives the unknowns at t = 0, and may load from the cells.
    pub fn new<'a>(
        planning: Planning<'a>,
        method: Method,
        flow: Option<&'a Flow>,
        initial: Vec<Expr>,
    ) -> Result<Self> {
        match flow {
            Some(flow) => Self::in_flow(planning, method, flow, &initial),
            None if planning.numerics.system.needs_multigrid || method.scheme.is_implicit() => {
                Self::in_cells(planning, method, &initial)
            }
            None => Self::in_modes(planning, method, initial),
        }
    }

    fn in_modes(mut planning: Planning, method: Method, initial: Vec<Expr>) -> Result<Self> {
        let numerics = planning.numerics;
        let mut space = Modal::new(&mut planning, method.scheme.needs(numerics.system))?;
        let update = method.explicit_step(&mut space, numerics)?;
        let (state, norms) = space.finish(&update, initial, method.is_adaptive)?;
        Ok(Self { program: planning.program, state, norms, flow: None })
    }

    fn in_cells(mut planning: Planning, method: Method, initial: &[Expr]) -> Result<Self> {
        let numerics = planning.numerics;
        let needs = method.scheme.needs(numerics.system);
        let arrays = CellArrays::declare(planning.device, numerics.system, needs)?;
        let mut space = Cellwise::new(&mut planning, needs, arrays, vec![0.0.into(); initial.len()])?;
        let update = method.step_in_cells(&mut space, numerics)?;
        let (update, state, norms) = space.finish(update, initial, method.is_adaptive)?;
        planning.launch(&arrays.advancing(update))?;
        Ok(Self { program: planning.program, state, norms, flow: None })
    }

    fn in_flow<'a>(planning: Planning<'a>, method: Method, flow: &'a Flow, initial: &[Expr]) -> Result<Self> {
        let numerics = planning.numerics;
        let needs = method.scheme.needs(numerics.system);
        let mut planner = Planner::new(planning, flow, needs)?;
        let advection = planner.advect()?;
        let mut space = Cellwise::new(&mut planner.planning, needs, planner.arrays, advection)?;
        let update = method.step_in_cells(&mut space, numerics)?;
        let (update, mut state, norms) = space.finish(update, initial, method.is_adaptive)?;
        let (program, flow) = planner.finish(&update, &mut state)?;
        Ok(Self { program, state, norms, flow: Some(flow) })
    }
}
