//! Decides when an adaptive grid changes, and to what. `device::Refined` then carries the change out.
//!
//! Every interface must lie in the finest level, with a *margin* of finest cells on each side. So the run
//! *inspects* the state often enough that no interface can have crossed that margin since the last
//! inspection. It regrids only if something has come within the margin of a coarser level, or if much of the
//! grid is finer than it needs to be. A regrid leaves twice the margin, so that the next one is not needed
//! soon.
//!
//! Two things ask for fine cells. `flagging` finds what the fields need. `forcing` finds what the problem's
//! formulas of the position need, such as sources, with the search in `resolving`.

mod flagging;
mod forcing;
mod resolving;

use indicatif::DecimalBytes;
use serde::{Deserialize, Serialize};

pub use flagging::Demand;

use self::flagging::Flagging;
use self::forcing::Forcing;
use self::resolving::Search;
use crate::device::{Array, Device, Refined};
use crate::discretisation::DeviceState;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::grid::{Grid, Tree};
use crate::problem::{Problem, RefinementCriterion};

/// The most steps between two inspections.
const LONGEST_INTERVAL: u64 = 20;
/// The most steps to the next inspection at the start of a run, when nothing is known of the speeds yet.
const FIRST_INTERVAL: u64 = 2;
/// Without a flow, an interface is assumed to move further in each step than in the step before, by this
/// factor.
const SPEED_GROWTH: f64 = 1.1;
/// A regrid that only coarsens must save at least this share of the split blocks.
const LEAST_SAVING: f64 = 0.15;
/// With more than this share of the finest grid's cells active, an adaptive grid is slower than the uniform
/// one.
const BREAK_EVEN_ACTIVE_SHARE: f64 = 0.5;

/// When the next inspection is due.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Schedule {
    /// The number of steps by which the next inspection must have taken place.
    #[serde(rename = "due")]
    due_step: u64,
    /// The number of steps from the last inspection to `due_step`.
    interval: u64,
    /// The period of the `Forcing` in which the last inspection took place.
    #[serde(default)]
    period: u64,
}

/// What a checkpoint holds of an adaptive grid.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StoredTree {
    #[serde(rename = "block")]
    block_shape: [usize; 3],
    /// As `Tree::split_lists` gives them.
    splits: Vec<Vec<usize>>,
    #[serde(rename = "looks")]
    schedule: Schedule,
}

/// The refinement policy of one run, with its state.
pub struct Refinement {
    criterion: RefinementCriterion,
    flagging: Flagging,
    forcing: Forcing,
    /// The formulas of the initial state.
    initial: Vec<Expr>,
    /// The most bytes that the device may take, if that is known.
    memory_limit: Option<u64>,
    schedule: Schedule,
    /// Whether the user has been told that the uniform grid would be faster.
    has_warned: bool,
}

/// The device of an adaptive grid as a `Refined`. It panics for any other device.
pub fn refined(device: &mut dyn Device) -> &mut Refined {
    device.refined().expect("an adaptive grid opens as a refined device")
}

impl Refinement {
    /// Compiles the kernels that flag cells. Returns `None` unless the grid is adaptive.
    ///
    /// `cells` holds the fields as the outputs have them, `initial` has the formulas that the run starts
    /// from, and `ranges` has the interval that each field is expected to span.
    pub fn plan(
        problem: &Problem,
        device: &mut dyn Device,
        cells: Array,
        state: &DeviceState,
        initial: Vec<Expr>,
        ranges: &[[f64; 2]],
    ) -> Result<Option<Self>> {
        let Some(criterion) = problem.refinement_criterion.clone() else { return Ok(None) };
        let last_change = state.last_change.expect("an adaptive grid keeps the last change");
        let flagging = Flagging::plan(problem, &criterion, device, cells, last_change, ranges)?;
        // A regrid needs a scratch pool for each slot of the state. Declaring them here puts them in the
        // memory plan.
        refined(device).scratch_pools(state.stored.iter().map(|array| array.components).sum())?;
        Ok(Some(Self {
            memory_limit: criterion.memory,
            forcing: Forcing::new(problem, &criterion),
            criterion,
            flagging,
            initial,
            schedule: Schedule::default(),
            has_warned: false,
        }))
    }

    /// Lets the device grow to so many bytes, unless a limit has been set already, as the user may have done.
    pub fn offer_memory(&mut self, bytes: Option<u64>) {
        self.memory_limit = self.memory_limit.or(bytes);
    }

    /// What a checkpoint needs in order to resume on this tree.
    pub fn stored(&self, tree: &Tree) -> StoredTree {
        StoredTree { block_shape: tree.blocks.shape, splits: tree.split_lists(), schedule: self.schedule }
    }

    /// Resumes the schedule of a checkpoint, and returns its tree.
    pub fn restore(&mut self, grid: &Grid, stored: &StoredTree) -> Result<Tree> {
        self.schedule = stored.schedule;
        let has_same_blocks = grid.blocks.is_some_and(|blocks| blocks.shape == stored.block_shape);
        if has_same_blocks && let Some(tree) = Tree::from_split_lists(grid, &stored.splits) {
            return Ok(tree);
        }
        let cause = "the checkpoint's blocks do not fit this grid";
        Err(Error::input("grid.adaptive", cause, "resume with the run's own config"))
    }

    /// Fails if the tree would not fit the device. `time` is only for the message.
    pub fn check_memory(&self, device: &mut dyn Device, tree: &Tree, time: f64) -> Result<()> {
        let needs = refined(device).memory_needs(tree);
        let obstacle = match self.memory_limit {
            Some(limit) if needs.bytes > limit => format!("there is room for {}", DecimalBytes(limit)),
            _ if !needs.fits_bindings => "its arrays take more buffers than this GPU can bind".to_owned(),
            _ => return Ok(()),
        };
        Err(Error::OutOfMemory {
            cause: format!(
                "memory has run out: at t = {time} the adaptive grid needs {}, and {obstacle}",
                DecimalBytes(needs.bytes)
            ),
            remedy: "use a device with more memory, or raise grid.adaptive.memory or grid.adaptive.tolerance"
                .to_owned(),
        })
    }

    /// The tree on which the initial state is first loaded and inspected. It is fine enough that no feature
    /// of the initial formulas falls between the centres of its cells, unless refinement is not automatic.
    pub fn first_tree(&self, grid: &Grid) -> Tree {
        let formulas: &[Expr] = if self.criterion.is_automatic { &self.initial } else { &[] };
        Search::default().resolving_tree(grid, formulas)
    }

    /// Inspects the state, and returns the levels that it needs. The array of the outputs' fields must be up
    /// to date.
    pub fn demand(&self, problem: &Problem, device: &mut dyn Device, time: f64) -> Result<Demand> {
        self.flagging.demand(problem, &self.criterion, device, time)
    }

    /// The tree to regrid towards. `None` if the present tree is fine enough, and not much finer than that.
    pub fn target_tree(&mut self, present: &Tree, demand: &Demand, time: f64) -> Option<Tree> {
        let for_forcing = self.forcing.tree_at(time);
        let tree_with_margin = |margin| demand.tree(&present.grid, margin).union(for_forcing);
        let needed = tree_with_margin(self.criterion.margin);
        let target = tree_with_margin(2 * self.criterion.margin);

        let splits_after_regrid = present.towards(&target).split_count() as f64;
        let is_wasteful = splits_after_regrid < (1.0 - LEAST_SAVING) * present.split_count() as f64;
        (is_wasteful || !present.covers(&needed)).then_some(target)
    }

    /// The number of steps from the last inspection to the next, and so the most that one batch may take.
    pub fn interval(&self) -> usize {
        self.schedule.interval as usize
    }

    /// The time that no step may pass without another inspection, since moving sources are resolved only up
    /// to it.
    pub fn horizon(&self) -> f64 {
        self.forcing.horizon(self.schedule.period)
    }

    /// Whether the state must be inspected before a batch of up to `batch_steps`, in a run that has taken
    /// `steps` and has reached `time`.
    pub fn is_due(&self, steps: u64, time: f64, batch_steps: usize) -> bool {
        let next_batch = self.schedule.interval.min(batch_steps as u64).max(1);
        steps + next_batch > self.schedule.due_step || self.forcing.period_at(time) != self.schedule.period
    }

    /// Schedules the next inspection, after one that found this `demand` and after any regrid for it.
    pub fn schedule(
        &mut self,
        problem: &Problem,
        device: &mut dyn Device,
        demand: &Demand,
        steps: u64,
        time: f64,
    ) {
        let active_share =
            refined(device).numbered_tree().active_cells() as f64 / problem.grid.cell_count() as f64;
        let is_finest_everywhere = active_share == 1.0;
        let safe_steps =
            if is_finest_everywhere { LONGEST_INTERVAL } else { self.steps_within_margin(problem, demand) };
        // Early in a run the speeds say little, so an interval is no longer than the run so far.
        let interval = safe_steps.clamp(1, LONGEST_INTERVAL.min(steps.max(FIRST_INTERVAL)));
        self.schedule =
            Schedule { due_step: steps + interval, interval, period: self.forcing.period_at(time) };

        if active_share > BREAK_EVEN_ACTIVE_SHARE && !self.has_warned {
            self.has_warned = true;
            tracing::warn!(
                "at t = {time}, {:.0} % of the cells are active, so the uniform grid would be faster; remove grid.adaptive",
                100.0 * active_share
            );
        }
    }

    /// The number of steps in which no interface is expected to move further than the margin.
    fn steps_within_margin(&self, problem: &Problem, demand: &Demand) -> u64 {
        let margin = self.criterion.margin as f64;
        if let Some(flow) = &problem.flow {
            // The Courant number limits how many cells a flow can carry an interface in one step.
            return (margin / demand.speed.max(flow.courant)) as u64;
        }
        let distance_in =
            |steps: u64| demand.speed * (1..=steps as i32).map(|step| SPEED_GROWTH.powi(step)).sum::<f64>();
        (1..=LONGEST_INTERVAL).take_while(|&steps| distance_in(steps) <= margin).count() as u64
    }
}
