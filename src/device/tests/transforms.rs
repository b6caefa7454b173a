//! Tests the spectral kernels against direct sums over cosines and sines.

use std::f64::consts::{SQRT_2, TAU};

use super::{assert_close, download, every_device, launch, upload};
use crate::device::line::mode_phase;
use crate::device::{Basis, Content, Device, FftTuning, Hardware, Kernel, Precision, cpu};
use crate::expr::{Expr, Leaf, Unary};
use crate::grid::Boundary::{NoFlux, Periodic};
use crate::grid::{Axis, Grid};
use crate::testing::{gpu, gpu_with, gpu_with_small_limits, grid_of, planned_as_hardware, random_values};

/// The tests' filter weighs a mode by the product of these factors over the three axes. The factor differs
/// for every frequency, so that a mode in the wrong place shows.
fn filter_factor(axis: usize, phase: f64) -> f64 {
    1.5 + ((7 + 3 * axis) as f64 * phase).sin()
}

/// The product of `filter_factor` over the axes, for a kernel over modes.
fn filter_weight(grid: &Grid) -> Expr {
    let factor = |axis: usize| {
        if axis < grid.dimensions {
            1.5 + ((7 + 3 * axis) as f64 * Expr::from(Leaf::Position(axis, 0))).apply(Unary::Sin)
        } else {
            1.5.into()
        }
    };
    (0..3).fold(Expr::from(1.0), |product, axis| product * factor(axis))
}

/// Filters along one axis by direct sums over an orthogonal basis of unit mean square. That is Hartley's
/// basis on a periodic axis, and the cosines between walls.
fn filter_along(values: &[f64], grid: &Grid, axis: usize) -> Vec<f64> {
    let Axis { cells: n, boundary, .. } = grid.axes[axis];
    let stride: usize = grid.shape()[..axis].iter().product();
    let phase = |k: usize| match boundary {
        Periodic => TAU * k.min(n - k) as f64 / n as f64,
        NoFlux => 0.5 * TAU * k as f64 / n as f64,
    };
    let basis_value = |k: usize, j: usize| match boundary {
        Periodic => SQRT_2 * (TAU * (k * j % n) as f64 / n as f64 - TAU / 8.0).cos(),
        NoFlux if k == 0 => 1.0,
        NoFlux => SQRT_2 * (phase(k) * (j as f64 + 0.5)).cos(),
    };
    let basis: Vec<Vec<f64>> = (0..n).map(|k| (0..n).map(|j| basis_value(k, j)).collect()).collect();

    let mut filtered = vec![0.0; values.len()];
    let line_starts = (0..values.len()).filter(|index| (index / stride).is_multiple_of(n));
    for start in line_starts {
        for (k, mode) in basis.iter().enumerate() {
            let coefficient = (0..n).map(|j| values[start + j * stride] * mode[j]).sum::<f64>() / n as f64;
            for (j, mode_value) in mode.iter().enumerate() {
                filtered[start + j * stride] += filter_factor(axis, phase(k)) * coefficient * mode_value;
            }
        }
    }
    filtered
}

fn filter_directly(values: &[f64], grid: &Grid) -> Vec<f64> {
    (0..3).fold(values.to_vec(), |values, axis| filter_along(&values, grid, axis))
}

/// `check_transforms_to` at the tolerance of f32.
fn check_transforms(grid: &Grid, channels: usize, devices: Vec<Box<dyn Device>>) {
    check_transforms_to(4e-6, grid, channels, devices);
}

/// Filters random fields in the modes, squares them in the cells, and filters them again. It checks the
/// result, and also Parseval's identity for the squares.
fn check_transforms_to(tolerance: f64, grid: &Grid, channels: usize, devices: Vec<Box<dyn Device>>) {
    let cell_count = grid.cell_count();
    let fields: Vec<Vec<f64>> = (0..channels).map(|seed| random_values(seed as u64, cell_count)).collect();
    let squared: Vec<Vec<f64>> =
        fields.iter().map(|field| filter_directly(field, grid).iter().map(|v| v * v).collect()).collect();
    let expected: Vec<Vec<f64>> = squared.iter().map(|field| filter_directly(field, grid)).collect();

    let received = Expr::fields(channels);
    let squares: Vec<Expr> = received.iter().map(Expr::sq).collect();
    let weight = filter_weight(grid);
    let weighted: Vec<Expr> = received.iter().map(|field| field * &weight).collect();

    for (index, mut device) in devices.into_iter().enumerate() {
        let device = &mut *device;
        let cells = upload(device, &fields);
        let transit = device.declare(Content::Transit, channels).unwrap();
        let modes = device.declare(Content::Modes, channels).unwrap();
        let over_cells = Kernel::new("cells", Basis::Cells).through(transit);
        let over_modes = Kernel::new("modes", Basis::Modes).through(transit);
        // Its second launch adds to what the first has stored, so that loads of modes are tested too.
        let running_sums =
            received.iter().zip(modes.loads()).map(|(new, old)| new + Expr::from(Leaf::Scalar(0)) * old);
        let filter =
            over_modes.store(modes, running_sums.collect()).send(weighted.clone()).sum(squares.clone());
        let filter = device.compile(&filter).unwrap();

        launch(device, &over_cells.clone().rare().send(cells.loads()));
        device.launch(filter, &[0.0]).unwrap();
        launch(device, &over_cells.clone().send(squares.clone()));
        let power = device.reduce(filter, &[1.0]).unwrap().wait().unwrap();
        launch(device, &over_cells.rare().store(cells, received.clone()));
        let stored_squares = modes.loads().iter().map(Expr::sq).collect();
        let stored_power = launch(device, &Kernel::new("power", Basis::Modes).sum(stored_squares));

        let what = format!("{:?} on device {index}", grid.present_axes());
        for (channel, expected) in expected.iter().enumerate() {
            assert_close(&download(device, cells.slot(channel), 0..cell_count), expected, tolerance, &what);
            let mean_square = squared[channel].iter().map(|v| v * v).sum::<f64>() / cell_count as f64;
            assert_close(&[power[channel]], &[mean_square], tolerance, &what);
            let sums = fields[channel].iter().zip(&squared[channel]).map(|(first, second)| first + second);
            let mean_square_of_sum = sums.map(|v| v * v).sum::<f64>() / cell_count as f64;
            assert_close(&[stored_power[channel]], &[mean_square_of_sum], tolerance, &what);
        }
    }
}

/// Checks every device, with every choice of periodic axes and walls.
fn check_every_boundary(cells: &[usize], channels: usize) {
    for walls in 0..1 << cells.len() {
        let grid = grid_of(cells, walls);
        check_transforms(&grid, channels, every_device(&grid));
    }
}

/// Checks a GPU whose limits are so small that modest grids need split arrays and long lines.
fn check_cramped_gpu(grid: &Grid, channels: usize) {
    check_transforms(
        grid,
        channels,
        vec![planned_as_hardware(gpu_with_small_limits()).open(grid, Precision::F32).unwrap()],
    );
}

#[test]
fn transforms_match_direct_sums_in_1d() {
    for cells in [1, 2, 45, 97, 1024] {
        check_every_boundary(&[cells], 1);
    }
}

#[test]
fn transforms_match_direct_sums_in_2d() {
    check_every_boundary(&[64, 70], 1);
    check_every_boundary(&[100, 32], 2);
    check_every_boundary(&[37, 45], 2);
}

#[test]
fn transforms_match_direct_sums_in_3d() {
    check_every_boundary(&[9, 11, 8], 1);
    let grid = grid_of(&[35, 32, 36], 0b101);
    check_transforms(&grid, 2, every_device(&grid));
}

#[test]
fn transforms_of_every_small_size_match_direct_sums_on_the_cpu() {
    // The longest axis in 1D, 2D and 3D.
    const MOST_CELLS: [f64; 3] = [300.0, 70.0, 20.0];
    for (case, draws) in random_values(7, 3 * 150).chunks(3).enumerate() {
        let dimensions = 1 + case % 3;
        let walls = case / 3;
        let channels = 1 + case % 2;
        let cells: Vec<usize> = draws[..dimensions]
            .iter()
            .map(|draw| 1 + (draw.abs() * MOST_CELLS[dimensions - 1]) as usize)
            .collect();
        let grid = grid_of(&cells, walls);
        check_transforms(&grid, channels, cpu::one_per_instruction_set(&grid));
    }
}

#[test]
fn every_gpu_radix_and_tile_transforms_alike() {
    for (cells, radix, tile) in [([180, 126], 16, 4096), ([256, 100], 8, 1024), ([1, 6], 16, 2048)] {
        let grid = grid_of(&cells, 0b10);
        let hardware = gpu_with(|adapter| adapter.tuning = FftTuning { radix, tile, ..Default::default() });
        check_transforms(&grid, 1, vec![hardware.open(&grid, Precision::F32).unwrap()]);
    }
}

/// Checks a GPU with this plan. It gets the shaders of hardware, even if it is a software adapter.
fn check_plan(hardware: Hardware, plan: FftTuning, grid: &Grid, channels: usize) {
    let device = planned_as_hardware(hardware).with_plan(Some(plan)).open(grid, Precision::F32).unwrap();
    check_transforms(grid, channels, vec![device]);
}

#[test]
fn plans_with_more_lines_match_direct_sums() {
    let with_lines = |lines| FftTuning { lines, tile: 1024, ..Default::default() };
    // These lines are in the tile, and the last workgroup has fewer.
    check_plan(gpu(), with_lines(16), &grid_of(&[13, 5, 105], 0b101), 1);
    // These wait in registers. The last of them take all the registers that lines may have.
    check_plan(gpu(), with_lines(32), &grid_of(&[21, 120, 3], 0b010), 2);
    check_plan(gpu(), with_lines(16), &grid_of(&[19, 720], 0b10), 1);
    check_plan(gpu(), with_lines(32), &grid_of(&[14, 5, 512], 0), 1);
    // These lie in several slabs.
    check_plan(gpu_with_small_limits(), with_lines(16), &grid_of(&[45, 9, 64], 0b100), 1);
}

#[test]
fn plans_that_take_a_few_planes_at_a_time_match_direct_sums() {
    let with_planes = |planes| FftTuning { planes, ..Default::default() };
    // A workgroup takes parts of several planes, and some lines along x have their rows in two planes.
    check_plan(gpu(), with_planes(1), &grid_of(&[35, 33, 7], 0b011), 2);
    // The array lies in several slabs, and the last round is short.
    check_plan(gpu_with_small_limits(), with_planes(3), &grid_of(&[45, 24, 10], 0b100), 2);
    // The lines along y go through the scratch buffer, so only the pass along x has rounds.
    check_plan(gpu_with_small_limits(), with_planes(2), &grid_of(&[12, 149, 5], 0), 1);
}

/// The second kernel loads from the next plane what the first stores, so their rounds must not be mixed.
#[test]
fn a_pass_along_x_sees_all_planes_of_the_one_before() {
    let grid = grid_of(&[64, 64, 4], 0);
    let (cells, plane) = (grid.cell_count(), 64 * 64);
    let hardware = gpu().with_plan(Some(FftTuning { planes: 1, ..Default::default() }));
    let device = &mut *hardware.open(&grid, Precision::F32).unwrap();
    let mut field = random_values(1, cells);
    let original = upload(device, std::slice::from_ref(&field));
    let [copy, shifted] = device.declare_parts([1, 1]).unwrap();
    let transit = device.declare(Content::Transit, 1).unwrap();

    let sending = Kernel::over_cells("send").through(transit).send(original.loads());
    launch(device, &sending.clone().store(copy, original.loads()));
    launch(device, &sending.store(shifted, vec![copy.load(0).shifted([0, 0, 1])]));
    field.rotate_left(plane);
    assert!(download(device, shifted.slot(0), 0..cells) == field);
}

#[test]
fn long_lines_and_split_arrays_match_direct_sums() {
    check_cramped_gpu(&grid_of(&[600, 57], 0b01), 1);
    check_cramped_gpu(&grid_of(&[23, 512], 0b10), 2);
    check_cramped_gpu(&grid_of(&[149, 6, 20], 0), 1);
    check_cramped_gpu(&grid_of(&[5, 13, 300], 0b110), 2);
}

#[test]
fn lines_in_pieces_match_direct_sums() {
    // These lines wait in registers, in 2, 3, 4 and 8 pieces.
    check_cramped_gpu(&grid_of(&[256, 7], 0b01), 2);
    check_cramped_gpu(&grid_of(&[9, 720], 0), 1);
    check_cramped_gpu(&grid_of(&[10, 3, 128], 0b100), 2);
    check_cramped_gpu(&grid_of(&[2048, 3], 0), 1);
    // These wait in the scratch buffer.
    check_cramped_gpu(&grid_of(&[1280, 5], 0b01), 2);
    check_cramped_gpu(&grid_of(&[6, 2560], 0b10), 1);
}

#[test]
fn f64_transforms_on_the_gpu_match_direct_sums() {
    for (cells, hardware) in
        [(&[60, 22][..], gpu()), (&[13, 8, 9], gpu()), (&[256, 70], gpu_with_small_limits())]
    {
        let grid = grid_of(cells, 0b10);
        check_transforms_to(1e-13, &grid, 1, vec![hardware.open(&grid, Precision::F64).unwrap()]);
    }
}

#[test]
fn modes_are_stored_with_each_frequency_once() {
    for cells in 1..20 {
        let axis = grid_of(&[cells], 0b1).axes[0];
        let mut frequencies: Vec<usize> =
            (0..cells).map(|i| (mode_phase(&axis, i) * 2.0 / TAU * cells as f64).round() as usize).collect();
        frequencies.sort_unstable();
        assert_eq!(frequencies, (0..cells).collect::<Vec<_>>());
    }
}

#[test]
fn modes_read_from_one_device_can_be_written_to_any_other() {
    for cells in [&[37][..], &[45, 22], &[210, 150], &[5, 512], &[19, 6, 5]] {
        let grid = grid_of(cells, 0b10);
        let count = grid.cell_count();
        let fields = [1, 2].map(|seed| random_values(seed, count));
        // The modes are read and written in uneven pieces, one of which has a single mode.
        let pieces = [0..count / 3, count / 3..count / 3 + 1, count / 3 + 1..count];
        let mut devices = every_device(&grid);
        for hardware in [gpu_with_small_limits(), Hardware::Cpu] {
            devices.push(hardware.open(&grid, Precision::F32).unwrap());
        }

        let mut modes_of_first_device: Option<Vec<f64>> = None;
        for device in &mut devices {
            let device = &mut **device;
            let values = upload(device, &fields);
            let transit = device.declare(Content::Transit, 2).unwrap();
            let modes = device.declare(Content::Modes, 2).unwrap();
            let kernel = |basis| Kernel::new("pass", basis).through(transit).rare();
            launch(device, &kernel(Basis::Cells).send(values.loads()));
            launch(device, &kernel(Basis::Modes).store(modes, Expr::fields(2)));

            let read = |device: &mut dyn Device, component| {
                pieces.clone().map(|piece| download(device, modes.slot(component), piece)).concat()
            };
            let second = read(device, 1);
            assert_close(&second, modes_of_first_device.get_or_insert(second.clone()), 1e-5, "modes");

            // Writing one component must leave the other as it was.
            let first = read(device, 0);
            for piece in &pieces {
                device.write(modes.slot(1), piece.start, &first[piece.clone()]).unwrap();
            }
            assert!(read(device, 0) == first && read(device, 1) == first);
        }
    }
}
