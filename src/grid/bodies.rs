//! Finds the connected bodies of a phase, such as its droplets, with their volumes and centres.
//!
//! This is connected-component labelling by union–find, after Hoshen and Kopelman (1976). Cells are connected
//! through their faces. They stream past with x varying fastest, and each row is compressed into *runs* of
//! consecutive cells in the phase. A run is joined to the runs that it touches in the row and the layer
//! before it.
//!
//! Only the runs of two layers are kept, and also those of the first layer if the last axis is periodic. So
//! the whole field is never in memory. A body is returned as soon as no later cell can join it.
//!
//! ```text
//! volume = V·Σ w        centre = Σ w·p / Σ w
//! ```
//!
//! The sums run over a body's cells. V is the volume of a cell, and w is 1, or 2π times the cell's radius on
//! an axisymmetric grid. p is the cell's position, moved by whole lengths of the box so that a body which
//! crosses a periodic side is in one piece.

use std::collections::HashMap;
use std::f64::consts::TAU;
use std::mem::take;

use super::{Axis, Boundary, CellShape, Grid};

/// A displacement along each axis, in lengths of the box.
type Shift = [f64; 3];

const NO_SHIFT: Shift = [0.0; 3];

/// One connected body.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Body {
    pub volume: f64,
    /// The centroid. If the body crosses a periodic side, this is the centroid's image inside the box.
    pub centre: [f64; 3],
}

/// The consecutive cells `start..end` of one row, which are all in the phase.
#[derive(Clone, Copy)]
struct Run {
    start: usize,
    end: usize,
    /// The index of the run's `Node`.
    node: usize,
}

/// A node of the union–find forest. Each tree is one body, as far as the cells so far show.
#[derive(Clone, Copy)]
struct Node {
    /// The index of the parent. A root is its own parent.
    parent: usize,
    /// How far this node's cells must move to join up with those of its parent.
    shift: Shift,
    /// In a root, Σ w over the whole tree.
    weight: f64,
    /// In a root, Σ w·p over the whole tree, with p in lengths of the box from its lower corner.
    moment: [f64; 3],
}

/// The runs of each row of one layer.
type Layer = Vec<Vec<Run>>;

/// The state of the search in one field. `add` feeds it the cells.
pub struct Bodies {
    /// The grid's axes. In 2D, y and z are swapped, so that a layer is a single row and little is kept.
    axes: [Axis; 3],
    are_y_and_z_swapped: bool,
    shape: CellShape,
    nodes: Vec<Node>,
    /// Empty unless the last axis is periodic, so that the last layer touches the first.
    first_layer: Layer,
    previous_layer: Layer,
    /// The complete rows of the layer that is being read.
    current_layer: Layer,
    /// Whether each cell so far of the row that is being read is in the phase.
    current_row: Vec<bool>,
    /// The index along the last axis of the layer that is being read.
    layer_index: usize,
}

impl Bodies {
    pub fn new(grid: &Grid, shape: CellShape) -> Self {
        let [x, y, z] = grid.axes;
        let are_y_and_z_swapped = grid.dimensions == 2;
        Self {
            axes: if are_y_and_z_swapped { [x, z, y] } else { [x, y, z] },
            are_y_and_z_swapped,
            shape,
            nodes: Vec::new(),
            first_layer: Layer::new(),
            previous_layer: Layer::new(),
            current_layer: Layer::new(),
            current_row: Vec::new(),
            layer_index: 0,
        }
    }

    /// Takes the next cells, each as whether it is in the phase. Returns the bodies that they have completed.
    pub fn add(&mut self, cells: impl IntoIterator<Item = bool>) -> Vec<Body> {
        let mut completed = Vec::new();
        for is_in_phase in cells {
            self.current_row.push(is_in_phase);
            if self.current_row.len() == self.axes[0].cells {
                self.end_row();
                if self.current_layer.len() == self.axes[1].cells {
                    self.end_layer();
                    self.remove_completed(&mut completed);
                }
            }
        }
        completed
    }

    /// Whether the last cells along an axis touch the first.
    fn wraps(&self, axis: usize) -> bool {
        self.axes[axis].boundary == Boundary::Periodic && self.axes[axis].cells > 1
    }

    /// Turns the current row into runs, and joins those to the earlier runs that they touch.
    fn end_row(&mut self) {
        let mut runs = Vec::new();
        let mut start = 0;
        for equal_cells in self.current_row.chunk_by(PartialEq::eq) {
            let end = start + equal_cells.len();
            if equal_cells[0] {
                let run = Run { start, end, node: self.nodes.len() };
                let root = self.root_for(run);
                self.nodes.push(root);
                runs.push(run);
            }
            start = end;
        }

        if self.wraps(0) && self.current_row[0] && self.current_row[self.axes[0].cells - 1] {
            join(&mut self.nodes, runs[runs.len() - 1].node, runs[0].node, [1.0, 0.0, 0.0]);
        }
        if let Some(previous_row) = self.current_layer.last() {
            join_rows(&mut self.nodes, previous_row, &runs, NO_SHIFT);
        }
        if let Some(row_in_previous_layer) = self.previous_layer.get(self.current_layer.len()) {
            join_rows(&mut self.nodes, row_in_previous_layer, &runs, NO_SHIFT);
        }
        self.current_layer.push(runs);
        self.current_row.clear();
    }

    /// The node of a run in the current row, while that run is a body of its own.
    fn root_for(&self, run: Run) -> Node {
        let position = |axis: usize, cell: usize| (cell as f64 + 0.5) / self.axes[axis].cells as f64;
        let mut weight = 0.0;
        let mut moment_x = 0.0;
        for cell in run.start..run.end {
            let x = position(0, cell);
            let radius = self.axes[0].origin + x * self.axes[0].size;
            let cell_weight = match self.shape {
                CellShape::Box => 1.0,
                CellShape::Ring => TAU * radius,
                CellShape::Shell => 2.0 * TAU * (radius * radius + self.axes[0].spacing().powi(2) / 12.0),
            };
            weight += cell_weight;
            moment_x += cell_weight * x;
        }
        let moment_y = weight * position(1, self.current_layer.len());
        let moment_z = weight * position(2, self.layer_index);
        Node { parent: run.node, shift: NO_SHIFT, weight, moment: [moment_x, moment_y, moment_z] }
    }

    /// Joins the current layer's runs across the periodic sides, and moves on to the next layer.
    fn end_layer(&mut self) {
        if self.wraps(1) {
            let last_row = &self.current_layer[self.current_layer.len() - 1];
            join_rows(&mut self.nodes, last_row, &self.current_layer[0], [0.0, 1.0, 0.0]);
        }
        self.previous_layer = take(&mut self.current_layer);
        if self.layer_index == 0 && self.wraps(2) {
            self.first_layer = self.previous_layer.clone();
        }
        self.layer_index += 1;

        // After the last layer no run is kept, so every body counts as complete.
        if self.layer_index == self.axes[2].cells {
            let last_layer = take(&mut self.previous_layer);
            let first_layer = take(&mut self.first_layer);
            for (last, first) in last_layer.iter().zip(&first_layer) {
                join_rows(&mut self.nodes, last, first, [0.0, 0.0, 1.0]);
            }
        }
    }

    /// Moves to `completed` the bodies that have no run in a layer that is kept, since only the others can
    /// still grow. Each of the others is rebuilt as one root with a child for each kept run, which frees all
    /// older nodes.
    fn remove_completed(&mut self, completed: &mut Vec<Body>) {
        let old_nodes = take(&mut self.nodes);
        let mut new_roots = HashMap::new();
        for run in self.first_layer.iter_mut().chain(&mut self.previous_layer).flatten() {
            let (old_root, shift) = find_root(&old_nodes, run.node);
            let new_root = *new_roots.entry(old_root).or_insert_with(|| {
                let index = self.nodes.len();
                self.nodes.push(Node { parent: index, ..old_nodes[old_root] });
                index
            });
            run.node = self.nodes.len();
            self.nodes.push(Node { parent: new_root, shift, weight: 0.0, moment: [0.0; 3] });
        }

        for (index, node) in old_nodes.iter().enumerate() {
            let is_root = node.parent == index;
            if is_root && !new_roots.contains_key(&index) {
                completed.push(self.body(node));
            }
        }
    }

    fn body(&self, root: &Node) -> Body {
        let coordinate = |axis: usize| {
            let share_of_box = (root.moment[axis] / root.weight).rem_euclid(1.0);
            self.axes[axis].origin + share_of_box * self.axes[axis].size
        };
        let [x, y, z] = [0, 1, 2].map(coordinate);
        let volume = root.weight * self.axes.iter().map(Axis::spacing).product::<f64>();
        Body { volume, centre: if self.are_y_and_z_swapped { [x, z, y] } else { [x, y, z] } }
    }
}

/// The root of a node's tree, and how far the node's cells must move to join up with those of the root.
fn find_root(nodes: &[Node], mut node: usize) -> (usize, Shift) {
    let mut shift = NO_SHIFT;
    while nodes[node].parent != node {
        shift = [0, 1, 2].map(|axis| shift[axis] + nodes[node].shift[axis]);
        node = nodes[node].parent;
    }
    (node, shift)
}

/// Unites the bodies of two nodes. The cells of `b` touch those of `a` once they have moved by `b_to_a`.
fn join(nodes: &mut [Node], a: usize, b: usize, b_to_a: Shift) {
    let (root_a, a_to_root) = find_root(nodes, a);
    let (root_b, b_to_root) = find_root(nodes, b);
    if root_a == root_b {
        return;
    }

    // The lighter root becomes a child of the heavier one, which keeps the trees shallow.
    let is_a_heavier = nodes[root_a].weight >= nodes[root_b].weight;
    let (parent, child) = if is_a_heavier { (root_a, root_b) } else { (root_b, root_a) };
    let sign = if is_a_heavier { 1.0 } else { -1.0 };
    let shift = [0, 1, 2].map(|axis| sign * (b_to_a[axis] + a_to_root[axis] - b_to_root[axis]));
    nodes[child] = Node { parent, shift, ..nodes[child] };

    let Node { weight, moment, .. } = nodes[child];
    nodes[parent].weight += weight;
    for axis in 0..3 {
        nodes[parent].moment[axis] += moment[axis] + weight * shift[axis];
    }
}

/// Joins each pair of overlapping runs from two rows, which lie side by side once `row_b` has moved by
/// `b_to_a`.
fn join_rows(nodes: &mut [Node], mut row_a: &[Run], mut row_b: &[Run], b_to_a: Shift) {
    while let ([a, rest_of_a @ ..], [b, rest_of_b @ ..]) = (row_a, row_b) {
        if a.start < b.end && b.start < a.end {
            join(nodes, a.node, b.node, b_to_a);
        }
        // The run that ends first can overlap no later run of the other row.
        if a.end < b.end {
            row_a = rest_of_a;
        } else {
            row_b = rest_of_b;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::grid::cells_of;
    use crate::testing::{grid_of, proptest_config, random_values};

    /// A body as a flood fill finds it.
    struct Flooded {
        cell_count: usize,
        /// In lengths of the box. `None` for a body that is as long as the box, since it may go all the way
        /// round.
        centre: Option<[f64; 3]>,
    }

    /// Takes the body at `start` out of the phase, and returns its cells. Their indices do not wrap round.
    fn flood_fill(grid: &Grid, is_in_phase: &mut [bool], start: [isize; 3]) -> Vec<[isize; 3]> {
        let shape = grid.shape().map(|cells| cells as isize);
        let linear_index = |cell: [isize; 3]| {
            let [x, y, z] = [0, 1, 2].map(|axis| cell[axis].rem_euclid(shape[axis]));
            ((z * shape[1] + y) * shape[0] + x) as usize
        };
        let mut unvisited = vec![start];
        let mut cells = Vec::new();
        while let Some(cell) = unvisited.pop() {
            if !take(&mut is_in_phase[linear_index(cell)]) {
                continue;
            }
            cells.push(cell);
            for axis in 0..grid.dimensions {
                for step in [-1, 1] {
                    let mut next = cell;
                    next[axis] += step;
                    if grid.axes[axis].boundary == Boundary::Periodic
                        || (0..shape[axis]).contains(&next[axis])
                    {
                        unvisited.push(next);
                    }
                }
            }
        }
        cells
    }

    fn bodies_by_flood_fill(grid: &Grid, mut is_in_phase: Vec<bool>) -> Vec<Flooded> {
        let shape = grid.shape().map(|cells| cells as isize);
        let mut bodies = Vec::new();
        for start in cells_of(grid.shape()) {
            let cells = flood_fill(grid, &mut is_in_phase, start);
            if cells.is_empty() {
                continue;
            }
            let indices = |axis: usize| cells.iter().map(move |cell| cell[axis]);
            let is_shorter_than_box =
                |axis: usize| indices(axis).max().unwrap() - indices(axis).min().unwrap() + 1 < shape[axis];
            let centre = |axis: usize| {
                (indices(axis).sum::<isize>() as f64 / cells.len() as f64 + 0.5) / shape[axis] as f64
            };
            let centre = (0..grid.dimensions).all(is_shorter_than_box).then(|| [0, 1, 2].map(centre));
            bodies.push(Flooded { cell_count: cells.len(), centre });
        }
        bodies
    }

    fn sorted(counts: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut counts: Vec<usize> = counts.collect();
        counts.sort_unstable();
        counts
    }

    /// Whether a body's centre is a periodic image of `centre`, which is in lengths of the box.
    fn is_centred_at(body: &Body, centre: [f64; 3], grid: &Grid) -> bool {
        (0..3).all(|axis| {
            let distance = (body.centre[axis] - grid.axes[axis].origin) / grid.axes[axis].size - centre[axis];
            (distance - distance.round()).abs() < 1e-9
        })
    }

    proptest! {
        #![proptest_config(proptest_config(300))]

        #[test]
        fn streaming_finds_the_bodies_that_flooding_does(
            cells in prop::collection::vec(1..12usize, 1..4),
            walls in 0..8usize,
            level in -0.4..0.7,
            seed: u64,
            piece_length in 1..50usize,
        ) {
            let grid = grid_of(&cells, walls);
            let values = random_values(seed, grid.cell_count());
            let is_in_phase: Vec<bool> = values.into_iter().map(|value| value > level).collect();
            let mut bodies = Bodies::new(&grid, CellShape::Box);
            let pieces = is_in_phase.chunks(piece_length);
            let found: Vec<Body> = pieces.flat_map(|piece| bodies.add(piece.iter().copied())).collect();
            let expected = bodies_by_flood_fill(&grid, is_in_phase);

            let cells_in = |body: &Body| (body.volume / grid.cell_volume()).round() as usize;
            let expected_counts = sorted(expected.iter().map(|body| body.cell_count));
            prop_assert_eq!(sorted(found.iter().map(cells_in)), expected_counts);
            for Flooded { cell_count, centre } in expected {
                let Some(centre) = centre else { continue };
                let is_match =
                    |body: &Body| cells_in(body) == cell_count && is_centred_at(body, centre, &grid);
                prop_assert!(found.iter().any(is_match));
            }
        }
    }

    #[test]
    fn its_memory_does_not_grow_with_the_layers() {
        // In a chequerboard, each of a layer's 32 cells in the phase is a body of its own.
        let mut bodies = Bodies::new(&grid_of(&[8, 8, 4000], 0), CellShape::Box);
        let mut count = 0;
        for cell in cells_of([8, 8, 4000]) {
            count += bodies.add([cell.iter().sum::<isize>() % 2 == 0]).len();
            assert!(bodies.nodes.len() <= 5 * 32);
        }
        assert_eq!(count, 32 * 4000);
    }
}
