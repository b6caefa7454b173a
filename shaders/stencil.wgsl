// A kernel over cells with no transform.

fn visit_cell(index: u32) {
    evaluate(cell_of(index), true, Values());
}
