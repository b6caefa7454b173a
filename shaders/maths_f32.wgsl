// The elementary functions in f32, which are mostly built in.

fn nearest(a: value) -> value {
    return round(a);
}

fn exponential(a: value) -> value {
    return exp(a);
}

// (eˣ − 1 − x)/x² by Taylor's series, for |x| ≤ ½, where the closed form cancels.
fn exp_remainder(x: value) -> value {
    let tail = 1.0 / 720.0 + x * (1.0 / 5040.0 + x * (1.0 / 40320.0));
    return 0.5 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x * (1.0 / 120.0 + x * tail)));
}

fn logarithm(a: value) -> value {
    return log(a);
}

fn power(base: value, exponent: value) -> value {
    return pow(base, exponent);
}

// Some drivers divide two overflowing exponentials.
fn hyperbolic_tangent(a: value) -> value {
    return select(tanh(a), sign(a), abs(a) > value(15.0));
}

// The built-in sine is only accurate on [−π, π]. The first part of 2π multiplies exactly. Fast maths would
// join the two parts again, unless it cannot see the first difference.
fn reduced_angle(a: value) -> value {
    let turns = round(a * 0.15915494309189535);
    let rough = bitcast<value>(bitcast<whole>(a - turns * 6.28125) | whole(i32(opaque_zero)));
    return rough - turns * 0.0019353071795864769;
}

fn sine(a: value) -> value {
    return sin(reduced_angle(a));
}

fn cosine(a: value) -> value {
    return cos(reduced_angle(a));
}

fn tangent(a: value) -> value {
    return tan(reduced_angle(a));
}

// Metal's fast `atan2` is wrong on the axes, so this takes the angle within an octant and mirrors it.
fn angle(y: value, x: value) -> value {
    let is_steep = abs(y) > abs(x);
    let within = atan(select(abs(y), abs(x), is_steep) / select(abs(x), abs(y), is_steep));
    let upright = select(within, 1.5707963267948966 - within, is_steep);
    let upper = select(upright, 3.141592653589793 - upright, x < value(0.0));
    return select(upper, -upper, bitcast<whole>(y) < whole(0));
}
