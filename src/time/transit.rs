//! Keeps track of what the transit array holds between the steps of a state in the modes.
//!
//! The *transit array* holds fields in the middle of a Fourier transform: see `discretisation::Transit`.
//!
//! The last kernel of a step already starts the inverse transform of the state that is wanted next:
//!
//! ```text
//! u + r·d        for the next step, which is r times as long as this one
//! u − θ·d        for an output that lies the fraction θ of this step before its end
//! ```
//!
//! u is the state and d the last change. So each step must guess what follows it. Anything that reads the
//! array first asks for the `TransitContent` that it needs, which costs one more kernel only if the guess was
//! wrong.

use serde::{Deserialize, Serialize};

use crate::device::KernelId;
use crate::discretisation::Transit;

/// The state that a transit array holds. At most one of the two numbers differs from zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct TransitContent {
    /// r.
    pub ratio: f64,
    /// θ.
    pub look_back: f64,
}

impl TransitContent {
    /// u itself.
    pub const STATE: Self = Self { ratio: 0.0, look_back: 0.0 };

    pub fn extrapolated(ratio: f64) -> Self {
        Self { ratio, look_back: 0.0 }
    }

    pub fn interpolated(look_back: f64) -> Self {
        Self { ratio: 0.0, look_back }
    }

    /// What the array really holds when it is filled for this content. A scheme that keeps no d does not
    /// extrapolate, so it starts each step from u, whatever r is.
    pub(super) fn in_array(self, transit: Transit) -> Self {
        if transit.extrapolates { self } else { Self { ratio: 0.0, ..self } }
    }

    /// The kernel that fills the array with this content, where `sent` is what the last step itself put
    /// there.
    ///
    /// Two kernels may round the same formula differently. So what a step has put there is only ever made
    /// again by that step's last kernel, which is then launched with h = 0 and leaves the state alone.
    /// Neither an output nor a resume then changes a bit of the run.
    pub(super) fn kernel(self, transit: Transit, sent: Option<Self>) -> KernelId {
        match transit.send_only {
            Some(send_only) if sent != Some(self) => send_only,
            _ => transit.last_kernel,
        }
    }
}
