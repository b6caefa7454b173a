//! The innermost loops, compiled once for each instruction set and chosen at run time.
//!
//! The rest of the device sees only the trait [`Routines`]. One call of it does a stage of a tile, a square
//! or a batch, so the dynamic dispatch costs little.
//!
//! | File | Job |
//! | --- | --- |
//! | `dispatch` | The trait, and its implementation for each instruction set |
//! | `vector` | The trait of a vector, and its portable form |
//! | `x86`, `neon` | The vectors of x86-64 and of Arm |
//! | `butterfly` | Small DFTs on vectors |
//! | `tiles` | The loops over the elements of a tile |
//! | `elimination`, `slab_ends` | The loops of a banded solve |
//! | `interpreter` | The loops of the instructions |
//! | `reduction` | The loops of sums and maxima |
//! | `rows` | The loop that copies rows |
//!
//! # Soundness
//! Two things need `unsafe` here:
//!
//! - A vector instruction must not run on a processor that lacks it. The routines of an instruction set are
//!   handed out in one place, [`Dispatch::supported_routines`], after the processor has been asked.
//! - Vectors are loaded and stored without a bounds check for each. Every routine on tiles takes slices and
//!   checks their lengths, so it is safe to call. Only [`Routines::interpret`] takes raw pointers, and it is
//!   `unsafe`.
#![allow(unsafe_code)]

#[forbid(unsafe_code)]
mod butterfly;
mod dispatch;
#[forbid(unsafe_code)]
mod elimination;
mod interpreter;
#[cfg(target_arch = "aarch64")]
mod neon;
#[forbid(unsafe_code)]
mod reduction;
#[forbid(unsafe_code)]
mod rows;
#[forbid(unsafe_code)]
mod slab_ends;
#[cfg(test)]
mod tests;
mod tiles;
mod vector;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use dispatch::{Dispatch, RADICES, Routines};
pub use elimination::{BandedTiles, WORKSPACE_TILES};
pub use reduction::{PartialTotal, Reduction};
pub use slab_ends::SlabBlocks;
pub use tiles::ScaledPair;
