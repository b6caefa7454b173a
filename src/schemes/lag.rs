//! How much the stabiliser holds a motion back, as a share of it.
//!
//! A slow motion has no stiffness of its own, so all of the stabiliser's term z·δ is an error in its speed. That
//! adds up, however small δ is beside the field. The share is ⟨d, z·δ⟩/⟨d, d⟩, in the metric of dissipation.

use super::estimate::{Estimate, Units};
use crate::equations::{Equations, Probe};
use crate::expr::{Expr, Leaf};
use crate::models::{Dynamics, TIME};

pub struct Lag {
    /// For each unknown, all that its rate depends on, even through others. They move as one.
    related: Vec<Vec<usize>>,
    /// Whether a source or a formula of the time moves any of those.
    is_driven: Vec<bool>,
    /// What each unknown dissipates when it moves by its unit.
    resistances: Vec<f64>,
}

/// What the rate of an unknown is a function of.
fn causes(equations: &Equations, i: usize) -> Vec<Leaf> {
    let model = &equations.model;
    let pushes = model.mobility[i].iter().enumerate().filter(|(_, mobility)| !mobility.is_zero());
    let formulas = pushes.flat_map(|(j, mobility)| [equations.potential(j), mobility.clone()]);
    formulas
        .chain([equations.grid.discretise(&model.sources[i])])
        .flat_map(|formula| formula.leaves())
        .collect()
}

impl Lag {
    pub fn of(equations: &Equations, units: &Units) -> Self {
        let (model, grid, count) = (&equations.model, &equations.grid, units.0.len());
        let causes: Vec<Vec<Leaf>> = (0..count).map(|i| causes(equations, i)).collect();
        let depends =
            |i: usize, j: usize| causes[i].iter().any(|leaf| matches!(leaf, Leaf::Field(k, _) if *k == j));
        let widened = |known: Vec<usize>, _| -> Vec<usize> {
            (0..count).filter(|&j| known.iter().any(|&i| i == j || depends(i, j))).collect()
        };
        let related: Vec<Vec<usize>> = (0..count).map(|i| (0..count).fold(vec![i], widened)).collect();
        let drives =
            |&i: &usize| model.is_coupled() || !model.sources[i].is_zero() || causes[i].contains(&TIME);

        let mobilities =
            Probe::new((0..count).map(|i| model.mobility[i][i].clone()), grid).at(&equations.scales.means);
        let resistance = |(i, mobility): (usize, f64)| {
            // Wavenumbers count in cells.
            let length = if model.dynamics[i] == Dynamics::Conserved { grid.axes[0].spacing() } else { 1.0 };
            if mobility > 0.0 { (length * units.0[i]).powi(2) / mobility } else { 0.0 }
        };
        Self {
            is_driven: related.iter().map(|all| all.iter().any(drives)).collect(),
            related,
            resistances: mobilities.into_iter().enumerate().map(resistance).collect(),
        }
    }

    /// The terms to sum, from r·d, δ and z·δ. Each comes divided by √g, and counted in the unknowns' units.
    ///
    /// A driven field may follow its force stiffly, which adds up to nothing. So it answers only for a front
    /// that travels, whose d keeps its length: there ⟨d, δ⟩ = −⟨δ, δ⟩/2.
    pub fn terms(&self, [motion, correction, resisted]: [Vec<Expr>; 3]) -> Vec<Expr> {
        let of_unknown = |i: usize| {
            let along = if self.is_driven[i] { -0.5 * &correction[i] } else { motion[i].clone() };
            [along * &resisted[i], motion[i].sq()]
        };
        (0..motion.len()).flat_map(of_unknown).collect()
    }

    /// Fills in an estimate's lags, from the sums of the `terms`.
    pub fn note(&self, estimate: &mut Estimate, sums: &[f64]) {
        for (norms, related) in estimate.0.iter_mut().zip(&self.related) {
            let [resisted, moved] = [0, 1]
                .map(|part| related.iter().map(|&j| self.resistances[j] * sums[2 * j + part]).sum::<f64>());
            norms.lag = if moved > 0.0 { resisted / moved } else { 0.0 };
        }
    }
}
