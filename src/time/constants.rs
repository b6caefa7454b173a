//! Every constant of the step control, with its meaning and its origin.
//!
//! "Measured" means that the value was found by trial, against converged runs. After changing one, run the
//! cases `tolerances`, `evaluations`, `late-energies` and `random-configs` of `scripts/validate`.
//! `error_tests.rs` and docs/steps.md explain the tests that these constants belong to.

/// The default of `time.tolerance`. Many constants below are given for this tolerance, and scaled from it.
pub const DEFAULT_TOLERANCE: f64 = 1e-3;

// ---- The error of `multistep` ----

/// The *error target* at the default tolerance. It is the size of the correction that a step aims at,
/// relative to the field's deviation from its mean. Measured on the energy of spinodal decomposition.
pub const ERROR_TARGET: f64 = 3e-4;
/// Below the default tolerance, the error target scales with this power of the tolerance. The error of a
/// whole run is then about proportional to the tolerance. Measured.
pub const TARGET_EXPONENT_TIGHTER: f64 = 0.8;
/// Above the default tolerance, the error target scales with this smaller power. That keeps the extrapolation
/// out of the poles of logarithms. Measured.
pub const TARGET_EXPONENT_LOOSER: f64 = 0.5;
/// The factor of the error target for three or more immiscible phases in 2D. They form a mosaic, in which a
/// small error decides which domains swap neighbours, and the pattern never forgets that. Measured on
/// `ternary-2d`.
pub const MOSAIC_TARGET_FACTOR: f64 = 1.0 / 3.0;
/// Where the correction is compared with the change, its part across the change counts with this weight. That
/// part only turns the motion, as when a pattern travels, so its error does not compound. Measured on
/// `surfactant-collision`.
pub const TURNING_WEIGHT: f64 = 1.0 / 3.0;
/// A correction above this fraction of the change is not a smooth motion but *ringing*: an oscillation from
/// step to step. A resolved motion turns by less than this many radians in a step.
pub const RINGING_THRESHOLD: f64 = 0.3;
/// Ringing is allowed only this fraction of the error target. Measured on flat interfaces at rest.
pub const RINGING_TARGET_FACTOR: f64 = 0.03;
/// The relative error that the stabiliser may cause in the speed of an accelerating motion, in multiples of
/// the error target. Such errors compound, as when a nucleus starts to grow. Measured on `pfhub-8a`.
pub const LAG_LIMIT_ACCELERATING: f64 = 5.0;
/// The same limit for a motion that dies down. Such a motion only ends a little early, at the right state.
/// Measured on coarsening.
pub const LAG_LIMIT_DECELERATING: f64 = 60.0;
/// The same limit for a front that travels steadily. At the default tolerance, this holds its speed to about
/// half a per cent.
pub const LAG_LIMIT_STEADY: f64 = 15.0;
/// The error constant of BDF2. The scheme itself gets the speed of a wave wrong by this times the square of
/// the angle by which the wave turns in a step.
pub const BDF2_ERROR_CONSTANT: f64 = 1.0 / 3.0;
/// Ringing can look like a lag. So a lag asks for steps that are at most this many times shorter.
pub const MAX_CUT_BY_LAG: f64 = 2.0;
/// A motion may set in within a batch, as when a layer without mobility starts to leak. It would overshoot
/// before the steps are shortened. So a batch is rejected if its lag finds the step this many times too long.
/// Measured on deep quenches at rest.
pub const SUDDEN_ONSET_LAG_RATIO: f64 = 10.0;
/// That rejection does not apply while the step is under this fraction of what the correction's size allows.
/// Measured on the same quenches.
pub const SUDDEN_ONSET_ERROR_RATIO: f64 = 0.5;
/// The *initial transient* lasts this many relaxation times of the bulk energy, by which the short waves of
/// the initial state have died. Until then, an error counts for less if its motion will die before the next
/// output.
pub const INITIAL_TRANSIENT_RELAXATIONS: f64 = 10.0;

// ---- The error of `etdrk2` and `bdf2` ----

/// A correction of ρ times the change gives a relative error of about this times ρ². Measured on the energy.
pub const EMBEDDED_ERROR_CONSTANT: f64 = 0.04;
/// The largest ρ at any tolerance. A step so long that the stabiliser freezes it has ρ = ½.
pub const MAX_RELATIVE_CORRECTION: f64 = 0.35;
/// While a pattern grows or fades, errors compound. So a correction must also stay below this many tolerances
/// times the pattern's amplitude. By default that holds a growth rate to about 0.3 %. A flow's solutes have
/// the same bound.
pub const AMPLITUDE_TOLERANCES: f64 = 10.0;
/// A step aims at this fraction of the longest step that would be accepted. It is the usual safety factor.
pub const SAFETY_FACTOR: f64 = 0.85;

// ---- Rounding ----

/// A correction is a difference of several rounded states. So one below this many rounding errors of the
/// state says nothing.
pub const CORRECTION_ROUNDINGS: f64 = 4.0;

// ---- From the error to the next step ----

/// The steps of `multistep` that the device takes before the host reads an error. The wait costs about a
/// step.
pub const BATCH_STEPS: usize = 10;
/// Within a batch, each step grows by at most this factor. So the last is within `MAX_BATCH_ERROR_RATIO` of
/// the first.
pub const MAX_GROWTH_IN_BATCH: f64 = 1.1;
/// A batch is rejected if its last step was over this many times too long.
pub const MAX_BATCH_ERROR_RATIO: f64 = 2.5;
/// If the error asks for the step to change by some factor, the elementary controller applies this power of
/// that factor. The whole factor would overshoot, since the error responds with a delay. Measured on
/// `pfhub-8a` and `alloy-kks`, where a larger power costs accuracy or steps.
pub const CONTROLLER_GAIN: f64 = 0.5;
/// A measured error never asks for less than this fraction of the step. A step that fails is cut to exactly
/// this fraction.
pub const MIN_STEP_FACTOR: f64 = 0.2;
/// A measured error never asks for more than this many times the step, even if the error is zero.
pub const MAX_STEP_FACTOR: f64 = 1e3;
/// After a rejection, the steps are at most this fraction of the step that was rejected.
pub const MAX_FACTOR_AFTER_REJECTION: f64 = 0.7;
/// A batch starts with the size of the last step, if that size over the proposed one is in this range. The
/// device has already extrapolated for an equal step, so this spares a kernel.
pub const REUSED_STEP_RATIOS: std::ops::Range<f64> = 0.75..1.5;
/// This many steps before a time that they must land on, the steps become equal. A very short last step would
/// spoil the extrapolation of the step after it.
pub const LANDING_STEPS: f64 = 8.0;
/// Two steps count as equal if their relative difference is below this. Steps that land on an output may
/// differ that little by rounding.
pub const EQUAL_STEP_TOLERANCE: f64 = 1e-3;
/// A step may stretch by this fraction to land on a time, rather than leave a tiny step to follow.
pub const LANDING_SLACK: f64 = 1e-6;

// ---- The first step ----

/// A scheme that judges every step starts with this fraction of the run, and finds the right size in a few
/// steps.
pub const FIRST_STEP_FRACTION_OF_RUN: f64 = 1e-7;
/// Batches adapt more slowly, so they start nearer the right size: at this fraction of the fastest decay
/// time.
pub const FIRST_BATCH_FRACTION_OF_DECAY: f64 = 0.01;
/// The first step of a run in batches is also at most this fraction of the run.
pub const FIRST_BATCH_FRACTION_OF_RUN: f64 = 1e-4;
/// After a jump or a nucleus, the steps start again at no less than this fraction of the time, which the
/// clock still resolves.
pub const MIN_RESTART_FRACTION_OF_TIME: f64 = 1e-8;
/// After a jump, they also start at no less than this fraction of the step that crosses the jump.
pub const MIN_RESTART_FRACTION_OF_JUMP_STEP: f64 = 1e-3;

// ---- The other limits ----

/// Under noise, a step is this fraction of the bulk energy's relaxation time, at the default tolerance. Noise
/// swamps every estimate of the error, so the step must resolve the terms that it takes explicitly.
pub const NOISY_STEP_FRACTION: f64 = 0.25;
/// The same fraction for a nonlinear model. The weight of its noise suits the mean state. In a phase of
/// another curvature, this step leaves the variance wrong by about 3 %. Measured on the double well.
pub const NONLINEAR_NOISY_STEP_FRACTION: f64 = 0.0625;
/// In a linear model with noise, the part of a wave's decay that the stabiliser misses in a step may be this
/// fraction of 1 + z, at the default tolerance. The wave's variance is wrong by about the same fraction.
pub const VARIANCE_ERROR: f64 = 0.03;
/// Where waves have no simple decay rate, the shortest wave may have this many times `VARIANCE_ERROR`. The
/// variance of a cell is a mean over all waves, and errs far less than that of the shortest. Measured.
pub const SHORTEST_WAVE_VARIANCE_ERRORS: f64 = 4.0;
/// No estimate sees a slow drift of noise, of solutes, or of a velocity that is solved for. So a run with any
/// of those takes at least this many steps.
pub const MIN_STEPS_WITH_UNSEEN_DRIFT: f64 = 100.0;
/// The error of a flow's solutes is known only after the step. So it shortens the next step by at most this
/// factor.
pub const MAX_CUT_BY_SOLUTES: f64 = 1.2;
/// A fixed step of over this many times a flow's stability limit gets a warning.
pub const UNSTABLE_STEP_WARNING_RATIO: f64 = 2.0;
/// In one step, each part of a formula of the time may change by this fraction of its range, at the default
/// tolerance or a tighter one. A sine then takes 30 steps for each period.
pub const MAX_FORMULA_CHANGE: f64 = 0.1;
/// The same fraction at the loosest tolerances.
pub const MAX_FORMULA_CHANGE_LOOSEST: f64 = 0.3;

// ---- Steps that fail ----

/// A run gives up once a batch has been retried this many times in a row.
pub const MAX_REJECTIONS: usize = 60;
/// A run also gives up once its step is below this fraction of the time.
pub const MIN_STEP_FRACTION_OF_TIME: f64 = 1e-11;
/// A fixed step that fails is halved at most this often, which is the number of significant bits in f32.
pub const MAX_HALVINGS: u32 = 24;
/// The pieces of one fixed step may fail this often in all, so that a hopeless step does not take days.
pub const MAX_FAILED_PIECES: u64 = 10_000;
/// Fixed steps are checked, and the stiffness is measured, once in so many steps. Each time, the host waits.
pub const STEPS_BETWEEN_CHECKS: u64 = 32;
/// A run is *stalling* if its step is below this times √tolerance times the fastest decay time. Even a scheme
/// with no stabiliser could take a longer step.
pub const STALL_FRACTION_OF_DECAY: f64 = 0.3;
/// Short steps count as stalling only if the rest of the run would take more than this many of them.
pub const STALL_MIN_STEPS_LEFT: f64 = 1e5;
/// After this many stalling steps in a row, the stall is no passing event, and the user is told.
pub const STALL_WARNING_STEPS: u64 = 2000;
/// A run that stalls at a kink of a formula stops if it has more steps than this to go. A shorter run is left
/// to finish.
pub const MAX_STEPS_LEFT_AT_KINK: f64 = 1e6;
