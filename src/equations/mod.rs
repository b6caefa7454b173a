//! What a model's energy implies: chemical potentials, stiffness, and which path can run it.

mod coefficients;
pub mod constraints;
mod forecast;
mod logarithms;
pub mod matrix;
mod notation;
mod probe;
mod scales;
mod stabiliser;
mod stiffness;
mod walls;

pub use coefficients::Coefficients;
pub use forecast::{Forecast, Peaks, forecast};
pub use logarithms::LogDomain;
pub use probe::Probe;
pub use scales::Scales;
pub use stabiliser::{Explicitness, Stabiliser};
pub use stiffness::Component;

use self::coefficients::{second_derivatives, split_off_linear, unknown};
use self::constraints::Constraints;
use self::logarithms::made_safe;
use self::stiffness::{Stiffness, Terms};
use crate::device::Precision;
use crate::error::{Error, Result};
use crate::expr::{Binary, Expr, Leaf, Node};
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
    /// `energy` and `rest` without the terms for which the forces of the `constraints` stand.
    driving: Expr,
    pub driving_rest: Expr,
    pub constraints: Option<Constraints>,
    pub log_domain: Option<LogDomain>,
    pub scales: Scales,
    /// For each unknown, whether its rate is formed in the modes from its transformed potential. That
    /// takes a constant mobility. The others have their rates formed by stencils.
    pub is_spectral: Vec<bool>,
    pub stiffness: Stiffness,
}

impl Equations {
    /// For unknowns of a usual size, until the initial state is known.
    pub fn new(model: Model, grid: &Grid, precision: Precision) -> Result<Self> {
        check_size(&grid.canonical(&model.energy), grid)?;
        let equations = Self::derive(model, grid, precision, Scales::default(), false);
        equations.check_posedness().map(|()| equations)
    }

    /// The same for an initial state. `constrains` says whether the scheme takes `Constraints`.
    pub fn fitted(&self, scales: &Scales, precision: Precision, constrains: bool) -> Self {
        if scales.are_usual() && self.log_domain.is_none() && !self.model.has_obstacles() {
            return Self { scales: scales.clone(), ..self.clone() };
        }
        Self::derive(self.model.clone(), &self.grid, precision, scales.clone(), constrains)
    }

    fn derive(model: Model, grid: &Grid, precision: Precision, scales: Scales, constrains: bool) -> Self {
        let (count, safe) = (model.unknowns(), |energy: &Expr| made_safe(energy, precision, &scales, grid));
        let inner = grid.canonical(&model.energy);
        let (of_walls, forcing) = walls::terms(&model, &inner, grid);
        let whole = inner + &of_walls;
        let (energy, log_domain) = safe(&whole);
        let (constraints, (driving, log_domain)) = match constrains && !model.is_coupled() {
            true if model.has_obstacles() => {
                let bulk = energy.without(Leaf::is_derivative);
                let obstacles = Constraints::of_obstacles(&model, &bulk, grid, &scales);
                (Some(obstacles), ((&energy - bulk).simplified(), None))
            }
            true if let Some((deep, rest)) = Constraints::of_logarithms(&model, &whole, grid, &scales) => {
                (Some(deep), safe(&rest))
            }
            _ => (None, (energy.clone(), log_domain)),
        };
        let (linear, rest) = split_off_linear(&energy, count, grid.dimensions);
        let driving_rest = match constraints {
            Some(_) => split_off_linear(&driving, count, grid.dimensions).1,
            None => rest.clone(),
        };
        let is_spectral = spectral_rows(&model);
        let terms = Terms {
            energy: &driving,
            of_walls: &safe(&of_walls).0,
            forcing: &forcing,
            constraints: constraints.as_ref(),
            scales: &scales,
        };
        let stiffness = Stiffness::new(&model, terms, grid, &is_spectral);
        Self {
            model,
            grid: grid.clone(),
            forcing,
            energy,
            linear,
            rest,
            driving,
            driving_rest,
            constraints,
            log_domain,
            scales,
            is_spectral,
            stiffness,
        }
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
            && self.model.unknowns() <= if self.scales.are_usual() { 2 } else { 1 }
            && self.log_domain.is_none()
            && self.constraints.is_none()
    }

    /// Whether a step mixes two unknowns, so that the rounding of each reaches the other.
    pub fn shares_rounding(&self, i: usize, j: usize) -> bool {
        let is_mixture = !self.model.phases.is_empty();
        i == j || is_mixture || !self.model.mobility[i][j].is_zero() || !self.stiffness.basis[i][j].is_zero()
    }

    /// Every formula that a step evaluates.
    pub fn formulas(&self) -> Vec<Expr> {
        let model = &self.model;
        let mut formulas =
            [std::slice::from_ref(&self.energy), &self.forcing, &model.sources, &model.mobility.concat()]
                .concat();
        formulas.extend(model.pressure.iter().flat_map(|pressure| pressure.mobility.concat()));
        formulas.extend(model.electrostatics.iter().flat_map(|electrostatics| electrostatics.formulas()));
        formulas
    }

    /// The dynamics of each group of unknowns that shares a stabiliser.
    pub fn groups(&self) -> Vec<Dynamics> {
        self.model.dynamics[..self.stiffness.bounds.len()].to_vec()
    }

    /// The chemical potential of an unknown, by stencils.
    pub fn potential(&self, unknown: usize) -> Expr {
        self.grid.variation(&self.driving, unknown) + self.forces(unknown)
    }

    /// What a chemical potential has besides the variation of an energy.
    pub fn forces(&self, unknown: usize) -> Expr {
        self.constraints.iter().fold(self.forcing[unknown].clone(), |sum, all| sum + &all.forces[unknown])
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

    /// Four matrices, row by row, of which the n-th times k²ⁿ sum to the growth rates of small waves along x.
    pub fn linearised(&self) -> Vec<Expr> {
        let (model, count) = (&self.model, self.model.unknowns());
        let Coefficients { gradient, bending } = &self.stiffness.coefficients;
        let hessian = second_derivatives(&self.bulk(), count, unknown, unknown);
        let of_energy =
            [&hessian, &gradient[0], bending].map(|matrix| matrix::product(&model.mobility, matrix));
        let entry = |power: usize, i: usize, j: usize| {
            let order = power.checked_sub(usize::from(model.dynamics[i] == Dynamics::Conserved));
            let of_source = match power {
                0 => model.sources[i].derivative(unknown(j)),
                1 => -model.sources[i].derivative(Leaf::Laplacian(j)),
                _ => 0.0.into(),
            };
            order
                .and_then(|order| of_energy.get(order))
                .map_or(of_source.clone(), |rates| of_source - &rates[i][j])
        };
        (0..4).flat_map(|power| matrix::from_fn(count, |i, j| entry(power, i, j)).concat()).collect()
    }

    /// Whether the force on a field jumps at some value of the fields.
    pub fn has_kink(&self) -> bool {
        let jumps = |part: &Expr| {
            matches!(part.node(), Node::Binary(Binary::Less | Binary::LessOrEqual, ..))
                && part.has(|leaf| matches!(leaf, Leaf::Field(..)))
        };
        let bulk = self.model.energy.without(Leaf::is_derivative);
        let forces =
            (0..self.model.unknowns()).map(|i| bulk.derivative(unknown(i))).chain(self.model.sources.clone());
        forces.into_iter().any(|force| force.parts().into_iter().any(jumps))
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
