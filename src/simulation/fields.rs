//! Brings the outputs' fields to the host. Each is affine in the components of the cells.

use std::ops::Range;
use std::sync::Arc;

use super::Simulation;
use crate::device::{Pending, Snapshot};
use crate::error::Result;
use crate::expr::{Affine, Leaf};
use crate::grid::{Forest, cells_of};

fn combined(fields: &[Affine], components: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let values = |field: &Affine| {
        let mut values = vec![field.constant; components[0].len()];
        for (weight, leaf) in &field.terms {
            let Leaf::Field(index, _) = leaf else { continue };
            values.iter_mut().zip(&components[*index]).for_each(|(value, own)| *value += weight * own);
        }
        values
    };
    fields.iter().map(values).collect()
}

/// The fields on the active cells of an adaptive grid.
pub struct Composite {
    components: Vec<Snapshot>,
    fields: Vec<Affine>,
}

impl Composite {
    pub fn forest(&self) -> &Forest {
        &self.components[0].forest
    }

    /// Each field in a box of one level's cells, which finer ones may cover.
    pub fn patch(&self, level: usize, origin: [usize; 3], shape: [usize; 3]) -> Vec<Vec<f64>> {
        let cells = || cells_of(shape).map(|cell| [0, 1, 2].map(|axis| origin[axis] + cell[axis] as usize));
        let means = |component: &Snapshot| cells().map(|cell| component.mean(level, cell)).collect();
        combined(&self.fields, &Vec::from_iter(self.components.iter().map(means)))
    }
}

impl Simulation {
    fn affine_fields(&self) -> Vec<Affine> {
        self.problem.fields().iter().filter_map(|(_, field)| field.affine()).collect()
    }

    /// Nothing, unless the grid is adaptive. It is kept until the next step, since the fields are read in pieces.
    pub fn composite(&mut self) -> Result<Option<Arc<Composite>>> {
        self.update_cells()?;
        let (cells, fields) = (self.cells(), self.affine_fields());
        if let (Some(device), None) = (self.device.refined(), &self.composite) {
            let components =
                cells.slots().map(|slot| device.snapshot(slot)?.wait()).collect::<Result<_>>()?;
            self.composite = Some(Arc::new(Composite { components, fields }));
        }
        Ok(self.composite.clone())
    }

    /// Some consecutive cells of each field, with x fastest. An adaptive grid gives those of its finest level.
    pub fn read_fields(&mut self, cells: Range<usize>) -> Result<Pending<Vec<Vec<f64>>>> {
        if let Some(composite) = self.composite()? {
            return Ok(Pending::new(move || {
                let components: Vec<_> =
                    composite.components.iter().map(|own| own.finest(cells.clone())).collect();
                Ok(combined(&composite.fields, &components))
            }));
        }
        let (array, fields) = (self.cells(), self.affine_fields());
        let components: Vec<_> =
            array.slots().map(|slot| self.device.read(slot, cells.clone())).collect::<Result<_>>()?;
        Ok(Pending::new(move || {
            Ok(combined(&fields, &components.into_iter().map(Pending::wait).collect::<Result<Vec<_>>>()?))
        }))
    }
}
