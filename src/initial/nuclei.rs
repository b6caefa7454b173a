//! Drops that appear during a run. A step lands on the time of each, and the scheme then starts afresh.

use crate::device::{Device, Kernel, KernelId};
use crate::discretisation::Cells;
use crate::error::Result;
use crate::expr::{Expr, Leaf};
use crate::problem::Problem;
use crate::seeds::Ball;

/// A nucleus that is due within this share of the time appears at once, rather than after a sliver of a step.
const SAME_TIME: f64 = 1e-9;

/// Which have appeared follows from the time, so a checkpoint holds nothing of them.
pub struct Nuclei {
    /// Puts the initial state into the cells, from which the integrator of such a run starts.
    pub load: KernelId,
    /// In the order of their times, each with the kernel that lays one of its kind.
    balls: Vec<(Ball, KernelId)>,
}

impl Nuclei {
    /// `initial` gives the unknowns at t = 0.
    pub fn plan(
        problem: &Problem,
        device: &mut dyn Device,
        cells: Cells,
        initial: Vec<Expr>,
    ) -> Result<Self> {
        let [target] = cells.values.parts([problem.system.model.unknowns()]);
        let load = Kernel::over_cells("initial").rare().store(target, initial);
        let mut balls = Vec::new();
        for kind in problem.drops.iter().filter(|kind| kind.nucleate()) {
            let covered = kind.covered([[0, 1, 2, 3].map(|index| Leaf::Scalar(index).into())], &problem.grid);
            let laid = cells.all_masked(&kind.laid_over(&target.loads(), &covered), 0.0);
            let kernel = device.compile(&Kernel::over_cells("nucleus").store(target, laid))?;
            let late = kind.scattered(&problem.grid).into_iter().filter(|ball| ball.time > 0.0);
            balls.extend(late.map(|ball| (ball, kernel)));
        }
        balls.sort_by(|a, b| a.0.time.total_cmp(&b.0.time));
        Ok(Self { load: device.compile(&load)?, balls })
    }

    /// How many have appeared by a time.
    fn count_until(&self, time: f64) -> usize {
        self.balls.partition_point(|(ball, _)| ball.time <= time * (1.0 + SAME_TIME))
    }

    /// The first time after `now` to land on, on the way to `target`.
    pub fn landing(&self, now: f64, target: f64) -> f64 {
        let next = self.balls.get(self.count_until(now)).map(|(ball, _)| ball.time);
        next.filter(|next| next * (1.0 + SAME_TIME) < target).unwrap_or(target)
    }

    /// Those that appear after the time `before`, and by `now`.
    fn due(&self, before: f64, now: f64) -> &[(Ball, KernelId)] {
        &self.balls[self.count_until(before)..self.count_until(now)]
    }

    pub fn are_due(&self, before: f64, now: f64) -> bool {
        !self.due(before, now).is_empty()
    }

    /// Lays those that are due over the unknowns in the cells.
    pub fn lay(&self, device: &mut dyn Device, before: f64, now: f64) -> Result<()> {
        self.due(before, now).iter().try_for_each(|(ball, kernel)| device.launch(*kernel, &ball.numbers()))
    }
}
