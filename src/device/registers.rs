//! Assigns a device's registers to their users.
//!
//! A register is one number that stays on the device between kernels. `Kernel::set_register` sets it from the
//! kernel's sums and maxima, and later kernels read it, so the scalars of a solver never visit the host. All
//! registers start at zero.
//!
//! Checkpoints store the registers by their numbers, so a register that lasts from step to step must not
//! move.

use crate::expr::Register;

/// The number of registers that every device has.
pub const COUNT: usize = 192;

/// For the S-SAV schemes or for a flow, which never run together. These last from step to step.
pub const SCHEME: [Register; 6] = consecutive_from(0);
/// The part of the energy that a rate's kernel over cells has summed, for the kernel over modes that follows.
pub const CELL_ENERGY: Register = SCHEME[4];
/// A copy of `SCHEME`, for steps that may have to be taken again.
pub const BACKUP: [Register; 6] =
    [Register(6), Register(7), Register(8), Register(9), Register(10), Register(25)];
/// For whichever linear solver is running. These keep nothing from one solve to the next.
pub const SOLVER: [Register; 5] = consecutive_from(11);
/// For a solver whose operator runs another solve, which takes `SOLVER`.
pub const OUTER_SOLVER: [Register; 4] = consecutive_from(28);
/// The mean stiffness and the mean strain. These last from an elastic solve until the rates have been
/// evaluated.
pub const ELASTICITY: [Register; 9] = consecutive_from(16);
/// One mean over the domain for each unknown. These last only within a step.
pub const MEANS: [Register; 32] = consecutive_from(32);
/// For each unknown, the mean that rounding has given its last change, and that the next step will take out
/// again. These last from step to step. See `discretisation/end_of_step.rs`.
pub const MASS_ERRORS: [Register; 32] = consecutive_from(64);
/// A copy of `MASS_ERRORS`, for steps that may have to be taken again.
pub const MASS_ERRORS_BACKUP: [Register; 32] = consecutive_from(96);
/// The value of each `Variable::average`. These last from the preparation of a rate until it has been evaluated.
pub const AVERAGES: [Register; 64] = consecutive_from(128);

const fn consecutive_from<const N: usize>(first: usize) -> [Register; N] {
    let mut registers = [Register(0); N];
    let mut index = 0;
    while index < N {
        registers[index] = Register(first + index);
        index += 1;
    }
    registers
}
