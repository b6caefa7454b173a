// The tile holds one piece of each line: some of the BLOCKS that the outermost stage cuts it into.
// `src/device/gpu/residence.rs` has the method.

const BLOCK = LENGTH / BLOCKS;
const PIECE_BLOCKS = BLOCKS / PIECES;

var<private> piece: u32;

// A compiler would keep addresses and twiddle factors from one sweep for the next, in more registers than there
// are. This changes nothing, but makes it work them out again.
fn forget_addresses() {
    thread += opaque_zero * (piece + 1u);
}

// Blocks are ranked 0, BLOCKS/2, 1, BLOCKS − 1, 2 and so on, so that partners are neighbours.
fn rank_of(block: u32) -> u32 {
    return select(select(2u * (BLOCKS - block) + 1u, 1u, 2u * block == BLOCKS), 2u * block, 2u * block < BLOCKS);
}

fn block_in_slot(slot: u32) -> u32 {
    let rank = piece * PIECE_BLOCKS + slot;
    return select(rank / 2u, select(BLOCKS - rank / 2u, BLOCKS / 2u, rank == 1u), rank % 2u == 1u);
}

// A block's butterflies are consecutive.
fn sweep_item(number: u32, per_line: u32) -> Item {
    let item = item_of(number, per_line / PIECES);
    let per_block = per_line / BLOCKS;
    return Item(item.channel, item.line, block_in_slot(item.index / per_block) * per_block + item.index % per_block);
}

// A block has every BLOCKS-th frequency.
fn frequency_item(number: u32, per_line: u32) -> Item {
    let item = item_of(number, per_line / PIECES);
    return Item(item.channel, item.line, item.index / PIECE_BLOCKS * BLOCKS + block_in_slot(item.index % PIECE_BLOCKS));
}

fn pair_item(number: u32) -> Item {
    let item = frequency_item(number, PAIRS);
    return at_frequency(item, item.index);
}

fn slot_address(item: Item, slot: u32, offset: u32) -> u32 {
    return swizzled(address_in(item, slot * BLOCK + offset, LENGTH / PIECES));
}

// Of the element that the outermost butterfly `number` has in a slot.
fn exchange_address(number: u32, channel: u32, slot: u32) -> u32 {
    let item = item_of(number, BLOCK);
    return slot_address(in_channel(item, channel), slot, item.index);
}

fn held(item: Item, position: u32) -> complex {
    return tile[slot_address(item, rank_of(position / BLOCK) % PIECE_BLOCKS, position % BLOCK)];
}

fn hold(item: Item, position: u32, element: complex) {
    tile[slot_address(item, rank_of(position / BLOCK) % PIECE_BLOCKS, position % BLOCK)] = element;
}
