// Lines too long for a workgroup. A batch is held in a scratch buffer between dispatches. Where a line has no
// pieces, the inner stages still share a dispatch: they only mix nearby elements, so each workgroup takes a segment.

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
