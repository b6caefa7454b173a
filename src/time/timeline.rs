//! Keeps automatic steps from passing over what a formula of the time does.
//!
//! An error estimate sees formulas only at the ends of a step. So interval arithmetic bounds every part of
//! them over the whole step, and no part may change by more than a share of its range over the run.

use super::Time;
use super::constants::{DEFAULT_TOLERANCE, FORMULA_CHANGE, LOOSEST_FORMULA_CHANGE};
use crate::device::scalars::TIME;
use crate::expr::{Expr, Interval, Leaf, Op, Program, hull};
use crate::grid::Grid;

/// The ranges are found over so many pieces of the run, since bounds over long intervals are loose.
const PIECES: usize = 512;
/// A change within this share of a step is a jump.
const INSTANT: f64 = 1e-9;
const BISECTIONS: usize = 32;

/// How far a step may go.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reach {
    Smooth(f64),
    /// A formula jumps just after it.
    UpToJump(f64),
    /// A formula jumps at its start, so earlier steps say nothing of it. The second length just passes it.
    AcrossJump(f64, f64),
}

impl Reach {
    pub fn length(self) -> f64 {
        let (Self::Smooth(length) | Self::UpToJump(length) | Self::AcrossJump(length, _)) = self;
        length
    }
}

pub struct Timeline {
    program: Program,
    grid: Grid,
    fields: Vec<Interval>,
    /// The operations that depend on the time.
    timed: Vec<usize>,
    /// Over the run, as `bounds` lists them.
    ranges: Vec<Interval>,
    largest_change: f64,
}

impl Timeline {
    /// `formulas` are all that a step evaluates. `fields` has the values that each unknown is expected to span.
    pub fn new(formulas: &[Expr], grid: &Grid, time: &Time, fields: Vec<Interval>) -> Self {
        let program = Program::new(formulas.iter().filter(|formula| formula.has(|leaf| leaf == TIME)));
        let mut is_timed: Vec<bool> = Vec::new();
        for op in &program.ops {
            is_timed.push(*op == Op::Leaf(TIME) || op.operands().iter().any(|&operand| is_timed[operand]));
        }
        let timed = (0..is_timed.len()).filter(|&index| is_timed[index]).collect();
        let looseness = (time.tolerance() / DEFAULT_TOLERANCE).max(1.0);
        let largest_change = (FORMULA_CHANGE * looseness.sqrt()).min(LOOSEST_FORMULA_CHANGE);
        let mut timeline =
            Self { program, grid: grid.clone(), fields, timed, ranges: Vec::new(), largest_change };
        let at = |piece: usize| time.end * piece as f64 / PIECES as f64;
        let pieces = (0..PIECES).map(|piece| timeline.bounds([at(piece), at(piece + 1)]));
        let joined = |a: Vec<Interval>, b: Vec<Interval>| {
            a.iter().zip(b).map(|(a, b)| hull([*a, b].concat())).collect()
        };
        timeline.ranges = pieces.reduce(joined).unwrap_or_default();
        timeline
    }

    /// Of each timed operation over the whole box, and then in its middle. The first shows what sets in
    /// anywhere, and the second what travels.
    fn bounds(&self, times: Interval) -> Vec<Interval> {
        let whole = |leaf| match leaf {
            TIME => times,
            Leaf::Field(index, _) => self.fields.get(index).copied().unwrap_or([0.0, 1.0]),
            Leaf::Position(axis, _) => [0.0, (self.grid.axes[axis].cells - 1) as f64],
            Leaf::Stretch => [0.0; 2],
            // A derivative may have any size, but a term's change shows at one size as well as at another.
            _ => [1.0; 2],
        };
        let middle = |leaf| if leaf == TIME { times } else { [0.5 * (whole(leaf)[0] + whole(leaf)[1]); 2] };
        let all = [self.program.enclose(whole), self.program.enclose(middle)];
        all.iter().flat_map(|bounds| self.timed.iter().map(|&index| bounds[index])).collect()
    }

    fn resolves(&self, now: &[Interval], time: f64, dt: f64) -> bool {
        let parts = now.iter().zip(self.bounds([time, time + dt])).zip(&self.ranges);
        parts.into_iter().all(|((now, during), range)| {
            let [low, high] = hull([*range, during].concat());
            let change = (now[0] - during[0]).max(during[1] - now[1]);
            let rounding = 1e-12 * high.abs().max(low.abs());
            !(high - low).is_finite() || change <= self.largest_change * (high - low) + rounding
        })
    }

    /// The longest step that is resolved, and a slightly longer one that is not.
    fn bracket(&self, time: f64, wanted: f64) -> Option<Interval> {
        let now = self.bounds([time; 2]);
        let halved = |[good, bad]: Interval, _| match 0.5 * (good + bad) {
            middle if self.resolves(&now, time, middle) => [middle, bad],
            middle => [good, middle],
        };
        (!self.resolves(&now, time, wanted)).then(|| (0..BISECTIONS).fold([0.0, wanted], halved))
    }

    /// For a step from `time` that would otherwise be `wanted`.
    pub fn reach(&self, time: f64, wanted: f64) -> Reach {
        let bracket = if self.timed.is_empty() { None } else { self.bracket(time, wanted) };
        let Some([good, bad]) = bracket else { return Reach::Smooth(wanted) };
        let instant = (INSTANT * wanted).max(16.0 * f64::EPSILON * time);
        if good < 1e3 * instant {
            let (past, brief) = (bad + instant, 1e-3 * wanted);
            let after = self.bracket(time + past, brief).map_or(brief, |[good, _]| good);
            return Reach::AcrossJump((past + 0.5 * after).min(wanted), past);
        }
        match self.resolves(&self.bounds([time + good; 2]), time + good, bad - good + instant) {
            true => Reach::Smooth(good),
            false => Reach::UpToJump(good),
        }
    }
}
