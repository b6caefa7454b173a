//! The end of a flow's step, and what a flow needs besides its step.

use super::limits::{CflLimit, FlowLimits};
use super::momentum::at_end;
use super::planner::{MEAN_PRESSURE, Planner};
use crate::device::{Device, Kernel, KernelId};
use crate::discretisation::{State, StepProgram, Update, kernel};
use crate::error::{Error, Result};
use crate::expr::Expr;

/// Without an outflow, what enters the box and what leaves it may differ by this share.
const LARGEST_IMBALANCE: f64 = 1e-3;

pub struct FlowProgram {
    /// Copies the mask to where the stages load it.
    pub copy_mask: Option<KernelId>,
    /// Gives the solutes and the velocity their initial values.
    pub load: KernelId,
    /// Puts the fields that `Flow::field_names` lists into the cells.
    pub show: KernelId,
    /// Takes out the divergence that a regrid has made.
    pub after_regrid: StepProgram,
    pub has_pressure: bool,
    is_closed: bool,
    cfl: CflLimit,
}

impl FlowProgram {
    /// Formulas are taken at `time`.
    pub fn limits(&self, device: &mut dyn Device, time: f64) -> Result<FlowLimits> {
        self.cfl.limits(device, time)
    }

    /// Refuses sides that would fill or drain a closed box.
    pub fn check_balance(&self, device: &mut dyn Device) -> Result<()> {
        if self.is_closed && self.cfl.imbalance(device)?.abs() > LARGEST_IMBALANCE {
            let cause = "what flows into the box does not match what flows out of it";
            return Err(Error::input("flow.sides", cause, r#"make one side an "outflow""#));
        }
        Ok(())
    }
}

impl Planner<'_> {
    /// Plans the stages that follow the scheme's `update`, and adds the flow's arrays to the scheme's `state`. Returns the
    /// whole step.
    pub fn finish(mut self, update: &Update, state: &mut State) -> Result<(StepProgram, FlowProgram)> {
        let flow = self.mesh.flow;
        self.advance_phases(update)?;
        self.advance_others()?;
        let step = std::mem::take(&mut self.planning.program);
        if self.mesh.domain.is_adaptive() {
            self.stage("regrid");
            // The next step moves the phases by a sum of the velocity and its last change.
            self.deflect(self.now.velocity)?;
            if flow.fluids.is_some() {
                self.deflect(self.change.velocity)?;
            }
        }

        // The scheme's first array, that of the unknowns, is the first part of the flow's.
        state.stored.splice(..1, [self.state, self.change.all]);
        state.last_change = Some(self.change.unknowns);

        let unknowns = self.mesh.unknowns();
        let dissolved = flow.solutes.iter().map(|solute| solute.initial.clone());
        let initial: Vec<Expr> = dissolved.chain(self.mesh.sampled(&flow.velocity)).collect();
        let [_, others] = self.now.all.parts([unknowns, initial.len()]);
        let load = Kernel::over_cells("initial")
            .store(others, initial)
            .map_values(|value| self.cells.with_mask(value));
        let shown = self.shown();
        let [_, outputs] = self.planning.cells.values.parts([unknowns, shown.len()]);
        let copy_mask = self.cells.mask.zip(self.outer_mask);
        let copy_mask = copy_mask.map(|(copy, mask)| Kernel::over_cells("mask").store(copy, mask.loads()));

        let device = self.planning.device;
        let program = FlowProgram {
            copy_mask: copy_mask.map(|kernel| device.compile(&kernel)).transpose()?,
            load: device.compile(&load)?,
            show: device.compile(&Kernel::over_cells("flow-cells").store(outputs, shown))?,
            after_regrid: self.planning.program,
            has_pressure: flow.fluids.is_some(),
            is_closed: !self.mesh.has_outflow(),
            cfl: CflLimit::plan(device, self.mesh, self.state, self.cells)?,
        };
        Ok((step, program))
    }

    /// The stages of the solutes, the momentum and the pressure.
    fn advance_others(&mut self) -> Result<()> {
        let flow = self.mesh.flow;
        for (number, solute) in flow.solutes.iter().enumerate() {
            self.stage("solutes");
            self.move_solute(number, solute)?;
        }
        let Some(fluids) = &flow.fluids else {
            let velocity = match self.mesh.deflects() {
                true => self.middle.velocity.loads(),
                false => self.mesh.sampled(&flow.velocity).iter().map(at_end).collect(),
            };
            return self.launch(kernel("prescribe").store(self.now.velocity, velocity));
        };
        self.stage("momentum");
        let prediction = self.predict(fluids)?;
        self.stage("pressure");
        self.project(&prediction)
    }

    /// The fields that `Flow::field_names` lists.
    fn shown(&self) -> Vec<Expr> {
        let (mesh, flow) = (self.mesh, self.mesh.flow);
        let amounts = (mesh.unknowns()..)
            .zip(&flow.solutes)
            .map(|(index, solute)| flow.solvent(solute) * Expr::field(index));
        let values = amounts.chain(mesh.axes().map(|axis| mesh.centred_velocity(axis)));
        let pressure = self.pressure.loads().into_iter().map(|pressure| pressure - MEAN_PRESSURE);
        self.cells
            .all_masked(&Vec::from_iter(values.map(|value| self.now.read(&value)).chain(pressure)), f64::NAN)
    }
}
