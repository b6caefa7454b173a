//! What the formulas in a section may refer to, and kinds of value that several sections read.

use std::path::{Path, PathBuf};

use super::Text;
use super::{Key, Number};
use crate::domain::{Domain, Surface};
use crate::error::{Error, Focus, Result};
use crate::expr::{Expr, Scope};
use crate::grid::{AXIS_NAMES, Boundary};

/// The parts of a config that are read first, on which the keys of a model, its walls and its flow depend.
pub struct ModelContext<'a> {
    /// The names for a value that must be constant: the parameters and the tables.
    pub constants: &'a Scope,
    /// The names for a value that may vary: the `constants`, the coordinates, the time and the definitions.
    pub scope: &'a Scope,
    pub domain: &'a Domain,
    /// The config's seed for random numbers.
    pub seed: u64,
    /// The folder from which the config's paths count.
    pub folder: &'a Path,
}

impl ModelContext<'_> {
    /// The `scope` for a boundary condition. The coordinate across the wall is that of the wall itself, and
    /// not that of the cell's centre.
    pub fn on_wall(&self, surface: impl Into<Surface>) -> Scope {
        let surface = surface.into();
        self.scope.clone().map_values(|value| self.domain.on_surface(value, surface))
    }

    /// Refuses a key that needs walls along this axis, if the axis is periodic.
    pub fn require_wall<T>(&self, key: &Key<T>, axis: usize) -> Result<()> {
        match self.domain.axes[axis].boundary {
            Boundary::NoFlux => Ok(()),
            Boundary::Periodic => Err(key.error(
                format!("this needs a wall, but the {} axis is periodic", AXIS_NAMES[axis]),
                r#"set that entry of grid.boundary to "no-flux""#,
            )),
        }
    }
}

/// The scope with the names of a model's fields added. A parameter or a definition of the same name as a
/// field is an error.
pub fn with_fields(scope: &Scope, fields: Vec<(String, Expr)>) -> Result<Scope> {
    let mut scope = scope.clone();
    for (name, field) in fields {
        if scope.defines(&name) {
            let section = if scope.is_definition(&name) { "definitions" } else { "parameters" };
            let path = format!("{section}.{name}");
            let error = Error::input(path, "the model has a field of this name", "rename this one");
            return Err(error.focused(Focus::Name));
        }
        scope = scope.with(&name, field);
    }
    Ok(scope)
}

/// Reads the low and the high obstacle between which a field is held, if the key is given.
pub fn read_bounds(key: &Key<[Number; 2]>, constants: &Scope) -> Result<Option<[f64; 2]>> {
    key.read_if_given(|key| {
        let [low, high] = key.array("a low and a high bound", |bound| bound.number(constants))?;
        if low >= high {
            return Err(key.error("the first bound must be below the second", "write them like [0, 1]"));
        }
        Ok([low, high])
    })
}

/// Reads the name of a file in a config that lies in `folder`, and returns the file's absolute path.
pub fn read_path(key: &Key<Text>, folder: &Path) -> Result<PathBuf> {
    let name = key.text()?;
    // JSON reads the `\n` of `data\new.npy` as a line break.
    if name.contains(char::is_control) {
        let cause = "a backslash in this path has made a control character";
        return Err(key.error(cause, r"write it with / or \\"));
    }
    // A config from Windows may separate its folders with backslashes.
    let with_slashes = folder.join(name.replace('\\', "/"));
    let path = if with_slashes.exists() { with_slashes } else { folder.join(name) };
    Ok(std::path::absolute(&path).unwrap_or(path))
}
