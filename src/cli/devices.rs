//! `spinodal devices`.

use crate::device::available;
use crate::error::Result;

pub fn execute() -> Result<()> {
    let mut devices = available().into_iter().enumerate();
    devices.try_for_each(|(index, device)| {
        super::print(format!("{index}  {}  ({})", device.name(), device.details()))
    })
}
