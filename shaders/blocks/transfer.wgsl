// Fills values of one block of an adaptive grid from those of another, by a small sparse matrix: a *pattern*.
// `transfer` in `src/device/gpu/pools.rs` runs this shader, with a workgroup for each record.
//
// The storage `list` starts with the number of its other words. Each record then has the pattern, the block
// to fill in `destination`, and the block to read in `source`.
//
// The words of a pattern in the storage `patterns` are:
//
//     3                the number of rows, the terms in each row, and the index of the first of its `weights`
//     rows             the index in the block that each row fills
//     rows × terms     the index in the block that each term reads

const RECORD_WORDS = 3u;
const HEADER_WORDS = 3u;
// This bit of a term's index says that the term reads the block that is being filled. The source and the
// destination are then the same slot.
const READS_DESTINATION = 0x80000000u;

fn run() {
    // Each pool has a distance between its blocks, and a start of the slot's component within a block.
    let arguments = vec4<u32>(scalars[0]);
    let source_stride = arguments.x;
    let source_component_start = arguments.y;
    let destination_stride = arguments.z;
    let destination_component_start = arguments.w;

    let record = 1u + RECORD_WORDS * group;
    let pattern = load_list(record);
    let destination_block = load_list(record + 1u);
    let source_block = load_list(record + 2u);
    let destination_start = destination_block * destination_stride + destination_component_start;
    let source_start = source_block * source_stride + source_component_start;

    let rows = load_patterns(pattern);
    let terms_per_row = load_patterns(pattern + 1u);
    let first_weight = load_patterns(pattern + 2u);
    for (var row = thread; row < rows; row += THREADS) {
        var sum = real(0.0);
        for (var term = row * terms_per_row; term < (row + 1u) * terms_per_row; term++) {
            let word = load_patterns(pattern + HEADER_WORDS + rows + term);
            let in_destination = destination_start + word - READS_DESTINATION;
            let index = select(source_start + word, in_destination, word >= READS_DESTINATION);
            let block = select(source_block, destination_block, word >= READS_DESTINATION);
            sum += load_weights(first_weight + term) * load_source(block, index);
        }
        store_destination(destination_block, destination_start + load_patterns(pattern + HEADER_WORDS + row), sum);
    }
}
