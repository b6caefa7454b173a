//! A symmetric V-cycle of geometric multigrid, for conductances on faces.
//!
//! A coarse cell is the union of its children. Residuals are summed, corrections are copied, and a coarse
//! face conducts half as well as its fine ones together, since it spans twice the distance. None of this
//! interpolates across a jump in the coefficients, and it suits any number of cells.

use super::operator::Operator;
use super::smoother::{Relaxation, Smoother};
use crate::device::{Array, Device, Handover, Kernel, KernelId, SMALL_GRID};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Slot};
use crate::grid::{Grid, Side};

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

    /// The kernels that take its stored coefficients from those of the finer grid.
    fn coarsening(&self, fine: &Operator) -> Vec<Kernel> {
        let Some((own, finer)) = self.stored.zip(fine.stored) else { return Vec::new() };
        let sum = |slot, upper| self.gathered(&fine.grid, slot, upper);
        let face = |axis: usize| match (self.grid.axes[axis].cells, fine.grid.axes[axis].cells) {
            (1, _) => 0.0.into(),
            (count, cells) => {
                sum(finer.conductances.slot(axis), Some(axis)) * if count == cells { 1.0 } else { 0.5 }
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
        let coarsen = self
            .kernel("coarsen")
            .across(&fine.grid)
            .store(own.conductances, (0..self.grid.dimensions).map(face).collect())
            .store(own.wall, vec![recedes.select(0.5, 1.0) * sum(finer.wall.slot(0), None)])
            .store(own.reaction, vec![sum(finer.reaction.slot(0), None)]);
        vec![coarsen, self.inverting(self.kernel("invert"))]
    }
}

/// The stencils of one grid.
struct Level {
    is_small: bool,
    /// Take the coefficients from the next finer grid.
    coarsening: Vec<Kernel>,
    /// Before and after the coarse correction.
    down: Vec<Kernel>,
    up: Vec<Kernel>,
    /// In place of both, if the cycle goes no further.
    bottom: Vec<Kernel>,
}

impl Level {
    fn new(own: &Relaxation, [finer, coarser]: [Option<&Relaxation>; 2], smoother: Smoother) -> Self {
        let (Relaxation { operator, source, values: [u, spare] }, weights) = (own, smoother.weights());
        let restrict = Vec::from_iter(finer.map(|Relaxation { operator: fine, values, .. }| {
            let gathered = operator.gathered(&fine.grid, values[0].slot(0), None);
            operator.kernel("restrict").across(&fine.grid).store(*source, vec![gathered])
        }));
        // An even number of sweeps leaves the first round's result in `spare`, and the second's in `u`.
        let mut down = [restrict.clone(), own.sweeps(&weights, 0, true)].concat();
        let smoothed = down.pop().map(|sweep| sweep.handing_on(Handover::Also));
        down.extend(smoothed);
        down.push(
            operator.kernel("residual").store(*u, vec![source.load(0) - operator.apply(&spare.load(0))]),
        );
        let prolong = coarser.map(|Relaxation { operator: coarse, values, .. }| {
            let corrected = spare.load(0) + Leaf::Across(values[0].slot(0), 0);
            operator
                .kernel("prolong")
                .across(&coarse.grid)
                .store(*u, vec![corrected])
                .handing_on(Handover::Only)
        });
        // A sweep of weight one is exact where the cells are not coupled. So it solves a grid of one cell, and it lets
        // the error of a shallow cycle for 1 − c∇² vanish with c, which keeps the order of a time scheme.
        let last = match coarser {
            Some(_) => [weights.clone(), vec![1.0]].concat(),
            None => vec![1.0],
        };
        Self {
            is_small: operator.grid.cell_count() <= SMALL_GRID,
            coarsening: finer.map_or(Vec::new(), |finer| operator.coarsening(&finer.operator)),
            down,
            up: prolong.into_iter().chain(own.sweeps(&weights, 1, false)).collect(),
            bottom: [restrict, own.sweeps(&last, 0, true)].concat(),
        }
    }
}

/// A cycle that ends on some grid.
struct Cycle {
    coarsening: Vec<KernelId>,
    stencils: Vec<KernelId>,
    /// The largest c at which that grid's sweeps damp every eigenvalue of 1 − c∇².
    reach: f64,
}

pub struct Multigrid {
    /// Of the finest grid. A cycle leaves its result in the first of its `values`.
    pub finest: Relaxation,
    /// The shallowest comes first.
    cycles: Vec<Cycle>,
}

impl Multigrid {
    /// Plans the cycle through all grids for the right-hand side in `source`, and with `every_depth` the others too.
    pub fn plan(
        device: &mut dyn Device,
        operator: &Operator,
        source: Array,
        smoother: Smoother,
        every_depth: bool,
    ) -> Result<Self> {
        let values = device.declare_shaped(operator.grid.shape(), 2)?.parts([1, 1]);
        let mut grids = vec![Relaxation { operator: operator.clone(), source, values }];
        while let Some(grid) = grids[grids.len() - 1].operator.grid.coarsened() {
            let [source, u, spare] = device.declare_shaped(grid.shape(), 3)?.parts([1; 3]);
            grids.push(Relaxation {
                operator: operator.declare_coarser(device, &grid)?,
                source,
                values: [u, spare],
            });
        }
        let level = |i: usize| Level::new(&grids[i], [grids[..i].last(), grids.get(i + 1)], smoother);
        let levels: Vec<Level> = (0..grids.len()).map(level).collect();

        // Large grids have sequences of their own, which all cycles share. The small ones of a cycle make one.
        let mut compile = |stencils: &[Kernel]| {
            (!stencils.is_empty()).then(|| device.compile_sequence(stencils)).transpose()
        };
        let (mut coarsening, mut downs, mut ups, mut cycles) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (depth, level) in levels.iter().enumerate() {
            if every_depth || depth + 1 == levels.len() {
                let (above, last) = (&levels[downs.len()..depth], &levels[downs.len()..=depth]);
                let parts = above
                    .iter()
                    .map(|level| &level.down)
                    .chain([&level.bottom])
                    .chain(above.iter().rev().map(|level| &level.up));
                let rest = compile(&parts.flatten().cloned().collect::<Vec<_>>())?;
                let own =
                    compile(&last.iter().flat_map(|level| level.coarsening.clone()).collect::<Vec<_>>())?;
                let resolved = grids[depth].operator.grid.axes.iter().filter(|axis| axis.cells > 1);
                let coupling: f64 = resolved.map(|axis| 2.0 / axis.spacing().powi(2)).sum();
                cycles.push(Cycle {
                    coarsening: coarsening.iter().copied().chain(own).collect(),
                    stencils: downs
                        .iter()
                        .chain([&rest])
                        .chain(ups.iter().rev())
                        .flatten()
                        .copied()
                        .collect(),
                    reach: (1.0 / smoother.damped[0] - 1.0) / coupling,
                });
            }
            if !level.is_small {
                coarsening.extend(compile(&level.coarsening)?);
                downs.push(compile(&level.down)?);
                ups.push(compile(&level.up)?);
            }
        }
        Ok(Self { finest: grids.swap_remove(0), cycles })
    }

    /// The shallowest that suits 1 − c∇². An infinite c takes all grids.
    fn cycle_for(&self, c: f64) -> &Cycle {
        self.cycles.iter().find(|cycle| c <= cycle.reach).unwrap_or(&self.cycles[self.cycles.len() - 1])
    }

    /// Follows a change of the finest coefficients.
    pub fn update(&self, device: &mut dyn Device, c: f64) -> Result<()> {
        self.cycle_for(c).coarsening.iter().try_for_each(|&kernel| device.launch(kernel, &[]))
    }

    pub fn cycle(&self, device: &mut dyn Device, c: f64) -> Result<()> {
        self.cycle_for(c).stencils.iter().try_for_each(|&kernel| device.launch(kernel, &[c]))
    }

    pub fn correction(&self) -> Array {
        self.finest.values[0]
    }
}
