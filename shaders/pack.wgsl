// Copies elements between one component of the transit array `transit` and the start of the storage `packed`.
//
// The elements are taken from a rectangle: some consecutive columns of all rows from a first one on. They are
// numbered row by row, and a dispatch copies a range of those numbers, one element in each thread.
//
// `transit` has COMPONENTS. `src/device/gpu/packing.rs` runs this shader, and `launch.wgsl` has its entry
// point. The scalars are whole numbers, each as two digits in SCALAR_BASE. Two vectors have the high digits,
// and two more the low digits:
//
//     the first row, the first column, the count of columns, the component,
//     the number of the first element, the count of elements, and 1 to unpack or 0 to pack

fn whole_numbers(vector: u32) -> vec4<u32> {
    return vec4<u32>(scalars[vector]) * SCALAR_BASE + vec4<u32>(scalars[vector + 2u]);
}

fn run() {
    let rectangle = whole_numbers(0u);
    let range = whole_numbers(1u);
    let place = group * THREADS + thread;
    if place >= range.y {
        return;
    }

    let number = range.x + place;
    let row = rectangle.x + number / rectangle.z;
    let column = rectangle.y + number % rectangle.z;
    let index = index_in_transit(COMPONENTS, rectangle.w, column, row);
    if range.z != 0u {
        store_transit(index, load_packed(place));
    } else {
        store_packed(place, load_transit(index));
    }
}
