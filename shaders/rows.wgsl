// The pass along x: modes come in, the kernel is evaluated on cells, and modes go out.
// A complex line is two consecutive rows.

alias Elements = array<complex, CHANNELS>;

fn has_second_row(item: Item) -> bool {
    return ROWS % 2u == 0u || 2u * line_of(item) + 1u < ROWS;
}

fn transit_index(item: Item, row: u32) -> u32 {
    let slab = select(item.index / COLUMNS, 0u, SLABS == 1u);
    let within = mode_index(item.index - slab * COLUMNS, 2u * line_of(item) + row);
    return (slab * CHANNELS + item.channel) * MODE_ELEMENTS + within;
}

fn load_pair(item: Item) -> Pair {
    let upper = load_transit(transit_index(item, 0u));
    var lower = complex();
    if has_second_row(item) {
        lower = load_transit(transit_index(item, 1u));
    }
    return Pair(complex(upper.x, lower.x), complex(upper.y, lower.y));
}

fn store_pair(item: Item, modes: Pair) {
    store_transit(transit_index(item, 0u), complex(modes.first.x, modes.second.x));
    if has_second_row(item) {
        store_transit(transit_index(item, 1u), complex(modes.first.y, modes.second.y));
    }
}

fn receive_pair(number: u32) {
    let item = pair_item(number);
    if !is_spare(item) {
        join_and_hold(item, load_pair(item));
    }
}

fn send_pair(number: u32) {
    let item = pair_item(number);
    if !is_spare(item) {
        store_pair(item, split_held(item));
    }
}

fn evaluate_in_row(row: u32, position: u32, received: Values) -> Values {
    return evaluate(vec3(cell_at(position), row % SHAPE.y, row / SHAPE.y), true, received);
}

fn evaluate_element(item: Item, position: u32, received: Elements) -> Elements {
    var sent = Elements();
    if !is_padding(position) {
        let upper = evaluate_in_row(2u * line_of(item), position, real_parts(received));
        var lower = Values();
        if has_second_row(item) {
            lower = evaluate_in_row(2u * line_of(item) + 1u, position, imaginary_parts(received));
        }
        sent = from_parts(upper, lower);
    }
    return sent;
}
