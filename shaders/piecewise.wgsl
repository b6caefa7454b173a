// Evaluates a piecewise cubic, which is the function of one of a config's tables. `src/expr/piecewise.rs` explains
// the pieces and the buckets, and `src/device/gpu/wgsl/evaluate.rs` includes this file where a kernel needs it.
//
// `append_piecewise` in `src/device/gpu/wgsl/tables.rs` lays the function out among the shader's tables, whose
// elements are pairs of reals. From the element `start` on, there are:
//
// - the number of buckets, and the buckets per unit of the argument;
// - for each bucket, its first and its last piece;
// - for each piece three elements: (its start, one over its width), (c₀, c₁) and (c₂, c₃).

fn piecewise(start: u32, argument: real) -> real {
    // A constant piece must stay constant at an infinite argument. A NaN fails the comparison, and so stays.
    let x = select(argument, sign(argument) * real(1e30), abs(argument) > real(1e30));
    let buckets = load_tables(start);
    let pieces = start + 1u + u32(buckets.x);

    let position = clamp((x - load_tables(pieces).x) * buckets.y, real(0.0), buckets.x - real(1.0));
    let candidates = load_tables(start + 1u + min(u32(position), u32(buckets.x) - 1u));
    var first = u32(candidates.x);
    var last = u32(candidates.y);
    while first < last {
        let middle = (first + last + 1u) / 2u;
        if load_tables(pieces + 3u * middle).x <= x {
            first = middle;
        } else {
            last = middle - 1u;
        }
    }

    let piece = pieces + 3u * first;
    let placement = load_tables(piece);
    let low = load_tables(piece + 1u);
    let high = load_tables(piece + 2u);
    let s = (x - placement.x) * placement.y;
    return low.x + s * (low.y + s * (high.x + s * high.y));
}
