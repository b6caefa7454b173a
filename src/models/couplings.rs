//! Fields that follow from the composition at each instant: a pressure, and an electrostatic potential.

use crate::expr::{Expr, ratio};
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
    /// For each component, what the curvature of its entropy has in excess where it is all but absent.
    /// A step takes that part of a phase change implicitly, so it need not be stabilised.
    pub steepness: Vec<Expr>,
    /// For each component, a factor of the rates of its phase changes.
    pub supplies: Vec<Expr>,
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

    /// The volume of each component that a unit of mass gives as it goes through a phase change.
    pub fn yields(&self, PhaseChange { between: [from, to], .. }: &PhaseChange) -> Vec<f64> {
        let of_component =
            |(i, density): (usize, &f64)| (f64::from(i == *to) - f64::from(i == *from)) / density;
        self.densities.iter().enumerate().map(of_component).collect()
    }

    /// A bound on the mobility of the unknowns once the pressure has done its work. It takes up their net
    /// flux with the components in proportion to their mobility, or with the one that can evaporate or leave.
    pub fn reduced_mobility(&self) -> Vec<Vec<Expr>> {
        let rows: Vec<Expr> = self.mobility.iter().map(|row| row.iter().cloned().sum()).collect();
        let (all, count): (Expr, _) = (rows.iter().cloned().sum(), rows.len() - 1);
        let changing =
            self.phase_changes.iter().filter(|change| change.rate > 0.0).flat_map(|change| change.between);
        let yielding = changing
            .min_by(|&a, &b| self.densities[a].total_cmp(&self.densities[b]))
            .or(self.betas.iter().rposition(|&beta| beta > 0.0));
        let share =
            |i: usize| yielding.map_or(ratio(rows[i].clone(), all.clone()), |k| f64::from(i == k).into());
        let entry = |i: usize, j: usize| match yielding {
            None => &self.mobility[i][j] - share(i) * &rows[j],
            Some(_) => {
                &self.mobility[i][j] - share(i) * &rows[j] - share(j) * &rows[i] + share(i) * share(j) * &all
            }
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

impl Electrostatics {
    pub fn formulas(&self) -> Vec<Expr> {
        let potentials = self.electrodes.iter().map(|electrode| electrode.potential.clone());
        [self.permittivity.clone(), self.charge.clone()].into_iter().chain(potentials).collect()
    }
}

/// ψ + `gap`·∂ₙψ = `potential`.
#[derive(Debug, Clone)]
pub struct Electrode {
    pub side: Side,
    pub potential: Expr,
    pub gap: f64,
}
