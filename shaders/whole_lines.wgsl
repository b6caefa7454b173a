// The items of lines that are not cut into pieces.

fn sweep_item(number: u32, per_line: u32) -> Item {
    return item_of(number, per_line);
}

fn frequency_item(number: u32, per_line: u32) -> Item {
    return item_of(number, per_line);
}

fn pair_item(number: u32) -> Item {
    return item_of(number, PAIRS);
}
