//! The energy, and each field's mass and extremes, reduced on the device.

use crate::config::Config;
use crate::device::{Device, Domain, Kernel, KernelId, Pending};
use crate::error::Result;
use crate::expr::Expr;
use crate::schemes::{Stepper, with_fields};

#[derive(Debug, Clone, PartialEq)]
pub struct FieldSummary {
    pub mass: f64,
    pub min: f64,
    pub max: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Measurement {
    pub step: u64,
    pub time: f64,
    pub dt: f64,
    pub energy: f64,
    pub fields: Vec<FieldSummary>,
}

impl Measurement {
    /// The header of diagnostics.csv.
    pub fn columns(config: &Config) -> Vec<String> {
        let of_field = |name| ["mass", "min", "max"].map(|what| format!("{name}_{what}"));
        let of_fields = config.field_names().into_iter().flat_map(of_field);
        ["step", "time", "dt", "energy"].map(String::from).into_iter().chain(of_fields).collect()
    }

    /// A cell for each of `columns`.
    pub fn row(&self) -> Vec<String> {
        let of_fields = self.fields.iter().flat_map(|field| [field.mass, field.min, field.max]);
        let numbers = [self.time, self.dt, self.energy].into_iter().chain(of_fields);
        [self.step.to_string()].into_iter().chain(numbers.map(|number| format!("{number:?}"))).collect()
    }
}

pub struct Diagnostics {
    over_cells: KernelId,
    over_modes: Option<KernelId>,
    fields: usize,
    volume: f64,
    cell_volume: f64,
}

impl Diagnostics {
    pub fn new(config: &Config, device: &mut dyn Device, stepper: &Stepper) -> Result<Self> {
        let (in_cells, in_modes) = config.equations.energy_parts(&config.grid, config.derivatives);
        let fields: Vec<Expr> = config
            .equations
            .model
            .fields
            .iter()
            .map(|(_, field)| with_fields(field, stepper.cells))
            .collect();
        let sums = [with_fields(&in_cells, stepper.cells)].into_iter().chain(fields.clone()).collect();
        let maxima = fields.iter().flat_map(|field| [-field, field.clone()]).collect();
        let over_modes = in_modes.map(|part| {
            Kernel::new("gradient-energy", Domain::Modes).sum(vec![with_fields(&part, stepper.modes)])
        });
        Ok(Self {
            over_cells: device
                .compile(&Kernel::new("diagnostics", Domain::Cells).sum(sums).maximise(maxima))?,
            over_modes: over_modes.map(|kernel| device.compile(&kernel)).transpose()?,
            fields: fields.len(),
            volume: config.grid.volume(),
            cell_volume: config.grid.volume() / config.grid.cell_count() as f64,
        })
    }

    /// The stepper's cells must be up to date.
    pub fn measure(
        &self,
        device: &mut dyn Device,
        step: u64,
        time: f64,
        dt: f64,
    ) -> Result<Pending<Measurement>> {
        let over_cells = device.reduce(self.over_cells, &[time])?;
        let over_modes = self.over_modes.map(|kernel| device.reduce(kernel, &[time])).transpose()?;
        let Self { fields, volume, cell_volume, .. } = *self;
        Ok(Pending::new(move || {
            let (totals, in_modes) = (over_cells.wait()?, over_modes.map_or(Ok(vec![0.0]), Pending::wait)?);
            let (sums, maxima) = totals.split_at(1 + fields);
            let summary = |i: usize| FieldSummary {
                mass: cell_volume * sums[1 + i],
                min: 0.0 - maxima[2 * i],
                max: maxima[2 * i + 1],
            };
            Ok(Measurement {
                step,
                time,
                dt,
                energy: cell_volume * sums[0] + volume * in_modes[0],
                fields: (0..fields).map(summary).collect(),
            })
        }))
    }
}
