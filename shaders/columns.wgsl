// A pass along y or z: cells come in, the kernel is evaluated on modes, and cells go out.
// A complex line is two columns that are neighbours in x.

// The column and the y and z of one element of a line.
fn place(item: Item, along: u32) -> vec3<u32> {
    let line = line_of(item);
    return vec3(line % COLUMNS, select(vec2(line / COLUMNS, along), vec2(along, line / COLUMNS), AXIS == 1u));
}

fn transit_index(item: Item, position: u32) -> u32 {
    return item.channel * MODE_ELEMENTS + element_index(place(item, cell_at(position)));
}

fn evaluate_pair(item: Item, received: array<Values, 2>) -> array<Values, 2> {
    let at = place(item, 2u * item.index);
    let first = evaluate(at, present(at), received[0]);
    var second = Values();
    if has_second(item.index) {
        second = evaluate(place(item, 2u * item.index + 1u), present(at), received[1]);
    }
    return array(first, second);
}

fn visit_pair(number: u32) {
    let item = pair_item(number);
    if !is_spare(item) {
        join_channels(item, evaluate_pair(item, split_channels(item)));
    }
}
