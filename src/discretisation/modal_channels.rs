//! What `Modal` evaluates in the cells and sends through the forward transform.
//!
//! Each field that is transformed is one *channel* of the transit array. A channel costs a transform in every
//! evaluation of the rate, so there are as few as possible: usually one for each unknown.

use super::Needs;
use crate::expr::Expr;
use crate::system::{LinearOperator, System};

/// Where a kernel over modes finds the transform of a formula.
#[derive(Clone, Copy)]
pub enum Operand {
    /// The formula is this unknown, whose modes are at hand.
    Unknown(usize),
    Channel(usize),
}

pub struct Channels {
    /// The discretised formula of each channel. Channel i belongs to unknown i, and any others follow.
    ///
    /// If an unknown's mobility is constant (`System::is_spectral`), its channel holds the nonlinear part of
    /// its chemical potential, and the kernel over modes completes the rate. Otherwise the channel holds the
    /// whole rate, by stencils.
    pub formulas: Vec<Expr>,
    /// For each unknown, the terms of its source if the system has `nested` derivatives. The kernel over modes applies
    /// their operators.
    pub sources: Vec<Vec<(LinearOperator, Operand)>>,
    /// For each unknown, the channel of the noise that is drawn in the cells, if it has such noise. The noise
    /// travels apart from the rate because the scheme weights each of its waves.
    pub noise: Vec<Option<usize>>,
    /// For each unknown, the channel of the nonlinear part of its chemical potential. The entries are valid
    /// only for a scheme that needs the energy.
    pub potentials: Vec<usize>,
}

impl Channels {
    pub fn new(system: &System, needs: Needs) -> Self {
        let System { model, domain, is_spectral, .. } = system;
        let nonlinear_potential =
            |i: usize| domain.variation(&system.nonlinear_driving_energy, i) + system.forces(i);
        let mut channels =
            Self { formulas: Vec::new(), sources: Vec::new(), noise: Vec::new(), potentials: Vec::new() };

        let mut noise_formulas = Vec::new();
        let rates = if is_spectral.contains(&false) { system.rates() } else { Vec::new() };
        for i in 0..model.unknown_count() {
            if system.nested.is_some() {
                // With no mobility, the channel is free for a term of a source.
                channels.push(if model.has_typed_rate(i) && !needs.energy {
                    0.0.into()
                } else {
                    nonlinear_potential(i)
                });
                noise_formulas.push(0.0.into());
            } else if is_spectral[i] {
                // Such an unknown has a source only if it is not conserved. The kernel over modes then
                // multiplies its potential by −M, so the source can travel in the same channel as −source/M.
                let [source, noise] = system.split_noise(i, &domain.discretise_rate(&model.sources[i]));
                channels.push(nonlinear_potential(i) - source / &model.mobility[i][i]);
                noise_formulas.push(noise);
            } else {
                let [rate_without_noise, noise] = system.split_noise(i, &rates[i]);
                channels.push(rate_without_noise);
                noise_formulas.push(noise);
            }
        }
        channels.add_nested_sources(system, needs);
        // One NaN is enough to mark a state outside the logarithms' domain, since the transform spreads it.
        channels.formulas[0] = system.nan_outside_logarithms(&channels.formulas[0]);

        for formula in noise_formulas {
            let channel = if formula.is_zero() { None } else { Some(channels.push(formula)) };
            channels.noise.push(channel);
        }
        for (i, &holds_potential) in is_spectral.iter().enumerate() {
            let needs_extra_channel = needs.energy && !holds_potential;
            let channel = if needs_extra_channel { channels.push(nonlinear_potential(i)) } else { i };
            channels.potentials.push(channel);
        }
        channels
    }

    /// Fills `sources`. The formulas under one operator share a channel.
    fn add_nested_sources(&mut self, system: &System, needs: Needs) {
        let count = system.model.unknown_count();
        let mut free_channels: Vec<usize> =
            (0..count).rev().filter(|&i| system.model.has_typed_rate(i) && !needs.energy).collect();
        for source in system.nested.iter().flat_map(|nested| &nested.sources) {
            let mut terms: Vec<(LinearOperator, Operand)> = Vec::new();
            for term in source {
                if let Some(unknown) = (0..count).find(|&j| term.argument == Expr::field(j)) {
                    terms.push((term.operator.clone(), Operand::Unknown(unknown)));
                    continue;
                }
                let (factor, operator) = term.operator.normalised();
                let shared_channel = terms.iter().find_map(|known| match known {
                    (known, Operand::Channel(channel)) if *known == operator => Some(*channel),
                    _ => None,
                });
                let channel = shared_channel.unwrap_or_else(|| {
                    let channel = free_channels.pop().unwrap_or_else(|| self.push(0.0.into()));
                    terms.push((operator, Operand::Channel(channel)));
                    channel
                });
                self.formulas[channel] = &self.formulas[channel] + factor * &term.argument;
            }
            self.sources.push(terms);
        }
    }

    /// Adds a channel, and returns its index.
    fn push(&mut self, formula: Expr) -> usize {
        self.formulas.push(formula);
        self.formulas.len() - 1
    }
}
