//! `model.bounded`, which keeps the fractions of `n-phase`, `mixture` and `ionic` from turning negative. See
//! "Bounded fractions" in docs/numerics.md.
//!
//! The tests of a bound also run without it, to show that the case would otherwise break the bound.

use super::*;
use crate::time::Step;

/// Overrides that shrink the preset `n-phase-2d`, a foam of four phases.
const SMALL_FOAM: [&str; 3] = ["grid.cells=[64, 64]", "parameters.k=2*pi/64", "output.analysis=false"];

/// Overrides that cut the preset `evaporation-1d` down to a thin film. Without bounds, its vapour turns
/// negative at once.
const THIN_FILM: [&str; 2] =
    [r#"grid={"cells": [16], "size": [12], "origin": [68], "boundary": "no-flux"}"#, "output.analysis=false"];

/// The lowest value that any field has taken in any cell.
#[derive(Debug)]
struct Minima {
    /// As the outputs show the fields. In a bounded model, they are corrected to lie within the bounds.
    in_outputs: f64,
    /// In the state that the scheme advances, which has no such correction.
    in_state: f64,
}

/// The lowest value in the present state, before the correction that the outputs make.
fn state_minimum(trial: &mut Trial) -> f64 {
    // `read_fields` leaves the cells alone while they count as current. So it reads the bare unknowns that
    // are put there in place of the corrected values.
    let simulation = &mut trial.simulation;
    simulation.update_cells().unwrap();
    simulation.integrator.show_unknowns_before(&mut *simulation.device, Step::default()).unwrap();
    let fields = simulation.read_fields(0..trial.cells).unwrap().wait().unwrap();
    simulation.cells_are_current = false;
    fields.concat().into_iter().fold(f64::MAX, f64::min)
}

/// Runs to `end`, and returns the minima over ten evenly spaced times. It asserts that the first
/// `conserved_count` fields keep their masses.
fn minima_until(trial: &mut Trial, end: f64, conserved_count: usize) -> Minima {
    let first = trial.measure();
    let allowed_drift = 5e-7 * trial.cells as f64;
    let mut minima = Minima { in_outputs: f64::MAX, in_state: f64::MAX };
    for tenth in 1..=10 {
        let row = trial.until(0.1 * end * f64::from(tenth)).measure();
        minima.in_outputs = row.fields.iter().map(|field| field.min).fold(minima.in_outputs, f64::min);
        minima.in_state = minima.in_state.min(state_minimum(trial));
        for (now, before) in row.fields.iter().zip(&first.fields).take(conserved_count) {
            assert!((now.mass - before.mass).abs() < allowed_drift, "{before:?} to {now:?}");
        }
    }
    minima
}

/// Each φ of `n-phase` must stay above −1. The outputs meet that bound to rounding. The state may pass it a
/// little, since the stiff solve of an explicit scheme is not local.
#[test]
fn n_phases_stay_within_their_bounds_and_keep_their_masses() {
    let minima = |hardware: &Hardware, case: &[&str]| {
        let mut trial = Trial::new(hardware, preset("n-phase-2d"), &[&SMALL_FOAM[..], case].concat());
        minima_until(&mut trial, 300.0, 4)
    };

    // Automatic steps, fixed steps, and a mask.
    let cases: [&[&str]; 3] = [&[], &["time.dt=1"], &["mask=(x - 30)^2 + (y - 30)^2 > 50"]];
    for hardware in both_devices() {
        for case in cases {
            let bounded = minima(&hardware, case);
            assert!(bounded.in_outputs > -1.0 - 1e-6 && bounded.in_state > -1.02, "{case:?}: {bounded:?}");
        }
    }

    let unbounded = minima(&Hardware::Cpu, &["model.bounded=false"]);
    assert!((-1.3..-1.03).contains(&unbounded.in_outputs), "{unbounded:?}");
}

/// A bounded run on three ranks must agree with the run on one.
#[test]
fn bounds_do_not_depend_on_the_ranks() {
    let overrides = [&SMALL_FOAM[..], &["precision=f64", r#"time={"end": 20, "dt": 1}"#]].concat();
    super::ranks::assert_alike(&Hardware::Cpu, &[3], preset("n-phase-2d"), &overrides);
}

/// Under the `implicit` scheme the limited fluxes are enough, so the state itself must stay positive. Only
/// the two polymers keep their masses, since the solvent evaporates.
#[test]
fn backward_euler_keeps_the_fractions_of_a_drying_film_positive() {
    let lowest_fraction = |hardware: &Hardware, bounded: &str| {
        let time_and_bounds = ["time.scheme=implicit", "time.dt=0.1", "time.solver_tolerance=1e-8", bounded];
        let overrides = [&THIN_FILM[..], &time_and_bounds].concat();
        let mut trial = Trial::new(hardware, preset("evaporation-1d"), &overrides);
        let minima = minima_until(&mut trial, 1.0, 2);
        // Newton's method would converge slowly, or fail, if its Jacobian held the pressure fixed.
        assert!(trial.column("newton_iterations") <= 6.0, "{:?}", trial.measure());
        minima.in_state
    };

    assert!(lowest_fraction(&Hardware::Cpu, "model.bounded=false") < -1e-3);
    for hardware in both_devices() {
        // The bound is not quite zero, because the preset's vapour starts at −3e-8.
        let lowest = lowest_fraction(&hardware, "model.bounded=true");
        assert!(lowest > -1e-7, "{lowest}");
    }
}

/// A high voltage drains the ions from the cells beside one electrode. Their fraction must come close to
/// zero, and must not pass it.
#[test]
fn backward_euler_keeps_ions_positive_beside_an_electrode() {
    let lowest_fraction = |hardware: &Hardware, bounded: &str| {
        let overrides = [
            r#"grid={"cells": [8], "size": [8], "boundary": "no-flux"}"#,
            r#"time={"end": 2, "scheme": "implicit", "dt": 0.1}"#,
            "model.electrodes=[-50, 50]",
            "precision=f64",
            bounded,
        ];
        let mut trial = Trial::new(hardware, preset("ionic-lamellar"), &overrides);
        minima_until(&mut trial, 2.0, 1).in_state
    };

    assert!(lowest_fraction(&Hardware::Cpu, "model.bounded=false") < -1e-3);
    for hardware in both_devices() {
        let lowest = lowest_fraction(&hardware, "model.bounded=true");
        assert!((0.0..0.01).contains(&lowest), "{lowest}");
    }
}
