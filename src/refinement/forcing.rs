//! The blocks that a problem's own formulas of the position need: sources, wall patches, inflows and the like.
//!
//! Flagging looks at the fields, and a source that falls between the centres of coarse cells never changes those. So such
//! formulas are resolved beforehand, on the host, whether or not they act yet.

use super::revealing::Search;
use crate::device::scalars::TIME;
use crate::expr::{Binary, Expr, Leaf, Node, Unary};
use crate::flow::Motion;
use crate::grid::{Grid, Side, Tree};
use crate::models::Condition;
use crate::problem::{Criterion, Problem};

/// A run has this many *periods* of equal length. A pattern that moves is resolved over the present period and the next.
const PERIODS: f64 = 32.0;

/// A formula of the position, and perhaps of the time, with the side that it acts on if it acts on only one.
type Pattern = (Option<Side>, Expr);

pub struct Forcing {
    tolerance: f64,
    /// For the patterns that stay in place.
    still: Tree,
    moving: Vec<Pattern>,
    period_length: f64,
    /// The last period that was asked for, and the tree of all patterns in it.
    latest: Option<(u64, Tree)>,
}

/// Adds to `found` the largest parts of a formula that depend on the position and on no field. The terms of a sum count
/// apart, so that a large one does not hide a small one. A factor that depends only on the time is left out.
fn collect_patterns(formula: &Expr, found: &mut Vec<Expr>) {
    let has_position = |part: &Expr| part.has(|leaf| matches!(leaf, Leaf::Position(..)));
    let mut unvisited = vec![formula];
    let mut visited = std::collections::HashSet::new();
    while let Some(part) = unvisited.pop() {
        if !visited.insert(part) || !has_position(part) {
            continue;
        }
        let is_separable = match part.node() {
            Node::Unary(Unary::Neg, _) | Node::Binary(Binary::Add | Binary::Sub, ..) => true,
            Node::Binary(Binary::Mul, a, b) => !has_position(a) || !has_position(b),
            Node::Binary(Binary::Div, _, b) | Node::Select(b, ..) => !has_position(b),
            // A coordinate itself has no feature to miss.
            Node::Leaf(_) => true,
            _ => part.is_operator(),
        };
        if is_separable || part.has(|leaf| leaf != TIME && !matches!(leaf, Leaf::Position(..))) {
            unvisited.extend(part.node().operands());
        } else if !found.contains(part) {
            found.push(part.clone());
        }
    }
}

/// The formulas that act on a side of the box.
fn formulas_of_sides(problem: &Problem) -> Vec<(Side, Expr)> {
    let mut all = Vec::new();
    for wall in &problem.system.model.walls {
        let formulas = match &wall.condition {
            Condition::Values { values, .. } | Condition::Fluxes(values) => {
                values.iter().map(|(_, formula)| formula.clone()).collect()
            }
            Condition::Slopes(slopes) => slopes.clone(),
            Condition::Energy(energy) => vec![energy.clone()],
        };
        all.extend(formulas.into_iter().chain([wall.patch.clone()]).map(|formula| (wall.side, formula)));
    }
    for border in problem.flow.iter().flat_map(|flow| &flow.borders) {
        let velocity = if let Motion::Given(velocity) = &border.motion { &velocity[..] } else { &[] };
        all.extend(
            velocity
                .iter()
                .chain(border.values.iter().flatten())
                .map(|formula| (border.side, formula.clone())),
        );
    }
    all
}

fn patterns(problem: &Problem, criterion: &Criterion) -> Vec<Pattern> {
    let is_positive = |formula: &Expr| Expr::from(0.0).less_than(formula);
    let mut formulas: Vec<Pattern> =
        criterion.refine.iter().map(|formula| (None, is_positive(formula))).collect();
    if criterion.is_automatic {
        let of_sides = formulas_of_sides(problem);
        // The system's formulas hold those of the walls too, each times the test for a cell beside its wall.
        let wall_tests: Vec<Expr> =
            problem.grid.faces().map(|side| problem.system.domain.touches(side)).collect();
        let away_from_walls =
            |formula: Expr| formula.replace(|part| wall_tests.contains(part).then(|| 0.0.into()));
        let in_volume =
            problem.formulas().into_iter().filter(|formula| of_sides.iter().all(|(_, own)| own != formula));
        formulas.extend(in_volume.map(|formula| (None, away_from_walls(formula))));
        formulas.extend(of_sides.into_iter().map(|(side, formula)| (Some(side), formula)));
    }
    let mut patterns = Vec::new();
    for (side, formula) in formulas {
        let mut found = Vec::new();
        collect_patterns(&formula, &mut found);
        for pattern in found.into_iter().map(|part| (side, part)) {
            if !patterns.contains(&pattern) {
                patterns.push(pattern);
            }
        }
    }
    patterns
}

/// `tree`, made fine enough for each pattern as well. The `search` gives the times and the tolerance.
fn resolving(tree: Tree, grid: &Grid, patterns: &[Pattern], search: Search) -> Tree {
    patterns.iter().fold(tree, |tree, (side, formula)| {
        tree.joined(&Search { side: *side, ..search }.revealing(grid, std::slice::from_ref(formula)))
    })
}

impl Forcing {
    pub fn of(problem: &Problem, criterion: &Criterion) -> Self {
        let (moving, still): (Vec<Pattern>, Vec<Pattern>) = patterns(problem, criterion)
            .into_iter()
            .partition(|(_, formula)| formula.has(|leaf| leaf == TIME));
        let search = Search { tolerance: Some(criterion.tolerance), ..Search::default() };
        Self {
            tolerance: criterion.tolerance,
            still: resolving(Tree::coarsest(&problem.grid), &problem.grid, &still, search),
            moving,
            period_length: problem.time.end / PERIODS,
            latest: None,
        }
    }

    /// The number of the period that holds a time. It is always zero if no pattern moves.
    pub fn period_at(&self, time: f64) -> u64 {
        if self.moving.is_empty() { 0 } else { (time / self.period_length) as u64 }
    }

    /// The time up to which the tree of a period serves.
    pub fn horizon(&self, period: u64) -> f64 {
        if self.moving.is_empty() { f64::INFINITY } else { (period + 2) as f64 * self.period_length }
    }

    /// The tree that serves from this time to the `horizon` of its period.
    pub fn tree_at(&mut self, time: f64) -> &Tree {
        let period = self.period_at(time);
        let times = [period as f64 * self.period_length, self.horizon(period)];
        let search = Search { side: None, times, tolerance: Some(self.tolerance) };
        self.latest.take_if(|(latest, _)| *latest != period);
        let find = || (period, resolving(self.still.clone(), &self.still.grid, &self.moving, search));
        &self.latest.get_or_insert_with(find).1
    }
}
