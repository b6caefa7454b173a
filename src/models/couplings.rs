//! Fields that follow from the composition at each instant: a pressure, and an electrostatic potential.

use crate::expr::Expr;
use crate::grid::Side;

/// Each component moves down the gradient of μ + p, and p keeps the fractions summing to one (Cummings
/// 2017, section 2.2). Components are numbered as the unknowns, and then the last, whose μ is zero.
#[derive(Debug, Clone)]
pub struct Pressure {
    /// The flux of component i is −Σⱼ `mobility`[i][j]·∇(μⱼ + p).
    pub mobility: Vec<Vec<Expr>>,
    pub densities: Vec<f64>,
    pub phase_changes: Vec<PhaseChange>,
    /// The open side, where −∂ₙ(μᵢ + p) = βᵢ(μᵢ + p).
    pub top: Side,
    pub betas: Vec<f64>,
}

/// Turns mass of one component into the other, at `rate` times the difference of their (μ + p)/ρ.
#[derive(Debug, Clone, Copy)]
pub struct PhaseChange {
    pub between: [usize; 2],
    pub rate: f64,
}

impl Pressure {
    pub fn is_open(&self) -> bool {
        self.betas.iter().any(|&beta| beta > 0.0)
    }

    pub fn keeps_mass(&self, component: usize) -> bool {
        self.betas[component] == 0.0
            && !self
                .phase_changes
                .iter()
                .any(|change| change.rate > 0.0 && change.between.contains(&component))
    }

    /// The mobility of the unknowns once the pressure has cancelled their net flux.
    pub fn reduced_mobility(&self) -> Vec<Vec<Expr>> {
        let rows: Vec<Expr> = self.mobility.iter().map(|row| row.iter().cloned().sum()).collect();
        let (all, count): (Expr, _) = (rows.iter().cloned().sum(), rows.len() - 1);
        // A phase change lets a component yield even where the others cannot move.
        let yielding = |i: usize| {
            let contraction = |change: &PhaseChange| {
                change.between.map(|k| self.densities[k]).into_iter().fold(f64::INFINITY, f64::min)
                    / self.densities[i]
            };
            self.phase_changes
                .iter()
                .filter(|change| change.between.contains(&i))
                .map(|change| contraction(change).powi(2))
                .sum::<f64>()
        };
        let entry = |i: usize, j: usize| {
            &self.mobility[i][j] - all.select(&rows[i] * &rows[j] / &all, 0.0)
                + f64::from(i == j) * yielding(i) * &all
        };
        (0..count).map(|i| (0..count).map(|j| entry(i, j)).collect()).collect()
    }
}

/// −∇·(`permittivity`·∇ψ) = `charge`.
#[derive(Debug, Clone)]
pub struct Electrostatics {
    pub permittivity: Expr,
    pub charge: Expr,
    pub electrodes: Vec<Electrode>,
}

/// ψ + `gap`·∂ₙψ = `potential`.
#[derive(Debug, Clone)]
pub struct Electrode {
    pub side: Side,
    pub potential: Expr,
    pub gap: f64,
}
