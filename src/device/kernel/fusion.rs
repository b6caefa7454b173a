//! Fuses two kernels over cells into one, which saves a pass over memory.
//!
//! Wherever the second kernel loads what the first has stored, the fused kernel evaluates the formula of that
//! value. For a load from a neighbouring cell this repeats work, so the formula must be *pointwise*: it may read
//! nothing but its own cell. Only such a formula also has the right mirror image beyond a wall.

use super::{Array, Basis, Handover, Kernel};
use crate::expr::{Expr, Leaf, Slot};

const OWN_CELL: [i8; 3] = [0; 3];

/// Whether a formula can be evaluated for any cell from the arrays of that cell alone.
fn is_pointwise(value: &Expr) -> bool {
    !value.has_leaf(|leaf| match leaf {
        Leaf::Load(_, offset) | Leaf::Inside(offset) | Leaf::MaskEdge(_, offset) | Leaf::Noise(_, offset) => {
            offset != OWN_CELL
        }
        Leaf::Position(_, offset) => offset != 0,
        // A transform gives a kernel only the received values of its own cell.
        Leaf::Field(..) | Leaf::OtherGrid(..) => true,
        _ => false,
    })
}

impl Kernel {
    fn stored_value(&self, slot: Slot) -> Option<&Expr> {
        self.stores.iter().find(|(stored, _)| *stored == slot).map(|(_, value)| value)
    }

    fn has_reductions(&self) -> bool {
        !self.sums.is_empty() || !self.maxima.is_empty()
    }

    /// Rewrites a formula that was to be evaluated after this kernel, so that it has the same value without
    /// the kernel's stores. Returns `None` if it needs a neighbour's value that is not pointwise, or a
    /// register that the kernel sets.
    pub fn inlined_into(&self, formula: &Expr) -> Option<Expr> {
        let prevents_inlining = |leaf| match leaf {
            Leaf::Load(slot, offset) if offset != OWN_CELL => {
                self.stored_value(slot).is_some_and(|value| !is_pointwise(value))
            }
            Leaf::Register(register) => self.register_updates.iter().any(|(set, _)| *set == register),
            _ => false,
        };
        if formula.has_leaf(prevents_inlining) {
            return None;
        }
        Some(formula.substitute(|leaf| match leaf {
            Leaf::Load(slot, offset) => Some(self.stored_value(slot)?.shifted(offset)),
            _ => None,
        }))
    }

    /// One kernel that does the work of this one and then of `next`, or `None` if there is no such kernel.
    /// Both must run over the cells. Only the first may receive values from a transform, and only one may have sums or maxima.
    pub fn followed_by(&self, next: &Self) -> Option<Self> {
        let is_plain = |kernel: &Self| {
            kernel.basis == Basis::Cells && kernel.grid.is_none() && kernel.handover == Handover::None
        };
        let draws_differ =
            self.draw_scalar.zip(next.draw_scalar).is_some_and(|(first, second)| first != second);
        let both_reduce = self.has_reductions() && next.has_reductions();
        if !is_plain(self) || !is_plain(next) || next.transit.is_some() || both_reduce || draws_differ {
            return None;
        }

        let mut fused = self.clone();
        fused.name = next.name;
        fused.draw_scalar = self.draw_scalar.or(next.draw_scalar);
        fused.stores.retain(|(slot, _)| next.stored_value(*slot).is_none());
        for (slot, value) in &next.stores {
            fused.stores.push((*slot, self.inlined_into(value)?));
        }
        for term in &next.sums {
            fused.sums.push(self.inlined_into(term)?);
        }
        for term in &next.maxima {
            fused.maxima.push(self.inlined_into(term)?);
        }
        fused.register_updates.extend_from_slice(&next.register_updates);

        // This is the first rule of `hazards`.
        let is_racing = |leaf| match leaf {
            Leaf::Load(slot, offset) => offset != OWN_CELL && fused.stored_value(slot).is_some(),
            _ => false,
        };
        let has_race = fused.values().any(|value| value.has_leaf(is_racing));
        (!has_race).then_some(fused)
    }

    /// Drops the stores to an array that no later kernel will load.
    pub fn without_stores_to(mut self, array: Array) -> Self {
        self.stores.retain(|(stored, _)| !array.slots().any(|slot| slot == *stored));
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::device::{Hardware, Precision};
    use crate::expr::{Register, total};
    use crate::grid::{Axis, Boundary, Grid};
    use crate::testing::gpu;

    fn stencil(target: Array, value: Expr) -> Kernel {
        Kernel::over_cells("stencil").store(target, vec![value])
    }

    fn to_the_right(array: Array) -> Expr {
        array.load(0).shifted([1, 0, 0])
    }

    /// u = (1, 2, 3, 4) gives v = u² + index = (1, 5, 11, 19). Its differences are 4, 6 and 8, and 0 at the wall.
    #[test]
    fn a_pointwise_value_is_evaluated_for_the_neighbour_and_mirrored_at_a_wall() {
        let grid = Grid::new(&[Axis { cells: 4, size: 4.0, origin: 0.0, boundary: Boundary::NoFlux }]);
        for hardware in [Hardware::Cpu, gpu()] {
            let mut device = hardware.open(&grid, Precision::F32).unwrap();
            let [u, v, w] = device.declare_parts([1; 3]).unwrap();
            let square = stencil(v, u.load(0).sq() + Leaf::Position(0, 0));
            let fused = square.followed_by(&stencil(w, to_the_right(v) - v.load(0))).unwrap();
            let fused = device.compile(&fused.without_stores_to(v)).unwrap();
            device.write(u.slot(0), 0, &[1.0, 2.0, 3.0, 4.0]).unwrap();
            device.launch(fused, &[]).unwrap();
            assert_eq!(device.read(w.slot(0), 0..4).unwrap().wait().unwrap(), [4.0, 6.0, 8.0, 0.0]);
            assert_eq!(device.read(v.slot(0), 0..4).unwrap().wait().unwrap(), [0.0; 4]);
        }
    }

    #[test]
    fn kernels_stay_apart_if_the_second_needs_the_first_to_have_ended() {
        let [u, v, w] = Array::new(0, 3).parts([1; 3]);
        let shift = stencil(v, to_the_right(u));
        assert!(shift.followed_by(&stencil(w, v.load(0))).is_some());
        assert!(shift.followed_by(&stencil(w, to_the_right(v))).is_none(), "a stencil of a stencil");
        assert!(shift.followed_by(&stencil(u, v.load(0))).is_none(), "u is stored while it is loaded");

        let sum = shift.sum(u.loads()).set_register(Register(0), total(0));
        assert!(sum.followed_by(&stencil(w, Register(0).into())).is_none(), "the sum is not complete");
    }
}
