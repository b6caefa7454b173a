//! The columns that a flow adds to diagnostics.csv. docs/flow.md lists them.
//!
//! This file only says what each column measures. The crate's `diagnostics` module takes the measurements.

use super::staggered_grid::{StaggeredGrid, lower_side};
use super::{Flow, Fluids};
use crate::expr::Expr;
use crate::grid::{AXIS_NAMES, Side};
use crate::system::System;

/// How one column is measured. Each `Expr` is a formula of the flow's state in a cell.
pub enum FlowDiagnostic {
    /// The integral of a density over the domain.
    Integral(Expr),
    /// The integral of a density, plus the free energy of the model.
    IntegralPlusFreeEnergy(Expr),
    /// ∫ value·weight / ∫ weight.
    WeightedMean { value: Expr, weight: Expr },
    /// The highest value in any cell.
    Maximum(Expr),
}

/// The mean of a value over the phase with this volume `fraction`. A cell's weight rises from 0 to 1 as the
/// fraction goes from ¼ to ¾, so that traces of the phase inside other phases do not count.
fn mean_over_phase(value: Expr, fraction: &Expr) -> FlowDiagnostic {
    FlowDiagnostic::WeightedMean { value, weight: (2.0 * fraction - 0.5).max(0.0).min(1.0) }
}

/// The columns of a flow in their order, each with its name.
pub fn flow_diagnostics(flow: &Flow, system: &System) -> Vec<(String, FlowDiagnostic)> {
    let grid = StaggeredGrid::new(flow, system);
    let mut columns = match &flow.fluids {
        Some(fluids) => momentum_diagnostics(grid, fluids),
        None => Vec::new(),
    };
    columns.push(("divergence".to_owned(), FlowDiagnostic::Maximum(grid.divergence(&grid.velocity()).abs())));

    if !flow.solutes.is_empty() {
        // This is E_C in (39) of Huang, Lin and Ardekani (2021). Diffusion can only lower it.
        let energies = grid
            .solutes()
            .map(|(solute, concentration)| 0.5 * flow.solvent_fraction(solute) * concentration.sq());
        columns.push(("solute_energy".to_owned(), FlowDiagnostic::Integral(energies.sum())));
    }

    if flow.fractions.len() > 1 {
        for (number, fraction) in (1..).zip(&flow.fractions) {
            for axis in grid.axes() {
                let name = format!("phase{number}_centroid_{}", AXIS_NAMES[axis]);
                columns.push((name, mean_over_phase(grid.domain.coordinate(axis), fraction)));
            }
            for axis in grid.axes() {
                let name = format!("phase{number}_velocity_{}", AXIS_NAMES[axis]);
                columns.push((name, mean_over_phase(grid.centred_velocity(axis), fraction)));
            }
        }
    }
    columns
}

/// The fluid in the control volume of a face.
struct MovingFace {
    /// The mass that is inside the box, over the volume of the cell that stores the face.
    mass: Expr,
    velocity: Expr,
}

impl MovingFace {
    fn momentum(&self) -> Expr {
        &self.mass * &self.velocity
    }
}

/// The faces across an axis that a cell stores: its upper face, and its lower one if that may lie on an open
/// side. The control volume of a face on the boundary is only half inside the box.
fn moving_faces(
    grid: StaggeredGrid,
    density: &Expr,
    axis: usize,
) -> impl Iterator<Item = MovingFace> + use<> {
    let mut faces = Vec::new();
    for (face, velocity) in grid.stored_faces().into_iter().zip(grid.velocity()) {
        if face == Side::upper(axis) {
            let share_in_box = grid.if_at_boundary(face, 0.5, 1.0);
            let mass = grid.control_volume_mass(density, axis) / grid.domain.radius() * share_in_box;
            faces.push(MovingFace { mass, velocity });
        } else if face == lower_side(axis) {
            faces
                .push(MovingFace { mass: 0.5 * density, velocity: grid.if_at_boundary(face, velocity, 0.0) });
        }
    }
    faces.into_iter()
}

/// The columns that need a density or gravity, and so exist only if the momentum equation is solved.
fn momentum_diagnostics(grid: StaggeredGrid, fluids: &Fluids) -> Vec<(String, FlowDiagnostic)> {
    let density = grid.density(fluids);
    let faces_along = |axis: usize| moving_faces(grid, &density, axis);
    let momentum_density = |axis: usize| faces_along(axis).map(|face| face.momentum()).sum::<Expr>();
    let kinetic_energy: Expr =
        grid.axes().flat_map(faces_along).map(|face| 0.5 * face.momentum() * face.velocity).sum();

    // Only a constant gravity counts here. For any other this list is empty, which acts as zero gravity.
    let gravity: Vec<f64> =
        fluids.gravity.iter().map(Expr::constant).collect::<Option<_>>().unwrap_or_default();
    let gravity_strength = gravity.iter().fold(0.0, |length: f64, component| length.hypot(*component));
    // −g·v, for the vector v with these components.
    let against_gravity = |vector: &dyn Fn(usize) -> Expr| {
        gravity.iter().enumerate().map(|(axis, component)| -component * vector(axis)).sum::<Expr>()
    };
    let gravity_potential = against_gravity(&|axis| grid.domain.coordinate(axis));
    // A fluid with no inertia exchanges no kinetic energy with the other forms.
    let mechanical_energy = f64::from(fluids.has_inertia) * &kinetic_energy + &density * &gravity_potential;

    let mut columns = vec![
        ("kinetic_energy".to_owned(), FlowDiagnostic::Integral(kinetic_energy)),
        ("total_energy".to_owned(), FlowDiagnostic::IntegralPlusFreeEnergy(mechanical_energy)),
    ];
    for axis in grid.axes() {
        // The radial momentum of a ring sums to zero.
        let is_radial = grid.domain.is_radial() && axis == 0;
        if !is_radial {
            columns.push((
                format!("momentum_{}", AXIS_NAMES[axis]),
                FlowDiagnostic::Integral(momentum_density(axis)),
            ));
        }
    }

    // The height and the upward velocity of the first phase, which is the bubble of the usual benchmarks.
    if gravity_strength > 0.0 && grid.flow.fractions.len() > 1 {
        let first_phase = &grid.flow.fractions[0];
        let height = gravity_potential / gravity_strength;
        let rise_velocity = against_gravity(&|axis| grid.centred_velocity(axis)) / gravity_strength;
        columns.push(("centroid".to_owned(), mean_over_phase(height, first_phase)));
        columns.push(("rise_velocity".to_owned(), mean_over_phase(rise_velocity, first_phase)));
    }
    columns
}
