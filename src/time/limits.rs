//! What limits an automatic step besides its error, and the time scales by which a run's first steps are chosen.

use std::f64::consts::PI;

use super::Time;
use super::constants::*;
use crate::flow::{Flow, FlowLimits};
use crate::models::Dynamics;
use crate::system::{Linearity, Mismatch, Stabiliser, System};

pub struct StepLimits {
    time: Time,
    /// The dynamics of each group of unknowns.
    groups: Vec<Dynamics>,
    /// The grid's largest squared wavenumber.
    finest: f64,
    /// If there is noise.
    linearity: Option<Linearity>,
    /// Whether something moves whose error no estimate sees.
    is_blind: bool,
}

impl StepLimits {
    pub fn new(time: &Time, system: &System, flow: Option<&Flow>) -> Self {
        let is_noisy = system.model.is_noisy();
        Self {
            time: *time,
            groups: system.groups(),
            finest: system.domain.present_axes().iter().map(|axis| (PI / axis.spacing()).powi(2)).sum(),
            linearity: is_noisy.then(|| system.linearity()),
            is_blind: is_noisy || flow.is_some_and(|flow| flow.fluids.is_some() || !flow.solutes.is_empty()),
        }
    }

    /// The longest step that each limit allows. `last_dt` is the step that led to the state of the `flow`.
    pub fn list(&self, stabilisers: &[Stabiliser], flow: Option<FlowLimits>, last_dt: f64) -> Vec<f64> {
        let mut limits = vec![self.time.longest_step];
        limits.extend(self.is_blind.then(|| self.longest_blind_step()));
        limits.extend(self.linearity.iter().map(|linearity| self.of_noise(linearity, stabilisers)));
        if let Some(flow) = flow {
            limits.push(flow.stable);
            // What extrapolation misses grows with the square of the step. Noise is no error of the extrapolation.
            if flow.solute_error > 0.0 && last_dt > 0.0 && self.linearity.is_none() {
                let allowed = AMPLITUDE_TOLERANCES * self.time.tolerance();
                limits.push(last_dt * (allowed / flow.solute_error).sqrt().max(1.0 / SOLUTE_CUT));
            }
        }
        limits
    }

    pub fn longest_blind_step(&self) -> f64 {
        self.time.end / FEWEST_BLIND_STEPS
    }

    fn of_noise(&self, linearity: &Linearity, stabilisers: &[Stabiliser]) -> f64 {
        let looseness = (self.time.tolerance() / DEFAULT_TOLERANCE).sqrt();
        let resolving =
            (NOISY_STEP / self.fastest(stabilisers, Stabiliser::bulk_rate)).min(self.longest_blind_step());
        let error = VARIANCE_ERROR * looseness;
        // h·rest ≤ error·(1 + h·assumed), which holds at any step if the rest is small enough.
        let of_wave = |Mismatch { assumed, rest }: &Mismatch| error / (rest - error * assumed).max(0.0);
        let of_variance = match linearity {
            Linearity::Nonlinear => {
                looseness * NONLINEAR_NOISY_STEP / self.fastest(stabilisers, Stabiliser::bulk_rate)
            }
            Linearity::Irregular => {
                SHORTEST_WAVE_ERRORS * error / self.fastest(stabilisers, Stabiliser::decay_rate)
            }
            Linearity::Regular(mismatches) => mismatches.iter().map(of_wave).fold(f64::INFINITY, f64::min),
        };
        (looseness * resolving).min(of_variance)
    }

    /// The largest of a rate over the groups of unknowns.
    fn fastest(&self, stabilisers: &[Stabiliser], rate: fn(&Stabiliser, f64, Dynamics) -> f64) -> f64 {
        let groups = stabilisers.iter().zip(&self.groups);
        groups.map(|(stabiliser, &dynamics)| rate(stabiliser, self.finest, dynamics)).fold(0.0, f64::max)
    }

    pub fn first_step(&self, stabilisers: &[Stabiliser]) -> f64 {
        if !self.time.method.has_batches() {
            return FIRST_STEP_OF_RUN * self.time.end;
        }
        let of_decay = FIRST_BATCH_OF_DECAY / self.fastest(stabilisers, Stabiliser::decay_rate);
        of_decay.min(FIRST_BATCH_OF_RUN * self.time.end)
    }

    /// By this time the short waves of the initial state have died. Those that live on belong to interfaces.
    pub fn end_of_start(&self, stabilisers: &[Stabiliser]) -> f64 {
        START_RELAXATIONS / self.fastest(stabilisers, Stabiliser::bulk_rate)
    }

    /// Whether steps of this size are so short that the run would take hours from this time on, for no good reason.
    pub fn is_crawling(&self, stabilisers: &[Stabiliser], dt: f64, time: f64) -> bool {
        dt * self.fastest(stabilisers, Stabiliser::decay_rate) < CRAWL_OF_DECAY * self.time.tolerance().sqrt()
            && dt * CRAWL_STEPS_LEFT < self.time.end - time
    }
}
