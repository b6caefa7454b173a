// A batch of LINES complex lines, each of which carries two real ones. `src/device/line.rs` has the
// method. The butterflies are generated, and run in place between the phases of this file's users.

const PAIRS = (CELLS + 1u) / 2u;
const ROOT_HALF = 0.7071067811865476;

// The span of the current stage, where one loop does several.
var<private> running_span: u32;

// One thread's task within a phase: a butterfly or a pair, of one line of one channel.
struct Item {
    channel: u32,
    line: u32,
    index: u32,
}

// Neighbouring threads take neighbouring lines where those are neighbours in memory.
fn item_of(number: u32, per_line: u32) -> Item {
    let channel = number / (LINES * per_line);
    if LINES_FASTEST {
        return Item(channel, number % LINES, number / LINES % per_line);
    }
    return Item(channel, number / per_line % LINES, number % per_line);
}

fn in_channel(item: Item, channel: u32) -> Item {
    return Item(channel, item.line, item.index);
}

fn line_of(item: Item) -> u32 {
    return first_line() + item.line;
}

// The last batch may be short.
fn is_spare(item: Item) -> bool {
    return ALL_LINES % BATCH != 0u && line_of(item) >= ALL_LINES;
}

fn address_in(item: Item, position: u32, length: u32) -> u32 {
    if LINES_FASTEST {
        return (item.channel * length + position) * LINES + item.line;
    }
    return (item.channel * LINES + item.line) * length + position;
}

fn address_of(item: Item, position: u32) -> u32 {
    return address_in(item, position, LENGTH);
}

// Spreads strides that are powers of two over the banks. Padding would do too, but costs memory.
fn swizzled(address: u32) -> u32 {
    return address ^ (((address >> 4u) ^ (address >> 8u)) & 15u);
}

fn times(a: complex, b: complex) -> complex {
    return complex(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

fn times_i(a: complex) -> complex {
    return complex(-a.y, a.x);
}

fn conjugate(a: complex) -> complex {
    return complex(a.x, -a.y);
}

// A cosine transform takes the even cells in order, and then the odd ones backwards.
fn cell_at(position: u32) -> u32 {
    if COSINE {
        return select(2u * (CELLS - position) - 1u, 2u * position, 2u * position < CELLS);
    }
    return position;
}

// Bluestein's method pads a line with zeros.
fn is_padding(position: u32) -> bool {
    return LENGTH != CELLS && position >= CELLS;
}

fn chirped(a: complex, position: u32, turn: real) -> complex {
    let chirp = load_tables(CHIRP + min(position, CELLS - 1u));
    return select(times(a, complex(chirp.x, turn * chirp.y)), complex(), is_padding(position));
}

fn filtered(a: complex, position: u32, turn: real) -> complex {
    let weight = load_tables(FILTER + position);
    return times(a, complex(weight.x, turn * weight.y));
}

// Two consecutive real modes, of both lines.
struct Pair {
    first: complex,
    second: complex,
}

// The last pair holds the frequencies 0 and n/2, which need no mixing. An odd line has no n/2.
fn is_last(pair: u32) -> bool {
    return pair + 1u == PAIRS;
}

fn has_second(pair: u32) -> bool {
    return CELLS % 2u == 0u || !is_last(pair);
}

fn positions_of(pair: u32) -> vec2<u32> {
    let frequencies = select(vec2(pair + 1u, CELLS - 1u - pair), vec2(0u, CELLS / 2u), is_last(pair));
    return position_of_frequency(frequencies);
}

// Its own inverse.
fn reflected(pair: u32, a: complex, b: complex) -> Pair {
    if COSINE {
        let rotation = load_tables(ROTATIONS + pair);
        return Pair(rotation.x * a + rotation.y * b, rotation.y * a - rotation.x * b);
    }
    return Pair(a, -b);
}

// From the two frequencies to the two modes.
fn split(pair: u32, frequencies: Pair) -> Pair {
    let a = frequencies.first * (1.0 / real(CELLS));
    let b = frequencies.second * (1.0 / real(CELLS));
    let mixed = reflected(pair, ROOT_HALF * (a + b), ROOT_HALF * times_i(b - a));
    let unmixed = select(complex(), b, CELLS % 2u == 0u);
    return Pair(select(mixed.first, a, is_last(pair)), select(mixed.second, unmixed, is_last(pair)));
}

fn join(pair: u32, modes: Pair) -> Pair {
    let parts = reflected(pair, ROOT_HALF * modes.first, ROOT_HALF * modes.second);
    return Pair(
        select(parts.first + times_i(parts.second), modes.first, is_last(pair)),
        select(parts.first - times_i(parts.second), modes.second, is_last(pair)),
    );
}

// The item of the pair whose lower frequency this is.
fn at_frequency(item: Item, frequency: u32) -> Item {
    return Item(item.channel, item.line, select(frequency, PAIRS, frequency == 0u) - 1u);
}

fn split_held(item: Item) -> Pair {
    let positions = positions_of(item.index);
    return split(item.index, Pair(held(item, positions.x), held(item, positions.y)));
}

fn join_and_hold(item: Item, modes: Pair) {
    let positions = positions_of(item.index);
    let frequencies = join(item.index, modes);
    hold(item, positions.x, frequencies.first);
    if has_second(item.index) {
        hold(item, positions.y, frequencies.second);
    }
}
