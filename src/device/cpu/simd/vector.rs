//! One trait for the vector registers of every instruction set. `x86` and `neon` implement it with
//! intrinsics, and plain arrays serve any other processor.

use crate::device::cpu::real::Real;

/// Repeats a block for each value of an index, as a `for` loop with a constant count would.
///
/// With a real loop the compiler may keep arrays of vectors in memory, whereas constant indices let it keep
/// them in registers. The count may be up to 16. The `short` form allows up to 5, and expands to less code
/// when nested.
macro_rules! unroll {
    ($index:ident in 0..$count:expr => $body:block) => {
        unroll!(@each $index, $count, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    (short $index:ident in 0..$count:expr => $body:block) => {
        unroll!(@each $index, $count, $body, 0 1 2 3 4)
    };
    (@each $index:ident, $count:expr, $body:block, $($value:literal)*) => {
        $(if const { $value < $count } {
            // `identity` hides the constant from the lints, which would reject indices in the dead branches.
            let $index: usize = std::convert::identity($value);
            $body
        })*
    };
}
pub(super) use unroll;

/// A vector of reals, with arithmetic lane by lane.
///
/// # Safety
/// `splat` and `load` must be the only ways to make a vector without having one. A vector then proves that
/// the processor has the instructions of its type, which is why the arithmetic is safe.
pub unsafe trait Vector: Copy {
    type Real: Real;
    const LANES: usize;

    /// A vector with this value in every lane.
    ///
    /// # Safety
    /// The processor must have the instructions of this type.
    unsafe fn splat(value: Self::Real) -> Self;

    /// # Safety
    /// The processor must have the instructions of this type, and `from` must be readable for `LANES` values.
    unsafe fn load(from: *const Self::Real) -> Self;

    /// # Safety
    /// `to` must be writable for `LANES` values.
    unsafe fn store(self, to: *mut Self::Real);

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    /// `self * factor + term`, with one rounding where the instruction set fuses the two.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// `term - self * factor`, with one rounding where the instruction set fuses the two.
    fn neg_mul_add(self, factor: Self, term: Self) -> Self;
    /// The lanes of the two vectors in turn: first those of their lower halves, then those of their upper
    /// halves.
    fn interleave(self, other: Self) -> [Self; 2];

    /// The safe form of `splat`. `self` serves only as proof that the processor has the instructions.
    #[inline(always)]
    fn splat_like(self, value: Self::Real) -> Self {
        // SAFETY: a vector of this type exists, so the processor has its instructions.
        unsafe { Self::splat(value) }
    }
}

// SAFETY: plain arrays need no special instructions. The compiler maps them to the baseline vectors of the
// target.
unsafe impl<T: Real, const N: usize> Vector for [T; N] {
    type Real = T;
    const LANES: usize = N;

    #[inline(always)]
    unsafe fn splat(value: T) -> Self {
        [value; N]
    }

    #[inline(always)]
    unsafe fn load(from: *const T) -> Self {
        // SAFETY: the caller promises `N` readable values.
        unsafe { from.cast::<Self>().read() }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut T) {
        // SAFETY: the caller promises `N` writable values.
        unsafe { to.cast::<Self>().write(self) }
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        std::array::from_fn(|i| self[i] + other[i])
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        std::array::from_fn(|i| self[i] - other[i])
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        std::array::from_fn(|i| self[i] * other[i])
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        self.mul(factor).add(term)
    }

    #[inline(always)]
    fn neg_mul_add(self, factor: Self, term: Self) -> Self {
        term.sub(self.mul(factor))
    }

    #[inline(always)]
    fn interleave(self, other: Self) -> [Self; 2] {
        [0, N].map(|first| std::array::from_fn(|i| [self, other][(first + i) % 2][(first + i) / 2]))
    }
}

/// Defines a vector type from the intrinsics for its operations. `mul_add` and `neg_mul_add` must take their
/// arguments in the order of the trait's methods.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! define_vector {
    (
        $name:ident($register:ty): [$real:ty; $lanes:literal],
        splat: $splat:ident, load: $load:ident, store: $store:ident,
        add: $add:ident, sub: $sub:ident, mul: $mul:ident,
        mul_add: $mul_add:ident, neg_mul_add: $neg_mul_add:ident,
        interleave: |$a:ident, $b:ident| $interleave:expr
    ) => {
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub struct $name($register);

        // SAFETY: the field is private, and only `splat` and `load` make a vector from something else.
        unsafe impl Vector for $name {
            type Real = $real;
            const LANES: usize = $lanes;

            #[inline(always)]
            unsafe fn splat(value: $real) -> Self {
                // SAFETY: the caller promises the instructions.
                Self(unsafe { $splat(value) })
            }

            #[inline(always)]
            unsafe fn load(from: *const $real) -> Self {
                // SAFETY: the caller promises the instructions and the values. They need no alignment.
                Self(unsafe { $load(from) })
            }

            #[inline(always)]
            unsafe fn store(self, to: *mut $real) {
                // SAFETY: `self` proves the instructions, and the caller promises the room.
                unsafe { $store(to, self.0) }
            }

            #[inline(always)]
            fn add(self, other: Self) -> Self {
                // SAFETY: `self` proves the instructions.
                Self(unsafe { $add(self.0, other.0) })
            }

            #[inline(always)]
            fn sub(self, other: Self) -> Self {
                // SAFETY: `self` proves the instructions.
                Self(unsafe { $sub(self.0, other.0) })
            }

            #[inline(always)]
            fn mul(self, other: Self) -> Self {
                // SAFETY: `self` proves the instructions.
                Self(unsafe { $mul(self.0, other.0) })
            }

            #[inline(always)]
            fn mul_add(self, factor: Self, term: Self) -> Self {
                // SAFETY: `self` proves the instructions.
                Self(unsafe { $mul_add(self.0, factor.0, term.0) })
            }

            #[inline(always)]
            fn neg_mul_add(self, factor: Self, term: Self) -> Self {
                // SAFETY: `self` proves the instructions.
                Self(unsafe { $neg_mul_add(self.0, factor.0, term.0) })
            }

            #[inline(always)]
            fn interleave(self, other: Self) -> [Self; 2] {
                let $a = self.0;
                let $b = other.0;
                // SAFETY: `self` proves the instructions.
                let [lower, upper] = unsafe { $interleave };
                [Self(lower), Self(upper)]
            }
        }
    };
}
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) use define_vector;
