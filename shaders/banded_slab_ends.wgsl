// Ends the elimination of a rank's slab, for `banded.wgsl`. The first stage reports what is left of each
// system, and the second takes the solutions at its ends from the host.
//
// Both use the array `slab`, which has SLAB_NUMBERS numbers for each system. They come in blocks of BLOCK_LINES
// systems, of which each channel has BLOCKS_PER_CHANNEL. `SlabStage` in `src/device/kernel/banded.rs` has the order.

const REALS_PER_NUMBER = select(1u, 2u, IS_FOURTH_ORDER);

fn place_in_slab(system: u32, index: u32, part: u32) -> u32 {
    let line = system % LINES;
    let block = system / LINES * BLOCKS_PER_CHANNEL + line / BLOCK_LINES;
    return ((block * SLAB_NUMBERS + index) * REALS_PER_NUMBER + part) * BLOCK_LINES + line % BLOCK_LINES;
}

fn report_number(system: u32, index: u32, number: Number) {
    for (var part = 0u; part < REALS_PER_NUMBER; part++) {
        store_slab(place_in_slab(system, index, part), number[part]);
    }
}

fn take_number(system: u32, index: u32) -> Number {
    var number = Number();
    for (var part = 0u; part < REALS_PER_NUMBER; part++) {
        number[part] = load_slab(place_in_slab(system, index, part));
    }
    return number;
}

fn find_ends(front: Front, system: u32) -> Ends {
    if !ONLY_ELIMINATES {
        return Ends(take_number(system, 0u), take_number(system, 1u));
    }
    report_number(system, 0u, front.reaction);
    report_number(system, 1u, front.source);
    report_number(system, 2u, front.left_conductance);
    report_number(system, 3u, front.left_reaction);
    report_number(system, 4u, front.left_source);
    return Ends();
}
