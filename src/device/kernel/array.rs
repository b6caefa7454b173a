//! Handles to the arrays on a device. The device owns the memory, and decides how it is laid out.

use crate::expr::{Expr, Leaf, ShortFloat, Slot, Unary};

/// What an array holds. The host can read and write every kind but `Transit`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Content {
    /// One value for each cell.
    Cells,
    /// The real coefficients of cosines and sines of unit mean square. There are as many modes as cells.
    Modes,
    /// Modes in 16 bits, which a store rounds. See `Device::has_short_modes`.
    ShortModes(ShortFloat),
    /// A half-finished transform, on its way between a kernel over cells and a kernel over modes.
    Transit,
}

impl Content {
    pub fn is_modes(self) -> bool {
        matches!(self, Self::Modes | Self::ShortModes(_))
    }

    /// A value as a load would give it, once it has been stored in such an array.
    pub fn rounded(self, value: &Expr) -> Expr {
        match self {
            Self::ShortModes(format) => value.apply(Unary::Shorten(format)),
            _ => value.clone(),
        }
    }
}

/// A handle to an array on a device, or to some consecutive components of one. Each component is one scalar
/// field, and a `Slot` names one component.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Array {
    /// The device's number for the whole array.
    pub(in crate::device) id: usize,
    /// The component of the whole array at which this handle starts.
    first_component: usize,
    pub components: usize,
}

impl Array {
    pub(in crate::device) fn new(id: usize, components: usize) -> Self {
        Self { id, first_component: 0, components }
    }

    /// Splits the components into consecutive parts of these sizes. Stencils can use each part as an array of
    /// its own, and a kernel that uses several parts needs only one of the GPU's few buffer bindings.
    pub fn parts<const N: usize>(self, counts: [usize; N]) -> [Self; N] {
        let mut next_component = self.first_component;
        counts.map(|components| {
            let part = Self { id: self.id, first_component: next_component, components };
            next_component += components;
            part
        })
    }

    /// Names one component. A slot counts from the start of the whole array, so two handles that share a
    /// component give equal slots for it.
    pub fn slot(self, component: usize) -> Slot {
        Slot { array: self.id, component: self.first_component + component }
    }

    /// The value of a component at the cell or mode that is being evaluated.
    pub fn load(self, component: usize) -> Expr {
        Leaf::Load(self.slot(component), [0; 3]).into()
    }

    pub fn slots(self) -> impl Iterator<Item = Slot> {
        (0..self.components).map(move |component| self.slot(component))
    }

    pub fn loads(self) -> Vec<Expr> {
        (0..self.components).map(|component| self.load(component)).collect()
    }

    /// Rewrites a formula of the fields so that it loads field i from component i of this array.
    pub fn read(self, formula: &Expr) -> Expr {
        formula.substitute(|leaf| match leaf {
            Leaf::Field(field, offset) => Some(Leaf::Load(self.slot(field), offset).into()),
            _ => None,
        })
    }
}
