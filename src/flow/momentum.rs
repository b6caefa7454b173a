//! Solves the momentum equation with the old pressure, which gives the provisional velocity u*.
//!
//! Each component of the velocity has a control volume around its face. Let M be the mass in that volume, and
//! m the mass that leaves through one of its sides in this step. Both follow from what the phases and the
//! solutes have moved, so mass and momentum are balanced alike:
//!
//! ```text
//! Mⁿ⁺¹    − Mⁿ    = −Σ m
//! Mⁿ⁺¹·u* − Mⁿ·uⁿ = −Σ m·û + Δt·F
//! ```
//!
//! The sums run over the sides, and û is the velocity that m carries (`advection::limited_weno`). F is the
//! sum of the viscous, thermal and capillary forces and the weight at the middle of the step, less the
//! gradient of the old pressure.
//!
//! We subtract uⁿ times the first line from the second. That gives an equation for the change of the
//! velocity, in which a uniform velocity stays uniform at any ratio of densities. With u* = uⁿ + r·Δu + δ,
//! as in `extrapolation`, we solve
//!
//! ```text
//! Mⁿ⁺¹·δ − Δt·L·δ = −Σ m·(û − uⁿ) + Δt·F − Mⁿ⁺¹·r·Δu
//! ```
//!
//! The term in L is added for stability. L is the part of the viscous force by which a component diffuses
//! itself. It outweighs the whole of the explicit viscous force at any step, and it leaves the components
//! uncoupled. So each component takes one screened Poisson solve. For unequal fluids, `splitting` may replace
//! L/Mⁿ⁺¹ by an operator with constant coefficients, which makes those solves direct.
//!
//! The consistent mass flux is that of Huang, Lin and Ardekani (2021).

use super::advection::{CarriedQuantity, limited_weno, weno};
use super::extrapolation::{at_end_of_step, extrapolated_change};
use super::planner::FlowPlanner;
use super::staggered_grid::{StaggeredGrid, face_mean, neighbour};
use super::viscous_stress::{ImplicitViscosity, ViscousTerms};
use super::{Fluids, VelocityCondition};
use crate::device::scalars::{DT, IS_TRIAL};
use crate::device::{Array, Kernel, Placement, Precision};
use crate::discretisation::{AuxiliaryRequest, noisy_kernel};
use crate::error::Result;
use crate::expr::{Expr, Variable, add_scaled, divide_or_zero};
use crate::grid::Side;
use crate::solvers::{DirectProblem, Poisson};

/// The diagonal of L over that of plain diffusion, on square cells in 2D. A component diffuses with twice the
/// viscosity along its own axis. This only serves to estimate the stiffness of the solve.
const VISCOUS_DIAGONAL_FACTOR: f64 = 1.5;

/// The provisional velocity, with the coefficients that the projection needs too.
pub struct ProvisionalFlow {
    /// u* on the stored faces.
    pub velocity: Array,
    /// The density in the cell at the end of the step.
    pub density: Expr,
    /// The mass Mⁿ⁺¹ of the control volume of each component. It is needed only if the density varies.
    pub masses: Vec<Expr>,
    /// The velocity that a unit gradient of the pressure adds on an outflow.
    pub outflow_mobility: Expr,
    /// What a unit of the projection's potential adds to the pressure.
    pub pressure_per_potential: Expr,
    /// The factor of −∇·u* in the update of the pressure.
    pub rotational_viscosity: Expr,
    /// The pressure on each of the `StaggeredGrid::hydrostatic_outflows`.
    pub outflow_pressures: Array,
    /// Room for the projection's potential.
    pub potential: Array,
}

/// The time for which L acts on δ. That is the step, or zero in a trial step.
fn implicit_duration() -> Expr {
    (1.0 - Expr::from(IS_TRIAL)) * DT
}

impl StaggeredGrid<'_> {
    /// The sizes of the parts into which `FlowPlanner::solve_momentum` splits the scratch array.
    pub fn momentum_scratch_parts(&self) -> [usize; 6] {
        let dimensions = self.domain.dimensions;
        let with_inertia = self.flow.fluids.as_ref().filter(|fluids| fluids.has_inertia);
        let properties =
            with_inertia.into_iter().flat_map(|fluids| [self.density(fluids), self.viscosity(fluids)]);
        let varying_properties = properties.filter(|property| property.constant().is_none()).count();
        let masses = if self.has_varying_inertia() { dimensions } else { 0 };
        let carried_velocities = if with_inertia.is_some() { dimensions * dimensions } else { 0 };
        let provisional_velocity = self.layout().faces;
        let outflow_pressures = self.hydrostatic_outflows().len();
        let potential = 1;
        [varying_properties, masses, carried_velocities, provisional_velocity, outflow_pressures, potential]
    }

    /// The equation `mass`·δ − `duration`·L·δ = `source` for the component along `axis`, where L has the
    /// coefficients of `operator`.
    pub fn velocity_problem(
        &self,
        axis: usize,
        mass: Expr,
        operator: ViscousTerms,
        duration: &Expr,
        source: Expr,
    ) -> Poisson {
        // A face on the boundary, or one that the mask closes, is no unknown. Only its mass is left in the
        // equation, so δ is zero there.
        let face = Side::upper(axis);
        let on_free_faces = |term: Expr| self.if_at_boundary(face, 0.0, self.mask_aperture(face) * term);
        let implicit = |coefficient: Expr| on_free_faces(coefficient) * duration;
        Poisson {
            name: "velocity".into(),
            conductances: operator.conductances.into_iter().map(implicit).collect(),
            wall: implicit(operator.wall_conductance),
            reaction: mass + implicit(operator.hoop_coefficient),
            source: on_free_faces(source),
            face_axis: Some(axis),
        }
    }
}

impl FlowPlanner<'_> {
    /// Plans the stage that finds u*. The phases and the solutes must have moved already.
    pub(super) fn solve_momentum(&mut self, fluids: &Fluids) -> Result<ProvisionalFlow> {
        let grid = self.grid;
        let [properties, masses, carried, velocity, outflow_pressures, potential] =
            self.scratch(grid.momentum_scratch_parts());
        self.place(velocity, grid.stored_faces().into_iter().map(Placement::on));
        self.place_carried_velocities(carried);

        self.find_outflow_pressures(fluids, outflow_pressures)?;
        let store_potentials =
            if fluids.conserves_momentum { None } else { self.prepare_chemical_potentials()? };
        let (store_properties, [density, viscosity]) = self.density_and_viscosity(fluids, properties);
        let (carry, masses) = self.carried_velocities_and_masses(&density, carried, masses);
        self.launch_fused(store_potentials.into_iter().chain(store_properties).chain([carry]))?;

        // A trial step leaves the viscous term out of the pressure.
        let is_true_step = Expr::from(DT).select(1.0 - Expr::from(IS_TRIAL), 0.0);
        let provisional = ProvisionalFlow {
            velocity,
            outflow_mobility: Expr::from(DT) / &density,
            density,
            masses,
            pressure_per_potential: divide_or_zero(grid.spacing(0).into(), DT.into()),
            rotational_viscosity: is_true_step * &viscosity,
            outflow_pressures,
            potential,
        };
        self.solve_for_extrapolation_error(fluids, &viscosity, carried, &provisional)?;
        Ok(provisional)
    }

    /// Solves the equation of this module for δ, and stores u*.
    fn solve_for_extrapolation_error(
        &mut self,
        fluids: &Fluids,
        viscosity: &Expr,
        carried: Array,
        provisional: &ProvisionalFlow,
    ) -> Result<()> {
        let grid = self.grid;
        let duration = implicit_duration();
        let extrapolations: Vec<Expr> =
            self.change.velocity.loads().into_iter().map(extrapolated_change).collect();
        let extrapolated = add_scaled(&self.current.velocity.loads(), 1.0, &extrapolations);

        let mut true_problems = Vec::new();
        let mut constant_problems = Vec::new();
        for (axis, mass) in provisional.masses.iter().enumerate() {
            let viscous =
                grid.viscous_terms(axis, &self.midpoint.velocity.loads(), viscosity, fluids.viscosity_mean);
            let noise_size = grid.domain.white_noise_size(2.0 * grid.system.model.temperature);
            let thermal = grid.thermal_force(axis, viscosity, &noise_size, self.numerics.seed);
            let force = &viscous.force + thermal + self.driving_force(fluids, axis);
            let impulse = self.convection(axis, carried) + force * DT;

            if let Some(kinematic_viscosity) = grid.constant_kinematic_viscosity(fluids) {
                let volume = grid.control_volume(axis);
                let source = &volume / mass * &impulse - &volume * &extrapolations[axis];
                let operator =
                    grid.constant_viscous_terms(axis, kinematic_viscosity, ImplicitViscosity::Stress);
                constant_problems.push(grid.velocity_problem(axis, volume, operator, &duration, source));
            }
            let source = impulse - mass * &extrapolations[axis];
            true_problems.push(grid.velocity_problem(axis, mass.clone(), viscous, &duration, source));
        }

        if !constant_problems.is_empty()
            && self.solve_components_directly(&constant_problems, &extrapolated, provisional)?
        {
            if viscosity.constant().is_none() || grid.has_varying_inertia() {
                self.planning
                    .add_to_reason("velocity", "one kinematic viscosity bounds those of all the fluids");
            }
            return Ok(());
        }
        let largest_kinematic_viscosity = fluids.kinematic_viscosities().fold(0.0, f64::max);
        let stiffness_per_time =
            VISCOUS_DIAGONAL_FACTOR * largest_kinematic_viscosity * grid.laplacian_diagonal();
        let stiffness = stiffness_per_time * Expr::from(DT);
        self.solve_components_iteratively(true_problems, &extrapolated, provisional, Some(stiffness))
    }

    /// `carried` has û for each component in turn, on the upper side of its control volume along each axis.
    /// From the centre of the cell, that is half a cell along the component, and half a cell along that axis.
    fn place_carried_velocities(&mut self, carried: Array) {
        let mut placements = Vec::new();
        for component in self.grid.axes() {
            for side_axis in self.grid.axes() {
                let mut stagger = [0; 3];
                stagger[component] += 1;
                stagger[side_axis] += 1;
                placements.push(Placement { stagger, is_flux: false });
            }
        }
        self.place(carried, placements);
    }

    /// Plans the chemical potentials at the middle of the step, with any auxiliary fields that they need. The
    /// caller must launch the returned kernel, which stores them.
    pub(super) fn prepare_chemical_potentials(&mut self) -> Result<Option<Kernel>> {
        let unknowns = 0..self.grid.unknown_count();
        let potentials: Vec<Expr> = unknowns.map(|unknown| Variable::Potential(unknown).into()).collect();
        let is_step = true;
        let (prepared, store_potentials) =
            self.planning.prepare_for_fusion(AuxiliaryRequest::new(&potentials, self.cells, is_step))?;
        self.planning.program.push(prepared.tasks);
        Ok(store_potentials)
    }

    /// The kernel that stores the new density and the midpoint's viscosity in `properties`, and their loads. A
    /// constant is returned as it is, since it folds into the kernels, which then load less.
    fn density_and_viscosity(&self, fluids: &Fluids, properties: Array) -> (Option<Kernel>, [Expr; 2]) {
        let formulas =
            [self.current.read(&self.grid.density(fluids)), self.midpoint.read(&self.grid.viscosity(fluids))];
        let mut stored = Vec::new();
        let values = formulas.map(|formula| {
            if formula.constant().is_some() {
                return formula;
            }
            stored.push(formula);
            properties.load(stored.len() - 1)
        });
        ((!stored.is_empty()).then(|| noisy_kernel("matter").store(properties, stored)), values)
    }

    /// The kernel that stores û in `carried`, and Mⁿ⁺¹ for each component. If the density varies, the kernel stores
    /// Mⁿ⁺¹ in `masses` too.
    fn carried_velocities_and_masses(
        &self,
        density: &Expr,
        carried: Array,
        masses: Array,
    ) -> (Kernel, Vec<Expr>) {
        let grid = self.grid;
        let is_uniform = !grid.has_varying_inertia();
        let mut carried_values = Vec::new();
        let mut mass_values = Vec::new();
        for axis in grid.axes() {
            let mass = grid.control_volume_mass(density, axis);
            let component = CarriedQuantity {
                old: self.current.velocity.load(axis),
                midpoint: self.midpoint.velocity.load(axis),
                capacity: &mass * grid.domain.scale(),
            };
            for side_axis in grid.axes() {
                let mass_transport = self.mass_through_side(axis, Side::upper(side_axis));
                // The stencil may reach into a mask, since the velocity there is truly zero.
                let aperture = Expr::from(1.0);
                // At a uniform density, no stable step drains a cell.
                carried_values.push(if is_uniform {
                    weno(&component.midpoint, side_axis, &mass_transport, &aperture)
                } else {
                    limited_weno(&component, side_axis, &mass_transport, &aperture)
                });
            }
            // The inflow exceeds the new mass only if more mass leaves the volume than it held.
            let inflow = || grid.gross_inflow(|side| self.mass_through_side(axis, side));
            mass_values.push(if is_uniform { mass } else { mass.max(inflow()) });
        }

        let kernel = noisy_kernel("carry").store(carried, carried_values);
        if is_uniform { (kernel, mass_values) } else { (kernel.store(masses, mass_values), masses.loads()) }
    }

    /// The mass that goes through one side of the control volume of the component along `axis`. That volume
    /// is half of each of two cells, so it takes the mean of their transports, and inherits their balance.
    fn mass_through_side(&self, axis: usize, side: Side) -> Expr {
        let mut transports = self.mass_transports.loads();
        if let Some(fluids) = self.grid.flow.fluids.as_ref().filter(|_| transports.is_empty()) {
            let duration_times_density = self.grid.density(fluids) * DT;
            transports = self.grid.swept_volumes(&self.midpoint.velocity.loads(), &duration_times_density);
        }
        face_mean(&self.grid.face_value(&transports, side), Side::upper(axis))
    }

    /// −Σ m·(û − uⁿ) for the component along `axis`. `carried` has û for all components.
    fn convection(&self, axis: usize, carried: Array) -> Expr {
        let dimensions = self.grid.domain.dimensions;
        let [_, carried] = carried.parts([axis * dimensions, dimensions]);
        let old = self.current.velocity.load(axis);
        let gain = |side: Side| {
            -side.sign()
                * self.mass_through_side(axis, side)
                * (self.carried_velocity(axis, side, carried) - &old)
        };
        self.grid.domain.inverse_scale() * self.grid.sides().map(gain).sum::<Expr>()
    }

    /// û for the component along `axis`, on any side of its control volume.
    fn carried_velocity(&self, axis: usize, side: Side, carried: Array) -> Expr {
        let grid = self.grid;
        let on_upper_side = carried.load(side.axis);
        let interior = if side.is_high { on_upper_side } else { neighbour(&on_upper_side, side) };

        if side.axis == axis && !side.is_high {
            // This side lies at the centre of the cell. The first cell has no neighbour that stores û there.
            grid.if_at_boundary(side, self.midpoint.read(&grid.centred_velocity(axis)), interior)
        } else if side.axis != axis && grid.is_open(side) {
            // Fluid that crosses the boundary has the velocity that is given there, or else that of the cell.
            let given = grid.tangential_boundary_velocity(side, axis);
            grid.if_at_boundary(side, given.unwrap_or(self.midpoint.velocity.load(axis)), interior)
        } else {
            interior
        }
    }

    /// The capillary force and the weight on the component along `axis`, less the gradient of the pressure.
    pub(super) fn driving_force(&self, fluids: &Fluids, axis: usize) -> Expr {
        let grid = self.grid;
        let domain = grid.domain;
        let face = Side::upper(axis);
        let capillary = if fluids.conserves_momentum {
            grid.conservative_capillary_force(axis)
        } else {
            grid.balanced_capillary_force(axis, &self.potentials.loads())
        };
        let weight = grid.control_volume_mass(&grid.density(fluids), axis)
            * domain.at_face(&fluids.gravity[axis], face);
        let pressure_gradient = domain.face_radius(face) / grid.spacing(axis)
            * grid.scaled_difference(&self.pressure.load(0), axis);
        self.midpoint.read(&(capillary + weight)) - pressure_gradient
    }

    /// Solves the `problems` of the components, and stores u* as `guess` plus their solutions. Returns false,
    /// and plans nothing, if they have no direct solve.
    ///
    /// One solve for all the components reads their shared inputs only once. But on a huge grid its first
    /// kernel may need more buffers than a GPU can bind, and each component then gets a solve of its own.
    pub(super) fn solve_components_directly(
        &mut self,
        problems: &[Poisson],
        guess: &[Expr],
        provisional: &ProvisionalFlow,
    ) -> Result<bool> {
        let together = self.capture_tasks(|planner| planner.solve_together(0, problems, guess, provisional));
        if let Ok((tasks, is_direct)) = together {
            self.planning.program.push(tasks);
            return Ok(is_direct);
        }
        // Only a direct solve can have failed, so each component has one. Any other fault now recurs.
        for (axis, problem) in problems.iter().enumerate() {
            self.solve_together(axis, std::slice::from_ref(problem), guess, provisional)?;
        }
        Ok(true)
    }

    /// As `solve_components_directly`, with one solve for the components from `first_axis` on.
    fn solve_together(
        &mut self,
        first_axis: usize,
        problems: &[Poisson],
        guess: &[Expr],
        provisional: &ProvisionalFlow,
    ) -> Result<bool> {
        let problems: Vec<DirectProblem> = problems.iter().cloned().map(Into::into).collect();
        let Some((mut kernel, solutions)) = self.solve_directly(&problems)? else { return Ok(false) };
        let mut interior = add_scaled(&solutions, 1.0, &guess[first_axis..][..solutions.len()]);

        // An outflow copies the velocity of a neighbouring face, but a transform gives a kernel only its own.
        if self.grid.has_outflow() {
            let [stored] = self.planning.device.declare_parts([interior.len()])?;
            self.launch(kernel.store(stored, interior))?;
            kernel = noisy_kernel("predict");
            interior = stored.loads();
        }
        for (axis, interior) in (first_axis..).zip(&interior) {
            kernel = self.storing_component(kernel, axis, interior, provisional);
        }
        self.launch(kernel)?;
        Ok(true)
    }

    /// As `solve_components_directly`, for each component in turn by conjugate gradients.
    pub(super) fn solve_components_iteratively(
        &mut self,
        problems: Vec<Poisson>,
        guess: &[Expr],
        provisional: &ProvisionalFlow,
        stiffness: Option<Expr>,
    ) -> Result<()> {
        // δ is as small as the step's own error, so a loose tolerance will do. In f64 the solve must also
        // conserve the momentum to rounding, which takes the full tolerance.
        let tolerance = match self.numerics.precision {
            Precision::F32 => self.numerics.solver_tolerance.sqrt(),
            Precision::F64 => self.numerics.solver_tolerance,
        };
        for (axis, problem) in problems.into_iter().enumerate() {
            let solution = self.solve_speculatively(problem, stiffness.clone(), tolerance)?;
            let interior = &guess[axis] + solution;
            self.launch(self.storing_component(noisy_kernel("predict"), axis, &interior, provisional))?;
        }
        Ok(())
    }

    /// Makes a kernel store u* on the faces of the component along `axis`, given its value on the upper faces
    /// in the `interior` of the box.
    fn storing_component(
        &self,
        mut kernel: Kernel,
        axis: usize,
        interior: &Expr,
        provisional: &ProvisionalFlow,
    ) -> Kernel {
        for (index, face) in
            self.grid.stored_faces().into_iter().enumerate().filter(|(_, face)| face.axis == axis)
        {
            let velocity = self.with_boundary_condition(face, interior, provisional);
            kernel =
                kernel.store_at(provisional.velocity.slot(index), self.grid.mask_aperture(face) * velocity);
        }
        kernel
    }

    /// u* on one of the stored faces.
    fn with_boundary_condition(&self, face: Side, interior: &Expr, provisional: &ProvisionalFlow) -> Expr {
        let Some(boundary) = self.grid.boundary(face) else { return interior.clone() };
        let is_in_open_pore = self.grid.domain.is_in_open_pore();
        let on_boundary = match &boundary.velocity {
            VelocityCondition::FreeSlip => 0.0.into(),
            VelocityCondition::Given(velocity) if self.grid.has_inertia() => {
                is_in_open_pore * at_end_of_step(&velocity[face.axis])
            }
            // The stage of a Stokes flow sees the time at the end of the step.
            VelocityCondition::Given(velocity) => is_in_open_pore * &velocity[face.axis],
            VelocityCondition::Outflow | VelocityCondition::Pressure(_) => {
                self.outflow_velocity(face, interior, provisional)
            }
        };
        if face.is_high { self.grid.if_at_boundary(face, on_boundary, interior) } else { on_boundary }
    }

    /// u* on an outflow. It is the velocity of the next face inside the box, with the outflow's own pressure
    /// gradient in place of the gradient on that face.
    ///
    /// Let p be the pressure of the cell, p_in that of its inner neighbour, and p_out that on the boundary,
    /// half a cell away. Counted outwards, the two gradients differ by
    ///
    /// ```text
    /// (p − p_in)/h − (p_out − p)/(h/2) = (3p − p_in − 2·p_out)/h
    /// ```
    fn outflow_velocity(&self, face: Side, interior: &Expr, provisional: &ProvisionalFlow) -> Expr {
        let grid = self.grid;
        let inwards = Side { axis: face.axis, is_high: !face.is_high };
        let pressure = self.pressure.load(0);
        let boundary_pressure = match grid.hydrostatic_outflows().iter().position(|&side| side == face) {
            Some(index) => provisional.outflow_pressures.load(index),
            None => grid.given_pressure(face).unwrap_or_default(),
        };
        let gradient_difference = face.sign()
            * (3.0 * &pressure - neighbour(&pressure, inwards) - 2.0 * boundary_pressure)
            / grid.domain.width(face.axis);

        // At a lower side of the box, the next face inside is the cell's own upper face.
        let on_inner_face = if face.is_high { neighbour(interior, inwards) } else { interior.clone() };
        gradient_difference * &provisional.outflow_mobility + on_inner_face
    }
}
