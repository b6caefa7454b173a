//! Reduces the state to a row of diagnostics.csv, on the device.

mod columns;
mod measurement;
mod pattern;
mod structure_factor;

use std::f64::consts::TAU;
use std::sync::{Arc, Once};

pub use measurement::{FieldSummary, Measurement};
pub use structure_factor::StructureFactor;

use self::columns::Column;
use crate::device::{Basis, Pending};
use crate::discretisation::totals::{Extremes, Found, Reduction, Total, Totals};
use crate::error::Result;
use crate::expr::Expr;
use crate::flow::Gauge;
use crate::simulation::Simulation;
use crate::solvers::Iterations;
use crate::time::ModifiedEnergy;

/// S-SAV scales each step by r/√(F + C). Further from 1 than this, it has lost the dynamics.
const LARGEST_STRIDE_ERROR: f64 = 0.05;

/// What to measure besides the energy and the fields.
#[derive(Debug, Clone)]
pub struct Analysis {
    /// Whether to measure the domain length, the interface area and the phase fractions.
    pub of_pattern: bool,
    /// Each column's name and density, discretised.
    pub integrals: Vec<(String, Expr)>,
}

pub struct Diagnostics {
    all: Reductions,
    /// With only the `columns::essential`.
    essentials: Reductions,
    needs_modes: bool,
}

impl Diagnostics {
    pub fn plan(simulation: &mut Simulation, analysis: &Analysis) -> Result<Self> {
        let all = columns::columns(simulation.problem(), analysis, simulation.expected_ranges());
        let essentials = columns::essential(simulation.problem());
        Ok(Self {
            all: Reductions::plan(simulation, all)?,
            essentials: Reductions::plan(simulation, essentials)?,
            needs_modes: analysis.of_pattern,
        })
    }

    /// A whole row, for the simulation that these diagnostics were planned on.
    pub fn measure(&self, simulation: &mut Simulation) -> Result<Pending<Measurement>> {
        simulation.update_auxiliaries()?;
        if self.needs_modes {
            simulation.update_modes()?;
        }
        self.all.measure(simulation)
    }

    /// The energies and the fields alone, which is quicker.
    pub fn measure_essentials(&self, simulation: &mut Simulation) -> Result<Pending<Measurement>> {
        simulation.update_auxiliaries()?;
        self.essentials.measure(simulation)
    }
}

/// The kernels that measure one set of columns.
struct Reductions {
    over_cells: Reduction,
    over_modes: Reduction,
    layout: Arc<Layout>,
}

/// How a column follows from the totals.
enum Reading {
    ActiveCells,
    ModifiedEnergy,
    Work(fn(Iterations) -> usize),
    /// The structure factor's zeroth and first moment, and the length that their wavenumbers count in.
    DomainLength([Total; 2], f64),
    Scaled(Total, f64),
    PlusEnergy(Total),
    Ratio([Total; 2]),
}

/// Which total is which.
struct Layout {
    energy: (Total, Option<Total>),
    fields: Vec<(Total, Extremes)>,
    others: Vec<(String, Reading)>,
    volume: f64,
    unit_volume: f64,
    stride_warning: Once,
}

impl Reductions {
    /// For the energy, the fields and these columns.
    fn plan(simulation: &mut Simulation, columns: Vec<(String, Column)>) -> Result<Self> {
        let problem = simulation.problem();
        let grid = &problem.system.domain;
        let unit_volume = grid.unit_volume();
        let reader = simulation.reader();
        let (mut cells, mut modes) = (Totals::default(), Totals::default());
        let in_cells = |density: &Expr| grid.radius() * reader.read(density);
        let in_modes = |term: &Expr| simulation.modes().map_or(0.0.into(), |modes| modes.read(term));
        let in_state = |value: &Expr| reader.masked(simulation.state_array().read(value), 0.0);

        let (density, of_modes) = problem.numerics().energy_parts();
        let density = density + problem.system.auxiliary_energy();
        let energy = (cells.sum(in_cells(&density)), of_modes.map(|part| modes.sum(in_modes(&part))));
        let summary = |(_, field): (String, Expr)| {
            (cells.sum(in_cells(&grid.inside(field.clone()))), cells.extremes_in(reader, reader.read(&field)))
        };
        let fields = problem.fields().into_iter().map(summary).collect();
        let mut reading = |column| match column {
            Column::ModifiedEnergy => Reading::ModifiedEnergy,
            Column::ActiveCells => Reading::ActiveCells,
            Column::Work(count) => Reading::Work(count),
            Column::DomainLength => {
                let moments =
                    pattern::moments(&problem.system.model, grid).map(|term| modes.sum(in_modes(&term)));
                Reading::DomainLength(moments, grid.axes[0].spacing())
            }
            Column::Integral(density) => Reading::Scaled(cells.sum(in_cells(&density)), unit_volume),
            Column::Share(inside) => {
                Reading::Scaled(cells.sum(in_cells(&inside)), 1.0 / grid.cell_count() as f64)
            }
            Column::OfFlow(gauge) => {
                let mut sum = |density: Expr| cells.sum(grid.radius() * in_state(&density));
                match gauge {
                    Gauge::Integral(density) => Reading::Scaled(sum(density), unit_volume),
                    Gauge::Energy(density) => Reading::PlusEnergy(sum(density)),
                    Gauge::Mean { of, weight } => Reading::Ratio([of * &weight, weight].map(sum)),
                    Gauge::Largest(value) => Reading::Scaled(cells.maximum(in_state(&value)), 1.0),
                }
            }
        };
        let others = columns.into_iter().map(|(name, column)| (name, reading(column))).collect();
        let volume = grid.volume();
        let device = &mut *simulation.device;
        Ok(Self {
            over_cells: cells.compile("diagnostics", Basis::Cells, device)?,
            over_modes: modes.compile("mode-diagnostics", Basis::Modes, device)?,
            layout: Arc::new(Layout {
                energy,
                fields,
                others,
                volume,
                unit_volume,
                stride_warning: Once::new(),
            }),
        })
    }

    /// The cells and the auxiliary fields must be up to date, and the modes too for a domain length.
    fn measure(&self, simulation: &mut Simulation) -> Result<Pending<Measurement>> {
        let Simulation { steps: step, time, dt, work, .. } = *simulation;
        let device = &mut *simulation.device;
        let (cells, modes) =
            (self.over_cells.launch(device, &[time])?, self.over_modes.launch(device, &[time])?);
        let is_modified =
            self.layout.others.iter().any(|(_, reading)| matches!(reading, Reading::ModifiedEnergy));
        let (registers, layout) =
            (is_modified.then(|| device.read_registers()).transpose()?, self.layout.clone());
        let forest = device.refined().map(|device| device.forest().clone());
        Ok(Pending::new(move || {
            let (cells, modes) = (cells.wait()?, modes.wait()?);
            let auxiliary = registers
                .map(Pending::wait)
                .transpose()?
                .and_then(|registers| ModifiedEnergy::read(&registers));
            let energy = layout.unit_volume * cells.get(layout.energy.0)
                + layout.energy.1.map_or(0.0, |part| layout.volume * modes.get(part));
            let summary = |&(sum, extremes): &(Total, Extremes)| {
                let [min, max] = cells.extremes(extremes);
                FieldSummary { mass: layout.unit_volume * cells.get(sum), min, max }
            };
            let value = |reading: &Reading| match *reading {
                Reading::ModifiedEnergy => {
                    auxiliary.map_or(energy, |auxiliary| layout.modified_energy(auxiliary, time))
                }
                Reading::ActiveCells => forest.as_ref().map_or(0, |forest| forest.active_cells()) as f64,
                Reading::Work(count) => count(work) as f64,
                Reading::DomainLength(moments, unit) => TAU * unit * quotient(&modes, moments),
                Reading::Scaled(total, factor) => factor * cells.get(total),
                Reading::PlusEnergy(total) => energy + layout.unit_volume * cells.get(total),
                Reading::Ratio(totals) => quotient(&cells, totals),
            };
            let others = layout.others.iter().map(|(name, reading)| (name.clone(), value(reading))).collect();
            Ok(Measurement {
                step,
                time,
                dt,
                energy,
                fields: layout.fields.iter().map(summary).collect(),
                others,
            })
        }))
    }
}

/// Zero where the divisor is.
fn quotient(found: &Found, totals: [Total; 2]) -> f64 {
    match totals.map(|total| found.get(total)) {
        [_, 0.0] => 0.0,
        [dividend, divisor] => dividend / divisor,
    }
}

impl Layout {
    fn modified_energy(&self, ModifiedEnergy { density, stride }: ModifiedEnergy, time: f64) -> f64 {
        if (stride - 1.0).abs() > LARGEST_STRIDE_ERROR {
            self.stride_warning.call_once(|| {
                tracing::warn!("by t = {time}, S-SAV moves at {stride:.2} times the true speed; lower time.dt, or raise time.energy_offset")
            });
        }
        self.volume * density
    }
}
