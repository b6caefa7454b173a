//! The `initial` section: a formula or a file for each field. The `mask` is read in the same way.

use std::path::Path;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::all_field_names;
use crate::error::Result;
use crate::expr::Scope;
use crate::input::{Dtype, EXTENSIONS, FieldSource};
use crate::keys::values::ModelContext;
use crate::keys::values::read_path;
use crate::keys::{Key, Named, Number, Or, Text, Whole};
use crate::models::Model;
use crate::problem::Initial;
use crate::seeds::Grains;

/// The kind of key that gives a value to every cell: a formula, or a file.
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
    /// Which array of a .npz, .mat or VTK file to read. The default is the only one, or that of the field's name.
    array: Key<Text>,
    /// Which channel of an image to read, counted from 1.
    channel: Key<Whole<1, 65535>>,
    /// The type of a raw file's values, as NumPy spells it. Without it, one or two bytes for each cell are unsigned.
    #[schemars(extend("examples" = ["uint16", ">f4"]))]
    dtype: Key<Text>,
    /// Whether to spread a file of another shape over the grid, which keeps its mean.
    #[schemars(extend("default" = false))]
    resample: Key<bool>,
}

/// The initial value of each of the model's fields. One fraction of a mixture may have none, and then takes
/// up the rest.
pub fn read(
    key: &Key<Named<CellValues>>,
    model: &Model,
    context: &ModelContext,
    grains: Option<&Grains>,
    folder: &Path,
) -> Result<Vec<Option<Initial>>> {
    // The field of a typed equation needs no initial value. Its name is allowed here, but its value is not
    // read.
    let names = all_field_names(model);
    let example = json!("0.3 + 0.01*noise()");
    // Grains may fill every field, so with them the section is optional.
    let key = if grains.is_some() { key.with_default(json!({})) } else { key.clone() };
    let keys = key.with_example(json!({&names[0]: example})).by_name(&names)?;

    for key in &keys[model.fields.len()..] {
        key.has_no_effect("the field's `equation` gives its value at all times");
    }

    let mut initial = Vec::new();
    for (field, key) in keys[..model.fields.len()].iter().enumerate() {
        initial.push(key.read_if_given(|key| {
            key.cell_values(&context.scope.clone().with_noise(context.seed, field), folder)
        })?);
    }

    for &field in grains.iter().flat_map(|grains| &grains.fields) {
        if initial[field].is_some() {
            let remedy = "remove it, or list others in grains.fields";
            return Err(keys[field].error("`grains` fills this field", remedy));
        }
        // The last fraction of a mixture is no unknown, and takes up the rest.
        initial[field] = (field < model.unknown_count()).then_some(Initial::Grains);
    }

    if initial.iter().flatten().count() < model.unknown_count() {
        // Too few fields have a value, so this gives the error that the first of the others is required.
        for (key, _) in keys.iter().zip(&initial).filter(|(_, value)| value.is_none()) {
            key.with_example(example.clone()).require()?;
        }
    }
    Ok(initial)
}

impl Key<CellValues> {
    /// Reads a formula, or the description of a file. A file's path counts from `folder`.
    pub fn cell_values(&self, scope: &Scope, folder: &Path) -> Result<Initial> {
        if self.is_object() {
            return self.second().section()?.read(scope, folder).map(Initial::File);
        }
        if let Some(name) = self.as_text().filter(|text| is_file_name(text)) {
            let remedy = format!(r#"write it like {{"file": {}}}"#, json!(name));
            return Err(self.error("this is a file's name, not a formula", remedy));
        }
        self.first().formula(scope).map(Initial::Formula)
    }
}

fn is_file_name(text: &str) -> bool {
    let Some(extension) = Path::new(text).extension() else { return false };
    EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known))
}

fn read_dtype(key: &Key<Text>) -> Result<Dtype> {
    let remedy = r#"write it like "uint8", "int16" or "float32", or like ">u2" if it is big-endian"#;
    Dtype::parse(key.text()?.to_lowercase().trim())
        .ok_or_else(|| key.error("this is none of NumPy's real types", remedy))
}

impl FileKeys {
    /// The file is not opened here, since a run that is resumed no longer needs it.
    fn read(self, scope: &Scope, folder: &Path) -> Result<FieldSource> {
        let path = read_path(&self.file, folder)?;
        // With the absolute path, the resolved config works from any folder.
        self.file.set(path.to_string_lossy());

        let read_range =
            |key: &Key<[Number; 2]>| key.array("the values of black and of white", |item| item.number(scope));
        Ok(FieldSource {
            path,
            range: self.range.read_if_given(read_range)?,
            label: self.label.read_if_given(|key| key.number(scope))?,
            array: self.array.read_if_given(Key::text)?,
            channel: self.channel.read_if_given(|key| Ok(key.whole()? as usize - 1))?,
            dtype: self.dtype.read_if_given(read_dtype)?,
            resamples: self.resample.flag_or(false)?,
        })
    }
}
