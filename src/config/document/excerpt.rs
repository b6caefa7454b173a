//! Quotes the line that a fault is on.

use std::ops::Range;

use crate::error::{Error, Focus};

/// How many characters of a long line are shown on each side of a fault.
const CONTEXT: usize = 60;

pub fn in_file(error: Error, origin: &str, text: &str, span: Range<usize>) -> Error {
    let before = &text[..text.floor_char_boundary(span.start)];
    let line = before.split('\n').count();
    let column = before.rsplit('\n').next().map_or(0, |line| line.chars().count()) + 1;
    quoting(error, &format!("{origin}:{line}:{column}"), text, span)
}

pub fn quoting(mut error: Error, source: &str, text: &str, span: Range<usize>) -> Error {
    if let Error::Input(input) = &mut error {
        input.excerpt = Some(format!("  --> {source}\n{}", underline(text, span)));
    }
    error
}

/// Narrows a value's span to the faulty part of its formula. Escapes would shift that, so they rule it out.
pub fn narrowed(text: &str, value: Range<usize>, focus: &Focus) -> Range<usize> {
    let written = &text[value.clone()];
    match focus {
        Focus::Within(span) if !written.contains('\\') => {
            let start = value.start + usize::from(written.starts_with(['"', '\'']));
            start + span.start..start + span.end
        }
        _ => value,
    }
}

/// The line on which a span starts, with carets under the span.
fn underline(text: &str, span: Range<usize>) -> String {
    let (before, rest) = text.split_at(text.floor_char_boundary(span.start));
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    let mut lead: Vec<char> =
        before.chars().rev().take_while(|&c| c != '\n').take(CONTEXT).map(printable).collect();
    lead.reverse();
    let tail: Vec<(usize, char)> =
        rest.char_indices().take_while(|&(_, c)| c != '\n').take(2 * CONTEXT).collect();
    let carets = "^".repeat(tail.iter().filter(|(offset, _)| *offset < span.len()).count().max(1));
    let line: String = lead.iter().copied().chain(tail.iter().map(|&(_, c)| printable(c))).collect();
    format!("   | {}\n   | {}{carets}", line.trim_end(), " ".repeat(lead.len()))
}
