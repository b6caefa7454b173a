//! Decides where a run may save memory, so that larger grids fit and steps move fewer bytes.
//!
//! In f32, a run in the modes would hold 24 bytes for each cell and unknown. On a GPU, a large and simple run
//! holds 10:
//!
//! | Array | Bytes | In a large and simple run |
//! | --- | --- | --- |
//! | The state | 4 | 4 |
//! | The transit array | 4 | 4 |
//! | The last change | 4 | 2 on a GPU, which keeps it as `ShortFloat` |
//! | A copy of the state and the change | 8 | None. A batch is kept even if its error is too large, and only the next one is shortened. |
//! | The fields in the cells, for the outputs | 4 | None on a GPU, where they take turns with the transit array |
//!
//! *Simple* means that the state is in the modes, that the steps come in batches, and that the stiffness is
//! known beforehand and cannot jump.

use super::TimeSettings;
use crate::device::{Content, Precision};
use crate::discretisation::{Cells, ModalMemory};
use crate::expr::{Expr, Leaf, ShortFloat};
use crate::flow::Flow;
use crate::system::System;

/// From this many cells on, a run counts as large.
const MIN_CELLS: usize = 1 << 16;
/// Rounding the last change disturbs the extrapolation, and the step corrects only a part of that. From this
/// tolerance on, the rest is lost in the error of the steps. At 1e-4 it would add up to a third to that error.
/// Both are measured on quenches, as means over 24 seeds.
const MIN_TOLERANCE_FOR_SHORT_HISTORY: f64 = 5e-4;

/// What a run may do without.
#[derive(Debug, Clone, Copy)]
pub struct Economy {
    pub is_large_and_simple: bool,
    /// The format of the last change, if that may be rounded.
    short_history: Option<ShortFloat>,
}

impl Economy {
    pub fn new(system: &System, flow: Option<&Flow>, time: &TimeSettings, precision: Precision) -> Self {
        let is_large_and_simple = time.method.has_batches()
            && flow.is_none()
            && system.forecast_suffices()
            && system.domain.cell_count() >= MIN_CELLS;
        let bears_rounding =
            precision == Precision::F32 && time.tolerance() >= MIN_TOLERANCE_FOR_SHORT_HISTORY;
        // All unknowns of a simple run have the same unit.
        let format = ShortFloat::for_unit(system.scales.unit(0));
        Self { is_large_and_simple, short_history: format.filter(|_| is_large_and_simple && bears_rounding) }
    }

    /// How a state in the modes is to be held, in a run that starts from the `initial` formulas.
    pub(super) fn modal_memory(self, cells: Cells, initial: &[Expr]) -> ModalMemory {
        // Fields from files or seeds wait in the cells while they are transformed, so they need both arrays.
        let is_in_cells =
            |leaf| matches!(leaf, Leaf::Load(slot, _) if slot.array == cells.values.slot(0).array);
        let starts_from_cells = initial.iter().any(|formula| formula.has_leaf(is_in_cells));
        ModalMemory {
            history: self.short_history.map_or(Content::Modes, Content::ShortModes),
            shows_cells_in_transit: self.is_large_and_simple && !starts_from_cells,
        }
    }
}
