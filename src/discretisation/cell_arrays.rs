//! The arrays that hold the state of the `Cellwise` discretisation from step to step.
//!
//! They stand apart from `Cellwise` because a flow declares them itself, as parts of its own arrays.

use super::{Interpolant, Needs, Update, Vector};
use crate::device::{Array, Content, Device};
use crate::error::Result;
use crate::models::Dynamics;
use crate::system::System;

#[derive(Clone, Copy)]
pub struct CellArrays {
    pub unknowns: Array,
    /// The `Vector::values` of the scheme's last change. The array has no components if none are kept.
    pub history: Array,
    /// The `Vector::transports` of the last change: all axes of the first unknown, then those of the second,
    /// and so on. This array too may have no components.
    pub history_transports: Array,
    /// What the last step added to the unknowns, in a run that keeps that anyway, as a flow does.
    pub change: Option<Array>,
    /// Whether vectors keep the transports of the conserved unknowns apart from their other changes.
    pub tracks_transports: bool,
}

impl CellArrays {
    /// Declares the arrays of a run with no flow.
    pub fn declare(device: &mut dyn Device, system: &System, needs: Needs) -> Result<Self> {
        let count = system.model.unknown_count();
        // An adaptive grid keeps the last change under any scheme, to see how fast the interfaces move.
        let history_count = if needs.history || system.domain.is_adaptive() { count } else { 0 };
        let [unknowns, history, history_transports] = device.declare_parts([count, history_count, 0])?;
        Ok(Self { unknowns, history, history_transports, change: None, tracks_transports: false })
    }

    /// The state within the last step, in a run whose steps end in this `update`. That may take a new array.
    pub(super) fn interpolant(&self, device: &mut dyn Device, update: &Update) -> Result<Interpolant> {
        let change = if !update.has_dense_output() {
            None
        } else if self.change.is_some() {
            self.change
        } else if self.has_history() && update.remembers_whole_change() {
            Some(self.history)
        } else {
            Some(device.declare(Content::Cells, self.unknowns.components)?)
        };
        Ok(Interpolant { state: self.unknowns, change })
    }

    pub(super) fn has_history(&self) -> bool {
        self.history.components > 0
    }

    /// Whether vectors keep the transports of this unknown apart.
    pub(super) fn tracks_transports_of(&self, system: &System, unknown: usize) -> bool {
        self.tracks_transports && system.model.dynamics[unknown] == Dynamics::Conserved
    }

    /// The last change, as loads from the arrays of the history.
    pub(super) fn last_change(&self, system: &System) -> Vector {
        let mut change = Vector::zero(self.unknowns.components);
        if !self.has_history() {
            return change;
        }
        let axes = system.domain.dimensions;
        for (i, local_rate) in system.local_rates().iter().enumerate() {
            let is_tracked = self.tracks_transports_of(system, i);
            let moves_only_through_faces = is_tracked && local_rate.is_zero();
            if !moves_only_through_faces {
                change.values[i] = self.history.load(i);
            }
            if is_tracked {
                change.transports[i] =
                    (0..axes).map(|axis| self.history_transports.load(i * axes + axis)).collect();
            }
        }
        change
    }
}
