// A kernel over modes with no transform. It visits the elements in the order in which they are stored.

fn visit_mode(index: u32) {
    let column = index / INTERLEAVED_ROWS % COLUMNS;
    let row = index / (INTERLEAVED_ROWS * COLUMNS) * INTERLEAVED_ROWS + index % INTERLEAVED_ROWS;
    if row < ROWS {
        let at = vec3(column, row % SHAPE.y, row / SHAPE.y);
        evaluate(at, present(at), Values());
    }
}
