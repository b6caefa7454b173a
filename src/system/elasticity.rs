//! Elastic equilibrium on a staggered grid.
//!
//! Displacements lie on the upper faces, normal stresses in the cells, and shear stresses on the edges. The forces are the
//! exact derivatives of the cells' energies. A wall is a mirror, and the edge of a mask is a free surface. Lengths
//! count in cells along x.

use std::array::from_fn;
use std::ops::Range;

use super::coefficients::unknown;
use super::terms::{Solution, Terms};
use crate::device::registers;
use crate::domain::Domain;
use crate::expr::matrix::{self, Matrix};
use crate::expr::{Expr, Register, Variable, dot, ratio};
use crate::grid::{AXIS_NAMES, Derivatives, Side};
use crate::models::elasticity::{Elasticity, Load, Tensor, can_shear, planes};

/// The means of c₁₁, c₁₂ and c₄₄.
pub const MEAN_STIFFNESS: &[Register] = registers::OF_ELASTICITY.split_at(3).0;

/// Under a given stress, the solver keeps the mean strain here.
pub fn mean_strain_register(a: usize, b: usize) -> Register {
    registers::OF_ELASTICITY[3 + if a == b { a } else { 2 + a + b }]
}

/// A solid with some displacements.
pub struct Strained<'a> {
    pub solid: &'a Elasticity,
    pub domain: &'a Domain,
    pub displacement: Vec<Expr>,
    pub mean_strain: Tensor,
}

fn aspect(domain: &Domain, axis: usize) -> f64 {
    domain.axes[0].spacing() / domain.axes[axis].spacing()
}

/// From a cell to the next.
pub fn forward_difference(domain: &Domain, value: &Expr, axis: usize) -> Expr {
    aspect(domain, axis) * (value.shifted(Side::upper(axis).offset()) - value)
}

/// From a cell's lower face to its upper, of a value that is zero on walls.
pub fn backward_difference(domain: &Domain, value: &Expr, axis: usize) -> Expr {
    let [lower, _] = Side::both(axis);
    aspect(domain, axis) * (value - domain.openness(lower) * value.shifted(lower.offset()))
}

/// A value at no offset, and one cell along `a`, `b` and both, in the direction of `sign`.
fn around(value: &Expr, (a, b): (usize, usize), sign: i8) -> [Expr; 4] {
    [0, 1, 2, 3].map(|bits| {
        value.shifted(from_fn(|axis| {
            sign * i8::from((axis == a && bits & 1 == 1) || (axis == b && bits & 2 == 2))
        }))
    })
}

impl<'a> Strained<'a> {
    /// With the load's own mean strain, or the one that the solver has found for its stress.
    pub fn new(solid: &'a Elasticity, domain: &'a Domain, displacement: Vec<Expr>) -> Self {
        let is_free =
            |a: usize, b: usize| a.max(b) < domain.dimensions && (a == b || can_shear(domain, a, b));
        let mean_strain = match &solid.load {
            Load::Strain(strain) => strain.clone(),
            Load::Stress(_) => {
                from_fn(|a| from_fn(|b| f64::from(is_free(a, b)) * Expr::from(mean_strain_register(a, b))))
            }
        };
        Self { solid, domain, displacement, mean_strain }
    }

    /// ε − e along each axis.
    fn elastic_strains(&self) -> [Expr; 3] {
        from_fn(|a| {
            let stretch =
                self.displacement.get(a).map_or(0.0.into(), |u| backward_difference(self.domain, u, a));
            stretch + &self.mean_strain[a][a] - &self.solid.eigenstrain[a][a]
        })
    }

    /// 1 for a cell's upper edge if it lies inside the solid, and else 0.
    fn solidity(&self, (a, b): (usize, usize)) -> Expr {
        let cells = around(&self.domain.inside(1.0), (a, b), 1);
        cells
            .iter()
            .fold(self.domain.openness(Side::upper(a)) * self.domain.openness(Side::upper(b)), |all, one| {
                all * one
            })
    }

    /// 2ε on a cell's upper edge.
    fn shear(&self, (a, b): (usize, usize)) -> Expr {
        let along = |a: usize, b: usize| forward_difference(self.domain, &self.displacement[a], b);
        along(a, b) + along(b, a) + 2.0 * &self.mean_strain[a][b]
    }

    /// The mean over a cell's four edges of a function of 2(ε − e), times the cell's c₄₄.
    pub fn over_edges(&self, plane @ (a, b): (usize, usize), value: impl Fn(Expr) -> Expr) -> Expr {
        let edges =
            around(&self.solidity(plane), plane, -1).into_iter().zip(around(&self.shear(plane), plane, -1));
        let values =
            edges.map(|(solidity, shear)| solidity * value(shear - 2.0 * &self.solid.eigenstrain[a][b]));
        self.domain.inside(0.25 * &self.solid.stiffness[2] * values.sum::<Expr>())
    }

    /// In a cell.
    pub fn stress(&self, a: usize, b: usize) -> Expr {
        match a == b {
            true => self.domain.inside(&self.solid.normal_stresses(&self.elastic_strains())[a]),
            false => self.over_edges((a, b), |shear| shear),
        }
    }

    pub fn energy(&self) -> Expr {
        let strains = self.elastic_strains();
        let of_shear: Expr =
            planes(self.domain).map(|plane| self.over_edges(plane, |shear| shear.sq())).sum();
        0.5 * (self.domain.inside(dot(&strains, &self.solid.normal_stresses(&strains))) + of_shear)
    }

    /// ∇·σ on each upper face.
    pub fn forces(&self) -> Vec<Expr> {
        let on_edge = |plane @ (a, b): (usize, usize)| {
            let mean = |value: Expr| 0.25 * around(&value, plane, 1).into_iter().sum::<Expr>();
            let (modulus, free) = (&self.solid.stiffness[2], &self.solid.eigenstrain[a][b]);
            self.solidity(plane)
                .select(mean(modulus.clone()) * self.shear(plane) - 2.0 * mean(modulus * free), 0.0)
        };
        let along = |a: usize| {
            let others = (0..self.domain.dimensions).filter(|&b| b != a);
            let sheared: Expr =
                others.map(|b| backward_difference(self.domain, &on_edge((a.min(b), a.max(b))), b)).sum();
            // A wall takes up the force on its own face.
            self.domain.openness(Side::upper(a))
                * (forward_difference(self.domain, &self.stress(a, a), a) + sheared)
        };
        (0..self.domain.dimensions).map(along).collect()
    }
}

/// Equilibrium in one mode of a uniform solid. With g the forces' differences along their own axes, the normal strains
/// solve dₐεₐ + β·kₐ²·Σε = gₐ, where β = c₁₂ + c₄₄ and dₐ = c₄₄k² + (c₁₁ − c₁₂ − 2c₄₄)kₐ².
///
/// dₐ may vanish, so this is solved by cofactors: εₐ = `own`·gₐ − kₐ²·`coupled`. They count in c₁₁ and k².
pub struct Green {
    /// kₐ², of the stencils.
    pub squares: Vec<Expr>,
    directions: Vec<Expr>,
    diagonal: Vec<Expr>,
    beta: Expr,
    /// 1/k² and 1/c₁₁.
    units: [Expr; 2],
}

impl Green {
    pub fn new([c11, c12, c44]: &[Expr; 3], domain: &Domain) -> Self {
        let square =
            |axis| domain.wavenumber_squared_along(axis, Derivatives::Stencil, domain.axes[0].spacing());
        let squares: Vec<Expr> = (0..domain.dimensions).map(square).collect();
        let units = [ratio(1.0.into(), squares.iter().cloned().sum()), 1.0 / c11];
        let directions: Vec<Expr> = squares.iter().map(|square| square * &units[0]).collect();
        let diagonal =
            directions.iter().map(|n| c44 * &units[1] + (c11 - c12 - 2.0 * c44) * &units[1] * n).collect();
        Self { squares, directions, diagonal, beta: (c12 + c44) * &units[1], units }
    }

    /// The product of the diagonal, but for some axes.
    fn product(&self, without: &[usize]) -> Expr {
        (0..self.diagonal.len())
            .filter(|a| !without.contains(a))
            .fold(1.0.into(), |all: Expr, a| all * &self.diagonal[a])
    }

    /// β·Σ `values`[b] times the diagonal's other entries, over the axes that are left.
    fn mixed(&self, values: &[Expr], without: &[usize]) -> Expr {
        let left = (0..values.len()).filter(|b| !without.contains(b));
        &self.beta * left.map(|b| &values[b] * self.product(&[without, &[b]].concat())).sum::<Expr>()
    }

    fn minor(&self, without: &[usize]) -> Expr {
        self.product(without) + self.mixed(&self.directions, without)
    }

    fn scale(&self) -> Expr {
        &self.units[0] * &self.units[1] / self.minor(&[])
    }

    pub fn own(&self, a: usize) -> Expr {
        self.minor(&[a]) * self.scale()
    }

    pub fn coupled(&self, a: usize, g: &[Expr]) -> Expr {
        self.mixed(g, &[a]) * &self.units[0] * self.scale()
    }
}

impl Terms {
    /// The displacements make the energy stationary, so they add nothing to its derivative.
    pub(super) fn add_elasticity(&mut self, solid: &Elasticity, numbers: Range<usize>, domain: &Domain) {
        let displacement = numbers.clone().map(|number| Variable::Auxiliary(number).into()).collect();
        let strained = Strained::new(solid, domain, displacement);
        let energy = strained.energy();
        for (i, potential) in self.potentials.iter_mut().enumerate() {
            *potential = &*potential + energy.derivative(unknown(i));
        }
        let components = (0..3).map(|a| (a, a)).chain(planes(domain));
        self.shown.extend(
            components
                .map(|(a, b)| (format!("stress_{}{}", AXIS_NAMES[a], AXIS_NAMES[b]), strained.stress(a, b))),
        );
        self.columns.push(("elastic_energy".to_owned(), energy.clone()));
        self.energies.push(energy);
        self.add_auxiliary(numbers, Solution::Elastic, &solid.material());
    }
}

/// The elastic potentials of a uniform solid whose eigenstrain is affine in the unknowns and has no shear. They are then
/// a factor of each mode (Khachaturyan's B(n)), and need no solve.
#[derive(Debug, Clone)]
pub struct ElasticModes {
    pub symbol: Matrix,
    /// What the load and the eigenstrain's constant part add to each potential.
    pub uniform: Vec<Expr>,
}

impl ElasticModes {
    pub fn of(solid: &Elasticity, count: usize, domain: &Domain) -> Option<Self> {
        let is_affine = |entry: &Expr| {
            entry.affine().is_some()
                && entry.leaves().iter().all(|&leaf| (0..count).any(|i| leaf == unknown(i)))
        };
        let suits = |a: usize, b: usize| {
            if a == b { is_affine(&solid.eigenstrain[a][a]) } else { solid.eigenstrain[a][b].is_zero() }
        };
        let is_uniform = solid.stiffness.iter().all(|modulus| modulus.constant().is_some());
        if !(is_uniform && domain.has_modes() && (0..3).all(|a| (0..3).all(|b| suits(a, b)))) {
            return None;
        }
        let (axes, green) = (domain.dimensions, Green::new(&solid.stiffness, domain));
        let slopes = |i: usize| from_fn::<Expr, 3, _>(|a| solid.eigenstrain[a][a].derivative(unknown(i)));
        // The potential of unknown i, where the eigenstrain and the strain are these.
        let potential = |i: usize, free: &[Expr; 3], strains: &[Expr]| {
            let elastic = from_fn(|a| strains.get(a).map_or(0.0.into(), Expr::clone) - &free[a]);
            -dot(&slopes(i), &solid.normal_stresses(&elastic)).simplified()
        };
        let mean_strains = |free: &[Expr; 3], load_share: f64| match &solid.load {
            Load::Strain(strain) => (0..axes).map(|a| load_share * &strain[a][a]).collect(),
            Load::Stress(stress) => {
                let held = solid.normal_stresses(free);
                let stresses: Vec<Expr> = (0..axes).map(|a| load_share * &stress[a][a] + &held[a]).collect();
                Elasticity::normal_strains([&solid.stiffness[0], &solid.stiffness[1]], &stresses)
            }
        };
        let entry = |i: usize, j: usize| {
            let (free, held) = (slopes(j), solid.normal_stresses(&slopes(j)));
            let g: Vec<Expr> =
                green.squares.iter().zip(&held).map(|(square, stress)| square * stress).collect();
            let strain = |a: usize| green.own(a) * &g[a] - &green.squares[a] * green.coupled(a, &g);
            let strains: Vec<Expr> = (0..axes).map(strain).collect();
            let is_wave: Expr = green.squares.iter().cloned().sum();
            is_wave.select(potential(i, &free, &strains), potential(i, &free, &mean_strains(&free, 0.0)))
        };
        let constant = from_fn(|a| solid.eigenstrain[a][a].without(|_| true));
        let uniform = (0..count).map(|i| potential(i, &constant, &mean_strains(&constant, 1.0))).collect();
        Some(Self { symbol: matrix::from_fn(count, entry), uniform })
    }
}

/// The energy of a solid that cannot relax. Its curvature bounds that of the true one.
pub fn clamped_energy(solid: &Elasticity, domain: &Domain) -> Expr {
    let strain = |a: usize, b: usize| match &solid.load {
        Load::Strain(strain) => &strain[a][b] - &solid.eigenstrain[a][b],
        Load::Stress(_) => -&solid.eigenstrain[a][b],
    };
    let normal = from_fn(|a| strain(a, a));
    let of_shear: Expr = planes(domain).map(|(a, b)| 2.0 * &solid.stiffness[2] * strain(a, b).sq()).sum();
    0.5 * dot(&normal, &solid.normal_stresses(&normal)) + of_shear
}
