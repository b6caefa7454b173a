//! The stiff solve by the direct solver, for a box whose own modes do not suit it: around an axis of
//! symmetry, with values held on the walls, or where the user asks for the banded solver.
//!
//! The solve is (a + z)·x = v, where a is the scheme's `shift` and z is the step times the stabiliser. a + z
//! is a polynomial p₀ + p₁·K + p₂·K² in K = −∇², with lengths in cells. Without the last term, it is a
//! Poisson problem. With it, x and the *flux potential* q, for which x = v/p₀ − K·q, are
//!
//! ```text
//! x = (1/p₂)·w        q = ((s + K)/p₀)·w        w = (K² + s·K + p₀/p₂)⁻¹·v,    s = p₁/p₂
//! ```
//!
//! and one banded solve of fourth order gives either of them.

use super::{Method, Polynomial, ResultForm, StiffSolve};
use crate::device::{Array, Device, FourthOrder};
use crate::discretisation::Planning;
use crate::error::Result;
use crate::expr::Expr;
use crate::solvers::{DirectProblem, DirectSolver, OperatorApplication, Poisson, Separation};

/// p₂ is kept above this share of the other coefficients, so that it can be divided by. That changes the
/// polynomial by a few roundings in f64 at most.
const LEAST_LEADING_SHARE: f64 = 1e-17;

/// How K separates for each component, and the transit array of its solves.
pub(super) struct SeparatedLaplacian {
    separation: Separation,
    pub transit: Array,
}

impl StiffSolve<'_> {
    /// The problem (`constant` + `slope`·K)·x = `source` for one component.
    pub(super) fn factor_problem(
        &self,
        component: usize,
        [constant, slope]: [&Expr; 2],
        source: &Expr,
    ) -> Poisson {
        let domain = self.numerics.domain;
        let problem = Poisson {
            name: "stabiliser".into(),
            conductances: (0..domain.dimensions).map(|axis| slope * domain.unit_conductance(axis)).collect(),
            wall: self.spacing_squared() * slope * &self.wall_conductances[component],
            reaction: constant * domain.radius(),
            source: domain.weighted(source),
            face_axis: None,
        };
        problem.map(|value| self.cells.with_mask(value))
    }

    /// K itself for one component, as the operator of a problem with this source.
    pub(super) fn laplacian_problem(&self, component: usize, source: &Expr) -> Poisson {
        self.factor_problem(component, [&0.0.into(), &1.0.into()], source)
    }

    /// Prepares the direct solver, if it can do the stiff solve. Either way, this records the choice.
    pub(super) fn plan_direct_solver(&self, planning: &mut Planning) -> Result<Option<SeparatedLaplacian>> {
        let operators: Vec<Poisson> =
            (0..self.component_count()).map(|i| self.laplacian_problem(i, &0.0.into())).collect();
        let name = &operators[0].name;
        let reason = match planning.separate(&operators.iter().collect::<Vec<_>>()) {
            Err(_) => planning.reason_for_multigrid(&operators[0]),
            Ok(_) if self.numerics.system.is_of_sixth_order() => {
                "the equation is of sixth order, which the direct solve does not take"
            }
            Ok(separation) => {
                planning.record_separation(name, &separation);
                let transit = planning.scratch_transit(operators.len())?;
                return Ok(Some(SeparatedLaplacian { separation, transit }));
            }
        };
        planning.record_choice(name, "multigrid", reason);
        Ok(None)
    }

    /// Plans (`shift` + z)⁻¹·`vector`, in the given form.
    pub(super) fn solve_directly(
        &self,
        device: &mut dyn Device,
        shift: &Expr,
        vector: &[Expr],
        form: ResultForm,
    ) -> Result<OperatorApplication> {
        let sources = self.numerics.to_components(vector);
        let polynomials = self.shifted_polynomials(shift);
        let problem = |i: usize| self.direct_problem(i, &polynomials[i], &sources[i], form);
        let mut solve = self.solve_for_each_component(device, problem)?;
        solve.values = self.numerics.to_unknowns(&solve.values);
        Ok(solve)
    }

    /// Plans the direct solve of a problem for each component, whose operator must be a function of K.
    pub(super) fn solve_for_each_component(
        &self,
        device: &mut dyn Device,
        problem: impl Fn(usize) -> DirectProblem,
    ) -> Result<OperatorApplication> {
        let Method::Direct(SeparatedLaplacian { separation, transit }) = &self.method else {
            unreachable!("K has been separated")
        };
        let problems: Vec<DirectProblem> = (0..self.component_count()).map(problem).collect();
        DirectSolver { domain: self.numerics.domain, problems: &problems, separation, transit: *transit }
            .plan(device)
    }

    fn direct_problem(
        &self,
        component: usize,
        polynomial: &Polynomial,
        source: &Expr,
        form: ResultForm,
    ) -> DirectProblem {
        let [constant, linear, leading] = &polynomial[..] else {
            return self.factor_problem(component, [&polynomial[0], &polynomial[1]], source).into();
        };
        let leading = leading.max(LEAST_LEADING_SHARE * (constant + linear));
        let sum = linear / &leading;
        let numerator = if form == ResultForm::FluxPotentials && self.is_conserved(component) {
            [1.0 / constant * &sum, 1.0 / constant]
        } else {
            [1.0 / &leading, 0.0.into()]
        };
        let mass = self.numerics.domain.radius();
        let fourth_order = Some(FourthOrder { mass, sum, product: constant / leading, numerator });
        DirectProblem { fourth_order, ..self.laplacian_problem(component, source).into() }
    }
}
