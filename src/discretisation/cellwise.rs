//! The finite-volume discretisation, whose state stays in the cells.
//!
//! It serves masks, axes of symmetry, adaptive grids, flows and implicit schemes. The rate R is evaluated by
//! stencils, and `StiffSolve` applies the functions of z. A stencil reads the neighbouring cells, so each
//! operation ends in a kernel that stores its result in a scratch array, and returns loads from that array.
//!
//! Where the stiff solve is a transform or a direct solve, three of those kernels are saved. The state at which the
//! rate is taken is evaluated by the stencils that read it. The rate is evaluated by the kernel that starts the
//! solve. And the kernel that ends the solve is held back, so that `end_of_step.rs` can fuse it with its own.
//!
//! A `Vector` has a value for each unknown in each cell. It may also have *transports*, which are the amounts
//! that cross the cell's faces. What the vector adds to a cell is its value minus their net outflow. On an
//! axisymmetric grid that outflow is divided by the cell's radius, which is 1 on any other grid.
//!
//! # With a flow
//!
//! A flow changes the unknowns by some *advection* A in each step, which is known before the scheme runs. The
//! scheme does not see A, and steps only the unknowns' own dynamics. But each rate is taken at a state that
//! the flow has carried up to the time of that rate:
//!
//! ```text
//! rate(offset, node) = h·R(u + offset + node·A)        u′ = u + change + A
//! ```
//!
//! So the stabiliser never acts on A, and a uniform velocity only carries a pattern along.

use super::rate_kernel::{RateKernel, StateSource};
use super::stiff_solve::{ResultForm, StiffResult, StiffSolve};
use super::vector::added;
use super::{
    Accuracy, AuxiliaryRequest, CellArrays, Cells, Discretisation, Energy, Exponential, HighPass, Needs,
    Numerics, Planning, TransferFunction, Vector, noisy_kernel,
};
use crate::device::scalars::{DT, TIME};
use crate::device::{Array, Content, Kernel, Placement};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Register, Slot, Variable, add_scaled};
use crate::grid::Side;
use crate::models::Dynamics;
use crate::system::System;

/// The relative residual of a stiff solve that must be exact only for the sake of the noise's variance.
const NOISE_SOLVE_TOLERANCE: f64 = 1e-3;

/// When the mass that a step has gained by rounding is taken out again. See `end_of_step.rs`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MassCorrection {
    InSameStep,
    InNextStep,
}

/// The kernel that ends a stiff operation, while it is held back.
pub(super) struct HeldKernel {
    pub kernel: Kernel,
    /// The array that it stores to.
    pub output: Array,
}

/// Plans one step in the cells. Make it with `new`, run a scheme's formula on it, and end it with a method of
/// `end_of_step.rs`.
///
/// `implicit.rs` adds the operation `solve_implicit`, which only this discretisation has.
pub struct Cellwise<'p, 'a> {
    pub(super) planning: &'p mut Planning<'a>,
    pub(super) numerics: Numerics<'a>,
    pub(super) needs: Needs,
    pub(super) mass_correction: MassCorrection,

    pub(super) arrays: CellArrays,
    /// The other arrays that last from step to step: the multipliers, and the displacements of a solid.
    pub(super) persistent_arrays: Vec<Array>,
    /// The part of the scratch array that holds nothing yet. All results share that one array, since a kernel
    /// may bind only a few.
    free_scratch: Array,
    /// The slots that have been reserved for results so far.
    result_slots: Vec<Slot>,

    /// A: what a flow adds to each unknown in this step.
    pub(super) advection: Vec<Expr>,
    /// R as discretised formulas, without the noise that the scheme weights. Here the transports count per
    /// unit of time.
    pub(super) rate_formulas: Vector,
    /// The noise that `rate_formulas` leaves out, in the same form.
    noise_formulas: Vector,
    /// Planned when the scheme first calls `rate`. An implicit scheme never does.
    pub(super) rate_kernel: Option<RateKernel>,
    /// Whether `rate` returns formulas, in place of storing their values.
    is_rate_unstored: bool,

    pub(super) stiff: StiffSolve<'a>,
    /// The shift a of the last stiff solve. The measurement of the lag needs it.
    pub(super) last_shift: Expr,
    /// It must be launched before any other work is added to the step.
    pub(super) held: Option<HeldKernel>,
}

impl Discretisation for Cellwise<'_, '_> {
    fn last_change(&self) -> Vector {
        // An adaptive grid may keep a history that the scheme has not asked for, and must not see.
        if !self.needs.history {
            return Vector::zero(self.unknown_count());
        }
        let mut change = self.arrays.last_change(self.numerics.system);
        change.values = add_scaled(&change.values, -1.0, &self.mass_errors());
        change
    }

    fn rate(&mut self, offset: &Vector, node: f64) -> Result<Vector> {
        self.launch_held_kernel()?;
        let rate_kernel = match self.rate_kernel.take() {
            Some(planned) => planned,
            None => self.plan_rate_kernel()?,
        };
        self.planning.program.setting.node = node;

        self.planning.program.rate_evaluations += 1;

        let cells = self.planning.cells;
        let advected_offset = add_scaled(&self.net_changes(offset), node, &self.advection);
        let state = cells.all_masked(&added(&self.arrays.unknowns.loads(), &advected_offset), f64::NAN);
        let predict = Kernel::over_cells("predict").store(cells.values, state);
        let changes = self.rate_formulas.map(|_, formula| rate_kernel.read(formula) * DT);

        let rate = match self.rate_without_prediction(&predict, &rate_kernel, &changes)? {
            Some(rate) => rate,
            None => {
                self.planning.launch(&predict)?;
                self.planning.program.push(rate_kernel.preparation.clone());
                self.planning.launch_fused(rate_kernel.store_potentials.clone())?;
                if self.solve_can_evaluate(&changes)? {
                    changes
                } else {
                    self.store(rate_kernel.base_kernel(self.numerics.system), &changes)?
                }
            }
        };
        self.rate_kernel = Some(rate_kernel);
        Ok(rate)
    }

    /// Every result but an unstored rate has a place of its own in the scratch array already.
    fn keep(&mut self, vector: &Vector) -> Result<Vector> {
        let CellArrays { unknowns, history, .. } = self.arrays;
        let is_of_state =
            |slot: Slot| unknowns.slots().chain(history.slots()).any(|of_state| of_state == slot);
        let is_of_rate = |leaf| match leaf {
            Leaf::Load(slot, offset) => {
                !(self.result_slots.contains(&slot) || (is_of_state(slot) && offset == [0; 3]))
            }
            _ => leaf == TIME,
        };
        if self.is_rate_unstored && vector.entries().any(|entry| entry.has_leaf(is_of_rate)) {
            self.store(noisy_kernel("rate"), vector)
        } else {
            Ok(vector.clone())
        }
    }

    fn noise(&mut self, variance: TransferFunction) -> Result<Vector> {
        if !self.has_weighted_noise() {
            return Ok(Vector::zero(self.unknown_count()));
        }
        self.launch_held_kernel()?;
        let formulas: Vec<Expr> = self.noise_formulas.entries().cloned().collect();
        let prepared =
            self.planning.prepare(AuxiliaryRequest::without_warm_start(&formulas, self.cells_at_start()))?;
        self.planning.program.push(prepared.tasks);

        let changes = self.noise_formulas.map(|_, formula| prepared.cells.read(formula) * DT);
        let unweighted = self.store(noisy_kernel("noise"), &changes)?;
        self.filter(&|wave| variance(wave).sqrt(), &unweighted)
    }

    fn solve_stiff(&mut self, shift: &Expr, vector: &Vector, accuracy: Accuracy) -> Result<Vector> {
        self.last_shift = shift.clone();
        let tolerance = match accuracy {
            Accuracy::Exact => Some(self.numerics.solver_tolerance),
            // The noise has been weighted for the true z, so a rough solve would spoil its variance.
            Accuracy::Rough if self.has_weighted_noise() => Some(NOISE_SOLVE_TOLERANCE),
            Accuracy::Rough => None,
        };
        let solution = self.stiff_operation(vector, |stiff, planning, source, output| match tolerance {
            Some(tolerance) => stiff.solve_exactly(planning, shift, source, tolerance, output),
            None => stiff.solve_roughly(planning, shift, source, output),
        })?;
        if tolerance.is_none() && self.stiff.rough_solve_errs_in_mass() {
            return self.with_mass_of(&(vector * &(1.0 / shift)), solution);
        }
        Ok(solution)
    }

    /// Where the domain has no modes, rational functions stand in for the exponentials. The stabiliser is
    /// doubled, φ₁(2z) becomes 1/(1 + z), and φ₂(2z) becomes half of that. The exponential scheme of second
    /// order then is ROS2 of Verwer, Spee, Blom and Hundsdorfer (1999).
    ///
    /// Weighted noise needs the true functions, which then take a Chebyshev series.
    fn exponential(&mut self, function: Exponential, vector: &Vector) -> Result<Vector> {
        if self.stiff.has_modes() || self.has_weighted_noise() {
            return self.filter(&|wave| function.at(&wave.z), vector);
        }
        // Without modes there is no exponential. The rational functions of ROS2 take the places of z, φ₁(z)
        // and φ₂(z): 2z, 1/(1 + z) and ½/(1 + z).
        Ok(match function {
            Exponential::Exponent => self.stiff_operation(vector, StiffSolve::multiply_by_z)? * &2.0.into(),
            Exponential::Phi1 => self.solve_stiff(&1.0.into(), vector, Accuracy::Exact)?,
            Exponential::Phi2 => self.solve_stiff(&1.0.into(), vector, Accuracy::Exact)? * &0.5.into(),
        })
    }

    fn filter(&mut self, factor: TransferFunction, vector: &Vector) -> Result<Vector> {
        self.stiff_operation(vector, |stiff, planning, source, output| {
            stiff.apply_function(planning, factor, source, output)
        })
    }

    fn high_pass(&mut self, filter: HighPass, vector: &Vector) -> Result<Vector> {
        self.stiff_operation(vector, |stiff, planning, source, output| {
            stiff.apply_high_pass(planning, filter, source, output)
        })
    }

    fn energy(&self) -> Energy {
        let rate_kernel = self.rate_kernel.as_ref().expect("the energy is that of a rate's state");
        let Energy { density, potentials } = self.energy_formulas();
        Energy {
            density: rate_kernel.read(&density),
            potentials: potentials.iter().map(|potential| rate_kernel.read(potential)).collect(),
        }
    }

    fn average(&mut self, densities: Vec<Expr>, registers: Vec<(Register, Expr)>) -> Result<()> {
        let domain = self.numerics.domain;
        let sums = densities.iter().map(|density| self.planning.cells.weighted(domain, density)).collect();
        // The kernel's totals are sums over the cells, but the scheme's formulas expect means.
        let sum_to_mean = domain.unit_volume() / domain.volume();
        let as_mean = |leaf| matches!(leaf, Leaf::Total(_)).then(|| sum_to_mean * Expr::from(leaf));

        let mut kernel = Kernel::over_cells("average").sum(sums);
        for (register, value) in registers {
            kernel = kernel.set_register(register, value.substitute(as_mean));
        }
        self.launch_after_held_kernel(kernel)
    }
}

// Setting up, and the helpers of the operations above.
impl<'p, 'a> Cellwise<'p, 'a> {
    /// `advection` is what a flow adds to each unknown in this step. With no flow, its entries are zero. The
    /// mass is corrected as late as `latest_correction` if the stiff solve is exact, and else in the same step.
    pub fn new(
        planning: &'p mut Planning<'a>,
        needs: Needs,
        arrays: CellArrays,
        advection: Vec<Expr>,
        latest_correction: MassCorrection,
    ) -> Result<Self> {
        let numerics = planning.numerics;
        let system = numerics.system;

        let noisy_rates = discretised_rates(system, arrays);
        let mut rate_formulas = noisy_rates.map(|i, rate| {
            let [without_noise, _] = system.split_noise(i, rate);
            without_noise
        });
        let noise_formulas = noisy_rates.map(|i, rate| {
            let [_, noise] = system.split_noise(i, rate);
            noise
        });
        // One NaN is enough to mark a state outside the logarithms' domain, since the stiff solve spreads it.
        let first_entry = rate_formulas.transports[0].first_mut().unwrap_or(&mut rate_formulas.values[0]);
        *first_entry = system.nan_outside_logarithms(first_entry);

        let form = if arrays.tracks_transports { ResultForm::FluxPotentials } else { ResultForm::Any };
        let stiff = StiffSolve::new(planning, form)?;
        let is_exact = stiff.has_exact_rough_solve();
        let mass_correction = if is_exact { latest_correction } else { MassCorrection::InSameStep };

        // A rate must be stored if its transports or its state are needed again, or if its kernel has to
        // update multipliers.
        let is_rate_unstored = is_exact
            && needs.rate_evaluations == 1
            && !needs.energy
            && !arrays.tracks_transports
            && planning.cells.multipliers.is_none()
            && noise_formulas.is_zero();
        let stored_rates = if is_rate_unstored { 0 } else { needs.rate_evaluations };
        let scratch_size = scratch_components(
            Needs { rate_evaluations: stored_rates, ..needs },
            arrays,
            &rate_formulas,
            &noise_formulas,
        );
        let free_scratch = planning.device.declare(Content::Cells, scratch_size)?;

        Ok(Self {
            planning,
            numerics,
            needs,
            mass_correction,
            arrays,
            persistent_arrays: Vec::new(),
            free_scratch,
            advection,
            rate_formulas,
            noise_formulas,
            rate_kernel: None,
            is_rate_unstored,
            held: None,
            result_slots: Vec::new(),
            stiff,
            last_shift: 1.0.into(),
        })
    }

    pub(super) fn unknown_count(&self) -> usize {
        self.arrays.unknowns.components
    }

    fn has_weighted_noise(&self) -> bool {
        !self.noise_formulas.is_zero()
    }

    /// A `Cells` that reads formulas at u, the state at the start of the step.
    pub(super) fn cells_at_start(&self) -> Cells {
        self.planning.cells.reading(self.arrays.unknowns)
    }

    /// What a vector adds to each unknown in a cell: its value, minus the divergence of its transports.
    pub(super) fn net_changes(&self, vector: &Vector) -> Vec<Expr> {
        let domain = self.numerics.domain;
        let entries = vector.values.iter().zip(&vector.transports);
        entries.map(|(value, transports)| value - domain.net_outflow(transports) / domain.radius()).collect()
    }

    /// Reserves room for `components` results, which no other operation of the step will touch.
    pub(super) fn take_scratch(&mut self, components: usize) -> Result<Array> {
        let taken = if components > self.free_scratch.components {
            self.planning.device.declare(Content::Cells, components)?
        } else {
            let [taken, rest] =
                self.free_scratch.parts([components, self.free_scratch.components - components]);
            self.free_scratch = rest;
            taken
        };
        self.result_slots.extend(taken.slots());
        Ok(taken)
    }

    pub(super) fn launch_held_kernel(&mut self) -> Result<()> {
        self.planning.launch_fused(self.held.take().map(|held| held.kernel))
    }

    /// Adds a kernel to the step. It is fused with the held one, if that can be done.
    pub(super) fn launch_after_held_kernel(&mut self, kernel: Kernel) -> Result<()> {
        let held = self.held.take().map(|held| held.kernel);
        self.planning.launch_fused(held.into_iter().chain([kernel]))
    }

    /// Whether the kernel that starts the stiff solve is to evaluate this `rate`.
    fn solve_can_evaluate(&mut self, rate: &Vector) -> Result<bool> {
        let Some(transit) = self.stiff.transit().filter(|_| self.is_rate_unstored) else { return Ok(false) };
        let source = Kernel::over_cells("source").through(transit).send((rate - &self.last_change()).values);
        self.planning.device.can_bind(&source)
    }

    /// Plans the `rate` so that the state which `predict` would store is evaluated wherever it is read. Returns
    /// `None`, and plans nothing, if that cannot be done.
    fn rate_without_prediction(
        &mut self,
        predict: &Kernel,
        rate_kernel: &RateKernel,
        rate: &Vector,
    ) -> Result<Option<Vector>> {
        let inlined: Option<Vec<Expr>> =
            rate.values.iter().map(|value| predict.inlined_into(value)).collect();
        let Some(rate) = inlined.map(Vector::new) else { return Ok(None) };
        if !rate_kernel.preparation.is_empty() || !self.solve_can_evaluate(&rate)? {
            return Ok(None);
        }
        if let Some(store_potentials) = &rate_kernel.store_potentials {
            let Some(fused) = self.planning.fuse(predict, store_potentials)? else { return Ok(None) };
            self.planning.launch(&fused.without_stores_to(self.planning.cells.values))?;
        }
        Ok(Some(rate))
    }

    /// Makes `kernel` store each entry of `vector` that is not zero, and adds the kernel to the step. Returns
    /// the same vector as loads.
    pub(super) fn store(&mut self, mut kernel: Kernel, vector: &Vector) -> Result<Vector> {
        let mut stored = vector.clone();

        // An adaptive grid interpolates, so it must know whether an entry lies in the cell or on a face.
        let values = stored.values.iter_mut().map(|value| (value, Placement::default()));
        let transports = stored.transports.iter_mut().flat_map(|transports| {
            let by_axis = transports.iter_mut().enumerate();
            by_axis.map(|(axis, transport)| (transport, Placement::through(Side::upper(axis))))
        });
        for (entry, placement) in values.chain(transports).filter(|(entry, _)| !entry.is_zero()) {
            let array = self.take_scratch(1)?;
            self.planning.device.set_placement(array.slot(0), placement);
            kernel = kernel.store_at(array.slot(0), self.planning.cells.masked(entry.clone(), 0.0));
            *entry = array.load(0);
        }

        self.launch_held_kernel()?;
        self.planning.launch(&kernel)?;
        Ok(stored)
    }

    /// Applies a function f of z to a vector v, by one of the operations of `StiffSolve`.
    ///
    /// For a conserved unknown, the operation may return a flux potential q in place of the result. The
    /// result is then f(0)·v − K·q, with K = −∇². Where transports are tracked, the term −K·q is kept as the
    /// transports down the gradient of q.
    fn stiff_operation(
        &mut self,
        vector: &Vector,
        operation: impl FnOnce(&mut StiffSolve<'a>, &mut Planning<'a>, &[Expr], Array) -> Result<StiffResult>,
    ) -> Result<Vector> {
        self.launch_held_kernel()?;
        let output = self.take_scratch(self.unknown_count())?;
        let source = self.net_changes(vector);
        let StiffResult { values, f_at_zero, store_output } =
            operation(&mut self.stiff, self.planning, &source, output)?;
        self.held = store_output.map(|kernel| HeldKernel { kernel, output });
        let mut result = Vector::new(values);
        let Some(f_at_zero) = f_at_zero else { return Ok(result) };

        let System { model, domain, .. } = self.numerics.system;
        let scaled = vector * &f_at_zero;
        for i in (0..self.unknown_count()).filter(|&i| model.dynamics[i] == Dynamics::Conserved) {
            let flux_potential = result.values[i].clone();
            if self.arrays.tracks_transports {
                let downhill = domain.gradient_transports(&flux_potential);
                let downhill: Vec<Expr> =
                    downhill.iter().map(|transport| self.planning.cells.with_mask(transport)).collect();
                let mut scaled_transports = scaled.transports[i].clone();
                scaled_transports.resize(domain.dimensions, 0.0.into());
                result.values[i] = &scaled.values[i] - self.stiff.loss_to_walls(i, &flux_potential);
                result.transports[i] = added(&scaled_transports, &downhill);
            } else {
                result.values[i] = &scaled.values[i] - self.stiff.minus_laplacian(i, &flux_potential);
            }
        }
        Ok(result)
    }

    /// The energy as discretised formulas, which are not yet pointed at any arrays.
    fn energy_formulas(&self) -> Energy {
        let system = self.numerics.system;
        Energy {
            density: system.domain.discretise_energy(&system.energy).simplified() + system.auxiliary_energy(),
            potentials: (0..self.unknown_count()).map(|i| Variable::Potential(i).into()).collect(),
        }
    }

    fn plan_rate_kernel(&mut self) -> Result<RateKernel> {
        let mut formulas: Vec<Expr> = self.rate_formulas.entries().cloned().collect();
        if self.needs.energy {
            let Energy { density, potentials } = self.energy_formulas();
            formulas.extend(potentials);
            formulas.push(density);
        }
        let rate_kernel = RateKernel::plan(self.planning, &formulas, StateSource::Cells, self.needs)?;
        self.persistent_arrays.clone_from(&rate_kernel.persistent_arrays);
        Ok(rate_kernel)
    }
}

/// The rates of a system as discretised formulas. For each unknown whose transports `arrays` track, the
/// fluxes through the faces are kept apart from what arises within the cell.
fn discretised_rates(system: &System, arrays: CellArrays) -> Vector {
    let domain = &system.domain;
    let mut rates = Vector::new(system.rates());
    if !arrays.tracks_transports {
        return rates;
    }
    let inflows_by_axis: Vec<Vec<Expr>> =
        (0..domain.dimensions).map(|axis| system.inflows(Side::upper(axis))).collect();
    for (i, local_rate) in system.local_rates().into_iter().enumerate() {
        if arrays.tracks_transports_of(system, i) {
            rates.values[i] = local_rate;
            rates.transports[i] =
                inflows_by_axis.iter().map(|inflows| -domain.masked(&inflows[i]) * domain.scale()).collect();
        }
    }
    rates
}

/// How many components the scratch array needs to hold all results of one step.
fn scratch_components(needs: Needs, arrays: CellArrays, rates: &Vector, noise: &Vector) -> usize {
    let nonzero_entries = |vector: &Vector| vector.entries().filter(|entry| !entry.is_zero()).count();
    let mut rate_evaluations = needs.rate_evaluations;
    let mut stiff_operations = needs.stiff_operations;
    if !noise.is_zero() {
        // The noise is weighted by one more function of z.
        stiff_operations += 1;
    }
    if arrays.tracks_transports {
        // An implicit scheme takes a rate and a stiff solve to find its fluxes. An explicit one stores its
        // correction, which takes as much room as a stiff operation.
        rate_evaluations = rate_evaluations.max(1);
        stiff_operations += 1;
    }
    rate_evaluations * nonzero_entries(rates)
        + nonzero_entries(noise)
        + stiff_operations * arrays.unknowns.components
}
