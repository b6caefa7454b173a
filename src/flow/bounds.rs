//! Keeps the fractions between 0 and 1 by limiting their transport, after Zalesak (1979).
//!
//! Each phase's transport is the upwind one plus a correction. A cell cuts the corrections that leave it
//! until no phase loses more than it has. Each face then cuts the stronger direction to match the weaker,
//! so that the fractions still sum to one. This is local, and it leaves the fluxes that the step needs.

use super::mesh::{across, sign, upper};
use super::planner::{Planner, kernel};
use super::transport::transport_of;
use crate::device::Array;
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::solvers::ratio;

impl Planner<'_> {
    /// Takes and returns each unknown's transport through each face. `allowance` has room for each phase.
    pub fn bounded(&mut self, mut transports: Vec<Vec<Expr>>, allowance: Array) -> Result<Vec<Vec<Expr>>> {
        let (mesh, now, volumes, faces) = (self.mesh, self.now, self.volumes(), self.mesh.faces());
        let upwind = |value: &Expr, face: usize| {
            &volumes[face] * mesh.upwind(value, |expr| now.read(expr), faces[face], &volumes[face])
        };
        let corrections_of = |fraction: &Expr| -> Vec<Expr> {
            let correction = |face: usize| {
                let whole = transport_of(fraction, |i| transports[i][face].clone(), &volumes[face]);
                mesh.unless_open(faces[face], 0.0.into(), || whole - upwind(fraction, face))
            };
            (0..faces.len()).map(correction).collect()
        };
        let corrections: Vec<Vec<Expr>> = mesh.flow.fractions.iter().map(corrections_of).collect();

        let leaving = |values: &[Expr]| {
            mesh.sides().map(|side| (sign(side) * mesh.at(values, side)).max(0.0)).sum::<Expr>()
        };
        let allowed = |(fraction, corrections): (&Expr, &Vec<Expr>)| {
            let left = now.read(fraction).max(0.0) * (mesh.grid.radius() - leaving(&volumes)).max(0.0);
            left.less_than(leaving(corrections)).select(&left / leaving(corrections), 1.0)
        };
        let allowances = mesh.flow.fractions.iter().zip(&corrections).map(allowed).collect();
        self.launch(kernel("allowance").store(allowance, allowances))?;

        for axis in mesh.axes() {
            let cut = |(corrections, allowed): (&Vec<Expr>, Expr)| {
                &corrections[axis]
                    * corrections[axis].less_than(0.0).select(across(&allowed, upper(axis)), &allowed)
            };
            let cut: Vec<Expr> = corrections.iter().zip(allowance.loads()).map(cut).collect();
            let [forwards, backwards] =
                [1.0, -1.0].map(|sign| cut.iter().map(|cut| (sign * cut).max(0.0)).sum::<Expr>());
            let [forwards, backwards] =
                [&forwards, &backwards].map(|own| ratio(forwards.min(&backwards), own.clone()));
            for (fraction, cut) in mesh.flow.fractions.iter().zip(&cut).take(cut.len() - 1) {
                let [leaf @ Leaf::Field(i, _)] = fraction.leaves()[..] else { continue };
                let matched = cut * cut.less_than(0.0).select(&backwards, &forwards);
                transports[i][axis] = upwind(&leaf.into(), axis) + matched / fraction.derivative(leaf);
            }
        }
        Ok(transports)
    }
}
