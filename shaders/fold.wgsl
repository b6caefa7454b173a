// Shortens each reduction's list of partial results to FOLDED, which the host joins in f64.

fn run() {
    let reduction = group / FOLDED;
    let is_sum = reduction < SUMS;
    var total = neutral(is_sum);
    for (var i = group % FOLDED * THREADS + thread; i < PARTIALS; i += FOLDED * THREADS) {
        total = joined(total, load_partials(reduction * PARTIALS + i), is_sum);
    }
    publish(REDUCTIONS * PARTIALS + group, total, is_sum);
}
