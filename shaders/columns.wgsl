// A pass along y or z: values at the cells of that axis come in from the transit array, the kernel is
// evaluated at the modes, and values at the cells go out again.
//
// A line is one column of the current slab. Its real and imaginary parts belong to two modes that are
// neighbours in x, so the elements of the transit array are those of the line as they stand. Lines are
// numbered with the column fastest, and then along the remaining axis.
//
// In 3D, the pass along y takes further components as further planes along z. It goes through
// COMPONENTS_PER_PLANE of them in one plane, before it takes the next plane.
//
// `write_transform` in `src/device/gpu/wgsl/transform.rs` includes this file, with `fft.wgsl`. It generates
// `read_channel_modes` and `write_channel_modes`, and the phases that call the functions here.

// The column, y and z of the cell or mode that has the coordinate `along` on an item's line.
fn element_at(item: Item, along: u32) -> vec3<u32> {
    let line = line_of(item);
    let in_order = line / SLAB_COLUMNS;
    let across = in_order % COMPONENTS_PER_PLANE * SHAPE.z + in_order / COMPONENTS_PER_PLANE;
    return vec3(line % SLAB_COLUMNS, select(vec2(across, along), vec2(along, across), AXIS == 1u));
}

// The index in the transit array of the cell that the FFT takes as its element `position`.
fn transit_index(item: Item, position: u32) -> u32 {
    return item.channel * SLAB_ELEMENTS + element_index(element_at(item, cell_at(position)));
}

// What the kernel loads at the two modes of a pair.
alias PairLoads = array<Loaded, 2>;

fn load_pair(item: Item) -> PairLoads {
    var second = Loaded();
    if has_second_mode(item.index) {
        second = load_modes(element_at(item, 2u * item.index + 1u));
    }
    return PairLoads(load_modes(element_at(item, 2u * item.index)), second);
}

// Evaluates the kernel at both modes of a pair, and returns what it sends at each.
fn evaluate_pair(item: Item, received: array<Values, 2>, loaded: PairLoads) -> array<Values, 2> {
    let at = element_at(item, 2u * item.index);
    let first = evaluate(at, existing_modes(at), received[0], loaded[0]);
    var second = Values();
    if has_second_mode(item.index) {
        second = evaluate(element_at(item, 2u * item.index + 1u), existing_modes(at), received[1], loaded[1]);
    }
    return array(first, second);
}

// One item of the phase between the forward and the inverse FFT.
fn visit_pair(item: Item, loaded: PairLoads) {
    write_channel_modes(item, evaluate_pair(item, read_channel_modes(item), loaded));
}
