//! Computes what a phase diagram shows, for a model whose one or two unknowns are all conserved. It repeats the
//! search for the equilibrium at many mean compositions. `output::phase_diagram` draws the result.

use super::bulk::{BulkEnergy, State};
use crate::error::{Error, Result};
use crate::system::System;

/// The mean compositions of a binary diagram, and the points of its curve.
const BINARY_MEANS: usize = 80;
const CURVE_POINTS: usize = 2000;
/// A Gibbs triangle has its mean compositions on a lattice with this many divisions along a side. Its spinodal is
/// found on a finer one.
const TERNARY_DIVISIONS: usize = 36;
const SPINODAL_DIVISIONS: usize = 240;

/// A point of a Gibbs triangle: the fractions of the first two components.
type Fractions = [f64; 2];

pub enum Diagram {
    Binary(BinaryDiagram),
    Ternary(TernaryDiagram),
}

/// All compositions here are values of the model's first field.
pub struct BinaryDiagram {
    pub field: String,
    pub mean: f64,
    /// Compositions, each with its bulk energy.
    pub curve: Vec<[f64; 2]>,
    /// The two ends of each common tangent, as points of the curve.
    pub tangents: Vec<[[f64; 2]; 2]>,
    /// The points of the curve where its curvature changes sign.
    pub spinodal: Vec<[f64; 2]>,
}

pub struct TernaryDiagram {
    /// The names of the three corners.
    pub components: [String; 3],
    pub mean: Fractions,
    /// The phases at that mean.
    pub phases: Vec<Fractions>,
    /// Their ends trace the binodal.
    pub tie_lines: Vec<[Fractions; 2]>,
    pub three_phase_regions: Vec<[Fractions; 3]>,
    pub spinodal: Vec<Fractions>,
    /// The fields of the model's first two unknowns are this offset plus this scale times the fractions.
    pub offset_and_scale: [f64; 2],
}

impl Diagram {
    /// The `system` must be fitted to its initial state.
    pub fn of(system: &System) -> Result<Self> {
        let bulk = BulkEnergy::new(system)?;
        let names: Vec<String> = system.model.fields.iter().map(|(name, _)| name.clone()).collect();
        let unknowns = bulk.unknowns(&bulk.mean);
        let are_fractions =
            unknowns.iter().all(|value| *value >= 0.0) && unknowns.iter().sum::<f64>() <= 1.0 + 1e-6;
        match (bulk.conserved.len(), unknowns.len()) {
            (1, 1) => Ok(Self::Binary(binary(&bulk, names[0].clone()))),
            (2, 2) if are_fractions => {
                let rest = names.get(2).cloned().unwrap_or("the rest".to_owned());
                Ok(Self::Ternary(ternary(&bulk, [names[0].clone(), names[1].clone(), rest])))
            }
            _ => Err(Error::input(
                "model",
                "only a mixture of two or three conserved components has a diagram",
                "do without the diagram; the phases are found for any model",
            )),
        }
    }
}

/// The states of the phases that have a volume at a mean. A mean whose search fails has none.
fn phases_at(bulk: &BulkEnergy, mean: &State) -> Vec<State> {
    let phases = bulk.equilibrium(mean).map_or(Vec::new(), |equilibrium| equilibrium.phases);
    phases.into_iter().filter(|phase| phase.fraction > 0.0).map(|phase| phase.state).collect()
}

fn binary(bulk: &BulkEnergy, field: String) -> BinaryDiagram {
    let point = |state: &State| [bulk.fields(state)[0], bulk.value(state) * bulk.energy_unit];
    let [mut low, mut high] =
        [-1.0, 1.0].map(|sign| bulk.end_of_ray(&bulk.mean, &State::from_element(1, sign))[0]);
    let spread = |low: f64, high: f64, count: usize| {
        (0..count).map(move |index| {
            State::from_element(1, low + (high - low) * (index as f64 + 0.5) / count as f64)
        })
    };

    // A narrow gap near a critical point lies between the evenly spread means, but holds a state that is not convex.
    let unstable: Vec<State> =
        spread(low, high, CURVE_POINTS).filter(|state| !bulk.is_convex(state)).collect();
    let mut gaps: Vec<[State; 2]> = Vec::new();
    for mean in spread(low, high, BINARY_MEANS).chain(unstable.into_iter().step_by(8)) {
        let is_known = gaps.iter().any(|[upper, lower]| (lower[0]..=upper[0]).contains(&mean[0]));
        if !is_known && let Ok(gap) = phases_at(bulk, &mean).try_into() {
            gaps.push(gap);
        }
    }

    // A polynomial rises steeply beyond its phases, so the curve ends a little past them and the mean.
    if !gaps.is_empty() {
        let [first, last] =
            crate::expr::hull(gaps.iter().flatten().chain([&bulk.mean]).map(|state| state[0]));
        low = low.max(first - 0.15 * (last - first));
        high = high.min(last + 0.15 * (last - first));
    }
    let states: Vec<State> = spread(low, high, CURVE_POINTS).collect();
    let inflections = states.windows(2).filter(|pair| bulk.is_convex(&pair[0]) != bulk.is_convex(&pair[1]));
    BinaryDiagram {
        field,
        mean: point(&bulk.mean)[0],
        spinodal: inflections.map(|pair| point(&pair[0].lerp(&pair[1], 0.5))).collect(),
        curve: states.iter().map(point).collect(),
        tangents: gaps.iter().map(|gap| gap.each_ref().map(point)).collect(),
    }
}

fn ternary(bulk: &BulkEnergy, components: [String; 3]) -> TernaryDiagram {
    let fractions = |state: &State| [0, 1].map(|i| state[i] * bulk.units[i]);
    // The points of a lattice, moved off the sides of the triangle.
    let state_at = |i: usize, j: usize, divisions: usize| {
        State::from_vec(vec![i as f64, j as f64]).add_scalar(1.0 / 3.0).component_div(&bulk.units)
            / divisions as f64
    };
    let lattice =
        |divisions: usize| (0..divisions).flat_map(move |i| (0..divisions - i).map(move |j| (i, j)));

    let mut tie_lines = Vec::new();
    let mut three_phase_regions: Vec<[Fractions; 3]> = Vec::new();
    for (i, j) in lattice(TERNARY_DIVISIONS) {
        let phases: Vec<Fractions> =
            phases_at(bulk, &state_at(i, j, TERNARY_DIVISIONS)).iter().map(fractions).collect();
        let is_known = |region: &[Fractions; 3]| {
            region.as_flattened().iter().zip(phases.as_flattened()).all(|(a, b)| (a - b).abs() < 1e-4)
        };
        match phases[..] {
            [a, b] => tie_lines.push([a, b]),
            [a, b, c] if !three_phase_regions.iter().any(is_known) => three_phase_regions.push([a, b, c]),
            _ => {}
        }
    }

    let mut spinodal = Vec::new();
    for (i, j) in lattice(SPINODAL_DIVISIONS - 1) {
        let here = state_at(i, j, SPINODAL_DIVISIONS);
        let neighbours = [state_at(i + 1, j, SPINODAL_DIVISIONS), state_at(i, j + 1, SPINODAL_DIVISIONS)];
        let across = neighbours.iter().filter(|neighbour| bulk.is_convex(neighbour) != bulk.is_convex(&here));
        spinodal.extend(across.map(|neighbour| fractions(&here.lerp(neighbour, 0.5))));
    }

    let first_field = |value: f64| bulk.fields(&State::from_vec(vec![value / bulk.units[0], 0.0]))[0];
    TernaryDiagram {
        components,
        mean: fractions(&bulk.mean),
        phases: phases_at(bulk, &bulk.mean).iter().map(fractions).collect(),
        tie_lines,
        three_phase_regions,
        spinodal,
        offset_and_scale: [first_field(0.0), first_field(1.0) - first_field(0.0)],
    }
}
