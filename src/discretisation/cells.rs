//! The arrays that hold a system's variables in the cells, and the translation of formulas to those arrays.
//!
//! The formulas of a `System` name variables, such as an unknown or a chemical potential. A kernel can only
//! load from arrays. `Cells::read` turns the first form into the second.

use crate::device::registers::AVERAGES;
use crate::device::{Array, Content, Device, Kernel};
use crate::domain::Domain;
use crate::error::Result;
use crate::expr::{Expr, Leaf, Register, Variable, total};
use crate::models::elasticity::TensorEntry;
use crate::system::{Auxiliary, System};

/// No model has more unknowns than this. A fixed size lets `Cells` be `Copy`.
const MAX_UNKNOWNS: usize = 32;

/// The array of each kind of variable. An array is `None` if the run has no variable of that kind.
#[derive(Debug, Clone, Copy)]
pub struct Cells {
    /// The unknowns, and then the other fields of the outputs. Outside a mask they are NaN, which is how
    /// pictures and files show that nothing is there.
    pub values: Array,
    /// `Leaf::Inside`, and then each `Leaf::MaskEdge`.
    pub mask: Option<Array>,
    /// The fields that are solved for and not stepped, such as a pressure or the displacements of a solid.
    pub auxiliaries: Option<Array>,
    /// The chemical potentials. `Planning::prepare` declares their array once a formula needs them.
    pub potentials: Option<Array>,
    /// The Lagrange multipliers of the constraints.
    pub multipliers: Option<Array>,
    /// The component of `auxiliaries` for each stress or strain that a formula names. These come last.
    stress_components: [usize; TensorEntry::COUNT],
    /// The unit of each unknown is 2 to this power.
    unit_exponents: [i8; MAX_UNKNOWNS],
}

impl Cells {
    /// Declares the arrays that are needed to look at the initial state, with `fields` components in
    /// `values`. Call `fitted` on the result before a step is planned.
    pub fn declare(device: &mut dyn Device, system: &System, fields: usize) -> Result<Self> {
        let mut cells = Self {
            values: device.declare(Content::Cells, fields)?,
            mask: None,
            auxiliaries: None,
            potentials: None,
            multipliers: None,
            stress_components: [0; TensorEntry::COUNT],
            unit_exponents: [0; MAX_UNKNOWNS],
        };
        let mask_count = if system.domain.is_masked { 1 + system.domain.mask_edge_parts() } else { 0 };
        let auxiliary_count = system.terms.auxiliary_count();
        if mask_count + auxiliary_count > 0 {
            let [mask, auxiliaries] = device.declare_parts([mask_count, auxiliary_count])?;
            cells.mask = (mask_count > 0).then_some(mask);
            cells.auxiliaries = (auxiliary_count > 0).then_some(auxiliaries);
        }
        let stresses =
            system.terms.auxiliaries.iter().filter_map(|auxiliary| auxiliary.first_variable().as_stress());
        for (stress, component) in stresses.zip((0..auxiliary_count).rev()) {
            cells.stress_components[stress] = component;
        }
        Ok(cells)
    }

    /// Adds what is known only once the system has been fitted to its initial state: the multipliers, and the
    /// units of the unknowns.
    pub fn fitted(self, device: &mut dyn Device, system: &System) -> Result<Self> {
        let count = system.constraints.as_ref().map_or(0, |constraints| constraints.multiplier_targets.len());
        let multipliers = if count > 0 { Some(device.declare(Content::Cells, count)?) } else { None };
        let unit_exponents = std::array::from_fn(|unknown| system.scales.unit(unknown).log2() as i8);
        Ok(Self { multipliers, unit_exponents, ..self })
    }

    /// The part of `auxiliaries` that holds the fields of one solve. An average has none.
    pub fn array_of(&self, auxiliary: &Auxiliary) -> Array {
        let auxiliaries = self.auxiliaries.expect("a system with auxiliary fields has their array");
        let [_, array] =
            auxiliaries.parts([self.component_of(auxiliary.numbers.start), auxiliary.numbers.len()]);
        array
    }

    /// The component of `auxiliaries` that holds `Variable::Auxiliary(number)`.
    fn component_of(&self, number: usize) -> usize {
        Variable::Auxiliary(number).as_stress().map_or(number, |stress| self.stress_components[stress])
    }

    /// A copy that reads the unknowns from another array.
    pub fn reading(self, values: Array) -> Self {
        Self { values, ..self }
    }

    /// Replaces every variable of a formula by a load from its array. The unknowns read as zero outside the
    /// mask. The formula is also regrouped, where that is needed to keep it within the range of f32.
    pub fn read(&self, formula: &Expr) -> Expr {
        self.read_all_but_state(formula).substitute_variables(|variable| match variable {
            Variable::State(i) => Some(self.masked(self.values.load(i), 0.0)),
            _ => None,
        })
    }

    /// Like `read`, but it leaves the unknowns as they are, for a kernel that receives them from a transform.
    pub fn read_all_but_state(&self, formula: &Expr) -> Expr {
        let unit =
            |index: usize| self.unit_exponents.get(index).map_or(1.0, |&exponent| f64::from(exponent).exp2());
        self.with_mask(&formula.rescaled(unit)).substitute_variables(|variable| match variable {
            _ if let Some(index) = variable.as_average() => Some(AVERAGES[index].into()),
            Variable::Auxiliary(number) => Some(self.auxiliaries?.load(self.component_of(number))),
            Variable::Potential(unknown) => Some(self.potentials?.load(unknown)),
            Variable::Multiplier(number) => Some(self.multipliers?.load(number)),
            _ => None,
        })
    }

    /// Replaces each `Leaf::Inside` and `Leaf::MaskEdge` of a formula by a load from the mask's array.
    pub fn with_mask(&self, formula: &Expr) -> Expr {
        let Some(mask) = self.mask else { return formula.clone() };
        formula.substitute(|leaf| match leaf {
            Leaf::Inside(offset) => Some(Leaf::Load(mask.slot(0), offset).into()),
            Leaf::MaskEdge(part, offset) => Some(Leaf::Load(mask.slot(1 + part), offset).into()),
            _ => None,
        })
    }

    /// What a cell adds to the integral of a density: `Domain::weighted`, with the mask read from its array.
    pub fn weighted(&self, domain: &Domain, density: impl Into<Expr>) -> Expr {
        self.with_mask(&domain.weighted(density))
    }

    /// A kernel that leaves the mean of `values[i]` over the domain in `registers[i]`.
    pub fn averaging_kernel(&self, domain: &Domain, values: &[Expr], registers: &[Register]) -> Kernel {
        let mut sums: Vec<Expr> = values.iter().map(|value| self.weighted(domain, value)).collect();
        sums.push(self.weighted(domain, 1.0));
        let volume = total(values.len());

        let mut kernel = Kernel::over_cells("average").sum(sums);
        for (i, &register) in registers[..values.len()].iter().enumerate() {
            kernel = kernel.set_register(register, total(i) / &volume);
        }
        kernel
    }

    /// A formula that is `inside` in the domain, and `outside` in the cells that the mask leaves out.
    pub fn masked(&self, inside: Expr, outside: f64) -> Expr {
        match self.mask {
            Some(mask) => mask.load(0).select(inside, outside),
            None => inside,
        }
    }

    /// Applies `masked` to each of the `values`.
    pub fn all_masked(&self, values: &[Expr], outside: f64) -> Vec<Expr> {
        values.iter().map(|value| self.masked(value.clone(), outside)).collect()
    }
}
