//! The plan of a real transform along one axis, shared by both devices.
//!
//! Two real lines travel as one complex line. Its FFT runs in place: forward stages leave the
//! frequencies in digit-reversed order, and inverse stages take them from there, so nothing is ever
//! sorted. Frequencies k and n − k then make a *pair*, from which both lines' real coefficients follow.
//! A cosine transform is the same FFT on reordered cells, with each pair rotated (Makhoul 1980).

use std::f64::consts::{PI, TAU};

use crate::grid::{Axis, Boundary};

pub type Complex = [f64; 2];

fn unit(angle: f64) -> Complex {
    [angle.cos(), angle.sin()]
}

fn times(a: Complex, b: Complex) -> Complex {
    [a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]]
}

/// The two frequencies of a pair. The last pair is the odd one out: 0, and n/2 if n is even.
fn pair_frequencies(cells: usize, pair: usize) -> [usize; 2] {
    if pair + 1 == cells.div_ceil(2) { [0, cells / 2] } else { [pair + 1, cells - pair - 1] }
}

/// The phase change per cell, from 0 to π, of the mode that is stored at `index`.
pub fn mode_phase(axis: &Axis, index: usize) -> f64 {
    let frequency = pair_frequencies(axis.cells, index / 2)[index % 2];
    match axis.boundary {
        Boundary::Periodic => TAU * frequency.min(axis.cells - frequency) as f64 / axis.cells as f64,
        Boundary::NoFlux => PI * frequency as f64 / axis.cells as f64,
    }
}

/// Whether the length has no prime factor above 7, so that its transform is fast.
pub fn is_smooth(mut length: usize) -> bool {
    for prime in [2, 3, 5, 7] {
        while length.is_multiple_of(prime) {
            length /= prime;
        }
    }
    length == 1
}

/// The fewest factors from `allowed` whose product is `length`, as even as can be, in rising order.
fn factorise(length: usize, allowed: &[usize]) -> Vec<usize> {
    fn search(length: usize, allowed: &[usize], count: u32) -> Option<Vec<usize>> {
        if count == 0 {
            return (length == 1).then(Vec::new);
        }
        let fits = |radix: usize| length.is_multiple_of(radix) && radix.saturating_pow(count) >= length;
        let options =
            allowed.iter().enumerate().filter(|(_, radix)| fits(**radix)).filter_map(|(i, &radix)| {
                let mut factors = search(length / radix, &allowed[..=i], count - 1)?;
                factors.push(radix);
                Some(factors)
            });
        options.min_by_key(|factors| factors.iter().sum::<usize>())
    }
    (0..usize::BITS)
        .find_map(|count| search(length, allowed, count))
        .expect("the radices cover 2, 3, 5 and 7")
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Inverse,
}

/// One sweep of butterflies over elements that lie `span` apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stage {
    pub radix: usize,
    pub span: usize,
}

impl Stage {
    /// The length of the independent runs of elements that this stage works on.
    pub fn block(&self) -> usize {
        self.radix * self.span
    }
}

fn stages(radices: impl IntoIterator<Item = usize>, mut span: usize) -> Vec<Stage> {
    let stage = |radix| {
        span /= radix;
        Stage { radix, span }
    };
    radices.into_iter().map(stage).collect()
}

/// Where a pair lies after the forward FFT, and the cosine and sine of its rotation.
#[derive(Debug, Clone, Copy)]
pub struct Pair {
    pub positions: [usize; 2],
    pub rotation: Complex,
}

#[derive(Debug, Clone)]
pub struct LinePlan {
    pub cells: usize,
    pub boundary: Boundary,
    /// The length of the FFT. It exceeds `cells` when a large prime factor calls for Bluestein's method.
    pub length: usize,
    /// In forward order, the widest span first.
    pub stages: Vec<Stage>,
}

impl LinePlan {
    /// `radices` must rise, and include 2, 3, 5 and 7.
    pub fn new(axis: &Axis, radices: &[usize]) -> Self {
        let shortest = if is_smooth(axis.cells) { axis.cells } else { 2 * axis.cells - 1 };
        let length = (shortest..=shortest.next_power_of_two()).find(|&n| is_smooth(n)).unwrap_or(shortest);
        Self {
            cells: axis.cells,
            boundary: axis.boundary,
            length,
            stages: stages(factorise(length, radices), length),
        }
    }

    /// With the largest radix outermost instead of innermost.
    pub fn reversed(self) -> Self {
        Self { stages: stages(self.stages.iter().rev().map(|stage| stage.radix), self.length), ..self }
    }

    /// With an outermost stage of this radix, which must divide the length. The others come from `radices`.
    pub fn with_outermost(&self, radix: usize, radices: &[usize]) -> Self {
        let inner = factorise(self.length / radix, radices).into_iter().rev();
        Self { stages: stages([radix].into_iter().chain(inner), self.length), ..*self }
    }

    pub fn is_bluestein(&self) -> bool {
        self.length != self.cells
    }

    /// The cell that the FFT takes as its element `position`.
    #[inline]
    pub fn cell_at(&self, position: usize) -> usize {
        match self.boundary {
            Boundary::Periodic => position,
            Boundary::NoFlux if 2 * position < self.cells => 2 * position,
            Boundary::NoFlux => 2 * (self.cells - position) - 1,
        }
    }

    /// The inverse of `cell_at`.
    #[inline]
    pub fn position_of_cell(&self, cell: usize) -> usize {
        match self.boundary {
            Boundary::Periodic => cell,
            Boundary::NoFlux if cell.is_multiple_of(2) => cell / 2,
            Boundary::NoFlux => self.cells - 1 - cell / 2,
        }
    }

    fn position_of_frequency(&self, mut frequency: usize) -> usize {
        if self.is_bluestein() {
            return frequency;
        }
        let digit_position = |stage: &Stage| {
            let digit = frequency % stage.radix;
            frequency /= stage.radix;
            digit * stage.span
        };
        self.stages.iter().map(digit_position).sum()
    }

    pub fn pair(&self, index: usize) -> Pair {
        let frequencies = pair_frequencies(self.cells, index);
        let turn = if self.boundary == Boundary::NoFlux { 0.5 * PI / self.cells as f64 } else { 0.0 };
        Pair {
            positions: frequencies.map(|frequency| self.position_of_frequency(frequency)),
            rotation: unit(turn * frequencies[0] as f64),
        }
    }

    pub fn pairs(&self) -> impl Iterator<Item = Pair> {
        (0..self.cells.div_ceil(2)).map(|index| self.pair(index))
    }

    /// exp(−2πi·turns/parts).
    pub fn root(turns: usize, parts: usize) -> Complex {
        unit(-TAU * (turns % parts) as f64 / parts as f64)
    }

    /// exp(−πi·j²/n). Bluestein's method multiplies by it before and after a convolution.
    pub fn chirp(&self) -> Vec<Complex> {
        (0..self.cells).map(|j| Self::root(j * j, 2 * self.cells)).collect()
    }

    /// The spectrum of the convolution's kernel, scaled, in the order that the forward stages leave.
    pub fn filter(&self) -> Vec<Complex> {
        let mut values = vec![[0.0; 2]; self.length];
        for (j, [re, im]) in self.chirp().into_iter().enumerate() {
            let value = [re / self.length as f64, -im / self.length as f64];
            values[j] = value;
            values[(self.length - j) % self.length] = value;
        }
        self.stages.iter().for_each(|stage| forward_stage(&mut values, stage));
        values
    }
}

fn forward_stage(values: &mut [Complex], stage: &Stage) {
    let roots: Vec<Complex> = (0..stage.radix).map(|k| LinePlan::root(k, stage.radix)).collect();
    for block in values.chunks_exact_mut(stage.block()) {
        for t in 0..stage.span {
            let inputs: Vec<Complex> = block[t..].iter().step_by(stage.span).copied().collect();
            for k in 0..stage.radix {
                let terms = inputs.iter().enumerate().map(|(j, &x)| times(x, roots[j * k % stage.radix]));
                let sum = terms.fold([0.0; 2], |sum, term| [sum[0] + term[0], sum[1] + term[1]]);
                block[t + k * stage.span] = times(sum, LinePlan::root(t * k, stage.block()));
            }
        }
    }
}
