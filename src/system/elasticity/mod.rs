//! Elastic equilibrium on a staggered grid.
//!
//! ```text
//! εₐ_b = ½(∂ₐu_b + ∂_b uₐ) + ε̄ₐ_b          σ = C:(ε − e)          ∇·σ = 0
//! ```
//!
//! Here u is the displacement, ε is the strain, ε̄ is the mean strain, e is the eigenstrain, C is the
//! stiffness and σ is the stress. The indices a and b are axes.
//!
//! Displacements lie on the upper faces of the cells, normal stresses in the cells, and shear stresses on the
//! edges. So the forces are the exact derivatives of the summed energies of the cells. A wall is a mirror,
//! and the edge of a mask is a free surface. Lengths count in cells along x.
//!
//! This file has the stencils. `green` solves a uniform solid mode by mode, and `modes` uses that to do
//! without displacements where it can. `discretisation::elastic` solves for the displacements of any other
//! solid.

mod green;
mod modes;

use std::array::from_fn;
use std::ops::Range;

pub use green::Green;
pub use modes::ElasticModes;

use super::terms::{Auxiliary, SolveMethod, Terms};
use super::unknown_leaf;
use crate::device::registers;
use crate::domain::Domain;
use crate::error::{Error, Result};
use crate::expr::{Expr, Offset, Register, Variable, dot};
use crate::grid::Side;
use crate::models::elasticity::{Elasticity, Load, Tensor, TensorEntry, can_shear, shear_planes};

/// The registers in which the solver keeps the means of c₁₁, c₁₂ and c₄₄.
pub const MEAN_STIFFNESS: &[Register] = registers::ELASTICITY.split_at(3).0;
/// The registers in which it keeps the mean strain, in the order xx, yy, zz, xy, xz and yz.
const MEAN_STRAIN: &[Register] = registers::ELASTICITY.split_at(3).1;

/// The register that holds ε̄ₐ_b. The solver fills it only if the load is a stress.
pub fn mean_strain_register(a: usize, b: usize) -> Register {
    MEAN_STRAIN[if a == b { a } else { 2 + a + b }]
}

/// The two axes of a shear.
type Plane = (usize, usize);

/// A solid with given displacements, from which its stresses, energy and forces follow as stencils.
pub struct Strained<'a> {
    pub solid: &'a Elasticity,
    pub domain: &'a Domain,
    /// For each axis of the grid, the displacement along it on the cell's upper face.
    pub displacement: Vec<Expr>,
    /// ε̄.
    pub mean_strain: Tensor,
}

/// One over the spacing along an axis, with lengths counted in cells along x.
fn inverse_spacing(domain: &Domain, axis: usize) -> f64 {
    domain.axes[0].spacing() / domain.axes[axis].spacing()
}

/// The derivative along an axis, from a value in a cell and in the next one.
pub fn forward_difference(domain: &Domain, value: &Expr, axis: usize) -> Expr {
    inverse_spacing(domain, axis) * (value.shifted(Side::upper(axis).offset()) - value)
}

/// The derivative along an axis, from a value on a cell's lower face and on its upper face. The value is zero
/// on a wall.
pub fn backward_difference(domain: &Domain, value: &Expr, axis: usize) -> Expr {
    let lower = Side { axis, is_high: false };
    inverse_spacing(domain, axis) * (value - domain.is_off_wall(lower) * value.shifted(lower.offset()))
}

/// A value at the corners of a square in a plane: here, `step` cells along each of the two axes, and along
/// both.
fn at_corners(value: &Expr, (a, b): Plane, step: i8) -> [Expr; 4] {
    [[0, 0], [step, 0], [0, step], [step, step]].map(|[along_a, along_b]| {
        let mut offset: Offset = [0; 3];
        offset[a] = along_a;
        offset[b] = along_b;
        value.shifted(offset)
    })
}

/// A value of the cells, in the four cells that share this cell's upper edge.
fn in_cells_around_edge(value: &Expr, plane: Plane) -> [Expr; 4] {
    at_corners(value, plane, 1)
}

/// A value of the upper edges, on the four edges of this cell.
fn on_edges_around_cell(value: &Expr, plane: Plane) -> [Expr; 4] {
    at_corners(value, plane, -1)
}

impl<'a> Strained<'a> {
    /// The mean strain is that of the load, or under an applied stress the one that the solver has found.
    pub fn new(solid: &'a Elasticity, domain: &'a Domain, displacement: Vec<Expr>) -> Self {
        let solved_strain = |a: usize, b: usize| -> Expr {
            let can_strain = a.max(b) < domain.dimensions && (a == b || can_shear(domain, a, b));
            if can_strain { mean_strain_register(a, b).into() } else { 0.0.into() }
        };
        let mean_strain = match &solid.load {
            Load::Strain(strain) => strain.clone(),
            Load::Stress(_) => from_fn(|a| from_fn(|b| solved_strain(a, b))),
        };
        Self { solid, domain, displacement, mean_strain }
    }

    /// The diagonal of ε − e, in a cell.
    fn elastic_normal_strains(&self) -> [Expr; 3] {
        from_fn(|a| self.strain(a, a) - &self.solid.eigenstrain[a][a])
    }

    /// εₐ_b in a cell. A shear is its eigenstrain plus the mean of the elastic shear over the cell's edges.
    fn strain(&self, a: usize, b: usize) -> Expr {
        if a != b {
            return &self.solid.eigenstrain[a][b] + 0.125 * self.sum_over_edges((a, b), |shear| shear);
        }
        let stretch = self.displacement.get(a).map_or(0.0.into(), |u| backward_difference(self.domain, u, a));
        stretch + &self.mean_strain[a][a]
    }

    /// 1 if a cell's upper edge lies inside the solid, and 0 if it lies on a wall or touches a cell outside
    /// the mask.
    fn is_interior_edge(&self, plane @ (a, b): Plane) -> Expr {
        let is_off_walls = self.domain.is_off_wall(Side::upper(a)) * self.domain.is_off_wall(Side::upper(b));
        let cells_are_inside = in_cells_around_edge(&self.domain.masked(1.0), plane);
        cells_are_inside.iter().fold(is_off_walls, |product, is_inside| product * is_inside)
    }

    /// The engineering shear strain 2εₐ_b on a cell's upper edge.
    fn shear_strain(&self, (a, b): Plane) -> Expr {
        forward_difference(self.domain, &self.displacement[a], b)
            + forward_difference(self.domain, &self.displacement[b], a)
            + 2.0 * &self.mean_strain[a][b]
    }

    /// A cell's c₄₄ times the mean over its four edges of `function` of the elastic shear strain 2(ε − e). An
    /// edge that is not interior counts as zero.
    pub fn over_edges(&self, plane: Plane, function: impl Fn(Expr) -> Expr) -> Expr {
        self.domain.masked(0.25 * self.solid.shear_modulus() * self.sum_over_edges(plane, function))
    }

    fn sum_over_edges(&self, plane @ (a, b): Plane, function: impl Fn(Expr) -> Expr) -> Expr {
        let are_interior = on_edges_around_cell(&self.is_interior_edge(plane), plane);
        let shears = on_edges_around_cell(&self.shear_strain(plane), plane);
        (are_interior.into_iter().zip(shears))
            .map(|(is_interior, shear)| is_interior * function(shear - 2.0 * &self.solid.eigenstrain[a][b]))
            .sum()
    }

    /// σₐ_b in a cell.
    pub fn stress(&self, a: usize, b: usize) -> Expr {
        if a == b {
            self.domain.masked(&self.solid.normal_stresses(&self.elastic_normal_strains())[a])
        } else {
            self.over_edges((a, b), |shear| shear)
        }
    }

    /// The elastic energy density of a cell.
    pub fn energy(&self) -> Expr {
        let strains = self.elastic_normal_strains();
        let normal_part = self.domain.masked(dot(&strains, &self.solid.normal_stresses(&strains)));
        let shear_part: Expr =
            shear_planes(self.domain).map(|plane| self.over_edges(plane, |shear| shear.sq())).sum();
        0.5 * (normal_part + shear_part)
    }

    /// σₐ_b on a cell's upper edge, with the material averaged over the four cells around that edge.
    fn shear_stress_on_edge(&self, plane @ (a, b): Plane) -> Expr {
        let mean = |value: &Expr| 0.25 * in_cells_around_edge(value, plane).into_iter().sum::<Expr>();
        let c44 = self.solid.shear_modulus();
        let stress =
            mean(c44) * self.shear_strain(plane) - 2.0 * mean(&(c44 * &self.solid.eigenstrain[a][b]));
        self.is_interior_edge(plane).select(stress, 0.0)
    }

    /// For each axis, that component of ∇·σ on the cell's upper face.
    pub fn forces(&self) -> Vec<Expr> {
        let domain = self.domain;
        let force_along = |a: usize| {
            let from_normal_stress = forward_difference(domain, &self.stress(a, a), a);
            let from_shear_stress: Expr = (0..domain.dimensions)
                .filter(|&b| b != a)
                .map(|b| backward_difference(domain, &self.shear_stress_on_edge((a.min(b), a.max(b))), b))
                .sum();
            // A wall takes up the force on its own face.
            domain.is_off_wall(Side::upper(a)) * (from_normal_stress + from_shear_stress)
        };
        (0..domain.dimensions).map(force_along).collect()
    }
}

impl Terms {
    /// Adds the displacements as the auxiliary fields with these `numbers`, and the stresses as outputs.
    pub(super) fn add_elasticity(&mut self, solid: &Elasticity, numbers: Range<usize>, domain: &Domain) {
        let displacement = numbers.clone().map(|number| Variable::Auxiliary(number).into()).collect();
        let strained = Strained::new(solid, domain, displacement);

        // The displacements make the energy stationary, so its derivative is taken with them held fixed.
        let energy = strained.energy();
        for (i, potential) in self.potentials.iter_mut().enumerate() {
            *potential = &*potential + energy.derivative(unknown_leaf(i));
        }

        for (a, b) in (0..3).map(|a| (a, a)).chain(shear_planes(domain)) {
            self.output_fields
                .push((TensorEntry { is_stress: true, axes: (a, b) }.name(), strained.stress(a, b)));
        }
        self.columns.push(("elastic_energy".to_owned(), energy.clone()));
        self.energies.push(energy);
        self.auxiliaries.push(Auxiliary::new(numbers, SolveMethod::Elastic, &solid.material()));
    }

    /// Adds each stress or strain that the `formulas` name as an auxiliary field. The displacements are those with
    /// these `numbers`.
    pub(super) fn add_named_stresses(
        &mut self,
        solid: &Elasticity,
        numbers: Range<usize>,
        formulas: &[Expr],
        domain: &Domain,
    ) {
        let strained =
            Strained::new(solid, domain, numbers.map(|number| Variable::Auxiliary(number).into()).collect());
        let named: Vec<Variable> = formulas.iter().flat_map(Expr::variables).collect();
        for index in (0..TensorEntry::COUNT).filter(|&index| named.contains(&Variable::stress(index))) {
            let TensorEntry { is_stress, axes: (a, b) } = TensorEntry::numbered(index);
            let value = if is_stress { strained.stress(a, b) } else { domain.masked(strained.strain(a, b)) };
            self.auxiliaries.push(Auxiliary::of_variable(
                Variable::stress(index),
                SolveMethod::Pointwise(value.clone()),
                &value,
            ));
        }
    }
}

/// Refuses a stress or a strain in the `energy` or in the solid's own formulas.
pub fn check_no_stresses(solid: &Elasticity, energy: &Expr) -> Result<()> {
    let has_stress = |formula: &Expr| formula.uses(|variable| variable.as_stress().is_some());
    if has_stress(energy) {
        let cause =
            "an energy cannot use a stress or a strain, since the solid's equilibrium would not know of it";
        return Err(Error::input(
            "model",
            cause,
            "couple the field through model.elasticity.eigenstrain, or use the stress in a source",
        ));
    }
    if solid.formulas().iter().any(has_stress) {
        let cause = "the solid is linear, so it cannot depend on its own stress or strain";
        return Err(Error::input(
            "model.elasticity",
            cause,
            "let it depend on a field whose `rate` follows the stress",
        ));
    }
    Ok(())
}

/// How a stress or a strain responds at most to a short wave of an unknown. A stress is largest if the solid cannot
/// relax, and a normal strain if it relaxes along the wave alone.
pub fn local_response(solid: &Elasticity, entry: TensorEntry, unknown: usize) -> Expr {
    let eigenstrain = |a: usize, b: usize| solid.eigenstrain[a][b].derivative(unknown_leaf(unknown));
    match entry {
        TensorEntry { is_stress: true, axes: (a, b) } if a == b => {
            -&solid.normal_stresses(&from_fn(|c| eigenstrain(c, c)))[a]
        }
        TensorEntry { is_stress: true, axes: (a, b) } => -2.0 * solid.shear_modulus() * eigenstrain(a, b),
        TensorEntry { axes: (a, b), .. } if a == b => (0..3).map(|c| eigenstrain(c, c)).sum(),
        TensorEntry { axes: (a, b), .. } => eigenstrain(a, b),
    }
}

/// The energy density of a solid whose displacements are all zero. Relaxing can only soften a solid, so the
/// curvature of this energy bounds that of the true one.
pub fn clamped_energy(solid: &Elasticity, domain: &Domain) -> Expr {
    let elastic_strain = |a: usize, b: usize| match &solid.load {
        Load::Strain(strain) => &strain[a][b] - &solid.eigenstrain[a][b],
        Load::Stress(_) => -&solid.eigenstrain[a][b],
    };
    let normal_strains = from_fn(|a| elastic_strain(a, a));
    let shear_part: Expr =
        shear_planes(domain).map(|(a, b)| 2.0 * solid.shear_modulus() * elastic_strain(a, b).sq()).sum();
    0.5 * dot(&normal_strains, &solid.normal_stresses(&normal_strains)) + shear_part
}
