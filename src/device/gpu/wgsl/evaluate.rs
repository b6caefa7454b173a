//! Writes a kernel's program as WGSL. Operation number i becomes the statement `let vi = …;`.
//!
//! The program of a kernel's main pass is the function
//!
//! ```text
//! fn evaluate(at: vec3<u32>, exists: bool, received: Values) -> Values                         over cells
//! fn evaluate(at: vec3<u32>, exists: vec2<bool>, received: Values, loaded: Loaded) -> Values   over modes
//! ```
//!
//! `at` is the cell or the element of modes. The function stores the kernel's results there, adds to the
//! thread's totals, and returns what the kernel sends. `Values` has a `value` for each channel. A `value` is
//! one real over cells. Over modes it is the two reals of an element, and `exists` says which are not
//! padding.
//!
//! Over modes, the loads are in a function of their own, `load_modes(at) -> Loaded`. That lets a thread start
//! the loads of several elements before it stores any, as `pair_groups.rs` explains.

use super::addressing::{Addressing, scalar};
use super::tables::piecewise_functions;
use super::{Source, comma_list, float_literal, shader};
use crate::device::kernel::{COEFFICIENTS_PER_CHANNEL, Lowered, Quadratic};
use crate::device::{Basis, Precision};
use crate::expr::{Binary, Leaf, Op, PHI_SERIES_LIMIT, Program, Register, Slot, Unary};

/// Writes `evaluate`, and the functions and variables that it uses. `table_starts` is as in `Addressing`.
pub fn write_evaluate(source: &mut Source, kernel: &Lowered, precision: Precision, table_starts: &[usize]) {
    include_maths(source, kernel.basis, precision);
    include_piecewise(source, [kernel]);
    source.line(format!("alias Values = array<value, {}>;", kernel.channels().max(1)));
    if kernel.program.leaves().any(|leaf| matches!(leaf, Leaf::Noise(..))) {
        include_noise(source, kernel);
    }

    let addressing = Addressing { kernel, table_starts, first_scalar: 0 };
    let early_loads: Vec<Slot> = match kernel.basis {
        Basis::Cells => Vec::new(),
        Basis::Modes => kernel.loads().into_iter().collect(),
    };
    let leaf = |leaf| match leaf {
        Leaf::Load(slot, _) if let Ok(index) = early_loads.binary_search(&slot) => format!("loaded[{index}]"),
        _ => addressing.leaf(leaf),
    };
    let mut body = program_statements(&kernel.program, precision, &leaf, table_starts);
    body.extend(addressing.stores());
    body.extend(accumulate_totals(source, kernel));
    let sent =
        comma_list(kernel.sends, |i| format!("select(value(), v{}, exists)", kernel.program.results[i]));
    body.push(format!("return Values({sent});"));

    let parameters = match kernel.basis {
        Basis::Cells => "exists: bool, received: Values",
        Basis::Modes => {
            let count = early_loads.len();
            let loads = comma_list(count, |index| addressing.leaf(Leaf::Load(early_loads[index], [0; 3])));
            source.line(format!("alias Loaded = array<value, {}>;", count.max(1)));
            source.one_line_function("load_modes(at: vec3<u32>) -> Loaded", &format!("Loaded({loads})"));
            "exists: vec2<bool>, received: Values, loaded: Loaded"
        }
    };
    source.function(&format!("evaluate(at: vec3<u32>, {parameters}) -> Values"), &body);
}

/// Writes `row_at` and `quadratic_of`, which `shaders/banded.wgsl` describes.
pub fn write_banded_rows(
    source: &mut Source,
    kernel: &Lowered,
    precision: Precision,
    table_starts: &[usize],
) {
    include_maths(source, Basis::Cells, precision);
    include_piecewise(source, [kernel]);
    let addressing = Addressing { kernel, table_starts, first_scalar: 0 };
    // Only the results of the thread's own channel are kept, and those use no other channel's value.
    let leaf = |leaf| match leaf {
        Leaf::Field(..) => "received".to_owned(),
        _ => addressing.leaf(leaf),
    };
    let mut body = program_statements(&kernel.program, precision, &leaf, table_starts);
    let (sources, coefficients) = kernel.program.results.split_at(kernel.sends);
    for (channel, coefficients) in coefficients.chunks(COEFFICIENTS_PER_CHANNEL).enumerate() {
        let coefficients = comma_list(coefficients.len(), |i| format!("v{}", coefficients[i]));
        body.push(format!(
            "if channel == {channel}u {{ return Row(v{}, {coefficients}); }}",
            sources[channel]
        ));
    }
    body.push("return Row();".to_owned());
    source.function("row_at(channel: u32, at: vec3<u32>, received: real) -> Row", &body);

    let mut body = Vec::new();
    for (channel, &Quadratic { sum, product, weights }) in kernel.quadratics.iter().enumerate() {
        let numbers = [sum, product, weights[0], weights[1]].map(scalar).join(", ");
        body.push(format!("if channel == {channel}u {{ return vec4({numbers}); }}"));
    }
    body.push("return vec4<real>();".to_owned());
    source.function("quadratic_of(channel: u32) -> vec4<real>", &body);
}

/// Appends the elementary functions, for the type of `value` that kernels have in this basis.
pub fn include_maths(source: &mut Source, basis: Basis, precision: Precision) {
    for (alias, scalar_type) in [("value", "real"), ("i32_value", "i32"), ("f32_value", "f32")] {
        source.line(match basis {
            Basis::Cells => format!("alias {alias} = {scalar_type};"),
            Basis::Modes => format!("alias {alias} = vec2<{scalar_type}>;"),
        });
    }
    source.line(format!("const PHI_SERIES_LIMIT = {};", float_literal(PHI_SERIES_LIMIT)));
    source.line(shader!("maths")).line(match precision {
        Precision::F32 => shader!("maths_f32"),
        Precision::F64 => shader!("maths_f64"),
    });
}

/// Appends `shaders/piecewise.wgsl`, if any of the kernels needs it.
pub fn include_piecewise<'a>(source: &mut Source, kernels: impl IntoIterator<Item = &'a Lowered>) {
    if kernels.into_iter().any(|kernel| !piecewise_functions(&kernel.program).is_empty()) {
        source.line(shader!("piecewise"));
    }
}

/// Appends `shaders/random.wgsl`, with the constants and the function that it needs.
fn include_noise(source: &mut Source, kernel: &Lowered) {
    let launch_key = match kernel.draw_scalars() {
        Some(first) => comma_list(2, |half| format!("u32({})", scalar(first + half))),
        None => "0u".to_owned(),
    };
    source.const_u32("WHOLE_X", kernel.grid.global_axis(0).cells);
    source.const_u32("FIRST_X", kernel.grid.global_offset(0) as usize);
    source.line(shader!("random"));
    source.one_line_function("launch_key() -> vec2<u32>", &format!("vec2({launch_key})"));
}

/// Declares the thread's running total of each reduction, and returns the statements that add to them.
fn accumulate_totals(source: &mut Source, kernel: &Lowered) -> Vec<String> {
    let reduced_results = &kernel.program.results[kernel.sends + kernel.stores.len()..];
    let mut statements = Vec::new();
    for (index, result) in reduced_results.iter().enumerate() {
        let is_sum = index < kernel.sums;
        let identity = if is_sum { "0.0" } else { "LOWEST" };
        source.line(format!("var<private> total_{index}: real = {identity};"));

        statements.push(format!("let term_{index} = select(value(identity({is_sum})), v{result}, exists);"));
        let term = match kernel.basis {
            Basis::Cells => format!("term_{index}"),
            Basis::Modes => format!("combine(term_{index}.x, term_{index}.y, {is_sum})"),
        };
        statements.push(format!("total_{index} = combine(total_{index}, {term}, {is_sum});"));
    }
    statements
}

/// A statement that combines the threads' totals, and stores the workgroup's partial result of each
/// reduction. A reduction has `per_reduction` partial results, ordered by slab, batch and workgroup.
pub fn store_partials(kernel: &Lowered, per_reduction: usize, batches_per_slab: usize) -> String {
    let reductions = kernel.reductions();
    let index = format!(
        "r * {per_reduction}u + (launch.slab * {batches_per_slab}u + launch.batch) * launch.groups + group"
    );
    let total = format!("array({})[r]", comma_list(reductions, |r| format!("total_{r}")));
    let reduce = format!("let partial = reduce_workgroup({total}, r < {}u);", kernel.sums);
    let store = format!("if thread == 0u {{ store_partials({index}, partial); }}");
    format!("for (var r = launch.zero; r < {reductions}u; r++) {{ {reduce} {store} }}")
}

/// Writes the shader that sets the registers which a kernel keeps, from the totals of its reductions.
pub fn write_keep(source: &mut Source, kernel: &Lowered, precision: Precision) {
    let leaf = |leaf| match leaf {
        Leaf::Total(index) => format!("totals[{index}]"),
        Leaf::Register(Register(index)) => format!("load_registers({index}u)"),
        Leaf::Scalar(index) => scalar(index),
        _ => unreachable!("a register cannot hold {leaf:?}"),
    };
    let mut body = program_statements(&kernel.register_values, precision, &leaf, &[]);
    for (register, result) in kernel.set_registers.iter().zip(&kernel.register_values.results) {
        body.push(format!("store_registers({register}u, v{result});"));
    }
    // Registers are single reals, as values over cells are.
    include_maths(source, Basis::Cells, precision);
    source.line(shader!("keep")).function("set_registers()", &body);
}

/// A statement for each operation of a program. `leaf` gives the expression for each of its leaves.
/// `table_starts` is what `append_kernel_tables` has returned.
pub fn program_statements(
    program: &Program,
    precision: Precision,
    leaf: &dyn Fn(Leaf) -> String,
    table_starts: &[usize],
) -> Vec<String> {
    let functions = piecewise_functions(program);
    let function_starts = &table_starts[table_starts.len() - functions.len()..];
    let expression = |op: &Op| match *op {
        Op::Constant(value) => constant(value, precision),
        Op::Leaf(which) => leaf(which),
        Op::Select(condition, if_true, if_false) => {
            format!("select(v{if_false}, v{if_true}, v{condition} != value())")
        }
        Op::Unary(Unary::Piecewise(function), a)
            if let Some(index) = functions.iter().position(|&listed| listed == function) =>
        {
            format!("piecewise({}u, v{a})", function_starts[index])
        }
        Op::Unary(op, a) => unary(op, &format!("v{a}")),
        Op::Binary(op, a, b) => binary(op, &format!("v{a}"), &format!("v{b}")),
    };
    program.ops.iter().enumerate().map(|(index, op)| format!("let v{index} = {};", expression(op))).collect()
}

fn constant(value: f64, precision: Precision) -> String {
    let rounded = precision.round(value);
    if rounded.is_finite() {
        format!("value({})", float_literal(rounded))
    } else {
        // WGSL has no literal for an infinity or a NaN.
        format!("from_bits({}u)", (value as f32).to_bits())
    }
}

fn unary(op: Unary, a: &str) -> String {
    match op {
        Unary::Neg => format!("-{a}"),
        Unary::Abs => format!("abs({a})"),
        Unary::Sqrt => format!("checked_sqrt({a})"),
        Unary::Exp => format!("exponential({a})"),
        Unary::Log => format!("checked_log({a})"),
        Unary::Sin => format!("sine({a})"),
        Unary::Cos => format!("cosine({a})"),
        Unary::Tan => format!("tangent({a})"),
        Unary::Tanh => format!("hyperbolic_tangent({a})"),
        Unary::Floor => format!("round_down({a})"),
        Unary::Shorten(format) => format!("unpack_short(pack_short({a}, {0}u), {0}u)", format.offset()),
        Unary::Erf => format!("error_function({a})"),
        Unary::Phi1 => format!("phi1({a})"),
        Unary::Phi2 => format!("phi2({a})"),
        Unary::Piecewise(_) => unreachable!("a piecewise function is looked up in the tables"),
        Unary::Derivative(_) => unreachable!("kernels are discretised"),
        Unary::Grouped => unreachable!("programs have no groups"),
    }
}

fn binary(op: Binary, a: &str, b: &str) -> String {
    match op {
        Binary::Add => format!("{a} + {b}"),
        Binary::Sub => format!("{a} - {b}"),
        Binary::Mul => format!("{a} * {b}"),
        Binary::Div => format!("{a} / {b}"),
        Binary::Pow => format!("checked_pow({a}, {b})"),
        Binary::Min => format!("min({a}, {b})"),
        Binary::Max => format!("max({a}, {b})"),
        Binary::Atan2 => format!("checked_atan2({a}, {b})"),
        Binary::Less => format!("value({a} < {b})"),
        Binary::LessOrEqual => format!("value({a} <= {b})"),
        Binary::Equal => format!("value({a} == {b})"),
        Binary::DivGrad => unreachable!("kernels are discretised"),
    }
}
