//! The stiff solve on a single cosine wave, where every answer can be worked out on paper.
//!
//! All tests take a conserved field on a periodic line of cells of size 2. With the step h = 2 and the
//! stabiliser's coefficients gradient = 8 and bulk = 1/2, and with lengths counted in cells,
//!
//! ```text
//! z = h·(bulk·K/2² + gradient·K²/2⁴) = K/4 + K²
//! ```
//!
//! The wave cos(π·j/2) is 1, 0, −1, 0, … in the cells j = 0, 1, 2, 3, … The stencil of K = −∇² is (−1, 2,
//! −1), so the wave has K = 2 and z = 4.5. With the shift a = 1.5, that makes a + z = 6. A constant has
//! z = 0.

use super::*;
use crate::device::Hardware;
use crate::device::scalars::{Scalars, StabiliserCoefficients};
use crate::discretisation::{HighPass, Solvers, StepKind};
use crate::solvers::Iterations;
use crate::testing::config;

const LINE: &str = r#"{
  "grid": {"cells": [16], "size": [32], "boundary": "periodic", "derivatives": "stencil"},
  "model": {"type": "cahn-hilliard", "kappa": 1, "mobility": 1},
  "initial": {"c": 0.5},
  "time": {"end": 1},
  "precision": "f64"
}"#;
const CELLS: usize = 16;
const WITH_MODES: &[&str] = &[];
const WITHOUT_MODES: &[&str] = &["grid.solver=multigrid"];
const BANDED: &[&str] = &["grid.solver=banded"];
const SHIFT: f64 = 1.5;

/// The values of `mean` + `amplitude`·cos(π·j/2) in all cells.
fn wave(mean: f64, amplitude: f64) -> Vec<f64> {
    [1.0, 0.0, -1.0, 0.0].repeat(CELLS / 4).iter().map(|cosine| mean + amplitude * cosine).collect()
}

/// The launch scalars that give the z above.
fn launch_scalars() -> Vec<f64> {
    let scalars = Scalars {
        dt: 2.0,
        penalty_factor: 1.0,
        stabilisers: vec![StabiliserCoefficients { bending: 0.0, gradient: 8.0, bulk: 0.5, wall_share: 0.0 }],
        ..Scalars::default()
    };
    scalars.to_vec()
}

/// Plans `operation` on the CPU device, runs it on the `input`, and returns the values of its formula. The
/// operation gets the loads of the input, and an array for its output.
fn run(
    overrides: &[&str],
    form: ResultForm,
    input: &[f64],
    operation: impl FnOnce(&mut StiffSolve, &mut Planning, &[Expr], Array) -> Expr,
) -> Vec<f64> {
    let config = config(LINE, overrides);
    let mut device = Hardware::Cpu.open(&config.grid, config.precision).unwrap();
    let cells = Cells::declare(&mut *device, &config.system, 1).unwrap();
    let [source, output, result] = device.declare_parts([1; 3]).unwrap();

    let mut solvers = Solvers::default();
    let mut planning = Planning::new(&mut *device, &mut solvers, config.numerics(), cells);
    let mut stiff = StiffSolve::new(&mut planning, form).unwrap();
    assert_eq!(stiff.has_modes(), overrides == WITH_MODES);
    let formula = operation(&mut stiff, &mut planning, &source.loads(), output);
    planning.launch(&Kernel::over_cells("result").store(result, vec![formula])).unwrap();
    let program = planning.program;

    device.prepare().unwrap();
    device.write(source.slot(0), 0, input).unwrap();
    program
        .run(&mut *device, StepKind::EndOfBatch, |_| launch_scalars(), &mut Iterations::default())
        .unwrap();
    device.read(result.slot(0), 0..CELLS).unwrap().wait().unwrap()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_close = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= tolerance);
    assert!(is_close, "found {found:?}, expected {expected:?}");
}

#[test]
fn an_exact_solve_divides_each_wave_by_the_shift_plus_z() {
    // 3 + 6·cos becomes 3/1.5 + (6/6)·cos, by transforms and by conjugate gradients alike.
    for domain in [WITH_MODES, WITHOUT_MODES] {
        let solution = run(domain, ResultForm::Any, &wave(3.0, 6.0), |stiff, planning, input, output| {
            let result = stiff.solve_exactly(planning, &SHIFT.into(), input, 1e-12, output).unwrap();
            planning.launch_fused(result.store_output).unwrap();
            assert_eq!(result.f_at_zero, None);
            result.values[0].clone()
        });
        assert_close(&solution, &wave(2.0, 1.0), 1e-9);
    }
}

#[test]
fn a_flow_gets_the_flux_potential_of_a_solve() {
    // f(0) = 1/1.5 and f(z) = 1/6, so 6·cos has q = (2/3 − 1/6)/2 · 6·cos = 1.5·cos.
    // As a check, f(0)·v − K·q = (4 − 2·1.5)·cos, which is the solution of the test above.
    for domain in [WITH_MODES, WITHOUT_MODES] {
        let form = ResultForm::FluxPotentials;
        let potential = run(domain, form, &wave(0.0, 6.0), |stiff, planning, input, output| {
            let result = stiff.solve_exactly(planning, &SHIFT.into(), input, 1e-12, output).unwrap();
            planning.launch_fused(result.store_output).unwrap();
            assert_eq!(result.f_at_zero, Some((1.0 / SHIFT).into()));
            result.values[0].clone()
        });
        assert_close(&potential, &wave(0.0, 1.5), 1e-9);
    }
}

#[test]
fn a_series_filters_a_wave_and_leaves_the_mean_exact() {
    // f(z) = 1/(0.5 + z) is 2 for the mean and 1/5 for the wave. So 3 + 10·cos becomes 6 + 2·cos.
    let filtered = run(WITHOUT_MODES, ResultForm::Any, &wave(3.0, 10.0), |stiff, planning, input, output| {
        let result = stiff.apply_function(planning, &|wave| 1.0 / (0.5 + &wave.z), input, output).unwrap();
        result.f_at_zero.unwrap() * &input[0] - stiff.minus_laplacian(0, &result.values[0])
    });
    // The series may err by a thousandth of the wave, but only moves matter between the cells.
    assert_close(&filtered, &wave(6.0, 2.0), 1e-2);
    assert_close(&[filtered.iter().sum::<f64>() / CELLS as f64], &[6.0], 1e-12);
}

#[test]
fn banded_solves_apply_the_high_pass_filter_exactly() {
    // The wave gets 0.6/(1 + (9/4.5)² + (2/2)²) = 0.1, and the mean nothing. The flux potential is the result over
    // −K = −2.
    let filter = HighPass { gain: 0.6, half_z: 9.0, half_k2: 2.0 };
    for (form, amplitude) in [(ResultForm::Any, 1.0), (ResultForm::FluxPotentials, -0.5)] {
        for domain in [WITH_MODES, BANDED] {
            let filtered = run(domain, form, &wave(3.0, 10.0), |stiff, planning, input, output| {
                let result = stiff.apply_high_pass(planning, filter, input, output).unwrap();
                planning.launch_fused(result.store_output).unwrap();
                result.values[0].clone()
            });
            assert_close(&filtered, &wave(0.0, amplitude), 1e-12);
        }
    }
}

#[test]
fn the_factors_meet_the_polynomial_at_the_shortest_wave_and_then_get_a_margin() {
    // 2 + 36·K² = 2·(1 + 18·K²). The shortest wave has K = 4, where 1 + 18·K² = 289 = (1 + 4·K)². So both
    // factors have c = 4, and the margin makes that 4·(1 + 0.3·4/(4 + 4)) = 4.6.
    for factor in 0..2 {
        let c = run(WITHOUT_MODES, ResultForm::Any, &wave(0.0, 0.0), |stiff, _, _, _| {
            stiff.factor_coefficients(&vec![2.0.into(), 0.0.into(), 36.0.into()])[factor].clone()
        });
        assert_close(&c, &wave(4.6, 0.0), 1e-12);
    }
}

#[test]
fn the_forces_of_the_lag_divide_by_k() {
    // The resistance of 4·cos is (z/K)·4·cos = 9·cos, and its drag is (1/K)·4·cos = 2·cos.
    let resistance = run(WITH_MODES, ResultForm::Any, &wave(0.0, 4.0), |stiff, _, input, _| {
        stiff.resistance(&SHIFT.into(), input)[0].clone()
    });
    assert_close(&resistance, &wave(0.0, 9.0), 1e-12);

    let drag = run(WITH_MODES, ResultForm::Any, &wave(0.0, 4.0), |stiff, planning, input, output| {
        stiff.drag(planning, input, output).unwrap()[0].clone()
    });
    assert_close(&drag, &wave(0.0, 2.0), 1e-12);
}
