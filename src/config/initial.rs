//! The `initial` section.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::error::Result;
use crate::expr::Scope;
use crate::input::{ENDINGS, FieldSource};
use crate::keys::values::Surroundings;
use crate::keys::{Key, Named, Number, Or, Text};
use crate::models::Model;
use crate::problem::Initial;
use crate::seeds::Grains;

/// A formula, or a file.
pub type CellValues = Or<Number, FileKeys>;

#[derive(Deserialize, JsonSchema)]
pub struct FileKeys {
    /// An array, an image, a table of numbers or a folder of slices, from the config's folder.
    #[schemars(extend("examples" = ["c.npy"]))]
    file: Key<Text>,
    /// The values of black and of white in an image, or of the cells without and with the `label`.
    #[schemars(extend("default" = [0, 1]))]
    range: Key<[Number; 2]>,
    /// Gives 1 where the file has this value, and 0 elsewhere.
    label: Key<Number>,
    /// Which array of a .npz, .mat or .vti file to read. The default is the only one, or that of the field's name.
    array: Key<Text>,
    /// Whether to spread a file of another shape over the grid, which keeps its mean.
    #[schemars(extend("default" = false))]
    resample: Key<bool>,
}

pub fn read(
    key: &Key<Named<CellValues>>,
    model: &Model,
    around: &Surroundings,
    grains: Option<&Grains>,
    folder: &Path,
) -> Result<Vec<Option<Initial>>> {
    // The field of an equation needs no initial value, and one that is given changes nothing.
    let (names, example) =
        (Vec::from_iter(model.all_fields().into_iter().map(|(name, _)| name)), json!("0.3 + 0.01*noise()"));
    let key = if grains.is_some() { key.or(json!({})) } else { key.clone() };
    let keys = key.like(json!({&names[0]: example})).by_name(&names)?;
    let read = |(index, key): (usize, &Key<CellValues>)| {
        key.given()
            .map(|key| key.cell_values(&around.scope.clone().with_noise(around.seed, index), folder))
            .transpose()
    };
    let mut initial: Vec<Option<Initial>> =
        keys[..model.fields.len()].iter().enumerate().map(read).collect::<Result<_>>()?;
    for &field in grains.iter().flat_map(|grains| &grains.fields) {
        if initial[field].is_some() {
            return Err(
                keys[field].error("`grains` fills this field", "remove it, or list others in grains.fields")
            );
        }
        // The last of some fractions takes up the rest.
        initial[field] = (field < model.unknowns()).then_some(Initial::Grains);
    }
    if initial.iter().flatten().count() < model.unknowns() {
        let mut missing = keys.iter().zip(&initial).filter(|(_, initial)| initial.is_none());
        missing.try_for_each(|(key, _)| key.like(example.clone()).require().map(drop))?;
    }
    Ok(initial)
}

impl Key<CellValues> {
    pub fn cell_values(&self, scope: &Scope, folder: &Path) -> Result<Initial> {
        match self.as_word().filter(|text| is_file_name(text)) {
            _ if self.is_object() => read_file(self.second().section()?, scope, folder),
            Some(name) => Err(self.error(
                "this is a file's name, not a formula",
                format!(r#"write it like {{"file": {}}}"#, json!(name)),
            )),
            None => self.first().formula(scope).map(Initial::Formula),
        }
    }
}

fn is_file_name(text: &str) -> bool {
    Path::new(text).extension().is_some_and(|end| ENDINGS.iter().any(|known| end.eq_ignore_ascii_case(known)))
}

/// The whole path of a file that a config in `folder` names.
pub fn located(file: &Key<Text>, folder: &Path) -> Result<PathBuf> {
    let name = file.text()?;
    if name.contains(char::is_control) {
        return Err(
            file.error("a backslash in this path has made a control character", r"write it with / or \\")
        );
    }
    // A config from Windows may part its folders with backslashes.
    let path =
        Some(folder.join(name.replace('\\', "/"))).filter(|path| path.exists()).unwrap_or(folder.join(name));
    Ok(std::path::absolute(&path).unwrap_or(path))
}

/// The file is not opened here: a run that is resumed no longer needs it.
fn read_file(keys: FileKeys, scope: &Scope, folder: &Path) -> Result<Initial> {
    let FileKeys { file, range, label, array, resample } = keys;
    let path = located(&file, folder)?;
    file.set(path.to_string_lossy());
    let range = range
        .given()
        .map(|key| key.array("the values of black and of white", |item| item.number(scope)))
        .transpose()?;
    Ok(Initial::File(FieldSource {
        path,
        range,
        label: label.given().map(|key| key.number(scope)).transpose()?,
        array: array.given().map(|key| key.text()).transpose()?,
        resamples: resample.is_given() && resample.flag()?,
    }))
}
