//! Reads a CALPHAD database in Thermo-Calc's TDB format.
//!
//! Such a file is a list of *commands*, each of which ends with `!`. A `$` starts a comment, letter case does not
//! matter, and keywords may be abbreviated. These commands describe a solution phase:
//!
//! ```text
//! FUNCTION GHSERCR 298.15 -8856.94+157.48*T; 2180 Y -34869.344+344.18*T; 6000 N !
//! TYPE_DEFINITION & GES AMEND_PHASE_DESCRIPTION BCC_A2 MAGNETIC -1 0.4 !
//! PHASE BCC_A2 %& 2 1 3 !
//! CONSTITUENT BCC_A2 :CR,FE:VA: !
//! PARAMETER G(BCC_A2,CR,FE:VA;0) 298.15 20500-9.68*T; 6000 N !
//! ```
//!
//! This file only splits the text into commands. `solution` reads those of one phase, and `functions` turns their
//! values into formulas. So a fault in a part of the database that a run does not use is no obstacle.

mod functions;
mod solution;
#[cfg(test)]
mod tests;

pub use solution::{Magnetism, Solution};

/// What is wrong with a database, and what the user can do about it.
#[derive(Debug)]
pub struct DatabaseError {
    pub cause: String,
    pub remedy: String,
}

type Result<T> = std::result::Result<T, DatabaseError>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Keyword {
    Element,
    Species,
    Function,
    TypeDefinition,
    Phase,
    Constituent,
    Parameter,
}

const KEYWORDS: [(&str, Keyword); 7] = [
    ("ELEMENT", Keyword::Element),
    ("SPECIES", Keyword::Species),
    ("FUNCTION", Keyword::Function),
    ("TYPE_DEFINITION", Keyword::TypeDefinition),
    ("PHASE", Keyword::Phase),
    ("CONSTITUENTS", Keyword::Constituent),
    ("PARAMETER", Keyword::Parameter),
];

/// The commands whose arguments are prose, in which any word may start a line.
const PROSE_COMMANDS: [&str; 5] =
    ["DATABASE_INFORMATION", "LIST_OF_REFERENCES", "ADD_REFERENCES", "ASSESSED_SYSTEMS", "VERSION_DATE"];

#[derive(Debug)]
struct Command {
    /// The line on which it starts, from 1.
    line: usize,
    keyword: Keyword,
    /// All that follows the keyword, in upper case and with single spaces.
    arguments: String,
}

impl Command {
    fn error(&self, cause: impl std::fmt::Display, remedy: &str) -> DatabaseError {
        error_on_line(self.line, cause, remedy)
    }

    /// The first argument. A phase's name may end in a suffix such as `:L`, which is dropped.
    fn name(&self) -> &str {
        self.arguments.split([' ', ':']).next().unwrap_or_default()
    }

    /// The arguments after the first.
    fn rest(&self) -> &str {
        self.arguments.split_once(' ').map_or("", |(_, rest)| rest)
    }

    /// The command as one line of a database.
    fn text(&self) -> String {
        let keyword =
            KEYWORDS.iter().find(|(_, keyword)| *keyword == self.keyword).map_or("", |(word, _)| word);
        format!("{keyword} {} !", self.arguments)
    }
}

fn error_on_line(line: usize, cause: impl std::fmt::Display, remedy: &str) -> DatabaseError {
    DatabaseError { cause: format!("line {line}: {cause}"), remedy: remedy.to_owned() }
}

/// Whether each part of a word between underscores begins the same part of the `full` word, as in `A_P_D`.
fn abbreviates(word: &str, full: &str) -> bool {
    let mut full_parts = full.split('_');
    !word.is_empty()
        && word.split(['_', '-']).all(|part| full_parts.next().is_some_and(|full| full.starts_with(part)))
}

fn keyword_of(word: &str) -> Option<Keyword> {
    KEYWORDS.iter().find(|(full, _)| word.len() > 1 && abbreviates(word, full)).map(|(_, keyword)| *keyword)
}

/// The commands of a database that can describe a phase.
pub struct Database {
    commands: Vec<Command>,
}

impl Database {
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").to_ascii_uppercase();
        let mut commands = Vec::new();
        // The words of the command that has not yet ended, and its first line.
        let mut words: Vec<&str> = Vec::new();
        let mut first_line = 0;

        for (line, content) in (1..).zip(text.split(['\n', '\r'])) {
            let content = content.split('$').next().unwrap_or_default();
            let is_in_prose =
                words.first().is_some_and(|word| PROSE_COMMANDS.iter().any(|full| abbreviates(word, full)));
            if !words.is_empty() && !is_in_prose && starts_command(content) {
                return Err(error_on_line(
                    first_line,
                    "this command runs into the next one",
                    "end it with `!`",
                ));
            }

            let mut pieces = content.split('!').peekable();
            let mut follows_command = false;
            while let Some(piece) = pieces.next() {
                let has_end = pieces.peek().is_some();
                // Some files have a remark after the `!`, with no `$`.
                if follows_command && !has_end && !starts_command(piece) {
                    break;
                }
                if words.is_empty() {
                    first_line = line;
                }
                words.extend(piece.split_whitespace());
                if has_end {
                    commands.extend(command_from(&words, first_line)?);
                    words.clear();
                    follows_command = true;
                }
            }
        }
        if words.first().is_some_and(|word| keyword_of(word).is_some()) {
            return Err(error_on_line(first_line, "the file ends within this command", "end it with `!`"));
        }
        Ok(Self { commands })
    }

    fn all(&self, keyword: Keyword) -> impl DoubleEndedIterator<Item = &Command> {
        self.commands.iter().filter(move |command| command.keyword == keyword)
    }

    /// A later command replaces an earlier one of the same name.
    fn named(&self, keyword: Keyword, name: &str) -> Option<&Command> {
        self.all(keyword).rfind(|command| command.name() == name)
    }
}

/// Whether a line starts with a keyword, in a form that is too long to be the name of an element.
fn starts_command(line: &str) -> bool {
    line.split_whitespace().next().is_some_and(|word| word.len() > 3 && keyword_of(word).is_some())
}

/// Returns `None` for a command that does not concern us.
fn command_from(words: &[&str], line: usize) -> Result<Option<Command>> {
    let Some((first, arguments)) = words.split_first() else { return Ok(None) };
    let Some(keyword) = keyword_of(first) else {
        // To pass over a parameter whose keyword is misspelt would change the energy silently.
        let is_parameter =
            words.iter().take(2).any(|word| word.contains('(')) && words.concat().contains(';');
        let is_prose = PROSE_COMMANDS.iter().any(|full| abbreviates(first, full));
        if is_parameter && !is_prose {
            return Err(error_on_line(
                line,
                format!("`{first:.30}` is no command"),
                "start it with PARAMETER",
            ));
        }
        return Ok(None);
    };
    Ok(Some(Command { line, keyword, arguments: arguments.join(" ") }))
}
