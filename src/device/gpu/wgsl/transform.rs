//! Writes the shader of one dispatch of a transform: its sizes, the files of `shaders/` that it needs, a
//! function for each phase, and the statements that run those. `gpu/transform/mod.rs` defines the terms.

use super::pair_groups::pair_group_body;
use super::paired::paired_body;
use super::sweep::{SweepVariant, sweep_body};
use super::thread_registers::{PieceLoop, RegisterLines};
use super::{Source, TransformTables, comma_list, loop_over_group_items, shader};
use crate::device::gpu::transform::pass::{DispatchPlan, GroupWork, PassPlan, PlannedPhase};
use crate::device::gpu::transform::phases::{Action, Location, PairOperation, Phase, Sweep};
use crate::device::gpu::transform::placement::{LineMemory, Pieces};
use crate::device::kernel::Lowered;
use crate::device::line::{Direction, LinePlan, Stage};
use crate::grid::Boundary;

/// Appends the declarations of a dispatch to `source`, and returns the statements of its function `run`.
pub fn write_transform(
    source: &mut Source,
    kernel: &Lowered,
    pass: &PassPlan,
    dispatch: &DispatchPlan,
    tables: &TransformTables,
) -> Vec<String> {
    let mut writer = TransformWriter { source, kernel, pass, dispatch, tables, function_count: 0 };
    writer.write_constants();
    writer.include_files();

    if let LineMemory::Registers(pieces) = pass.memory {
        return writer.run_in_registers(pieces);
    }
    let mut statements = Vec::new();
    if dispatch.group_work == GroupWork::Piece {
        statements.push("piece = group % PIECES;".to_owned());
    }
    statements.extend(writer.run_phases(&dispatch.phases, TileState::Unused));
    statements
}

/// Whether threads may have written to the tile before some phases, so that those must start with a barrier.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TileState {
    Unused,
    InUse,
}

struct TransformWriter<'a> {
    source: &'a mut Source,
    kernel: &'a Lowered,
    pass: &'a PassPlan,
    dispatch: &'a DispatchPlan,
    tables: &'a TransformTables,
    /// How many functions of phases have been written. The number keeps their names apart.
    function_count: usize,
}

impl TransformWriter<'_> {
    /// The constants that the head of `shaders/fft.wgsl` lists.
    fn write_constants(&mut self) {
        let pass = self.pass;
        let group_work = self.dispatch.group_work;
        let source = &mut *self.source;
        source.const_u32("AXIS", pass.axis);
        source.const_u32("CELLS", pass.fft.cells);
        source.const_u32("LENGTH", pass.fft.length);
        source.const_u32("CHANNELS", pass.channels);
        source.const_u32("BATCH_LINES", pass.batch_lines);
        source.const_u32("TOTAL_LINES", pass.total_lines);
        source.const_u32("WORKING_LINES", if group_work == GroupWork::Piece { 1 } else { pass.batch_lines });
        source.const_u32("ROTATIONS_START", self.tables.rotations);
        source.const_u32("CHIRP_START", self.tables.chirp);
        source.const_u32("FILTER_START", self.tables.filter);
        source.const_bool("COSINE", pass.fft.boundary == Boundary::NoFlux);
        source.const_u32("SEGMENT_LENGTH", self.dispatch.tile_elements);
        source.const_bool("LINES_FASTEST", pass.axis > 0 && group_work == GroupWork::Lines);
        source.const_bool("FOLLOWS_MODES", pass.follows_modes);
        // With this comment, the text of the shaders tells apart any two plans that run differently.
        if let Some(planes) = pass.planes_per_round {
            source.line(format!("// The host runs this shader on {planes} planes at a time."));
        }
    }

    /// Appends the files for this dispatch's memory and axis, and the small functions that they leave open.
    fn include_files(&mut self) {
        let pass = self.pass;
        let group_work = self.dispatch.group_work;
        let source = &mut *self.source;
        source.line(shader!("fft"));
        let first_line = match group_work {
            GroupWork::Lines => "group * BATCH_LINES",
            GroupWork::Piece => "launch.batch * BATCH_LINES + group / PIECES",
            GroupWork::Items => "launch.batch * BATCH_LINES",
        };
        source.one_line_function("first_line() -> u32", first_line);

        if group_work == GroupWork::Items {
            source.line(shader!("whole_lines")).line(shader!("long_lines"));
        } else if let Some(pieces) = pass.pieces() {
            source
                .const_u32("PIECES", pieces.count)
                .const_u32("BLOCKS", pieces.blocks)
                .line(shader!("pieces"));
        } else {
            source.line(shader!("whole_lines")).line(shader!("short_lines"));
        }
        if group_work == GroupWork::Piece {
            source.line(shader!("scratch_pieces"));
        }

        write_digit_reversal(source, &pass.fft);
        if pass.axis == 0 {
            source.line(shader!("rows"));
            source.line(if pass.has_interleaved_rows {
                shader!("interleaved_rows")
            } else {
                shader!("separate_rows")
            });
            write_row_channel_functions(source, pass.channels);
        } else {
            source.const_u32("COMPONENTS_PER_PLANE", pass.components_per_plane()).line(shader!("columns"));
            write_column_channel_functions(source, self.kernel);
        }
    }

    /// The name of the function that does a thread's next items of a phase. This writes the function, unless
    /// a file has it.
    fn phase_function(&mut self, planned: &PlannedPhase, variant: SweepVariant) -> String {
        match &planned.phase {
            Phase::Sweep(sweep) => {
                self.add_function("sweep", &sweep_body(sweep, self.pass, self.tables, variant))
            }
            Phase::Pairs { operation, paired_stage: Some(stage) } => {
                self.add_function("paired", &paired_body(self.kernel, self.pass, *operation, stage.radix))
            }
            Phase::Pairs { operation: PairOperation::Send, paired_stage: None } => "send_pair".to_owned(),
            Phase::Pairs { operation, paired_stage: None } => {
                self.add_function("pairs", &pair_group_body(*operation, planned, self.dispatch.threads))
            }
        }
    }

    /// Writes a function of an item's number under a new name, which it returns.
    fn add_function(&mut self, prefix: &str, statements: &[String]) -> String {
        self.function_count += 1;
        let name = format!("{prefix}_{}", self.function_count);
        self.source.function(&format!("{name}(number: u32)"), statements);
        name
    }

    /// A statement that shares the workgroup's items of a phase among its threads.
    fn call_on_items(&self, function: &str, planned: &PlannedPhase) -> String {
        let items = planned.items_per_group;
        let items_per_round = planned.items_at_once * self.dispatch.threads;
        if self.dispatch.group_work == GroupWork::Items {
            loop_over_group_items(function, items, self.pass.items_per_batch(&planned.phase))
        } else if items == items_per_round {
            format!("{function}(thread);")
        } else {
            format!("for (var i = thread; i < {items}u; i += {items_per_round}u) {{ {function}(i); }}")
        }
    }

    /// The statements that run phases in turn, with barriers between them.
    ///
    /// A rare kernel should be quick to compile. So its sweeps that differ only in their span share one
    /// function, which a loop calls.
    fn run_phases(&mut self, phases: &[PlannedPhase], tile: TileState) -> Vec<String> {
        let may_loop = self.kernel.is_rare && self.dispatch.group_work != GroupWork::Items;
        let mut statements = Vec::new();
        for run in phases.chunk_by(|a, b| may_loop && differ_only_in_span(&a.phase, &b.phase)) {
            let first = &run[0];
            let is_loop = run.len() > 1;
            let variant = if is_loop { SweepVariant::InLoop } else { SweepVariant::Plain };
            let function = self.phase_function(first, variant);

            let needs_barrier = tile == TileState::InUse || !statements.is_empty();
            let barrier = if needs_barrier { "workgroupBarrier(); " } else { "" };
            let work = format!("{barrier}{}", self.call_on_items(&function, first));
            statements.push(match &first.phase {
                Phase::Sweep(sweep) if is_loop => loop_over_stages(sweep, run.len(), &work),
                _ => work,
            });
        }
        statements
    }

    /// The statements for lines in registers. The outermost sweeps work on the registers, and each run of
    /// other phases works on one piece after another in the tile.
    fn run_in_registers(&mut self, pieces: Pieces) -> Vec<String> {
        let lines = RegisterLines {
            pieces,
            channels: self.pass.channels,
            butterflies: self.pass.batch_lines * self.pass.fft.length / pieces.blocks,
            threads: self.dispatch.threads,
        };
        lines.declare(self.source);

        let uses_registers = |planned: &PlannedPhase| match &planned.phase {
            Phase::Sweep(sweep) => sweep.accesses(Location::Backing) > 0,
            Phase::Pairs { .. } => false,
        };
        let runs: Vec<_> =
            self.dispatch.phases.chunk_by(|a, b| !uses_registers(a) && !uses_registers(b)).collect();
        let mut statements = Vec::new();
        for (index, run) in runs.iter().enumerate() {
            if uses_registers(&run[0]) {
                // Each round has variables of its own, and so needs a function of its own.
                for round in 0..lines.rounds() {
                    let function = self.phase_function(&run[0], SweepVariant::InRegisters { lines, round });
                    statements.push(lines.in_round(round, &format!("{function}(number);")));
                }
            } else {
                let piece_loop = PieceLoop {
                    work: self.run_phases(run, TileState::InUse),
                    reads_registers: index > 0,
                    writes_registers: index + 1 < runs.len(),
                };
                statements.extend(piece_loop.into_statements());
            }
        }
        statements
    }
}

/// Whether two phases are sweeps of the same butterflies within the working memory, so that one loop can do
/// both.
fn differ_only_in_span(a: &Phase, b: &Phase) -> bool {
    let (Phase::Sweep(a), Phase::Sweep(b)) = (a, b) else { return false };
    let is_plain = |sweep: &Sweep| {
        sweep.stays_in_working_memory() && matches!(sweep.actions[..], [Action::Butterfly(_)])
    };
    is_plain(a) && is_plain(b) && a.actions == b.actions && a.stage.radix == b.stage.radix
}

/// A loop that runs `work` for this many `stages` of one radix, from that of the `first` sweep on. The span
/// shrinks from one forward stage to the next, and grows from one inverse stage to the next.
fn loop_over_stages(first: &Sweep, stages: usize, work: &str) -> String {
    let Stage { radix, span } = first.stage;
    let operator = if first.actions[0] == Action::Butterfly(Direction::Forward) { '/' } else { '*' };
    let head = format!("for (var stage = launch.zero; stage < {stages}u; stage++)");
    format!("loop_span = {span}u; {head} {{ {work} loop_span {operator}= {radix}u; }}")
}

/// Writes `position_of_frequency`, which finds two frequencies in a transformed line. The forward stages
/// leave them in digit-reversed order, but Bluestein's method leaves them in their natural order.
fn write_digit_reversal(source: &mut Source, fft: &LinePlan) {
    let digit_term =
        |stage: &Stage| format!("k / {}u % {}u * {}u", fft.length / stage.block(), stage.radix, stage.span);
    let position = if fft.is_bluestein() || fft.stages.is_empty() {
        "k".to_owned()
    } else {
        fft.stages.iter().map(digit_term).collect::<Vec<_>>().join(" + ")
    };
    source.one_line_function("position_of_frequency(k: vec2<u32>) -> vec2<u32>", &position);
}

/// Writes the functions of `shaders/rows.wgsl` that take the elements of all channels apart into the values
/// of two rows, and put them together again. They name each channel, because an array that is indexed in a
/// loop may end up in slow memory.
fn write_row_channel_functions(source: &mut Source, channels: usize) {
    for (name, part) in [("real_parts", "x"), ("imaginary_parts", "y")] {
        let parts = comma_list(channels, |channel| format!("elements[{channel}].{part}"));
        source
            .one_line_function(&format!("{name}(elements: Elements) -> Values"), &format!("Values({parts})"));
    }
    let elements =
        comma_list(channels, |channel| format!("complex(first_row[{channel}], second_row[{channel}])"));
    source.one_line_function(
        "from_parts(first_row: Values, second_row: Values) -> Elements",
        &format!("Elements({elements})"),
    );
}

/// Writes the functions of `shaders/columns.wgsl` that read and write the two modes of a pair in all
/// channels. They too name each channel.
fn write_column_channel_functions(source: &mut Source, kernel: &Lowered) {
    let received = if kernel.receives { kernel.channels() } else { 0 };
    let mut reads = Vec::new();
    for channel in 0..received {
        reads.push(format!("let pair_{channel} = read_modes(in_channel(item, {channel}u));"));
    }
    let first = comma_list(received, |channel| format!("pair_{channel}.first"));
    let second = comma_list(received, |channel| format!("pair_{channel}.second"));
    reads.push(format!("return array(Values({first}), Values({second}));"));
    source.function("read_channel_modes(item: Item) -> array<Values, 2>", &reads);

    let mut writes = Vec::new();
    for channel in 0..kernel.sends {
        let modes = format!("Pair(modes[0][{channel}], modes[1][{channel}])");
        writes.push(format!("write_modes(in_channel(item, {channel}u), {modes});"));
    }
    source.function("write_channel_modes(item: Item, modes: array<Values, 2>)", &writes);
}
