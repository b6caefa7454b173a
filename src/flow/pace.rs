//! The longest step that convection, capillary waves, the stabiliser and accuracy allow.

use super::Fluids;
use super::mesh::{Mesh, across};
use super::planner::{MISS, kernel};
use crate::device::{Array, Device, Kernel, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Variable, ratio, squares, total};
use crate::grid::Grid;
use crate::grid::Side;
use crate::schemes::{Cells, Limits, Memory};

/// A capillary wave may turn by this many radians in a step, for each unit of the Courant number.
const CAPILLARY_ANGLE: f64 = 2.5;
/// The share of its viscous decay that a wave can count on.
const VISCOUS_SHARE: f64 = 0.7;
/// For an unknown that `coasts`, the most that z·Co may be. z is the step times the stabiliser of the shortest wave,
/// and Co counts the cells that the flow crosses in a step.
const MOST_COASTING: f64 = 0.5;
/// And the most that z may be in a bounded flow, whose cuts undo a part of the stabiliser.
const STIFFEST_BOUNDED: f64 = 30.0;
/// A field is as good as uniform when it varies by this share of its size.
const FLAT: f64 = 1e-3;

/// Keeps the size of what extrapolation `missed` of some fields, as a share of how much they vary. They are
/// judged in runs of `together`, and the worst counts. Unless they are the step's first, so do earlier ones.
pub fn noting_miss(
    kernel: Kernel,
    grid: &Grid,
    [missed, fields]: [&[Expr]; 2],
    together: usize,
    is_first: bool,
) -> Kernel {
    let (mut sums, mut worst) = (Vec::new(), f64::from(!is_first) * Expr::from(MISS));
    for (missed, fields) in missed.chunks(together).zip(fields.chunks(together)) {
        let total = |index: usize| total(sums.len() + index);
        let of_means: Expr = (0..fields.len()).map(|i| total(2 + i).sq() / grid.cell_count() as f64).sum();
        let variation = (total(1) - of_means).max(0.0) + FLAT * FLAT * total(1);
        worst = ratio(total(0), variation).sqrt().max(worst);
        sums.extend([&[squares(missed), squares(fields)], fields].concat());
    }
    kernel.sum(sums).keep(MISS, worst)
}

pub struct Lookout {
    kernel: KernelId,
    courant: f64,
    /// The groups of the unknowns that coast.
    coasting: Vec<usize>,
    /// k² of the shortest wave.
    finest: f64,
    is_bounded: bool,
}

impl Mesh<'_> {
    /// How many cells a velocity crosses in a unit of time.
    fn crossing_rate(&self, velocity: &[Expr]) -> Expr {
        let along = |axis: usize| {
            let [low, high] = Side::both(axis).map(|side| self.at(velocity, side).abs());
            let sliding =
                self.sides().filter_map(|side| Some(self.beside(side, self.sliding(side, axis)?.abs(), 0.0)));
            sliding.fold(low.max(high), |fastest, wall| fastest.max(wall)) / self.domain.width(axis)
        };
        self.axes().map(along).sum()
    }

    /// An interface carries waves at the speed c, where ρc² is twice its gradient energy. Viscosity slows the
    /// shortest, as Galusinski and Vigneaux (2008) have it for a sharp one.
    fn wave_rate(&self, fluids: &Fluids) -> Expr {
        let (energy, finest) =
            (&self.system.energy, self.axes().map(|axis| self.spacing(axis)).fold(f64::MAX, f64::min));
        let of_gradients = (energy - energy.uniform())
            .simplified()
            .without(|leaf| leaf.variables().any(|own| matches!(own, Variable::Auxiliary(_))));
        let of_gradients = self.domain.discretise_energy(&of_gradients);
        let around = |value: Expr| {
            self.sides().map(|side| across(&value, side)).sum::<Expr>() / (2 * self.axes().len()) as f64
        };
        let density = around(self.density(fluids));
        let squared = 2.0 * of_gradients.abs() / &density;
        let damping = 2.0 * VISCOUS_SHARE / finest * self.viscosity(fluids) / density;
        let speed = ratio(2.0 * &squared, &damping + (damping.sq() + 4.0 * &squared).sqrt());
        let falling = (fluids.gravity.iter().map(Expr::abs).sum::<Expr>() / finest).sqrt();
        (2.0 / (CAPILLARY_ANGLE * finest) * speed).max(falling)
    }
}

impl Lookout {
    pub fn plan(device: &mut dyn Device, mesh: Mesh, state: Array, cells: Cells) -> Result<Self> {
        let other = match &mesh.flow.fluids {
            Some(fluids) => mesh.wave_rate(fluids),
            None => mesh.crossing_rate(&mesh.sampled(&mesh.flow.velocity)),
        };
        let volumes = mesh.swept(&mesh.velocity(), &(mesh.spacing(0) * mesh.domain.fineness()));
        let leaving: Vec<Expr> =
            mesh.sides().map(|side| mesh.beside(side, side.sign() * mesh.at(&volumes, side), 0.0)).collect();
        let sums = [leaving.iter().cloned().sum(), leaving.iter().map(Expr::abs).sum()];
        // Noise is no error of the extrapolation.
        let miss = f64::from(!mesh.system.model.is_noisy()) * Expr::from(MISS);
        let crossing = mesh.domain.inside(mesh.crossing_rate(&mesh.velocity()));
        let maxima = [crossing.max(mesh.domain.inside(other)), miss, crossing];
        let read = |values: &[Expr]| values.iter().map(|value| state.read(&cells.with_mask(value))).collect();
        let coasting = (0..mesh.unknowns()).filter(|&unknown| mesh.coasts(unknown));
        Ok(Self {
            kernel: device.compile(&kernel("limits").sum(read(&sums)).maximise(read(&maxima)))?,
            courant: mesh.flow.courant,
            coasting: coasting.map(|unknown| mesh.system.stiffness.components[unknown].group).collect(),
            finest: mesh.domain.largest_eigenvalue(),
            is_bounded: mesh.flow.is_bounded,
        })
    }

    /// Formulas are taken at `time`.
    pub fn limits(&self, device: &mut dyn Device, time: f64, memory: &Memory) -> Result<Limits> {
        let totals = device.reduce(self.kernel, &[time])?.wait()?;
        let gradient =
            self.coasting.iter().map(|&group| memory.stabiliser(group).gradient).fold(0.0, f64::max);
        let stiffness = gradient * self.finest.powi(2);
        let coasting = (MOST_COASTING / (stiffness * totals[4])).sqrt();
        let cutting = if self.is_bounded { STIFFEST_BOUNDED / stiffness } else { f64::INFINITY };
        Ok(Limits { longest: (self.courant / totals[2]).min(coasting).min(cutting), miss: totals[3] })
    }

    /// What leaves the box less what enters it, as a share of both together.
    pub fn imbalance(&self, device: &mut dyn Device) -> Result<f64> {
        let totals = device.reduce(self.kernel, &[0.0])?.wait()?;
        Ok(totals[0] / totals[1].max(f64::MIN_POSITIVE))
    }
}
