//! When an output is due.

use super::reader::Section;
use crate::error::Result;
use crate::expr::Scope;

pub const KEYS: [&str; 5] = ["every", "count", "spacing", "start", "times"];
const MOST_OUTPUTS: u64 = 100_000_000;
/// Logarithmic spacing starts at this share of the run, unless told otherwise.
const LOG_START: f64 = 1e-3;

#[derive(Debug, Clone, PartialEq)]
pub enum Schedule {
    /// 0 and its multiples.
    Every(f64),
    /// Evenly spaced, from 0 to the end.
    Count(u64),
    /// 0, and then equal ratios from `start` to the end.
    Log {
        count: u64,
        start: f64,
    },
    Times(Vec<f64>),
}

/// Removes the rounding that makes 3 × 0.1 differ from 0.3.
pub fn tidy(time: f64) -> f64 {
    format!("{time:.14e}").parse().unwrap_or(time)
}

impl Schedule {
    /// In rising order, and none past `end`.
    pub fn times(&self, end: f64) -> impl Iterator<Item = f64> + '_ {
        (0..).map_while(move |index: u64| match *self {
            Self::Every(interval) => Some(tidy(index as f64 * interval))
                .filter(|&time| time <= end * (1.0 + 1e-12))
                .map(|time| time.min(end)),
            Self::Count(count) | Self::Log { count, .. } if index + 1 >= count => {
                (index + 1 == count).then_some(end)
            }
            Self::Count(count) => Some(tidy(end * index as f64 / (count - 1) as f64)),
            Self::Log { .. } if index == 0 => Some(0.0),
            Self::Log { count, start } => {
                Some(tidy(start * (end / start).powf((index - 1) as f64 / (count - 2) as f64)))
            }
            Self::Times(ref times) => times.get(index as usize).copied().filter(|&time| time <= end),
        })
    }

    /// `section` must have one of `every`, `count` and `times`.
    pub(super) fn read(section: &mut Section, end: f64, constants: &Scope) -> Result<Self> {
        let kind = KEYS
            .into_iter()
            .find(|key| !["spacing", "start"].contains(key) && section.has(key))
            .unwrap_or("count");
        let is_log = match section.get("spacing") {
            Some(entry) => entry.choice(&[("linear", false), ("log", true)])?,
            None => false,
        };
        let belongs =
            |key: &str| key == kind || (kind == "count" && (key == "spacing" || (is_log && key == "start")));
        if let Some(entry) =
            KEYS.into_iter().find(|key| section.has(key) && !belongs(key)).and_then(|key| section.get(key))
        {
            let remedy = r#"use one of "every", "count" and "times"; "spacing" goes with "count", and "start" with "spacing": "log""#;
            return Err(entry.error(format!("does not go with `{kind}`"), remedy));
        }
        let mut entry = section.require(kind, "100")?;
        match kind {
            "every" => {
                match entry.positive(constants)? {
                    interval if end / interval <= MOST_OUTPUTS as f64 => Ok(Self::Every(interval)),
                    _ => Err(entry
                        .error(format!("this gives over {MOST_OUTPUTS} outputs"), "use a longer interval")),
                }
            }
            "times" => {
                let time = |item: &super::reader::Entry| match item.number(constants)? {
                    time if time < 0.0 => {
                        Err(item.error(format!("{time} is before the start"), "a run starts at t = 0"))
                    }
                    time => Ok(time),
                };
                let mut times: Vec<f64> = entry.list("[10, 100]")?.iter().map(time).collect::<Result<_>>()?;
                times.sort_by(f64::total_cmp);
                if let Some(late) = times.iter().find(|&&time| time > end) {
                    tracing::warn!("output times from {late} on are past time.end, and are skipped");
                }
                Ok(Self::Times(times))
            }
            _ => {
                let count = entry.whole(1..=MOST_OUTPUTS)?;
                if !is_log {
                    return Ok(Self::Count(count));
                }
                let entry = section.get_or("start", tidy(LOG_START * end).into());
                match entry.positive(constants)? {
                    start if start < end => Ok(Self::Log { count, start }),
                    start => {
                        Err(entry
                            .error(format!("{start} is not before time.end"), "lower it, or leave it out"))
                    }
                }
            }
        }
    }
}
