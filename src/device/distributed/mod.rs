//! `Distributed` is the device of a grid that several ranks share. It wraps the CPU or the GPU device of one
//! rank.
//!
//! Kernels are written for the whole grid. Each rank runs a kernel over cells on its *slab*, which is some
//! whole layers of the last axis. It runs a kernel over modes on its share of the modes, which are split
//! along x, so that a transform along the last axis needs no other rank. The two have different shapes, so
//! each has an inner device. The two are siblings, which can copy to each other without the host.
//!
//! Before a kernel, this device fetches the halos that the kernel loads (`halos`), and transposes the transit
//! array that it receives (`transposition`). After a kernel, it combines the sums and maxima of all ranks. So
//! no scheme, solver or flow knows of ranks. Every rank must make the same calls to this device in the same
//! order.
//!
//! A banded solve along the last axis is the one kernel over modes that stays on the slabs (`planes`).
//!
//! A grid's *depth* is its index in the hierarchy of multigrid, so the run's own grid has depth 0.

mod advice;
mod halos;
mod overlay;
mod partition;
mod pictures;
mod planes;
mod transposition;

use std::ops::Range;
use std::sync::Arc;

use self::halos::{HaloNeed, Halos, Interior};
use self::partition::Partition;
use super::cpu::ThreadPool;
use super::kernel::{Lowered, RankKernel, combine_partials};
use super::layers::Backend;
use super::{
    Array, Basis, Content, Counters, Device, Hardware, Kernel, KernelId, PassTime, Pending, Precision,
    Shader, registers,
};
use crate::error::{Error, Result};
use crate::expr::{Leaf, Program, Register, Slot};
use crate::grid::Grid;
use crate::ranks::{Message, Ranks};

const HAS_MODES: &str = "an array of modes or a transit array is declared before any kernel over modes";

/// A slab of this many layers is thick. In the model of docs/ranks.md, a banded solve of second order is
/// faster than a transform from about 20 layers on, and one of fourth order from about 40.
const THICK_SLAB_LAYERS: usize = 32;

/// What a transform costs in messages grows with the thickness of the slabs, and what a banded solve costs
/// does not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SlabThickness {
    /// A transform along the last axis is the cheaper.
    Thin,
    /// A banded solve is.
    Thick,
}

/// The inner device of one basis.
struct InnerDevice {
    backend: Box<dyn Backend>,
    /// Whether its copy of the registers is up to date. The true values are on the host.
    has_registers: bool,
}

/// An array of this device.
struct SharedArray {
    content: Content,
    /// The depth of the array's grid.
    depth: usize,
    /// This rank's part on the inner device of the cells, and on that of the modes. A transit array has both.
    in_cells: Option<Array>,
    in_modes: Option<Array>,
    /// For a transit array, the basis whose inner device holds what was last sent.
    current_in: Basis,
}

/// What the inner device does for a kernel.
enum InnerWork {
    /// This rank owns none of the kernel's cells or modes.
    Nothing,
    Kernel(KernelId),
    SlabSolve(Box<planes::SlabSolve>),
}

/// A compiled kernel, with the communication that must come before and after it.
struct SharedKernel {
    basis: Basis,
    inner: InnerWork,
    halos: Vec<HaloNeed>,
    interior: Option<Interior>,
    /// The transit array, if the kernel receives from it.
    receives_from: Option<Array>,
    /// The transit array, if the kernel sends to it.
    sends_to: Option<Array>,
    stores: Vec<Slot>,
    reads_registers: bool,
    /// The number of sums.
    sums: usize,
    /// The number of sums and maxima together.
    reductions: usize,
    /// The registers that the kernel sets. The host sets them, since they need the totals of all ranks.
    set_registers: Vec<Register>,
    /// Gives the new value of each of those registers.
    register_values: Program,
}

impl SharedKernel {
    /// The sums and maxima over all ranks, from the partial ones of each rank. Every rank combines those in
    /// the same order, and so gets the same bits.
    fn combine_totals(&self, by_rank: &[Vec<f64>]) -> Vec<f64> {
        let total = |index: usize| {
            combine_partials(index < self.sums, by_rank.iter().map(|partials| partials[index]))
        };
        (0..self.reductions).map(total).collect()
    }
}

/// What the caller wants of a launch.
enum LaunchMode<'a> {
    Plain,
    /// The totals over all ranks.
    Reduce,
    /// The time of each pass on this rank, which is appended to this list.
    Profile(&'a mut Vec<PassTime>),
}

pub struct Distributed {
    ranks: Ranks,
    hardware: Hardware,
    precision: Precision,
    cells_device: InnerDevice,
    /// This device is opened when the first array of modes or transit array is declared.
    modes_device: Option<InnerDevice>,
    /// The slabs of the grid at each depth.
    cell_partitions: Vec<Partition>,
    mode_partition: Partition,
    /// By the number of the array.
    arrays: Vec<SharedArray>,
    /// The kernels of each `KernelId`: one, or several for a sequence.
    sequences: Vec<Arc<[SharedKernel]>>,
    halos: Halos,
    transposition_buffers: transposition::Buffers,
    transposition_clock: advice::TranspositionClock,
    plane_buffers: planes::Buffers,
    /// The host's threads for banded solves. They are started by the first such solve.
    plane_threads: Option<ThreadPool>,
    turns: Option<overlay::Turns>,
    /// The values of the registers, which are the same on every rank.
    registers: [f64; registers::COUNT],
    pictures: pictures::Pictures,
}

/// Refuses a grid that so many ranks cannot share.
fn check_grid(grid: &Grid, rank_count: usize) -> Result<()> {
    if grid.is_adaptive() {
        let remedy = "remove this key, or start one process";
        return Err(Error::input("grid.adaptive", "ranks share only uniform grids", remedy));
    }
    let most_ranks = if grid.dimensions == 1 { 1 } else { grid.axes[grid.dimensions - 1].cells };
    if rank_count > most_ranks {
        let cause = format!(
            "{rank_count} ranks are too many for {grid} cells: each takes whole layers of the last axis of a 2D or 3D grid"
        );
        let remedy = format!("start at most {most_ranks}, or use more cells");
        return Err(Error::input("grid.cells", cause, remedy));
    }
    Ok(())
}

/// Refuses ranks whose devices could not read each other's bytes. The `Backend::granule` tells the kinds
/// apart.
fn check_devices_are_alike(ranks: &Ranks, backend: &dyn Backend) -> Result<()> {
    let granule = backend.granule() as f64;
    let [largest, negated_smallest] = ranks.all_max([granule, -granule])?;
    if largest != granule || negated_smallest != -granule {
        let cause = "the ranks have devices of different kinds, which lay their arrays out differently";
        return Err(Error::input("--device", cause, "give all ranks GPUs, or all processors of one kind"));
    }
    Ok(())
}

impl Distributed {
    pub(super) fn new(ranks: Ranks, hardware: &Hardware, grid: &Grid, precision: Precision) -> Result<Self> {
        check_grid(grid, ranks.count)?;
        let slabs = Partition::of_cells(grid, ranks.count);
        let backend = hardware.open_backend(&slabs.window(ranks.rank), precision)?;
        check_devices_are_alike(&ranks, &*backend)?;
        Ok(Self {
            mode_partition: Partition::of_modes(grid, ranks.count, backend.granule()),
            cell_partitions: std::iter::successors(Some(slabs), Partition::coarsened).collect(),
            cells_device: InnerDevice { backend, has_registers: true },
            modes_device: None,
            hardware: hardware.clone(),
            ranks,
            precision,
            arrays: Vec::new(),
            sequences: Vec::new(),
            halos: Halos::default(),
            transposition_buffers: Default::default(),
            transposition_clock: Default::default(),
            plane_buffers: Default::default(),
            plane_threads: None,
            turns: None,
            registers: [0.0; registers::COUNT],
            pictures: Default::default(),
        })
    }

    fn inner_device(&self, basis: Basis) -> &InnerDevice {
        match basis {
            Basis::Cells => &self.cells_device,
            Basis::Modes => self.modes_device.as_ref().expect(HAS_MODES),
        }
    }

    fn inner_device_mut(&mut self, basis: Basis) -> &mut InnerDevice {
        match basis {
            Basis::Cells => &mut self.cells_device,
            Basis::Modes => self.modes_device.as_mut().expect(HAS_MODES),
        }
    }

    fn backend(&mut self, basis: Basis) -> &mut dyn Backend {
        &mut *self.inner_device_mut(basis).backend
    }

    fn inner_devices(&self) -> impl Iterator<Item = &InnerDevice> {
        std::iter::once(&self.cells_device).chain(&self.modes_device)
    }

    fn inner_devices_mut(&mut self) -> impl Iterator<Item = &mut InnerDevice> {
        std::iter::once(&mut self.cells_device).chain(&mut self.modes_device)
    }

    /// The depth of the grid that has this shape.
    fn depth_of(&self, shape: [usize; 3]) -> usize {
        let depth = self.cell_partitions.iter().position(|partition| partition.whole.shape() == shape);
        depth.expect("kernels are on the grid or on one that is coarsened from it")
    }

    /// How the cells of the grid at this depth are split among the ranks, or how the modes are.
    fn partition(&self, basis: Basis, depth: usize) -> &Partition {
        match basis {
            Basis::Cells => &self.cell_partitions[depth],
            Basis::Modes => &self.mode_partition,
        }
    }

    /// This rank's part of the array with this number, on the inner device of a basis.
    fn inner_array(&self, id: usize, basis: Basis) -> Array {
        let inner = match basis {
            Basis::Cells => self.arrays[id].in_cells,
            Basis::Modes => self.arrays[id].in_modes,
        };
        inner.expect("a kernel uses only arrays of its basis")
    }

    fn inner_slot(&self, slot: Slot, basis: Basis) -> Slot {
        self.inner_array(slot.array, basis).slot(slot.component)
    }

    /// The basis of a slot that the host reads or writes.
    fn basis_of(&self, slot: Slot) -> Basis {
        if self.arrays[slot.array].content == Content::Cells { Basis::Cells } else { Basis::Modes }
    }

    fn add_array(&mut self, array: SharedArray, components: usize) -> Array {
        self.arrays.push(array);
        Array::new(self.arrays.len() - 1, components)
    }

    fn compile_shared(&mut self, kernel: &Kernel) -> Result<SharedKernel> {
        // A slab finds the conductance to its left neighbour in its halo, so it must have one.
        let is_slab_solve = kernel.is_banded_solve() && self.cell_partitions[0].whole.reach > 0;
        let basis = if is_slab_solve { Basis::Cells } else { kernel.basis };
        let rank = self.ranks.rank;
        let depth = kernel.grid().map_or(0, |grid| self.depth_of(grid.shape()));
        let partition = self.partition(basis, depth);
        let lowered = kernel.lower(&partition.whole);
        let halos = self.halo_needs(&lowered, depth)?;

        let other_window = self.depth_across(&lowered).map(|other| self.cell_partitions[other].window(rank));
        let window = partition.window(rank);
        let RankKernel { kernel: rank_kernel, register_updates } =
            kernel.clone().in_window(&window, other_window.as_ref(), |id| self.inner_array(id, basis));
        let inner = if is_slab_solve {
            InnerWork::SlabSolve(Box::new(self.compile_slab_solve(kernel, rank_kernel)?))
        } else if partition.owned(rank).is_empty() {
            InnerWork::Nothing
        } else {
            InnerWork::Kernel(self.backend(basis).compile(&rank_kernel)?)
        };
        let interior = match inner {
            // The halo of another grid is not measured in this grid's layers.
            InnerWork::Kernel(inner) if other_window.is_none() => Interior::new(inner, &halos, &window),
            _ => None,
        };
        Ok(SharedKernel {
            basis,
            inner,
            halos,
            interior,
            receives_from: lowered.transit.filter(|_| lowered.receives),
            sends_to: lowered.transit.filter(|_| lowered.sends > 0),
            reads_registers: lowered.reads_registers(),
            sums: lowered.sums,
            reductions: lowered.reductions(),
            set_registers: register_updates.iter().map(|(register, _)| *register).collect(),
            register_values: Program::new(register_updates.iter().map(|(_, value)| value)),
            stores: lowered.stores,
        })
    }

    /// The depth of the grid that a kernel's `Leaf::OtherGrid` load from, if it has any.
    fn depth_across(&self, kernel: &Lowered) -> Option<usize> {
        kernel.program.leaves().find_map(|leaf| match leaf {
            Leaf::OtherGrid(slot, _) => Some(self.arrays[slot.array].depth),
            _ => None,
        })
    }

    /// Brings to this rank the transit array and the registers, if a kernel reads them.
    fn fetch_inputs(&mut self, kernel: &SharedKernel) -> Result<()> {
        if let Some(transit) = kernel.receives_from {
            self.transpose(transit, kernel.basis)?;
        }
        if kernel.reads_registers && !self.inner_device(kernel.basis).has_registers {
            let registers = self.registers;
            let device = self.inner_device_mut(kernel.basis);
            device.has_registers = true;
            device.backend.write_registers(&registers)?;
        }
        Ok(())
    }

    /// Runs this rank's share of a kernel. The returned sums and maxima are those of all ranks if the mode
    /// asks for them or the kernel sets registers. Otherwise the list is empty, and no rank waits for
    /// another's result.
    fn run(&mut self, kernel: &SharedKernel, scalars: &[f64], mode: LaunchMode) -> Result<Vec<f64>> {
        self.fetch_inputs(kernel)?;
        let stored_arrays = kernel.stores.iter().map(|slot| slot.array);
        for id in stored_arrays.chain(kernel.sends_to.map(|transit| transit.id)) {
            self.make_room(id, kernel.basis);
        }
        // A profile times the kernel in one piece.
        let interior = kernel.interior.as_ref().filter(|_| !matches!(mode, LaunchMode::Profile(_)));
        self.fetch_halos(&kernel.halos, interior, scalars)?;

        let needs_totals = matches!(mode, LaunchMode::Reduce) || !kernel.set_registers.is_empty();
        let mut partial_totals = None;
        if let InnerWork::SlabSolve(solve) = &kernel.inner {
            self.solve_across_slabs(solve, scalars)?;
        } else if let InnerWork::Kernel(inner) = kernel.inner {
            let backend = self.backend(kernel.basis);
            if needs_totals {
                partial_totals = Some(backend.reduce(inner, scalars)?.wait()?);
            } else if let LaunchMode::Profile(times) = mode {
                times.extend(backend.profile(inner, scalars)?);
            } else {
                backend.launch(inner, scalars)?;
            }
        }

        self.release_destroyed_transit(kernel);
        for &slot in &kernel.stores {
            self.halos.invalidate(slot);
        }
        if let Some(transit) = kernel.sends_to {
            self.arrays[transit.id].current_in = kernel.basis;
        }
        if !needs_totals {
            return Ok(Vec::new());
        }

        // A rank that owns nothing contributes empty sums and maxima.
        let partial_totals = partial_totals.unwrap_or_else(|| kernel.combine_totals(&[]));
        let totals = kernel.combine_totals(&self.ranks.all_gather(&partial_totals)?);
        self.update_registers(kernel, &totals, scalars);
        Ok(totals)
    }

    fn update_registers(&mut self, kernel: &SharedKernel, totals: &[f64], scalars: &[f64]) {
        let values = kernel.register_values.evaluate(|leaf| match leaf {
            Leaf::Total(index) => totals[index],
            Leaf::Register(Register(index)) => self.registers[index],
            Leaf::Scalar(index) => scalars[index],
            _ => f64::NAN,
        });
        for (register, value) in kernel.set_registers.iter().zip(values) {
            self.registers[register.0] = value;
        }
        if !kernel.set_registers.is_empty() {
            self.invalidate_inner_registers();
        }
    }

    fn invalidate_inner_registers(&mut self) {
        for device in self.inner_devices_mut() {
            device.has_registers = false;
        }
    }
}

impl Device for Distributed {
    fn declare(&mut self, content: Content, components: usize) -> Result<Array> {
        let mut array =
            SharedArray { content, depth: 0, in_cells: None, in_modes: None, current_in: Basis::Modes };
        if content != Content::Cells && self.modes_device.is_none() {
            let window = self.mode_partition.window(self.ranks.rank);
            Hardware::check_cells(window.cell_count())?;
            let backend = self.cells_device.backend.open_sibling(&window)?;
            self.modes_device = Some(InnerDevice { backend, has_registers: false });
        }
        if !content.is_modes() {
            array.in_cells = Some(self.backend(Basis::Cells).declare(content, components)?);
        }
        if content != Content::Cells {
            array.in_modes = Some(self.backend(Basis::Modes).declare(content, components)?);
        }
        Ok(self.add_array(array, components))
    }

    fn declare_shaped(&mut self, shape: [usize; 3], components: usize) -> Result<Array> {
        let depth = self.depth_of(shape);
        let window_shape = self.cell_partitions[depth].window(self.ranks.rank).shape();
        let array = SharedArray {
            content: Content::Cells,
            depth,
            in_cells: Some(self.backend(Basis::Cells).declare_shaped(window_shape, components)?),
            in_modes: None,
            current_in: Basis::Cells,
        };
        Ok(self.add_array(array, components))
    }

    fn compile(&mut self, kernel: &Kernel) -> Result<KernelId> {
        self.compile_sequence(std::slice::from_ref(kernel))
    }

    /// The stencils are never fused, since halos must be fetched between them.
    fn compile_sequence(&mut self, stencils: &[Kernel]) -> Result<KernelId> {
        let kernels = stencils.iter().map(|stencil| self.compile_shared(stencil)).collect::<Result<_>>()?;
        self.sequences.push(kernels);
        Ok(KernelId(self.sequences.len() - 1))
    }

    /// The slabs may differ in size, and all ranks must plan the same kernels.
    fn can_bind(&mut self, kernel: &Kernel) -> Result<bool> {
        let window = self.cell_partitions[0].window(self.ranks.rank);
        let on_slab = kernel.clone().in_window(&window, None, |id| self.inner_array(id, Basis::Cells));
        let has_too_many = !self.backend(Basis::Cells).can_bind(&on_slab.kernel)?;
        let [on_any_rank] = self.ranks.all_max([f64::from(has_too_many)])?;
        Ok(on_any_rank == 0.0)
    }

    fn prepare(&mut self) -> Result<()> {
        self.inner_devices_mut().try_for_each(|device| device.backend.prepare())
    }

    fn launch(&mut self, id: KernelId, scalars: &[f64]) -> Result<()> {
        for kernel in Arc::clone(&self.sequences[id.0]).iter() {
            self.run(kernel, scalars, LaunchMode::Plain)?;
        }
        Ok(())
    }

    fn reduce(&mut self, id: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>> {
        let sequence = Arc::clone(&self.sequences[id.0]);
        self.run(&sequence[0], scalars, LaunchMode::Reduce).map(Pending::ready)
    }

    fn reduce_deferred(&mut self, id: KernelId, scalars: &[f64]) -> Result<Pending<Vec<f64>>> {
        self.reduce(id, scalars)
    }

    /// Every rank must be given all the values, and keeps those that it owns.
    fn write(&mut self, slot: Slot, first: usize, values: &[f64]) -> Result<()> {
        let basis = self.basis_of(slot);
        let owned = self.partition(basis, 0).owned_runs(self.ranks.rank, first..first + values.len());
        let owned_values: Vec<f64> = owned.indices().map(|index| values[index]).collect();
        self.halos.invalidate(slot);
        self.make_room(slot.array, basis);
        if owned_values.is_empty() {
            return Ok(());
        }
        let inner_slot = self.inner_slot(slot, basis);
        self.backend(basis).write(inner_slot, owned.first_in_window, &owned_values)
    }

    /// Only the root gets the values. The other ranks get zeros.
    fn read(&mut self, slot: Slot, cells: Range<usize>) -> Result<Pending<Vec<f64>>> {
        let basis = self.basis_of(slot);
        let owned = self.partition(basis, 0).owned_runs(self.ranks.rank, cells.clone());
        let mut owned_values = Vec::new();
        if owned.count() > 0 {
            let inner_slot = self.inner_slot(slot, basis);
            let in_window = owned.first_in_window..owned.first_in_window + owned.count();
            owned_values = self.backend(basis).read(inner_slot, in_window)?.wait()?;
        }

        let runs_of = |rank: usize| self.partition(basis, 0).owned_runs(rank, cells.clone());
        let bytes_of = |rank: usize| runs_of(rank).count() * self.precision.bytes();
        let mut values = vec![0.0; cells.len()];
        self.ranks.gather(self.precision.encode(&owned_values), bytes_of, |Message { peer, bytes }| {
            for (index, value) in runs_of(*peer).indices().zip(self.precision.decode(bytes)) {
                values[index] = value;
            }
        })?;
        Ok(Pending::ready(values))
    }

    fn write_registers(&mut self, values: &[f64]) -> Result<()> {
        for (register, &value) in self.registers.iter_mut().zip(values) {
            *register = value;
        }
        self.invalidate_inner_registers();
        Ok(())
    }

    fn read_registers(&mut self) -> Result<Pending<Vec<f64>>> {
        Ok(Pending::ready(self.registers.to_vec()))
    }

    fn finish(&mut self) -> Result<()> {
        self.inner_devices_mut().try_for_each(|device| device.backend.finish())
    }

    fn has_short_modes(&self) -> bool {
        self.cells_device.backend.has_short_modes()
    }

    fn overlay(&mut self, cells: Array, transit: Array) -> bool {
        self.overlay_cells(cells, transit)
    }

    /// Every sum passes through the host anyway, so a caller gains nothing by launching ahead of its results.
    fn is_asynchronous(&self) -> bool {
        false
    }

    fn slab_thickness(&self) -> Option<SlabThickness> {
        let slabs = &self.cell_partitions[0];
        let is_thick = slabs.whole.axes[slabs.axis].cells >= THICK_SLAB_LAYERS * self.ranks.count;
        Some(if is_thick { SlabThickness::Thick } else { SlabThickness::Thin })
    }

    /// The counters of this rank alone. The same goes for `memory`.
    fn counters(&self) -> Counters {
        self.inner_devices().fold(Counters::default(), |sum, device| sum.plus(device.backend.counters()))
    }

    fn memory(&self) -> u64 {
        let planned: u64 = self.inner_devices().map(|device| device.backend.memory()).sum();
        planned - self.turns.map_or(0, |turns| turns.saved_bytes)
    }

    fn shaders(&self) -> Vec<Shader> {
        self.inner_devices().flat_map(|device| device.backend.shaders()).collect()
    }

    /// A banded solve, or a kernel that sets registers, is run but not timed.
    fn profile(&mut self, id: KernelId, scalars: &[f64]) -> Result<Vec<PassTime>> {
        let sequence = Arc::clone(&self.sequences[id.0]);
        let mut times = Vec::new();
        self.run(&sequence[0], scalars, LaunchMode::Profile(&mut times))?;
        Ok(times)
    }

    fn copy_bandwidth(&mut self) -> Result<f64> {
        self.cells_device.backend.copy_bandwidth()
    }
}
