//! Finds the blocks that a problem's formulas of the position need: its sources, wall patches, inflows and
//! the like.
//!
//! Flagging looks only at the fields, and a source that falls between the centres of coarse cells never
//! changes those. So such formulas are resolved in advance, on the host, whether or not they act yet.
//!
//! A formula that also depends on the time may move. For such formulas the run is divided into *periods* of
//! equal length, and each is resolved along its whole path through the present period and the next.

use std::collections::HashSet;

use super::resolving::Search;
use crate::device::scalars::TIME;
use crate::domain::Surface;
use crate::expr::{Binary, Expr, Leaf, Node, Unary};
use crate::flow::VelocityCondition;
use crate::grid::{Side, Tree};
use crate::problem::{Problem, RefinementCriterion};

/// The number of periods in a run.
const PERIODS: f64 = 32.0;

/// A formula, with the place where it acts.
#[derive(PartialEq)]
struct LocatedFormula {
    formula: Expr,
    /// The side of the box that the formula acts on, or `None` if it acts in the whole volume.
    side: Option<Side>,
}

/// The trees that resolve a problem's formulas of the position.
pub struct Forcing {
    /// The second difference that a formula may have in a cell, as a share of its range.
    tolerance: f64,
    /// Resolves the formulas that do not depend on the time.
    steady_tree: Tree,
    /// The formulas that depend on both the position and the time.
    moving: Vec<LocatedFormula>,
    period_length: f64,
    /// The period that was last asked for, and the tree that resolves all formulas in it.
    cached: Option<(u64, Tree)>,
}

impl Forcing {
    pub fn new(problem: &Problem, criterion: &RefinementCriterion) -> Self {
        let (moving, steady): (Vec<_>, Vec<_>) = formulas_to_resolve(problem, criterion)
            .into_iter()
            .partition(|part| part.formula.has_leaf(|leaf| leaf == TIME));
        let search = Search { tolerance: Some(criterion.tolerance), ..Search::default() };
        Self {
            tolerance: criterion.tolerance,
            steady_tree: refine_for(Tree::coarsest(&problem.grid), &steady, search),
            moving,
            period_length: problem.time.end / PERIODS,
            cached: None,
        }
    }

    /// The number of the period that contains a time. It is always zero if no formula moves.
    pub fn period_at(&self, time: f64) -> u64 {
        if self.moving.is_empty() { 0 } else { (time / self.period_length) as u64 }
    }

    /// The time up to which the tree of a period is good: the end of the period after it.
    pub fn horizon(&self, period: u64) -> f64 {
        if self.moving.is_empty() { f64::INFINITY } else { (period + 2) as f64 * self.period_length }
    }

    /// The tree that resolves all formulas from this time to the `horizon` of its period.
    pub fn tree_at(&mut self, time: f64) -> &Tree {
        let period = self.period_at(time);
        let times = [period as f64 * self.period_length, self.horizon(period)];
        let search = Search { side: None, times, tolerance: Some(self.tolerance) };
        self.cached.take_if(|(cached_period, _)| *cached_period != period);
        let build = || (period, refine_for(self.steady_tree.clone(), &self.moving, search));
        let (_, tree) = self.cached.get_or_insert_with(build);
        tree
    }
}

/// Refines a tree until it also resolves each of some formulas. The `search` gives the times and the
/// tolerance.
fn refine_for(mut tree: Tree, formulas: &[LocatedFormula], search: Search) -> Tree {
    for LocatedFormula { formula, side } in formulas {
        let resolving =
            Search { side: *side, ..search }.resolving_tree(&tree.grid, std::slice::from_ref(formula));
        tree = tree.union(&resolving);
    }
    tree
}

/// The distinct `spatial_parts` of the user's formula for refinement and, if refinement is automatic, of all
/// the problem's own formulas.
fn formulas_to_resolve(problem: &Problem, criterion: &RefinementCriterion) -> Vec<LocatedFormula> {
    let mut formulas = Vec::new();
    if let Some(refine) = &criterion.refine {
        formulas.push(LocatedFormula { formula: Expr::from(0.0).less_than(refine), side: None });
    }
    if criterion.is_automatic {
        let on_sides = formulas_on_sides(problem);
        formulas.extend(formulas_in_volume(problem, &on_sides));
        formulas.extend(on_sides);
    }

    let mut parts = Vec::new();
    for LocatedFormula { formula, side } in formulas {
        for part in spatial_parts(&formula) {
            let part = LocatedFormula { formula: part, side };
            if !parts.contains(&part) {
                parts.push(part);
            }
        }
    }
    parts
}

/// The formulas of the walls and of the flow's boundaries.
fn formulas_on_sides(problem: &Problem) -> Vec<LocatedFormula> {
    let on_side = |formula: &Expr, side: Side| LocatedFormula { formula: formula.clone(), side: Some(side) };
    let mut formulas = Vec::new();
    for wall in &problem.system.model.walls {
        // An adaptive grid has no mask.
        let Surface::Side(side) = wall.surface else { continue };
        formulas.extend(wall.formulas().into_iter().map(|formula| on_side(formula, side)));
    }
    for border in problem.flow.iter().flat_map(|flow| &flow.boundaries) {
        match &border.velocity {
            VelocityCondition::Given(velocity) => {
                formulas.extend(velocity.iter().map(|component| on_side(component, border.side)))
            }
            VelocityCondition::Pressure(pressure) => formulas.push(on_side(pressure, border.side)),
            VelocityCondition::FreeSlip | VelocityCondition::Outflow => {}
        }
        formulas.extend(border.inflow_values.iter().flatten().map(|value| on_side(value, border.side)));
    }
    formulas
}

/// The problem's formulas, without those that act only `on_sides`.
fn formulas_in_volume(problem: &Problem, on_sides: &[LocatedFormula]) -> Vec<LocatedFormula> {
    // The system's formulas also have the walls' terms, each multiplied by the test for a cell beside its
    // wall. Setting those tests to zero removes the terms.
    let wall_tests: Vec<Expr> =
        problem.grid.faces().map(|side| problem.system.domain.touches(side)).collect();
    let without_wall_terms =
        |formula: &Expr| formula.replace(|part| wall_tests.contains(part).then(|| 0.0.into()));
    let acts_on_side = |formula: &Expr| on_sides.iter().any(|located| located.formula == *formula);

    let mut formulas = Vec::new();
    for formula in problem.formulas() {
        if !acts_on_side(&formula) {
            formulas.push(LocatedFormula { formula: without_wall_terms(&formula), side: None });
        }
    }
    formulas
}

/// The largest parts of a formula that depend on the position, perhaps on the time, and on nothing else.
///
/// The terms of a sum count separately, so that a large term does not hide a small one. A factor that does
/// not depend on the position is left out, so that a source counts even while that factor switches it off.
fn spatial_parts(formula: &Expr) -> Vec<Expr> {
    let has_position = |part: &Expr| part.has_leaf(|leaf| matches!(leaf, Leaf::Position(..)));
    let mut parts = Vec::new();
    let mut unvisited = vec![formula];
    let mut visited = HashSet::new();
    while let Some(part) = unvisited.pop() {
        if !visited.insert(part) || !has_position(part) {
            continue;
        }
        let is_separable = match part.node() {
            Node::Unary(Unary::Neg, _) | Node::Binary(Binary::Add | Binary::Sub, ..) => true,
            Node::Binary(Binary::Mul, a, b) => !has_position(a) || !has_position(b),
            Node::Binary(Binary::Div, _, divisor) => !has_position(divisor),
            Node::Select(condition, ..) => !has_position(condition),
            // A coordinate on its own has no feature that the cells could miss.
            Node::Leaf(_) => true,
            _ => part.is_operator(),
        };
        if is_separable || part.has_leaf(|leaf| leaf != TIME && !matches!(leaf, Leaf::Position(..))) {
            unvisited.extend(part.node().operands());
        } else {
            parts.push(part.clone());
        }
    }
    parts
}
