//! Refuses the few features that do not combine, and says why. docs/combinations.md has the same list as a
//! table.

use crate::device::LONGEST_BANDED_LINE;
use crate::domain::{Domain, Solver};
use crate::error::{Error, Result};
use crate::grid::CellShape;
use crate::models::{Model, Wall, uses_potential};
use crate::problem::Initial;
use crate::seeds::DropKind;
use crate::system::System;
use crate::time::Scheme;

/// An adaptive grid starts from one formula for each field, and that formula grows with every drop.
const MOST_DROPS_ON_ADAPTIVE_GRID: usize = 200;

/// Checks that the model, the domain and a flow go together.
pub fn check_physics(model: &Model, domain: &Domain, has_flow: bool) -> Result<()> {
    let refuse = |key: &str, cause: &str, remedy: &str| Err(Error::input(key, cause, remedy));
    let is_elastic = model.elasticity.is_some();
    if is_elastic && has_flow {
        return refuse("flow", "an elastic solid does not flow", "remove `flow` or `model.elasticity`");
    }

    if domain.is_radial() {
        if is_elastic {
            return refuse("model.elasticity", "a cubic crystal has no axis of symmetry", "use a 3D grid");
        }
        if model.is_noisy() {
            return refuse(
                "model",
                "noise is not the same all round a centre or an axis of symmetry",
                "use a 3D grid",
            );
        }
    }
    let is_spherical = domain.cell_shape == CellShape::Shell;
    if is_spherical && has_flow {
        return refuse(
            "flow",
            "an incompressible fluid cannot flow along the radius of a ball",
            "use `grid.axisymmetric`",
        );
    }
    if is_spherical && domain.is_adaptive() {
        return refuse(
            "grid.adaptive",
            "the levels share out the volumes of plain cells and of rings, but not of shells",
            "remove this key",
        );
    }
    if model.has_tensor_mobility() && model.temperature > 0.0 {
        let cause = "each face draws its own thermal noise, and a tensor mobility would correlate those of different axes";
        return refuse("model.temperature", cause, "remove it, or type the field's `rate` with `noise()`");
    }
    if model.energy.is_zero()
        && model
            .walls
            .iter()
            .flat_map(Wall::formulas)
            .chain(model.averages.iter().map(|average| &average.density))
            .any(uses_potential)
    {
        return refuse("model", "a formula uses `mu`, but the model has no energy", "give it an `energy`");
    }

    if domain.is_adaptive() {
        let refuse = |cause| refuse("grid.adaptive", cause, "remove this key");
        if model.is_noisy() {
            return refuse("noise stirs the shortest waves everywhere, so no cell could be coarse");
        }
        if is_elastic {
            return refuse("the elastic solve works in the modes, which an adaptive grid does not have");
        }
        if domain.is_masked {
            return refuse("a mask's outline is one of cells, which would change with their level");
        }
    }
    Ok(())
}

/// Checks that the solver which the config asks for can do the system's stiff solve.
pub fn check_solver(system: &System) -> Result<()> {
    let domain = &system.domain;
    let refuse = |cause: &str| Err(Error::input("grid.solver", cause, r#"use "auto""#));
    if domain.solver == Solver::Transforms && !domain.has_modes() {
        return refuse(
            "transforms need a whole uniform box, with no mask, no levels and no axis of symmetry",
        );
    }
    if domain.solver != Solver::Banded {
        return Ok(());
    }
    if !domain.allows_direct_solves() {
        return refuse("a banded solve needs a whole uniform box, with no mask and no levels");
    }
    if domain.axes[domain.dimensions - 1].cells > LONGEST_BANDED_LINE {
        return refuse(&format!("a banded solve takes at most {LONGEST_BANDED_LINE} cells along its axis"));
    }
    if system.is_of_sixth_order() {
        return refuse("a banded solve takes equations of up to fourth order, and this one is of sixth");
    }
    Ok(())
}

/// Checks that an adaptive grid, if there is one, can hold the initial state and the drops.
pub fn check_initial(initial: &[Option<Initial>], drops: &[DropKind], system: &System) -> Result<()> {
    if !system.domain.is_adaptive() {
        return Ok(());
    }
    let refuse = |cause: &str, remedy: &str| Err(Error::input("grid.adaptive", cause, remedy));
    if initial.iter().flatten().any(|field| !matches!(field, Initial::Formula(_))) {
        return refuse(
            "an initial file, like `grains`, holds the whole finest grid, and the blocks start from formulas",
            "give the initial fields as formulas, or remove this key",
        );
    }
    if drops.iter().map(|kind| kind.radii.len()).sum::<usize>() > MOST_DROPS_ON_ADAPTIVE_GRID {
        return refuse(
            &format!(
                "the blocks start from formulas, which hold {MOST_DROPS_ON_ADAPTIVE_GRID} drops at most"
            ),
            "use fewer, or remove this key",
        );
    }
    if drops.iter().any(DropKind::has_nuclei) {
        return refuse("a nucleus would land on cells that are too coarse to hold it", "remove this key");
    }
    Ok(())
}

/// Why a scheme cannot be used, and what the user can do about it.
pub struct SchemeConflict {
    /// The words that follow the scheme's name in the message.
    pub reason: &'static str,
    pub remedy: &'static str,
}

/// The first reason, if any, for which a scheme cannot step a model.
pub fn scheme_conflict(
    scheme: Scheme,
    model: &Model,
    needs_error_estimate: bool,
    has_flow: bool,
) -> Option<SchemeConflict> {
    let conflict = |reason, remedy| Some(SchemeConflict { reason, remedy });
    // The S-SAV schemes are those with a scalar auxiliary variable, which is a square root of the energy.
    let is_sav = scheme.has_modified_energy();
    if is_sav && has_flow {
        return conflict(
            "needs a free energy that only falls, and a flow can raise it",
            "remove time.scheme, or use `imex1`",
        );
    }
    if is_sav && model.has_obstacles() {
        return conflict(
            "needs the root of a finite energy, and `bounds` make the energy infinite outside them",
            "remove time.scheme, or use `imex1`",
        );
    }
    if scheme == Scheme::Midpoint && model.has_obstacles() {
        return conflict(
            "damps nothing, so cells would rebound from the `bounds` and the energy would rise",
            "remove time.scheme, or use `bdf2` or `implicit`",
        );
    }
    if needs_error_estimate && !scheme.can_adapt() {
        return conflict(
            "has no error estimate to choose its steps by",
            "give time.dt a number, or use `multistep`, `etdrk2` or `bdf2`",
        );
    }
    if is_sav && !model.is_gradient_flow() {
        return conflict(
            "needs an energy that only falls, which this model does not have",
            "use `etdrk2` or `imex1`",
        );
    }
    if matches!(scheme, Scheme::ConvexConcave | Scheme::SemiImplicit) && model.bulk_splittings.is_none() {
        return conflict("is made for the ternary model", "use `midpoint` or `implicit`");
    }
    None
}
