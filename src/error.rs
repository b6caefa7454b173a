//! The ways in which a command ends early: bad input, a run that cannot go on, and one that was stopped.

use std::fmt::{self, Display};
use std::ops::Range;
use std::path::Path;

/// A longer word is no slip of the fingers.
const LONGEST_SUGGESTED: usize = 100;
/// A config may define a thousand names.
const MOST_LISTED: usize = 32;
/// Of more than those, this many of the nearest are shown.
const NEAREST: usize = 6;

/// What to tell the user when steps of any size fail, and nothing points to one cause.
pub(crate) const ILL_POSED_REMEDY: &str = "check that the potential is smooth, has a minimum and is defined for all \
    values that the field takes; if interfaces are under three cells wide, refine the grid";

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Input(Box<BadInput>),
    #[error("{cause}\n  help: {remedy}")]
    Run { cause: String, remedy: String },
    /// An iterative solve did not converge. The step that it belongs to may succeed if it is taken again, shorter.
    #[error("{cause}\n  help: {remedy}")]
    Unsolved { cause: String, remedy: String },
    /// A fault of a GPU or its driver, which another device may not have.
    #[error("{cause}\n  help: {remedy}")]
    Device { cause: String, remedy: String },
    /// A step needs more memory than there is. The state is whole, and can be saved.
    #[error("{cause}\n  help: {remedy}")]
    Full { cause: String, remedy: String },
    #[error("{cause}\n  help: {remedy}")]
    Interrupted { cause: String, remedy: String },
    /// The fault of another rank.
    #[cfg(any(test, feature = "mpi"))]
    #[error("{message}")]
    Relayed { status: u8, message: String },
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

    pub fn unsolved(cause: impl Display, remedy: impl Display) -> Self {
        Self::Unsolved { cause: cause.to_string(), remedy: remedy.to_string() }
    }

    pub fn device(cause: impl Display, remedy: impl Display) -> Self {
        Self::Device { cause: cause.to_string(), remedy: remedy.to_string() }
    }

    pub fn writing(path: &Path, cause: impl Display) -> Self {
        Self::run(
            format!("cannot write {}: {cause}", path.display()),
            "check the free space and the permissions there, or use another folder",
        )
    }

    /// A file whose format is later than the one that this version `knows`.
    pub fn newer(path: &Path, format: u64, knows: u32) -> Self {
        let version = env!("CARGO_PKG_VERSION");
        let cause = format!("it has format {format}, but spinodal {version} reads only up to format {knows}");
        Self::input(path.display(), cause, "a newer spinodal wrote it; use that version")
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
            Self::Run { .. } | Self::Unsolved { .. } | Self::Device { .. } | Self::Full { .. } => 1,
            Self::Interrupted { .. } => 130,
            #[cfg(any(test, feature = "mpi"))]
            Self::Relayed { status, .. } => *status,
        }
    }

    /// The word that opens the message on standard error.
    pub fn heading(&self) -> &'static str {
        if matches!(self, Self::Interrupted { .. }) { "stopped" } else { "error" }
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

/// The remedy for an unknown word: the nearest known one if it is close, else a list.
pub fn suggest<S: AsRef<str>>(word: &str, known: &[S]) -> String {
    let known: Vec<&str> = known.iter().map(AsRef::as_ref).collect();
    let distance = |name: &str| strsim::damerau_levenshtein(&word.to_lowercase(), &name.to_lowercase());
    let length = word.chars().count();
    let is_close = |name: &str| {
        let most = (name.len() / 3).max(1).min(name.len().saturating_sub(1));
        // A distance takes quadratic time, and the word may be a whole formula pasted by mistake.
        length <= LONGEST_SUGGESTED && name.chars().count().abs_diff(length) <= most && distance(name) <= most
    };
    match known
        .iter()
        .filter(|name| is_close(name))
        .min_by_key(|name| (distance(name), name.len().abs_diff(word.len())))
    {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.len() > MOST_LISTED => {
            let (mut nearest, start) = (known.clone(), &word[..word.floor_char_boundary(LONGEST_SUGGESTED)]);
            // A count of edits would favour the shortest names. The bits of a similarity sort as it does.
            nearest.sort_by_cached_key(|name| std::cmp::Reverse(strsim::jaro_winkler(start, name).to_bits()));
            let shown =
                nearest[..NEAREST].iter().map(|name| &name[..name.floor_char_boundary(LONGEST_SUGGESTED)]);
            format!("the nearest of {} names are: {}", known.len(), Vec::from_iter(shown).join(", "))
        }
        None => format!("use one of: {}", known.join(", ")),
    }
}

/// A path as a shell takes it, for a remedy that users will paste.
pub fn quoted(path: &Path) -> String {
    let text = path.display().to_string();
    let text = if text.starts_with('-') { format!("./{text}") } else { text };
    match text.chars().all(|c| c.is_alphanumeric() || "/._-+=:,".contains(c)) {
        true => text,
        false if cfg!(windows) => format!("\"{text}\""),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
