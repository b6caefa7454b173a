// A workgroup takes one piece of one line from the scratch buffer, or to it.

fn scratch_address(item: Item, position: u32) -> u32 {
    return (item.channel * BATCH + group / PIECES) * LENGTH + position;
}

fn parked(item: Item, position: u32) -> complex {
    return load_scratch(scratch_address(item, position));
}

fn park(item: Item, position: u32, element: complex) {
    store_scratch(scratch_address(item, position), element);
}
