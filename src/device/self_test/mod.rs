//! Runs each kind of kernel on a device and on the CPU, and compares what they give.

mod probes;

use std::time::Instant;

use super::{Device, Hardware, Precision};
use crate::error::Result;
use crate::grid::{Axis, Boundary, Grid};

/// Gives lists of values, each of which is compared on its own scale.
type Work = fn(&mut dyn Device, &Grid) -> Result<Vec<Vec<f64>>>;

#[derive(Clone, Copy)]
pub struct Probe {
    pub name: &'static str,
    pub cells: &'static [usize],
    /// Bit i gives axis i walls.
    walls: usize,
    work: Work,
    pub precision: Precision,
    /// The largest difference that passes, as a share of the largest value.
    pub bound: f64,
}

pub struct Outcome {
    pub difference: Result<f64>,
    /// With the time to compile its shaders.
    pub seconds: f64,
}

const fn probe(name: &'static str, cells: &'static [usize], walls: usize, work: Work, bound: f64) -> Probe {
    Probe { name, cells, walls, work, precision: Precision::F32, bound }
}

/// The lengths reach each way of keeping lines, whether workgroup memory has 16 or 64 KiB.
pub const PROBES: [Probe; 17] = [
    probe("stencils and noise", &[67, 45, 9], 0b010, probes::stencils, 1e-6),
    probe("functions", &[101, 41], 0, probes::functions, 1e-4),
    probe("infinities and NaN", &[300], 0, probes::non_finite, 0.0),
    probe("reductions and registers", &[1501, 1499], 0, probes::reductions, 1e-5),
    probe("coarser grids", &[50, 36], 0, probes::coarsening, 1e-6),
    probe("stencils in patches", &[150, 70], 0b10, probes::sequences, 1e-5),
    probe("stencils in one workgroup", &[13, 9, 7], 0b001, probes::sequences, 1e-5),
    probe("transforms", &[512, 120], 0b10, probes::transforms::<1>, 1e-5),
    probe("transforms of prime lengths", &[37, 23], 0b01, probes::transforms::<1>, 1e-5),
    probe("transforms in 3D", &[16, 20, 12], 0b100, probes::transforms::<2>, 1e-5),
    probe("long rows, in registers", &[16384, 4], 0, probes::transforms::<1>, 1e-5),
    probe("long columns, in registers", &[4, 8192], 0b10, probes::transforms::<2>, 1e-5),
    probe("longer lines, in scratch", &[4, 32768], 0, probes::transforms::<1>, 1e-5),
    probe("shrinking", &[200, 150], 0, probes::shrinking, 1e-5),
    probe("ray marching", &[24, 24, 24], 0, probes::rays, 0.01),
    Probe { precision: Precision::F64, ..probe("functions in f64", &[101, 41], 0, probes::functions, 1e-13) },
    Probe {
        precision: Precision::F64,
        ..probe("transforms in f64", &[64, 20], 0b10, probes::transforms::<1>, 1e-13)
    },
];

impl Probe {
    pub fn run(&self, hardware: &Hardware) -> Outcome {
        let axis = |(index, &cells): (usize, &usize)| {
            let boundary = if self.walls >> index & 1 == 1 { Boundary::NoFlux } else { Boundary::Periodic };
            Axis { cells, size: cells as f64, origin: 0.0, boundary }
        };
        let grid = Grid::new(&self.cells.iter().enumerate().map(axis).collect::<Vec<_>>());
        let on = |hardware: &Hardware, precision| (self.work)(&mut *hardware.open(&grid, precision)?, &grid);
        let start = Instant::now();
        let (found, seconds) = (on(hardware, self.precision), start.elapsed().as_secs_f64());
        let difference = found.and_then(|found| {
            let expected = on(&Hardware::Cpu, Precision::F64)?;
            Ok(found.iter().zip(&expected).map(|(a, b)| difference(a, b)).fold(0.0, f64::max))
        });
        Outcome { difference, seconds }
    }

    pub fn passes(&self, outcome: &Outcome) -> bool {
        outcome.difference.as_ref().is_ok_and(|&difference| difference <= self.bound)
    }
}

/// Infinite if a value is missing or not a number.
fn difference(found: &[f64], expected: &[f64]) -> f64 {
    let scale = expected.iter().fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
    let gaps = found.iter().zip(expected).map(|(a, b)| (a - b).abs() / scale);
    let largest = gaps.max_by(f64::total_cmp).filter(|gap| !gap.is_nan() && found.len() == expected.len());
    largest.unwrap_or(f64::INFINITY)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gpu_with;

    #[test]
    fn a_wrong_value_or_a_broken_gpu_fails() {
        assert_eq!(difference(&[1.0, 2.5], &[1.0, 2.0]), 0.25);
        assert_eq!(
            [difference(&[f64::NAN, 0.0], &[1.0, 2.0]), difference(&[1.0], &[1.0, 2.0])],
            [f64::INFINITY; 2]
        );
        let broken = gpu_with(|adapter| adapter.limits.max_compute_workgroup_size_x = 1);
        assert!(!PROBES[0].passes(&PROBES[0].run(&broken)));
    }
}
