//! Keeps an adaptive grid ahead of its interfaces.
//!
//! The run looks at the state before an interface can have crossed the margin. It regrids only if something has come
//! within that margin of a coarser level, or if much of the grid is finer than it needs. A regrid leaves twice the margin.

mod flagging;
mod forcing;
mod revealing;

use indicatif::DecimalBytes;
use serde::{Deserialize, Serialize};

pub use flagging::{Demand, refined};

use self::flagging::Flagging;
use self::forcing::Forcing;
use self::revealing::Search;
use crate::device::{Array, Device};
use crate::discretisation::State;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::grid::{Grid, Tree};
use crate::problem::{Criterion, Problem};

/// The most steps between two looks.
const LONGEST_INTERVAL: u64 = 20;
/// An interface is taken to move this much further in each step than in the one before.
const SPEEDING: f64 = 1.1;
/// A regrid that is not needed must save this share of the split blocks.
const WORTHWHILE: f64 = 0.15;
/// With more than this share of its cells active, an adaptive grid is slower than the uniform one.
const CROWDED: f64 = 0.5;

/// When the next look is due.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Looks {
    /// The step by which it must have come.
    due: u64,
    /// The steps from the last one to that.
    interval: u64,
    /// The period of the `Forcing` in which the last one came.
    #[serde(default)]
    period: u64,
}

/// What a checkpoint holds of an adaptive grid.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StoredTree {
    block: [usize; 3],
    splits: Vec<Vec<usize>>,
    looks: Looks,
}

/// Decides when an adaptive grid changes, and to what.
pub struct Refinement {
    criterion: Criterion,
    flagging: Flagging,
    forcing: Forcing,
    /// The formulas of the initial state.
    initial: Vec<Expr>,
    /// The most bytes that the device may take, if that is known.
    room: Option<u64>,
    looks: Looks,
    has_warned: bool,
}

impl Refinement {
    /// Nothing, unless the grid is adaptive. `cells` has the outputs' fields, `initial` the formulas that the run starts from,
    /// and `ranges` what each field is expected to span.
    pub fn plan(
        problem: &Problem,
        device: &mut dyn Device,
        cells: Array,
        state: &State,
        initial: Vec<Expr>,
        ranges: &[[f64; 2]],
    ) -> Result<Option<Self>> {
        let Some(criterion) = problem.criterion.clone() else { return Ok(None) };
        let change = state.last_change.expect("an adaptive grid keeps the last change");
        let flagging = Flagging::plan(problem, &criterion, device, [cells, change], ranges)?;
        refined(device).stash(state.stored.iter().map(|array| array.components).sum())?;
        Ok(Some(Self {
            room: criterion.memory,
            forcing: Forcing::of(problem, &criterion),
            criterion,
            flagging,
            initial,
            looks: Looks::default(),
            has_warned: false,
        }))
    }

    /// Lets the grid grow to so many bytes, unless the user has set a limit.
    pub fn offer_room(&mut self, bytes: Option<u64>) {
        self.room = self.room.or(bytes);
    }

    pub fn stored(&self, tree: &Tree) -> StoredTree {
        StoredTree { block: tree.blocks.shape, splits: tree.listed(), looks: self.looks }
    }

    /// Takes up what a checkpoint holds, and returns its tree.
    pub fn restore(&mut self, grid: &Grid, stored: &StoredTree) -> Result<Tree> {
        self.looks = stored.looks;
        let has_same_blocks = grid.blocks.is_some_and(|blocks| blocks.shape == stored.block);
        has_same_blocks.then(|| Tree::from_list(grid, &stored.splits)).flatten().ok_or_else(|| {
            let cause = "the checkpoint's blocks do not fit this grid";
            Error::input("grid.adaptive", cause, "resume with the run's own config")
        })
    }

    /// Fails if the tree would not fit the device.
    pub fn check_room(&self, device: &mut dyn Device, tree: &Tree, time: f64) -> Result<()> {
        let (bytes, fits) = refined(device).needs(tree);
        let limit = match self.room.filter(|&room| bytes > room) {
            Some(room) => format!("there is room for {}", DecimalBytes(room)),
            None if fits => return Ok(()),
            None => "one of its arrays is larger than this GPU can bind".to_owned(),
        };
        Err(Error::Full {
            cause: format!(
                "memory has run out: at t = {time} the adaptive grid needs {}, and {limit}",
                DecimalBytes(bytes)
            ),
            remedy: "use a device with more memory, or raise grid.adaptive.memory or grid.adaptive.tolerance"
                .to_owned(),
        })
    }

    /// The tree on which to look at the initial state first.
    pub fn first_tree(&self, grid: &Grid) -> Tree {
        Search::default().revealing(grid, if self.criterion.is_automatic { &self.initial } else { &[] })
    }

    /// What the state asks of the grid. The cells must be up to date.
    pub fn demand(&self, problem: &Problem, device: &mut dyn Device, time: f64) -> Result<Demand> {
        self.flagging.demand(problem, &self.criterion, device, time)
    }

    /// The tree to go to, unless the present one will do.
    pub fn wanted(&mut self, present: &Tree, demand: &Demand, time: f64) -> Option<Tree> {
        let margin = self.criterion.margin;
        let forced = self.forcing.tree_at(time);
        let [needed, roomy] =
            [margin, 2 * margin].map(|margin| demand.tree(&present.grid, margin).joined(forced));
        let is_wasteful = (present.towards(&roomy).split_count() as f64)
            < (1.0 - WORTHWHILE) * present.split_count() as f64;
        (is_wasteful || !present.covers(&needed)).then_some(roomy)
    }

    /// The most steps that may be taken in one go.
    pub fn interval(&self) -> usize {
        self.looks.interval as usize
    }

    /// The time that steps may not pass without another look.
    pub fn horizon(&self) -> f64 {
        self.forcing.horizon(self.looks.period)
    }

    /// Whether a look must come before a batch of up to `batch_steps`, when `steps` have reached this time.
    pub fn is_due(&self, steps: u64, time: f64, batch_steps: usize) -> bool {
        steps + self.looks.interval.min(batch_steps as u64).max(1) > self.looks.due
            || self.forcing.period_at(time) != self.looks.period
    }

    /// Sets the next look, after one that found this `demand`.
    pub fn schedule(
        &mut self,
        problem: &Problem,
        device: &mut dyn Device,
        demand: &Demand,
        steps: u64,
        time: f64,
    ) {
        let margin = self.criterion.margin as f64;
        let active_share = refined(device).forest().active_cells() as f64 / problem.grid.cell_count() as f64;
        let interval = match &problem.flow {
            _ if active_share == 1.0 => LONGEST_INTERVAL,
            Some(flow) => (margin / demand.speed.max(flow.courant)) as u64,
            None => {
                let crossed = |steps: &u64| {
                    demand.speed * (1..=*steps as i32).map(|step| SPEEDING.powi(step)).sum::<f64>()
                };
                (1..=LONGEST_INTERVAL).take_while(|steps| crossed(steps) <= margin).count() as u64
            }
        };
        // Before the first steps, nothing is known of the speed.
        let interval = interval.clamp(1, LONGEST_INTERVAL.min(steps.max(2)));
        self.looks = Looks { due: steps + interval, interval, period: self.forcing.period_at(time) };
        if active_share > CROWDED && !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(
                "at t = {time}, {:.0} % of the cells are active, so the uniform grid would be faster; remove grid.adaptive",
                100.0 * active_share
            );
        }
    }
}
