//! The columns of diagnostics.csv, reduced on the device.

use std::f64::consts::TAU;
use std::sync::{Arc, Once};

use super::pattern;
use super::totals::{Reduction, Span, Total, Totals};
use crate::config::Config;
use crate::device::{Device, Domain, Pending};
use crate::error::Result;
use crate::expr::Expr;
use crate::schemes::{Auxiliary, Iterations, Preparation, Scheme, Stepper, with_fields};

/// S-SAV scales each step by r/√(F + C). Further from 1 than this, it has lost the dynamics.
const LARGEST_STRIDE_ERROR: f64 = 0.05;

/// One field's integral and extremes.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FieldSummary {
    /// The integral over the box.
    pub mass: f64,
    /// The lowest value in a cell.
    pub min: f64,
    /// The highest value in a cell.
    pub max: f64,
}

/// A row of diagnostics.csv.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// The steps taken so far.
    pub step: u64,
    /// The simulated time.
    pub time: f64,
    /// The size of the last step.
    pub dt: f64,
    /// The free energy.
    pub energy: f64,
    /// In the order of the fields.
    pub fields: Vec<FieldSummary>,
    /// The remaining columns, each with its name.
    pub others: Vec<(String, f64)>,
}

impl Measurement {
    /// One of `others`, such as `domain_length`.
    pub fn other(&self, name: &str) -> Option<f64> {
        self.others.iter().find(|(known, _)| known == name).map(|(_, value)| *value)
    }

    /// The header of diagnostics.csv.
    pub(crate) fn columns(config: &Config) -> Vec<String> {
        let of_field = |name| ["mass", "min", "max"].map(|what| format!("{name}_{what}"));
        let of_fields = config.field_names().into_iter().flat_map(of_field);
        ["step", "time", "dt", "energy"]
            .map(String::from)
            .into_iter()
            .chain(of_fields)
            .chain(other_names(config))
            .collect()
    }

    /// A cell for each of `columns`.
    pub(crate) fn row(&self) -> Vec<String> {
        let of_fields = self.fields.iter().flat_map(|field| [field.mass, field.min, field.max]);
        let numbers = [self.time, self.dt, self.energy]
            .into_iter()
            .chain(of_fields)
            .chain(self.others.iter().map(|(_, value)| *value));
        [self.step.to_string()].into_iter().chain(numbers.map(|number| format!("{number:?}"))).collect()
    }
}

/// In the order in which `Diagnostics::measure` finds their values.
fn other_names(config: &Config) -> Vec<String> {
    let mut names =
        Vec::from_iter(config.time.method.scheme.has_auxiliary().then(|| "modified_energy".to_owned()));
    let model = &config.equations.model;
    if config.time.method.scheme.is_implicit() {
        names.extend(["newton_iterations", "krylov_iterations"].map(String::from));
    }
    names.extend(model.is_coupled().then(|| "multigrid_iterations".to_owned()));
    if config.analysis.of_pattern {
        names.extend(["domain_length", "interface_area"].map(String::from));
        names.extend(config.field_names().iter().map(|name| format!("{name}_fraction")));
    }
    names.extend(model.pressure.iter().filter(|pressure| pressure.is_open()).map(|_| "outflow".to_owned()));
    names
        .into_iter()
        .chain(model.columns.iter().chain(&config.analysis.integrals).map(|(name, _)| name.clone()))
        .collect()
}

pub struct Diagnostics {
    over_cells: Reduction,
    over_modes: Reduction,
    scheme: Scheme,
    is_coupled: bool,
    layout: Arc<Layout>,
}

/// Which total is which.
struct Layout {
    energy: (Total, Option<Total>),
    fields: Vec<(Total, Span)>,
    /// The structure factor's zeroth and first moment, and the length that their wavenumbers count in.
    moments: Option<([Total; 2], f64)>,
    /// The remaining columns: each a sum over the cells, and its factor.
    sums: Vec<(Total, f64)>,
    names: Vec<String>,
    volume: f64,
    cell_volume: f64,
    stride_warning: Once,
}

impl Diagnostics {
    /// `ranges` has the values that each field is expected to span.
    pub fn new(
        config: &Config,
        device: &mut dyn Device,
        stepper: &Stepper,
        ranges: &[[f64; 2]],
    ) -> Result<Self> {
        let (grid, model, cell_volume) =
            (&config.equations.grid, &config.equations.model, config.grid.cell_volume());
        let (mut cells, mut modes) = (Totals::default(), Totals::default());
        let (in_cells, in_modes) = config.space().energy_parts();
        let (Preparation { energy: electric, outflow, .. }, read) =
            (stepper.preparation(), |expr: &Expr| stepper.cells.read(expr));
        let energy = (
            cells.sum(read(&electric.iter().fold(in_cells, |sum, part| sum + part))),
            in_modes.map(|part| modes.sum(with_fields(&part, stepper.modes))),
        );
        let fields = model.fields.iter().map(|(_, field)| read(&grid.inside(field.clone())));
        let fields =
            fields.map(|field| (cells.sum(field.clone()), cells.span_in(stepper.cells, field))).collect();

        let (mut densities, mut moments) = (Vec::new(), None);
        if config.analysis.of_pattern {
            let terms =
                pattern::moments(model, grid).map(|term| modes.sum(with_fields(&term, stepper.modes)));
            moments = Some((terms, grid.axes[0].spacing()));
            densities.push((pattern::interface_density(model, grid, ranges), cell_volume));
            densities.extend(
                pattern::indicators(model, ranges)
                    .into_iter()
                    .map(|inside| (inside, 1.0 / grid.cell_count() as f64)),
            );
        }
        densities.extend(outflow.iter().map(|density| (density.clone(), cell_volume)));
        densities.extend(
            model
                .columns
                .iter()
                .chain(&config.analysis.integrals)
                .map(|(_, density)| (grid.discretise(density), cell_volume)),
        );
        let sums = densities.iter().map(|(density, factor)| (cells.sum(read(density)), *factor)).collect();
        let (names, volume) = (other_names(config), grid.volume());
        Ok(Self {
            over_cells: cells.compile("diagnostics", Domain::Cells, device)?,
            over_modes: modes.compile("mode-diagnostics", Domain::Modes, device)?,
            scheme: config.time.method.scheme,
            is_coupled: model.is_coupled(),
            layout: Arc::new(Layout {
                energy,
                fields,
                moments,
                sums,
                names,
                volume,
                cell_volume,
                stride_warning: Once::new(),
            }),
        })
    }

    /// The stepper's cells must be up to date.
    pub fn measure(
        &self,
        device: &mut dyn Device,
        stepper: &Stepper,
        (step, time, dt): (u64, f64, f64),
    ) -> Result<Pending<Measurement>> {
        let Iterations { newton, krylov } = stepper.iterations;
        let mut work = if self.scheme.is_implicit() { vec![newton, krylov] } else { Vec::new() };
        if self.is_coupled {
            work.push(
                stepper
                    .preparation()
                    .tasks
                    .iter()
                    .map(|task| task.run(device, &[time, dt]))
                    .sum::<Result<usize>>()?,
            );
        }
        let (cells, modes) =
            (self.over_cells.launch(device, &[time])?, self.over_modes.launch(device, &[time])?);
        let (registers, layout) =
            (self.scheme.has_auxiliary().then(|| device.read_registers()).transpose()?, self.layout.clone());
        Ok(Pending::new(move || {
            let (cells, modes) = (cells.wait()?, modes.wait()?);
            let energy = layout.cell_volume * cells.get(layout.energy.0)
                + layout.energy.1.map_or(0.0, |part| layout.volume * modes.get(part));
            let summary = |&(sum, span): &(Total, Span)| {
                let [min, max] = cells.span(span);
                FieldSummary { mass: layout.cell_volume * cells.get(sum), min, max }
            };
            let auxiliary =
                registers.map(Pending::wait).transpose()?.map(|registers| Auxiliary::read(&registers));
            let modified = auxiliary.map(|auxiliary| {
                auxiliary.map_or(energy, |auxiliary| layout.modified_energy(auxiliary, time))
            });
            let length = layout.moments.map(|(terms, unit)| match terms.map(|term| modes.get(term)) {
                [_, 0.0] => 0.0,
                [zeroth, first] => TAU * unit * zeroth / first,
            });
            let values = modified
                .into_iter()
                .chain(work.into_iter().map(|count| count as f64))
                .chain(length)
                .chain(layout.sums.iter().map(|&(sum, factor)| factor * cells.get(sum)));
            let others = layout.names.iter().cloned().zip(values).collect();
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

impl Layout {
    fn modified_energy(&self, Auxiliary { modified_energy, stride }: Auxiliary, time: f64) -> f64 {
        if (stride - 1.0).abs() > LARGEST_STRIDE_ERROR {
            self.stride_warning.call_once(|| {
                tracing::warn!("by t = {time}, S-SAV moves at {stride:.2} times the true speed; lower time.dt, or raise time.energy_offset")
            });
        }
        self.volume * modified_energy
    }
}
