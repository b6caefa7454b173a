//! Entry points to the parsers, for the fuzz targets in `fuzz/`. This is no part of the stable API.
//!
//! Each function takes any bytes, and panics only if the parser has a bug.

use std::io::Cursor;

use crate::config::{Config, Document};
use crate::error::Result;
use crate::expr::{Expr, Scope};
use crate::grid::{Axis, Boundary, Grid};
use crate::input::{self, FieldLoader, FieldSource};
#[cfg(feature = "fuzzing")]
pub use crate::run::fuzzing::{checkpoint, flags};

/// In the input of [`config`], this byte separates the config's text from each override.
const OVERRIDE_SEPARATOR: u8 = 1;

/// The value of an input that was accepted. If the input was refused, this asserts that the error blames the
/// input, with exit status 2.
fn accepted<T>(outcome: Result<T>) -> Option<T> {
    if let Err(error) = &outcome {
        assert_eq!(error.exit_status(), 2, "{error}");
    }
    outcome.ok()
}

/// Parses the bytes as a formula. An error must point at a range that lies within the text.
pub fn formula(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let scope = Scope::default().with("a", 0.5).with("c", Expr::field(0)).with("x", Expr::field(1));
    if let Err(error) = scope.with_noise(1, 0).parse(&text) {
        assert!(text.get(error.span.clone()).is_some(), "{error:?}");
    }
}

/// Parses the bytes as a TDB file, and reads its phase BCC for the elements A and B. The extract of what was used
/// must give the same energy.
pub fn database(bytes: &[u8]) {
    let elements = ["A", "B"].map(String::from);
    let read = |text: &str| {
        let database = input::tdb::Database::parse(text)?;
        database.solution("BCC", &elements, &Expr::fields(2), &Expr::field(2))
    };
    if let Ok(solution) = read(&String::from_utf8_lossy(bytes)) {
        assert!(
            read(&solution.extract.join("\n")).is_ok_and(|again| again.gibbs_energy == solution.gibbs_energy)
        );
    }
}

/// Parses the bytes as a config, with an override after each byte of value 1. Resuming reads a resolved
/// config again, so resolving a second time must change nothing.
pub fn config(bytes: &[u8]) {
    let Some(Config { resolved, .. }) = accepted(config_with_overrides(bytes)) else { return };
    let again = Document::parse("run.json", resolved.to_string()).and_then(|document| document.config());
    assert_eq!(again.unwrap_or_else(|error| panic!("{error}")).resolved, resolved);
}

fn config_with_overrides(bytes: &[u8]) -> Result<Config> {
    let mut parts = bytes.split(|&byte| byte == OVERRIDE_SEPARATOR);
    let mut document = Document::parse("fuzz.json", parts.next().unwrap_or_default())?;
    for assignment in parts {
        document.set(&String::from_utf8_lossy(assignment))?;
    }
    document.config()
}

/// Parses the bytes as a table of pairs, and as the file of an initial field in 1D, 2D and 3D. Every value
/// that comes out must be finite, and a file that is accepted must give each cell exactly one value.
pub fn field(bytes: &[u8]) {
    let pairs = input::table::parse_columns(bytes, None).unwrap_or_default().points;
    assert!(pairs.as_flattened().iter().all(|value| value.is_finite()));

    for cells in [&[5][..], &[5, 3], &[5, 3, 2]] {
        let axis = |&cells| Axis { cells, size: 1.0, origin: 0.0, boundary: Boundary::Periodic };
        let grid = Grid::new(&cells.iter().map(axis).collect::<Vec<_>>());
        let source = FieldSource::default();

        let mut writes_per_cell = vec![0; grid.cell_count()];
        let mut sink = |first_cell: usize, values: &[f64]| {
            assert!(values.iter().all(|value| value.is_finite()));
            for writes in &mut writes_per_cell[first_cell..][..values.len()] {
                *writes += 1;
            }
            Ok(())
        };
        let mut loader = FieldLoader::new(&source, "file", &grid, &mut sink);
        let outcome = input::decode(&mut loader, Cursor::new(bytes)).and_then(|()| loader.finish());
        if accepted(outcome).is_some() {
            assert!(writes_per_cell.iter().all(|&writes| writes == 1));
        }
    }
}
