//! Finds the level that each part of an adaptive grid needs.
//!
//! An interface is where a field with a gradient energy has at least a twentieth of its steepest slope. That needs the
//! finest level. Elsewhere a field's second difference, which is eight times the error of interpolating it, must stay
//! below a share of its range. The device flags the cells, and the host sees only sums over tiles of them.

use crate::device::{Array, Basis, Device, Kernel, KernelId, Refined, TILE};
use crate::discretisation::totals::{Extremes, Reduction, Total, Totals};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Slot, Variable};
use crate::grid::{Block, Grid, Side, Tree, cells_of};
use crate::problem::{Criterion, Problem};

/// An interface reaches to this share of its steepest slope.
const INTERFACE_SLOPE: f64 = 0.05;
/// What rises by less than this share of its range in a finest cell is no interface.
const LEAST_SLOPE: f64 = 1e-4;
/// A second difference of this many roundings says nothing.
const NOISE_ROUNDINGS: f64 = 64.0;
/// Coarsening makes a second difference four times as large. It must then leave this share of the tolerance unused.
const HYSTERESIS: f64 = 0.3;
/// A smooth field does no harm a little past its level, so it gets only one part in this many of the margin.
const SMOOTH_MARGIN: isize = 4;
/// The flag of a cell that needs a finer level. That of one that needs its own is 1, and a tile has fewer cells.
const TOO_COARSE: f64 = 128.0;

/// A field that has a say in the levels.
struct Judged {
    extremes: Extremes,
    /// If it has interfaces: its steepest slope in a finest cell, and the most that the last step changed it by.
    interface: Option<[Total; 2]>,
    /// Fields of one group share their range, as the components of a velocity do.
    group: usize,
    /// The range that it is expected to have.
    least_range: f64,
}

pub struct Flagging {
    fields: Vec<Judged>,
    gauges: Reduction,
    /// They store whether a cell needs the finest level, and what its curvature needs.
    kernels: [KernelId; 2],
    flags: Slot,
}

/// A box of cells that needs a level, counted in cells of that level.
struct Need {
    level: usize,
    cells: [[isize; 2]; 3],
    /// Whether only the curvature of a field asks for it.
    is_smooth: bool,
}

/// What the present state asks of the grid.
pub struct Demand {
    boxes: Vec<Need>,
    /// The finest cells that an interface crossed in the last step.
    pub speed: f64,
}

impl Demand {
    /// The coarsest tree that meets it, with so many cells to spare around each box.
    pub fn tree(&self, grid: &Grid, margin: usize) -> Tree {
        let (mut tree, margin) = (Tree::coarsest(grid), margin as isize);
        for &Need { level, cells, is_smooth } in &self.boxes {
            let margin = if is_smooth { margin / SMOOTH_MARGIN } else { margin };
            tree.require(level, cells.map(|[start, end]| start - margin..end + margin));
        }
        tree.balanced()
    }
}

/// The largest of a difference over the axes, given the values below and above.
fn largest(grid: &Grid, value: &Expr, difference: impl Fn(Expr, Expr) -> Expr) -> Expr {
    let along = |axis| Side::both(axis).map(|side| value.shifted(side.offset()));
    (0..grid.dimensions)
        .map(along)
        .map(|[below, above]| difference(below, above).abs())
        .reduce(|a, b| a.max(b))
        .unwrap_or(0.0.into())
}

impl Flagging {
    /// `cells` has the outputs' fields, `change` has the last step's, and `ranges` what each field is expected to span.
    pub fn plan(
        problem: &Problem,
        criterion: &Criterion,
        device: &mut dyn Device,
        [cells, change]: [Array; 2],
        ranges: &[[f64; 2]],
    ) -> Result<Self> {
        let (grid, system, count) = (&problem.grid, &problem.system, problem.system.model.unknowns());
        let (velocity, pressure) =
            problem.flow.as_ref().map_or((0..0, 0..0), |flow| flow.motion_components(count));
        let (mut totals, mut fields) = (Totals::default(), Vec::new());
        let (mut finest, mut curvature) = (Expr::from(0.0), Expr::from(0.0));
        for component in (0..cells.components).filter(|own| criterion.is_automatic && !pressure.contains(own))
        {
            let (value, scalar) =
                (cells.load(component), |part: usize| Leaf::Scalar(1 + 2 * fields.len() + part));
            let slope = 0.5 * grid.fineness() * largest(grid, &value, |below, above| above - below);
            let is_own = |leaf: Leaf| {
                leaf.is_derivative() && leaf.variables().any(|own| own == Variable::State(component))
            };
            let interface = (component < count && system.energy.has(is_own)).then(|| {
                finest = Expr::from(scalar(0)).less_than(&slope).max(&finest);
                [totals.maximum(slope), totals.maximum(change.load(component).abs())]
            });
            curvature = (largest(grid, &value, |below, above| (above - &value) + (below - &value))
                * scalar(1))
            .max(&curvature);
            // A wall that holds another value will start a boundary layer.
            for held in system.domain.held.iter().filter(|held| held.field == component && component < count)
            {
                let jump = (cells.read(&held.value) - &value).abs() * scalar(1);
                finest =
                    (grid.touches(held.side) * &held.patch * Expr::from(1.0).less_than(jump)).max(&finest);
            }
            let ends = ranges.get(component).filter(|_| component < count);
            let ends = ends.map_or([0.0; 2], |ends| {
                ends.map(|end| system.model.unknown_from(&end.into()).constant().unwrap_or(end))
            });
            let group = match component {
                _ if velocity.contains(&component) => velocity.start,
                _ if component < count && !system.model.phases.is_empty() => 0,
                _ => component,
            };
            fields.push(Judged {
                extremes: totals.extremes(value),
                interface,
                group,
                least_range: (ends[1] - ends[0]).abs(),
            });
        }

        let is_positive = |formula: &Expr| Expr::from(0.0).less_than(cells.read(formula));
        let stays = criterion
            .coarsen
            .iter()
            .map(|formula| grid.scale().less_than(1.5) * (1.0 - is_positive(formula)));
        let of_flow = problem.flow.iter().map(|flow| flow.needs_finest(system));
        let finest = criterion
            .refine
            .iter()
            .map(is_positive)
            .chain(stays)
            .chain(of_flow)
            .fold(finest, |any, own| any.max(own));
        let is_over = |share: f64| Expr::from(share).less_than(&curvature);
        let graded = is_over(1.0).select(TOO_COARSE, is_over(0.25 * (1.0 - HYSTERESIS)));
        // The first of the stash takes the sums over tiles.
        let flags = refined(device).stash(2)?[1].slot(0);
        let [finest, graded] =
            [finest, graded].map(|flag| device.compile(&Kernel::over_cells("flag").store_at(flags, flag)));
        Ok(Self {
            fields,
            gauges: totals.compile("slopes", Basis::Cells, device)?,
            kernels: [finest?, graded?],
            flags,
        })
    }

    /// The cells must be up to date.
    pub fn demand(
        &self,
        problem: &Problem,
        criterion: &Criterion,
        device: &mut dyn Device,
        time: f64,
    ) -> Result<Demand> {
        let (found, mut scalars, mut speed) = (self.gauges.launch(device, &[])?.wait()?, vec![time], 0.0f64);
        for field in &self.fields {
            let of_group = |size: &dyn Fn(&Judged, [f64; 2]) -> f64| {
                let group = self.fields.iter().filter(|other| other.group == field.group);
                group.map(|other| size(other, found.extremes(other.extremes))).fold(0.0, f64::max)
            };
            let range = of_group(&|own, [low, high]| own.least_range.max(high - low));
            let noise =
                NOISE_ROUNDINGS * problem.precision.epsilon() * of_group(&|_, [low, high]| high.max(-low));
            let [steepest, change] =
                field.interface.map_or([0.0; 2], |totals| totals.map(|total| found.get(total)));
            let (least, allowed) =
                ((LEAST_SLOPE * range).max(noise), (criterion.tolerance * range).max(noise));
            speed = speed.max(if steepest > least { change / steepest } else { 0.0 });
            scalars.extend([
                least.max(INTERFACE_SLOPE * steepest),
                if allowed > 1e-30 { 1.0 / allowed } else { 0.0 },
            ]);
        }

        // A second difference across a change of level is no better than the halo, so a block's edge has no say in it.
        let sums = [(self.kernels[0], 0), (self.kernels[1], 1)].map(|(kernel, trimmed)| {
            device.launch(kernel, &scalars).and_then(|()| refined(device).tile_sums(self.flags, trimmed))
        });
        let device = refined(device);
        let ([finest, graded], forest, tiles) =
            (sums.map(|sums| sums?.wait()), device.forest(), device.tiles());
        let places = forest.leaves.iter().flat_map(|&leaf| cells_of(tiles).map(move |tile| (leaf, tile)));
        let flagged = places.zip(finest?.into_iter().zip(graded?)).filter(|(_, sums)| sums.0 + sums.1 > 0.0);
        let needed = |((leaf, tile), (finest, graded)): ((Block, [isize; 3]), (f64, f64))| {
            let finer = if finest > 0.0 { leaf.level } else { leaf.level.min((graded >= TOO_COARSE).into()) };
            let (origin, extent) = (forest.tree.origin(leaf), forest.tree.extent(leaf));
            let edge = |axis: usize, tile: isize| {
                ((origin[axis] + extent[axis].min(tile as usize * TILE)) << finer) as isize
            };
            let cells = [0, 1, 2].map(|axis| [0, 1].map(|end| edge(axis, tile[axis] + end)));
            Need { level: leaf.level - finer, cells, is_smooth: finest == 0.0 }
        };
        Ok(Demand { boxes: flagged.map(needed).collect(), speed })
    }
}

pub fn refined(device: &mut dyn Device) -> &mut Refined {
    device.refined().expect("an adaptive grid opens as a refined device")
}
