//! The halo exchange, which fetches the layers beside a rank's slab from the ranks that own them.
//!
//! A halo is fetched only when a kernel is about to load from it, and stays valid until its slot is stored
//! to. All the layers that one kernel needs from one rank come in a single message, whatever their slots.
//! The host waits for the device once, for all the layers that it sends.
//!
//! While the messages travel, the device evaluates the kernel in the *interior* of the slab, which is the layers
//! that load from no halo. The kernel's launch then does only the layers at the two ends.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Distributed;
use super::partition::Partition;
use crate::device::kernel::Lowered;
use crate::device::layers::{Backend, LayerSelection};
use crate::device::{Basis, KernelId};
use crate::error::{Error, Result};
use crate::expr::{Leaf, Slot};
use crate::grid::Grid;
use crate::ranks::{Message, Ranks};

/// A smaller interior takes less time than its separate launch would cost.
const LEAST_INTERIOR_CELLS: usize = 1 << 14;

/// The part of a kernel that can run before its halos have arrived.
#[derive(Clone)]
pub struct Interior {
    /// The kernel on the inner device of the cells.
    kernel: KernelId,
    /// The layers of the rank's window.
    layers: Range<usize>,
}

impl Interior {
    /// The interior of a kernel with these `needs` on a rank's `window`, if it is large enough to be worth it.
    pub fn new(kernel: KernelId, needs: &[HaloNeed], window: &Grid) -> Option<Self> {
        let slab = window.window.as_ref()?;
        let reach = needs.iter().map(|need| need.layers).max()?;
        let layers = slab.owned.start + reach..slab.owned.end.saturating_sub(reach);
        let cells = layers.len() * (window.cell_count() / window.axes[slab.axis].cells);
        (cells >= LEAST_INTERIOR_CELLS).then_some(Self { kernel, layers })
    }
}

/// A halo that must be up to date before a kernel runs.
#[derive(Clone, Copy)]
pub struct HaloNeed {
    slot: Slot,
    /// The number of layers on each side.
    layers: usize,
}

/// What a rank remembers of its halos.
#[derive(Default)]
pub struct Halos {
    /// The number of layers of each slot's halo that are up to date. A slot that is not listed has none.
    valid_layers: FxHashMap<Slot, usize>,
    /// By the depth of the grid and the number of layers.
    plans: FxHashMap<(usize, usize), Arc<ExchangePlan>>,
    /// The memory of earlier messages. Fresh memory for a plane would cost more than to copy the plane.
    spare_bytes: Vec<Vec<u8>>,
}

impl Halos {
    /// Notes that a slot's values have changed.
    pub fn invalidate(&mut self, slot: Slot) {
        self.valid_layers.remove(&slot);
    }
}

/// Layers of this rank's window, by the rank that they go to or come from. On a short periodic axis, a halo
/// may wrap round to this rank's own layers, so that rank may be this one.
type LayersByPeer = BTreeMap<usize, Vec<usize>>;

/// What one rank sends and receives in order to fill so many layers of every rank's halo, on one grid.
struct ExchangePlan {
    window: Grid,
    sends: LayersByPeer,
    receives: LayersByPeer,
}

impl ExchangePlan {
    fn new(partition: &Partition, ranks: &Ranks, layers: usize) -> Self {
        let window = partition.window(ranks.rank);
        let mut sends = LayersByPeer::new();
        let mut receives = LayersByPeer::new();
        // Every rank goes through all halos in the same order, so sender and receiver list their layers
        // alike.
        for receiver in 0..ranks.count {
            for layer in partition.halo_layers(receiver, layers) {
                let owner = partition.owner(layer.in_whole);
                if owner == ranks.rank {
                    let in_own_window =
                        layer.in_whole.wrapping_add_signed(-window.global_offset(partition.axis));
                    sends.entry(receiver).or_default().push(in_own_window);
                }
                if receiver == ranks.rank {
                    receives.entry(owner).or_default().push(layer.in_window);
                }
            }
        }
        Self { window, sends, receives }
    }
}

/// A halo that is about to be fetched.
struct StaleHalo {
    /// A slot of the inner device.
    slot: Slot,
    plan: Arc<ExchangePlan>,
}

impl StaleHalo {
    fn part<'a>(&'a self, layers: &'a [usize]) -> LayerSelection<'a> {
        LayerSelection { slot: self.slot, grid: &self.plan.window, layers, modes: None }
    }
}

fn byte_count(backend: &dyn Backend, part: &LayerSelection) -> usize {
    part.layers.len() * backend.layer_bytes(part)
}

/// The parts of a message, by the rank at its other end.
type PartsByPeer<'a> = BTreeMap<usize, Vec<LayerSelection<'a>>>;

/// What some halos send or receive. A message has the layers of each halo in turn.
fn parts_by_peer<'a>(halos: &'a [StaleHalo], side: fn(&ExchangePlan) -> &LayersByPeer) -> PartsByPeer<'a> {
    let mut parts = PartsByPeer::new();
    for halo in halos {
        for (&peer, layers) in side(&halo.plan) {
            parts.entry(peer).or_default().push(halo.part(layers));
        }
    }
    parts
}

/// A message for each rank, with room for its parts.
fn blank_messages(
    backend: &dyn Backend,
    parts: &PartsByPeer,
    spare_bytes: &mut Vec<Vec<u8>>,
) -> Vec<Message> {
    let mut messages = Vec::new();
    for (&peer, parts) in parts {
        let mut bytes = spare_bytes.pop().unwrap_or_default();
        bytes.resize(parts.iter().map(|part| byte_count(backend, part)).sum(), 0);
        messages.push(Message { peer, bytes });
    }
    messages
}

impl Distributed {
    /// The halos that a kernel at this depth loads from. It fails if a load reaches past the halo.
    pub(super) fn halo_needs(&self, kernel: &Lowered, depth: usize) -> Result<Vec<HaloNeed>> {
        let partition = self.partition(kernel.basis, depth);
        let mut needs: Vec<HaloNeed> = Vec::new();
        for leaf in kernel.program.leaves() {
            let (slot, layers) = match leaf {
                Leaf::Load(slot, offset) => (slot, usize::from(offset[partition.axis].unsigned_abs())),
                Leaf::OtherGrid(slot, _) => {
                    // A parent or a child is on another rank only if a cut of the finer grid separates two
                    // siblings.
                    let finer_depth = depth.min(self.arrays[slot.array].depth);
                    (slot, if self.cell_partitions[finer_depth].separates_siblings() { 1 } else { 0 })
                }
                _ => continue,
            };
            if layers > partition.whole.reach {
                let cause = format!("the kernel `{}` reaches past a rank's halo", kernel.name);
                return Err(Error::input("model", cause, "nest fewer derivatives, or start one process"));
            }
            match needs.iter_mut().find(|need| need.slot == slot) {
                Some(need) => need.layers = need.layers.max(layers),
                None => needs.push(HaloNeed { slot, layers }),
            }
        }
        needs.retain(|need| need.layers > 0);
        Ok(needs)
    }

    /// Brings some halos up to date. All ranks have the same needs and the same stale halos, so their
    /// messages match. If any must travel, the `interior` is launched meanwhile, with these `scalars`.
    pub(super) fn fetch_halos(
        &mut self,
        needs: &[HaloNeed],
        interior: Option<&Interior>,
        scalars: &[f64],
    ) -> Result<()> {
        let mut stale = Vec::new();
        for &HaloNeed { slot, layers } in needs {
            if self.halos.valid_layers.get(&slot).is_some_and(|&valid| valid >= layers) {
                continue;
            }
            let depth = self.arrays[slot.array].depth;
            let new_plan = || Arc::new(ExchangePlan::new(&self.cell_partitions[depth], &self.ranks, layers));
            let plan = Arc::clone(self.halos.plans.entry((depth, layers)).or_insert_with(new_plan));
            stale.push(StaleHalo { slot: self.inner_slot(slot, Basis::Cells), plan });
            self.halos.valid_layers.insert(slot, layers);
        }
        if stale.is_empty() {
            return Ok(());
        }
        let meanwhile = |backend: &mut dyn Backend| match interior {
            Some(Interior { kernel, layers }) => backend.launch_interior(*kernel, scalars, layers.clone()),
            None => Ok(()),
        };
        exchange(&mut *self.cells_device.backend, &self.ranks, &stale, &mut self.halos.spare_bytes, meanwhile)
    }
}

/// Sends the layers that other ranks need of some slots, and fills this rank's halos of those slots.
fn exchange(
    backend: &mut dyn Backend,
    ranks: &Ranks,
    halos: &[StaleHalo],
    spare_bytes: &mut Vec<Vec<u8>>,
    meanwhile: impl Fn(&mut dyn Backend) -> Result<()>,
) -> Result<()> {
    let sent_parts = parts_by_peer(halos, |plan| &plan.sends);
    let received_parts = parts_by_peer(halos, |plan| &plan.receives);
    let mut sent = blank_messages(backend, &sent_parts, spare_bytes);
    let mut received = blank_messages(backend, &received_parts, spare_bytes);

    let mut exports = Vec::new();
    for Message { peer, bytes } in &mut sent {
        let mut unfilled = &mut bytes[..];
        for part in &sent_parts[peer] {
            let (bytes, rest) = unfilled.split_at_mut(byte_count(backend, part));
            exports.push((part, bytes));
            unfilled = rest;
        }
    }
    backend.export(exports)?;

    // What this rank sends to itself needs no message.
    let to_itself = sent.extract_if(.., |message| message.peer == ranks.rank).next();
    spare_bytes
        .extend(received.extract_if(.., |message| message.peer == ranks.rank).map(|message| message.bytes));
    ranks.exchange_while(&mut sent, &mut received, &mut || meanwhile(backend))?;

    for Message { peer, bytes } in received.iter().chain(&to_itself) {
        let mut unread = &bytes[..];
        for part in &received_parts[peer] {
            let (bytes, rest) = unread.split_at(byte_count(backend, part));
            backend.import(part, bytes)?;
            unread = rest;
        }
    }
    spare_bytes.extend(sent.into_iter().chain(received).chain(to_itself).map(|message| message.bytes));
    Ok(())
}
