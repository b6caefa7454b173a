//! Keeps fractions between 0 and 1, and the arguments of logarithms positive, by limiting their transport
//! after Zalesak (1979).
//!
//! Each transport is the upwind one plus a correction. A cell cuts the corrections that leave it until
//! nothing loses more than it has. This is local, and it leaves the fluxes that the rest of the step needs.

use super::mesh::Mesh;
use super::planner::Planner;
use super::transport::transport_of;
use crate::discretisation::kernel;
use crate::error::Result;
use crate::expr::Expr;
use crate::grid::Side;
use crate::system::flux_limiter::{limit_fractions, of_donor, share_of_budget};

/// The share of a logarithm's argument that corrections, or extrapolation, may take away.
const DISPOSABLE: f64 = 0.5;

/// For each unknown and face.
type Transports = Vec<Vec<Expr>>;

/// The argument of a logarithm, which is affine in one unknown.
pub struct Positive<'a> {
    value: &'a Expr,
    pub unknown: usize,
    slope: f64,
}

impl<'a> Mesh<'a> {
    pub fn positives(&self) -> impl Iterator<Item = Positive<'a>> + use<'a> {
        let arguments = self.system.log_domain.iter().flat_map(|domain| &domain.arguments);
        arguments
            .filter_map(|value| value.sole_field().map(|(unknown, slope)| Positive { value, unknown, slope }))
    }
}

impl Planner<'_> {
    /// Cuts a change of an unknown that would take a logarithm out of its domain.
    pub(super) fn within_domain(&self, unknown: usize, change: Expr) -> Expr {
        self.mesh.positives().filter(|positive| positive.unknown == unknown).fold(
            change,
            |change, positive| {
                let limit = -DISPOSABLE / positive.slope * self.now.read(positive.value).max(0.0);
                if positive.slope > 0.0 { change.max(limit) } else { change.min(limit) }
            },
        )
    }

    /// The transports of a step, cut so that no cell loses more than it can spare.
    pub(super) fn limited(&mut self, mut transports: Transports) -> Result<Transports> {
        let mesh = self.mesh;
        let fractions = if mesh.flow.is_bounded { &mesh.flow.fractions[..] } else { &[] };
        let values: Vec<&Expr> =
            fractions.iter().chain(mesh.positives().map(|positive| positive.value)).collect();
        if values.is_empty() {
            return Ok(transports);
        }
        let corrections: Transports =
            values.iter().map(|value| self.corrections(value, &transports)).collect();
        let share = |(index, (value, corrections)): (usize, (&&Expr, &Vec<Expr>))| {
            let outflow = mesh.inflow(|side| -mesh.at(corrections, side));
            let mut budget = self.left_by_upwinding(value);
            if index >= fractions.len() {
                // Ripening passes far more through a dilute phase in a long step than that phase holds. So what flows in may
                // flow on. Should a neighbour cut that inflow, the step leaves the logarithm's domain, and is taken again.
                budget = DISPOSABLE * budget + mesh.inflow(|side| mesh.at(corrections, side));
            }
            share_of_budget(&budget, &outflow)
        };
        let shares = values.iter().zip(&corrections).enumerate().map(share).collect();
        let [stored] = self.scratch([values.len()]);
        self.launch(kernel("limiter").store(stored, shares))?;

        for axis in mesh.axes() {
            let face = Side::upper(axis);
            let gains: Vec<Expr> = corrections.iter().map(|own| -&own[axis]).collect();
            let of_face = |(share, gain): (Expr, &Expr)| {
                let share = of_donor(&share, gain, face);
                // A halo is interpolated, and may overshoot.
                if mesh.domain.is_adaptive() { share.max(0.0).min(1.0) } else { share }
            };
            let shares: Vec<Expr> = stored.loads().into_iter().zip(&gains).map(of_face).collect();
            for (positive, share) in mesh.positives().zip(&shares[fractions.len()..]) {
                let upwind = self.upwind(&Expr::field(positive.unknown), axis);
                let transport = &mut transports[positive.unknown][axis];
                *transport = share * (&*transport - &upwind) + upwind;
            }
            let gains = limit_fractions(&gains[..fractions.len()], &shares[..fractions.len()], face, None);
            // The last fraction is what the others leave.
            for (fraction, gain) in fractions.iter().zip(gains).rev().skip(1) {
                let Some((i, slope)) = fraction.sole_field() else { continue };
                transports[i][axis] = self.upwind(&Expr::field(i), axis) - gain / slope;
            }
        }
        Ok(transports)
    }

    /// The upwind transport of a function of the unknowns, through the face with this index.
    fn upwind(&self, value: &Expr, face: usize) -> Expr {
        let volume = self.volumes().swap_remove(face);
        &volume * self.mesh.upwind(value, |expr| self.now.read(expr), self.mesh.faces()[face], &volume)
    }

    fn corrections(&self, value: &Expr, transports: &Transports) -> Vec<Expr> {
        let correction = |(face, (side, volume)): (usize, (_, Expr))| {
            let whole = transport_of(value, |i| transports[i][face].clone(), &volume);
            self.mesh.unless_open(side, 0.0.into(), || whole - self.upwind(value, face))
        };
        self.mesh.faces().into_iter().zip(self.volumes()).enumerate().map(correction).collect()
    }

    /// What a cell keeps of a value, once the upwind transports have left it.
    fn left_by_upwinding(&self, value: &Expr) -> Expr {
        let mesh = self.mesh;
        let leaving = mesh.inflow(|side| -mesh.at(&self.volumes(), side));
        self.now.read(value).max(0.0) * (mesh.domain.radius() - leaving).max(0.0)
    }
}
