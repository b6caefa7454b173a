//! What a wall does besides keeping matter in.

use super::Model;
use crate::expr::{Expr, Leaf, Program};
use crate::grid::Side;

/// The two phases of a potential are looked for this far from zero.
const SEARCH_REACH: i32 = 3;
const SAMPLES_PER_UNIT: i32 = 2000;

#[derive(Debug, Clone)]
pub struct Wall {
    pub side: Side,
    pub condition: Condition,
}

#[derive(Debug, Clone)]
pub enum Condition {
    /// An energy per area.
    Energy(Expr),
    /// u + `length`·∂ₙu is this, for each unknown that has a value. A length of zero fixes u itself.
    Values { values: Vec<Option<Expr>>, length: f64 },
    /// ∂ₙu of each unknown, along the outward normal.
    Slopes(Vec<Expr>),
}

#[derive(Debug, Clone, Copy)]
pub enum Wetting {
    /// One field, whose phases and tension follow from its energy.
    Binary,
    /// Fractions whose interfaces are ½(1 + tanh(2x/`width`)).
    Pairwise { width: f64 },
}

impl Model {
    /// Huang, Lin and Ardekani (2021), (13), from the cosine of each pair's angle inside its first phase.
    pub fn pairwise_wetting(&self, width: f64, cosine: impl Fn(usize, usize) -> f64) -> Condition {
        let slope = |p: usize| {
            self.phases
                .iter()
                .enumerate()
                .map(|(q, other)| 4.0 / width * cosine(p, q) * &self.phases[p] * other)
                .sum()
        };
        Condition::Slopes((0..self.unknowns()).map(slope).collect())
    }

    /// The energy of one field at many values, and its two phases. Nothing, if it shows no two.
    fn wells(&self) -> Option<(Vec<Sample>, [Sample; 2])> {
        let program = Program::new(&[
            self.energy.without(Leaf::is_derivative),
            2.0 * self.energy.derivative(Leaf::GradDot(0, 0)),
        ]);
        let sample =
            |c: f64| match program.evaluate(|leaf| if let Leaf::Field(..) = leaf { c } else { 0.0 })[..] {
                [potential, kappa] if potential.is_finite() => Some(Sample { c, potential, kappa }),
                _ => None,
            };
        let steps = -SEARCH_REACH * SAMPLES_PER_UNIT..=SEARCH_REACH * SAMPLES_PER_UNIT;
        let samples: Vec<Sample> =
            steps.filter_map(|i| sample(f64::from(i) / f64::from(SAMPLES_PER_UNIT))).collect();
        common_tangent(&samples).map(|phases| (samples, phases))
    }

    /// The share of each phase. Of a model with one field, the first is that of its higher values.
    pub fn fractions(&self) -> Vec<Expr> {
        let of_wells = || self.wells().map(|(_, [low, high])| (Expr::field(0) - low.c) / (high.c - low.c));
        match self.fluid.clone().or_else(|| (self.unknowns() == 1).then(of_wells)?) {
            Some(first) if self.phases.is_empty() => vec![first.clone(), 1.0 - first],
            _ => self.phases.clone(),
        }
    }

    /// Young's law as a cubic energy, which leaves the two phases as they are. The angle lies inside the
    /// phase of higher values. Nothing, if the potential shows no two phases.
    pub fn binary_wetting(&self, cosine: f64) -> Option<Condition> {
        let ((samples, [low, high]), spacing) = (self.wells()?, 1.0 / f64::from(SAMPLES_PER_UNIT));
        let between = samples.iter().filter(|sample| (low.c..=high.c).contains(&sample.c));
        let tension: f64 = between
            .map(|sample| (2.0 * sample.kappa * sample.above(low, high)).max(0.0).sqrt() * spacing)
            .sum();
        let share = (Expr::field(0) - low.c) / (high.c - low.c);
        Some(Condition::Energy(-tension * cosine * share.sq() * (3.0 - 2.0 * share)))
    }
}

#[derive(Clone, Copy)]
struct Sample {
    c: f64,
    potential: f64,
    kappa: f64,
}

impl Sample {
    /// The height of the potential over the line through two others.
    fn above(&self, a: Sample, b: Sample) -> f64 {
        self.potential - a.potential - (b.potential - a.potential) * (self.c - a.c) / (b.c - a.c)
    }
}

/// The ends of the longest edge of the lower convex hull, if it skips any samples.
fn common_tangent(samples: &[Sample]) -> Option<[Sample; 2]> {
    let mut hull: Vec<Sample> = Vec::new();
    for &sample in samples {
        while let [.., before, last] = hull[..]
            && last.above(before, sample) > 0.0
        {
            hull.pop();
        }
        hull.push(sample);
    }
    let edges = hull.windows(2).map(|ends| [ends[0], ends[1]]);
    edges
        .max_by(|[a, b], [c, d]| (b.c - a.c).total_cmp(&(d.c - c.c)))
        .filter(|_| hull.len() + 10 < samples.len())
}
