//! `--vary` and `--shard`, and the folder names that follow from them.

use std::str::FromStr;

use crate::error::{Error, Result};

const MOST_CASES: usize = 10_000;
/// Well within every system's limit on a name, and short enough to read.
const LONGEST_NAME: usize = 100;

/// One key and the values that it takes.
#[derive(Debug, Clone, PartialEq)]
pub struct Variation {
    pub key: String,
    pub values: Vec<String>,
}

impl FromStr for Variation {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (key, list) = text.split_once('=').ok_or("write it like model.kappa=1,2,4")?;
        let values: Vec<String> = split(list)?.into_iter().map(|value| value.trim().to_owned()).collect();
        if values.iter().any(String::is_empty) {
            return Err("a value is empty; remove the spare comma, or give a value".into());
        }
        let mut sorted: Vec<&String> = values.iter().collect();
        sorted.sort();
        match sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(format!("`{}` appears twice; remove one of the two", pair[0])),
            None => Ok(Self { key: key.trim().to_owned(), values }),
        }
    }
}

/// At the commas that are outside brackets and double quotes.
fn split(list: &str) -> Result<Vec<&str>, String> {
    let (mut parts, mut start, mut closers) = (Vec::new(), 0, Vec::new());
    let mut characters = list.char_indices();
    while let Some((at, character)) = characters.next() {
        match (character, closers.last()) {
            (_, Some(&closer)) if closer == character => _ = closers.pop(),
            ('\\', Some('"')) => _ = characters.next(),
            (_, Some('"')) => {}
            ('"', _) => closers.push('"'),
            ('(', _) => closers.push(')'),
            ('[', _) => closers.push(']'),
            ('{', _) => closers.push('}'),
            (')' | ']' | '}', _) => {
                return Err(format!("a `{character}` closes nothing; remove it or open it"));
            }
            (',', None) => parts.push(&list[std::mem::replace(&mut start, at + 1)..at]),
            _ => {}
        }
    }
    parts.push(&list[start..]);
    closers.last().map_or(Ok(parts), |closer| Err(format!("a closing `{closer}` is missing; add it")))
}

/// Every choice of one value from each list. The last list varies fastest.
pub fn combinations(variations: &[Variation]) -> Result<Vec<Vec<String>>> {
    let count = variations.iter().fold(1, |count: usize, list| count.saturating_mul(list.values.len()));
    if count > MOST_CASES {
        return Err(Error::input(
            "--vary",
            format!("this gives over {MOST_CASES} cases"),
            "use shorter lists",
        ));
    }
    let mut chosen = vec![Vec::new()];
    for (index, Variation { key, values }) in variations.iter().enumerate() {
        if variations[..index].iter().any(|earlier| earlier.key.eq_ignore_ascii_case(key)) {
            return Err(Error::input(
                "--vary",
                format!("`{key}` is varied twice"),
                "put its values in one list",
            ));
        }
        let extend = |start: Vec<String>| {
            values.iter().map(move |value| [&start[..], std::slice::from_ref(value)].concat())
        };
        chosen = chosen.into_iter().flat_map(extend).collect();
    }
    Ok(chosen)
}

/// `KEY=VALUE` for each list, with a key cut to its last part where that is clear enough.
pub fn labels(variations: &[Variation], values: &[String]) -> Vec<String> {
    let last = |list: &Variation| list.key.rsplit('.').next().unwrap_or_default().to_owned();
    let label = |(list, value): (&Variation, &String)| match variations
        .iter()
        .filter(|other| last(other) == last(list))
        .count()
    {
        1 => format!("{}={value}", last(list)),
        _ => format!("{}={value}", list.key),
    };
    variations.iter().zip(values).map(label).collect()
}

/// A name that every system and shell takes. It depends on the labels alone, so a longer list finds
/// the cases that are done. Where it cannot spell them out, a checksum keeps it apart from others.
pub fn folder_name(labels: &[String]) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "=._+-".contains(c);
    let spell = |label: &String| match label
        .split_once('=')
        .map(|(key, value)| (key, serde_json::from_str::<Vec<u64>>(value)))
    {
        Some((key, Ok(cells))) => {
            format!("{key}={}", cells.iter().map(u64::to_string).collect::<Vec<_>>().join("x"))
        }
        _ => label.clone(),
    };
    let exact = labels.iter().map(spell).collect::<Vec<_>>().join("_");
    let words: Vec<&str> = exact.split(|c| !is_plain(c)).filter(|word| !word.is_empty()).collect();
    let name: String = words.join("_").trim_matches(['.', '-']).chars().take(LONGEST_NAME).collect();
    // Some file systems ignore letter case, and an underscore in a value blurs where it ends.
    let values = labels.iter().filter_map(|label| Some(label.split_once('=')?.1));
    match name == exact && !values.flat_map(str::chars).any(|c| c.is_ascii_uppercase() || c == '_') {
        true => name,
        false => format!("{name}_{:08x}", crc32fast::hash(labels.join("\n").as_bytes())),
    }
}

/// One of some equal shares of the cases.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Shard {
    index: usize,
    count: usize,
}

impl Shard {
    /// Cases count from 1. Shard 0 is shard N, so a job array may count from either 0 or 1.
    pub fn holds(self, case: usize) -> bool {
        case % self.count == self.index % self.count
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once('/').map(|(index, count)| (index.trim().parse(), count.trim().parse())) {
            Some((Ok(index), Ok(count))) if count > 0 && index <= count => Ok(Self { index, count }),
            _ => Err("write it like 2/4, for the second of four shares"),
        }
    }
}
