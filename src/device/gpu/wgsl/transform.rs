//! Writes the sizes and the sweeps of one dispatch of a transform.

use super::butterfly::Body;
use super::paired::paired_body;
use super::{Source, list, shader};
use crate::device::gpu::pass::{Action, Dispatch, Pass, Phase, Place, Role, Sweep};
use crate::device::kernel::Lowered;
use crate::device::line::{Complex, Direction, LinePlan, Stage};
use crate::grid::Boundary;

/// A butterfly loads its first and its fourth twiddle factor, and multiplies to get the others.
const LOADED_TWIDDLES: [usize; 2] = [1, 4];

/// Where a transform's constants lie in the shader's tables.
pub struct TableOffsets {
    twiddles: Vec<(Stage, usize)>,
    rotations: usize,
    chirp: usize,
    filter: usize,
}

impl TableOffsets {
    pub fn append(plan: &LinePlan, tables: &mut Vec<Complex>) -> Self {
        let mut append = |wanted: bool, values: &dyn Fn() -> Vec<Complex>| {
            let start = tables.len();
            tables.extend(wanted.then(values).into_iter().flatten());
            start
        };
        let twiddles = |stage: Stage| {
            let powers = |j| (0..stage.span).map(move |t| LinePlan::root(t * j, stage.block()));
            LOADED_TWIDDLES.into_iter().flat_map(powers).collect()
        };
        Self {
            twiddles: plan.stages.iter().map(|&stage| (stage, append(true, &|| twiddles(stage)))).collect(),
            rotations: append(plan.boundary == Boundary::NoFlux, &|| {
                plan.pairs().map(|pair| pair.rotation).collect()
            }),
            chirp: append(plan.is_bluestein(), &|| plan.chirp()),
            filter: append(plan.is_bluestein(), &|| plan.filter()),
        }
    }

    /// The index of a butterfly's factor from one row of `LOADED_TWIDDLES`.
    fn twiddle(&self, stage: Stage, in_loop: bool) -> impl Fn(usize) -> String {
        // The outermost stage of a radix has all the factors of the inner ones, at a stride.
        let source = self
            .twiddles
            .iter()
            .find(|(known, _)| if in_loop { known.radix == stage.radix } else { *known == stage });
        let (span, start) = source.map_or((1, 0), |(known, start)| (known.span, *start));
        move |row| format!("{}u + offset * ({span}u / span)", start + row * span)
    }
}

/// Returns the statements that run the phases.
pub fn transform(
    source: &mut Source,
    kernel: &Lowered,
    pass: &Pass,
    dispatch: &Dispatch,
    tables: &TableOffsets,
) -> Vec<String> {
    let plan = &pass.plan;
    source.count("AXIS", pass.axis).count("CELLS", plan.cells).count("LENGTH", plan.length);
    source.count("CHANNELS", pass.channels).count("LINES", pass.lines).count("ALL_LINES", pass.all_lines);
    source.count("ROTATIONS", tables.rotations).count("CHIRP", tables.chirp).count("FILTER", tables.filter);
    source.flag("COSINE", plan.boundary == Boundary::NoFlux).count("SEGMENT", dispatch.tile);
    source.flag("LINES_FASTEST", pass.axis > 0 && !pass.is_long).line(shader!("fft"));
    source.line(if pass.is_long { shader!("long_lines") } else { shader!("short_lines") });
    digit_reversal(source, plan);
    if pass.axis == 0 {
        source.line(shader!("rows"));
        parts_of_channels(source, pass.channels);
    } else {
        source.line(shader!("columns"));
        pairs_of_channels(source, kernel);
    }

    let mut statements = Vec::new();
    let shares_code =
        |(a, _): &(Phase, usize), (b, _): &(Phase, usize)| kernel.is_rare && !pass.is_long && are_alike(a, b);
    for (index, run) in dispatch.phases.chunk_by(shares_code).enumerate() {
        let (phase, per_group) = &run[0];
        let function = match phase {
            Phase::Pairs(Role::Receive, None) => "receive_pair".to_owned(),
            Phase::Pairs(Role::Send, None) => "send_pair".to_owned(),
            Phase::Pairs(Role::Visit, None) => "visit_pair".to_owned(),
            Phase::Pairs(role, Some(stage)) => {
                source.function(
                    &format!("paired_{index}(number: u32)"),
                    &paired_body(kernel, pass, *role, stage.radix),
                );
                format!("paired_{index}")
            }
            Phase::Sweep(sweep) => {
                source.function(
                    &format!("sweep_{index}(number: u32)"),
                    &sweep_body(sweep, pass, tables, run.len() > 1),
                );
                format!("sweep_{index}")
            }
        };
        let barrier = if index > 0 { "workgroupBarrier(); " } else { "" };
        let work = match pass.is_long {
            true => super::share_of_items(&function, *per_group, pass.items(phase)),
            false if *per_group == dispatch.threads => format!("{function}(thread);"),
            false => format!("for (var i = thread; i < {per_group}u; i += THREADS) {{ {function}(i); }}"),
        };
        statements.push(match phase {
            Phase::Sweep(Sweep { stage, actions, .. }) if run.len() > 1 => {
                let next = if actions[0] == Action::Butterfly(Direction::Forward) { '/' } else { '*' };
                let rounds = format!("for (var round = launch.counts.w; round < {}u; round++)", run.len());
                format!(
                    "running_span = {}u; {rounds} {{ {barrier}{work} running_span {next}= {}u; }}",
                    stage.span, stage.radix
                )
            }
            _ => format!("{barrier}{work}"),
        });
    }
    statements
}

/// Whether two sweeps differ only in their span, so that one loop can do both.
fn are_alike(a: &Phase, b: &Phase) -> bool {
    let (Phase::Sweep(a), Phase::Sweep(b)) = (a, b) else { return false };
    let is_inner = |sweep: &Sweep| {
        (sweep.source, sweep.sink) == (Place::Held, Place::Held)
            && matches!(sweep.actions[..], [Action::Butterfly(_)])
    };
    is_inner(a) && is_inner(b) && a.actions == b.actions && a.stage.radix == b.stage.radix
}

fn digit_reversal(source: &mut Source, plan: &LinePlan) {
    let digit =
        |stage: &Stage| format!("k / {}u % {}u * {}u", plan.length / stage.block(), stage.radix, stage.span);
    let digits: Vec<String> = plan.stages.iter().map(digit).collect();
    let position = if plan.is_bluestein() || digits.is_empty() { "k".to_owned() } else { digits.join(" + ") };
    source.function("position_of_frequency(k: vec2<u32>) -> vec2<u32>", &[format!("return {position};")]);
}

// Channels are written out one by one, because an array indexed in a loop may end up in slow memory.

fn parts_of_channels(source: &mut Source, channels: usize) {
    for (name, part) in [("real_parts", "x"), ("imaginary_parts", "y")] {
        let parts = list(channels, |c| format!("elements[{c}].{part}"));
        source.function(
            &format!("{name}(elements: Elements) -> Values"),
            &[format!("return Values({parts});")],
        );
    }
    let joined = list(channels, |c| format!("complex(upper[{c}], lower[{c}])"));
    source.function(
        "from_parts(upper: Values, lower: Values) -> Elements",
        &[format!("return Elements({joined});")],
    );
}

fn pairs_of_channels(source: &mut Source, kernel: &Lowered) {
    let received = if kernel.receives { kernel.channels() } else { 0 };
    let mut split: Vec<String> =
        (0..received).map(|c| format!("let pair_{c} = split_held(in_channel(item, {c}u));")).collect();
    let [first, second] = ["first", "second"].map(|mode| list(received, |c| format!("pair_{c}.{mode}")));
    split.push(format!("return array(Values({first}), Values({second}));"));
    source.function("split_channels(item: Item) -> array<Values, 2>", &split);
    let join = |c| format!("join_and_hold(in_channel(item, {c}u), Pair(modes[0][{c}], modes[1][{c}]));");
    source.function(
        "join_channels(item: Item, modes: array<Values, 2>)",
        &(0..kernel.sends).map(join).collect::<Vec<_>>(),
    );
}

/// A sweep in a loop takes its span from `running_span`.
fn sweep_body(sweep: &Sweep, pass: &Pass, tables: &TableOffsets, in_loop: bool) -> Vec<String> {
    let Stage { radix, span } = sweep.stage;
    let mut body = Body::default();
    body.statements.extend([
        format!("let item = item_of(number, LENGTH / {radix}u);"),
        "if is_spare(item) { return; }".to_owned(),
        format!("let span = {};", if in_loop { "running_span".to_owned() } else { format!("{span}u") }),
        "let offset = item.index % span;".to_owned(),
        format!("let first = (item.index - offset) * {radix}u + offset;"),
    ]);
    let items = match sweep.evaluates() {
        true => (0..pass.channels).map(|c| body.bind(format!("in_channel(item, {c}u)"))).collect(),
        false => vec!["item".to_owned()],
    };
    let positions: Vec<String> = (0..radix).map(|j| body.bind(format!("first + {j}u * span"))).collect();
    let read = |item: &str, position: &str| match sweep.source {
        Place::Nowhere => "complex()".to_owned(),
        Place::Transit if pass.plan.is_bluestein() => {
            format!("load_transit(transit_index({item}, min({position}, CELLS - 1u)))")
        }
        Place::Transit => format!("load_transit(transit_index({item}, {position}))"),
        Place::Held => format!("held({item}, {position})"),
        Place::Segment => format!("in_segment({item}, {position})"),
    };
    let mut lines: Vec<Vec<String>> =
        items.iter().map(|item| positions.iter().map(|at| body.bind(read(item, at))).collect()).collect();

    for &action in &sweep.actions {
        let mut weigh = |function: &str, direction| {
            let turn = if direction == Direction::Forward { "1.0" } else { "-1.0" };
            for (x, position) in lines.iter_mut().flat_map(|line| line.iter_mut().zip(&positions)) {
                *x = body.bind(format!("{function}({x}, {position}, {turn})"));
            }
        };
        match action {
            Action::Chirp(direction) => weigh("chirped", direction),
            Action::Filter(direction) => weigh("filtered", direction),
            Action::Butterfly(direction) => {
                let twiddles = if in_loop || span > 1 {
                    twiddles(&mut body, radix, direction, &tables.twiddle(sweep.stage, in_loop))
                } else {
                    Vec::new()
                };
                butterflies(&mut body, &mut lines, &twiddles, direction);
            }
            Action::Evaluate => {
                for (j, position) in positions.iter().enumerate() {
                    let received = list(lines.len(), |c| lines[c][j].clone());
                    let sent = body.bind(format!("evaluate_element(item, {position}, Elements({received}))"));
                    lines.iter_mut().enumerate().for_each(|(c, line)| line[j] = format!("{sent}[{c}]"));
                }
            }
        }
    }

    for (item, line) in items.iter().zip(&lines) {
        body.statements.extend(positions.iter().zip(line).filter_map(|(at, x)| match sweep.sink {
            Place::Nowhere => None,
            Place::Transit => {
                Some(format!("if !is_padding({at}) {{ store_transit(transit_index({item}, {at}), {x}); }}"))
            }
            Place::Held => Some(format!("hold({item}, {at}, {x});")),
            Place::Segment => Some(format!("keep_in_segment({item}, {at}, {x});")),
        }));
    }
    body.statements
}

/// The names of the factors for each element of a butterfly. `index_of` finds a loaded one in the tables.
fn twiddles(
    body: &mut Body,
    radix: usize,
    direction: Direction,
    index_of: &dyn Fn(usize) -> String,
) -> Vec<String> {
    let mut twiddles = vec![String::new()];
    for j in 1..radix {
        let twiddle = match (LOADED_TWIDDLES.iter().position(|&power| power == j), direction) {
            (Some(row), Direction::Forward) => format!("load_tables({})", index_of(row)),
            (Some(row), Direction::Inverse) => format!("conjugate(load_tables({}))", index_of(row)),
            (None, _) => {
                let part = if j < 4 {
                    1
                } else if j % 4 == 0 {
                    4
                } else {
                    j % 4
                };
                format!("times({}, {})", twiddles[part], twiddles[j - part])
            }
        };
        twiddles.push(body.bind(twiddle));
    }
    twiddles
}

/// Twiddle factors follow a forward butterfly, and their conjugates precede an inverse one.
fn butterflies(body: &mut Body, lines: &mut [Vec<String>], twiddles: &[String], direction: Direction) {
    for line in lines {
        if direction == Direction::Forward {
            *line = body.dft(line, direction);
        }
        for (x, twiddle) in line.iter_mut().zip(twiddles).skip(1) {
            *x = body.bind(format!("times({x}, {twiddle})"));
        }
        if direction == Direction::Inverse {
            *line = body.dft(line, direction);
        }
    }
}
