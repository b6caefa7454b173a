//! The columns that a flow adds to diagnostics.csv.

use super::mesh::Mesh;
use super::{Flow, Fluids};
use crate::expr::Expr;
use crate::grid::AXIS_NAMES;
use crate::grid::Side;
use crate::system::System;

/// Of densities in the flow's state.
pub enum Gauge {
    Integral(Expr),
    /// An integral plus the free energy.
    Energy(Expr),
    Mean {
        of: Expr,
        weight: Expr,
    },
    Largest(Expr),
}

/// Rises from 0 to 1 as a fraction goes from ¼ to ¾, so that traces in other phases do not count.
fn presence(fraction: &Expr) -> Expr {
    (2.0 * fraction - 0.5).max(0.0).min(1.0)
}

pub fn gauges(flow: &Flow, system: &System) -> Vec<(String, Gauge)> {
    let mesh = Mesh::new(flow, system);
    let divergence = mesh.net(&mesh.swept(&mesh.velocity(), &1.0.into())) / mesh.domain.radius();
    let mut gauges = flow.fluids.as_ref().map_or(Vec::new(), |fluids| mesh.of_momentum(fluids));
    gauges.push(("divergence".to_owned(), Gauge::Largest(divergence.abs())));
    // E_C of Huang, Lin and Ardekani (2021), (39). Diffusion only lowers it.
    let of_solute = |(index, solute)| 0.5 * flow.solvent(solute) * Expr::field(index).sq();
    let of_solutes = (mesh.unknowns()..).zip(&flow.solutes).map(of_solute).reduce(|a, b| a + b);
    gauges.extend(of_solutes.map(|density| ("solute_energy".to_owned(), Gauge::Integral(density))));
    for (number, fraction) in (1..).zip(&flow.fractions).filter(|_| flow.fractions.len() > 1) {
        let mut add = |what: &str, axis: usize, of: Expr| {
            gauges.push((
                format!("phase{number}_{what}_{}", AXIS_NAMES[axis]),
                Gauge::Mean { of, weight: presence(fraction) },
            ));
        };
        mesh.axes().for_each(|axis| add("centroid", axis, mesh.domain.coordinate(axis)));
        mesh.axes().for_each(|axis| add("velocity", axis, mesh.centred_velocity(axis)));
    }
    gauges
}

impl Mesh<'_> {
    fn of_momentum(&self, fluids: &Fluids) -> Vec<(String, Gauge)> {
        let (density, velocity) = (self.density(fluids), self.velocity());
        // The volume of a face on the border is half inside the box.
        let momentum = |axis: usize| {
            self.face_mass(&density, axis) / self.domain.radius()
                * self.beside(Side::upper(axis), 0.5, 1.0)
                * &velocity[axis]
        };
        let kinetic: Expr = self.axes().map(|axis| 0.5 * momentum(axis) * &velocity[axis]).sum();
        let gravity: Vec<f64> =
            fluids.gravity.iter().map(Expr::constant).collect::<Option<_>>().unwrap_or_default();
        let against_gravity = |value: &dyn Fn(usize) -> Expr| {
            gravity.iter().enumerate().map(|(axis, pull)| -pull * value(axis)).sum::<Expr>()
        };
        let (potential, strength) = (
            against_gravity(&|axis| self.domain.coordinate(axis)),
            gravity.iter().fold(0.0, |sum: f64, pull| sum.hypot(*pull)),
        );

        let mut gauges = vec![
            ("kinetic_energy".to_owned(), Gauge::Integral(kinetic.clone())),
            ("total_energy".to_owned(), Gauge::Energy(kinetic + density.clone() * &potential)),
        ];
        let straight = self.axes().skip(usize::from(self.domain.is_axisymmetric));
        gauges.extend(
            straight.map(|axis| (format!("momentum_{}", AXIS_NAMES[axis]), Gauge::Integral(momentum(axis)))),
        );
        if strength > 0.0 && self.flow.fractions.len() > 1 {
            let of_first =
                |of: Expr| Gauge::Mean { of: of / strength, weight: presence(&self.flow.fractions[0]) };
            gauges.push(("centroid".to_owned(), of_first(potential)));
            gauges.push((
                "rise_velocity".to_owned(),
                of_first(against_gravity(&|axis| self.centred_velocity(axis))),
            ));
        }
        gauges
    }
}
