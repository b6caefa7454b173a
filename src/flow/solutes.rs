//! Dissolved components: Huang, Lin and Ardekani (2021), (25) to (29).
//!
//! The equation is for the change of the concentration, so a uniform one stays uniform to the bit.

use super::planner::{IMPLICITNESS, Planner, SOLUTE_ERROR, extrapolated};
use super::transport::guarded;
use super::{Border, Solute};
use crate::device::scalars::DT;
use crate::device::{Kernel, Placement};
use crate::discretisation::kernel;
use crate::error::Result;
use crate::expr::{Expr, ratio, total};
use crate::grid::{Grid, Side};
use crate::solvers::Poisson;

/// A solute is as good as uniform when it varies by this share of its size.
const FLAT: f64 = 1e-3;

/// Lets a kernel keep the size of what extrapolation `missed` of a solute's `amount`, as a share of how much that varies. The
/// worst solute counts, so any but the first keeps the error of those before it if that is larger.
fn noting_error(kernel: Kernel, grid: &Grid, missed: &Expr, amount: &Expr, is_first: bool) -> Kernel {
    let variation = (total(1) - total(2).sq() / grid.cell_count() as f64).max(0.0) + FLAT * FLAT * total(1);
    let earlier = f64::from(!is_first) * Expr::from(SOLUTE_ERROR);
    let error = ratio(total(0), variation).sqrt().max(earlier);
    kernel.sum(vec![missed.sq(), amount.sq(), amount.clone()]).keep(SOLUTE_ERROR, error)
}

impl Planner<'_> {
    /// The phases have moved already.
    pub(super) fn move_solute(&mut self, number: usize, solute: &Solute) -> Result<()> {
        let (mesh, index) = (self.mesh, self.mesh.unknowns() + number);
        let [old, middle, last] =
            [self.now, self.middle, self.change].map(|level| level.solutes.load(number));
        let solvent = mesh.flow.solvent(solute);
        let (carrying, share) = (self.transports_with(&solvent), self.now.read(&solvent));
        let capacity = mesh.domain.radius() * share.max(self.numerics.precision.epsilon());

        let [carried] = self.scratch([carrying.len()]);
        let value = |(face, flux): (Side, &Expr)| {
            let entering = mesh.upwind(&Expr::field(index), |expr| self.now.read(expr), face, flux);
            mesh.unless_open(face, entering, || {
                guarded(
                    [&old, &middle],
                    face.axis,
                    flux,
                    &(&capacity * mesh.domain.scale()),
                    &mesh.clearance(face),
                )
            })
        };
        // A coarse cell must get the sum of its fine neighbours' products, which is not the product of their means.
        let stores_amounts = mesh.domain.is_adaptive();
        let stored = |(face, flux): (Side, &Expr)| {
            if stores_amounts { flux * value((face, flux)) } else { value((face, flux)) }
        };
        let values = mesh.faces().into_iter().zip(&carrying).map(stored).collect();
        self.place(carried, mesh.faces().into_iter().map(Placement::through));
        self.launch(kernel("carry").store(carried, values))?;

        let shares = mesh.flow.fractions.iter().zip(&solute.diffusivities);
        let diffusivity: Expr = shares.map(|(fraction, own)| own.unwrap_or(0.0) * fraction.max(0.0)).sum();
        let conductances: Vec<Expr> = mesh
            .axes()
            .map(|axis| self.middle.read(&mesh.domain.sealed().conductance(&diffusivity, axis)) * DT)
            .collect();
        let diffused = |value: &Expr| -> Vec<Expr> {
            let through = |face: usize| {
                conductances.get(face).map_or(0.0.into(), |own| -(own * mesh.rise(value, face)))
            };
            (0..carrying.len()).map(through).collect()
        };
        let held = |border: &Border| {
            let contact = mesh.domain.weighted(mesh.domain.beside(border.side))
                * (2.0 / mesh.domain.width(border.side.axis));
            let value = border.values[index].clone().filter(|_| !border.is_outflow())?;
            Some((contact * self.middle.read(&diffusivity) * DT, value))
        };
        let held: Vec<(Expr, Expr)> = mesh.flow.borders.iter().filter_map(held).collect();

        let gain = |side: Side| {
            let (flux, carried) = (mesh.at(&carrying, side), mesh.at(&carried.loads(), side));
            -side.sign()
                * mesh.domain.fineness()
                * if stores_amounts { carried - flux * &old } else { flux * (carried - &old) }
        };
        // The second matters only where rounding, or a fraction that is not bounded, empties a cell twice over.
        let reaction = capacity.max(mesh.inflow(|side| mesh.at(&carrying, side)));
        let problem = Poisson {
            name: "solutes".into(),
            conductances: conductances.iter().map(|conductance| IMPLICITNESS * conductance).collect(),
            wall: held.iter().map(|(contact, _)| IMPLICITNESS * contact).sum(),
            source: mesh.sides().map(gain).sum::<Expr>() - mesh.net(&diffused(&middle))
                + held.iter().map(|(contact, value)| contact * (value - &middle)).sum::<Expr>()
                - &reaction * extrapolated(last.clone()),
            reaction,
        };
        let fastest = solute.diffusivities.iter().flatten().copied().fold(0.0, f64::max);
        let missed = self.solve(problem, Some(IMPLICITNESS * fastest * mesh.stiffness() * Expr::from(DT)))?;

        let change = extrapolated(last) + &missed;
        let amount = &share * (&old + &change);
        let mut settle =
            noting_error(kernel("settle"), mesh.domain, &(&share * &missed), &amount, number == 0)
                .store_at(self.now.solutes.slot(number), old + &change)
                .store_at(self.change.solutes.slot(number), change);
        if mesh.flow.fluids.is_some() && solute.density != 0.0 {
            let diffused = diffused(&(middle + IMPLICITNESS * missed));
            let amount = |face: usize| {
                if stores_amounts { carried.load(face) } else { &carrying[face] * carried.load(face) }
            };
            let added = |face: usize| solute.density * (amount(face) + &diffused[face]);
            settle = settle.store(
                self.mass,
                (0..carrying.len()).map(|face| self.mass.load(face) + added(face)).collect(),
            );
        }
        self.launch(settle)
    }
}
