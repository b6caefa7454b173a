//! Writes one sweep of butterflies, and lays out the constants that it loads.

use super::butterfly::Body;
use super::list;
use super::parking::Parking;
use crate::device::gpu::pass::{Pass, REGISTER_ELEMENTS};
use crate::device::gpu::phases::{Action, Place, Sweep};
use crate::device::line::{Complex, Direction, LinePlan, Stage};
use crate::grid::Boundary;

/// A butterfly loads its first and its fourth twiddle factor, and multiplies to get the others.
const LOADED_TWIDDLES: [usize; 2] = [1, 4];

/// Where a transform's constants lie in the shader's tables.
pub struct TableOffsets {
    twiddles: Vec<(Stage, usize)>,
    pub(super) rotations: usize,
    pub(super) chirp: usize,
    pub(super) filter: usize,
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

#[derive(Clone, Copy)]
pub enum Manner {
    Plain,
    /// One loop does several stages, and gives the span in `running_span`.
    InLoop,
    /// It works on the registers of this turn.
    Parked(Parking, usize),
}

pub fn sweep_body(sweep: &Sweep, pass: &Pass, tables: &TableOffsets, manner: Manner) -> Vec<String> {
    let (Stage { radix, span }, mut body) = (sweep.stage, Body::default());
    let (in_loop, is_parked) = (matches!(manner, Manner::InLoop), matches!(manner, Manner::Parked(..)));
    body.statements.extend([
        format!(
            "let item = {}(number, LENGTH / {radix}u);",
            if is_parked { "item_of" } else { "sweep_item" }
        ),
        "if is_spare(item) { return; }".to_owned(),
        format!("let span = {};", if in_loop { "running_span".to_owned() } else { format!("{span}u") }),
        "let offset = item.index % span;".to_owned(),
        format!("let first = (item.index - offset) * {radix}u + offset;"),
    ]);
    let items = match sweep.evaluates() || is_parked {
        true => (0..pass.channels).map(|c| body.bind(format!("in_channel(item, {c}u)"))).collect(),
        false => vec!["item".to_owned()],
    };
    let positions: Vec<String> = (0..radix).map(|j| body.bind(format!("first + {j}u * span"))).collect();
    let read = |channel: usize, j: usize| {
        let (item, position) = (&items[channel], &positions[j]);
        match (sweep.source, manner) {
            (Place::Nowhere, _) => "complex()".to_owned(),
            (Place::Transit, _) if pass.plan.is_bluestein() => {
                format!("load_transit(transit_index({item}, min({position}, CELLS - 1u)))")
            }
            (Place::Transit, _) => format!("load_transit(transit_index({item}, {position}))"),
            (Place::Held, _) => format!("held({item}, {position})"),
            (Place::Parked, Manner::Parked(parking, turn)) => parking.variable(turn, channel, j),
            (Place::Parked, _) => format!("parked({item}, {position})"),
            (Place::Segment, _) => format!("in_segment({item}, {position})"),
        }
    };
    let mut lines: Vec<Vec<String>> =
        (0..items.len()).map(|channel| (0..radix).map(|j| body.bind(read(channel, j))).collect()).collect();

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

    // So many elements leave no registers for their addresses, which are therefore worked out again.
    let positions = match items.len() * radix > REGISTER_ELEMENTS && !is_parked {
        true => (0..radix).map(|j| body.bind(format!("(first | opaque_zero) + {j}u * span"))).collect(),
        false => positions,
    };
    for (channel, j) in (0..items.len()).flat_map(|channel| (0..radix).map(move |j| (channel, j))) {
        let (item, at, x) = (&items[channel], &positions[j], &lines[channel][j]);
        body.statements.push(match (sweep.sink, manner) {
            (Place::Nowhere, _) => continue,
            (Place::Transit, _) => {
                format!("if !is_padding({at}) {{ store_transit(transit_index({item}, {at}), {x}); }}")
            }
            (Place::Held, _) => format!("hold({item}, {at}, {x});"),
            (Place::Parked, Manner::Parked(parking, turn)) => {
                format!("{} = {x};", parking.variable(turn, channel, j))
            }
            (Place::Parked, _) => format!("park({item}, {at}, {x});"),
            (Place::Segment, _) => format!("keep_in_segment({item}, {at}, {x});"),
        });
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
    let transform = |body: &mut Body, lines: &mut [Vec<String>], when: Direction| {
        lines.iter_mut().filter(|_| direction == when).for_each(|line| *line = body.dft(line, direction));
    };
    transform(body, lines, Direction::Forward);
    // All channels take each factor at once, so that it soon frees its registers.
    for (j, twiddle) in twiddles.iter().enumerate().skip(1) {
        lines.iter_mut().for_each(|line| line[j] = body.bind(format!("times({}, {twiddle})", line[j])));
    }
    transform(body, lines, Direction::Inverse);
}
