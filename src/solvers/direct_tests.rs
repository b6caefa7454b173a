//! Tests the direct solver on every device. A random field is put through the stencil of a problem, and the
//! solver must give that field back.

use super::{DirectProblem, DirectSolver, Iterations, Obstacle, Poisson, Separation, Task};
use crate::device::{Content, Device, FourthOrder, Hardware, Kernel, Precision, every_device};
use crate::domain::Domain;
use crate::expr::{Expr, Unary};
use crate::grid::Side;
use crate::testing::{gpu_with_small_limits, grid_of, random_values};

/// What the unknown does at the two walls of an axis.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Ends {
    Periodic,
    NoFlux,
    /// It lies in the cells, and is zero on both walls.
    Held,
    /// It lies on the faces, and is zero on both walls.
    HeldFaces,
    /// The lower wall has a Robin condition, and the conductivity varies along the axis.
    Irregular,
}

use Ends::*;

fn domain_of(cells: &[usize], ends: &[Ends]) -> Domain {
    let walls = ends.iter().enumerate().map(|(axis, &ends)| usize::from(ends != Periodic) << axis).sum();
    Domain::from(grid_of(cells, walls))
}

/// The problem −∇·(a∇u) + `reaction`·u = 0. Its second value is 1 in the cells that have an unknown.
fn problem_of(domain: &Domain, ends: &[Ends], reaction: f64) -> (Poisson, Expr) {
    let irregular_axis = ends.iter().position(|&ends| ends == Irregular);
    let conductivity =
        irregular_axis.map_or(1.0.into(), |axis| 2.0 + domain.coordinate(axis).apply(Unary::Sin));
    let mut conductances: Vec<Expr> =
        (0..ends.len()).map(|axis| domain.conductance(&conductivity, axis)).collect();

    let mut wall = Expr::from(0.0);
    let mut has_unknown = Expr::from(1.0);
    for (axis, ends) in ends.iter().enumerate() {
        let [lower, upper] = Side::both(axis);
        let to_walls = match ends {
            Periodic | NoFlux => 0.0.into(),
            Held => domain.wall_conductance(lower, 0.0) + domain.wall_conductance(upper, 0.0),
            Irregular => domain.wall_conductance(lower, 0.7),
            HeldFaces => {
                has_unknown = 1.0 - domain.touches(upper);
                let is_beside_upper_wall = domain.touches(upper).shifted(upper.offset());
                conductances[axis] = &conductances[axis] * (1.0 - &is_beside_upper_wall);
                (domain.touches(lower) + is_beside_upper_wall) / domain.axes[axis].spacing().powi(2)
            }
        };
        wall = wall + domain.weighted(&conductivity * to_walls);
    }
    let problem = Poisson {
        name: "test".into(),
        conductances: conductances.iter().map(|conductance| conductance * &has_unknown).collect(),
        wall: wall * &has_unknown,
        reaction: domain.weighted(reaction),
        source: 0.0.into(),
        face_axis: ends.iter().position(|&ends| ends == HeldFaces),
    };
    (problem, has_unknown)
}

fn launch(device: &mut dyn Device, kernel: Kernel) -> Vec<f64> {
    let kernel = device.compile(&kernel).unwrap();
    device.reduce(kernel, &[]).unwrap().wait().unwrap()
}

/// Solves two copies of a problem, whose operator is A, for the sources A·u of two random fields. With
/// `quadratic` = [s, p], the operator is K² + s·K + p, where K is A over the volume of a cell. Returns the
/// largest error.
fn largest_error(
    device: &mut dyn Device,
    domain: &Domain,
    (problem, has_unknown): &(Poisson, Expr),
    banded_axis: Option<usize>,
    quadratic: Option<[f64; 2]>,
) -> f64 {
    let [exact, work, sources] = device.declare_parts([2, 2, 2]).unwrap();
    for (seed, slot) in exact.slots().enumerate() {
        device.write(slot, 0, &random_values(seed as u64, domain.cell_count())).unwrap();
    }
    let mut fields: Vec<Expr> = exact.loads().iter().map(|field| field * has_unknown).collect();
    if problem.is_closed() && quadratic.is_none() {
        let mut sums: Vec<Expr> = fields.iter().map(|field| domain.weighted(field)).collect();
        sums.push(domain.radius());
        let sums = launch(device, Kernel::over_cells("mean").sum(sums));
        fields = (0..2).map(|i| &fields[i] - sums[i] / sums[2]).collect();
    }
    launch(device, Kernel::over_cells("exact").store(exact, fields));

    let apply = |field: &Expr| -problem.residual(field, domain);
    let source_of = |i: usize| match quadratic {
        None => apply(&exact.load(i)),
        Some([sum, product]) => {
            apply(&work.load(i)) + domain.weighted(sum * work.load(i) + product * exact.load(i))
        }
    };
    let k_times_exact = exact.loads().iter().map(|field| apply(field) / domain.radius()).collect();
    launch(device, Kernel::over_cells("power").store(work, k_times_exact));
    launch(device, Kernel::over_cells("sources").store(sources, (0..2).map(source_of).collect()));

    let fourth_order = quadratic.map(|[sum, product]| FourthOrder {
        mass: domain.radius(),
        sum: sum.into(),
        product: product.into(),
        numerator: [1.0.into(), 0.0.into()],
    });
    let posed = |source| DirectProblem {
        fourth_order: fourth_order.clone(),
        ..Poisson { source, ..problem.clone() }.into()
    };
    let problems: Vec<DirectProblem> = sources.loads().into_iter().map(posed).collect();
    let separation = Separation::find(&[problem, problem], domain, &[banded_axis]).unwrap();
    let transit = device.declare(Content::Transit, 2).unwrap();
    let solve =
        DirectSolver { domain, problems: &problems, separation: &separation, transit }.plan(device).unwrap();
    let tasks = solve.stored_in(device, work).unwrap();
    Task::run_all(&tasks, device, &[], &mut Iterations::default()).unwrap();

    let errors: Vec<Expr> = (0..2).map(|i| (work.load(i) - exact.load(i)).abs()).collect();
    let totals = launch(device, Kernel::over_cells("error").sum(errors.clone()).maximise(errors));
    if totals.iter().all(|total| total.is_finite()) { totals[2].max(totals[3]) } else { f64::INFINITY }
}

fn check(domain: &Domain, ends: &[Ends], banded_axis: Option<usize>, quadratic: Option<[f64; 2]>) {
    let problem = problem_of(domain, ends, 0.0);
    let what = format!("{} {ends:?} along {banded_axis:?}, {quadratic:?}", domain.grid);
    for (index, mut device) in every_device(domain).into_iter().enumerate() {
        let error = largest_error(&mut *device, domain, &problem, banded_axis, quadratic);
        assert!(error < 2e-4, "{what} on device {index}: {error}");
    }
    let mut in_f64 = Hardware::Cpu.open(domain, Precision::F64).unwrap();
    let error = largest_error(&mut *in_f64, domain, &problem, banded_axis, quadratic);
    assert!(error < 1e-11, "{what} in f64: {error}");
}

#[test]
fn sines_solve_held_walls_in_the_cells_and_on_the_faces() {
    let cases: [(&[usize], &[Ends]); 5] = [
        (&[13], &[Held]),
        (&[36, 35], &[HeldFaces, Held]),
        (&[2, 3], &[Held, HeldFaces]),
        (&[9, 6, 10], &[Held, HeldFaces, Periodic]),
        (&[4, 7, 5], &[NoFlux, Held, Held]),
    ];
    for (cells, ends) in cases {
        check(&domain_of(cells, ends), ends, None, None);
    }
}

#[test]
fn the_banded_solve_takes_any_walls_and_coefficients_along_the_last_axis() {
    let cases: [(&[usize], &[Ends]); 6] = [
        (&[37, 53], &[Periodic, Irregular]),
        (&[12, 50], &[HeldFaces, Irregular]),
        (&[8, 1], &[Held, Irregular]),
        (&[33, 40], &[NoFlux, Periodic]),
        (&[9, 6, 37], &[Held, NoFlux, Irregular]),
        (&[6, 5, 18], &[NoFlux, Periodic, HeldFaces]),
    ];
    for (cells, ends) in cases {
        check(&domain_of(cells, ends), ends, Some(cells.len() - 1), None);
    }
}

#[test]
fn the_banded_solve_runs_along_x_too() {
    let cases: [(&[usize], &[Ends]); 5] = [
        (&[41], &[Irregular]),
        (&[2], &[Periodic]),
        (&[37, 35], &[Irregular, HeldFaces]),
        (&[35, 11], &[NoFlux, Periodic]),
        (&[19, 7, 6], &[Irregular, Held, Periodic]),
    ];
    for (cells, ends) in cases {
        check(&domain_of(cells, ends), ends, Some(0), None);
    }
    let ends = [NoFlux, NoFlux];
    let around_axis = Domain { cell_shape: crate::grid::CellShape::Ring, ..domain_of(&[21, 12], &ends) };
    check(&around_axis, &ends, Some(0), None);
    check(&around_axis, &ends, Some(0), Some([1.0, 3.0]));
}

/// The roots of α² − s·α + p are complex, equal, real, and far apart.
#[test]
fn an_equation_of_fourth_order_is_solved_whatever_its_roots() {
    let ends = [NoFlux, Periodic];
    let domain = domain_of(&[10, 45], &ends);
    for quadratic in [[1.0, 30.0], [2.0, 1.0], [5.0, 0.2], [1e15, 1e14]] {
        check(&domain, &ends, Some(1), Some(quadratic));
    }
    let ends = [Held, NoFlux];
    check(&domain_of(&[10, 9], &ends), &ends, None, Some([1.0, 30.0]));
}

/// The arrays are cut into slabs, and the workgroups have so few threads that each takes a long segment.
#[test]
fn the_banded_solve_works_within_small_limits() {
    for (cells, ends, axis) in [([40, 900], [Periodic, Irregular], 1), ([1300, 24], [Irregular, Held], 0)] {
        let domain = domain_of(&cells, &ends);
        let mut device = gpu_with_small_limits().open(&domain, Precision::F32).unwrap();
        let error = largest_error(&mut *device, &domain, &problem_of(&domain, &ends, 0.1), Some(axis), None);
        assert!(error < 1e-4, "{cells:?}: {error}");
    }
}

#[test]
fn a_problem_that_does_not_separate_is_told_from_one_that_does() {
    let ends = [Held, Held];
    let domain = domain_of(&[20, 20], &ends);
    let (held, _) = problem_of(&domain, &ends, 0.0);
    let find = |wall: Expr| {
        let problem = Poisson { wall: &held.wall + wall, ..held.clone() };
        Separation::find(&[&problem], &domain, &domain.banded_axes()).map(|found| found.banded_axis)
    };
    let [left, bottom] = [0, 1].map(|axis| domain.touches(Side { axis, is_high: false }));

    assert_eq!(find(0.0.into()), Ok(None));
    assert_eq!(find(1e-9 * &bottom), Ok(Some(1)));
    assert_eq!(find(left.clone()), Ok(Some(0)));
    assert_eq!(find(&left + &bottom), Err(Obstacle::NoTransform));
    // A patch covers only part of its wall, here a single cell in the middle of it.
    let patch = (domain.coordinate(0) - 7.5).abs().less_than(0.4);
    assert_eq!(find(patch * &bottom), Err(Obstacle::NoTransform));
    assert_eq!(find(Expr::field(0)), Err(Obstacle::VaryingCoefficients));
}
