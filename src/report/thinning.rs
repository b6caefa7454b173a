//! Thins a table for plotting, so that no spike is lost.

/// The rows before a run outnumber it by at least this factor, so that log axes keep their detail.
const RUNS_PER_E_FOLD: usize = 32;

/// The least and the greatest value of a column in a run of rows, in the order in which they came.
#[derive(Clone, Copy)]
struct Extremes([f64; 2]);

impl Extremes {
    const NONE: Self = Self([f64::NAN; 2]);

    fn include(&mut self, value: f64) {
        let [a, b] = self.0;
        let (least, greatest) = (a.min(b), a.max(b));
        self.0 = match value {
            _ if !value.is_finite() => self.0,
            _ if a.is_nan() => [value; 2],
            _ if value < least => [greatest, value],
            _ if value > greatest => [least, value],
            _ => self.0,
        };
    }
}

/// Replaces each run of rows by two, which hold every column's extremes. Columns that only rise or fall,
/// as time does, keep their true values. The first and last rows are kept as they are.
pub struct Thinner {
    longest_run: usize,
    columns: Vec<Vec<f64>>,
    run: Vec<Extremes>,
    run_length: usize,
    rows_before: usize,
    /// The newest row joins a run only once another follows it.
    newest: Vec<f64>,
}

impl Thinner {
    pub fn new(width: usize, longest_run: usize) -> Self {
        let (columns, run) = (vec![Vec::new(); width], vec![Extremes::NONE; width]);
        Self { longest_run, columns, run, run_length: 0, rows_before: 0, newest: Vec::new() }
    }

    /// NaN stands for a missing value.
    pub fn push(&mut self, row: impl IntoIterator<Item = f64>) {
        self.take_newest();
        if self.run_length >= (1 + self.rows_before / RUNS_PER_E_FOLD).min(self.longest_run) {
            self.close_run();
        }
        self.newest.extend(row);
    }

    pub fn finish(mut self) -> Vec<Vec<f64>> {
        self.close_run();
        self.take_newest();
        self.close_run();
        self.columns
    }

    fn take_newest(&mut self) {
        self.run_length += usize::from(!self.newest.is_empty());
        self.run.iter_mut().zip(self.newest.drain(..)).for_each(|(extremes, value)| extremes.include(value));
    }

    fn close_run(&mut self) {
        for (column, extremes) in self.columns.iter_mut().zip(&mut self.run) {
            column.extend(&std::mem::replace(extremes, Extremes::NONE).0[..self.run_length.min(2)]);
        }
        self.rows_before += std::mem::take(&mut self.run_length);
    }
}
