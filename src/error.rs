//! The two ways in which a command fails: bad input, and a run that cannot go on.

use std::fmt::{self, Display};
use std::ops::Range;
use std::path::Path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Input(Box<BadInput>),
    #[error("{cause}\n  help: {remedy}")]
    Run { cause: String, remedy: String },
}

/// A fault in a config or a flag.
#[derive(Debug)]
pub struct BadInput {
    /// A path such as `grid.size[1]`, or a flag.
    pub key: String,
    pub cause: String,
    pub remedy: String,
    pub focus: Focus,
    /// The quoted source line, once the document has located the key.
    pub excerpt: Option<String>,
}

/// The part of a `"key": value` pair that is wrong.
#[derive(Debug, Clone, PartialEq)]
pub enum Focus {
    Name,
    Value,
    /// Bytes of a formula.
    Within(Range<usize>),
}

impl Error {
    pub fn input(key: impl Display, cause: impl Display, remedy: impl Display) -> Self {
        Self::Input(Box::new(BadInput {
            key: key.to_string(),
            cause: cause.to_string(),
            remedy: remedy.to_string(),
            focus: Focus::Value,
            excerpt: None,
        }))
    }

    pub fn run(cause: impl Display, remedy: impl Display) -> Self {
        Self::Run { cause: cause.to_string(), remedy: remedy.to_string() }
    }

    pub fn writing(path: &Path, cause: impl Display) -> Self {
        Self::run(
            format!("cannot write {}: {cause}", path.display()),
            "check the free space and the permissions, or choose another folder with --out",
        )
    }

    pub fn focused(mut self, focus: Focus) -> Self {
        if let Self::Input(input) = &mut self {
            input.focus = focus;
        }
        self
    }

    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Input(_) => 2,
            Self::Run { .. } => 1,
        }
    }
}

impl Display for BadInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}", self.key, self.cause)?;
        if let Some(excerpt) = &self.excerpt {
            writeln!(f, "{excerpt}")?;
        }
        write!(f, "  help: {}", self.remedy)
    }
}

/// The remedy for an unknown word: the nearest known one if it is close, else the whole list.
pub fn suggest<S: AsRef<str>>(word: &str, known: &[S]) -> String {
    let known: Vec<&str> = known.iter().map(AsRef::as_ref).collect();
    let distance = |name: &str| strsim::damerau_levenshtein(&word.to_lowercase(), &name.to_lowercase());
    let is_close = |name: &str| distance(name) <= (name.len() / 3).max(1) && distance(name) < name.len();
    match known
        .iter()
        .filter(|name| is_close(name))
        .min_by_key(|name| (distance(name), name.len().abs_diff(word.len())))
    {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("use one of: {}", known.join(", ")),
    }
}
