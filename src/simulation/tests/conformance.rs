//! What every model must do, with every scheme and on both devices.
//!
//! A model *conforms* under a scheme if its energy never rises, its conserved fields keep their masses, and
//! the two devices agree. Its chemical potentials must also be the derivatives of its energy. A new model
//! gets these checks by an entry in [`MODELS`].
//!
//! The tests at the end of the file check the arithmetic and the cost of a step, on a few of the models.

use super::walls::inside_mask;
use super::*;
use crate::expr::{Leaf, Program};
use crate::models::Dynamics;
use crate::testing::{gpu_with_small_limits, random_values};

/// The text of a base config, and the overrides that turn it into the model under test.
type ModelCase = (&'static str, &'static [&'static str]);

const FLORY_HUGGINS: &str = "model.potential=c*log(c) + (1 - c)*log(1 - c) + 2.8*c*(1 - c)";
/// A gradient energy that depends on the direction of the interface.
const ANISOTROPIC_MODEL: &str = r#"model={"type": "custom", "fields": {"c": {}},
  "energy": "c^2*(1 - c)^2 + 0.5*(1 + 0.03*cos(4*atan2(dy(c), dx(c))))^2*grad2(c) + 0.2*dx(c)*dy(c)"}"#;
/// Conserved and nonconserved fields, coupled by the bulk energy, the gradient energy and the mobility.
const COUPLED_MODEL: &str = r#"model={"type": "custom", "fields": {"a": {}, "b": {}, "eta": {"dynamics": "nonconserved"}},
  "mobility": [[1, 0.3, 0], [0.3, 0.5, 0], [0, 0, 0.2]],
  "energy": "a^2*(1 - a)^2 + (b - 0.1*a)^2 + 0.2*(eta - a)^2 + 0.5*grad2(a) + grad2(b) + 0.4*graddot(a, b) + 0.5*grad2(eta) + 0.2*graddot(a, eta)"}"#;
const COUPLED_INITIAL: &str =
    r#"initial={"a": "0.45 + 0.1*noise()", "b": "0.1*noise()", "eta": "0.3*noise()"}"#;
const SURFACTANT_INITIAL: &str = r#"initial={"phi": "0.1 + 0.2*noise()", "psi": "0.05 + 0.01*noise()"}"#;

// These entries of `MODELS` have names, since some tests pick them out.
const CAHN_HILLIARD: ModelCase = (BINARY, &[]);
const ALLEN_CAHN: ModelCase = (BINARY, &["model.type=allen-cahn", "model.mobility=0.1"]);
const ALLEN_CAHN_VARIABLE_MOBILITY: ModelCase =
    (BINARY, &["model.type=allen-cahn", "model.mobility=0.1 + 0.1*c^2"]);
const FLORY_HUGGINS_DEGENERATE_MOBILITY: ModelCase =
    (BINARY, &[FLORY_HUGGINS, "model.mobility=c*(1 - c)", "model.kappa=2"]);
const TERNARY_PARTIAL_SPREADING: ModelCase = (TERNARY, &[]);
const TERNARY_TOTAL_SPREADING: ModelCase =
    (TERNARY, &["model.surface_tensions=[1, 1, 3]", "model.mobility=0.2"]);
const TERNARY_VARIABLE_MOBILITY: ModelCase = (TERNARY, &["model.mobility=0.1 + c1*c2 + c1*c3 + c2*c3"]);

/// The models that run under every explicit scheme. The first entry of each type of model also runs under the
/// implicit schemes. An entry may have at most three unknowns, and must lose 5 % of its energy by t = 40.
const MODELS: [ModelCase; 20] = [
    CAHN_HILLIARD,
    (BINARY, &[r#"grid={"cells": [12, 11, 10]}"#, "grid.derivatives=stencil"]),
    ALLEN_CAHN,
    ALLEN_CAHN_VARIABLE_MOBILITY,
    FLORY_HUGGINS_DEGENERATE_MOBILITY,
    (BINARY, &[r#"grid={"cells": [97]}"#, "model.kappa=1 + c^2", "model.mobility=1 + 0.5*sin(2*pi*x/97)"]),
    TERNARY_PARTIAL_SPREADING,
    TERNARY_TOTAL_SPREADING,
    TERNARY_VARIABLE_MOBILITY,
    (
        BINARY,
        &[
            r#"model={"type": "grain-growth", "orientations": 3, "mobility": 0.1}"#,
            "initial={}",
            "grains.count=5",
        ],
    ),
    (BINARY, &[ANISOTROPIC_MODEL]),
    // A regular solution, in units that make RT/V equal 1.
    (
        BINARY,
        &[
            r#"model={"type": "alloy", "phase": "S", "elements": ["c", "d"], "kelvin": 1, "molar_volume": 8.3145,
          "kappa": 1, "diffusivity": [1, 2], "database": ["PHASE S % 1 1 !", "CONST S :C,D: !",
          "PARA G(S,C) 1 0; N !", "PARA G(S,D) 1 0; N !", "PARA G(S,C,D;0) 1 2.8*R*T; N !"]}"#,
        ],
    ),
    (BINARY, &[COUPLED_MODEL, COUPLED_INITIAL]),
    (
        BINARY,
        &[
            r#"model={"type": "hydrogel", "segment_lengths": [6, 6, 6], "mobility": [0.02, 0.05]}"#,
            r#"initial={"phi1": "0.1 + 0.03*noise()", "phi2": "0.4 + 0.1*noise()"}"#,
        ],
    ),
    (
        BINARY,
        &[
            r#"model={"type": "microemulsion", "g0": -2, "lambda": 1, "mobility": 0.1}"#,
            r#"initial={"phi": "0.3*noise()"}"#,
        ],
    ),
    (BINARY, &[r#"model={"type": "surfactant", "variant": 0, "cn": 2, "pi": 0.6}"#, SURFACTANT_INITIAL]),
    (BINARY, &[r#"model={"type": "surfactant", "variant": 1, "cn": 2, "pi": 0.2}"#, SURFACTANT_INITIAL]),
    (BINARY, &[r#"model={"type": "surfactant", "variant": 2, "cn": 2, "pi": 0.2}"#, SURFACTANT_INITIAL]),
    (BINARY, &[r#"model={"type": "surfactant", "variant": 3, "cn": 2, "pi": 0.2}"#, SURFACTANT_INITIAL]),
    (
        BINARY,
        &[
            r#"model={"type": "n-phase", "surface_tensions": [[0, 1, 1.2, 0.9], [1, 0, 0.8, 1.1], [1.2, 0.8, 0, 1], [0.9, 1.1, 1, 0]]}"#,
            r#"initial={"phi1": "-0.5 + 0.2*noise()", "phi2": "-0.5 + 0.1*noise()", "phi4": "-0.5 + 0.1*noise()"}"#,
        ],
    ),
];

/// The models that solve for a pressure. They are listed apart, since the S-SAV schemes refuse them.
const MODELS_WITH_A_PRESSURE: [ModelCase; 2] = [
    (
        BINARY,
        &[
            r#"model={"type": "mixture", "chi": [[0, 4, 3], [4, 0, 3.5], [3, 3.5, 0]],
          "components": {"a": {"chain_length": 3, "substrate": 0.1}, "b": {"density": 0.8}, "c": {"mobility": "2*c^2/(1 + a)"}}}"#,
            r#"initial={"a": "0.3 + 0.1*noise()", "b": "0.35 + 0.1*noise()"}"#,
        ],
    ),
    (
        BINARY,
        &[
            r#"model={"type": "ionic", "kappa": 2, "permittivity": "10 + 10*phi", "electrodes": [-1, 1], "gap": 0.5}"#,
            r#"initial={"phi": "0.5 + 0.1*noise()"}"#,
        ],
    ),
];

/// The overrides for the default scheme with automatic steps: there are none.
const AUTOMATIC_STEPS: &[&str] = &[];
/// The explicit schemes other than S-SAV: `imex1`, and the defaults for fixed and for automatic steps.
const STABILISED_SCHEMES: [&[&str]; 3] =
    [&["time.scheme=imex1", "time.dt=0.5"], &["time.dt=0.5"], AUTOMATIC_STEPS];
const SSAV_SCHEMES: [&[&str]; 2] =
    [&["time.scheme=ssav1", "time.dt=0.5"], &["time.scheme=ssav2", "time.dt=0.2"]];

/// The first case of each registered type of model. It panics if a type has no case, so that a new type
/// cannot go untested.
fn one_model_of_each_type() -> Vec<ModelCase> {
    let first_of_type = |name: &str| {
        let mut cases = MODELS.into_iter().chain(MODELS_WITH_A_PRESSURE);
        cases
            .find(|(text, model)| config(text, model).resolved["model"]["type"] == name)
            .unwrap_or_else(|| panic!("no case is of the type {name}"))
    };
    crate::models::types().map(first_of_type).collect()
}

/// Whether an energy has stayed level or fallen, up to rounding in f32. It is false for a NaN.
fn does_not_rise(before: f64, after: f64) -> bool {
    after <= before + 1e-6 * before.abs()
}

/// Checks that a model conforms under a scheme. `model` and `scheme` are overrides of the config `text`.
fn check_conformance(text: &str, model: &[&str], scheme: &[&str]) {
    let overrides = [model, scheme, &["output.analysis=false"]].concat();
    let [on_cpu, on_gpu] = both_devices().map(|hardware| check_energy_and_mass(&hardware, text, &overrides));

    // Phase separation amplifies the devices' different rounding a few hundred times. Automatic steps differ
    // a little between the devices too, and the extrapolation of `ssav2` amplifies rounding further.
    let is_sensitive = scheme == AUTOMATIC_STEPS || scheme.contains(&"time.scheme=ssav2");
    let bound = if is_sensitive { 1e-3 } else { 1e-4 };
    let difference = distance(&on_cpu, &on_gpu);
    assert!(difference < bound, "{overrides:?}: {difference}");
}

/// Runs a config step by step, and checks that the energy never rises and that the conserved fields keep
/// their masses. Returns the final values of the first field, in the cells inside the mask.
fn check_energy_and_mass(hardware: &Hardware, text: &str, overrides: &[&str]) -> Vec<f64> {
    const END: f64 = 40.0;
    let is_ssav2 = overrides.contains(&"time.scheme=ssav2");

    let mut trial = Trial::new(hardware, text, overrides);
    let first = trial.measure();
    let mut last = first.clone();
    while last.time < END {
        trial.simulation.step_towards(END).unwrap();
        let next = trial.measure();

        // The extrapolation of `ssav2` lets short waves oscillate, so only its modified energy must fall in
        // every step. Its true energy must stay below the initial one.
        let ceiling = if is_ssav2 { first.energy } else { last.energy };
        assert!(does_not_rise(ceiling, next.energy), "{overrides:?}: {last:?} to {next:?}");
        if let Some((before, after)) = last.other("modified_energy").zip(next.other("modified_energy")) {
            assert!(does_not_rise(before, after), "{overrides:?}: {last:?} to {next:?}");
        }
        last = next;
    }

    // A run that stood still would pass the other checks. Most of the hydrogel's energy is a constant, so it
    // can lose only a smaller part.
    let is_hydrogel = overrides.iter().any(|key| key.contains("hydrogel"));
    let least_loss = if is_hydrogel { 0.01 } else { 0.05 };
    assert!(last.energy < first.energy - least_loss * first.energy.abs(), "{overrides:?} barely moved");

    let dynamics = &trial.simulation.problem.system.model.dynamics;
    for (index, (start, end)) in first.fields.iter().zip(&last.fields).enumerate() {
        let keeps_mass = (end.mass - start.mass).abs() <= 1e-6 * start.mass.abs().max(100.0);
        assert!(
            keeps_mass || dynamics[index] == Dynamics::Nonconserved,
            "{overrides:?}: {start:?} to {end:?}"
        );
    }
    inside_mask(trial.field(0))
}

/// Checks that each chemical potential is the derivative of the discrete energy. The derivative is a central
/// difference in the value of one cell, at a random state on a tiny grid. All of it runs on the host, in f64.
fn check_chemical_potentials(text: &str, model: &[&str]) {
    const TINY_GRID: &str =
        r#"grid={"cells": [4, 3, 2], "size": [3, 4, 5], "boundary": ["no-flux", "periodic", "no-flux"]}"#;
    const MOST_UNKNOWNS: usize = 3;
    const PERTURBATION: f64 = 1e-6;

    let config = config(text, &[model, &[TINY_GRID]].concat());
    let system = &config.system;
    let domain = &system.domain;
    let [nx, ny, _] = config.grid.shape();
    let cell_count = config.grid.cell_count();
    let unknown_count = system.model.unknown_count();

    let energy_density = Program::new([&domain.discretise(&system.energy)]);
    let variations: Vec<_> =
        (0..unknown_count).map(|unknown| domain.variation(&system.energy, unknown)).collect();
    let potentials = Program::new(&variations);

    // The state holds one unknown after another, each with x as its fastest index.
    let evaluate_in_cell = |program: &Program, state: &[f64], cell: usize| {
        let position = [cell % nx, cell / nx % ny, cell / (nx * ny)];
        let shifted = |axis: usize, offset: i8| domain.axes[axis].neighbour(position[axis], offset);
        program.evaluate(|leaf| match leaf {
            Leaf::Field(unknown, [x, y, z]) => {
                let neighbour = shifted(0, x) + nx * shifted(1, y) + nx * ny * shifted(2, z);
                state[unknown * cell_count + neighbour]
            }
            Leaf::Position(axis, offset) => shifted(axis, offset) as f64,
            _ => f64::NAN,
        })
    };
    let summed_density = |state: &[f64]| -> f64 {
        (0..cell_count).map(|cell| evaluate_in_cell(&energy_density, state, cell)[0]).sum()
    };

    let mut state: Vec<f64> =
        random_values(1, MOST_UNKNOWNS * cell_count).iter().map(|value| 0.25 + 0.15 * value).collect();
    for unknown in 0..unknown_count {
        for cell in 0..cell_count {
            let index = unknown * cell_count + cell;
            state[index] += PERTURBATION;
            let above = summed_density(&state);
            state[index] -= 2.0 * PERTURBATION;
            let below = summed_density(&state);
            state[index] += PERTURBATION;

            let derivative = (above - below) / (2.0 * PERTURBATION);
            let potential = evaluate_in_cell(&potentials, &state, cell)[unknown];
            assert!((potential - derivative).abs() < 1e-7, "{model:?} at {index}");
        }
    }
}

#[test]
fn every_model_conforms_under_every_explicit_scheme() {
    for (text, model) in MODELS {
        check_chemical_potentials(text, model);
        for scheme in STABILISED_SCHEMES.into_iter().chain(SSAV_SCHEMES) {
            check_conformance(text, model, scheme);
        }
    }
}

/// Checks one model of each type under an implicit scheme, with steps of 1.
fn check_each_type_of_model(scheme: &str) {
    for (text, model) in one_model_of_each_type() {
        check_conformance(text, model, &[scheme, "time.dt=1"]);
    }
}

#[test]
fn every_model_conforms_under_backward_euler() {
    check_each_type_of_model("time.scheme=implicit");
}

#[test]
fn every_model_conforms_under_the_midpoint_scheme() {
    check_each_type_of_model("time.scheme=midpoint");
}

#[test]
fn every_model_conforms_under_bdf2() {
    check_each_type_of_model("time.scheme=bdf2");
}

/// The two schemes of Boyer and Minjeaud serve only the model `ternary`. They run here with Dirichlet values
/// on a part of the top wall.
#[test]
fn the_ternary_schemes_conform_with_a_held_patch_and_refuse_other_models() {
    let dirichlet_patch = r#"walls.top={"where": "x < 15", "value": {"c1": 1, "c2": 0}}"#;
    for scheme in ["time.scheme=convex-concave", "time.scheme=semi-implicit"] {
        let time_keys = [scheme, "time.dt=1"];
        for (text, model) in one_model_of_each_type() {
            if text == TERNARY {
                check_conformance(text, &[dirichlet_patch], &time_keys);
            } else {
                assert!(refusal(text, &[model, &time_keys].concat()).contains("ternary"));
            }
        }
    }
}

/// The first case of each type has plain walls, and the binary ones have constant mobilities. These cases add
/// variable mobilities, a contact angle, a Robin wall and a mask.
#[test]
fn walls_and_varying_coefficients_conform_under_the_implicit_schemes() {
    const WETTING_AND_ROBIN_WALLS: ModelCase =
        (BINARY, &[r#"walls={"bottom": {"contact_angle": 60}, "top": {"value": {"c": 0.2}, "length": 1}}"#]);
    const ROUND_HOLE: ModelCase = (BINARY, &["mask=(x - 18)^2 + (y - 13)^2 > 30"]);

    let cases: [(ModelCase, &[&str]); 5] = [
        (ALLEN_CAHN_VARIABLE_MOBILITY, &["time.scheme=implicit", "time.dt=1"]),
        (FLORY_HUGGINS_DEGENERATE_MOBILITY, &["time.scheme=bdf2", "time.dt=1"]),
        (WETTING_AND_ROBIN_WALLS, &["time.scheme=midpoint", "time.dt=1"]),
        (ROUND_HOLE, &["time.scheme=implicit", "time.dt=1"]),
        // The walls also run under the default scheme.
        (WETTING_AND_ROBIN_WALLS, &["time.dt=0.5"]),
    ];
    for ((text, model), scheme) in cases {
        check_conformance(text, model, scheme);
    }
}

/// S-SAV needs an energy that only falls, which the engine cannot promise for a model with a pressure.
#[test]
fn models_with_a_pressure_conform_under_the_explicit_schemes_but_s_sav() {
    for (text, model) in MODELS_WITH_A_PRESSURE {
        for scheme in STABILISED_SCHEMES {
            check_conformance(text, model, scheme);
        }
        for scheme in SSAV_SCHEMES {
            assert!(refusal(text, &[model, scheme].concat()).contains("only falls"));
        }
    }
}

/// The stabiliser must keep the energy from rising even at steps that are far too long to be accurate.
#[test]
fn energy_falls_at_long_fixed_steps() {
    let models: [ModelCase; 9] = [
        CAHN_HILLIARD,
        ALLEN_CAHN,
        ALLEN_CAHN_VARIABLE_MOBILITY,
        FLORY_HUGGINS_DEGENERATE_MOBILITY,
        TERNARY_PARTIAL_SPREADING,
        TERNARY_TOTAL_SPREADING,
        TERNARY_VARIABLE_MOBILITY,
        (BINARY, &[FLORY_HUGGINS, "model.kappa=2"]),
        (BINARY, &["model.mobility=c*(1 - c)"]),
    ];
    for (text, model) in models {
        // Only with a constant mobility does every step lower the energy, however long the step is.
        let dt = if config(text, model).system.has_constant_mobility() { 1e3 } else { 10.0 };
        let dt_key = format!("time.dt={dt}");
        for hardware in both_devices() {
            for scheme in ["time.scheme=imex1", "time.scheme=etdrk2"] {
                let mut trial = Trial::new(&hardware, text, &[model, &[scheme, &dt_key]].concat());
                let mut before = trial.measure().energy;
                for step in 1..150 {
                    let after = trial.until(dt * f64::from(step)).measure().energy;
                    assert!(
                        does_not_rise(before, after),
                        "{model:?} {scheme}, step {step}: {before} to {after}"
                    );
                    before = after;
                }
            }
        }
    }
}

/// Rounding errors must not add up to a drift of a conserved field's mean, whether the mobility is constant
/// or not.
#[test]
fn the_mean_holds_for_100_000_steps_in_f32() {
    let mean = |trial: &mut Trial| trial.field(0).iter().sum::<f64>() / trial.cells as f64;
    for hardware in both_devices() {
        for mobility in ["model.mobility=1", "model.mobility=0.2 + c*(1 - c)"] {
            let overrides = [r#"grid={"cells": [16, 12]}"#, "time.scheme=imex1", "time.dt=0.5", mobility];
            let mut trial = Trial::new(&hardware, BINARY, &overrides);
            let initial_mean = mean(&mut trial);
            let drift = mean(trial.until(50_000.0)) - initial_mean;

            assert_eq!(trial.simulation.steps, 100_000);
            assert!(drift.abs() < 1e-6, "{mobility}: {drift}");
            assert!(trial.measure().fields[0].max > 0.9, "{mobility}: the phases have not separated");
        }
    }
}

/// The same run is made without units, and with lengths of nanometres, times of milliseconds and an energy
/// density of 1e9 J/m³. Products of such numbers can leave the range of f32.
#[test]
fn si_units_give_the_same_result_in_f32() {
    // In 2D, the unit of energy is that of its density times the square of the unit of length.
    const ENERGY_UNIT: f64 = 1e-9;
    let si_keys =
        ["grid.size=[36e-9, 27e-9]", "model.potential=1e9*c^2*(1 - c)^2", "model.kappa=1e-9", "time.dt=1e-4"];
    let mobilities = [
        ("model.mobility=1e-3", "model.mobility=1e-27"),
        ("model.mobility=4e-3*c*(1 - c)", "model.mobility=4e-27*c*(1 - c)"),
    ];
    for hardware in both_devices() {
        for (mobility, si_mobility) in mobilities {
            let mut unitless = Trial::new(&hardware, BINARY, &[mobility, "time.dt=0.1"]);
            let mut in_si = Trial::new(&hardware, BINARY, &[&si_keys[..], &[si_mobility]].concat());
            let difference = distance(&unitless.until(20.0).field(0), &in_si.until(0.02).field(0));
            assert!(difference < 1e-5, "{mobility}: {difference}");
            assert_within(in_si.measure().energy, ENERGY_UNIT * unitless.measure().energy, 1e-5, "energy");
        }
    }
}

/// A run repeats exactly on the same device, sums included, and another seed gives another run.
#[test]
fn a_repeat_run_has_the_same_bits() {
    let large_grid = r#"grid={"cells": [192, 160]}"#;
    for hardware in both_devices() {
        let run = |overrides: &[&str]| {
            let mut trial = Trial::new(&hardware, TERNARY, overrides);
            (trial.until(0.5).measure(), trial.field(1))
        };
        let (measurement, field) = run(&[large_grid]);
        let (repeated_measurement, repeated_field) = run(&[large_grid]);
        assert_eq!(measurement, repeated_measurement);
        assert!(field == repeated_field);

        let (_, reseeded_field) = run(&[large_grid, "seed=2"]);
        assert!(distance(&field, &reseeded_field) > 0.01);
    }
}

/// Three steps on a GPU in f32 agree with the CPU device in f64. The GPU runs once with WebGPU's default
/// limits, and once with limits so small that it needs its code for huge grids.
#[test]
fn one_step_agrees_to_rounding_under_any_limits() {
    let cases: [ModelCase; 3] = [
        (BINARY, &[r#"grid={"cells": [512, 70]}"#]),
        (BINARY, &[r#"grid={"cells": [30, 28, 26], "boundary": "no-flux"}"#, "model.mobility=c*(1 - c)"]),
        (TERNARY, &[r#"grid={"cells": [50, 211], "boundary": "no-flux"}"#]),
    ];
    for (text, overrides) in cases {
        let run = |hardware: &Hardware, precision: &str| {
            let mut trial = Trial::new(hardware, text, &[overrides, &[precision, "time.dt=0.1"]].concat());
            (trial.until(0.3).field(0), trial.measure().energy)
        };
        let (expected_field, expected_energy) = run(&Hardware::Cpu, "precision=f64");
        for hardware in [gpu(), gpu_with_small_limits()] {
            let (field, energy) = run(&hardware, "precision=f32");
            let difference = distance(&field, &expected_field);
            assert!(difference < 1e-6, "{overrides:?}: {difference}");
            assert_within(energy, expected_energy, 1e-6, "energy");
        }
    }
}

/// A fused step of `imex1` in 2D is two dispatches. Both read and write the transit array, and one also reads
/// and writes the state, which makes 24 bytes per cell in f32. In 3D, the y axis adds two dispatches of 8
/// bytes each. The host never waits for the device.
#[test]
fn fused_steps_take_few_dispatches_and_no_waits() {
    const STEPS: u64 = 3;
    let check = |cells: &str, dispatches_per_step: u64, bytes_per_cell_step: u64| {
        let mut trial = Trial::new(&gpu(), preset("spinodal-2d"), &[cells, "time.scheme=imex1", "time.dt=1"]);
        let before = trial.simulation.device.counters();
        let after = trial.until(STEPS as f64).simulation.device.counters();

        assert_eq!(after.dispatches - before.dispatches, STEPS * dispatches_per_step);
        assert_eq!(after.host_waits, before.host_waits);
        assert_eq!(after.bytes - before.bytes, STEPS * bytes_per_cell_step * trial.cells as u64);
        trial.simulation.device.finish().unwrap();
    };
    check("grid.cells=[1024, 1024]", 2, 24);
    check("grid.cells=[128, 128, 128]", 4, 40);
}
