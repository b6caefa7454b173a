// Lines too long for workgroup memory. A batch is held in a scratch buffer between dispatches. The
// inner stages, which only mix nearby elements, still share a dispatch: each workgroup takes a segment.

fn first_line() -> u32 {
    return launch.counts.z * LINES;
}

fn held(item: Item, position: u32) -> complex {
    return load_scratch(address_of(item, position));
}

fn hold(item: Item, position: u32, element: complex) {
    store_scratch(address_of(item, position), element);
}

fn in_segment(item: Item, position: u32) -> complex {
    return tile[swizzled(address_of(item, position) - group * SEGMENT)];
}

fn keep_in_segment(item: Item, position: u32, element: complex) {
    tile[swizzled(address_of(item, position) - group * SEGMENT)] = element;
}
