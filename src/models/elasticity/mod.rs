//! A linear elastic solid with cubic symmetry, whose stiffness and stress-free strain follow the fields. Any
//! model may have one, and gains this energy per volume:
//!
//! ```text
//! ½ (ε − e):C:(ε − e)          σ = C:(ε − e)          ∇·σ = 0
//! ```
//!
//! ε is the strain, e is the eigenstrain, C is the stiffness tensor and σ is the stress. The solid is in
//! equilibrium at all times. Along an axis that the grid lacks the strain is zero, so 2D is plane strain.
//!
//! This file describes the material and its load, `keys` reads them, and `system::elasticity` discretises
//! them.

mod keys;

pub use keys::ElasticityKeys;

use crate::device::scalars::TIME;
use crate::domain::Domain;
use crate::expr::{Expr, Scope, Variable};
use crate::grid::{AXIS_NAMES, Boundary};

/// A symmetric tensor. It has three dimensions on any grid.
pub type Tensor = [[Expr; 3]; 3];

#[derive(Debug, Clone)]
pub struct Elasticity {
    /// The moduli c₁₁, c₁₂ and c₄₄, with the crystal's axes along those of the grid.
    pub stiffness: [Expr; 3],
    /// e, the strain at which the solid is free of stress.
    pub eigenstrain: Tensor,
    pub load: Load,
}

/// The applied load: either the mean strain or the mean stress over the box.
#[derive(Debug, Clone)]
pub enum Load {
    Strain(Tensor),
    Stress(Tensor),
}

/// The planes in which the solid can have a shear strain: each pair (a, b) of the grid's axes with a < b.
pub fn shear_planes(domain: &Domain) -> impl Iterator<Item = (usize, usize)> + use<> {
    (0..domain.dimensions).flat_map(|b| (0..b).map(move |a| (a, b)))
}

/// Whether the plane of the axes `a` and `b` can have a mean shear. A wall is a mirror and takes no shear, so
/// both axes must be periodic.
pub fn can_shear(domain: &Domain, a: usize, b: usize) -> bool {
    [a, b].iter().all(|&axis| domain.axes[axis].boundary == Boundary::Periodic)
}

/// A stress or a strain that a formula may name.
#[derive(Debug, Clone, Copy)]
pub struct TensorEntry {
    pub is_stress: bool,
    /// The two axes, in rising order.
    pub axes: (usize, usize),
}

impl TensorEntry {
    /// How many there are: six entries of the stress, and six of the strain.
    pub const COUNT: usize = 12;

    /// The entry that `Variable::stress(index)` stands for.
    pub fn numbered(index: usize) -> Self {
        const AXES: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)];
        Self { is_stress: index < AXES.len(), axes: AXES[index % AXES.len()] }
    }

    pub fn name(self) -> String {
        let (a, b) = self.axes;
        format!("{}_{}{}", if self.is_stress { "stress" } else { "strain" }, AXIS_NAMES[a], AXIS_NAMES[b])
    }
}

/// The scope with the names of the stresses and the strains, such as `stress_xy`. There is no shear across an axis
/// that the grid lacks.
pub fn with_stresses(mut scope: Scope, domain: &Domain) -> Scope {
    for index in 0..TensorEntry::COUNT {
        let entry = TensorEntry::numbered(index);
        let (a, b) = entry.axes;
        if a == b || b < domain.dimensions {
            scope = scope.offering(&entry.name(), Variable::stress(index));
        }
    }
    scope
}

impl Elasticity {
    /// The remedy that an error message gives for a `softest_modulus` that is not positive.
    pub const STABILITY_REMEDY: &str =
        "keep c44 > 0, c11 > c12 and c11 + 2*c12 > 0, or young > 0 and -1 < poisson < 0.5";

    /// The lowest eigenvalue of the stiffness, up to a factor. Every strain costs energy if this is positive.
    pub fn softest_modulus(&self) -> Expr {
        let [c11, c12, c44] = &self.stiffness;
        c44.min(c11 - c12).min(c11 + 2.0 * c12)
    }

    /// c₄₄.
    pub fn shear_modulus(&self) -> &Expr {
        &self.stiffness[2]
    }

    /// The formulas of the material: the moduli, and then the entries of the eigenstrain.
    pub fn material(&self) -> Vec<Expr> {
        [&self.stiffness[..], self.eigenstrain.as_flattened()].concat()
    }

    /// The formulas of the material, and then those of the load.
    pub fn formulas(&self) -> Vec<Expr> {
        let (Load::Strain(load) | Load::Stress(load)) = &self.load;
        [&self.material()[..], load.as_flattened()].concat()
    }

    /// The same solid, with `change` applied to each formula of the material.
    pub fn map_material(&self, change: impl Fn(&Expr) -> Expr) -> Self {
        let eigenstrain = self.eigenstrain.each_ref().map(|row| row.each_ref().map(&change));
        Self { stiffness: self.stiffness.each_ref().map(change), eigenstrain, load: self.load.clone() }
    }

    /// Whether no energy comes in from outside: there is no applied stress, and no formula depends on the
    /// time.
    pub fn does_no_work(&self) -> bool {
        let has_applied_stress = match &self.load {
            Load::Stress(stress) => !stress.as_flattened().iter().all(Expr::is_zero),
            Load::Strain(_) => false,
        };
        let depends_on_time = self.formulas().iter().any(|formula| formula.has_leaf(|leaf| leaf == TIME));
        !has_applied_stress && !depends_on_time
    }

    /// Hooke's law along the three axes: σₐ = (c₁₁ − c₁₂)·εₐ + c₁₂·Σε, for the elastic normal `strains` ε.
    pub fn normal_stresses(&self, strains: &[Expr; 3]) -> [Expr; 3] {
        let [c11, c12, _] = &self.stiffness;
        let trace: Expr = strains.iter().cloned().sum();
        strains.each_ref().map(|strain| (c11 - c12) * strain + c12 * &trace)
    }

    /// The inverse of `normal_stresses` along the first `stresses.len()` axes, with no strain along the
    /// others.
    pub fn normal_strains([c11, c12]: [&Expr; 2], stresses: &[Expr]) -> Vec<Expr> {
        let other_axes = (stresses.len() - 1) as f64;
        let sum_of_stresses: Expr = stresses.iter().cloned().sum();
        // This is c₁₂·Σε, the part of the stress that all axes share.
        let common_stress = c12 / (c11 + other_axes * c12) * sum_of_stresses;
        stresses.iter().map(|stress| (stress - &common_stress) / (c11 - c12)).collect()
    }
}
