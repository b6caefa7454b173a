// The functions of formulas whose WGSL built-ins are missing, or undefined where users reach.
// `value` is a real over cells and a pair of reals over modes.

// WGSL rejects a constant NaN or infinity, so these are mixed with a zero that arrives at run time.
fn from_bits(bits: u32) -> value {
    return value(bitcast<real>(bits | opaque_zero));
}

fn not_a_number() -> value {
    return from_bits(0x7fc00000u);
}

fn checked_log(a: value) -> value {
    return select(select(log(a), from_bits(0xff800000u), a == value(0.0)), not_a_number(), a < value(0.0));
}

fn checked_sqrt(a: value) -> value {
    return select(sqrt(a), not_a_number(), a < value(0.0));
}

// Some drivers divide two overflowing exponentials.
fn checked_tanh(a: value) -> value {
    return select(tanh(a), sign(a), abs(a) > value(15.0));
}

fn checked_pow(base: value, exponent: value) -> value {
    let at_zero = select(from_bits(0x7f800000u), value(0.0), exponent > value(0.0));
    let size = select(pow(abs(base), exponent), at_zero, base == value(0.0));
    let signed = select(size, -size, fract(0.5 * exponent) != value(0.0));
    let of_negative = select(not_a_number(), signed, fract(exponent) == value(0.0));
    return select(select(size, of_negative, base < value(0.0)), value(1.0), exponent == value(0.0));
}

fn checked_atan2(y: value, x: value) -> value {
    return select(atan2(y, x), value(0.0), abs(x) + abs(y) == value(0.0));
}

// The built-in sine is only accurate on [−π, π]. The first part of 2π multiplies exactly.
fn reduced_angle(angle: value) -> value {
    let turns = round(angle * 0.15915494309189535);
    return (angle - turns * 6.28125) - turns * 0.0019353071795864769;
}

// (e⁻ᶻ − 1 + z)/z² by Taylor's series, for small z where the closed form cancels.
fn phi2_series(z: value) -> value {
    let tail = 1.0 / 720.0 - z * (1.0 / 5040.0 - z * (1.0 / 40320.0));
    return 0.5 - z * (1.0 / 6.0 - z * (1.0 / 24.0 - z * (1.0 / 120.0 - z * tail)));
}

fn phi1(z: value) -> value {
    return select((1.0 - exp(-z)) / z, 1.0 - z * phi2_series(z), z < value(PHI_SERIES_LIMIT));
}

fn phi2(z: value) -> value {
    return select((1.0 - (1.0 - exp(-z)) / z) / z, phi2_series(z), z < value(PHI_SERIES_LIMIT));
}
