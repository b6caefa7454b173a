//! The keys of a config, as typed handles that know their place in the JSON.
//!
//! A section of a config is declared as a struct of [`Key`]s that derives `Deserialize` and `JsonSchema`.
//! That one declaration gives each key's name, kind, description and default to both the reader and the
//! schema:
//!
//! ```text
//! /// The width of an interface.
//! #[schemars(extend("default" = 4))]
//! width: Key<Positive>,
//! ```
//!
//! A key with `"examples"` in place of a default is required, and the error for its absence shows the
//! example.
//!
//! Opening a section with `Key::section` reads no values. The caller reads each key when it is ready to, as
//! in `keys.width.number(constants)?`, since one key's meaning often depends on others. An error names the
//! key's path, such as `model.width`.
//!
//! Reading a key also writes its default and its standard spelling into the JSON. What is left at the end is
//! the *resolved config*, which a run stores. Defaults are appended to their section, so the order in which
//! keys are read is their order in the resolved config.

mod collections;
mod kinds;
pub mod names;
pub mod paths;
mod scalars;
mod sections;
pub mod spelling;
pub mod values;

use std::cell::RefCell;
use std::fmt::Display;
use std::marker::PhantomData;
use std::rc::Rc;

use serde_json::Value;

pub use kinds::*;
pub use scalars::Numeric;
pub use sections::schema_of;

use crate::error::{Error, Focus, Result};

/// How much of a wrong value a message quotes.
const QUOTED_CHARACTERS: usize = 60;

/// A handle on a key that a config may or may not have. The marker type `T` says what kind of value the key
/// takes, and so which methods can read it.
pub struct Key<T> {
    untyped: UntypedKey,
    kind: PhantomData<T>,
}

/// Everything about a key except its kind.
#[derive(Clone)]
struct UntypedKey {
    /// The whole config, which all of its keys share and write to.
    config: Rc<RefCell<Value>>,
    /// The warnings of `Key::warn`, which all keys of a config share.
    warnings: Rc<RefCell<Vec<String>>>,
    /// The key's place as a JSON pointer, such as `/grid/size/1`.
    pointer: String,
    /// The key's place as messages show it, such as `grid.size[1]`.
    path: String,
    default: Option<Value>,
    /// A valid value, for the remedies of errors.
    example: Option<Value>,
}

/// The warning that the key at this path changes nothing.
pub fn no_effect(path: &str, reason: impl Display) -> String {
    format!("`{path}` has no effect, since {reason}")
}

impl<T> From<UntypedKey> for Key<T> {
    fn from(untyped: UntypedKey) -> Self {
        Self { untyped, kind: PhantomData }
    }
}

// A derived `Clone` would needlessly require `T: Clone`.
impl<T> Clone for Key<T> {
    fn clone(&self) -> Self {
        self.cast()
    }
}

fn truncate_for_message(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// Making keys from other keys.
impl<T> Key<T> {
    /// The key of a whole config, from which all other keys derive.
    pub fn root(config: Value) -> Self {
        Self::from(UntypedKey {
            config: Rc::new(RefCell::new(config)),
            warnings: Rc::default(),
            pointer: String::new(),
            path: String::new(),
            default: None,
            example: None,
        })
    }

    /// The same key, for a value that has turned out to be of another kind.
    pub fn cast<U>(&self) -> Key<U> {
        self.untyped.clone().into()
    }

    /// The same key with a default, for a default that depends on other keys.
    pub fn with_default(&self, default: impl Into<Value>) -> Self {
        UntypedKey { default: Some(default.into()), ..self.untyped.clone() }.into()
    }

    /// The same key with an example for its errors, for an example that depends on other keys.
    pub fn with_example(&self, example: Value) -> Self {
        UntypedKey { example: Some(example), ..self.untyped.clone() }.into()
    }

    /// A key inside this one. `segment` is its name or index in the JSON, and `path` is how messages show it.
    fn child<U>(&self, segment: &str, path: String) -> Key<U> {
        // These are the escapes of a JSON pointer (RFC 6901).
        let escaped = segment.replace('~', "~0").replace('/', "~1");
        Key::from(UntypedKey {
            config: self.untyped.config.clone(),
            warnings: self.untyped.warnings.clone(),
            pointer: format!("{}/{escaped}", self.untyped.pointer),
            path,
            default: None,
            example: None,
        })
    }

    /// The key of this name in an object.
    fn member<U>(&self, name: &str) -> Key<U> {
        self.child(name, paths::child_path(&self.untyped.path, name))
    }
}

/// Looking at the JSON, and changing it.
impl<T> Key<T> {
    /// Applies `inspect` to the value if the key is given. It puts in no default.
    fn peek<R>(&self, inspect: impl FnOnce(&Value) -> Option<R>) -> Option<R> {
        self.untyped.config.borrow().pointer(&self.untyped.pointer).and_then(inspect)
    }

    /// Whether the config has the key. Once the key has been read, a default counts as given.
    pub fn is_given(&self) -> bool {
        self.peek(|_| Some(())).is_some()
    }

    /// The key, if the config has it. Reading through this keeps a default out of the resolved config.
    pub fn given(&self) -> Option<&Self> {
        self.is_given().then_some(self)
    }

    /// Reads an optional key with `read`. If the key is absent, the resolved config stays without it.
    pub fn read_if_given<R>(&self, read: impl FnOnce(&Self) -> Result<R>) -> Result<Option<R>> {
        self.given().map(read).transpose()
    }

    pub fn is_list(&self) -> bool {
        self.peek(|value| Some(value.is_array())).unwrap_or(false)
    }

    pub fn is_object(&self) -> bool {
        self.peek(|value| Some(value.is_object())).unwrap_or(false)
    }

    /// Writes a value into the resolved config. An absent key is appended to its section, if that exists.
    pub fn set(&self, value: impl Into<Value>) {
        let mut config = self.untyped.config.borrow_mut();
        let pointer = &self.untyped.pointer;
        if let Some(old_value) = config.pointer_mut(pointer) {
            *old_value = value.into();
        } else if let Some((parent_pointer, name)) = pointer.rsplit_once('/')
            && let Some(Value::Object(section)) = config.pointer_mut(parent_pointer)
        {
            section.insert(name.to_owned(), value.into());
        }
    }

    /// Makes sure that the key has a value: an absent key gets its default, or is an error if it has none.
    pub fn require(&self) -> Result<&Self> {
        if self.is_given() {
            return Ok(self);
        }
        let Some(default) = &self.untyped.default else {
            let name = self.untyped.path.rsplit('.').next().unwrap_or_default();
            let remedy = format!("add \"{name}\": {}", self.example_or("1"));
            return Err(self.error("this key is required", remedy));
        };
        self.set(default.clone());
        Ok(self)
    }

    /// The key's JSON value, or its default.
    pub fn value(&self) -> Result<Value> {
        self.require()?;
        Ok(self.peek(|value| Some(value.clone())).unwrap_or_default())
    }
}

/// Errors and warnings about a key.
impl<T> Key<T> {
    /// Records a warning that the key changes nothing in this config, for the `reason` that follows the word
    /// "since". An absent key gets none, and nor does its default, which a resolved config spells out.
    pub fn has_no_effect(&self, reason: impl Display) {
        let is_default = |value: &Value| {
            let default = self.untyped.default.as_ref();
            default == Some(value) || (value.is_number() && default.and_then(Value::as_f64) == value.as_f64())
        };
        if self.peek(|value| Some(is_default(value))) == Some(false) {
            self.warn(no_effect(&self.untyped.path, reason));
        }
    }

    /// Records a warning, which the run shows with its own.
    pub fn warn(&self, warning: String) {
        self.untyped.warnings.borrow_mut().push(warning);
    }

    /// The warnings about all keys of this key's config.
    pub fn warnings(&self) -> Vec<String> {
        self.untyped.warnings.borrow().clone()
    }

    /// An error that points at the key's value.
    pub fn error(&self, cause: impl Display, remedy: impl Display) -> Error {
        paths::error_at(&self.untyped.path, cause, remedy)
    }

    /// An error that points at the key's name.
    pub fn name_error(&self, cause: impl Display, remedy: impl Display) -> Error {
        self.error(cause, remedy).focused(Focus::Name)
    }

    /// The error for a value of the wrong kind: "expected `what`, found …; write it like `example`".
    pub fn expected(&self, what: &str, example: &str) -> Error {
        let found = self.peek(|value| match value {
            Value::Array(_) => Some("a list".to_owned()),
            Value::Object(_) => Some("an object".to_owned()),
            value => Some(truncate_for_message(&value.to_string())),
        });
        let cause = format!("expected {what}, found {}", found.unwrap_or_default());
        self.error(cause, format!("write it like {example}"))
    }

    /// The key's example as JSON with one space after each colon and comma, or `fallback` if it has none.
    fn example_or(&self, fallback: &str) -> String {
        let Some(example) = &self.untyped.example else { return fallback.to_owned() };
        example.to_string().replace("\":", "\": ").replace(',', ", ").replace(",  ", ", ")
    }
}
