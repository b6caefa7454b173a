//! A floating-point format of 16 bits, for values that may be rounded by a thousandth.
//!
//! ```text
//! sign | 6 bits of exponent | 9 bits of fraction
//! ```
//!
//! The two usual formats of that size do not serve. The modes of a large grid span more than the range of
//! IEEE half precision. And bfloat16 rounds four times as coarsely as this format, which makes the error of a
//! coarsened pattern about a fifth larger. `shaders/short_float.wgsl` has the same conversions.

/// The format, with its range placed around the unit of the values.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ShortFloat {
    /// The exponent field of an f32 minus that of this format, for the same number.
    exponent_offset: u8,
}

const FRACTION_BITS: u32 = 9;
const F32_FRACTION_BITS: u32 = 23;
const F32_EXPONENT_BIAS: i32 = 127;
/// The largest exponent field that a finite f32 has.
const F32_HIGHEST_EXPONENT: i32 = 254;
/// The number of exponents, each of which doubles the range.
const EXPONENTS: i32 = 64;
/// This many of the exponents lie below the unit. Even if all modes of 2³⁰ cells are too small for them and
/// are lost, the root mean square of what a field loses is below its rounding in f32.
const EXPONENTS_BELOW_UNIT: i32 = 46;

impl ShortFloat {
    /// The last bits of an f32, which the format lacks.
    pub const DROPPED_BITS: u32 = F32_FRACTION_BITS - FRACTION_BITS;
    /// The bits of the largest magnitude.
    pub const LARGEST: u32 = (1 << 15) - 1;

    /// The format for values of about the size `unit` or less, if its range lies within that of f32.
    pub fn for_unit(unit: f64) -> Option<Self> {
        let offset = unit.log2().round() as i32 + F32_EXPONENT_BIAS - EXPONENTS_BELOW_UNIT;
        let fits = offset > 0 && offset + EXPONENTS - 1 <= F32_HIGHEST_EXPONENT;
        fits.then_some(Self { exponent_offset: offset as u8 })
    }

    /// What to subtract from the bits of a positive f32, once they are shifted right by `DROPPED_BITS`, to
    /// get the bits of this format.
    pub fn offset(self) -> u32 {
        u32::from(self.exponent_offset) << FRACTION_BITS
    }

    /// The nearest value of the format. Values below its range become zero, and those above it the largest.
    /// So does a NaN, which is harmless for a change, since the state that it was added to keeps the NaN.
    pub fn round(self, value: f64) -> f64 {
        let half_of_last_bit = 1 << (Self::DROPPED_BITS - 1);
        let rounded = ((value as f32).abs().to_bits() + half_of_last_bit) >> Self::DROPPED_BITS;
        let magnitude = rounded.saturating_sub(self.offset()).min(Self::LARGEST);
        let bits = if magnitude == 0 { 0 } else { (magnitude + self.offset()) << Self::DROPPED_BITS };
        f64::from(f32::from_bits(bits)).copysign(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_keep_ten_bits_within_the_range() {
        let format = ShortFloat::for_unit(1.0).unwrap();
        let power = |exponent: i32| f64::from(exponent).exp2();
        assert_eq!(format.round(1.0 + 0.9 * power(-10)), 1.0);
        assert_eq!(format.round(-1.0 - 1.1 * power(-10)), -1.0 - power(-9));
        assert_eq!(format.round(2.0 - power(-11)), 2.0);
        assert_eq!(format.round(power(-45)), power(-45));
        assert_eq!(format.round(power(-47)), 0.0);
        assert_eq!(format.round(1e30), power(18) - power(8));

        assert_eq!(ShortFloat::for_unit(power(-20)).unwrap().round(power(-65)), power(-65));
        assert_eq!(ShortFloat::for_unit(1e-30), None);
    }
}
