// The pass along x: modes come in from the transit array, the kernel is evaluated at the cells, and modes go
// out again.
//
// Line l is the rows 2l and 2l + 1 of the grid, as its real and its imaginary part. In the transit array, the
// two modes of pair p are the element in column p of a row. A row crosses all slabs, so all are bound.
//
// `write_transform` in `src/device/gpu/wgsl/transform.rs` includes this file, with `fft.wgsl` and either
// `separate_rows.wgsl` or `interleaved_rows.wgsl`. It generates `real_parts`, `imaginary_parts` and
// `from_parts`, and the phases that call the functions here.

// The elements of all channels at one position of a line.
alias Elements = array<complex, CHANNELS>;

// If the number of rows is odd, the last line has only one.
fn has_second_row(item: Item) -> bool {
    return ROWS % 2u == 0u || 2u * line_of(item) + 1u < ROWS;
}

// The index in the transit array of an item's pair, in row 0 or 1 of its line.
fn transit_index(item: Item, row: u32) -> u32 {
    return index_in_transit(CHANNELS, item.channel, item.index, 2u * line_of(item) + row);
}

// An element of the transit array has two modes of one row, and each half of a `Pair` has one mode of two
// rows. So loading and storing transpose these four reals.
fn load_transit_pair(item: Item) -> Pair {
    let rows = load_both_rows(item);
    return Pair(rows.xz, rows.yw);
}

fn store_transit_pair(item: Item, modes: Pair) {
    store_both_rows(item, vec4(modes.first.x, modes.second.x, modes.first.y, modes.second.y));
}

// One item of the phase after the forward FFT.
fn send_pair(number: u32) {
    let item = pair_item(number);
    if !is_past_last_line(item) {
        store_transit_pair(item, read_modes(item));
    }
}

fn evaluate_in_row(row: u32, position: u32, received: Values) -> Values {
    return evaluate(vec3(cell_at(position), row % SHAPE.y, row / SHAPE.y), true, received);
}

// Evaluates the kernel at the two cells that share a position of a line, and returns what it sends.
fn evaluate_element(item: Item, position: u32, received: Elements) -> Elements {
    var sent = Elements();
    if !is_padding(position) {
        let first_row = evaluate_in_row(2u * line_of(item), position, real_parts(received));
        var second_row = Values();
        if has_second_row(item) {
            second_row = evaluate_in_row(2u * line_of(item) + 1u, position, imaginary_parts(received));
        }
        sent = from_parts(first_row, second_row);
    }
    return sent;
}
