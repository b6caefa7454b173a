//! Who has which of a device's registers. They start at zero.
//!
//! Checkpoints store them by place, so those that last from step to step must not move.

use crate::expr::Register;

pub const COUNT: usize = 64;

/// Those of S-SAV, or of a flow. They last from step to step.
pub const OF_SCHEME: [Register; 6] = starting_at(0);
/// The part of the energy that a rate has summed over the cells, for the kernel over modes that follows it.
pub const CELL_ENERGY: Register = OF_SCHEME[4];
/// They keep nothing between solves.
pub const OF_SOLVER: [Register; 5] = starting_at(11);
/// Of a solver whose operator holds another solve.
pub const OF_OUTER_SOLVER: [Register; 4] = starting_at(28);
/// The mean stiffness and the mean strain. They last from an elastic solve until the rates are taken.
pub const OF_ELASTICITY: [Register; 9] = starting_at(16);
/// The mean of each unknown, within a step.
pub const MEANS: [Register; 32] = starting_at(32);

const fn starting_at<const N: usize>(first: usize) -> [Register; N] {
    let (mut registers, mut index) = ([Register(0); N], 0);
    while index < N {
        registers[index] = Register(first + index);
        index += 1;
    }
    registers
}
