//! A copy of the state, for explicit fixed steps that may have to be taken again.

use super::Integrator;
use super::splitting::Splitting;
use crate::device::{Array, Content, Device, Domain, Kernel, KernelId};
use crate::error::Result;
use crate::expr::Expr;

#[derive(Clone, Copy)]
pub struct Backup {
    save: KernelId,
    restore: KernelId,
}

impl Backup {
    pub fn new(
        device: &mut dyn Device,
        splitting: &Splitting,
        saved: Option<Array>,
        history: Option<Array>,
    ) -> Result<Self> {
        let zeros = vec![Expr::from(0.0); splitting.modes.components];
        let mut save = Kernel::new("save", Domain::Modes);
        let mut restore = splitting.kernel("restore").rare().send(splitting.padded(vec![]));
        for array in [splitting.modes].into_iter().chain(history) {
            let copy = device.declare(Content::Modes, array.components)?;
            (save, restore) = (save.store(copy, array.loads()), restore.store(array, copy.loads()));
        }
        let restore = saved.into_iter().fold(restore, |kernel, saved| kernel.store(saved, zeros.clone()));
        Ok(Self { save: device.compile(&save)?, restore: device.compile(&restore)? })
    }

    pub fn save(self, device: &mut dyn Device, last_dt: f64) -> Result<Saved> {
        device.launch(self.save, &[])?;
        Ok(Saved { backup: self, registers: device.read_registers()?.wait()?, last_dt })
    }
}

/// The host's share of the state that was last copied aside.
pub struct Saved {
    backup: Backup,
    registers: Vec<f64>,
    last_dt: f64,
}

impl Saved {
    pub fn restore(&self, device: &mut dyn Device, integrator: &mut dyn Integrator) -> Result<()> {
        integrator.memory_mut().last_dt = self.last_dt;
        device.write_registers(&self.registers)?;
        device.launch(self.backup.restore, &[])?;
        integrator.refill(device)
    }
}
