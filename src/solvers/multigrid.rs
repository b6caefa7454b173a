//! A symmetric V-cycle of geometric multigrid, for conductances on faces.
//!
//! A coarse cell is the union of its children. Residuals are summed, corrections are copied, and a coarse
//! face conducts half as well as its fine ones together, since it spans twice the distance. None of this
//! interpolates across a jump in the coefficients, and it suits any number of cells.

use std::f64::consts::PI;

use super::operator::Operator;
use crate::device::{Array, Device, Kernel, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Slot};
use crate::grid::{Grid, Side};

const WEIGHT: Leaf = Leaf::Scalar(0);

impl Operator {
    /// The sum of an array on the finer grid over each cell's children. With `upper`, only
    /// over those at the upper face along that axis.
    fn gathered(&self, fine: &Grid, slot: Slot, upper: Option<usize>) -> Expr {
        let weight = |corner: u8, axis: usize| match (corner >> axis & 1, fine.axes[axis].cells) {
            (bit, cells) if cells == self.grid.axes[axis].cells => f64::from(bit == 0).into(),
            (bit, _) if upper == Some(axis) => f64::from(bit).into(),
            (1, cells) if cells % 2 == 1 => Expr::from(Leaf::Position(axis, 0)).less_than((cells / 2) as f64),
            _ => 1.0.into(),
        };
        let child = |corner| {
            (0..3).fold(Expr::from(Leaf::Across(slot, corner)), |value, axis| weight(corner, axis) * value)
        };
        (0..8).map(child).sum()
    }

    fn coarsening(&self, fine: &Operator) -> Kernel {
        let sum = |slot, upper| self.gathered(&fine.grid, slot, upper);
        let face = |axis: usize| match (self.grid.axes[axis].cells, fine.grid.axes[axis].cells) {
            (1, _) => 0.0.into(),
            (own, cells) => {
                sum(fine.conductances.slot(axis), Some(axis)) * if own == cells { 1.0 } else { 0.5 }
            }
        };
        // Only a wall across a coarsened axis moves further off.
        let halved: Vec<usize> = (0..self.grid.dimensions)
            .filter(|&axis| self.grid.axes[axis].cells < fine.grid.axes[axis].cells)
            .collect();
        let sides = halved
            .iter()
            .flat_map(|&axis| [false, true].map(|is_high| self.grid.touches(Side { axis, is_high })));
        let recedes = if halved.len() == self.grid.dimensions { 1.0.into() } else { sides.sum::<Expr>() };
        self.kernel("coarsen")
            .across(&fine.grid)
            .store(self.conductances, (0..self.grid.dimensions).map(face).collect())
            .store(self.wall, vec![recedes.select(0.5, 1.0) * sum(fine.wall.slot(0), None)])
            .store(self.reaction, vec![sum(fine.reaction.slot(0), None)])
    }
}

/// Jacobi sweeps before and after the coarse correction, with Chebyshev's weights. They need no colouring.
#[derive(Clone, Copy)]
pub struct Smoother {
    /// An even number.
    sweeps: usize,
    /// The eigenvalues of the scaled operator that the sweeps damp. Coarser grids take those below.
    damped: [f64; 2],
}

impl Smoother {
    pub const THOROUGH: Self = Self { sweeps: 4, damped: [0.3, 2.0] };
    pub const QUICK: Self = Self { sweeps: 2, damped: [0.5, 2.0] };

    fn weight(self, sweep: usize) -> f64 {
        let [low, high] = self.damped;
        2.0 / (high + low + (high - low) * (PI * (sweep as f64 + 0.5) / self.sweeps as f64).cos())
    }
}

pub struct Multigrid {
    /// Where a cycle leaves its result.
    pub correction: Array,
    /// Two for each coarser grid.
    coarsening: Vec<KernelId>,
    /// By the number of coarser grids that they visit. Each kernel has the weight of its sweep.
    cycles: Vec<Vec<(KernelId, f64)>>,
    /// For each grid, the largest c at which the sweeps damp every eigenvalue of 1 − c∇².
    reaches: Vec<f64>,
}

impl Multigrid {
    /// Plans a cycle for the right-hand side in `residual`.
    pub fn plan(
        device: &mut dyn Device,
        operator: &Operator,
        residual: Array,
        smoother: Smoother,
    ) -> Result<Self> {
        let (shape, f) = (operator.grid.shape(), residual.load(0));
        let [u, spare] = device.declare_shaped(shape, 2)?.parts([1, 1]);
        let first = device
            .compile(&operator.kernel("relax").store(u, vec![operator.inverse.load(0) * &f * WEIGHT]))?;
        let resolved = operator.grid.axes.iter().filter(|axis| axis.cells > 1);
        let coupling: f64 = resolved.map(|axis| 2.0 / axis.spacing().powi(2)).sum();
        let reaches = vec![(1.0 / smoother.damped[0] - 1.0) / coupling];
        let Some(coarse) = operator.grid.coarsened() else {
            return Ok(Self {
                correction: u,
                coarsening: Vec::new(),
                cycles: vec![vec![(first, 1.0)]],
                reaches,
            });
        };
        let (coarse, coarse_residual) =
            (Operator::declare(device, &coarse)?, device.declare_shaped(coarse.shape(), 1)?);
        let below = Self::plan(device, &coarse, coarse_residual, smoother)?;
        let (Smoother { sweeps: count, damped: [low, high] }, weight) =
            (smoother, |sweep| smoother.weight(sweep));

        let sweep = |from: Array, to| {
            let old = from.load(0);
            operator.kernel("sweep").store(to, vec![(operator.relaxed(&old, &f) - &old) * WEIGHT + old])
        };
        let gathered = coarse.gathered(&operator.grid, u.slot(0), None);
        let corrected = spare.load(0) + Leaf::Across(below.correction.slot(0), 0);
        let kernels = [
            sweep(u, spare),
            sweep(spare, u),
            operator.kernel("residual").store(u, vec![&f - operator.apply(&spare.load(0))]),
            coarse.kernel("restrict").across(&operator.grid).store(coarse_residual, vec![gathered]),
            operator.kernel("prolong").across(&coarse.grid).store(u, vec![corrected]),
            coarse.coarsening(operator),
            coarse.kernel("invert").store(coarse.inverse, vec![coarse.inverse_diagonal()]),
        ];
        let [to_spare, to_u, residual, restrict, prolong, coarsen, invert] =
            kernels.map(|kernel| device.compile(&kernel));
        let sweeps = [to_spare?, to_u?];
        // An even number of sweeps leaves the first round's result in `spare`, and the second's in `u`.
        let mut before = vec![(first, weight(0))];
        before.extend((1..count).map(|sweep| (sweeps[(sweep + 1) % 2], weight(sweep))));
        let mut cycles = vec![[&before[..], &[(sweeps[1], 2.0 / (low + high))]].concat()];
        before.extend([(residual?, 0.0), (restrict?, 0.0)]);
        let mut after = vec![(prolong?, 0.0)];
        after.extend((0..count).map(|sweep| (sweeps[sweep % 2], weight(sweep))));
        cycles.extend(below.cycles.iter().map(|inner| [&before[..], inner, &after].concat()));
        Ok(Self {
            correction: u,
            coarsening: [coarsen?, invert?].into_iter().chain(below.coarsening).collect(),
            cycles,
            reaches: [reaches, below.reaches].concat(),
        })
    }

    /// How many coarser grids there are.
    pub fn depth(&self) -> usize {
        self.cycles.len() - 1
    }

    /// How many of them 1 − c∇² needs.
    pub fn depth_for(&self, c: f64) -> usize {
        self.reaches.iter().position(|&reach| c <= reach).unwrap_or(self.depth())
    }

    /// Follows a change of the finest coefficients, on `depth` coarser grids.
    pub fn update(&self, device: &mut dyn Device, depth: usize) -> Result<()> {
        self.coarsening[..2 * depth].iter().try_for_each(|&kernel| device.launch(kernel, &[]))
    }

    pub fn cycle(&self, device: &mut dyn Device, depth: usize) -> Result<()> {
        self.cycles[depth].iter().try_for_each(|&(kernel, weight)| device.launch(kernel, &[weight]))
    }
}
