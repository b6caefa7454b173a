//! The kernels over cells that start each stage. They send a channel for each unknown: the potential of
//! the energy's nonlinear rest where the row is spectral, and else the whole rate.

use super::scalars::{DRAW, EDGE};
use super::splitting::Space;
use super::{Equations, noise, with_fields};
use crate::device::{Array, Content, Device, Domain, Kernel};
use crate::error::Result;
use crate::expr::Expr;
use crate::models::Dynamics;

pub struct Rates {
    /// What runs first, and needs the cells up to date. Nothing on the fused path.
    pub preparation: Option<Kernel>,
    /// Without the values to send.
    kernel: Kernel,
    channels: Vec<Expr>,
    cells: Option<Array>,
}

impl Rates {
    pub fn new(space: &Space, device: &mut dyn Device, cells: Array, transit: Array) -> Result<Self> {
        let Equations { model, is_spectral, energy, rest, .. } = space.equations;
        let (grid, count) = (space.grid, model.unknowns());
        let is_needed = |j: &usize| (0..count).any(|i| !is_spectral[i] && !model.mobility[i][*j].is_zero());
        let needed: Vec<usize> = (0..count).filter(is_needed).collect();
        let stored =
            (!needed.is_empty()).then(|| device.declare(Content::Cells, needed.len())).transpose()?;
        let preparation = stored.map(|stored| {
            let potentials = needed.iter().map(|&j| with_fields(&grid.variation(energy, j), cells));
            Kernel::new("potential", Domain::Cells).store(stored, potentials.collect())
        });

        let noise = noise::in_cells(space);
        let channel = |i: usize| {
            let source = grid.discretise(&model.sources[i]);
            if is_spectral[i] {
                let potential = grid.variation(rest, i);
                return if source.is_zero() { potential } else { potential - source / &model.mobility[i][i] };
            }
            let term = |(&j, potential): (&usize, Expr)| match model.dynamics[i] {
                Dynamics::Conserved => grid.divergence_of_flux(&model.mobility[i][j], &potential),
                Dynamics::Relaxing => -(&model.mobility[i][j] * potential),
            };
            needed.iter().zip(stored.into_iter().flat_map(Array::loads)).map(term).sum::<Expr>()
                + source
                + &noise[i]
        };
        let mut channels: Vec<Expr> = (0..count).map(channel).collect();
        channels[0] = space.equations.spoilt_outside(&channels[0]);

        let is_fused = space.equations.is_fused();
        let kernel = Kernel::new(if is_fused { "nonlinearity" } else { "rate" }, Domain::Cells)
            .through(transit)
            .drawn_by(DRAW);
        Ok(Self { preparation, kernel, channels, cells: (!is_fused).then_some(cells) })
    }

    /// An expression in the unknowns, as the kernel can evaluate it.
    pub fn at_cell(&self, expr: &Expr) -> Expr {
        self.cells.map_or(expr.clone(), |cells| with_fields(expr, cells))
    }

    pub fn sending(&self, extra: Vec<Expr>) -> Kernel {
        self.kernel
            .clone()
            .send(self.channels.iter().chain(&extra).map(|value| self.at_cell(value)).collect())
    }
}

impl Equations {
    /// NaN where a logarithm's argument is past the edge. The transforms spread it, so a later look finds it.
    pub(super) fn spoilt_outside(&self, value: &Expr) -> Expr {
        self.log_domain
            .as_ref()
            .map_or(value.clone(), |domain| domain.margin.less_than(EDGE).select(f64::NAN, value))
    }
}
