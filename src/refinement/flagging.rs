//! Finds the level that the fields need in each part of an adaptive grid.
//!
//! There are two criteria. For a field u with the range R, and its neighbours u₋ and u₊ along any axis:
//!
//! ```text
//! interface:   |u₊ − u₋|/(2s) > INTERFACE_SLOPE · (the largest such slope anywhere)
//! curvature:   |u₊ − 2u + u₋| > tolerance · R
//! ```
//!
//! Here s is the length of the cell in finest cells. The first criterion applies to the fields that have a
//! gradient energy, and asks for the finest level. The second applies to all fields but the pressure, and
//! asks for one level finer than the cell's own. The second difference is eight times the error of
//! interpolating the field linearly.
//!
//! The finest level also goes where the user's formulas or a flow ask for it, and beside a wall whose held
//! value differs from the field's.
//!
//! The device flags the cells, and the host sees only the sums of the flags over tiles.

use std::ops::Range;

use super::refined;
use crate::device::{Array, Basis, Device, Kernel, KernelId, TILE};
use crate::discretisation::totals::{Extremes, Reduction, Total, Totals};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Slot, Variable};
use crate::grid::{Block, Grid, Side, Tree, cells_of};
use crate::problem::{Problem, RefinementCriterion};

/// An interface extends as far as the field has this share of its steepest slope.
const INTERFACE_SLOPE: f64 = 0.05;
/// A field has no interface where it rises by less than this share of its range in a finest cell.
const LEAST_SLOPE: f64 = 1e-4;
/// A difference of up to this many rounding errors of the field's largest value counts as noise.
const NOISE_ROUNDINGS: f64 = 64.0;
/// A field whose tolerated second difference is smaller than this counts as zero everywhere, and asks for
/// nothing.
const NEGLIGIBLE: f64 = 1e-30;
/// Coarsening makes a second difference four times as large. A cell may be coarsened only if this share of
/// the tolerance would then still be unused, so that it is not refined again at once.
const HYSTERESIS: f64 = 0.3;
/// A smooth field does no harm if it reaches a little past its level. So its margin is smaller by this
/// factor.
const SMOOTH_MARGIN_DIVISOR: isize = 4;
/// The curvature flag of a cell that needs a finer level. The flag is 1 for a cell that needs its own level,
/// and 0 for one that may be coarsened. A tile has fewer cells than this number, so its sum tells the three
/// cases apart.
const NEEDS_FINER_LEVEL: f64 = 128.0;

/// A field that the criteria apply to.
struct MonitoredField {
    extremes: Extremes,
    /// `None` unless the field has a gradient energy.
    interface: Option<InterfaceTotals>,
    /// The fields with the same number here share one range, as do the components of a velocity, or all
    /// phases.
    group: usize,
    /// The range that the field is expected to span. Its actual range counts only if that is larger.
    expected_range: f64,
}

/// The maxima from which the threshold and the speed of a field's interfaces follow.
#[derive(Clone, Copy)]
struct InterfaceTotals {
    /// The largest change of the field over one finest cell.
    steepest_slope: Total,
    /// The largest change of the field in the last step.
    largest_change: Total,
}

/// The two scalars that the flagging kernels are given for each monitored field. The time comes before all of
/// them.
struct Thresholds<T> {
    /// A cell is in an interface if its slope exceeds this.
    least_interface_slope: T,
    /// One over the second difference that the field may have.
    inverse_tolerance: T,
}

impl Thresholds<Leaf> {
    /// The leaves for the monitored field with this index.
    fn leaves(field: usize) -> Self {
        Self {
            least_interface_slope: Leaf::Scalar(1 + 2 * field),
            inverse_tolerance: Leaf::Scalar(2 + 2 * field),
        }
    }
}

/// The compiled kernels that flag the cells.
pub struct Flagging {
    fields: Vec<MonitoredField>,
    /// Finds the extremes and the `InterfaceTotals` of all fields.
    field_totals: Reduction,
    /// Stores a positive flag in each cell that needs the finest level.
    flag_finest: KernelId,
    /// Stores the flag that `NEEDS_FINER_LEVEL` describes.
    flag_curvature: KernelId,
    /// Where both kernels store their flags.
    flags: Slot,
}

/// A box that needs some level.
struct RequiredBox {
    level: usize,
    /// Along each axis, in the cells of that level.
    cells: [Range<isize>; 3],
    /// Whether only the curvature criterion asks for the box.
    is_smooth: bool,
}

/// What the present state needs of the grid.
pub struct Demand {
    boxes: Vec<RequiredBox>,
    /// The distance that the fastest interface moved in the last step, in finest cells.
    pub speed: f64,
}

impl Demand {
    /// The coarsest balanced tree that meets the demand, with a margin of so many cells around each box.
    pub fn tree(&self, grid: &Grid, margin: usize) -> Tree {
        let mut tree = Tree::coarsest(grid);
        for required in &self.boxes {
            let margin =
                if required.is_smooth { margin as isize / SMOOTH_MARGIN_DIVISOR } else { margin as isize };
            let with_margin = required.cells.each_ref().map(|cells| cells.start - margin..cells.end + margin);
            tree.require(required.level, with_margin);
        }
        tree.balanced()
    }
}

/// The largest magnitude, over the axes, of a difference. `difference` is given the neighbours below and
/// above.
fn largest_over_axes(grid: &Grid, value: &Expr, difference: impl Fn(Expr, Expr) -> Expr) -> Expr {
    let along_axis = |axis| {
        let [below, above] = Side::both(axis).map(|side| value.shifted(side.offset()));
        difference(below, above).abs()
    };
    (0..grid.dimensions).map(along_axis).reduce(|a, b| a.max(b)).unwrap_or(0.0.into())
}

/// Collects the criteria, field by field.
struct Criteria<'a> {
    problem: &'a Problem,
    /// The fields as the outputs have them: the model's unknowns, followed by the others.
    cells: Array,
    /// What the last step added to each unknown.
    last_change: Array,
    fields: Vec<MonitoredField>,
    totals: Totals,
    /// Positive in a cell that needs the finest level.
    needs_finest: Expr,
    /// The largest second difference of any field, as a multiple of what that field may have.
    relative_curvature: Expr,
}

impl Criteria<'_> {
    /// Applies the criteria to one component of `cells`.
    fn monitor(&mut self, component: usize, group: usize, expected_range: f64) {
        let grid = &self.problem.grid;
        let value = self.cells.load(component);
        let thresholds = Thresholds::leaves(self.fields.len());
        let is_unknown = component < self.problem.system.model.unknown_count();

        let mut interface = None;
        if is_unknown && self.has_gradient_energy(component) {
            let slope =
                0.5 * grid.inverse_scale() * largest_over_axes(grid, &value, |below, above| above - below);
            let is_in_interface = Expr::from(thresholds.least_interface_slope).less_than(&slope);
            self.needs_finest = is_in_interface.max(&self.needs_finest);
            interface = Some(InterfaceTotals {
                steepest_slope: self.totals.maximum(slope),
                largest_change: self.totals.maximum(self.last_change.load(component).abs()),
            });
        }

        let second_difference =
            largest_over_axes(grid, &value, |below, above| (above - &value) + (below - &value));
        self.relative_curvature =
            (second_difference * thresholds.inverse_tolerance).max(&self.relative_curvature);

        // A wall that holds another value than the field has will start a boundary layer.
        for condition in self
            .problem
            .system
            .domain
            .robin_conditions
            .iter()
            .filter(|condition| is_unknown && condition.field == component)
        {
            let relative_jump =
                (self.cells.read(&condition.value) - &value).abs() * thresholds.inverse_tolerance;
            let is_beside_wall =
                Expr::from(0.0).less_than(self.problem.system.domain.wall_area_per_volume(condition.surface));
            let starts_layer = is_beside_wall * &condition.patch * Expr::from(1.0).less_than(relative_jump);
            self.needs_finest = starts_layer.max(&self.needs_finest);
        }

        self.fields.push(MonitoredField {
            extremes: self.totals.extremes(value),
            interface,
            group,
            expected_range,
        });
    }

    fn has_gradient_energy(&self, unknown: usize) -> bool {
        let is_derivative_of_unknown = |leaf: Leaf| {
            leaf.is_derivative() && leaf.variables().any(|variable| variable == Variable::State(unknown))
        };
        self.problem.system.energy.has_leaf(is_derivative_of_unknown)
    }

    /// Applies the criteria to every field but the pressure. `ranges` has the interval that each is expected
    /// to span.
    fn monitor_all(&mut self, ranges: &[[f64; 2]]) {
        let model = &self.problem.system.model;
        let unknowns = model.unknown_count();
        let flow = self.problem.flow.as_ref();
        let velocity = flow.map_or(0..0, |flow| flow.velocity_components(unknowns));
        let pressure = flow.map_or(0..0, |flow| flow.pressure_components(unknowns));

        for component in (0..self.cells.components).filter(|component| !pressure.contains(component)) {
            let is_unknown = component < unknowns;
            let group = if velocity.contains(&component) {
                velocity.start
            } else if is_unknown && !model.phases.is_empty() {
                0
            } else {
                component
            };
            let expected_range = match ranges.get(component) {
                Some(ends) if is_unknown => {
                    // The ranges are those of the named fields, which may be scaled differently from the
                    // unknowns.
                    let [low, high] =
                        ends.map(|end| model.unknown_from_field(&end.into()).constant().unwrap_or(end));
                    (high - low).abs()
                }
                _ => 0.0,
            };
            self.monitor(component, group, expected_range);
        }
    }

    /// Adds the places where the user's formulas or the flow ask for the finest level.
    fn add_requests(&mut self, criterion: &RefinementCriterion) {
        let is_positive = |formula: &Expr| Expr::from(0.0).less_than(self.cells.read(formula));
        let mut requests = Vec::new();
        if let Some(refine) = &criterion.refine {
            requests.push(is_positive(refine));
        }
        if let Some(coarsen) = &criterion.coarsen {
            // A finest cell stays so until this formula is positive there.
            let is_finest = self.problem.grid.scale().less_than(1.5);
            requests.push(is_finest * (1.0 - is_positive(coarsen)));
        }
        if let Some(flow) = &self.problem.flow {
            requests.push(flow.needs_finest(&self.problem.system));
        }
        for request in requests {
            self.needs_finest = self.needs_finest.max(request);
        }
    }

    /// The flag that `NEEDS_FINER_LEVEL` describes.
    fn curvature_flag(&self) -> Expr {
        let exceeds = |share: f64| Expr::from(share).less_than(&self.relative_curvature);
        exceeds(1.0).select(NEEDS_FINER_LEVEL, exceeds(0.25 * (1.0 - HYSTERESIS)))
    }
}

impl Flagging {
    /// `cells` holds the fields as the outputs have them, `last_change` holds what the last step added to
    /// each unknown, and `ranges` has the interval that each field is expected to span.
    pub fn plan(
        problem: &Problem,
        criterion: &RefinementCriterion,
        device: &mut dyn Device,
        cells: Array,
        last_change: Array,
        ranges: &[[f64; 2]],
    ) -> Result<Self> {
        let mut criteria = Criteria {
            problem,
            cells,
            last_change,
            fields: Vec::new(),
            totals: Totals::default(),
            needs_finest: 0.0.into(),
            relative_curvature: 0.0.into(),
        };
        if criterion.is_automatic {
            criteria.monitor_all(ranges);
        }
        criteria.add_requests(criterion);

        // The flags go into the second scratch pool, since their sums over tiles go into the first.
        let flags = refined(device).scratch_pools(2)?[1].slot(0);
        let flagging_kernel = |flag: Expr| Kernel::over_cells("flag").store_at(flags, flag);
        let flag_finest = device.compile(&flagging_kernel(criteria.needs_finest.clone()))?;
        let flag_curvature = device.compile(&flagging_kernel(criteria.curvature_flag()))?;
        let field_totals = criteria.totals.compile("slopes", Basis::Cells, device)?;
        Ok(Self { fields: criteria.fields, field_totals, flag_finest, flag_curvature, flags })
    }

    /// Flags the cells, and returns what they need. The array of the outputs' fields must be up to date.
    pub fn demand(
        &self,
        problem: &Problem,
        criterion: &RefinementCriterion,
        device: &mut dyn Device,
        time: f64,
    ) -> Result<Demand> {
        let (thresholds, speed) = self.thresholds_and_speed(problem, criterion, device)?;
        let mut scalars = vec![time];
        for field in thresholds {
            scalars.extend([field.least_interface_slope, field.inverse_tolerance]);
        }

        device.launch(self.flag_finest, &scalars)?;
        let finest_sums = refined(device).tile_sums(self.flags, 0)?;
        // A second difference across a change of level is only as accurate as the interpolated halo. So the
        // outermost layer of each block has no say in the curvature.
        device.launch(self.flag_curvature, &scalars)?;
        let curvature_sums = refined(device).tile_sums(self.flags, 1)?;
        let sums = finest_sums.wait()?.into_iter().zip(curvature_sums.wait()?);

        let device = refined(device);
        let numbered_tree = device.numbered_tree();
        let tiles_per_block = device.tiles_per_block();
        let tiles = numbered_tree
            .leaves
            .iter()
            .flat_map(|&leaf| cells_of(tiles_per_block).map(move |tile| (leaf, tile)));
        let mut boxes = Vec::new();
        for ((leaf, tile), (finest_sum, curvature_sum)) in tiles.zip(sums) {
            if finest_sum + curvature_sum > 0.0 {
                let level = if finest_sum > 0.0 {
                    0
                } else if curvature_sum >= NEEDS_FINER_LEVEL {
                    leaf.level.saturating_sub(1)
                } else {
                    leaf.level
                };
                let cells = cells_of_tile(&numbered_tree.tree, leaf, tile, level);
                boxes.push(RequiredBox { level, cells, is_smooth: finest_sum == 0.0 });
            }
        }
        Ok(Demand { boxes, speed })
    }

    /// Measures the fields, and returns the thresholds of each field and the `Demand::speed`.
    fn thresholds_and_speed(
        &self,
        problem: &Problem,
        criterion: &RefinementCriterion,
        device: &mut dyn Device,
    ) -> Result<(Vec<Thresholds<f64>>, f64)> {
        let measured = self.field_totals.launch(device, &[])?.wait()?;
        let mut thresholds = Vec::new();
        let mut speed = 0.0f64;
        for field in &self.fields {
            let mut range = 0.0f64;
            let mut magnitude = 0.0f64;
            for member in self.fields.iter().filter(|other| other.group == field.group) {
                let [low, high] = measured.extremes(member.extremes);
                range = range.max(member.expected_range.max(high - low));
                magnitude = magnitude.max(high.max(-low));
            }
            let noise = NOISE_ROUNDINGS * problem.precision.epsilon() * magnitude;
            let least_slope = (LEAST_SLOPE * range).max(noise);
            let tolerance = (criterion.tolerance * range).max(noise);

            let mut steepest_slope = 0.0;
            if let Some(interface) = field.interface {
                steepest_slope = measured.get(interface.steepest_slope);
                if steepest_slope > least_slope {
                    // A profile that moves by d cells changes the field by d times its slope.
                    speed = speed.max(measured.get(interface.largest_change) / steepest_slope);
                }
            }
            thresholds.push(Thresholds {
                least_interface_slope: least_slope.max(INTERFACE_SLOPE * steepest_slope),
                inverse_tolerance: if tolerance > NEGLIGIBLE { 1.0 / tolerance } else { 0.0 },
            });
        }
        Ok((thresholds, speed))
    }
}

/// The box that a tile of a leaf covers, in the cells of a level that is at least as fine as the leaf's.
fn cells_of_tile(tree: &Tree, leaf: Block, tile: [isize; 3], level: usize) -> [Range<isize>; 3] {
    let origin = tree.origin(leaf);
    let extent = tree.extent(leaf);
    [0, 1, 2].map(|axis| {
        let start_of = |tile: isize| {
            let cell = origin[axis] + extent[axis].min(tile as usize * TILE);
            (cell << (leaf.level - level)) as isize
        };
        start_of(tile[axis])..start_of(tile[axis] + 1)
    })
}
