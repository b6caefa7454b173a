//! BiCGStab (van der Vorst 1992), for systems that are not symmetric.

use super::task::{Application, Iterations, Task};
use crate::device::{Array, Device, Kernel, KernelId, registers};
use crate::error::Result;
use crate::expr::{Expr, Register, dot, moved, ratio, total};

const MOST_ITERATIONS: usize = 400;
const RHO: Register = registers::OF_OUTER_SOLVER[0];
const ALPHA: Register = registers::OF_OUTER_SOLVER[1];
const OMEGA: Register = registers::OF_OUTER_SOLVER[2];
const BETA: Register = registers::OF_OUTER_SOLVER[3];

pub struct BiCgStab {
    /// Holds the right-hand side before a solve.
    pub residual: Array,
    pub solution: Array,
    begin: KernelId,
    /// One iteration, up to the kernel that measures the residual.
    iteration: Vec<Task>,
    measure: KernelId,
    turn: KernelId,
}

impl BiCgStab {
    /// For vectors of `count` fields. The operator must already be preconditioned.
    pub fn plan(
        device: &mut dyn Device,
        count: usize,
        mut operator: impl FnMut(&mut dyn Device, Array) -> Result<Application>,
    ) -> Result<Self> {
        let arrays @ [solution, residual, shadow, direction, image, second_image] =
            device.declare_parts([count; 6])?;
        let [x, r, r0, p, v, t] = arrays.map(Array::loads);
        let ([rho, alpha, omega, beta], kernel) =
            ([RHO, ALPHA, OMEGA, BETA].map(Expr::from), Kernel::over_cells);

        let begin = kernel("begin")
            .store(solution, vec![0.0.into(); count])
            .store(shadow, r.clone())
            .store(direction, r.clone());
        let Application { before: mut iteration, last, values } = operator(device, direction)?;
        let last =
            last.sum(vec![dot(&r0, &values)]).store(image, values).keep(ALPHA, ratio(rho.clone(), total(0)));
        let half_step = kernel("half-step")
            .store(solution, moved(&x, &alpha, &p))
            .store(residual, moved(&r, -&alpha, &v));
        iteration.extend([Task::launching(device, &last)?, Task::launching(device, &half_step)?]);
        let Application { before, last, values } = operator(device, residual)?;
        iteration.extend(before);
        let last = last.sum(vec![dot(&values, &r), dot(&values, &values)]).store(second_image, values);
        iteration.push(Task::launching(device, &last.keep(OMEGA, ratio(total(0), total(1))))?);

        let left = moved(&r, -&omega, &t);
        let measure = kernel("step")
            .store(solution, moved(&x, &omega, &r))
            .sum(vec![dot(&left, &left), dot(&r0, &left)])
            .store(residual, left);
        let measure =
            measure.keep(BETA, ratio(total(1), rho) * ratio(alpha, omega.clone())).keep(RHO, total(1));
        Ok(Self {
            residual,
            solution,
            begin: device.compile(&begin.sum(vec![dot(&r, &r)]).keep(RHO, total(0)))?,
            iteration,
            measure: device.compile(&measure)?,
            turn: device
                .compile(&kernel("turn").store(direction, moved(&r, &beta, &moved(&p, -omega, &v))))?,
        })
    }

    /// Iterates until the squares of the residual sum to `target`. Returns the iterations, each of which
    /// applies the operator twice. They are an error if it broke down or stalled.
    pub fn solve(
        &self,
        device: &mut dyn Device,
        scalars: &[f64],
        target: f64,
    ) -> Result<std::result::Result<usize, usize>> {
        device.launch(self.begin, &[])?;
        for iterations in 1..=MOST_ITERATIONS {
            Task::run_all(&self.iteration, device, scalars, &mut Iterations::default())?;
            match device.reduce(self.measure, &[])?.wait()?[0] {
                squares if squares <= target => return Ok(Ok(iterations)),
                squares if !squares.is_finite() => return Ok(Err(iterations)),
                _ => device.launch(self.turn, &[])?,
            }
        }
        Ok(Err(MOST_ITERATIONS))
    }
}
