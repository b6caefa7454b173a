//! The parts from which a scheme writes its kernels over modes.

use super::scalars::{DRAW, DT};
use super::{Cells, Space, noise};
use crate::device::{Array, Content, Device, Domain, Kernel, KernelId};
use crate::equations::Equations;
use crate::equations::matrix::{self, Matrix};
use crate::error::Result;
use crate::expr::{Expr, dot};

pub struct Splitting<'a> {
    pub space: Space<'a>,
    pub transit: Array,
    pub modes: Array,
}

impl<'a> Splitting<'a> {
    /// For `count` unknowns, with `extra` more channels in transit.
    pub fn declare(device: &mut dyn Device, space: Space<'a>, count: usize, extra: usize) -> Result<Self> {
        let transit = device.declare(Content::Transit, count + extra)?;
        Ok(Self { space, transit, modes: device.declare(Content::Modes, count)? })
    }

    fn over_cells(&self, name: &'static str) -> Kernel {
        Kernel::new(name, Domain::Cells).through(self.transit)
    }

    /// The kernels that take `initial` to the modes, and the one that stores what is in transit in the cells.
    pub fn entry_and_exit(
        &self,
        device: &mut dyn Device,
        cells: Cells,
        initial: Vec<Expr>,
    ) -> Result<([KernelId; 2], KernelId)> {
        let received = (0..self.modes.components).map(Expr::field);
        let entry = [
            device.compile(&self.over_cells("initial").rare().send(self.padded(initial)))?,
            device.compile(&self.kernel("start").rare().store(self.modes, received.clone().collect()))?,
        ];
        let shown = received.map(|value| cells.masked(value, f64::NAN)).collect();
        Ok((entry, device.compile(&self.over_cells("cells").store(cells.values, shown))?))
    }

    /// If there are logarithms, a sum over what is in transit that is finite only inside their domain.
    pub fn inspection(&self, device: &mut dyn Device) -> Result<Option<KernelId>> {
        let equations = self.space.equations;
        let total = equations.spoilt_outside(&(0..self.modes.components).map(Expr::field).sum());
        let kernel = self.over_cells("inspect").sum(vec![total]);
        equations.log_domain.as_ref().map(|_| device.compile(&kernel)).transpose()
    }

    pub fn kernel(&self, name: &'static str) -> Kernel {
        Kernel::new(name, Domain::Modes).through(self.transit).drawn_by(DRAW)
    }

    /// A value for each channel of the transit array, which may have more than there are unknowns.
    pub fn padded(&self, mut values: Vec<Expr>) -> Vec<Expr> {
        values.resize(self.transit.components, 0.0.into());
        values
    }

    /// A kernel that makes `next` the state.
    pub fn advancing(&self, name: &'static str, next: Vec<Expr>) -> Kernel {
        self.kernel(name).store(self.modes, next.clone()).send(self.padded(next))
    }

    /// dt·R, from the received values and the modes `state`. It is exactly zero for a conserved mean.
    pub fn change(&self, state: &[Expr]) -> Vec<Expr> {
        let Equations { model, linear, is_spectral, .. } = self.space.equations;
        let constant: Matrix =
            matrix::from_fn(state.len(), |i, j| f64::from(is_spectral[i]) * &model.mobility[i][j]);
        let linear = linear.map(|matrix| matrix::product(&constant, matrix));
        let of_row = |i: usize| {
            let (transport, dt) = self.space.transport(model.dynamics[i]);
            if is_spectral[i] {
                let from_cells: Expr = constant[i]
                    .iter()
                    .enumerate()
                    .map(|(j, mobility)| -(&dt * mobility) * Expr::field(j))
                    .sum();
                return transport * (from_cells - dot(&self.space.row(&linear, i, &dt), state));
            }
            let change = Expr::from(DT) * Expr::field(i);
            if model.keeps_mass(i) { transport.select(change, 0.0) } else { change }
        };
        (0..state.len()).map(of_row).collect()
    }

    /// A step's thermal noise, for the unknowns that get it in the modes, with each component's variance
    /// scaled by a function of its z.
    pub fn kick(&self, variance: impl Fn(&Expr) -> Expr) -> Vec<Expr> {
        self.space.filter(&noise::in_modes(&self.space), |z, part| variance(z).sqrt() * part)
    }
}

pub fn sum(a: &[Expr], b: &[Expr]) -> Vec<Expr> {
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}
