//! Fills the arrays of a mask.
//!
//! A plain mask is only evaluated or read, cell by cell. Two things need more than that, and so take a copy of the
//! whole mask on the host: the true surface for a mask that is a wall (`edge`), and the pores that no flow can pass
//! through (`pores`).

mod edge;
mod planes;
mod pores;

use crate::device::{Basis, Content, Device, Hardware, Kernel};
use crate::discretisation::Cells;
use crate::domain::CLOSED_PORE;
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf, Slot};
use crate::grid::{Boundary, Grid, Sample, Side};
use crate::input;
use crate::problem::{Initial, Problem};

/// A pixel of a mask's image is inside the domain if it is lighter than this, on a scale from 0 to 1.
const IMAGE_THRESHOLD: f64 = 0.5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cell {
    Outside,
    Inside,
    /// Inside the domain, in a pore that no flow can pass through.
    InClosedPore,
}

/// The whole mask, on the host.
struct HostMask<'a> {
    grid: &'a Grid,
    /// With x fastest.
    cells: Vec<Cell>,
}

/// Fills the mask, if the problem has one, and returns any warnings. It refuses a mask with no cell inside. If the
/// `sample` has only some of the cells, a formula is only checked, and is not stored.
pub fn load_mask(
    problem: &Problem,
    device: &mut dyn Device,
    cells: Cells,
    sample: &Sample,
) -> Result<Vec<String>> {
    let (Some(arrays), Some(source)) = (cells.mask, &problem.mask) else { return Ok(Vec::new()) };
    let [inside, edge_parts] = arrays.parts([1, arrays.components - 1]);
    let domain = &problem.system.domain;

    let mut warnings = Vec::new();
    let is_inside = if sample.is_all() && (domain.has_mask_wall || pores::matter_to(problem)) {
        let mut mask = HostMask::read(source, problem)?;
        warnings.extend(pores::close_pores(&mut mask, problem));
        mask.write(device, inside.slot(0))?;
        if domain.has_mask_wall {
            edge::write_edge(&mask, source, device, edge_parts)?;
        }
        inside.load(0)
    } else {
        match source {
            Initial::Formula(formula) => Expr::from(0.0).less_than(formula),
            Initial::File(source) => {
                let write = |first_cell, values: &[f64]| device.write(inside.slot(0), first_cell, values);
                input::read(source, "mask.file", &problem.grid, write)?;
                Expr::from(IMAGE_THRESHOLD).less_than(inside.load(0))
            }
            _ => return Ok(warnings),
        }
    };

    let mut kernel = Kernel::new("mask", Basis::Cells).on(&sample.grid).sum(vec![sample.rewrite(&is_inside)]);
    if sample.is_all() {
        kernel = kernel.store(inside, vec![is_inside]);
    }
    let kernel = device.compile(&kernel)?;
    if device.reduce(kernel, &[0.0])?.wait()?[0] == 0.0 {
        let remedy = "make the formula positive, or the image white, in the domain";
        return Err(Error::input("mask", "no cell is inside it", remedy));
    }
    Ok(warnings)
}

impl<'a> HostMask<'a> {
    fn read(source: &Initial, problem: &'a Problem) -> Result<Self> {
        let grid = &problem.grid;
        let mut cells = vec![Cell::Outside; grid.cell_count()];
        let mut keep = |first: usize, values: &[f64]| {
            for (cell, &value) in cells[first..].iter_mut().zip(values) {
                *cell = if value > IMAGE_THRESHOLD { Cell::Inside } else { Cell::Outside };
            }
            Ok(())
        };
        match source {
            Initial::File(source) => input::read(source, "mask.file", grid, keep)?,
            Initial::Formula(formula) => {
                evaluate_by_layers(&Expr::from(0.0).less_than(formula), problem, &mut keep)?
            }
            Initial::Grains | Initial::Values(_) => unreachable!("a mask is a formula or a file"),
        }
        Ok(Self { grid, cells })
    }

    fn write(&self, device: &mut dyn Device, slot: Slot) -> Result<()> {
        let value = |cell: &Cell| match cell {
            Cell::Outside => 0.0,
            Cell::Inside => 1.0,
            Cell::InClosedPore => CLOSED_PORE,
        };
        for piece in input::piece_ranges(self.cells.len()) {
            device.write(slot, piece.start, &self.cells[piece].iter().map(value).collect::<Vec<_>>())?;
        }
        Ok(())
    }

    /// The index of a cell along each axis.
    fn position(&self, cell: usize) -> [usize; 3] {
        let [nx, ny, _] = self.grid.shape();
        [cell % nx, cell / nx % ny, cell / (nx * ny)]
    }

    fn cell_at(&self, [x, y, z]: [usize; 3]) -> usize {
        let [nx, ny, _] = self.grid.shape();
        (z * ny + y) * nx + x
    }

    /// The index that lies `offset` cells further along an axis, or `None` if that is beyond a wall.
    fn shifted(&self, index: usize, offset: isize, axis: usize) -> Option<usize> {
        let axis = &self.grid.axes[axis];
        let target = index as isize + offset;
        if (0..axis.cells as isize).contains(&target) {
            Some(target as usize)
        } else {
            (axis.boundary == Boundary::Periodic).then(|| target.rem_euclid(axis.cells as isize) as usize)
        }
    }

    /// The cell across a face, or `None` if the face lies on a wall.
    fn neighbour(&self, mut position: [usize; 3], face: Side) -> Option<usize> {
        position[face.axis] = self.shifted(position[face.axis], face.sign() as isize, face.axis)?;
        Some(self.cell_at(position))
    }
}

/// Evaluates a formula of the coordinates at t = 0 on a CPU device, and hands its values to `sink` with the index of
/// their first cell. In 3D the device holds only one layer at a time.
fn evaluate_by_layers(
    formula: &Expr,
    problem: &Problem,
    sink: &mut dyn FnMut(usize, &[f64]) -> Result<()>,
) -> Result<()> {
    // The launch scalar 0 is the time, so the next one is free for the index of the layer.
    const LAYER: Leaf = Leaf::Scalar(1);
    let grid = &problem.grid;
    let layer = Grid::new(&grid.axes[..grid.dimensions.min(2)]);
    let in_layer = formula.substitute(|leaf| matches!(leaf, Leaf::Position(2, _)).then(|| LAYER.into()));

    let mut device = Hardware::Cpu.open_unshared(&layer, problem.precision)?;
    let values = device.declare(Content::Cells, 1)?;
    let kernel = device.compile(&Kernel::over_cells("mask").store(values, vec![in_layer]))?;
    for z in 0..grid.axes[2].cells {
        device.launch(kernel, &[0.0, z as f64])?;
        for piece in input::piece_ranges(layer.cell_count()) {
            sink(z * layer.cell_count() + piece.start, &device.read(values.slot(0), piece)?.wait()?)?;
        }
    }
    Ok(())
}
