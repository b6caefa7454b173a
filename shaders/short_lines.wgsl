// Lines that fit in workgroup memory. Each workgroup has a batch, and barriers separate the phases.

fn held(item: Item, position: u32) -> complex {
    return tile[swizzled(address_of(item, position))];
}

fn hold(item: Item, position: u32, element: complex) {
    tile[swizzled(address_of(item, position))] = element;
}
