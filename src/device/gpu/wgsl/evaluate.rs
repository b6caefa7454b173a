//! Writes a kernel's program as the function `evaluate`.

use std::cmp::Ordering;

use super::{Source, list, number, shader};
use crate::device::kernel::Lowered;
use crate::device::{Basis, Precision};
use crate::expr::{Binary, Leaf, Offset, Op, PHI_SERIES_LIMIT, Program, Register, Slot, Unary};
use crate::grid::{Boundary, Grid, Window};

/// Where a kernel finds its values, at the cell or the mode `at`.
pub struct Addressing<'a> {
    pub kernel: &'a Lowered,
    /// The name of an array's accessors.
    pub array_name: &'a dyn Fn(usize) -> String,
    /// Where each table starts.
    pub tables: &'a [usize],
    pub first_scalar: usize,
}

impl Addressing<'_> {
    fn index(&self, slot: Slot, offset: Offset) -> String {
        let (grid, [nx, ny, _]) = (&self.kernel.grid, self.kernel.grid.shape());
        match self.kernel.basis {
            _ if let Some(blocks) = grid.blocks => {
                let start = (slot.component * blocks.length()) as isize + blocks.distance(offset);
                let sign = if start < 0 { '-' } else { '+' };
                format!("block * {}_block + place {sign} {}u", (self.array_name)(slot.array), start.abs())
            }
            Basis::Cells => {
                format!(
                    "{}u + index_in({}, {nx}u, {ny}u)",
                    slot.component * grid.cell_count(),
                    neighbour(grid, offset)
                )
            }
            Basis::Modes => format!("{}u * MODE_ELEMENTS + element_index(at)", slot.component),
        }
    }

    pub fn leaf(&self, leaf: Leaf) -> String {
        let (Self { kernel, array_name, tables, .. }, over_cells) = (self, self.kernel.basis == Basis::Cells);
        match leaf {
            Leaf::Field(channel, _) => format!("received[{channel}]"),
            Leaf::Load(slot, offset) => {
                format!("load_{}({})", array_name(slot.array), self.index(slot, offset))
            }
            Leaf::Across(slot, corner) => {
                format!("load_{}({})", array_name(slot.array), index_across(kernel, slot, corner))
            }
            Leaf::Scalar(index) => format!("value({})", scalar(self.first_scalar + index)),
            Leaf::Register(Register(index)) => format!("value(load_registers({index}u))"),
            // Only a block's own cells are visited.
            Leaf::Inside(_) => "value(1.0)".to_owned(),
            Leaf::Noise([low, high], _) if kernel.grid.is_adaptive() => {
                format!("noise(vec2({low}u, {high}u), index_in_level(at))")
            }
            Leaf::Table(index) if kernel.grid.is_adaptive() => {
                format!(
                    "load_tables({}u + (starts + vec4(at, 0u))[{}]).x",
                    tables[index], kernel.tables[index].axis
                )
            }
            Leaf::Noise([low, high], offset) => {
                let function = if over_cells { "cell_noise" } else { "mode_noise" };
                let at = if over_cells { whole_neighbour(&kernel.grid, offset) } else { "at".to_owned() };
                format!("{function}(vec2({low}u, {high}u), {at})")
            }
            Leaf::Table(index) if !over_cells && kernel.tables[index].axis == 0 => {
                format!("load_tables({}u + min(column_of(at), ALL_COLUMNS - 1u))", tables[index])
            }
            Leaf::Table(index) => {
                let part = if over_cells { ".x" } else { "" };
                format!("load_tables({}u + at[{}]){part}", tables[index], kernel.tables[index].axis)
            }
            _ => unreachable!("lowering leaves no {leaf:?}"),
        }
    }

    /// The statements that store the program's results.
    pub fn stores(&self) -> impl Iterator<Item = String> {
        let stores = self.kernel.stores.iter().zip(&self.kernel.program.results[self.kernel.sends..]);
        stores.map(|(slot, result)| {
            format!("store_{}({}, v{result});", (self.array_name)(slot.array), self.index(*slot, [0; 3]))
        })
    }
}

/// `array_name` and `tables` are as in `Addressing`.
pub fn evaluate(
    source: &mut Source,
    kernel: &Lowered,
    precision: Precision,
    array_name: &dyn Fn(usize) -> String,
    tables: &[usize],
) {
    let over_cells = kernel.basis == Basis::Cells;
    let (value, mask) = if over_cells { ("real", "bool") } else { ("vec2<real>", "vec2<bool>") };
    maths(source, value, precision)
        .line(format!("alias Values = array<value, {}>;", kernel.channels().max(1)));
    if kernel.program.leaves().any(|leaf| matches!(leaf, Leaf::Noise(..))) {
        let draw = kernel
            .draw_scalars()
            .map_or("0u".to_owned(), |first| list(2, |half| format!("u32({})", scalar(first + half))));
        source.count("WHOLE_X", kernel.grid.whole(0).cells).count("FIRST_X", kernel.grid.first(0) as usize);
        source.line(shader!("random")).function("draw() -> vec2<u32>", &[format!("return vec2({draw});")]);
    }

    let addressing = Addressing { kernel, array_name, tables, first_scalar: 0 };
    let mut body = statements(&kernel.program, precision, &|leaf| addressing.leaf(leaf));

    let (sends, rest) = kernel.program.results.split_at(kernel.sends);
    let reduced = &rest[kernel.stores.len()..];
    body.extend(addressing.stores());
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

/// The functions of formulas, on values of the given type.
pub fn maths<'a>(source: &'a mut Source, value: &str, precision: Precision) -> &'a mut Source {
    source.line(format!("alias value = {value};\nalias whole = {};", value.replace("real", "i32")));
    source.line(format!("alias single = {};", value.replace("real", "f32")));
    source.line(format!("const PHI_SERIES_LIMIT = {};", number(PHI_SERIES_LIMIT))).line(shader!("maths"));
    source.line(match precision {
        Precision::F32 => shader!("maths_f32"),
        Precision::F64 => shader!("maths_f64"),
    })
}

fn scalar(index: usize) -> String {
    format!("scalars[{}][{}]", index / 4, index % 4)
}

pub fn statements(program: &Program, precision: Precision, leaf: &dyn Fn(Leaf) -> String) -> Vec<String> {
    let statement = |(index, op)| format!("let v{index} = {};", operation(op, precision, leaf));
    program.ops.iter().enumerate().map(statement).collect()
}

/// Writes the `run` that sets a kernel's registers from its totals.
pub fn keep(source: &mut Source, kernel: &Lowered, precision: Precision) {
    let leaf = |leaf| match leaf {
        Leaf::Total(index) => format!("total({index}u)"),
        Leaf::Register(Register(index)) => format!("load_registers({index}u)"),
        Leaf::Scalar(index) => scalar(index),
        _ => unreachable!("a register cannot hold {leaf:?}"),
    };
    let mut body = statements(&kernel.kept, precision, &leaf);
    let stores = kernel.keeps.iter().zip(&kernel.kept.results);
    body.extend(stores.map(|(register, result)| format!("store_registers({register}u, v{result});")));
    maths(source, "real", precision).line(shader!("keep")).function("run()", &body);
}

/// A statement that joins each of `evaluate`'s totals over the workgroup.
pub fn publish_totals(kernel: &Lowered, partials_each: usize, batches: usize) -> String {
    let total = format!("array({})[r]", list(kernel.reductions(), |r| format!("total_{r}")));
    let publish = format!(
        "publish(r * {partials_each}u + (launch.counts.y * {batches}u + launch.counts.z) * launch.counts.x + group, {total}, r < {}u);",
        kernel.sums
    );
    format!("for (var r = launch.counts.w; r < {}u; r++) {{ {publish} }}", kernel.reductions())
}

/// As `Lowered::index_across` has it.
fn index_across(kernel: &Lowered, slot: Slot, corner: u8) -> String {
    let [x, y, z] = [0, 1, 2].map(|axis| {
        let (whole, is_cut) = (
            kernel.across.whole(axis).cells,
            kernel.grid.window.as_ref().is_some_and(|part| part.axis == axis),
        );
        let (index, unit) = if is_cut {
            (format!("(i32(at[{axis}]) + ({}))", kernel.grid.first(axis)), "i")
        } else {
            (format!("at[{axis}]"), "u")
        };
        let found = match whole.cmp(&kernel.grid.whole(axis).cells) {
            Ordering::Equal => index,
            Ordering::Less => format!("({index} >> 1u)"),
            Ordering::Greater => {
                format!("min(2{unit} * {index} + {}{unit}, {}{unit})", corner >> axis & 1, whole - 1)
            }
        };
        let (first, last) = (kernel.across.first(axis), kernel.across.axes[axis].cells - 1);
        if is_cut { format!("u32(clamp({found} - ({first}), 0, {last}))") } else { found }
    });
    let [nx, ny, nz] = kernel.across.shape();
    format!("(({}u + {z}) * {ny}u + {y}) * {nx}u + {x}", slot.component * nz)
}

/// As `Grid::whole_neighbour` has it.
fn whole_neighbour(grid: &Grid, offset: Offset) -> String {
    let Some(Window { axis, whole, first, .. }) = &grid.window else { return neighbour(grid, offset) };
    let (cells, periodic, own) = (whole.cells, whole.boundary == Boundary::Periodic, neighbour(grid, offset));
    let index = format!("(at[{axis}] + {}u) % {cells}u", first.rem_euclid(cells as isize));
    let along = |other: usize| match other == *axis {
        true => format!("displaced({index}, {}, {cells}u, {periodic})", offset[other]),
        false => format!("{own}[{other}]"),
    };
    format!("vec3({})", list(3, along))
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

fn operation(op: &Op, precision: Precision, leaf: &dyn Fn(Leaf) -> String) -> String {
    match *op {
        Op::Constant(value) if precision.round(value).is_finite() => {
            format!("value({})", number(precision.round(value)))
        }
        Op::Constant(value) => format!("from_bits({}u)", (value as f32).to_bits()),
        Op::Leaf(which) => leaf(which),
        Op::Select(condition, a, b) => format!("select(v{b}, v{a}, v{condition} != value())"),
        Op::Unary(op, a) => match op {
            Unary::Neg => format!("-v{a}"),
            Unary::Abs => format!("abs(v{a})"),
            Unary::Sqrt => format!("checked_sqrt(v{a})"),
            Unary::Exp => format!("exponential(v{a})"),
            Unary::Log => format!("checked_log(v{a})"),
            Unary::Sin => format!("sine(v{a})"),
            Unary::Cos => format!("cosine(v{a})"),
            Unary::Tan => format!("tangent(v{a})"),
            Unary::Tanh => format!("hyperbolic_tangent(v{a})"),
            Unary::Floor => format!("rounded_down(v{a})"),
            Unary::Erf => format!("error_function(v{a})"),
            Unary::Phi1 => format!("phi1(v{a})"),
            Unary::Phi2 => format!("phi2(v{a})"),
            Unary::Derivative(_) => unreachable!("kernels are discretised"),
            Unary::Grouped => unreachable!("programs have no groups"),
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
            Binary::DivGrad => unreachable!("kernels are discretised"),
        },
    }
}
