//! Sums and maxima over the grid, by name instead of by position in a list.

use super::Cells;
use crate::device::{Basis, Device, Kernel, KernelId, Pending};
use crate::error::Result;
use crate::expr::Expr;
use crate::grid::Sample;

/// Where a total will stand in the results.
#[derive(Debug, Clone, Copy)]
pub enum Total {
    /// With a factor that is left to the host.
    Sum(usize, f64),
    Maximum(usize, f64),
    /// The maximum of a constant, which needs no device.
    Known(f64),
}

/// The lowest and the highest value of an expression.
#[derive(Debug, Clone, Copy)]
pub struct Extremes([Total; 2]);

#[derive(Default)]
pub struct Totals {
    sums: Vec<Expr>,
    maxima: Vec<Expr>,
}

fn place(list: &mut Vec<Expr>, expr: Expr) -> usize {
    list.iter().position(|known| *known == expr).unwrap_or_else(|| {
        list.push(expr);
        list.len() - 1
    })
}

impl Totals {
    pub fn sum(&mut self, expr: Expr) -> Total {
        let (factor, expr) = expr.without_extreme_factor();
        Total::Sum(place(&mut self.sums, expr), factor)
    }

    pub fn maximum(&mut self, expr: Expr) -> Total {
        let (factor, expr) = expr.without_extreme_factor();
        expr.constant().map_or_else(|| Total::Maximum(place(&mut self.maxima, expr), factor), Total::Known)
    }

    pub fn extremes(&mut self, expr: Expr) -> Extremes {
        Extremes([self.maximum(-&expr), self.maximum(expr)])
    }

    /// Over the domain alone.
    pub fn extremes_in(&mut self, cells: Cells, expr: Expr) -> Extremes {
        Extremes([-&expr, expr].map(|value| self.maximum(cells.masked(value, f32::MIN.into()))))
    }

    pub fn sum_count(&self) -> usize {
        self.sums.len()
    }

    /// Lets a kernel that has other work take these totals too.
    pub fn added_to(self, kernel: Kernel) -> Kernel {
        kernel.sum(self.sums).maximise(self.maxima)
    }

    pub fn compile(self, name: &'static str, basis: Basis, device: &mut dyn Device) -> Result<Reduction> {
        self.compile_as(Kernel::new(name, basis), device)
    }

    /// Takes them over some cells of the initial state.
    pub fn find_in(mut self, name: &'static str, sample: &Sample, device: &mut dyn Device) -> Result<Found> {
        self.sums.iter_mut().chain(&mut self.maxima).for_each(|term| *term = sample.of_formula(term));
        self.compile_as(Kernel::new(name, Basis::Cells).on(&sample.grid), device)?
            .launch(device, &[0.0])?
            .wait()
    }

    fn compile_as(self, kernel: Kernel, device: &mut dyn Device) -> Result<Reduction> {
        let (sums, is_empty) = (self.sums.len(), self.sums.is_empty() && self.maxima.is_empty());
        let kernel = self.added_to(kernel);
        Ok(Reduction { kernel: (!is_empty).then(|| device.compile(&kernel)).transpose()?, sums })
    }
}

pub struct Reduction {
    kernel: Option<KernelId>,
    sums: usize,
}

impl Reduction {
    pub fn launch(&self, device: &mut dyn Device, scalars: &[f64]) -> Result<Pending<Found>> {
        self.found(|kernel| device.reduce(kernel, scalars))
    }

    /// For totals that are read only after a later result.
    pub fn launch_along(&self, device: &mut dyn Device, scalars: &[f64]) -> Result<Pending<Found>> {
        self.found(|kernel| device.reduce_along(kernel, scalars))
    }

    fn found(&self, reduce: impl FnOnce(KernelId) -> Result<Pending<Vec<f64>>>) -> Result<Pending<Found>> {
        let (values, sums) = (self.kernel.map_or(Ok(Pending::ready(Vec::new())), reduce)?, self.sums);
        Ok(values.map(move |values| Found { values, sums }))
    }
}

pub struct Found {
    values: Vec<f64>,
    sums: usize,
}

impl Found {
    /// From the results of a kernel that has so many sums.
    pub fn new(values: Vec<f64>, sums: usize) -> Self {
        Self { values, sums }
    }

    pub fn get(&self, total: Total) -> f64 {
        match total {
            Total::Sum(index, factor) => factor * self.values[index],
            Total::Maximum(index, factor) => factor * self.values[self.sums + index],
            Total::Known(value) => value,
        }
    }

    pub fn extremes(&self, Extremes([negated_low, high]): Extremes) -> [f64; 2] {
        [0.0 - self.get(negated_low), self.get(high)]
    }
}
