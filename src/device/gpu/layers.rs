//! Exports and imports layers of the GPU's arrays, which ranks send to each other.
//!
//! wgpu gives no pointer to device memory, so the layers pass through the host. Those of an array of cells
//! are contiguous, and are copied as they lie. Those of a transit array pass through `packing`.

use std::ops::Range;

use super::packing::{Direction, Packet};
use super::queue::Staged;
use super::storage::StorageId;
use super::{GpuDevice, require_queue};
use crate::device::layers::{Backend, LayerSelection, as_sibling, rows_in_layer};
use crate::device::{Device, KernelId, Traffic};
use crate::error::Result;
use crate::grid::Grid;

const HAS_PACKING: &str = "a rank that has a transit array has opened a sibling";

/// Consecutive bytes of an exported part.
struct Segment {
    /// Where they lie on the device when they are copied.
    storage: StorageId,
    elements: Range<usize>,
    /// If that is the packing buffer, what they are of the transit array.
    packet: Option<Packet>,
}

/// The rows along x that each run of consecutive layers covers.
fn runs_of_rows<'a>(part: &'a LayerSelection) -> impl Iterator<Item = Range<usize>> + 'a {
    let rows = rows_in_layer(part.grid);
    let runs = part.layers.chunk_by(|layer, next| layer + 1 == *next);
    runs.map(move |run| run[0] * rows..(run[0] + run.len()) * rows)
}

impl GpuDevice {
    /// The columns of the transit array that hold a part. An overlaid array of cells takes all of them, and
    /// any other array of cells none.
    fn transit_columns(&self, part: &LayerSelection) -> Option<Range<usize>> {
        let is_overlaid = self.holder_of(part.slot) != part.slot;
        let modes = part.modes.clone().or(is_overlaid.then_some(0..part.grid.axes[0].cells))?;
        Some(modes.start / 2..modes.end.div_ceil(2))
    }

    /// Cuts the elements that some rows have in these columns into packets.
    fn packets(&self, part: &LayerSelection, rows: Range<usize>, columns: &Range<usize>) -> Vec<Packet> {
        let capacity = self.packing.as_ref().expect(HAS_PACKING).capacity;
        let count = rows.len() * columns.len();
        let packet = |first: usize| Packet {
            slot: self.holder_of(part.slot),
            first_row: rows.start,
            columns: columns.clone(),
            elements: first..count.min(first + capacity),
        };
        (0..count).step_by(capacity).map(packet).collect()
    }

    fn segments(&self, part: &LayerSelection) -> Vec<Segment> {
        let Some(columns) = self.transit_columns(part) else {
            let start = part.slot.component * part.grid.cell_count();
            let row_cells = part.grid.axes[0].cells;
            let segment = |rows: Range<usize>| Segment {
                storage: part.slot.array,
                elements: start + rows.start * row_cells..start + rows.end * row_cells,
                packet: None,
            };
            return runs_of_rows(part).map(segment).collect();
        };
        let storage = self.packing.as_ref().expect(HAS_PACKING).buffer;
        let segment =
            |packet: Packet| Segment { storage, elements: 0..packet.elements.len(), packet: Some(packet) };
        runs_of_rows(part).flat_map(|rows| self.packets(part, rows, &columns)).map(segment).collect()
    }

    /// Where each of the pieces lies that a stage of a banded solve reports or takes.
    fn slab_segments(&self, kernel: KernelId, pieces: &[Vec<u8>]) -> Vec<Segment> {
        let storage = self.kernels[kernel.0].slab_storage.expect("the kernel is a stage of a banded solve");
        let mut end = 0;
        let segment = |piece: &Vec<u8>| {
            let start = end;
            end += piece.len() / self.compiler.target.precision.bytes();
            Segment { storage, elements: start..end, packet: None }
        };
        pieces.iter().map(segment).collect()
    }

    /// Adds to `copies` what `Queue::fetch` needs to fill the start of `bytes` from a segment. Returns the rest
    /// of the bytes.
    fn stage_segment<'b>(
        &mut self,
        segment: Segment,
        mut bytes: &'b mut [u8],
        copies: &mut Vec<(Staged, &'b mut [u8])>,
    ) -> Result<&'b mut [u8]> {
        let queue = require_queue(&mut self.queue)?;
        let storage = &mut self.compiler.storages[segment.storage];
        storage.allocate(&queue.context)?;
        for range in storage.buffer_ranges(segment.elements) {
            let (head, rest) = bytes.split_at_mut(range.size() as usize);
            copies.push((queue.stage(&[range])?, head));
            bytes = rest;
        }
        Ok(bytes)
    }

    /// Records the filling of a segment from the start of `bytes`, and returns the rest of them.
    fn upload_segment<'b>(&mut self, segment: &Segment, mut bytes: &'b [u8]) -> Result<&'b [u8]> {
        let queue = require_queue(&mut self.queue)?;
        let storage = &mut self.compiler.storages[segment.storage];
        storage.allocate(&queue.context)?;
        for range in storage.buffer_ranges(segment.elements.clone()) {
            let (head, rest) = bytes.split_at(range.size() as usize);
            queue.record_upload(&range, head)?;
            bytes = rest;
        }
        Ok(bytes)
    }

    /// Records the packing or the unpacking of a segment, if it needs any.
    fn pack(&mut self, segment: &Segment, direction: Direction) -> Result<()> {
        let Some(packet) = &segment.packet else { return Ok(()) };
        let packing = self.packing.as_mut().expect(HAS_PACKING);
        let queue = require_queue(&mut self.queue)?;
        packing.record(packet, direction, queue, &mut self.compiler.storages, &mut self.counters)
    }
}

impl Backend for GpuDevice {
    fn open_sibling(&mut self, grid: &Grid) -> Result<Box<dyn Backend>> {
        let mut sibling = Self {
            queue: self.queue.as_ref().map(|queue| queue.sibling()),
            builds_eagerly: self.builds_eagerly,
            ..Self::plan_only(&self.profile, grid, self.compiler.target.precision)?
        };
        self.share_packing_buffer(&mut sibling)?;
        Ok(Box::new(sibling))
    }

    fn launch_interior(&mut self, kernel: KernelId, scalars: &[f64], layers: Range<usize>) -> Result<()> {
        let kernel = &mut self.kernels[kernel.0];
        let Some(cells_per_group) = kernel.passes[0].cells_per_group else { return Ok(()) };
        let grid = &kernel.lowered[0].grid;
        let layer_cells = grid.axes[0].cells * rows_in_layer(grid);
        let groups = (layers.start * layer_cells).div_ceil(cells_per_group)
            ..layers.end * layer_cells / cells_per_group;
        if groups.is_empty() {
            return Ok(());
        }
        let scalars = kernel.shader_scalars(scalars);
        let queue = require_queue(&mut self.queue)?;
        kernel.passes[0].pipelines[0].dispatch_range(
            queue,
            &mut self.compiler.storages,
            groups.clone(),
            &scalars,
        )?;
        queue.submit()?;
        // The rest of the launch counts the traffic of the whole.
        self.counters.add(1, Traffic::default());
        self.interior_groups = Some(groups);
        Ok(())
    }

    fn eliminate_slab(&mut self, kernel: KernelId, scalars: &[f64], pieces: &mut [Vec<u8>]) -> Result<()> {
        self.launch(kernel, scalars)?;
        let mut copies = Vec::new();
        for (segment, piece) in self.slab_segments(kernel, pieces).into_iter().zip(pieces) {
            self.stage_segment(segment, piece, &mut copies)?;
        }
        require_queue(&mut self.queue)?.fetch(copies)
    }

    fn substitute_slab(&mut self, kernel: KernelId, scalars: &[f64], pieces: &[Vec<u8>]) -> Result<()> {
        for (segment, piece) in self.slab_segments(kernel, pieces).iter().zip(pieces) {
            self.upload_segment(segment, piece)?;
        }
        self.launch(kernel, scalars)
    }

    /// Two modes that are neighbours in x share a complex element.
    fn granule(&self) -> usize {
        2
    }

    fn layer_bytes(&self, part: &LayerSelection) -> usize {
        let width = self.transit_columns(part).map_or(part.grid.axes[0].cells, |columns| 2 * columns.len());
        width * rows_in_layer(part.grid) * self.compiler.target.precision.bytes()
    }

    fn export(&mut self, exports: Vec<(&LayerSelection, &mut [u8])>) -> Result<()> {
        let mut copies = Vec::new();
        for (part, mut bytes) in exports {
            for segment in self.segments(part) {
                self.pack(&segment, Direction::Pack)?;
                bytes = self.stage_segment(segment, bytes, &mut copies)?;
            }
        }
        require_queue(&mut self.queue)?.fetch(copies)
    }

    fn import(&mut self, part: &LayerSelection, mut bytes: &[u8]) -> Result<()> {
        for segment in self.segments(part) {
            bytes = self.upload_segment(&segment, bytes)?;
            self.pack(&segment, Direction::Unpack)?;
        }
        Ok(())
    }

    fn copy_to_sibling(
        &mut self,
        sibling: &mut dyn Backend,
        copies: &[(&LayerSelection, &LayerSelection)],
    ) -> Result<()> {
        let sibling: &mut Self = as_sibling(sibling);
        // Packing and unpacking take turns with the buffer, so one queue records both. It is submitted after
        // the sibling's earlier commands, and before its later ones.
        require_queue(&mut sibling.queue)?.submit()?;
        for (from, to) in copies {
            // A halo that wraps round a periodic axis makes two runs of layers on one side, and one on the
            // other. So both sides are cut wherever either has a gap.
            let layers: Vec<_> = from.layers.iter().zip(to.layers).collect();
            let mut first = 0;
            for run in layers.chunk_by(|(from, to), next| (&(*from + 1), &(*to + 1)) == *next) {
                let layers = first..first + run.len();
                first = layers.end;
                let sent = self.segments(&from.narrowed(layers.clone()));
                for (sent, received) in sent.iter().zip(sibling.segments(&to.narrowed(layers))) {
                    self.pack(sent, Direction::Pack)?;
                    sibling.packing.as_mut().expect(HAS_PACKING).record(
                        &received.packet.expect("only transit arrays are copied"),
                        Direction::Unpack,
                        require_queue(&mut self.queue)?,
                        &mut sibling.compiler.storages,
                        &mut sibling.counters,
                    )?;
                }
            }
        }
        require_queue(&mut self.queue)?.submit().map(drop)
    }
}
