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
//! | A copy of the state and the change, to retry steps from | 8 | None. A batch of steps is kept even if its error is too large, and only the next one is shortened. |
//! | The fields in the cells, for the outputs | 4 | None on a GPU, where they overwrite the transit array whenever an output needs them |
//!
//! *Simple* means that the domain has modes, that there is no flow, that the steps come in batches, and
//! that the initial state shows how large a stabiliser the whole run needs. A sudden loss of stability, which
//! only a retry could mend, then cannot happen.
//!
//! Ranks hold the transit array twice. So they do without the array for the outputs on the CPU device too,
//! and also if their steps do not come in batches.

use super::TimeSettings;
use crate::device::{Content, Precision, SlabThickness};
use crate::discretisation::{Cells, ModalMemory};
use crate::expr::{Expr, Leaf, ShortFloat};
use crate::flow::Flow;
use crate::system::System;

/// From this many cells on, a run counts as large.
const MIN_CELLS: usize = 1 << 16;
/// Rounding the last change disturbs the extrapolation, and so adds to the error of the run. From this
/// tolerance on, the steps' own error is far larger. On 24 random binary and ternary quenches, the error grew
/// by 3 % or less at a tolerance of 1e-3, and by as much as a third at 1e-4.
const MIN_TOLERANCE_FOR_SHORT_HISTORY: f64 = 5e-4;

/// What a run may do without.
#[derive(Debug, Clone, Copy)]
pub struct Economy {
    pub is_large_and_simple: bool,
    /// Whether the fields of the outputs may overwrite the transit array.
    may_overlay_cells: bool,
    /// The format of the last change, if that may be rounded.
    short_history: Option<ShortFloat>,
}

impl Economy {
    /// `slabs` is `None` unless ranks share the grid.
    pub fn new(
        system: &System,
        flow: Option<&Flow>,
        time: &TimeSettings,
        precision: Precision,
        slabs: Option<SlabThickness>,
    ) -> Self {
        let is_large_and_predictable =
            flow.is_none() && system.forecast_suffices() && system.domain.cell_count() >= MIN_CELLS;
        let is_large_and_simple = is_large_and_predictable && time.method.has_batches();
        let may_overlay_cells = is_large_and_simple || (is_large_and_predictable && slabs.is_some());
        let bears_rounding =
            precision == Precision::F32 && time.tolerance() >= MIN_TOLERANCE_FOR_SHORT_HISTORY;
        // All unknowns of a simple run have the same unit, which is a power of two near their size.
        let format = ShortFloat::for_unit(system.scales.unit(0));
        Self {
            is_large_and_simple,
            may_overlay_cells,
            short_history: format.filter(|_| is_large_and_simple && bears_rounding),
        }
    }

    /// How a state in the modes is to be held, in a run that starts from the `initial` formulas.
    pub(super) fn modal_memory(self, cells: Cells, initial: &[Expr]) -> ModalMemory {
        // Fields from files, drops or grains wait in the cells while they are transformed, so they need both
        // arrays.
        let is_in_cells =
            |leaf| matches!(leaf, Leaf::Load(slot, _) if slot.array == cells.values.slot(0).array);
        let starts_from_cells = initial.iter().any(|formula| formula.has_leaf(is_in_cells));
        ModalMemory {
            history: self.short_history.map_or(Content::Modes, Content::ShortModes),
            shows_cells_in_transit: self.may_overlay_cells && !starts_from_cells,
        }
    }
}
