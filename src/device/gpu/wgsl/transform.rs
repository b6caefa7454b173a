//! Writes one dispatch of a transform: its sizes, and the statements that run its phases.

use super::paired::paired_body;
use super::parking::{Parking, for_each_piece};
use super::sweep::{Manner, TableOffsets, sweep_body};
use super::{Source, list, shader};
use crate::device::gpu::pass::{Dispatch, Pass, Share};
use crate::device::gpu::phases::{Action, Phase, Place, Role, Sweep};
use crate::device::gpu::residence::Residence;
use crate::device::kernel::Lowered;
use crate::device::line::{Direction, LinePlan, Stage};
use crate::grid::Boundary;

/// Returns the statements that run the phases.
pub fn transform(
    source: &mut Source,
    kernel: &Lowered,
    pass: &Pass,
    dispatch: &Dispatch,
    tables: &TableOffsets,
) -> Vec<String> {
    let mut writer = Writer { source, kernel, pass, dispatch, tables, functions: 0 };
    writer.preamble();
    match (pass.residence, dispatch.share) {
        (Residence::Registers(pieces), _) => {
            let butterflies = pass.lines * pass.plan.length / pieces.blocks;
            writer.in_registers(Parking {
                pieces,
                channels: pass.channels,
                butterflies,
                threads: dispatch.threads,
            })
        }
        (_, Share::Piece) => {
            [vec!["piece = group % PIECES;".to_owned()], writer.in_turn(&dispatch.phases, false)].concat()
        }
        _ => writer.in_turn(&dispatch.phases, false),
    }
}

struct Writer<'a> {
    source: &'a mut Source,
    kernel: &'a Lowered,
    pass: &'a Pass,
    dispatch: &'a Dispatch,
    tables: &'a TableOffsets,
    /// How many it has written, to keep their names apart.
    functions: usize,
}

impl Writer<'_> {
    fn preamble(&mut self) {
        let Self { ref mut source, kernel, pass, dispatch, tables, .. } = *self;
        let (plan, share) = (&pass.plan, dispatch.share);
        source.count("AXIS", pass.axis).count("CELLS", plan.cells).count("LENGTH", plan.length);
        source.count("CHANNELS", pass.channels).count("BATCH", pass.lines).count("ALL_LINES", pass.all_lines);
        source.count("LINES", if share == Share::Piece { 1 } else { pass.lines });
        source
            .count("ROTATIONS", tables.rotations)
            .count("CHIRP", tables.chirp)
            .count("FILTER", tables.filter);
        source.flag("COSINE", plan.boundary == Boundary::NoFlux).count("SEGMENT", dispatch.tile);
        source.flag("LINES_FASTEST", pass.axis > 0 && share == Share::Lines).line(shader!("fft"));
        let first_line = match share {
            Share::Lines => "group * BATCH",
            Share::Piece => "launch.counts.z * BATCH + group / PIECES",
            Share::Items => "launch.counts.z * BATCH",
        };
        source.function("first_line() -> u32", &[format!("return {first_line};")]);
        match (pass.pieces(), share) {
            (_, Share::Items) => source.line(shader!("whole_lines")).line(shader!("long_lines")),
            (None, _) => source.line(shader!("whole_lines")).line(shader!("short_lines")),
            (Some(pieces), _) => {
                source.count("PIECES", pieces.count).count("BLOCKS", pieces.blocks).line(shader!("pieces"))
            }
        };
        if share == Share::Piece {
            source.line(shader!("scratch_pieces"));
        }
        digit_reversal(source, plan);
        if pass.axis == 0 {
            parts_of_channels(source.line(shader!("rows")), pass.channels);
        } else {
            pairs_of_channels(source.line(shader!("columns")), kernel);
        }
    }

    /// The name of the function that does an item of a phase.
    fn function(&mut self, phase: &Phase, manner: Manner) -> String {
        let (kind, body) = match phase {
            Phase::Pairs(Role::Receive, None) => return "receive_pair".to_owned(),
            Phase::Pairs(Role::Send, None) => return "send_pair".to_owned(),
            Phase::Pairs(Role::Visit, None) => return "visit_pair".to_owned(),
            Phase::Pairs(role, Some(stage)) => {
                ("paired", paired_body(self.kernel, self.pass, *role, stage.radix))
            }
            Phase::Sweep(sweep) => ("sweep", sweep_body(sweep, self.pass, self.tables, manner)),
        };
        self.functions += 1;
        let name = format!("{kind}_{}", self.functions);
        self.source.function(&format!("{name}(number: u32)"), &body);
        name
    }

    /// Phases with barriers between them, and before them too if the tile `is_in_use`.
    fn in_turn(&mut self, phases: &[(Phase, usize)], is_in_use: bool) -> Vec<String> {
        let Self { kernel, pass, dispatch, .. } = *self;
        let shares_code = |(a, _): &(Phase, usize), (b, _): &(Phase, usize)| {
            kernel.is_rare && dispatch.share != Share::Items && are_alike(a, b)
        };
        let statement = |(index, run): (usize, &[(Phase, usize)])| {
            let (phase, per_group) = &run[0];
            let function = self.function(phase, if run.len() > 1 { Manner::InLoop } else { Manner::Plain });
            let barrier = if index > 0 || is_in_use { "workgroupBarrier(); " } else { "" };
            let work = match dispatch.share {
                Share::Items => {
                    super::share_of_items(&function, *per_group, pass.lines * pass.items_per_line(phase))
                }
                _ if *per_group == dispatch.threads => format!("{function}(thread);"),
                _ => format!("for (var i = thread; i < {per_group}u; i += THREADS) {{ {function}(i); }}"),
            };
            match phase {
                Phase::Sweep(Sweep { stage, actions, .. }) if run.len() > 1 => {
                    let next = if actions[0] == Action::Butterfly(Direction::Forward) { '/' } else { '*' };
                    let rounds =
                        format!("for (var round = launch.counts.w; round < {}u; round++)", run.len());
                    format!(
                        "running_span = {}u; {rounds} {{ {barrier}{work} running_span {next}= {}u; }}",
                        stage.span, stage.radix
                    )
                }
                _ => format!("{barrier}{work}"),
            }
        };
        phases.chunk_by(shares_code).enumerate().map(statement).collect()
    }

    /// The outermost sweeps work on registers, and each run of other phases on one piece after another.
    fn in_registers(&mut self, parking: Parking) -> Vec<String> {
        parking.declare(self.source);
        let is_parked = |phase: &Phase| matches!(phase, Phase::Sweep(sweep) if sweep.is_parked());
        let runs: Vec<_> =
            self.dispatch.phases.chunk_by(|(a, _), (b, _)| !is_parked(a) && !is_parked(b)).collect();
        let mut statements = Vec::new();
        for (index, run) in runs.iter().enumerate() {
            if !is_parked(&run[0].0) {
                statements
                    .extend(for_each_piece(self.in_turn(run, true), [index > 0, index + 1 < runs.len()]));
                continue;
            }
            for turn in 0..parking.turns() {
                let function = self.function(&run[0].0, Manner::Parked(parking, turn));
                statements.push(parking.in_turn(turn, &format!("{function}(number);")));
            }
        }
        statements
    }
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
