// One thread finishes a kernel's reductions, so that a register can be set from them.

fn total(reduction: u32) -> real {
    let first = FIRST + reduction * PARTIALS;
    var joined = load_partials(first);
    for (var i = 1u + opaque_zero; i < PARTIALS; i++) {
        let partial = load_partials(first + i);
        joined = select(max(joined, partial), joined + partial, reduction < SUMS);
    }
    return joined;
}
