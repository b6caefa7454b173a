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

/// Jacobi sweeps before and after the coarse correction, with Chebyshev's weights. They need no colouring.
const SWEEPS: usize = 4;
/// The eigenvalues of the scaled operator that the sweeps damp. Coarser grids take those below.
const DAMPED: [f64; 2] = [0.3, 2.0];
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

pub struct Multigrid {
    /// Where a cycle leaves its result.
    pub correction: Array,
    /// Two for each coarser grid.
    coarsening: Vec<KernelId>,
    /// By the number of coarser grids that they visit. Each kernel has the weight of its sweep.
    cycles: Vec<Vec<(KernelId, f64)>>,
    /// For each grid, the most that the conductances of −∇² sum to.
    couplings: Vec<f64>,
}

fn weight(sweep: usize) -> f64 {
    let [low, high] = DAMPED;
    2.0 / (high + low + (high - low) * (PI * (sweep as f64 + 0.5) / SWEEPS as f64).cos())
}

impl Multigrid {
    /// Plans a cycle for the right-hand side in `residual`.
    pub fn plan(device: &mut dyn Device, operator: &Operator, residual: Array) -> Result<Self> {
        let (shape, f) = (operator.grid.shape(), residual.load(0));
        let [u, spare] = device.declare_shaped(shape, 2)?.parts([1, 1]);
        let first = device
            .compile(&operator.kernel("relax").store(u, vec![operator.inverse.load(0) * &f * WEIGHT]))?;
        let resolved = operator.grid.axes.iter().filter(|axis| axis.cells > 1);
        let couplings = vec![resolved.map(|axis| 2.0 / axis.spacing().powi(2)).sum()];
        let Some(coarse) = operator.grid.coarsened() else {
            return Ok(Self {
                correction: u,
                coarsening: Vec::new(),
                cycles: vec![vec![(first, 1.0)]],
                couplings,
            });
        };
        let (coarse, coarse_residual) =
            (Operator::declare(device, &coarse)?, device.declare_shaped(coarse.shape(), 1)?);
        let below = Self::plan(device, &coarse, coarse_residual)?;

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
        before.extend((1..SWEEPS).map(|sweep| (sweeps[(sweep + 1) % 2], weight(sweep))));
        let mut cycles = vec![[&before[..], &[(sweeps[1], 2.0 / (DAMPED[0] + DAMPED[1]))]].concat()];
        before.extend([(residual?, 0.0), (restrict?, 0.0)]);
        let mut after = vec![(prolong?, 0.0)];
        after.extend((0..SWEEPS).map(|sweep| (sweeps[sweep % 2], weight(sweep))));
        cycles.extend(below.cycles.iter().map(|inner| [&before[..], inner, &after].concat()));
        Ok(Self {
            correction: u,
            coarsening: [coarsen?, invert?].into_iter().chain(below.coarsening).collect(),
            cycles,
            couplings: [couplings, below.couplings].concat(),
        })
    }

    /// How many coarser grids there are.
    pub fn depth(&self) -> usize {
        self.cycles.len() - 1
    }

    /// How many of them 1 − c∇² needs. On the last, the sweeps damp all of its eigenvalues.
    pub fn depth_for(&self, c: f64) -> usize {
        self.couplings
            .iter()
            .position(|coupling| DAMPED[0] * (1.0 + c * coupling) <= 1.0)
            .unwrap_or(self.depth())
    }

    /// Follows a change of the finest coefficients, on `depth` coarser grids.
    pub fn update(&self, device: &mut dyn Device, depth: usize) -> Result<()> {
        self.coarsening[..2 * depth].iter().try_for_each(|&kernel| device.launch(kernel, &[]))
    }

    pub fn cycle(&self, device: &mut dyn Device, depth: usize) -> Result<()> {
        self.cycles[depth].iter().try_for_each(|&(kernel, weight)| device.launch(kernel, &[weight]))
    }
}
