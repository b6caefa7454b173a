//! The stabilised scalar auxiliary variable schemes (Ji, Yang and Zhang, section 3), with the whole energy
//! F in r = √(F + C). Each step finds a direction, and r then decides how far to go.
//!
//! The registers hold m = r² − C in place of r, so that f32 keeps its digits whatever C is.

use super::Space;
use super::rates::Rates;
use super::scalars::backward_weights;
use super::splitting::{Splitting, sum};
use crate::device::{Array, Domain, Kernel};
use crate::expr::{Expr, Leaf, dot, register};

// The registers. Energies are per volume.
const HAS_STARTED: usize = 0;
const MODIFIED_ENERGY: usize = 1;
const LAST_DROP: usize = 2;
const OFFSET: usize = 3;
const CELL_ENERGY: usize = 4;
const STRIDE: usize = 5;

/// Unless it is given, C is this many times the size of the initial energy, or of the lowest so far.
const OFFSET_MARGIN: f64 = 10.0;

/// What a user may want to know of r.
#[derive(Clone, Copy)]
pub struct Auxiliary {
    /// r² − C, per volume.
    pub modified_energy: f64,
    /// r/√(F + C), which scaled the last step.
    pub stride: f64,
}

impl Auxiliary {
    /// Nothing before the first step.
    pub fn read(registers: &[f64]) -> Option<Self> {
        (registers[HAS_STARTED] != 0.0)
            .then(|| Self { modified_energy: registers[MODIFIED_ENERGY], stride: registers[STRIDE] })
    }
}

/// The unknowns whose potentials need a channel of their own, beside their rates.
pub fn extra_channels(space: &Space) -> Vec<usize> {
    (0..space.equations.model.unknowns()).filter(|&i| !space.equations.is_spectral[i]).collect()
}

pub struct Sav<'a> {
    pub splitting: &'a Splitting<'a>,
    pub direction: Array,
    /// The last step's change, for the second order.
    pub history: Option<Array>,
    /// C per volume, if it is given.
    pub offset: Option<f64>,
}

impl Sav<'_> {
    fn weights(&self) -> [Expr; 3] {
        backward_weights(self.history.is_some())
    }

    fn last_change(&self) -> Vec<Expr> {
        self.history.map_or(vec![0.0.into(); self.direction.components], Array::loads)
    }

    /// The state at which the potentials are evaluated.
    fn extrapolated(&self) -> Vec<Expr> {
        let [ratio, ..] = self.weights();
        sum(
            &self.splitting.modes.loads(),
            &self.last_change().iter().map(|change| &ratio * change).collect::<Vec<_>>(),
        )
    }

    /// The part of the change that does not depend on r.
    fn coasting(&self) -> Vec<Expr> {
        let [ratio, a, b] = self.weights();
        self.splitting.space.filter(&self.last_change(), |z, part| (&b + &ratio * z) / (&a + z) * part)
    }

    pub fn extrapolate(&self) -> Kernel {
        self.splitting.kernel("extrapolate").send(self.splitting.padded(self.extrapolated()))
    }

    pub fn evaluate(&self, rates: &Rates) -> Kernel {
        let Space { equations, grid, .. } = self.splitting.space;
        let potentials =
            extra_channels(&self.splitting.space).into_iter().map(|i| grid.variation(&equations.rest, i));
        let energy = rates.at_cell(&grid.discretise(&equations.rest).simplified());
        rates
            .sending(self.splitting.transit, potentials.collect())
            .sum(vec![energy])
            .keep(CELL_ENERGY, Expr::from(Leaf::Total(0)) / grid.cell_count() as f64)
    }

    /// Finds the direction, and solves the equation for r.
    pub fn aim(&self) -> Kernel {
        let (splitting, state, [_, a, b]) = (self.splitting, self.extrapolated(), self.weights());
        let (linear, extra) = (splitting.space.linear_potentials(&state), extra_channels(&splitting.space));
        let channel =
            |i: usize| extra.iter().position(|&row| row == i).map_or(i, |place| state.len() + place);
        let potentials = sum(&(0..state.len()).map(|i| Expr::field(channel(i))).collect::<Vec<_>>(), &linear);
        let direction = splitting.space.filter(&splitting.change(&state), |z, part| part / (&a + z));
        let coasting = &a * dot(&potentials, &self.coasting()) - &b * dot(&potentials, &self.last_change());
        let sums = vec![0.5 * dot(&state, &linear), dot(&potentials, &direction), coasting];
        let [linear_energy, descent, coasting] = [0, 1, 2].map(|index| Expr::from(Leaf::Total(index)));

        let (energy, has_started) = (register(CELL_ENERGY) + linear_energy, register(HAS_STARTED));
        let automatic = has_started
            .select(register(OFFSET), OFFSET_MARGIN * energy.abs() + 1e-30)
            .max(-OFFSET_MARGIN * &energy);
        let offset = self.offset.map_or(automatic, Expr::from);
        let modified = has_started.select(register(MODIFIED_ENERGY), &energy);
        let (r, root) = ((&modified + &offset).max(0.0).sqrt(), (energy + &offset).sqrt());
        let last_rise = -register(LAST_DROP) / (&r + (r.sq() + register(LAST_DROP)).sqrt()).max(1e-30);
        // A variable mobility or a second order can point uphill. The modified energy never follows.
        let c = descent.min(0.0) / root.sq();
        let rise = ((b * last_rise + 0.5 * coasting / &root) / a + 0.5 * &c * &r) / (1.0 - 0.5 * c);
        let rise = rise.min(0.0).max(-&r);
        let drop = -&rise * (2.0 * &r + &rise);
        let kernel = splitting.kernel("aim").store(self.direction, direction).sum(sums);
        let kept = [
            (HAS_STARTED, 1.0.into()),
            (MODIFIED_ENERGY, modified - &drop),
            (LAST_DROP, drop),
            (OFFSET, offset),
            (STRIDE, (r + rise) / root),
        ];
        kept.into_iter().fold(kernel, |kernel, (index, value)| kernel.keep(index, value))
    }

    pub fn advance(&self) -> Kernel {
        let driven: Vec<Expr> = self.direction.loads().iter().map(|part| register(STRIDE) * part).collect();
        let change = sum(&self.coasting(), &driven);
        let next = sum(&self.splitting.modes.loads(), &change);
        match self.history {
            Some(history) => {
                Kernel::new("advance", Domain::Modes).store(self.splitting.modes, next).store(history, change)
            }
            None => self.splitting.advancing("advance", next),
        }
    }
}
