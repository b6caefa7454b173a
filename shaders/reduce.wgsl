// Joins the threads' totals in a tree of fixed shape, so that results repeat to the bit.

const LOWEST = -3.4028234e38;
const BRANCHES = 8u;

fn joined(a: real, b: real, is_sum: bool) -> real {
    return select(max(a, b), a + b, is_sum);
}

fn neutral(is_sum: bool) -> real {
    return select(real(LOWEST), 0.0, is_sum);
}

// Every thread of the workgroup must call this. It borrows the tile.
fn publish(partial: u32, total: real, is_sum: bool) {
    workgroupBarrier();
    tile[thread].x = total;
    workgroupBarrier();
    if thread < THREADS / BRANCHES {
        var branch = total;
        for (var i = 1u; i < BRANCHES; i++) {
            branch = joined(branch, tile[thread + i * (THREADS / BRANCHES)].x, is_sum);
        }
        tile[thread].x = branch;
    }
    workgroupBarrier();
    if thread == 0u {
        var root = neutral(is_sum);
        for (var i = 0u; i < THREADS / BRANCHES; i++) {
            root = joined(root, tile[i].x, is_sum);
        }
        store_partials(partial, root);
    }
}
