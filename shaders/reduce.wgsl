// Joins the threads' totals in a tree of fixed shape, so that results repeat to the bit.

const LOWEST = -3.4028234e38;
const BRANCHES = 8u;

fn joined(a: real, b: real, is_sum: bool) -> real {
    return select(max(a, b), a + b, is_sum);
}

fn neutral(is_sum: bool) -> real {
    return select(real(LOWEST), 0.0, is_sum);
}

// The loops are kept from unrolling, which would gain nothing and is slow to compile.
fn joined_from_tile(first: u32, count: u32, stride: u32, is_sum: bool) -> real {
    var total = neutral(is_sum);
    for (var i = opaque_zero; i < count; i++) {
        total = joined(total, tile[first + i * stride].x, is_sum);
    }
    return total;
}

// Every thread of the workgroup must call this. It borrows the tile.
fn publish(partial: u32, total: real, is_sum: bool) {
    workgroupBarrier();
    tile[thread].x = total;
    workgroupBarrier();
    if thread < THREADS / BRANCHES {
        tile[thread].x = joined_from_tile(thread, BRANCHES, THREADS / BRANCHES, is_sum);
    }
    workgroupBarrier();
    if thread == 0u {
        store_partials(partial, joined_from_tile(0u, THREADS / BRANCHES, 1u, is_sum));
    }
}
