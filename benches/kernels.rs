//! The transforms, stencils and reductions on both devices: `cargo bench --features workloads`.

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use spinodal::workloads::{Kind, Workload};

/// A power of two, mixed radices, a prime, and 3D.
const TRANSFORM_GRIDS: &[&[usize]] = &[&[1024, 1024], &[1000, 1000], &[1021, 1021], &[128, 128, 128]];
const GRIDS: &[&[usize]] = &[&[1024, 1024], &[128, 128, 128]];

fn kernels(criterion: &mut Criterion) {
    let kinds = [
        (Kind::Fourier, TRANSFORM_GRIDS),
        (Kind::Cosine, GRIDS),
        (Kind::Stencil, GRIDS),
        (Kind::Reduce, GRIDS),
    ];
    for (kind, grids) in kinds {
        let mut group = criterion.benchmark_group(format!("{kind:?}"));
        group.sampling_mode(SamplingMode::Flat).sample_size(10);
        group.warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
        for (cells, device) in grids.iter().flat_map(|cells| [(cells, "cpu"), (cells, "gpu")]) {
            let mut workload = None;
            group.throughput(Throughput::Elements(cells.iter().product::<usize>() as u64));
            group.bench_function(format!("{device}/{cells:?}"), |bencher| {
                let workload = workload.get_or_insert_with(|| Workload::new(kind, cells, device));
                bencher.iter_custom(|repeats| {
                    let start = Instant::now();
                    workload.run(repeats);
                    start.elapsed()
                });
            });
        }
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
