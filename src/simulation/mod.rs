//! A config brought to life on a device.

mod diagnostics;
mod initial;

#[cfg(test)]
mod tests;
mod tuning;

pub use diagnostics::Measurement;

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::diagnostics::Diagnostics;
use crate::config::{Config, StepSize};
use crate::device::{Array, Content, Device, Hardware, PassTime, Pending, Tuning};
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf, Program, Slot};
use crate::schemes::{Controller, Outlook, Stabiliser, Stepper, forecast};

/// A step may stretch by this share to land on a time, rather than leave a sliver.
const LANDING_SLACK: f64 = 1e-6;
/// It may also stretch by this share of the time itself.
const CLOCK_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// The first adaptive step, as a share of the run. The controller finds the right size within a few.
const FIRST_STEP: f64 = 1e-7;
/// The step has collapsed after this many rejections in a row.
const MOST_REJECTIONS: usize = 60;
/// It has collapsed too when it is this small beside the time.
const SMALLEST_STEP: f64 = 1e-11;

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Pace {
    /// Fixed steps count from the last landing, so that rounding does not pile up in the clock.
    Fixed {
        dt: f64,
        since: f64,
        taken: u64,
    },
    Adaptive(Controller),
}

/// All of a run's state that is not grid-sized.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Clock {
    pub time: f64,
    pub steps: u64,
    rejected_steps: u64,
    dt: f64,
    pace: Pace,
    outlook: Outlook,
}

pub struct Simulation {
    pub device: Box<dyn Device>,
    pub time: f64,
    pub steps: u64,
    pub rejected_steps: u64,
    /// The size of the last step.
    pub dt: f64,
    /// The FFT plan, on a GPU.
    pub fft_plan: Option<Tuning>,
    expected_ranges: Vec<[f64; 2]>,
    outlook: Outlook,
    pub stepper: Stepper,
    diagnostics: Diagnostics,
    pace: Pace,
    duration: f64,
    field_names: Vec<String>,
    /// Each field from the unknowns.
    fields: Arc<Program>,
    cells_are_current: bool,
}

impl Simulation {
    /// Plans the run and checks the initial state, without taking memory for the fields.
    pub fn plan(config: &Config, hardware: &Hardware) -> Result<Self> {
        let Config { grid, equations, time, .. } = config;
        let mut device = hardware.open(grid, config.precision)?;
        let cells = device.declare(Content::Cells, equations.model.unknowns())?;
        let (initial, survey) = initial::survey(config, &mut *device, cells)?;
        let adaptive = matches!(time.step, StepSize::Adaptive { .. });
        let outlook = forecast(equations, grid, &survey, adaptive);
        if outlook.stabiliser.gradient <= 0.0 {
            let cause = "the mobility times the gradient coefficient is nowhere positive";
            return Err(Error::input("model", cause, "make both positive where the fields are"));
        }
        if let StepSize::Fixed(dt) = time.step
            && !equations.has_constant_mobility()
            && outlook.stabiliser.for_step(dt, equations.model.dynamics) > 0.5 * outlook.stabiliser.bulk
        {
            tracing::warn!(
                "time.dt is long for a variable mobility, so the energy may rise; lower it or use \"auto\""
            );
        }
        Self::assemble(config, device, cells, initial, outlook)
    }

    /// Plans a run that goes on from a checkpoint. It needs `state` written, and then `resume`.
    pub fn plan_resumed(config: &Config, hardware: &Hardware, clock: &Clock) -> Result<Self> {
        let fft_plan = match (hardware, config.plan) {
            (Hardware::Cpu, _) => None,
            (_, crate::config::PlanChoice::Given(plan)) => Some(plan),
            _ => Some(Tuning::default()),
        };
        let mut device = hardware.with_plan(fft_plan).open(&config.grid, config.precision)?;
        let cells = device.declare(Content::Cells, config.equations.model.unknowns())?;
        let mut simulation = Self::assemble(config, device, cells, cells.loads(), clock.outlook.clone())?;
        match (&mut simulation.pace, &clock.pace) {
            (Pace::Fixed { dt, .. }, Pace::Fixed { dt: stored, .. }) if dt == stored => {
                simulation.pace = clock.pace.clone()
            }
            (Pace::Fixed { since, .. }, _) => *since = clock.time,
            (Pace::Adaptive(controller), Pace::Adaptive(stored)) => controller.proposal = stored.proposal,
            (Pace::Adaptive(controller), _) => controller.proposal = clock.dt.max(controller.proposal),
        }
        let Clock { time, steps, rejected_steps, dt, .. } = *clock;
        Ok(Self { time, steps, rejected_steps, dt, fft_plan, ..simulation })
    }

    pub fn clock(&mut self) -> Result<Clock> {
        let Self { time, steps, rejected_steps, dt, .. } = *self;
        Ok(Clock { time, steps, rejected_steps, dt, pace: self.pace.clone(), outlook: self.outlook.clone() })
    }

    /// The grid-sized state. Each slot holds as many values as there are cells.
    pub fn state(&self) -> Vec<Slot> {
        (0..self.stepper.modes.components).map(|i| self.stepper.modes.slot(i)).collect()
    }

    pub fn resume(&mut self) -> Result<()> {
        self.stepper.resume(&mut *self.device)
    }

    fn assemble(
        config: &Config,
        mut device: Box<dyn Device>,
        cells: Array,
        initial: Vec<Expr>,
        outlook: Outlook,
    ) -> Result<Self> {
        let Config { grid, equations, time, .. } = config;
        let adaptive = matches!(time.step, StepSize::Adaptive { .. });
        let pace = match time.step {
            StepSize::Fixed(dt) => Pace::Fixed { dt, since: 0.0, taken: 0 },
            StepSize::Adaptive { tolerance } => {
                Pace::Adaptive(Controller::new(tolerance, config.precision, FIRST_STEP * time.end))
            }
        };
        let space = (equations, grid, config.derivatives);
        let mut stepper = Stepper::new(&mut *device, space, (time.scheme, adaptive), cells, initial)?;
        stepper.stabiliser = outlook.stabiliser;
        Ok(Self {
            diagnostics: Diagnostics::new(config, &mut *device, &stepper)?,
            device,
            time: 0.0,
            steps: 0,
            rejected_steps: 0,
            dt: 0.0,
            expected_ranges: vec![outlook.range; config.field_names().len()],
            stepper,
            pace,
            outlook,
            duration: time.end,
            field_names: config.field_names(),
            fields: Arc::new(Program::new(equations.model.fields.iter().map(|(_, field)| field))),
            fft_plan: None,
            cells_are_current: false,
        })
    }

    /// As `plan`, with the config's FFT plan. `auto` may time some only if `may_tune` is set.
    pub fn plan_tuned(config: &Config, hardware: &Hardware, may_tune: bool) -> Result<Self> {
        let fft_plan = tuning::choose_plan(config, hardware, may_tune)?;
        Ok(Self { fft_plan, ..Self::plan(config, &hardware.with_plan(fft_plan))? })
    }

    /// The values that each field is expected to span during the run.
    pub fn expected_ranges(&self) -> &[[f64; 2]] {
        &self.expected_ranges
    }

    /// The unknowns, as of the last `update_cells`.
    pub fn cells(&self) -> Array {
        self.stepper.cells
    }

    /// Some consecutive cells of each field, with x fastest.
    pub fn read_fields(&mut self, cells: Range<usize>) -> Result<Pending<Vec<Vec<f64>>>> {
        self.update_cells()?;
        let (array, program) = (self.cells(), self.fields.clone());
        let read = |component| self.device.read(array.slot(component), cells.clone());
        let unknowns: Vec<_> = (0..array.components).map(read).collect::<Result<_>>()?;
        Ok(Pending::new(move || {
            let mut fields: Vec<Vec<f64>> = unknowns.into_iter().map(Pending::wait).collect::<Result<_>>()?;
            for derived in fields.len()..program.results.len() {
                let at = |cell: usize| {
                    program.evaluate(|leaf| if let Leaf::Field(i, _) = leaf { fields[i][cell] } else { 0.0 })
                        [derived]
                };
                fields.push((0..cells.len()).map(at).collect());
            }
            Ok(fields)
        }))
    }

    /// Takes the memory and loads the initial state.
    pub fn start(&mut self) -> Result<()> {
        self.device.prepare()?;
        self.stepper.start(&mut *self.device)
    }

    pub fn stabiliser(&self) -> Stabiliser {
        self.stepper.stabiliser
    }

    /// Takes one step, which does not pass `target` and lands on it exactly if it gets there.
    pub fn step_towards(&mut self, target: f64) -> Result<()> {
        self.cells_are_current = false;
        let remaining = target - self.time;
        match &mut self.pace {
            Pace::Fixed { dt, since, taken } => {
                let slack = LANDING_SLACK * *dt + CLOCK_ROUNDING * target;
                let lands = remaining <= *dt + slack;
                self.dt = if remaining < *dt - slack { remaining } else { *dt };
                self.stepper.step(&mut *self.device, self.time, self.dt)?;
                (*since, *taken) = if lands { (target, 0) } else { (*since, *taken + 1) };
                self.time = *since + *taken as f64 * *dt;
            }
            Pace::Adaptive(controller) => {
                for rejections in 0.. {
                    // Two equal steps are better than a long one and a sliver.
                    let pieces = (remaining / controller.proposal - LANDING_SLACK).ceil().max(1.0);
                    self.dt = if pieces <= 2.0 { remaining / pieces } else { controller.proposal };
                    if rejections > MOST_REJECTIONS || controller.proposal < SMALLEST_STEP * self.time {
                        return Err(collapse(&self.field_names, self.time, self.dt));
                    }
                    let estimate = self.stepper.step(&mut *self.device, self.time, self.dt)?;
                    if estimate.is_none_or(|estimate| controller.judge(self.dt, estimate)) {
                        self.time = if pieces == 1.0 { target } else { self.time + self.dt };
                        break;
                    }
                    self.rejected_steps += 1;
                    self.stepper.undo(&mut *self.device)?;
                }
            }
        }
        self.steps += 1;
        Ok(())
    }

    /// Warms up, and finds how many steps take about `seconds`.
    pub fn steps_lasting(&mut self, seconds: f64) -> Result<u64> {
        // The first step also builds the shaders.
        self.time_steps(1)?;
        let mut count = 1;
        loop {
            match self.time_steps(count)? {
                elapsed if elapsed < 0.25 * seconds => count *= 2,
                elapsed => return Ok((count as f64 * seconds / elapsed).ceil() as u64),
            }
        }
    }

    /// The seconds that some steps take, until the device has finished them.
    pub fn time_steps(&mut self, count: u64) -> Result<f64> {
        let start = std::time::Instant::now();
        // Adaptive steps grow without bound at equilibrium, so even these need an end in sight.
        (0..count).try_for_each(|_| self.step_towards(self.time + self.duration))?;
        self.device.finish().map(|()| start.elapsed().as_secs_f64())
    }

    /// Brings `stepper.cells` up to the present.
    pub fn update_cells(&mut self) -> Result<()> {
        if !std::mem::replace(&mut self.cells_are_current, true) {
            self.stepper.update_cells(&mut *self.device)?;
        }
        Ok(())
    }

    pub fn measure(&mut self) -> Result<Pending<Measurement>> {
        self.update_cells()?;
        self.diagnostics.measure(&mut *self.device, self.steps, self.time, self.dt)
    }

    /// Repeats the last step's launches and times each pass. The clock does not follow.
    pub fn profile_step(&mut self) -> Result<Vec<PassTime>> {
        let passes = self
            .stepper
            .launches(self.time, self.dt)
            .into_iter()
            .map(|(kernel, scalars)| self.device.profile(kernel, &scalars));
        Ok(passes.collect::<Result<Vec<_>>>()?.concat())
    }
}

fn collapse(fields: &[String], time: f64, dt: f64) -> Error {
    Error::run(
        format!(
            "the field `{}` turns non-finite or singular at t = {time:.6}: even a step of {dt:.1e} fails",
            fields.join("`, `")
        ),
        "check that the potential has a minimum and is defined for all values that the field takes; \
         if interfaces are under three cells wide, refine the grid",
    )
}
