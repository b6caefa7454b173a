//! Descriptions of work, which say nothing about the device that will do it.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::BTreeSet;

use super::line::mode_phase;
use crate::expr::{Binary, Expr, Leaf, Node, Program, Register, Slot, Variation, noise_key};
use crate::grid::{Axis, Grid};

/// A GPU runs a sequence of stencils on grids of up to this many cells in one dispatch.
pub const SMALL_GRID: usize = 1024;

/// A table along this axis has a value for each level of an adaptive grid.
pub(super) const LEVEL_AXIS: usize = 3;

/// What an array holds. The host can read and write all but `Transit`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Cells,
    /// Real coefficients of cosines and sines of unit mean square, as many as there are cells.
    Modes,
    /// A half-finished transform, on its way between a kernel over cells and one over modes.
    Transit,
}

/// A handle to storage on a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Array {
    pub(super) id: usize,
    first: usize,
    pub components: usize,
}

impl Array {
    pub(super) fn new(id: usize, components: usize) -> Self {
        Self { id, first: 0, components }
    }

    /// Consecutive runs of its components, as arrays for stencils. A kernel that uses several of them
    /// needs only one of the GPU's few bindings.
    pub fn parts<const N: usize>(self, counts: [usize; N]) -> [Self; N] {
        let mut end = self.first;
        counts.map(|components| {
            end += components;
            Self { first: end - components, components, ..self }
        })
    }

    pub fn slot(self, component: usize) -> Slot {
        Slot { array: self.id, component: self.first + component }
    }

    pub fn load(self, component: usize) -> Expr {
        Leaf::Load(self.slot(component), [0; 3]).into()
    }

    pub fn slots(self) -> impl Iterator<Item = Slot> {
        (0..self.components).map(move |component| self.slot(component))
    }

    pub fn loads(self) -> Vec<Expr> {
        (0..self.components).map(|component| self.load(component)).collect()
    }

    /// Points an expression in the fields at this array, which holds them.
    pub fn read(self, expr: &Expr) -> Expr {
        expr.substitute(|leaf| {
            if let Leaf::Field(i, offset) = leaf {
                Some(Leaf::Load(self.slot(i), offset).into())
            } else {
                None
            }
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Basis {
    Cells,
    Modes,
}

/// Whether the next stencil of a sequence loads the one value that this stores, on the same grid and at most a
/// cell away. A device may then keep that value at hand. Such a run must not store what it loads otherwise.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Handover {
    None,
    /// Later kernels load it too.
    Also,
    /// No other does, so it may never reach its array.
    Only,
}

/// Expressions to evaluate at every cell or every mode, and what becomes of their values.
///
/// With only stores, this is a stencil; with sums or maxima, a reduction. It is spectral if it has a
/// transit array: `Leaf::Field` then receives what a kernel of the other basis sent, transformed.
/// Receiving cells leaves the transit array as it was, and receiving modes uses it up.
/// A kernel must not store to a component that it loads at an offset.
#[derive(Debug, Clone)]
pub struct Kernel {
    pub name: &'static str,
    pub basis: Basis,
    /// It runs so seldom that being quick to compile matters more than being quick.
    pub(super) is_rare: bool,
    transit: Option<Array>,
    sends: Vec<Expr>,
    stores: Vec<(Slot, Expr)>,
    sums: Vec<Expr>,
    maxima: Vec<Expr>,
    kept: Vec<(Register, Expr)>,
    draw: Option<usize>,
    grid: Option<Grid>,
    across: Option<Grid>,
    handover: Handover,
}

impl Kernel {
    pub fn new(name: &'static str, basis: Basis) -> Self {
        Self {
            name,
            basis,
            is_rare: false,
            transit: None,
            sends: vec![],
            stores: vec![],
            sums: vec![],
            maxima: vec![],
            kept: vec![],
            draw: None,
            grid: None,
            across: None,
            handover: Handover::None,
        }
    }

    pub fn over_cells(name: &'static str) -> Self {
        Self::new(name, Basis::Cells)
    }

    /// Changes all that it evaluates at a cell or a mode.
    pub fn map_values(mut self, change: impl Fn(&Expr) -> Expr) -> Self {
        let stored = self.stores.iter_mut().map(|(_, value)| value);
        for value in self.sends.iter_mut().chain(stored).chain(&mut self.sums).chain(&mut self.maxima) {
            *value = change(value);
        }
        self
    }

    pub fn rare(self) -> Self {
        Self { is_rare: true, ..self }
    }

    pub fn through(self, transit: Array) -> Self {
        Self { transit: Some(transit), ..self }
    }

    /// Sends one value for each component of the transit array to the other basis.
    pub fn send(self, sends: Vec<Expr>) -> Self {
        Self { sends, ..self }
    }

    pub fn store(mut self, array: Array, values: Vec<Expr>) -> Self {
        self.stores
            .extend(values.into_iter().enumerate().map(|(component, value)| (array.slot(component), value)));
        self
    }

    pub fn store_at(mut self, slot: Slot, value: Expr) -> Self {
        self.stores.push((slot, value));
        self
    }

    pub fn sum(self, sums: Vec<Expr>) -> Self {
        Self { sums, ..self }
    }

    pub fn maximise(self, maxima: Vec<Expr>) -> Self {
        Self { maxima, ..self }
    }

    /// Sets a register once the sums and maxima are complete, with no trip to the host. The value may
    /// use `Leaf::Total`, scalars, and the registers as they were.
    pub fn keep(mut self, register: Register, value: Expr) -> Self {
        self.kept.push((register, value));
        self
    }

    /// Draws the noise afresh for each value of this `Leaf::Scalar`.
    pub fn drawn_by(self, scalar: Leaf) -> Self {
        Self { draw: if let Leaf::Scalar(index) = scalar { Some(index) } else { None }, ..self }
    }

    /// Moves a kernel with no transform to another grid than the device's.
    pub fn on(self, grid: &Grid) -> Self {
        Self { grid: Some(grid.clone()), ..self }
    }

    /// Gives the grid that its `Leaf::Across` load from.
    pub fn across(self, grid: &Grid) -> Self {
        Self { across: Some(grid.clone()), ..self }
    }

    pub fn handing_on(self, handover: Handover) -> Self {
        Self { handover, ..self }
    }

    pub(super) fn grid(&self) -> Option<&Grid> {
        self.grid.as_ref()
    }

    /// Leaves the loads from another grid to its caller, who must put each where the value that uses it will go.
    /// Also returns those pairs of slots.
    pub(super) fn without_across(mut self) -> (Self, Vec<[Slot; 2]>) {
        let moves = RefCell::new(Vec::new());
        for (to, value) in &mut self.stores {
            *value = value.substitute(|leaf| {
                let Leaf::Across(from, _) = leaf else { return None };
                intern(&moves, [from, *to]);
                Some(Leaf::Load(*to, [0; 3]).into())
            });
            if moves.borrow().iter().any(|[_, filled]| filled == to) {
                *value = value.simplified();
            }
        }
        // A plain mean is complete once it has been moved.
        let moves = moves.take();
        let is_done = |to: Slot, value: &Expr| {
            *value == Leaf::Load(to, [0; 3]).into() && moves.iter().any(|pair| pair[1] == to)
        };
        self.stores.retain(|(to, value)| !is_done(*to, value));
        (self, moves)
    }

    /// The same on an adaptive grid. A cell counts for all the finest cells that it covers, and a halo for none.
    pub(super) fn on_blocks(self, grid: &Grid) -> Self {
        let (inside, weight) =
            (Expr::from(Leaf::Inside([0; 3])), grid.scale().combine(Binary::Pow, grid.dimensions as f64));
        let sums = self.sums.iter().map(|term| inside.select(&weight * term, 0.0)).collect();
        let maxima = self.maxima.iter().map(|term| inside.select(term, f64::from(f32::MIN))).collect();
        let multiplying = |part: Expr| match part.node() {
            Node::Binary(Binary::Div, a, b) if b.variation() == Variation::Level => 1.0 / b * a,
            _ => part.clone(),
        };
        Self { sums, maxima, ..self.on(grid) }.map_values(|value| value.rebuild(multiplying))
    }

    /// The same for one rank, on the arrays that `inner` gives. A halo counts in no total, and what it sends is finite.
    /// Also returns the registers to keep, which need the totals of all ranks.
    pub(super) fn in_window(
        mut self,
        window: &Grid,
        across: Option<&Grid>,
        inner: impl Fn(usize) -> Array,
    ) -> (Self, Vec<(Register, Expr)>) {
        if let Some(part) =
            window.window.as_ref().filter(|part| part.owned.len() < window.axes[part.axis].cells)
        {
            // What a halo receives is true, so only a load can spoil what it sends.
            let spoils = self.sends.iter().any(|value| value.has(|leaf| matches!(leaf, Leaf::Load(..))));
            let sends = self.sends.iter_mut().filter(|_| spoils);
            let (owned, zeroed) =
                (Expr::from(Leaf::Owned(part.axis)), sends.chain(&mut self.sums).map(|value| (value, 0.0)));
            for (value, neutral) in
                zeroed.chain(self.maxima.iter_mut().map(|value| (value, f64::from(f32::MIN))))
            {
                *value = owned.select(&*value, neutral);
            }
        }
        let (kept, moved) =
            (std::mem::take(&mut self.kept), |slot: Slot| inner(slot.array).slot(slot.component));
        self.stores.iter_mut().for_each(|(slot, _)| *slot = moved(*slot));
        (self.transit, self.across) = (self.transit.map(|transit| inner(transit.id)), across.cloned());
        let relabelled = |leaf| match leaf {
            Leaf::Load(slot, offset) => Some(Leaf::Load(moved(slot), offset).into()),
            Leaf::Across(slot, corner) => Some(Leaf::Across(moved(slot), corner).into()),
            _ => None,
        };
        (self.on(window).map_values(|value| value.substitute(relabelled)), kept)
    }

    pub(super) fn lower(&self, grid: &Grid) -> Lowered {
        let grid = self.grid.as_ref().unwrap_or(grid);
        let (scalars, tables) = (RefCell::new(Vec::new()), RefCell::new(Vec::new()));
        let hoist = |expr: &Expr| match expr.variation() {
            Variation::Scalars => Some(Leaf::Scalar(intern(&scalars, expr.clone())).into()),
            Variation::Axis(axis) => Some(Leaf::Table(intern(&tables, (axis, expr.clone()))).into()),
            Variation::Level => Some(Leaf::Table(intern(&tables, (LEVEL_AXIS, expr.clone()))).into()),
            Variation::None | Variation::Any => None,
        };
        let values = self.sends.iter().chain(self.stores.iter().map(|(_, value)| value));
        let values = values.chain(&self.sums).chain(&self.maxima);
        let program = Program::new(&values.map(|value| value.replace(hoist)).collect::<Vec<_>>());
        let kept = Program::new(&self.kept.iter().map(|(_, value)| value.replace(hoist)).collect::<Vec<_>>());
        let receives = program.leaves().any(|leaf| matches!(leaf, Leaf::Field(..)));
        Lowered {
            name: self.name,
            grid: grid.clone(),
            across: self.across.as_ref().unwrap_or(grid).clone(),
            handover: self.handover,
            basis: self.basis,
            is_rare: self.is_rare,
            transit: self.transit,
            receives,
            sends: self.sends.len(),
            stores: self.stores.iter().map(|(slot, _)| *slot).collect(),
            sums: self.sums.len(),
            maxima: self.maxima.len(),
            draw: self.draw.filter(|_| program.leaves().any(|leaf| matches!(leaf, Leaf::Noise(..)))),
            program,
            kept,
            keeps: self.kept.iter().map(|(register, _)| register.0).collect(),
            scalars: Program::new(&*scalars.borrow()),
            tables: tables
                .take()
                .iter()
                .map(|(axis, expr)| Table::new(grid, self.basis, *axis, expr))
                .collect(),
        }
    }
}

fn intern<T: PartialEq>(list: &RefCell<Vec<T>>, item: T) -> usize {
    let mut list = list.borrow_mut();
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

/// A function of the position along one axis, worked out on the host in f64. An adaptive grid has the values of each
/// level in turn.
#[derive(Debug)]
pub(super) struct Table {
    pub axis: usize,
    pub values: Vec<f64>,
}

impl Table {
    fn new(grid: &Grid, basis: Basis, axis: usize, expr: &Expr) -> Self {
        // A uniform grid has one level, and so one value for all cells.
        let (axis, levels) = match grid.blocks {
            Some(blocks) => (axis, blocks.levels),
            None => (axis % LEVEL_AXIS, 0),
        };
        let (program, mut values) = (Program::new([expr]), Vec::new());
        for level in 0..=levels {
            let scale = f64::from(1 << level);
            let along = grid
                .axes
                .get(axis)
                .map_or(Axis::ABSENT, |&along| Axis { cells: (along.cells >> level).max(1), ..along });
            let spread = if axis < grid.dimensions { scale } else { 1.0 };
            let position = |index, leaf| match (basis, leaf) {
                (_, Leaf::Stretch) => scale - 1.0,
                (_, Leaf::Owned(_)) => grid.owns(axis, index).into(),
                (Basis::Cells, Leaf::Position(_, offset)) if level == 0 => {
                    grid.whole_neighbour(axis, index, offset) as f64
                }
                (Basis::Cells, Leaf::Position(_, offset)) => {
                    (along.neighbour(index, offset) as f64 + 0.5) * spread - 0.5
                }
                _ => mode_phase(grid.whole(axis), grid.whole_neighbour(axis, index, 0)),
            };
            values.extend((0..along.cells).map(|index| program.evaluate(|leaf| position(index, leaf))[0]));
        }
        Self { axis, values }
    }
}

/// A kernel as one program. Whatever depends only on the launch or on one axis has been taken out.
#[derive(Debug)]
pub(super) struct Lowered {
    pub name: &'static str,
    pub grid: Grid,
    /// The grid of its `Leaf::Across`.
    pub across: Grid,
    pub handover: Handover,
    pub basis: Basis,
    pub is_rare: bool,
    pub transit: Option<Array>,
    pub receives: bool,
    pub sends: usize,
    pub stores: Vec<Slot>,
    pub sums: usize,
    pub maxima: usize,
    /// Its results are the sends, the stores, the sums and the maxima, in that order.
    pub program: Program,
    /// Its results go to the registers `keeps`.
    pub kept: Program,
    pub keeps: Vec<usize>,
    draw: Option<usize>,
    scalars: Program,
    pub tables: Vec<Table>,
}

impl Lowered {
    pub fn is_spectral(&self) -> bool {
        self.receives || self.sends > 0
    }

    pub fn channels(&self) -> usize {
        self.transit.filter(|_| self.is_spectral()).map_or(0, |transit| transit.components)
    }

    pub fn scalar_count(&self) -> usize {
        self.scalars.results.len() + 2 * usize::from(self.draw.is_some())
    }

    /// Where the two scalars start that alter the keys of the noise, if the launch has a say in it.
    pub fn draw_scalars(&self) -> Option<usize> {
        self.draw.map(|_| self.scalars.results.len())
    }

    /// The values of the program's `Leaf::Scalar`s, given those of the launch.
    pub fn scalars(&self, launch: &[f64]) -> Vec<f64> {
        let mut scalars = self
            .scalars
            .evaluate(|leaf| if let Leaf::Scalar(index) = leaf { launch[index] } else { f64::NAN });
        // f32 holds 24 bits exactly.
        let halves = self.draw.into_iter().flat_map(|index| noise_key(&[launch[index].to_bits()]));
        scalars.extend(halves.map(|half| f64::from(half >> 8)));
        scalars
    }

    pub fn loads(&self) -> BTreeSet<Slot> {
        self.program
            .leaves()
            .filter_map(|leaf| {
                if let Leaf::Load(slot, _) | Leaf::Across(slot, _) = leaf { Some(slot) } else { None }
            })
            .collect()
    }

    /// How many cells a slot that it loads or stores has.
    pub fn cells_of(&self, slot: Slot) -> usize {
        let is_across =
            self.program.leaves().any(|leaf| matches!(leaf, Leaf::Across(other, _) if other == slot));
        if is_across { self.across.cell_count() } else { self.grid.cell_count() }
    }

    /// The arrays that the kernel touches, in order.
    pub fn arrays(&self) -> BTreeSet<usize> {
        let transit = self.transit.filter(|_| self.is_spectral()).map(|transit| transit.id);
        self.loads().iter().chain(&self.stores).map(|slot| slot.array).chain(transit).collect()
    }

    /// The index along an axis that a `Leaf::Across` loads from. A child past the edge repeats the last.
    #[inline]
    pub fn index_across(&self, axis: usize, index: usize, corner: u8) -> usize {
        let (index, whole) = (index as isize + self.grid.first(axis), self.across.whole(axis).cells);
        let found = match whole.cmp(&self.grid.whole(axis).cells) {
            Ordering::Equal => index,
            Ordering::Less => index >> 1,
            Ordering::Greater => (2 * index + isize::from(corner >> axis & 1)).min(whole as isize - 1),
        };
        // A halo's cell may have its kin outside the other window.
        (found - self.across.first(axis)).clamp(0, self.across.axes[axis].cells as isize - 1) as usize
    }

    pub fn reads_registers(&self) -> bool {
        self.program.leaves().any(|leaf| matches!(leaf, Leaf::Register(_)))
    }

    pub fn reductions(&self) -> usize {
        self.sums + self.maxima
    }

    /// Whether the program sees nothing but received values, and only sends.
    pub fn is_pointwise(&self) -> bool {
        let is_local = |leaf| matches!(leaf, Leaf::Field(..) | Leaf::Scalar(_) | Leaf::Register(_));
        self.program.results.len() == self.sends && self.program.leaves().all(is_local)
    }
}

/// Joins partial results of a reduction.
pub(super) fn merge(is_sum: bool, partials: impl Iterator<Item = f64>) -> f64 {
    if is_sum { partials.sum() } else { partials.fold(f64::NEG_INFINITY, f64::max) }
}
