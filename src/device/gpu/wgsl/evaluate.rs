//! Writes a kernel's program as the function `evaluate`.

use super::{Source, list, literal, shader};
use crate::device::Domain;
use crate::device::kernel::Lowered;
use crate::expr::{Binary, Leaf, Offset, Op, PHI_SERIES_LIMIT, Slot, Unary};
use crate::grid::{Boundary, Grid};

/// `array_name` gives the name of an array's accessors, and `tables` where each table starts.
pub fn evaluate(
    source: &mut Source,
    kernel: &Lowered,
    grid: &Grid,
    array_name: &dyn Fn(usize) -> String,
    tables: &[usize],
) {
    let over_cells = kernel.domain == Domain::Cells;
    let (value, mask) = if over_cells { ("real", "bool") } else { ("vec2<real>", "vec2<bool>") };
    source
        .line(format!("alias value = {value};\nalias Values = array<value, {}>;", kernel.channels().max(1)));
    source.line(format!("const PHI_SERIES_LIMIT = {};", literal(PHI_SERIES_LIMIT))).line(shader!("maths"));
    if kernel.program.leaves().any(|leaf| matches!(leaf, Leaf::Noise(_))) {
        source.line(shader!("random"));
    }

    let index_of = |slot: Slot, offset: Offset| match kernel.domain {
        Domain::Cells => {
            format!("{}u + cell_index({})", slot.component * grid.cell_count(), neighbour(grid, offset))
        }
        Domain::Modes => format!("{}u * MODE_ELEMENTS + element_index(at)", slot.component),
    };
    let leaf = |leaf| match leaf {
        Leaf::Field(channel, _) => format!("received[{channel}]"),
        Leaf::Load(slot, offset) => format!("load_{}({})", array_name(slot.array), index_of(slot, offset)),
        Leaf::Scalar(index) => format!("value(scalars[{}][{}])", index / 4, index % 4),
        Leaf::Noise([low, high]) => format!("noise(vec2({low}u, {high}u), cell_index(at))"),
        Leaf::Table(index) if !over_cells && kernel.tables[index].axis == 0 => {
            format!("load_tables({}u + min(column_of(at), ALL_COLUMNS - 1u))", tables[index])
        }
        Leaf::Table(index) => {
            let part = if over_cells { ".x" } else { "" };
            format!("load_tables({}u + at[{}]){part}", tables[index], kernel.tables[index].axis)
        }
        Leaf::Position(..) | Leaf::GradDot(..) => unreachable!("lowering leaves no {leaf:?}"),
    };
    let ops = kernel.program.ops.iter().enumerate();
    let mut body: Vec<String> =
        ops.map(|(index, op)| format!("let v{index} = {};", operation(op, &leaf))).collect();

    let (sends, rest) = kernel.program.results.split_at(kernel.sends);
    let (stores, reduced) = rest.split_at(kernel.stores.len());
    for (slot, result) in kernel.stores.iter().zip(stores) {
        body.push(format!("store_{}({}, v{result});", array_name(slot.array), index_of(*slot, [0; 3])));
    }
    for (index, result) in reduced.iter().enumerate() {
        let is_sum = index < kernel.sums;
        source.line(format!("var<private> total_{index}: real = {};", if is_sum { "0.0" } else { "LOWEST" }));
        body.push(format!("let counted_{index} = select(value(neutral({is_sum})), v{result}, present);"));
        let term = if over_cells {
            format!("counted_{index}")
        } else {
            format!("joined(counted_{index}.x, counted_{index}.y, {is_sum})")
        };
        body.push(format!("total_{index} = joined(total_{index}, {term}, {is_sum});"));
    }
    body.push(format!(
        "return Values({});",
        list(sends.len(), |i| format!("select(value(), v{}, present)", sends[i]))
    ));
    source.function(&format!("evaluate(at: vec3<u32>, present: {mask}, received: Values) -> Values"), &body);
}

/// A statement that joins each of `evaluate`'s totals over the workgroup.
pub fn publish_totals(kernel: &Lowered, partials_each: usize, batches: usize) -> String {
    let total = (1..kernel.reductions())
        .fold("total_0".to_owned(), |earlier, r| format!("select({earlier}, total_{r}, r == {r}u)"));
    let publish = format!(
        "publish(r * {partials_each}u + (launch.counts.y * {batches}u + launch.counts.z) * launch.counts.x + group, {total}, r < {}u);",
        kernel.sums
    );
    format!("for (var r = launch.counts.w; r < {}u; r++) {{ {publish} }}", kernel.reductions())
}

fn neighbour(grid: &Grid, offset: Offset) -> String {
    let along = |axis: usize| {
        let (cells, periodic) = (grid.axes[axis].cells, grid.axes[axis].boundary == Boundary::Periodic);
        match offset[axis] {
            0 => format!("at[{axis}]"),
            1 => format!("next(at[{axis}], {cells}u, {periodic})"),
            -1 => format!("previous(at[{axis}], {cells}u, {periodic})"),
            steps => format!("displaced(at[{axis}], {steps}, {cells}u, {periodic})"),
        }
    };
    if offset == [0; 3] { "at".to_owned() } else { format!("vec3({})", list(3, along)) }
}

fn operation(op: &Op, leaf: &dyn Fn(Leaf) -> String) -> String {
    match *op {
        Op::Constant(value) if (value as f32).is_finite() => format!("value({})", literal(value)),
        Op::Constant(value) => format!("from_bits({}u)", (value as f32).to_bits()),
        Op::Leaf(which) => leaf(which),
        Op::Select(condition, a, b) => format!("select(v{b}, v{a}, v{condition} != value())"),
        Op::Unary(op, a) => match op {
            Unary::Neg => format!("-v{a}"),
            Unary::Abs => format!("abs(v{a})"),
            Unary::Sqrt => format!("checked_sqrt(v{a})"),
            Unary::Exp => format!("exp(v{a})"),
            Unary::Log => format!("checked_log(v{a})"),
            Unary::Sin => format!("sin(reduced_angle(v{a}))"),
            Unary::Cos => format!("cos(reduced_angle(v{a}))"),
            Unary::Tan => format!("tan(reduced_angle(v{a}))"),
            Unary::Tanh => format!("checked_tanh(v{a})"),
            Unary::Phi1 => format!("phi1(v{a})"),
            Unary::Phi2 => format!("phi2(v{a})"),
        },
        Op::Binary(op, a, b) => match op {
            Binary::Add => format!("v{a} + v{b}"),
            Binary::Sub => format!("v{a} - v{b}"),
            Binary::Mul => format!("v{a} * v{b}"),
            Binary::Div => format!("v{a} / v{b}"),
            Binary::Pow => format!("checked_pow(v{a}, v{b})"),
            Binary::Min => format!("min(v{a}, v{b})"),
            Binary::Max => format!("max(v{a}, v{b})"),
            Binary::Atan2 => format!("checked_atan2(v{a}, v{b})"),
            Binary::Less => format!("value(v{a} < v{b})"),
            Binary::LessOrEqual => format!("value(v{a} <= v{b})"),
            Binary::Equal => format!("value(v{a} == v{b})"),
        },
    }
}
