//! The discretisation whose state is in the modes, where z is a number for each mode.
//!
//! A rate takes two kernels. The one over cells receives the state from the inverse transform, evaluates what is not linear,
//! and sends that to the forward transform. The one over modes adds the linear terms. All of a scheme's arithmetic joins
//! that second kernel, which also sends the state for the next rate on its way. So a step with one rate is two kernels.

use super::norms::{LagTerms, NormReader, NormTerms};
use super::rates::Rates;
use super::{
    Accuracy, Discretisation, Exponential, Needs, Numerics, Occasion, Planning, Response, State, Transit,
    Update, Vector,
};
use crate::device::registers::CELL_ENERGY;
use crate::device::scalars::{DRAW, DT, NEXT_RATIO, RATIO};
use crate::device::{Array, Basis, Content, Kernel, KernelId};
use crate::error::Result;
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Expr, Leaf, Register, Slot, dot, moved, ratio, total};
use crate::models::Dynamics;
use crate::solvers::Task;
use crate::system::{System, thermal_noise};

/// What the kernel over cells sends, as discretised formulas.
struct Channels {
    /// The first ones belong to the unknowns. Each is the nonlinear part of the chemical potential where the modes can
    /// finish the rate, and else the whole rate.
    formulas: Vec<Expr>,
    /// For each unknown, the channel of the noise that arises in the cells and must be weighted, if it has any.
    noise: Vec<Option<usize>>,
    /// For each unknown, the channel of the nonlinear part of its chemical potential.
    potentials: Vec<usize>,
}

impl Channels {
    fn of(system: &System, needs: Needs) -> Self {
        let System { model, domain, .. } = system;
        let count = model.unknowns();
        let nonlinear_potential = |i: usize| domain.variation(&system.driving_rest, i) + system.forces(i);
        let mut formulas = Vec::new();
        let mut noises = Vec::new();
        for (i, rate) in system.rates().into_iter().enumerate() {
            let in_cells = if system.is_spectral[i] { domain.discretise(&model.sources[i]) } else { rate };
            let [smooth, noise] = system.split_noise(i, &in_cells);
            // The modes multiply a relaxing unknown's potential by −M, so its source can travel inside the potential.
            formulas.push(match system.is_spectral[i] {
                true => nonlinear_potential(i) - smooth / &model.mobility[i][i],
                false => smooth,
            });
            noises.push(noise);
        }
        formulas[0] = system.nan_outside_logarithms(&formulas[0]);

        let mut add = |formula: Expr| {
            formulas.push(formula);
            formulas.len() - 1
        };
        let noise = noises.into_iter().map(|noise| (!noise.is_zero()).then(|| add(noise))).collect();
        let has_own_channel = |i: usize| needs.energy && !system.is_spectral[i];
        let potentials =
            (0..count).map(|i| if has_own_channel(i) { add(nonlinear_potential(i)) } else { i }).collect();
        Self { formulas, noise, potentials }
    }
}

pub struct Modal<'p, 'a> {
    planning: &'p mut Planning<'a>,
    numerics: Numerics<'a>,
    needs: Needs,
    transit: Array,
    modes: Array,
    history: Option<Array>,
    channels: Channels,
    rates: Rates,
    /// The kernel over cells of a rate, and the one that stores what is in transit in the cells.
    evaluate: KernelId,
    show: KernelId,
    /// The offset of the step's first rate, which the end of each step prepares for the next.
    first_offset: Option<Vec<Expr>>,
    /// The modes at which the last rate was taken.
    evaluated_at: Vec<Expr>,
    /// What `keep` has promised, and the next kernel over modes must store.
    unstored: Vec<(Slot, Expr)>,
}

impl<'p, 'a> Modal<'p, 'a> {
    pub fn new(planning: &'p mut Planning<'a>, needs: Needs) -> Result<Self> {
        let numerics = planning.numerics;
        let System { model, domain, .. } = numerics.system;
        let count = model.unknowns();
        let channels = Channels::of(numerics.system, needs);
        let transit = planning.device.declare(Content::Transit, channels.formulas.len())?;
        let modes = planning.device.declare(Content::Modes, count)?;
        let history = needs.history.then(|| planning.device.declare(Content::Modes, count)).transpose()?;

        let nonlinear_energy = needs.energy.then(|| {
            domain.discretise_energy(&numerics.system.rest).simplified() + numerics.system.auxiliary_energy()
        });
        let formulas: Vec<Expr> = channels.formulas.iter().chain(&nonlinear_energy).cloned().collect();
        let rates = Rates::plan(planning, &formulas, numerics.system.is_fused())?;
        let sent = channels.formulas.iter().map(|formula| rates.at_cell(formula)).collect();
        let mut evaluate = rates.kernel(numerics.system).through(transit).send(sent);
        if let Some(density) = nonlinear_energy {
            let mean = total(0) / domain.cell_count() as f64;
            evaluate = evaluate.sum(vec![rates.at_cell(&density)]).keep(CELL_ENERGY, mean);
        }
        let show =
            Kernel::over_cells("cells").through(transit).store(planning.cells.values, Expr::fields(count));
        Ok(Self {
            evaluate: planning.device.compile(&evaluate)?,
            show: planning.device.compile(&show)?,
            planning,
            numerics,
            needs,
            transit,
            modes,
            history,
            channels,
            rates,
            first_offset: None,
            evaluated_at: Vec::new(),
            unstored: Vec::new(),
        })
    }

    fn count(&self) -> usize {
        self.modes.components
    }

    fn over_modes(&self, name: &'static str) -> Kernel {
        Kernel::new(name, Basis::Modes).through(self.transit).drawn_by(DRAW)
    }

    /// A value for each channel of the transit array, which may have more of those than there are unknowns.
    fn padded(&self, mut values: Vec<Expr>) -> Vec<Expr> {
        values.resize(self.transit.components, 0.0.into());
        values
    }

    /// Puts the kept values that no kernel has stored yet in place of their loads.
    fn resolved(&self, value: &Expr) -> Expr {
        value.substitute(|leaf| {
            let Leaf::Load(slot, _) = leaf else { return None };
            self.unstored.iter().find(|(own, _)| *own == slot).map(|(_, value)| value.clone())
        })
    }

    /// Adds a kernel over modes to the step. It also stores what has been kept since the last one.
    fn launch(&mut self, kernel: Kernel) -> Result<()> {
        let kernel = kernel.map_values(|value| self.resolved(value));
        let kernel =
            self.unstored.drain(..).fold(kernel, |kernel, (slot, value)| kernel.store_at(slot, value));
        self.planning.launch(&kernel)
    }

    /// h times a rate that the cells have sent in this channel. It is exactly zero for a conserved mean.
    fn change_from_cells(&self, unknown: usize, channel: usize) -> Expr {
        let change = Expr::from(DT) * Expr::field(channel);
        match self.numerics.system.model.keeps_mass(unknown) {
            true => self.numerics.wavenumber_squared().select(change, 0.0),
            false => change,
        }
    }

    /// h·R, from the received channels and from the modes at which they were evaluated.
    fn finished_rate(&self) -> Vec<Expr> {
        let System { model, linear, is_spectral, elastic_modes, .. } = self.numerics.system;
        let state = &self.evaluated_at;
        let mobility: Matrix =
            matrix::from_fn(state.len(), |i, j| f64::from(is_spectral[i]) * &model.mobility[i][j]);
        let linear = linear.map(|matrix| matrix::product(&mobility, matrix));
        let elastic = elastic_modes.as_ref().map(|modes| matrix::times(&modes.symbol, state));
        let potential = |j: usize| elastic.iter().fold(Expr::field(j), |sum, elastic| sum + &elastic[j]);
        let of_unknown = |i: usize| {
            if !is_spectral[i] {
                return self.change_from_cells(i, i);
            }
            let (transport, dt) = self.numerics.transport(model.dynamics[i]);
            let nonlinear: Expr =
                mobility[i].iter().enumerate().map(|(j, own)| -(&dt * own) * potential(j)).sum();
            transport * (nonlinear - dot(&self.numerics.row(&linear, i, &dt), state))
        };
        (0..state.len()).map(of_unknown).collect()
    }

    /// A step's thermal noise, for the unknowns whose rates are formed in the modes. It is drawn there too.
    fn thermal_noise(&self) -> Vec<Expr> {
        let System { model, domain, is_spectral, .. } = self.numerics.system;
        let is_noisy = |i: usize| f64::from(is_spectral[i] && model.temperature > 0.0);
        let root =
            matrix::cholesky(&matrix::from_fn(self.count(), |i, j| is_noisy(i) * &model.mobility[i][j]));
        let of_unknown = |(row, &dynamics): (&Vec<Expr>, &Dynamics)| {
            let (transport, dt) = self.numerics.transport(dynamics);
            let size = (2.0 * model.temperature / domain.volume() * dt).sqrt();
            let draw = |(j, root): (usize, &Expr)| &size * root * thermal_noise(self.numerics.seed, j, 0);
            transport.sqrt() * row.iter().enumerate().map(draw).sum::<Expr>()
        };
        root.iter().zip(&model.dynamics).map(of_unknown).collect()
    }

    /// The kernel that applies an update, and sends the state of the next step's first rate on its way to the cells.
    fn ending(&self, name: &'static str, update: &Update) -> Kernel {
        // A step of zero length must change nothing, whatever it receives.
        let if_moving = |new: &[Expr], old: Array| -> Vec<Expr> {
            new.iter().zip(old.loads()).map(|(new, old)| Expr::from(DT).select(new, old)).collect()
        };
        let state = if_moving(&moved(&self.modes.loads(), 1.0, &update.change.values), self.modes);
        let mut kernel = self.over_modes(name).store(self.modes, state.clone());
        let mut next_offset = self.first_offset.clone().expect("a scheme takes a rate");
        if let Some(array) = self.history {
            let history = if_moving(&update.history.values, array);
            let in_next_step = |leaf| match leaf {
                RATIO => Some(NEXT_RATIO.into()),
                Leaf::Load(slot, _) => array.slots().position(|own| own == slot).map(|i| history[i].clone()),
                _ => None,
            };
            next_offset = next_offset.iter().map(|offset| offset.substitute(in_next_step)).collect();
            kernel = kernel.store(array, history);
        }
        kernel.send(self.padded(moved(&state, 1.0, &next_offset)))
    }

    /// The terms of a step's norms. A sum over the modes is a mean over the cells.
    fn norm_terms(&self, update: &Update) -> Option<NormTerms> {
        let estimate = update.error.as_ref()?;
        let (change, correction) = (&update.change.values, &estimate.correction.values);
        let state = moved(&self.modes.loads(), 1.0, change);
        let k2 = self.numerics.wavenumber_squared();
        let lag = estimate.shows_lag.then(|| {
            let dynamics = &self.numerics.system.model.dynamics;
            let per_transport = |(value, &dynamics): (&Expr, &Dynamics)| {
                ratio(value.clone(), self.numerics.transport(dynamics).0)
            };
            LagTerms {
                resistance: self.numerics.resistance(correction),
                drag: change.iter().zip(dynamics).map(per_transport).collect(),
            }
        });
        Some(NormTerms {
            correction: correction.clone(),
            change: change.clone(),
            variation: state.iter().map(|mode| k2.select(mode, 0.0)).collect(),
            state,
            lag,
        })
    }

    /// Ends the step. `initial` gives the unknowns at t = 0. The step has norms if it `is_measured` and the scheme has an
    /// estimate of its error.
    pub fn finish(
        self,
        update: &Update,
        initial: Vec<Expr>,
        is_measured: bool,
    ) -> Result<(State, Option<NormReader>)> {
        let system = self.numerics.system;
        let resolved = |kernel: Kernel| kernel.map_values(|value| self.resolved(value));
        let advance = resolved(self.ending("advance", update));
        let norms = self
            .norm_terms(update)
            .filter(|_| is_measured)
            .map(|terms| NormReader::plan(system, terms, None));
        let (reader, totals) = norms.unzip();
        let measure = totals.map(|totals| resolved(totals.added_to(self.ending("measure", update))));

        let over_cells = |name| Kernel::over_cells(name).through(self.transit);
        let load = [
            over_cells("initial").rare().send(self.padded(initial)),
            self.over_modes("start").rare().store(self.modes, Expr::fields(self.count())),
        ];
        let is_finite = system.nan_outside_logarithms(&Expr::fields(self.count()).into_iter().sum());
        let inspect = system.log_domain.as_ref().map(|_| over_cells("inspect").sum(vec![is_finite]));

        let Planning { device, program, .. } = self.planning;
        let advance = device.compile(&advance)?;
        let measure = measure.map(|kernel| device.compile(&kernel)).transpose()?;
        program.setting.node = 1.0;
        if let Some(measure) = measure {
            program.setting.occasion = Occasion::EndOfBatch;
            program.push_norms(measure);
            program.setting.occasion = Occasion::WithinBatch;
        }
        program.push([Task::Launch(advance)]);
        let modes: Vec<Array> = [self.modes].into_iter().chain(self.history).collect();
        let state = State {
            stored: [modes.clone(), self.rates.carried].concat(),
            modes,
            last_change: None,
            load: load.iter().map(|kernel| device.compile(kernel)).collect::<Result<_>>()?,
            show: self.show,
            // Two kernels may round alike formulas differently. A resumed run must fill the array just as the end of a
            // batch did, so it uses the same kernel.
            transit: Some(Transit { fill: measure.unwrap_or(advance), extrapolates: self.history.is_some() }),
            inspect: inspect.map(|kernel| device.compile(&kernel)).transpose()?,
        };
        Ok((state, reader))
    }
}

impl Discretisation for Modal<'_, '_> {
    fn last_change(&self) -> Vector {
        self.history.map_or(Vector::zero(self.count()), |array| Vector::of(array.loads()))
    }

    fn rate(&mut self, offset: &Vector, node: f64) -> Result<Vector> {
        self.evaluated_at = moved(&self.modes.loads(), 1.0, &offset.values);
        if self.first_offset.is_some() {
            self.launch(self.over_modes("predict").send(self.padded(self.evaluated_at.clone())))?;
        } else {
            self.first_offset = Some(offset.values.clone());
        }
        let program = &mut self.planning.program;
        program.setting.node = node;
        program.push((!self.rates.is_fused).then_some(Task::Launch(self.show)));
        program.push(self.rates.before.clone());
        program.push([Task::Launch(self.evaluate)]);
        program.evaluations += 1;
        Ok(Vector::of(self.finished_rate()))
    }

    fn keep(&mut self, vector: &Vector) -> Result<Vector> {
        let array = self.planning.device.declare(Content::Modes, self.count())?;
        let values: Vec<Expr> = vector.values.iter().map(|value| self.resolved(value)).collect();
        self.unstored.extend(array.slots().zip(values));
        Ok(Vector::of(array.loads()))
    }

    fn noise(&mut self, variance: Response) -> Result<Vector> {
        let of_channel = |(i, channel): (usize, &Option<usize>)| {
            channel.map_or(0.0.into(), |own| self.change_from_cells(i, own))
        };
        let mut from_cells = Vector::of(self.channels.noise.iter().enumerate().map(of_channel).collect());
        if self.needs.rates > 1 && !from_cells.is_zero() {
            from_cells = self.keep(&from_cells)?;
        }
        self.filter(&|wave| variance(wave).sqrt(), &(from_cells + &Vector::of(self.thermal_noise())))
    }

    fn solve_stiff(&mut self, shift: &Expr, vector: &Vector, _: Accuracy) -> Result<Vector> {
        Ok(Vector::of(self.numerics.filter(&vector.values, |wave, part| part / (shift + &wave.z))))
    }

    fn exponential(&mut self, function: Exponential, vector: &Vector) -> Result<Vector> {
        self.filter(&|wave| function.of(&wave.z), vector)
    }

    fn filter(&mut self, response: Response, vector: &Vector) -> Result<Vector> {
        Ok(Vector::of(self.numerics.filter(&vector.values, |wave, part| response(wave) * part)))
    }

    fn energy(&self) -> (Expr, Vector) {
        let linear = self.numerics.linear_potentials(&self.evaluated_at);
        let nonlinear: Vec<Expr> = self.channels.potentials.iter().copied().map(Expr::field).collect();
        // The cells have summed the nonlinear part, which is counted once, with the mean's mode.
        let of_cells = self.numerics.wavenumber_squared().select(0.0, CELL_ENERGY);
        (0.5 * dot(&self.evaluated_at, &linear) + of_cells, Vector::of(moved(&nonlinear, 1.0, &linear)))
    }

    fn average(&mut self, densities: Vec<Expr>, registers: Vec<(Register, Expr)>) -> Result<()> {
        let kernel = self.over_modes("average").sum(densities);
        self.launch(
            registers.into_iter().fold(kernel, |kernel, (register, value)| kernel.keep(register, value)),
        )
    }
}
