//! A model and a scheme, as kernels.
//!
//! The state is the unknowns' modes. Between steps, the transit array holds them too, on their way to
//! the cells. Each stage is then kernels over cells that find the rate, and one over modes that uses it.

use super::control::Estimate;
use super::{Equations, Scheme, Stabiliser};
use crate::device::{Array, Content, Device, Domain, Kernel, KernelId};
use crate::error::Result;
use crate::expr::{Expr, Leaf, Unary};
use crate::grid::{Derivatives, Grid};
use crate::models::Dynamics;

// The scalars of a launch, after `models::TIME`.
const DT: Leaf = Leaf::Scalar(1);
const GRADIENT: Leaf = Leaf::Scalar(2);
const BULK: Leaf = Leaf::Scalar(3);

/// Points an expression in the unknowns at an array that holds them.
pub fn with_fields(expr: &Expr, array: Array) -> Expr {
    expr.substitute(|leaf| {
        if let Leaf::Field(i, offset) = leaf { Some(Leaf::Load(array.slot(i), offset).into()) } else { None }
    })
}

struct Stage {
    kernels: Vec<KernelId>,
    /// When the stage evaluates the rate, as a share of the step.
    node: f64,
}

pub struct Stepper {
    /// The unknowns at the cells, as of the last `update_cells`.
    pub cells: Array,
    pub modes: Array,
    pub stabiliser: Stabiliser,
    dynamics: Dynamics,
    start: [KernelId; 2],
    update_cells: KernelId,
    stages: Vec<Stage>,
    undo: Option<KernelId>,
}

/// The parts from which a scheme writes its kernels over modes.
struct Splitting {
    transit: Array,
    modes: Array,
    /// In units of a cell, with the rest in the two scalars below. In SI units, the separate factors
    /// would leave the range of f32.
    wavenumber_squared: Expr,
    /// k² for conserved fields, else 1.
    transport: Expr,
    transport_dt: Expr,
    gradient: Expr,
    dynamics: Dynamics,
    is_fused: bool,
}

impl Splitting {
    fn kernel(&self, name: &'static str) -> Kernel {
        Kernel::new(name, Domain::Modes).through(self.transit)
    }

    fn each(&self, value: impl Fn(usize) -> Expr) -> Vec<Expr> {
        (0..self.modes.components).map(value).collect()
    }

    fn gradient_term(&self) -> Expr {
        &self.transport_dt * &self.gradient * &self.wavenumber_squared
    }

    /// dt·L.
    fn stiffness(&self) -> Expr {
        &self.transport * (self.gradient_term() + &self.transport_dt * BULK)
    }

    /// dt·R for one unknown, whose modes are `state`. It is exactly zero for a conserved mean.
    fn change(&self, index: usize, state: &Expr) -> Expr {
        let (received, dt) = (Expr::field(index), Expr::from(DT));
        match self.dynamics {
            _ if self.is_fused => {
                &self.transport * (-&self.transport_dt * received - self.gradient_term() * state)
            }
            Dynamics::Conserved => self.wavenumber_squared.select(dt * received, 0.0),
            Dynamics::Relaxing => dt * received,
        }
    }

    fn imex1(&self) -> Kernel {
        let next = self
            .each(|i| self.modes.load(i) + self.change(i, &self.modes.load(i)) / (1.0 + self.stiffness()));
        self.kernel("update").store(self.modes, next.clone()).send(next)
    }

    /// `saved` carries the first stage's change to the second, which leaves the old state there.
    fn etdrk2(&self, saved: Array, adaptive: bool) -> [Kernel; 2] {
        let (z, old) = (self.stiffness(), self.modes.loads());
        let (phi1, phi2) = (z.apply(Unary::Phi1), z.apply(Unary::Phi2));
        let first_change = self.each(|i| self.change(i, &old[i]));
        let predict = self
            .kernel("predict")
            .send(self.each(|i| &old[i] + &phi1 * &first_change[i]))
            .store(saved, first_change);

        let predicted = self.each(|i| &phi1 * saved.load(i));
        let decayed = |i: usize| saved.load(i) - &z * &predicted[i];
        let correction = self.each(|i| &phi2 * (self.change(i, &(&old[i] + &predicted[i])) - decayed(i)));
        let change = self.each(|i| &predicted[i] + &correction[i]);
        let next = self.each(|i| &old[i] + &change[i]);
        let mut correct = self.kernel("correct").store(self.modes, next.clone()).send(next);
        if adaptive {
            let square = |values: &[Expr]| values.iter().map(Expr::sq).sum::<Expr>();
            let contrast = self.wavenumber_squared.select(square(&old), 0.0);
            correct = correct
                .sum(vec![square(&correction), square(&change), square(&old), contrast])
                .store(saved, old);
        }
        [predict, correct]
    }
}

impl Stepper {
    /// `initial` gives the unknowns at t = 0, and may load from `cells`.
    pub fn new(
        device: &mut dyn Device,
        (equations, grid, derivatives): (&Equations, &Grid, Derivatives),
        (scheme, adaptive): (Scheme, bool),
        cells: Array,
        initial: Vec<Expr>,
    ) -> Result<Self> {
        let (count, dynamics) = (cells.components, equations.model.dynamics);
        let (transit, modes) =
            (device.declare(Content::Transit, count)?, device.declare(Content::Modes, count)?);
        let unit = grid.axes[0].spacing();
        let (wavenumber_squared, gradient) =
            (grid.wavenumber_squared(derivatives, unit), Expr::from(GRADIENT) / unit.powi(2));
        let (transport, transport_dt) = match dynamics {
            Dynamics::Conserved => (wavenumber_squared.clone(), Expr::from(DT) / unit.powi(2)),
            Dynamics::Relaxing => (1.0.into(), DT.into()),
        };
        let is_fused = equations.uniform_stiffness().is_some();
        let splitting = Splitting {
            transit,
            modes,
            wavenumber_squared,
            transport,
            transport_dt,
            gradient,
            dynamics,
            is_fused,
        };
        let (over_cells, received) =
            (|name| Kernel::new(name, Domain::Cells).through(transit), splitting.each(Expr::field));

        let start = [
            device.compile(&over_cells("initial").rare().send(initial))?,
            device.compile(&splitting.kernel("start").rare().store(modes, received.clone()))?,
        ];
        let update_cells = device.compile(&over_cells("cells").store(cells, received))?;
        let rate = if is_fused {
            vec![device.compile(
                &over_cells("nonlinearity").send(equations.mobility_times(&equations.bulk_potentials())),
            )?]
        } else {
            let potentials = device.declare(Content::Cells, count)?;
            let at_cells = |exprs: Vec<Expr>| exprs.iter().map(|expr| with_fields(expr, cells)).collect();
            let store = Kernel::new("potential", Domain::Cells)
                .store(potentials, at_cells(equations.stencil_potentials(grid)));
            let send = over_cells("rate").send(at_cells(equations.stencil_rates(grid, &potentials.loads())));
            vec![update_cells, device.compile(&store)?, device.compile(&send)?]
        };

        let (updates, undo) = match scheme {
            Scheme::Imex1 => (vec![(0.0, splitting.imex1())], None),
            Scheme::Etdrk2 => {
                let saved = device.declare(Content::Modes, count)?;
                let undo = adaptive
                    .then(|| splitting.kernel("undo").rare().store(modes, saved.loads()).send(saved.loads()));
                ([0.0, 1.0].into_iter().zip(splitting.etdrk2(saved, adaptive)).collect(), undo)
            }
        };
        let mut stage = |(node, update): &(f64, Kernel)| {
            Ok(Stage { kernels: [&rate[..], &[device.compile(update)?]].concat(), node: *node })
        };
        let stages = updates.iter().map(&mut stage).collect::<Result<_>>()?;
        let undo = undo.map(|kernel| device.compile(&kernel)).transpose()?;
        Ok(Self {
            cells,
            modes,
            stabiliser: Stabiliser::default(),
            dynamics,
            start,
            update_cells,
            stages,
            undo,
        })
    }

    pub fn start(&self, device: &mut dyn Device) -> Result<()> {
        self.start.iter().try_for_each(|&kernel| device.launch(kernel, &[0.0]))?;
        self.resume(device)
    }

    /// Fills the transit array from the modes, in fresh memory. A step of zero length does it with the
    /// very kernel that ends each step, so a resumed run gets the same roundings.
    pub fn resume(&self, device: &mut dyn Device) -> Result<()> {
        self.launches(0.0, 0.0).pop().map_or(Ok(()), |(kernel, scalars)| device.launch(kernel, &scalars))
    }

    pub fn update_cells(&self, device: &mut dyn Device) -> Result<()> {
        device.launch(self.update_cells, &[])
    }

    /// The kernels of one step, each with its scalars.
    pub fn launches(&self, time: f64, dt: f64) -> Vec<(KernelId, [f64; 4])> {
        let (gradient, bulk) = (self.stabiliser.gradient, self.stabiliser.for_step(dt, self.dynamics));
        let of_stage = |stage: &Stage| [time + stage.node * dt, dt, gradient, bulk];
        self.stages
            .iter()
            .flat_map(|stage| stage.kernels.iter().map(move |&kernel| (kernel, of_stage(stage))))
            .collect()
    }

    /// Takes a step. Only an adaptive one waits for the device, and gives an estimate.
    pub fn step(&self, device: &mut dyn Device, time: f64, dt: f64) -> Result<Option<Estimate>> {
        let mut launches = self.launches(time, dt);
        let estimating = launches.pop_if(|_| self.undo.is_some());
        launches.iter().try_for_each(|(kernel, scalars)| device.launch(*kernel, scalars))?;
        let Some((kernel, scalars)) = estimating else { return Ok(None) };
        let squares = device.reduce(kernel, &scalars)?.wait()?;
        let [correction, change, state, contrast] = std::array::from_fn(|i| squares[i].sqrt());
        Ok(Some(Estimate { correction, change, state, contrast }))
    }

    /// Takes back the last adaptive step.
    pub fn undo(&self, device: &mut dyn Device) -> Result<()> {
        self.undo.map_or(Ok(()), |kernel| device.launch(kernel, &[]))
    }
}
