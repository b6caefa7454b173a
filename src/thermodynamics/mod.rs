//! What a model's free energy says before any step is taken: whether a mixture separates, into what, and how fast.
//!
//! All of it is computed on the host in f64, at t = 0 and with the coordinates of the middle of the box.
//!
//! | File | It finds |
//! | --- | --- |
//! | `bulk` | The energy of a uniform state, and its local minima |
//! | `hull` | The lower convex hull of some samples of that energy |
//! | `equilibrium` | The coexisting phases, by refining that hull |
//! | `growth` | The wave that grows fastest |
//! | `interface` | The tension and the width of a flat interface |
//! | `diagram` | The data of a phase diagram |

mod bulk;
mod diagram;
mod equilibrium;
mod growth;
mod hull;
mod interface;
#[cfg(test)]
mod tests;

use serde::Serialize;
use serde_json::{Map, Value};

pub use self::bulk::BulkEnergy;
pub use self::diagram::{BinaryDiagram, Diagram, TernaryDiagram};
pub use self::growth::fastest_wave;
use self::interface::FlatInterfaces;
use crate::error::Result;
use crate::system::System;

/// Interfaces are found among at most this many phases, which are those with the largest fractions.
const MOST_PHASES_WITH_INTERFACES: usize = 6;

/// The thermodynamics at the mean initial composition. It is also the JSON of `spinodal phases`.
#[derive(Debug, Serialize)]
pub struct Thermodynamics {
    pub stability: Stability,
    pub is_spinodal: bool,
    /// The value of each field in the mean state.
    pub mean: Map<String, Value>,
    pub phases: Vec<Phase>,
    /// The bulk energy per volume of those phases together.
    pub energy_density: f64,
    /// `None` if no wave grows, or if the uniform state itself grows fastest.
    pub fastest_wavelength: Option<f64>,
    pub growth_rate: Option<f64>,
    pub interfaces: Vec<Interface>,
    /// What these results leave out.
    pub notes: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Stability {
    Stable,
    /// Small waves decay, but a nucleus of another phase would grow.
    Metastable,
    Spinodal,
}

#[derive(Debug, Serialize)]
pub struct Phase {
    /// Its share of the volume. It is 0 for a phase that could coexist with the others, but is not needed.
    pub fraction: f64,
    pub fields: Map<String, Value>,
}

impl Phase {
    /// The values of the fields, in their order.
    pub fn values(&self) -> Vec<f64> {
        self.fields.values().filter_map(Value::as_f64).collect()
    }
}

#[derive(Debug, Serialize)]
pub struct Interface {
    /// Two indices into the phases.
    pub between: [usize; 2],
    pub tension: f64,
    /// The jump between the phases over the steepest slope.
    pub width: f64,
    pub width_in_cells: f64,
}

impl Thermodynamics {
    /// The `system` must be fitted to its initial state.
    pub fn of(system: &System) -> Result<Self> {
        let bulk = BulkEnergy::new(system)?;
        let equilibrium = bulk.equilibrium(&bulk.mean)?;
        let growth = fastest_wave(system);
        let is_spinodal = match &growth {
            Ok(wave) => wave.is_some(),
            Err(_) => !bulk.is_convex(&bulk.mean),
        };
        let stability = if is_spinodal {
            Stability::Spinodal
        } else if equilibrium.is_uniform {
            Stability::Stable
        } else {
            Stability::Metastable
        };

        let mut notes = omissions(system);
        if bulk.is_unbounded {
            notes.push(
                "the energy falls without bound far from these phases, so they are only its local minima"
                    .to_owned(),
            );
        }
        notes.extend(
            growth.as_ref().err().map(|cause| format!("the fastest wave is not known, since {cause}")),
        );
        let wave = growth.ok().flatten();

        let mut interfaces = Vec::new();
        if let Some(flat) = FlatInterfaces::new(system, &bulk, &equilibrium) {
            let count = equilibrium.phases.len().min(MOST_PHASES_WITH_INTERFACES);
            for between in (0..count).flat_map(|i| (i + 1..count).map(move |j| [i, j])) {
                let Some(profile) = flat.between(between) else { continue };
                let width_in_cells = profile.width / system.domain.coarsest_spacing();
                interfaces.push(Interface {
                    between,
                    tension: profile.tension,
                    width: profile.width,
                    width_in_cells,
                });
            }
        }
        if interfaces.is_empty() && equilibrium.phases.len() > 1 {
            notes.push("interfaces are found only for a positive energy of first derivatives".to_owned());
        }

        let named = |state| {
            let names = system.model.fields.iter().map(|(name, _)| name.clone());
            names.zip(bulk.fields(state).into_iter().map(Value::from)).collect()
        };
        let energies = equilibrium.phases.iter().map(|phase| phase.fraction * bulk.value(&phase.state));
        Ok(Self {
            stability,
            is_spinodal,
            mean: named(&bulk.mean),
            energy_density: bulk.energy_unit * energies.sum::<f64>(),
            phases: (equilibrium.phases.iter())
                .map(|phase| Phase { fraction: phase.fraction, fields: named(&phase.state) })
                .collect(),
            fastest_wavelength: wave.and_then(|wave| wave.wavelength),
            growth_rate: wave.map(|wave| wave.rate),
            interfaces,
            notes,
        })
    }
}

/// The parts of a system that its coexisting phases take no account of.
fn omissions(system: &System) -> Vec<String> {
    let System { model, domain, .. } = system;
    let has_sources = !model.sources.iter().all(crate::expr::Expr::is_zero);
    let cases = [
        (model.elasticity.is_some(), "the phases and their interfaces leave out the elastic energy"),
        (
            !model.equations.is_empty() || !model.averages.is_empty() || model.electrostatics.is_some(),
            "the phases take solved fields, means and integrals as zero",
        ),
        (has_sources, "the phases leave out sources, and hold a field at its mean if its `rate` has no `mu`"),
        (
            domain.is_masked || domain.is_radial(),
            "the mean counts all cells of the box alike, with no mask or radius",
        ),
    ];
    cases.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.to_owned()).collect()
}
