//! Finds how to solve each typed `equation`: cell by cell, by transforms, or by multigrid.

use super::terms::{Solution, Terms};
use crate::domain::Domain;
use crate::error::{Error, Result};
use crate::expr::{Binary, Expr, Leaf, Node, Unary, Variable};
use crate::solvers::Poisson;

/// The wavenumbers along each axis at which a symbol's sign is looked at.
const SAMPLES: usize = 200;

/// A cause and a remedy.
type Refusal = (String, &'static str);

/// What an operator multiplies a mode by, given the mode's k² along each axis. Nothing, unless it is linear in
/// `field` with constant coefficients, and even along each axis.
pub fn symbol(operator: &Expr, field: usize, squares: &[Expr]) -> Option<Expr> {
    let along = |axis: usize| squares.get(axis).map_or(0.0.into(), |square| -square);
    let laplacian = || (0..3).map(along).sum::<Expr>();
    let of_term = |(weight, term): (f64, Expr)| {
        let own = match term.node() {
            Node::Leaf(Leaf::Field(i, _)) if *i == field => 1.0.into(),
            Node::Leaf(Leaf::Laplacian(i)) if *i == field => laplacian(),
            Node::Binary(Binary::DivGrad, a, f) => a.constant()? * laplacian() * symbol(f, field, squares)?,
            Node::Unary(Unary::Derivative(axis), slope) => {
                along(*axis) * symbol(&integral(slope, *axis)?, field, squares)?
            }
            _ => return None,
        };
        Some(weight * own)
    };
    operator.terms().into_iter().map(of_term).sum()
}

/// The f of which this is ∂f along an axis, if its coefficients are constant.
fn integral(slope: &Expr, axis: usize) -> Option<Expr> {
    let of_term = |(weight, term): (f64, Expr)| match term.node() {
        Node::Leaf(Leaf::Slope(i, along)) if *along == axis => Some(weight * Expr::field(*i)),
        Node::Unary(Unary::Derivative(along), f) if *along == axis => Some(weight * f),
        _ => None,
    };
    slope.terms().into_iter().map(of_term).sum()
}

struct Equation<'a> {
    name: &'a str,
    variable: Variable,
    domain: &'a Domain,
    /// The terms that hold the field, as a linear function of it.
    operator: Expr,
    /// The rest, discretised, with what held values add.
    source: Expr,
}

impl Terms {
    pub(super) fn add_equations(&mut self, equations: &[(String, Expr)], domain: &Domain) -> Result<()> {
        for (number, (name, formula)) in equations.iter().enumerate() {
            let refuse = |(cause, remedy): Refusal| {
                Error::input(format!("model.fields.{name}.equation"), cause, remedy)
            };
            let equation =
                Equation::new(name, Variable::Auxiliary(number), formula, domain).map_err(refuse)?;
            let (problem, is_singular) = equation.problem().map_err(refuse)?;
            let inputs = [equation.source.clone(), domain.discretise(&equation.operator)];
            self.add_auxiliary(number..number + 1, problem, &inputs);
            self.auxiliaries
                .last_mut()
                .into_iter()
                .for_each(|own| own.inputs.retain(|&input| input != equation.variable));
            self.shown.push((name.clone(), equation.variable.into()));
            self.balanced
                .extend(is_singular.then(|| (name.clone(), equation.without_field(&formula.uniform()))));
        }
        Ok(())
    }
}

impl<'a> Equation<'a> {
    fn new(name: &'a str, variable: Variable, formula: &Expr, domain: &'a Domain) -> Result<Self, Refusal> {
        let is_own = |leaf: Leaf| leaf.variables().any(|other| other == variable);
        let discrete = domain.discretise(formula);
        let slopes: Vec<Expr> = discrete
            .leaves()
            .into_iter()
            .filter(|&leaf| is_own(leaf))
            .map(|leaf| discrete.derivative(leaf))
            .collect();
        let has_jump = |part: &Expr| {
            matches!(part.node(), Node::Binary(Binary::Less | Binary::LessOrEqual | Binary::Equal, ..))
                && part.has(is_own)
        };
        if slopes.iter().any(|slope| slope.has(is_own)) || formula.parts().into_iter().any(has_jump) {
            let remedy =
                "linearise it, solve it for the field in `definitions`, or relax the field by a fast `rate`";
            return Err((format!("it is not linear in `{name}`"), remedy));
        }
        if slopes.iter().all(Expr::is_zero) {
            return Err((
                format!("it is singular, as nothing in it depends on `{name}`"),
                "add a term in the field",
            ));
        }
        let operator = formula.tangent(|leaf| if is_own(leaf) { leaf.into() } else { 0.0.into() });
        Ok(Self { name, variable, domain, operator, source: discrete.without(is_own) })
    }

    fn without_field(&self, formula: &Expr) -> Expr {
        formula.assigning(|variable| (variable == self.variable).then(|| 0.0.into()))
    }

    /// The operator without the field's derivatives.
    fn pointwise(&self) -> Expr {
        let is_own = |part: &Expr| part.is_derivative() && part.uses(|variable| variable == self.variable);
        self.operator.replace(|part| is_own(part).then(|| 0.0.into()))
    }

    /// Also whether the field's level is free.
    fn problem(&self) -> Result<(Solution, bool), Refusal> {
        let (index, source) = (self.variable.index(), self.source.clone());
        let uniform = self.operator.uniform().derivative(Leaf::Field(index, [0; 3]));
        if self.operator == self.pointwise() {
            let factor = self.domain.discretise(&self.operator.derivative(Leaf::Field(index, [0; 3])));
            return Ok((Solution::Pointwise(self.domain.inside(-source / factor)), false));
        }
        let is_constant = self.check_signs()?;
        if is_constant && self.domain.has_modes() && !self.domain.holds(index) {
            return Ok((Solution::InModes { operator: self.operator.clone(), source }, uniform.is_zero()));
        }
        let problem = self.poisson()?;
        let is_closed = problem.is_closed();
        Ok((Solution::Poisson(problem), is_closed))
    }

    /// Whether it has a symbol. That must keep one sign, and vanish for no mode but the mean.
    fn check_signs(&self) -> Result<bool, Refusal> {
        let (domain, mut values) = (self.domain, Vec::new());
        for axis in (0..domain.dimensions).filter(|&axis| domain.axes[axis].cells > 1) {
            let [lowest, highest] = [1.0 / domain.axes[axis].size, 3.2 / domain.axes[axis].spacing()];
            for sample in 0..=SAMPLES {
                let k = lowest * (highest / lowest).powf(sample as f64 / SAMPLES as f64);
                let squares: Vec<Expr> =
                    (0..domain.dimensions).map(|other| (f64::from(other == axis) * k * k).into()).collect();
                let Some(value) = symbol(&self.operator, self.variable.index(), &squares) else {
                    return Ok(false);
                };
                values.extend(value.constant());
            }
        }
        match values.iter().all(|&value| value > 0.0) || values.iter().all(|&value| value < 0.0) {
            true => Ok(true),
            false => Err((
                format!("it is singular or nearly so: some waves of `{}` solve it with no source", self.name),
                "differentiate along every axis, and give the terms the signs of `lap(f) - f`",
            )),
        }
    }

    /// As ∇·(a∇f) − b·f + source = 0, where a may differ by axis.
    fn poisson(&self) -> Result<Poisson, Refusal> {
        let (domain, index) = (self.domain, self.variable.index());
        let is_own = |part: &Expr| part.uses(|variable| variable == self.variable);
        let factor_of =
            |f: &Expr, leaf: Leaf| (!is_own(&f.without(|other| other == leaf))).then(|| f.derivative(leaf));
        let (mut conductivities, mut sign) = (vec![Expr::from(0.0); domain.dimensions], 0.0);
        let pointwise = self.pointwise();
        for (weight, term) in (&self.operator - &pointwise).terms() {
            let found = match term.node() {
                Node::Leaf(Leaf::Laplacian(_)) => Some((1.0, 1.0.into(), None)),
                Node::Binary(Binary::DivGrad, a, f) => {
                    f.sole_field().map(|(_, scale)| (scale, a.clone(), None))
                }
                Node::Unary(Unary::Derivative(axis), f) => {
                    factor_of(f, Leaf::Slope(index, *axis)).map(|a| (1.0, a, Some(*axis)))
                }
                _ => None,
            };
            let (scale, a, only) = found.filter(|(_, a, _)| !a.is_zero()).ok_or_else(|| {
                let cause = format!(
                    "with a coefficient that varies, a held wall, a mask, an axis, levels or `grid.solver`, it needs multigrid, which takes \
                     `{0}` only as in `divgrad(a, {0}) - b*{0}`",
                    self.name
                );
                (cause, "write it in that form; a higher derivative can be an `equation` field of its own")
            })?;
            // A formula is taken to be positive, apart from its constant factor.
            let leading = a.constant().or(a
                .terms()
                .first()
                .filter(|_| a.terms().len() == 1 && a.without(|_| true).is_zero())
                .map(|term| term.0));
            sign = if sign == 0.0 { (weight * scale * leading.unwrap_or(1.0)).signum() } else { sign };
            for (_, sum) in conductivities
                .iter_mut()
                .enumerate()
                .filter(|(axis, _)| only.is_none_or(|only| only == *axis))
            {
                *sum = &*sum + sign * weight * scale * &a;
            }
        }
        Ok(Poisson {
            name: format!("field `{}`", self.name).into(),
            conductances: conductivities
                .iter()
                .enumerate()
                .map(|(axis, a)| domain.conductance(a, axis))
                .collect(),
            wall: domain.conductance_to_walls(|axis| conductivities[axis].clone(), index),
            reaction: domain
                .weighted(-sign * domain.discretise(&pointwise.derivative(Leaf::Field(index, [0; 3])))),
            source: domain.weighted(sign * &self.source),
        })
    }
}
