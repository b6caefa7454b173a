//! Lays out the constants that the host computes for a shader.
//!
//! All constants of a shader lie in one array of complex elements, which it reads with `load_tables`. So they
//! take only one binding.

use crate::device::Basis;
use crate::device::kernel::Lowered;
use crate::device::line::{Complex, LinePlan, Stage};
use crate::expr::{Op, Piecewise, Program, Unary};
use crate::grid::Boundary;

/// The powers of its twiddle factor that a butterfly loads. It multiplies those to get the other powers.
pub(super) const LOADED_TWIDDLE_POWERS: [usize; 2] = [1, 4];

/// Appends a kernel's functions of one coordinate, and then its `piecewise_functions`. Returns where each starts.
///
/// Over modes, a table along x has the values of a column's two modes in each element. Any other table has
/// the same value in both halves of an element.
pub fn append_kernel_tables(kernel: &Lowered, tables: &mut Vec<Complex>) -> Vec<usize> {
    let mut starts = Vec::new();
    for table in &kernel.tables {
        let per_element = if kernel.basis == Basis::Modes && table.axis == 0 { 2 } else { 1 };
        starts.push(tables.len());
        tables.extend(table.values.chunks(per_element).map(|values| [values[0], values[values.len() - 1]]));
    }
    for function in piecewise_functions(&kernel.program) {
        starts.push(tables.len());
        append_piecewise(function, tables);
    }
    starts
}

/// The distinct piecewise functions that a program evaluates.
pub(super) fn piecewise_functions(program: &Program) -> Vec<Piecewise> {
    let mut functions = Vec::new();
    for op in &program.ops {
        if let Op::Unary(Unary::Piecewise(function), _) = op
            && !functions.contains(function)
        {
            functions.push(*function);
        }
    }
    functions
}

/// Appends a function in the layout that `shaders/piecewise.wgsl` describes.
fn append_piecewise(function: Piecewise, tables: &mut Vec<Complex>) {
    tables.push([function.buckets().len() as f64, function.buckets_per_length()]);
    tables.extend(function.buckets().iter().map(|pieces| pieces.map(|piece| piece as f64)));
    for piece in function.pieces() {
        let [c0, c1, c2, c3] = piece.coefficients;
        tables.extend([[piece.start, piece.inverse_width], [c0, c1], [c2, c3]]);
    }
}

/// The twiddle factors of one stage. For each p of `LOADED_TWIDDLE_POWERS`, it has a row of
///
/// ```text
/// exp(−2πi·p·t / (radix·span)),   t = 0, …, span − 1.
/// ```
#[derive(Clone, Copy)]
pub(super) struct TwiddleTable {
    stage: Stage,
    start: usize,
}

impl TwiddleTable {
    /// The WGSL for the index of a butterfly's factor in one row. It uses the sweep's variables `offset`,
    /// which is t, and `span`. An inner stage of the same radix finds its own factors here at a stride.
    pub fn index(self, row: usize) -> String {
        let span = self.stage.span;
        format!("{}u + offset * ({span}u / span)", self.start + row * span)
    }
}

/// Where the constants of a transform start in the shader's tables. Those that it does not need are empty.
pub struct TransformTables {
    /// One for each stage, the outermost first.
    twiddles: Vec<TwiddleTable>,
    /// The rotation of each pair, for a cosine transform.
    pub(super) rotations: usize,
    /// The chirp and the filter of Bluestein's method.
    pub(super) chirp: usize,
    pub(super) filter: usize,
}

impl TransformTables {
    /// Appends the constants of a transform to `tables`.
    pub fn append(fft: &LinePlan, tables: &mut Vec<Complex>) -> Self {
        let mut twiddles = Vec::new();
        for &stage in &fft.stages {
            twiddles.push(TwiddleTable { stage, start: tables.len() });
            for power in LOADED_TWIDDLE_POWERS {
                tables.extend((0..stage.span).map(|t| LinePlan::root(t * power, stage.block())));
            }
        }

        let rotations = tables.len();
        if fft.boundary == Boundary::NoFlux {
            tables.extend(fft.pairs().map(|pair| pair.rotation));
        }
        let chirp = tables.len();
        if fft.is_bluestein() {
            tables.extend(fft.chirp());
        }
        let filter = tables.len();
        if fft.is_bluestein() {
            tables.extend(fft.filter());
        }
        Self { twiddles, rotations, chirp, filter }
    }

    /// The twiddle factors of one of the transform's stages.
    pub(super) fn twiddles_of_stage(&self, stage: Stage) -> TwiddleTable {
        *self.twiddles.iter().find(|table| table.stage == stage).expect("every stage has a table")
    }

    /// The twiddle factors of the outermost stage of a radix, which include those of all its inner stages.
    pub(super) fn twiddles_of_radix(&self, radix: usize) -> TwiddleTable {
        *self.twiddles.iter().find(|table| table.stage.radix == radix).expect("every stage has a table")
    }
}
