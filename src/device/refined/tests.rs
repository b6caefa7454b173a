//! Tests the halos, regrids and snapshots of adaptive grids, on seeded random trees in every dimension.

use proptest::prelude::*;

use crate::device::{Array, Content, Device, Hardware, Kernel, Precision};
use crate::domain::Domain;
use crate::expr::{Expr, Leaf, divgrad};
use crate::grid::{BlockSize, Blocks, CellShape, Tree, cells_of};
use crate::testing::{gpu, gpu_with, grid_of, random_tree};

#[derive(Clone, Copy, PartialEq)]
enum Geometry {
    Cartesian,
    /// Only a 2D domain becomes axisymmetric. Any other just gets walls along x.
    Axisymmetric,
}

/// A domain with two levels above the finest, and so many cells on the coarsest. Bit i of `walls` gives axis
/// i walls.
fn domain(coarsest_cells: &[usize], walls: usize, geometry: Geometry) -> Domain {
    let finest_cells: Vec<usize> = coarsest_cells.iter().map(|cells| 4 * cells).collect();
    let walls = if geometry == Geometry::Axisymmetric { walls | 0b001 } else { walls };
    let mut grid = grid_of(&finest_cells, walls);
    let is_axisymmetric = geometry == Geometry::Axisymmetric && grid.dimensions == 2;
    let blocks = Blocks::fitting(&grid, 2, BlockSize::Usual).unwrap().with_halo(2);
    grid.blocks = Some(Blocks { inner_radius: is_axisymmetric.then_some(0.0), ..blocks });
    Domain { cell_shape: if is_axisymmetric { CellShape::Ring } else { CellShape::Box }, ..grid.into() }
}

/// A device on this tree, with one array that holds these values.
fn device_with_fields(hardware: &Hardware, tree: Tree, values: Vec<Expr>) -> (Box<dyn Device>, Array) {
    let mut device = hardware.open(&tree.grid, Precision::F64).unwrap();
    let array = device.declare(Content::Cells, values.len()).unwrap();
    device.refined().unwrap().regrid(tree, &[]).unwrap();
    let fill = device.compile(&Kernel::over_cells("fill").store(array, values)).unwrap();
    device.launch(fill, &[]).unwrap();
    (device, array)
}

fn totals(device: &mut dyn Device, kernel: &Kernel) -> Vec<f64> {
    let kernel = device.compile(kernel).unwrap();
    device.reduce(kernel, &[]).unwrap().wait().unwrap()
}

/// Integrals of two fields of white noise, u and v.
#[derive(Debug)]
struct Integrals {
    /// ∫∇²u, which vanishes if the Laplacian is conservative.
    net_flux: f64,
    /// ∫v∇²u − ∫u∇²v, which vanishes if the Laplacian is symmetric.
    asymmetry: f64,
    /// The change of ∫u in a regrid.
    mass_gain: f64,
    /// ∫u∇²u, which is negative.
    energy: f64,
}

fn integrals(hardware: &Hardware, domain: &Domain, seed: u64) -> Integrals {
    let tree = random_tree(domain, seed);
    let noises = vec![Expr::noise(&[1]), Expr::noise(&[2])];
    let (mut device, array) = device_with_fields(hardware, tree.clone(), noises);

    let u = array.load(0);
    let v = array.load(1);
    let laplacian = |field| array.read(&domain.discretise(&divgrad(1.0, Expr::field(field))));
    let integrands = [laplacian(0), v * laplacian(0) - &u * laplacian(1), u.clone(), &u * laplacian(0)];
    let cell_weight = domain.radius() / domain.cell_count() as f64;
    let integrate = Kernel::over_cells("sums").sum(integrands.map(|term| &cell_weight * term).to_vec());

    let before = totals(&mut *device, &integrate);
    let next_tree = tree.towards(&random_tree(domain, seed + 1));
    device.refined().unwrap().regrid(next_tree, &[array.slot(0)]).unwrap();
    let after = totals(&mut *device, &integrate);
    Integrals {
        net_flux: before[0],
        asymmetry: before[1],
        mass_gain: after[2] - before[2],
        energy: before[3],
    }
}

proptest! {
    #![proptest_config(crate::testing::proptest_config(24))]

    #[test]
    fn the_laplacian_is_symmetric_and_mass_is_kept(
        cells in prop::collection::vec(3..30usize, 1..4),
        walls in 0..8usize,
        is_axisymmetric: bool,
        seed in 0..1000u64,
    ) {
        let geometry = if is_axisymmetric { Geometry::Axisymmetric } else { Geometry::Cartesian };
        let found = integrals(&Hardware::Cpu, &domain(&cells, walls, geometry), seed);
        let largest_error = found.net_flux.abs().max(found.asymmetry.abs()).max(found.mass_gain.abs());
        prop_assert!(largest_error < 1e-12 && found.energy < -1e-3, "{found:?}");
    }

    #[test]
    fn halos_regrids_and_saved_fields_keep_a_linear_field(
        cells in prop::collection::vec(6..30usize, 1..4),
        seed in 0..1000u64,
    ) {
        let dimensions = cells.len();
        let domain = domain(&cells, 0b111, Geometry::Cartesian);
        let tree = random_tree(&domain, seed);
        let slopes = [1.0, -2.0, 0.5];
        let exact: Expr =
            (0..dimensions).map(|axis| slopes[axis] * Expr::from(Leaf::Position(axis, 0))).sum();
        let (mut device, array) = device_with_fields(&Hardware::Cpu, tree.clone(), vec![exact.clone()]);
        let next_tree = tree.towards(&random_tree(&domain, seed + 1));
        device.refined().unwrap().regrid(next_tree, &[array.slot(0)]).unwrap();

        let error_at = |offset: [i8; 3]| {
            let offset = [0, 1, 2].map(|axis| if axis < dimensions { offset[axis] } else { 0 });
            (array.load(0) - &exact).shifted(offset).abs()
        };
        let errors = [[0; 3], [1, 0, 0], [0, -1, 0], [-2, 1, 2], [2, 2, -1]].map(error_at);
        let errors = totals(&mut *device, &Kernel::over_cells("errors").maximise(errors.to_vec()));
        prop_assert!(errors.iter().all(|&error| error < 1e-10), "{errors:?}");

        let snapshot = device.refined().unwrap().snapshot(array.slot(0)).unwrap().wait().unwrap();
        for (cell, value) in cells_of(domain.shape()).zip(snapshot.finest(0..domain.cell_count())) {
            // A wall mirrors the field, which halves the slope in the coarse cells beside it.
            let is_inner =
                (0..dimensions).all(|axis| (4..4 * cells[axis] as isize - 4).contains(&cell[axis]));
            let error = value - (0..dimensions).map(|axis| slopes[axis] * cell[axis] as f64).sum::<f64>();
            prop_assert!(!is_inner || error.abs() < 1e-10, "{cell:?}");
        }
    }
}

#[test]
fn a_gpu_passes_the_same_values() {
    let domains =
        [domain(&[27, 21], 0, Geometry::Axisymmetric), domain(&[11, 7, 13], 0b010, Geometry::Cartesian)];
    for domain in domains {
        let on_cpu = integrals(&Hardware::Cpu, &domain, 3);
        let on_gpu = integrals(&gpu(), &domain, 3);
        let differences = [
            on_cpu.net_flux - on_gpu.net_flux,
            on_cpu.asymmetry - on_gpu.asymmetry,
            on_cpu.mass_gain - on_gpu.mass_gain,
            on_cpu.energy - on_gpu.energy,
        ];
        assert!(differences.iter().all(|difference| difference.abs() < 1e-12), "{on_cpu:?} {on_gpu:?}");
    }
}

/// A GPU whose buffers hold few blocks. Downloads too must pass through buffers of that size.
fn gpu_with_small_buffers(bindings: u32) -> Hardware {
    gpu_with(|adapter| {
        adapter.limits.max_buffer_size = 256 << 10;
        adapter.limits.max_storage_buffer_binding_size = 256 << 10;
        adapter.limits.max_storage_buffers_per_shader_stage = bindings;
    })
}

/// The finest level in the left two thirds of the box.
fn mostly_fine_tree(domain: &Domain) -> Tree {
    let [nx, ny, nz] = domain.shape().map(|cells| cells as isize);
    let mut tree = Tree::coarsest(domain);
    tree.require(0, [0..2 * nx / 3, 0..ny, 0..nz]);
    tree.balanced()
}

/// Refines a field of noise twice, and smooths it on each tree with one and the same kernel. Returns the
/// field.
fn smoothed_while_refining(hardware: &Hardware, domain: &Domain) -> Vec<f64> {
    let mut tree = Tree::coarsest(domain);
    let (mut device, array) = device_with_fields(hardware, tree.clone(), vec![0.0.into(), Expr::noise(&[1])]);
    let spare = device.declare(Content::Cells, 1).unwrap();
    let laplacian = array.read(&domain.discretise(&divgrad(1.0, Expr::field(1))));
    let smooth = [
        Kernel::over_cells("smooth").store(spare, vec![array.load(1) + 0.05 * laplacian]),
        Kernel::over_cells("copy").store_at(array.slot(1), spare.load(0)),
    ];
    let smooth = device.compile_sequence(&smooth).unwrap();
    device.launch(smooth, &[]).unwrap();
    for _ in 0..2 {
        tree = tree.towards(&mostly_fine_tree(domain));
        device.refined().unwrap().regrid(tree.clone(), &[array.slot(1)]).unwrap();
        device.launch(smooth, &[]).unwrap();
    }
    let snapshot = device.refined().unwrap().snapshot(array.slot(1)).unwrap().wait().unwrap();
    snapshot.finest(0..domain.cell_count())
}

#[test]
fn pools_keep_their_values_while_they_grow_over_several_buffers() {
    let domain = domain(&[60, 50], 0b010, Geometry::Cartesian);
    let expected = smoothed_while_refining(&Hardware::Cpu, &domain);
    let found = smoothed_while_refining(&gpu_with_small_buffers(16), &domain);
    assert!(expected.iter().any(|value| value.abs() > 0.1));
    assert!(expected.iter().zip(&found).all(|(expected, found)| (expected - found).abs() < 1e-12));
}

#[test]
fn a_tree_fits_only_if_kernels_can_bind_its_pools() {
    let domain = domain(&[60, 50], 0b010, Geometry::Cartesian);
    let fits = |bindings: u32, tree: Tree| {
        let hardware = gpu_with_small_buffers(bindings);
        let (mut device, _) = device_with_fields(&hardware, Tree::coarsest(&domain), vec![1.0.into(); 4]);
        device.refined().unwrap().memory_needs(&tree).fits_bindings
    };
    assert!(fits(8, Tree::coarsest(&domain)) && fits(16, mostly_fine_tree(&domain)));
    assert!(!fits(8, mostly_fine_tree(&domain)));
}
