//! Turns a list of columns into two kernels, and their results into a `Measurement`.
//!
//! One kernel takes all sums and maxima over the cells, and the other takes all sums over the modes. A
//! `RowRecipe` says how the host works out each column from those totals.

use std::f64::consts::TAU;
use std::sync::{Arc, Once};

use super::columns::Column;
use super::{FieldSummary, Measurement, pattern};
use crate::device::{Basis, Pending};
use crate::discretisation::totals::{Extremes, Reduction, Total, TotalValues, Totals};
use crate::error::Result;
use crate::expr::Expr;
use crate::flow::FlowDiagnostic;
use crate::simulation::Simulation;
use crate::solvers::Iterations;
use crate::time::ModifiedEnergy;

/// S-SAV scales each step by r/√(F + C), its auxiliary variable over the value that this stands for. If that
/// factor is further from 1 than this, the scheme has lost the dynamics, and the user gets a warning.
const LARGEST_SAV_SPEED_ERROR: f64 = 0.05;

/// The kernels that measure the energy, the fields, and one list of further columns.
pub struct Reductions {
    over_cells: Reduction,
    over_modes: Reduction,
    recipe: Arc<RowRecipe>,
}

/// How a row follows from the totals of the two kernels.
struct RowRecipe {
    energy_in_cells: Total,
    /// With spectral derivatives, the energy's linear part is a sum over the modes.
    energy_in_modes: Option<Total>,
    fields: Vec<FieldTotals>,
    others: Vec<(String, ColumnRecipe)>,
    box_volume: f64,
    /// Turns a sum over the cells into an integral. See `Domain::unit_volume`.
    unit_volume: f64,
    sav_warning: Once,
}

struct FieldTotals {
    sum: Total,
    extremes: Extremes,
}

/// How one column follows from the totals. They are totals over the cells, unless it says otherwise.
enum ColumnRecipe {
    ActiveCells,
    ModifiedEnergy,
    IterationCount(fn(Iterations) -> usize),
    /// The moments of the structure factor are totals over the modes. Their wavenumbers count lengths in
    /// units of `spacing`.
    DomainLength {
        zeroth_moment: Total,
        first_moment: Total,
        spacing: f64,
    },
    Scaled {
        total: Total,
        factor: f64,
    },
    IntegralPlusFreeEnergy(Total),
    Ratio {
        numerator: Total,
        denominator: Total,
    },
}

/// Collects the terms of the two kernels.
struct RowPlanner<'a> {
    simulation: &'a Simulation,
    over_cells: Totals,
    over_modes: Totals,
}

impl RowPlanner<'_> {
    /// The sum of a density over the cells, each weighted by its relative volume.
    fn sum_over_cells(&mut self, density: &Expr) -> Total {
        let domain = &self.simulation.problem().system.domain;
        self.over_cells.sum(domain.radius() * self.simulation.reader().read(density))
    }

    /// The sum of a term over the modes. It is zero if the domain has none.
    fn sum_over_modes(&mut self, term: &Expr) -> Total {
        self.over_modes.sum(self.simulation.modes().map_or(0.0.into(), |modes| modes.read(term)))
    }

    /// Points a formula of a flow's state at its array. The result is zero outside a mask.
    fn read_flow_state(&self, formula: &Expr) -> Expr {
        self.simulation.reader().masked(self.simulation.interpolant().interpolate(formula), 0.0)
    }

    /// `sum_over_cells` for a formula of a flow's state.
    fn sum_over_flow_state(&mut self, density: &Expr) -> Total {
        let term = self.simulation.problem().system.domain.radius() * self.read_flow_state(density);
        self.over_cells.sum(term)
    }

    fn plan_row(&mut self, columns: Vec<(String, Column)>) -> RowRecipe {
        let problem = self.simulation.problem();
        let (energy_density, energy_of_mode) = problem.numerics().energy_parts();
        RowRecipe {
            energy_in_cells: self.sum_over_cells(&(energy_density + problem.system.auxiliary_energy())),
            energy_in_modes: energy_of_mode.map(|term| self.sum_over_modes(&term)),
            fields: problem.fields().iter().map(|(_, field)| self.plan_field(field)).collect(),
            others: columns.into_iter().map(|(name, column)| (name, self.plan_column(column))).collect(),
            box_volume: problem.system.domain.volume(),
            unit_volume: problem.system.domain.unit_volume(),
            sav_warning: Once::new(),
        }
    }

    fn plan_field(&mut self, field: &Expr) -> FieldTotals {
        let reader = self.simulation.reader();
        FieldTotals {
            sum: self.sum_over_cells(&self.simulation.problem().system.domain.masked(field)),
            extremes: self.over_cells.extremes_inside_mask(reader, reader.read(field)),
        }
    }

    fn plan_column(&mut self, column: Column) -> ColumnRecipe {
        let system = &self.simulation.problem().system;
        let domain = &system.domain;
        match column {
            Column::ModifiedEnergy => ColumnRecipe::ModifiedEnergy,
            Column::ActiveCells => ColumnRecipe::ActiveCells,
            Column::IterationCount(count) => ColumnRecipe::IterationCount(count),
            Column::DomainLength => {
                let moments = pattern::moment_terms(&system.model, domain);
                ColumnRecipe::DomainLength {
                    zeroth_moment: self.sum_over_modes(&moments.zeroth),
                    first_moment: self.sum_over_modes(&moments.first),
                    spacing: domain.axes[0].spacing(),
                }
            }
            Column::Integral(density) => {
                ColumnRecipe::Scaled { total: self.sum_over_cells(&density), factor: domain.unit_volume() }
            }
            Column::BoxMean(value) => ColumnRecipe::Scaled {
                total: self.sum_over_cells(&value),
                factor: 1.0 / domain.cell_count() as f64,
            },
            Column::Flow(diagnostic) => self.plan_flow_column(diagnostic),
        }
    }

    fn plan_flow_column(&mut self, diagnostic: FlowDiagnostic) -> ColumnRecipe {
        match diagnostic {
            FlowDiagnostic::Integral(density) => ColumnRecipe::Scaled {
                total: self.sum_over_flow_state(&density),
                factor: self.simulation.problem().system.domain.unit_volume(),
            },
            FlowDiagnostic::IntegralPlusFreeEnergy(density) => {
                ColumnRecipe::IntegralPlusFreeEnergy(self.sum_over_flow_state(&density))
            }
            FlowDiagnostic::WeightedMean { value, weight } => ColumnRecipe::Ratio {
                numerator: self.sum_over_flow_state(&(value * &weight)),
                denominator: self.sum_over_flow_state(&weight),
            },
            FlowDiagnostic::Maximum(value) => {
                let value = self.read_flow_state(&value);
                ColumnRecipe::Scaled { total: self.over_cells.maximum(value), factor: 1.0 }
            }
        }
    }
}

impl Reductions {
    /// Compiles the kernels for the energy, the fields and these further `columns`.
    pub fn plan(simulation: &mut Simulation, columns: Vec<(String, Column)>) -> Result<Self> {
        let mut planner =
            RowPlanner { simulation, over_cells: Totals::default(), over_modes: Totals::default() };
        let recipe = planner.plan_row(columns);
        let RowPlanner { over_cells, over_modes, .. } = planner;

        let device = &mut *simulation.device;
        Ok(Self {
            over_cells: over_cells.compile("diagnostics", Basis::Cells, device)?,
            over_modes: over_modes.compile("mode-diagnostics", Basis::Modes, device)?,
            recipe: Arc::new(recipe),
        })
    }

    /// Launches the kernels. The cells and the auxiliary fields must be up to date, and for a domain length
    /// the modes must be too.
    pub fn measure(&self, simulation: &mut Simulation) -> Result<Pending<Measurement>> {
        let Simulation { steps: step, dt, work, .. } = *simulation;
        let time = simulation.observed_time();
        let scalars = simulation.observer_scalars();
        let device = &mut *simulation.device;
        let over_cells = self.over_cells.launch(device, &scalars)?;
        let over_modes = self.over_modes.launch(device, &scalars)?;
        // S-SAV keeps its auxiliary variable in a register.
        let registers = if self.recipe.has_modified_energy() { Some(device.read_registers()?) } else { None };
        let numbered_tree = device.refined().map(|device| device.numbered_tree().clone());

        let recipe = self.recipe.clone();
        Ok(Pending::new(move || {
            let results = Results {
                over_cells: over_cells.wait()?,
                over_modes: over_modes.wait()?,
                modified_energy: match registers {
                    Some(registers) => ModifiedEnergy::read(&registers.wait()?),
                    None => None,
                },
                active_cells: numbered_tree.map_or(0, |numbered_tree| numbered_tree.active_cells()),
                work,
                time,
            };
            let other =
                |(name, column): &(String, ColumnRecipe)| (name.clone(), recipe.column(column, &results));
            Ok(Measurement {
                step,
                time,
                dt,
                energy: recipe.energy(&results),
                fields: recipe.fields.iter().map(|field| recipe.field_summary(field, &results)).collect(),
                others: recipe.others.iter().map(other).collect(),
            })
        }))
    }
}

/// All that the columns of one row are worked out from.
struct Results {
    over_cells: TotalValues,
    over_modes: TotalValues,
    /// `None` unless S-SAV has taken a step.
    modified_energy: Option<ModifiedEnergy>,
    active_cells: usize,
    /// The iterations of the last step.
    work: Iterations,
    time: f64,
}

/// The ratio of two totals, or zero if the denominator is zero.
fn ratio_or_zero(found: &TotalValues, numerator: Total, denominator: Total) -> f64 {
    let denominator = found.get(denominator);
    if denominator == 0.0 { 0.0 } else { found.get(numerator) / denominator }
}

impl RowRecipe {
    fn has_modified_energy(&self) -> bool {
        self.others.iter().any(|(_, column)| matches!(column, ColumnRecipe::ModifiedEnergy))
    }

    /// The free energy.
    fn energy(&self, results: &Results) -> f64 {
        let in_modes =
            self.energy_in_modes.map_or(0.0, |total| self.box_volume * results.over_modes.get(total));
        self.unit_volume * results.over_cells.get(self.energy_in_cells) + in_modes
    }

    fn field_summary(&self, field: &FieldTotals, results: &Results) -> FieldSummary {
        let [min, max] = results.over_cells.extremes(field.extremes);
        FieldSummary { mass: self.unit_volume * results.over_cells.get(field.sum), min, max }
    }

    fn column(&self, column: &ColumnRecipe, results: &Results) -> f64 {
        match *column {
            ColumnRecipe::ModifiedEnergy => self.modified_energy(results),
            ColumnRecipe::ActiveCells => results.active_cells as f64,
            ColumnRecipe::IterationCount(count) => count(results.work) as f64,
            ColumnRecipe::DomainLength { zeroth_moment, first_moment, spacing } => {
                TAU * spacing * ratio_or_zero(&results.over_modes, zeroth_moment, first_moment)
            }
            ColumnRecipe::Scaled { total, factor } => factor * results.over_cells.get(total),
            ColumnRecipe::IntegralPlusFreeEnergy(total) => {
                self.energy(results) + self.unit_volume * results.over_cells.get(total)
            }
            ColumnRecipe::Ratio { numerator, denominator } => {
                ratio_or_zero(&results.over_cells, numerator, denominator)
            }
        }
    }

    /// The modified energy of S-SAV, which before the first step is the free energy. This also warns, once in
    /// a run, if the scheme has lost the dynamics.
    fn modified_energy(&self, results: &Results) -> f64 {
        let Some(ModifiedEnergy { density, xi: speed }) = results.modified_energy else {
            return self.energy(results);
        };
        if (speed - 1.0).abs() > LARGEST_SAV_SPEED_ERROR {
            let time = results.time;
            self.sav_warning.call_once(|| {
                tracing::warn!(
                    "by t = {time}, S-SAV moves at {speed:.2} times the true speed; lower time.dt, or raise \
                     time.energy_offset"
                );
            });
        }
        self.box_volume * density
    }
}
