//! The pseudo-spectral discretisation. Its state is in the modes, where z is one number for each mode.
//!
//! With a constant mobility, the rate of a mode û with the wavenumber k is
//!
//! ```text
//! R(û) = −g·M·(n̂ + (κ·k² + β·k⁴)·û)
//! ```
//!
//! M is the mobility, and g is k² for a conserved unknown and 1 for any other. κ and β are the constant
//! coefficients of the gradient and bending energies. n is the rest of the chemical potential, which is
//! nonlinear, so it is evaluated in the cells. With a variable mobility, the cells evaluate all of R.
//!
//! One evaluation of the rate takes two kernels:
//!
//! 1. The kernel over cells receives the state from the inverse transform, evaluates n, and sends n into the
//!    forward transform.
//! 2. The kernel over modes receives n̂ and adds the linear terms. All of the scheme's arithmetic joins this
//!    kernel, which also sends the state for the next rate into the inverse transform.
//!
//! So a step with one rate is two kernels. `Transit` explains sending and receiving. In a kernel's formulas,
//! `Expr::field(i)` is the value that the kernel receives in channel i.

use super::interpolant::stepped_back;
use super::modal_channels::{Channels, Operand};
use super::norms::{LagTerms, NormReader, NormTerms, SumsOver};
use super::rate_kernel::{RateKernel, StateSource};
use super::vector::added;
use super::{
    Accuracy, DeviceState, Discretisation, Energy, ErrorEstimate, Exponential, Interpolant, Needs, Numerics,
    Planning, RunsIn, TransferFunction, Transit, Update, Vector,
};
use crate::device::registers::CELL_ENERGY;
use crate::device::scalars::{DRAW, DT, NEXT_RATIO, RATIO};
use crate::device::{Array, Basis, Content, Kernel, KernelId};
use crate::error::Result;
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Expr, Leaf, Register, Slot, divide_or_zero, dot, total};
use crate::solvers::Task;
use crate::system::{System, thermal_noise};

/// How a run would like to save memory. A device may not be able to.
#[derive(Debug, Clone, Copy)]
pub struct ModalMemory {
    /// The kind of array for the scheme's history.
    pub history: Content,
    /// Whether `Cells::values` may live in the transit array. No step may then use the cells.
    pub shows_cells_in_transit: bool,
}

/// Plans one step in the modes. Make it with `new`, run a scheme's formula on it, and call `finish`.
pub struct Modal<'p, 'a> {
    planning: &'p mut Planning<'a>,
    numerics: Numerics<'a>,
    needs: Needs,

    /// The modes of the unknowns, û.
    modes: Array,
    /// The modes of the last change, if the scheme keeps a history.
    history: Option<Array>,
    history_content: Content,
    /// The array through which all transforms go, and what the forward transform of a rate carries.
    transit: Array,
    channels: Channels,
    /// See `Transit::holds_cells`.
    holds_cells: bool,

    rate_kernel: RateKernel,
    /// The compiled kernel over cells of a rate.
    evaluate_in_cells: KernelId,
    /// The kernel that completes the inverse transform, and stores the unknowns in the cells.
    store_in_cells: KernelId,

    /// The offset from u at which the step takes its first rate. The end of each step sends u plus this
    /// offset towards the cells, ready for the next step. It is `None` until the scheme has called `rate`.
    first_offset: Option<Vec<Expr>>,
    /// The modes at which the last rate was taken.
    last_rate_state: Vec<Expr>,
    /// The values that `keep` has promised to store. They get no kernel of their own, but wait for the next
    /// kernel over modes.
    pending_stores: Vec<(Slot, Expr)>,
}

impl Discretisation for Modal<'_, '_> {
    fn last_change(&self) -> Vector {
        match self.history {
            Some(history) => Vector::new(history.loads()),
            None => Vector::zero(self.unknown_count()),
        }
    }

    fn rate(&mut self, offset: &Vector, node: f64) -> Result<Vector> {
        self.last_rate_state = added(&self.modes.loads(), &offset.values);
        if self.first_offset.is_none() {
            // The previous step has already sent this state into the inverse transform.
            self.first_offset = Some(offset.values.clone());
        } else {
            let state = self.padded_to_channels(self.last_rate_state.clone());
            self.launch_over_modes(self.kernel_over_modes("predict").send(state))?;
        }

        let program = &mut self.planning.program;
        program.setting.node = node;
        if self.rate_kernel.source == StateSource::Cells {
            program.push([Task::Launch(self.store_in_cells)]);
        }
        program.push(self.rate_kernel.preparation.clone());
        program.push([Task::Launch(self.evaluate_in_cells)]);
        program.rate_evaluations += 1;
        Ok(Vector::new(self.rate_from_channels()))
    }

    fn keep(&mut self, vector: &Vector) -> Result<Vector> {
        let array = self.planning.device.declare(Content::Modes, self.unknown_count())?;
        let values: Vec<Expr> = vector.values.iter().map(|value| self.inline_pending(value)).collect();
        self.pending_stores.extend(array.slots().zip(values));
        Ok(Vector::new(array.loads()))
    }

    fn noise(&mut self, variance: TransferFunction) -> Result<Vector> {
        let mut from_cells = Vector::zero(self.unknown_count());
        for (unknown, channel) in self.channels.noise.iter().enumerate() {
            if let Some(channel) = *channel {
                from_cells.values[unknown] = self.change_from_channel(unknown, channel);
            }
        }
        // A second rate would overwrite the channels.
        if self.needs.rate_evaluations > 1 && !from_cells.is_zero() {
            from_cells = self.keep(&from_cells)?;
        }
        let unweighted = from_cells + &Vector::new(self.thermal_noise());
        self.filter(&|wave| variance(wave).sqrt(), &unweighted)
    }

    /// In the modes the solve is a division, so it is always exact.
    fn solve_stiff(&mut self, shift: &Expr, vector: &Vector, _: Accuracy) -> Result<Vector> {
        let solved = self.numerics.map_waves(&vector.values, |wave, amplitude| amplitude / (shift + &wave.z));
        Ok(Vector::new(solved))
    }

    fn exponential(&mut self, function: Exponential, vector: &Vector) -> Result<Vector> {
        self.filter(&|wave| function.at(&wave.z), vector)
    }

    fn filter(&mut self, factor: TransferFunction, vector: &Vector) -> Result<Vector> {
        Ok(Vector::new(self.numerics.map_waves(&vector.values, |wave, amplitude| factor(wave) * amplitude)))
    }

    fn energy(&self) -> Energy {
        let linear = self.numerics.linear_potentials(&self.last_rate_state);
        let nonlinear: Vec<Expr> = self.channels.potentials.iter().copied().map(Expr::field).collect();
        // The kernel over cells has left the mean of the nonlinear energy in a register. The sum over the
        // modes must count it once, so only the mode with k = 0 adds it.
        let nonlinear_energy = self.numerics.wavenumber_squared().select(0.0, CELL_ENERGY);
        Energy {
            density: 0.5 * dot(&self.last_rate_state, &linear) + nonlinear_energy,
            potentials: added(&nonlinear, &linear),
        }
    }

    /// By Parseval's theorem, a sum over the modes is already a mean over the cells.
    fn average(&mut self, densities: Vec<Expr>, registers: Vec<(Register, Expr)>) -> Result<()> {
        let mut kernel = self.kernel_over_modes("average").sum(densities);
        for (register, value) in registers {
            kernel = kernel.set_register(register, value);
        }
        self.launch_over_modes(kernel)
    }
}

impl<'p, 'a> Modal<'p, 'a> {
    /// Declares the arrays of the state, and compiles the kernel over cells that every rate uses.
    pub fn new(planning: &'p mut Planning<'a>, needs: Needs, memory: ModalMemory) -> Result<Self> {
        let numerics = planning.numerics;
        let system = numerics.system;
        let domain = &system.domain;
        let count = system.model.unknown_count();

        planning.record_transforms("stabiliser");
        let channels = Channels::new(system, needs);
        let transit = planning.device.declare(Content::Transit, channels.formulas.len())?;
        let holds_cells =
            memory.shows_cells_in_transit && planning.device.overlay(planning.cells.values, transit);
        let modes = planning.device.declare(Content::Modes, count)?;
        let history_content = if planning.device.has_short_modes() { memory.history } else { Content::Modes };
        let history =
            if needs.history { Some(planning.device.declare(history_content, count)?) } else { None };

        let nonlinear_energy = needs.energy.then(|| {
            domain.discretise_energy(&system.nonlinear_energy).simplified() + system.auxiliary_energy()
        });
        let formulas: Vec<Expr> = channels.formulas.iter().chain(&nonlinear_energy).cloned().collect();
        let source = if system.is_fused() { StateSource::Transform } else { StateSource::Cells };
        let mut rate_kernel = RateKernel::plan(planning, &formulas, source, needs)?;
        if let Some(kernel) = rate_kernel.store_potentials.take() {
            rate_kernel.preparation.push(planning.compile_task(&kernel)?);
        }

        let sent = channels.formulas.iter().map(|formula| rate_kernel.read(formula)).collect();
        let mut evaluate = rate_kernel.base_kernel(system).through(transit).send(sent);
        if let Some(density) = nonlinear_energy {
            let mean = total(0) / domain.cell_count() as f64;
            evaluate = evaluate.sum(vec![rate_kernel.read(&density)]).set_register(CELL_ENERGY, mean);
        }
        let evaluate_in_cells = planning.device.compile(&evaluate)?;

        let store =
            Kernel::over_cells("cells").through(transit).store(planning.cells.values, Expr::fields(count));
        let store_in_cells = planning.device.compile(&store)?;

        Ok(Self {
            planning,
            numerics,
            needs,
            modes,
            history,
            history_content,
            transit,
            channels,
            holds_cells,
            rate_kernel,
            evaluate_in_cells,
            store_in_cells,
            first_offset: None,
            last_rate_state: Vec::new(),
            pending_stores: Vec::new(),
        })
    }

    /// Ends the step by adding `update` to the state. `initial` gives the unknowns at t = 0.
    ///
    /// The `NormReader` is there if the update has an estimate of its error.
    pub fn finish(
        mut self,
        update: &Update,
        initial: Vec<Expr>,
    ) -> Result<(DeviceState, Option<NormReader>)> {
        let advance = self.compile_last_kernel(self.last_kernel("advance", update, None))?;
        self.planning.program.setting.node = 1.0;

        let interpolant = Interpolant { state: self.modes, change: self.declare_change(update)? };
        let mut transit = Transit {
            last_kernel: advance,
            send_only: None,
            extrapolates: self.history.is_some(),
            holds_cells: self.holds_cells,
        };
        let mut norm_reader = None;
        if let Some(estimate) = &update.error {
            // At the end of a batch, a second version of the last kernel runs, which also sums the norms.
            let terms = self.norm_terms(&update.change, estimate);
            let (reader, totals) = NormReader::plan(self.numerics.system, terms, SumsOver::Modes);
            let kernel = self.last_kernel("measure", update, interpolant.change);
            let measure = self.compile_last_kernel(totals.added_to(kernel))?;

            let program = &mut self.planning.program;
            program.setting.runs_in = RunsIn::EndOfBatch;
            program.push_norms(measure);
            program.setting.runs_in = RunsIn::WithinBatch;

            transit.last_kernel = measure;
            transit.send_only = Some(self.compile_sending(interpolant)?);
            norm_reader = Some(reader);
        }
        self.planning.program.push([Task::Launch(advance)]);

        let modes: Vec<Array> = [self.modes].into_iter().chain(self.history).collect();
        let state = DeviceState {
            stored: [modes.clone(), self.rate_kernel.persistent_arrays.clone()].concat(),
            mass_error_count: 0,
            pressure_history: self.rate_kernel.pressure_history.into_iter().collect(),
            modes,
            last_change: None,
            interpolant,
            load: self.compile_loading(initial)?,
            show: self.store_in_cells,
            transit: Some(transit),
            check_logarithms: self.compile_logarithm_check()?,
        };
        Ok((state, norm_reader))
    }

    fn unknown_count(&self) -> usize {
        self.modes.components
    }

    /// h·R in the modes, from the received channels and from the modes at which they were evaluated.
    fn rate_from_channels(&self) -> Vec<Expr> {
        let System { model, linear_coefficients: linear, is_spectral, elastic_modes, .. } =
            self.numerics.system;
        let state = &self.last_rate_state;
        let mobility = self.spectral_mobility();
        let linear_rates = linear.map(|coefficients| matrix::product(&mobility, coefficients));

        // In a uniform solid, the elastic potentials are a factor of each mode too.
        let mut potentials = added(&Expr::fields(state.len()), &self.numerics.nested_potentials(state));
        if let Some(elastic) = elastic_modes {
            potentials = added(&potentials, &matrix::times_vector(&elastic.symbol, state));
        }

        let rate_of = |i: usize| {
            if !is_spectral[i] {
                return self.change_from_channel(i, i);
            }
            let g = self.numerics.conservation_factor(model.dynamics[i]);
            let dt = self.numerics.scaled_step(model.dynamics[i]);
            let terms =
                mobility[i].iter().zip(&potentials).map(|(entry, potential)| -(&dt * entry) * potential);
            let nonlinear: Expr = terms.sum();
            g * (nonlinear - dot(&self.numerics.symbol_row(&linear_rates, i, &dt), state))
                + self.nested_source(i)
        };
        (0..state.len()).map(rate_of).collect()
    }

    /// h times the source of an unknown, if the system has nested derivatives.
    fn nested_source(&self, unknown: usize) -> Expr {
        let mut change = Expr::from(0.0);
        for (operator, operand) in self.channels.sources.get(unknown).into_iter().flatten() {
            let modes = match *operand {
                Operand::Unknown(j) => self.last_rate_state[j].clone(),
                Operand::Channel(channel) => Expr::field(channel),
            };
            change = change + self.numerics.symbol_of(operator, &DT.into()) * modes;
        }
        change
    }

    /// The mobility matrix, with zeros in the rows of the unknowns whose rates the cells evaluate.
    fn spectral_mobility(&self) -> Matrix {
        let System { model, is_spectral, .. } = self.numerics.system;
        let entry =
            |i: usize, j: usize| if is_spectral[i] { model.mobility[i][j].clone() } else { 0.0.into() };
        matrix::from_fn(self.unknown_count(), entry)
    }

    /// h times the rate of an unknown that the cells have sent in `channel`.
    fn change_from_channel(&self, unknown: usize, channel: usize) -> Expr {
        let change = Expr::from(DT) * Expr::field(channel);
        if self.numerics.system.model.keeps_mass(unknown) {
            // The mode with k = 0 is the mean. Its change is only rounding, and must not pile up.
            self.numerics.wavenumber_squared().select(change, 0.0)
        } else {
            change
        }
    }

    /// The thermal noise of one step (Cook 1970), for the unknowns whose rates are completed in the modes.
    /// The random numbers are drawn in the modes too, which spares a transform.
    ///
    /// The noise of a mode has the covariance 2·T·g·M·h/V, where T is the temperature and V the volume.
    fn thermal_noise(&self) -> Vec<Expr> {
        let System { model, domain, .. } = self.numerics.system;
        let mobility = if model.temperature > 0.0 {
            self.spectral_mobility()
        } else {
            matrix::from_fn(self.unknown_count(), |_, _| 0.0.into())
        };

        let mut noise = Vec::new();
        for (root_of_mobility, &dynamics) in matrix::cholesky(&mobility).iter().zip(&model.dynamics) {
            let dt = self.numerics.scaled_step(dynamics);
            let amplitude = (2.0 * model.temperature / domain.volume() * dt).sqrt();
            let draw =
                |(j, entry): (usize, &Expr)| &amplitude * entry * thermal_noise(self.numerics.seed, j, 0);
            let correlated: Expr = root_of_mobility.iter().enumerate().map(draw).sum();
            noise.push(self.numerics.conservation_factor(dynamics).sqrt() * correlated);
        }
        noise
    }

    /// The array in which dense output finds the last step's change, if the run has dense output.
    fn declare_change(&mut self, update: &Update) -> Result<Option<Array>> {
        if !update.has_dense_output() {
            Ok(None)
        } else if self.history.is_some() && update.remembers_whole_change() {
            Ok(self.history)
        } else {
            self.planning.device.declare(Content::Modes, self.unknown_count()).map(Some)
        }
    }

    /// The last kernel of a step. It applies `update`, and sends the state that is wanted next into the
    /// inverse transform. If an output may look back into the step, `kept_change` is the array for its
    /// change.
    fn last_kernel(&self, name: &'static str, update: &Update, kept_change: Option<Array>) -> Kernel {
        // To fill the transit array, this kernel is launched with h = 0. It must then change nothing,
        // whatever it receives.
        let unless_step_is_zero = |new: &[Expr], old: Array| -> Vec<Expr> {
            new.iter().zip(old.loads()).map(|(new, old)| Expr::from(DT).select(new, old)).collect()
        };

        let new_state = unless_step_is_zero(&added(&self.modes.loads(), &update.change.values), self.modes);
        let mut kernel = self.kernel_over_modes(name).store(self.modes, new_state.clone());

        let mut new_history = Vec::new();
        if let Some(history) = self.history {
            // The next step extrapolates from the history as it is stored, so what is sent must do so too.
            let as_stored = update.history.map(|_, change| self.history_content.rounded(change));
            new_history = unless_step_is_zero(&as_stored.values, history);
            kernel = kernel.store(history, new_history.clone());
        }

        let mut sent = added(&new_state, &self.next_offset(&new_history));
        if let Some(array) = kept_change {
            let mut change = new_history;
            if kept_change != self.history {
                change = unless_step_is_zero(&update.change.values, array);
                kernel = kernel.store(array, change.clone());
            }
            sent = sent.into_iter().zip(change).map(|(value, change)| stepped_back(value, change)).collect();
        }
        kernel.send(self.padded_to_channels(sent))
    }

    /// The offset at which the next step takes its first rate. It has the same formula as this step's, with
    /// its own step ratio and with `new_history` as its last change.
    fn next_offset(&self, new_history: &[Expr]) -> Vec<Expr> {
        let in_next_step = |leaf| match leaf {
            RATIO => Some(NEXT_RATIO.into()),
            Leaf::Load(loaded, _) => {
                let unknown = self.history?.slots().position(|slot| slot == loaded)?;
                Some(new_history[unknown].clone())
            }
            _ => None,
        };
        let first_offset = self.first_offset.as_ref().expect("a scheme takes a rate");
        first_offset.iter().map(|offset| offset.substitute(in_next_step)).collect()
    }

    /// Compiles `Transit::send_only`.
    fn compile_sending(&mut self, interpolant: Interpolant) -> Result<KernelId> {
        let sent = added(&interpolant.values(), &self.next_offset(&self.last_change().values));
        let kernel = self.kernel_over_modes("send").send(self.padded_to_channels(sent));
        self.planning.device.compile(&kernel)
    }

    /// No kernel follows the last one, so the pending values are inlined into it, and never stored.
    fn compile_last_kernel(&mut self, kernel: Kernel) -> Result<KernelId> {
        let kernel = kernel.map_values(|value| self.inline_pending(value));
        self.planning.device.compile(&kernel)
    }

    /// The vectors whose norms judge a step that has this `change`.
    fn norm_terms(&self, change: &Vector, estimate: &ErrorEstimate) -> NormTerms {
        let change = &change.values;
        let correction = &estimate.correction.values;
        let new_state = added(&self.modes.loads(), change);
        let k2 = self.numerics.wavenumber_squared();
        let without_mean = new_state.iter().map(|mode| k2.select(mode, 0.0)).collect();

        let lag = estimate.measures_lag.then(|| {
            let dynamics = &self.numerics.system.model.dynamics;
            let over_g =
                |i: usize| divide_or_zero(change[i].clone(), self.numerics.conservation_factor(dynamics[i]));
            LagTerms {
                resistance: self.numerics.resistance(correction),
                drag: (0..change.len()).map(over_g).collect(),
            }
        });
        NormTerms {
            correction: correction.clone(),
            change: change.clone(),
            state: new_state,
            centred_state: without_mean,
            lag,
        }
    }

    /// Compiles the two kernels that evaluate the `initial` formulas and transform them to the modes.
    fn compile_loading(&mut self, initial: Vec<Expr>) -> Result<Vec<KernelId>> {
        let evaluate =
            Kernel::over_cells("initial").through(self.transit).rare().send(self.padded_to_channels(initial));
        let store =
            self.kernel_over_modes("start").rare().store(self.modes, Expr::fields(self.unknown_count()));
        Ok(vec![self.planning.device.compile(&evaluate)?, self.planning.device.compile(&store)?])
    }

    /// Compiles `DeviceState::check_logarithms`, if the energy has logarithms.
    fn compile_logarithm_check(&mut self) -> Result<Option<KernelId>> {
        let Some(finite_inside) = self.numerics.logarithm_check() else { return Ok(None) };
        let kernel = Kernel::over_cells("inspect").through(self.transit).sum(vec![finite_inside]);
        self.planning.device.compile(&kernel).map(Some)
    }

    /// An empty kernel over modes, which may receive, send and draw noise.
    fn kernel_over_modes(&self, name: &'static str) -> Kernel {
        Kernel::new(name, Basis::Modes).through(self.transit).noise_selected_by(DRAW)
    }

    /// Adds a kernel over modes to the step. The kernel also carries out the `pending_stores`.
    fn launch_over_modes(&mut self, kernel: Kernel) -> Result<()> {
        let mut kernel = kernel.map_values(|value| self.inline_pending(value));
        for (slot, value) in self.pending_stores.drain(..) {
            kernel = kernel.store_at(slot, value);
        }
        self.planning.launch(&kernel)
    }

    /// Replaces each load of a value that no kernel has stored yet by the formula of that value.
    fn inline_pending(&self, formula: &Expr) -> Expr {
        formula.substitute(|leaf| {
            let Leaf::Load(loaded, _) = leaf else { return None };
            self.pending_stores.iter().find(|(slot, _)| *slot == loaded).map(|(_, value)| value.clone())
        })
    }

    /// Pads the values of the unknowns with zeros, since a kernel must send a value in every channel.
    fn padded_to_channels(&self, mut values: Vec<Expr>) -> Vec<Expr> {
        values.resize(self.transit.components, 0.0.into());
        values
    }
}
