//! A copy of the state, for steps that may have to be taken again.

use crate::device::{Array, Basis, Content, Device, Kernel, KernelId};
use crate::discretisation::State;
use crate::error::Result;

pub struct Backup {
    save: Vec<KernelId>,
    restore: Vec<KernelId>,
    /// Whether registers are part of the state. Reading them makes the host wait.
    has_registers: bool,
}

/// The host's share of the state that was last copied aside.
pub struct Saved {
    registers: Option<Vec<f64>>,
    pub(super) last_dt: f64,
}

impl Backup {
    pub fn plan(device: &mut dyn Device, state: &State, has_registers: bool) -> Result<Self> {
        let mut backup = Self { save: Vec::new(), restore: Vec::new(), has_registers };
        let in_cells: Vec<Array> =
            state.stored.iter().copied().filter(|array| !state.modes.contains(array)).collect();
        for (arrays, basis) in [(&state.modes, Basis::Modes), (&in_cells, Basis::Cells)] {
            if arrays.is_empty() {
                continue;
            }
            let mut save = Kernel::new("save", basis);
            let mut restore = Kernel::new("restore", basis);
            for (array, copy) in arrays.iter().zip(copies(device, arrays, basis)?) {
                save = save.store(copy, array.loads());
                restore = restore.store(*array, copy.loads());
            }
            backup.save.push(device.compile(&save)?);
            backup.restore.push(device.compile(&restore)?);
        }
        Ok(backup)
    }

    pub fn save(&self, device: &mut dyn Device, last_dt: f64) -> Result<Saved> {
        self.save.iter().try_for_each(|&kernel| device.launch(kernel, &[]))?;
        let registers = self.has_registers.then(|| device.read_registers()?.wait()).transpose()?;
        Ok(Saved { registers, last_dt })
    }

    pub fn restore(&self, device: &mut dyn Device, saved: &Saved) -> Result<()> {
        saved.registers.iter().try_for_each(|registers| device.write_registers(registers))?;
        self.restore.iter().try_for_each(|&kernel| device.launch(kernel, &[]))
    }
}

/// An array of the same size for each of these. Those in the cells share one binding, since a kernel has only a few.
fn copies(device: &mut dyn Device, arrays: &[Array], basis: Basis) -> Result<Vec<Array>> {
    if basis == Basis::Modes {
        return arrays.iter().map(|array| device.declare(Content::Modes, array.components)).collect();
    }
    let mut rest = device.declare(Content::Cells, arrays.iter().map(|array| array.components).sum())?;
    let mut copies = Vec::new();
    for array in arrays {
        let [copy, others] = rest.parts([array.components, rest.components - array.components]);
        copies.push(copy);
        rest = others;
    }
    Ok(copies)
}
