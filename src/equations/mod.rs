//! What a model's energy implies: chemical potentials, stiffness, and which path can run it.

mod coefficients;
mod forecast;
mod logarithms;
pub mod matrix;
mod notation;
mod stabiliser;
mod stiffness;
mod walls;

pub use coefficients::Coefficients;
pub use forecast::{Forecast, Peaks, forecast};
pub use logarithms::LogDomain;
pub use stabiliser::Stabiliser;
pub use stiffness::Component;

use self::coefficients::{split_off_linear, unknown};
use self::logarithms::made_safe;
use self::stiffness::Stiffness;
use crate::device::Precision;
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf};
use crate::grid::Grid;
use crate::models::{Dynamics, Model};

/// The most operations that the chemical potentials of a cell may take.
const MOST_OPERATIONS: usize = 40_000;

#[derive(Debug, Clone)]
pub struct Equations {
    pub model: Model,
    /// With its mask or its axis of symmetry, if it has one.
    pub grid: Grid,
    /// The model's energy in canonical form, with safe logarithms and with its walls.
    pub energy: Expr,
    /// What the chemical potentials have besides its variation.
    pub forcing: Vec<Expr>,
    /// The energy's terms of constant coefficients, and what is left without them.
    pub linear: Coefficients,
    pub rest: Expr,
    pub log_domain: Option<LogDomain>,
    /// For each unknown, whether its rate is formed in the modes from its transformed potential. That
    /// takes a constant mobility. The others have their rates formed by stencils.
    pub is_spectral: Vec<bool>,
    pub stiffness: Stiffness,
}

impl Equations {
    pub fn new(model: Model, grid: &Grid, precision: Precision) -> Result<Self> {
        let energy = grid.canonical(&model.energy);
        check_size(&energy, grid)?;
        let (of_walls, forcing) = walls::terms(&model, &energy, grid);
        let (energy, log_domain) = made_safe(&(energy + of_walls), precision);
        let (linear, rest) = split_off_linear(&energy, model.unknowns(), grid.dimensions);
        let is_spectral = spectral_rows(&model);
        let stiffness = Stiffness::new(&model, (&energy, &forcing), grid, &is_spectral);
        let equations = Self {
            model,
            grid: grid.clone(),
            forcing,
            energy,
            linear,
            rest,
            log_domain,
            is_spectral,
            stiffness,
        };
        equations.check_posedness().map(|()| equations)
    }

    /// Whether a stage needs no stencil, so that its nonlinearity runs between two transforms.
    pub fn is_fused(&self) -> bool {
        let is_pointwise = |expr: &Expr| !expr.has(Leaf::is_derivative);
        self.is_spectral.iter().all(|&row| row)
            && is_pointwise(&self.rest)
            && self.model.sources.iter().all(is_pointwise)
    }

    /// Whether the derivatives may be those of the modes, which know only mirrors as walls.
    pub fn suits_spectral_derivatives(&self) -> bool {
        self.is_fused() && self.model.walls.is_empty() && !self.grid.is_masked
    }

    /// Whether the bulk energy alone foretells how stiff a run will get.
    pub fn is_foreseeable(&self) -> bool {
        let is_second_order =
            !self.energy.has(|leaf| matches!(leaf, Leaf::Laplacian(_) | Leaf::Position(..)));
        self.is_fused()
            && is_second_order
            && self.model.is_gradient_flow()
            && !self.grid.is_masked
            && self.model.unknowns() <= 2
            && self.log_domain.is_none()
    }

    /// The dynamics of each group of unknowns that shares a stabiliser.
    pub fn groups(&self) -> Vec<Dynamics> {
        self.model.dynamics[..self.stiffness.bounds.len()].to_vec()
    }

    /// The chemical potential of an unknown, by stencils.
    pub fn potential(&self, unknown: usize) -> Expr {
        self.grid.variation(&self.energy, unknown) + &self.forcing[unknown]
    }

    /// K, where the energy has ½ Σ Kᵢⱼ∇uᵢ·∇uⱼ.
    pub fn gradient_coefficients(&self) -> &[Vec<Expr>] {
        &self.stiffness.coefficients.gradient[0]
    }

    pub fn has_constant_mobility(&self) -> bool {
        self.model.mobility.iter().flatten().all(|entry| entry.constant().is_some())
    }

    /// The energy density of a uniform state.
    pub fn bulk(&self) -> Expr {
        self.energy.without(Leaf::is_derivative)
    }

    /// ∂f/∂uᵢ for the bulk energy f.
    pub fn bulk_potentials(&self) -> Vec<Expr> {
        let bulk = self.bulk();
        (0..self.model.unknowns()).map(|i| bulk.derivative(unknown(i))).collect()
    }

    /// Short waves must cost energy, or they grow without bound.
    fn check_posedness(&self) -> Result<()> {
        let is_negative = |matrix| matrix::definiteness(matrix).is_some_and(|lowest| lowest < -1e-9);
        let Coefficients { gradient, bending } = &self.stiffness.coefficients;
        let has_bending = !bending.iter().flatten().all(Expr::is_zero);
        if is_negative(bending) || (!has_bending && gradient.iter().any(is_negative)) {
            let cause =
                "the model is ill-posed: some short waves lower its energy, the more the shorter they are";
            return Err(Error::input(
                "model",
                cause,
                "make the coefficients of the highest derivatives positive definite",
            ));
        }
        Ok(())
    }
}

/// Refuses an energy whose derivatives would take too long to form, before it forms most of them.
fn check_size(energy: &Expr, grid: &Grid) -> Result<()> {
    let corners = if energy.has(|leaf| matches!(leaf, Leaf::Slope(..))) { 1 << grid.dimensions } else { 1 };
    let mut operations = 0;
    for leaf in energy.leaves() {
        let uses = match leaf {
            Leaf::Field(..) => corners,
            Leaf::Slope(..) => 2 * corners,
            _ if leaf.is_derivative() => 1 + 2 * grid.dimensions,
            _ => continue,
        };
        operations += uses * energy.derivative(leaf).parts().len();
        if operations > MOST_OPERATIONS {
            let cause =
                format!("the derivatives of the energy take over {MOST_OPERATIONS} operations for each cell");
            return Err(Error::input("model", cause, "simplify the energy, or use fewer fields"));
        }
    }
    Ok(())
}

fn spectral_rows(model: &Model) -> Vec<bool> {
    let count = model.unknowns();
    let suits = |i: usize| {
        let row = &model.mobility[i];
        // A source can travel inside the potential only if nothing but a number acts on that.
        let is_scaled =
            model.dynamics[i] == Dynamics::Relaxing && (0..count).all(|j| row[j].is_zero() == (i != j));
        !model.is_coupled()
            && row.iter().all(|entry| entry.constant().is_some())
            && (is_scaled || model.sources[i].is_zero())
    };
    // A row needs the potentials of all that it is coupled to.
    let narrow = |rows: Vec<bool>, _| {
        (0..count).map(|i| rows[i] && (0..count).all(|j| rows[j] || model.mobility[i][j].is_zero())).collect()
    };
    (0..count).fold((0..count).map(suits).collect(), narrow)
}
