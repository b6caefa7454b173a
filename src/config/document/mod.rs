//! A config's text and its overrides, before any key is interpreted.
//!
//! The readers of sections see only JSON values, and name a faulty key by its path. A [`Document`] remembers
//! where each key came from, and so can add to such an error the line of the file or the `--set` that is to
//! blame.

mod encoding;
mod excerpt;
mod overrides;
mod syntax;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde_json::Value;

use self::overrides::Override;
use super::{Config, Preset, root};
use crate::error::{Error, Focus, Result};
use crate::keys::paths;

const BYTES_PER_MIB: usize = 1 << 20;
const LARGEST_FILE_BYTES: usize = BYTES_PER_MIB;

#[derive(Clone)]
pub struct Document {
    /// The file's stem, or the preset's name.
    pub name: String,
    /// What messages call the text, such as the path of its file.
    origin: String,
    /// The folder from which paths in the config count.
    folder: PathBuf,
    /// The decoded text, without the overrides.
    text: String,
    /// The overrides, in the order in which they were applied.
    overrides: Vec<Override>,
    /// The text's JSON, with the overrides applied.
    value: Value,
}

impl Document {
    /// Reads a file, or a preset if `source` is a bare name and no such file exists. Then applies the
    /// overrides in order.
    pub fn load(source: &Path, overrides: &[String]) -> Result<Self> {
        let is_bare_name = source.extension().is_none() && source.components().count() == 1;
        let mut document = if is_bare_name && !source.is_file() {
            let preset = Preset::named(&source.to_string_lossy().to_lowercase(), "file or preset")?;
            Self::parse(preset.name, preset.text)?
        } else {
            Self::open(source)?
        };
        for assignment in overrides {
            document.set(assignment)?;
        }
        Ok(document)
    }

    fn open(path: &Path) -> Result<Self> {
        let origin = path.display().to_string();

        // One byte past the limit is enough to tell that a file is too large.
        let mut bytes = Vec::new();
        let read = File::open(path)
            .and_then(|file| file.take(LARGEST_FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
        if let Err(error) = read {
            let remedy = "give the path of a config, or a name from `spinodal presets`";
            return Err(Error::input(origin, format!("cannot read it: {error}"), remedy));
        }
        if bytes.len() > LARGEST_FILE_BYTES {
            let cause = format!("a config holds at most {} MiB", LARGEST_FILE_BYTES / BYTES_PER_MIB);
            let remedy = "check that this is the config, and keep fields in files";
            return Err(Error::input(origin, cause, remedy));
        }

        Ok(Self {
            name: path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
            folder: path.parent().unwrap_or(path).to_owned(),
            ..Self::parse(&origin, bytes)?
        })
    }

    /// Parses a config that is already in memory. `origin` names it in messages.
    pub fn parse(origin: &str, bytes: impl AsRef<[u8]>) -> Result<Self> {
        let text = encoding::normalise(&encoding::decode(bytes.as_ref()));
        let value = syntax::parse(&text, "")
            .map_err(|fault| excerpt::attach_from_file(fault.error, origin, &text, fault.span))?;
        let Some(value) = value else {
            return Err(Error::input(
                origin,
                "the file is empty",
                "start from `spinodal presets spinodal-2d`",
            ));
        };
        Ok(Self {
            name: origin.to_owned(),
            origin: origin.to_owned(),
            folder: PathBuf::new(),
            text,
            overrides: Vec::new(),
            value,
        })
    }

    /// Applies an override of the form `KEY=VALUE`. A value that is not JSON is taken as a string.
    pub fn set(&mut self, assignment: &str) -> Result<()> {
        self.overrides.push(Override::apply(assignment, &mut self.value)?);
        Ok(())
    }

    /// The config's JSON with its overrides, and without its defaults.
    #[cfg(any(test, feature = "python"))]
    pub fn value(&self) -> &Value {
        &self.value
    }

    /// Checks all keys, and turns them into typed values.
    pub fn config(&self) -> Result<Config> {
        root::read(self.value.clone(), &self.folder).map_err(|error| self.locate(error))
    }

    /// Adds to an error about a key an excerpt of the override or the line that the key came from. Any other
    /// error is returned as it is.
    pub fn locate(&self, error: Error) -> Error {
        let Error::Input(input) = &error else { return error };
        let path = paths::segments(&input.key);
        let location = syntax::find(&self.text, &path);
        let is_in_file = location.as_ref().is_some_and(|location| location.is_exact);

        // The last override of a key is the one that counts.
        for applied in self.overrides.iter().rev() {
            if let Some(span) = applied.faulty_span(&path, &input.focus, is_in_file) {
                return applied.attach_excerpt(error, span);
            }
        }

        let Some(location) = location else { return error };
        let span = if is_in_file && input.focus != Focus::Name {
            excerpt::narrow_to_focus(&self.text, location.value, &input.focus)
        } else {
            // For a key that is missing, this is the name of the nearest section that is there.
            location.name
        };
        excerpt::attach_from_file(error, &self.origin, &self.text, span)
    }
}
