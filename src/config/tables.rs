//! The `tables` section: functions of one argument that are given by points, in the config or in a file.

use std::path::Path;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::error::Result;
use crate::expr::{Interpolation, Scope, Tabulated, is_function};
use crate::input::table::{Points, read_columns};
use crate::keys::values::read_path;
use crate::keys::{Key, Named, Number, Text, Whole};

/// The resolved config holds the points, and so does every checkpoint.
const MOST_POINTS: usize = 200_000;

#[derive(Deserialize, JsonSchema)]
pub struct TableKeys {
    /// Rows of numbers as text, from the config's folder.
    file: Key<Text>,
    /// The columns of the argument and of the value, counted from 1. The default is [1, 2].
    columns: Key<[Whole<1, 1000>; 2]>,
    /// Pairs of an argument and a value, in place of a file.
    points: Key<Vec<[Number; 2]>>,
    /// `auto` is `cubic` for an argument that depends on the fields, and else `linear`.
    #[schemars(extend("default" = "auto"))]
    interpolation: Key<Interpolation>,
}

/// A scope that has the config's tables, and nothing else yet.
pub fn read(key: &Key<Named<TableKeys>>, folder: &Path) -> Result<Scope> {
    let mut scope = Scope::default();
    for (name, key) in key.entries_if_given()? {
        if is_function(&name) || !Scope::is_name(&name) {
            let remedy = "use letters, digits and `_`, start with a letter, and avoid the built-in functions";
            return Err(key.name_error(format!("`{name}` cannot be the name of a table"), remedy));
        }
        let keys = key.section()?;
        let points = if keys.points.is_given() { keys.read_listed()? } else { keys.read_file(folder)? };
        let interpolation = keys.interpolation.choice()?;

        // The resolved config holds the points, so a run can be resumed without the file.
        key.set(json!({"points": points, "interpolation": keys.interpolation.value()?}));
        scope = scope.with_table(&name, Tabulated { points, interpolation });
    }
    Ok(scope)
}

impl TableKeys {
    /// The points that the config itself lists.
    fn read_listed(&self) -> Result<Vec<[f64; 2]>> {
        if let Some(file_key) = [self.file.cast::<()>(), self.columns.cast()].iter().find_map(Key::given) {
            return Err(file_key.error("does not go with `points`", "remove one of the two"));
        }
        let read_point = |key: &Key<[Number; 2]>| {
            key.array("an argument and a value", |item| item.number(&Scope::default()))
        };
        let points = self.points.with_example(json!([[0, 1], [10, 2]])).read_list(read_point)?;
        sort_and_check(points, &self.points)
    }

    /// The points in two columns of a file.
    fn read_file(&self, folder: &Path) -> Result<Vec<[f64; 2]>> {
        let path = read_path(&self.file.with_example(json!("ramp.csv")), folder)?;
        // Users count columns from 1.
        let read_column = |item: Key<Whole<1, 1000>>| item.whole().map(|column| column as usize - 1);
        let columns = self.columns.read_if_given(|key| key.array("two columns", read_column))?;
        let Points { points, warnings } = read_columns(&path, columns)
            .map_err(|error| self.file.error(format!("{}: {}", path.display(), error.cause), error.remedy))?;
        for warning in warnings {
            self.file.warn(format!("{}: {warning}", path.display()));
        }
        sort_and_check(points, &self.file)
    }
}

/// Sorts the points by their arguments, and checks that they can be interpolated. Errors point at `key`.
fn sort_and_check<T>(mut points: Vec<[f64; 2]>, key: &Key<T>) -> Result<Vec<[f64; 2]>> {
    if !(2..=MOST_POINTS).contains(&points.len()) {
        let remedy = format!("give 2 to {MOST_POINTS}; smooth a long record, and keep every few rows");
        return Err(key.error(format!("it has {} points", points.len()), remedy));
    }
    points.sort_by(|[x, _], [other_x, _]| x.total_cmp(other_x));
    for ([x, y], [next_x, next_y]) in points.iter().zip(&points[1..]) {
        let slope = (next_y - y) / (next_x - x);
        if !slope.is_finite() {
            return Err(key.error(
                format!("two points have the argument {x}"),
                "give each argument once; for a jump, put two points close together",
            ));
        }
    }
    Ok(points)
}
