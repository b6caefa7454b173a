// The plainest way to move memory, as a yardstick for the other kernels.

fn run() {
    let index = group * THREADS + thread;
    if index < LENGTH {
        store_copy(index, load_original(index));
    }
}
