//! Spells out a shader's type aliases.
//!
//! naga takes each alias for a type of its own, and writes HLSL helpers for each under one name. Direct3D's
//! compilers refuse that. So aliases make our sources readable, and never reach naga.

use std::collections::HashMap;

/// An alias must have a line of its own, which may come after its uses.
pub fn without_aliases(source: &str) -> String {
    let declared = |line| str::strip_prefix(line, "alias ")?.strip_suffix(';')?.split_once(" = ");
    let aliases: HashMap<&str, &str> = source.lines().filter_map(declared).collect();
    let mut plain = String::with_capacity(2 * source.len());
    for line in source.lines().filter(|line| declared(line).is_none()) {
        let (code, comment) = line.split_at(line.find("//").unwrap_or(line.len()));
        spell_out(code, &aliases, &mut plain);
        plain.extend([comment, "\n"]);
    }
    plain
}

fn spell_out(code: &str, aliases: &HashMap<&str, &str>, plain: &mut String) {
    let is_separator = |c: char| !(c.is_ascii_alphanumeric() || c == '_');
    for token in code.split_inclusive(is_separator) {
        let (word, separator) = token.split_at(token.find(is_separator).unwrap_or(token.len()));
        match aliases.get(word) {
            Some(meaning) => spell_out(meaning, aliases, plain),
            None => plain.push_str(word),
        }
        plain.push_str(separator);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_whole_words_of_code_are_replaced() {
        let source = "alias pair = vec2<real>;\nlet real_part = pair(real(1)); // a real\nalias real = f32;";
        assert_eq!(super::without_aliases(source), "let real_part = vec2<f32>(f32(1)); // a real\n");
    }
}
