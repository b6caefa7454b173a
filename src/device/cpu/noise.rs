//! Counter-based noise, as in `shaders/random.wgsl`.

use super::launch::Launch;
use super::real::Real;

/// The PCG hash (O'Neill 2014; Jarzynski and Olano 2020).
fn hash(input: u32) -> u32 {
    let state = input.wrapping_mul(747_796_405).wrapping_add(2_891_336_453);
    let word = ((state >> ((state >> 28) + 4)) ^ state).wrapping_mul(277_803_737);
    (word >> 22) ^ word
}

impl<T: Real> Launch<'_, T> {
    /// The noise of the cells or modes with these indices.
    pub fn fill_noise(&self, block: &mut [T], key: [u32; 2], indices: impl Iterator<Item = usize>) {
        let draw =
            |half: usize| self.kernel.draw_scalars().map_or(0, |first| self.scalars[first + half] as u32);
        let key = [key[0] ^ draw(0), key[1] ^ draw(1)];
        for (value, index) in block.iter_mut().zip(indices) {
            let bits = hash(hash(index as u32 ^ key[0]).wrapping_add(key[1]));
            *value = T::of(f64::from((bits >> 8) | 1) / f64::from(1 << 23) - 1.0);
        }
    }
}
