//! The CPU's side of `Backend`: layers of its arrays as bytes, which ranks send to each other.
//!
//! A *layer* is a row in 2D and a plane in 3D. Its values are copied as they lie in memory, with their
//! padding.

use std::ops::Range;
use std::sync::PoisonError;

use super::CpuDevice;
use super::layout::row_pitch;
use super::loops::Portion;
use super::real::Real;
use crate::device::layers::{Backend, LayerSelection, as_sibling, rows_in_layer};
use crate::device::{Array, Device, KernelId};
use crate::error::Result;
use crate::grid::Grid;

/// The contiguous runs of values that a part has in its component.
struct Runs {
    length: usize,
    /// Where each layer starts, counted from the start of a strip.
    layer_starts: Vec<usize>,
    /// The strips in which each layer has a run.
    strips: Range<usize>,
    strip_pitch: usize,
}

impl Runs {
    /// In the order in which a message has them.
    fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        let starts_in =
            move |strip: usize| self.layer_starts.iter().map(move |start| strip * self.strip_pitch + start);
        self.strips.clone().flat_map(starts_in).map(|start| start..start + self.length)
    }

    fn bytes_each<T>(&self) -> usize {
        self.length * size_of::<T>()
    }
}

impl<T: Real> CpuDevice<T> {
    /// The memory for what a stage of a banded solve reports or takes. It grows as needed.
    fn slab_bytes(&mut self, kernel: KernelId) -> &mut [u8] {
        let length = self.kernels[kernel.0].kernel.slab_reals();
        let reals = self.slab_reals.get_mut().unwrap_or_else(PoisonError::into_inner);
        reals.resize(length.max(reals.len()), T::ZERO);
        bytemuck::cast_slice_mut(&mut reals[..length])
    }

    /// The number of reals in one layer of a part.
    fn layer_length(&self, part: &LayerSelection) -> usize {
        let Some(modes) = &part.modes else {
            return row_pitch(part.grid.axes[0].cells) * rows_in_layer(part.grid);
        };
        let strips = modes.len().div_ceil(self.layout.width);
        strips * if part.grid.dimensions == 3 { self.layout.strip_pitch } else { self.layout.width }
    }

    /// The values of a part's component, and the runs that the part has in them.
    fn runs(&mut self, part: &LayerSelection) -> Result<(&mut [T], Runs)> {
        self.allocate(part.slot.array)?;
        let layout = &self.layout;
        let layer_length = self.layer_length(part);

        // A layer is one run, except in a 2D transit array, where it has one element in each strip.
        let (length, layer_pitch) = match part.modes {
            None => (layer_length, layer_length),
            Some(_) if part.grid.dimensions == 3 => (layer_length, layout.plane_pitch),
            Some(_) => (layout.width, layout.width),
        };
        let first_strip = part.modes.as_ref().map_or(0, |modes| modes.start / layout.width);

        // A transit array keeps its layers in the order in which the FFT along the last axis takes them.
        let plan = &self.ffts[part.grid.dimensions - 1].plan;
        let position_of =
            |layer: usize| if part.modes.is_some() { plan.position_of_cell(layer) } else { layer };

        let runs = Runs {
            length,
            layer_starts: part.layers.iter().map(|&layer| position_of(layer) * layer_pitch).collect(),
            strips: first_strip..first_strip + layer_length / length,
            strip_pitch: layout.strip_pitch,
        };
        Ok((self.arrays[part.slot.array].component_mut(part.slot.component), runs))
    }
}

impl<T: Real> Backend for CpuDevice<T> {
    fn open_sibling(&mut self, grid: &Grid) -> Result<Box<dyn Backend>> {
        Ok(Box::new(Self::new(grid, self.routines, self.execution)))
    }

    fn granule(&self) -> usize {
        self.layout.width
    }

    fn layer_bytes(&self, part: &LayerSelection) -> usize {
        self.layer_length(part) * size_of::<T>()
    }

    fn export(&mut self, exports: Vec<(&LayerSelection, &mut [u8])>) -> Result<()> {
        for (part, bytes) in exports {
            let (values, runs) = self.runs(part)?;
            for (run, bytes) in runs.ranges().zip(bytes.chunks_exact_mut(runs.bytes_each::<T>())) {
                bytes.copy_from_slice(bytemuck::cast_slice(&values[run]));
            }
        }
        Ok(())
    }

    fn import(&mut self, part: &LayerSelection, bytes: &[u8]) -> Result<()> {
        let (values, runs) = self.runs(part)?;
        for (run, bytes) in runs.ranges().zip(bytes.chunks_exact(runs.bytes_each::<T>())) {
            bytemuck::cast_slice_mut(&mut values[run]).copy_from_slice(bytes);
        }
        Ok(())
    }

    fn copy_to_sibling(
        &mut self,
        sibling: &mut dyn Backend,
        copies: &[(&LayerSelection, &LayerSelection)],
    ) -> Result<()> {
        let sibling: &mut Self = as_sibling(sibling);
        for (from, to) in copies {
            let (source, source_runs) = self.runs(from)?;
            let (target, target_runs) = sibling.runs(to)?;
            for (from, to) in source_runs.ranges().zip(target_runs.ranges()) {
                target[to].copy_from_slice(&source[from]);
            }
        }
        Ok(())
    }

    fn launch_interior(&mut self, kernel: KernelId, scalars: &[f64], layers: Range<usize>) -> Result<()> {
        // The totals of a task must come from one launch, or their rounding would depend on the cut.
        if self.kernels[kernel.0].kernel.reductions() > 0 {
            return Ok(());
        }
        self.next_portion = Portion::Interior(layers.clone());
        self.launch(kernel, scalars)?;
        self.next_portion = Portion::AllBut(layers);
        Ok(())
    }

    fn eliminate_slab(&mut self, kernel: KernelId, scalars: &[f64], pieces: &mut [Vec<u8>]) -> Result<()> {
        // The launch needs room for its report.
        self.slab_bytes(kernel);
        self.launch(kernel, scalars)?;
        let mut rest = &*self.slab_bytes(kernel);
        for piece in pieces {
            let (head, tail) = rest.split_at(piece.len());
            piece.copy_from_slice(head);
            rest = tail;
        }
        Ok(())
    }

    fn substitute_slab(&mut self, kernel: KernelId, scalars: &[f64], pieces: &[Vec<u8>]) -> Result<()> {
        let mut rest = self.slab_bytes(kernel);
        for piece in pieces {
            let (head, tail) = rest.split_at_mut(piece.len());
            head.copy_from_slice(piece);
            rest = tail;
        }
        self.launch(kernel, scalars)
    }

    fn release(&mut self, array: Array) -> Option<u64> {
        let storage = &mut self.arrays[array.id];
        storage.release();
        Some((storage.total_length() * size_of::<T>()) as u64)
    }
}
