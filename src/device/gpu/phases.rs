//! The phases of a transform along one axis. Within a phase, no thread needs another's results.

use crate::device::kernel::Lowered;
use crate::device::line::{Direction, LinePlan, Stage};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Butterfly(Direction),
    Chirp(Direction),
    Filter(Direction),
    Evaluate,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Nowhere,
    Transit,
    /// Where the dispatch works: workgroup memory, or the scratch buffer if workgroups only share out items.
    Held,
    /// Where the other pieces of a line wait: registers, or the scratch buffer.
    Parked,
    /// Workgroup memory, between the inner stages of a long line that has no pieces.
    Segment,
}

/// Each thread reads the elements of a butterfly, acts on them in registers, and writes them back.
#[derive(Debug, Clone)]
pub struct Sweep {
    pub stage: Stage,
    pub source: Place,
    pub actions: Vec<Action>,
    pub sink: Place,
}

impl Sweep {
    pub fn evaluates(&self) -> bool {
        self.actions.contains(&Action::Evaluate)
    }

    pub fn is_parked(&self) -> bool {
        [self.source, self.sink].contains(&Place::Parked)
    }
}

#[derive(Debug, Clone)]
pub enum Phase {
    Sweep(Sweep),
    /// With a stage, it also does that stage's butterflies.
    Pairs(Role, Option<Stage>),
}

/// What a phase does with the modes of each pair.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Receive,
    Send,
    Visit,
}

impl Phase {
    pub fn evaluates(&self) -> bool {
        matches!(self, Self::Pairs(Role::Visit, _)) || matches!(self, Self::Sweep(sweep) if sweep.evaluates())
    }

    /// Whether it mixes the blocks of a line.
    pub fn is_outermost(&self, plan: &LinePlan) -> bool {
        matches!(self, Self::Sweep(sweep) if plan.stages.first() == Some(&sweep.stage))
    }
}

/// A transform less its `paired` stage as actions, each with the stage whose elements it works on.
fn transform(plan: &LinePlan, direction: Direction, paired: Option<Stage>) -> Vec<(Stage, Action)> {
    let stages = plan.stages.iter().copied().filter(|&stage| Some(stage) != paired);
    let forward = stages.clone().map(|stage| (stage, Action::Butterfly(Direction::Forward)));
    let inverse = stages.rev().map(|stage| (stage, Action::Butterfly(Direction::Inverse)));
    match (&plan.stages[..], direction) {
        (&[outer, ..], _) if plan.is_bluestein() => {
            let chirp = [(outer, Action::Chirp(direction))];
            let filter = [(plan.stages[plan.stages.len() - 1], Action::Filter(direction))];
            chirp.into_iter().chain(forward).chain(filter).chain(inverse).chain(chirp).collect()
        }
        (_, Direction::Forward) => forward.collect(),
        (_, Direction::Inverse) => inverse.collect(),
    }
}

fn elementwise(plan: &LinePlan) -> Stage {
    Stage { radix: 1, span: plan.length }
}

/// Consecutive actions on the same elements share a sweep.
fn sweeps(plan: &LinePlan, source: Place, actions: &[(Stage, Action)], sink: Place) -> Vec<Phase> {
    let sweep = |stage, actions| Sweep { stage, source: Place::Held, actions, sink: Place::Held };
    let runs = actions.chunk_by(|a, b| a.0 == b.0);
    let mut sweeps: Vec<Sweep> =
        runs.map(|run| sweep(run[0].0, run.iter().map(|(_, action)| *action).collect())).collect();
    if sweeps.is_empty() {
        sweeps.push(sweep(elementwise(plan), Vec::new()));
    }
    let last = sweeps.len() - 1;
    (sweeps[0].source, sweeps[last].sink) = (source, sink);
    sweeps.into_iter().map(Phase::Sweep).collect()
}

/// Along x. `is_fused` puts the evaluation in the sweep of the outermost stage.
pub fn row_phases(kernel: &Lowered, plan: &LinePlan, paired: Option<Stage>, is_fused: bool) -> Vec<Phase> {
    let outer = plan.stages.first().filter(|_| is_fused);
    let mut actions = vec![(outer.copied().unwrap_or(elementwise(plan)), Action::Evaluate)];
    let (mut source, mut sink) = (Place::Nowhere, Place::Nowhere);
    if kernel.receives {
        actions.splice(0..0, transform(plan, Direction::Inverse, paired));
        source = Place::Held;
    }
    if kernel.sends > 0 {
        actions.extend(transform(plan, Direction::Forward, paired));
        sink = Place::Held;
    }
    let (receive, send) = (
        kernel.receives.then_some(Phase::Pairs(Role::Receive, paired)),
        (kernel.sends > 0).then_some(Phase::Pairs(Role::Send, paired)),
    );
    receive.into_iter().chain(sweeps(plan, source, &actions, sink)).chain(send).collect()
}

/// Along y or z.
pub fn column_phases(kernel: &Lowered, plan: &LinePlan, paired: Option<Stage>) -> Vec<Phase> {
    let mut phases = vec![Phase::Pairs(Role::Visit, paired)];
    if kernel.receives {
        phases.splice(
            0..0,
            sweeps(plan, Place::Transit, &transform(plan, Direction::Forward, paired), Place::Held),
        );
    }
    if kernel.sends > 0 {
        phases.extend(sweeps(
            plan,
            Place::Held,
            &transform(plan, Direction::Inverse, paired),
            Place::Transit,
        ));
    }
    phases
}
