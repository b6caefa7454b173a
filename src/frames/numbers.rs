//! Numbers as labels.

/// To so many significant digits, without needless zeros.
pub fn short(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    let is_plain = value == 0.0 || (1e-3..1e6).contains(&value.abs());
    if is_plain { (value + 0.0).to_string() } else { format!("{value:e}") }.replace('-', "−")
}

/// Round values within a range, at least two, each with its share of the way along and its label.
pub fn ticks([low, high]: [f64; 2]) -> Vec<(f32, String)> {
    let least = (high - low) / 6.5;
    let power = 10f64.powf(least.log10().floor());
    let step = power * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= least).unwrap_or(10.0);
    let first = (low / step - 0.02).ceil();
    let values =
        (0..8).map(|index| (first + f64::from(index)) * step).filter(|&value| value <= high + 0.02 * step);
    values.map(|value| (((value - low) / (high - low)).clamp(0.0, 1.0) as f32, short(value, 12))).collect()
}
