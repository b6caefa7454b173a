//! Models in a flow. `docs/flow.md` has the equations and the method. This file has the configs that the
//! tests share.

mod consistency;
mod interfaces;
mod obstacles;
mod pressure_sides;
mod profiles;
mod stokes;

use super::*;

/// A drop of radius 10 in the middle of a periodic box. It is ten times as dense as the fluid around it, and
/// its surface tension is 1. The width 1.84 is √2·η, which is that of a flat interface in equilibrium.
const DROP: &str = r#"{
  "grid": {"cells": [32, 32], "origin": [-16, -16]},
  "model": {"type": "n-phase", "surface_tensions": [[0, 1], [1, 0]], "eta": 1.3, "mobility": 0.05},
  "flow": {"density": [10, 1], "viscosity": [1, 0.2]},
  "initial": {"phi1": "tanh((10 - sqrt(x^2 + y^2 + z^2))/1.84)"},
  "time": {"end": 100},
  "output": {"analysis": false}
}"#;

/// A single fluid at rest. Its phase field is uniform, so it has no interface and no capillary force.
const ONE_FLUID: &str = r#"{
  "grid": {"cells": [16, 16]},
  "model": {"type": "cahn-hilliard"},
  "flow": {"viscosity": 1},
  "initial": {"c": 0},
  "time": {"end": 1},
  "output": {"analysis": false}
}"#;
