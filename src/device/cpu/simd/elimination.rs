//! The elimination of a banded solve, for all the lines of a tile at once. `device::kernel::banded` has the
//! method and its symbols.
//!
//! Each lane holds a different line, so the loops over the lanes become vector instructions. A whole line is
//! one segment, whose left neighbour is its own last cell. On ranks, the segment is the part in a slab.

use std::array::from_fn;

use crate::device::cpu::real::Real;
use crate::device::kernel::{Quadratic, SlabStage};

/// The share that a cell takes from its left neighbour falls geometrically along the line. Below these, in f32
/// and in f64, it is set to zero. It is then far below rounding, and it never becomes a subnormal number, with
/// which some processors are very slow.
const NEGLIGIBLE_SHARE_IN_F32: f64 = 1e-13;
const NEGLIGIBLE_SHARE_IN_F64: f64 = 1e-25;
/// The cells that are eliminated between two checks of whether that share has become zero in all lanes.
const CELLS_BETWEEN_CHECKS: usize = 8;

/// The tiles that `BandedTiles::workspace` must hold: two for each field of an `Eliminated` cell.
pub const WORKSPACE_TILES: usize = 6;

/// One banded system for each line of a tile. Each slice has an element for each cell of the lines.
pub struct BandedTiles<'a, T> {
    pub conductances: &'a [T],
    pub reactions: &'a [T],
    /// Only an equation of fourth order reads these.
    pub masses: &'a [T],
    /// The sources, which the results replace.
    pub values: &'a mut [T],
    pub workspace: &'a mut [T],
    /// The element with the conductances to the left neighbours, or `None` at a wall.
    pub left_conductances: Option<&'a [T]>,
    pub slab_stage: Option<SlabStage>,
    /// What that stage reports or takes. Each of its numbers has two elements here, for x₀ and x₁.
    pub slab_numbers: &'a mut [T],
    pub quadratic: Option<Quadratic<T>>,
}

/// x₀ + x₁·α in each lane.
pub(super) type Number<T, const W: usize> = [[T; W]; 2];

/// An eliminated cell has the value `offset` + `from_next`·uⱼ₊₁ + `from_left`·u_left.
#[derive(Clone, Copy)]
pub(super) struct Eliminated<T, const W: usize> {
    offset: Number<T, W>,
    from_next: Number<T, W>,
    from_left: Number<T, W>,
}

/// The state of an elimination: what the cells so far have passed on to the present cell and to the left
/// neighbour, and the conductance between those two. `SlabStage::Eliminate` reports the fields in this order.
#[derive(Clone, Copy)]
pub(super) struct Front<T, const W: usize> {
    pub reaction: Number<T, W>,
    pub source: Number<T, W>,
    pub left_conductance: Number<T, W>,
    pub left_reaction: Number<T, W>,
    pub left_source: Number<T, W>,
}

/// The conductance from a cell to the next. It is real, except between the last cells of two slabs.
#[derive(Clone, Copy)]
pub(super) enum Conductance<T, const W: usize> {
    Real([T; W]),
    Number(Number<T, W>),
}

/// The arithmetic of numbers. Unless the equation is of `FOURTH_ORDER`, their x₁ is always zero, and is
/// neither computed nor stored.
#[derive(Clone, Copy)]
pub(super) struct Arithmetic<T, const W: usize, const FOURTH_ORDER: bool> {
    pub sum: T,
    pub product: T,
}

impl<T: Real, const W: usize, const FOURTH_ORDER: bool> Arithmetic<T, W, FOURTH_ORDER> {
    /// The parts of a number that count.
    pub const PARTS: usize = if FOURTH_ORDER { 2 } else { 1 };
    pub const ZERO: Number<T, W> = [[T::ZERO; W]; 2];

    /// The elements that `store` writes for a cell that is coupled to the left neighbour, and for any other.
    const COUPLED_ELEMENTS: usize = 3 * Self::PARTS;
    const UNCOUPLED_ELEMENTS: usize = 2 * Self::PARTS;

    /// The number with these two parts in each lane.
    #[inline(always)]
    fn number(self, parts: impl Fn(usize) -> [T; 2]) -> Number<T, W> {
        let mut number = Self::ZERO;
        let [constants, slopes] = &mut number;
        for lane in 0..W {
            let [constant, slope] = parts(lane);
            constants[lane] = constant;
            if FOURTH_ORDER {
                slopes[lane] = slope;
            }
        }
        number
    }

    #[inline(always)]
    fn add(self, [a0, a1]: Number<T, W>, [b0, b1]: Number<T, W>) -> Number<T, W> {
        self.number(|i| [a0[i] + b0[i], a1[i] + b1[i]])
    }

    #[inline(always)]
    fn scale(self, [a0, a1]: Number<T, W>, factor: [T; W]) -> Number<T, W> {
        self.number(|i| [a0[i] * factor[i], a1[i] * factor[i]])
    }

    #[inline(always)]
    fn multiply(self, [a0, a1]: Number<T, W>, [b0, b1]: Number<T, W>) -> Number<T, W> {
        if !FOURTH_ORDER {
            return self.scale([a0, a1], b0);
        }
        self.number(|i| {
            let of_square = a1[i] * b1[i];
            [a0[i] * b0[i] - self.product * of_square, a0[i] * b1[i] + a1[i] * b0[i] + self.sum * of_square]
        })
    }

    /// One over a number, or zero if it has no inverse.
    #[inline(always)]
    fn invert(self, [a0, a1]: Number<T, W>) -> Number<T, W> {
        let reciprocal = |x: T| if x == T::ZERO { T::ZERO } else { T::ONE / x };
        self.number(|i| {
            if !FOURTH_ORDER {
                return [reciprocal(a0[i]), T::ZERO];
            }
            let conjugate = a0[i] + self.sum * a1[i];
            let inverse_norm = reciprocal(a0[i] * conjugate + self.product * a1[i] * a1[i]);
            [conjugate * inverse_norm, -a1[i] * inverse_norm]
        })
    }

    #[inline(always)]
    fn without_negligible_parts(self, [a0, a1]: Number<T, W>) -> Number<T, W> {
        let negligible = if size_of::<T>() == size_of::<f32>() {
            NEGLIGIBLE_SHARE_IN_F32
        } else {
            NEGLIGIBLE_SHARE_IN_F64
        };
        let flush = |x: T| if x.abs() < T::from_f64(negligible) { T::ZERO } else { x };
        self.number(|i| [flush(a0[i]), flush(a1[i])])
    }

    /// Whether the present cell of any lane has a conductance to the left neighbour.
    #[inline(always)]
    fn is_coupled(self, front: &Front<T, W>) -> bool {
        front.left_conductance[..Self::PARTS]
            .as_flattened()
            .iter()
            .fold(false, |any, &x| any | (x != T::ZERO))
    }

    /// Gives the present cell its own reaction and source.
    #[inline(always)]
    pub fn enter_cell(self, front: &mut Front<T, W>, reaction: Number<T, W>, source: Number<T, W>) {
        front.reaction = self.add(front.reaction, reaction);
        front.source = self.add(front.source, source);
    }

    /// Eliminates the present cell. `has_left` may be false if it has no conductance to the left neighbour, which
    /// saves half the work.
    #[inline(always)]
    pub fn eliminate(
        self,
        front: &mut Front<T, W>,
        conductance: Conductance<T, W>,
        has_left: bool,
    ) -> Eliminated<T, W> {
        let as_number = match conductance {
            Conductance::Real(lanes) => [lanes, [T::ZERO; W]],
            Conductance::Number(number) => number,
        };
        let inverse_pivot =
            self.invert(self.add(self.add(front.left_conductance, as_number), front.reaction));

        let mut from_left = Self::ZERO;
        if has_left {
            from_left = self.without_negligible_parts(self.multiply(front.left_conductance, inverse_pivot));
            front.left_reaction = self.add(front.left_reaction, self.multiply(from_left, front.reaction));
            front.left_source = self.add(front.left_source, self.multiply(from_left, front.source));
            front.left_conductance = self.conduct(from_left, conductance);
        }
        let offset = self.multiply(front.source, inverse_pivot);
        let from_next = self.conduct(inverse_pivot, conductance);
        front.reaction = self.multiply(from_next, front.reaction);
        front.source = self.conduct(offset, conductance);
        Eliminated { offset, from_next, from_left }
    }

    /// A number times a conductance.
    #[inline(always)]
    fn conduct(self, number: Number<T, W>, conductance: Conductance<T, W>) -> Number<T, W> {
        match conductance {
            Conductance::Real(lanes) => self.scale(number, lanes),
            Conductance::Number(factor) => self.multiply(number, factor),
        }
    }

    /// The solution in the last cell of a whole line, once that cell has been entered. It is its own left
    /// neighbour.
    #[inline(always)]
    pub fn solve_last_cell(self, front: &Front<T, W>) -> Number<T, W> {
        let inverse_pivot = self.invert(self.add(front.reaction, front.left_reaction));
        self.multiply(self.add(front.source, front.left_source), inverse_pivot)
    }

    /// The solution in an eliminated cell.
    #[inline(always)]
    pub fn substitute(
        self,
        cell: &Eliminated<T, W>,
        at_next: Number<T, W>,
        at_left: Option<Number<T, W>>,
    ) -> Number<T, W> {
        let solution = self.add(cell.offset, self.multiply(cell.from_next, at_next));
        match at_left {
            Some(at_left) => self.add(solution, self.multiply(cell.from_left, at_left)),
            None => solution,
        }
    }

    /// Writes an eliminated cell to its elements of the workspace. With no left neighbour it has no `from_left`.
    #[inline(always)]
    fn store(self, cell: Eliminated<T, W>, elements: &mut [[T; W]], has_left: bool) {
        for part in 0..Self::PARTS {
            elements[part] = cell.offset[part];
            elements[Self::PARTS + part] = cell.from_next[part];
            if has_left {
                elements[2 * Self::PARTS + part] = cell.from_left[part];
            }
        }
    }

    /// The inverse of `store`.
    #[inline(always)]
    fn load(self, elements: &[[T; W]], has_left: bool) -> Eliminated<T, W> {
        let mut cell = Eliminated { offset: Self::ZERO, from_next: Self::ZERO, from_left: Self::ZERO };
        for part in 0..Self::PARTS {
            cell.offset[part] = elements[part];
            cell.from_next[part] = elements[Self::PARTS + part];
            if has_left {
                cell.from_left[part] = elements[2 * Self::PARTS + part];
            }
        }
        cell
    }

    #[inline(always)]
    fn solve(self, tiles: BandedTiles<T>, weights: [T; 2]) {
        let slab_numbers = tiles.slab_numbers.as_chunks_mut::<W>().0.as_chunks_mut::<2>().0;
        let values = tiles.values.as_chunks_mut::<W>().0;
        let last = values.len() - 1;
        let conductances = &tiles.conductances.as_chunks::<W>().0[..=last];
        let reactions = &tiles.reactions.as_chunks::<W>().0[..=last];
        let masses = &tiles.masses.as_chunks::<W>().0[..=last];
        let workspace = tiles.workspace.as_chunks_mut::<W>().0;
        let keeps_cells = tiles.slab_stage != Some(SlabStage::Eliminate);

        let real = |lanes: [T; W]| [lanes, [T::ZERO; W]];
        let own_reaction = |j: usize| self.number(|i| [reactions[j][i], masses[j][i]]);

        let mut front = Front {
            reaction: Self::ZERO,
            source: Self::ZERO,
            left_conductance: tiles
                .left_conductances
                .map_or(Self::ZERO, |element| real(element.as_chunks().0[0])),
            left_reaction: Self::ZERO,
            left_source: Self::ZERO,
        };
        // The first cells are coupled to the left neighbour. That coupling dies away, and the other cells do
        // without it.
        let mut coupled = 0;
        while coupled < last && self.is_coupled(&front) {
            for j in coupled..last.min(coupled + CELLS_BETWEEN_CHECKS) {
                self.enter_cell(&mut front, own_reaction(j), real(values[j]));
                let cell = self.eliminate(&mut front, Conductance::Real(conductances[j]), true);
                if keeps_cells {
                    self.store(cell, &mut workspace[j * Self::COUPLED_ELEMENTS..], true);
                }
            }
            coupled = last.min(coupled + CELLS_BETWEEN_CHECKS);
        }
        let (of_coupled, of_others) = workspace.split_at_mut(coupled * Self::COUPLED_ELEMENTS);
        for (j, elements) in (coupled..last).zip(of_others.chunks_exact_mut(Self::UNCOUPLED_ELEMENTS)) {
            self.enter_cell(&mut front, own_reaction(j), real(values[j]));
            let cell = self.eliminate(&mut front, Conductance::Real(conductances[j]), false);
            if keeps_cells {
                self.store(cell, elements, false);
            }
        }

        self.enter_cell(&mut front, own_reaction(last), real(values[last]));
        let [at_left, at_last] = match tiles.slab_stage {
            None => [self.solve_last_cell(&front); 2],
            Some(SlabStage::Eliminate) => {
                let report = [
                    front.reaction,
                    front.source,
                    front.left_conductance,
                    front.left_reaction,
                    front.left_source,
                ];
                return slab_numbers[..report.len()].copy_from_slice(&report);
            }
            Some(SlabStage::Substitute) => [slab_numbers[0], slab_numbers[1]],
        };

        let result = |[y0, y1]: Number<T, W>| {
            if FOURTH_ORDER { from_fn(|i| weights[0] * y0[i] + weights[1] * y1[i]) } else { y0 }
        };
        values[last] = result(at_last);
        let mut solution = at_last;
        for (j, elements) in (coupled..last).zip(of_others.chunks_exact(Self::UNCOUPLED_ELEMENTS)).rev() {
            solution = self.substitute(&self.load(elements, false), solution, None);
            values[j] = result(solution);
        }
        for (j, elements) in of_coupled.chunks_exact(Self::COUPLED_ELEMENTS).enumerate().rev() {
            solution = self.substitute(&self.load(elements, true), solution, Some(at_left));
            values[j] = result(solution);
        }
    }
}

/// Solves the systems of a tile whose elements have `W` lanes.
#[inline(always)]
pub fn solve_banded<T: Real, const W: usize>(tiles: BandedTiles<T>) {
    match tiles.quadratic {
        Some(Quadratic { sum, product, weights }) => {
            Arithmetic::<T, W, true> { sum, product }.solve(tiles, weights);
        }
        None => Arithmetic::<T, W, false> { sum: T::ZERO, product: T::ZERO }.solve(tiles, [T::ONE, T::ZERO]),
    }
}
