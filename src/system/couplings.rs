//! The pressure of a mixture and the electrostatic potential, as Poisson problems and as terms of the rates.

use super::terms::{Rate, Terms};
use crate::device::scalars::DT;
use crate::domain::Domain;
use crate::expr::{Expr, Variable, grad2};
use crate::grid::Side;
use crate::models::{Dynamics, Electrode, Electrostatics, PhaseChange, Pressure};
use crate::solvers::Poisson;

impl Terms {
    /// Cummings (2017), section 4.1. ψ makes the energy stationary, so the variation at fixed ψ is the whole of what it
    /// adds to the chemical potentials.
    pub(super) fn add_electrostatics(
        &mut self,
        electrostatics: &Electrostatics,
        number: usize,
        domain: &Domain,
    ) {
        let (Electrostatics { permittivity, charge, electrodes }, psi) =
            (electrostatics, Variable::Auxiliary(number).into());
        let contacts = |value: &dyn Fn(&Expr) -> Expr| -> Expr {
            let of_electrode = |Electrode { side, potential, gap }: &Electrode| {
                permittivity * domain.contact(*side, *gap) * value(potential)
            };
            electrodes.iter().map(of_electrode).sum()
        };
        let energy = charge * &psi
            - 0.5 * (permittivity * grad2(&psi) + contacts(&|potential| (&psi - potential).sq()));
        for (i, potential) in self.potentials.iter_mut().enumerate() {
            *potential = &*potential + domain.variation(&energy, i);
        }
        self.energies.push(domain.discretise_energy(&energy));
        let conductance = |axis| {
            domain.conductance(&1.0.into(), axis)
                * 0.5
                * (permittivity + permittivity.shifted(Side::upper(axis).offset()))
        };
        let problem = Poisson {
            name: "electrostatic potential".into(),
            conductances: (0..domain.dimensions).map(conductance).collect(),
            wall: domain.weighted(contacts(&|_| 1.0.into())),
            reaction: 0.0.into(),
            source: domain.weighted(charge + contacts(&Expr::clone)),
        };
        self.add_poisson(number, problem);
    }

    /// The rates of all components must sum to zero (Cummings 2017, (3.77)).
    pub(super) fn add_pressure(
        &mut self,
        pressure: &Pressure,
        number: usize,
        noise: (f64, u64),
        domain: &Domain,
    ) {
        let (count, sealed, vents) = (pressure.mobility.len() - 1, domain.sealed(), pressure.vents(domain));
        let drives = |p: Expr| -> Vec<Expr> {
            (0..count).map(|j| &p + Variable::Potential(j)).chain([p.clone()]).collect()
        };
        let (unpressed, pressed) = (drives(0.0.into()), drives(Variable::Auxiliary(number).into()));
        self.rates = pressure.rates(&pressed, noise, domain);
        self.rate_of_rest = self.rates.pop();
        let outflows = vents
            .iter()
            .zip(pressed)
            .zip(&pressure.densities)
            .map(|((vent, drive), &density)| density * vent * drive);
        self.columns.extend(
            pressure.is_open().then(|| ("outflow".to_owned(), domain.inside(outflows.sum::<Expr>()))),
        );

        let total =
            |rate: Rate| sealed.sum_of_inflows(|face| rate.inflow(&sealed, face)) + rate.in_cell(&sealed);
        let (all, vents): (Expr, Expr) =
            (pressure.mobility.concat().into_iter().sum(), vents.into_iter().sum());
        let expansion = |change: &PhaseChange| {
            pressure.speed(change) * pressure.yields(change).iter().sum::<f64>().powi(2)
        };
        // A narrow vent limits the flow by itself, and so does not weaken as cells grow.
        let widest = pressure.betas.iter().copied().fold(0.0, f64::max)
            * 0.5
            * domain.axes[pressure.top.axis].spacing();
        let problem = Poisson {
            name: "pressure".into(),
            conductances: (0..domain.dimensions).map(|axis| sealed.conductance(&all, axis)).collect(),
            wall: domain.weighted(widest / (1.0 + widest) * &vents),
            reaction: domain.weighted(
                vents / (1.0 + widest) + pressure.phase_changes.iter().map(expansion).sum::<Expr>(),
            ),
            source: domain
                .weighted(pressure.rates(&unpressed, noise, domain).into_iter().map(total).sum::<Expr>()),
        };
        self.add_poisson(number, problem);
    }
}

impl Pressure {
    /// For each component, the volume that leaves a cell per unit of its μ + p.
    fn vents(&self, domain: &Domain) -> Vec<Expr> {
        let vent = |(i, &beta): (usize, &f64)| {
            if beta > 0.0 { &self.mobility[i][i] * domain.contact(self.top, 1.0 / beta) } else { 0.0.into() }
        };
        self.betas.iter().enumerate().map(vent).collect()
    }

    /// The rate constant of a phase change, as backward Euler has it where a component runs out.
    fn speed(&self, change: &PhaseChange) -> Expr {
        let stiffness: Expr =
            self.yields(change).iter().zip(&self.steepness).map(|(y, steepness)| y * y * steepness).sum();
        let [from, to] = change.between.map(|component| &self.supplies[component]);
        from * to * change.rate / (1.0 + change.rate * Expr::from(DT) * stiffness)
    }

    /// ∂ₜφ of every component, from its μ + p.
    fn rates(&self, drives: &[Expr], noise: (f64, u64), domain: &Domain) -> Vec<Rate> {
        let dynamics = vec![Dynamics::Conserved; drives.len()];
        let mut rates = Rate::of_gradient_flow(&self.mobility, drives, &dynamics, noise, domain);
        for (i, (rate, vent)) in rates.iter_mut().zip(self.vents(domain)).enumerate() {
            let converted = |change: &PhaseChange| {
                let yields = self.yields(change);
                let affinity: Expr = yields.iter().zip(drives).map(|(&share, drive)| share * drive).sum();
                -(self.speed(change) * yields[i] * affinity)
            };
            rate.local.extend(self.phase_changes.iter().map(converted).chain([-(vent * &drives[i])]));
        }
        rates
    }
}
