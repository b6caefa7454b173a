//! Every pair of features either runs correctly, or is refused as docs/combinations.md says.
//!
//! A *feature* is a model, a scheme or another option, given as overrides of the config `BASE`. To test a new
//! feature with all the others, add it to `FEATURES`. If some of its pairs must be refused, add them to
//! `expected_refusal`.

use std::f64::consts::PI;

use super::*;

/// A smooth wave of a Cahn–Hilliard field in a small box with walls.
const BASE: &str = r#"{
  "grid": {"cells": [14, 12], "boundary": "no-flux", "derivatives": "stencil"},
  "model": {"type": "custom", "fields": {"phi": {}}, "energy": "phi^2*(1 - phi)^2 + grad2(phi)"},
  "initial": {"phi": "0.5 + 0.2*cos(0.45*x)*cos(0.5*y + 1)"},
  "time": {"end": 2},
  "output": {"analysis": false}
}"#;

/// The features of one group are alternatives, so a run has at most one of them.
#[derive(Clone, Copy, PartialEq)]
enum Group {
    Model,
    Mask,
    Axis,
    Flow,
    Noise,
    Elasticity,
    WallValue,
    WallFlux,
    AdaptiveGrid,
    Scheme,
    Precision,
}

struct Feature {
    group: Group,
    /// The name by which the tests single out the feature, and report its failures.
    name: &'static str,
    /// The overrides that add the feature to `BASE`.
    overrides: &'static [&'static str],
}

/// All the features. Their order matters in two ways. A run applies their overrides in this order, so the
/// models come first, as some of them replace the whole `model` section. And `expected_refusal` takes the two
/// features of a pair in this order.
const FEATURES: [Feature; 30] = [
    Feature {
        group: Group::Model,
        name: "mixture",
        overrides: &[
            r#"model={"type": "mixture", "components": {"phi": {}, "rest": {}}, "chi": [[0, 3], [3, 0]]}"#,
        ],
    },
    Feature {
        group: Group::Model,
        name: "ionic",
        overrides: &[r#"model={"type": "ionic", "permittivity": 20, "electrodes": [-0.5, 0.5]}"#],
    },
    Feature {
        group: Group::Model,
        name: "rate",
        overrides: &[
            "model.fields.T.rate=divgrad(1 + phi, T) + dt(phi)",
            "initial.T=0.1*cos(y)",
            "model.fields.phi.source=0.1*lap(T)",
        ],
    },
    Feature {
        group: Group::Model,
        name: "equation",
        overrides: &[
            "model.fields.psi.equation=lap(psi) - psi/9 + phi",
            "model.energy=phi^2*(1 - phi)^2 + grad2(phi) + 0.02*phi*psi",
        ],
    },
    Feature {
        group: Group::Model,
        name: "mobility",
        overrides: &["model.fields.phi.mobility=4*phi*(1 - phi)"],
    },
    Feature {
        group: Group::Model,
        name: "bending",
        overrides: &["model.energy=phi^2*(1 - phi)^2 + lap(phi)^2"],
    },
    Feature { group: Group::Model, name: "bounds", overrides: &["model.fields.phi.bounds=[0.25, 0.75]"] },
    Feature {
        group: Group::Model,
        name: "tensor",
        overrides: &["model.fields.phi.mobility=[[1, 0.4], [0.4, 0.5]]"],
    },
    Feature {
        group: Group::Model,
        name: "mean",
        overrides: &["model.energy=phi^2*(1 - phi)^2 + grad2(phi) + 2*mean(phi^2)^2"],
    },
    Feature {
        group: Group::Model,
        name: "nested",
        overrides: &["model.energy=phi^2*(1 - phi)^2 + grad2(phi) + 0.01*lap(lap(phi))^2"],
    },
    Feature { group: Group::Mask, name: "mask", overrides: &["mask=(x - 8)^2 + (y - 6)^2 > 5"] },
    Feature {
        group: Group::Mask,
        name: "wetted mask",
        overrides: &["mask=(x - 8)^2 + (y - 6)^2 > 5", "walls.mask.energy=0.05*phi^2"],
    },
    Feature { group: Group::Axis, name: "axisymmetric", overrides: &["grid.axisymmetric=true"] },
    Feature {
        group: Group::Flow,
        name: "flow",
        overrides: &[r#"flow={"viscosity": 1, "gravity": [0, "0.02*x"]}"#],
    },
    Feature { group: Group::Flow, name: "prescribed flow", overrides: &["flow.velocity=[0, 0]"] },
    Feature { group: Group::Noise, name: "noise", overrides: &["model.temperature=1e-6"] },
    Feature {
        group: Group::Elasticity,
        name: "elasticity",
        overrides: &[
            r#"model.elasticity={"stiffness": {"young": "100 + 50*phi", "poisson": 0.3}, "eigenstrain": "0.03*phi"}"#,
        ],
    },
    Feature {
        group: Group::WallValue,
        name: "value",
        overrides: &[r#"walls.right={"value": {"phi": 0.6}, "where": "y > 4"}"#],
    },
    Feature { group: Group::WallFlux, name: "flux", overrides: &["walls.top.flux.phi=0.01"] },
    Feature { group: Group::WallFlux, name: "reaction", overrides: &["walls.top.flux.phi=0.3*(0.6 - phi)"] },
    Feature {
        group: Group::AdaptiveGrid,
        name: "adaptive",
        overrides: &[r#"grid.adaptive={"levels": 1, "automatic": false, "refine": 1}"#],
    },
    Feature {
        group: Group::Scheme,
        name: "multistep",
        overrides: &["time.scheme=multistep", "time.dt=0.05"],
    },
    Feature { group: Group::Scheme, name: "etdrk2", overrides: &["time.scheme=etdrk2"] },
    Feature { group: Group::Scheme, name: "bdf2", overrides: &["time.scheme=bdf2"] },
    Feature { group: Group::Scheme, name: "imex1", overrides: &["time.scheme=imex1", "time.dt=0.05"] },
    Feature { group: Group::Scheme, name: "ssav1", overrides: &["time.scheme=ssav1", "time.dt=0.05"] },
    Feature { group: Group::Scheme, name: "ssav2", overrides: &["time.scheme=ssav2", "time.dt=0.05"] },
    Feature { group: Group::Scheme, name: "implicit", overrides: &["time.scheme=implicit", "time.dt=0.05"] },
    Feature { group: Group::Scheme, name: "midpoint", overrides: &["time.scheme=midpoint", "time.dt=0.05"] },
    Feature { group: Group::Precision, name: "f64", overrides: &["precision=f64"] },
];

/// Two indices into `FEATURES`, with the lower one first.
type Pair = [usize; 2];

fn pair_of(a: usize, b: usize) -> Pair {
    [a.min(b), a.max(b)]
}

/// Every pair of features from different groups.
fn all_pairs() -> Vec<Pair> {
    let mut pairs = Vec::new();
    for (a, first) in FEATURES.iter().enumerate() {
        for (b, second) in FEATURES.iter().enumerate().skip(a + 1) {
            if first.group != second.group {
                pairs.push([a, b]);
            }
        }
    }
    pairs
}

/// Some words of the message that must refuse a pair, or `None` if the two features combine.
fn expected_refusal([a, b]: Pair) -> Option<&'static str> {
    let has_flow = FEATURES[a].group == Group::Flow;
    match (FEATURES[a].name, FEATURES[b].name) {
        (_, "elasticity") if has_flow => Some("does not flow"),
        ("axisymmetric", "elasticity" | "noise") => Some("axis of symmetry"),
        ("mask" | "wetted mask" | "noise" | "elasticity", "adaptive") => Some("grid.adaptive"),
        (_, "ssav1" | "ssav2") if has_flow => Some("a flow can raise it"),
        ("bounds", "ssav1" | "ssav2") => Some("finite energy"),
        ("nested", "adaptive") => Some("halo of a block"),
        ("tensor", "noise") => Some("tensor"),
        ("bounds", "midpoint") => Some("rebound"),
        (
            "mixture" | "ionic" | "rate" | "equation" | "noise" | "flux" | "reaction" | "mean",
            "ssav1" | "ssav2",
        ) => Some("only falls"),
        _ => None,
    }
}

/// Whether one run can have both features.
fn can_combine(pair: Pair) -> bool {
    let [a, b] = pair;
    FEATURES[a].group != FEATURES[b].group && expected_refusal(pair).is_none()
}

/// The overrides of a run with the features at these indices.
fn overrides_of(features: &[usize]) -> Vec<&'static str> {
    features.iter().flat_map(|&index| FEATURES[index].overrides).copied().collect()
}

/// The overrides of the run that a pair is compared with. It takes very short steps of `multistep` in place
/// of the pair's scheme. A flow at rest and faint noise should change nothing, so it does without those too.
fn reference_overrides(pair: Pair) -> Vec<&'static str> {
    let affects_solution = |&index: &usize| {
        let feature = &FEATURES[index];
        feature.group != Group::Scheme && !["prescribed flow", "noise"].contains(&feature.name)
    };
    let kept: Vec<usize> = pair.into_iter().filter(affects_solution).collect();
    let mut overrides = overrides_of(&kept);
    overrides.extend(["time.dt=0.004", "time.scheme=multistep"]);
    overrides
}

/// Whether any of the overrides has this word in it.
fn mentions(overrides: &[&str], word: &str) -> bool {
    overrides.iter().any(|assignment| assignment.contains(word))
}

/// Runs `BASE` to its end, and returns the change of the first field in each cell of the domain. It asserts
/// that the field's mass changes only by what flows in through the top wall.
fn change_of_field(hardware: &Hardware, overrides: &[&str]) -> Vec<f64> {
    let mut trial = Trial::new(hardware, BASE, overrides);
    let initial_field = trial.field(0);
    let initial_mass = trial.measure().fields[0].mass;
    let gain = trial.until(2.0).measure().fields[0].mass - initial_mass;

    // The top wall is 14 long, or is a disc of that radius. A flux of 0.01 passes it for a time of 2.
    let is_axisymmetric = trial.simulation.problem.system.domain.is_radial();
    let wall_area = if is_axisymmetric { PI * (14.0 * 14.0) } else { 14.0 };
    let inflow = if mentions(overrides, "flux") { 0.02 * wall_area } else { 0.0 };
    let allowed_drift = if mentions(overrides, "source") { 1e-4 } else { 2e-6 };
    let is_balanced = (gain - inflow).abs() < 0.01 * inflow + initial_mass * allowed_drift;
    // What a reaction lets in is not known beforehand.
    assert!(is_balanced || mentions(overrides, "flux.phi=0.3*"), "{overrides:?}: {gain}");

    // The cells outside a mask have NaN.
    let final_field = trial.field(0);
    let changes = final_field.iter().zip(initial_field).map(|(after, before)| after - before);
    changes.filter(|change| !change.is_nan()).collect()
}

/// The overrides of a few runs that have, between them, every pair that combines. The pairs with `f64` are
/// left out.
///
/// This is a greedy set cover. A run starts from a pair that no run has yet, and takes in more features for
/// as long as one of them covers another such pair.
fn covering_runs() -> Vec<Vec<&'static str>> {
    let mut uncovered = all_pairs();
    uncovered.retain(|&[a, b]| can_combine([a, b]) && FEATURES[b].group != Group::Precision);

    let mut runs = Vec::new();
    while let Some(pair) = uncovered.pop() {
        let mut chosen = pair.to_vec();
        while let Some(next) = best_addition(&chosen, &uncovered) {
            chosen.push(next);
        }
        chosen.sort_unstable();
        uncovered.retain(|pair| !pair.iter().all(|index| chosen.contains(index)));
        runs.push(overrides_of(&chosen));
    }
    runs
}

/// The feature that combines with all the `chosen` ones and forms the most `uncovered` pairs with them.
/// Returns `None` if no such feature forms any.
fn best_addition(chosen: &[usize], uncovered: &[Pair]) -> Option<usize> {
    let fits = |candidate: usize| chosen.iter().all(|&member| can_combine(pair_of(member, candidate)));
    let new_pair_count = |candidate: usize| {
        chosen.iter().filter(|&&member| uncovered.contains(&pair_of(member, candidate))).count()
    };
    (0..FEATURES.len())
        .filter(|&candidate| fits(candidate) && new_pair_count(candidate) > 0)
        .max_by_key(|&candidate| new_pair_count(candidate))
}

/// Each pair that combines is compared with its reference run, on the CPU device. The error is relative to
/// the largest change of the field. It may be 3 %, or 10 % with noise or with a first-order scheme. Every
/// other pair must be refused.
#[test]
fn every_pair_of_features_converges_to_one_answer() {
    let mut failures = Vec::new();
    for pair in all_pairs() {
        let overrides = overrides_of(&pair);
        if let Some(expected_words) = expected_refusal(pair) {
            assert!(refusal(BASE, &overrides).contains(expected_words), "{overrides:?}");
            continue;
        }

        let found = change_of_field(&Hardware::Cpu, &overrides);
        let expected = change_of_field(&Hardware::Cpu, &reference_overrides(pair));
        let largest_change = distance(&expected, &vec![0.0; expected.len()]);
        let error = distance(&found, &expected) / largest_change;

        let [first, second] = pair.map(|index| FEATURES[index].name);
        let is_noisy = first == "noise" || second == "noise";
        let is_first_order = ["imex1", "ssav1", "implicit"].contains(&second);
        let bound = if is_noisy || is_first_order { 0.1 } else { 0.03 };
        if error.is_nan() || error >= bound {
            failures.push((first, second, error));
        }
    }
    assert!(failures.is_empty(), "{failures:?}");
}

/// Shaders are slow to compile, so the GPU takes a few runs with many features each, which cover the pairs.
#[test]
fn every_pair_of_features_runs_alike_on_a_gpu() {
    for overrides in covering_runs() {
        let [on_cpu, on_gpu] = both_devices().map(|hardware| change_of_field(&hardware, &overrides));
        let difference = distance(&on_cpu, &on_gpu);
        assert!(difference < 1e-3, "{overrides:?}: {difference}");
    }
}

/// The runs of the GPU's test, in f64 and with a fixed step, must give the same result on three ranks as on
/// one. Those with an adaptive grid are skipped, since it does not combine with ranks.
#[test]
fn every_pair_of_features_runs_alike_on_three_ranks() {
    for mut overrides in covering_runs() {
        if mentions(&overrides, "adaptive") {
            continue;
        }
        overrides.extend(["precision=f64", "time.dt=0.05"]);
        super::ranks::assert_alike(&Hardware::Cpu, &[3], BASE, &overrides);
    }
}
