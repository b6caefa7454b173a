//! A copy of the state on the device, for steps that may have to be taken again.

use crate::device::{Array, Basis, Content, Device, Kernel, KernelId};
use crate::discretisation::DeviceState;
use crate::error::Result;
use crate::expr::{Expr, Leaf, Register, Slot};

/// The most components that one kernel copies. On a huge grid, each of them and each copy takes a buffer of
/// its own, or two, and some GPUs let a kernel bind only 29.
const COMPONENTS_PER_KERNEL: usize = 6;

/// The kernels that copy the state's arrays aside and back. There is room for one copy.
pub struct Backup {
    save: Vec<KernelId>,
    restore: Vec<KernelId>,
}

/// The host's part of the state that was last copied aside.
pub struct SavedState {
    pub(super) last_dt: f64,
}

impl Backup {
    /// Plans a backup of the state's arrays, and of some `registers`. Each of those comes with its copy.
    pub fn plan(
        device: &mut dyn Device,
        state: &DeviceState,
        mut registers: &[(Register, Register)],
    ) -> Result<Self> {
        let in_cells: Vec<Array> =
            state.stored.iter().copied().filter(|array| !state.modes.contains(array)).collect();
        let mut backup = Self { save: Vec::new(), restore: Vec::new() };
        for (arrays, basis) in [(&state.modes, Basis::Modes), (&in_cells, Basis::Cells)] {
            if arrays.is_empty() {
                continue;
            }
            let copies = declare_copies(device, arrays, basis)?;
            let originals = arrays.iter().flat_map(|array| array.slots());
            let pairs: Vec<_> = originals.zip(copies.into_iter().flat_map(Array::slots)).collect();
            for pairs in pairs.chunks(COMPONENTS_PER_KERNEL) {
                backup.add_kernels(device, pairs, basis, std::mem::take(&mut registers))?;
            }
        }
        Ok(backup)
    }

    /// Adds one kernel that saves some components and registers, and one that restores them. Each of the
    /// `pairs` has a component and then its copy.
    fn add_kernels(
        &mut self,
        device: &mut dyn Device,
        pairs: &[(Slot, Slot)],
        basis: Basis,
        registers: &[(Register, Register)],
    ) -> Result<()> {
        // Only a kernel with a reduction can set registers.
        let sums = if registers.is_empty() { Vec::new() } else { vec![0.0.into()] };
        let mut save = Kernel::new("save", basis).sum(sums.clone());
        let mut restore = Kernel::new("restore", basis).sum(sums);
        let load = |slot| Expr::from(Leaf::Load(slot, [0; 3]));
        for &(original, copy) in pairs {
            save = save.store_at(copy, load(original));
            restore = restore.store_at(original, load(copy));
        }
        for &(register, copy) in registers {
            save = save.set_register(copy, register.into());
            restore = restore.set_register(register, copy.into());
        }
        self.save.push(device.compile(&save)?);
        self.restore.push(device.compile(&restore)?);
        Ok(())
    }

    /// Copies the state aside, over the previous copy. `last_dt` is the step that led to this state.
    pub fn save(&self, device: &mut dyn Device, last_dt: f64) -> Result<SavedState> {
        for &kernel in &self.save {
            device.launch(kernel, &[])?;
        }
        Ok(SavedState { last_dt })
    }

    pub fn restore(&self, device: &mut dyn Device) -> Result<()> {
        self.restore.iter().try_for_each(|&kernel| device.launch(kernel, &[]))
    }
}

/// Declares an array of the same size for each of the `arrays`.
fn declare_copies(device: &mut dyn Device, arrays: &[Array], basis: Basis) -> Result<Vec<Array>> {
    if basis == Basis::Modes {
        return arrays.iter().map(|array| device.declare(Content::Modes, array.components)).collect();
    }
    // Copies in the cells are parts of one array, since a kernel may bind only a few.
    let mut unused = device.declare(Content::Cells, arrays.iter().map(|array| array.components).sum())?;
    let mut copies = Vec::new();
    for array in arrays {
        let [copy, rest] = unused.parts([array.components, unused.components - array.components]);
        copies.push(copy);
        unused = rest;
    }
    Ok(copies)
}
