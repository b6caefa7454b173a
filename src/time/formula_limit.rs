//! Keeps automatic steps from passing over what a formula of the time does, such as a short pulse.
//!
//! An estimate of the error sees a formula only at the ends of a step. So interval arithmetic (Moore 1966)
//! bounds each subexpression that depends on the time over the whole step. A step is *resolved* if no
//! subexpression changes by more than a fraction of its range over the run. Bisection finds the longest
//! resolved step. A table has no subexpressions that could show a small pulse, so it must also stay within the
//! tolerance of its chord over the step.
//!
//! A change that not even a tiny step resolves is a *jump*. One step then ends just before the jump, and a
//! very short one crosses it.

use super::TimeSettings;
use super::constants::{DEFAULT_TOLERANCE, MAX_FORMULA_CHANGE, MAX_FORMULA_CHANGE_LOOSEST};
use crate::device::scalars::TIME;
use crate::expr::{Expr, Interval, Leaf, Op, Program, Unary, hull};
use crate::grid::Grid;

/// The ranges are found over so many pieces of the run, since bounds over long intervals are loose.
const RANGE_PIECES: usize = 512;
const BISECTIONS: usize = 32;
/// A change below this fraction of a value is rounding.
const RELATIVE_ROUNDING: f64 = 1e-12;
/// An *instant* is this fraction of a step. A change that happens within an instant is a jump.
const INSTANT_FRACTION_OF_STEP: f64 = 1e-9;
/// An instant is also at least this fraction of the time, so that the clock resolves it.
const INSTANT_FRACTION_OF_TIME: f64 = 16.0 * f64::EPSILON;
/// A step starts at a jump if it cannot be resolved for this many instants.
const INSTANTS_TO_JUMP: f64 = 1e3;
/// The step across a jump looks this fraction of the wanted step past the jump, and goes half as far as is
/// resolved.
const LOOKAHEAD_PAST_JUMP: f64 = 1e-3;

/// How far a step may go.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reach {
    /// A step of this length is resolved, and meets no jump.
    Smooth(f64),
    /// A step of this length is resolved, and a formula jumps just after it.
    UpToJump(f64),
    /// A formula jumps at the start of the step, so the earlier steps say nothing of this one.
    AcrossJump {
        /// A step that goes on a little way after the jump.
        length: f64,
        /// The shortest step that passes the jump.
        just_past: f64,
    },
}

impl Reach {
    pub fn length(self) -> f64 {
        match self {
            Self::Smooth(length) | Self::UpToJump(length) | Self::AcrossJump { length, .. } => length,
        }
    }
}

/// The result of the bisection: two lengths of a step that are very close together.
struct Bracket {
    resolved: f64,
    unresolved: f64,
}

pub struct FormulaLimit {
    /// The formulas that depend on the time, as a list of operations.
    program: Program,
    /// The indices of the program's operations that depend on the time.
    time_dependent: Vec<usize>,
    grid: Grid,
    /// The values that each unknown is expected to span.
    unknown_ranges: Vec<Interval>,
    /// The `enclosures` over the whole run.
    ranges: Vec<Interval>,
    /// The fraction of its range by which a subexpression may change in one step.
    max_change: f64,
    /// The fraction of its range by which a table may stray from its chord in one step.
    tolerance: f64,
}

impl FormulaLimit {
    /// `formulas` are all that a step evaluates. `unknown_ranges` has the values that each unknown is
    /// expected to span.
    pub fn new(formulas: &[Expr], grid: &Grid, time: &TimeSettings, unknown_ranges: Vec<Interval>) -> Self {
        let program = Program::new(formulas.iter().filter(|formula| formula.has_leaf(|leaf| leaf == TIME)));
        let looseness = (time.tolerance() / DEFAULT_TOLERANCE).max(1.0);
        let mut limit = Self {
            time_dependent: time_dependent_operations(&program),
            program,
            grid: grid.clone(),
            unknown_ranges,
            ranges: Vec::new(),
            tolerance: time.tolerance(),
            max_change: (MAX_FORMULA_CHANGE * looseness.sqrt()).min(MAX_FORMULA_CHANGE_LOOSEST),
        };
        limit.ranges = limit.ranges_until(time.end);
        limit
    }

    /// How far a step from `time` may go, if its size would otherwise be `wanted`.
    pub fn reach(&self, time: f64, wanted: f64) -> Reach {
        if self.time_dependent.is_empty() {
            return Reach::Smooth(wanted);
        }
        let Some(Bracket { resolved, unresolved }) = self.bisect(time, wanted) else {
            return Reach::Smooth(wanted);
        };

        let instant = (INSTANT_FRACTION_OF_STEP * wanted).max(INSTANT_FRACTION_OF_TIME * time);
        if resolved < INSTANTS_TO_JUMP * instant {
            let just_past = unresolved + instant;
            let lookahead = LOOKAHEAD_PAST_JUMP * wanted;
            let resolved_past =
                self.bisect(time + just_past, lookahead).map_or(lookahead, |bracket| bracket.resolved);
            return Reach::AcrossJump { length: (just_past + 0.5 * resolved_past).min(wanted), just_past };
        }

        // The step ends at a jump if not even an instant after it is resolved.
        let end = time + resolved;
        if self.is_resolved(&self.enclosures([end, end]), end, unresolved - resolved + instant) {
            Reach::Smooth(resolved)
        } else {
            Reach::UpToJump(resolved)
        }
    }

    /// Brackets the longest resolved step from `time`. Returns `None` if the whole of `wanted` is resolved.
    fn bisect(&self, time: f64, wanted: f64) -> Option<Bracket> {
        let at_start = self.enclosures([time, time]);
        if self.is_resolved(&at_start, time, wanted) {
            return None;
        }
        let mut bracket = Bracket { resolved: 0.0, unresolved: wanted };
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (bracket.resolved + bracket.unresolved);
            if self.is_resolved(&at_start, time, middle) {
                bracket.resolved = middle;
            } else {
                bracket.unresolved = middle;
            }
        }
        Some(bracket)
    }

    /// Whether the step of size `dt` from `time` is resolved. `at_start` has the `enclosures` at that time.
    fn is_resolved(&self, at_start: &[Interval], time: f64, dt: f64) -> bool {
        let during_step = self.enclosures([time, time + dt]);
        let changes_little = |i: usize| {
            let [start_low, start_high] = at_start[i];
            let [step_low, step_high] = during_step[i];
            let change = (start_low - step_low).max(step_high - start_high);

            let [low, high] = hull([self.ranges[i], during_step[i]].concat());
            let rounding = RELATIVE_ROUNDING * high.abs().max(low.abs());
            // A subexpression with no finite range sets no limit.
            !(high - low).is_finite() || change <= self.max_change * (high - low) + rounding
        };
        (0..during_step.len()).all(changes_little) && self.tables_are_straight([time, time + dt])
    }

    /// Whether each table of the time stays near its chord during these `times`, at the centre of the box.
    fn tables_are_straight(&self, times: Interval) -> bool {
        let mut bounds = None;
        for (&index, [low, high]) in self.time_dependent.iter().zip(&self.ranges) {
            let Op::Unary(Unary::Piecewise(table), argument) = self.program.ops[index] else { continue };
            let bounds = bounds.get_or_insert_with(|| self.bounds_at_centre(times));
            if high > low && table.distance_from_chord(bounds[argument]) > self.tolerance * (high - low) {
                return false;
            }
        }
        true
    }

    /// The `enclosures` from t = 0 to `end`.
    fn ranges_until(&self, end: f64) -> Vec<Interval> {
        let start_of = |piece: usize| end * piece as f64 / RANGE_PIECES as f64;
        let enclosures_of = |piece: usize| self.enclosures([start_of(piece), start_of(piece + 1)]);

        let mut ranges = enclosures_of(0);
        for piece in 1..RANGE_PIECES {
            for (range, enclosure) in ranges.iter_mut().zip(enclosures_of(piece)) {
                *range = hull([*range, enclosure].concat());
            }
        }
        ranges
    }

    /// Bounds on each time-dependent operation during these `times`: first over the whole box, and then at
    /// its centre. The first set shows whatever sets in anywhere. The second shows what travels, which leaves
    /// the first unchanged.
    fn enclosures(&self, times: Interval) -> Vec<Interval> {
        let both_sets =
            [self.program.enclose(|leaf| self.range_over_box(leaf, times)), self.bounds_at_centre(times)];
        both_sets.iter().flat_map(|bounds| self.time_dependent.iter().map(|&index| bounds[index])).collect()
    }

    /// Bounds on every operation during these `times`, with all other leaves in the middle of their ranges.
    fn bounds_at_centre(&self, times: Interval) -> Vec<Interval> {
        self.program.enclose(|leaf| {
            let [low, high] = self.range_over_box(leaf, times);
            if leaf == TIME { times } else { [0.5 * (low + high); 2] }
        })
    }

    fn range_over_box(&self, leaf: Leaf, times: Interval) -> Interval {
        match leaf {
            TIME => times,
            Leaf::Field(index, _) => self.unknown_ranges.get(index).copied().unwrap_or([0.0, 1.0]),
            Leaf::Position(axis, _) => [0.0, (self.grid.axes[axis].cells - 1) as f64],
            Leaf::Stretch => [0.0; 2],
            // A derivative may have any size, but the change of a term shows at one size as well as at
            // another.
            _ => [1.0; 2],
        }
    }
}

/// The indices of the operations that depend on the time. A program lists each operation after its operands.
fn time_dependent_operations(program: &Program) -> Vec<usize> {
    let mut depends_on_time: Vec<bool> = Vec::new();
    for op in &program.ops {
        let has_timed_operand = op.operands().iter().any(|&operand| depends_on_time[operand]);
        depends_on_time.push(*op == Op::Leaf(TIME) || has_timed_operand);
    }
    (0..depends_on_time.len()).filter(|&index| depends_on_time[index]).collect()
}
